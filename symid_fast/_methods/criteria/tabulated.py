"""The simulation error of modes with tables, from the summary of the products of the inputs and
the hat functions (see `Knots.expanded`).

Its normal equations are summed in csrc/modal/table_error.hpp.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import System, core
from ..._data.record import Record, clock_of, timing_of
from ..._models.response import acting, response
from .. import policy
from ..compressed import Expanded
from ..families.prior import Prior
from ..families.tabulated import Layout, Tabulated
from ..inference.fit import Fit, Point
from ..inference.posterior import Sensitivity
from ..modes import Modes
from .simulation import SimulationError

SLIGHT = 1e-9  # the priors' weight where none are wanted: only knots without data feel it


class _Problem(NamedTuple):
    """Poses the family to the kernel: see `TableProblem` in csrc/modal/tables.hpp."""

    layout: Layout
    departures: Array
    rounding: float


@dataclass(frozen=True)
class TabulatedError(SimulationError):
    """The simulation error of modes whose gains are tables over an operating point."""

    family: Tabulated
    roughness: tuple[float, ...] = ()  # the prior variance of each term of each table's
    sizes: tuple[float, ...] = ()  # the mean square of each mode's gains
    # By summary and trend, and shared with all copies: see `_summary`.
    summaries: dict[tuple[Expanded, int], Expanded] = field(default_factory=dict, compare=False)

    state_occam_share = policy.STATE_OCCAM_SHARE
    compares_orders = True

    @cached_property
    def _before(self) -> Array:
        """Returns the inputs times the hat functions before row 0, with a row for each experiment.
        The operating point is as in row 0. The other inputs are at their equilibrium, or zero."""
        start, knots = self.structure.equilibrium, self.family.knots
        inputs = start.inputs.copy() if start else np.zeros((len(self.data.runs), self.data.m))
        inputs[:, knots.column] = [run.first_rows.u[0, knots.column] for run in self.data.runs]
        return knots.products(inputs)

    @property
    def _summary(self) -> Expanded:
        """Returns the summary of the products, with a feature for each unknown of an offset."""
        summary, trend = key = self.data.tabulated, self.family.trend
        if trend and key not in self.summaries:
            self.summaries[key] = _in_basis(summary, self.family.offset_basis)
        return self.summaries.get(key, summary)

    @cached_property
    def kernel(self) -> core.TableError:
        """Returns the C++ term, which works on the summary of the products."""
        departures = np.sqrt(self._weight / self._departure_variances)
        posed = _Problem(self.family.layout, departures, self.data.rounding)
        return core.TableError(self._summary.problem(self._before), posed)

    @cached_property
    def priors(self) -> list[Prior]:
        """Returns the family's priors, and the priors on the roughness of its tables."""
        prior, first = self.family.roughness, self.table.nonlinear
        tables = prior.priors(self.roughness or prior.guesses(), first, self._weight)
        return [*super().priors, *tables]

    @property
    def _weight(self) -> float:
        """Returns the weight of the priors on tables and initial states, which is slight without
        priors."""
        return self.weight if self.has_priors else SLIGHT

    @cached_property
    def _departure_variances(self) -> Array:
        """Returns the prior variance of each mode's initial departure from equilibrium. A mode
        starts no further from its equilibrium than the inputs would take it."""
        start, sizes = (
            self.structure.equilibrium,
            np.array(self.sizes or (1.0,) * self.family.order),
        )
        departure_variance = start.departure_variance if start else math.inf
        return np.clip(policy.INITIAL_MODE_VARIANCE * sizes, 1e-12, max(departure_variance, 1e-12))

    def minimised_from(self, fit: Fit) -> Fit:
        """Re-estimates the priors' variances from another fit, and minimises from its values."""
        owner, point = fit.criterion, fit.point
        if self.data is not owner.data:
            owner, point = self, self.at(point.x)
        n, prior = self.table.nonlinear, self.family.roughness
        variances = self.roughness or prior.guesses()
        if self.has_priors:
            system = owner.solver.equations(point.detail, [], True).system
            variances = prior.likeliest(system[n:, n:], point.x[n:], self.weight, variances)
        values = self.values(point)
        sizes = np.mean(values["gains"] ** 2, axis=-1).sum(axis=-1)
        return replace(self, roughness=variances, sizes=tuple(sizes)).minimised(values)

    def weight_for(self, fit: Fit) -> float:
        """Returns the residuals' long-run variance, as the weight of the priors."""
        return fit.evidence.long_run_variance

    def parameters(self, point: Point) -> float:
        """Returns the effective number of shared parameters. A table counts as a few, since its
        prior holds its shape to what the data show."""
        n, tables = self.family.order, policy.TABLE_TERMS * len(self.family.roughness.tables)
        return n * self.data.p + tables

    def _states(self, point: Point) -> Array:
        """Returns the initial states, as experiments by modes."""
        n = self.family.order
        settled = self._before @ self.values(point)["gains"].reshape(n, self._before.shape[1]).T
        return np.asarray(settled + point.own[0][:n].T if self.structure.initial_state else settled)

    def _offsets(self, point: Point) -> Array:
        """Returns the experiments' own offsets as columns, or an empty array."""
        return point.own[0][len(point.own[0]) - self.data.p * self.structure.own_offsets :]

    def residuals(self, point: Point) -> list[Array]:
        """Simulates the tables on each experiment's first rows, and returns the normalised
        errors."""
        values, scaling, found = self.values(point), self.data.scaling, []
        tables, order = self.family.tables(values), np.argsort(values["rates"], kind="stable")
        lengths = np.linalg.norm(scaling.y_unit[:, None] * self.family.directions(values), axis=0)
        states, offsets = (self._states(point) * lengths)[:, order], self._offsets(point)
        for k, excerpt in self.data.tabulated.first_rows.items():
            errors = excerpt.y - tables.response(
                excerpt.u, clock_of(excerpt), timing_of(excerpt), states[k]
            )
            found.append(errors / scaling.y_unit - (offsets[:, k] if offsets.size else 0))
        return found

    def statistics(self, point: Point) -> "core.Statistics":
        """Returns the statistics of the first rows' residuals, with the squared errors of all
        rows."""
        found = core.residual_statistics(self.residuals(point))
        self.solver.equations(point.detail, [], True)  # which sums the squares of all rows
        squares = np.fmax(point.detail.output_squares, found.squares)
        found.squares = np.maximum(squares, self.data.rounding / self.data.p)
        return found

    def modes(self, point: Point) -> Modes:
        """Returns the modes at the mean operating point, with the initial states and own
        offsets."""
        rates, G, H, direct = self.family.dynamics(self.values(point))
        own = self._states(point).T, self._offsets(point)
        return Modes(np.log(rates), G / rates[:, None], H, direct, *own)

    def sensitivity(self, fit: Fit, couplings: list[Array]) -> Callable[[], Sensitivity]:
        """Returns a function that gives the derivatives by filtering the first rows' products."""
        x, _, (own,), _ = fit.point
        couplings = couplings or [np.empty((0, len(x) + 1))] * len(self._before)
        excerpts = self.data.tabulated.first_rows.items()
        runs = [(excerpt, self._before[k], own[:, k], couplings[k]) for k, excerpt in excerpts]
        return partial(_sensitivity, self.family, x, runs, np.vstack(fit.residuals))


