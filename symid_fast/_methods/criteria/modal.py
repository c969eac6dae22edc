"""The simulation error of free modes, whose iterations all run in the kernel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..._base.caching import replaced
from ..._base.checks import Array
from .. import policy
from ..compressed import Compressed
from ..families.free_modes import FreeModes, Limits
from ..families.table import Values
from ..inference.evidence import Evidence
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import Modes, Structure
from ..settings import Settings
from .simulation import EXACT, SummarisedError, rough
from .slow_signals import SlowBasis


@dataclass(frozen=True)
class ModalError(SummarisedError):
    """Besides the prior on the rates, each mode's variance and initial departure have one.

    The kernel works on a point's `Modes`, so its `x` is filled in only where it is needed."""

    family: FreeModes
    move_rates: bool = True
    slow: SlowBasis | None = None  # if its evidence is to allow for drift beyond the sample

    state_price = policy.STATE_PRICE

    @classmethod
    def of(cls, data: Compressed, structure: Structure, settings: Settings) -> "ModalError":
        """Of order 0, and ready for a start whose noise level is unknown."""
        family = FreeModes(0, structure, Limits.of(data.duration, data.smallest_step))
        stopping, weight = rough(data, settings.max_iterations), 1e-4 * data.variance
        return cls(family, stopping, weight, settings.priors, data, structure)

    def with_structure(self, structure: Structure) -> "ModalError":
        return replaced(
            self, structure=structure, family=replaced(self.family, structure=structure)
        )

    def minimised(self, start: Values) -> Fit:
        return self.refined(np.log(start["rates"]), self.family.directions(start))

    def refined(self, log_rates: Array, C: Array) -> Fit:
        """From rates and output directions, which decide all else."""
        problem = self.data.problem(self.structure)
        return self.fit_from(
            *problem.refine(log_rates, C, self.penalty(self.weight), self.stopping, self.move_rates)
        )

    def grown(self, smaller: Fit | None, stopping: Stopping | None = None) -> Fit:
        """With one more mode. The errors so far, as if white, stand in for the noise."""
        data, stopping = self.data, stopping or self.stopping
        modes = smaller.point.detail if smaller else Modes.none(data.m, data.p, len(data.runs))
        variance = min(smaller.cost / data.readings, data.variance) if smaller else data.variance
        family = replaced(self.family, count=len(modes.log_rates) + 1)
        criterion = replaced(self, family=family, weight=variance)
        grid = _grid(math.log(0.5 / data.duration), family.limits.fast)
        growth = modes, grid, policy.TRIES, stopping.brief
        found = data.problem(self.structure).grow(*growth, criterion.penalty(variance), stopping)
        return criterion.fit_from(*found)

    def given(self, modes: Modes, history: list[float], converged: bool) -> Fit:
        """Modes that were found in another way."""
        criterion = self
        if (order := len(modes.log_rates)) != self.family.order:
            criterion = replaced(self, family=replaced(self.family, count=order))
        return Fit(criterion, Point(modes.log_rates[:0], history[-1], modes), history, converged)

    def values(self, point: Point) -> Values:
        return self.family.values(point.detail)

    def completed(self, fit: Fit) -> Fit:
        return replace(fit, point=fit.point._replace(x=self.table.vector(fit.values)))

    def minimised_from(self, fit: Fit) -> Fit:
        return self.refined(fit.point.detail.log_rates, fit.point.detail.C)

    def settled(self, fit: Fit, stopping: Stopping | None) -> Fit:
        """The same in one call: see csrc/modal/settling.hpp."""
        data, until = self.data, stopping or rough(self.data, self.stopping.iterations)
        rule = (
            *(data.counts, EXACT * data.rounding, policy.WHITE, policy.SETTLED * self.has_priors),
            *(until.tolerance, 0 if stopping else policy.ROUGH_SHARE, policy.ROUGH_SCAN),
            policy.SETTLING_ROUNDS,
        )
        seen = vars(fit).get("evidence")
        known = seen and (seen.squares, seen.counts / seen.samples, seen.jumps)
        start = data.sample, fit.point.detail, fit.history, known
        found, statistics, weight, tolerance = data.problem(self.structure).settle(
            *start, self.penalty(1), until, self.move_rates, rule
        )
        until = Stopping(until.iterations, tolerance, until.negligible)
        fit = replaced(self, weight=weight, stopping=until).fit_from(*found)
        vars(fit)["evidence"] = fit.criterion.evidence_from(fit, *statistics)
        return fit

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        return super().linearised(self.completed(fit))

    def fit_from(self, modes: Any, history: list[float], converged: bool) -> Fit:
        return self.given(Modes(*modes), history, converged)

    def penalty(self, weight: float) -> Any:
        """See csrc/modal/problem.hpp."""
        data, start, weight = self.data, self.structure.equilibrium, weight * self.has_priors
        departure = min(
            max(start.leeway / data.variance if start else math.inf, 1e-12), policy.DEPARTURE
        )
        ridge = weight * data.p / (policy.AMPLITUDE * data.energy)
        return (
            ridge,
            weight / departure / data.variance,
            weight / policy.BEYOND**2,
            *self.family.limits,
        )

    def evidence_from(self, fit: Fit, squares: Array, times: Array, jumps: Array) -> Evidence:
        found = super().evidence_from(fit, squares, times, jumps)
        if not self.slow:
            return found
        return found._replace(slow=self.slow.errors(fit.point.detail, squares))

    def of_modes(self, prior_cost: float, jumps: Array) -> tuple[float, int, Array | None]:
        """A fit that strains its priors is the less likely for it, by Student's distribution."""
        strain = max(prior_cost, 0) / (self.weight + EXACT * self.data.rounding)
        return policy.TAILS * math.log1p(strain / policy.TAILS), self.family.order, jumps + 1e-300

    def parameters(self, point: Point) -> float:
        return self.structure.parameters(self.family.order, 0)


@lru_cache(maxsize=8)
def _grid(slowest: float, fastest: float) -> Array:
    """The log rates at which a new mode is tried."""
    return np.linspace(slowest, fastest, policy.GRID)
