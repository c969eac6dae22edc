"""The simulation error of a family whose parts vary, which no summary holds.

One pass over the rows runs the point and a neighbour for each unknown, and sums the normal
equations of their differences. Each experiment's initial state is eliminated from those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._models.response import sums_of_squares
from ..._models.stepper import Variants
from .. import autocorrelation
from ..families.family import Family
from ..families.table import Values
from ..families.varying import Varying
from ..inference.fit import Fit, Point
from ..inference.posterior import Linearised
from ..modes import Modes
from .simulation import SimulationError, SummarisedError

DIFFERENCE = 1e-6
STALE = 0.1  # of the cost: after a greater fall by the linear unknowns, the derivatives are stale
PASSES = 8  # for one point, at most


def simulation_error(family: Family) -> type[SimulationError]:
    return SteppedError if family.is_stepped else SummarisedError


@dataclass(frozen=True)
class _Detail:
    states: Array  # experiments by the stepper's states, at row 0
    system: Array  # the normal equations
    couplings: list[Array]  # by experiment: its initial state follows a step by -coupling · step
    errors: list[Array] = field(default_factory=list)  # once they are needed


@dataclass(frozen=True)
class SteppedError(SimulationError):
    family: Varying

    @cached_property
    def _moving(self) -> Array:
        """A row for each unknown of an initial state: what it adds to the stepper's states."""
        rows = self.family.wiring.holds_state & self.structure.initial_state
        return np.diag(self.family.sizes.widest)[rows]

    @cached_property
    def _guess(self) -> Array:
        return np.array(
            [self.family.first_guess(steps.inputs.u, y) for steps, y in self.data.steps]
        )

    def held(self, x: Array) -> Point:
        return self._best(x, self._guess, len(x))

    def at(self, x: Array) -> Point:
        return self._best(x, self._guess, self.table.nonlinear)

    def near(self, point: Point, step: Array) -> Point:
        """The linear unknowns and the states begin where the normal equations foresee them."""
        n, detail = self.table.nonlinear, point.detail
        system = self.whole_equations(point)[n:]
        system[:, -1] -= system[:, :n] @ step
        whole = self.linear_step(system[:, n:], point.x)
        whole[:n] = step
        states = detail.states - np.array(detail.couplings) @ whole @ self._moving
        return self._best(point.x + whole, states, n)

    def minimised_from(self, fit: Fit) -> Fit:
        x = self.table.vector(fit.values)
        return self.descended(
            self._best(x, fit.point.detail.states, self.table.nonlinear), self.stopping
        )

    def _best(self, x: Array, states: Array, first: int) -> Point:
        """With the best initial states, and the best of the unknowns from `first` on."""
        size = len(x)
        for _ in range(PASSES):
            values, reduced = self._neighbours(x), np.zeros((size + 1, size + 1))
            follows, before = [], 0.0
            states = states.copy()
            for k in range(len(states)):
                gram, states[k] = self._gram(values, states[k], k)
                if not np.isfinite(gram).all():
                    return Point(x, math.inf, _Detail(self._guess, 0 * reduced[:-1], []))
                own = gram[size + 1 :, size + 1 :]
                ridge = np.diag(1e-10 * own.diagonal() + 1e-9)  # holds what no output sees
                follows.append(np.linalg.solve(own + ridge, gram[size + 1 :, : size + 1]))
                reduced += gram[: size + 1, : size + 1] - gram[: size + 1, size + 1 :] @ follows[-1]
                before += gram[size, size]
            step = np.zeros(size)
            if first < size:
                step = self.linear_step(self.with_priors(reduced[first:-1, first:], x), x)
            left = np.append(-step, 1)
            x, states = x + step, states + np.array(follows) @ left @ self._moving
            reduced[:, -1] = reduced @ left
            cost = max(float(left @ reduced[:, -1]), self.data.rounding)
            if before - cost < STALE * cost:
                break
        detail = _Detail(
            states, reduced[:-1], [np.asarray(each[:, :-1], float) for each in follows]
        )
        return Point(x, cost + self.prior_cost(x), detail)

    def _neighbours(self, x: Array) -> Values:
        """The point, one for each unknown, and the point again for each of an initial state."""
        return self.table.values(
            x + DIFFERENCE * np.eye(1 + len(x) + len(self._moving), len(x), -1)
        )

    def _variants(self, values: Values, states: Array, k: int) -> tuple[Variants, Array]:
        """In experiment k, and their equilibria at its start."""
        family, start, moving = self.family, self.structure.equilibrium, self._moving
        variants, inputs = family.variants(values, states), np.zeros(self.data.m)
        inputs = family.scaling.inputs(start.inputs[k]) if start else inputs
        settled = family.stepper.settled(variants, inputs, self.data.dt)
        if not len(moving):
            return variants._replace(states=settled), settled
        variants.states[-len(moving) :] += DIFFERENCE * moving
        return variants, settled

    def _gram(self, values: Values, states: Array, k: int) -> tuple[Array, Array]:
        """Of the unknowns' derivatives, the errors, and then the initial state's derivatives."""
        (variants, settled), family = self._variants(values, states, k), self.family
        gram = family.stepper.gram(variants, *self.data.steps[k], 1 / family.scaling.y_unit)
        with np.errstate(all="ignore"):  # a wild trial may overflow
            if len(self._moving) and self.has_priors:
                departures = (variants.states - settled) @ family.departure_weights.T
                rows = np.vstack([-departures[0], departures[1:] - departures[0]])
                gram += self.weight * rows @ rows.T
            return gram[self._arrangement[0]] * self._arrangement[1], variants.states[0]

    @cached_property
    def _arrangement(self) -> tuple[Any, Array]:
        size = self.table.size
        order = np.r_[1 : size + 1, 0, size + 1 : size + 1 + len(self._moving)]
        scale = np.where(order, 1 / DIFFERENCE, 1)
        return np.ix_(order, order), np.outer(scale, scale)

    def normal_equations(self, point: Point) -> Array:
        return np.asarray(point.detail.system)

    def _first_states(self, point: Point) -> Array:
        """Experiments by states. An equilibrium has moved with the last step of the levels."""
        if len(self._moving):
            return np.asarray(point.detail.states)
        values = self.table.values(point.x[None])
        return np.vstack(
            [self._variants(values, x, k)[1] for k, x in enumerate(point.detail.states)]
        )

    def _errors(self, point: Point) -> list[Array]:
        """Of all rows, normalised."""
        family, found = self.family, point.detail.errors
        if not found:
            values = self.table.values(point.x[None])
            for (steps, y), states in zip(self.data.steps, self._first_states(point), strict=True):
                outputs = family.stepper.outputs(family.variants(values, states), steps)[..., 0]
                errors = np.nan_to_num(y - outputs, nan=1e100).clip(-1e100, 1e100)
                found.append(np.where(y == y, errors, y) / family.scaling.y_unit)
        return list(found)

    def residuals(self, point: Point) -> list[Array]:
        errors = self._errors(point)
        return [errors[k][: len(head)] for k, head in self.data.heads.items()]

    def statistics(self, point: Point) -> tuple[Array, Array, Array]:
        squares = sum(sums_of_squares(each)[0] for each in self._errors(point))
        squares = np.maximum(squares, self.data.rounding / self.data.p)
        return squares, autocorrelation.correlation_time(self.residuals(point)), squares

    def modes(self, point: Point) -> Modes:
        values, states = self.values(point), self._first_states(point)
        rates, G, H, direct = self.family.dynamics(values)
        return Modes(
            np.log(rates), G / rates[:, None], H, direct, self.family.modal_states(values, states)
        )

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        (x, _, detail), family, slopes, free = fit.point, self.family, [], []
        for k, head in self.data.heads.items():
            variants = self._variants(self._neighbours(x), detail.states[k], k)[0]
            found = family.stepper.outputs(variants, self.data.steps[k][0].first(len(head)))
            found = (found[..., 1:] - found[..., :1]) / (
                DIFFERENCE * family.scaling.y_unit[:, None]
            )
            slopes.append(found[..., : len(x)] - found[..., len(x) :] @ detail.couplings[k])
            free.append(found.sum(axis=1))
        J, (squares, counts, samples, parameters) = np.vstack(slopes), fit.evidence[:4]

        def tangent(steps: Array) -> Array:
            return np.asarray(steps @ J.transpose(1, 2, 0))

        sample = np.vstack(fit.residuals), tangent, np.vstack(free)
        level = squares.sum() / counts.sum(), samples.sum() - parameters
        return lambda: Linearised(detail.system, family.changes(x), *sample, *level)
