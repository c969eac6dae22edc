"""The figures of a curve's fit, as thermal engineers and electrochemists draw them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.errors import DataError
from .._data.curves import FrequencyResponse, StepResponse
from .._methods.estimate import CurveSupport
from .._models.eigenform import form_of
from .._models.model import Model
from .canvas import blank_figure, literal

PATHS = 8  # that are drawn, at most


def plot_curve(model: Model, support: CurveSupport) -> Figure:
    figure = blank_figure(3.2)
    worst = f"worst error {100 * support.worst_error:.2g} %"
    figure.suptitle(f"Order {model.order}, on {len(support.curve)} points: {worst}")
    if isinstance(support.curve, StepResponse):
        layout: Any = [["curve", "structure"], ["residual", "structure"]]
        axes = figure.subplot_mosaic(layout, height_ratios=[3, 1])
        _impedance(axes["curve"], axes["residual"], model, support.curve, support)
        _structure_function(axes["structure"], model)
    else:
        layout = [["nyquist", "magnitude"], ["nyquist", "phase"], ["residual", "residual"]]
        _spectrum(figure.subplot_mosaic(layout), model, support.curve, support)
    return figure


def _impedance(
    ax: Axes, below: Axes, model: Model, curve: StepResponse, support: CurveSupport
) -> None:
    rows = np.argsort(curve.t)[np.count_nonzero(curve.t == 0) :]
    t = curve.t[rows]
    measured, fitted = ((y[rows] - model.offset) / curve.size for y in (curve.y, support.fitted))
    smooth = np.geomspace(t[0], t[-1], 300)
    for o, name in enumerate(model.output_names[:PATHS]):
        _points(ax, t, measured[:, o], o)
        ax.plot(smooth, model.step_response(smooth)[:, o, 0], f"C{o}", label=f" {literal(name)}")
        sizes = np.abs(fitted[:, o]) / 100 + 1e-300 if support.is_relative else 1
        _points(below, t, (measured - fitted)[:, o] / sizes, o)
    is_positive = not np.any(measured <= 0)
    ax.set(
        xscale="log",
        yscale="log" if is_positive else "linear",
        ylabel="Zth: response to a unit step",
    )
    ax.legend(fontsize="small")
    ax.grid(which="both", alpha=0.2)
    below.set(xscale="log", xlim=ax.get_xlim())
    below.axhline(0, color="0.3", linewidth=0.5)
    below.set(
        xlabel="time" + " (s)" * form_of(model).in_seconds,
        ylabel="residual" + " (%)" * support.is_relative,
    )


def _structure_function(ax: Axes, model: Model) -> None:
    """Each step is a stage of the Cauer ladder. The last rises into the surroundings."""
    ax.set_title("cumulative structure function", fontsize="medium")
    try:
        ladder = model.to_cauer()
    except DataError:
        ax.text(0.5, 0.5, "only a one-port RC network has one", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    resistances = ladder.series_resistance + np.cumsum(np.r_[0, ladder.resistances])
    capacitances = np.cumsum(ladder.capacitances)
    ax.step(resistances, np.r_[capacitances, 10 * capacitances[-1]], where="post")
    ax.plot(resistances[:-1], capacitances, "C0o", markersize=4)
    ax.set(yscale="log", xlabel="cumulative resistance", ylabel="cumulative capacitance")
    ax.grid(alpha=0.2)


def _spectrum(
    axes: dict[str, Axes], model: Model, curve: FrequencyResponse, support: CurveSupport
) -> None:
    rows = np.argsort(curve.omega)[np.count_nonzero(curve.omega == 0) :]
    turn, unit = (2 * np.pi, "Hz") if form_of(model).in_seconds else (1, "rad per unit of time")
    f, is_one = curve.omega[rows] / turn, curve.z[0].size == 1
    for k, (o, c) in enumerate(list(np.ndindex(curve.z.shape[1:]))[:PATHS]):
        z, fitted = curve.z[rows, o, c], support.fitted[rows, o, c]
        path = f" {literal(model.input_names[c])} → {literal(model.output_names[o])}"
        _points(axes["nyquist"], z.real, -z.imag, k)
        axes["nyquist"].plot(fitted.real, -fitted.imag, f"C{k}", label="fitted" if is_one else path)
        for name, part in (("magnitude", np.abs), ("phase", lambda x: np.angle(x, deg=True))):
            _points(axes[name], f, part(z), k)
            axes[name].plot(f, part(fitted), f"C{k}")
        errors = 100 * (z - fitted) / (np.abs(fitted) + 1e-300)
        for part, style, label in ((errors.real, ".-", "real"), (errors.imag, "x:", "imaginary")):
            axes["residual"].plot(f, part, f"C{k}{style}", markersize=4, label=None if k else label)
    axes["nyquist"].set(xlabel="real part", ylabel="− imaginary part")
    axes["nyquist"].set_aspect("equal", adjustable="datalim")
    axes["magnitude"].set(xscale="log", yscale="log", ylabel="magnitude")
    axes["phase"].set(xscale="log", xlabel=f"frequency ({unit})", ylabel="phase (°)")
    axes["residual"].set(xscale="log", xlabel=f"frequency ({unit})", ylabel="residual (%)")
    axes["residual"].axhline(0, color="0.3", linewidth=0.5)
    for name in ("nyquist", "residual"):
        axes[name].legend(fontsize="small")


def _points(ax: Axes, x: np.ndarray, y: np.ndarray, colour: int) -> None:
    few = len(x) < 300
    ax.plot(x, y, "o", color=f"C{colour}", markersize=4 if few else 1, alpha=0.5 if few else 0.2)
