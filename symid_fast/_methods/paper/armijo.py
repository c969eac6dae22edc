"""The step length of Algorithm 1."""

import math
from typing import NamedTuple

from .geometry import Geometry, Step
from .objective import Objective
from .point import Point, Tangent

SUFFICIENT = 1e-4  # Armijo's share of the decrease that the slope promises


class Line(NamedTuple):
    """A geodesic, with the cost and its slope at the start."""

    geometry: Geometry
    point: Point
    direction: Tangent
    cost: float
    slope: float

    def passes(self, length: float, cost: float) -> bool:
        """Returns whether `cost`, reached by a step of that length, meets Armijo's condition."""
        return cost < self.cost + SUFFICIENT * length * self.slope


def armijo(objective: Objective, line: Line, expected_decrease: float) -> tuple[Step, float] | None:
    """Returns a step that passes Armijo's test, and the cost there.

    Lengths come from the parabola through the last trial. Conjugacy needs nearly exact steps, so
    the search also goes on from a length that passes, while the parabola disagrees with it.
    """
    if not -math.inf < line.slope < 0:
        return None
    best: tuple[Step, float] | None = None
    length = 2 * expected_decrease / -line.slope
    for _ in range(60):
        step, promise = line.geometry.exp(line.point, line.direction * length), -length * line.slope
        cost = objective.cost(step[0]) if step else math.inf
        if step and line.passes(length, cost) and (best is None or cost < best[1]):
            best = step, cost
        elif best or promise <= 1e-16 * line.cost:
            break
        curvature = cost - line.cost + promise
        factor = promise / (2 * curvature) if curvature > 0 else math.inf
        if best and 0.9 < factor < 1.1:
            break
        length *= min(max(factor, 0.1), 10)
    return best
