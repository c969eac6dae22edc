"""The sections of a report that describe a model, the most specific first."""

import math

import numpy as np

from .._base import units
from .._base.checks import MAX_FITTED_CHANNELS, Array
from .._diagnosis.intervals import Intervals, change_limits
from .._diagnosis.parts import changes, parameters
from .._diagnosis.quantities import (
    gain_unit,
    is_reciprocal,
    may_be_thermal,
    node_unit,
    part_units,
    path_name,
    paths,
    table_units,
)
from .._methods.estimate import Parts
from .._models.circuits import both_forms
from .._models.eigenform import form_of, unit_of_time, variation_of
from .._models.fitted_parts import FittedParts
from .._models.model import Model
from .._models.network import Network, drawing_of, has_all_resistors
from .._models.reported import Reported
from .document import Section

SHOWN_KNOTS = 7
SHOWN_PATHS = 24  # of a model that is wider than any fit of free modes
FLOATS = (
    "A mode never decays, so the system floats: the level at which it settles depends on where it "
    "starts, and cannot be told from the offsets."
)
CELL_TERMS = (
    "For a cell, the offset is the open-circuit voltage, the feedthrough is R0, and the gains are "
    "the resistances of the RC pairs."
)


def number(value: float, unit: str = "", digits: int = 4) -> str:
    """Formats a value to so many significant digits, with its unit."""
    return f"{value:.{digits}g} {unit}".strip()


def interval_text(limits: Array | None, unit: str = "", size: float = 1.0, digits: int = 4) -> str:
    """Formats an interval in multiples of `size`, or says in words why it has no two limits."""
    if limits is None:
        return ""
    if np.isnan(limits).any():
        return "not defined"
    if limits[0] == limits[1]:
        return "known"
    if np.isfinite(limits[1]):
        return f"{number(limits[0] / size, '', digits)} to {number(limits[1] / size, unit, digits)}"
    return (
        "not determined"
        if limits[0] in (0, -math.inf)
        else f"above {number(limits[0] / size, unit)}"
    )


def _worked_out(limits: Array | None, digits: int = 4) -> str:
    """Returns the text of an interval, or nothing for one that is not worked out."""
    return "" if limits is None or np.isnan(limits).any() else interval_text(limits, digits=digits)


def _titled(title: str, intervals: Intervals | None) -> str:
    return title + ", with 95 % intervals" * bool(intervals)


def sections(
    model: Model,
    intervals: Intervals | None,
    parts: FittedParts | None,
    *,
    by_experiment: Parts | None = None,
    is_thermal: bool = False,
) -> list[Section]:
    """Returns the sections on a model: its parts, tables or circuits, and then its dynamics."""
    form, found = form_of(model), _parts(parts, by_experiment, model, intervals) if parts else []
    found += _tables(model) if form.tables else []
    is_circuit = not parts and (is_reciprocal(model) or is_thermal or form.leads)
    found += (circuits := _circuits(model, intervals, is_thermal) if is_circuit else [])
    found += _leads(model)
    if (variation := variation_of(model)) and (point := variation.operating_point):
        rows = [[name, number(value)] for name, value in point.items()]
        found.append(Section("The mean operating point, at which the figures below hold", rows))
    found += [_gains(model, intervals)] if model.input_names and not circuits else []
    return found + _dynamics(model, intervals)


def _parts(
    parts: FittedParts, by_experiment: Parts | None, model: Model, intervals: Intervals | None
) -> list[Section]:
    """Returns the sections on a network: those of the model, or of all experiments' values."""
    drawing, unit = drawing_of(parts.network), part_units(parts, model)
    limits = (intervals and intervals.parameters) or {}
    of_parts = {k: x for k, x in drawing.factors.items() if k not in drawing.scaled_sources}
    remarks = {name: f"its flow is multiplied by {text}" for name, text in of_parts.items()}
    remarks |= dict.fromkeys(drawing.coefficients, "a coefficient") | drawing.derived
    for name, (_, period) in drawing.unlogged.items():
        span = units.duration_text(period, unit_of_time(model))
        remarks[name] = f"the mean over its period of {span}" if period else "a constant flow"

    for name, (value, deviation) in drawing.priors.items() if by_experiment else ():
        known = f"known as {number(value)} ± {number(deviation, digits=2)}"
        remarks[name] = "; ".join(filter(None, [remarks.get(name), known]))
    reported = by_experiment.reported if by_experiment else Reported(drawing)
    values = parameters(by_experiment) if by_experiment else parts.values

    def row(label: str) -> list[str]:
        name = reported.drawn[label]
        is_open = name in drawing.resistors and values[label] == math.inf
        value = "open" if is_open else number(values[label], unit[name])
        return [
            label,
            value,
            interval_text(limits.get(label), unit[name] * is_open),
            remarks.get(name, ""),
        ]

    notes = [
        f"The source {x} is multiplied by {drawing.factors[x]}." for x in drawing.scaled_sources
    ]
    if parts.level is not None:
        notes.append(f"The surroundings are at {number(parts.level, node_unit(parts, model), 5)}.")
    if parts.flow is not None:
        notes.append(f"The data ask for an unlogged flow of {parts.flow:.4g} beside each source.")
    derived = Section(_titled("Derived", intervals), list(map(row, reported.derived)))
    own = Section(_titled("Parts", intervals), list(map(row, reported.fitted)), notes)
    found = [derived, own] if drawing.derived else [own]
    if by_experiment and intervals and reported.changes:
        found.insert(0, _changes(by_experiment, intervals, unit))
    return found


