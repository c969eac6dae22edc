"""The figure of a forecast."""

from matplotlib.figure import Figure

from .._base.checks import Array
from .._data.record import Record
from .._models.model import Model
from .canvas import blank_figure, envelope, literal, time_axis


def plot_forecast(
    model: Model, history: Record, t: Array, mean: Array, limits: tuple[Array, Array], level: float
) -> Figure:
    figure, now = blank_figure(len(model.output_names) + 0.8), history.t[-1]
    axes = figure.subplots(len(model.output_names), sharex=True, squeeze=False)[:, 0]
    label, size = time_axis(t[-1] - history.t[0], model)
    ahead, band = (t - now) / size, f"{100 * level:g} % band"
    for o, (ax, name) in enumerate(zip(axes, model.output_names, strict=True)):
        ax.plot(*envelope((history.t - now) / size, history.y[:, o]), color="0.5", label="measured")
        ax.plot(ahead, mean[:, o], "." if len(t) == 1 else "-", color="C0", label="forecast")
        lower, upper = (limit[:, o] for limit in limits)
        ax.fill_between(ahead, lower, upper, color="C0", alpha=0.25, label=band)
        ax.axvline(0, color="0.3", linewidth=0.5)
        ax.set_title(literal(name), loc="left", fontsize="medium")
    axes[0].legend(loc="upper left", fontsize="small")
    axes[-1].set_xlabel(f"{label} from the end of the history")
    return figure
