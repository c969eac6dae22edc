"""The three problems of the paper. They share a cost and differ only in what is written here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._base.native import core
from .metric import Metric, Move
from .point import Point, Tangent

# The end of a step, and the map that carries tangent vectors there.
Step = tuple[Point, Callable[[Tangent], Tangent]]


class Geometry(Protocol):
    def gradient(self, point: Point, euclidean: Tangent) -> Tangent:
        """Returns the Riemannian gradient, from (G_A, G_B, G_C)."""

    def exp(self, point: Point, step: Tangent) -> Step | None:
        """Applies the exponential map. Returns None if it leaves the manifold."""


@dataclass(frozen=True)
class Product:
    """The manifold of Problem 1: positive definite A, with B and C free."""

    metric: Metric

    def gradient(self, point: Point, euclidean: Tangent) -> Tangent:
        """Returns the Riemannian gradient, whose part for A is A sym(G_A) A in the paper's
        metric."""
        symmetric = (euclidean.a + euclidean.a.T) / 2
        return replace(euclidean, a=self.metric.scale(point.log_poles) * symmetric)

    def exp(self, point: Point, step: Tangent) -> Step | None:
        """Returns the end of the geodesic along `step` and the vector transport to it, or None if
        the metric refuses the step."""
        move = self.metric.exp(point.log_poles, step.a)
        if move is None:
            return None
        end = point.stepped(step, move.W, move.log_poles)
        return end, lambda vector: self.transport(vector, move, end)

    def transport(self, vector: Tangent, move: Move, end: Point) -> Tangent:
        """Returns the parallel transport of `vector` along `move`, in the new eigenbasis."""
        return vector.rotated(move.W, move.parallel @ vector.a @ move.parallel.T)


class Quotient(Product):
    """The manifold of Problem 2: that of Problem 1, with systems that differ by an orthogonal
    change of basis identified. The gradient is already horizontal, and projection takes the place
    of parallel transport."""

    def transport(self, vector: Tangent, move: Move, end: Point) -> Tangent:
        """Returns the projection of `vector` onto the horizontal space at `end`."""
        return self.project(end, vector.rotated(move.W, move.unmoved @ vector.a @ move.unmoved.T))

    def project(self, point: Point, vector: Tangent) -> Tangent:
        """Projects onto the horizontal space, by Theorem 1. An initial state turns with the basis
        like one more column of B."""
        poles, m = np.exp(point.log_poles), point.B.shape[1]
        gaps = (poles - poles[:, None]) / self.metric.scale(point.log_poles)
        gaps = np.clip(gaps, -1e100, 1e100)  # the kernel squares them
        B, b = np.hstack([point.B, point.x0]), np.hstack([vector.b, vector.x0])
        found = core.project_horizontal(gaps, B, point.C, vector.a, b, vector.c)
        return Tangent(found.a, found.b[:, :m], found.c, vector.direct, found.b[:, m:])


@dataclass(frozen=True)
class Diagonal:
    """The manifold of Problem 3: diagonal A. Transport leaves orthonormal coordinates as they
    are."""

    metric: Metric

    def gradient(self, point: Point, euclidean: Tangent) -> Tangent:
        """Returns the Riemannian gradient, whose part for A is A² diag(G_A) in the paper's
        metric."""
        diagonal = np.diag(euclidean.a.diagonal())
        return replace(euclidean, a=self.metric.scale(point.log_poles) * diagonal)

    def exp(self, point: Point, step: Tangent) -> Step | None:
        """Returns the end of the geodesic along `step` and the identity as its transport, or None
        if the metric refuses the step."""
        log_poles = self.metric.exp_diagonal(point.log_poles, step.a.diagonal())
        if log_poles is None:
            return None
        return point.stepped(step, np.eye(len(log_poles)), log_poles), lambda vector: vector
