"""`Observer`: checks the rows that it is given, and takes its filter through them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._data.record import (
    Record,
    channels_in_brief,
    check_same_channels,
    check_same_time_unit,
    clock_of,
    in_memory,
    provenance_of,
    timing_of,
)
from .._models.eigenform import form_of, time_scale, warn_of_departure
from .._models.kalman import ObserverState, Rows
from .._models.model import Model
from . import c_source, file, holes, varying
from .forecast import Forecast, ahead
from .reading import Reading
from .setup import Position, Setup
from .start import History, started, warn_of_misfit


class Observer:
    """Follows a system with a Kalman filter, a row at a time or many. Make one with
    `Model.observer`. Unlike a model it changes as it goes, but not on a row that it refuses."""

    def __init__(self, setup: Setup, position: Position) -> None:
        self._setup, (self._kernel, self._time, self._carried) = setup, position
        # `step` takes a microsecond or two, so it has these at hand.
        self._dt, self._jitter = setup.axis.dt, setup.axis.jitter
        self._longest_step = setup.axis.longest_step
        self._outputs, self._node_errors = len(setup.model.offset), setup.band.node_errors
        self._blind_until = holes.blind_until(setup, position)

    @property
    def _position(self) -> Position:
        return Position(self._kernel, self._time, self._carried)

    def step(self, u: Any, y: Any, t: Any = None) -> Reading:
        """Takes in one row, and returns what the filter makes of it.

        u, y: a number for each channel, in the model's order or by name. An output that is NaN or
            None is missing. For a model without inputs, u is None.
        t: a number on the past's time axis, or a timestamp if that had them. By default the row
            comes one step after the last.
        """
        if t is None:
            step, t = self._dt, self._time + self._dt
        else:
            t = t if type(t) is float and abs(t) < np.inf else self._setup.axis.time_of(t)
            step = t - self._time
            step = self._dt if abs(step - self._dt) <= self._jitter else step
        is_ordinary = 0 <= step <= self._longest_step and t > self._blind_until
        if is_ordinary and self._carried is None:
            values = self._kernel.step(step, True, u, y)
            if values is None:
                values = self._kernel.step(step, True, *self._checked(u, y))
                assert values is not None
            self._time = t
        else:
            u, y = self._checked(u, y)
            values = self._ran(np.array([t]), u[None], y[None])[0]
        return Reading(values, self._outputs, self._node_errors)

    def _checked(self, u: Any, y: Any) -> tuple[Array, Array]:
        """Returns one row's inputs and outputs as vectors, or says what is wrong with them."""
        model = self._setup.model
        if u is None and model.input_names:
            raise DataError(
                f"u is needed, since the model has the inputs {list(model.input_names)}"
            )
        inputs, outputs = _row(u, "u", model.input_names), _row(y, "y", model.output_names)
        for name, value in zip(model.input_names, inputs, strict=True):
            if not np.isfinite(value):
                raise DataError(
                    f"the input {name!r} must be finite, but it is {value}. Give its last value, "
                    "or leave the row out and give t with the next"
                )
        if np.isinf(outputs).any():
            raise DataError(f"y must be finite, or NaN for a missing reading, not {outputs}")
        return inputs, outputs

    def run(self, record: Record) -> Reading:
        """Takes in the rows of a record, as `step` would one by one. Each field of the result has a
        row for each. A record that has a step but no times comes next."""
        model, axis = self._setup.model, self._setup.axis
        if not isinstance(record, Record):
            raise DataError(f"run takes a Record, not {type(record).__name__}: step takes one row")
        check_same_channels(model, record, "the record")
        check_same_time_unit(time_scale(model), record, "observing with this model")
        if timing_of(record).holds and record.hold != model.hold:
            raise DataError(f"the record has the hold {record.hold}, after {model.hold}")
        if clock_of(record).origin:
            axis.check_zone(provenance_of(record).has_zone)
        rows = in_memory(record)
        values = self._ran(axis.times_of(rows, self._time), rows.u, rows.y)
        return Reading(values, self._outputs, self._node_errors)

    def _ran(self, times: Array, u: Array, y: Array) -> Array:
        """Moves on by these rows, and returns the kernel's readings."""
        warn_of_departure(self._setup.model, [u], stacklevel=4)
        position, readings = self._position, []
        rows = Rows(self._setup.axis.steps(self._time, times), u, y, None, self._longest_step)
        for own, stretch in holes.stretches(self._setup, times, rows, self._blind_until):
            position, found = self._setup.ran(position, own, stretch)
            readings.append(found.readings)
        self._kernel, self._time, self._carried = position
        self._blind_until = holes.blind_until(self._setup, position)
        return np.vstack(readings) if readings[1:] else readings[0]

    def forecast(
        self,
        u: ArrayLike | Record | None,
        t: ArrayLike | None = None,
        level: float = 0.95,
        *,
        nodes: bool = False,
    ) -> Forecast:
        """Forecasts the rows after the last, as `Model.forecast` does after a history. The observer
        stays where it is, so any number of plans can be tried."""
        return ahead(self._setup, self._position, u, t, level, nodes)

    @property
    def state(self) -> Array:
        """Returns the model's state at the last row, given its readings. It is an `x0` for
        `Model.simulate`, which lacks the disturbances that a forecast also carries on."""
        model, own = self._setup.model, ObserverState.of(self._kernel)
        x = own.simulated if self._carried is None else varying.modes_of(model, self._carried)
        return form_of(model).basis @ (x + own.errors[: model.order])

    @property
    def gain(self) -> Array:
        """Returns the Kalman gain of the last row, as states by outputs: how far the `state` moves
        for each unit by which a reading exceeds its prediction, if all outputs are read."""
        model, system = self._setup.model, self._setup.design.system
        H = system.H[: self._outputs]
        shared = H @ ObserverState.of(self._kernel).covariance
        inverse = np.linalg.pinv(shared @ H.T + np.diag(system.floor), hermitian=True)
        return np.asarray(form_of(model).basis @ (inverse @ shared).T[: model.order])

    def to_json(self) -> str:
        """Returns the observer as versioned JSON, from which `from_json` goes on exactly."""
        return file.as_text(self._setup, self._position)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Observer":
        """Reads what `to_json` returned."""
        return cls(*file.from_text(text))

    def to_c(self, name: str = "symid") -> str:
        """Returns the observer as one C99 file, which needs no heap and no library. Its names begin
        with `name`, and its first comment says how to call it. The rows must be uniform, and the
        model must have no factors or tables."""
        return c_source.source(self._setup, self._position, name)

    def __getstate__(self) -> dict[str, str]:
        return {"json": self.to_json()}

    def __setstate__(self, state: dict[str, str]) -> None:
        vars(self).update(vars(self.from_json(state["json"])))

    def __repr__(self) -> str:
        setup = self._setup
        return f"<Observer at {setup.axis.label(self._time)}: {channels_in_brief(setup.model)}>"


def observer(model: Model, past: Record) -> Observer:
    """Returns the observer that `Model.observer` does."""
    history = History.of(model, past)
    warn_of_departure(model, [history.filtered.run.u], stacklevel=4)
    warn_of_misfit(history.filtered)
    return Observer(*started(history, with_nodes=True, with_alarm=True))


def _row(given: Any, letter: str, names: tuple[str, ...]) -> Array:
    """Returns a value for each of the channels with these names. A mapping or a series that has
    all of those may hold others too, so that one row of a table can be both u and y."""
    if given is None:
        return np.full(len(names), np.nan)
    labels = list(given.keys()) if hasattr(given, "keys") else []
    if labels and set(names) <= set(labels):
        given = [given[name] for name in names]
    elif isinstance(given, Mapping):
        raise DataError(f"{letter} has the names {labels}, where {list(names)} are expected")
    values = checks.real_array(given, letter)
    if values.size != len(names) or (values.size and values.size not in (*values.shape, 1)):
        raise DataError(
            f"{letter} must be one row, with a number for each of {list(names)}, not of shape "
            f"{values.shape}. For many rows, use run"
        )
    return values.ravel()
