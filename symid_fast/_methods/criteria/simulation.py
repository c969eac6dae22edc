"""The simulation error, and that of any family with fixed dynamics from the summary."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._data.record import Record
from .. import policy
from ..compressed import Compressed, by_head, for_kernel, levelled
from ..families.family import Family
from ..families.free_modes import Limits
from ..families.table import Values
from ..inference.drift import long_run_variances
from ..inference.evidence import Evidence
from ..inference.fit import Criterion, Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import Modes, Structure
from .slow_signals import SlowSignals, bands

EXACT = 100  # times the rounding of a summary: smaller squared errors are no residuals


def rough(data: Compressed, iterations: int, samples: float = 0) -> Stopping:
    """For fits that are only compared, and whose residuals are worth so many independent `samples`.
    What it leaves of the cost must be well within one long-run variance, or the next order would
    get the credit for it."""
    tolerance = max(
        min(policy.ROUGH, 1 / data.readings),
        min(policy.ROUGH_SHARE / (samples or math.inf), policy.ROUGH_SCAN),
    )
    return Stopping(iterations, tolerance, data.rounding / 10)


@dataclass(frozen=True)
class SimulationError(Criterion):
    data: Compressed
    structure: Structure

    state_price = 1.0  # of an initial state, in parameters

    def held(self, x: Array) -> Point:
        """With its linear unknowns as they are, for a family that the prediction error can fit."""
        raise NotImplementedError

    @abstractmethod
    def modes(self, point: Point) -> Modes:
        """With the initial states."""

    @abstractmethod
    def statistics(self, point: Point) -> tuple[Array, Array, Array]:
        """Of the residuals: see csrc/residuals/statistics.hpp."""

    def levels(self, point: Point) -> Array:
        """See `Compressed.levels`."""
        return self.data.levels(self.structure, self.modes(point))

    def evidence(self, fit: Fit) -> Evidence:
        return self.evidence_from(fit, *self.statistics(fit.point))

    def evidence_from(self, fit: Fit, squares: Array, times: Array, jumps: Array) -> Evidence:
        data, start = self.data, self.structure.equilibrium
        cost = sum(squares.tolist())
        is_exact = cost <= EXACT * data.rounding
        states = self.structure.initial_state * self.state_price * fit.order * len(data.runs)
        return Evidence(
            squares,
            data.counts,
            data.counts if is_exact else data.counts / times,
            self.parameters(fit.point) + states,
            start.handicap if start else 0.0,
            is_exact,
            policy.AMPLITUDE * data.energy / cost,
            *self.of_modes(fit.cost - cost, jumps),
            states,
            len(data.runs),
        )

    def of_modes(self, prior_cost: float, jumps: Array) -> tuple[float, int, Array | None]:
        """The strain, the order and the jumps, which only a search for the order needs."""
        return 0.0, 0, None

    def parameters(self, point: Point) -> float:
        """Those that the experiments share."""
        return self.table.freedom

    def weight_for(self, fit: Fit) -> float:
        """The variance of white noise that would disturb a slow mode as much as the residuals do,
        less most of their own."""
        outputs = list(zip(*(each.tolist() for each in fit.evidence[:3]), strict=True))
        due = (
            squares * (1 / samples - policy.WHITE / count) for squares, count, samples in outputs
        )
        return float(sum(due) / len(outputs))

    def stopping_for(self, fit: Fit) -> Stopping:
        return rough(self.data, self.stopping.iterations, sum(fit.evidence.samples.tolist()))


@dataclass(frozen=True)
class SummarisedError(SimulationError):
    """A point's detail is its `Modes`, with the best initial states."""

    @cached_property
    def _limits(self) -> Limits:
        return Limits.of(self.data.duration, self.data.smallest_step)

    @cached_property
    def _open(self) -> Structure:
        """With an unknown for every entry of the modes that the family may move."""
        return self.structure.opened(self.family.reaches())

    def held(self, x: Array) -> Point:
        return self._solved(x, None).point

    def at(self, x: Array) -> Point:
        return self._solved(x, Stopping(0, math.inf, math.inf)).point

    def minimised(self, start: Values) -> Fit:
        return self._solved(self.table.vector(start), self.stopping)

    def descended(self, point: Point, stopping: Stopping) -> Fit:
        return self._solved(point.x, stopping)

    def _solved(self, x: Array, stopping: Stopping | None) -> Fit:
        problem = self.data.problem(self._open)
        x, modes, history, converged = problem.fit_family(
            self.family.kernel, self._posed, x, stopping
        )
        point = Point(x, history[-1], Modes(*modes))
        return Fit(self, point, history, converged)

    @cached_property
    def _posed(self) -> Any:
        """See csrc/bindings/modal.hpp. Outputs that are still at first tighten the states'
        prior."""
        leeway = self.structure.equilibrium.leeway if self.structure.equilibrium else math.inf
        tightness = max(policy.NODE_DEPARTURE**2 / max(leeway / self.data.variance, 1e-12), 1)
        weight = self.has_priors * self.weight
        weights = weight, weight * tightness, self.data.rounding, self.data.duration
        return self.table.kernel, self._limits[2:], weights

    def normal_equations(self, point: Point) -> Array:
        table, limits, (_, *others) = self._posed
        posed = table, limits, (0, *others)
        return self.data.problem(self._open).family_equations(self.family.kernel, posed, point.x)

    def _modal_equations(self, fit: Fit) -> tuple[Array, list[Array]]:
        M = self.family.departures(fit.values)
        prior = None if M is None else self._posed[-1][1] * M.T @ M
        return self.data.problem(self._open).linearise(fit.point.detail, False, prior)

    def residuals(self, point: Point) -> list[Array]:
        return self.data.head_errors(point.detail)

    def modes(self, point: Point) -> Modes:
        return Modes(*point.detail)

    def statistics(self, point: Point) -> tuple[Array, Array, Array]:
        return self.data.residual_statistics(self.structure, point.detail)

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        squares, counts, samples, parameters = fit.evidence[:4]
        level = squares.sum() / counts.sum(), samples.sum() - parameters
        about = (
            self.family,
            fit.point,
            self._open,
            self._limits,
            self.data.heads,
            self.data.has_levels,
        )
        slow = SlowSignals.of(self.data, self._open, fit.point.detail)
        return partial(_linearised, *about, *self._modal_equations(fit), level, slow)


