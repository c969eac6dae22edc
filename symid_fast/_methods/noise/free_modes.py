"""The modal fit's family of models, with disturbances, as the likelihood takes it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.checks import Array
from ..._base.native import System
from ..._models.response import response
from ..modal.solver import BEYOND, Limits
from ..modes import Modes, Structure
from .blocks import Block
from .likelihood import Forcing, Hypothesis
from .shocks import DRIVEN, Shocks

AMPLITUDE = 8.0  # the prior variance of what one input adds through one mode, over an output's


@dataclass(frozen=True)
class Excitation:
    """The spread of each input behind a lag of unit gain, by the lag's log rate."""

    polynomials: Array  # of its logarithm, in the log rate scaled to ±1
    limits: Limits

    @classmethod
    def of(cls, blocks: list[Block], limits: Limits) -> "Excitation":
        log_rates = np.linspace(limits.slow - 2, limits.fast, 16)
        lags = np.concatenate([unit_responses(np.exp(log_rates), block) for block in blocks], 1)
        # An input that barely varies shows its gain by its level.
        sizes = np.maximum(lags.std(axis=1), 0.03 * np.sqrt(np.mean(lags**2, axis=1))) + 1e-6
        return cls(np.polyfit(np.linspace(-1, 1, 16), np.log(sizes.T), 3), limits)

    def at(self, log_rates: Array) -> Array:
        """Inputs by modes."""
        low, high = self.limits.slow - 2, self.limits.fast
        scaled = np.clip(2 * (log_rates - low) / (high - low) - 1, -1, 1)
        return np.exp(self.polynomials.T @ scaled ** np.arange(3, -1, -1)[:, None])


def unit_responses(rates: Array, block: Block) -> Array:
    """Inputs by rows by rates: each input through lags of unit gain."""
    n, m = len(rates), len(block.before)
    systems = [
        System(rates, np.outer(rates, own), np.eye(n), np.zeros((n, m + 1)), np.full(n, before))
        for own, before in zip(np.eye(m), block.before, strict=True)
    ]
    return np.array([response(system, block.inputs) for system in systems])


@dataclass(frozen=True)
class FreeModes:
    """The unknowns are the log rates, C if there are several outputs, and those of the `Shocks`.
    The coefficients are B', and those of the direct term. They are projected onto the known gains,
    and a residual of the priors holds the part of them that this projection ignores."""

    order: int
    structure: Structure
    excitation: Excitation
    dt: float
    duration: float

    @cached_property
    def shocks(self) -> Shocks:
        p, driven = self.structure.direct_basis.shape[1], tuple(range(min(self.order, DRIVEN)))
        return Shocks(p, self.order, driven, self.dt, self.duration)

    @property
    def shape_size(self) -> int:
        """How many of the unknowns belong to the system."""
        return self.order * (1 + self.shocks.p if self.shocks.p > 1 else 1)

    @property
    def bounds(self) -> tuple[Array, Array]:
        limits, counts = self.excitation.limits, [self.order, self.shape_size - self.order]
        lower, upper = self.shocks.bounds
        return (
            np.append(np.repeat([limits.slowest, -10], counts), lower),
            np.append(np.repeat([limits.fastest, 10], counts), upper),
        )

    def unknowns(self, log_rates: Array, C: Array, of_shocks: Array) -> Array:
        directions = (C / np.linalg.norm(C, axis=0)).T.ravel() if len(C) > 1 else np.empty(0)
        return np.clip(np.concatenate([log_rates, directions, of_shocks]), *self.bounds)

    def no_coefficients(self) -> Array:
        count, _, columns = self.structure.direct_basis.shape
        return np.zeros(self.order * (columns - 1) + count)

    def modes(self, unknowns: Array, coefficients: Array) -> Modes:
        basis, n = self.structure.direct_basis, self.order
        _, p, columns = basis.shape
        if self.structure.gains:
            rows, values = self._known(unknowns)
            coefficients = coefficients + np.linalg.pinv(rows) @ (values - rows @ coefficients)
        B = coefficients[: n * (columns - 1)].reshape(-1, n).T
        direct = coefficients[B.size :] @ basis.reshape(-1, p * columns)
        return Modes(unknowns[:n], B, self._C(unknowns), direct.reshape(p, -1), np.zeros((n, 0)))

    def hypothesis(self, unknowns: Array, coefficients: Array) -> Hypothesis:
        modes, limits = self.modes(unknowns, coefficients), self.excitation.limits
        rates = np.exp(modes.log_rates)
        priors = [
            (self._weights(unknowns) * modes.B.T).ravel(),
            (modes.log_rates - np.clip(modes.log_rates, limits.slow, limits.fast)) / BEYOND,
        ]
        if self.structure.gains:
            priors.append(self._known(unknowns)[0] @ coefficients)
        noise = self.shocks.disturbance(unknowns[self.shape_size :], modes.C)
        forcing = Forcing(rates[:, None] * modes.B, modes.direct)
        return Hypothesis(rates, forcing, modes.C, noise, np.concatenate(priors))

    def regressors(self, unknowns: Array, block: Block) -> Array:
        lags = unit_responses(np.exp(unknowns[: self.order]), block)
        by_modes = lags.transpose(1, 0, 2)[:, None] * self._C(unknowns)[:, None]
        statics = np.column_stack([block.inputs.u, np.ones(len(block.y))])
        direct = np.tensordot(statics, self.structure.direct_basis.T, 1)
        return self._projected(unknowns, np.dstack([by_modes.reshape(*block.y.shape, -1), direct]))

    def prior_slopes(self, unknowns: Array) -> Array:
        weights, rows = self._weights(unknowns).ravel(), self._known(unknowns)[0]
        amplitudes = weights[:, None] * np.eye(len(weights), rows.shape[1])
        on_rates = np.zeros((self.order, rows.shape[1]))
        return np.vstack([self._projected(unknowns, amplitudes), on_rates, rows])

    def gauge_of(self, prior_rows: Array) -> Array:
        """The share of the priors' Gram matrix that says nothing of the model."""
        rows = prior_rows[len(prior_rows) - len(self.structure.gains) :]
        return rows.T @ rows

    def _known(self, unknowns: Array) -> tuple[Array, Array]:
        """The known gains, as linear equations in the coefficients."""
        basis, gains, n = self.structure.direct_basis, self.structure.gains, self.order
        rows = np.zeros((len(gains), len(self.no_coefficients())))
        for row, (o, c, _) in zip(rows, gains, strict=True):
            row[c * n : (c + 1) * n] = self._C(unknowns)[o]
            row[len(row) - len(basis) :] = basis[:, o, c]
        return rows, np.array([gain.value for gain in gains])

    def _projected(self, unknowns: Array, slopes: Array) -> Array:
        if not self.structure.gains:
            return slopes
        rows = self._known(unknowns)[0]
        return slopes - slopes @ np.linalg.pinv(rows) @ rows

    def _C(self, unknowns: Array) -> Array:
        if self.shocks.p == 1:
            return np.ones((1, self.order))
        C = unknowns[self.order : self.shape_size].reshape(self.order, -1).T
        return np.asarray(C / np.linalg.norm(C, axis=0))

    def _weights(self, unknowns: Array) -> Array:
        return self.excitation.at(unknowns[: self.order]) / math.sqrt(AMPLITUDE * self.shocks.p)
