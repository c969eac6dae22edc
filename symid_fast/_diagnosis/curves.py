"""Intervals and findings for the fit of a curve."""

from dataclasses import replace

import numpy as np

from .._base.messages import Message, Option
from .._base.text import listed
from .._base.units import duration_text
from .._data.curves import FrequencyResponse, repairs_of
from .._methods import policy
from .._methods.estimate import CurveSupport, Estimate, posterior_of
from .._models.eigenform import unit_of_time
from .._models.model import Model
from . import about, ends
from .findings import Finding
from .intervals import Intervals, Uncertainty
from .kramers_kronig import Misfit, Test
from .peaks import Distribution
from .quality import data_repaired, not_converged
from .quantities import Topic, quantities, quoted_path


def uncertainty(estimate: Estimate, support: CurveSupport) -> Uncertainty:
    """Returns the posterior, with the modes and gains that the curve leaves unbounded."""
    model, posterior = estimate.model, posterior_of(estimate)
    reach, errors = model.time_constants / support.resolved[1], posterior.log_time_constants
    open_ended = (
        (reach > policy.OPEN_ENDED_REACH) & (errors > policy.OPEN_ENDED_LOG_DEVIATION)
    ) | ((reach > 1) & (errors > policy.EXTRAPOLATED_LOG_DEVIATION))
    is_known = all(getattr(support.curve, level, None) is not None for level in ("start", "end"))
    if getattr(support.curve, "end", None) is not None:  # which bounds the slowest stage's gain
        found = Uncertainty(posterior, open_ended, np.zeros(1), is_known)
    else:
        is_open = ends.is_unsettled(model, support.curve) & support.is_tested
        gains = np.where(is_open, np.inf, posterior.gains)
        if support.grid is not None:
            gains = np.hypot(gains, _error_of_extrapolation(estimate, support))
        found = Uncertainty.of(model, posterior._replace(gains=gains), open_ended)
    return replace(found, is_reciprocal=support.is_reciprocal)


def _error_of_extrapolation(estimate: Estimate, support: CurveSupport) -> float:
    """Returns how far a distribution's total may be off for what the curve has not reached. It is
    unbounded if the stages beyond the curve's range surely hold some of it, or if much is to
    come."""
    own, model = Distribution.of(estimate), estimate.model
    is_beyond, total = own.taus > own.longest, own.resistances.sum()
    beyond, variance = own.resistances @ is_beyond, is_beyond @ own.covariance @ is_beyond
    is_sure = beyond > max(policy.SLIGHT_PEAK * total, policy.DISAGREEMENT_Z * abs(variance) ** 0.5)
    unreached = float(total - ends.at_the_end(model, support.curve)[0].item())
    return np.inf if is_sure or unreached > policy.UNSETTLED_SLOPE * total else unreached


def examine(
    estimate: Estimate, support: CurveSupport, intervals: Intervals, parameters: dict[str, float]
) -> list[Finding]:
    """Returns the findings on a curve's fit, at most one of each kind."""
    model, loose = estimate.model, _loose_modes(estimate.model, support, intervals)
    unsettled = _started_late() if support.starts_late else _unsettled(intervals)
    inconsistent, contradicted = _impossible(model, support)
    stopped = not_converged(estimate.termination, estimate.termination_message, "curve")
    checks: list[tuple[str, str | None, list[Topic]]] = [
        ("inconsistent", inconsistent, about.everything(estimate)),
        ("contradicted", contradicted, about.everything(estimate)),
        ("undetermined_gain", unsettled, [("gain",), ("offset",)]),
        (
            "unresolved_mode",
            _unresolved(model, loose) or _jumps(model, support),
            [("time_constant", k) for k in loose],
        ),
        ("poor_fit", _poor_fit(estimate, support), about.everything(estimate)),
        ("not_converged", stopped, about.everything(estimate)),
        ("data_repaired", data_repaired(repairs_of(support.curve)), []),
    ]
    rows = quantities(estimate, intervals, parameters) if any(x[1] for x in checks) else []
    return [Finding(code, text, about.names(topics, rows)) for code, text, topics in checks if text]


