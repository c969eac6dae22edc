"""How the rows of one experiment are cut into blocks and measured."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._base.checks import Array
from .._data import clock
from .._data.record import Record
from .lattice import Nodes
from .piece import Piece, measure


@dataclass(frozen=True)
class Gauge:
    """All that a worker needs to measure rows of one experiment."""

    nodes: Nodes
    shift: Array  # near the data, so that a large constant costs no digits
    dt: float
    steady: bool  # jitter about dt counts as dt

    def spans(self, rows: int) -> list[tuple[int, int]]:
        """Blocks that depend on the rows alone, so that the thread count cannot change a result."""
        size = 1024 * (2048 // len(self.shift) if self.steady else 16)
        return list(pairwise([*range(0, rows, size), rows]))

    def piece(self, rows: Record, first: int, last: int, next_time: float | None) -> Piece:
        """Rows first..last - 1. `next_time` follows the very last row, if it is known."""
        block = rows._rows(first, last)
        t = block._clock.times
        if t is None:
            return measure(block, self.dt, self.nodes, self.shift)
        if last < len(rows):
            next_time = rows.t[last]
        steps = np.diff(t, append=t[-1] + self.dt if next_time is None else next_time)
        if self.steady and clock.is_steady(steps, self.dt):
            return measure(block, self.dt, self.nodes, self.shift)
        is_even = np.ptp(steps) <= 4 * np.spacing(np.abs(t[[0, -1]]).max())
        return measure(block, float(steps.mean()) if is_even else steps, self.nodes, self.shift)