def _changes(parts: Parts, intervals: Intervals, unit: dict[str, str]) -> Section:
    """Returns the section on how the parts change from one experiment to the next."""
    values, limits, rows = parameters(parts), change_limits(intervals), []
    for (before, after), change in changes(parts).items():
        (low, high), name = limits[before, after], parts.reported.drawn[after]
        share = f"{100 * change / values[before]:+.3g} %" if values[before] > 0 else ""
        interval = "none" if low == high == 0 else interval_text(limits[before, after])
        verdict = "within chance" * bool(low <= 0 <= high)
        rows.append([f"{after} - {before}", number(change, unit[name]), interval, share, verdict])
    last = parts.experiments - 1
    note = f"The gains and time constants below are those of the last experiment, [{last}]."
    return Section(_titled("Changes between experiments", intervals), rows, [note])


def _tables(model: Model) -> list[Section]:
    """Returns the section that shows the tables at a few points."""
    tables, knots, unit = form_of(model).tables, model.knots, table_units(model)
    assert tables
    points = knots if len(knots) <= SHOWN_KNOTS else np.linspace(knots[0], knots[-1], SHOWN_KNOTS)
    rows = [[tables.name, "", *map(number, points)]]
    for name, values in model.tables.items():
        if values.any():
            rows.append([name, unit.get(name, ""), *map(number, np.interp(points, knots, values))])
    is_like_a_cell = model.D.shape == (1, 2) and model.D.sum() > 0
    return [
        Section(
            f"Tables, from {len(knots)} knots",
            rows,
            [CELL_TERMS] * bool(is_like_a_cell),
            has_header=True,
        )
    ]


def of_distribution(
    model: Model, intervals: Intervals, parameters: dict[str, float], *, is_thermal: bool
) -> list[Section]:
    """Returns the sections on a distribution of relaxation times: its total, peaks and leads."""
    ohms, time, limits = gain_unit(model, 0, 0), unit_of_time(model), intervals.parameters or {}
    rows = [["R", "", "τ", ""]]
    for R, tau in zip(list(limits)[::2], list(limits)[1::2], strict=True):
        unit, size = units.time_unit(parameters[tau], time)
        rows.append(
            [
                number(parameters[R], ohms),
                interval_text(limits[R]),
                number(parameters[tau] / size, unit),
                interval_text(limits[tau], "", size),
            ]
        )
    peaks = Section(_titled("Peaks, slowest first", intervals), rows, has_header=True)
    return [
        _resistance(model, intervals, is_thermal and may_be_thermal(model)),
        peaks,
        *_leads(model),
    ]


def _resistance(model: Model, intervals: Intervals | None, is_thermal: bool) -> Section:
    """Returns the section on a one-port's whole resistance, and any that is in series."""
    ohms = gain_unit(model, 0, 0)
    total = (
        number(model.dc_gain[0, 0], ohms),
        interval_text(intervals.dc_gain[0, 0] if intervals else None),
    )
    series = ["R0" if not is_thermal else "in series", number(model.D.sum(), ohms), ""]
    sums = [
        *[series] * bool(model.D.sum()),
        ["Rth" if is_thermal else "R in all", *total],
    ]
    return Section(_titled("Thermal resistance" if is_thermal else "Resistance", intervals), sums)


def _circuits(model: Model, intervals: Intervals | None, is_thermal: bool) -> list[Section]:
    """Returns the sections on the Foster and Cauer forms, if the model is an RC one-port."""
    if not (circuits := both_forms(model)):
        return []
    (foster, cauer), ohms, time = circuits, gain_unit(model, 0, 0), unit_of_time(model)
    farads, is_thermal = units.capacitance(time, ohms), is_thermal and may_be_thermal(model)
    pairs = [
        [number(R, ohms), units.duration_text(R * C, time), number(C, farads)]
        for R, C in zip(foster.resistances, foster.capacitances, strict=True)
    ]
    ladder = [
        [number(R, ohms), number(C, farads)]
        for R, C in zip(cauer.resistances, cauer.capacitances, strict=True)
    ]
    is_cell = foster.series_resistance and not is_thermal
    title = "RC pairs, slowest first" if is_cell else "Foster stages, slowest first"
    notes = [f"C is in {time} per unit of R."] if time and not farads else []
    return [
        _resistance(model, intervals, is_thermal),
        Section(title, [["Foster R", "τ", "C"], *pairs], notes, has_header=True),
        Section(
            "The same as a Cauer ladder, from the port inwards",
            [["R", "C"], *ladder],
            has_header=True,
        ),
    ]


