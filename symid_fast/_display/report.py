"""Reports: the findings, then the answer, then how well it fits, and last how it was found."""

import numpy as np

from .._base.checks import Array
from .._base.text import listed
from .._base.units import duration_text, unit_of
from .._data.curves import StepResponse, baseline_errors
from .._diagnosis.case import Case
from .._diagnosis.findings import Finding, answer_names, doubts
from .._diagnosis.intervals import Intervals, own_offset_limits
from .._diagnosis.parts import fitted_parts
from .._diagnosis.validation import Scores, traces_of
from .._methods.estimate import CurveSupport, Estimate, Parts, Support, offsets_of, support_of
from .._models.eigenform import departure, form_of, unit_of_time
from .._models.model import Model
from . import answers
from .answers import interval_text, number
from .document import Section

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
    "no inputs": "since without inputs no loop can bias it",
    "no loop": "since no input reacts to the disturbances",
    "no bias": "since the prediction error neither shows a bias in it nor is more precise",
    "worse": "since the fit by prediction error simulates worse than chance explains",
    "unsound": "since the fit by prediction error leaves no white noise, or simulates far worse",
    "weaker": "since the prediction error gives a smaller gain, which no loop explains",
    "loop": "since an input reacts to the disturbances, which biases the simulation error",
    "precise": "since it simulates as well, and is more precise where disturbances drift",
}
ONE_STEP = (
    "The fit minimised the errors one row ahead, which it predicts from the readings so far. The "
    "simulation has only the inputs, so it also misses all that the disturbances did, and looks "
    "worse."
)
SHOWN_ROWS = 24  # of a forecast or of the experiments' offsets, at most


def of_model(model: Model) -> list[Section]:
    """Returns the report on a model alone, with no intervals."""
    step = duration_text(model.dt, unit_of_time(model))
    title = Section(f"Model of order {model.order}, sampled every {step}")
    return [title, *answers.sections(model, None, form_of(model).parts)]


def criterion_text(support: Support) -> str:
    """Names the criterion and why it was chosen. The text is empty for a fit by simulation error of
    an earlier release, which kept no reason."""
    name = "prediction error" if support.predicted_rows else "simulation error"
    if 0 < support.predicted_rows < support.rows:
        name += f" on the {support.predicted_rows} rows that the summary keeps"
    if support.reason:
        return f"{name}, {REASONS[support.reason]}"
    return name * bool(support.predicted_rows)


def of_fit(case: Case, intervals: Intervals, findings: list[Finding]) -> list[Section]:
    """Returns the report on a fit to records."""
    estimate, support, model = case.estimate, case.support, case.estimate.model
    parts, experiments = support.parts, len(estimate.initial_states)
    answer = answer_names(parts)
    others = [x for x in findings if answer and not doubts(x, answer)]
    asked = " on " + listed(list(map(repr, answer)), 4) if others else ""
    found = [findings_section([x for x in findings if x not in others], asked), *_compared(parts)]
    fitted = fitted_parts(parts) if parts else None
    found += answers.sections(model, intervals, fitted, by_experiment=parts)
    if support.fit_within is not None:
        found.append(_own_offsets(estimate, intervals))
    found += [Section("Other findings", notes=list(map(str, others)))] * bool(others)
    rows_text = f"{support.rows} rows" + f" in {experiments} experiments" * (experiments > 1)
    details = [f"Order {model.order}, from {rows_text}, by the {estimate.method} method."]
    details += [f"Start: {STARTS[support.start]}."] * bool(model.order)
    details += [f"Criterion: {criterion_text(support)}."] * bool(criterion_text(support))
    return [*found, _fit(case), details_section(estimate, details)]


def findings_section(findings: list[Finding], asked: str = "") -> Section:
    """Returns the section with these findings, of which those that bear on nothing come last."""
    if not findings:
        return Section(f"No findings{asked}")
    notes = list(map(str, sorted(findings, key=lambda finding: not finding.about)))
    return Section(f"Findings{asked}", notes=notes, is_warning=True)


def _compared(parts: Parts | None) -> list[Section]:
    """Returns the table of several drawings, with what each gives for the derived quantities."""
    if not (parts and parts.table):
        return []
    names = list(dict.fromkeys(name for own in parts.compared for name in own))
    rows = [["", "nodes", "parts", "cost", "2 ln odds", *names, ""]]
    for k, (label, row) in enumerate(zip(parts.labels, parts.table, strict=True)):
        derived = [number(parts.compared[k][x]) if x in parts.compared[k] else "" for x in names]
        figures = [str(row.nodes), str(row.parts), f"{row.cost:.4g}", f"{row.evidence:.1f}"]
        rows.append([label, *figures, *derived, "chosen" * row.chosen])
    return [Section("Networks", rows, has_header=True)]


def _own_offsets(estimate: Estimate, intervals: Intervals) -> Section:
    """Returns the table of each experiment's offsets."""
    limits, rows = own_offset_limits(intervals), []
    for k, own in enumerate(offsets_of(estimate)):
        rows.append([f"[{k}]"])
        for o, offset in enumerate(own):
            rows[-1] += [
                number(offset, digits=6),
                "" if limits is None else interval_text(limits[k, o], digits=6),
            ]
    header = ["", *(x for name in estimate.model.output_names for x in (name, ""))]
    title = "Offsets by experiment" + ", with 95 % intervals" * (limits is not None)
    return Section(title, [header, *_thinned(rows)], has_header=True)


