"""Starting weights for the parts among the nodes that are read."""

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._models.network import MAX_PARTS
from .criterion import Priors
from .family import Graph, Kind
from .regression import Regression, bridged, regression
from .rows import Rows

Z = 3.0  # standard errors, from which an entry of the regression counts
EDGE_Z = 4.5  # and from which an edge is in the start. The search adds those that are missed.
BIAS = 0.1  # the relative error of an entry, however small its standard error is
SURE = 1e4  # the precision of a logarithm that is known, beside those that the regression gives


def starting_weights(graph: Graph, rows: Rows) -> Array:
    """Turns the regression's rates into capacitances, and with those into the other weights."""
    found = regression(graph, rows)
    capacitances = _capacitances(graph, found)
    weights, precisions = _by_part(graph, found, capacitances)
    edges = np.flatnonzero(graph.is_optional & (graph.kinds == Kind.EDGE))
    z = weights[edges] * np.sqrt(precisions[edges])
    weights[edges[z < EDGE_Z]] = 0
    if (count := np.count_nonzero(weights[edges])) > MAX_PARTS - 3 * graph.n:
        raise DataError(
            f"the record shows {count} edges, and a graph may have up to {MAX_PARTS} parts in all. "
            "Fit fewer nodes at a time, with their neighbours as inputs"
        )
    is_capacitor = graph.kinds[graph.part_of] == Kind.CAPACITOR
    parts, nodes = graph.part_of[is_capacitor], graph.branches[is_capacitor, 0]
    shares = (capacitances / np.bincount(nodes))[nodes]
    weights[graph.kinds == Kind.CAPACITOR] = np.bincount(parts, shares) / np.bincount(parts)
    priors = Priors.of(graph)
    weights[priors.parts] = priors.weights
    return balanced(graph, rows, np.clip(weights, *graph.limits.T))


def balanced(graph: Graph, rows: Rows, weights: Array) -> Array:
    """Returns the weights with constant flows that hold the centred nodes at zero on average."""
    found = graph.normalised(np.where(graph.kinds == Kind.FLOW, 0, weights))
    if graph.has_offsets:
        y = bridged(rows)
        rises = sum(y[own.stop - 1] - y[own.start] for own in rows.experiments)
        capacitances = graph.balance(found)[:, graph.columns.slopes].diagonal()[graph.read]
        found[graph.kinds == Kind.FLOW] = capacitances * rises / (len(y) * rows.dt)
    return found


def _by_part(graph: Graph, found: Regression, capacitances: Array) -> tuple[Array, Array]:
    """Returns the weight of each resistor and coupling, and its precision. It is the mean of the
    regression's entries at the two ends of its branches. A leak to the surroundings has no entry of
    its own, and is what the node's other resistors leave."""
    scales = np.append(capacitances, 1)[:, None]
    balance, precisions = found.rates * scales, found.precisions / scales**2
    source, target, plus, minus = graph.branches.T
    is_leak = graph.kinds[graph.part_of] == Kind.LEAK
    is_ground = is_leak & (minus >= graph.columns.one)
    leaks = balance[:, np.union1d(graph.read, minus[is_leak & ~is_ground])].sum(axis=1)
    at_source = np.where(is_ground, leaks[source], -balance[source, minus])
    of_source, of_target = (
        precisions[source, np.where(is_ground, plus, minus)],
        precisions[target, plus],
    )
    sums = of_source * at_source - of_target * balance[target, plus]
    sums, totals = np.add.reduceat([sums, of_source + of_target], graph.firsts[:-1], axis=1)
    return sums / (totals + 1e-300), totals


def _capacitances(graph: Graph, found: Regression) -> Array:
    """Returns each node's capacitance, by least squares in the logarithms. A resistor between two
    nodes has one conductance, so its two rates give the ratio of their capacitances. A part that is
    known, such as a source, gives a capacitance itself. Else they are taken to be alike."""
    n, z = graph.n, -found.rates * np.sqrt(found.precisions)
    logs = np.log(np.where(z > Z, -found.rates, 1))
    variances = np.where(z > Z, np.maximum(z, Z) ** -2 + BIAS**2, np.inf)
    pairs = 1 / (variances[:n, :n] + variances[:n, :n].T)
    right = np.sum(pairs * (logs[:n, :n].T - logs[:n, :n]), axis=1)
    pairs += 0.1 / n
    normal = np.diag(pairs.sum(axis=1) + 1e-9) - pairs
    (low, high), priors = graph.limits.T, Priors.of(graph)
    known = np.sqrt(np.where((low > 0) & (high < np.inf), low, np.nan) * high)
    known[priors.parts] = priors.weights
    for k in np.flatnonzero(known[graph.part_of] > 0).tolist():
        part, (source, target, plus, minus) = graph.part_of[k], graph.branches[k]
        node, signal = (source, minus) if source < n else (target, plus)
        is_capacitor = graph.kinds[part] == Kind.CAPACITOR
        precision = SURE if is_capacitor else max(1 / variances[node, signal], 1e-6)
        normal[node, node] += precision
        right[node] += precision * (np.log(known[part]) - logs[node, signal])
    return np.exp(np.linalg.solve(normal, right))
