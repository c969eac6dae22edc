"""A model beside a record: its errors there, and what the Kalman filter makes of them."""

from dataclasses import dataclass

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.errors import FitError
from .._base.native import Stochastic
from .._data.record import Record, rows_of, with_parts
from .._data.spikes import Rows
from . import initial_state
from .disturbance import Disturbance, Filtered, Readings, filtered
from .eigenform import form_of, outputs_of, timed
from .model import Model

UNKNOWN_LEVEL = 100  # its variance before the first row, in that of the outputs


def settling_rows(model: Model, run: Record) -> int:
    """Returns how many of the first rows serve to guess the state. No forecast from within them is
    judged."""
    read = np.flatnonzero((run.y == run.y).any(axis=1))
    wanted = max(min(len(read) // 20, 256), model.order + 1)
    return int(read[:wanted][-1]) + 1 if read.size else 1


def without_startup(run: Record, model: Model) -> Record:
    """Returns the run without its early readings, unless those are over half of its rows. From an
    unknown state, the inputs before row 0 are unknown too, and act until the longest delay is over.
    An initial state can stand for what they leave in a slow mode, but not in a fast one, so outputs
    count only once that has died away as well."""
    if not form_of(model).delays:
        return run
    reach, taus = model.delays.max(), model.time_constants
    is_early = run.t - run.t[0] <= reach + 5 * taus[2 * taus < reach].max(initial=0)
    if 2 * is_early.sum() > len(run):
        return run
    return with_parts(run, y=np.where(is_early[:, None], np.nan, run.y))


def simulation(model: Model, run: Record) -> Array:
    """Returns the model's outputs, from the state that suits the first rows."""
    model, run = initial_state.at_own_level(model, run), timed(model, run, None)
    x0 = initial_state.estimate(model, rows_of(run, 0, settling_rows(model, run)))[0]
    response = outputs_of(model, run, x0)
    if not np.isfinite(response).all():
        raise FitError("the model is so unstable that its response to this record overflows")
    return response


def sizes(y: Array, errors: Array) -> Array:
    """Returns each output's spread, or its errors' RMS if larger. It is infinite if never read."""
    found = []
    for own, error in zip(y.T, errors.T, strict=True):
        read = own == own
        size = max(own[read].std(), np.sqrt(np.mean(error[read] ** 2))) if read.any() else np.inf
        found.append(size or 1.0)
    return np.array(found)


@dataclass(frozen=True)
class Tracking:
    """Follows a record with a Kalman filter. Outputs are NaN in the rows that are to be
    forecast."""

    model: Model
    disturbance: Disturbance
    run: Record
    simulated: Array

    @cached_property
    def readings(self) -> Readings:
        """Returns which outputs each row has, and the steps between the rows."""
        return Readings.of(self.run)

    @cached_property
    def times(self) -> Array:
        """Returns the time of each row since the first."""
        return np.cumsum(self.readings.steps) - self.readings.steps

    @cached_property
    def errors(self) -> Array:
        """Returns the readings less the simulation."""
        return self.run.y - self.simulated

    @cached_property
    def system(self) -> Stochastic:
        """Returns what the filter follows. An experiment's own levels are drifts that never move,
        so the filter finds them as it finds the state."""
        form, span = form_of(self.model), max(self.times[-1], 1e3 * self.model.dt)
        scales = sizes(self.run.y, self.errors)
        system = self.disturbance.with_modes(form.rates, form.H, span, scales)
        if form.offset_shifts is None:
            return system
        shifts = form.offset_shifts[: len(scales)]
        seen, more = np.sum((shifts / scales[:, None]) ** 2, axis=0), (0, shifts.shape[1])
        unknown = np.append(0 * system.rates, UNKNOWN_LEVEL / np.where(seen > 0, seen, np.inf))
        return Stochastic(
            np.pad(system.rates, more),
            np.hstack([system.H, shifts]),
            np.pad(system.intensity, more),
            system.floor,
            np.pad(system.initial, more) + np.diag(unknown),
        )

    @cached_property
    def filter(self) -> Filtered:
        """Runs the Kalman filter on the errors, and keeps its states."""
        series = np.where(self.readings.present, self.errors, 0)[:, :, None]
        return filtered(self.system, series, self.readings, states=True)

    def predictions(self, origins: Rows | slice, targets: Rows | slice) -> Array:
        """Predicts the outputs in the rows `targets`, from the readings up to the rows
        `origins`."""
        leads = self.times[targets] - self.times[origins]
        states = self.filter.states[origins] * np.exp(-np.outer(leads, self.system.rates))
        return np.asarray(self.simulated[targets] + states @ self.system.H.T)


def last_seen(values: Array) -> Array:
    """Returns the values with each missing value replaced by the last one before it, if there is
    one."""
    if not np.isnan(values).any():
        return values
    places = np.arange(values.size).reshape(values.shape)
    return values.take(np.maximum.accumulate(np.where(values == values, places, places[0])))
