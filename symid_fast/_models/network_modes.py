"""Turns the parts of a network into its modes, with any factors held still."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.native import core
from .factors import FrozenFactors
from .wiring import Wiring


class Nodes(NamedTuple):
    """Describes a network's nodes. Its state begins with √capacitances · (temperatures - at_rest).

    Where it has lags, or nodes without a capacitor, the temperatures are at_rest + readout [x; u].
    """

    names: tuple[str, ...]
    capacitances: Array
    at_rest: Array
    readout: Array | None = None


class Unknowns(NamedTuple):
    """Tells the kernel what is fitted: see NetworkUnknowns in csrc/network/network.hpp."""

    typical: Array
    free: list[int]
    open: list[int]
    levels: Array
    level_moves: Array
    departures: Array


class _Units(NamedTuple):
    u_centre: Array
    u_unit: Array
    y_centre: Array
    y_unit: Array


class NetworkModes(NamedTuple):
    """Holds the `Dynamics` of csrc/inference/family.hpp, and then fields of its namesake in
    csrc/network/network.hpp. The modes of the lags come last."""

    rates: Array
    G: Array
    H: Array
    direct: Array
    capacitances: Array
    basis: Array
    settled: Array
    gains: Array
    temperatures: Array
    instant: Array

    @classmethod
    def of(cls, wiring: Wiring, weights: Array, levels: Array, point: Array) -> "NetworkModes":
        """Returns the modes for these weights and levels in the user's units, with any factors held
        as at the `point`."""
        none, m, p = np.empty((0, len(wiring.holds_state))), len(wiring.inputs), len(wiring.sensed)
        unknowns = Unknowns(weights, [], [], levels, np.empty((len(levels), 0)), none)
        units = _Units(*map(np.full, (m, m, p, p), (0, 1, 0, 1)))
        kernel = core.Network(wiring, unknowns, units, *FrozenFactors.at(wiring, point, levels))
        return cls(**vars(kernel.at(np.empty(0))))

    @property
    def slowest_first(self) -> NDArray[np.intp]:
        """Returns the indices that sort the modes by their rates."""
        return np.argsort(self.rates, kind="stable")

    def at_rest(self, levels: Array) -> Array:
        """Returns the steady state of the nodes and the lags at these levels, with zero inputs."""
        return np.asarray(self.settled[:, -len(levels) :] @ levels + 0.0)

    def nodes(self, wiring: Wiring, levels: Array) -> Nodes:
        """Returns what a model keeps of the nodes, with a readout only where it needs one."""
        readout = np.hstack([self.temperatures @ self.basis.T, self.instant[:, : -len(levels)]])
        is_plain = wiring.holds_state.all() and not len(wiring.lagging)
        at_rest = self.at_rest(levels)[: wiring.n]
        return Nodes(
            wiring.nodes, self.capacitances, at_rest, None if is_plain else readout[: wiring.n]
        )
