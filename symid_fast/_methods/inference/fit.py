"""A criterion, and the fit that minimises it.

The minimiser and the elimination of linear unknowns are in csrc/inference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.caching import cached_property, replaced
from ..._base.checks import Array
from ..._base.native import core
from ..._base.progress import beat
from .. import policy
from ..estimate import Termination
from ..families.family import Family
from ..families.table import Table, Values
from .evidence import Evidence
from .posterior import Doubt, Linearised, doubt


class Point(NamedTuple):
    x: Array  # see `Table`
    cost: float  # with the priors
    detail: Any = None  # the criterion's own


class Stopping(NamedTuple):
    """A step is not taken if it promises less than tolerance · cost, or than `negligible`."""

    iterations: int
    tolerance: float
    negligible: float

    @property
    def brief(self) -> "Stopping":
        return Stopping(min(self.iterations, policy.BRIEFLY), self.tolerance, self.negligible)

    def enough(self, cost: float) -> float:
        return max(self.tolerance * cost, self.negligible)


@dataclass(frozen=True)
class Criterion(ABC):
    """A family on some data."""

    family: Family
    stopping: Stopping
    weight: float  # of the priors: the variance of the noise that they guard against
    has_priors: bool

    @cached_property
    def table(self) -> Table:
        return self.family.table

    @property
    def convergence(self) -> str:
        """What holds of a fit that has converged."""
        _, tolerance, negligible = self.stopping
        least = f"{tolerance:.2g} of the cost" if tolerance else f"{negligible:.2g} in the cost"
        return f"no further step promises a decrease of {least}"

    @abstractmethod
    def at(self, x: Array) -> Point:
        """With the best linear unknowns for the others."""

    @abstractmethod
    def normal_equations(self, point: Point) -> Array:
        """[J'J  J'e] of the data alone, in all unknowns."""

    @abstractmethod
    def residuals(self, point: Point) -> list[Array]:
        """Rows by outputs, for each experiment of a sample. NaN marks a missing reading."""

    @abstractmethod
    def evidence(self, fit: "Fit") -> Evidence: ...

    @abstractmethod
    def linearised(self, fit: "Fit") -> Callable[[], Linearised]:
        """To be called when intervals are asked for. Until then it must hold little memory."""

    def information(self, fit: "Fit") -> Array:
        """The inverse covariance of the family's unknowns and any after them, roughly."""
        squares, _, samples = fit.evidence[:3]
        return np.asarray(self.normal_equations(fit.point)[:, :-1] / np.mean(squares / samples))

    def with_family(self, family: Family) -> "Criterion":
        return replaced(self, family=family)

    def values(self, point: Point) -> Values:
        return self.table.values(point.x)

    def weight_for(self, fit: "Fit") -> float:
        """The weight that the residuals call for."""
        return self.weight

    def stopping_for(self, fit: "Fit") -> Stopping:
        """The same, for a fit that is only compared."""
        return self.stopping

    def prior_cost(self, x: Array) -> float:
        return self.has_priors * self.weight * self.table.kernel.prior_cost(x)

    def with_priors(self, system: Array, x: Array) -> Array:
        """Of normal equations in the last of the unknowns, or in all."""
        return self.table.kernel.with_priors(system, x, self.has_priors * self.weight)

    def whole_equations(self, point: Point) -> Array:
        """The normal equations of the cost."""
        return self.with_priors(self.normal_equations(point), point.x)

    def linear_step(self, system: Array, x: Array) -> Array:
        """To the best of the linear unknowns, from their normal equations with the priors."""
        return self.table.kernel.completed_step(system, x, x[:0])

    def minimised(self, start: Values) -> "Fit":
        return self.descended(self.at(self.table.vector(start)), self.stopping)

    def minimised_from(self, fit: "Fit") -> "Fit":
        return self.minimised(fit.values)

    def descended(self, point: Point, stopping: Stopping) -> "Fit":
        landscape = _Landscape(self, point)
        history, converged = core.minimise(landscape, point.cost, stopping)
        return Fit(self, landscape.point, history, converged)

    def settled(self, fit: "Fit", stopping: Stopping | None) -> "Fit":
        """Refitted until the weight of the priors agrees with its own residuals. With no
        `stopping`, it is one that is only compared."""
        criterion = self
        for _ in range(policy.SETTLING_ROUNDS):
            until = stopping or fit.criterion.stopping_for(fit)
            criterion = replaced(criterion, weight=fit.weight_due, stopping=until)
            earlier, fit = fit, criterion.minimised_from(fit)
            criterion = fit.criterion
            if fit.history[0] <= earlier.cost:
                fit.history[:] = (earlier.history[:-1] + fit.history)[-1 - until.iterations :]
            if not self.has_priors or fit.weight_due >= policy.SETTLED * criterion.weight:
                break
        return fit

    def best_of(self, starts: Iterable[Values]) -> "Fit":
        """Each start gets a few steps, and the best goes on."""
        points = [self.at(self.table.vector(start)) for start in starts]
        if len(points) == 1:
            return self.descended(points[0], self.stopping)
        best = lowest(self.descended(point, self.stopping.brief) for point in points)
        return best if best.converged else self.descended(best.point, self.stopping)


