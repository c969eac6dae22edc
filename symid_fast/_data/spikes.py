"""Readings that leave their neighbours abruptly, and come back as abruptly.

The search is in csrc/residuals/spikes.hpp.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.native import core

Rows = NDArray[np.int64]

LONGEST = 10  # rows: a longer departure is a change of level
SIGMAS = 8.0  # white noise goes this far once in 1e15 rows
ABRUPT = 0.7  # the share of its departure that a spike covers in one step
SAMPLE = 1 << 14  # steps, which are enough to judge all by


class _Rule(NamedTuple):
    longest: int
    sigmas: float
    abrupt: float
    sample: int


RULE = _Rule(LONGEST, SIGMAS, ABRUPT, SAMPLE)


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
        """Returns the readings in rows first..last - 1, counted from `first`."""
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
    """Holds the spikes that a fit found, with their values. Rows are counted through all
    experiments."""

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
        """Returns the outputs from row `first` on, as they were measured."""
        y, own = np.array(y), (first <= self.rows) & (self.rows < first + len(y))
        own &= self.values == self.values
        y[self.rows[own] - first, self.outputs[own]] = self.values[own]
        return y


def in_readings(u: Array, y: Array, least: Array, threads: int = 1) -> Readings:
    """Finds spikes without a model, so only spikes far above the outputs' own movement are found.
    None is smaller than `least`, by output."""
    return Readings.of(core.spikes(_or_zero(u), y, None, least / SIGMAS, RULE, threads))


def in_errors(u: Array, y: Array, errors: Array, noise: Array, threads: int = 1) -> Readings:
    """Finds spikes in the `errors` of a model. Their noise is taken as at least `noise`, by
    output."""
    return Readings.of(core.spikes(_or_zero(u), y, errors, noise, RULE, threads))


def _or_zero(u: Array) -> Array:
    """Returns the inputs, or a column of zeros for none, since the kernel needs one."""
    return u if u.shape[1] else np.zeros((len(u), 1))


def largest_differences(u: Array, y: Array) -> Array:
    """Returns each output's largest change between two readings, with spikes left out."""
    clean = in_readings(u, y, np.zeros(y.shape[1])).removed_from(y)
    return np.array(
        [np.abs(np.diff(column[column == column])).max(initial=0) for column in clean.T]
    )
