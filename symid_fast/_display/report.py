"""Results and models as text for people."""

import math
import textwrap

import numpy as np

from .._base.checks import Array
from .._base.units import duration_text, time_unit
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Intervals
from .._diagnosis.parts import parameters
from .._diagnosis.validation import Scores, traces_of
from .._methods.estimate import CurveSupport, Estimate, Parts, Support, support_of
from .._models.circuits import both_forms
from .._models.eigenform import departure, form_of, idle_inputs, variation_of
from .._models.model import Model
from .._models.network import drawing_of

SHOWN_KNOTS = 7
STARTS = {
    "rest": "at rest, in equilibrium with its switched inputs off",
    "steady": "in equilibrium with the first row's inputs",
    "free": "from an estimated state",
}
REASONS = {
    "asked": "as was asked for",
    "options": "since the other settings, or a summary of the rows, rule out the prediction error",
    "white": "since its residuals are white noise",
    "small": "since its residuals are too small for a loop or a drift to bias it",
    "contradicted": "since the data contradict the drawing",
    "no loop": "since no input reacts to the disturbances",
    "no bias": "since the prediction error neither shows a bias in it nor is more precise",
    "worse": "since the fit by prediction error simulates worse than chance explains",
    "unsound": "since the fit by prediction error leaves no white noise, or simulates far worse",
    "weaker": "since the prediction error gives a smaller gain, which no loop explains",
    "loop": "since an input reacts to the disturbances, which biases the simulation error",
    "precise": "since it simulates as well, and is more precise where disturbances drift",
}


