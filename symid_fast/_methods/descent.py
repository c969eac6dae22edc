"""Gauss-Newton steps in a trust region, for a few unknowns that all have a natural scale of 1."""

import math
from collections.abc import Iterable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._base.checks import Array
from .estimate import Termination
from .linearised import balanced_eigenpairs

REACH = 3.0  # the longest step


class Located(Protocol):
    @property
    def unknowns(self) -> Array: ...
    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=Located)


class Landscape(Protocol[Point]):
    @property
    def bounds(self) -> tuple[Array, Array]: ...

    def moved(self, point: Point, unknowns: Array) -> Point: ...

    def model(self, point: Point) -> tuple[Array, Array]:
        """H and g, such that a step s lowers the cost by about 2 g's - s'Hs."""

    def enough(self, point: Point) -> float:
        """The decrease of the cost that is not worth another step."""


class Descent(Generic[Point]):
    """Runs when it is made."""

    def __init__(self, landscape: Landscape[Point], start: Point, iterations: int) -> None:
        self.point, self.history = start, [start.cost]
        self.converged, self._radius = False, 1.0
        while not self.converged and len(self.history) <= iterations:
            self.converged = not (math.isfinite(self.point.cost) and self._step(landscape))

    @property
    def cost(self) -> float:
        return self.point.cost

    @property
    def ending(self) -> tuple[Termination, str]:
        if self.converged:
            return Termination.CONVERGED, "no further step promises a decrease that matters"
        limit = f"reached the limit of {len(self.history) - 1} iterations"
        return Termination.MAX_ITERATIONS, limit

    def _step(self, landscape: Landscape[Point]) -> bool:
        point, (lower, upper) = self.point, landscape.bounds
        H, g = landscape.model(point)
        if not np.isfinite(H).all():
            return False
        free = np.where(g > 0, point.unknowns < upper, point.unknowns > lower)
        quadratic = _Quadratic.of(H[free][:, free], g[free])
        enough, step = landscape.enough(point), np.zeros(len(g))
        for _ in range(30):
            step[free], promise = quadratic.best_within(self._radius)
            if not promise > enough:
                return False
            trial = landscape.moved(point, np.clip(point.unknowns + step, lower, upper))
            ratio, length = (point.cost - trial.cost) / promise, math.sqrt(step @ step)
            if not ratio > 0.25:
                self._radius = length / (2 if ratio > 0 else 4)
            elif ratio > 0.6:
                self._radius = min(max(self._radius, 2 * length), REACH)
            if ratio > 0:
                self.point = trial
                self.history.append(trial.cost)
                return True
        return False


def best_of(
    landscape: Landscape[Point], starts: Iterable[Point], briefly: int, iterations: int
) -> Descent[Point]:
    """Each start gets a few steps, and the best goes on."""
    if len(starts := list(starts)) == 1:
        return Descent(landscape, starts[0], iterations)
    tried = [Descent(landscape, start, min(briefly, iterations)) for start in starts]
    best = min(tried, key=lambda descent: descent.cost)
    return best if best.converged else Descent(landscape, best.point, iterations)


class _Quadratic(NamedTuple):
    """In the eigenvectors of H."""

    curvatures: Array
    slopes: Array
    vectors: Array

    @classmethod
    def of(cls, H: Array, g: Array) -> "_Quadratic":
        values, vectors = np.linalg.eigh(H)
        floor = 1e-15 * values.max(initial=0) + 1e-100
        return cls(np.maximum(values, floor), g @ vectors, vectors)

    def best_within(self, radius: float) -> tuple[Array, float]:
        """The step and its decrease. The damping comes from Newton's method on 1 / length, as in
        Moré and Sorensen's algorithm."""
        damping = max(float(np.max(np.abs(self.slopes) / radius - self.curvatures, initial=0)), 0)
        for _ in range(20):
            damped = self.curvatures + damping
            step = self.slopes / damped
            length = math.sqrt(step @ step)
            if length <= 1.1 * radius:
                break
            damping += (length / radius - 1) * length**2 / float(step @ (step / damped))
        return self.vectors @ step, float(step @ (2 * self.slopes - self.curvatures * step))


def covariance(H: Array) -> Array:
    """The inverse of H. A direction that the data do not fix comes out huge, and not as zero."""
    values, vectors = balanced_eigenpairs(H)
    vectors = vectors / np.sqrt(values)
    return np.asarray(vectors @ vectors.T)
