"""The simulation error of a family whose parts vary, which no summary holds.

Its iterations run in csrc/network/stepped_fit.hpp.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._models.response import sums_of_squares
from ..families.family import Family
from ..families.varying import Varying
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import Modes
from .simulation import SimulationError, SummarisedError


def simulation_error(family: Family) -> type[SimulationError]:
    return SteppedError if family.is_stepped else SummarisedError


@dataclass(frozen=True)
class _Detail:
    states: Array  # the stepper's states by experiments, at row 0
    system: Array  # the normal equations
    couplings: list[Array]  # by experiment: its initial state follows a step by -coupling · step
    runs: list[tuple[Array, Array]] = field(default_factory=list)  # see `_runs`


def _point(x: Array, states: Array, cost: float, system: Array, couplings: list[Array]) -> Point:
    return Point(x, cost, _Detail(states, system, couplings))


@dataclass(frozen=True)
class SteppedError(SimulationError):
    family: Varying

    @cached_property
    def _problem(self) -> core.SteppedProblem:
        data, family, start = self.data, self.family, self.structure.equilibrium
        before = np.zeros((len(data.runs), data.m))
        before = family.scaling.inputs(start.inputs) if start else before
        is_free = family.wiring.holds_state & self.structure.initial_state
        return core.SteppedProblem(
            family.stepper.kernel,
            family.parametrisation,
            self.table.kernel,
            [(family.stepper.rows(steps), y) for steps, y in data.steps],
            1 / family.scaling.y_unit,
            (before.T, np.diag(family.sizes.widest)[:, is_free], family.departure_weights),
            self.has_priors * self.weight,
            data.rounding,
            data.dt,
        )

    @cached_property
    def _guess(self) -> Array:
        steps = self.data.steps
        return np.column_stack([self.family.first_guess(each.inputs.u, y) for each, y in steps])

    def held(self, x: Array) -> Point:
        return _point(*self._problem.evaluate(x, self._guess, True))

    def at(self, x: Array) -> Point:
        return _point(*self._problem.evaluate(x, self._guess, False))

    def minimised_from(self, fit: Fit) -> Fit:
        x, states = self.table.vector(fit.values), fit.point.detail.states
        return self.descended(_point(*self._problem.evaluate(x, states, False)), self.stopping)

    def descended(self, point: Point, stopping: Stopping) -> Fit:
        x, cost, detail = point
        start = x, detail.states, cost, detail.system, detail.couplings
        found, history, converged = self._problem.descend(start, stopping)
        return Fit(self, _point(*found), history, converged)

    def normal_equations(self, point: Point) -> Array:
        return np.asarray(point.detail.system)

    def _runs(self, point: Point) -> list[tuple[Array, Array]]:
        """By experiment: the normalised errors of all rows, and the initial state. An equilibrium
        has moved with the last step of the levels."""
        (x, _, detail), family = point, self.family
        if detail.runs:
            return list(detail.runs)
        for k, (steps, y) in enumerate(self.data.steps):
            rows = family.stepper.rows(steps)
            outputs, state = self._problem.outputs(x, detail.states, k, rows, False)
            outputs = np.fmax(np.fmin(outputs[..., 0], 1e100), -1e100)  # a wild one overflows
            detail.runs.append(((y - outputs) / family.scaling.y_unit, state))
        return list(detail.runs)

    def residuals(self, point: Point) -> list[Array]:
        runs = self._runs(point)
        return [runs[k][0][: len(head)] for k, head in self.data.heads.items()]

    def statistics(self, point: Point) -> tuple[Array, Array, Array]:
        runs, residuals = self._runs(point), self.residuals(point)
        squares, times, _ = core.residual_statistics(residuals)
        if sum(map(len, residuals)) < self.data.rows:
            squares = np.sum([sums_of_squares(errors)[0] for errors, _ in runs], axis=0)
        squares = np.maximum(squares, self.data.rounding / self.data.p)
        return squares, times, squares

    def modes(self, point: Point) -> Modes:
        values, states = self.values(point), np.array([state for _, state in self._runs(point)])
        rates, G, H, direct = self.family.dynamics(values)
        return Modes(
            np.log(rates), G / rates[:, None], H, direct, self.family.modal_states(values, states)
        )

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        (x, _, detail), family, slopes, free = fit.point, self.family, [], []
        units = family.scaling.y_unit[:, None, None]
        for k, head in self.data.heads.items():
            rows = family.stepper.rows(self.data.steps[k][0].first(len(head)))
            found = self._problem.outputs(x, detail.states, k, rows, True)[0]
            # Outputs by unknowns by rows. The initial state's come last.
            found = np.divide(found.transpose(1, 2, 0)[:, 1:], units, order="C")
            slopes.append(found[:, : len(x)] - detail.couplings[k][:, :-1].T @ found[:, len(x) :])
            free.append(found.sum(axis=0).T)
        J, (squares, counts, samples, parameters) = np.dstack(slopes), fit.evidence[:4]

        def tangent(steps: Array) -> Array:
            return np.asarray(steps @ J)

        sample = np.vstack(fit.residuals), tangent, np.vstack(free)
        level = squares.sum() / counts.sum(), samples.sum() - parameters
        return lambda: Linearised(detail.system, family.changes(x), *sample, *level)
