"""Any model that does not grow, as a SPICE subcircuit."""

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from . import fitted_parts
from .circuits import UNITS, check_name, inductor
from .eigenform import Eigenform, form_of, refuse_variation
from .tables import Tables


def netlist(model: Eigenform, name: str) -> str:
    """Returns the model as a subcircuit. Each mode is a node with 1 Ω and a capacitor of its time
    constant. Controlled current sources feed those from the inputs, and sum them into 1 Ω for each
    output, which a buffer repeats. A fitted network has its own parts instead, between the same
    pins. Tables make the gains follow the pin of the operating point."""
    check_name(name)
    if not (tables := form_of(model).tables):
        refuse_variation(model, "a netlist")
    if not model.input_names:
        raise DataError("a netlist starts at rest, so it needs a model with inputs")
    rates = form_of(model).rates
    if np.any(rates < 0):
        raise DataError("only a stable model can go into a netlist")
    paces = np.where(rates > 0, rates, 1 / model.dt)  # a mode of rate zero is a bare capacitor
    (p, m), B = model.D.shape, form_of(model).G / paces[:, None]
    sizes = np.abs(B).max(axis=1) + (~B.any(axis=1))  # so that a node swings like an input
    inputs, outputs = [f"u{c + 1}" for c in range(m)], [f"y{o + 1}" for o in range(p)]
    modes, sums = [f"x{i + 1}" for i in range(len(B))], [f"s{o + 1}" for o in range(p)]
    pins = zip(inputs + outputs, model.input_names + model.output_names, strict=True)
    lines = [f"* A model of order {len(B)}. Every pin is a voltage against ref.", *UNITS]
    lines += [f"* {pin} is {channel[:200]!a}" for pin, channel in pins]
    lines += ["* It floats, and has no operating point: simulate with uic."] * (not rates.all())
    lines.append(f".subckt {name} {' '.join(inputs + outputs)} ref")
    if tables:
        elements = _tabulated(tables, form_of(model).delays or (0.0,) * m, inputs, outputs)
        return "\n".join([*lines, *elements, f".ends {name}", ""])
    for c in np.flatnonzero(form_of(model).delays):
        lines += _delayed(f"d{c + 1}", inputs[c], form_of(model).delays[c])
        inputs[c] = f"d{c + 1}"
    if parts := form_of(model).parts:
        ends = (
            dict(zip(*x, strict=True))
            for x in ((model.input_names, inputs), (model.output_names, outputs))
        )
        return "\n".join([*lines, *fitted_parts.elements(parts, *ends), f".ends {name}", ""])
    for node, rate, pace, gains in zip(modes, rates, paces, B / sizes[:, None], strict=True):
        lines += [f"R{node} {node} ref 1"] * bool(rate) + [f"C{node} {node} ref {1 / pace:.16e}"]
        lines += _feeding(node, inputs, gains.tolist())
    sources, weights = modes + inputs, np.hstack([form_of(model).H * sizes, model.D])
    if leads := form_of(model).leads:
        for o, c in np.argwhere(leads.inductance):  # a current of the input's value, through a coil
            node, L, R = f"l{o + 1}_{c + 1}", leads.inductance[o, c], leads.resistance[o, c]
            lines += [
                *inductor(f"L{node}", node, "ref", abs(L)),
                *_feeding(node, [inputs[c]], [1.0]),
            ]
            lines += [f"R{node} {node} ref {abs(R):.16e}"] * bool(np.inf > R)
            sources, weights = [*sources, node], np.c_[weights, np.sign(L) * np.eye(p)[o]]
    for pin, node, gains, offset in zip(outputs, sums, weights.tolist(), model.offset, strict=True):
        lines += [f"R{node} {node} ref 1", *_feeding(node, sources, gains)]
        lines += [f"I{node} ref {node} DC {offset:.16e}"] * bool(offset)
        lines.append(f"E{pin} {pin} ref {node} ref 1")
    return "\n".join([*lines, f".ends {name}", ""])


def _tabulated(
    tables: Tables, delays: tuple[float, ...], inputs: list[str], outputs: list[str]
) -> list[str]:
    """Returns the elements of a model with tables. Each stretch between two knots has a node that
    rises from 0 to 1 as the operating point crosses it. A table is a sum of those, so it stays
    level beyond its ends. SPICE's own tables differ between simulators in their syntax, in their
    ends and in their corners."""
    point, knots, lines = f"V({inputs[tables.column]},ref)", tables.knots, []
    for k, (knot, width) in enumerate(zip(knots, np.diff(knots), strict=False), 1):
        lines.append(f"Bk{k} k{k} ref V=min(max(({point}{-knot:+.16e})/{width:.16e},0),1)")

    def product(node: str, entries: Array, factor: str = "1") -> list[str]:
        """Returns the source whose voltage is a table times a factor."""
        rises = [f"+ {x:+.16e}*V(k{k},ref)" for k, x in enumerate(np.diff(entries), 1) if x]
        return [f"B{node} {node} ref V={factor}*({entries[0]:.16e}", *rises, "+ )"]

    def summed(node: str, entries: Array) -> list[str]:
        """Returns the elements that feed a node of 1 Ω with each input times its table."""
        found = [f"R{node} {node} ref 1"]
        for c, own in zip(tables.driving, entries.T, strict=True):
            found += product(source := f"{node}{inputs[c]}", own, f"V({inputs[c]},ref)")
            if delays[c]:
                found += _delayed(f"{source}d", source, delays[c])
            found += _feeding(node, [source + "d" * bool(delays[c])], [1.0])
        return found

    modes = [f"x{i + 1}" for i in range(len(tables.rates))]
    for i, (node, rate) in enumerate(zip(modes, tables.rates, strict=True)):
        lines += [*summed(node, tables.gains[:, i]), f"C{node} {node} ref {1 / rate:.16e}"]
    for o, pin in enumerate(outputs):
        node, offset = f"s{o + 1}", f"o{o + 1}"
        lines += [*summed(node, tables.D[:, o]), *product(offset, tables.offset[:, o])]
        lines += _feeding(node, [*modes, offset], [*tables.H[o].tolist(), 1.0])
        lines.append(f"E{pin} {pin} ref {node} ref 1")
    return lines


def _delayed(node: str, source: str, delay: float) -> list[str]:
    """Returns the matched line that makes a node's voltage that of the source, but later."""
    return [
        f"E{node} {node}in ref {source} ref 1",
        f"T{node} {node}in ref {node} ref Z0=1 TD={delay:.16e}",
        f"R{node} {node} ref 1",
    ]


def _feeding(node: str, sources: list[str], gains: list[float]) -> list[str]:
    """Returns the lines of current sources that feed the node with each source times its gain."""
    pairs = zip(sources, gains, strict=True)
    return [
        f"G{node}{source} ref {node} {source} ref {gain:.16e}" for source, gain in pairs if gain
    ]
