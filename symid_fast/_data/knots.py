"""The points of tables over an operating point, and the hat functions between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .record import Record, timing_of, with_parts
from .timing import Timing

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Knots:
    column: int  # of the input that is the operating point
    fine: Array  # for the offsets
    coarse: Array  # some of those, for the gains

    def is_like(self, other: "Knots") -> bool:
        return self.column == other.column and np.array_equal(self.fine, other.fine)

    def around(self, low: float, high: float, m: int) -> tuple["Knots", Flags, Flags]:
        """Returns the knots whose hat functions reach into that range, a mask of the products for m
        inputs that they leave, and a mask of the fine knots among them."""
        fine, coarse = (_reaching(each, low, high) for each in (self.fine, self.coarse))
        return (
            Knots(self.column, self.fine[fine], self.coarse[coarse]),
            np.tile(coarse, m - 1),
            fine,
        )

    def products(self, u: Array) -> Array:
        """Returns each other input times each coarse hat function."""
        driving = np.delete(u, self.column, axis=1)
        weights = hats(self.coarse, u[:, self.column])
        return (driving[:, :, None] * weights[:, None]).reshape(len(u), -1)

    def expanded(self, rows: Record) -> Record:
        """Returns the record with the products as its inputs, and with the fine hat functions ahead
        of its outputs. A model with tables is linear in those."""
        driving = np.delete(np.arange(rows.u.shape[1]), self.column)
        timing = of_columns(timing_of(rows), np.repeat(driving, len(self.coarse)).tolist())
        y = np.hstack([hats(self.fine, rows.u[:, self.column]), rows.y])
        return with_parts(rows, u=self.products(rows.u), y=y, timing=timing)


def interpolation(knots: Array, points: Array) -> Callable[[Array], Array]:
    """Returns the map from the values at the knots to those at the points: linear, and level beyond
    the ends."""
    left, shares = _located(knots, points)
    return lambda values: values.take(left) + shares * np.diff(values).take(left)


def hats(knots: Array, points: Array) -> Array:
    """Returns the weights of linear interpolation from the knots, as points by knots."""
    (left, shares), rows = _located(knots, points), np.arange(len(points))
    weights = np.zeros((len(points), len(knots)))
    weights[rows, left], weights[rows, left + 1] = 1 - shares, shares
    return weights


def _located(knots: Array, points: Array) -> tuple[NDArray[np.intp], Array]:
    places = np.interp(points, knots, np.arange(len(knots)))
    left = np.minimum(places.astype(np.intp), len(knots) - 2)
    return left, places - left


def misses(knots: Array, values: Array) -> Array:
    """Returns, as intervals by columns, how far a straight line misses the middle of a smooth curve
    through the values. That is an eighth of the second difference."""
    steps = np.diff(knots)[:, None]
    bends = np.abs(np.diff(np.diff(values, axis=0) / steps, axis=0)) / (
        (steps[:-1] + steps[1:]) / 2
    )
    bends = np.pad(bends, ((1, 1), (0, 0)))
    return np.asarray(steps**2 / 8 * np.maximum(bends[:-1], bends[1:]))


def _reaching(knots: Array, low: float, high: float) -> Flags:
    first, last = np.clip(knots.searchsorted([low, high]), 1, len(knots) - 1)
    return (first - 1 <= np.arange(len(knots))) & (np.arange(len(knots)) <= last)


def of_columns(timing: Timing, columns: list[int]) -> Timing:
    """Returns the timing of signals that are held and delayed as those inputs are."""
    return replace(
        timing,
        holds=timing.holds and tuple(timing.holds[c] for c in columns),
        delays=timing.delays and tuple(timing.delays[c] for c in columns),
        before=None if timing.before is None else timing.before[columns],
    )
