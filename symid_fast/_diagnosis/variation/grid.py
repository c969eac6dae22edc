"""Experiments cut into blocks of equally many rows, and first-order filters on those blocks."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core


class Filtered(NamedTuple):
    """What filters ds/dt = -rate s + drive make of some drives, in each block alone and from a
    state of zero. The arrays end with the axes of blocks and of rates."""

    ends: Array  # the state after the block
    means: Array  # the mean over its readings
    kept: Array  # the share of a state that is left after the block, or 0 where an experiment ends
    shown: Array  # the mean of that share over its readings

    def carried(self) -> Array:
        """Returns the means of filters that run on from block to block."""
        stack = self.ends.reshape(math.prod(self.ends.shape[:-2]), *self.kept.shape)
        found = core.carry_states(self.kept, stack).reshape(self.ends.shape)
        found *= self.shown
        found += self.means
        return found


class Grid:
    """About so many blocks, of which none crosses into another experiment. A block without readings
    is left out of the series, which closes up."""

    def __init__(self, steps: list[Array], are_read: list[Array], blocks: int) -> None:
        """Takes, for each experiment, the step after each row and outputs by rows that are 1 for a
        reading."""
        self.size = math.ceil(sum(map(len, steps)) / blocks)
        self.counts = [math.ceil(len(each) / self.size) for each in steps]
        self.firsts = np.cumsum([0, *self.counts])  # the first block of each experiment
        self.steps, read = self.padded([each[None] for each in steps])[0], self.padded(are_read)
        self.weights, self.shares = _shares(read), _shares(read.max(axis=0))
        has_readings = read.any(axis=2)
        self.read = np.flatnonzero(has_readings.any(axis=0))
        self._sources = None
        if not has_readings.all():  # an output that lacks only its own readings repeats its last
            latest = np.maximum.accumulate(has_readings * np.arange(len(self.steps)), axis=1)
            self._sources = np.maximum(latest, has_readings.argmax(axis=1)[:, None])[:, self.read]

    def padded(self, runs: list[Array]) -> Array:
        """Returns each experiment's channels by rows as channels by blocks by rows, with zeros
        after an experiment's last row."""
        found = np.zeros((len(runs[0]), self.firsts[-1] * self.size))
        for values, first in zip(runs, self.size * self.firsts, strict=False):
            found[:, first : first + values.shape[1]] = values
        return found.reshape(len(found), self.firsts[-1], self.size)

    def means(self, signals: Array) -> Array:
        """Returns the means of padded signals over each block's readings."""
        return np.asarray(np.einsum("...kr,kr->...k", signals, self.shares))

    def series(self, means: Array) -> Array:
        """Returns the series of values that end with the axes of outputs and of all blocks."""
        if self._sources is None:
            return means
        return means[..., np.arange(len(self._sources))[:, None], self._sources]

    def series_of(self, runs: list[Array]) -> Array:
        """Returns the series of each experiment's outputs by rows. NaN counts as zero."""
        return self.series(np.nansum(self.padded(runs) * self.weights, axis=2))

    def on_all(self, values: Array) -> Array:
        """Returns values that end with an axis of the series' blocks, for all blocks."""
        if self._sources is None:
            return values
        return values[..., self.read[:-1].searchsorted(np.arange(len(self.steps)))]

    def filtered(self, rates: Array, drives: Array) -> Filtered:
        """Filters each of a stack of padded drives at each rate."""
        found = core.filter_blocks(rates, self.steps, self.shares, drives)
        shape, kept = (*drives.shape[:-1], len(rates)), found.ends[-1]
        kept[self.firsts[1:] - 1] = 0
        return Filtered(
            found.ends[:-1].reshape(shape), found.means[:-1].reshape(shape), kept, found.means[-1]
        )

    def decays(self, filters: Filtered) -> Array:
        """Returns the filters' free responses, as experiments by rates by all blocks."""
        left = np.zeros((len(self.counts), *filters.kept.shape))
        for own, first, last in zip(left, self.firsts, self.firsts[1:], strict=False):
            own[first], own[first + 1 : last] = 1, filters.kept[first : last - 1].cumprod(axis=0)
        return np.asarray(left * filters.shown).swapaxes(1, 2)


def _shares(read: Array) -> Array:
    """Returns each row's share of its block's readings."""
    return np.asarray(read / np.maximum(read.sum(axis=-1, keepdims=True), 1))
