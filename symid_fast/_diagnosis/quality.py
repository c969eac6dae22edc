"""Faults of the data and of the fit itself: spikes, repairs, large errors, and an early stop."""

import numpy as np

from .._base.messages import Message, Option, joined, keyword
from .._base.text import listed
from .._data.spikes import Outliers
from .._methods import policy
from .._methods.estimate import Termination
from .case import Case

SHOWN_OUTPUTS = 12  # whose spikes are listed


def outliers(case: Case) -> str | None:
    """Returns a message that lists the spikes."""
    return spikes(case.support.outliers, case.model.output_names)


def spikes(found: Outliers | None, outputs: tuple[str, ...]) -> str | None:
    """Returns a message that lists these spikes in outputs of these names."""
    if not found:
        return None
    places = [
        f"{name!r} in row{'s' * (len(rows) > 1)} {listed(list(map(str, rows)), most=40)}"
        for o, name in enumerate(outputs)
        if len(rows := np.sort(found.rows[found.outputs == o]))
    ]
    if len(places) > SHOWN_OUTPUTS:
        places[SHOWN_OUTPUTS - 1 :] = [f"{len(places) - SHOWN_OUTPUTS + 1} more outputs"]
    what = f"Spikes that no input explains, counting rows from 0: {'; '.join(places)}."
    advice = Message("If they are real, set ", Option("robust", False), ".")
    if found.are_left_out:
        return f"{what} They are left out. " + advice
    return (
        f"{what} A summary cannot leave them out, so they distort this model. Set them to NaN and "
        "summarize again, or fit the rows. " + advice
    )


def poor_fit(case: Case) -> str | None:
    """Returns a message on outputs whose errors are large."""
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
    if not case.model.input_names:
        if _has_only_settled(case):
            return None
        return (
            f"The fit is only {listed(poor)}. Without inputs the outputs can only decay: name the "
            "inputs that drive them, or fit only the rows in which they move on their own."
        )
    return Message(
        f"The fit is only {listed(poor)}. Look at the residuals for a missing input or a "
        "nonlinearity, or try ",
        case.advice(Option("delay", "auto"), " or ") if case.model.order else "",
        "another network" if case.support.parts else Option("order", case.model.order + 1),
        ".",
    )


def _has_only_settled(case: Case) -> bool:
    """Says whether releases show their modes decisively and leave white noise. Their fit in per
    cent then tells only how many of the rows came after the decay."""
    states = case.estimate.initial_states
    unknowns = states.size + case.model.H.size
    deviance = -case.support.rows * np.log(case.error_shares + 1e-300).sum()
    return bool(case.is_white and deviance > policy.DECISIVE_LOG_ODDS * unknowns)


def stopped_early(case: Case) -> str | None:
    """Returns a message if the solver stopped early on a fit that is not exact."""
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
    other = dict.fromkeys(["modal", "curve"], "try a lower order")
    other |= {"network": "draw less", "graph": "draw what you know"}
    advice.append(other.get(method, Message("use ", Option("method", "modal"))))
    return Message(
        f"The iteration stopped early: {message}. To go on, ", joined(" or ", advice), "."
    )


def data_repaired(given: tuple[str, ...]) -> str | None:
    """Returns one message for all repairs of the data, or None if there were none."""
    advice = " Check that this is right, or mend the data."  # release 0.1 stored it with each
    repairs = [repair.removesuffix(advice) for repair in given]
    return joined(" ", repairs) + advice if repairs else None
