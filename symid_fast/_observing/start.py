"""Takes a filter through a model's past, and learns from that what is normal."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.native import core
from .._data.record import (
    Record,
    check_same_channels,
    check_same_time_unit,
    in_memory,
    rows_of,
    timing_of,
)
from .._data.spikes import Rows as RowNumbers
from .._methods import policy
from .._methods.stages.disturbances import disturbance_of, screened
from .._models import filtering, initial_state
from .._models.eigenform import check_zone, form_of, outputs_of, time_scale, timed, with_fields
from .._models.filtering import FilteredRun
from .._models.kalman import AlarmRule, Columns, Design, ObservedSystem, ObserverState, Rows
from .._models.model import Model
from .._models.response import mean_squares
from . import alarm, band, varying
from .axis import Axis
from .node_errors import node_errors
from .perturbations import perturbations, with_missed_mode
from .setup import Position, Setup

MEMORY = 1 << 14  # rows of the history before its last reading: earlier ones add next to nothing
FEWEST = 20  # readings from which disturbances are estimated


class History(NamedTuple):
    """The end of a history, as an observer is to take it."""

    filtered: FilteredRun  # without its spikes
    x0: Array
    outliers: RowNumbers  # the rows of those, in the whole history

    @classmethod
    def of(cls, model: Model, history: Record) -> "History":
        """Checks a history, leaves out its spikes, and finds the model's level, initial state and
        disturbances there."""
        if not isinstance(history, Record):
            raise DataError(f"the history must be a Record, not {type(history).__name__}")
        check_same_channels(model, history, "the history")
        check_same_time_unit(time_scale(model), history, "forecasting with this model")
        check_zone(model, history)
        ends = list(map(_recent, history.experiments))
        runs, spikes = zip(*(screened(model, end) for end in ends), strict=True)
        if np.isnan(runs[-1].y).all():
            raise DataError("the history has no readings since its last long hole to start from")
        _check_readings(model, sum(int((run.y == run.y).sum()) for run in runs))
        noise, past = disturbance_of(model, list(runs)), timed(model, runs[-1], None)
        model, x0 = filtering.start(with_fields(model, holds=timing_of(past).holds), past)
        simulated = filtering.bounded(outputs_of(model, past, x0))
        outliers = np.unique(spikes[-1]) + len(history) - len(past)
        return cls(FilteredRun(model, noise, past, simulated), x0, outliers)


def _recent(run: Record) -> Record:
    """Returns the end of a run in memory, reaching further back while its start has no readings."""
    rows = MEMORY
    while True:
        end = in_memory(rows_of(run, max(len(run) - rows, 0), len(run)))
        if rows >= len(run) or not np.isnan(end.y[: MEMORY // 2]).all():
            return end
        rows *= 2


def _check_readings(model: Model, readings: int) -> None:
    """Refuses a history that is too short to give the disturbances that the model lacks."""
    if not form_of(model).disturbance and readings < FEWEST:
        raise DataError(
            Message(
                f"the model has no disturbances of its own, and {readings} readings are too few to "
                f"estimate them: give a history of at least {FEWEST}, or fit with ",
                Option("noise", True),
            )
        )


def started(history: History, *, with_nodes: bool, with_alarm: bool) -> tuple[Setup, Position]:
    """Returns an observer's setup, and its position at the end of the history. A forecast is spared
    the work for the alarm, and for the nodes' errors unless it is of those."""
    filtered, x0, _ = history
    setup, first = _before(filtered, x0)
    model, past, design = setup.model, filtered.run, setup.design
    position, found = setup.ran(first, past.t, Rows(filtered.steps, past.u, past.y))
    columns = Columns.of(len(model.offset), len(model.nodes))
    leads = band.scored_leads(filtered)
    claims = _claims(position.kernel, design, leads, columns)
    learnt = band.Band(
        leads,
        band.track_record(filtered, leads, claims),
        float(filtered.times[-1]),
        int((past.y == past.y).any(axis=1).sum()),
        band.hidden_drift(model) * claims[0],
        node_errors(filtered) if with_nodes else np.zeros(len(model.nodes)),
    )
    if with_alarm:
        innovations = found.readings[:, columns.innovations]
        rule = alarm.calibrated(filtered, x0, innovations, np.sqrt(claims[0]))
        design, cleared = design._replace(rule=rule), np.tile(0 * rule.limits, 2)
        state = ObserverState.of(position.kernel)._replace(sums=cleared)
        position = position._replace(kernel=core.Observer(*design, state))
    return replace(setup, design=design, band=learnt), position


def _before(history: FilteredRun, x0: Array) -> tuple[Setup, Position]:
    """Returns an observer that is about to take the history's first row, with no alarm or band."""
    model, past, axis, sizes = history.model, history.run, Axis.of(history.run), history.sizes
    sizes = np.where(np.isinf(sizes), sizes.min(), sizes)
    errors = with_missed_mode(history.system, model, sizes)
    spreads = policy.UNLOGGED_SPREADS * np.array([column.std() for column in past.u.T])
    system = ObservedSystem.of(model, errors, axis.dt, spreads)
    design = Design(system, perturbations(model, system, past.u, sizes), AlarmRule.none(len(sizes)))
    kernel = design.started(errors.initial, form_of(model).basis.T @ x0, past.u[0])
    position = Position(kernel, float(past.t[0]), varying.starting_state(model, x0, past.u[0]))
    return Setup(model, design, axis, band.NOT_YET), position


def _claims(kernel: core.Observer, design: Design, leads: Array, columns: Columns) -> Array:
    """Returns the filter's own variances of forecasts at these leads, as leads by outputs."""
    u, y = np.zeros((len(leads), len(design.system.delays))), np.outer(leads, design.system.floor)
    found = kernel.run(Rows(np.diff(leads, prepend=0), u, np.nan * y), 0, False)
    return found.readings[:, columns.deviations] ** 2


def warn_of_misfit(history: FilteredRun) -> None:
    """Warns if a past is far from what the model was fitted to, since the alarm takes the past as
    normal."""
    if not (extent := form_of(history.model).extent):
        return
    floor = policy.NEGLIGIBLE_MISFIT * history.sizes
    model, run = history.model, filtering.without_startup(history.run, history.model)
    errors = run.y - outputs_of(model, run, initial_state.estimate(model, run)[0])
    ratios = np.sqrt(mean_squares(errors)) / np.maximum(extent.errors, floor)
    if ratios.max() > policy.MISFIT_RATIO:
        warnings.warn(
            f"the model's errors in {history.model.output_names[ratios.argmax()]!r} are "
            f"{ratios.max():.0f} times as large on this past as in its fit. The alarm takes the "
            "past as normal, so it will miss a fault that has begun already.",
            stacklevel=4,
        )
