"""The Gram matrices of a summary, by experiment and output. See csrc/summary/gram.hpp."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.native import core
from .._summary.lattice import Nodes
from .._summary.piece import Piece


class Part(NamedTuple):
    """The Gram matrix of those rows of one experiment on which a set of outputs was measured."""

    gram: Array
    experiment: int
    outputs: Array  # 1 for each output that these rows count for

    @property
    def constant(self) -> int:
        """Returns the index of the constant feature in the Gram matrix."""
        return len(self.gram) - len(self.outputs) - 1

    def normalised(self, move: Array, scale: Array) -> "Part":
        """Returns the Gram matrix for the channels ([u, y] + move) · scale."""
        gram = core.normalised_gram(self.gram, len(move) - len(self.outputs), move, scale)
        return Part(gram.T, self.experiment, self.outputs)  # the same matrix, in C's order


def split(pieces: list[Piece], nodes: Nodes, p: int) -> Iterator[Part]:
    """Yields a Gram matrix for each experiment and each set of its p outputs that miss the same
    rows. There is one of the `pieces` for each experiment."""
    for k, piece in enumerate(each.on(nodes) for each in pieces):
        gram, complete = piece.gram(), np.ones(p)
        complete[list(piece.holes)] = 0
        if complete.any():
            yield Part(gram, k, complete)
        for holes in {id(each): each for each in piece.holes.values()}.values():
            outputs = np.array([piece.holes.get(o) is holes for o in range(p)], float)
            yield Part(gram - holes, k, outputs)