def _impossible(model: Model, support: CurveSupport) -> tuple[str | None, str | None]:
    """Returns the messages on a spectrum that no linear, steady system can give, and on one that no
    RC network can. The fit itself is such a system, so a close one settles both."""
    curve = support.curve
    is_close = support.is_relative and support.worst_error < policy.CONSISTENT_ERROR
    if not isinstance(curve, FrequencyResponse) or is_close or not support.is_tested:
        return None, None
    (p, m), loop = model.D.shape, None
    for o, c in [(k, k) for k in range(p)] if p == m else np.ndindex(p, m):
        if not (test := Test.of(curve, o, c)):
            continue
        name = f" of {quoted_path(model, o, c)}" * (model.D.size > 1)
        if found := test.violation:
            return (
                f"The spectrum{name} fails the Kramers-Kronig test by up to "
                f"{_where(found, model)}. No linear, steady system gives that, unless it "
                "resonates. Leave those frequencies out, or measure again with a smaller "
                "amplitude, after a longer rest."
            ), None
        if support.is_reciprocal and not loop and (found := test.loop):
            loop = Message(
                f"The spectrum{name} has an inductive loop, which no RC network has: the closest "
                f"is off by up to {_where(found, model)}. Stages of both signs match it: fit with ",
                Option("reciprocal", False),
                " and no distribution" * (support.grid is not None) + ".",
            )
    return None, loop


def _where(misfit: Misfit, model: Model) -> str:
    """Returns the size of a misfit and its ranges of frequency, in words."""
    in_hertz = unit_of_time(model) == "s"
    f = misfit.omega / (2 * np.pi if in_hertz else 1)
    runs = np.split(f, 1 + np.flatnonzero(f[1:] > 4 * f[:-1]))
    ranges = [" to ".join(dict.fromkeys(f"{x:.3g}" for x in run[[0, -1]])) for run in runs]
    unit = "Hz" if in_hertz else "rad per unit of time"
    return f"{100 * misfit.worst:.1f} %, at {listed(ranges, 4)} {unit}"


def _started_late() -> str:
    return Message(
        "The curve is already moving at its first point, and not along a line in the root of the "
        "time, so any faster stages are missing and the gain is only a lower limit. Start the "
        "curve earlier, or give the level as ",
        Option("start"),
        ".",
    )


def _unsettled(intervals: Intervals) -> str | None:
    """Returns a message if a gain's interval is unbounded, or wide beside the largest gain."""
    low, high = np.moveaxis(intervals.dc_gain, -1, 0)
    largest = np.maximum(np.abs(low), np.abs(high))
    if np.all(np.isfinite(largest)) and np.all(
        high - low < largest.max() / policy.UNSETTLED_WIDTH_RATIO
    ):
        return None
    return (
        "The curve ends before it has settled, so what it has reached is only a lower limit of "
        "the steady-state gain. The model holds within the curve's range. For more, measure to "
        "longer times or lower frequencies."
    )


def _loose_modes(model: Model, support: CurveSupport, intervals: Intervals) -> list[int]:
    """Returns the modes whose time constants are loose or lie outside the curve's range."""
    if support.grid is not None:  # no stage of a distribution means anything alone
        return []
    taus, (low, high) = model.time_constants, intervals.time_constants.T
    is_loose = (
        (taus < support.resolved[0] / policy.RESOLVED_MARGIN)
        | (taus > policy.RESOLVED_MARGIN * support.resolved[1])
        | (high > policy.LOOSE_INTERVAL_RATIO * low)
    )
    return list(np.flatnonzero(is_loose).tolist())


def _unresolved(model: Model, loose: list[int]) -> str | None:
    """Returns a message on the time constants of the `loose` modes."""
    if not loose:
        return None
    which = listed([duration_text(tau, unit_of_time(model)) for tau in model.time_constants[loose]])
    return (
        f"The curve does not fix the time constant{'s' * (len(loose) > 1)} {which}. "
        "The stages match it together, but read no meaning into these alone."
    )


def _jumps(model: Model, support: CurveSupport) -> str | None:
    """Returns a message if most of a step response's distribution is over by its first point."""
    if support.grid is None or isinstance(support.curve, FrequencyResponse):
        return None
    early = model.step_response([support.resolved[0] * np.e]).item() - model.D.item()
    if (share := early / (model.dc_gain - model.D).item()) < 1 / 2:
        return None
    return Message(
        f"{100 * share:.0f} % of the rise lies before the first point, so the distribution cannot "
        "place it. Check the level in ",
        Option("start"),
        ", which is 0 unless it is given or the curve is one of cooling.",
    )


def _poor_fit(estimate: Estimate, support: CurveSupport) -> str | None:
    if (
        support.worst_error <= policy.POOR_CURVE_ERROR
        and estimate.fit_percent.min() >= policy.POOR_CURVE_FIT_PERCENT
    ):
        return None
    advice = Message(
        " If its first values are lost in noise, set ", Option("errors", "absolute"), "."
    )
    return Message(
        f"The fit is {estimate.fit_percent.min():.0f} %, and the worst error is "
        f"{100 * support.worst_error:.0f} %. Look at the residuals for "
        "points that do not belong, such as an electrical transient, and check the curve's start, "
        "size and signs.",
        advice if support.is_relative else "",
    )
