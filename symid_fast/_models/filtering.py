"""A model beside a record: its errors there, and what the Kalman filter makes of them."""

from dataclasses import dataclass

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.errors import FitError
from .._base.native import Stochastic
from .._data.record import Record, clock_of, rows_of, with_parts
from .._data.spikes import Rows
from . import initial_state, kalman
from .disturbance import Disturbance
from .eigenform import form_of, outputs_of, timed
from .model import Model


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


def start(model: Model, run: Record) -> tuple[Model, Array]:
    """Returns the model at the run's own level, and the state that suits the first rows."""
    model, run = initial_state.at_own_level(model, run), timed(model, run, None)
    return model, initial_state.estimate(model, rows_of(run, 0, settling_rows(model, run)))[0]


def simulation(model: Model, run: Record) -> Array:
    """Returns the model's outputs, from its `start`."""
    model, x0 = start(model, run)
    return bounded(outputs_of(model, timed(model, run, None), x0))


def bounded(response: Array) -> Array:
    """Returns a response, or refuses one that has overflowed."""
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
class FilteredRun:
    """Follows the errors of a simulation of one experiment with a Kalman filter."""

    model: Model
    disturbance: Disturbance
    run: Record
    simulated: Array

    @cached_property
    def steps(self) -> Array:
        """Returns the step that leads to each row, which is zero for the first."""
        times = clock_of(self.run).irregular_times
        steps = np.full(len(self.run) - 1, self.run.dt) if times is None else np.diff(times)
        return np.append(0, steps)

    @cached_property
    def times(self) -> Array:
        """Returns the time of each row since the first."""
        return np.cumsum(self.steps)

    @cached_property
    def errors(self) -> Array:
        """Returns the readings less the simulation."""
        return self.run.y - self.simulated

    @cached_property
    def sizes(self) -> Array:
        """Returns the size of each output: see `sizes`."""
        return sizes(self.run.y, self.errors)

    @cached_property
    def system(self) -> Stochastic:
        """Returns what the filter follows."""
        span = max(self.times[-1], 1e3 * self.model.dt)
        return kalman.errors_of(self.model, self.disturbance, span, self.sizes)

    @cached_property
    def states(self) -> Array:
        """Returns the states of that system, given each row."""
        return kalman.filtered_states(self.system, self.steps, self.errors)

    def predictions(self, origins: Rows | slice, targets: Rows | slice) -> Array:
        """Predicts the outputs in the rows `targets`, from the readings up to the rows
        `origins`."""
        leads, H = self.times[targets] - self.times[origins], self.system.H[: len(self.sizes)]
        states = self.states[origins] * np.exp(-np.outer(leads, self.system.rates))
        return np.asarray(self.simulated[targets] + states @ H.T)


def last_seen(values: Array) -> Array:
    """Returns the values with each missing value replaced by the last one before it, if there is
    one."""
    if not np.isnan(values).any():
        return values
    places = np.arange(values.size).reshape(values.shape)
    return values.take(np.maximum.accumulate(np.where(values == values, places, places[0])))
