"""The numbers of a result with their names, limits and units, for reports and data frames."""

import math
from typing import NamedTuple

import numpy as np

from .._base import units
from .._diagnosis.intervals import Intervals, change_limits, own_offset_limits
from .._diagnosis.parts import changes
from .._methods.estimate import Estimate, offsets_of, support_of
from .._models.circuits import both_forms
from .._models.eigenform import form_of, idle_inputs, unit_of_time
from .._models.fitted_parts import FittedParts
from .._models.model import Model
from .._models.network import drawing_of


class Quantity(NamedTuple):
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
    model, parts = estimate.model, getattr(support_of(estimate), "parts", None)
    form, time, unknown = form_of(model), unit_of_time(model), np.full(2, np.nan)
    of_parts, limits = (
        part_units(form.parts, model) if form.parts else {},
        intervals.parameters or {},
    )
    if form.leads and model.D.size == 1:
        of_parts = {"inductance": units.inductance(time, ohms := gain_unit(model, 0, 0))}
        of_parts["inductor_resistance"] = ohms
    if parts:
        of_parts = {label: of_parts.get(name, "") for label, name in parts.reported.drawn.items()}
    found = [
        _bounded(k, x, limits.get(k, unknown), of_parts.get(k, "")) for k, x in parameters.items()
    ]
    for (before, after), x in changes(parts).items() if parts else ():
        own = change_limits(intervals)[before, after]
        found.append(_bounded(f"{after} - {before}", x, own, of_parts[after]))
    if not form.parts and (circuits := both_forms(model) if is_reciprocal(model) else None):
        farads = units.capacitance(time, ohms := gain_unit(model, 0, 0))
        for circuit in circuits:
            for k, stage in enumerate(
                zip(circuit.resistances, circuit.capacitances, strict=True), 1
            ):
                found.append(Quantity(f"{circuit.form} R{k}", stage[0], unit=ohms))
                found.append(Quantity(f"{circuit.form} C{k}", stage[1], unit=farads))
    for k, tau in enumerate(model.time_constants):
        found.append(_bounded(f"time_constant_{k + 1}", tau, intervals.time_constants[k], time))
    for o, c in paths(model):
        path, unit = path_name(model, o, c), gain_unit(model, o, c)
        found.append(
            _bounded(f"dc_gain {path}", model.dc_gain[o, c], intervals.dc_gain[o, c], unit)
        )
        if model.D.any():
            own = unknown if intervals.D is None else intervals.D[o, c]
            found.append(_bounded(f"feedthrough {path}", model.D[o, c], own, unit))
    for c in np.flatnonzero(model.delays).tolist() if intervals.delays is not None else ():
        assert intervals.delays is not None
        found.append(
            _bounded(f"delay {model.input_names[c]}", model.delays[c], intervals.delays[c], time)
        )
    for o, name in enumerate(model.output_names):
        own = unknown if intervals.offset is None else intervals.offset[o]
        found.append(_bounded(f"offset {name}", model.offset[o], own, units.unit_of(name)))
    if (of_experiments := own_offset_limits(intervals)) is not None:
        for (k, o), offset in np.ndenumerate(offsets_of(estimate)):
            name, own = model.output_names[o], of_experiments[k, o]
            found.append(_bounded(f"offset {name}[{k}]", float(offset), own, units.unit_of(name)))
    for name, unit in table_units(model).items() if form.tables and intervals.tables else ():
        assert form.tables and intervals.tables
        rows = zip(model.knots, model.tables[name], intervals.tables[name], strict=True)
        found += [
            _bounded(f"{name} at {form.tables.name} = {s:.6g}", x, own, unit) for s, x, own in rows
        ]
    return found


def _bounded(name: str, value: float, limits: np.ndarray, unit: str) -> Quantity:
    return Quantity(name, float(value), float(limits[0]), float(limits[1]), unit)
