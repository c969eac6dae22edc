"""Figures of a fit."""

import textwrap
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._base.checks import Array
from .._base.units import unit_of
from .._data.record import Record
from .._diagnosis.case import Case
from .._diagnosis.findings import Finding, answer_names
from .._diagnosis.inconstancy import notable
from .._diagnosis.intervals import Intervals
from .._diagnosis.parts import fitted_parts
from .._diagnosis.quantities import gain_unit, node_unit, table_units
from .._diagnosis.validation import Scores, scored, traces_of
from .._methods import autocorrelation
from .._methods.estimate import Estimate, models_of, support_of
from .._models.eigenform import at_nodes, form_of, idle_inputs, outputs_of, unit_of_time
from .._models.model import Model
from .._models.network import drawing_of
from . import release_plots
from .canvas import blank_figure, entitle, headed, labelled, legend_above, literal, time_axis
from .network_plots import fitted_diagram
from .traces import INPUTS, Traces

PATHS = 6  # from an input to an output: the strongest are drawn
POINTS = 2000  # of a scatter, at most
LEVEL_BINS = 12  # in which residuals are averaged
TABLES = 12  # the first are drawn


def plot_fit(case: Case, intervals: Intervals, findings: list[Finding]) -> Figure:
    """Draws a fit's traces, then its diagram, tables or responses, and then its diagnostics."""
    estimate, support, model = case.estimate, case.support, case.estimate.model
    omega = np.abs(form_of(model).rates) + 1e-300 if model.order else np.zeros(1)
    idle = idle_inputs(model)
    strength = np.abs(case.scaled_model.frequency_response(omega)).max(axis=0)
    inputs = _strongest(
        np.where(np.isin(np.arange(strength.shape[1]), idle), np.inf, strength.max(axis=0)), INPUTS
    )
    simulated = _simulations(models_of(estimate), support.records, estimate.initial_states)
    more: dict[str, Any] = {
        "outliers": support.outliers,
        "nodes": _unmeasured(case),
        "one_step": case.one_step_errors,
        "changes": [each.moment.row for each in notable(case) if each.moment],
    }
    traces = Traces(model, support.records, simulated, inputs, estimate.fit_percent, **more)
    tables = [name for name, values in model.tables.items() if values.any()]
    diagram = fitted_diagram(support.parts, model) if support.parts else None
    middle = diagram.height if diagram else 1.15 * max(-(-len(tables[:TABLES]) // 5), 1)
    figure = blank_figure(sum(heights := [traces.height, middle, 1.4]) + 0.15 * bool(findings))
    grid = figure.add_gridspec(3, 1, height_ratios=heights)
    above, answer, below = (figure.add_subfigure(grid[k]) for k in range(3))
    traces.draw(above)
    if diagram:
        diagram.draw(answer.subplots())
    elif tables:
        _tables(answer, model, tables[:TABLES], intervals)
    elif not inputs:
        release_plots.draw_modes(answer, case)
    else:
        for ax, c in zip(answer.subplots(1, len(inputs), squeeze=False)[0], inputs, strict=True):
            if model.order or model.delays[c]:
                _step(ax, model, c, _strongest(strength[:, c], PATHS), support.duration)
            else:
                _partial_residuals(ax, case, simulated, int(strength[:, c].argmax()), c)
    for level in (each.level for each in notable(case) if each.level):
        halves = below.add_gridspec(1, 2, width_ratios=[1, 2.4])
        beside, below = below.add_subfigure(halves[0]), below.add_subfigure(halves[1])
        _against_a_level(beside.subplots(), case, simulated, level.name)
    if not inputs:
        correlation, costs = below.subplots(1, 2)
        _autocorrelation(correlation, case)
        _orders(costs, estimate)
    elif model.order:
        _diagnostics(below, case, strength)
    else:
        _autocorrelation(below.subplots(), case)
    shown = sum(map(len, support.records))
    rows = f"the first {shown} of {support.rows}" if shown < support.rows else shown
    left_out = traces.left_out + f"; {TABLES} of {len(tables)} tables are drawn" * (
        len(tables) > TABLES
    )
    kind = "A network" if support.parts else "A model"
    entitle(
        figure,
        f"{kind} of order {model.order}, on {rows} rows{left_out}",
        findings,
        answer_names(support.parts),
    )
    return figure


def _diagnostics(figure: Any, case: Case, strength: Array) -> None:
    """Draws the residuals' autocorrelation, the costs, and the strongest paths' Bode plot."""
    estimate, support, model = case.estimate, case.support, case.estimate.model
    idle = idle_inputs(model)
    has_fallen = np.ptp(estimate.history) > 0.01 * (
        1 if support.predicted_rows else estimate.history[0]
    )
    costs = ["costs"] if estimate.order_table or has_fallen else []
    axes = figure.subplot_mosaic([["correlation", *costs, part] for part in ("gain", "phase")])
    _autocorrelation(axes["correlation"], case)
    if costs:
        (_orders if estimate.order_table else _history)(axes["costs"], estimate)
    paths = [divmod(k, strength.shape[1]) for k in _strongest(strength.ravel(), PATHS)]
    _bode(
        axes["gain"],
        axes["phase"],
        model,
        [x for x in paths if x[1] not in idle] or paths,
        support.duration,
    )


def _partial_residuals(ax: Axes, case: Case, simulated: list[Array], o: int, c: int) -> None:
    """Draws an output of a static model against one input, with the others moved to their means.
    The readings then scatter about a line, unless the relation bends."""
    model, records = case.estimate.model, case.support.records
    u = np.concatenate([run.u[:, c] for run in records])
    errors = np.concatenate([run.y[:, o] for run in records]) - np.vstack(simulated)[:, o]
    means, ends = case.support.means[: model.D.shape[1]], np.array([u.min(), u.max()])
    level = model.offset[o] + model.D[o] @ means - model.D[o, c] * means[c]
    shown = slice(None, None, 1 + len(u) // POINTS)
    ax.plot(u[shown], (level + model.D[o, c] * u + errors)[shown], ".", color="0.6", markersize=2)
    ax.plot(ends, level + model.D[o, c] * ends, color="C0")
    ax.set(xlabel=literal(model.input_names[c]), ylabel=literal(model.output_names[o]))
    ax.xaxis.set_major_locator(MaxNLocator(5))


def _against_a_level(ax: Axes, case: Case, simulated: list[Array], name: str) -> None:
    """Draws the residuals of the output that fits worst against a level, and their means in bins
    of it."""
    estimate, records, model = case.estimate, case.support.records, case.estimate.model
    if name in model.input_names:
        levels = [run.u[:, model.input_names.index(name)] for run in records]
    elif name in model.nodes:
        nodes = _simulations(map(at_nodes, models_of(estimate)), records, estimate.initial_states)
        levels = [run[:, model.nodes.index(name)] for run in nodes]
    else:
        levels = [run[:, model.output_names.index(name)] for run in simulated]
    o = int(case.error_shares.argmax())
    errors = np.concatenate(
        [run.y[:, o] - y[:, o] for run, y in zip(records, simulated, strict=True)]
    )
    level, errors = np.concatenate(levels)[errors == errors], errors[errors == errors]
    shown = slice(None, None, 1 + len(level) // POINTS)
    ax.plot(level[shown], errors[shown], ".", color="0.6", markersize=2)
    counts, *sums = (np.histogram(level, LEVEL_BINS, weights=x)[0] for x in (None, level, errors))
    ax.plot(*(own[counts > 0] / counts[counts > 0] for own in sums), "o-", color="C3", markersize=3)
    ax.axhline(0, color="0.3", linewidth=0.5)
    ax.set(xlabel=literal(name), ylabel=f"residual of {literal(model.output_names[o])}")
    ax.xaxis.set_major_locator(MaxNLocator(5))


def plot_validation(validation: Scores) -> Figure:
    """Draws the readings, the simulation or the forecasts, and the residuals."""
    model, records, outputs = traces_of(validation)
    outputs = outputs or _simulations(repeat(model), records, validation.initial_states)
    word = "forecast" if validation.horizon else "simulated"
    title = (
        f"Validation of a model of order {model.order}"
        + f", {validation.horizon} rows ahead" * bool(validation.horizon)
    )
    return _alone(
        Traces(model, records, outputs, _first_inputs(model), validation.fit_percent, word), title
    )


def plot_simulation(
    model: Model, records: list[Record], outputs: list[Array], has_readings: bool
) -> Figure:
    """Draws simulated outputs, and the readings and residuals if there are any."""
    fits = None
    if has_readings:
        y = np.vstack([run.y for run in records])
        fits = scored(y, np.nansum((y - np.vstack(outputs)) ** 2, axis=0))[0]
    return _alone(
        Traces(model, records, outputs, _first_inputs(model), fits),
        f"Simulation of a model of order {model.order}",
    )


def _alone(traces: Traces, title: str) -> Figure:
    """Returns a figure that holds only the traces."""
    traces.draw(figure := blank_figure(traces.height + 0.2))
    entitle(figure, title + traces.left_out)
    return figure


def _first_inputs(model: Model) -> list[int]:
    return list(range(min(len(model.input_names), INPUTS)))


def _simulations(models: Iterable[Model], records: list[Record], states: Array) -> list[Array]:
    return [outputs_of(*each, threads=2) for each in zip(models, records, states, strict=False)]


def _unmeasured(case: Case) -> tuple[dict[str, list[Array]], str] | None:
    """Returns the simulated nodes that no sensor reads and their unit, or None without such."""
    model, parts = case.estimate.model, case.support.parts
    read = drawing_of(parts.network).sensors.values() if parts else ()
    if not (parts and (hidden := {x: k for k, x in enumerate(model.nodes) if x not in read})):
        return None
    runs = _simulations(
        map(at_nodes, models_of(case.estimate)), case.support.records, case.estimate.initial_states
    )
    return {name: [run[:, k] for run in runs] for name, k in hidden.items()}, node_unit(
        fitted_parts(parts), model
    )


def _strongest(strengths: Array, count: int) -> list[int]:
    """Returns the indices of the `count` largest strengths, in ascending order."""
    return sorted(np.argsort(-strengths)[:count].tolist())


def _autocorrelation(ax: Axes, case: Case) -> None:
    """Draws the autocorrelation of the errors that the criterion takes for white noise, with the
    band of such noise."""
    errors, names = case.one_step_errors or case.scaled_errors, case.model.output_names
    covariance = autocorrelation.autocovariance(
        errors, int(np.clip(max(map(len, errors)) // 4, 2, 100))
    )
    lines = ax.plot(covariance / np.maximum(covariance[0], 1e-300), linewidth=1)
    band = 1.96 / np.sqrt(sum(map(len, errors)))
    ax.axhspan(-band, band, color="0.88")
    kind = "errors one row ahead" if case.one_step_errors else "residuals"
    ax.set(xlabel="lag (rows)", ylabel=f"autocorrelation of the\n{kind}")
    if 1 < len(lines) <= 4:
        legend_above(ax, 2, dict(zip((f" {literal(x)}" for x in names), lines, strict=True)))


def _orders(ax: Axes, estimate: Estimate) -> None:
    """Draws the cost of each order that was tried, and marks the chosen one."""
    table = estimate.order_table
    plain = "without D" if estimate.model.input_names else "tried"
    for feedthrough, style, label in ((False, "o-", plain), (True, "s--", "with D")):
        if rows := [
            (row.order, max(row.cost, 1e-300)) for row in table if row.feedthrough == feedthrough
        ]:
            ax.semilogy(*zip(*rows, strict=True), style, color="0.4", markersize=3, label=label)
    chosen = next(row for row in table if row.chosen)
    ax.plot(
        chosen.order, chosen.cost, "o", label="chosen", color="C3", markersize=10, fillstyle="none"
    )
    low, high = ax.get_ylim()
    limits = low / 1.5, max(high, 8 * low)  # so that a trifling gain looks like one
    ax.set(xlabel="order", ylabel="squared errors, scaled", ylim=limits)
    ticks = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
    ax.yaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(ax)


def _history(ax: Axes, estimate: Estimate) -> None:
    """Draws the cost by iteration. A likelihood may have any sign and size, so only its fall says
    something."""
    is_predicted, history = support_of(estimate).predicted_rows, estimate.history
    ax.plot(history - history[-1] if is_predicted else history, ".-", color="0.3")
    ax.set(
        xlabel="iteration of the last refinement",
        ylabel="−2 ln likelihood,\nabove its last value"
        if is_predicted
        else "squared errors, scaled",
    )
    if not is_predicted and 0 < 30 * history.min() < history.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.1 * max(ax.get_ylim()[1], 1.0 * bool(is_predicted)))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def _tables(figure: Any, model: Model, names: list[str], intervals: Intervals) -> None:
    """Draws each named table with its interval."""
    tables, columns, units = form_of(model).tables, min(len(names), 5), table_units(model)
    assert tables and intervals.tables
    for k, name in enumerate(names):
        ax = figure.add_subplot(-(-len(names) // columns), columns, k + 1)
        ax.fill_between(model.knots, *intervals.tables[name].T, color="C0", alpha=0.2, linewidth=0)
        ax.plot(model.knots, model.tables[name], ".-", color="C0", markersize=3)
        headed(
            ax,
            textwrap.fill(labelled(literal(name), units.get(name, "") * (not unit_of(name))), 24),
        )
        ax.set_xlabel(literal(tables.name))
        ax.xaxis.set_major_locator(MaxNLocator(4))


def _path_name(model: Model, o: int, c: int) -> str:
    """Returns the label of a path. The space keeps Matplotlib from hiding a name that starts with
    an underscore."""
    return f" {literal(model.input_names[c])} → {literal(model.output_names[o])}"


def _step(ax: Axes, model: Model, c: int, outputs: list[int], duration: float) -> None:
    """Draws the step responses to one input, on a scale of its own, and no further than the record
    reaches."""
    span = min(
        5 * np.abs(model.time_constants).max(initial=model.dt * (not model.order))
        + model.delays[c],
        duration,
    )
    label, size = time_axis(span, model)
    t = span * np.linspace(0, 1, 400) ** 2
    response = model.step_response(t)[:, :, c]
    for o in outputs:
        ax.plot(t / size, response[:, o], label=f" {literal(model.output_names[o])}")
    shared = {gain_unit(model, o, c) for o in outputs}
    ax.set(xlabel=label, ylabel=labelled("step response", shared.pop() if len(shared) == 1 else ""))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    if len(outputs) == 1:
        headed(ax, _path_name(model, outputs[0], c))
    else:
        count = f", {len(outputs)} of {len(model.output_names)} outputs" * (
            len(outputs) < len(model.output_names)
        )
        title = f"from {literal(model.input_names[c])}{count}"
        ax.legend(
            title=title,
            title_fontsize="small",
            ncols=2,
            fontsize="x-small",
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            frameon=False,
        )


def _bode(
    gain: Axes, phase: Axes, model: Model, paths: list[tuple[int, int]], duration: float
) -> None:
    """Draws the gain and the phase of the `paths`, up to the Nyquist frequency."""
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
    gain.tick_params(labelbottom=False)
    count = f"{len(paths)} of {model.D.size} paths" if len(paths) == PATHS < model.D.size else None
    gain.legend(
        title=count,
        title_fontsize="x-small",
        fontsize="x-small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    phase.set(
        xlabel=f"frequency (rad/{literal(unit_of_time(model)) or 'unit of time'})",
        ylabel="phase (°)",
        xlim=gain.get_xlim(),
    )