def printable(text: str) -> str:
    """Control characters in a name must not act on the terminal or break the layout."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _table(title: str, rows: list[list[str]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["", title, *("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in cells)]


def _limits(limits: Array, size: float = 1.0) -> str:
    if np.isnan(limits).any():
        return "not defined"
    if limits[0] == limits[1]:
        return "known"
    if np.isinf(limits[1]):
        return "not determined" if limits[0] in (0, -math.inf) else f"above {limits[0] / size:.4g}"
    return f"{limits[0] / size:.4g} to {limits[1] / size:.4g}"


def _model_lines(model: Model, intervals: Intervals | None) -> list[str]:
    note = ", with 95 % intervals" if intervals else ""
    constants, gains, idle = [], [], idle_inputs(model)
    for k, tau in enumerate(model.time_constants):
        size = time_unit(tau, form_of(model).in_seconds)[1]
        doubt = _limits(intervals.time_constants[k], size) if intervals else ""
        constants.append([duration_text(tau, form_of(model).in_seconds), doubt])
    for (o, c), gain in np.ndenumerate(model.dc_gain):
        if c in idle:
            continue
        path = f"{model.input_names[c]} -> {model.output_names[o]}"
        doubt = _limits(intervals.dc_gain[o, c]) if intervals else ""
        direct = f"feedthrough {model.D[o, c]:.4g}" if model.D.any() else ""
        gains.append([path, f"{gain:.4g}", doubt, direct])
    unit = "" if form_of(model).in_seconds else " in the unit of the time axis"
    lines = []
    if form_of(model).tables:
        lines += _table_lines(model)
    if (variation := variation_of(model)) and (point := variation.operating_point):
        rows = [[name, f"{value:.4g}"] for name, value in point.items()]
        lines += _table("The mean operating point, at which the figures below hold", rows)
    lines += _table(f"Time constants{unit}{note}", constants)
    if form_of(model).delays or (intervals and np.any(intervals.delays)):
        lines += _table(f"Dead times{unit}{note}", _delay_rows(model, intervals))
    lines += _table(f"Steady-state gains{note}", gains)
    if model.offset.any():
        offsets = zip(model.output_names, model.offset, strict=True)
        lines += _table("Offsets", [[name, f"{value:.6g}"] for name, value in offsets])
    if leads := form_of(model).leads:
        rows = [
            [
                f"{model.input_names[c]} -> {model.output_names[o]}",
                f"L = {L:.4g}",
                f"in parallel with R = {R:.4g}" if (R := leads.resistance[o, c]) < math.inf else "",
            ]
            for (o, c), L in np.ndenumerate(leads.inductance)
            if L
        ]
        lines += _table(
            "The inductive tail, which netlists have and the model's own response leaves out", rows
        )
    if set(model.hold) != {"forward"}:
        lines += _table("Holds", list(map(list, zip(model.input_names, model.hold, strict=True))))
    return lines


def _table_lines(model: Model) -> list[str]:
    tables, knots = form_of(model).tables, model.knots
    assert tables
    points = knots if len(knots) <= SHOWN_KNOTS else np.linspace(knots[0], knots[-1], SHOWN_KNOTS)
    rows = [[tables.name, *(f"{x:.4g}" for x in points)]]
    for name, values in model.tables.items():
        rows += [[name, *(f"{x:.4g}" for x in np.interp(points, knots, values))]] * bool(
            values.any()
        )
    return _table(f"Tables, from {len(knots)} knots", rows)


def _delay_rows(model: Model, intervals: Intervals | None) -> list[list[str]]:
    rows = []
    for c, (name, delay) in enumerate(zip(model.input_names, model.delays, strict=True)):
        size, doubt = time_unit(delay, form_of(model).in_seconds)[1], ""
        if intervals and intervals.delays is not None:
            doubt = _limits(intervals.delays[c], size)
        rows.append([name, duration_text(delay, form_of(model).in_seconds), doubt])
    return rows


def _network_lines(parts: Parts, intervals: Intervals) -> list[str]:
    assert intervals.parameters
    drawing, values, limits = drawing_of(parts.network), parameters(parts), intervals.parameters
    notes = {name: f"flow times {text}" for name, text in drawing.factors.items()}
    for name, (_, period) in drawing.unlogged.items():
        notes[name] = f"the mean over its period of {period:g}" if period else "a constant flow"

    def row(name: str, note: str) -> list[str]:
        is_open = name in drawing.resistors and values[name] == math.inf
        return [name, "open" if is_open else f"{values[name]:.4g}", _limits(limits[name]), note]

    lines = _table("Parts, with 95 % intervals", [row(x, notes.get(x, "")) for x in drawing.fitted])
    if parts.level is not None:
        lines.append(f"  The surroundings are at {parts.level:.6g}.")
    if parts.flow is not None:
        lines.append(f"  The data ask for an unlogged flow of {parts.flow:.4g} beside each source.")
    if drawing.derived:
        lines += _table("Derived, with 95 % intervals", [row(*x) for x in drawing.derived.items()])
    if not parts.table:
        return lines
    header = ["", "nodes", "parts", "cost", "2 ln odds", ""]
    rows = [
        [str(k), str(nodes), str(count), f"{cost:.4g}", f"{evidence:.1f}", "chosen" * chosen]
        for k, (nodes, count, cost, evidence, chosen) in enumerate(parts.table)
    ]
    return _table("Networks", [header, *rows]) + lines


def model_text(model: Model) -> str:
    step = duration_text(model.dt, form_of(model).in_seconds)
    title = f"Model of order {model.order}, sampled every {step}"
    return "\n".join([title, *_model_lines(model, None)])


def criterion_text(support: Support) -> str:
    """Empty for a fit by simulation error of an earlier release, which kept no reason."""
    name = "prediction error" if support.predicted_rows else "simulation error"
    if 0 < support.predicted_rows < support.rows:
        name += f" on the {support.predicted_rows} rows that the summary keeps"
    if support.reason:
        return f"Criterion: {name}, {REASONS[support.reason]}"
    return f"Criterion: {name}" * bool(support.predicted_rows)


def fit_text(estimate: Estimate, intervals: Intervals, findings: list[Finding]) -> str:
    model, experiments = estimate.model, len(estimate.initial_states)
    rows = f"{support_of(estimate).rows} rows" + (
        f" in {experiments} experiments" * (experiments > 1)
    )
    lines = [
        f"Order {model.order} by {estimate.method}, from {rows}",
        *textwrap.wrap(f"{estimate.termination.value}: {estimate.termination_message}", 100),
        f"Start: {STARTS[support_of(estimate).start]}",
    ]
    lines += textwrap.wrap(criterion_text(support_of(estimate)), 100, subsequent_indent="  ")
    fits = zip(model.output_names, estimate.fit_percent, strict=True)
    table = [[name, f"{percent:.2f} %"] for name, percent in fits]
    if (within := support_of(estimate).fit_within) is not None:
        table = [
            [*row, f"{x:.2f} % about each experiment's own mean"]
            for row, x in zip(table, within, strict=True)
        ]
    lines += _table("Fit", table)
    if parts := support_of(estimate).parts:
        lines += _network_lines(parts, intervals)
    lines += _model_lines(model, intervals)
    return "\n".join(lines + _finding_lines(findings))


def curve_text(
    estimate: Estimate, support: CurveSupport, intervals: Intervals, findings: list[Finding]
) -> str:
    model, worst = estimate.model, f"{100 * support.worst_error:.3g} %"
    lines = [
        f"Order {model.order}, from a curve of {len(support.curve)} points",
        f"{estimate.termination.value}: {estimate.termination_message}",
        f"Errors count relatively. The worst relative error is {worst}."
        if support.is_relative
        else f"Errors count absolutely. The worst error is {worst} of the range.",
    ]
    if support.is_extrapolated:
        lines.append("The level at t = 0 is extrapolated in the square root of the time.")
    elif getattr(support.curve, "start", 0) is None:
        lines.append("The level at t = 0 is fitted together with the stages.")
    if support.inductance is not None and not form_of(model).leads:  # from an earlier release
        values = ", ".join(f"{L:.4g}" for L in support.inductance.diagonal())
        lines.append(f"An inductive tail is allowed for, and left out of the model: L = {values}.")
    if circuits := both_forms(model):
        foster, cauer = circuits
        columns = [foster.resistances, foster.capacitances, cauer.resistances, cauer.capacitances]
        rows = [[f"{value:.4g}" for value in row] for row in zip(*columns, strict=True)]
        series = f", after {foster.series_resistance:.4g} in series" * bool(
            foster.series_resistance
        )
        lines += _table(f"Stages{series}", [["Foster R", "C", "Cauer R", "C"], *rows])
    return "\n".join(lines + _model_lines(model, intervals) + _finding_lines(findings))


def _finding_lines(findings: list[Finding]) -> list[str]:
    lines = ["", "Findings" if findings else "No findings"]
    for finding in findings:
        lines += textwrap.wrap(
            printable(str(finding)), 100, initial_indent="  ", subsequent_indent="    "
        )
    return lines


def validation_text(scores: Scores) -> str:
    columns = {"Fit": [f"{percent:.2f} %" for percent in scores.fit_percent]}
    for title, errors in (("RMS error", scores.rms_error), ("No change", scores.no_change_error)):
        if errors is not None:
            columns[title] = [f"{error:.4g}" for error in errors]
    rows = zip(traces_of(scores).model.output_names, *columns.values(), strict=True)
    title = f"Forecasts {scores.horizon} rows ahead" if scores.horizon else "Simulation"
    lines, traces = _table(title, [["", *columns], *map(list, rows)])[1:], traces_of(scores)
    if message := departure(traces.model, [run.u for run in traces.records]):
        lines += ["", *textwrap.wrap(printable(message), 100)]
    return "\n".join(lines)
