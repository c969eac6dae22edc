"""Where a method stopped on some records, and the way from there to an estimate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array, read_only
from .._data.record import Record, with_parts
from .._data.spikes import Outliers
from .._models.eigenform import error_sums, form_of, outputs_of, variation_of, with_fields
from .._models.model import Model
from .._models.network import source_of
from .._models.tables import Tables
from . import policy
from .channels import Statistics
from .compressed import CLEAN
from .criteria.modal import ModalError
from .criteria.prediction import PredictionError
from .dataset import Dataset
from .estimate import (
    Dissent,
    Estimate,
    NetworkRow,
    OrderRow,
    Parts,
    Posterior,
    Support,
    Termination,
)
from .families.family import Family
from .families.table import Values
from .families.tabulated import Tabulated
from .inference.fit import Fit
from .inference.posterior import Doubt, Linearised, doubt
from .modes import Structure
from .problem import Problem

Found = TypeVar("Found")

LONG = 1 << 20  # rows, from which a pass over them is worth sparing


class Rival(NamedTuple):
    """Another fit that the data support about as well. See `Dissent`."""

    fit: Fit
    kind: str
    label: str


class Offer(NamedTuple):
    """The best fit of one family."""

    fit: Fit
    rivals: tuple[Rival, ...] = ()


@dataclass(frozen=True)
class Solution:
    """In normalised channels."""

    problem: Problem
    model: Model
    states: Array  # experiments by order
    structure: Structure
    fit: Fit | None  # None for an unstable model
    history: Sequence[float]
    termination: Termination
    message: str
    order_table: tuple[OrderRow, ...] = ()
    offending_iterate: tuple[Array, Array, Array] | None = None  # in the user's units
    rivals: tuple[Rival, ...] = ()
    offered: tuple[Offer, ...] = ()  # by families of a fixed order, from the freest start
    network_table: tuple[NetworkRow, ...] = ()
    contradiction: Model | None = None  # see `Support`, for the next six too
    predicted_rows: int = 0
    reacting: tuple[int, ...] = ()
    has_spare_mode: bool = False
    reason: str = ""
    wrong_signs: tuple[str, ...] = ()
    freed_parts: Array | None = None
    selection: float = 1.0  # the factor on its gains' standard errors, for having been chosen
    levels: Array | None = None  # experiments by outputs: their own, beyond the model's offset
    _shared: dict[str, Any] = field(default_factory=dict)  # by copies with the same model

    @classmethod
    def of(cls, problem: Problem, fit: Fit, structure: Structure) -> "Solution":
        simulation, dynamics = problem.simulation(fit, structure), fit.family.dynamics(fit.values)
        modes = simulation.criterion.modes(simulation.point)
        rates, G, *_ = dynamics
        if not isinstance(fit.criterion, ModalError):  # whose rates never leave the summary's
            modes = modes._replace(log_rates=np.log(rates), B=G / rates[:, None])
        levels = None
        if problem.data.has_levels:
            levels = simulation.criterion.levels(simulation.point)
            direct = modes.direct.copy()
            direct[:, -1] += np.nanmean(levels, axis=0)
            modes, levels = modes._replace(direct=direct), levels - np.nanmean(levels, axis=0)
        model, states = modes.model(problem.data.template, problem.data.dt)
        if isinstance(fit.criterion, PredictionError):
            noise = fit.criterion.disturbance(fit.point)
            model = with_fields(
                model, disturbance=noise.reordered(np.argsort(rates, kind="stable"))
            )
        return cls(problem, model, states, structure, fit, fit.history, *fit.ending, levels=levels)

    def on(self, dataset: Dataset) -> "Solution":
        """Refined on rows that differ too little to change any choice."""
        assert self.fit
        problem = Problem.of(dataset, self.problem.settings, scaling=self.problem.data.scaling)
        found = Solution.of(problem, self.fit.again(data=problem.data), self.structure)
        fields = {name: vars(found)[name] for name in ("model", "states", "fit", "levels")}
        return replace(self, problem=problem, _shared={}, **fields)

    def levelled(self, records: list[Record]) -> list[Record]:
        """With one record for each experiment, less the levels that are their own."""
        if self.levels is None:
            return records
        levels = self.levels * self.problem.data.scaling.y_unit
        return [with_parts(x, y=x.y - own) for x, own in zip(records, levels, strict=True)]

    @property
    def as_offered(self) -> Fit:
        """The chosen family's fit from the freest start, before any part was added or cut."""
        assert self.fit
        return next(x.fit for x in self.offered if self.fit.family.has_the_parts_of(x.fit.family))

    @property
    def doubt(self) -> Doubt:
        assert self.fit
        return self.fit.doubt

    def _once(self, work: Callable[[], Found]) -> Found:
        if work.__name__ not in self._shared:
            self._shared[work.__name__] = work()
        return cast(Found, self._shared[work.__name__])

    @property
    def in_user_units(self) -> tuple[Model, Array]:
        return self._once(self._restored)

    def _restored(self) -> tuple[Model, Array]:
        model, states = self.problem.data.scaling.to_user(self.model, self.states)
        start = self.structure.equilibrium
        if start and start.is_zero and not self._starts_off_rest(model, states):
            states = np.zeros_like(states)  # exactly, since that says what a delay finds
        return (
            self.fit.family.finished(self.fit.values, model, states)
            if self.fit
            else (model, states)
        )

    def _starts_off_rest(self, model: Model, states: Array) -> bool:
        """A state of zero is rest with any factors at their means, and not with their inputs
        off."""
        shown = np.abs(states @ model.H.T) / self.problem.data.scaling.y_unit
        return bool(self.fit and self.fit.family.is_stepped and shown.max() > 1e-6)

    @cached_property
    def head_errors(self) -> list[Array]:
        heads = self.problem.data.heads.items()
        if self.fit and (variation_of(self.in_user_units[0]) or self.levels is not None):
            return self.problem.simulation(self.fit, self.structure).residuals
        return [head.y - outputs_of(self.model, head, self.states[k]) for k, head in heads]

    @property
    def errors(self) -> tuple[Array, Array | None]:
        """By output: the sum of their squares, and the largest if there was a pass over the rows.
        That is spared where the summary gives six digits, and no spikes are to be sought."""
        return self._once(self._summed_errors)

    def _summed_errors(self) -> tuple[Array, Array | None]:
        dataset, data, settings = self.problem
        has_rows = dataset.is_at_hand or settings.method
        if not has_rows or (data.rows > LONG and not (settings.robust or settings.method)):
            assert self.fit
            squares = self.problem.simulation(self.fit, self.structure).evidence.squares
            if not has_rows or squares.min() > CLEAN * data.energy:
                return squares, None
        model, states = self.in_user_units
        squares, largest = error_sums(
            model, self.levelled(dataset.records), states, settings.threads
        )
        return squares / data.scaling.y_unit**2, np.sqrt(largest) / data.scaling.y_unit

    @property
    def fit_percent(self) -> Array:
        data = self.problem.data
        errors = np.sqrt(self.errors[0] / data.counts) * data.scaling.y_unit
        return np.asarray(100 * (1 - errors / data.statistics.spread[data.m :]))

    @property
    def _overall_fit(self) -> Array:
        """About the mean of all experiments, where `fit_percent` is about their own levels."""
        data = self.problem.data
        within, overall = data.statistics.spread, Statistics.of(data.runs, False).spread
        return np.asarray(100 - (100 - self.fit_percent) * within[data.m :] / overall[data.m :])

    def estimate(self, outliers: Outliers | None) -> Estimate:
        (dataset, data, settings), (model, states) = self.problem, self.in_user_units
        has_rows = dataset.is_at_hand or settings.method
        records = dataset.records if has_rows else [run.head for run in data.runs]
        cost = float(self.errors[0] @ data.scaling.y_unit**2)
        if settings.skips_first_row:
            cost -= sum(float(np.nansum(np.square(run.y[0], dtype=float))) for run in records)
        dissents = tuple(map(self._dissent, self.rivals))
        known_gains, (posterior, parts) = np.full(model.D.shape, np.nan), self._judged(dissents)
        for o, c, value in self.structure.gains:
            known_gains[o, c] = value * data.scaling.gain_unit[o, c]
        offset = "estimated" if settings.offset else "none"
        support = Support(
            records=records,
            rows=data.rows,
            duration=data.duration,
            smallest_step=data.smallest_step,
            repairs=dataset.repairs + self._departure(),
            means=data.statistics.mean,
            spreads=data.statistics.spread,
            correlations=data.statistics.input_correlation,
            start=self.structure.start,
            offset=offset if settings.known_offset is None else "known",
            known_gains=known_gains,
            contradiction=self.contradiction,
            outliers=outliers,
            predicted_rows=self.predicted_rows,
            reacting=self.reacting,
            has_spare_mode=self.has_spare_mode,
            parts=parts,
            reason=self.reason,
            dissents=dissents,
            wrong_signs=self.wrong_signs,
            freed_parts=self.freed_parts,
            fit_within=self.fit_percent if data.has_levels else None,
            levels=None if self.levels is None else self.levels * data.scaling.y_unit,
        )
        return Estimate(
            model,
            read_only(states),
            max(cost, 0),
            read_only(self._overall_fit if data.has_levels else self.fit_percent),
            settings.method_name,
            self.termination,
            self.message,
            read_only(np.array(self.history)),
            self.order_table,
            self.offending_iterate,
            support,
            posterior,
        )

    def _departure(self) -> tuple[str, ...]:
        """Of the operating point, from the range that was given for it."""
        tables = form_of(self.in_user_units[0]).tables
        message = tables.departure(*self.problem.data.tabulated.span) if tables else None
        return (message,) if message else ()

    def _dissent(self, rival: Rival) -> Dissent:
        family, values = rival.fit.family, rival.fit.values
        gains = family.dynamics(values).gains * self.problem.data.scaling.gain_unit
        is_alike = self.fit and family.has_parts and family.has_the_parts_of(self.fit.family)
        return Dissent(
            rival.kind, rival.label, gains, family.part_values(values) if is_alike else None
        )

    def _judged(
        self, dissents: tuple[Dissent, ...]
    ) -> tuple[Posterior | Callable[[], Posterior], Parts | None]:
        fit, unit = self.fit, self.problem.data.scaling.gain_unit
        if fit is None:
            return Posterior(np.full(self.model.order, math.inf), math.inf * unit, 1), None
        gains = tuple(each.gains / unit for each in dissents)
        if not fit.family.has_parts:
            others = [
                x.fit.family.tables(x.fit.values) for x in self.rivals if fit.family.has_tables
            ]
            return deferred_posterior(fit, unit, gains, self.selection, others), None
        optima = tuple(x.parts for x in dissents if x.kind == "optimum" and x.parts is not None)
        parts = fit.family.parts(fit.values, self.doubt.covariance)
        posterior = _posterior(self.doubt, fit.family.dynamics(fit.values).rates, unit, gains)
        sources = tuple(map(source_of, self.problem.settings.networks))
        return posterior, replace(parts, rivals=optima, table=self.network_table, sources=sources)


