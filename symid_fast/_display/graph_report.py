"""The report on a graph, which is no longer for 250 nodes than for 25."""

from collections.abc import Sequence

import numpy as np

from .._base import units
from .._diagnosis import graphs
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Intervals
from .._methods import policy
from .._methods.estimate import Estimate, GraphSupport, support_of
from .._models.eigenform import unit_of_time
from .._models.network import drawing_of, has_all_resistors
from .answers import interval_text, number
from .document import Section
from .report import details_section, findings_section

SHOWN_EDGES, SHOWN_OTHERS = 20, 8
WHITENED = {
    "white": "",
    "sensors": ", whitened for coloured noise on the sensors",
    "nodes": ", whitened for disturbances on the nodes",
}


def of_graph(estimate: Estimate, intervals: Intervals, findings: list[Finding]) -> list[Section]:
    """Returns the report on a graph's fit."""
    support: GraphSupport = support_of(estimate)
    experiments = len(estimate.initial_states)
    rows = f"{support.rows} rows" + f" in {experiments} experiments" * (experiments > 1)
    details = [
        f"A graph of {counted(estimate.model.order, 'node')}, from {rows}.",
        "Start: from an estimated state.",
        f"Criterion: {criterion_text(support)}.",
    ]
    return [
        findings_section(findings),
        *_resistors(estimate, support),
        *_other_parts(estimate, support, intervals),
        _time_constants(estimate, intervals),
        _fit(estimate, support),
        details_section(estimate, details),
    ]


def criterion_text(support: GraphSupport) -> str:
    """Names the criterion, and the noise that its errors were whitened for."""
    return "simulation error" + WHITENED[support.noise]


def counted(count: int, noun: str) -> str:
    """Returns a number with its noun, in the plural if need be."""
    return f"{count} {noun}{'s' * (count != 1)}"


def _both_ends(rows: Sequence[list[str]], most: int) -> list[list[str]]:
    """Cuts the middle out of a long table, with a row that counts what is left out."""
    if len(rows) <= most + 1:
        return list(rows)
    skipped = [f"({len(rows) - most} more)", *[""] * (len(rows[0]) - 1)]
    return [*rows[: most - most // 3], skipped, *rows[-(most // 3) :]]


def _resistors(estimate: Estimate, support: GraphSupport) -> list[Section]:
    """Returns the sections on the edges and on the leaks, each with the strongest first."""
    graph, drawing = support.graph, drawing_of(support.graph.network)
    unit, limits = graphs.conductance_unit(graph, estimate.model), graphs.weight_limits(graph, 0.95)
    nodes, edges, leaks = {*drawing.nodes}, list[list[str]](), list[list[str]]()
    for k in np.argsort(-graph.weights, kind="stable"):
        if pairs := drawing.resistors.get(name := graph.names[k]):
            value = number(graph.weights[k], unit) if graph.weights[k] else "open"
            own = edges if nodes.issuperset(pairs[0]) else leaks
            own.append([name, value, interval_text(limits[k])])
    notes = []
    if has_all_resistors(graph.given):
        notes.append(
            f"A resistor is kept from {graph.threshold:.1f} standard errors, so that one graph in "
            f"{1 / policy.FALSE_EDGE_CHANCE:.0f} has a false one. The intervals allow for that."
        )
        if graph.faintest:
            notes.append(
                f"Most would be found from a conductance of {number(graph.faintest, unit, 2)}."
            )
    if not graph.has_scale:
        notes.append("The record shows only ratios, so the mean capacitance is set to 1.")
    title = "{}: conductances, with 95 % intervals"
    of_edges = title.format(counted(len(edges), "edge")) if edges else "No edges"
    of_leaks = title.format(counted(len(leaks), "leak") + " to the surroundings or an input")
    return [
        Section(of_edges, _both_ends(edges, SHOWN_EDGES), notes),
        Section(
            of_leaks if leaks else "No leaks: the graph floats", _both_ends(leaks, SHOWN_OTHERS)
        ),
    ]


def _other_parts(estimate: Estimate, support: GraphSupport, intervals: Intervals) -> list[Section]:
    """Returns the sections on the capacitances and couplings that were not known, largest first."""
    drawing, values = drawing_of(support.graph.network), graphs.parameters(support.graph)
    unit, limits = graphs.unit_of_parts(support.graph, estimate.model), intervals.parameters or {}
    found = []
    for title, names in (("Capacitances", drawing.capacitors), ("Couplings", drawing.couplings)):
        fitted = sorted((x for x in names if np.ptp(limits[x]) > 0), key=lambda x: -values[x])
        rows = [[x, number(values[x], unit[x]), interval_text(limits[x])] for x in fitted]
        title += ", with 95 % intervals"
        found += [Section(title, _both_ends(rows, SHOWN_OTHERS))] * bool(rows)
    return found


def _time_constants(estimate: Estimate, intervals: Intervals) -> Section:
    """Returns the section on the slowest and the fastest modes."""
    axis, pairs = (
        unit_of_time(estimate.model),
        (estimate.model.time_constants, intervals.time_constants),
    )
    rows = [
        [units.duration_text(tau, axis), interval_text(own, *units.time_unit(tau, axis))]
        if tau < np.inf
        else ["infinite", "since it floats"]
        for tau, own in zip(*pairs, strict=True)
    ]
    title = f"Time constants{' in the unit of the time axis' * (not axis)}, with 95 % intervals"
    return Section(title, _both_ends(rows, SHOWN_OTHERS // 2))


def _fit(estimate: Estimate, support: GraphSupport) -> Section:
    """Returns the table of the outputs' fits, the worst first."""
    names, fits = estimate.model.output_names, estimate.fit_percent
    rows = [
        [names[o], f"{fits[o]:.2f} %", number(support.rms_errors[o], units.unit_of(names[o]), 3)]
        for o in np.argsort(fits)
    ]
    header = ["", "simulation", "RMS error"]
    return Section("Fit", [header, *_both_ends(rows, SHOWN_OTHERS)], has_header=True)
