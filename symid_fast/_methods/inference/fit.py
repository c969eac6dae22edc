"""A criterion, and the fit that minimises it.

The minimiser and the elimination of linear unknowns are in csrc/inference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.caching import cached_property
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
        return self._replace(iterations=min(self.iterations, policy.BRIEFLY))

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

    @abstractmethod
    def at(self, x: Array) -> Point:
        """With the best linear unknowns for the others."""

    def near(self, point: Point, step: Array) -> Point:
        """After a step in the nonlinear unknowns."""
        x = point.x.copy()
        x[: len(step)] += step
        return self.at(x)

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
        return replace(self, family=family)

    def values(self, point: Point) -> Values:
        return self.table.values(point.x)

    def weight_for(self, fit: "Fit") -> float:
        """The weight that the residuals call for."""
        return self.weight

    def stopping_for(self, fit: "Fit") -> Stopping:
        """The same, for a fit that is only compared."""
        return self.stopping

    def prior_cost(self, x: Array) -> float:
        residuals = self.table.priors(x)[0]
        return self.has_priors * self.weight * float(residuals @ residuals)

    def with_priors(self, system: Array, x: Array) -> Array:
        """Of normal equations in the last of the unknowns, or in all."""
        system, first = system.copy(), len(x) - len(system)
        if self.has_priors and self.table.has_prior[first:].any():
            residuals, slopes = (each[first:] for each in self.table.priors(x))
            system.flat[:: len(system) + 2] += self.weight * slopes**2
            system[:, -1] -= self.weight * slopes * residuals
        return system

    def whole_equations(self, point: Point) -> Array:
        """The normal equations of the cost."""
        return self.with_priors(self.normal_equations(point), point.x)

    def linear_step(self, system: Array, x: Array) -> Array:
        """To the best of the linear unknowns, from their normal equations with the priors."""
        first = self.table.nonlinear
        return np.append(
            np.zeros(first), core.least_squares(system, (self.table.lowest - x)[first:])
        )

    def minimised(self, start: Values) -> "Fit":
        return self.descended(self.at(self.table.vector(start)), self.stopping)

    def minimised_from(self, fit: "Fit") -> "Fit":
        return self.minimised(fit.values)

    def descended(self, point: Point, stopping: Stopping) -> "Fit":
        landscape = _Landscape(self, point)
        history, converged = core.minimise(landscape, point.cost, stopping)
        return Fit(self, landscape.point, history, converged)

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
        iterations, tolerance, negligible = self.criterion.stopping
        if not self.converged:
            return Termination.MAX_ITERATIONS, f"reached the limit of {iterations} iterations"
        least = f"{tolerance:.2g} of the cost" if tolerance else f"{negligible:.2g} in the cost"
        return Termination.CONVERGED, f"no further step promises a decrease of {least}"

    def again(self, **changes: Any) -> "Fit":
        """From here, with these fields of the criterion changed."""
        criterion: Criterion = replace(self.criterion, **changes)
        return criterion.minimised_from(self)

    def final(self, tolerance: float, **changes: Any) -> "Fit":
        stopping = self.criterion.stopping._replace(tolerance=tolerance)
        return self.settled(stopping=stopping, **changes)

    def settled(self, **changes: Any) -> "Fit":
        """Refitted until the weight of its priors agrees with its own residuals."""
        fit = self
        for _ in range(12):
            tuned = {"weight": fit.weight_due, "stopping": fit.criterion.stopping_for(fit)}
            earlier, fit = fit, fit.again(**tuned | changes)
            if fit.history[0] <= earlier.cost:
                history = earlier.history[:-1] + fit.history
                fit.history[:] = history[-1 - fit.criterion.stopping.iterations :]
            if (
                not fit.criterion.has_priors
                or fit.weight_due >= policy.SETTLED * fit.criterion.weight
            ):
                break
        return fit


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
        table, x = self.criterion.table, self.point.x
        system, n = self.criterion.whole_equations(self.point), table.nonlinear
        held = n + np.flatnonzero(x[n:] <= table.lowest[n:])
        system[held, held] = 0
        return core.eliminate(system, n), (table.lowest - x)[:n], (table.highest - x)[:n]

    def trial(self, step: Array) -> float:
        self._trial = self.criterion.near(self.point, step)
        return self._trial.cost

    def accept(self) -> None:
        self.point = self._trial
        beat()
