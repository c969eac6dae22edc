"""Slow signals whose products with the residuals of all rows a summary holds.

They are the constant, and the free responses and the filtered inputs at some slow rates. Made
orthonormal from the slowest on, each is mostly as slow as its own rate. See inference/drift.py.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._summary.piece import Flags
from ..._summary.run import HEAD
from .. import policy
from ..compressed import Compressed
from ..inference.drift import Band, is_beyond_chance
from ..modes import Modes, Structure

SPACING = 0.7  # of the log rates
RESOLVED = 1e-9  # of its terms' energy: a combination with less is lost in the summary's rounding


class SlowSignals(NamedTuple):
    """On the rows of one `Part`. The arrays begin with an axis of signals."""

    experiment: int
    outputs: list[int]
    frequencies: Array
    gram: Array
    filters: Array  # products with those of a model's derivatives: inputs + 1 by their modes
    statics: Array  # products with [u, 1, y]
    is_absorbed: Flags  # of the constant, and then of each mode's free response

    @classmethod
    def of(cls, data: Compressed, structure: Structure, modes: Modes) -> list["SlowSignals"]:
        """For each experiment that is longer than the sample. They reach up to the last of the
        sample's own slow cosines."""
        are_long = [run.whole.rows > HEAD for run in data.runs]
        if not (any(are_long) and data.has_all_rates):
            return []
        fastest = math.log(policy.SLOW_COSINES / (HEAD * data.dt))
        slow, own = np.arange(-math.log(data.duration), fastest, SPACING), modes.with_neighbours
        places = np.arange((data.m + 1) * (len(own) + len(slow))).reshape(data.m + 1, -1)
        signals = np.append(places.size + data.m, places[::-1, len(own) :].T)
        # Drift of rate c gives a decay of rate r the share 1 / (1 + r / c) of its power.
        frequencies = np.append(0, np.repeat(np.sqrt(np.exp(slow) * data.duration), data.m + 1))
        is_absorbed = np.append(
            data.has_levels, structure.initial_state & (modes.log_rates < fastest)
        )
        problem = data.problem(replace(structure, equilibrium=None), data.parts)
        grams = problem.modal_grams(np.append(own, slow), False)
        return [
            cls(
                part.experiment,
                np.flatnonzero(part.outputs).tolist(),
                frequencies,
                gram[signals[:, None], signals],
                gram[signals[:, None, None], places[:, : len(own)]],
                gram[signals, places.size :].copy(),
                is_absorbed,
            )
            for part, gram in zip(data.parts, grams, strict=True)
            if are_long[part.experiment]
        ]

    def bands(
        self, modes: Modes, derivatives: Callable[[], Modes], variances: Array
    ) -> Iterator[Band]:
        """Of the `modes` that it was made for, where the errors exceed the sample's long-run
        `variances`. The derivatives by each unknown are stacked on a first axis."""
        (n, m), (is_kept, mixing) = modes.B.shape, orthonormal(self.gram)
        levels_and_states = np.column_stack([self.statics[:, m], self.filters[:, m, :n]])
        absorbed = np.linalg.qr(mixing @ levels_and_states[:, self.is_absorbed])[0]
        for o in self.outputs:
            errors = mixing @ (self.statics[:, m + 1 + o] - self._products(modes, o))
            if is_beyond_chance(errors, variances[o]):
                jacobian = mixing @ self._products(derivatives(), o)
                yield Band(self.frequencies[is_kept], errors, jacobian, absorbed)

    def _products(self, modes: Modes, output: int) -> Array:
        """Of each signal with their response, or with each of a stack of them."""
        gains = np.concatenate([modes.B, modes.x0[..., [self.experiment]]], axis=-1)
        gains *= modes.C[..., output, :, None]
        n, columns = gains.shape[-2:]
        filtered = np.tensordot(self.filters[:, :, :n], gains, ((1, 2), (-1, -2)))
        return np.asarray(filtered + self.statics[:, :columns] @ modes.direct[..., output, :].T)


def orthonormal(gram: Array) -> tuple[Flags, Array]:
    """Gram-Schmidt: the signals that are kept, and a row of weights on all signals for each."""
    mixing, energies = np.zeros_like(gram), gram.diagonal()
    for k, row in enumerate(np.eye(len(gram))):
        row -= mixing[:k] @ gram[k] @ mixing[:k]
        if (energy := row @ gram @ row) > RESOLVED * row**2 @ np.abs(energies):
            mixing[k] = row / math.sqrt(energy)
    is_kept = mixing.diagonal() > 0
    return is_kept, mixing[is_kept]
