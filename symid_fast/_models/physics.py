"""From the parts of a network to its modes, and the derivatives of that.

In the states x = √C · T the network has F = -C^(-1/2) L C^(-1/2), for its conductance matrix L.
That is symmetric, so one small eigendecomposition gives the modes.
"""

from typing import NamedTuple

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array, matrix_transpose
from .wiring import Wiring


class Changes(NamedTuple):
    """The first axis runs over the parts."""

    rates: Array
    G: Array
    H: Array
    D: Array
    gains: Array
    temperatures: Array


class Diagonalised:
    """dx/dt = -rates x + G v and y = H x + D v, for v = [inputs, level of the surroundings].

    Several sets of `weights` may be stacked on a first axis."""

    def __init__(self, wiring: Wiring, weights: Array) -> None:
        self.wiring, n = wiring, wiring.n
        self.capacitances = weights @ wiring.node_parts.T
        flows = (weights @ wiring.branch_parts.T + wiring.is_source)[..., None] * wiring.drops
        losses, outputs = wiring.leaves.T @ flows, wiring.direct + wiring.sensed @ flows
        root = self.capacitances[..., None] ** -0.5
        rates, self.basis = np.linalg.eigh(root * losses[..., :n] * matrix_transpose(root))
        self.rates = np.maximum(rates, 1e-15 * rates[..., -1:])
        self.temperatures = root * self.basis  # nodes by modes
        self.G = -matrix_transpose(self.temperatures) @ losses[..., n:]
        self.H, self.D = outputs[..., :n] @ self.temperatures, outputs[..., n:]

    @cached_property
    def settled(self) -> Array:
        """Nodes by v: their temperatures in steady state."""
        return np.asarray(self.temperatures / self.rates[..., None, :] @ self.G)

    @cached_property
    def gains(self) -> Array:
        return np.asarray(self.H / self.rates[..., None, :] @ self.G + self.D)

    def changes(self, by_weights: Array) -> Changes:
        """Each column of `by_weights` is a change of the parts' weights.

        The shapes W = `temperatures` solve L W = C W diag(rates) with W'CW = I. They change by W Ω,
        where Ω_ij (rate_j - rate_i) = (W' (dL - rate_j dC) W)_ij and Ω_ii = -(W' dC W)_ii / 2.
        """
        wiring, n, W, rates = self.wiring, self.wiring.n, self.temperatures, self.rates
        by_branch = (wiring.branch_parts @ by_weights).T[:, None]
        leaving, drops = (wiring.leaves @ W).T * by_branch, wiring.drops[:, :n] @ W
        sensed, held = wiring.sensed * by_branch, wiring.drops[:, n:]
        masses = W.T * (wiring.node_parts @ by_weights).T[:, None] @ W
        coupled = leaving @ drops - masses * rates
        gaps = rates - rates[:, None]
        # Between equal rates any turn will do that keeps W'CW = I.
        nearness = 1e-7 * (rates + rates[:, None])
        turn = (coupled * gaps - masses * nearness**2 / 2) / (gaps**2 + nearness**2)
        G = turn.transpose(0, 2, 1) @ self.G - leaving @ held
        at_rest = wiring.drops[:, :n] @ self.settled + held
        gains = (sensed - self.H / rates @ leaving) @ at_rest
        own = np.diagonal(coupled, axis1=1, axis2=2)
        return Changes(own, G, self.H @ turn + sensed @ drops, sensed @ held, gains, W @ turn)
