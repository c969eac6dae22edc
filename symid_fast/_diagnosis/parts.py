"""Intervals for the parts of a network, and which of them the record cannot tell apart."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._methods import policy
from .._methods.estimate import Parts
from .._models.fitted_parts import FittedParts
from .._models.network import drawing_of

LOOSE = math.log(policy.LOOSE) / 4  # the deviation of a logarithm with such an interval
BEYOND = 3  # the same, far beyond any linearisation
TURNING = {np.subtract, np.negative, np.log, np.log10, np.sin, np.cos}  # may change a sign
MOST = 12  # parts among which combinations are sought


def parameters(parts: Parts) -> dict[str, float]:
    """What was fitted, and then what is derived from that."""
    drawing = drawing_of(parts.network)
    found = dict(zip(drawing.fitted, parts.values.tolist(), strict=True))
    columns = dict(enumerate(parts.values))
    return found | {name: float(x(columns)) for name, x in drawing.derived_formulas().items()}


def fitted_parts(parts: Parts) -> FittedParts:
    return FittedParts(parts.network, parameters(parts), parts.level, parts.flow)


def coordinates(parts: Parts, values: Array) -> Array:
    """In which the `covariance` holds."""
    count = len(drawing_of(parts.network).parts)
    return np.append(np.log(values[:count]), values[count:] / parts.unit)


def _moved(parts: Parts, moves: Array) -> Array:
    """The values, after each row of `moves` in their coordinates."""
    is_flow = np.arange(len(parts.values)) >= len(drawing_of(parts.network).parts)
    return np.where(is_flow, parts.values + parts.unit * moves, parts.values * np.exp(moves))


def limits(parts: Parts, quantile: float, rivals: tuple[Array, ...]) -> dict[str, Array]:
    drawing, rivals = drawing_of(parts.network), parts.rivals + rivals
    deviations = np.sqrt(np.abs(parts.covariance.diagonal()))
    bounds = _moved(parts, np.outer([-quantile, quantile], np.minimum(deviations, BEYOND))).T
    bounds[deviations >= BEYOND] = -np.inf, np.inf
    leaking = np.where(np.isinf(parts.values), 1 / (quantile * parts.leaks + 1e-300), parts.values)
    ranges = drawing.ranges(drawing.fitted)
    found = {
        name: np.clip(_holding(bounds[k], [x[k] for x in (leaking, *rivals)]), *ranges[:, k])
        for k, name in enumerate(drawing.fitted)
    }
    for k, (name, formula) in enumerate(drawing.derived_formulas().items()):
        assert parts.derived is not None
        value, *others = (
            float(formula(dict(enumerate(x)))) for x in (parts.values, leaking, *rivals)
        )
        is_vague = bool(np.any(deviations[formula.columns] >= BEYOND))
        keeps_sign = max(formula.columns, default=0) < len(drawing.parts) and not TURNING & {
            *formula.steps
        }
        found[name] = _holding(
            _about(value, parts.derived[k], quantile, keeps_sign, is_vague), others
        )
    return found


def _holding(bounds: Array, others: list[float]) -> Array:
    return np.array([np.fmin.reduce([bounds[0], *others]), np.fmax.reduce([bounds[1], *others])])


def _about(value: float, error: float, quantile: float, keeps_sign: bool, is_vague: bool) -> Array:
    """The interval of a derived quantity, which is symmetric in the logarithm if it `keeps_sign`.
    It `is_vague` if it depends on a part that has no interval, which may cancel or not."""
    sides = np.array([-quantile, quantile])
    if not math.isfinite(value):
        return np.array([value, value])
    if keeps_sign and value == 0:
        return np.array([0, quantile * error])
    if keeps_sign and value > 0:
        return (
            value * np.exp(sides * error / value)
            if error < BEYOND * value
            else np.array([0, np.inf])
        )
    return sides * np.inf if is_vague and error > BEYOND * abs(value) else value + sides * error


def loose(parts: Parts) -> list[str]:
    return _named(parts, parts.covariance.diagonal() > LOOSE**2)


def ambiguous(parts: Parts) -> list[str]:
    """The parts that another optimum gives plainly other values."""
    reach, own = (
        3 * np.sqrt(np.abs(parts.covariance.diagonal())) + 0.05,
        coordinates(parts, parts.values),
    )
    is_apart = np.zeros(len(reach), bool)
    for rival in parts.rivals:
        with np.errstate(invalid="ignore"):  # of resistors that are open in both
            is_apart |= np.isfinite(own) & (np.abs(coordinates(parts, rival) - own) > reach)
    return _named(parts, is_apart)


def on_a_limit(parts: Parts) -> dict[str, str]:
    """Of the range that was given: "lower" or "upper", by name."""
    drawing = drawing_of(parts.network)
    return {
        name: "lower" if value == given[0] else "upper"
        for name, value in zip(drawing.fitted, parts.values.tolist(), strict=True)
        if isinstance(given := drawing.known.get(name), tuple)
        and value in given
        and abs(value) < math.inf
    }


def _named(parts: Parts, chosen: NDArray[np.bool_]) -> list[str]:
    return [name for name, own in zip(drawing_of(parts.network).fitted, chosen, strict=True) if own]


def determined(parts: Parts) -> list[tuple[str, float]]:
    """Combinations of loose parts that are not loose, each with its value. None follows from those
    before it."""
    found, gradients = [], np.zeros((0, len(parts.values)))
    for text, value, gradient in _combinations(parts):
        more = np.vstack([gradients, gradient])
        is_fixed = gradient @ parts.covariance @ gradient < (LOOSE / 3) ** 2
        if is_fixed and np.linalg.matrix_rank(more, 0.1) == len(more):
            found.append((text, value))
            gradients = more
    return found


def _combinations(parts: Parts) -> Iterator[tuple[str, float, Array]]:
    """Each with the gradient of its logarithm by those of the parts. The simplest come first."""
    network, names = parts.network, drawing_of(parts.network).fitted
    positive = drawing_of(network).parts
    own = {name: names.index(name) for name in loose(parts)[:MOST] if name in positive}
    unit, values = np.eye(len(names)), parts.values
    resistors, capacitors = (
        [x for x in own if x in kind]
        for kind in (drawing_of(network).resistors, drawing_of(network).capacitors)
    )
    for kind in (resistors, capacitors):
        for group in (group for size in (2, 3, len(kind)) for group in combinations(kind, size)):
            if len(which := [own[name] for name in group]) < 2:
                continue
            total = values[which].sum()
            yield " + ".join(group), total, values[which] @ unit[which] / total
            if kind is resistors:
                total = (1 / values[which]).sum()
                text = " + ".join(f"1/{name}" for name in group)
                yield text, total, -(1 / values[which]) @ unit[which] / total
    for (a, i), (b, j) in combinations(own.items(), 2):
        yield f"{a} · {b}", values[i] * values[j], unit[i] + unit[j]
        yield f"{a} / {b}", values[i] / values[j], unit[i] - unit[j]
