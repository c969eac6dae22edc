"""Tests of what a graph's fit assumes. A fault counts if it is beyond chance, and large too."""

from itertools import pairwise

import numpy as np
from scipy.special import chdtri

from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from ..estimate import GraphFaults
from .criterion import GraphError
from .descent import typical_weights
from .family import Kind
from .linearised import Linearised
from .selection import Absent

STRETCHES = 6  # of the record, between which a change is looked for
FEWEST_SAMPLES = 32  # of a band that is tested
MAX_COLLINEARITY = 1e3  # beyond which a score is as much the descent's error as the record's
LAGS = 4  # rows, within which a controller is looked for


def tested(fit: Linearised, absent: Absent) -> GraphFaults:
    """Runs all tests."""
    return GraphFaults(
        _one_way(fit),
        _negative(absent),
        _mistimed(fit),
        _changed(fit),
        _drifting(fit),
        _reacting(fit),
        _levels_differ(fit),
    )


def _limit(tests: int, freedom: float) -> float:
    """Returns the standard errors that none of so many tests reaches, but for a false alarm."""
    return core.student_quantile(freedom, 1 - policy.GRAPH_FALSE_ALARM / max(tests, 1))


def _noticeable(fit: Linearised) -> float:
    """Returns the conductance of a fault that matters: beside the edges, or because one of its size
    could have made the weakest resistor that was chosen."""
    chosen = fit.point.weights[fit.parts[fit.criterion.graph.is_optional[fit.parts]]]
    return float(chosen.min(initial=2 * fit.slight) / 2)


def _one_way(fit: Linearised) -> tuple[str, ...]:
    """Tests each edge for a further flow that leaves one end, and does not enter the other."""
    graph, weights, by_balance = fit.criterion.graph, fit.point.weights, fit.point.by_balance
    edges = np.flatnonzero((graph.kinds == Kind.EDGE) & (weights > 0))
    branches = graph.branches[graph.firsts[edges]]
    branches[:, 1], (source, _, plus, minus) = graph.n, branches.T
    scores = by_balance[source, plus] - by_balance[source, minus]
    added = fit.additions(branches, scores, typical_weights(fit.criterion, fit.point, edges))
    # At a node whose size is free, such a flow is only another size.
    is_distinct = added.variances * fit.unreduced(branches)[0] < MAX_COLLINEARITY * fit.level
    sizes = np.minimum(policy.GRAPH_CONDUCTANCE_SHARE * weights[edges], _noticeable(fit))
    is_large = is_distinct & (np.abs(added.weights) > sizes)
    is_faulty = is_large & (np.abs(added.z) > _limit(len(edges), fit.freedom))
    return tuple(map(graph.name, edges[is_faulty].tolist()))


def _negative(absent: Absent) -> tuple[str, ...]:
    """Tests each absent resistor for a conductance below zero."""
    fit, graph, added = absent.fit, absent.fit.criterion.graph, absent.tests
    is_faulty = (added.weights < -_noticeable(fit)) & (
        added.z < -_limit(len(absent.parts), fit.freedom)
    )
    return tuple(map(graph.name, absent.parts[is_faulty].tolist()))


def _mistimed(fit: Linearised) -> tuple[str, ...]:
    """Regresses each output's errors on its simulation, band by band. A mass that is not drawn, a
    slow sensor or a dead time leaves a gain or a phase that depends on the frequency."""
    criterion, rows, bands = fit.criterion, fit.criterion.rows, fit.criterion.bands
    errors, is_read = criterion.errors_at(fit.point), ~np.isnan(rows.y)
    outputs = np.where(is_read, rows.y - errors, 0)
    # Differences keep the slow parts of a signal from leaking into the other bands.
    missed, simulated = (bands.transformed(rows.rises(x)) for x in (errors, outputs))
    cross = np.abs(bands.sums(missed * simulated.conj()))
    noise, signal = (bands.power(x) + 1e-300 for x in (missed, simulated))
    sizes = bands.sample_sizes()[:, None] * rows.spans / len(is_read)
    deviance = -(sizes - 2) * np.log1p(-np.minimum(cross / noise * cross / signal, 1 - 1e-12))
    is_faulty = deviance > 2 * np.log(cross.size / policy.GRAPH_FALSE_ALARM)
    is_faulty &= (sizes >= FEWEST_SAMPLES) & (cross > policy.GRAPH_RESPONSE_SHARE * signal)
    return tuple(criterion.graph.nodes[k] for k in criterion.graph.read[is_faulty[1:].any(axis=0)])


