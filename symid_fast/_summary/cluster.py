"""Records backed by Dask: measured where their chunks live, and merged in a tree."""

from functools import reduce

import dask
import dask.array as da
import numpy as np

from .._base.checks import Array
from .._data.record import Record
from .gauge import Gauge
from .piece import Piece, join

FAN_IN = 8


def measure_in_place(rows: Record, gauge: Gauge, next_time: float | None) -> Piece:
    """Only pieces, whose size does not depend on their rows, travel between workers."""
    arrays = (rows._u, rows._y, rows._clock.times)
    lazy = next(array for array in arrays if isinstance(array, da.Array))
    sizes = tuple(size for size in lazy.chunks[0] if size)
    firsts = np.cumsum([0, *sizes[:-1]])
    blocks = [
        [None] * len(sizes)
        if a is None
        else da.asarray(a).rechunk((sizes, -1)[: a.ndim]).to_delayed().ravel()
        for a in arrays
    ]
    following = [next_time] * len(sizes)
    if rows._clock.times is not None and len(sizes) > 1:
        following[:-1] = rows._clock.times[firsts[1:]].compute().tolist()
    template = rows._with(u=np.empty(0), y=np.empty(0), clock=rows._clock.with_times(None))
    shared = dask.delayed(_Shared(template, gauge))
    tree = [dask.delayed(_measure)(shared, *each) for each in zip(*blocks, following, strict=True)]
    while len(tree) > 1:
        tree = [dask.delayed(_join_all)(*tree[k : k + FAN_IN]) for k in range(0, len(tree), FAN_IN)]
    return tree[0].compute()


class _Shared:
    """Opaque to Dask, which would otherwise take a dataclass apart in search of collections."""

    def __init__(self, template: Record, gauge: Gauge) -> None:
        self.template, self.gauge = template, gauge


def _measure(
    shared: _Shared, u: Array, y: Array, t: Array | None, next_time: float | None
) -> Piece:
    template, gauge = shared.template, shared.gauge
    rows = template._with(u=u, y=y, clock=template._clock.with_times(t))._loaded()
    rows._check_values(", in one of its chunks,")
    return _join_all(*(gauge.piece(rows, *span, next_time) for span in gauge.spans(len(rows))))


def _join_all(*pieces: Piece) -> Piece:
    return reduce(join, pieces)
