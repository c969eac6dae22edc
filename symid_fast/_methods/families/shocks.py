"""Disturbances of unknown structure: see csrc/noise/noise_models.hpp."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from .family import Noise
from .table import Redundancy, Table, Unknown, Values


@dataclass(frozen=True)
class Shocks(Noise):
    """One white noise that drives some modes and a drift on each output, and noise on the readings.
    With several outputs, each drift has a noise of its own too. Sizes are deviations in one
    step."""

    p: int
    driven: tuple[int, ...]  # the modes
    dt: float
    duration: float

    def unknowns(self) -> list[Unknown]:
        """Returns the drifts' rates, the noises' sizes, and the weights of the common shock."""
        p, quiet, loud = self.p, math.log(policy.MIN_NOISE), math.log(1e4)
        rates = math.log(0.5 / self.duration), math.log(policy.FAST_RATE / self.dt)
        return [
            Unknown("drift rates", (p,), "log", rates),
            Unknown("readings", (p,), "log", (quiet, loud)),
            Unknown("shock", (), "log", (quiet - 3, loud)),
            Unknown("on modes", (len(self.driven),), "none", (-100, 100)),
            Unknown("on drifts", (p,), "none", (-100, 100)),
            Unknown("own shocks", (p * (p > 1),), "log", (quiet - 3, loud)),
        ]

    @property
    def kernel(self) -> core.Shocks:
        """Returns the C++ model of the shocks and the drifts."""
        return core.Shocks(self.driven, self.dt)

    def redundancies(self, table: Table) -> list[Redundancy]:
        """Returns the one redundancy: the shock's size undoes a common scale of its weights."""
        weights, shock = (table.places[name].start for name in ("on modes", "shock"))
        return [Redundancy(weights, len(self.driven) + self.p, shock)]

    def starts(self, roughness: Array) -> list[Values]:
        """Returns two starts: a slow drift on its own, and a fast one that reaches the outputs only
        through the modes, which its opposite weight stands for."""
        each, modes = np.ones(self.p), np.ones(len(self.driven))
        both = {"shock": 0.6 * np.exp(np.log(roughness).mean()), "own shocks": 0.2 * roughness}
        slow = {"drift rates": each / math.sqrt(self.dt * self.duration), "readings": roughness / 2}
        fast = {"drift rates": each / (4 * self.dt), "readings": 0.37 * roughness}
        return [
            both | slow | {"on modes": 0.2 * modes, "on drifts": each},
            both | fast | {"on modes": 2 * modes / len(modes), "on drifts": -each},
        ]
