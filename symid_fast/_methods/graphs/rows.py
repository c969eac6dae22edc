"""The experiments of a graph's fit, on one grid and one below the other."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data import clock
from ..._data.record import Record, clock_of
from ..._data.spikes import Readings

MAX_SPARSITY = 20  # places on the grid for each row. Any times at all lie on a grid that is finer.
LONG_GAP = 4  # times the mean distance between an output's readings


@dataclass(frozen=True, eq=False)
class Rows:
    """Holds the rows as the kernel takes them. Row k of `u` acts from row k to the next. Its
    columns are the inputs, the signal 1, and the rise of each input that is a ramp."""

    u: Array
    y: Array
    bounds: list[int]  # the first row of each experiment, and then the number of rows
    dt: float
    ramps: NDArray[np.intp]  # the inputs whose hold is linear
    u_centre: Array
    y_centre: Array
    places: list[NDArray[np.intp]]  # on the grid, of each record's rows

    @classmethod
    def of(cls, records: list[Record], level: float | None) -> "Rows":
        """Stacks the records. With a known `level` of the surroundings the signal 1 has that value.
        Without one the channels are centred, since the offsets take up their means."""
        dt, places = common_grid(records)
        bounds = np.cumsum([0, *(own[-1] + 1 for own in places)]).tolist()
        holds = np.array([run.hold for run in records], str)
        ramps, m = np.flatnonzero((holds == "linear").any(axis=0)), holds.shape[1]
        u = np.empty((bounds[-1], m + 1 + len(ramps)))
        y = np.full((bounds[-1], records[0].y.shape[1]), np.nan)
        for run, own, (first, last) in zip(records, places, pairwise(bounds), strict=True):
            y[first + own] = run.y
            u[first:last, :m], u[first:last, m + 1 :] = _acting(run, own, ramps)
        u[:, m] = 1 if level is None else level
        u_centre, y_centre = u[:, :m].mean(axis=0), _means(y)
        if level is not None:
            u_centre, y_centre = 0 * u_centre, 0 * y_centre
        u[:, :m] -= u_centre
        y -= y_centre
        return cls(u, y, bounds, dt, ramps, u_centre, y_centre, places)

    @property
    def m(self) -> int:
        """Returns the number of inputs."""
        return len(self.u_centre)

    @property
    def experiments(self) -> list[slice]:
        """Returns the rows of each experiment."""
        return [slice(*ends) for ends in pairwise(self.bounds)]

    @property
    def duration(self) -> float:
        """Returns the length of the longest experiment, in time."""
        return float(np.diff(self.bounds).max() * self.dt)

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """Returns the number of readings of each output."""
        return np.asarray(np.count_nonzero(self.y == self.y, axis=0))

    @cached_property
    def spreads(self) -> Array:
        """Returns the standard deviation of each output."""
        return np.sqrt(_means(np.square(self.y - _means(self.y))))

    @cached_property
    def input_sizes(self) -> Array:
        """Returns the root mean square of each input and of the signal 1, or else 1."""
        own = self.u[:, : self.m + 1]
        sizes = np.sqrt(np.einsum("kc,kc->c", own, own) / len(own))
        return np.where(sizes > 0, sizes, 1)

    @cached_property
    def in_long_gap(self) -> NDArray[np.bool_]:
        """Says for each value whether it lies in a gap that is long beside its output's others."""
        found = np.zeros(self.y.shape, bool)
        for o in np.flatnonzero(self.counts < len(self.y)):
            is_read = self.y[:, o] == self.y[:, o]
            distances = np.diff(np.flatnonzero(np.r_[True, is_read, True]))
            is_long = distances > LONG_GAP * distances.mean() + 1
            found[:, o] = is_long[np.cumsum(is_read)] & ~is_read
        return found

    @cached_property
    def spans(self) -> NDArray[np.intp]:
        """Returns the number of rows that each output's readings cover, with their short gaps."""
        return np.asarray(len(self.y) - np.count_nonzero(self.in_long_gap, axis=0))

    def mean_inputs(self, wanted: NDArray[np.bool_] | slice = slice(None)) -> Array:
        """Returns the mean over each step of the `wanted` ones among the inputs and the signal
        1."""
        means = self.u[:, : self.m + 1]
        if len(self.ramps):
            means = means.copy()
            means[:, self.ramps] += self.u[:, self.m + 1 :] / 2
        return means[:, wanted]

    @cached_property
    def is_whole(self) -> NDArray[np.bool_]:
        """Says for each row whether all outputs are read."""
        return np.asarray(~np.isnan(self.y).any(axis=1))

    def rises(self, values: Array) -> Array:
        """Returns each row less the one before it, and zero for an experiment's first."""
        found = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=found[1:])
        found[self.bounds[:-1]] = 0
        return found

    def mixed(self, mixing: Array | None) -> "Rows":
        """Returns these rows with mixtures of the outputs, which a row with any gap lacks."""
        return self if mixing is None else replace(self, y=self.y @ mixing)

    def without(self, spikes: Readings) -> "Rows":
        """Returns these rows with some readings missing."""
        return replace(self, y=spikes.removed_from(self.y)) if spikes.size else self