def _in_basis(summary: Expanded, basis: Array) -> Expanded:
    """Returns the summary with the fine hat functions replaced by their combinations, which are the
    columns of `basis`."""
    found = copy.copy(summary)
    found.parts = [part._replace(gram=part.gram.copy()) for part in summary.parts]
    for part in found.parts:
        hats = slice(part.constant + 1, part.constant + 1 + len(basis))
        part.gram[hats] = basis.T @ part.gram[hats]
        part.gram[:, hats] = part.gram[:, hats] @ basis
    return found


def _features(family: Tabulated, excerpt: Record, log_rates: Array, before: Array) -> Array:
    """Returns the signals of which the errors and their derivatives are linear combinations, as
    rows by features: each mode's response to each product and its free response, their derivatives
    by the log rates, the products, a constant, the offset's basis functions, and the outputs. A
    central difference stands in for the derivative by a log rate."""
    rows, step = family.knots.expanded(excerpt), 1e-3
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
    hats, outputs = np.split(np.nan_to_num(rows.y), [len(family.knots.fine)], axis=1)
    offsets = hats @ family.offset_basis if family.trend else hats
    return np.column_stack([*found, inputs.u, np.ones(len(rows)), offsets, outputs])


def _sensitivity(
    family: Tabulated, x: Array, runs: list[tuple[Record, Array, Array, Array]], residuals: Array
) -> Sensitivity:
    """Returns the residuals' derivatives. Each of the `runs` has an experiment's first rows, the
    products that it had settled at, its own unknowns, and their coupling to the others."""
    size, n, slopes = len(x), family.table.nonlinear, []
    for excerpt, before, own, coupling in runs:
        features = np.ascontiguousarray(_features(family, excerpt, x[: family.order], before).T)
        of_run = []
        for o in range(excerpt.y.shape[1]):
            J = core.table_coefficients(family.layout, x, own, o)
            rows = features[J.picked] * J.scales[:, None]
            rows[:n] = J.dense[:, :n].T @ features
            of_run.append(rows[:size] - coupling[:, :-1].T @ rows[size:])
        slopes.append(of_run)
    whole = np.concatenate(slopes, axis=2)
    return Sensitivity(residuals, lambda steps: steps @ whole, np.ones((len(residuals), 1)))
