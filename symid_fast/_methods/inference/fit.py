"""A fit: the point at which a criterion's descent ended, and what follows from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._base.progress import beat
from .. import policy
from ..estimate import Termination
from ..families.table import Values
from .evidence import Evidence


class Point(NamedTuple):
    """A value for every unknown of a criterion, with the cost there."""

    x: Array  # see `Table`
    cost: float  # with the priors
    own: list[Array]  # by term of the data: each experiment's initial state and offsets, as columns
    detail: Any = None  # the solver's point, with its sums; or the fast path's `Modes`

    @classmethod
    def of(cls, solved: core.Point) -> "Point":
        """Wraps a point that the C++ solver has evaluated."""
        return cls(solved.x, solved.cost, solved.own, solved)


class Stopping(NamedTuple):
    """The rule that ends a descent. A step is not taken if it promises a decrease of less than
    tolerance · cost, or than `negligible`."""

    iterations: int
    tolerance: float
    negligible: float

    @property
    def brief(self) -> "Stopping":
        """Returns the same rule with only the few iterations of a trial start."""
        return Stopping(
            min(self.iterations, policy.TRIAL_ITERATIONS), self.tolerance, self.negligible
        )

    def least_decrease(self, cost: float) -> float:
        """Returns the least decrease from this cost that is worth a step."""
        return max(self.tolerance * cost, self.negligible)


@dataclass(frozen=True, eq=False)
class Fit:
    """The point at which a criterion's descent ended, with the costs on the way."""

    criterion: Any  # a Criterion
    point: Point
    history: list[float]
    converged: bool

    def __post_init__(self) -> None:
        beat()

    @property
    def family(self) -> Any:
        """Returns the family of models that was fitted."""
        return self.criterion.family

    @property
    def order(self) -> int:
        """Returns the number of modes."""
        return int(self.criterion.family.order)

    @property
    def cost(self) -> float:
        """Returns the final cost, with the priors."""
        return self.point.cost

    @property
    def x(self) -> Array:
        """Returns the vector of the family's pooled unknowns, without any of the noise's."""
        return np.asarray(self.point.x[self.criterion.model_places])

    @cached_property
    def members(self) -> list["Fit"]:
        """Returns this fit as a fit of each experiment, or none if all unknowns are shared."""
        if not (criteria := self.criterion.members):
            return []
        x, places = self.point.x, self.criterion.table.by_experiment
        points = (
            Point(x[k], math.nan, [own]) for k, own in zip(places, self.point.own, strict=True)
        )
        return [
            Fit(*pair, self.history, self.converged) for pair in zip(criteria, points, strict=True)
        ]

    @cached_property
    def values(self) -> Values:
        """Returns the fitted unknowns by name."""
        return dict(self.criterion.values(self.point))

    @cached_property
    def residuals(self) -> list[Array]:
        """Returns the residuals of each experiment in the sample, as rows by outputs."""
        if self.members:
            return [each for member in self.members for each in member.residuals]
        return list(self.criterion.residuals(self.point))

    @cached_property
    def evidence(self) -> Evidence:
        """Returns the statistics by which `log_odds` compares this fit with others."""
        evidence: Evidence = self.criterion.evidence(self)
        return evidence

    @cached_property
    def known_odds(self) -> dict["Fit", float]:
        """Returns its odds against the simpler fits that a search has compared it with so far."""
        return {}

    @cached_property
    def weight_due(self) -> float:
        """Returns the weight of the regularising priors that the residuals call for."""
        return float(self.criterion.weight_for(self))

    @property
    def termination(self) -> tuple[Termination, str]:
        """Returns why the descent stopped, as a code and in words."""
        if self.converged:
            return Termination.CONVERGED, self.criterion.convergence
        iterations = self.criterion.stopping.iterations
        return Termination.MAX_ITERATIONS, f"reached the limit of {iterations} iterations"

    def refitted(self, **changes: Any) -> "Fit":
        """Refits from here, with these fields of the criterion changed."""
        fit: Fit = replace(self.criterion, **changes).minimised_from(self)
        return fit

    def final(self, tolerance: float, **changes: Any) -> "Fit":
        """Refits to this tolerance, until the priors' weight has converged."""
        criterion = replace(self.criterion, **changes) if changes else self.criterion
        fit: Fit = criterion.reweighted(self, criterion.stopping._replace(tolerance=tolerance))
        return fit

    def reweighted(self) -> "Fit":
        """Refits until the priors' weight has converged, as closely as a comparison needs."""
        fit: Fit = self.criterion.reweighted(self, None)
        return fit


def lowest(fits: Iterable[Fit]) -> Fit:
    """Returns the fit of lowest cost. Of fits that tie within their tolerance it takes the first,
    so that rounding never decides."""
    best, *others = fits
    for fit in others:
        if fit.cost + fit.criterion.stopping.least_decrease(fit.cost) < best.cost:
            best = fit
    return best
