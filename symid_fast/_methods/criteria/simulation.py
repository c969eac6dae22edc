"""The simulation error of any family, from the summary."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from ..compressed import Compressed
from ..families.family import Dynamics, Family
from ..families.free_modes import Limits
from ..families.table import Values
from ..inference.evidence import Evidence
from ..inference.fit import Criterion, Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import Modes, Structure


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
    """A point's detail is its `Modes`, with the best initial states."""

    data: Compressed
    structure: Structure

    @cached_property
    def _limits(self) -> Limits:
        return Limits.of(self.data.duration, self.data.smallest_step)

    @cached_property
    def _open(self) -> Structure:
        """With an unknown for every entry of the modes that the family may move."""
        shape = self.data.p, self.data.m + 1
        reached = np.broadcast_to(self.family.reaches(), shape).ravel()
        basis = (np.flatnonzero(reached)[:, None] == np.arange(reached.size)).astype(float)
        return replace(self.structure, direct_basis=basis.reshape(-1, *shape), tie=np.empty(0))

    def held(self, x: Array) -> Point:
        """With its linear unknowns as they are."""
        values, limits = self.table.values(x), self._limits
        rates, G, H, direct = self.family.dynamics(values)
        # The summary knows no rates beyond these, where a mode is an integrator or a delay anyway.
        B = G / np.maximum(rates, math.exp(limits.slowest))[:, None]
        log_rates = np.clip(np.log(rates), limits.slowest, limits.fastest)
        modes = Modes(log_rates, B, H, direct, np.zeros((len(B), len(self.data.runs))))
        problem, cost = self.data.problem(self._open), self.prior_cost(x)
        if self.structure.initial_state:
            prior = self._state_prior(values)
            modes = modes._replace(x0=problem.best_states(modes, prior))
            cost += np.sum(modes.x0 * (prior @ modes.x0))
        cost += max(problem.squared_errors(modes).sum(), self.data.rounding)
        return Point(x, cost if cost == cost else math.inf, self._open.with_equilibrium(modes))

    def _state_prior(self, values: Values) -> Array:
        """P of the cost x0' P x0, for the departure from equilibrium."""
        if (M := self.family.departures(values)) is None:
            return np.zeros((self.family.order,) * 2)
        return np.asarray(self._state_weight * M.T @ M)

    @cached_property
    def _state_weight(self) -> float:
        """Outputs that are still at first tighten the prior."""
        leeway = self.structure.equilibrium.leeway if self.structure.equilibrium else math.inf
        tightness = policy.NODE_DEPARTURE**2 / max(leeway / self.data.variance, 1e-12)
        return self.has_priors * self.weight * max(tightness, 1)

    def at(self, x: Array) -> Point:
        point, first = self.held(x), self.table.nonlinear
        if first == len(x) or not math.isfinite(point.cost):
            return point
        if first + 1 == len(x):  # a parabola through three costs is cheaper than the derivatives
            up, down = (self.held(x + side * np.eye(len(x))[first]).cost for side in (1, -1))
            system = np.array([[max((up + down) / 2 - point.cost, 0), (down - up) / 4]])
        else:
            system = self.with_priors(self.normal_equations(point)[first:, first:], x)
        return self.held(x + self.linear_step(system, x))

    def normal_equations(self, point: Point) -> Array:
        chain = _chain(self.family, point, self.family.changes(point.x), self._open, self._limits)
        return _chained(chain, self._modal_equations(point)[0])

    def whole_equations(self, point: Point) -> Array:
        """The initial states are at their best, so their prior adds only its partial derivative."""
        system, weight = super().whole_equations(point), self._state_weight
        M = self.family.departures(self.table.values(point.x))
        if self.structure.initial_state and weight and M is not None:
            x0 = self._open.with_equilibrium(point.detail, -1).x0
            system[:, -1] -= weight * np.tensordot(
                self.family.departure_changes(point.x), M @ x0 @ x0.T
            )
        return system

    def _modal_equations(self, point: Point) -> tuple[Array, list[Array]]:
        departures = self._open.with_equilibrium(point.detail, -1)
        prior = self._state_prior(self.table.values(point.x))
        return self.data.problem(self._open).linearise(departures, False, prior)

    def residuals(self, point: Point) -> list[Array]:
        return self.data.head_errors(point.detail)

    def evidence(self, fit: Fit) -> Evidence:
        data, start = self.data, self.structure.equilibrium
        squares, times, jumps = data.residual_statistics(self.structure, fit.point.detail)
        cost = sum(squares.tolist())
        is_exact = cost <= 100 * data.rounding
        return Evidence(
            squares,
            data.counts,
            data.counts if is_exact else data.counts / times,
            self.parameters,
            start.handicap if start else 0.0,
            is_exact,
            policy.AMPLITUDE * data.energy / cost,
            *self.of_modes(fit.cost - cost, jumps),
        )

    def of_modes(self, prior_cost: float, jumps: Array) -> tuple[float, int, Array | None]:
        """The last fields of the evidence, which only a search for the order needs."""
        return 0.0, 0, None

    @property
    def parameters(self) -> float:
        states = self.structure.initial_state * self.family.order * len(self.data.runs)
        return self.table.freedom + states

    def weight_for(self, fit: Fit) -> float:
        """The variance of white noise that would disturb a slow mode as much as the residuals do,
        less most of their own."""
        squares, counts, samples = fit.evidence[:3]
        return float(squares @ (1 / samples - policy.WHITE / counts)) / len(squares)

    def stopping_for(self, fit: Fit) -> Stopping:
        return rough(self.data, self.stopping.iterations, sum(fit.evidence.samples.tolist()))

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        squares, counts, samples, parameters = fit.evidence[:4]
        level = squares.sum() / counts.sum(), samples.sum() - parameters
        y = [head.y for head in self.data.heads.values()]
        about = self.family, fit.point, self._open, self._limits, self.data.sample, y
        return partial(_linearised, *about, *self._modal_equations(fit.point), level)


