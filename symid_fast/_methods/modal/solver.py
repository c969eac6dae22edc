"""Drives the kernel's Levenberg-Marquardt iteration, with penalties that follow the noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Array
from .. import autocorrelation
from ..compressed import Compressed
from ..modes import Modes, Structure
from ..settings import Settings

GRID = 24  # rates at which a new mode is tried
TRIES = 2  # of those, how many are followed for a few steps
ROUGH = 1e-4  # a tolerance that will do for a model that is only a step on the way

# The priors. docs/modal-fit.md gives their reasons, and how they were chosen.
AMPLITUDE = 0.3  # the variance of a mode, over an output's
DEPARTURE = 4.0  # the same, of a mode's initial departure from equilibrium
SLOW, FAST = 4.0, 3.0  # rates lie between SLOW / duration and FAST / step,
BEYOND = 0.5  # or beyond, with this deviation of their logarithm
WHITE = 0.9  # the share of white noise that the priors ignore


class Limits(NamedTuple):
    """Log rates: those that the record resolves, and hard bounds."""

    slow: float
    fast: float
    slowest: float
    fastest: float


class Penalty(NamedTuple):
    """See csrc/modal/problem.hpp."""

    ridge: float
    state_ridge: float
    rate_weight: float
    slow: float
    fast: float
    slowest: float
    fastest: float


@dataclass(frozen=True)
class Candidate:
    data: Compressed
    structure: Structure
    modes: Modes
    noise: float  # the variance that its penalty assumed
    history: list[float]
    promise: float  # the relative decrease that one more step promises

    @property
    def order(self) -> int:
        return len(self.modes.log_rates)

    @cached_property
    def squares(self) -> Array:
        """Of the errors, by output."""
        return self.data.squared_errors(self.structure, self.modes, self.head_errors)

    @cached_property
    def cost(self) -> float:
        return float(self.squares.sum())

    @property
    def penalised_cost(self) -> float:
        return max(self.history[-1], self.cost)

    @cached_property
    def parameters(self) -> int:
        return self.structure.parameters(self.order, len(self.data.runs))

    @cached_property
    def is_exact(self) -> bool:
        return bool(self.cost <= 100 * self.data.rounding)

    @cached_property
    def head_errors(self) -> list[Array]:
        return self.data.head_errors(self.modes)

    @cached_property
    def independent_samples(self) -> Array:
        """By output: how many uncorrelated samples would say as much as these residuals."""
        if self.is_exact:
            return self.data.counts
        return np.asarray(self.data.counts / autocorrelation.correlation_time(self.head_errors))

    @property
    def is_white(self) -> bool:
        return autocorrelation.is_white(self.independent_samples, self.data.counts)

    @cached_property
    def disturbance(self) -> float:
        """What the priors are weighted by: the variance of white noise that would disturb a slow
        mode as much as the residuals do, less most of their own. Least squares needs little help
        against white noise."""
        shares = 1 / self.independent_samples - WHITE / self.data.counts
        return float(self.squares @ shares) / len(shares)


class Solver:
    def __init__(self, data: Compressed, settings: Settings) -> None:
        self.data, self.settings = data, settings
        duration, step = data.duration, data.smallest_step
        self.limits = Limits(
            slow=math.log(min(SLOW / duration, 1 / step)),
            fast=math.log(FAST / step),
            slowest=math.log(1e-4 / duration),
            fastest=math.log(20 / step),
        )
        self.grid = np.linspace(math.log(0.5 / duration), math.log(3 / step), GRID)
        # The tolerance for models that are only compared. What it leaves of the cost must be within
        # one noise variance, or on a long record the next order would get the credit for it.
        self.rough = min(ROUGH, 1 / data.counts.sum())

    def penalty(self, noise: float, structure: Structure) -> Penalty:
        """Gaussian priors weigh against the squared errors by the noise variance, so they keep
        modes from cancelling on measured records and leave clean ones unbiased."""
        variance = self.data.energy / self.data.counts.sum()
        leeway = structure.equilibrium.leeway if structure.equilibrium else math.inf
        return Penalty(
            noise * self.data.p / (AMPLITUDE * self.data.energy),
            noise / float(min(max(leeway, 1e-12 * variance), DEPARTURE * variance)),
            noise / BEYOND**2,
            *self.limits,
        )

    def empty(self, structure: Structure) -> Candidate:
        m, p, experiments = self.data.m, self.data.p, len(self.data.runs)
        shapes = [(0,), (0, m), (p, 0), (p, m + 1), (0, experiments)]
        modes = Modes(*map(np.zeros, shapes))
        return self._candidate(structure, (modes, [], 0.0), math.inf)

    def grown(self, smaller: Candidate, tolerance: float) -> Candidate:
        """With one more mode. The errors so far, as if white, stand in for the noise."""
        unexplained = min(smaller.cost, self.data.energy) if smaller.order else self.data.energy
        noise = unexplained / self.data.counts.sum()
        limits = (self.penalty(noise, smaller.structure), self.settings.max_iterations, tolerance)
        solution = self.data.problem(smaller.structure).grow(
            smaller.structure.with_equilibrium(smaller.modes, -1), self.grid, TRIES, *limits
        )
        return self._candidate(smaller.structure, solution, noise)

    def refined(
        self,
        log_rates: Array,
        C: Array,
        structure: Structure,
        noise: float,
        tolerance: float,
        move_rates: bool = True,
    ) -> Candidate:
        """From rates and output directions, which decide all else."""
        limits = (
            self.penalty(noise, structure),
            self.settings.max_iterations,
            tolerance,
            move_rates,
        )
        solution = self.data.problem(structure).refine(log_rates, C, *limits)
        return self._candidate(structure, solution, noise)

    def settled(self, candidate: Candidate, tolerance: float, move_rates: bool = True) -> Candidate:
        """Refined until its penalty agrees with its own residuals."""
        for _ in range(12):
            earlier, modes = candidate, candidate.modes
            limits = (earlier.disturbance, tolerance, move_rates)
            candidate = self.refined(modes.log_rates, modes.C, earlier.structure, *limits)
            if candidate.history[0] <= earlier.history[-1]:
                history = earlier.history[:-1] + candidate.history
                candidate = replace(candidate, history=history[-1 - self.settings.max_iterations :])
            if candidate.is_exact or candidate.disturbance >= 0.7 * candidate.noise:
                break
        return candidate

    def fitted(
        self,
        log_rates: Array,
        C: Array,
        structure: Structure,
        tolerance: float,
        move_rates: bool = True,
    ) -> Candidate:
        """From a start whose noise level is unknown."""
        noise = 1e-4 * self.data.energy / self.data.counts.sum()
        first = self.refined(log_rates, C, structure, noise, max(tolerance, ROUGH), move_rates)
        return self.settled(first, tolerance, move_rates)

    def _candidate(
        self, structure: Structure, solution: tuple[Any, ...], noise: float
    ) -> Candidate:
        parts, history, promise = solution
        modes = structure.with_equilibrium(Modes(*parts))
        return Candidate(self.data, structure, modes, noise, history, promise)
