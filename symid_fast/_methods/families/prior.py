"""A prior is one term of the cost, weight · |A (x - b)|². See csrc/inference/prior.hpp."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .. import policy
from .table import Table


class Prior(NamedTuple):
    """A Gaussian prior on some transformed unknowns x. Its mean b is the point between `low` and
    `high` that is nearest to x, so it is flat between limits that differ.

    A regularising prior only holds back what the data hardly fix. Its weight falls with the noise's
    correlation, and the posterior ignores it. An informative one states what is known: it has the
    weight that Bayes's rule gives it, and it narrows the posterior.
    """

    places: Sequence[int]
    A: Array
    low: Array
    high: Array
    is_informative: bool = False
    weight: float = 1.0  # in the cost. The criterion sets it.

    @classmethod
    def independent(
        cls, places: Sequence[int], between: tuple[float, float], deviation: float
    ) -> "Prior":
        """Returns a regularising prior that gives each unknown this deviation beyond two limits."""
        low, high = (np.full(len(places), limit) for limit in between)
        return cls(places, np.eye(len(places)) / deviation, low, high)

    @classmethod
    def on_rates(cls, table: Table, slow: float, fast: float) -> "Prior":
        """Returns the prior that keeps the log rates near the range that the data resolve."""
        return cls.independent(
            table.places_of(["rates"]).tolist(), (slow, fast), policy.LOG_RATE_DEVIATION
        )

    @classmethod
    def known(cls, place: int, value: float, deviation: float) -> "Prior":
        """Returns the informative prior on one unknown."""
        return cls.independent([place], (value, value), deviation)._replace(is_informative=True)

    @property
    def deviation(self) -> float:
        """Returns the standard deviation of a prior on one unknown."""
        return float(1 / self.A.item())

    def residuals(self, x: Array) -> Array:
        """Returns A (x - b), from a vector of all unknowns."""
        own = x[self.places]
        return np.asarray(self.A @ (own - np.clip(own, self.low, self.high)))
