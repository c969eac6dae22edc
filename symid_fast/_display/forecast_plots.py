"""The figure of a forecast."""

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from .._base.checks import Array
from .._data.clock import moments
from .._data.record import Record, clock_of
from .._models.model import Model
from .canvas import (
    FITTED,
    MEASURED,
    blank_figure,
    date_label,
    envelope,
    headed,
    legend_above,
    literal,
    mark_times,
    time_axis,
)


def plot_forecast(
    model: Model, history: Record, t: Array, mean: Array, limits: tuple[Array, Array], level: float
) -> Figure:
    """Draws each output's history, and its forecast with the band."""
    figure, times = blank_figure(len(model.output_names) + 0.8), np.append(history.t, t)
    axes = figure.subplots(len(model.output_names), sharex=True, squeeze=False)[:, 0]
    if origin := clock_of(history).origin:
        times, label = dates.date2num(moments(times, origin)), date_label(history)
    else:
        unit, size = time_axis(times[-1] - times[0], model)
        times, label = (times - history.t[-1]) / size, f"{unit} from the end of the history"
    past, ahead = np.split(times, [len(history)])
    for o, (ax, name) in enumerate(zip(axes, model.output_names, strict=True)):
        ax.plot(*envelope(past, history.y[:, o]), color=MEASURED["color"], label="measured")
        ax.plot(
            ahead, mean[:, o], "." if len(t) == 1 else "-", color=FITTED["color"], label="forecast"
        )
        lower, upper = (limit[:, o] for limit in limits)
        ax.fill_between(
            ahead, lower, upper, color="C0", alpha=0.25, label=f"{100 * level:g} % band"
        )
        ax.axvline(past[-1], color="0.3", linewidth=0.5)
        headed(ax, literal(name))
    legend_above(axes[0])
    mark_times(axes[-1], label, 10, are_dates=bool(origin))
    return figure
