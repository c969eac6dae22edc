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
    """Tells the kernel how to add a mode: the log rates to try, how many of them to follow, and
    when to stop following."""

    grid: Array
    tries: int
    briefly: Stopping


@dataclass(frozen=True)
class ModalError(SummarisedError):
    """The simulation error of free modes. Besides the prior on the rates, each mode's variance and
    initial departure have one.

    The kernel works on a point's `Modes`, so the point's `x` is left empty."""

    family: FreeModes
    move_rates: bool = True
    slow: SlowBasis | None = None  # if its evidence is to allow for drift beyond the sample

    state_occam_share = policy.STATE_OCCAM_SHARE
    compares_orders = True

    @classmethod
    def of(cls, data: Compressed, structure: Structure, settings: Settings) -> "ModalError":
        """Returns the criterion of order 0, with a priors' weight for a noise level not yet
        known."""
        family = FreeModes(
            0, structure, Limits.of(data.duration, data.smallest_step, data.has_inputs)
        )
        stopping, weight = (
            rough(data, settings.max_iterations),
            policy.FIRST_PRIOR_WEIGHT * data.variance,
        )
        return cls(family, stopping, weight, settings.priors, data, structure)

    def with_structure(self, structure: Structure) -> "ModalError":
        """Returns the same criterion with another structure, for its family too."""
        family = FreeModes(self.family.order, structure, self.family.limits)
        return replace(self, structure=structure, family=family)

    def integrating(self) -> "ModalError":
        """Returns the same criterion without the prior against modes that outlast the record. Its
        fits pay fixed prior odds instead."""
        limits = self.family.limits._replace(slow=self.family.limits.slowest)
        return replace(self, family=replace(self.family, limits=limits))

    def minimised(self, start: Values) -> Fit:
        """Returns the minimum that the fast path reaches from the start's rates and directions."""
        return self.refined(np.log(start["rates"]), self.family.directions(start))

    def refined(self, log_rates: Array, C: Array) -> Fit:
        """Minimises from these log rates and output directions, which decide all other unknowns."""
        problem = self.data.problem(self.structure)
        return self.fit_from(
            problem.refine(log_rates, C, self.modal_priors, self.stopping, self.move_rates)
        )

    @property
    def is_wide(self) -> bool:
        """Says whether the inputs and outputs are so many that each mode is expensive."""
        return self.data.m + self.data.p >= policy.MANY_CHANNELS

    def stopping_for(self, fit: Fit) -> Stopping:
        """Returns the rough stopping rule. A wide fit may leave a share of a long-run variance for
        each parameter of a mode, since the next order pays an Occam factor for each."""
        parameters = self.data.m + self.data.p if self.is_wide else 1
        samples = sum(fit.evidence.samples.tolist())
        return rough(self.data, self.stopping.iterations, samples / parameters)

    def grown(
        self,
        smaller: Fit | None,
        stopping: Stopping | None = None,
        tries: int = policy.FOLLOWED_TRIALS,
    ) -> Fit:
        """Fits one more mode than `smaller` has, from so many `tries` at its rate. The errors so
        far, as if white, stand in for the noise."""
        data, stopping = self.data, stopping or self.stopping
        modes = smaller.point.detail if smaller else Modes.none(data.m, data.p, len(data.runs))
        variance = min(smaller.cost / data.readings, data.variance) if smaller else data.variance
        family = FreeModes(len(modes.log_rates) + 1, self.family.structure, self.family.limits)
        criterion = replace(self, family=family, weight=variance)
        grid = _grid(math.log(0.5 / data.duration), family.limits.fast)
        growth = _Growth(grid, tries, stopping.brief)
        found = data.problem(self.structure).grow(modes, growth, criterion.modal_priors, stopping)
        return criterion.fit_from(found)

    def given(self, modes: Modes, history: list[float], converged: bool) -> Fit:
        """Wraps modes that are already fitted as a `Fit`, with a criterion of their order."""
        criterion = self
        if (order := len(modes.log_rates)) != self.family.order:
            criterion = replace(self, family=replace(self.family, count=order))
        return Fit(
            criterion, Point(modes.log_rates[:0], history[-1], [], modes), history, converged
        )

    def values(self, point: Point) -> Values:
        """Returns the named values of the point's modes."""
        return self.family.values(point.detail)

    def modes(self, point: Point) -> Modes:
        """Returns the modes that the point holds."""
        modes: Modes = point.detail
        return modes

    def minimised_from(self, fit: Fit) -> Fit:
        """Minimises from the rates and the output directions of another fit of free modes."""
        return self.refined(fit.point.detail.log_rates, fit.point.detail.C)

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        """Returns a function that linearises the fit, from the fast path's normal equations."""
        equations = self.data.problem(self._open).linearise(fit.point.detail, False)
        about = self.family, fit.values, self.modal_sample(fit), equations
        return partial(_linearised, *about, *self.noise_level(fit))

    def normal_matrix(self, fit: Fit) -> Array:
        """Returns J'J in the family's unknowns, from the fast path's normal equations."""
        family, x = self.family, self.family.table.vector(fit.values)
        basis = list(self._open.direct_basis)
        chain = core.chain(family.at(x), family.changes(x), self._limits, basis)
        system = self.data.problem(self._open).linearise(fit.point.detail, False).system
        return np.asarray(chain.T @ system[:, :-1] @ chain)

    def fit_from(self, found: "core.Solution") -> Fit:
        """Wraps a solution of the fast path as a `Fit`."""
        return self.given(
            Modes(**vars(found.modes)), found.descent.history, found.descent.converged
        )

    @property
    def modal_priors(self) -> _Priors:
        """Returns the weights and the limits of the priors, in the fast path's form."""
        data, start, weight = self.data, self.structure.equilibrium, self.weight * self.has_priors
        departure_variance = start.departure_variance / data.variance if start else math.inf
        most = policy.INITIAL_MODE_VARIANCE if data.has_inputs else policy.RELEASED_MODE_VARIANCE
        departure = min(max(departure_variance, 1e-12), most)
        return _Priors(
            weight * data.p / (policy.MODE_VARIANCE * data.energy),
            weight / departure / data.variance,
            weight / policy.LOG_RATE_DEVIATION**2,
            *self.family.limits,
        )

    def evidence(self, fit: Fit) -> Evidence:
        """Returns the evidence, with the slow errors of all rows if there is a `slow` basis."""
        found, limits = super().evidence(fit), self.family.limits
        if self.is_wide:
            found = found._replace(is_wide=True)
        if limits.slow == limits.slowest:  # see `integrating`
            found = found._replace(
                log_odds_against=found.log_odds_against + policy.INTEGRATOR_LOG_ODDS
            )
        if not self.slow:
            return found
        return found._replace(slow=self.slow.errors(fit.point.detail, found.squares))

    def prior_cost(self, fit: Fit, squares: float) -> float:
        """Returns -2 ln of the priors' density, with the tails of Student's distribution."""
        cost = max(fit.cost - squares, 0) / (self.weight + EXACT * self.data.rounding)
        return policy.PRIOR_FREEDOM * math.log1p(cost / policy.PRIOR_FREEDOM)

    def parameters(self, point: Point) -> float:
        """Returns the number of parameters that the experiments share, as the structure counts
        them."""
        return self.structure.parameters(self.family.order, 0)


def _linearised(
    family: FreeModes,
    values: Values,
    sample: ModalSample,
    equations: "core.ModalEquations",
    variance: float,
    freedom: float,
) -> Linearised:
    """Returns the linearised fit, by taking the kernel's equations from the modes' unknowns to
    those of the family's table."""
    x = family.table.vector(values)
    chain = sample.chain(family.at(x), changes := family.changes(x))

    def chained(rows: Array) -> Array:
        """Applies the chain rule to all columns but the last, which is the right-hand side."""
        return np.column_stack([rows[:, :-1] @ chain.T, rows[:, -1]])

    sensitivity = sample.sensitivity(chain, list(map(chained, equations.couplings)))
    system = chained(chain @ equations.system)
    return Linearised(system, changes, sensitivity, np.arange(len(x)), [], variance, freedom)


@lru_cache(maxsize=8)
def _grid(slowest: float, fastest: float) -> Array:
    """Returns the log rates at which a new mode is tried."""
    return np.linspace(slowest, fastest, policy.TRIAL_RATES)
