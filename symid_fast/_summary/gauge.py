"""How the rows of one experiment are cut into blocks and measured."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._base.checks import Array
from .._data import clock, spikes
from .._data.knots import Knots
from .._data.record import Record, clock_of, in_memory, rows_of, timing_of
from .._data.timing import Sampled, Traced
from .lattice import Nodes, thinned
from .piece import Piece, measure, measure_on_grid

GRID = 1e-8  # of the step: times that are this close to a grid lie on it
FILLED = 1.5  # rows of a grid for each that was logged, up to which the uniform pass is cheaper


@dataclass(frozen=True)
class Gauge:
    """Holds all that a worker needs to measure rows of one experiment."""

    nodes: Nodes
    shift: Array  # near the data, so that a large constant costs no digits
    dt: float
    steady: bool  # jitter about dt counts as dt
    alarm: Array | None = None  # by output, the jump from which spikes are looked for
    screens: bool = False  # whether those are left out, or only noted
    is_whole: bool = True  # the bank is to hold every rate
    knots: Knots | None = None  # of tables

    def spans(self, first: int, last: int) -> list[tuple[int, int]]:
        """Splits rows first..last - 1 into blocks that depend on the rows alone, so that the thread
        count cannot change a result."""
        size = 1024 * (2048 // len(self.shift))
        if not self.steady:  # such rows are dear, so even a few are shared out
            size = 16384 * min(1 + (last - first) // (4 * 16384), 4)
        if self.knots:  # see `_with_tables`
            size = 4096 * min(1 + (last - first) // (16 * 4096), 8)
        return list(pairwise([*range(first, last, size), last]))

    def piece(self, rows: Record, first: int, last: int) -> Piece:
        """Returns the sums over rows first..last - 1. The others are their context."""
        begin = first - rows_before(rows, first)
        block = in_memory(rows_of(rows, begin, min(last + spikes.LONGEST, len(rows))))
        first, last = first - begin, last - begin
        inputs, y = self._inputs(block, first, last), block.y[first:last]
        piece, differences = self.measured(inputs, y)
        if self.alarm is not None and (
            last - first <= spikes.SAMPLE or np.any(~(differences <= self.alarm))
        ):
            acting = self._inputs(block, 0, len(block)).u
            found = spikes.in_readings(acting, block.y, self.alarm).within(first, last)
            if found.size and self.screens:
                piece = self.measured(inputs, y := found.removed_from(y))[0]
            piece = replace(piece, spikes=found)
        return self._with_tables(piece, block, first, y) if self.knots else piece

    def _with_tables(self, piece: Piece, block: Record, first: int, y: Array) -> Piece:
        """Adds to a piece the sums that tables need. An operating point that moves slowly leaves
        most hat functions at zero within a block. Those stay out of the pass."""
        assert self.knots
        last, s = first + len(y), block.u[:, self.knots.column]
        near, inputs, outputs = self.knots.around(s.min(), s.max(), block.u.shape[1])
        rows, p = near.expanded(block), y.shape[1]
        rows.y[first:last, -p:] = y
        shift = np.pad(self.shift[-p:], (rows.u.shape[1] + len(near.fine), 0))
        gauge = replace(self, nodes=thinned(self.nodes), shift=shift)
        found = gauge.measured(self._inputs(rows, first, last), rows.y[first:last])[0]
        span = float(s[first:last].min()), float(s[first:last].max())
        return replace(
            piece, expanded=found.widened(inputs, np.append(outputs, [True] * p)), span=span
        )

    def measured(self, inputs: Sampled | Traced, y: Array) -> tuple[Piece, Array]:
        if isinstance(inputs, Traced) and inputs.course.ends is None:
            steps = inputs.row_steps
            counts, slack = np.rint(steps / self.dt), GRID * self.dt
            is_on_grid = counts.min() > 0 and np.abs(steps - counts * self.dt).max() <= slack
            if is_on_grid and counts.sum() <= FILLED * len(counts):
                return measure_on_grid(
                    inputs.u, y, counts.astype(int), self.dt, self.nodes, self.shift, self.is_whole
                )
        return measure(inputs, y, self.nodes, self.shift, self.is_whole)

    def _inputs(self, block: Record, first: int, last: int) -> Sampled | Traced:
        timing, t = timing_of(block), clock_of(block).times
        if t is None:
            return timing.on_grid(block.u, self.dt, first, last)
        t = np.append(t, t[-1] + self.dt) if last == len(t) else t
        steps = np.diff(t[0 if timing.delays else first : last + 1])
        if self.steady and clock.is_steady(steps, self.dt):
            return timing.on_grid(block.u, self.dt, first, last)
        if steps.all() and np.ptp(steps) <= 4 * np.spacing(np.abs(t[[0, last]]).max()):
            return timing.on_grid(block.u, float(steps.mean()), first, last)
        return timing.at_times(block.u, t, first, last)


def rows_before(rows: Record, row: int) -> int:
    """Returns how many of the earlier rows are the context of `row`, for its delays and to judge
    spikes."""
    reach, times = timing_of(rows).reach, clock_of(rows).times
    count = 0
    if reach and times is None:
        count = math.ceil(reach / rows.dt)
    elif reach:  # with room for jitter, which counts as none
        times = np.asarray(times)
        count = row - int(np.searchsorted(times, times[row] - (1 + 2 * clock.JITTER) * reach))
    return min(count + 2 * spikes.LONGEST, row)
