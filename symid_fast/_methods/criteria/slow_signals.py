"""Slow signals whose products with the residuals of all rows a summary holds.

They are the constant, and the free responses and the filtered inputs at some slow rates. Made
orthonormal from the slowest on, each is mostly as slow as its own rate. See inference/drift.py.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._base.native import core
from ..._summary.run import FIRST_ROWS
from .. import policy
from ..compressed import Compressed
from ..inference.drift import Band, is_beyond_chance
from ..inference.spectrum import SlowErrors, shapes_at
from ..modes import Modes, Structure

SPACING = 0.7  # of the log rates
RESOLVED = 1e-9  # of its terms' energy: a combination with less is lost in the summary's rounding


def _log_rates(data: Compressed) -> Array:
    """Returns the log rates of the slow filters, from the reciprocal of the record's duration up to
    the last of the sample's own slow cosines."""
    fastest = math.log(policy.SLOW_COSINES / (FIRST_ROWS * data.dt))
    return np.arange(-math.log(data.duration), fastest, SPACING)


@lru_cache(maxsize=64)
def _places(m: int, width: int, first: int, last: int) -> NDArray[np.intp]:
    """Returns the places of the slow signals among the features of `width` filters on m inputs. The
    filters from `first` to `last` are the slow ones. See csrc/modal/grams.hpp."""
    filters = np.arange((m + 1) * width).reshape(m + 1, width)
    return np.append(filters.size + m, filters[::-1, first:last].T)


class SlowSignals(NamedTuple):
    """The inner products of the slow signals on the rows of one `Part`. The arrays begin with an
    axis of signals."""

    experiment: int
    outputs: Array  # as in the part
    frequencies: Array  # NaN for the first few, which the experiment's own unknowns absorb
    gram: Array
    filters: Array  # products with those of a model's derivatives: inputs + 1 by their modes
    statics: Array  # products with [u, 1, y]

    @classmethod
    def of(cls, data: Compressed, structure: Structure, modes: Modes) -> list["SlowSignals"]:
        """Returns the slow signals of each part of the data, or none if the sample has all rows or
        the summary lacks some rates."""
        if not (data.is_long and data.has_all_rates):
            return []
        slow, own = _log_rates(data), modes.with_neighbours
        width = len(own) + len(slow)
        places = np.arange((data.m + 1) * width).reshape(data.m + 1, width)
        constant, states = places.size + data.m, structure.initial_state * len(modes.log_rates)
        absorbed = [constant] * structure.own_offsets + places[-1, :states].tolist()
        signals = np.array([*absorbed, *_places(data.m, width, len(own), width)])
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

    def mixing(self) -> Array:
        """Returns the matrix whose rows combine the signals into orthonormal ones, by Gram-Schmidt.
        A row is zero for a signal that is absorbed, or adds nothing."""
        gram, mixing = self.gram, np.zeros_like(self.gram)
        energies = np.abs(gram.diagonal())
        for k, row in enumerate(np.eye(len(gram))):
            row -= mixing[:k] @ gram[k] @ mixing[:k]
            if (energy := row @ gram @ row) > RESOLVED * row**2 @ energies:
                mixing[k] = row / math.sqrt(energy)
        return np.asarray(mixing * ~np.isnan(self.frequencies[:, None]))

    def orthonormal(self) -> tuple[Array, Array]:
        """Returns the frequency of each orthonormal signal, and its row of the `mixing`."""
        is_kept = (mixing := self.mixing()).diagonal() > 0
        return self.frequencies[is_kept], mixing[is_kept]

    def with_errors(self, modes: Modes, output: int) -> Array:
        """Returns the inner product of each signal with the modes' errors on one output."""
        readings = self.statics[:, output - len(self.outputs)]
        return readings - self.with_response(modes, output)

    def with_response(self, modes: Modes, output: int) -> Array:
        """Returns the inner product of each signal with the modes' response on one output. The
        modes may be a stack of models."""
        gains = np.concatenate([modes.B, modes.x0[..., [self.experiment]]], axis=-1)
        gains *= modes.C[..., output, :, None]
        n, columns = gains.shape[-2:]
        filtered = np.tensordot(self.filters[:, :, :n], gains, ((1, 2), (-1, -2)))
        found = filtered + self.statics[:, :columns] @ modes.direct[..., output, :].T
        if modes.offsets.size:
            own = modes.offsets[..., output, self.experiment]
            found += np.multiply.outer(self.statics[:, columns - 1], own)
        return np.asarray(found)


