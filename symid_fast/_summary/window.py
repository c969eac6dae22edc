"""The last stretch of a stream, which forgets what is older.

The latest rows are kept as they are, so that residuals are studied on those. Older ones are summed
in blocks on a fixed grid of times, and a block goes once its beginning has left the window.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np

from .._base.checks import Array
from .._base.progress import silent
from .._data import chunks
from .._data.knots import Knots
from .._data.record import (
    Record,
    concatenated,
    in_memory,
    provenance_of,
    rows_of,
    timing_of,
    with_parts,
)
from . import lattice, stretches
from .gauge import Gauge, rows_before
from .piece import NOTHING, Piece, join
from .run import FIRST_ROWS, Run

BLOCKS = 32  # in a window
HEAD = 256  # rows that a block keeps, since an experiment needs some first rows
LOADED = 1 << 18  # rows of a long chunk that are in memory at once


@dataclass(frozen=True)
class Block:
    """The sums over the rows of one experiment in one cell of the grid."""

    first_rows: Record
    piece: Piece
    cell: int
    is_first: bool  # of its experiment
    last_time: float


@dataclass(frozen=True)
class Window:
    """Holds the rows of the last `span` of time, the older of them as sums."""

    span: float
    first_time: float  # of the stream, where the grid begins
    pending: Record  # the latest rows, on the stream's time axis
    knots: Knots | None
    context: int = 0  # of those, the first are summed or forgotten already
    blocks: tuple[Block, ...] = ()
    gauge: Gauge | None = None  # of those

    @classmethod
    def opened(cls, chunk: Record, span: float, knots: Knots | None, threads: int) -> "Window":
        """Returns the window on a first chunk."""
        first = in_memory(rows_of(chunk, 0, 1), copy=True)
        window = cls(span, float(first.t[0]), first, knots)
        return window.pushed(rows_of(chunk, 1, len(chunk)), False, threads)

    @property
    def rows(self) -> int:
        """Returns the number of rows in the window."""
        return len(self.pending) - self.context + sum(x.piece.rows for x in self.blocks)

    def pushed(self, chunk: Record, is_new: bool, threads: int) -> "Window":
        """Returns the window after the rows of one experiment, which may be a new one."""
        window, chunk = self, chunks.following(self.pending, chunk) if len(chunk) else chunk
        for first in range(0, len(chunk), LOADED):
            part = in_memory(rows_of(chunk, first, min(first + LOADED, len(chunk))))
            window = replace(
                window, pending=chunks.joined([window.pending, part], [False, is_new and not first])
            )
            window = window._forgetting()
            if len(window.pending) - window.context > 2 * FIRST_ROWS:
                window = window._folded(threads)
        return window

    def _cells(self, times: Array) -> Array:
        """Returns the cell of the grid in which each time lies."""
        return np.floor((times - self.first_time) * (BLOCKS / self.span) + 1e-9)

    def _forgetting(self) -> "Window":
        """Returns the window without what has left it: by rows, or by whole cells where it is too
        long to keep them all."""
        t, dt = self.pending.t, self.pending.dt
        since = t[-1] + min(dt, self.span) / 2 - self.span
        oldest = self._cells(since) + 1
        if self.span > FIRST_ROWS * dt:
            first = int(self._cells(t).searchsorted(oldest))
        else:
            first = int(t.searchsorted(since))
        kept = replace(self, blocks=tuple(x for x in self.blocks if x.cell >= oldest))
        return kept._from(first) if first > self.context else kept

    def _from(self, first: int) -> "Window":
        """Returns the window whose own rows begin at this one. What the inputs were before the
        stream no longer matters."""
        context = rows_before(self.pending, first)
        rows = rows_of(self.pending, first - context, len(self.pending))
        timing = timing_of(rows) if context == first else replace(timing_of(rows), before=None)
        return replace(
            self, pending=in_memory(with_parts(rows, timing=timing), copy=True), context=context
        )

    def _experiments(self, last: int) -> Iterator[tuple[Record, int, int, bool]]:
        """Yields each experiment that has own rows before the `last`: all its rows, the range of
        those, and whether it begins with them."""
        edges = 0, *provenance_of(self.pending).breaks, len(self.pending)
        for begin, end in pairwise(edges):
            first, stop = max(begin, self.context), min(end, last)
            if first < stop:
                yield rows_of(self.pending, begin, end), first - begin, stop - begin, first == begin

    def _nodes(self) -> lattice.Nodes:
        """Returns the filters that serve for any duration up to the window's."""
        nodes = lattice.open_ended(self.pending.dt)
        return nodes[nodes >= lattice.for_duration(2 * self.span, self.pending.dt)[0]]

    def _folded(self, threads: int) -> "Window":
        """Returns the window with all but its latest rows summed into blocks."""
        if (last := len(self.pending) - FIRST_ROWS) <= self.context:
            return self
        gauge = self.gauge or Run.starting(self.pending, self._nodes(), "note", self.knots).gauge
        blocks = list(self.blocks)
        for rows, first, stop, is_first in self._experiments(last):
            t = rows.t
            cells = self._cells(t[first:stop])
            for low, high in pairwise([first, *first + 1 + np.flatnonzero(np.diff(cells)), stop]):
                head = in_memory(rows_of(rows, low, min(low + HEAD, high)), copy=True)
                piece = Run(head, gauge, NOTHING).extended(rows, low, high, threads, silent).whole
                about = int(cells[low - first]), is_first and low == first, float(t[high - 1])
                _add(blocks, Block(head, piece, *about))
        return replace(self._from(last), blocks=tuple(blocks), gauge=gauge)

    def runs(self) -> list[Run]:
        """Returns the experiments in the window. The latest rows count as one of their own."""
        window, groups = self._folded(1), list[list[Block]]()
        for block in window.blocks:
            groups += [[]] * (block.is_first or not groups)
            groups[-1] = [*groups[-1], block]
        return [*map(window._of_blocks, groups), *window._of_rows()]

    def _of_blocks(self, blocks: list[Block]) -> Run:
        """Returns the run that consecutive blocks make."""
        assert self.gauge
        head, pieces = blocks[0].first_rows, [block.piece for block in blocks]
        whole, stretch = reduce(join, pieces), 1.0
        is_steady = self.gauge.steady and (whole.step or whole.pace) == self.gauge.dt
        if is_steady and whole.rows > 1:
            stretch = (blocks[-1].last_time - head.t[0]) / (whole.rows - 1) / self.gauge.dt
        gauge = replace(self.gauge, steady=is_steady)
        return Run(
            head, gauge, whole, stretch, reduce(stretches.extended, pieces, tuple[Piece, ...]())
        )

    def _of_rows(self) -> Iterator[Run]:
        """Yields the run of each experiment among the latest rows."""
        for rows, first, stop, _ in self._experiments(len(self.pending)):
            own = rows_of(rows, first, stop)
            if first:
                own = with_parts(own, timing=replace(timing_of(own), before=None))
            run = Run.starting(own, self._nodes(), "note", self.knots)
            yield run.extended(rows, first, stop, 1, silent)


def _add(blocks: list[Block], block: Block) -> None:
    """Appends a block, or joins it to the last if they share their cell and their experiment."""
    if block.is_first or not blocks or blocks[-1].cell != block.cell:
        blocks.append(block)
        return
    last = blocks[-1]
    head = (
        concatenated(last.first_rows, block.first_rows)
        if len(last.first_rows) < HEAD
        else last.first_rows
    )
    head, piece = rows_of(head, 0, min(HEAD, len(head))), join(last.piece, block.piece)
    blocks[-1] = replace(last, first_rows=head, piece=piece, last_time=block.last_time)
