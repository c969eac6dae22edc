"""Whether the inputs varied enough, and independently enough, to show what they do."""

import numpy as np

from .._base.checks import Array
from .._data.record import clock_of, with_parts
from .._methods import policy
from .._methods.estimate import Support
from .._models.eigenform import outputs_of
from .case import Case, remembered


@remembered
def unexcited_inputs(case: Case) -> dict[int, str]:
    """Returns the inputs whose steady-state gain the record cannot fix, each with the reason. With
    its gains known, an input need not show them."""
    support, reasons = case.support, {}
    unknown = np.flatnonzero(np.isnan(support.known_gains).any(axis=0)).tolist()
    lacks_a_level = case.has_offset and support.offset != "known"
    for c in (c for c in unknown if c != case.operating_point):
        name, mean, spread = case.model.input_names[c], support.means[c], support.spreads[c]
        if spread == 0:
            if lacks_a_level or mean == 0 or np.count_nonzero(support.spreads == 0) > 1:
                reasons[c] = f"{name!r} is constant at {mean:.6g}"
        elif lacks_a_level and spread < policy.ALMOST_CONSTANT * abs(mean) and _is_drowned(case, c):
            share = 100 * spread / abs(mean)
            reasons[c] = (
                f"{name!r} is almost constant (it varies by {share:.2g} % about {mean:.6g})"
            )
        elif _rests_on_a_guess(case, c):
            reasons[c] = f"{name!r} hardly changes, and is only supposed to be zero before row 0"
        elif _is_one_sine(case, c):
            reasons[c] = f"{name!r} is a single sine, so it shows the system at one frequency only"
    return reasons


def start_of_a_curve(support: Support) -> float | None:
    """Returns the first time of a record that may be a step response with its first moments
    missing."""
    first, m = support.records[0], len(support.correlations)
    is_step = not support.spreads[:m].any() and support.means[:m].any()
    if not is_step or clock_of(first).times is None or clock_of(first).origin:
        return None
    start = float(clock_of(first).times[0])
    return start if 0 < start < support.duration else None


def _rests_on_a_guess(case: Case, c: int) -> bool:
    """Says whether a smaller step of input c at row 0 fits as well, with a quite different gain."""
    own, least = case.model.dc_gain[:, c], policy.NEGLIGIBLE_GAIN * case.scaling.gain_unit[:, c]
    reach = np.maximum((policy.DISAGREEMENT_RATIO - 1) * np.abs(own), least)
    others = (x.gains[:, c] for x in case.support.alternatives if x.kind == "step")
    return any(np.any(np.abs(gains - own) > reach) for gains in others)


def _is_drowned(case: Case, c: int) -> bool:
    """Says whether the outputs mostly relax from their initial state, with little trace of input c.
    A small spread alone proves nothing, since the zero of a unit is arbitrary."""
    if case.support.start == "steady":  # so that nothing relaxes
        return False
    model, excerpt, variances = case.model, case.first_rows[0], case.scaling.y_unit**2
    means, rest = excerpt.u.mean(axis=0), np.zeros(model.order)
    alone = with_parts(excerpt, u=(excerpt.u - means) * np.eye(len(means))[c])
    still = with_parts(excerpt, u=np.broadcast_to(means, excerpt.u.shape))
    forced = outputs_of(model, alone, rest).var(axis=0)
    free = outputs_of(model, still, case.estimate.initial_states[0]).var(axis=0)
    is_small = forced < policy.DROWNED_RESPONSE_SHARE * free
    is_near_noise = forced < policy.DROWNED_ERROR_RATIO * case.error_shares * variances
    return bool(np.all(is_small & is_near_noise))


def _is_one_sine(case: Case, c: int) -> bool:
    """Says whether input c is a single sine of at least one period. Cheap tests come first."""
    excerpt, whole = case.first_rows[0], case.support.spreads[c] ** 2
    u, t = excerpt.u[:, c] - excerpt.u[:, c].mean(), excerpt.t - excerpt.t[0]
    low, high = policy.TYPICAL_VARIANCE_RATIOS
    if (
        len(case.first_rows) > 1
        or len(u) < policy.MIN_SINE_ROWS
        or not low < u.var() / whole < high
    ):
        return False  # the first rows do not speak for the rest
    u = u / u.std()
    even = u if clock_of(excerpt).uniform else np.interp(np.linspace(0, t[-1], len(t)), t, u)
    trend_variance = 3 * (np.linspace(-1, 1, len(t)) @ even / len(t)) ** 2
    if trend_variance > policy.MAX_SINE_TREND_SHARE * even.var():
        return False
    # A sine's neighbours at any lag sum to a multiple of it.
    for lag in (len(t) // 4, len(t) // 11):
        pair = np.array([even[lag:-lag], even[: -2 * lag] + even[2 * lag :]])
        pair -= pair.mean(axis=1, keepdims=True)
        middles, both, sums = pair[0] @ pair[0], pair[0] @ pair[1], pair[1] @ pair[1]
        if (sums - policy.MAX_SINE_RECURRENCE_ERROR * pair.shape[1]) * middles > both**2:
            return False
    size = 1 << len(t).bit_length()
    power, padding = np.abs(np.fft.rfft(even, size)) ** 2, size / len(t)
    peak, reach = 1 + int(power[1:].argmax()), round(2 * padding)
    in_peak = power[max(peak - reach, 0) : peak + reach + 1].sum()
    if in_peak < policy.MIN_SINE_PEAK_SHARE * power.sum():
        return False
    periods = np.maximum(peak / padding + np.linspace(-0.5, 0.5, 41), 0.025)  # in the first rows
    lines = 2 * np.pi * periods * (len(t) - 1) / len(t) / t[-1]
    some = slice(None, None, 1 + int(len(t) / (64 * periods[-1])))  # sixty rows to a period
    shares = _unexplained(u[some], np.outer(lines, t[some]))
    has_a_period = lines[shares.argmin()] * t[-1] >= 2 * np.pi  # an arc matches any smooth rise
    return bool(has_a_period and shares.min() < policy.MAX_SINE_RESIDUAL_SHARE)


def _unexplained(u: Array, phases: Array) -> Array:
    """Returns, for each row of `phases`, the share of u's variance that such a sine leaves."""
    waves = np.stack([np.sin(phases), np.cos(phases)], axis=1)
    waves -= waves.mean(axis=2, keepdims=True)
    sums = waves @ u
    grams = waves @ waves.swapaxes(1, 2) + 1e-12 * len(u) * np.eye(2)
    explained = np.sum(sums * np.linalg.solve(grams, sums[..., None])[..., 0], axis=1)
    return np.asarray(1 - explained / (len(u) * u.var() + 1e-300))


def collinear_inputs(support: Support) -> list[int]:
    """Returns the inputs that are nearly a linear combination of the others. An operating point
    counts among those others, since the offset follows it."""
    correlation = support.correlations
    varying = correlation.diagonal() > 0
    inflation = np.linalg.inv(correlation + np.diag(np.where(varying, 1e-10, 1))).diagonal()
    return np.flatnonzero(inflation > policy.MAX_VARIANCE_INFLATION).tolist()
