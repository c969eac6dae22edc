"""Starting weights, from a regression of each node's slope on the readings.

Noise in the regressors biases it, by some per cent where every node is driven and by far more where
few are. It only has to bring the descent near.
"""

from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._models.network import MAX_PARTS
from .criterion import Priors
from .family import Graph, Kind
from .rows import Rows

Z = 3.0  # standard errors, from which an entry of the regression counts
EDGE_Z = 4.5  # and from which an edge is in the start. The search adds those that are missed.
WINDOWS_PER_REGRESSOR = 5  # at least, which limits their width
SURE = 1e4  # the precision of a logarithm that is known, beside those that the regression gives


class Regression(NamedTuple):
    """Holds dy/dt = -rates [y; u; 1], by output. An input that cannot reach a node has zero."""

    rates: Array
    variances: Array


def regression(graph: Graph, rows: Rows) -> Regression:
    """Regresses on means over triangular windows, about as wide as a node's time constant. Those
    keep the signal and average the noise. A first regression on single steps finds that width."""
    y, regressors = _bridged(rows), len(graph.read) + rows.m + 1
    rough = _regressed(graph, _windows(rows, y, 1, most=4 * regressors + 200))
    typical = np.median(rough.rates.diagonal()) * rows.dt
    widest = min(len(y) / (WINDOWS_PER_REGRESSOR * regressors), rows.duration / rows.dt / 8)
    width = min(1 / max(typical, 1e-9), widest)
    return _regressed(graph, _windows(rows, y, max(round(width), 1), most=len(y)))


def _bridged(rows: Rows) -> Array:
    """Returns the outputs with straight lines across their gaps."""
    y = rows.y.copy() if rows.counts.min() < len(rows.y) else rows.y
    for o in np.flatnonzero(rows.counts < len(y)):
        for own in (y[experiment, o] for experiment in rows.experiments):
            read = np.flatnonzero(own == own)
            own[:] = np.interp(np.arange(len(own)), read, own[read]) if len(read) else 0
    return y


def _windows(rows: Rows, y: Array, width: int, most: int) -> Array:
    """Returns [y u 1 dy/dt] for each window, from at most so many rows of each experiment. Windows
    with a long gap hardly count, unless nearly all have one."""
    rising, found, inputs = (np.arange(width) + 0.5) / width**2, [], rows.mean_inputs()
    is_doubtful = np.asarray(rows.in_long_gap.any(axis=1))
    for own in rows.experiments:
        blocks = (min(own.stop - own.start, most) - 1) // width
        now, then = (slice(own.start + k, own.start + k + blocks * width) for k in (0, 1))
        steps = np.hstack([(y[now] + y[then]) / 2, inputs[now], (y[then] - y[now]) / rows.dt])
        steps = steps.reshape(blocks, width, steps.shape[1])
        doubts = (is_doubtful[now] | is_doubtful[then]).reshape(blocks, width).sum(axis=1) > 0
        found.append(rising @ steps[:-1] + rising[::-1] @ steps[1:])
        found[-1][doubts[:-1] | doubts[1:]] *= 0.01
    return np.vstack(found)


def _regressed(graph: Graph, windows: Array) -> Regression:
    """Regresses each slope on all readings, on the inputs that are temperatures, and on the inputs
    that flow into its own node. Those are few, and are solved for after the common ones."""
    p, gram, first_input = len(graph.read), windows.T @ windows, graph.columns.inputs.start
    size, kinds = len(gram) - p, graph.kinds[graph.part_of]
    gram += np.diag(1e-9 * gram.diagonal() + 1e-100)
    held = graph.branches[kinds == Kind.LEAK, 3]
    held = held[(first_input <= held) & (held < graph.columns.one)] - first_input + p
    common = np.unique(np.r_[:p, held, size - 1])
    inverse = np.linalg.inv(gram[np.ix_(common, common)])
    slopes = inverse @ gram[common]
    left = gram - gram[:, common] @ slopes
    flowing = graph.branches[np.isin(kinds, (Kind.COUPLING, Kind.SOURCE))]
    is_own = np.zeros((graph.n, size), bool)
    is_own[flowing[:, 1], flowing[:, 2] - first_input + p] = True
    is_own[:, common] = False
    is_own, counts = is_own[graph.read], is_own[graph.read].sum(axis=1)
    rates, variances = np.zeros((p, size)), np.full((p, size), np.inf)
    for count in np.unique(counts).tolist():  # nodes with equally many are solved together
        o = np.flatnonzero(counts == count)[:, None]
        own = np.nonzero(is_own[o[:, 0]])[1].reshape(len(o), count)
        own_inverse, right = np.linalg.inv(left[own[:, :, None], own[:, None]]), left[own, size + o]
        gains = np.einsum("oab,ob->oa", own_inverse, right)
        rates[o, own] = -gains
        rates[o, common] = (
            np.einsum("coa,oa->oc", slopes[:, own], gains) - slopes[:, size + o[:, 0]].T
        )
        noise = np.abs(left[size + o, size + o] - np.sum(gains * right, axis=1, keepdims=True))
        noise /= max(len(windows) - len(common) - count, 1)
        variances[o, own] = noise * np.diagonal(own_inverse, 0, 1, 2)
        variances[o, common] = noise * inverse.diagonal()
    return Regression(rates, variances + 1e-200)