def _leads(model: Model) -> list[Section]:
    """Returns the section on a spectrum's inductive tail, if it has one."""
    if not (leads := form_of(model).leads):
        return []
    rows = []
    for (o, c), L in np.ndenumerate(leads.inductance):
        R, ohms = leads.resistance[o, c], gain_unit(model, o, c)
        henries = units.inductance(unit_of_time(model), ohms)
        across = f"in parallel with R = {number(float(R), ohms)}" * bool(np.inf > R)
        rows += [[path_name(model, o, c), f"L = {number(float(L), henries)}", across]] * bool(L)
    return [
        Section(
            "The inductive tail, which netlists have and the model's own response leaves out", rows
        )
    ]


def _gains(model: Model, intervals: Intervals | None) -> Section:
    """Returns the section on the gains, with any feedthrough. Of very many it has the first."""
    gains, rows, has_feedthrough = model.dc_gain, [], model.D.any() and model.order
    every = paths(model)
    for o, c in every if len(every) <= MAX_FITTED_CHANNELS**2 else every[:SHOWN_PATHS]:
        unit, limits = gain_unit(model, o, c), intervals.dc_gain[o, c] if intervals else None
        direct = ""
        if has_feedthrough:
            own = _worked_out(None if not intervals or intervals.D is None else intervals.D[o, c])
            direct = f"feedthrough {number(model.D[o, c], unit)}" + f" ({own})" * bool(own)
        gain = number(gains[o, c], unit)
        rows.append([path_name(model, o, c), gain, interval_text(limits), direct])
    notes = [f"These are {len(rows)} of {len(every)} gains."] * (len(rows) < len(every))
    return Section(_titled("Steady-state gains", intervals), rows, notes)


def _dynamics(model: Model, intervals: Intervals | None) -> list[Section]:
    """Returns any sections on time constants, delays, offsets and holds."""
    axis = unit_of_time(model)
    within = "" if axis else " in the unit of the time axis"

    def times(values: Array, limits: Array | None) -> list[list[str]]:
        rows = []
        for k, value in enumerate(values):
            own = None if limits is None else limits[k]
            typical = value if own is None or value < math.inf else own[0]
            interval = interval_text(own, *units.time_unit(typical, axis))
            rows.append([units.duration_text(value, axis), interval])
        return rows

    constants = times(model.time_constants, intervals.time_constants if intervals else None)
    notes = [FLOATS] * bool(not model.input_names and np.isinf(model.time_constants).any())
    found = [Section(_titled(f"Time constants{within}", intervals), constants, notes)]
    found *= bool(constants)
    if form_of(model).delays or (intervals and np.any(intervals.delays)):
        rows = zip(
            model.input_names,
            times(model.delays, intervals.delays if intervals else None),
            strict=True,
        )
        found.append(
            Section(_titled(f"Dead times{within}", intervals), [[name, *row] for name, row in rows])
        )
    if model.offset.any() and not form_of(model).parts:  # whose surroundings say it better
        bounds = intervals.offset if intervals else None
        offsets = [
            [
                y,
                number(model.offset[o], units.unit_of(y), 6),
                _worked_out(None if bounds is None else bounds[o], 6),
            ]
            for o, y in enumerate(model.output_names)
        ]
        found.append(
            Section(_titled("Offsets", intervals if any(x[-1] for x in offsets) else None), offsets)
        )
    if set(model.hold) - {"forward"}:
        found.append(
            Section("Holds", list(map(list, zip(model.input_names, model.hold, strict=True))))
        )
    return found


def of_drawing(network: Network) -> list[Section]:
    """Returns a section for each argument that the network was given."""

    def spelled(value: object) -> str:
        if isinstance(value, dict):
            return f"{number(value['value'])} ± {number(value['deviation'])}"
        if isinstance(value, tuple):
            return ("; " if value and isinstance(value[0], tuple) else ", ").join(
                map(spelled, value)
            )
        return number(value) if isinstance(value, float) else str(value)

    found = [
        Section(k.title(), [[name, spelled(x)] for name, x in own.items()])
        for k, own in drawing_of(network).arguments.items()
        if own
    ]
    if has_all_resistors(network):
        found.insert(0, Section("Resistors", notes=["all: a fit finds them"]))
    return found