@dataclass(frozen=True, eq=False)
class Fit:
    criterion: Any  # a Criterion
    point: Point
    history: list[float]
    converged: bool

    def __post_init__(self) -> None:
        beat()

    @property
    def family(self) -> Any:
        return self.criterion.family

    @property
    def order(self) -> int:
        return int(self.family.order)

    @property
    def cost(self) -> float:
        return self.point.cost

    @cached_property
    def values(self) -> Values:
        return dict(self.criterion.values(self.point))

    @cached_property
    def residuals(self) -> list[Array]:
        return list(self.criterion.residuals(self.point))

    @cached_property
    def evidence(self) -> Evidence:
        criterion: Criterion = self.criterion
        return criterion.evidence(self)

    @cached_property
    def weight_due(self) -> float:
        return float(self.criterion.weight_for(self))

    @cached_property
    def doubt(self) -> Doubt:
        family = self.family
        wanted = (
            (family.gradients(self.values), family.table.vector(self.values))
            if family.has_parts or family.has_tables
            else ()
        )
        return doubt(
            family, family.dynamics(self.values), self.criterion.linearised(self)(), *wanted
        )

    @property
    def ending(self) -> tuple[Termination, str]:
        if self.converged:
            return Termination.CONVERGED, self.criterion.convergence
        iterations = self.criterion.stopping.iterations
        return Termination.MAX_ITERATIONS, f"reached the limit of {iterations} iterations"

    def again(self, **changes: Any) -> "Fit":
        """From here, with these fields of the criterion changed."""
        criterion: Criterion = replaced(self.criterion, **changes)
        return criterion.minimised_from(self)

    def final(self, tolerance: float, **changes: Any) -> "Fit":
        criterion: Criterion = replaced(self.criterion, **changes)
        return criterion.settled(self, criterion.stopping._replace(tolerance=tolerance))

    def settled(self) -> "Fit":
        criterion: Criterion = self.criterion
        return criterion.settled(self, None)


def lowest(fits: Iterable[Fit]) -> Fit:
    """The first of those that tie within their tolerance, so that rounding never decides."""
    best, *others = fits
    for fit in others:
        if fit.cost + fit.criterion.stopping.enough(fit.cost) < best.cost:
            best = fit
    return best


class _Landscape:
    """A criterion as the minimiser sees it: see csrc/inference/landscape.hpp."""

    def __init__(self, criterion: Criterion, point: Point) -> None:
        self.criterion, self.point, self._trial = criterion, point, point

    def quadratic(self) -> tuple[Array, Array, Array]:
        system = self.criterion.whole_equations(self.point)
        return self.criterion.table.kernel.quadratic(system, self.point.x)

    def trial(self, step: Array) -> float:
        x = self.point.x.copy()
        x[: len(step)] += step
        self._trial = self.criterion.at(x)
        return self._trial.cost

    def accept(self) -> None:
        self.point = self._trial
        beat()
