"""The disturbances of a model whose inner structure is unknown.

One white noise drives the strongest modes and a drift on each output, each by a weight of either
sign. That holds an unlogged input that wanders, noise on the states, a wandering sensor, and every
mix of them. With several outputs, each drift has a noise of its own too.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.checks import Array
from ..._models.disturbance import Disturbance

DRIVEN = 4  # modes, at most
QUIETEST = 1e-5  # of an output's spread: the filter has no digits for less noise than this


@dataclass(frozen=True)
class Shocks:
    """The unknowns are, in order: the drifts' log rates, the log deviations of the readings, the
    log size of the shocks in one step, their weights, and the log sizes of the drifts' own."""

    p: int
    order: int
    driven: tuple[int, ...]  # the modes
    dt: float
    duration: float

    @cached_property
    def _counts(self) -> list[int]:
        return [self.p, self.p, 1, len(self.driven) + self.p, self.p if self.p > 1 else 0]

    @property
    def bounds(self) -> tuple[Array, Array]:
        quiet, loud = math.log(QUIETEST), math.log(1e4)
        lower = [math.log(0.5 / self.duration), quiet, quiet - 3, -100, quiet - 3]
        upper = [math.log(3 / self.dt), loud, loud, 100, loud]
        return np.repeat(lower, self._counts), np.repeat(upper, self._counts)

    def disturbance(self, unknowns: Array, H: Array) -> Disturbance:
        p, n, k = self.p, self.order, len(self.driven)
        shocks = math.exp(unknowns[2 * p]) * unknowns[2 * p + 1 : 3 * p + 1 + k]
        weights, driven = np.zeros(n + p), list(self.driven)
        weights[driven] = shocks[:k] / np.sqrt(np.sum(H[:, driven] ** 2, axis=0))
        weights[n:] = shocks[k:]
        intensity = np.outer(weights, weights)
        if p > 1:
            intensity[n:, n:] += np.diag(np.exp(2 * unknowns[-p:]))
        floor = np.exp(2 * unknowns[p : 2 * p])
        return Disturbance(np.exp(unknowns[:p]), np.eye(p), intensity / self.dt, floor)

    def starts(self, errors: list[Array]) -> list[Array]:
        """From the errors of a simulation: a slow drift on its own, and a fast one that reaches
        the outputs only through the modes, which its opposite weight stands for."""
        changes = np.log(roughness(errors))
        k, size = len(self.driven), [changes.mean() - 0.5]
        own = changes[: self._counts[-1]] - 1.5
        slow = np.full(self.p, -math.log(self.dt * self.duration) / 2)
        fast = np.full(self.p, -math.log(4 * self.dt))
        starts = [
            np.concatenate([slow, changes - 0.7, size, np.full(k, 0.2), np.ones(self.p), own]),
            np.concatenate([fast, changes - 1, size, np.full(k, 2 / k), -np.ones(self.p), own]),
        ]
        return [np.clip(start, *self.bounds) for start in starts]

    def grown(self, unknowns: Array) -> Array:
        """The unknowns for one more mode, which the noise does not drive yet."""
        is_driven = self.order < DRIVEN
        return np.insert(unknowns, 2 * self.p + 1 + self.order, 0) if is_driven else unknowns


def roughness(errors: list[Array]) -> Array:
    """The RMS change from one reading of each output to the next."""
    by_output = zip(*(error.T for error in errors), strict=True)
    changes = [np.concatenate([np.diff(e[e == e]) for e in own]) for own in by_output]
    return np.array([max(math.sqrt(c @ c / max(len(c), 1)), QUIETEST) for c in changes])
