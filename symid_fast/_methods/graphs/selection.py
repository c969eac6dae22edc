"""Which resistors a graph keeps: tests of those that it has, and of those that it could have."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._models.network import MAX_PARTS
from .. import policy
from .descent import typical_weights
from .family import Indices, Kind, Mask
from .linearised import Additions, Linearised

FEW_TESTED, MANY_TESTED = 100, 800  # absent resistors, by each of two rankings
COLLINEAR = 10.0  # the factor by which the kept parts raise an absent one's variance
LINEAR_SHARE = 0.2  # of a node's parts: a linearisation holds for such a change
MAY_HELP_Z = 1.0  # standard errors, from which a resistor is tried beside those that are needed


class Pruned(NamedTuple):
    """Holds the linearised fit without its resistors that are not significant."""

    weights: Array
    is_kept: Mask
    rise: float  # of -2 ln likelihood


def pruned(fit: Linearised) -> Pruned:
    """Drops the least significant resistor until all the others are significant. A node whose
    parts would all shrink or grow further than the linearisation holds is held at their sum."""
    weights, sums = fit.point.weights[fit.parts], fit.node_sums
    covariance, rise = fit.covariance.copy(), 0.0
    is_kept, may_go = np.ones(len(weights), bool), fit.criterion.graph.is_optional[fit.parts]
    room = LINEAR_SHARE * fit.node_totals
    while (may_go & is_kept).any():
        z = weights / np.sqrt(fit.own_variances(covariance, weights) * fit.inflations)
        k = int(np.argmin(np.where(may_go & is_kept, z, np.inf)))
        if z[k] > fit.threshold:
            break
        held, variance = covariance[k].copy(), covariance[k, k]
        moved = weights - held / variance * weights[k]
        shares = np.abs(sums @ (moved - fit.point.weights[fit.parts])) / room
        if shares[node := shares.argmax()] > 1:
            functional, room[node] = sums[[node]].toarray()[0], np.inf
            held = covariance @ functional
            variance = held @ functional
        else:
            weights, is_kept[k], rise = moved, False, rise + z[k] ** 2
        dger(-1 / variance, held, held, a=covariance.T, overwrite_a=True)
    return Pruned(weights * is_kept, is_kept, rise)


class Exchanges(NamedTuple):
    """Holds what happens where a kept resistor gives way to an absent one, as kept by absent."""

    rises: Array  # of -2 ln likelihood; infinite where the new weight would not be positive
    weights: Array  # that the absent one gets


@dataclass(frozen=True, eq=False)
class Absent:
    """Holds the tests of resistors that a graph lacks."""

    fit: Linearised
    parts: Indices
    tests: Additions
    collinearities: Array  # the factors by which the kept parts raise their variances

    @classmethod
    def of(cls, fit: Linearised) -> "Absent":
        """Tests the absent resistors that the gradient asks for most, and those that the record
        shows least. Far more are tested where some are collinear with the kept parts."""
        graph, scores = fit.criterion.graph, fit.point.scores
        parts = np.setdiff1d(np.flatnonzero(graph.is_optional), fit.parts, assume_unique=True)
        branches = graph.branches[graph.firsts[parts]]
        information = fit.information.diagonal(branches).clip(1e-300)
        rankings = np.argsort([-scores[parts] / np.sqrt(information), information], axis=1)
        for most in (max(graph.n, FEW_TESTED), MANY_TESTED):
            own = np.unique(rankings[:, :most])
            typical = typical_weights(fit.criterion, fit.point, parts[own])
            tests = fit.additions(branches[own], scores[parts[own]], typical)
            found = cls(fit, parts[own], tests, tests.variances * information[own] / fit.level)
            if len(own) == len(parts) or not found.is_collinear:
                break
        return found

    @property
    def is_collinear(self) -> bool:
        """Says whether some absent edge can hardly be told from the kept parts."""
        is_edge = self.fit.criterion.graph.kinds[self.parts] == Kind.EDGE
        return bool(np.any(self.collinearities[is_edge] > COLLINEAR))

    @cached_property
    def exchanges(self) -> Exchanges:
        """Works out each exchange in the linearised fit."""
        fit, added = self.fit, self.tests
        weights = fit.point.weights[fit.parts]
        weights, own = weights[:, None], fit.own_variances(fit.covariance, weights)[:, None]
        left = weights - added.effects * added.weights
        rises = left**2 / (own + added.effects**2 * added.variances)
        rises -= added.weights**2 / added.variances
        scores = added.weights / added.variances + added.effects * weights / own
        is_possible = (scores > 0) & fit.criterion.graph.is_optional[fit.parts, None]
        return Exchanges(
            np.where(is_possible, rises / fit.inflations[:, None], np.inf),
            scores / (1 / added.variances + added.effects**2 / own),
        )

    def wanted(self, is_kept: Mask) -> Indices:
        """Returns the resistors that are significant, or would do better than one that `is_kept`.
        Collinear ones may help only together, so any that may help then come along."""
        z, threshold = self.tests.z, self.fit.threshold
        rises = self.exchanges.rises[is_kept].min(axis=0, initial=np.inf)
        is_needed = (z > threshold) | (rises < -policy.NEGLIGIBLE_DEVIANCE)
        is_wanted = is_needed | (is_needed.any() & self.is_collinear & (z > MAY_HELP_Z))
        order = np.argsort(-z - threshold * is_needed)
        room = np.clip(MAX_PARTS - len(self.fit.parts), 0, 2 * self.fit.criterion.graph.n)
        return self.parts[order[is_wanted[order]][:room]]
