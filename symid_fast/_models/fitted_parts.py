"""What a model keeps of the drawing that it was fitted as, and that drawing as a netlist."""

import math
import re
from typing import NamedTuple

from .._base.checks import Array
from .network import SURROUNDINGS, Network, drawing_of


class FittedParts(NamedTuple):
    network: Network
    values: dict[str, float]  # of what is fitted, and of the derived quantities
    level: float | None  # of the surroundings, if they are drawn
    flow: float | None  # steady and unlogged, into each heated node, if the data asked for one
    # Of what is fitted, in the drawing's order: of the parts' logarithms, and of signed values.
    covariance: Array | None = None

    def levels(self, inputs: tuple[str, ...]) -> list[str]:
        """Returns the channels that are a node's temperature or voltage."""
        drawing = drawing_of(self.network)
        flows = drawing.flow_outputs(inputs)
        read = [y for y in drawing.sensors if y not in flows]
        return read + [x for x in drawing.bare_ends if x in inputs]

    def flows(self, inputs: tuple[str, ...]) -> list[str]:
        """Returns the channels that are a heat flow or a current. Only the `inputs` tell which
        sensors are at a held node. A source with a factor is none, since that may have a unit."""
        drawing = drawing_of(self.network)
        sources = (name for name in drawing.sources if name not in drawing.scaled_sources)
        return [*sources, *drawing.flow_outputs(inputs)]


def elements(parts: FittedParts, inputs: dict[str, str], outputs: dict[str, str]) -> list[str]:
    """Returns the lines of a subcircuit. Both maps lead from a channel to the node that has its
    value."""
    drawing, values = drawing_of(parts.network), parts.values
    places = [*drawing.nodes, *drawing.bare_ends, SURROUNDINGS]
    node = {name: _label("n", k, name) for k, name in enumerate(places, 1)}
    lines = [f"* {node[name]} is {name[:200]!a}" for name in places]

    def add(kind: str, name: str, *words: object) -> str:
        spelled = (f"{x:.16e}" if isinstance(x, float) else str(x) for x in words)
        lines.append(" ".join([label := _label(kind, len(lines), name), *spelled]))
        return label

    add("V", "surroundings", node[SURROUNDINGS], "ref", "DC", parts.level or 0.0)
    ammeters = {  # SPICE reads a current from a voltage source, here one of zero volts
        name: add("V", name, f"held{node[name]}", node[name], "DC", 0)
        for name in drawing.metered(list(inputs))
    }
    for name in (x for x in drawing.bare_ends if x in inputs):
        driven = f"held{node[name]}" if name in ammeters else node[name]
        add("E", name, driven, "ref", inputs[name], "ref", 1)
    for name, own in drawing.capacitors.items():
        for place in own:
            add("C", name, node[place], "ref", values[name])
    for name, pairs in drawing.resistors.items():
        for first, second in pairs if values[name] < math.inf else ():
            add("R", name, node[first], node[second], values[name])
    flows = [(u, u, x, 1.0) for u, own in drawing.sources.items() for x in own]
    flows += [(k, u, x, values[k]) for k, own in drawing.couplings.items() for u, x in own]
    for name, source, place, gain in flows:
        add("G", name, "ref", node[place], inputs[source], "ref", gain)
    steady = [(k, x, values[k]) for k, (own, _) in drawing.unlogged.items() for x in own]
    heated = dict.fromkeys(x for own in drawing.sources.values() for x in own)
    for name, place, flow in steady + [("unlogged", x, parts.flow) for x in heated if parts.flow]:
        add("I", name, "ref", node[place], "DC", flow)
    lags = {output: name for name, own in drawing.lags.items() for output in own}
    for output, pin in outputs.items():
        place, seen = drawing.sensors[output], f"{pin}seen" if output in lags else pin
        if place in drawing.resistors:
            ends = (node[end] for end in drawing.resistors[place][0])
            add("E", output, seen, "ref", *ends, 1 / values[place])
        elif place in ammeters:
            add("H", output, seen, "ref", ammeters[place], 1)
        else:
            add("E", output, seen, "ref", node[place], "ref", 1)
        if name := lags.get(output, ""):
            add("R", name, seen, f"{pin}lag", 1)
            add("C", name, f"{pin}lag", "ref", values[name])
            add("E", output, pin, "ref", f"{pin}lag", "ref", 1)
    return lines


def _label(kind: str, number: int, name: str) -> str:
    """Returns a name for SPICE. The number keeps it apart from all others, whatever SPICE makes of
    the rest."""
    return f"{kind}{number}_{re.sub(r'[^A-Za-z0-9]+', '_', name)[:30]}"