class SlowBasis(NamedTuple):
    """Slow signals that are the same for every model, so that the errors along them compare."""

    problem: core.ModalProblem  # whose filters start from zero
    log_rates: Array
    experiments: list[int]  # by part, as are the next two
    outputs: Array
    mixings: Array
    weights: Array  # the reciprocal spectra of inference/spectrum.py, by signals
    none: SlowErrors  # those of an exact fit

    @classmethod
    def of(cls, data: Compressed, structure: Structure) -> "SlowBasis | None":
        """Returns the basis for these data, or None if they have no `SlowSignals`."""
        structure = replace(structure, initial_state=False, equilibrium=None)
        parts = SlowSignals.of(data, structure, Modes.none(data.m, data.p, len(data.runs)))
        if not parts:
            return None
        is_kept = ~np.isnan(frequencies := parts[0].frequencies)
        mixings = np.array([x.mixing()[is_kept][:, is_kept] for x in parts])
        outputs, shapes = np.array([x.outputs for x in parts]), shapes_at(frequencies[is_kept])
        counts = (mixings.diagonal(0, 1, 2) > 0).T @ outputs
        logs = np.log(shapes) @ counts
        none = SlowErrors(0 * logs, logs, counts.sum(axis=0))
        by_part = [x.experiment for x in parts], outputs, mixings
        return cls(data.problem(structure), _log_rates(data), *by_part, 1 / shapes, none)

    def errors(self, modes: Modes, whole: Array) -> SlowErrors:
        """Returns the modes' errors along the slow signals, summed for each spectrum of drift. The
        slow filters join the modes as silent ones, whose correlations the kernel knows. Where huge
        modes cancel, only rounding can make the sums exceed the `whole` squared errors."""
        log_rates, (n, m) = np.append(modes.log_rates, self.log_rates), modes.B.shape
        pad = np.eye(len(log_rates), n)
        both = Modes(
            log_rates, pad @ modes.B, modes.C @ pad.T, modes.direct, pad @ modes.x0, modes.offsets
        )
        places = _places(m, 2 * len(log_rates), n, len(log_rates))
        sums = np.array(self.problem.correlations(both))[:, places][self.experiments]
        squares = np.sum((self.mixings @ sums) ** 2 * self.outputs[:, None], axis=0)
        squares *= whole / np.maximum(squares.sum(axis=0), whole)
        return self.none._replace(squares=self.weights @ squares)


def bands(
    parts: list[SlowSignals], modes: Modes, derivatives: Callable[[], Modes], variances: Array
) -> Iterator[Band]:
    """Yields a `Band` for each output whose slow errors, over all its experiments, exceed the
    sample's long-run `variances` by more than chance. The derivatives by the unknowns are stacked
    on a first axis."""
    bases = [(signals, *signals.orthonormal()) for signals in parts]
    for o, variance in enumerate(variances):
        own = [basis for basis in bases if basis[0].outputs[o]]
        errors = np.concatenate([mixing @ x.with_errors(modes, o) for x, _, mixing in own])
        if is_beyond_chance(errors, variance):
            jacobian = np.vstack(
                [mixing @ x.with_response(derivatives(), o) for x, _, mixing in own]
            )
            yield Band(np.concatenate([frequencies for _, frequencies, _ in own]), errors, jacobian)
