"""A network's simulation error, from the summary, and the search for its least value."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .. import autocorrelation
from ..compressed import Compressed
from ..descent import Descent
from ..modal.solver import Solver
from ..modes import Modes, Structure
from .chart import Chart, Located
from .wiring import CAPACITOR

MANY = 15  # nodes, from which a start is dear
WILD = 7.0  # the range of the logarithms of the parts, from which one may have run away
EXCHANGES = 6  # of two nodes, that are tried
SCATTER = 1.2  # of the logarithms of the parts, in a start


class Point(NamedTuple):
    unknowns: Array
    cost: float
    located: Located
    modes: Modes  # whose x0 is the departure from the equilibrium
    squares: Array


@dataclass(frozen=True)
class SimulationError:
    chart: Chart
    solver: Solver
    structure: Structure
    tolerance: float

    @classmethod
    def of(cls, chart: Chart, solver: Solver, start: Structure) -> "SimulationError":
        """The direct term is free in the entries that the parts can reach."""
        data, wiring = solver.data, chart.wiring
        reached = np.abs(wiring.sensed) @ np.abs(wiring.drops[:, wiring.n :]) > 0
        reached[:, -1] = True
        basis = np.eye(reached.size)[reached.ravel()].reshape(-1, data.p, data.m + 1)
        return cls(chart, solver, replace(start, direct_basis=basis), solver.rough)

    @property
    def data(self) -> Compressed:
        return self.solver.data

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.chart.bounds

    @cached_property
    def _problem(self) -> core.Problem:
        return self.data.problem(self.structure)

    def enough(self, point: Point) -> float:
        return float(max(self.tolerance * point.cost, self.data.rounding / 10))

    def at(self, unknowns: Array) -> Point:
        located, limits = Located(self.chart, unknowns), self.solver.limits
        log_rates = np.log(located.modes.rates)
        # The summary knows no rates beyond these, where a mode is an integrator or a delay anyway.
        B = located.G / np.exp(np.maximum(log_rates, limits.slowest))[:, None]
        log_rates = np.clip(log_rates, limits.slowest, limits.fastest)
        # Each mode is scaled to move the outputs by its own size.
        sizes = _sizes(located.H)
        x0 = np.zeros((len(B), len(self.data.runs)))
        modes = Modes(log_rates, B * sizes[:, None], located.H / sizes, located.direct, x0)
        if self.structure.initial_state:
            modes = modes._replace(x0=self._problem.best_states(modes, 1e-9))
        squares = np.maximum(self._problem.squared_errors(modes), self.data.rounding / self.data.p)
        cost = float(squares.sum())
        return Point(unknowns, cost if cost == cost else math.inf, located, modes, squares)

    def moved(self, point: Point, unknowns: Array) -> Point:
        return self.at(unknowns)

    def model(self, point: Point, weights: Array | None = None) -> tuple[Array, Array]:
        """The modal fit's normal equations by the chain rule. `weights` are on the outputs."""
        problem = self._problem
        if weights is not None:
            parts = [part._replace(outputs=part.outputs * weights) for part in self.data.parts]
            problem = self.data.problem(self.structure, parts)
        system, chain = problem.linearise(point.modes, False)[0], self._chain(point)
        reduced = chain @ system
        return reduced[:, :-1] @ chain.T, reduced[:, -1]

    def _chain(self, point: Point) -> Array:
        """Unknowns by those of the modal fit: log rates, C', B' and the direct term."""
        located, modes, limits = point.located, point.modes, self.solver.limits
        d, rates, sizes = located.changes(), located.modes.rates, _sizes(located.H)
        is_integrator = modes.log_rates <= limits.slowest
        log_rates = d.rates / rates * ~is_integrator
        B = d.G * (sizes / np.maximum(rates, math.exp(limits.slowest)))[:, None]
        B -= modes.B * log_rates[:, :, None]
        count, basis = len(B), self.structure.direct_basis
        return np.hstack(
            [
                log_rates * (modes.log_rates < limits.fastest),
                (d.H / sizes).transpose(0, 2, 1).reshape(count, modes.C.size),
                B.transpose(0, 2, 1).reshape(count, modes.B.size),
                d.D.reshape(count, modes.direct.size) @ basis.reshape(len(basis), -1).T,
            ]
        )

    def independent_samples(self, point: Point) -> Array:
        if point.cost <= 100 * self.data.rounding:
            return self.data.counts
        errors = self.data.head_errors(self.structure.with_equilibrium(point.modes))
        return np.asarray(self.data.counts / autocorrelation.correlation_time(errors))

    def optima(self, rng: np.random.Generator, iterations: int) -> list[Descent[Point]]:
        """From random starts, and from jumps away from the best so far. The best comes first.

        Each is followed only as far as the errors of the best so far can tell a difference. The
        search ends when enough of them agree, and a best that looks false needs more.
        """
        chart, data, n = self.chart, self.data, self.chart.wiring.n
        is_part, is_capacitor = chart.kinds != "level", chart.kinds == CAPACITOR
        slack, found = math.log(data.duration / data.dt) / 3, list[Descent[Point]]()
        rough = replace(self, tolerance=1e-3)
        for attempt in range(2 + 6 * min(n, 6) if n < MANY else 4):
            jump = is_part * rng.normal(0, SCATTER if found else 0.1, chart.size)
            if attempt % 3 == 2:
                start = np.clip(found[0].point.unknowns, -6, 6) + jump
            else:
                start = jump + bool(found) * is_capacitor * rng.uniform(-slack, slack)
            latest = Descent(rough, self.at(start), iterations)
            if not found or latest.cost < (1 - rough.tolerance) * found[0].cost:
                samples = self.independent_samples(latest.point)
                earlier, rough = rough, replace(self, tolerance=min(0.1 / samples.sum(), 1e-2))
                if rough.tolerance < earlier.tolerance / 2:
                    latest = Descent(rough, latest.point, iterations)
                is_tame = np.ptp(latest.point.unknowns[is_part] if chart.free.size else 0) < WILD
                is_sound = is_tame and autocorrelation.is_white(samples, data.counts)
                agreeing = 2 if not 2 < n < MANY else 3 if is_sound else 10
            found = sorted([*found, latest], key=lambda descent: descent.cost)
            level = found[0].cost + 10 * rough.enough(found[0].point)
            if sum(each.cost < level for each in found) >= agreeing:
                break
        # Outputs may not show which of two hidden nodes is which.
        weights = chart.weights(best := found[0].point.unknowns)
        for exchange in islice(chart.wiring.exchanges(), EXCHANGES):
            jump = np.log(weights[exchange] / weights)[chart.free]
            start = np.clip(best + np.pad(jump, (0, chart.size - len(jump))), *chart.bounds)
            found.append(Descent(rough, self.at(start), iterations))
        return sorted(found, key=lambda descent: descent.cost)


def _sizes(H: Array) -> Array:
    lengths = np.sqrt(np.sum(H**2, axis=0))
    return np.asarray(lengths + 1e-6 * lengths.max() + 1e-300)
