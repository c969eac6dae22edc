"""Intervals for the parts of a network, and which of them the record cannot tell apart."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._base.checks import Array
from .._methods import policy
from .._methods.estimate import Parts
from .._models.network import drawing_of

LOOSE = math.log(policy.LOOSE) / 4  # the deviation of a logarithm with such an interval
MOST = 12  # parts among which combinations are sought


def limits(parts: Parts, quantile: float, rivals: tuple[Array, ...]) -> dict[str, Array]:
    deviations = np.sqrt(np.abs(parts.covariance.diagonal()))
    bounds = parts.values[:, None] * np.exp(
        np.outer(np.minimum(deviations, 3), [-quantile, quantile])
    )
    bounds[deviations >= 3] = 0, np.inf  # far beyond any linearisation
    is_open = np.isinf(parts.values)
    bounds[is_open, 0] = 1 / (quantile * parts.leaks[is_open] + 1e-300)
    for rival in parts.rivals + rivals:
        bounds = np.column_stack([np.fmin(bounds[:, 0], rival), np.fmax(bounds[:, 1], rival)])
    return dict(zip(drawing_of(parts.network).parts, bounds, strict=True))


def loose(parts: Parts) -> list[str]:
    is_loose = parts.covariance.diagonal() > LOOSE**2
    return [
        name for name, own in zip(drawing_of(parts.network).parts, is_loose, strict=True) if own
    ]


def ambiguous(parts: Parts) -> list[str]:
    """The parts that another optimum gives plainly other values."""
    reach = 3 * np.sqrt(np.abs(parts.covariance.diagonal())) + 0.05
    is_apart = np.zeros(len(reach), bool)
    for rival in parts.rivals:
        with np.errstate(invalid="ignore"):  # of resistors that are open in both
            is_apart |= np.isfinite(parts.values) & (
                np.abs(np.log(rival) - np.log(parts.values)) > reach
            )
    return [
        name for name, own in zip(drawing_of(parts.network).parts, is_apart, strict=True) if own
    ]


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
    network, names = parts.network, drawing_of(parts.network).parts
    own = {name: names.index(name) for name in loose(parts)[:MOST]}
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
