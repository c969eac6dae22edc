"""The rates of the filter bank.

All banks take their rates from one geometric lattice, exp(SPACING * index). Pieces of a record that
were summarised apart, before its length or its smallest step was known, therefore share nodes.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array

Nodes = NDArray[np.int64]  # ascending lattice indices

# A geometric bank of this spacing interpolates any other filter to 2 exp(-π² / (2 SPACING)).
SPACING = math.pi**2 / (2 * math.log(2 / 1e-7))
LONGEST = 1e11  # steps in an open-ended record


def rates(nodes: Nodes) -> Array:
    return np.exp(SPACING * nodes)


def _index(rate: float) -> int:
    return math.ceil(math.log(rate) / SPACING)


def top(step: float) -> int:
    """Returns the first node that forgets all in one step. Faster nodes would only repeat its
    values."""
    return _index(37 / step)


def open_ended(dt: float) -> Nodes:
    return np.arange(_index(0.005 / (LONGEST * dt)), top(dt) + 1)


def damping(duration: float) -> float:
    return math.exp(SPACING * _index(1 / duration))


def for_duration(duration: float, smallest_step: float) -> Nodes:
    """Returns the nodes that a record of known length needs: Zolotarev's, for rates moved right by
    the damping, which crowd towards zero like cosh - 1. Rounding puts them on the lattice."""
    return _crowded(damping(duration), top(smallest_step))


@lru_cache(maxsize=64)
def _crowded(shift: float, last: int) -> Nodes:
    count = last - _index(shift) + 8
    ideal = shift * (np.cosh(SPACING * (np.arange(count) + 0.5)) - 1)
    nodes = np.unique(np.rint(np.log(ideal) / SPACING).astype(np.int64))
    nodes = nodes[nodes <= last]
    nodes.flags.writeable = False
    return nodes


def thinned(nodes: Nodes) -> Nodes:
    """Rounds the nodes to every other one of the lattice. They interpolate to 5e-4, which is as
    well as the straight lines of a table do."""
    return np.unique(nodes + nodes % 2)


def near(log_rates: Array, reach: float, accuracy: float) -> Nodes:
    """Returns a few nodes that interpolate filters within `reach` of these rates. The relative
    error at a rate is the product of tanh(|ln rate - ln node| / 2) over the nodes."""
    probes = np.add.outer(log_rates, np.linspace(-reach, reach, 9)).ravel()
    pool = np.arange(math.floor(probes.min() / SPACING) - 30, _index(math.exp(probes.max())) + 30)
    factors = np.tanh(np.abs(probes - SPACING * pool[:, None]) / 2)
    errors, is_taken = np.ones(len(probes)), np.zeros(len(pool), bool)
    while errors.max() > max(accuracy, 1e-7):
        k = np.where(is_taken, np.inf, factors[:, errors.argmax()]).argmin()
        errors, is_taken[k] = errors * factors[k], True
    return pool[is_taken]
