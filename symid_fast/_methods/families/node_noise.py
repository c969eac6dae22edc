"""Unlogged flows into the nodes of a network: see csrc/noise/noise_models.hpp."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from .family import Noise
from .table import Unknown, Values


@dataclass(frozen=True)
class NodeNoise(Noise):
    """A random flow into each node, all fading at one rate, and white noise on each reading."""

    p: int
    nodes: int  # that hold heat
    swing: float  # of a temperature
    dt: float
    duration: float

    def unknowns(self) -> list[Unknown]:
        """Returns the sizes of the nodes' flows and of the readings' noise, and the rate of
        fading."""
        sizes = math.log(policy.MIN_NOISE), 5.0
        return [
            Unknown("shocks", (self.nodes,), "log", sizes),  # in swings, in one step
            Unknown("readings", (self.p,), "log", sizes),
            Unknown("fading", (), "log", (math.log(10 / self.duration), math.log(10 / self.dt))),
        ]

    @property
    def kernel(self) -> core.NodeNoise:
        """Returns the C++ model of the flows into the nodes."""
        return core.NodeNoise(self.nodes, self.swing, self.dt)

    @property
    def is_well_determined(self) -> bool:
        """Says whether there are at least as many outputs as nodes with noise."""
        return self.p >= self.nodes

    def starts(self, roughness: Array) -> list[Values]:
        """Returns one start, in which the nodes and the readings share the `roughness` equally.
        From too quiet a start the descent is longer, and may end with a node that has no noise."""
        shocks = np.full(self.nodes, np.exp(np.log(roughness).mean()) / 2)
        return [{"shocks": shocks, "readings": roughness / 2, "fading": np.array(0.125 / self.dt)}]
