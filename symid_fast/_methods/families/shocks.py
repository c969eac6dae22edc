"""Disturbances of unknown structure.

One white noise drives the strongest modes and a drift on each output, each by a weight of either
sign. That holds an unlogged input that wanders, noise on the states, a wandering sensor, and every
mix of them. With several outputs, each drift has a noise of its own too.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.checks import Array
from ..._models.disturbance import Disturbance
from .. import policy
from .family import Dynamics, Noise
from .table import Unknown, Values


@dataclass(frozen=True)
class Shocks(Noise):
    """Sizes are deviations in one step."""

    p: int
    driven: tuple[int, ...]  # the modes
    dt: float
    duration: float

    def unknowns(self) -> list[Unknown]:
        p, quiet, loud = self.p, math.log(policy.QUIETEST), math.log(1e4)
        rates = math.log(0.5 / self.duration), math.log(policy.FAST / self.dt)
        return [
            Unknown("drift rates", (p,), "log", rates),
            Unknown("readings", (p,), "log", (quiet, loud)),
            Unknown("shock", (), "log", (quiet - 3, loud)),
            Unknown("on modes", (len(self.driven),), "none", (-100, 100)),
            Unknown("on drifts", (p,), "none", (-100, 100)),
            Unknown("own shocks", (p * (p > 1),), "log", (quiet - 3, loud)),
        ]

    def disturbance(self, values: Values, dynamics: Dynamics) -> Disturbance:
        n, driven, rates = dynamics.rates.shape[-1], list(self.driven), values["drift rates"]
        seen, weights = dynamics.H[..., driven], np.zeros((*rates.shape[:-1], n + self.p))
        weights[..., driven] = values["on modes"] / np.sqrt((seen * seen).sum(axis=-2))
        weights[..., n:] = values["on drifts"]
        weights *= values["shock"][..., None]
        intensity = weights[..., None] * weights[..., None, :]
        if self.p > 1:
            drifts = n + np.arange(self.p)
            intensity[..., drifts, drifts] += values["own shocks"] ** 2
        H = np.eye(self.p) + 0 * rates[..., None]
        return Disturbance(rates, H, intensity / self.dt, values["readings"] ** 2)

    def starts(self, roughness: Array) -> list[Values]:
        """A slow drift on its own, and a fast one that reaches the outputs only through the modes,
        which its opposite weight stands for."""
        each, modes = np.ones(self.p), np.ones(len(self.driven))
        both = {"shock": 0.6 * np.exp(np.log(roughness).mean()), "own shocks": 0.2 * roughness}
        slow = {"drift rates": each / math.sqrt(self.dt * self.duration), "readings": roughness / 2}
        fast = {"drift rates": each / (4 * self.dt), "readings": 0.37 * roughness}
        return [
            both | slow | {"on modes": 0.2 * modes, "on drifts": each},
            both | fast | {"on modes": 2 * modes / len(modes), "on drifts": -each},
        ]