def _chain(
    family: Family, point: Point, d: Dynamics, structure: Structure, limits: Limits
) -> Array:
    """The family's unknowns by the kernel's: log rates, C', B' and the direct term."""
    modes, count, basis = point.detail, len(d.rates), structure.direct_basis
    rates = np.maximum(
        family.dynamics(family.table.values(point.x)).rates, math.exp(limits.slowest)
    )
    log_rates = d.rates / rates * (modes.log_rates > limits.slowest)
    B = d.G / rates[:, None] - modes.B * log_rates[:, :, None]
    log_rates *= modes.log_rates < limits.fastest
    by_entry = [
        each.transpose(0, 2, 1).reshape(count, own.size)
        for each, own in ((d.H, modes.C), (B, modes.B))
    ]
    return np.hstack([log_rates, *by_entry, d.direct[:, basis.any(axis=0)]])


def _chained(chain: Array, system: Array) -> Array:
    reduced = chain @ system
    return np.column_stack([reduced[:, :-1] @ chain.T, reduced[:, -1]])


def _linearised(
    family: Family,
    point: Point,
    structure: Structure,
    limits: Limits,
    sample: core.Sample,
    y: list[Array],
    system: Array,
    couplings: list[Array],
    level: tuple[float, float],
) -> Linearised:
    modes, changes = point.detail, family.changes(point.x)
    chain, (n, m) = _chain(family, point, changes, structure, limits), modes.B.shape

    def tangent(step: Array) -> Array:
        return sample.responses(
            modes.derivative(structure.increment(modes, step @ chain, couplings))
        )

    residuals = np.vstack(y) - sample.responses(modes)
    alone = modes._replace(C=np.eye(n), direct=np.zeros((n, m + 1)))
    signals = [sample.responses(alone).T, np.ones(len(residuals))]
    if structure.initial_state:
        signals.append(sample.responses(alone._replace(B=0 * modes.B, x0=np.ones_like(modes.x0))).T)
    absorbed = np.vstack(signals).T
    return Linearised(_chained(chain, system), changes, residuals, tangent, absorbed, *level)
