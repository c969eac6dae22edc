"""What the record does not fix: inputs' effects, parts, gains and time constants."""

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.messages import AS_STEP_RESPONSE, IN_KNOWN_ARGUMENT, Message, Option, joined
from .._base.text import listed
from .._base.units import duration_text
from .._methods import policy
from .._models.eigenform import unit_of_time
from . import excitation, parts
from .case import Case
from .intervals import usual_intervals
from .quantities import Quantity, quoted_path

BY_INTERVALS = "undetermined_gain", "unresolved_mode"  # the findings that `codes_of` decides


def poor_excitation(case: Case) -> str | None:
    """Returns a message on inputs that vary too little to show their gains."""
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
        " Record steps or a random signal, starting before the first change.",
        case.advice(
            " If the system started at rest, say so with ", Option("initial_state", False), "."
        ),
        case.advice(" If you know its offset, give it as ", Option("offset"), "."),
    )


def collinear_inputs(case: Case) -> str | None:
    """Returns a message on inputs that move together."""
    names = [case.model.input_names[c] for c in excitation.collinear_inputs(case.support)]
    if not names:
        return None
    return (
        f"The inputs {', '.join(map(repr, names))} move together, so only their joint effect "
        "is determined. Leave one out of inputs, or record them varied independently."
    )


def unidentifiable(case: Case) -> str | None:
    """Returns a message on the parts that the record does not fix, and what it fixes of them."""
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


def loose_gains(case: Case) -> dict[str, NDArray[np.bool_]]:
    """Says, for what a gain may lack, which gains lack it and may yet matter."""
    return _lacks(case, usual_intervals(case).dc_gain)


def _lacks(case: Case, limits: Array) -> dict[str, NDArray[np.bool_]]:
    """Returns the `loose_gains` that these limits would give."""
    low, high = limits[..., 0], limits[..., 1]
    u_spread, y_spread = np.split(case.support.spreads, [len(case.model.input_names)])
    is_open, (near, far) = ~np.isfinite(high - low), np.sort(np.abs([low, high]), axis=0)
    matters = np.where(is_open, 0, far) * u_spread / y_spread[:, None] > policy.NEGLIGIBLE_GAIN
    spans_zero, is_loose = (low < 0) & (high > 0), far > policy.LOOSE_INTERVAL_RATIO * near
    return {
        "bound": is_open,
        "sure sign": spans_zero & matters,
        "sure size": is_loose & ~spans_zero & matters,
    }


def undetermined_gains(case: Case) -> dict[str, NDArray[np.bool_]]:
    """Returns the `loose_gains` that are worth a finding of their own. Only a reciprocal gain lacks
    a size in place of a sign. A drawing's does so too, but `unidentifiable` says why."""
    return _worth_a_finding(case, loose_gains(case))


def _worth_a_finding(
    case: Case, lacks: dict[str, NDArray[np.bool_]]
) -> dict[str, NDArray[np.bool_]]:
    """Returns the lacks that `undetermined_gain` reports."""
    return {k: x for k, x in lacks.items() if k != "sure size" or case.support.is_reciprocal}


def undetermined_gain(case: Case) -> str | None:
    """Returns a message on the `undetermined_gains`."""
    model, support, sentences = case.model, case.support, []
    for lack, gains in undetermined_gains(case).items():
        if gains.any():
            paths = [quoted_path(model, o, c) for o, c in np.argwhere(gains)]
            sentences.append(f"The record gives no {lack} to the gain of {listed(paths)}.")
    if not sentences:
        return None
    known = (
        ("a part", IN_KNOWN_ARGUMENT)
        if support.parts
        else ("a gain", Message("in ", Option("gains")))
    )
    options = [
        *[Message("if it started in equilibrium, set ", Option("initial_state", "steady"))]
        * (support.start == "free"),
        *[Message("if you know the offset, give it as ", Option("offset"))]
        * bool(model.offset.any()),
        Message(f"if you know {known[0]}, give it ", known[1]),
    ]
    longer = "Record for longer, with each input held until the outputs settle"
    advice = joined("; ", [longer, *filter(None, map(case.advice, options))])
    return Message(" ".join(sentences), " ", advice, ".")


def unresolved_modes(case: Case) -> dict[int, tuple[str, str]]:
    """Returns the modes whose time constant means little, each with its fault and a remedy."""
    return _faults(case, case.model.time_constants, usual_intervals(case).time_constants)


def _faults(case: Case, taus: Array, limits: Array) -> dict[int, tuple[str, str]]:
    """Returns the `unresolved_modes` that these time constants and limits would give."""
    support, model, found = case.support, case.model, dict[int, tuple[str, str]]()
    for k, (tau, (low, high)) in enumerate(zip(taus, limits, strict=True)):
        is_loose = high > policy.LOOSE_INTERVAL_RATIO * low and not support.parts
        if not model.input_names:
            found |= {k: fault} if (fault := _fault_of_a_decay(case, tau, is_loose)) else {}
        elif tau < 0:
            found[k] = "Unstable", Message("fit with ", Option("stable", True))
        elif tau * policy.INSTANT_RATE < support.smallest_step:
            like = "a delay of one step" if "forward" in model.hold else "like feedthrough"
            found[k] = f"Faster than the sampling, and so {like}", "sample faster"
        elif tau > support.duration:
            found[k] = "Slower than the record, and so an integrator", "record for longer"
        elif is_loose and taus[0] > 0:
            found[k] = "Not fixed by the data", "record richer inputs"
    return found


def _fault_of_a_decay(case: Case, tau: float, is_loose: bool) -> tuple[str, str] | None:
    """Returns the fault of a mode without inputs and a remedy, or None. A mode may well outlast
    the record if its curve fixes it, and one that never decays is how a floating system is."""
    support = case.support
    if tau * policy.INSTANT_RATE < support.smallest_step:
        return "Faster than the sampling, and so only in the first row", "sample faster"
    if tau == np.inf or not is_loose:
        return None
    if tau < support.duration:
        return "Not fixed by the data", "record more releases, from other states"
    level = Message(", give the final level as ", Option("offset"))
    return "Too slow for the record to fix", Message("record for longer", case.advice(level))


def unresolved_mode(case: Case) -> str | None:
    """Returns a message on the `unresolved_modes`, or else on a spare one."""
    support, model = case.support, case.model
    lower = model.order - 1
    simpler = Message("try ", Option("order", lower)) if lower else "try other inputs"
    simpler = simpler if lower or model.input_names else "look for an input that drives it"
    simpler = "draw fewer nodes" if support.parts else simpler
    faults: dict[tuple[str, str], list[str]] = {}
    for k, fault in unresolved_modes(case).items():
        faults.setdefault(fault, []).append(
            duration_text(model.time_constants[k], unit_of_time(model))
        )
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


def codes_of(quantities: list[Quantity], like: Case) -> list[str]:
    """Returns the codes of the findings that these quantities show by their intervals alone. They
    are those of a fit with the structure of another, to rows that are much `like` its rows."""
    gains = np.zeros((*like.model.D.shape, 2))
    for x in (x for x in quantities if x.topic[0] == "gain"):
        gains[int(x.topic[1]), int(x.topic[2])] = x.lower, x.upper
    modes = [(x.value, x.lower, x.upper) for x in quantities if x.topic[0] == "time_constant"]
    taus = np.reshape(modes, (-1, 3))
    shown = (
        any(x.any() for x in _worth_a_finding(like, _lacks(like, gains)).values()),
        _faults(like, taus[:, 0], taus[:, 1:]),
    )
    return [code for code, is_shown in zip(BY_INTERVALS, shown, strict=True) if is_shown]
