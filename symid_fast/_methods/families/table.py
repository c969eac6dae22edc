"""The table of a family's unknowns, which maps a vector to named values and back."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core

Values = dict[str, Array]


class Unknown(NamedTuple):
    """The minimiser moves the transformed value, whose natural scale must be about 1.

    A "direction" is scaled to unit length along its last axis. The outputs depend on a "linear"
    unknown linearly, so it is eliminated, and only its lower limit counts.
    """

    name: str
    shape: tuple[int, ...]
    transform: Literal["log", "direction", "none", "linear"]
    limits: tuple[Array | float, Array | float] = (-math.inf, math.inf)  # of the transformed value
    usual: tuple[float, float] = (-math.inf, math.inf)  # the prior is flat between these,
    deviation: float = 1.0  # and Gaussian beyond


class Redundancy(NamedTuple):
    """Places in a vector, whose common scale does not matter or is undone by a `logarithm`."""

    first: int
    size: int
    logarithm: int = -1


class Table:
    """In its vectors the linear unknowns come last, after the first `nonlinear`."""

    def __init__(self, rows: Iterable[Unknown]) -> None:
        self.rows = sorted(rows, key=lambda row: row.transform == "linear")
        self.places: dict[str, slice] = {}
        self.size = self.nonlinear = 0
        for row in self.rows:
            first, self.size = self.size, self.size + math.prod(row.shape)
            self.places[row.name] = slice(first, self.size)
            if row.transform != "linear":
                self.nonlinear = self.size
        columns = np.empty((5, self.size))
        for row in self.rows:
            if (own := columns[:, self.places[row.name]]).size:
                own[0], own[1], own[2], own[3], own[4] = *row.limits, *row.usual, row.deviation
        self._columns, (self.lowest, self.highest) = columns, columns[:2]
        self.freedom = int(np.count_nonzero(self.lowest < self.highest))

    def values(self, x: Array) -> Values:
        """Of one vector, or of a stack of them."""
        found = {}
        for name, shape, transform, *_ in self.rows:
            value = x[..., self.places[name]].reshape(x.shape[:-1] + shape)
            if transform == "direction":
                value = value / np.sqrt(np.sum(value**2, axis=-1, keepdims=True))
            found[name] = np.exp(value) if transform == "log" else value
        return found

    def vector(self, values: Values) -> Array:
        """Within the limits. What is missing, or has another size, is zero once transformed."""
        x = np.zeros(self.size)
        for name, _, transform, *_ in self.rows:
            own, value = x[self.places[name]], np.asarray(values.get(name, ())).ravel()
            if value.size == own.size > 0:
                own[:] = np.log(value) if transform == "log" else value
        return np.minimum(np.maximum(x, self.lowest), self.highest)

    @property
    def directions(self) -> list[Redundancy]:
        return [
            Redundancy(first, row.shape[-1])
            for row in self.rows
            if row.transform == "direction"
            for first in range(self.size)[self.places[row.name]][:: row.shape[-1]]
        ]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    @cached_property
    def kernel(self) -> core.Unknowns:
        """It works out the priors and the steps: see csrc/inference/unknowns.hpp."""
        return core.Unknowns(self.nonlinear, self._columns)
