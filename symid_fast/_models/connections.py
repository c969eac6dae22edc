"""Checks that a drawing suits the channels of a record."""

from collections import Counter
from collections.abc import Sequence

from .._base import checks
from .._base.errors import DataError
from .._base.expressions import Formula
from .._base.messages import IN_KNOWN, Message
from .network import MAX_NODES, SURROUNDINGS, Drawing, check_islands, formula

HOW_TO_DECLARE = Message(
    " If it is a coefficient to be fitted, give it a range ",
    IN_KNOWN,
    ", which may be -inf to inf.",
)


def check_channels(drawing: Drawing, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> None:
    """Refuses names in the drawing that are no channels, and an output that has no sensor."""
    places = {*drawing.nodes, SURROUNDINGS}
    for name in inputs:
        if name in places:
            raise DataError(f"the node {name!r} has the name of an input: rename one of them")
        checks.position(name, inputs, "the network")
    for name in (*drawing.sources, *(u for own in drawing.couplings.values() for u, _ in own)):
        if not inputs:
            raise DataError(f"the network has the input {name!r}, but the record has no inputs")
        checks.choice(name, "input in the network,", inputs)
    for name in drawing.sensors:
        checks.choice(name, "output in the network's sensors,", outputs)
    for name in (name for name in outputs if name not in drawing.sensors):
        raise DataError(f"the network has no sensor for the output {name!r}")


def check_inputs_drawn(drawing: Drawing, inputs: Sequence[str]) -> None:
    """Refuses an input that neither flows into a node nor stands at the end of a resistor."""
    for name in (x for x in drawing.without_role(inputs) if x not in drawing.bare_ends):
        raise DataError(f"the network does not use the input {name!r}: draw it, or leave it out")


def checked(
    drawing: Drawing, inputs: tuple[str, ...], outputs: tuple[str, ...]
) -> tuple[tuple[str, ...], dict[str, Formula]]:
    """Returns all nodes, and the factors as formulas of z: see wiring.py."""
    check_channels(drawing, inputs, outputs)
    nodes = drawing.nodes + _without_capacitor(drawing, inputs)
    z = (*nodes, *inputs, SURROUNDINGS, *drawing.coefficients)
    meanings = {name: Formula((k,)) for k, name in enumerate(z) if name != SURROUNDINGS}
    factors = {
        name: formula(text, meanings, f"the factor of {name!r}", HOW_TO_DECLARE)
        for name, text in drawing.factors.items()
    }
    used = {z[k] for each in factors.values() for k in each.columns}
    for name in (x for x in drawing.coefficients if x in inputs or x not in used):
        fault = "is an input" if name in inputs else "is no part, and no factor has it"
        raise DataError(Message(f"{name!r} ", IN_KNOWN, f" {fault}"))
    check_inputs_drawn(drawing, [name for name in inputs if name not in used])
    check_islands(drawing, nodes[len(drawing.nodes) :])
    return nodes, factors


def _without_capacitor(drawing: Drawing, inputs: tuple[str, ...]) -> tuple[str, ...]:
    """Returns the nodes that hold no heat. A dead end is refused as a slip of the pen, since
    nothing would flow through the resistor to it."""
    nodes = tuple(end for end in drawing.bare_ends if end not in inputs)
    if len(nodes) > MAX_NODES:
        raise DataError(f"a network takes up to {MAX_NODES} nodes without a capacitor")
    metered = drawing.metered(inputs)
    for what, node in drawing.fed:
        if node in inputs and node not in metered:
            raise DataError(
                f"{what} flows into {node!r}, which is an input, and no node. It has an effect "
                "there only if a sensor reads the flow that holds that input"
            )
    ends = [(x, name) for name, own in drawing.resistors.items() for pair in own for x in pair]
    paths = Counter([*(end for end, _ in ends), *(node for _, node in drawing.fed)])
    for end, name in ends:
        if end in nodes and paths[end] == 1:
            raise DataError(
                f"the resistor {name!r} leads to {end!r}, which is a dead end without a capacitor, "
                f"or a misspelling of one of {[*drawing.nodes, *inputs]}"
            )
    return nodes