def starting_weights(graph: Graph, rows: Rows) -> Array:
    """Returns weights for the parts among the nodes that are read. Each is the mean of the
    regression's entries for it, by their precisions."""
    found, read = regression(graph, rows), graph.read
    signals = np.r_[read, graph.columns.inputs.start : graph.columns.zero]
    rates, precisions = np.zeros((2, graph.n + 1, graph.columns.zero + 1))
    rates[np.ix_(read, signals)] = found.rates
    precisions[np.ix_(read, signals)] = 1 / found.variances
    capacitances = np.append(_capacitances(graph, rates, precisions), 1)[:, None]
    balance, precisions = rates * capacitances, precisions / capacitances**2
    source, target, plus, minus = graph.branches.T
    # A leak to the surroundings has no entry of its own. It is what the other resistors leave.
    temperatures = np.union1d(read, minus[graph.kinds[graph.part_of] == Kind.LEAK])
    leaks = balance[:, temperatures[temperatures < graph.columns.one]].sum(axis=1)
    is_ground = (graph.kinds[graph.part_of] == Kind.LEAK) & (minus >= graph.columns.one)
    first = np.where(is_ground, precisions[source, plus], precisions[source, minus])
    sums = first * np.where(is_ground, leaks[source], -balance[source, minus])
    sums -= precisions[target, plus] * balance[target, plus]
    totals = np.add.reduceat(first + precisions[target, plus], graph.firsts[:-1]) + 1e-300
    weights = np.add.reduceat(sums, graph.firsts[:-1]) / totals
    z = np.where(graph.is_optional & (graph.kinds == Kind.EDGE), weights * np.sqrt(totals), np.inf)
    most = min(MAX_PARTS // 2, len(z) - 1)
    weights[z <= max(EDGE_Z, np.partition(z, -most - 1)[-most - 1] if most < len(z) - 1 else 0)] = 0
    own = graph.kinds[graph.part_of] == Kind.CAPACITOR
    shares = capacitances[source[own], 0] / np.bincount(source[own])[source[own]]
    means = np.bincount(graph.part_of[own], shares) / np.bincount(graph.part_of[own])
    weights[: len(means)] = means
    priors = Priors.of(graph)
    weights[priors.parts] = priors.weights
    return balanced(graph, rows, np.clip(weights, *graph.limits.T))


def balanced(graph: Graph, rows: Rows, weights: Array) -> Array:
    """Returns the weights with constant flows that hold the centred nodes at zero on average."""
    found = graph.normalised(np.where(graph.kinds == Kind.FLOW, 0, weights))
    if graph.has_offsets:
        y = _bridged(rows)
        rises = sum(y[own.stop - 1] - y[own.start] for own in rows.experiments)
        capacitances = graph.balance(found)[:, graph.columns.slopes].diagonal()[graph.read]
        found[graph.kinds == Kind.FLOW] = capacitances * rises / (len(y) * rows.dt)
    return found


def _capacitances(graph: Graph, rates: Array, precisions: Array) -> Array:
    """Returns each node's capacitance, by least squares in the logarithms. A resistor between two
    nodes has one conductance, so its two rates give the ratio of their capacitances. A part that is
    known, such as a source, gives a capacitance itself."""
    n, z = graph.n, -rates * np.sqrt(precisions)
    logs = np.log(np.where(z > Z, -rates, 1))
    surety = np.where(z > Z, 1 / (1 / np.maximum(z, Z) ** 2 + 0.01), 1e-300)
    pairs = 1 / (1 / surety[:n, :n] + 1 / surety[:n, :n].T) + 0.1 / n
    ratios = np.where((z[:n, :n] > Z) & (z[:n, :n].T > Z), logs[:n, :n].T - logs[:n, :n], 0)
    normal = np.diag(pairs.sum(axis=1) + 1e-9) - pairs
    right = np.sum(pairs * ratios, axis=1)
    (low, high), priors = graph.limits.T, Priors.of(graph)
    known = np.sqrt(np.where((low > 0) & (high < np.inf), low, np.nan) * high)
    known[priors.parts] = priors.weights
    for k in np.flatnonzero(known[graph.part_of] > 0).tolist():
        part, (source, target, plus, minus) = graph.part_of[k], graph.branches[k]
        entry = (source, minus) if source < n else (target, plus)
        is_capacitor = graph.kinds[part] == Kind.CAPACITOR
        weight = SURE if is_capacitor else max(surety[entry], 1e-6)
        normal[entry[0], entry[0]] += weight
        right[entry[0]] += weight * (np.log(known[part]) - logs[entry])
    return np.exp(np.linalg.solve(normal, right))
