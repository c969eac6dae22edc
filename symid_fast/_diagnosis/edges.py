"""A fitted network as a weighted graph."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._models.network import Drawing


class Edge(NamedTuple):
    """Holds the conductance between two places, with the limits of its interval."""

    source: str
    target: str
    conductance: float
    lower: float
    upper: float


def edges(drawing: Drawing, values: Mapping[str, float], limits: Mapping[str, Array]) -> list[Edge]:
    """Returns the edges that conduct, the strongest first. Resistors in parallel are summed."""
    sums: dict[frozenset[str], tuple[tuple[str, str], Array]] = {}
    for name, pairs in drawing.resistors.items():
        with np.errstate(divide="ignore"):
            own = 1 / np.array([values[name], *limits[name][::-1]])
        for pair in pairs:
            ends, before = sums.get(frozenset(pair), (pair, np.zeros(3)))
            sums[frozenset(pair)] = ends, before + own
    found = (Edge(*ends, *own.tolist()) for ends, own in sums.values() if own[0] > 0)
    return sorted(found, key=lambda edge: -edge.conductance)


def capacitances(drawing: Drawing, values: Mapping[str, float]) -> dict[str, float]:
    """Returns the capacitance of each node that has one."""
    found = dict.fromkeys(drawing.nodes, 0.0)
    for name, nodes in drawing.capacitors.items():
        for node in nodes:
            found[node] += values[name]
    return found


def as_networkx(nodes: Mapping[str, float], links: list[Edge], held: set[str]) -> Any:
    """Returns the `networkx.Graph` of these nodes, by their capacitances, and these edges. The
    capacitance of a place that is `held` at its level is infinite, and that of any other is
    zero."""
    import networkx

    graph = networkx.Graph()
    ends = {end: np.inf if end in held else 0.0 for edge in links for end in edge[:2]}
    every = dict(nodes) | {end: x for end, x in ends.items() if end not in nodes}
    graph.add_nodes_from((name, {"capacitance": x}) for name, x in every.items())
    for source, target, conductance, lower, upper in links:
        graph.add_edge(source, target, conductance=conductance, lower=lower, upper=upper)
    return graph