def deferred_posterior(
    fit: Fit,
    unit: Array | float,
    rival_gains: tuple[Array, ...],
    selection: float = 1.0,
    rival_tables: Sequence[Tables] = (),
) -> Callable[[], Posterior]:
    """It holds on to neither the fit nor its summary."""
    found = vars(fit).get("doubt") or fit.criterion.linearised(fit)
    return partial(
        _worked_out, fit.family, fit.values, found, unit, rival_gains, selection, rival_tables
    )


def _worked_out(
    family: Family,
    values: Values,
    given: Doubt | Callable[[], Linearised],
    unit: Array | float,
    rival_gains: tuple[Array, ...],
    selection: float,
    rival_tables: Sequence[Tables],
) -> Posterior:
    tabulated = family if isinstance(family, Tabulated) else None
    dynamics, wanted = family.dynamics(values), tabulated.gradients(values) if tabulated else None
    found = given if isinstance(given, Doubt) else doubt(family, dynamics, given(), wanted)
    posterior = _posterior(
        found._replace(gains=selection * found.gains), dynamics.rates, unit, rival_gains
    )
    if not tabulated:
        return posterior
    variances = np.abs(found.covariance.diagonal()) + tabulated.errors_of_lines(values) ** 2
    reaches = tabulated.gaps(values, list(rival_tables)) / policy.SIGNIFICANT
    return posterior._replace(tables=np.sqrt(variances) + reaches)


def _posterior(
    found: Doubt, rates: Array, unit: Array | float, rival_gains: tuple[Array, ...]
) -> Posterior:
    """A rival is about as unsure as the best, so it counts with a standard error to either side."""
    errors, order = np.where(found.gains < np.inf, found.gains, 0), np.argsort(rates, kind="stable")
    rivals = tuple(unit * (gains + side * errors) for gains in rival_gains for side in (-1, 1))
    return Posterior(
        found.log_rates[order], unit * found.gains, found.freedom, unit * found.pulls, rivals
    )
