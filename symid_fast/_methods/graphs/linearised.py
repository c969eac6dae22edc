"""The fit of a graph, linearised: the covariance of its parts, and tests of further ones."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from .criterion import GraphError, Point
from .descent import prior_precision, solved, with_priors
from .family import Indices, Kind
from .information import Information


@dataclass(frozen=True, eq=False)
class Additions:
    """Holds what would happen if each of some absent parts were added alone."""

    weights: Array  # that it would get
    variances: Array  # of those, by the normal matrix
    inflations: Array  # the true variance over that one, and at least 1
    effects: Array  # kept by absent parts: how far the one falls per unit of the other's weight

    @property
    def errors(self) -> Array:
        """Returns the standard errors of the weights."""
        return np.sqrt(self.variances * self.inflations)

    @property
    def z(self) -> Array:
        """Returns the weights in standard errors."""
        return np.asarray(self.weights / self.errors)


class Linearised:
    """The fit of some parts, linearised at a point near its optimum. Two covariances are kept: the
    one that the noise's model implies, and the sandwich, which rests on the residuals' spectrum.
    Each variance is the greater of the two, so that neither one's error can make it too small."""

    def __init__(
        self, criterion: GraphError, information: Information, point: Point, parts: Indices
    ) -> None:
        self.criterion, self.information = criterion, information
        self.point, self.parts = point, parts
        self.level = criterion.level(point)
        normal = with_priors(information.normal_matrix(parts), criterion, point, parts)
        self._inverse = solved(normal, np.eye(len(parts)))
        self._scatter = information.scatter(point)
        self._variance = information.variance(self._scatter, parts)
        self._variance += np.diag(self.level * prior_precision(criterion, point, parts))
        self.covariance = self.level * self._inverse
        self.sandwich = self._inverse @ self._variance @ self._inverse

    @cached_property
    def freedom(self) -> float:
        """Returns the degrees of freedom of a standard error, which rests on few outputs."""
        return max(self.criterion.freedom(self.point) / len(self.criterion.graph.read), 1)

    @cached_property
    def threshold(self) -> float:
        """Returns the standard errors that a weight must reach, by Bonferroni's rule."""
        if not (offered := np.count_nonzero(self.criterion.graph.is_optional)):
            return 0.0
        return core.student_quantile(self.freedom, 1 - 2 * policy.FALSE_EDGE_CHANCE / offered)

    @cached_property
    def slight(self) -> float:
        """Returns the conductance below which a resistor hardly matters beside the edges."""
        graph, weights = self.criterion.graph, self.point.weights
        edges = weights[(graph.kinds == Kind.EDGE) & (weights > 0)]
        return float(policy.GRAPH_CONDUCTANCE_SHARE * np.median(edges)) if len(edges) else 0.0

    @cached_property
    def inflations(self) -> Array:
        """Returns each part's true variance over the one that the noise's model implies."""
        weights = self.point.weights[self.parts]
        sandwich, plain = (self.own_variances(x, weights) for x in (self.sandwich, self.covariance))
        return np.maximum(sandwich / plain, 1)

    @property
    def robust_covariance(self) -> Array:
        """Returns the sandwich, with no variance below the one that the noise's model implies."""
        own, plain = self.sandwich.diagonal(), self.covariance.diagonal()
        scales = np.sqrt(plain / np.clip(own, 1e-4 * plain, plain))
        found = self.sandwich * np.outer(scales, scales)
        np.fill_diagonal(found, np.maximum(own, plain))
        return found

    @cached_property
    def node_sums(self) -> csr_array:
        """Returns the matrix from the fitted weights to C / dt + K at each node, with a last row of
        zeros."""
        graph = self.criterion.graph
        branches, begins = graph.branches_of(self.parts)
        part_of = np.repeat(np.arange(len(begins)), np.diff(begins, append=len(branches)))
        is_capacitor = graph.kinds[self.parts] == Kind.CAPACITOR
        factors = (graph.is_resistor[self.parts] + is_capacitor / self.criterion.rows.dt)[part_of]
        ends = branches[:, :2].T.ravel()
        entries = np.tile(factors, 2) * (ends < graph.n), (ends, np.tile(part_of, 2))
        return csr_array(entries, shape=(graph.n + 1, len(begins)))

    @cached_property
    def node_totals(self) -> Array:
        """Returns C / dt + K at each node, with the known parts too, and then 1."""
        modes = self.point.modes
        return np.append(modes.capacitances / self.criterion.rows.dt + modes.balance.diagonal(), 1)

    def own_variances(self, covariance: Array, weights: Array) -> Array:
        """Returns the variance by which each weight is told from zero.

        A record may fix all parts at a node only up to a factor. It then still fixes a resistor's
        ratio to their sum, C / dt + K, which is zero where the resistor's weight is. So this is the
        least variance of the weight itself and of those ratios at its two ends.
        """
        graph, sums, totals = self.criterion.graph, self.node_sums, self.node_totals
        with_sums, direct = sums @ covariance, covariance.diagonal()
        nodes = np.repeat(np.arange(len(totals)), np.diff(sums.indptr))
        of_sums = np.bincount(nodes, sums.data * with_sums[nodes, sums.indices], len(totals))
        found = direct
        for end in graph.branches[graph.firsts[self.parts], :2].T:
            ratios = weights / totals[end] * graph.is_resistor[self.parts]
            of_ratio = direct - 2 * ratios * with_sums[end, np.arange(len(end))]
            found = np.minimum(found, of_ratio + ratios**2 * of_sums[end])
        return np.maximum(found, 1e-12 * np.abs(direct) + 1e-300)

    def unreduced(self, branches: Indices) -> tuple[Array, Array]:
        """Returns the information on single branches and the variance of their scores, as if
        nothing else were estimated."""
        information = self.information.diagonal(branches)
        variances = self.information.diagonal(branches, self._scatter)
        return information, np.maximum(variances, self.level * information)

    def additions(self, branches: Indices, scores: Array, typical: Array) -> Additions:
        """Tests single branches that the graph lacks, given their scores and typical weights."""
        normal, variance = self.information.blocks(self._scatter, self.parts, branches)
        effects = self._inverse @ normal.cross
        floor = self.level / (policy.UNFIXED_WEIGHT_DEVIATION * typical) ** 2
        left = np.maximum(normal.diagonal - np.sum(effects * normal.cross, axis=0), 0)
        left += floor + 1e-11 * np.abs(normal.diagonal)
        shared = self._variance @ effects - 2 * variance.cross
        scatter = variance.diagonal + np.sum(effects * shared, axis=0)
        weights = (scores - self.point.scores[self.parts] @ effects) / left
        return Additions(
            weights, self.level / left, np.maximum(scatter / left / self.level, 1), effects
        )
