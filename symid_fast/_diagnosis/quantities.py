"""The numbers of a result with their names, limits and units, for reports and data frames."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base import units
from .._base.checks import Array
from .._methods.estimate import Estimate, offsets_of, support_of
from .._models.circuits import both_forms
from .._models.eigenform import form_of, idle_inputs, unit_of_time
from .._models.fitted_parts import FittedParts
from .._models.model import Model
from .._models.network import drawing_of
from .intervals import Intervals, change_limits, circuit_limits, own_offset_limits
from .parts import changes

# The kind of a quantity, and then its indices or its name. The beginning of one stands for all that
# begin so.
Topic = tuple[str | int, ...]


class Quantity(NamedTuple):
    """A row of `FitResult.to_frame`, after its topic."""

    topic: Topic
    name: str
    value: float
    lower: float = math.nan
    upper: float = math.nan
    unit: str = ""


def gain_unit(model: Model, o: int, c: int) -> str:
    """Returns the unit of the gain from input c to output o, or "" if it is not known."""
    own = units.ratio(units.unit_of(model.output_names[o]), units.unit_of(model.input_names[c]))
    return form_of(model).units.gain or own


def is_reciprocal(model: Model) -> bool:
    """Says whether H = G', up to rounding."""
    form = form_of(model)
    return form.G.shape == form.H.T.shape and np.allclose(form.G, form.H.T, 1e-9, 0)


def may_be_thermal(model: Model) -> bool:
    """Returns True unless the model's headers show that its output is no temperature."""
    unit = units.unit_of(model.output_names[0])
    return unit.split("/")[0] in ("", "K", "mK", "°C", "C", "°F")


def path_name(model: Model, o: int, c: int) -> str:
    """Returns "input -> output" for input c and output o."""
    return f"{model.input_names[c]} -> {model.output_names[o]}"


def quoted_path(model: Model, o: int, c: int) -> str:
    """Returns the path from input c to output o as a message names it."""
    return f"{model.input_names[c]!r} -> {model.output_names[o]!r}"


def paths(model: Model) -> list[tuple[int, int]]:
    """Returns each pair of an output and an input, leaving out the idle inputs."""
    idle = idle_inputs(model)
    return [(o, c) for o, c in np.ndindex(model.D.shape) if c not in idle]


def node_unit(parts: FittedParts, model: Model) -> str:
    """Returns the unit that the network's temperatures or voltages share, if any."""
    return units.shared(parts.levels(model.input_names))


def part_units(parts: FittedParts, model: Model) -> dict[str, str]:
    """Returns the unit of each part, from those of the network's temperatures and flows. A part
    with a factor gets none, nor does a coefficient, since nobody gave the factor's unit."""
    drawing, time = drawing_of(parts.network), unit_of_time(model)
    flow = units.shared(parts.flows(model.input_names))
    resistance = units.ratio(node_unit(parts, model), flow)
    found = dict.fromkeys(parts.values, "") | dict.fromkeys(drawing.resistors, resistance)
    found |= dict.fromkeys(drawing.capacitors, units.capacitance(time, resistance))
    found |= {
        k: units.ratio(flow, units.shared([u for u, _ in own]))
        for k, own in drawing.couplings.items()
    }
    found |= dict.fromkeys(drawing.lags, time) | dict.fromkeys(drawing.unlogged, flow)
    return found | dict.fromkeys(drawing.factors.keys() - drawing.scaled_sources, "")


def table_units(model: Model) -> dict[str, str]:
    """Returns the unit of each table, by name."""
    gains = [gain_unit(model, *each) for each in paths(model)]
    found = [*map(units.unit_of, model.output_names), *gains * (model.order + 1)]
    return dict(zip(model.tables, found, strict=False))


def quantities(
    estimate: Estimate, intervals: Intervals, parameters: dict[str, float]
) -> list[Quantity]:
    """Lists the quantities of a result. NaN stands for a limit that is not worked out."""
    model = estimate.model
    return [
        *_parts(estimate, intervals, parameters),
        *_circuits(model, circuit_limits(intervals)),
        *_dynamics(model, intervals),
        *_offsets(estimate, intervals),
        *_tables(model, intervals),
    ]


