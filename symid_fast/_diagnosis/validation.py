"""How well a model predicts records that it was not fitted to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._data.record import Record, check_same_channels, check_same_time_unit, in_memory
from .._methods.stages.disturbances import disturbance_of
from .._models import filtering, initial_state
from .._models.eigenform import (
    check_zone,
    error_sums,
    form_of,
    outputs_of,
    time_scale,
    timed,
    warn_of_departure,
)
from .._models.model import Model


@dataclass(frozen=True, eq=False)
class Scores:
    """Holds a model's errors on some records. The fields mean what they do in a `FitResult`. A
    constant output has a fit of NaN."""

    fit_percent: Array
    cost: float
    initial_states: Array
    _model: Model = field(repr=False)
    _records: list[Record] = field(repr=False)
    horizon: int | None = None  # rows: the errors are those of forecasts, and not of a simulation
    rms_error: Array | None = None  # by output; None only in what release 0.1 stored
    no_change_error: Array | None = None  # the same, of taking the last reading as the forecast
    _forecasts: list[Array] | None = field(default=None, repr=False)  # unless it is the simulation


def residuals_of(scores: Scores) -> list[Array]:
    """Returns the readings less what was scored against them, by experiment."""
    model, records, outputs = traces_of(scores)
    outputs = outputs or list(map(partial(outputs_of, model), records, scores.initial_states))
    return [run.y - own for run, own in zip(records, outputs, strict=True)]


class Traces(NamedTuple):
    """Holds what was scored."""

    model: Model
    records: list[Record]
    forecasts: list[Array] | None


def traces_of(scores: Scores) -> Traces:
    """Returns the model, the records and any forecasts that were scored."""
    return Traces(scores._model, scores._records, scores._forecasts)


def validate(
    model: Model, data: Record | Iterable[Record], of_experiments: Sequence[Model] = ()
) -> Scores:
    """Scores a simulation of the records. See `_matched` for the models `of_experiments`."""
    records = _runs(model, data)
    models = list(
        map(initial_state.at_own_level, _matched(model, of_experiments, records), records)
    )
    states, outputs = np.array(list(map(_best_state, models, records))), None
    if any(each is not model for each in models):
        outputs = list(map(outputs_of, models, records, states))
    squares = error_sums(models, records, states, checks.thread_count(None)).squares
    fit_percent, rms = scored(np.vstack([run.y for run in records]), squares)
    return Scores(
        fit_percent, float(squares.sum()), states, model, records, rms_error=rms, _forecasts=outputs
    )


def validate_forecasts(
    model: Model,
    fitted: list[Record],
    data: Record | Iterable[Record],
    horizon: int,
    of_experiments: Sequence[Model] = (),
) -> Scores:
    """Scores forecasts from every row. Their disturbances come from the `fitted` rows, so a
    forecast knows no reading after its origin."""
    if not fitted:
        raise DataError("horizon needs a model that was fitted to records: use Model.forecast")
    horizon, records = checks.integer(horizon, "horizon", 1, 10**12), _runs(model, data)
    forecasts, unchanged, states = [], [], []
    disturbance = disturbance_of(model, fitted)
    for own, whole in zip(_matched(model, of_experiments, records), records, strict=True):
        run = filtering.without_startup(whole, own)
        origins = np.arange(filtering.settling_rows(own, run) - 1, len(run) - horizon)
        noise = form_of(own).disturbance or disturbance
        followed = filtering.FilteredRun(own, noise, run, filtering.simulation(own, run))
        ahead, held = np.full((2, *run.y.shape), np.nan)
        ahead[origins + horizon] = followed.predictions(origins, origins + horizon)
        held[origins + horizon] = filtering.last_seen(run.y)[origins]
        forecasts.append(ahead)
        unchanged.append(held)
        states.append(_best_state(initial_state.at_own_level(own, whole), whole))
    y, held = np.vstack([run.y for run in records]), np.vstack(unchanged)
    y[np.isnan(held)] = np.nan
    if np.isnan(y).all():
        raise DataError(f"the record is too short to hold a forecast {horizon} rows ahead")
    squares = np.nansum((y - np.vstack(forecasts)) ** 2, axis=0)
    fit_percent, rms = scored(y, squares)
    no_change = scored(y, np.nansum((y - held) ** 2, axis=0))[1]
    about = fit_percent, float(squares.sum()), np.array(states), model, records
    return Scores(*about, horizon, rms, no_change, forecasts)


def _matched(model: Model, of_experiments: Sequence[Model], runs: list[Record]) -> Sequence[Model]:
    """Returns a model for each run. As many runs as there are models of experiments are taken in
    the order of those. Any other number gets the one `model`."""
    return of_experiments if len(of_experiments) == len(runs) else [model] * len(runs)


def _runs(model: Model, data: Record | Iterable[Record]) -> list[Record]:
    """Checks the records against the model, and returns their experiments in memory."""
    given = list(data) if isinstance(data, Iterable) else [data]
    if not given or not all(isinstance(each, Record) for each in given):
        raise DataError("validate takes a Record or a list of Records")
    for each in given:
        check_same_channels(model, each, "the record")
        check_same_time_unit(time_scale(model), each, "validating this model")
        check_zone(model, each)
    runs = [in_memory(run) for each in given for run in each.experiments]
    warn_of_departure(model, [run.u for run in runs], stacklevel=5)
    return runs


def scored(y: Array, squares: Array) -> tuple[Array, Array]:
    """Returns the fit in per cent, and the RMS error."""
    counts = (y == y).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        energy = np.nansum((y - np.nansum(y, axis=0) / counts) ** 2, axis=0)
        fit_percent = np.where(energy > 0, 100 * (1 - np.sqrt(squares / energy)), np.nan)
        return fit_percent, np.sqrt(squares / counts)


def _best_state(model: Model, run: Record) -> Array:
    """Returns the initial state that explains the run best. With delays, rest differs from every
    other state in the inputs before row 0."""
    states = [initial_state.estimate(model, timed(model, run, None))[0]]
    if not form_of(model).delays:
        return states[0]
    states.append(np.zeros(model.order))
    return min(states, key=lambda x0: error_sums([model], [run], x0[None], 1).squares.sum())
