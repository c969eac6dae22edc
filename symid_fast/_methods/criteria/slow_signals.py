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
    outputs: Array  # as in the part
    frequencies: Array  # NaN for the first few, which the experiment's own unknowns absorb
    gram: Array
    filters: Array  # products with those of a model's derivatives: inputs + 1 by their modes
    statics: Array  # products with [u, 1, y]

    @classmethod
    def of(cls, data: Compressed, structure: Structure, modes: Modes) -> list["SlowSignals"]:
        """Empty if the sample has all rows. They reach up to the last of its own slow cosines."""
        if data.rows <= HEAD or not data.has_all_rates:
            return []
        fastest = math.log(policy.SLOW_COSINES / (HEAD * data.dt))
        slow, own = np.arange(-math.log(data.duration), fastest, SPACING), modes.with_neighbours
        places = np.arange((data.m + 1) * (len(own) + len(slow))).reshape(data.m + 1, -1)
        constant, states = places.size + data.m, structure.initial_state * len(modes.log_rates)
        absorbed = [constant] * data.has_levels + places[-1, :states].tolist()
        signals = np.array([*absorbed, constant, *places[::-1, len(own) :].T.flat])
        # Drift of rate c gives a decay of rate r the share 1 / (1 + r / c) of its power.
        decays = np.repeat(np.sqrt(np.exp(slow) * data.duration), data.m + 1)
        frequencies = np.concatenate([[np.nan] * len(absorbed), [0], decays])
        problem = data.problem(replace(structure, equilibrium=None), data.parts)
        grams = problem.modal_grams(np.append(own, slow), False)
        return [
            cls(
                part.experiment,
                part.outputs,
                frequencies,
                gram[signals[:, None], signals],
                gram[signals[:, None, None], places[:, : len(own)]],
                gram[signals, places.size :],
            )
            for part, gram in zip(data.parts, grams, strict=True)
        ]

    def orthonormal(self) -> tuple[Array, Array]:
        """By Gram-Schmidt: the frequency of each new signal, and its row of weights on these."""
        gram, mixing = self.gram, np.zeros_like(self.gram)
        energies = np.abs(gram.diagonal())
        for k, row in enumerate(np.eye(len(gram))):
            row -= mixing[:k] @ gram[k] @ mixing[:k]
            if (energy := row @ gram @ row) > RESOLVED * row**2 @ energies:
                mixing[k] = row / math.sqrt(energy)
        is_kept = (mixing.diagonal() > 0) & ~np.isnan(self.frequencies)
        return self.frequencies[is_kept], mixing[is_kept]

    def with_errors(self, modes: Modes, output: int) -> Array:
        """The product of each signal with the errors of the modes."""
        readings = self.statics[:, output - len(self.outputs)]
        return readings - self.with_response(modes, output)

    def with_response(self, modes: Modes, output: int) -> Array:
        """The same with their response, or with each of a stack of them."""
        gains = np.concatenate([modes.B, modes.x0[..., [self.experiment]]], axis=-1)
        gains *= modes.C[..., output, :, None]
        n, columns = gains.shape[-2:]
        filtered = np.tensordot(self.filters[:, :, :n], gains, ((1, 2), (-1, -2)))
        return np.asarray(filtered + self.statics[:, :columns] @ modes.direct[..., output, :].T)


def bands(
    parts: list[SlowSignals], modes: Modes, derivatives: Callable[[], Modes], variances: Array
) -> Iterator[Band]:
    """Of the outputs whose errors exceed the sample's long-run `variances`, each over all its
    experiments. The derivatives by the unknowns are stacked on a first axis."""
    bases = [(signals, *signals.orthonormal()) for signals in parts]
    for o, variance in enumerate(variances):
        own = [basis for basis in bases if basis[0].outputs[o]]
        errors = np.concatenate([mixing @ x.with_errors(modes, o) for x, _, mixing in own])
        if is_beyond_chance(errors, variance):
            jacobian = np.vstack(
                [mixing @ x.with_response(derivatives(), o) for x, _, mixing in own]
            )
            yield Band(np.concatenate([frequencies for _, frequencies, _ in own]), errors, jacobian)
