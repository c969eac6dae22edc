"""Figures of a fit."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._base.checks import Array
from .._data.record import Record
from .._data.spikes import Outliers
from .._diagnosis.case import Case
from .._diagnosis.intervals import Intervals, uncertainty
from .._diagnosis.validation import Scores, traces_of
from .._methods import autocorrelation
from .._methods.estimate import Estimate
from .._models.eigenform import form_of, idle_inputs, outputs_of
from .._models.model import Model
from .canvas import blank_figure, envelope, literal, time_axis

PATHS = 8  # from an input to an output: the strongest are drawn
INPUTS = 4  # the same, of the inputs
TABLES = 12  # the first are drawn
INPUT_HEIGHT = 0.5  # of an input's trace, beside an output's


def plot_fit(estimate: Estimate) -> Figure:
    case = Case(estimate)
    model, support = estimate.model, case.support
    strength = np.abs(
        case.scaled_model.frequency_response(np.abs(form_of(model).rates) + 1e-300)
    ).max(axis=0)
    inputs = _strongest(strength.max(axis=0), INPUTS)
    shown_tables = [name for name, values in model.tables.items() if values.any()][:TABLES]
    heights = [_trace_height(model, inputs), 1.1 * max(-(-len(shown_tables) // 4), 1), 1.3]
    figure = blank_figure(sum(heights))
    grid = figure.add_gridspec(3, 1, height_ratios=heights)
    traces, steps, panels = (figure.add_subfigure(grid[k]) for k in range(3))
    simulated = _simulations(model, support.records, estimate.initial_states)
    if support.levels is not None:
        simulated = (x + own for x, own in zip(simulated, support.levels, strict=False))
    _traces(
        traces, model, support.records, simulated, estimate.fit_percent, inputs, support.outliers
    )
    shown = sum(map(len, support.records))
    rows = f"the first {shown} of {support.rows}" if shown < support.rows else shown
    figure.suptitle(f"Order {model.order} by {estimate.method}, on {rows} rows")
    idle = idle_inputs(model)
    driving = [c for c in inputs if c not in idle] or inputs
    if shown_tables:
        _tables(steps, model, shown_tables, uncertainty(case).intervals(model, 0.95))
    else:
        for ax, c in zip(steps.subplots(1, len(driving), squeeze=False)[0], driving, strict=True):
            _step(ax, model, c, _strongest(strength[:, c], PATHS), support.duration)
    axes = panels.subplot_mosaic(
        [["correlation", "orders", "gain"], ["correlation", "orders", "phase"]]
    )
    _autocorrelation(axes["correlation"], case.scaled_errors, model)
    _orders(axes["orders"], estimate)
    paths = [divmod(k, strength.shape[1]) for k in _strongest(strength.ravel(), PATHS)]
    paths = [(o, c) for o, c in paths if c not in idle] or paths
    _bode(axes["gain"], axes["phase"], model, paths, support.duration)
    return figure


def plot_validation(validation: Scores) -> Figure:
    model, records, forecasts = traces_of(validation)
    inputs = list(range(min(len(model.input_names), INPUTS)))
    figure = blank_figure(_trace_height(model, inputs) + 0.2)
    title = f"Validation of a model of order {model.order}"
    outputs = forecasts or _simulations(model, records, validation.initial_states)
    word = "forecast" if validation.horizon else "simulated"
    _traces(figure, model, records, outputs, validation.fit_percent, inputs, word=word)
    figure.suptitle(title + f", {validation.horizon} rows ahead" * bool(validation.horizon))
    return figure


def _simulations(model: Model, records: list[Record], states: Array) -> Iterator[Array]:
    return (outputs_of(model, run, x0, threads=2) for run, x0 in zip(records, states, strict=False))


def _strongest(strengths: Array, count: int) -> list[int]:
    return sorted(np.argsort(-strengths)[:count].tolist())


def _trace_height(model: Model, inputs: list[int]) -> float:
    return len(model.output_names) + INPUT_HEIGHT * len(inputs) + 0.2


def _traces(
    figure: Any,
    model: Model,
    records: list[Record],
    outputs: Iterable[Array],
    fits: Array,
    inputs: list[int],
    outliers: Outliers | None = None,
    word: str = "simulated",
) -> None:
    heights = [1] * len(fits) + [INPUT_HEIGHT] * len(inputs)
    grid = figure.subplots(len(heights), 2, sharex=True, width_ratios=[2, 1], height_ratios=heights)
    axes, input_axes = grid[: len(fits)], grid[len(fits) :, 0]
    times, end = [], -np.inf
    for record in records:  # experiments that overlap in time are set end to end
        t = record.t
        times.append(t if t[0] > end else t - t[0] + end + record.dt)
        end = times[-1][-1]
    label, size = time_axis(end - times[0][0], model)
    firsts = np.cumsum([0, *map(len, records)])
    for record, t, simulated, first in zip(records, times, outputs, firsts, strict=False):
        measured = outliers.restored(record.y, first) if outliers else record.y
        for o, (left, right) in enumerate(axes):
            for ax, values, colour in (
                (left, measured[:, o], "0.65"),
                (left, simulated[:, o], "C0"),
                (right, record.y[:, o] - simulated[:, o], "C3"),
            ):
                when, what = envelope(t, values)
                ax.plot(when / size, what, color=colour, linewidth=1.6 if colour == "0.65" else 0.9)
        for ax, c in zip(input_axes, inputs, strict=True):
            when, what = envelope(t, record.u[:, c])
            ax.plot(when / size, what, color="C2", linewidth=0.9, drawstyle="steps-post")
    for (ax, unused), c in zip(grid[len(fits) :], inputs, strict=True):
        ax.set_title(literal(model.input_names[c]), loc="left", fontsize="medium")
        unused.remove()
    for (left, right), name, fit in zip(axes, model.output_names, fits, strict=True):
        left.set_title(f"{literal(name)}: fit {fit:.1f} %", loc="left", fontsize="medium")
        right.set_title("residual", loc="left", fontsize="medium")
        right.axhline(0, color="0.3", linewidth=0.5)
    entries = dict(zip(["measured", word], axes[0, 0].lines, strict=False))
    if outliers:
        entries["outlier"] = _mark(axes[:, 0], records, np.concatenate(times) / size, outliers)
    axes[0, 0].legend(entries.values(), entries, loc="best", fontsize="small")
    for ax in (input_axes[-1], axes[-1, 1]):
        ax.set_xlabel(label)
        ax.tick_params(labelbottom=True)


def _mark(axes: Any, records: list[Record], t: Array, outliers: Outliers) -> Line2D:
    """At their values, or at the edge that those lie beyond, so that they do not set the scale."""
    for o, ax in enumerate(axes):
        own = (outliers.outputs == o) & (outliers.rows < len(t))
        kept = np.concatenate([r.y[:, o] for r in records])
        low, high = np.fmin.reduce(kept), np.fmax.reduce(kept)
        limits = (
            (low - (high - low) / 10, high + (high - low) / 10) if low < high else ax.get_ylim()
        )
        values = np.clip(np.nan_to_num(outliers.values[own], nan=limits[0]), *limits)
        (marks,) = ax.plot(t[outliers.rows[own]], values, "x", color="C3", clip_on=False)
        ax.set_ylim(limits)
    return marks


def _autocorrelation(ax: Axes, errors: list[Array], model: Model) -> None:
    covariance = autocorrelation.autocovariance(
        errors, int(np.clip(max(map(len, errors)) // 4, 2, 100))
    )
    lines = ax.plot(covariance / np.maximum(covariance[0], 1e-300), linewidth=1)
    band = 1.96 / np.sqrt(sum(map(len, errors)))
    ax.axhspan(-band, band, color="0.88")
    ax.set(xlabel="lag (samples)", ylabel="residual autocorrelation")
    if 1 < len(lines) <= 4:
        ax.legend(lines, map(literal, model.output_names), fontsize="x-small")


def _orders(ax: Axes, estimate: Estimate) -> None:
    table = estimate.order_table
    if not table:
        ax.semilogy(np.maximum(estimate.history, 1e-300), ".-", color="0.3")
        ax.set(xlabel="iteration", ylabel="cost")
    else:
        for feedthrough, style, label in ((False, "o-", "without D"), (True, "s--", "with D")):
            if rows := [(row.order, row.cost) for row in table if row.feedthrough == feedthrough]:
                ax.semilogy(*zip(*rows, strict=True), style, color="0.4", markersize=3, label=label)
        chosen = next(row for row in table if row.chosen)
        ring: dict[str, Any] = {"color": "C3", "markersize": 10, "fillstyle": "none"}
        ax.plot(chosen.order, chosen.cost, "o", label="chosen", **ring)
        ax.set(xlabel="order", ylabel="cost")
        ax.legend(fontsize="x-small")
    low, high = ax.get_ylim()
    ax.set_ylim(low / 1.5, max(high, 8 * low))  # so that a trifling gain looks like one
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _tables(figure: Any, model: Model, names: list[str], intervals: Intervals) -> None:
    tables, columns = form_of(model).tables, min(len(names), 4)
    assert tables and intervals.tables
    for k, name in enumerate(names):
        ax = figure.add_subplot(-(-len(names) // columns), columns, k + 1)
        ax.fill_between(model.knots, *intervals.tables[name].T, color="C0", alpha=0.2, linewidth=0)
        ax.plot(model.knots, model.tables[name], ".-", color="C0", markersize=3)
        ax.set_title(literal(name), loc="left", fontsize="medium")
        ax.set_xlabel(literal(tables.name))


def _path_name(model: Model, o: int, c: int) -> str:
    """The space keeps Matplotlib from hiding a name that starts with an underscore."""
    return f" {literal(model.input_names[c])} → {literal(model.output_names[o])}"


def _step(ax: Axes, model: Model, c: int, outputs: list[int], duration: float) -> None:
    """Of one input, on a scale of its own, and no further than the record reaches."""
    span = min(5 * np.abs(model.time_constants).max() + model.delays[c], duration)
    label, size = time_axis(span, model)
    t = span * np.linspace(0, 1, 400) ** 2
    response = model.step_response(t)[:, :, c]
    for o in outputs:
        ax.plot(t / size, response[:, o], label=_path_name(model, o, c))
    ax.legend(fontsize="x-small")
    ax.set(xlabel=label, ylabel="response to a unit step")
    ax.xaxis.set_major_locator(MaxNLocator(5))


def _bode(
    gain: Axes, phase: Axes, model: Model, paths: list[tuple[int, int]], duration: float
) -> None:
    omega = np.geomspace(
        max(0.1 * np.abs(form_of(model).rates).min(), 0.1 / duration), np.pi / model.dt, 300
    )
    response = model.frequency_response(omega)
    for o, c in paths:
        size = np.abs(response[:, o, c])
        decibels = 20 * np.log10(size, where=size > 0, out=np.full(len(omega), np.nan))
        gain.semilogx(omega, decibels, label=_path_name(model, o, c))
        lag = omega * model.delays[c]  # which turns too fast to be unwrapped
        phases = np.degrees(np.unwrap(np.angle(response[:, o, c] * np.exp(1j * lag))) - lag)
        phase.semilogx(omega[lag < 4 * np.pi], phases[lag < 4 * np.pi])
    gain.set(ylabel="gain (dB)")
    gain.legend(fontsize="xx-small", loc="upper left", bbox_to_anchor=(1, 1)).set_in_layout(True)
    phase.set(
        xlabel=f"frequency (rad/{'s' if form_of(model).in_seconds else 'unit of time'})",
        ylabel="phase (°)",
    )
