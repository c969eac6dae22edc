"""The simulation error of modes with tables, from the summary of the products of the inputs and
the hat functions (see `Knots.expanded`).

Every error is a combination of the features of csrc/modal/grams.hpp, and so is every derivative.
With their coefficients in the columns of J and the features' Gram matrix M, the normal equations
are J' M J. Each table has a Gaussian prior on its roughness, whose variance the data choose.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import System, core
from ..._data.record import Record, clock_of, timing_of
from ..._models.response import acting, response
from .. import policy
from ..compressed import levelled
from ..families.tabulated import Tabulated
from ..inference.fit import Fit, Point
from ..inference.posterior import Linearised
from ..modes import Modes
from .simulation import SimulationError

SLIGHT = 1e-9  # the priors' weight where none are wanted: only knots without data feel it
ROUNDS = 3  # of updating the priors' variances


class _Detail(NamedTuple):
    grams: list[Array]  # of the features, for each part of the summary
    departures: Array  # experiments by modes: of the initial states, from their equilibrium


@dataclass(frozen=True)
class TabulatedError(SimulationError):
    family: Tabulated
    roughness: tuple[float, ...] = ()  # the prior variance of each term of each table's
    sizes: tuple[float, ...] = ()  # the mean square of each mode's gains

    @cached_property
    def _before(self) -> Array:
        """Experiments by products: those that the modes had settled at."""
        start, knots = self.structure.equilibrium, self.family.knots
        inputs = start.inputs.copy() if start else np.zeros((len(self.data.runs), self.data.m))
        inputs[:, knots.column] = [run.head.u[0, knots.column] for run in self.data.runs]
        return knots.products(inputs)

    @cached_property
    def _priors(self) -> Array:
        return self._precision(np.array(self.roughness or self._guesses()))

    def _precision(self, variances: Array) -> Array:
        """The inverse covariance of the unknowns that are entries of tables."""
        n, gains = self.table.nonlinear, self.table.places["gains"]
        levels = np.r_[np.zeros(n), np.full(self.table.size - n, policy.UNFIXED**-2)]
        levels[gains] = 1 / (policy.TABLE_GAIN * len(self.family.knots.coarse))
        P = np.diag(levels)
        for (own, R), variance in zip(self.family.curves, variances, strict=True):
            P[own, own] += R.T @ (R / variance)
        return P

    def _guesses(self, x: Array | None = None) -> list[float]:
        """Of the `roughness`: a table varies by some share of its size. Differences of order d add
        up over K knots to K^(2d - 1) times their variance."""
        guesses = []
        for own, R in self.family.curves:
            size, (terms, knots) = 1.0 if x is None else x[own] @ x[own] / R.shape[1], R.shape
            guesses.append(
                policy.TABLE_CHANGE**2 * (size + 1e-8) / knots ** (2 * (knots - terms) - 1)
            )
        return guesses

    @property
    def _weight(self) -> float:
        return self.weight if self.has_priors else SLIGHT

    def prior_cost(self, x: Array) -> float:
        return super().prior_cost(x) + self._weight * float(x @ self._priors @ x)

    def with_priors(self, system: Array, x: Array) -> Array:
        return self._smoothed(super().with_priors(system, x), x)

    def _smoothed(self, system: Array, x: Array) -> Array:
        """With the priors on the tables alone, in place."""
        P = self._weight * self._priors[len(x) - len(system) :]
        system[:, :-1] += P[:, -len(system) :]
        system[:, -1] -= P @ x
        return system

    def at(self, x: Array) -> Point:
        return self.solved(x, self._problem.modal_grams(x[: self.family.order], True))

    @cached_property
    def _problem(self) -> core.Problem:
        return self.data.tabulated.problem(self._before)

    def solved(self, x: Array, grams: list[Array]) -> Point:
        """With the best linear unknowns, from the `grams` at its rates."""
        n, first = self.family.order, self.table.nonlinear
        detail = _Detail(grams, np.zeros((len(self.data.runs), n)))
        reduced, follows = self._reduced(x, detail)
        step = self.linear_step(self.with_priors(reduced[first:-1, first:], x), x)
        left = np.append(-step, 1)
        if self.structure.initial_state:
            detail.departures[:] = follows @ left
        cost = max(float(left @ reduced @ left), self.data.rounding)
        return Point(x + step, cost + self.prior_cost(x + step), detail)

    def normal_equations(self, point: Point) -> Array:
        return self._reduced(point.x, point.detail)[0][:-1]

    def _reduced(self, x: Array, detail: _Detail) -> tuple[Array, Array]:
        """The Gram matrix of the derivatives and the errors, with the initial states eliminated.
        Then by experiment, how those follow: see `eliminate` in csrc/inference."""
        size, n = len(x) + 1, self.family.order
        whole = np.zeros((len(detail.departures), size + n, size + n))
        for M, (_, k, outputs) in zip(detail.grams, self.data.tabulated.parts, strict=True):
            for o in np.flatnonzero(outputs[-self.data.p :]).tolist():
                J = Coefficients.of(self.family, x, detail.departures[k], o)
                whole[k] += J.of_rows(J.of_rows(M.T).T.copy())
        reduced = whole[:, :size, :size].sum(axis=0)
        if not self.structure.initial_state:
            return reduced, np.zeros((len(whole), n, size))
        ridge = self._weight / self._departure_variances
        whole[:, size:, size:] += np.diag(ridge)
        reduced[-1, -1] += np.sum(detail.departures**2 @ ridge)
        whole[:, size:, size - 1] -= ridge * detail.departures
        follows = np.linalg.inv(whole[:, size:, size:]) @ whole[:, size:, :size]
        reduced -= whole[:, size:, :size].reshape(-1, size).T @ follows.reshape(-1, size)
        return reduced, np.asarray(follows, float)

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
        """With the priors that suit that fit. Their variances are those that make the data
        likeliest, by MacKay's fixed point: a table's roughness over the number of its terms that
        the data determine. A guess counts as one more."""
        point, n = fit.point, self.table.nonlinear
        if self.data is not fit.criterion.data:
            point = self.at(point.x)
        x, equations = point.x, self.normal_equations(point)[n:, n:]
        variances = np.array(self.roughness or self._guesses())
        for _ in range(ROUNDS * self.has_priors):
            P = self.weight * self._precision(variances)[n:, n:]
            covariance = _inverse(equations[:, :-1] + P)
            best = np.append(x[:n], x[n:] + covariance @ (equations[:, -1] - P @ x[n:]))
            earlier, variances = variances, np.array(self._guesses(best))
            for k, (own, R) in enumerate(self.family.curves):
                block = covariance[(rows := slice(own.start - n, own.stop - n)), rows]
                determined = len(R) - self.weight * np.sum(R @ block * R) / earlier[k]
                variances[k] = (variances[k] + np.sum((R @ best[own]) ** 2)) / (
                    max(determined, 0) + 1
                )
        sizes = np.mean(self.table.values(x)["gains"] ** 2, axis=-1).sum(axis=-1)
        criterion = replace(self, roughness=tuple(variances), sizes=tuple(sizes))
        return criterion.descended(criterion.solved(x, point.detail.grams), self.stopping)

    def weight_for(self, fit: Fit) -> float:
        """The long-run variance of the residuals."""
        squares, _, samples = fit.evidence[:3]
        return float(np.mean(squares / samples))

    def parameters(self, point: Point) -> float:
        """A table counts as a few, since its prior holds its shape to what the data show."""
        n, tables = self.family.order, policy.TABLE_TERMS * len(self.family.curves)
        free = self.structure.initial_state * policy.STATE_PRICE * n * len(self.data.runs)
        return n * self.data.p + tables + free

    def _states(self, point: Point) -> Array:
        """Experiments by modes."""
        gains = self.values(point)["gains"].reshape(self.family.order, -1)
        return np.asarray(point.detail.departures + self._before @ gains.T)

    def _errors(self, point: Point) -> list[Array]:
        """For each part of the summary, their coefficients: features by outputs."""
        of_output = partial(Coefficients.of, self.family, point.x)
        return [
            np.transpose(
                [of_output(point.detail.departures[k], o).dense[:, -1] for o in range(self.data.p)]
            )
            for _, k, _ in self.data.tabulated.parts
        ]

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
        squares, parts = np.zeros(self.data.p), self.data.tabulated.parts
        for M, V, part in zip(point.detail.grams, self._errors(point), parts, strict=True):
            squares += np.sum(M @ V * V, axis=0) * part.outputs[-self.data.p :]
        seen, times, jumps = core.residual_statistics(self.residuals(point))
        return np.maximum(np.fmax(squares, seen), self.data.rounding / self.data.p), times, jumps

    def of_modes(self, prior_cost: float, jumps: Array) -> tuple[float, int, Array | None]:
        return 0.0, self.family.order, jumps + 1e-300

    def levels(self, point: Point) -> Array:
        summary, n, p = self.data.tabulated, self.family.order, self.data.p
        grams = summary.problem(self._before, summary.measured).modal_grams(point.x[:n], True)
        found = np.full((len(self.data.runs), p), np.nan)
        for M, V, (_, k, outputs) in zip(grams, self._errors(point), summary.parts, strict=True):
            if M[one := -len(outputs) - 1, one] > 0.5:
                found[k] = np.where(outputs[-p:], M[one] @ V / M[one, one], found[k])
        return found

    def modes(self, point: Point) -> Modes:
        rates, G, H, direct = self.family.dynamics(self.values(point))
        return Modes(np.log(rates), G / rates[:, None], H, direct, self._states(point).T)

    def linearised(self, fit: Fit) -> Callable[[], Linearised]:
        (squares, counts, samples, parameters), (x, _, detail) = fit.evidence[:4], fit.point
        level = squares.sum() / counts.sum(), samples.sum() - parameters
        reduced, follows = self._reduced(x, detail)
        heads = self.data.tabulated.heads
        runs = [(x, self._before[k], detail.departures[k], follows[k]) for k, x in heads.items()]
        about = self.family, x, runs, self.data.has_levels, self._smoothed(reduced[:-1], x)
        return partial(_linearised, *about, np.vstack(fit.residuals), level)


def _inverse(H: Array) -> Array:
    """Of a matrix that is positive definite but for the rounding of a Gram matrix."""
    factor, failure = scipy.linalg.lapack.dpotrf(H + np.diag(1e-12 * H.diagonal()))
    if failure:
        return np.asarray(np.linalg.pinv(H, hermitian=True), float)
    upper = scipy.linalg.lapack.dpotri(factor)[0]
    return np.asarray(upper + np.triu(upper, 1).T)


class Coefficients(NamedTuple):
    """J for one output of one experiment. Its columns are the derivatives by the unknowns, the
    errors, and the derivatives by the initial state. Most pick one feature and scale it."""

    picked: NDArray[np.intp]
    scales: Array
    dense: Array  # the columns of the nonlinear unknowns, and then of the errors
    size: int  # of the unknowns

    @classmethod
    def of(cls, family: Tabulated, x: Array, departures: Array, o: int) -> "Coefficients":
        values, first = family.table.values(x), family.table.nonlinear
        (p, n), size = (C := family.directions(values)).shape, len(x)
        weights = np.vstack([values["gains"].reshape(n, -1).T, departures])  # channels by modes
        picked, modes, outputs, features = family.features
        scales = np.where(modes >= 0, C[o, modes], outputs == o)
        dense, own = np.zeros((features, first + 1)), np.arange(n)
        filters = dense[: 2 * weights.size].reshape(-1, 2, n, first + 1)
        filters[:, 1, own, own] = weights * C[o]
        if p > 1:
            turns = (np.eye(p)[o] - C[o, :, None] * C.T) / np.linalg.norm(
                x[n:first].reshape(n, p), axis=1
            )[:, None]
            filters[:, 0, own[:, None], np.arange(n, first).reshape(n, p)] = (
                weights[..., None] * turns
            )
        dense[:, -1] = -np.bincount(picked, scales * np.concatenate([x, [0], departures]), features)
        dense[o - p, -1] = 1
        return cls(picked, scales, dense, size)

    def of_rows(self, rows: Array) -> Array:
        """J' times them. They are the features."""
        found, dense = rows.take(self.picked, axis=0), self.dense.T @ rows
        found *= self.scales[:, None]
        found[: len(dense) - 1], found[self.size] = dense[:-1], dense[-1]
        return np.asarray(found)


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
    size, slopes = len(x), []
    for head, before, departures, follows in runs:
        features = _features(family, head, x[: family.order], before)
        features = np.ascontiguousarray((levelled(features) if has_levels else features).T)
        each = (Coefficients.of(family, x, departures, o) for o in range(head.y.shape[1]))
        rows = (J.of_rows(features) for J in each)
        slopes.append([own[:size] - follows[:, :-1].T @ own[size + 1 :] for own in rows])
    whole = np.concatenate(slopes, axis=2)

    def tangent(steps: Array) -> Array:
        return np.asarray(steps @ whole)

    return Linearised(
        system, family.changes(x), residuals, tangent, np.ones((len(residuals), 1)), *level
    )
