"""The sums over a few dozen stretches of an experiment, kept apart to show whether it changed.

Stretches begin at multiples of a power of two, which doubles as the experiment grows. So their
number is bounded, and they do not depend on how the rows arrived.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import accumulate, groupby

import numpy as np

from .._data.spikes import NONE
from .lattice import for_duration
from .piece import Piece, continued, in_full, join

FEWEST = 16  # stretches of a long experiment, which has under twice as many
ACCURACY = 5e-4  # to which they hold any model
SHORTEST = 1024  # rows of a stretch


def _size(rows: int) -> int:
    """Returns the rows in each stretch of an experiment that has so many."""
    return 1 << (max(rows // FEWEST, SHORTEST).bit_length() - 1)


def edges(done: int, first: int, last: int) -> list[int]:
    """Returns the rows at which to cut first..last - 1, with both ends, so that no part crosses
    into another stretch. The experiment has `done` rows before them."""
    size = _size(done + last - first)
    return [first, *range(first + size - done % size, last, size), last]


def extended(stretches: tuple[Piece, ...], piece: Piece) -> tuple[Piece, ...]:
    """Returns the stretches with the next piece, joined where they now share one."""
    both = [*stretches, _lean(piece)]
    *firsts, rows = accumulate((each.rows for each in both), initial=0)
    size = _size(rows)
    groups = groupby(zip(firsts, both, strict=True), key=lambda pair: pair[0] // size)
    return tuple(reduce(join, (each for _, each in group)) for _, group in groups)


def from_the_start(stretches: tuple[Piece, ...]) -> Iterator[Piece]:
    """Yields each stretch in full, with filters that have run since row 0. All are on the nodes
    that the whole experiment needs."""
    nodes, earlier = max((piece.nodes for piece in stretches), key=len), None
    duration, step = sum(x.duration for x in stretches), min(x.smallest_step for x in stretches)
    nodes = np.unique(nodes.take(nodes.searchsorted(for_duration(duration, step)), mode="clip"))
    for piece in (in_full(each.on(nodes)) for each in stretches):
        yield (earlier := continued(piece, earlier.end) if earlier else piece)


def _lean(piece: Piece) -> Piece:
    """Returns a piece without its tables and spikes, and without every other node where they are
    dense. It then has a quarter of the size, at some cost in `ACCURACY`."""
    nodes = piece.nodes
    is_between = np.pad(nodes[2:] - nodes[:-2] == 2, 1)[: len(nodes)] & (nodes % 2 == 1)
    return replace(piece, spikes=NONE, expanded=None).on(nodes[~is_between])
