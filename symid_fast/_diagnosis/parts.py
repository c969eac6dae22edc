"""Intervals for the parts of a network, and which of them the record cannot tell apart."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.expressions import Formula
from .._base.native import core
from .._methods import policy
from .._methods.estimate import Parts, Posterior
from .._models.derived import derived_value
from .._models.fitted_parts import FittedParts
from .._models.model import Model
from .._models.network import SURROUNDINGS, Drawing
from .region import Region

TURNING = {np.subtract, np.negative, np.log, np.log10, np.sin, np.cos}  # may change a sign
MOST = 12  # parts among which combinations are sought


def parameters(parts: Parts) -> dict[str, float]:
    """Returns what was fitted, and then what is derived from that."""
    return parts.reported.named(parts.values)


def changes(parts: Parts) -> dict[tuple[str, str], float]:
    """Returns each change from one experiment to the next, by the names of the two values."""
    return {
        pair: float(derived_value(x, parts.values)) for pair, x in parts.reported.changes.items()
    }


def fitted_parts(parts: Parts) -> FittedParts:
    """Returns what the model keeps: the last experiment's values, under the drawing's names."""
    values = {parts.reported.drawn[name]: value for name, value in parameters(parts).items()}
    reported, deviations = parts.reported, np.nan_to_num(_deviations(parts))
    # No linearisation holds beyond a loose part, so none is kept as looser.
    scales = np.where(reported.is_signed, parts.unit, 1) / np.maximum(deviations, 1)
    own = np.nan_to_num(parts.covariance * np.outer(scales, scales))
    last = np.ix_(reported.columns[-1], reported.columns[-1])
    return FittedParts(parts.network, values, parts.level, parts.flow, (own + own.T)[last] / 2)


def coordinates(parts: Parts, values: Array) -> Array:
    """Returns the values in the coordinates in which the `covariance` holds."""
    is_signed = parts.reported.is_signed
    return np.where(is_signed, values / parts.unit, np.log(np.where(is_signed, 1, values)))


def _deviations(parts: Parts) -> Array:
    """Returns the standard errors of the fitted values, in their `coordinates`."""
    return np.sqrt(np.abs(parts.covariance.diagonal()))


def _moved(parts: Parts, moves: Array) -> Array:
    """Returns the values after each row of `moves` in their coordinates."""
    values = parts.values
    return np.where(parts.reported.is_signed, values + parts.unit * moves, values * np.exp(moves))


def covariance(parts: Parts) -> Array:
    """Returns the covariance of the `parameters` in their own units. A derived quantity has the
    standard error that the fit measured for it, and its correlations follow from its formula."""
    values, count = np.array(list(parameters(parts).values())), len(parts.values)
    is_open, derived = np.isinf(values), list(parts.reported.derived.values())
    near = [_moved(parts, side * np.eye(count)) for side in (1e-6, -1e-6)]
    ahead, behind = (
        np.column_stack([x, *(derived_value(each, x) for each in derived)]) for x in near
    )
    with np.errstate(invalid="ignore"):  # of what is infinite
        slopes = np.where(is_open, 0, (ahead - behind) / 2e-6)
    found = slopes.T @ parts.covariance @ slopes
    errors = own = np.sqrt(np.abs(found.diagonal()))
    if parts.derived is not None:
        errors = np.append(own[:count], parts.derived[: len(derived)])
    scale = errors / np.where(own > 0, own, np.inf)
    found *= scale[:, None] * scale
    np.fill_diagonal(found, np.where(is_open, np.inf, errors**2))
    return np.asarray((found + found.T) / 2)


class Limits(NamedTuple):
    parameters: dict[str, Array]
    changes: dict[tuple[str, str], Array]


def limits(parts: Parts, quantile: float, alternatives: tuple[Array, ...]) -> Limits:
    """Returns the intervals of the parameters and of their changes, which hold the `alternatives`
    too."""
    reported, deviations = parts.reported, _deviations(parts)
    alternatives = parts.alternatives + alternatives
    bounds, region = _linearised(parts, quantile), Region.of(parts, quantile)
    if parts.profile and not np.isinf(parts.values).any():  # which holds open resistors open
        traced = list(parts.profile.traced)
        bounds[traced] = parts.values[traced, None]
    leaking = np.where(np.isinf(parts.values), 1 / (quantile * parts.leaks + 1e-300), parts.values)
    ranges, points = reported.ranges, np.array([parts.values, leaking, *alternatives])
    reached = region.of_parts()
    found = {
        name: np.clip(_holding(bounds[k], [*points[1:, k], *reached[k]]), *ranges[:, k])
        for k, name in enumerate(reported.fitted)
    }

    def of_formula(k: int, formula: Formula) -> Array:
        assert parts.derived is not None
        value, *others = derived_value(formula, points).tolist()
        others += region.of_formula(formula).tolist()
        is_vague = bool(np.any(deviations[formula.columns] >= policy.UNBOUNDED_LOG_DEVIATION))
        keeps_sign = not (reported.is_signed[formula.columns].any() or TURNING & {*formula.steps})
        return _holding(_about(value, parts.derived[k], quantile, keeps_sign, is_vague), others)

    derived = {name: of_formula(k, x) for k, (name, x) in enumerate(reported.derived.items())}
    steps = enumerate(reported.changes.items(), len(derived))
    return Limits(found | derived, {pair: of_formula(k, x) for k, (pair, x) in steps})


def _linearised(parts: Parts, quantile: float) -> Array:
    """Returns the limits that the standard errors give to the fitted values."""
    deviations = _deviations(parts)
    moves = np.outer([-quantile, quantile], np.minimum(deviations, policy.UNBOUNDED_LOG_DEVIATION))
    bounds = _moved(parts, moves).T
    bounds[deviations >= policy.UNBOUNDED_LOG_DEVIATION] = -np.inf, np.inf
    return bounds


def gain_limits(parts: Parts, model: Model, posterior: Posterior, quantile: float) -> Array:
    """Returns the intervals of a network's gains, which hold the profile and the alternative fits,
    and keep any sign that the drawing gives them.

    Such an interval is symmetric in the logarithm. That would blow up the far limit of a gain that
    is merely near zero, so from a loose gain on, that limit only grows with the standard error."""
    gains, errors = np.nan_to_num(model.dc_gain), posterior.gains
    signs, sizes = parts.keeps_signs * _signs(parts.reported.drawing, model), np.abs(gains)
    with np.errstate(all="ignore"):  # of gains that are zero or known
        deviations = np.nan_to_num(errors / sizes)
        bent = np.clip(deviations, 1e-9, policy.LOOSE_LOG_DEVIATION)
        ends = (
            sizes * np.exp(-quantile * deviations),
            sizes + errors * np.expm1(quantile * bent) / bent,
        )
        plain = gains - quantile * errors, gains + quantile * errors
        low, high = np.sort(np.where(signs, signs * np.array(ends), plain), axis=0)
    held = [*Region.of(parts, quantile).of_gains(gains), *posterior.alternative_gains]
    low = np.fmin.reduce([low + np.minimum(posterior.prior_shifts, 0), *held])
    high = np.fmax.reduce([high + np.maximum(posterior.prior_shifts, 0), *held])
    low, high = np.where(signs > 0, low.clip(0), low), np.where(signs < 0, high.clip(max=0), high)
    return np.stack([low, high], axis=-1)


def _signs(drawing: Drawing, model: Model) -> Array:
    """Returns the sign that positive parts give each gain, or zero where their values decide.

    An input that adds heat or holds a node raises every temperature, and a held node raises none
    by more than its own rise. That also fixes the sign of any flow into or out of a held node."""
    inputs, signs = model.input_names, np.ones(model.D.shape)
    feeding = {*drawing.sources, *(u for own in drawing.couplings.values() for u, _ in own)}
    for name in drawing.flow_outputs(inputs):
        place, own = drawing.sensors[name], signs[model.output_names.index(name)]
        pairs = drawing.resistors.get(place, ((place, ""),))  # or else it leaves a held node
        held = [end for end in pairs[0] if end in (*inputs, SURROUNDINGS)]
        own[:] = 0
        if len(pairs) == len(held) == 1:
            own[:] = [-1 if x != held[0] else x not in feeding for x in inputs]
            own *= 1 if held[0] == pairs[0][0] else -1
    for name in drawing.factors:  # which may be negative
        signs[:, [inputs.index(u) for u, _ in drawing.couplings.get(name, ())]] = 0
    return signs


def beyond(parts: Parts, alternative: Array) -> Array:
    """Returns the values one standard error past an alternative fit, on the line from the best."""
    with np.errstate(invalid="ignore"):  # of resistors that are open in both
        move = coordinates(parts, alternative) - coordinates(parts, parts.values)
    move[~np.isfinite(move)] = 0
    distance = np.max(np.abs(move) / np.sqrt(np.abs(parts.covariance.diagonal()) + 1e-18))
    return _moved(replace(parts, values=alternative), move / max(distance, 1))


def _holding(bounds: Array, others: list[float]) -> Array:
    """Returns the `bounds`, widened to hold the `others`."""
    return np.array([np.fmin.reduce([bounds[0], *others]), np.fmax.reduce([bounds[1], *others])])


def _about(value: float, error: float, quantile: float, keeps_sign: bool, is_vague: bool) -> Array:
    """Returns the interval of a derived quantity, which is symmetric in the logarithm if it
    `keeps_sign`. It `is_vague` if it depends on a part that has no interval, which may cancel or
    not."""
    sides = np.array([-quantile, quantile])
    if not math.isfinite(value):
        return np.array([value, value])
    if keeps_sign and value == 0:
        return np.array([0, quantile * error])
    if keeps_sign and value > 0:
        return (
            value * np.exp(sides * error / value)
            if error < policy.UNBOUNDED_LOG_DEVIATION * value
            else np.array([0, np.inf])
        )
    return (
        sides * np.inf
        if is_vague and error > policy.UNBOUNDED_LOG_DEVIATION * abs(value)
        else value + sides * error
    )


def loose(parts: Parts) -> list[str]:
    """Returns the parts that the record does not fix, by their standard errors or by the profile.
    An open resistor is one of them if it could as well conduct far more than any other."""
    drawn, resistors = parts.reported.fitted.values(), parts.reported.drawing.resistors
    least = parts.values[[name in resistors for name in drawn]].min(initial=np.inf)
    may_leak = parts.leaks > policy.LOOSE_INTERVAL_RATIO / least
    reach = _usual_quantile(parts) * _deviations(parts)
    is_loose = (_deviations(parts) > policy.LOOSE_LOG_DEVIATION) | may_leak
    widths = 2 * reach
    if parts.profile:
        with np.errstate(all="ignore"):  # of open ends and open resistors
            ends = coordinates(parts, Region.of(parts, _usual_quantile(parts)).of_parts().T)
            furthest = np.abs(ends - coordinates(parts, parts.values)).max(axis=0)
            widths = np.fmax(widths, ends[1] - ends[0])
        is_loose |= furthest > reach + math.log(policy.WIDENED_RATIO)
    return _named(parts, is_loose | (widths > math.log(policy.LOOSE_INTERVAL_RATIO)))


def _usual_quantile(parts: Parts) -> float:
    """Returns the standard errors to either side of a 95 % interval."""
    return float(core.student_quantile(parts.freedom, 0.95))


def ambiguous(parts: Parts) -> list[str]:
    """Returns the parts to which another optimum gives plainly different values."""
    reach, own = (
        policy.DISAGREEMENT_Z * _deviations(parts) + policy.DISTINCT_LOG_DISTANCE,
        coordinates(parts, parts.values),
    )
    is_apart = np.zeros(len(reach), bool)
    for alternative in parts.alternatives:
        with np.errstate(invalid="ignore"):  # of resistors that are open in both
            is_apart |= np.isfinite(own) & (np.abs(coordinates(parts, alternative) - own) > reach)
    return _named(parts, is_apart)


def on_a_limit(parts: Parts, wanted: dict[str, float]) -> dict[str, str]:
    """Returns "lower" or "upper" for each part that ends on that limit of its range, unless the
    value that is `wanted` for it lies on the other side."""
    known, found = parts.reported.drawing.known, {}
    for (label, name), value in zip(parts.reported.fitted.items(), parts.values, strict=True):
        if isinstance(given := known.get(name), tuple) and value in given and abs(value) < math.inf:
            side, outwards = ("lower", -1) if value == given[0] else ("upper", 1)
            if outwards * (wanted.get(label, value) - value) >= 0:
                found[label] = side
    return found


def contradicted(parts: Parts, freed: Array | None) -> dict[str, float]:
    """Returns what the data give for the known parts that they contradict. `freed` has the values
    of a fit with nothing known, if that is far better."""
    if freed is None:
        return _against_priors(parts)
    return parts.reported.refuted_by(freed, math.sqrt(policy.DECISIVE_LOG_ODDS))


def _against_priors(parts: Parts) -> dict[str, float]:
    """Returns what the data alone give for each part whose prior they plainly contradict.

    With a prior of mean b and variance s², the posterior's mean lies d from b and has the variance
    v. The data then lie d s² / (s² - v) from b, which is d / √(s² - v) standard errors.
    """
    priors, own, found = parts.reported.drawing.priors, coordinates(parts, parts.values), {}
    for k, (label, name) in enumerate(parts.reported.fitted.items()):
        if name not in priors:
            continue
        (value, deviation), is_signed = priors[name], parts.reported.is_signed[k]
        unit = np.broadcast_to(parts.unit, own.shape)[k]
        mean, prior = (
            (value / unit, deviation / unit) if is_signed else (math.log(value), deviation / value)
        )
        share = max(1 - parts.covariance[k, k] / prior**2, policy.MIN_DATA_SHARE)
        if ((own[k] - mean) / prior) ** 2 > policy.DECISIVE_LOG_ODDS * share:
            alone = mean + (own[k] - mean) / share
            found[label] = alone * unit if is_signed else math.exp(min(alone, 700))
    return found


def _named(parts: Parts, chosen: NDArray[np.bool_]) -> list[str]:
    """Returns the names of the `chosen` parts."""
    return [name for name, own in zip(parts.reported.fitted, chosen, strict=True) if own]


def determined(parts: Parts) -> list[tuple[str, float]]:
    """Returns the combinations of loose parts that the record does fix, each with its value. None
    follows from those before it."""
    found, gradients = [], np.zeros((0, len(parts.values)))
    region = Region.of(parts, _usual_quantile(parts))
    for text, values, gradient in _combinations(parts, region):
        more, value = np.vstack([gradients, gradient]), float(values[0])
        is_fixed = gradient @ parts.covariance @ gradient < policy.FIXED_LOG_DEVIATION**2
        is_fixed &= values.max() < values.min() * math.exp(4 * policy.FIXED_LOG_DEVIATION)
        if is_fixed and np.linalg.matrix_rank(more, policy.MIN_COMBINATION_INDEPENDENCE) == len(
            more
        ):
            found.append((text, value))
            gradients = more
    return found


def _combinations(parts: Parts, region: Region) -> Iterator[tuple[str, Array, Array]]:
    """Yields sums, products and ratios of loose parts: the text, the values at the fit and then in
    the `region`, and the gradient of its logarithm by those of the parts. The simplest come
    first."""
    drawing, drawn = parts.reported.drawing, parts.reported.fitted
    own = {x: list(drawn).index(x) for x in loose(parts)[:MOST] if drawn[x] in drawing.parts}
    own = {name: k for name, k in own.items() if parts.values[k] < np.inf}
    unit, values = np.eye(len(drawn)), parts.values
    resistors, capacitors = (
        [x for x in own if drawn[x] in kind] for kind in (drawing.resistors, drawing.capacitors)
    )
    for kind in (resistors, capacitors):
        for group in (group for size in (2, 3, len(kind)) for group in combinations(kind, size)):
            if len(which := [own[name] for name in group]) < 2:
                continue
            total = (points := region.points(which)).sum(axis=1)
            yield " + ".join(group), total, values[which] @ unit[which] / total[0]
            if kind is resistors:
                total = (1 / points).sum(axis=1)
                text = " + ".join(f"1/{name}" for name in group)
                yield text, total, -(1 / values[which]) @ unit[which] / total[0]
    for (a, i), (b, j) in combinations(own.items(), 2):
        first, second = region.points([i, j]).T
        yield f"{a} · {b}", first * second, unit[i] + unit[j]
        yield f"{a} / {b}", first / second, unit[i] - unit[j]
