"""How sure a method is of its own estimate, where the simulation error's intervals do not apply."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array

DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Posterior:
    """Standard errors, in normalised channels."""

    log_time_constants: Array  # slowest first
    gains: Array
    degrees_of_freedom: float
    pulls: Array | float = 0.0  # from each gain to where it would be without the priors


def slopes(quantities: Callable[[Array], Array], unknowns: Array) -> Array:
    """Unknowns by quantities, by central differences."""
    steps = DIFFERENCE * np.eye(len(unknowns))
    differences = [quantities(unknowns + step) - quantities(unknowns - step) for step in steps]
    return np.array(differences) / (2 * DIFFERENCE)


def standard_errors(slopes: Array, covariance: Array) -> Array:
    return np.asarray(np.sqrt(np.abs(np.sum(slopes * (covariance @ slopes), axis=0))))
