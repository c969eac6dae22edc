"""A sum of first-order stages, as a curve shows them, in the user's units.

Stage i has the gain c_i b_i', for a direction c_i among the outputs. In a reciprocal model
b_i = a_i c_i with a_i >= 0. Beside the stages there may be a constant, and an inductor whose
reactance levels off at a corner, as it does with a resistor in parallel.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Literal, NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array, matrix_transpose
from .family import Dynamics, Family
from .prior import Prior
from .table import Table, Unknown, Values


class Terms(NamedTuple):
    """The structure of a curve's model: whether it is reciprocal, and what it has beside the
    stages."""

    is_tied: bool
    feedthrough: bool
    level: bool  # whether the level at t = 0 is unknown
    tail: Literal["none", "ideal", "lossy"]  # the inductor of the leads
    log_odds_against: float = 0.0  # the prior odds against this kind of model


@dataclass(frozen=True)
class Lags(Family):
    """A sum of `count` first-order stages, with the further `terms` of a curve's model."""

    count: int
    terms: Terms
    scales: tuple[Array, Array]  # of the outputs and the inputs: gains over both are about 1
    usual: tuple[float, float]  # log rates
    limits: tuple[float, float]
    corners: tuple[Array, float]  # the limits of their logarithms, over the top frequency
    near: tuple[float, ...] = ()  # the log rates of the same stages on a like curve

    resolution = 1e-14

    @property
    def order(self) -> int:
        """Returns the number of stages."""
        return self.count

    @cached_property
    def table(self) -> Table:
        """Returns the table of the stages' unknowns, the constant and the inductors. A port's own
        inductances are never negative, nor is a passive port's resistance."""
        n, (p, m), terms = self.order, map(len, self.scales), self.terms
        own = np.where([entry.trace() for entry in self.entries], 0, -np.inf)
        constants = (len(own) * (terms.feedthrough or terms.level),)
        lowest = own if terms.is_tied and terms.feedthrough else -np.inf
        lossy = self.corners[0][: p * (terms.tail == "lossy")]
        inductances = own if terms.tail != "none" else own[:0]
        return Table(
            [
                Unknown("rates", (self.fitted_rates,), "log", self.limits),
                *[Unknown("directions", (n, p), "direction")] * (p > 1),
                Unknown("corners", lossy.shape, "log", (lossy, self.corners[1])),
                Unknown("gains", (n, 1), "linear", (0, np.inf))
                if terms.is_tied
                else Unknown("gains", (n, m), "linear"),
                Unknown("constant", constants, "linear", (lowest, np.inf)),
                Unknown("inductance", inductances.shape, "linear", (inductances, np.inf)),
            ]
        )

    @property
    def priors(self) -> list[Prior]:
        """Returns the priors on the rates and on gains of either sign. Such gains must not cancel
        each other, so each has a prior of the curve's size."""
        gains = [] if self.terms.is_tied else self.table.places_of(["gains"]).tolist()
        on_rates = Prior.on_rates(self.table, *self.usual)
        if len(self.near) == self.order:
            on_rates = on_rates._replace(low=np.array(self.near), high=np.array(self.near))
        return [on_rates, Prior.independent(gains, (0, 0), 1)]

    @property
    def fitted_rates(self) -> int:
        """Returns the number of rates that are unknowns."""
        return self.count

    def rates(self, values: Values) -> Array:
        """Returns the stages' rates."""
        return values["rates"]

    @cached_property
    def entries(self) -> Array:
        """Returns a basis of the matrices that the constant and the inductances may be."""
        p, m = map(len, self.scales)
        units = np.eye(p * m).reshape(p, m, p, m) * np.outer(*self.scales)
        if not self.terms.is_tied:
            return units.reshape(-1, p, m)
        pairs = combinations_with_replacement(range(p), 2)
        return np.array([np.maximum(units[i, j], units[j, i]) for i, j in pairs])

    def corners_by_entry(self, values: Values) -> Array:
        """Returns the inductor's corner for each of the `entries`, which is infinite for an ideal
        one. Between two ports, an ideal inductor will do."""
        corners = np.full(len(self.entries), np.inf)
        if values["corners"].size:
            corners[self.entries.trace(axis1=1, axis2=2) != 0] = values["corners"]
        return corners

    def factors(self, values: Values) -> tuple[Array, Array]:
        """Returns each stage's output vector c, and the input vector b that each of its linear
        unknowns stands for, in the user's units."""
        of_outputs, of_inputs = self.scales
        c = values.get("directions", np.ones_like(self.rates(values))[..., None])
        b = c[..., None, :] if self.terms.is_tied else np.eye(len(of_inputs))[None]
        return c * of_outputs, b * of_inputs

    def dynamics(self, values: Values) -> Dynamics:
        """Returns the modal form of the stages and the constant, without the inductors."""
        (c, b), rates, terms = self.factors(values), self.rates(values), self.terms
        constant = np.tensordot(values["constant"], self.entries[: values["constant"].shape[-1]], 1)
        direct = np.concatenate([constant * terms.feedthrough, constant[..., :1] * terms.level], -1)
        B = (values["gains"][..., None, :] @ b)[..., 0, :]
        return Dynamics(rates, rates[..., None] * B, matrix_transpose(c), direct)
