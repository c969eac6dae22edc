"""Noise on the nodes of a network."""

import math
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from ..._base.checks import Array, matrix_transpose
from ..._models.disturbance import Disturbance
from ..._models.network_modes import NetworkModes
from ..._models.wiring import Wiring
from .. import policy
from .family import Dynamics, Family, Noise
from .network_sizes import Sizes
from .table import Unknown, Values


class NetworkFamily(Protocol):
    @property
    def wiring(self) -> Wiring: ...

    @property
    def sizes(self) -> Sizes: ...

    def modes(self, values: Values) -> NetworkModes: ...


@dataclass(frozen=True)
class NodeNoise(Noise):
    """An unlogged flow z into a mode has dz/dt = -fading z + w. The mode's answer to it is the
    drift z / (rate - fading), less the mode's answer to that drift's own white noise."""

    network: NetworkFamily
    dt: float
    duration: float

    @property
    def _nodes(self) -> int:
        """Those that hold heat."""
        return len(self.network.wiring.drawing.nodes)

    def unknowns(self) -> list[Unknown]:
        sizes, p = (math.log(policy.QUIETEST), 5.0), len(self.network.wiring.outputs)
        return [
            Unknown("shocks", (self._nodes,), "log", sizes),  # in swings, in one step
            Unknown("readings", (p,), "log", sizes),
            Unknown("fading", (), "log", (math.log(10 / self.duration), math.log(10 / self.dt))),
        ]

    def disturbance(self, values: Values, dynamics: Dynamics) -> Disturbance:
        modes, fading = self.network.modes(values), values["fading"][..., None]
        sizes = values["shocks"] * modes.capacitances[..., : self._nodes]
        sizes *= self.network.sizes.temperature / math.sqrt(self.dt)
        sizes *= np.sqrt(fading * (fading + 2 / self.dt))
        gaps = modes.rates - fading
        gaps = np.copysign(np.maximum(np.abs(gaps), 1e-3 * fading), gaps)
        shocks = modes.entries * sizes[..., None, :] / gaps[..., None]
        weights, rates = np.concatenate([-shocks, shocks], axis=-2), fading * np.ones_like(gaps)
        return Disturbance(
            rates, dynamics.H, weights @ matrix_transpose(weights), values["readings"] ** 2
        )

    def of(self, family: Family) -> Noise:
        return replace(self, network=cast(NetworkFamily, family))

    def starts(self, roughness: Array) -> list[Values]:
        shocks = np.full(self._nodes, 0.11 * np.exp(np.log(roughness).mean()))
        return [
            {"shocks": shocks, "readings": 0.55 * roughness, "fading": np.array(0.125 / self.dt)}
        ]
