"""The result of a search on records, and its conversion to an `Estimate` in the user's units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array, read_only
from .._base.progress import silent
from .._data.spikes import Outliers
from .._models.eigenform import (
    error_sums,
    form_of,
    outputs_of,
    variation_of,
    with_fields,
    with_levels,
)
from .._models.model import Model
from .._models.network import source_of
from . import policy
from .channels import Statistics
from .compressed import CLEAN
from .criteria.modal import ModalError
from .criteria.prediction import PredictionError
from .dataset import Dataset
from .estimate import (
    AlternativeAnswer,
    Estimate,
    NetworkRow,
    OrderRow,
    Parts,
    Posterior,
    Profile,
    Support,
    Termination,
)
from .families.table import Values
from .inference.fit import Fit
from .inference.posterior import StandardErrors, Wanted
from .modes import Structure
from .problem import Problem
from .standard_errors import Answer, PendingPosterior, errors_of, own_offsets
from .variation import Untested

Found = TypeVar("Found")

LONG = 1 << 20  # rows, from which a pass over them is worth sparing


class Alternative(NamedTuple):
    """Another fit that the data support about as well. See `AlternativeAnswer`."""

    fit: Fit
    kind: str
    label: str


class Candidate(NamedTuple):
    """The best fit of one family, with its alternative fits."""

    fit: Fit
    alternatives: tuple[Alternative, ...] = ()


@dataclass(frozen=True)
class Solution:
    """The chosen fit in normalised channels, with what the later stages found out about it."""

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
    alternatives: tuple[Alternative, ...] = ()
    candidates: tuple[Candidate, ...] = ()  # by families of a fixed order, from the freest start
    network_table: tuple[NetworkRow, ...] = ()
    compared: tuple[Fit, ...] = ()  # the fit of each of its rows
    contradiction: Model | None = None  # see `Support`, for the next five too
    predicted_rows: int = 0
    reacting: tuple[int, ...] = ()
    has_spare_mode: bool = False
    reason: str = ""
    wrong_signs: tuple[str, ...] = ()
    freed: Fit | None = None  # with nothing known of the parts, if that refutes what is known
    selection: float = 1.0  # the factor on its gains' standard errors, for having been chosen
    offsets: Array | None = None  # experiments by outputs: their own, which the model lacks
    members: tuple[Model, ...] = ()  # of each experiment, where the unknowns have a scope
    profile: Profile | None = None  # along its loose parts
    _shared: dict[str, Any] = field(default_factory=dict)  # by copies with the same model

    @classmethod
    def of(cls, problem: Problem, fit: Fit, structure: Structure) -> "Solution":
        """Builds the solution of a fit, with the initial states that suit its simulation."""
        simulation = problem.simulation(fit, structure)
        pairs = zip(fit.members or [fit], simulation.members or [simulation], strict=True)
        models, states, offsets = zip(*(_model_of(problem, *pair) for pair in pairs), strict=True)
        own = np.vstack(offsets) if offsets[0].size else None
        about = (
            problem,
            models[-1],
            np.vstack(states),
            structure,
            fit,
            fit.history,
            *fit.termination,
        )
        return cls(*about, offsets=own, members=models if fit.members else ())

    def refitted_on(self, dataset: Dataset) -> "Solution":
        """Refits the model on a `dataset` that differs too little to change any choice of
        structure."""
        assert self.fit
        problem = Problem.of(dataset, self.problem.settings, scaling=self.problem.data.scaling)
        return self.with_fit(problem, self.fit.refitted(data=problem.data))

    def with_fit(self, problem: Problem, fit: Fit) -> "Solution":
        """Returns the solution with another `fit` of the same structure in place of its own."""
        found = Solution.of(problem, fit, self.structure)
        fields = {
            name: vars(found)[name] for name in ("model", "states", "fit", "offsets", "members")
        }
        return replace(self, problem=problem, _shared={}, **fields)

    @property
    def unpruned(self) -> Fit:
        """Returns the chosen family's fit from the freest start, before parts were added or cut."""
        assert self.fit
        return next(
            x.fit for x in self.candidates if self.fit.family.has_the_parts_of(x.fit.family)
        )

    @property
    def standard_errors(self) -> StandardErrors:
        """Returns the standard errors of the fit, which are computed once."""
        return self._once(self._find_standard_errors)

    def _find_standard_errors(self) -> StandardErrors:
        """Computes the standard errors of the fit."""
        assert self.fit
        return errors_of(self.fit, self._wanted())

    def _wanted(self) -> Wanted:
        """Returns the request for standard errors, with each experiment's offsets if they
        differ."""
        assert self.fit
        centre, settings = self.problem.data.scaling.centre, self.problem.settings
        is_circuit = settings.reciprocal and self.model.D.size == 1 and not settings.has_tables
        wanted = Wanted(centre, stages=is_circuit, allows_for_trend=settings.allows_for_trend)
        if not settings.own_offsets:
            return wanted
        simulation = self.problem.simulation(self.fit, self.structure)
        return wanted._replace(offsets=own_offsets(simulation, centre))

    def _once(self, work: Callable[[], Found]) -> Found:
        """Returns the result of `work`, cached by its name for all copies with the same model."""
        if work.__name__ not in self._shared:
            self._shared[work.__name__] = work()
        return cast(Found, self._shared[work.__name__])

    @property
    def in_user_units(self) -> tuple[Model, Array]:
        """Returns the model that stands for all experiments, and their initial states."""
        return self._once(self._restored)[:2]

    @property
    def models(self) -> Sequence[Model]:
        """Returns the model of each experiment, in the user's units."""
        model, states, own = self._once(self._restored)
        return own or [model] * len(states)

    def _restored(self) -> tuple[Model, Array, tuple[Model, ...]]:
        """Returns the pooled model and the initial states in the user's units, and the model of
        each experiment if the experiments differ."""
        fit, data, own = self.fit, self.problem.data, list[Model]()
        values = fit.family.pooled_values(fit.values) if fit else {}
        model, states = self._finished(self.model, self.states, values)
        if fit and self.members:
            for k, (member, normalised) in enumerate(zip(fit.members, self.members, strict=True)):
                found, states[k : k + 1] = self._finished(
                    normalised, self.states[k : k + 1], member.values
                )
                own.append(found)
        if self.offsets is None:
            if fit and self.problem.settings.own_offsets:  # they are the level of the surroundings
                model = with_fields(model, offset_shifts=fit.family.offset_shifts(values))
            return model, states, tuple(own)
        offsets = np.where(
            data.readings_by_experiment > 0, self.offsets * data.scaling.y_unit, np.nan
        )
        model, *own = (with_fields(x, offset_shifts=np.eye(data.p)) for x in (model, *own))
        each = map(with_levels, own or [model] * len(states), offsets)
        return with_levels(model, np.nanmean(offsets, axis=0)), states, tuple(each)

    def _finished(self, normalised: Model, states: Array, values: Values) -> tuple[Model, Array]:
        """Converts a model and its initial states to the user's units, and lets the family complete
        them from its `values`."""
        model, states = self.problem.data.scaling.to_user(normalised, states)
        start = self.structure.equilibrium
        if start and start.is_zero and not self._starts_away_from_rest(model, states):
            states = np.zeros_like(states)  # exactly, since that says what a delay finds
        return self.fit.family.finished(values, model, states) if self.fit else (model, states)

    def _starts_away_from_rest(self, model: Model, states: Array) -> bool:
        """Says whether a time-varying model's initial states show in its outputs. For such a model
        a state of zero is rest with any factors at their means, and not with their inputs off."""
        shown = np.abs(states @ model.H.T) / self.problem.data.scaling.y_unit
        return bool(self.fit and self.fit.family.is_stepped and shown.max() > 1e-6)

    @cached_property
    def first_rows_errors(self) -> list[Array]:
        """Returns the normalised simulation errors on each experiment's first rows."""
        excerpts = self.problem.data.first_rows.items()
        if self.fit and (
            variation_of(self.in_user_units[0]) or self.members or self.offsets is not None
        ):
            return self.problem.simulation(self.fit, self.structure).residuals
        return [
            excerpt.y - outputs_of(self.model, excerpt, self.states[k]) for k, excerpt in excerpts
        ]

    @property
    def errors(self) -> tuple[Array, Array | None]:
        """Returns each output's sum of squared simulation errors, and its largest error if there
        was a pass over the rows. A long record is spared the pass where the summary gives six
        digits, and no spikes are to be sought."""
        return self._once(self._summed_errors)

    def _summed_errors(self) -> tuple[Array, Array | None]:
        """Computes `errors`, from the summary or by simulating all rows."""
        dataset, data, settings = self.problem
        has_rows = dataset.is_at_hand or settings.method
        if not has_rows or (data.rows > LONG and not (settings.robust or settings.method)):
            assert self.fit
            squares = self.problem.simulation(self.fit, self.structure).evidence.squares
            if not has_rows or squares.min() > CLEAN * data.energy:
                return squares, None
        states = self.in_user_units[1]
        squares, largest = error_sums(self.models, dataset.records, states, settings.threads)
        return squares / data.scaling.y_unit**2, np.sqrt(largest) / data.scaling.y_unit

    @property
    def fit_percent(self) -> Array:
        """Returns 100 (1 - RMS simulation error / standard deviation) for each output."""
        data = self.problem.data
        errors = np.sqrt(self.errors[0] / data.counts) * data.scaling.y_unit
        return np.asarray(100 * (1 - errors / data.statistics.spread[data.m :]))

    @property
    def starts_unknown(self) -> bool:
        """Says whether the time before row 0 is unknown, and with it what a delay finds there."""
        return self.structure.initial_state or not self.model.order

    @property
    def may_hide_a_bias(self) -> bool:
        """Says whether the simulation is poor enough to leave room for a bias from feedback. A
        close one does so too, if it can follow the set point's schedule without the inputs."""
        follows_the_clock = bool(self.fit and self.fit.family.follows_the_clock)
        return follows_the_clock or bool(self.fit_percent.min() < policy.POOR_FIT_PERCENT)

    @property
    def _overall_fit(self) -> Array:
        """Returns the fit in per cent about the mean of all experiments, where `fit_percent` is
        about each experiment's own mean."""
        data = self.problem.data
        within, overall = data.statistics.spread, Statistics.of(data.runs, False).spread
        return np.asarray(100 - (100 - self.fit_percent) * within[data.m :] / overall[data.m :])

    def estimate(self, outliers: Outliers | None) -> Estimate:
        """Assembles the `Estimate`, in the user's units."""
        (dataset, data, settings), (model, states) = self.problem, self.in_user_units
        has_rows = dataset.is_at_hand or settings.method
        records = dataset.records if has_rows else [run.first_rows for run in data.runs]
        cost = float(self.errors[0] @ data.scaling.y_unit**2)
        if settings.skips_first_row:
            cost -= sum(float(np.nansum(np.square(run.y[0], dtype=float))) for run in records)
        alternatives = tuple(map(self._answer_of, self.alternatives))
        known_gains, (posterior, parts) = (
            np.full(model.D.shape, np.nan),
            self._posterior_and_parts(alternatives),
        )
        for o, c, value, _ in self.structure.gains:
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
            alternatives=alternatives,
            wrong_signs=self.wrong_signs,
            freed_parts=self.freed.family.part_values(self.freed.values) if self.freed else None,
            fit_within=self.fit_percent if settings.own_offsets else None,
            models=self._once(self._restored)[2],
            untested=self._untested(),
            given=settings.given,
            is_reciprocal=settings.reciprocal,
        )
        return Estimate(
            model,
            read_only(states),
            max(cost, 0),
            read_only(self._overall_fit if settings.own_offsets else self.fit_percent),
            settings.method_name,
            self.termination,
            self.message,
            read_only(np.array(self.history)),
            self.order_table,
            self.offending_iterate,
            support,
            posterior,
        )

    def _untested(self) -> Untested:
        """Returns what the fluctuation test needs of the problem."""
        _, data, settings = self.problem
        rows, durations = (
            [x.whole.rows for x in data.runs],
            [x.whole.duration * x.stretch for x in data.runs],
        )
        return Untested(rows, durations, data.with_stretches, replace(settings, report=silent))

    def _departure(self) -> tuple[str, ...]:
        """Returns a message if the operating point left the range that was given for it."""
        tables = form_of(self.in_user_units[0]).tables
        message = tables.departure(*self.problem.data.tabulated.span) if tables else None
        return (message,) if message else ()

    def _answer_of(self, alternative: Alternative) -> AlternativeAnswer:
        """Returns an alternative fit's gains in the user's units, and its parts if they are those
        of the chosen network."""
        family, values = alternative.fit.family, alternative.fit.values
        gains = family.dynamics(values).gains * self.problem.data.scaling.gain_unit
        is_alike = self.fit and family.has_parts and family.has_the_parts_of(self.fit.family)
        return AlternativeAnswer(
            alternative.kind,
            alternative.label,
            gains,
            family.part_values(values) if is_alike else None,
        )

    def _posterior_and_parts(
        self, alternatives: tuple[AlternativeAnswer, ...]
    ) -> tuple[Posterior | Callable[[], Posterior], Parts | None]:
        """Returns the posterior and a network's parts. Without parts, the posterior is returned as
        a function that computes it on demand."""
        fit, unit = self.fit, self.problem.data.scaling.gain_unit
        if fit is None:
            return Posterior(np.full(self.model.order, math.inf), math.inf * unit, 1), None
        centre = self.problem.data.scaling.centre
        answers = [Answer.of(x.fit.family, x.fit.values, centre) for x in self.alternatives]
        about = self.problem.data.scaling.direct_unit, answers, self.selection
        if fit.family.has_parts or self._find_standard_errors.__name__ in self._shared:
            posterior = PendingPosterior(
                fit.family, fit.values, self.standard_errors, self._wanted(), *about
            )
        else:
            linearised = fit.criterion.linearised(fit)
            posterior = PendingPosterior(fit.family, fit.values, linearised, self._wanted(), *about)
        return (
            (posterior(), self._parts(fit, alternatives))
            if fit.family.has_parts
            else (posterior, None)
        )

    def _parts(self, fit: Fit, alternatives: tuple[AlternativeAnswer, ...]) -> Parts:
        """Returns a network's parts with their covariance, other optima and table of candidates."""

        def derived(each: Fit) -> dict[str, float]:
            """Returns the derived quantities of one network's fit, by name."""
            found = (reported := each.family.reported).named(each.family.part_values(each.values))
            return {name: found[name] for name in reported.derived}

        return replace(
            fit.family.parts(fit.values, self.standard_errors.covariance),
            alternatives=tuple(
                x.parts for x in alternatives if x.kind == "optimum" and x.parts is not None
            ),
            table=self.network_table,
            sources=tuple(map(source_of, self.problem.settings.networks)),
            compared=tuple(map(derived, self.compared)),
            profile=self.profile,
            keeps_signs=True,
            freedom=self.standard_errors.freedom,
        )


def _model_of(problem: Problem, fit: Fit, simulation: Fit) -> tuple[Model, Array, Array]:
    """Returns the normalised model of a fit without a scope, with the initial states of its
    `simulation` and any own offsets, by experiment."""
    modes = simulation.criterion.modes(simulation.point)
    if not isinstance(fit.criterion, ModalError):  # whose rates never leave the summary's
        rates, G, *_ = fit.family.dynamics(fit.values)
        modes = modes._replace(log_rates=np.log(rates), B=G / rates[:, None])
    model, states = modes.model(problem.data.template, problem.data.dt)
    if isinstance(fit.criterion, PredictionError):
        noise = fit.criterion.disturbance(fit.point)
        model = with_fields(
            model, disturbance=noise.reordered(np.argsort(modes.log_rates, kind="stable"))
        )
    return model, states, modes.offsets.T
