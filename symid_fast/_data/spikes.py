"""Readings that leave their neighbours abruptly, and come back as abruptly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array

Rows = NDArray[np.int64]

LONGEST = 10  # rows: a longer departure is a change of level
SIGMAS = 8.0  # white noise goes this far once in 1e15 rows
ABRUPT = 0.7  # the share of its departure that a spike covers in one step
SAMPLE = 1 << 14  # steps, which are enough to judge all by


class Readings(NamedTuple):
    """Some of the readings of a record."""

    rows: Rows
    outputs: Rows

    @classmethod
    def of(cls, rows_by_output: list[Rows]) -> "Readings":
        outputs = np.repeat(np.arange(len(rows_by_output)), list(map(len, rows_by_output)))
        return cls(np.concatenate(rows_by_output), outputs)

    @property
    def size(self) -> int:
        return len(self.rows)

    def within(self, first: int, last: int) -> "Readings":
        """Counted from `first`."""
        kept = (first <= self.rows) & (self.rows < last)
        return Readings(self.rows[kept] - first, self.outputs[kept])

    def followed_by(self, others: "Readings", after: int) -> "Readings":
        if not others.size:
            return self
        return Readings(np.r_[self.rows, others.rows + after], np.r_[self.outputs, others.outputs])

    def removed_from(self, y: Array) -> Array:
        y = np.array(y, float)
        y[self.rows, self.outputs] = np.nan
        return y


NONE = Readings(np.empty(0, np.int64), np.empty(0, np.int64))


class Outliers(NamedTuple):
    """Rows are counted through all experiments."""

    rows: Rows
    outputs: Rows
    values: Array  # NaN where a pass has not kept them
    are_left_out: bool

    @classmethod
    def of(
        cls, found: list[Readings], sizes: list[int], values: Array | None, left_out: bool
    ) -> "Outliers | None":
        every, firsts = NONE, np.cumsum([0, *sizes])
        for each, first in zip(found, firsts, strict=False):
            every = every.followed_by(each, first)
        if not every.size:
            return None
        return cls(*every, np.full(every.size, np.nan) if values is None else values, left_out)

    def restored(self, y: Array, first: int) -> Array:
        """The outputs from row `first` on, as they were measured."""
        y, own = np.array(y), (first <= self.rows) & (self.rows < first + len(y))
        own &= self.values == self.values
        y[self.rows[own] - first, self.outputs[own]] = self.values[own]
        return y


def _some_steps(values: Array) -> Array:
    stride = 1 + len(values) // SAMPLE
    steps = np.abs(values[1::stride] - values[:-1:stride])
    return steps[steps == steps]


def roughness(values: Array) -> float:
    """The deviation of white noise that has the same median step."""
    steps = np.sort(_some_steps(values))
    return (
        0.524 * float(steps[len(steps) // 2] + steps[(len(steps) - 1) // 2]) if steps.size else 0.0
    )


def resolution(values: Array) -> float:
    """The smallest step between readings: their last digit, if they are rounded."""
    steps = _some_steps(values[values == values])
    return float(steps.min(initial=np.inf, where=steps > 0))


def departures(values: Array, rows: Rows) -> tuple[Array, Array]:
    """Of each of `rows` from the median of its neighbours, and the spread of those."""
    width = min(2 * LONGEST + 1, len(values))
    firsts = np.clip(rows - LONGEST, 0, len(values) - width)
    windows = values[firsts[:, None] + np.arange(width)]
    middles = np.median(windows, axis=1)
    return values[rows] - middles, 1.483 * np.median(np.abs(windows - middles[:, None]), axis=1)


def find(values: Array, floor: float) -> Rows:
    """The spikes among values with no gaps, whose noise is taken as at least `floor`."""
    scale, steps = max(roughness(values), floor), np.abs(np.diff(values))
    is_jump = steps > ABRUPT * SIGMAS * scale
    if len(values) <= LONGEST or not is_jump.any():
        return NONE.rows
    near_jump = np.convolve(is_jump, np.ones(2 * LONGEST))[LONGEST - 1 : LONGEST - 1 + len(values)]
    rows = np.flatnonzero(near_jump)
    sizes, spreads = np.abs(departures(values, rows))
    is_far = sizes > SIGMAS * np.maximum(spreads, scale)
    rows, sizes = rows[is_far], sizes[is_far]
    # A run of such rows must be entered and left by a jump, or it is a transient.
    into = np.r_[np.inf, steps, np.inf]
    opens, closes = np.diff(rows, prepend=-2) > 1, np.diff(rows, append=len(values) + 1) > 1
    is_abrupt = into[rows[opens]] > ABRUPT * sizes[opens]
    is_abrupt &= into[rows[closes] + 1] > ABRUPT * sizes[closes]
    return rows[is_abrupt[np.cumsum(opens) - 1]]


def beside_pulses(rows: Rows, u: Array) -> NDArray[np.bool_]:
    """Whether some input has a pulse at each of `rows` or just before, which could explain it."""
    found = np.zeros(len(rows), bool)
    is_late = rows >= len(u) - LONGEST
    for column in u.T:
        scale = roughness(column)
        # So near the end a step cannot be told from a pulse, and counts only if it has just come.
        may_count = ~is_late | (column[rows] != column[np.maximum(rows - 3, 0)])
        for back in (0, 1):
            sizes, spreads = np.abs(departures(column, np.maximum(rows - back, 0)))
            found |= may_count & (sizes > SIGMAS * np.maximum(spreads, scale))
    return found


def in_readings(u: Array, y: Array, least: Array) -> Readings:
    """Judged without a model, so only spikes far above the outputs' own movement are found. None
    is smaller than `least`, by output."""
    found = []
    for column, size in zip(y.T, least, strict=True):
        present = np.flatnonzero(column == column)
        rows = present[find(column[present], max(resolution(column) / 2, size / SIGMAS))]
        found.append(rows[~beside_pulses(rows, u)] if rows.size else rows)
    return Readings.of(found)


def largest_jumps(u: Array, y: Array) -> Array:
    """By output, of those that are no spikes."""
    clean = in_readings(u, y, np.zeros(y.shape[1])).removed_from(y)
    return np.array(
        [np.abs(np.diff(column[column == column])).max(initial=0) for column in clean.T]
    )
