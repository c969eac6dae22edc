"""Reasons not to believe a fit, each with what to do next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base.storable import Storable
from .._base.units import duration_text
from .._methods.estimate import Estimate, Termination
from . import excitation, oscillation
from .intervals import Intervals

POOR_FIT = 60  # per cent
FAST = 4  # a mode decays to under 2 % within a step, if its rate times the step is above this
LOOSE = 10  # the ratio of the limits of a time constant's 95 % interval


@dataclass(frozen=True)
class Finding(Storable):
    """`code` is for programs, and `message` for people. docs/findings.md lists the codes."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def examine(estimate: Estimate, intervals: Intervals) -> list[Finding]:
    messages = {
        "oscillatory": _oscillatory(estimate),
        "poor_excitation": _poor_excitation(estimate),
        "collinear_inputs": _collinear_inputs(estimate),
        "unresolved_mode": _unresolved_mode(estimate, intervals),
        "poor_fit": _poor_fit(estimate),
        "not_converged": _not_converged(estimate),
        "data_repaired": iter(estimate._support.repairs),
    }
    return [Finding(code, message) for code, found in messages.items() for message in found]


def _oscillatory(estimate: Estimate) -> Iterator[str]:
    if estimate.fit_percent.min() < 98 and (pair := oscillation.resonance(estimate._support)):
        period = duration_text(pair.period, estimate.model._in_seconds)
        yield (
            f"Complex poles (period {period}, damping ratio {pair.damping:.2g}) explain the record "
            "far better than real ones: the system oscillates, or has a dead time. A symmetric "
            "system does neither. Shift out any delay, or use a general state-space method."
        )


def _poor_excitation(estimate: Estimate) -> Iterator[str]:
    for reason in excitation.unexcited_inputs(estimate._support).values():
        yield (
            f"The input {reason}. Its steady-state gain is not determined. Record steps or a "
            "random signal on it, starting before the first change."
        )


def _collinear_inputs(estimate: Estimate) -> Iterator[str]:
    if names := excitation.collinear_inputs(estimate._support):
        yield (
            f"The inputs {', '.join(map(repr, names))} move together, so only their joint effect "
            "is determined. Leave one out, or record them varied independently."
        )


def _unresolved_mode(estimate: Estimate, intervals: Intervals) -> Iterator[str]:
    support, model = estimate._support, estimate.model
    limits, reported = intervals.time_constants, False
    for tau, (low, high) in zip(model.time_constants, limits, strict=True):
        mode = f"The mode with time constant {duration_text(tau, model._in_seconds)}"
        if tau < 0:
            yield f"{mode} is unstable. Fit with stable=True."
        elif tau * FAST < support.smallest_step:
            yield (
                f"{mode} is faster than the sampling and acts as a delay of one step. "
                "Sample faster to resolve it."
            )
        elif tau > support.duration:
            yield (
                f"{mode} is slower than the record and acts as an integrator. Record for longer "
                "before you trust it, or the steady-state gain."
            )
        elif high > LOOSE * low and support.linearised:
            yield f"{mode} is not fixed by the data. Try a lower order, or a richer record."
        else:
            continue
        reported = True
    if not reported and (lower := _lower_order_as_good(estimate)):
        yield f"A mode is spare, since order {lower} fits as well within the noise: use that order."


def _lower_order_as_good(estimate: Estimate) -> int | None:
    """Where the order was given. This test asks less than the choice of order does: only that the
    gain could not be luck."""
    support, order = estimate._support, estimate.model.order
    if order == 1 or support.lower_order_cost is None:
        return None
    cost, extra = max(support.squares.sum(), 1e-12 * support.energy), support.parameters / order
    gain = support.independent_samples.sum() * np.log(support.lower_order_cost / cost)
    return order - 1 if gain < extra + 4 * math.sqrt(2 * extra) else None


def _poor_fit(estimate: Estimate) -> Iterator[str]:
    for name, percent in zip(estimate.model.output_names, estimate.fit_percent, strict=True):
        if not percent >= POOR_FIT:
            yield (
                f"The fit of {name!r} is only {percent:.0f} %. Look at the residuals for a missing "
                "input, a delay or a nonlinearity, or try a higher order."
            )


def _not_converged(estimate: Estimate) -> Iterator[str]:
    support, termination = estimate._support, estimate.termination
    is_exact = support.squares.sum() < 1e-12 * support.energy
    if termination is Termination.CONVERGED or (termination is Termination.STALLED and is_exact):
        return
    advice = ["raise max_iterations"] if termination is Termination.MAX_ITERATIONS else []
    advice.append("try a lower order" if estimate.method == "modal" else 'use method="modal"')
    stop = f"The iteration stopped early: {estimate.termination_message}"
    yield f"{stop}. To go on, {' or '.join(advice)}."
