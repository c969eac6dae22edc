"""The uncertainty of a graph: of its weights, of the resistors that it lacks, and of its model."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array
from scipy.special import expit

from ..._base.checks import Array
from .. import policy
from ..estimate import FoundGraph, Posterior
from .criterion import Point
from .descent import solved, typical_weights, with_priors
from .drawing import found_drawing
from .family import Graph, Indices, Kind
from .modes import Modes
from .search import Ending, Found
from .selection import COLLINEAR, Absent

# An absent resistor's prior has these quantiles of the kept weights, times these factors. Two lie
# below the rest, since a weak resistor is seldom kept.
QUANTILES, FACTORS, MEDIAN = (0.1, 0.1, 0.1, 0.3, 0.5, 0.7, 0.9), (1 / 3, 2 / 3, 1, 1, 1, 1, 1), 4
PROBES = 256  # directions, from which a gain's standard error comes to within 5 %


class Doubts(NamedTuple):
    """Holds what other graphs would fit about as well, and the covariance with those averaged
    in."""

    covariance: Array
    rivals: list[tuple[int, int]]  # a kept part, and an absent one that could take its place
    unseen: Indices  # the absent parts that are likeliest to be strong, if any is likely to be
    alternatives: list[Point]  # where other searches ended about as well

    @classmethod
    def of(cls, found: Found, others: list[Ending]) -> "Doubts":
        """Averages over graphs with one more resistor, and over those with one exchanged.
        Each moves the kept weights, and counts by its probability."""
        fit, absent = found.fit, found.absent
        added, (rises, exchanged) = absent.tests, absent.exchanges
        sizes, shares = _prior_of_absent(absent)
        log_factors = (sizes * added.weights - sizes**2 / 2) / added.errors**2
        odds = shares / (1 - shares) * np.exp(log_factors.clip(-300, 300))
        squares = np.mean(odds * sizes**2, axis=0) / (1 + odds.mean(axis=0))
        squares += np.max(exchanged**2 * expit(-rises / 2), axis=0, initial=0)
        covariance = fit.robust_covariance + added.effects * squares @ added.effects.T
        kept, rival = np.nonzero(rises < policy.SIGNIFICANT_LOG_ODDS)
        order = np.argsort(rises[kept, rival])
        rivals = list(zip(fit.parts[kept[order]], absent.parts[rival[order]], strict=True))
        rivals += _held_by_sparsity(absent, sizes, shares) if absent.is_collinear else []
        alternatives = [x for x in others if _is_rival(fit.criterion.graph, x, found.ending)]
        for other in alternatives:
            won = np.setdiff1d(other.parts, fit.parts)[:1]
            rivals += product(np.setdiff1d(fit.parts, other.parts), won)
        chances = odds[MEDIAN] / (1 + odds[MEDIAN])
        chances *= (sizes[MEDIAN] >= fit.slight) | (absent.collinearities > COLLINEAR**2)
        chances[(added.z > fit.threshold) & (added.weights >= fit.slight)] = 1
        likeliest = np.argsort(-chances)[: np.count_nonzero(chances > chances.max(initial=0) / 10)]
        is_likely = chances.sum() > policy.MISSED_EDGES
        unseen = absent.parts[likeliest[: None if is_likely else 0]]
        return cls(covariance, rivals, unseen, [other.point for other in alternatives])


def _is_rival(graph: Graph, other: Ending, best: Ending) -> bool:
    """Says whether another search ended about as well, and not merely with the names of hidden
    nodes exchanged."""

    def anonymous(ending: Ending) -> list[list[int]]:
        ends = graph.branches[graph.firsts[ending.parts], 2:]
        hidden = np.isin(ends, [*graph.hidden, *graph.hidden + graph.n])
        return sorted(np.sort(np.where(hidden, -1, ends), axis=1).tolist())

    is_renamed = anonymous(other) == anonymous(best)
    is_renamed &= not np.array_equal(other.parts, best.parts)
    return other.deviance < best.deviance + policy.SIGNIFICANT_LOG_ODDS and not is_renamed


def _prior_of_absent(absent: Absent) -> tuple[Array, Array]:
    """Returns some weights that each absent resistor could have, and the chance that it exists.
    Both come from the kept resistors of its kind, with one edge at each node at least. The leaks to
    each place are a kind of their own, since most nodes may leak to one and none to another."""
    fit, graph = absent.fit, absent.fit.criterion.graph
    sizes = np.tile(typical_weights(fit.criterion, fit.point, absent.parts), (len(QUANTILES), 1))
    shares = np.zeros(len(absent.parts))
    far_ends = np.where(graph.kinds == Kind.LEAK, graph.branches[graph.firsts[:-1], 3], -1)
    for end in np.unique(far_ends[absent.parts]).tolist():
        is_offered, own = graph.is_optional & (far_ends == end), far_ends[absent.parts] == end
        if len(kept := fit.point.weights[fit.parts[is_offered[fit.parts]]]):
            sizes[:, own] = (np.quantile(kept, QUANTILES) * FACTORS)[:, None]
        fewest = graph.n / 2 if end < 0 else 0.5
        shares[own] = max(len(kept), fewest) / (np.count_nonzero(is_offered) + 1)
    return sizes, shares


def _held_by_sparsity(absent: Absent, sizes: Array, shares: Array) -> list[tuple[int, int]]:
    """Returns the edges that several absent resistors could replace together, each with the one
    that counts most. All absent ones are let in at once, with the variance of their prior."""
    fit = absent.fit
    criterion, both = fit.criterion, np.union1d(fit.parts, absent.parts)
    normal = with_priors(fit.information.normal_matrix(both), criterion, fit.point, both)
    kept, let_in = (np.searchsorted(both, own) for own in (fit.parts, absent.parts))
    normal[let_in, let_in] += fit.level / (shares * np.mean(sizes**2, axis=0) + 1e-300)
    covariance = fit.level * solved(normal, np.eye(len(both))[:, kept])
    weights = fit.point.weights[fit.parts]
    z = weights / np.sqrt(fit.own_variances(covariance[kept], weights) * fit.inflations)
    is_edge = criterion.graph.is_optional[fit.parts] & (
        criterion.graph.kinds[fit.parts] == Kind.EDGE
    )
    doubtful = [e for e in np.argsort(z) if is_edge[e] and z[e] < policy.SIGNIFICANT_Z]
    return [(fit.parts[e], absent.parts[covariance[let_in, e].argmin()]) for e in doubtful]


def found_graph(found: Found, doubts: Doubts) -> FoundGraph:
    """Returns the parts that are reported: those that the drawing names, and the kept resistors."""
    fit, absent, graph = found.fit, found.absent, found.fit.criterion.graph
    chosen = fit.parts[graph.is_optional[fit.parts]]
    reported = np.r_[: len(graph.names), chosen].astype(int)
    shown, among_fitted = np.isin(reported, fit.parts), np.isin(fit.parts, reported)
    covariance, own_errors = np.zeros((len(reported),) * 2), np.zeros(len(reported))
    covariance[np.ix_(shown, shown)] = doubts.covariance[np.ix_(among_fitted, among_fitted)]
    own = fit.own_variances(doubts.covariance, fit.point.weights[fit.parts])
    tested = fit.own_variances(fit.covariance, fit.point.weights[fit.parts]) * fit.inflations
    own_errors[shown] = np.sqrt(np.minimum(own, tested))[among_fitted]
    return FoundGraph(
        given=graph.network,
        network=found_drawing(fit, doubts.covariance),
        names=tuple(map(graph.name, reported.tolist())),
        weights=fit.point.weights[reported],
        covariance=covariance,
        own_errors=own_errors,
        threshold=fit.threshold,
        freedom=fit.freedom,
        slight=fit.slight,
        faintest=float(fit.threshold * np.median(absent.tests.errors) if len(absent.parts) else 0),
        has_scale=graph.has_scale,
        exchanges=tuple((graph.name(e), graph.name(f)) for e, f in doubts.rivals),
        alternatives=tuple(point.weights[reported] for point in doubts.alternatives),
        unseen=tuple(map(graph.name, doubts.unseen.tolist())),
    )


def of_model(
    modes: Modes,
    read: Indices,
    branches: Indices,
    begins: Indices,
    covariance: Array,
    freedom: float,
    alternatives: list[Modes],
) -> Posterior:
    """Returns the standard errors of the time constants and the gains. There may be 60,000 gains,
    so a large covariance is probed in some random directions, always the same."""
    (n, size), floats = modes.balance.shape, modes.rates == 0
    scale = np.sqrt(covariance.diagonal()).clip(1e-300)
    factor, pivots, rank, _ = dpstrf(covariance / np.outer(scale, scale), lower=True)
    roots = np.tril(factor)[np.argsort(pivots), :rank]
    if rank > PROBES:
        roots = roots @ np.random.default_rng(0).choice([-1, 1], (rank, PROBES)) / PROBES**0.5
    moves = np.repeat(scale[:, None] * roots, np.diff(begins, append=len(branches)), axis=0)
    source, target, plus, minus = branches.T

    def across(by_node: Array) -> Array:
        padded = np.vstack([by_node, 0 * by_node[0]])
        return np.asarray(padded[source] - padded[target])

    def drops(*by_signal: Array) -> Array:
        stacked = np.vstack(by_signal)
        padded = np.pad(stacked, ((0, size + 1 - len(stacked)), (0, 0)))
        return np.asarray(padded[plus] - padded[minus])

    by_rate = across(modes.shapes) * drops(modes.shapes, -modes.rates * modes.shapes)
    times = modes.finite_time_constants
    of_rates = np.linalg.norm(by_rate.T @ moves, axis=1) * times
    resistances, m = modes.shapes * times @ modes.shapes.T, size - 2 * n - 1
    gains = modes.gains
    steady, variances = drops(gains, 0 * gains, np.eye(m)), np.zeros((len(read), m))
    incidence = csr_array(across(np.eye(n)).T)
    for move in moves.T:
        variances += np.square(resistances[read] @ (incidence @ (move[:, None] * steady)))
    others = tuple(other.gains[read] for other in alternatives)
    integrates = modes.shapes[read][:, floats] @ modes.drives[floats, :-1]
    is_open = np.abs(integrates) > 1e-9 * np.abs(integrates).max(initial=0)
    return Posterior(of_rates, np.where(is_open, np.inf, np.sqrt(variances)), freedom, 0.0, others)