def _fit(case: Case) -> Section:
    """Returns the table of each output's fit and RMS errors."""
    estimate, within, names = case.estimate, case.support.fit_within, case.model.output_names

    def with_units(errors: Array) -> list[str]:
        return [number(x, unit_of(name), 3) for x, name in zip(errors, names, strict=True)]

    columns = {"": list(names), "simulation": [f"{x:.2f} %" for x in estimate.fit_percent]}
    if within is not None:
        columns["about each experiment's own mean"] = [f"{x:.2f} %" for x in within]
    columns["RMS error"] = with_units(
        np.sqrt(case.error_shares) * case.support.spreads[-len(names) :]
    )
    if errors := case.one_step_errors:
        stacked = np.vstack(errors)
        counts = np.maximum((stacked == stacked).sum(axis=0), 1)
        columns["RMS one row ahead"] = with_units(np.sqrt(np.nansum(stacked**2, axis=0) / counts))
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return Section("Fit", rows, [ONE_STEP] * bool(errors), has_header=True)


def details_section(estimate: Estimate, lines: list[str]) -> Section:
    """Returns the last section of a fit's report: these lines, and how the solver ended."""
    ending = f"Solver: {estimate.termination.value}; {estimate.termination_message}."
    return Section("How it was fitted", notes=[*lines, ending])


def of_curve(
    estimate: Estimate, intervals: Intervals, findings: list[Finding], parameters: dict[str, float]
) -> list[Section]:
    """Returns the report on a curve's fit."""
    support: CurveSupport = support_of(estimate)
    model, worst = estimate.model, f"{100 * support.worst_error:.3g} %"
    fit = f"Errors count absolutely. The worst error is {worst} of the range."
    if support.curve.errors == "counts":
        fit = f"Errors count by Poisson's law. The worst error is {worst} of the range."
    if support.is_relative:
        fit = f"Errors count relatively. The worst relative error is {worst}."
    details = [f"Order {model.order}, from a curve of {len(support.curve)} points."]
    if support.grid is not None:
        details.append(f"These are the stages above zero, on a grid of {len(support.grid)}.")
    if baseline_errors(support.curve) is not None:
        details.append("The level at t = 0 is the mean of the rows before it.")
    elif support.is_extrapolated:
        details.append("The level at t = 0 is extrapolated in the square root of the time.")
    elif getattr(support.curve, "start", 0) is None:
        details.append("The level at t = 0 is fitted together with the stages.")
    if support.inductance is not None and not form_of(model).leads:  # from an earlier release
        values = ", ".join(f"{L:.4g}" for L in support.inductance.diagonal())
        details.append(
            f"An inductive tail is allowed for, and left out of the model: L = {values}."
        )
    is_thermal = isinstance(support.curve, StepResponse)
    if support.grid is None:
        answer = answers.sections(model, intervals, None, is_thermal=is_thermal)
    else:
        answer = answers.of_distribution(model, intervals, parameters, is_thermal=is_thermal)
    return [
        findings_section(findings),
        *answer,
        Section("Fit", notes=[fit]),
        details_section(estimate, details),
    ]


def of_validation(scores: Scores) -> list[Section]:
    """Returns the report on a validation."""
    model, records, _ = traces_of(scores)
    columns = {"Fit": [f"{percent:.2f} %" for percent in scores.fit_percent]}
    for title, errors in (("RMS error", scores.rms_error), ("No change", scores.no_change_error)):
        if errors is not None:
            columns[title] = [
                number(x, unit_of(y)) for x, y in zip(errors, model.output_names, strict=True)
            ]
    rows = [["", *columns], *map(list, zip(model.output_names, *columns.values(), strict=True))]
    title = f"Forecasts {scores.horizon} rows ahead" if scores.horizon else "Simulation"
    notes = list(filter(None, [departure(model, [run.u for run in records])]))
    return [Section(title, rows, notes, has_header=True)]


def of_forecast(
    names: tuple[str, ...], times: list[str], values: Array, level: float
) -> list[Section]:
    """Returns the report on a forecast, with evenly spaced rows of it. `values` is rows by outputs
    by the mean, the lower limit and the upper one."""
    header = ["t", *(name + part for name in names for part in ("", " lower", " upper"))]
    shown = np.unique(np.linspace(0, len(times) - 1, SHOWN_ROWS).round().astype(int))
    rows = [[times[k], *(number(x, digits=5) for x in values[k].ravel())] for k in shown]
    notes = [f"These are {len(shown)} of its {len(times)} rows."] * (len(shown) < len(times))
    return [
        Section(f"Forecast, with a {100 * level:g} % band", [header, *rows], notes, has_header=True)
    ]


def _thinned(rows: list[list[str]]) -> list[list[str]]:
    """Cuts a long table short, with a last row that counts what is left out."""
    if len(rows) <= SHOWN_ROWS:
        return rows
    return [
        *rows[: SHOWN_ROWS - 1],
        [f"and {len(rows) - SHOWN_ROWS + 1} more", *[""] * (len(rows[0]) - 1)],
    ]
