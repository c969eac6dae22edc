"""Draws a network as a diagram: a box for each node and each resistor, on a grid."""

import math
from collections.abc import Callable
from itertools import pairwise, product
from typing import Any, NamedTuple

import networkx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._base.checks import Array
from .._base.expressions import mentions
from .._diagnosis.parts import fitted_parts
from .._diagnosis.quantities import part_units
from .._methods.estimate import Parts
from .._models.model import Model
from .._models.network import SURROUNDINGS, Drawing, Network, drawing_of
from .answers import number
from .canvas import blank_figure, literal

COLUMNS = 7
CELLS_PER_BOX = 1.8  # the spare ones leave room for the wires
CROWDED = 7  # resistors. With more, those that end at an input are listed in their nodes' boxes.
HOLDING, BARE, HELD = (
    {"boxstyle": "round,pad=0.4", "fc": x, "ec": "0.3"} for x in ("#dce9f7", "0.93", "white")
)
RESISTOR = {"fc": "white", "ec": "0.35"}


class Diagram(NamedTuple):
    graph: networkx.Graph  # whose nodes have the `lines` and the `style` of their boxes
    places: dict[Any, Array]  # column and row

    @property
    def shape(self) -> Array:
        """Returns the numbers of columns and rows."""
        return np.max(list(self.places.values()), axis=0) + 1

    @property
    def height(self) -> float:
        """Returns the height that the diagram needs, in the units of `blank_figure`."""
        return 0.35 + 0.5 * self.shape[1]

    def draw(self, ax: Axes) -> None:
        """Draws the wires and the boxes."""
        size = "medium" if len(self.places) <= 5 else "small" if len(self.places) < 12 else 7
        centred: dict[str, Any] = {"ha": "center", "va": "center", "in_layout": False}
        for a, b in self.graph.edges:
            ax.plot(*np.transpose([self.places[a], self.places[b]]), color="0.35", linewidth=1)
        for key, box in self.graph.nodes.items():
            x, y = self.places[key]
            ax.text(x, y, "\n".join(box["lines"]), bbox=box["style"], fontsize=size, **centred)
        ax.set(xlim=(-0.6, self.shape[0] - 0.4), ylim=(-0.6, self.shape[1] - 0.4))
        ax.set_axis_off()


def plot_drawing(network: Network) -> Figure:
    """Draws a network with the names of its parts."""
    diagram = _diagram(drawing_of(network), literal, ())
    diagram.draw((figure := blank_figure(diagram.height)).subplots())
    return figure


def fitted_diagram(parts: Parts, model: Model) -> Diagram:
    """Returns the diagram of a fitted network. A part that differs between experiments shows its
    first value and its last."""
    unit, reported = part_units(fitted_parts(parts), model), parts.reported
    columns = dict(zip(reported.drawing.fitted, reported.columns.T, strict=True))

    def valued(name: str) -> str:
        first, last = parts.values[columns[name][[0, -1]]]
        if last == math.inf:
            return f"{literal(name)} open"
        earlier = f"{number(first, digits=3)} → " * (name in reported.each)
        return f"{literal(name)} = {earlier}{literal(number(last, unit[name], 3))}"

    return _diagram(reported.drawing, valued, model.input_names)


