"""The outputs to come, with their band: from an observer's position, or after a history."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.checks import Array, read_only
from .._base.errors import DataError
from .._base.storable import Storable
from .._data import clock
from .._data.clock import Clock
from .._data.provenance import Provenance
from .._data.record import (
    Record,
    check_same_channels,
    clock_of,
    in_memory,
    provenance_of,
    rows_of,
    with_parts,
)
from .._display import document, report
from .._models import filtering
from .._models.eigenform import at_nodes, checked_inputs, warn_of_departure
from .._models.kalman import Columns, ObserverState, Rows
from .._models.model import Model
from .band import model_variances
from .setup import Position, Setup
from .start import History, started

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Forecast(Storable):
    """Holds a forecast, as rows by outputs. A reading is to lie between `lower` and `upper` with
    the chance `level`. `t` continues the history's time axis. `outliers` are rows of the history
    with spikes, which were left out."""

    mean: Array
    lower: Array
    upper: Array
    t: Array
    level: float
    outliers: tuple[int, ...]
    _model: Model = field(repr=False)
    _history: Record = field(repr=False)  # its last rows

    def plot(self) -> "Figure":
        """Draws the end of the history, and the forecast with its band."""
        from .._display.forecast_plots import plot_forecast

        limits = self.lower, self.upper
        return plot_forecast(self._model, self._history, self.t, self.mean, limits, self.level)

    def __str__(self) -> str:
        return document.as_text(self._sections())

    def _repr_html_(self) -> str:
        return document.as_html(self._sections())

    def _sections(self) -> list[document.Section]:
        zone = " UTC" if provenance_of(self._history).has_zone else ""
        times = [x + zone for x in clock.stamps(self.t, clock_of(self._history).origin)]
        times = times or [f"{x:.12g}" for x in self.t]
        values = np.dstack([self.mean, self.lower, self.upper])
        return report.of_forecast(self._model.output_names, times, values, self.level)


def columns_of(ahead: Forecast) -> tuple[str, ...]:
    """Returns the names of a forecast's columns."""
    return ahead._model.output_names


def forecast(model: Model, history: Record, u: Any, t: Any, level: float, nodes: bool) -> Forecast:
    """Returns the forecast of an observer at the end of the history, and keeps its last rows for
    the plot."""
    own = History.of(model, history)
    past = own.filtered.run
    warn_of_departure(model, [past.u], stacklevel=4)
    found = ahead(
        *started(own, with_nodes=nodes, with_alarm=False), u, t, level, nodes, stacklevel=5
    )
    end = rows_of(past, max(len(past) - max(3 * len(found.t), 100), 0), len(past))
    if nodes:
        end = with_parts(end, y=np.full((len(end), len(model.nodes)), np.nan))
    return replace(found, outliers=tuple(own.outliers.tolist()), _history=in_memory(end, copy=True))


def ahead(
    setup: Setup, position: Position, u: Any, t: Any, level: float, nodes: bool, stacklevel: int = 4
) -> Forecast:
    """Forecasts the outputs, or the nodes, by taking a filter through rows without readings."""
    model, level, last = setup.model, checks.share(level, "level"), position.time
    shown, (u, times) = at_nodes(model) if nodes else model, _future(setup, last, u, t)
    warn_of_departure(model, [u], stacklevel)
    rows = Rows(setup.axis.steps(last, times), u, np.full((len(u), len(model.offset)), np.nan))
    found = setup.ran(position, times, rows, with_slopes=True)[1]
    columns = Columns.of(len(model.offset), len(model.nodes))
    own = columns.nodes if nodes else columns.predicted
    mean = filtering.bounded(found.readings[:, own].copy())
    deviations = found.readings[:, columns.deviations.start : columns.node_deviations.stop]
    of_model = model_variances(model, ObserverState.of(position.kernel), found.slopes)
    reach = setup.band.half_widths(times - last, deviations, of_model, level)[:, own]
    mean, lower, upper, times = map(read_only, (mean, mean - reach, mean + reach, times))
    return Forecast(
        mean, lower, upper, times, level, (), shown, _moment(setup, last, mean.shape[1])
    )


def _future(setup: Setup, last: float, u: Any, t: Any) -> tuple[Array, Array]:
    """Returns the inputs to come, and their times, after a row at the time `last`."""
    model, axis = setup.model, setup.axis
    if isinstance(u, Record):
        if t is not None:
            raise DataError("t is for inputs given as an array: a Record has its own")
        check_same_channels(model, u, "the record", outputs=False)
        rows = in_memory(u)
        return rows.u, axis.times_of(rows, last)
    if isinstance(u, Mapping):
        u = _by_name(u, model.input_names)
    u = checked_inputs(model, u, t)
    if t is None:
        return u, last + axis.dt * np.arange(1, len(u) + 1)
    given = clock.checked(t, len(u))
    return u, axis.moved(given.times, given.origin)


def _by_name(given: Mapping[str, Any], names: tuple[str, ...]) -> Array:
    """Returns the inputs as columns. One that is a single number stays at that."""
    columns = [checks.real_array(x, "u").ravel() for x in checks.by_name(given, names, "u", np.nan)]
    if len({len(x) for x in columns} - {1}) > 1:
        raise DataError(f"the inputs in u differ in length: {[len(x) for x in columns]}")
    return np.column_stack(np.broadcast_arrays(*columns)) if columns else np.empty((0, 0))


def _moment(setup: Setup, time: float, columns: int) -> Record:
    """Returns a history of one row without readings, which only marks the present."""
    axis = setup.axis
    return with_parts(
        Record(None, np.full((1, columns), np.nan)),
        clock=Clock(axis.dt, np.array([time]), origin=axis.origin),
        provenance=Provenance(has_zone=axis.has_zone),
    )