def _parts(
    estimate: Estimate, intervals: Intervals, parameters: dict[str, float]
) -> Iterator[Quantity]:
    """Yields the parameters, and then their changes from one experiment to the next."""
    model, parts = estimate.model, getattr(support_of(estimate), "parts", None)
    form, limits = form_of(model), intervals.parameters or {}
    own = part_units(form.parts, model) if form.parts else {}
    if form.leads and model.D.size == 1:
        own = {"inductance": units.inductance(unit_of_time(model), ohms := gain_unit(model, 0, 0))}
        own["inductor_resistance"] = ohms
    for name in (name for name in parameters if name.startswith("peak ") and not parts):
        own[name] = (
            unit_of_time(model) if name.endswith("time_constant") else gain_unit(model, 0, 0)
        )
    if parts:
        own = {label: own.get(name, "") for label, name in parts.reported.drawn.items()}
    for name, x in parameters.items():
        yield _bounded(("parameter", name), name, x, limits.get(name), own.get(name, ""))
    for pair, x in changes(parts).items() if parts else ():
        before, after = pair
        bounds = change_limits(intervals)[pair]
        yield _bounded(("parameter", after), f"{after} - {before}", x, bounds, own[after])


def _circuits(model: Model, limits: dict[str, Array]) -> Iterator[Quantity]:
    """Yields the parts of the Foster and Cauer forms of a reciprocal model without a drawing."""
    if form_of(model).parts or not is_reciprocal(model):
        return
    farads = units.capacitance(unit_of_time(model), ohms := gain_unit(model, 0, 0))
    for circuit in both_forms(model) or ():
        for k, (R, C) in enumerate(zip(circuit.resistances, circuit.capacitances, strict=True), 1):
            for letter, value, unit in (("R", R, ohms), ("C", C, farads)):
                name = f"{circuit.form} {letter}{k}"
                yield _bounded(("circuit",), name, value, limits.get(name), unit)


def _dynamics(model: Model, intervals: Intervals) -> Iterator[Quantity]:
    """Yields the time constants, each path's gain and feedthrough, and the delays."""
    time, gains, has_feedthrough = unit_of_time(model), model.dc_gain, model.D.any()
    for k, (tau, limits) in enumerate(
        zip(model.time_constants, intervals.time_constants, strict=True)
    ):
        yield _bounded(("time_constant", k), f"time_constant_{k + 1}", tau, limits, time)
    for o, c in paths(model):
        path, unit = path_name(model, o, c), gain_unit(model, o, c)
        yield _bounded(
            ("gain", o, c), f"dc_gain {path}", gains[o, c], intervals.dc_gain[o, c], unit
        )
        if has_feedthrough:
            own = None if intervals.D is None else intervals.D[o, c]
            yield _bounded(("feedthrough", o, c), f"feedthrough {path}", model.D[o, c], own, unit)
    for c in np.flatnonzero(model.delays).tolist():
        if intervals.delays is not None:
            name = f"delay {model.input_names[c]}"
            yield _bounded(("delay", c), name, model.delays[c], intervals.delays[c], time)


def _offsets(estimate: Estimate, intervals: Intervals) -> Iterator[Quantity]:
    """Yields the offsets, and then those of each experiment if they differ."""
    model = estimate.model
    for o, name in enumerate(model.output_names):
        own = None if intervals.offset is None else intervals.offset[o]
        yield _bounded(("offset", o), f"offset {name}", model.offset[o], own, units.unit_of(name))
    if (of_experiments := own_offset_limits(intervals)) is not None:
        for (k, o), offset in np.ndenumerate(offsets_of(estimate)):
            name, own = model.output_names[o], of_experiments[k, o]
            yield _bounded(("offset", o), f"offset {name}[{k}]", offset, own, units.unit_of(name))


def _tables(model: Model, intervals: Intervals) -> Iterator[Quantity]:
    """Yields each table's entry at each knot."""
    if not ((tables := form_of(model).tables) and intervals.tables):
        return
    for (name, unit), topic in zip(table_units(model).items(), table_topics(model), strict=True):
        for s, x, own in zip(model.knots, model.tables[name], intervals.tables[name], strict=True):
            yield _bounded(topic, f"{name} at {tables.name} = {s:.6g}", x, own, unit)


def table_topics(model: Model) -> list[Topic]:
    """Returns the topic of each table: an output's offset, or a path's feedthrough or gain."""
    kinds = ["feedthrough", *["gain"] * model.order]
    offsets: list[Topic] = [("offset", o) for o in range(len(model.offset))]
    return offsets + [(kind, *path) for kind in kinds for path in paths(model)]


def _bounded(topic: Topic, name: str, value: Any, limits: Array | None, unit: str) -> Quantity:
    """Returns a quantity with its limits, if they were worked out."""
    lower, upper = (math.nan, math.nan) if limits is None else limits.tolist()
    return Quantity(topic, name, float(value), lower, upper, unit)
