"""Starts for a graph with nodes that no sensor reads."""

from collections.abc import Iterator

import numpy as np

from ..._base.checks import Array
from ..settings import Settings
from .family import Graph, Kind
from .rows import Rows
from .start import balanced, starting_weights

STARTS, DRAWN_STARTS = 4, 24  # a drawing's search is short, since it has no resistors to choose


def starts(graph: Graph, rows: Rows, settings: Settings) -> Iterator[Array]:
    """Yields the weights from which to search. With every node read, the regression's are
    enough."""
    weights = starting_weights(graph, rows)
    if not len(graph.hidden):
        yield weights
        return
    rng = np.random.default_rng(settings.seed)
    for _ in range(STARTS if graph.is_optional.any() else DRAWN_STARTS):
        yield _with_hidden(graph, rows, weights, rng)


def _with_hidden(graph: Graph, rows: Rows, weights: Array, rng: np.random.Generator) -> Array:
    """Returns the weights with random parts at the hidden nodes. Offered edges join such a node to
    all others, so that it is about as fast as those. A drawn resistor gets any rate that the
    record could show."""
    balance, found = graph.balance(weights), weights.copy()
    capacitances = balance[:, graph.columns.slopes].diagonal()[graph.read]
    usual_rate = max(np.median(balance.diagonal()[graph.read] / capacitances), 3 / rows.duration)
    is_there = np.isin(graph.branches[graph.firsts[:-1], :2], graph.hidden).any(axis=1)
    own = is_there & (graph.kinds == Kind.CAPACITOR)
    found[own] *= np.exp(rng.standard_normal(own.sum()))
    own = is_there & graph.is_optional & (graph.kinds == Kind.EDGE)
    shares = rng.exponential(size=own.sum()) * len(graph.hidden) / max(own.sum(), 1)
    found[own] = np.median(capacitances) * usual_rate * shares
    own = is_there & graph.is_resistor & ~graph.is_optional
    log_rates = rng.uniform(np.log(3 / rows.duration), np.log(1 / rows.dt), own.sum())
    found[own] = np.median(capacitances) * np.exp(log_rates)
    return balanced(graph, rows, np.clip(found, *graph.limits.T))
