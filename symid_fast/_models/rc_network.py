"""The paper's test system: a random RC network on a Watts-Strogatz graph."""

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .model import Model


def watts_strogatz(nodes: int, degree: int, rewiring: float, rng: np.random.Generator) -> Array:
    """Returns the adjacency matrix of a ring lattice whose edges each move with probability
    `rewiring`."""
    ring = [(i, (i + gap) % nodes) for gap in range(1, degree // 2 + 1) for i in range(nodes)]
    linked = np.eye(nodes, dtype=bool)
    for i, j in ring:
        linked[i, j] = linked[j, i] = True
    for i, j in ring:
        if rng.random() < rewiring and not linked[i].all():
            k = rng.choice(np.flatnonzero(~linked[i]))
            linked[i, j] = linked[j, i] = False
            linked[i, k] = linked[k, i] = True
    return linked - np.eye(nodes)


def rc_network(
    nodes: int = 20,
    ports: int = 1,
    *,
    degree: int | None = None,
    rewiring: float = 0.4,
    dt: float = 0.1,
    seed: int | np.random.Generator | None = None,
) -> Model:
    """Returns the RC network of the paper's Section VI, with ports at its first `ports` nodes.

    The mean `degree` is by default 10, or what the nodes allow. Each edge is a resistor of 0.1.
    Each node has a capacitor, uniform on (0, 10), and a conductance to ground, uniform on (0, 1).
    The state is sqrt(capacitance) times voltage, so F is symmetric and H = G'. The paper's SISO
    case has one port and its MIMO case two.
    """
    nodes = checks.integer(nodes, "nodes", 1, 5000)
    ports = checks.integer(ports, "ports", 1, min(nodes, checks.MAX_CHANNELS))
    degree = min(10, (nodes - 1) // 2 * 2) if degree is None else degree
    if checks.integer(degree, "degree", 0) % 2 or degree >= nodes:
        raise DataError(f"degree must be even and below the {nodes} nodes, not {degree}")
    if checks.positive(rewiring, "rewiring", or_zero=True) > 1:
        raise DataError(f"rewiring is a probability, and cannot be {rewiring}")
    rng = np.random.default_rng(seed)
    adjacency = watts_strogatz(nodes, degree, rewiring, rng)
    scale = (10 * (1 - rng.random(nodes))) ** -0.5
    conductance = (np.diag(adjacency.sum(axis=1)) - adjacency) / 0.1 + np.diag(rng.random(nodes))
    G = np.diag(scale)[:, :ports]
    return Model.from_continuous(-scale[:, None] * conductance * scale, G, G.T, dt)
