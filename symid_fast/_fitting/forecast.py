"""`Model.forecast`: checks what it is given, and returns the outputs to come with their band."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.checks import Array, read_only
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.storable import Storable
from .._data import clock
from .._data.clock import Clock
from .._data.record import (
    Record,
    check_same_channels,
    check_same_time_unit,
    clock_of,
    in_memory,
    provenance_of,
    rows_of,
    with_parts,
)
from .._display import document, report
from .._methods.stages.disturbances import disturbance_of, screened
from .._models import band
from .._models.disturbance import Disturbance
from .._models.eigenform import checked_inputs, form_of, time_scale, warn_of_departure, with_fields
from .._models.model import Model
from .._models.tracking import Tracking, simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEMORY = 1 << 14  # rows of the history before its last reading: earlier ones add next to nothing
FEWEST = 20  # readings from which disturbances are estimated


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


def forecast(
    model: Model, history: Record, u: Any, t: Any, level: float, hidden: Model | None
) -> Forecast:
    """Forecasts the model's outputs, or those of `hidden`, which has the same states."""
    level = checks.share(level, "level")
    if not isinstance(history, Record):
        raise DataError(f"the history must be a Record, not {type(history).__name__}")
    check_same_channels(model, history, "the history")
    check_same_time_unit(time_scale(model), history, "forecasting with this model")
    ends = list(map(_recent, history.experiments))
    runs, spikes = zip(*(screened(model, end) for end in ends), strict=True)
    past, readings = runs[-1], sum(int((run.y == run.y).sum()) for run in runs)
    if np.isnan(past.y).all():
        raise DataError("the history has no readings since its last long hole to start from")
    if not form_of(model).disturbance and readings < FEWEST:
        raise DataError(
            Message(
                f"the model has no disturbances of its own, and {readings} readings are too few to "
                f"estimate them: give a history of at least {FEWEST}, or fit with ",
                Option("noise", True),
            )
        )
    u, times = _future(model, past, u, t)
    warn_of_departure(model, [past.u, u], stacklevel=4)
    noise, known, shown = disturbance_of(model, list(runs)), len(past), slice(None)
    both = model
    if hidden:
        both, noise, shown = *_beside(model, noise, hidden), slice(len(model.offset), None)
    y = np.full((known + len(u), len(both.offset)), np.nan)
    y[:known, : len(model.offset)] = past.y
    whole = with_parts(past, u=np.vstack([past.u, u]), y=y, clock=_continued(past, times))
    tracking = Tracking(both, noise, whole, simulation(both, whole))
    mean = (tracking.simulated[known:] - tracking.filter.innovations[known:, :, 0])[:, shown]
    reach = band.half_widths(tracking, known, level)[:, shown]
    mean, lower, upper, times = map(read_only, (mean, mean - reach, mean + reach, times))
    end = rows_of(with_parts(past, y=y[:known, shown]), max(known - max(3 * len(u), 100), 0), known)
    outliers = tuple((np.unique(spikes[-1]) + len(history) - known).tolist())
    return Forecast(
        mean, lower, upper, times, level, outliers, hidden or model, in_memory(end, copy=True)
    )


def _beside(model: Model, noise: Disturbance, hidden: Model) -> tuple[Model, Disturbance]:
    """Returns the model and its noise with the outputs of `hidden` as further ones, which have no
    noise of a reading. A network's own drifts belong to its modes, and any others to its
    sensors."""
    H = np.vstack([form_of(model).H, form_of(hidden).H])
    D, offset = np.vstack([model.D, hidden.D]), np.append(model.offset, hidden.offset)
    more = len(hidden.offset)
    of_drifts = (
        form_of(hidden).H if form_of(model).disturbance else np.zeros((more, len(noise.rates)))
    )
    quiet = replace(noise, H=np.vstack([noise.H, of_drifts]), floor=np.pad(noise.floor, (0, more)))
    network = (own := form_of(model).network) and replace(own, shown="both")
    if (shifts := form_of(model).offset_shifts) is not None:  # a sensor's offset moves no node
        shifts = np.pad(shifts, ((0, len(offset) - len(shifts)), (0, 0)))
    return with_fields(model, H=H, D=D, offset=offset, network=network, offset_shifts=shifts), quiet


def _recent(run: Record) -> Record:
    """Returns the end of a run in memory, reaching further back while its start has no readings."""
    rows = MEMORY
    while True:
        end = in_memory(rows_of(run, max(len(run) - rows, 0), len(run)))
        if rows >= len(run) or not np.isnan(end.y[: MEMORY // 2]).all():
            return end
        rows *= 2


def _future(model: Model, past: Record, u: Any, t: Any) -> tuple[Array, Array]:
    """Returns the inputs to come, and their times on the axis of the `past`."""
    last = float(past.t[-1])
    if isinstance(u, Record):
        if t is not None:
            raise DataError("t is for inputs given as an array: a Record has its own")
        check_same_channels(model, u, "the record", outputs=False)
        rows = in_memory(u)
        u, times, origin = rows.u, rows.t, clock_of(rows).origin
        if clock_of(rows).times is None and not clock_of(rows).start:  # it has a step, but no times
            times, origin = last + rows.dt + times, clock_of(past).origin
    else:
        u = checked_inputs(model, u, t)
        if t is None:
            return u, last + past.dt * np.arange(1, len(u) + 1)
        given = clock.checked(t, len(u))
        times, origin = given.times, given.origin
    if origin is not None:
        if (zero := clock_of(past).origin) is None:
            raise DataError("the times to come are timestamps, but the history's are numbers")
        times = times + (origin - zero) / 1e9
    if times[0] < last:
        raise DataError(
            f"the rows to come must follow the history, but they start at t = {times[0]:.12g} and "
            f"it ends at t = {last:.12g}"
        )
    return u, np.asarray(times)


def _continued(past: Record, times: Array) -> Clock:
    """Returns the clock of the `past`, extended by these times."""
    if clock_of(past).uniform and clock.is_steady(np.diff(times, prepend=past.t[-1]), past.dt):
        return replace(clock_of(past), times=None, start=float(past.t[0]))
    return replace(clock_of(past), times=np.append(past.t, times), uniform=False)
