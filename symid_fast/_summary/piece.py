"""The sums over a stretch of rows, and the rule that joins two stretches.

The features of a row (see csrc/summary/gram.hpp) are each input through each filter, then the
filters' free responses, then z = [u, 1, y]. A piece runs its filters from rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.native import Signal, core
from .._data.record import Record
from . import lattice
from .lattice import Nodes


@dataclass(frozen=True)
class Piece:
    rows: int
    duration: float  # up to the row after the last
    smallest_step: float
    nodes: Nodes
    step: float | None  # of uniform rows, which need only the sums against z
    sums: Array  # features by z if there is a `step`, else features by features
    end: Array  # inputs + 1 by nodes: the filters and the free responses after the last row
    holes: dict[int, Array]  # by output: the Gram matrix of the rows that lack it

    def gram(self) -> Array:
        if self.step is None:
            return self.sums
        return core.complete_gram(lattice.rates(self.nodes) * self.step, self.sums, self.end)

    def on(self, nodes: Nodes) -> "Piece":
        """With fewer nodes, or with more above the top one, which they repeat."""
        if len(nodes) == len(self.nodes) and np.array_equal(nodes, self.nodes):
            return self
        kept = np.minimum(np.searchsorted(self.nodes, nodes), len(self.nodes) - 1)
        filters = len(self.nodes) * np.arange(len(self.end))[:, None] + kept
        rows = np.r_[filters.ravel(), self.end.size : len(self.sums)]
        both = np.ix_(rows, rows)
        return replace(
            self,
            nodes=nodes,
            sums=self.sums[both if self.step is None else rows],
            end=self.end[:, kept],
            holes={output: gram[both] for output, gram in self.holes.items()},
        )


NOTHING = Piece(0, 0.0, np.inf, np.empty(0, np.int64), None, np.empty(0), np.empty(0), {})


def measure(block: Record, steps: Array | float, nodes: Nodes, shift: Array) -> Piece:
    """One pass over `block`, less `shift`. `steps` lead from each row to the next."""
    block = block._loaded()
    m = block.u.shape[1]
    u, y = Signal.of(block.u, shift[:m]), Signal.of(block.y, shift[m:])
    step = None if isinstance(steps, np.ndarray) else steps
    smallest = step or float(np.min(steps))
    if lattice.top(smallest) > nodes[-1]:
        nodes = np.r_[nodes, nodes[-1] + 1 : lattice.top(smallest) + 1]
    rates, steps = lattice.rates(nodes), np.broadcast_to(steps, len(block))
    if step is None:
        sums, end, complete = core.accumulate_gram(rates, u, y, steps, None)
    else:
        sums, end, complete = core.uniform_moments(rates * step, u, y)
    holes: dict[int, Array] = {}
    if not complete:
        by_pattern: dict[bytes, Array] = {}
        for output, missing in enumerate(np.isnan(block.y).T):
            if missing.any():
                if (pattern := missing.tobytes()) not in by_pattern:
                    by_pattern[pattern] = core.accumulate_gram(rates, u, y, steps, output)[0]
                holes[output] = by_pattern[pattern]
    duration = step * len(block) if step else float(steps.sum())
    return Piece(len(block), duration, smallest, nodes, step, sums, end, holes)


def join(first: Piece, second: Piece) -> Piece:
    """`second` inherits the state that `first` leaves: x = x₂ + x₁ f₂ and f = f₁ f₂."""
    if not first.rows:
        return second
    nodes = max(first.nodes, second.nodes, key=len)
    first, second = first.on(nodes), second.on(nodes)
    incoming = first.end

    def continued(sums: Array) -> Array:
        result = np.array(sums, order="C")
        filters = result[: incoming.size].reshape(*incoming.shape, -1)
        filters[:-1] += incoming[:-1, :, None] * filters[-1]
        filters[-1] *= incoming[-1, :, None]
        return result

    step = first.step if first.step == second.step else None
    if step is None:
        sums = first.gram() + continued(continued(second.gram()).T)
    else:
        sums = first.sums + continued(second.sums)
    holes = dict(first.holes)
    for output, gram in second.holes.items():
        holes[output] = holes.get(output, 0) + continued(continued(gram).T)
    end = continued(second.end.reshape(-1, 1)).reshape(incoming.shape)
    rows, duration = first.rows + second.rows, first.duration + second.duration
    smallest = min(first.smallest_step, second.smallest_step)
    return Piece(rows, duration, smallest, nodes, step, sums, end, holes)
