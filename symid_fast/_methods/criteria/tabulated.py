"""The simulation error of modes with tables, from the summary of the products of the inputs and
the hat functions (see `Knots.expanded`).

Its iterations run in csrc/modal/table_fit.hpp.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property, replaced
from ..._base.checks import Array
from ..._base.native import System, core
from ..._data.record import Record, clock_of, timing_of
from ..._models.response import acting, response
from .. import policy
from ..compressed import levelled
from ..families.tabulated import Tabulated
from ..inference.fit import Fit, Point, Stopping
from ..inference.posterior import Linearised
from ..modes import Modes
from .simulation import SimulationError

SLIGHT = 1e-9  # the priors' weight where none are wanted: only knots without data feel it


class _Detail(NamedTuple):
    """See `TableSolution` in csrc/modal/tables.hpp."""

    departures: Array
    squares: Array
    system: Array
    couplings: list[Array]


@dataclass(frozen=True)
class TabulatedError(SimulationError):
    family: Tabulated
    roughness: tuple[float, ...] = ()  # the prior variance of each term of each table's
    sizes: tuple[float, ...] = ()  # the mean square of each mode's gains

    state_price = policy.STATE_PRICE

    @cached_property
    def _before(self) -> Array:
        """Experiments by products: those that the modes had settled at."""
        start, knots = self.structure.equilibrium, self.family.knots
        inputs = start.inputs.copy() if start else np.zeros((len(self.data.runs), self.data.m))
        inputs[:, knots.column] = [run.head.u[0, knots.column] for run in self.data.runs]
        return knots.products(inputs)

    @cached_property
    def _problem(self) -> core.Problem:
        return self.data.tabulated.problem(self._before)

    @cached_property
    def _precision(self) -> Array:
        """Of the tables' entries, with the weight."""
        prior = self.family.roughness
        return self._weight * prior.precision(self.roughness or prior.guesses())

    @property
    def _weight(self) -> float:
        return self.weight if self.has_priors else SLIGHT

    def at(self, x: Array) -> Point:
        return self._solved(x, None).point

    def descended(self, point: Point, stopping: Stopping) -> Fit:
        return self._solved(point.x, stopping)

    def _solved(self, x: Array, stopping: Stopping | None) -> Fit:
        ridge = self._weight / self._departure_variances if self.structure.initial_state else x[:0]
        priors = self.table.kernel, self.has_priors * self.weight, self._precision, ridge
        x, detail, history, converged = core.fit_tables(
            self._problem, self.family.layout, *priors, self.data.rounding, x, stopping
        )
        return Fit(self, Point(x, history[-1], _Detail(*detail)), history, converged)

    def normal_equations(self, point: Point) -> Array:
        return np.asarray(point.detail.system)

    @cached_property
    def _departure_variances(self) -> Array:
        """A mode starts no further from its equilibrium than the inputs would take it."""
        start, sizes = (
            self.structure.equilibrium,
            np.array(self.sizes or (1.0,) * self.family.order),
        )
        leeway = start.leeway if start else math.inf
        return np.clip(policy.DEPARTURE * sizes, 1e-12, max(leeway, 1e-12))

    def minimised_from(self, fit: Fit) -> Fit:
        """With the priors that suit that fit."""
        point, n, prior = fit.point, self.table.nonlinear, self.family.roughness
        if self.data is not fit.criterion.data:
            point = self.at(point.x)
        variances = self.roughness or prior.guesses()
        if self.has_priors:
            variances = prior.likeliest(
                point.detail.system[n:, n:], point.x[n:], self.weight, variances
            )
        sizes = np.mean(self.values(point)["gains"] ** 2, axis=-1).sum(axis=-1)
        return replaced(self, roughness=variances, sizes=tuple(sizes)).descended(
            point, self.stopping
        )

    def weight_for(self, fit: Fit) -> float:
        """The long-run variance of the residuals."""
        squares, _, samples = fit.evidence[:3]
        return float(np.mean(squares / samples))

    def parameters(self, point: Point) -> float:
        """A table counts as a few, since its prior holds its shape to what the data show."""
        n, tables = self.family.order, policy.TABLE_TERMS * len(self.family.roughness.tables)
        return n * self.data.p + tables

    def _states(self, point: Point) -> Array:
        """Experiments by modes."""
        gains = self.values(point)["gains"].reshape(self.family.order, -1)
        return np.asarray(point.detail.departures.T + self._before @ gains.T)

    def residuals(self, point: Point) -> list[Array]:
        values, scaling, found = self.values(point), self.data.scaling, []
        tables, order = self.family.tables(values), np.argsort(values["rates"], kind="stable")
        lengths = np.linalg.norm(scaling.y_unit[:, None] * self.family.directions(values), axis=0)
        states = (self._states(point) * lengths)[:, order]
        for k, head in self.data.tabulated.heads.items():
            errors = head.y - tables.response(head.u, clock_of(head), timing_of(head), states[k])
            found.append(self.data.levelled(errors / scaling.y_unit))
        return found

    def statistics(self, point: Point) -> tuple[Array, Array, Array]:
        seen, times, jumps = core.residual_statistics(self.residuals(point))
        squares = np.fmax(point.detail.squares, seen)
        return np.maximum(squares, self.data.rounding / self.data.p), times, jumps

    def of_modes(self, prior_cost: float, jumps: Array) -> tuple[float, int, Array | None]:
        return 0.0, self.family.order, jumps + 1e-300

    def levels(self, point: Point) -> Array:
        summary, n, p = self.data.tabulated, self.family.order, self.data.p
        grams = summary.problem(self._before, summary.measured).modal_grams(point.x[:n], True)
        found = np.full((len(self.data.runs), p), np.nan)
        for M, (_, k, outputs) in zip(grams, summary.parts, strict=True):
            ones, departures = M[one := -len(outputs) - 1], point.detail.departures[:, k]
            for o in np.flatnonzero(outputs[-p:] * (ones[one] > 0.5)).tolist():
                dense = core.table_coefficients(self.family.layout, point.x, departures, o)[-1]
                found[k, o] = ones @ dense[:, -1] / ones[one]
        return found

    def modes(self, point: Point) -> Modes:
        rates, G, H, direct = self.family.dynamics(self.values(point))
        return Modes(np.log(rates), G / rates[:, None], H, direct, self._states(point).T)

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        (squares, counts, samples, parameters), (x, _, detail) = fit.evidence[:4], fit.point
        level = squares.sum() / counts.sum(), samples.sum() - parameters
        n, system = self.table.nonlinear, detail.system.copy()
        system[n:, n:-1] += self._precision
        system[n:, -1] -= self._precision @ x[n:]
        couplings = detail.couplings or np.zeros((len(self._before), self.family.order, len(x) + 1))
        runs = [
            (head, self._before[k], detail.departures[:, k], couplings[k])
            for k, head in self.data.tabulated.heads.items()
        ]
        about = self.family, x, runs, self.data.has_levels, system
        return partial(_linearised, *about, np.vstack(fit.residuals), level)


