"""The figures of a curve's fit, as thermal engineers and electrochemists draw them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from .._base import units
from .._data.curves import FrequencyResponse, StepResponse
from .._diagnosis.findings import Finding
from .._diagnosis.peaks import Distribution
from .._diagnosis.quantities import gain_unit, may_be_thermal
from .._methods.estimate import CurveSupport
from .._models.circuits import Circuit, both_forms
from .._models.eigenform import form_of, unit_of_time
from .._models.model import Model
from .canvas import FITTED, MEASURED, blank_figure, entitle, headed, labelled, legend_above, literal

PATHS = 8  # that are drawn, at most
MARKERS = "s^Dv<>ph*Xd"  # of the decades
EARLY = 30  # times its first time: as far as the extrapolation of a cooling curve is drawn


def plot_curve(
    model: Model, support: CurveSupport, findings: list[Finding], distribution: Distribution | None
) -> Figure:
    """Draws the fit of a step response or a spectrum, with its residuals and any distribution."""
    curve, count = support.curve, model.D.size
    has_unknown_start = isinstance(curve, StepResponse) and curve.start is None
    figure = blank_figure(3.3 + 1.5 * has_unknown_start + 1.2 * bool(distribution))
    first: Any = [["distribution"] * 2] * bool(distribution)
    worst = f"worst error {100 * support.worst_error:.2g} %"
    kind = "A distribution" if distribution else f"Order {model.order}"
    title = f"{kind}, on {len(curve)} points: {worst}"
    entitle(figure, title + f"; {PATHS} of {count} curves are drawn" * (count > PATHS), findings)
    if isinstance(curve, StepResponse):
        circuits = both_forms(model)
        layout = first + [["measured", "early"]] * has_unknown_start
        layout += [[name, "structure" if circuits else name] for name in ("curve", "residual")]
        axes = figure.subplot_mosaic(layout, height_ratios=[2.2] * (len(layout) - 2) + [3, 1])
        _impedance(axes["curve"], axes["residual"], model, curve, support)
        if circuits:
            _structure_function(axes["structure"], circuits[1], model)
        if has_unknown_start:
            _as_measured(axes["measured"], axes["early"], model, curve)
    else:
        layout = [["nyquist", "magnitude"], ["nyquist", "phase"], ["residual", "residual"]]
        axes = figure.subplot_mosaic(first + layout, width_ratios=[5, 4])
        _spectrum(axes, model, curve, support)
    if distribution:
        _distribution(axes["distribution"], distribution, model, support.resolved)
    return figure


def _distribution(ax: Axes, own: Distribution, model: Model, resolved: tuple[float, float]) -> None:
    """Draws the resistance per decade with its band, and marks the peaks. The scale is that of the
    time constants which the points resolve, and any beyond are grey."""
    decades = np.log10(own.taus[0] / own.taus[1])
    heights, band = own.resistances / decades, own.band(0.95) / decades
    ax.fill_between(own.taus, *band.T, color="C0", alpha=0.25, linewidth=0)
    ax.plot(own.taus, heights, color=FITTED["color"], linewidth=1.2)
    for peak in own.peaks(0.95):
        ax.axvline(peak.time_constant[0], color="0.5", linewidth=0.5)
    ax.axvspan(resolved[1], own.taus[0], color="0.88", linewidth=0, zorder=0)
    top = band[own.taus < resolved[1] / np.e, 1].max(initial=0) or band.max()
    ax.set(xscale="log", xlim=own.taus[[-1, 0]], ylim=(0, 1.1 * top))
    ax.set(
        xlabel=labelled("time constant", unit_of_time(model)),
        ylabel=labelled("resistance per decade", gain_unit(model, 0, 0)),
    )
    headed(ax, "distribution of relaxation times, with its 95 % band")


def _as_measured(ax: Axes, early: Axes, model: Model, curve: StepResponse) -> None:
    """Draws the curve as measured, and its beginning over the root of the time, back to the level
    that was found for t = 0."""
    first, time = curve.t[curve.t > 0].min(), unit_of_time(model)
    whole, before = (
        np.geomspace(first, curve.t.max(), 300),
        first * np.linspace(0, EARLY**0.5, 200) ** 2,
    )
    is_early = curve.t <= EARLY * first
    for o in range(min(len(model.output_names), PATHS)):
        _points(ax, curve.t, curve.y[:, o], o, model)
        _points(early, np.sqrt(curve.t[is_early]), curve.y[is_early, o], o, model)
        for axes, t, x in ((ax, whole, whole), (early, before, np.sqrt(before))):
            _line(axes, x, model.offset[o] + curve.size * model.step_response(t)[:, o, 0], o, model)
        early.plot(
            0, model.offset[o], "D", color="C3", label=None if o else "the level found for t = 0"
        )
    name = literal(model.output_names[0]) if model.D.size == 1 else "outputs"
    ax.set(xscale="log", xlabel=labelled("time", time), ylabel=name)
    early.set(xlabel=labelled("√time", f"√{time}" * bool(time)), ylabel=name)
    headed(ax, "as measured")
    headed(early, "its beginning")
    legend_above(early)


def _impedance(
    ax: Axes, below: Axes, model: Model, curve: StepResponse, support: CurveSupport
) -> None:
    """Draws the response to a unit step, and its residuals `below`."""
    rows = np.argsort(curve.t)[np.count_nonzero(curve.t == 0) :]
    t = curve.t[rows]
    measured, fitted = ((y[rows] - model.offset) / curve.size for y in (curve.y, support.fitted))
    smooth = np.geomspace(t[0], t[-1], 300)
    for o, name in enumerate(model.output_names[:PATHS]):
        _points(ax, t, measured[:, o], o, model, "measured")
        _line(ax, smooth, model.step_response(smooth)[:, o, 0], o, model, f" {literal(name)}")
        sizes = np.abs(fitted[:, o]) / 100 + 1e-300 if support.is_relative else 1
        _points(below, t, (measured - fitted)[:, o] / sizes, o, model)
    scale = "linear" if np.any(measured <= 0) else "log"
    ax.set(
        xscale="log",
        yscale=scale,
        ylabel=labelled(
            "Zth" if may_be_thermal(model) else "response to a unit step", gain_unit(model, 0, 0)
        ),
    )
    legend_above(ax)
    ax.grid(which="both", alpha=0.2)
    below.set(xscale="log", xlim=ax.get_xlim())
    below.axhline(0, color="0.3", linewidth=0.5)
    below.set(
        xlabel=labelled("time", unit_of_time(model)),
        ylabel=labelled("residual", "%" if support.is_relative else gain_unit(model, 0, 0)),
    )


def _structure_function(ax: Axes, ladder: Circuit, model: Model) -> None:
    """Draws the cumulative capacitance against the cumulative resistance. Each step is a stage of
    the Cauer ladder. The last rises into the surroundings."""
    headed(ax, "cumulative structure function")
    resistances = ladder.series_resistance + np.cumsum(np.r_[0, ladder.resistances])
    capacitances = np.cumsum(ladder.capacitances)
    ax.step(resistances, np.r_[capacitances, 10 * capacitances[-1]], where="post")
    ax.plot(resistances[:-1], capacitances, "C0o", markersize=4 * (len(capacitances) <= 20))
    ohms = gain_unit(model, 0, 0)
    farads = units.capacitance(unit_of_time(model), ohms)
    ax.set(
        yscale="log",
        xlabel=labelled("cumulative resistance", ohms),
        ylabel=labelled("cumulative capacitance", farads),
    )
    if (
        resistances[-1] > 0
    ):  # the last stages of a fine ladder hold vast capacitors, and no resistance
        top = capacitances[resistances[:-1] < 0.995 * resistances[-1]].max(initial=capacitances[0])
        ax.set_ylim(capacitances[0] / 2, 10 * top)
    ax.grid(alpha=0.2)


def _spectrum(
    axes: dict[str, Axes], model: Model, curve: FrequencyResponse, support: CurveSupport
) -> None:
    """Draws the Nyquist and Bode plots, and the relative residuals."""
    rows = np.argsort(curve.omega)[np.count_nonzero(curve.omega == 0) :]
    turn, unit = (2 * np.pi, "Hz") if form_of(model).in_seconds else (1, "rad per unit of time")
    f, ohms = curve.omega[rows] / turn, gain_unit(model, 0, 0)
    for k, (o, c) in enumerate(list(np.ndindex(curve.z.shape[1:]))[:PATHS]):
        z, fitted = curve.z[rows, o, c], support.fitted[rows, o, c]
        path = f" {literal(model.input_names[c])} → {literal(model.output_names[o])}"
        _points(axes["nyquist"], z.real, -z.imag, k, model, "measured")
        _line(axes["nyquist"], fitted.real, -fitted.imag, k, model, path)
        for name, part in (("magnitude", np.abs), ("phase", lambda x: np.angle(x, deg=True))):
            _points(axes[name], f, part(z), k, model)
            _line(axes[name], f, part(fitted), k, model)
        errors = 100 * (z - fitted) / (np.abs(fitted) + 1e-300)
        for part, style, label in ((errors.real, ".-", "real"), (errors.imag, "x:", "imaginary")):
            axes["residual"].plot(f, part, f"C{k}{style}", markersize=4, label=None if k else label)
    axes["nyquist"].set(
        xlabel=labelled("real part", ohms), ylabel=labelled("− imaginary part", ohms)
    )
    axes["nyquist"].set_aspect("equal", adjustable="datalim")
    axes["magnitude"].set(xscale="log", yscale="log", ylabel=labelled("magnitude", ohms))
    axes["phase"].set(xscale="log", xlabel=f"frequency ({unit})", ylabel="phase (°)")
    axes["residual"].set(xscale="log", xlabel=f"frequency ({unit})", ylabel="residual (%)")
    axes["residual"].axhline(0, color="0.3", linewidth=0.5)
    _decades(axes["nyquist"], f, support.fitted[rows, 0, 0], unit)
    legend_above(axes["residual"])


def _decades(ax: Axes, f: np.ndarray, z: np.ndarray, unit: str) -> None:
    """Marks where the frequency is a power of ten. The marks may crowd, so a key names them."""
    logs, marks = np.log10(f), []
    powers = np.arange(np.ceil(logs[0] - 0.02), np.floor(logs[-1] + 0.02) + 1)
    for power, marker in zip(powers[:: len(powers) // len(MARKERS) + 1], MARKERS, strict=False):
        point = np.interp(power, logs, z)
        text = EngFormatter("Hz")(10**power) if unit == "Hz" else f"ω = {10**power:g}"
        marks += ax.plot(point.real, -point.imag, f"k{marker}", fillstyle="none", label=text)
    curves = [line for line in ax.lines if line not in marks and str(line.get_label())[0] != "_"]
    ax.legend(
        handles=[*curves, *marks],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )


def _points(
    ax: Axes, x: np.ndarray, y: np.ndarray, k: int, model: Model, label: str | None = None
) -> None:
    """Draws the points of curve k. A lone curve has one colour for its data and another for its
    fit."""
    colour, size = MEASURED["color"] if model.D.size == 1 else f"C{k}", 5 if len(x) < 300 else 2.5
    ax.plot(
        x,
        y,
        "o",
        color=colour,
        markersize=size,
        alpha=0.8 if model.D.size == 1 else 0.3,
        label=None if k else label,
    )


def _line(
    ax: Axes, x: np.ndarray, y: np.ndarray, k: int, model: Model, label: str | None = None
) -> None:
    """Draws the fit of curve k."""
    colour, label = (FITTED["color"], label and "fitted") if model.D.size == 1 else (f"C{k}", label)
    ax.plot(x, y, color=colour, linewidth=1.2, label=label)
