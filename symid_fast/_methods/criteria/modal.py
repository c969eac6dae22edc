"""The simulation error of free modes: the one fast path beside the general solver.

Its iterations run in csrc/modal/fit.hpp.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from ..compressed import Compressed
from ..families.free_modes import FreeModes, Limits
from ..families.table import Values
from ..inference.evidence import Evidence
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import Modes, Structure
from ..settings import Settings
from .simulation import EXACT, ModalSample, SummarisedError, rough
from .slow_signals import SlowBasis


class _Priors(NamedTuple):
    """The priors in the fast path's own form: see `ModalPriors` in csrc/modal/problem.hpp."""

    ridge: float
    state_ridge: float
    rate_weight: float
    slow: float
    fast: float
    slowest: float
    fastest: float


class _Growth(NamedTuple):
    grid: Array
    tries: int
    briefly: Stopping


@dataclass(frozen=True)
class ModalError(SummarisedError):
    """Besides the prior on the rates, each mode's variance and initial departure have one.

    The kernel works on a point's `Modes`, so its `x` is filled in only where it is needed."""

    family: FreeModes
    move_rates: bool = True
    slow: SlowBasis | None = None  # if its evidence is to allow for drift beyond the sample

    state_occam_share = policy.STATE_OCCAM_SHARE
    compares_orders = True

    @classmethod
    def of(cls, data: Compressed, structure: Structure, settings: Settings) -> "ModalError":
        """Of order 0, and ready for a start whose noise level is unknown."""
        family = FreeModes(0, structure, Limits.of(data.duration, data.smallest_step))
        stopping, weight = (
            rough(data, settings.max_iterations),
            policy.FIRST_PRIOR_WEIGHT * data.variance,
        )
        return cls(family, stopping, weight, settings.priors, data, structure)

    def with_structure(self, structure: Structure) -> "ModalError":
        return replace(self, structure=structure, family=replace(self.family, structure=structure))

    def minimised(self, start: Values) -> Fit:
        return self.refined(np.log(start["rates"]), self.family.directions(start))

    def refined(self, log_rates: Array, C: Array) -> Fit:
        """From rates and output directions, which decide all else."""
        problem = self.data.problem(self.structure)
        return self.fit_from(
            problem.refine(log_rates, C, self.modal_priors, self.stopping, self.move_rates)
        )

    def grown(self, smaller: Fit | None, stopping: Stopping | None = None) -> Fit:
        """With one more mode. The errors so far, as if white, stand in for the noise."""
        data, stopping = self.data, stopping or self.stopping
        modes = smaller.point.detail if smaller else Modes.none(data.m, data.p, len(data.runs))
        variance = min(smaller.cost / data.readings, data.variance) if smaller else data.variance
        family = replace(self.family, count=len(modes.log_rates) + 1)
        criterion = replace(self, family=family, weight=variance)
        grid = _grid(math.log(0.5 / data.duration), family.limits.fast)
        growth = _Growth(grid, policy.FOLLOWED_TRIALS, stopping.brief)
        found = data.problem(self.structure).grow(modes, growth, criterion.modal_priors, stopping)
        return criterion.fit_from(found)

    def given(self, modes: Modes, history: list[float], converged: bool) -> Fit:
        """Modes that were found in another way."""
        criterion = self
        if (order := len(modes.log_rates)) != self.family.order:
            criterion = replace(self, family=replace(self.family, count=order))
        return Fit(
            criterion, Point(modes.log_rates[:0], history[-1], [], modes), history, converged
        )

    def values(self, point: Point) -> Values:
        return self.family.values(point.detail)

    def modes(self, point: Point) -> Modes:
        modes: Modes = point.detail
        return modes

    def minimised_from(self, fit: Fit) -> Fit:
        return self.refined(fit.point.detail.log_rates, fit.point.detail.C)

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        equations = self.data.problem(self._open).linearise(fit.point.detail, False)
        about = self.family, fit.values, self.modal_sample(fit), equations
        return partial(_linearised, *about, *self.noise_level(fit))

    def fit_from(self, found: "core.Solution") -> Fit:
        return self.given(
            Modes(**vars(found.modes)), found.descent.history, found.descent.converged
        )

    @property
    def modal_priors(self) -> _Priors:
        data, start, weight = self.data, self.structure.equilibrium, self.weight * self.has_priors
        departure_variance = start.departure_variance / data.variance if start else math.inf
        departure = min(max(departure_variance, 1e-12), policy.INITIAL_MODE_VARIANCE)
        return _Priors(
            weight * data.p / (policy.MODE_VARIANCE * data.energy),
            weight / departure / data.variance,
            weight / policy.LOG_RATE_DEVIATION**2,
            *self.family.limits,
        )

    def evidence(self, fit: Fit) -> Evidence:
        found = super().evidence(fit)
        if not self.slow:
            return found
        return found._replace(slow=self.slow.errors(fit.point.detail, found.squares))

    def prior_cost(self, fit: Fit, squares: float) -> float:
        """Returns -2 ln of the priors' density, with the tails of Student's distribution."""
        cost = max(fit.cost - squares, 0) / (self.weight + EXACT * self.data.rounding)
        return policy.PRIOR_FREEDOM * math.log1p(cost / policy.PRIOR_FREEDOM)

    def parameters(self, point: Point) -> float:
        return self.structure.parameters(self.family.order, 0)


def _linearised(
    family: FreeModes,
    values: Values,
    sample: ModalSample,
    equations: "core.ModalEquations",
    variance: float,
    freedom: float,
) -> Linearised:
    """Takes the kernel's equations from the modes' unknowns to those of the family's table."""
    x = family.table.vector(values)
    chain = sample.chain(family.at(x), changes := family.changes(x))

    def chained(rows: Array) -> Array:
        return np.column_stack([rows[:, :-1] @ chain.T, rows[:, -1]])

    sensitivity = sample.sensitivity(chain, list(map(chained, equations.couplings)))
    system = chained(chain @ equations.system)
    return Linearised(system, changes, sensitivity, np.arange(len(x)), [], variance, freedom)


@lru_cache(maxsize=8)
def _grid(slowest: float, fastest: float) -> Array:
    """The log rates at which a new mode is tried."""
    return np.linspace(slowest, fastest, policy.TRIAL_RATES)
