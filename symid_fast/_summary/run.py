"""The pass over one experiment: cut into blocks, measured on threads, joined in order."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from .._base.checks import Array
from .._base.progress import Callback, Progress
from .._base.storable import renamed
from .._data import spikes
from .._data.knots import Knots
from .._data.record import Record, clock_of, in_memory, is_lazy, rows_of, with_parts
from . import stretches
from .gauge import Gauge
from .lattice import Nodes
from .piece import NOTHING, Piece, join

FIRST_ROWS = 1 << 14  # rows kept as they are, to study the residuals on
Screening = Literal["note", "remove"] | None  # what a pass does about spikes


@dataclass(frozen=True)
class Run:
    """The sums over an experiment, and its first rows."""

    first_rows: Record
    gauge: Gauge
    whole: Piece
    stretch: float = 1.0  # the true mean step over the one that the gauge assumed
    stretches: tuple[Piece, ...] | None = None  # see stretches.py, if they are kept

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(renamed(state))  # release 0.1 pickled this class itself

    @classmethod
    def starting(
        cls, record: Record, nodes: Nodes, screening: Screening = None, knots: Knots | None = None
    ) -> "Run":
        """Returns a run that is ready for the rows of `record`, none of which it holds yet."""
        excerpt = in_memory(first_rows_of(record, FIRST_ROWS), copy=True)
        shift = np.concatenate([_typical(excerpt.u), _typical(excerpt.y)])
        alarm = 2 * spikes.largest_differences(excerpt.u, excerpt.y) if screening else None
        gauge = Gauge(
            nodes,
            shift,
            record.dt,
            clock_of(record).uniform,
            alarm,
            screening == "remove",
            knots=knots,
        )
        return cls(excerpt, gauge, NOTHING, stretches=())

    def extended(
        self, rows: Record, first: int, last: int, threads: int, report: Callback
    ) -> "Run":
        """Returns the run extended by rows first..last - 1. The others are their context."""
        whole, excerpt, kept = self.whole, self.first_rows, self.stretches
        edges = [first, last] if kept is None else stretches.edges(whole.rows, first, last)
        if is_lazy(rows):
            from .cluster import measure_in_place

            pieces = iter(measure_in_place(rows, edges, self.gauge))
        else:
            spans = [span for ends in pairwise(edges) for span in self.gauge.spans(*ends)]
            pieces = _in_order(lambda span: self.gauge.piece(rows, *span), spans, threads)
        for piece in pieces:
            whole = join(whole, piece)
            kept = None if kept is None else stretches.extended(kept, piece)
            report(Progress("rows", whole.rows, None))
        if self.gauge.screens and (found := whole.spikes.within(0, len(excerpt))).size:
            excerpt = with_parts(excerpt, y=found.removed_from(excerpt.y))
        steady = self.gauge.steady and (whole.step or whole.pace) == self.gauge.dt
        gauge = replace(self.gauge, steady=steady)
        return replace(self, first_rows=excerpt, whole=whole, gauge=gauge, stretches=kept)


def first_rows_of(record: Record, rows: int) -> Record:
    """Returns the first `rows` rows. An output that has no reading in their first half counts them
    from its first one."""
    lead = 0
    for reach in (rows // 2, 16 * FIRST_ROWS) if len(record) > rows else ():
        is_read = ~np.isnan(np.asarray(record.y[: max(reach, 1)], float))
        if is_read[0].all() or (reach < rows and is_read.any(axis=0).all()):
            break
        lead = int(is_read.argmax(axis=0).max())
    return rows_of(record, 0, min(lead + rows, len(record)))


def _typical(values: Array) -> Array:
    """Returns a middling value of each channel, which it takes exactly if it is constant."""
    some = np.sort(values[:: 1 + len(values) // 64], axis=0)  # NaN sorts last
    middles = some[(some == some).sum(axis=0) // 2, np.arange(some.shape[1])]
    if np.isnan(middles).any():  # a sparse channel
        middles = np.nan_to_num(np.where(np.isnan(middles), np.fmax.reduce(values), middles))
    return middles


def _in_order(
    work: Callable[[tuple[int, int]], Piece], spans: list[tuple[int, int]], threads: int
) -> Iterator[Piece]:
    if threads == 1 or len(spans) == 1:
        yield from map(work, spans)
        return
    with ThreadPoolExecutor(threads) as pool:
        window = 16 * threads  # bounds the pieces that wait to be joined
        for first in range(0, len(spans), window):
            yield from pool.map(work, spans[first : first + window])


def leading(records: list[Record]) -> list[Record]:
    """Returns the first rows of the first records, which a stored result keeps."""
    excerpts, rows = [], 0
    for record in records:
        if rows < FIRST_ROWS:
            excerpts.append(first_rows_of(record, FIRST_ROWS))
            rows += len(record)
    return excerpts