def _changed(fit: Linearised) -> tuple[str, ...]:
    """Tests each resistor for another conductance before some row than after it.

    The score for that is the gradient's sum up to the row. Since the whole sum is zero, its
    variance is at most a quarter of the whole one's, however the information is spread over the
    record.
    """
    criterion, graph, rows = fit.criterion, fit.criterion.graph, fit.criterion.rows
    parts = np.flatnonzero(graph.is_resistor & (fit.point.weights > 0))
    parts = parts[np.diff(graph.firsts)[parts] == 1]
    space, cuts = (
        criterion.rows_at(fit.point),
        np.linspace(0, len(rows.y), STRETCHES + 1).astype(int),
    )

    def scores_within(own: slice) -> Array:
        adjoints, states = (x[own, : graph.n] for x in (space.adjoints, space.states))
        by_A, by_B = adjoints.T @ states, adjoints.T @ rows.u[own]
        return graph.by_part(fit.point.modes.by_balance(by_A, by_B, rows))[parts]

    sums = np.cumsum([scores_within(slice(*ends)) for ends in pairwise(cuts)], axis=0)
    scores = np.abs(sums - np.outer(cuts[1:] / cuts[-1], sums[-1])).max(axis=0)
    information, variances = fit.unreduced(graph.branches[graph.firsts[parts]])
    is_faulty = scores > _limit(sums.size, fit.freedom) * np.sqrt(variances / 4)
    sizes = np.maximum(fit.point.weights[parts], fit.slight)
    is_faulty &= scores > policy.GRAPH_CHANGE_SHARE * sizes * information / 4
    return tuple(map(graph.name, parts[is_faulty].tolist()))


def _drifting(fit: Linearised) -> tuple[str, ...]:
    """Tests each part that floats for a net flow beyond its sources, which no model can hold."""
    graph, rows, modes = fit.criterion.graph, fit.criterion.rows, fit.point.modes
    floating, found = modes.shapes[:, modes.rates == 0], list[str]()
    groups = np.abs(floating @ floating.T) > 1e-6 * np.sum(floating**2, axis=1).max()
    for members in np.unique(groups[groups.any(axis=1)], axis=0) if graph.has_offsets else ():
        by_balance = np.zeros_like(modes.balance)
        by_balance[members, graph.columns.inputs.start :] = np.append(-rows.u_centre, 1)
        slopes = graph.by_part(by_balance)
        own = slopes[fit.parts]
        error = np.sqrt(max(own @ x @ own for x in (fit.covariance, fit.sandwich)))
        flow = abs(slopes @ fit.point.weights)
        drift = flow * rows.duration / modes.capacitances[members].sum()
        is_large = drift > policy.GRAPH_RESPONSE_SHARE * np.mean(rows.spreads)
        if is_large and flow > _limit(floating.shape[1], fit.freedom) * error:
            found += [graph.nodes[k] for k in np.flatnonzero(members).tolist()]
    return tuple(found)


def _reacting(fit: Linearised) -> tuple[str, ...]:
    """Tests each source for changes that oppose the errors at its own node. That biases the fit
    only where those errors last, since the errors of later rows then follow the source."""
    criterion, graph, rows = fit.criterion, fit.criterion.graph, fit.criterion.rows
    output_at = np.full(graph.n + 1, -1)
    innovations, (_, coloured, _, mixing) = (
        criterion.rows_at(fit.point).innovations,
        criterion.noise,
    )
    if mixing is not None:
        innovations, coloured = innovations @ mixing.T, 0 * coloured + 1
    output_at[graph.read] = np.where(coloured > 0, np.arange(len(graph.read)), -1)
    flowing = graph.branches[np.isin(graph.kinds[graph.part_of], (Kind.SOURCE, Kind.COUPLING))]
    flowing = flowing[output_at[flowing[:, 1]] >= 0]
    inputs = flowing[:, 2] - graph.columns.inputs.start
    innovations = innovations[:, output_at[flowing[:, 1]]]
    rises, is_faulty = rows.rises(rows.u[:, inputs]), np.zeros(len(inputs), bool)
    before = rows.u[:, inputs] - rises  # from which an input that only switches must move away
    before -= before.mean(axis=0)
    rises -= before * np.sum(before * rises, axis=0) / (np.sum(before**2, axis=0) + 1e-300)
    for lag in range(LAGS):
        products = innovations[: len(rises) - lag] * rises[lag:]
        z = products.sum(axis=0) / np.sqrt(np.sum(products**2, axis=0) + 1e-300)
        is_faulty |= z < -_limit(LAGS * len(inputs), fit.freedom)
    return tuple(graph.inputs[c] for c in np.unique(inputs[is_faulty]).tolist())


def _levels_differ(fit: Linearised) -> bool:
    """Tests whether a level for each experiment would fit far better. The noise's model is weakest
    at so low a frequency, so the limit is doubled."""
    criterion, rows = fit.criterion, fit.criterion.rows
    if criterion.has_levels or len(rows.experiments) == 1:
        return False
    freed = GraphError(criterion.graph, rows, criterion.threads, has_levels=True)
    freed.weigh(criterion.noise, rows)
    gain = fit.point.squares - freed.at(fit.point.weights, fit.point).squares
    limit = 2 * chdtri(len(rows.experiments), policy.GRAPH_FALSE_ALARM)
    return bool(gain > limit * fit.level * np.median(fit.inflations))