def _linearised(
    family: Family,
    point: Point,
    structure: Structure,
    limits: Limits,
    heads: dict[int, Record],
    has_levels: bool,
    system: Array,
    couplings: list[Array],
    level: tuple[float, float],
    slow: list[SlowSignals],
) -> Linearised:
    modes, changes, sample = point.detail, family.changes(point.x), for_kernel(heads)
    (n, m), basis = modes.B.shape, list(structure.direct_basis)
    chain = core.chain(family.at(point.x), changes, limits[2:], basis).T
    reduced = chain @ system
    system = np.column_stack([reduced[:, :-1] @ chain.T, reduced[:, -1]])

    def own(rows: Array) -> Array:
        return np.vstack(list(map(levelled, by_head(rows, heads)))) if has_levels else rows

    def derivatives(steps: Array) -> Iterator[Modes]:
        return (modes.derivative(structure.increment(modes, x, couplings)) for x in steps @ chain)

    def tangent(steps: Array) -> Array:
        return np.stack([own(sample.responses(each)).T for each in derivatives(steps)], axis=1)

    @cache
    def by_each_unknown() -> Modes:
        return Modes(*map(np.array, zip(*derivatives(np.eye(len(chain))), strict=True)))

    residuals = own(np.vstack([head.y for head in heads.values()]) - sample.responses(modes))
    alone = modes._replace(C=np.eye(n), direct=np.zeros((n, m + 1)))
    signals = [sample.responses(alone).T, np.ones(len(residuals))]
    if has_levels:
        ends = np.cumsum([len(head) for head in heads.values()])[:-1]
        signals.append(np.array(np.arange(len(residuals)) >= ends[:, None], float))
    if structure.initial_state:
        signals.append(sample.responses(alone._replace(B=0 * modes.B, x0=np.ones_like(modes.x0))).T)
    absorbed = np.vstack(signals).T
    found = Linearised(system, changes, residuals, tangent, absorbed, *level)
    if not slow:
        return found
    variances = long_run_variances(residuals, found.variance)
    return found._replace(bands=bands(slow, modes, by_each_unknown, variances))
