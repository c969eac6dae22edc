"""Experiments cut into blocks of equally many rows, and first-order filters on those blocks.

The arrays here begin with the axis of blocks, but for the series.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core


class Filtered(NamedTuple):
    """What filters ds/dt = -rate s + drive make of some drives, in each block alone and from a
    state of zero. The arrays are blocks by rates, and the first two then by drives."""

    ends: Array  # the state after the block, or 0 where an experiment ends
    means: Array  # the mean over its readings
    kept: Array  # the share of a state that is left after the block, or likewise 0
    shown: Array  # the mean of that share over its readings

    def mixed(self, mixing: Array) -> "Filtered":
        """Returns the same for combinations of the drives, which are rates by drives by
        combinations. Groups of that many drives are each combined alike."""
        (blocks, rates, count), (_, size, width) = self.ends.shape, mixing.shape
        groups = (x.reshape(blocks, rates, count // size, size).swapaxes(0, 1) for x in self[:2])
        found = (x.reshape(rates, blocks * count // size, size) @ mixing for x in groups)
        shape = rates, blocks, count // size * width
        ends, means = (x.reshape(shape).swapaxes(0, 1) for x in found)
        return self._replace(ends=ends, means=means)

    def times(self, courses: Array) -> "Filtered":
        """Returns the same for each drive times each course, which are blocks by courses."""
        shape = (*self.kept.shape, courses.shape[1] * self.ends.shape[2])
        ends, means = ((courses[:, None, :, None] * x[:, :, None]).reshape(shape) for x in self[:2])
        return self._replace(ends=ends, means=means)

    def carried(self, first: Array | None = None) -> tuple[Array, Array]:
        """Returns the means of filters that run on from block to block, from a `first` state or
        else from zero, and their last state."""
        first = np.zeros(self.ends.shape[1:]) if first is None else first
        states = core.carry_states(self.kept, self.ends, first)
        states[:-1] *= self.shown[..., None]
        states[:-1] += self.means
        return states[:-1], states[-1]


class Grid:
    """About so many blocks, of which none crosses into another experiment. A block without readings
    is left out of the series, which closes up."""

    def __init__(self, steps: list[Array], are_read: list[Array], blocks: int) -> None:
        """Takes, for each experiment, the step after each row and outputs by rows that are 1 for a
        reading."""
        self.size = math.ceil(sum(map(len, steps)) / blocks)
        self.counts = [math.ceil(len(each) / self.size) for each in steps]
        self.firsts = np.cumsum([0, *self.counts])  # the first block of each experiment
        self.steps, read = self.padded([each[None] for each in steps])[:, 0], self.padded(are_read)
        self.weights, self.shares = _shares(read), _shares(read.max(axis=1))
        has_readings = read.any(axis=2).T
        self.read = np.flatnonzero(has_readings.any(axis=0))
        self._sources = None
        if not has_readings.all():  # an output that lacks only its own readings repeats its last
            latest = np.maximum.accumulate(has_readings * np.arange(len(self.steps)), axis=1)
            self._sources = np.maximum(latest, has_readings.argmax(axis=1)[:, None])[:, self.read]

    def padded(self, runs: list[Array]) -> Array:
        """Returns each experiment's channels by rows as blocks by channels by rows, with zeros
        after an experiment's last row."""
        found = np.zeros((len(runs[0]), self.firsts[-1] * self.size))
        for values, first in zip(runs, self.size * self.firsts, strict=False):
            found[:, first : first + values.shape[1]] = values
        return found.reshape(len(found), self.firsts[-1], self.size).swapaxes(0, 1)

    def means(self, signals: Array) -> Array:
        """Returns the means of padded signals over each block's readings."""
        return np.asarray(signals @ self.shares[..., None])[..., 0]

    def series(self, means: Array) -> Array:
        """Returns the series of values that end with the axes of outputs and of all blocks."""
        if self._sources is None:
            return means
        return means[..., np.arange(len(self._sources))[:, None], self._sources]

    def series_of(self, runs: list[Array]) -> Array:
        """Returns the series of each experiment's outputs by rows. NaN counts as zero."""
        return self.series(np.nansum(self.padded(runs) * self.weights, axis=2).T)

    def on_all(self, values: Array) -> Array:
        """Returns values for the series' blocks as values for all blocks."""
        if self._sources is None:
            return values
        return values[self.read[:-1].searchsorted(np.arange(len(self.steps)))]

    def filtered(self, rates: Array, drives: Array, blocks: slice = slice(None)) -> Filtered:
        """Filters each of some padded drives at each rate, in some of the blocks."""
        weights, n = core.block_weights(rates, self.steps[blocks], self.shares[blocks]), len(rates)
        found = (drives[blocks] @ weights.of_drives).swapaxes(1, 2)
        goes_on = self._goes_on[blocks, None]
        ends, kept = found[:, :n] * goes_on[..., None], weights.of_states[:, :n] * goes_on
        return Filtered(ends, found[:, n:], kept, weights.of_states[:, n:])

    @cached_property
    def _goes_on(self) -> NDArray[np.bool_]:
        """Says which blocks are not the last of an experiment."""
        found = np.ones(len(self.steps), bool)
        found[self.firsts[1:] - 1] = False
        return found

    def decays(self, filters: Filtered) -> Array:
        """Returns the filters' free responses, as experiments by rates by all blocks."""
        left = np.zeros((len(self.counts), *filters.kept.shape))
        for own, first, last in zip(left, self.firsts, self.firsts[1:], strict=False):
            own[first], own[first + 1 : last] = 1, filters.kept[first : last - 1].cumprod(axis=0)
        return np.asarray(left * filters.shown).swapaxes(1, 2)


def _shares(read: Array) -> Array:
    """Returns each row's share of its block's readings."""
    return np.asarray(read / np.maximum(read.sum(axis=-1, keepdims=True), 1))