def _features(family: Tabulated, head: Record, log_rates: Array, before: Array) -> Array:
    """Rows by features. A central difference stands in for the derivative by a log rate."""
    rows, step = family.knots.expanded(head), 1e-3
    u_unit = np.repeat(
        np.delete(family.scaling.u_unit, family.knots.column), len(family.knots.coarse)
    )
    inputs, m = acting(rows.u / u_unit, clock_of(rows), timing_of(rows)), len(before)
    rates = np.exp(np.add.outer([0, step, -step], log_rates)).ravel()
    found, blank = [], np.zeros((len(rates), m + 1))
    for own, start in zip(np.eye(m + 1, m), [*before, 1], strict=True):
        system = System(
            rates, np.outer(rates, own), np.eye(len(rates)), blank, np.full(len(rates), start)
        )
        value, ahead, behind = np.split(response(system, inputs), 3, axis=1)
        found += [value, (ahead - behind) / (2 * step)]
    return np.column_stack([*found, inputs.u, np.ones(len(rows)), np.nan_to_num(rows.y)])


def _linearised(
    family: Tabulated,
    x: Array,
    runs: list[tuple[Record, Array, Array, Array]],
    has_levels: bool,
    system: Array,
    residuals: Array,
    level: tuple[float, float],
) -> Linearised:
    size, n, slopes = len(x), family.table.nonlinear, []
    for head, before, departures, coupling in runs:
        features = _features(family, head, x[: family.order], before)
        features = np.ascontiguousarray((levelled(features) if has_levels else features).T)
        of_run = []
        for o in range(head.y.shape[1]):
            picked, scales, dense = core.table_coefficients(family.layout, x, departures, o)
            rows = features[picked] * scales[:, None]
            rows[:n] = dense[:, :n].T @ features
            of_run.append(rows[:size] - coupling[:, :-1].T @ rows[size + 1 :])
        slopes.append(of_run)
    whole = np.concatenate(slopes, axis=2)

    def tangent(steps: Array) -> Array:
        return np.asarray(steps @ whole)

    return Linearised(
        system, family.changes(x), residuals, tangent, np.ones((len(residuals), 1)), *level
    )