def _means(values: Array) -> Array:
    """Returns the mean of each column, without its gaps."""
    means = values.mean(axis=0)
    return np.asarray(means if np.isfinite(means).all() else np.nanmean(values, axis=0))


def common_grid(records: list[Record]) -> tuple[float, list[NDArray[np.intp]]]:
    """Returns the step of one grid for all records, and the place of each of their rows on it."""
    dt = _common_step(records)
    return dt, [_places(run, dt) for run in records]


def _common_step(records: list[Record]) -> float:
    """Returns the step of the finest grid that any record has."""

    def step(run: Record) -> float:
        if clock_of(run).uniform:
            return run.dt
        steps = np.diff(run.t)
        counts = np.rint(steps / clock.smallest_step(steps, 1.0))
        return float(steps.sum() / max(counts.sum(), 1))

    steps = np.array([step(run) for run in records if len(run) > 1] or [1.0])
    return float(np.median(steps[steps < (1 + clock.JITTER) * steps.min()]))


def _places(run: Record, dt: float) -> NDArray[np.intp]:
    """Returns the place of each row on the grid, or refuses rows that are not on it."""
    is_uniform = clock_of(run).uniform
    steps = (np.full(len(run) - 1, run.dt) if is_uniform else np.diff(run.t)) / dt
    counts = np.rint(steps)
    slack = 1e-3 * counts if is_uniform else clock.JITTER  # a uniform step's error adds up
    is_off = (counts < 1) | ~(np.abs(steps - counts) <= slack)
    if is_off.any() or counts.sum() > MAX_SPARSITY * len(run):
        raise DataError(
            f"a graph needs its rows on one grid, where some may be missing, but there are steps "
            f"of both {dt:.6g} and {steps[np.argmax(is_off * counts.max() + counts)] * dt:.6g}. "
            "Resample to one step"
        )
    return np.append(0, np.cumsum(counts)).astype(np.intp)


def _acting(run: Record, places: NDArray[np.intp], ramps: NDArray[np.intp]) -> tuple[Array, Array]:
    """Returns the inputs at the beginning of each step of the grid, and the rise of the `ramps`
    over it."""
    grid, holds = np.arange(places[-1] + 2), np.array(run.hold, str)
    latest = np.searchsorted(places, grid[:-1], "right") - 1
    u, rises = np.asarray(run.u[latest], float), np.zeros((len(latest), len(ramps)))
    is_backward = holds == "backward"
    u[:, is_backward] = run.u[:, is_backward][np.minimum(latest + 1, len(run) - 1)]
    for k, c in enumerate(ramps):
        if holds[c] == "linear":
            line = np.interp(grid, places, run.u[:, c])
            u[:, c], rises[:, k] = line[:-1], np.diff(line)
    return u, rises
