"""What every criterion has in common: a family on some data, posed to the kernel's one solver.

A criterion gives only the data's normal equations. The solver in csrc/inference adds the priors,
eliminates the linear unknowns and minimises.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from ..families.family import Family
from ..families.prior import Prior
from ..families.table import Places, Table, Values
from .evidence import Evidence
from .fit import Fit, Point, Stopping, lowest
from .posterior import Linearised, Sensitivity


class _Term(NamedTuple):
    """A term of the data's cost, and the places of its unknowns in the whole vector."""

    criterion: core.Criterion
    places: list[int]


class Nuisances(NamedTuple):
    """Unknowns that need not be fitted to the end: see csrc/inference/problem.hpp."""

    places: Iterable[int] = ()
    tolerance: float = 0.0


@dataclass(frozen=True)
class Criterion(ABC):
    """The cost of a family of models on some data, with the means to minimise it.

    Where some unknowns have a value for each experiment, the cost is a sum over `members`, each of
    which is the same criterion on one experiment. The methods that take a point need serve only a
    criterion without such a scope, since a `Fit` asks its members."""

    family: Family
    stopping: Stopping
    weight: float  # of the regularising priors: the variance of the noise that they guard against
    has_priors: bool  # of that kind
    # Of the informative priors, or of each: the variance of the noise as their unknowns see it.
    full_weight: float | Array = field(default=1.0, kw_only=True)

    passes_over_rows = False  # for each evaluation, so that a good start saves much

    @property
    @abstractmethod
    def kernel(self) -> core.Criterion:
        """Returns the data's term of the cost, as a C++ object."""

    @abstractmethod
    def residuals(self, point: Point) -> list[Array]:
        """Returns the residuals of each experiment in the sample, as rows by outputs. NaN marks a
        missing reading."""

    @abstractmethod
    def evidence(self, fit: Fit) -> Evidence:
        """Returns the statistics by which `log_odds` compares the fit with others."""

    @abstractmethod
    def sensitivity(self, fit: Fit, couplings: list[Array]) -> Callable[[], Sensitivity]:
        """Returns a function that gives the residuals' derivatives. Until it is called it must hold
        little memory. The experiments' own unknowns follow the shared ones by the `couplings`."""

    def of_experiment(self, k: int, family: Family) -> "Criterion":
        """Returns the criterion of one experiment, for a `family` without a scope."""
        raise NotImplementedError

    @cached_property
    def table(self) -> Table:
        """Returns the table of all unknowns that are fitted."""
        return self.family.pooled_table

    @cached_property
    def model_places(self) -> Places:
        """Returns the places in the `table` of the family's pooled unknowns."""
        return np.arange(self.table.size)

    @cached_property
    def members(self) -> list["Criterion"]:
        """Returns the criterion of each experiment, or none if all unknowns are shared."""
        if not self.family.scope.each:
            return []
        family = self.family.unscoped()
        shared = replace(self, full_weight=float(np.mean(self.full_weight)))
        return [shared.of_experiment(k, family) for k in range(self.family.scope.experiments)]

    @cached_property
    def known(self) -> list[Prior]:
        """Returns the family's informative priors, each with its weight."""
        priors = [prior for prior in self._family_priors if prior.is_informative]
        if not priors:
            return []
        weights = np.broadcast_to(self.full_weight, len(priors)).tolist()
        return [x._replace(weight=weight) for x, weight in zip(priors, weights, strict=True)]

    @cached_property
    def priors(self) -> list[Prior]:
        """Returns the weighted prior terms of the cost, except any that vary with the model."""
        regularising = (x for x in self._family_priors if self.has_priors and not x.is_informative)
        return [*(prior._replace(weight=self.weight) for prior in regularising), *self.known]

    @cached_property
    def _family_priors(self) -> list[Prior]:
        """Returns the family's priors with their places in the `table`. A prior on an unknown that
        each experiment has is repeated for each."""
        priors, scoped = self.family.priors, self.family.pooled_table.by_experiment
        if not priors or self.table is self.family.table:
            return priors
        rows = self.model_places[None] if scoped is None else self.model_places[scoped]
        return [
            prior._replace(places=list(places))
            for prior in priors
            for places in dict.fromkeys(map(tuple, rows[:, prior.places].tolist()))
        ]

    @cached_property
    def solver(self) -> core.Solver:
        """Returns the C++ solver of this cost."""
        return self.solver_with([])

    def solver_with(self, priors: list[Prior]) -> core.Solver:
        """Builds a solver with these further `priors`, on one thread and without nuisances."""
        return self._solver(priors, Nuisances(), 1)

    def _solver(self, priors: list[Prior], nuisances: Nuisances, threads: int) -> core.Solver:
        """Builds a solver from the priors and the data's term, or one term for each member."""
        if (places := self.table.by_experiment) is None:
            terms = [_Term(self.kernel, list(range(self.table.size)))]
        else:
            terms = list(map(_Term, (x.kernel for x in self.members), places.tolist()))
        return core.Solver(self.table, terms, self.priors + priors, nuisances, threads)

    @property
    def convergence(self) -> str:
        """Returns the stopping rule in words, as the message of a fit that has converged."""
        _, tolerance, negligible = self.stopping
        least = f"{tolerance:.2g} of the cost" if tolerance else f"{negligible:.2g} in the cost"
        return f"no further step promises a decrease of {least}"

    def with_family(self, family: Family) -> "Criterion":
        """Returns the same criterion for another family."""
        return replace(self, family=family)

    def values(self, point: Point) -> Values:
        """Returns the named values of the unknowns at a point."""
        return self.table.values(point.x)

    def at(self, x: Array) -> Point:
        """Returns the point with the nonlinear unknowns of `x`, and the best linear ones for
        them."""
        return Point.of(self.solver.evaluate(x, [], False, False))

    def held(self, x: Array) -> Point:
        """Returns the point at `x`, fitting only each experiment's initial state and offsets."""
        return Point.of(self.solver.evaluate(x, [], False, True))

    def minimised(self, start: Values) -> Fit:
        """Returns the local minimum that a descent from the `start` reaches."""
        return self._fit(*self.solver.minimise(self.table.vector(start), [], False, self.stopping))

    def minimised_from(self, fit: Fit) -> Fit:
        """Returns the minimum that a descent from another criterion's fit reaches."""
        x, own = self.table.vector(fit.values), fit.point.own * self.passes_over_rows
        return self._fit(*self.solver.minimise(x, own, self.passes_over_rows, self.stopping))

    def descended(self, point: Point, stopping: Stopping) -> Fit:
        """Continues the descent from a point that this criterion has evaluated."""
        return self._fit(*self.solver.descend(point.detail, stopping))

    def _fit(self, point: core.Point, descent: "core.Descent") -> Fit:
        """Wraps the solver's last point and the history of its descent as a `Fit`."""
        return Fit(self, Point.of(point), descent.history, descent.converged)

    def best_of(self, starts: Iterable[Values]) -> Fit:
        """Takes a few steps from each start, and returns the minimum reached from the best."""
        if len(starts := list(starts)) == 1:
            return self.minimised(starts[0])
        vectors, brief = map(self.table.vector, starts), self.stopping.brief
        best = lowest(self._fit(*self.solver.minimise(x, [], False, brief)) for x in vectors)
        return best if best.converged else self.descended(best.point, self.stopping)

    def weight_for(self, fit: Fit) -> float:
        """Returns the weight of the regularising priors that the residuals call for."""
        return self.weight

    def stopping_for(self, fit: Fit) -> Stopping:
        """Returns the stopping rule for a refit of `fit` that is only to be compared with
        others."""
        return self.stopping

    def reweighted(self, fit: Fit, stopping: Stopping | None) -> Fit:
        """Refits until the weight of the priors agrees with the fit's own residuals. With no
        `stopping`, the tolerance is that of a fit that is only compared."""
        criterion = self
        for _ in range(policy.MAX_REWEIGHTINGS):
            until = stopping or fit.criterion.stopping_for(fit)
            weight, full_weight = fit.weight_due, fit.evidence.long_run_variance
            criterion = replace(criterion, weight=weight, full_weight=full_weight, stopping=until)
            earlier, fit = fit, criterion.minimised_from(fit)
            criterion = fit.criterion
            if fit.history[0] <= earlier.cost:
                fit.history[:] = (earlier.history[:-1] + fit.history)[-1 - until.iterations :]
            has_weights = self.has_priors or self.known
            if not has_weights or fit.weight_due >= policy.CONVERGED_WEIGHT_SHARE * weight:
                break
        return fit

    def equations(self, point: Point) -> "core.ReducedEquations":
        """Returns [J'J  J'e] of the data and the informative priors, in all unknowns."""
        informative = [prior for prior in self.priors if prior.is_informative]
        return self.solver.equations(point.detail, informative, True)

    def whole_equations(self, point: Point) -> Array:
        """Returns the normal equations of the cost, with all priors."""
        return self.solver.equations(point.detail, self.priors, False).system

    def normal_matrix(self, fit: Fit) -> Array:
        """Returns J'J of the data and the informative priors, in all unknowns."""
        return np.asarray(self.equations(fit.point).system[:, :-1])

    def if_white(self, fit: Fit) -> tuple[Array, float]:
        """Returns the inverse covariance of the unknowns and the variance of the residuals, as they
        would be if those were white. It needs no pass over the residuals."""
        raise NotImplementedError

    def information(self, fit: Fit) -> Array:
        """Returns the approximate inverse covariance of the unknowns: J'J over the long-run
        variance."""
        return self.normal_matrix(fit) / fit.evidence.long_run_variance

    def noise_level(self, fit: Fit) -> tuple[float, float]:
        """Returns the mean squared residual of all rows, and its degrees of freedom."""
        squares, counts, samples, parameters = fit.evidence[:4]
        return float(squares.sum() / counts.sum()), float(samples.sum() - parameters)

    def posterior_system(self, fit: Fit, equations: "core.ReducedEquations") -> Array:
        """Returns the normal equations on which the posterior rests."""
        return equations.system

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        """Returns a function that linearises the fit, to be called when intervals are asked for."""
        equations = self.equations(fit.point)
        if (places := self.table.by_experiment) is None:
            sensitivity: Any = self.sensitivity(fit, equations.couplings)
        else:
            pairs = enumerate(fit.members)
            each = [x.criterion.sensitivity(x, equations.couplings[k : k + 1]) for k, x in pairs]
            sensitivity = partial(Sensitivity.joined, each, places, self.table.size)
        about = self.posterior_system(fit, equations), self.model_places, self.known
        return partial(
            Linearised.of, fit.family, fit.x, sensitivity, *about, *self.noise_level(fit)
        )
