"""The simulation error of free modes, whose iterations all run in the kernel."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.checks import Array
from .. import autocorrelation, policy
from ..compressed import Compressed
from ..families.free_modes import FreeModes, Limits
from ..families.table import Values
from ..inference.evidence import Evidence
from ..inference.fit import Fit, Point
from ..modes import Modes, Structure
from ..settings import Settings
from .simulation import SimulationError, rough


@dataclass(frozen=True)
class ModalError(SimulationError):
    """Besides the prior on the rates, each mode's variance and initial departure have one."""

    family: FreeModes
    move_rates: bool = True

    @classmethod
    def of(cls, data: Compressed, structure: Structure, settings: Settings) -> "ModalError":
        """Of order 0, and ready for a start whose noise level is unknown."""
        family = FreeModes(0, structure, Limits.of(data.duration, data.smallest_step))
        stopping, weight = rough(data, settings.max_iterations), 1e-4 * data.variance
        return cls(family, stopping, weight, settings.priors, data, structure)

    def with_structure(self, structure: Structure) -> "ModalError":
        return replace(self, structure=structure, family=replace(self.family, structure=structure))

    def minimised(self, start: Values) -> Fit:
        return self.refined(np.log(start["rates"]), self.family.directions(start))

    def refined(self, log_rates: Array, C: Array) -> Fit:
        """From rates and output directions, which decide all else."""
        problem = self.data.problem(self.structure)
        return self.fit_from(
            *problem.refine(log_rates, C, self.penalty(), self.stopping, self.move_rates)
        )

    def grown(self, smaller: Fit | None) -> Fit:
        """With one more mode. The errors so far, as if white, stand in for the noise."""
        data, modes, variance = (
            self.data,
            Modes.none(self.data.m, self.data.p, len(self.data.runs)),
            self.data.variance,
        )
        if smaller:
            modes, variance = smaller.point.detail, min(smaller.cost / data.counts.sum(), variance)
        criterion = replace(self, weight=variance)
        grid = np.linspace(math.log(0.5 / data.duration), self.family.limits.fast, policy.GRID)
        growth = self.structure.with_equilibrium(modes, -1), grid, policy.TRIES, self.stopping.brief
        return criterion.fit_from(
            *data.problem(self.structure).grow(*growth, criterion.penalty(), self.stopping)
        )

    def given(self, modes: Modes, history: list[float], converged: bool) -> Fit:
        """Modes that were found in another way."""
        family = replace(self.family, count=len(modes.log_rates))
        point = Point(family.vector(modes), history[-1], modes)
        return Fit(replace(self, family=family), point, history, converged)

    def fit_from(self, modes: Any, history: list[float], converged: bool) -> Fit:
        return self.given(self.structure.with_equilibrium(Modes(*modes)), history, converged)

    def penalty(self) -> Any:
        """See csrc/modal/problem.hpp."""
        data, start, weight = self.data, self.structure.equilibrium, self.weight * self.has_priors
        departure = np.clip(
            start.leeway / data.variance if start else math.inf, 1e-12, policy.DEPARTURE
        )
        ridge = weight * data.p / (policy.AMPLITUDE * data.energy)
        return (
            ridge,
            weight / departure / data.variance,
            weight / policy.BEYOND**2,
            *self.family.limits,
        )

    def evidence(self, fit: Fit) -> Evidence:
        """A fit that strains its priors is the less likely for it, by Student's distribution."""
        plain = super().evidence(fit)
        cost = plain.squares.sum()
        strain = max(fit.cost - cost, 0) / (self.weight + 100 * self.data.rounding)
        jumps = sum(autocorrelation.squares(np.diff(each, axis=0)) for each in fit.residuals)
        return plain._replace(
            order=fit.order,
            strain=policy.TAILS * math.log1p(strain / policy.TAILS),
            jumps=np.asarray(jumps + 1e-300),
        )

    @property
    def parameters(self) -> float:
        states = self.structure.initial_state * self.family.order * len(self.data.runs)
        return self.structure.parameters(self.family.order, 0) + policy.STATE_PRICE * states
