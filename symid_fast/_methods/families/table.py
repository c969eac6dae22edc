"""The table of a family's unknowns, which maps a vector to named values and back."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array

Values = dict[str, Array]
Places = NDArray[np.intp]


class Unknown(NamedTuple):
    """An array of unknowns. The solver moves the transformed value, whose scale must be about 1.

    A "direction" is scaled to unit length along its last axis. The outputs depend on a "linear"
    unknown linearly, so it is eliminated, and only its lower limit counts.
    """

    name: str
    shape: tuple[int, ...]
    transform: Literal["log", "direction", "none", "linear"]
    limits: tuple[Array | float, Array | float] = (-math.inf, math.inf)  # of the transformed value
    entries: tuple[str, ...] = ()  # the names by which users know its entries, if they do


class Redundancy(NamedTuple):
    """Places in a vector, whose common scale does not matter or is undone by a `logarithm`."""

    first: int
    size: int
    logarithm: int = -1


class Scope(NamedTuple):
    """Names the entries that have a value for each experiment. All others have one for all."""

    each: tuple[str, ...] = ()
    experiments: int = 1


SHARED = Scope()


class Table:
    """The layout of a vector of unknowns, in which the linear ones follow the first `nonlinear`.

    An entry whose scope is one experiment has the last experiment's value in its own place. Those
    of the earlier ones stand in a further row. `by_experiment` then says where each experiment
    finds the vector that the table would have without a scope.
    """

    def __init__(self, rows: Iterable[Unknown], scope: Scope = SHARED) -> None:
        rows = list(rows)
        self._origins: dict[str, tuple[str, int]] = {}  # of each further row: a row and its entry
        earlier = []
        for row in rows if scope.experiments > 1 else ():
            for k in (k for k, name in enumerate(row.entries) if name in scope.each):
                low, high = (float(np.broadcast_to(x, row.shape)[k]) for x in row.limits)
                name, shape = f"earlier {row.entries[k]}", (scope.experiments - 1,)
                earlier.append(Unknown(name, shape, row.transform, (low, high)))
                self._origins[name] = row.name, k
        self.rows = sorted(rows + earlier, key=lambda row: row.transform == "linear")
        self.places: dict[str, slice] = {}
        self.size = self.nonlinear = 0
        for row in self.rows:
            first, self.size = self.size, self.size + math.prod(row.shape)
            self.places[row.name] = slice(first, self.size)
            if row.transform != "linear":
                self.nonlinear = self.size
        self.lowest, self.highest = np.empty(self.size), np.empty(self.size)
        for row in self.rows:
            self.lowest[self.places[row.name]], self.highest[self.places[row.name]] = row.limits
        self.freedom = int(np.count_nonzero(self.lowest < self.highest))
        self.by_experiment = self._by_experiment(scope.experiments) if earlier else None

    def _by_experiment(self, experiments: int) -> Places:
        """Returns the places of the unknowns that each experiment sees, with a row for each."""
        places, is_earlier = (
            np.tile(np.arange(self.size), (experiments, 1)),
            np.zeros(self.size, bool),
        )
        for name, (row, k) in self._origins.items():
            is_earlier[self.places[name]] = True
            places[:-1, self.places[row].start + k] = self.places_of([name])
        return places[:, ~is_earlier]

    def places_of(self, names: Iterable[str]) -> Places:
        """Returns the places of these rows' entries, one row after the other."""
        slices = map(self.places.__getitem__, names)
        return np.array([k for own in slices for k in range(own.start, own.stop)], np.intp)

    def place_of(self, entry: str) -> int:
        """Returns the place of the entry that users know by this name."""
        row = next(row for row in self.rows if entry in row.entries)
        return self.places[row.name].start + row.entries.index(entry)

    def values(self, x: Array) -> Values:
        """Returns the named values of one vector, or of a stack of them."""
        found = {}
        for name, shape, transform, _, _ in self.rows:
            value = x[..., self.places[name]].reshape(x.shape[:-1] + shape)
            if transform == "direction":
                value = value / np.sqrt(np.sum(value**2, axis=-1, keepdims=True))
            found[name] = np.exp(value) if transform == "log" else value
        return found

    def vector(self, values: Values) -> Array:
        """Returns the vector of these values, within the limits. Earlier experiments that have none
        get the last one's. Anything else that is missing, or has another size, is zero once
        transformed."""
        x = np.zeros(self.size)
        for name, _, transform, _, _ in self.rows:
            own, value = x[self.places[name]], np.asarray(values.get(name, ())).ravel()
            if value.size == own.size > 0:
                own[:] = np.log(value) if transform == "log" else value
            elif name in self._origins:
                row, k = self._origins[name]
                own[:] = x[self.places[row].start + k]
        return np.minimum(np.maximum(x, self.lowest), self.highest)

    @property
    def directions(self) -> list[Redundancy]:
        """Returns the redundancy of each direction, whose length does not matter."""
        return [
            Redundancy(first, row.shape[-1])
            for row in self.rows
            if row.transform == "direction"
            for first in range(self.size)[self.places[row.name]][:: row.shape[-1]]
        ]
