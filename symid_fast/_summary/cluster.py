"""Records backed by Dask: measured where their chunks live, and merged in a tree."""

from functools import reduce
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.checks import Array
from .._data import spikes
from .._data.record import Record, check_values, clock_of, in_memory, timing_of, with_parts
from .gauge import Gauge, rows_before
from .piece import Piece, join

FAN_IN = 8


def measure_in_place(rows: Record, wanted: list[int], gauge: Gauge) -> tuple[Piece, ...]:
    """Sums the rows between each two `wanted` edges into a piece, on the workers that hold them.
    Only pieces, whose size does not depend on their rows, and the few rows of context between two
    chunks travel between workers."""
    arrays = (rows.u, rows.y, clock_of(rows).times)
    lazy = next(array for array in arrays if isinstance(array, da.Array))
    inner = (row for row in np.cumsum(lazy.chunks[0]).tolist() if wanted[0] < row < wanted[-1])
    edges = sorted({*wanted, *inner})
    if (
        timing_of(rows).delays and clock_of(rows).times is not None
    ):  # the times say how far they reach
        rows = with_parts(rows, clock=clock_of(rows).with_times(np.asarray(clock_of(rows).times)))
    reaches = [
        (begin - rows_before(rows, begin), min(end + spikes.LONGEST, len(rows)))
        for begin, end in pairwise(edges)
    ]
    cuts = sorted({0, len(rows), *edges, *(row for reach in reaches for row in reach)})
    sizes, place = tuple(np.diff(cuts).tolist()), {row: k for k, row in enumerate(cuts)}
    blocks = [
        None
        if a is None
        else da.asarray(a).rechunk((sizes, -1)[: a.ndim]).to_delayed(optimize_graph=False).ravel()
        for a in arrays
    ]
    template = with_parts(rows, u=np.empty(0), y=np.empty(0), clock=clock_of(rows).with_times(None))
    shared, leaves = dask.delayed(_Shared(template, gauge)), []
    for (begin, end), (low, high) in zip(pairwise(edges), reaches, strict=True):
        own = [[] if each is None else list(each[place[low] : place[high]]) for each in blocks]
        leaves.append(dask.delayed(_measure)(shared, *own, begin - low, end - low))
    ends = pairwise(map(edges.index, wanted))
    return tuple(dask.compute(*(_tree(leaves[first:last]) for first, last in ends)))


def _tree(pieces: list[Any]) -> Any:
    """Returns the delayed join of consecutive delayed pieces."""
    while len(pieces) > 1:
        groups = (pieces[k : k + FAN_IN] for k in range(0, len(pieces), FAN_IN))
        pieces = [dask.delayed(_join_all)(*group) for group in groups]
    return pieces[0]


class _Shared:
    """A wrapper that is opaque to Dask, which would otherwise take a dataclass apart in search of
    collections."""

    def __init__(self, template: Record, gauge: Gauge) -> None:
        self.template, self.gauge = template, gauge


def _measure(
    shared: _Shared, u: list[Array], y: list[Array], t: list[Array], first: int, last: int
) -> Piece:
    template, gauge = shared.template, shared.gauge
    clock = clock_of(template).with_times(np.concatenate(t) if t else None)
    rows = in_memory(with_parts(template, u=np.concatenate(u), y=np.concatenate(y), clock=clock))
    check_values(rows, ", in one of its chunks,")
    return _join_all(*(gauge.piece(rows, *span) for span in gauge.spans(first, last)))


def _join_all(*pieces: Piece) -> Piece:
    return reduce(join, pieces)
