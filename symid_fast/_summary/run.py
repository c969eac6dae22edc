"""The pass over one experiment: cut into blocks, measured on threads, joined in order."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.progress import Callback, Progress
from .._data.record import Record
from .gauge import Gauge
from .lattice import Nodes
from .piece import NOTHING, Piece, join

HEAD = 1 << 14  # rows kept as they are, to study the residuals on


@dataclass(frozen=True)
class Run:
    """The sums over an experiment, and its first rows."""

    head: Record
    gauge: Gauge
    whole: Piece
    stretch: float = 1.0  # the true mean step over the one that the gauge assumed

    @classmethod
    def starting(cls, record: Record, nodes: Nodes) -> "Run":
        """Ready for the rows of `record`, none of which it holds yet."""
        head = record._rows(0, min(HEAD, len(record)))._loaded(copy=True)
        shift = np.r_[_typical(head.u), _typical(head.y)]
        gauge = Gauge(nodes, shift, record.dt, record._clock.uniform)
        return cls(head, gauge, NOTHING)

    def extended(
        self, rows: Record, next_time: float | None, threads: int, report: Callback
    ) -> "Run":
        if rows._lazy:
            from .cluster import measure_in_place

            pieces = iter([measure_in_place(rows, self.gauge, next_time)])
        else:
            spans = self.gauge.spans(len(rows))
            pieces = _in_order(
                lambda span: self.gauge.piece(rows, *span, next_time), spans, threads
            )
        whole = self.whole
        for piece in pieces:
            whole = join(whole, piece)
            report(Progress("rows", whole.rows, None))
        steady = self.gauge.steady and whole.step == self.gauge.dt
        return replace(self, whole=whole, gauge=replace(self.gauge, steady=steady))


def _typical(values: Array) -> Array:
    """A middling value of each channel, which it takes exactly if it is constant."""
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
