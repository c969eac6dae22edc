"""Any model that does not grow, as a SPICE subcircuit."""

import numpy as np

from .._base.errors import DataError
from . import fitted_parts
from .circuits import UNITS, check_name
from .eigenform import Eigenform, form_of, refuse_variation


def netlist(model: Eigenform, name: str) -> str:
    """Returns the model as a subcircuit. Each mode is a node with 1 Ω and a capacitor of its time
    constant. Controlled current sources feed those from the inputs, and sum them into 1 Ω for each
    output, which a buffer repeats. A fitted network has its own parts instead, between the same
    pins."""
    check_name(name)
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
    for c in np.flatnonzero(form_of(model).delays):  # a matched line
        pin, late = inputs[c], f"d{c + 1}"
        lines.append(f"E{late} {late}in ref {pin} ref 1")
        lines.append(f"T{late} {late}in ref {late} ref Z0=1 TD={form_of(model).delays[c]:.16e}")
        lines.append(f"R{late} {late} ref 1")
        inputs[c] = late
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
            lines += [f"L{node} {node} ref {abs(L):.16e}", *_feeding(node, [inputs[c]], [1.0])]
            lines += [f"R{node} {node} ref {abs(R):.16e}"] * bool(np.inf > R)
            sources, weights = [*sources, node], np.c_[weights, np.sign(L) * np.eye(p)[o]]
    for pin, node, gains, offset in zip(outputs, sums, weights.tolist(), model.offset, strict=True):
        lines += [f"R{node} {node} ref 1", *_feeding(node, sources, gains)]
        lines += [f"I{node} ref {node} DC {offset:.16e}"] * bool(offset)
        lines.append(f"E{pin} {pin} ref {node} ref 1")
    return "\n".join([*lines, f".ends {name}", ""])


def _feeding(node: str, sources: list[str], gains: list[float]) -> list[str]:
    """Returns the lines of current sources that feed the node with each source times its gain."""
    pairs = zip(sources, gains, strict=True)
    return [
        f"G{node}{source} ref {node} {source} ref {gain:.16e}" for source, gain in pairs if gain
    ]