def _diagram(drawing: Drawing, label: Callable[[str], str], inputs: tuple[str, ...]) -> Diagram:
    """Lays out the boxes of a drawing. An input or the surroundings may hold many nodes, so each of
    their resistors ends in a box of its own. An input with a sensor has one box, since that sensor
    reads the sum of its flows."""
    graph, metered = networkx.Graph(), drawing.metered(inputs)
    held = {*inputs, SURROUNDINGS} - {*metered}
    branches = [(name, ends) for name, pairs in drawing.resistors.items() for ends in pairs]
    for node in dict.fromkeys(x for _, ends in branches for x in ends if x not in held):
        graph.add_node(node, style=HELD if node in metered else BARE)
    graph.add_nodes_from(drawing.nodes, style=HOLDING)
    for node, box in graph.nodes.items():
        box["lines"] = _contents(drawing, node, label, node in metered)
    for k, (name, ends) in enumerate(branches):
        text = label(name)
        text += "".join(f"\n{line}" for line in _factor(drawing, name, "/", label))
        sensors = [f"sensor {literal(y)}" for y, x in drawing.sensors.items() if x == name]
        node, far = sorted(ends, key=held.__contains__)
        if len(branches) > CROWDED and far in held and node not in held:
            graph.nodes[node]["lines"] += [f"{text}, to {_title(far)}", *sensors]
            continue
        graph.add_node(k, lines=[text, *sensors], style=RESISTOR)
        for end in ends:
            if end in held:
                graph.add_node((k, end), lines=[_title(end)], style=HELD)
            graph.add_edge(k, (k, end) if end in held else end)
    return Diagram(graph, _places(graph))


def _title(node: str) -> str:
    return "surroundings" if node == SURROUNDINGS else literal(node)


def _factor(drawing: Drawing, name: str, operator: str, label: Callable[[str], str]) -> list[str]:
    """Returns the lines on the factor of a part or a source, if it has one: the expression, and
    each coefficient in it."""
    if name not in drawing.factors:
        return []
    text = drawing.factors[name]
    coefficients = (label(x) for x in drawing.coefficients if mentions(text, x))
    return [f"{operator} ({literal(text)})", *coefficients]


def _contents(drawing: Drawing, node: str, label: Callable[[str], str], is_held: bool) -> list[str]:
    """Returns the lines of a node's box: its capacitor, what flows into it, and its sensors. The
    sensor of a held node reads one more flow into it."""
    lines = [_title(node)]
    lines += [label(name) for name, own in drawing.capacitors.items() if node in own]
    for name in (name for name, own in drawing.sources.items() if node in own):
        lines.append(f"← {literal(name)}")
        lines += _factor(drawing, name, "·", label) * (name in drawing.scaled_sources)
    for name, pairs in drawing.couplings.items():
        for u in (u for u, x in pairs if x == node):
            lines += [f"← {literal(u)}, {label(name)}", *_factor(drawing, name, "·", label)]
    lines += [f"← {label(name)}" for name, (own, _) in drawing.unlogged.items() if node in own]
    for output in (y for y, place in drawing.sensors.items() if place == node):
        lags = "".join(f", {label(name)}" for name, own in drawing.lags.items() if output in own)
        lines.append(f"{'← ' * is_held}sensor {literal(output)}{lags}")
    return lines


def _places(graph: networkx.Graph) -> dict[Any, Array]:
    """Returns a cell of the grid for each box. It starts from the layout of Kamada and Kawai, with
    its longest extent along the grid's. Each box then gets a cell of its own, by the assignment
    that moves the boxes least, so that none overlap."""
    joined, keys = graph.copy(), list(graph)
    firsts = [min(each, key=keys.index) for each in networkx.connected_components(graph)]
    joined.add_edges_from(pairwise(firsts))
    points = np.array(list(networkx.kamada_kawai_layout(joined).values()))
    points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T
    points *= np.where(points[0] > points.mean(axis=0), -1, 1)
    if len(keys) <= COLUMNS and networkx.diameter(joined) == len(keys) - 1:  # a short chain
        shape = [len(keys), 1]
    else:
        columns = min(len(keys), COLUMNS - 1)
        shape = [columns, max(math.ceil(CELLS_PER_BOX * len(keys) / columns), 3)]
        points = points[:, ::-1] if shape[1] > columns else points
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-9) * np.subtract(shape, 1)
    cells = np.array(list(product(*map(range, shape))))
    _, chosen = linear_sum_assignment(cdist(points, cells, "sqeuclidean"))
    return dict(zip(keys, cells[chosen], strict=True))
