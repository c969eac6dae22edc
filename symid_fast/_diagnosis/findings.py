"""Reasons not to believe a fit, each with what to do next."""

from dataclasses import dataclass

import numpy as np

from .._base.messages import (
    AS_STEP_RESPONSE,
    IN_KNOWN,
    IN_KNOWN_ARGUMENT,
    Message,
    Option,
    joined,
    keyword,
)
from .._base.storable import Storable
from .._base.text import listed
from .._base.units import duration_text, stated
from .._methods import policy
from .._methods.estimate import Termination
from .._models.eigenform import unit_of_time
from .._models.model import Model
from . import disagreement, excitation, loops, parts, timing
from .case import Case
from .intervals import Intervals


@dataclass(frozen=True)
class Finding(Storable):
    """Gives a reason not to believe a fit. `code` is for programs, and `message` for people.
    docs/findings.md lists the codes."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def examine(case: Case, intervals: Intervals) -> list[Finding]:
    """Returns the findings on a fit to records, at most one of each kind."""
    messages = {
        "oscillatory": timing.oscillatory(case, intervals),
        "dead_time": timing.dead_time(case, intervals),
        "wrong_hold": timing.wrong_hold(case),
        "feedback": loops.finding(case),
        "outliers": _outliers(case),
        "contradicted": _mixed_units(case)
        or _wrong_signs(case)
        or _wrong_parts(case)
        or _contradicted(case),
        "fragile": disagreement.finding(case),
        "poor_excitation": _poor_excitation(case),
        "collinear_inputs": _collinear_inputs(case),
        "unidentifiable": _unidentifiable(case),
        "undetermined_gain": _undetermined_gain(case, intervals),
        "unresolved_mode": _unresolved_mode(case, intervals),
        "poor_fit": _poor_fit(case),
        "not_converged": _not_converged(case),
        "data_repaired": data_repaired(case.support.repairs),
    }
    return [Finding(code, message) for code, message in messages.items() if message]


def _outliers(case: Case) -> str | None:
    if not (found := case.support.outliers):
        return None
    places = [
        f"{name!r} in row{'s' * (len(rows) > 1)} {listed(list(map(str, rows)), most=40)}"
        for o, name in enumerate(case.model.output_names)
        if len(rows := np.sort(found.rows[found.outputs == o]))
    ]
    what = f"Spikes that no input explains, counting rows from 0: {'; '.join(places)}."
    advice = Message("If they are real, set ", Option("robust", False), ".")
    if found.are_left_out:
        return f"{what} They are left out. " + advice
    return (
        f"{what} A summary cannot leave them out, so they distort this model. Set them to NaN and "
        "summarize again, or fit the rows. " + advice
    )


def _contradicted(case: Case) -> str | None:
    """Returns a message on the known gains and offsets that the data contradict."""
    support, model = case.support, case.model
    if (free := support.contradiction) is None:
        return None
    values = [
        f"the gain of {_path(model, o, c)} is {free.dc_gain[o, c]:.4g} "
        f"(not {support.known_gains[o, c]:.4g})"
        for o, c in np.argwhere(~np.isnan(support.known_gains))
    ]
    if support.offset == "known":
        values += [
            f"the offset of {name!r} is {free.offset[o]:.4g} (not {model.offset[o]:.4g})"
            for o, name in enumerate(model.output_names)
        ]
    options = ["gains"] * (not np.isnan(support.known_gains).all()) + ["offset"] * (
        support.offset == "known"
    )
    return (
        f"The data plainly contradict what was given as known. Left to them, {listed(values)}. "
        f"Check the units and signs in {' and '.join(options)}, or look for a missing input."
    )


def _mixed_units(case: Case) -> str | None:
    if not case.support.parts:
        return None
    fitted = parts.fitted_parts(case.support.parts)
    for names in (fitted.levels(case.model.input_names), fitted.flows(case.model.input_names)):
        if len(stated(names)) > 1:
            return Message(
                f"The drawing takes {listed(list(map(repr, names)))} to have one unit, but their "
                "names give several. Convert them with ",
                Option("define"),
                ", under new names.",
            )
    return None


def _wrong_parts(case: Case) -> str | None:
    """Returns a message on known parts that the data contradict or push to a limit."""
    if not (fitted := case.support.parts):
        return None
    sentences, values, refuted = [], [], parts.contradicted(fitted, case.support.freed_parts)
    for label, value in refuted.items():
        given = fitted.reported.drawing.known[fitted.reported.fitted[label]]
        if isinstance(given, tuple):
            values.append(
                f"{label!r} is {value:.4g} (not between {given[0]:.4g} and {given[1]:.4g})"
            )
        elif isinstance(given, dict):
            values.append(
                f"{label!r} is {value:.4g} (not {given['value']:.4g} ± {given['deviation']:.2g})"
            )
        else:
            values.append(f"{label!r} is {value:.4g} (not {given:.4g})")
    if values:
        sentences.append(
            f"The data plainly contradict what was given as known. Left to them, {listed(values)}."
        )
    if ends := parts.on_a_limit(fitted, refuted):
        values = [f"{name!r} ends on the {side} limit of its range" for name, side in ends.items()]
        sentences.append(f"The part {listed(values)}, so the data would take it further.")
    advice = Message("Check the units ", IN_KNOWN, ", or look for a part that the drawing lacks.")
    return joined(" ", [*sentences, advice]) if sentences else None


def _wrong_signs(case: Case) -> str | None:
    if not (names := case.support.wrong_signs):
        return None
    return (
        f"The drawing fits far better with the sign of {listed(list(map(repr, names)))} reversed. "
        "A flow counts into its node, so cooling is negative, and a sensor counts from the first "
        "end of its resistor to the second, or into a held node. Check the sign before you use "
        "these parts."
    )


def _path(model: Model, o: int, c: int) -> str:
    return f"{model.input_names[c]!r} -> {model.output_names[o]!r}"


def _poor_excitation(case: Case) -> str | None:
    if first := excitation.start_of_a_curve(case.support):
        return Message(
            f"The input is constant and the times start at {first:.4g}, so this looks like the "
            "answer to a step at t = 0. A record puts the step at its first row instead. Fit ",
            AS_STEP_RESPONSE,
            ".",
        )
    if case.support.parts and not parts.loose(case.support.parts):
        return None  # a drawing can fix what no input shows
    if not (reasons := excitation.unexcited_inputs(case).values()):
        return None
    return Message(
        " ".join(f"The input {reason}." for reason in reasons),
        " Record steps or a random signal, starting before the first change. If the system "
        "started at rest and you know its offset, say so with ",
        Option("initial_state", False),
        " and ",
        Option("offset"),
        ".",
    )


def _collinear_inputs(case: Case) -> str | None:
    names = [case.model.input_names[c] for c in excitation.collinear_inputs(case.support)]
    if not names:
        return None
    return (
        f"The inputs {', '.join(map(repr, names))} move together, so only their joint effect "
        "is determined. Leave one out of inputs, or record them varied independently."
    )


def _unidentifiable(case: Case) -> str | None:
    if not (fitted := case.support.parts) or case.support.wrong_signs:
        return None
    sentences, loose = [], parts.loose(fitted)
    if loose:
        sentences.append(f"The record does not fix {listed(list(map(repr, loose)), 20)}.")
    if fixed := [f"{text} = {value:.4g}" for text, value in parts.determined(fitted)]:
        sentences.append(f"It does fix {listed(fixed)}.")
    if others := [repr(name) for name in parts.ambiguous(fitted) if name not in loose]:
        sentences.append(f"Quite other values of {listed(others, 20)} fit it as well.")
    advice = "Give a part as known, add a sensor, or simplify the drawing."
    return " ".join([*sentences, advice]) if sentences else None


def _undetermined_gain(case: Case, intervals: Intervals) -> str | None:
    model, support = case.model, case.support
    low, high = np.moveaxis(intervals.dc_gain, -1, 0)
    u_spread, y_spread = np.split(support.spreads, [len(model.input_names)])
    is_open = ~np.isfinite(high - low)
    largest_effect = np.where(is_open, 0, np.maximum(high, -low)) * u_spread / y_spread[:, None]
    spans_zero = (low <= 0) & (high >= 0) & (largest_effect > policy.NEGLIGIBLE_GAIN)
    sentences = []
    for gains, fault in ((is_open, "no bound"), (spans_zero, "no sure sign")):
        if gains.any():
            paths = [_path(model, o, c) for o, c in np.argwhere(gains)]
            sentences.append(f"The record gives {fault} to the gain of {listed(paths)}.")
    if not sentences:
        return None
    options: list[str] = []
    if support.start == "free":
        options.append(
            Message("if it started in equilibrium, set ", Option("initial_state", "steady"))
        )
    if model.offset.any() and support.offset != "known":
        options.append(Message("if you know the offset, give it as ", Option("offset")))
    if support.parts:
        options.append(Message("if you know a part, give it ", IN_KNOWN_ARGUMENT))
    else:
        options.append(Message("if you know a gain, give it in ", Option("gains")))
    advice = joined(
        "; ", ["Record for longer, with each input held until the outputs settle", *options]
    )
    return Message(" ".join(sentences), " ", advice, ".")


def _unresolved_mode(case: Case, intervals: Intervals) -> str | None:
    support, model = case.support, case.model
    lower = model.order - 1
    simpler = Message("try ", Option("order", lower)) if lower else "try other inputs"
    simpler = "draw fewer nodes" if support.parts else simpler
    faults: dict[tuple[str, str], list[str]] = {}
    for tau, (low, high) in zip(model.time_constants, intervals.time_constants, strict=True):
        if tau < 0:
            fault: tuple[str, str] = "Unstable", Message("fit with ", Option("stable", True))
        elif tau * policy.INSTANT_RATE < support.smallest_step:
            like = "a delay of one step" if "forward" in model.hold else "like feedthrough"
            fault = f"Faster than the sampling, and so {like}", "sample faster"
        elif tau > support.duration:
            fault = "Slower than the record, and so an integrator", "record for longer"
        elif (
            high > policy.LOOSE_INTERVAL_RATIO * low
            and not support.parts
            and model.time_constants[0] > 0
        ):
            fault = "Not fixed by the data", "record richer inputs"
        else:
            continue
        faults.setdefault(fault, []).append(duration_text(tau, unit_of_time(model)))
    if faults:
        sentences = [
            f"{fault}: the time constant{'s' * (len(taus) > 1)} {listed(taus)}."
            for (fault, _), taus in faults.items()
        ]
        remedies = joined(", ", (remedy for _, remedy in faults)).capitalized()
        return Message(" ".join(sentences), " ", remedies, ", or ", simpler, ".")
    if support.has_spare_mode:
        return Message(
            f"A mode is spare, since order {lower} fits as well within the noise: ", simpler, "."
        )
    return None


def _poor_fit(case: Case) -> str | None:
    fits = zip(case.model.output_names, case.fit_percent, strict=True)
    poor = [
        f"{percent:.0f} % for {name!r}"
        for name, percent in fits
        if not percent >= policy.POOR_FIT_PERCENT
    ]
    # A loop's work is to leave little to explain.
    is_excused = case.support.reacting and case.support.reason != "unsound"
    if not poor or (is_excused and (case.fit_percent.min() > 0 or not case.support.parts)):
        return None
    return Message(
        f"The fit is only {listed(poor)}. Look at the residuals for a missing input or a "
        "nonlinearity, or try ",
        *(Option("delay", "auto"), " or ") * bool(case.model.order),
        "another network" if case.support.parts else Option("order", case.model.order + 1),
        ".",
    )


def _not_converged(case: Case) -> str | None:
    if case.estimate.termination is Termination.STALLED and case.is_exact:
        return None
    return not_converged(
        case.estimate.termination, case.estimate.termination_message, case.estimate.method
    )


def not_converged(termination: Termination, message: str, method: str) -> str | None:
    """Returns a message with advice if the solver stopped early, and else None."""
    if termination is Termination.CONVERGED:
        return None
    advice: list[str] = []
    if termination is Termination.MAX_ITERATIONS:
        advice.append("raise " + keyword("max_iterations"))
    other = dict.fromkeys(["modal", "curve"], "try a lower order") | {"network": "draw less"}
    advice.append(other.get(method, Message("use ", Option("method", "modal"))))
    return Message(
        f"The iteration stopped early: {message}. To go on, ", joined(" or ", advice), "."
    )


def data_repaired(given: tuple[str, ...]) -> str | None:
    """Returns one message for all repairs of the data, or None if there were none."""
    advice = " Check that this is right, or mend the data."  # release 0.1 stored it with each
    repairs = [repair.removesuffix(advice) for repair in given]
    return joined(" ", repairs) + advice if repairs else None
