"""Starts for a graph with nodes that no sensor reads."""

from collections.abc import Iterator

import numpy as np

from ..._base.checks import Array
from ..settings import Settings
from .family import Graph, Kind
from .rows import Rows
from .start import balanced, starting_weights

STARTS = 4


def starts(graph: Graph, rows: Rows, settings: Settings) -> Iterator[Array]:
    """Yields the weights from which to search. With every node read, the regression's are enough."""
    weights = starting_weights(graph, rows)
    if not len(graph.hidden):
        yield weights
        return
    rng = np.random.default_rng(settings.seed)
    for _ in range(STARTS):
        yield _with_hidden(graph, rows, weights, rng)


def _with_hidden(graph: Graph, rows: Rows, weights: Array, rng: np.random.Generator) -> Array:
    balance = graph.balance(weights)
    capacitances = balance[:, graph.columns.slopes].diagonal()
    rate = max(np.median((balance.diagonal() / capacitances)[graph.read]), 3 / rows.duration)
    source, target = graph.branches[graph.firsts[:-1], :2].T
    touches = np.isin(source, graph.hidden) | np.isin(target, graph.hidden)
    found = weights.copy()
    own = touches & (graph.kinds == Kind.CAPACITOR)
    found[own] *= np.exp(rng.standard_normal(own.sum()))
    own = touches & ((graph.kinds == Kind.EDGE) | (graph.is_resistor & ~graph.is_optional))
    size = rate * np.median(capacitances[graph.read]) * len(graph.hidden) / max(own.sum(), 1)
    found[own] = size * rng.exponential(size=own.sum())
    return balanced(graph, rows, np.clip(found, *graph.limits.T))
