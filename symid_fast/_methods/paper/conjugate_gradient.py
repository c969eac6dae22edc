"""Algorithm 1: Riemannian conjugate gradients with Armijo steps and the Dai-Yuan parameter."""

import math
from collections.abc import Callable

from ..._base.progress import Progress
from ..estimate import Termination
from ..settings import Settings
from .armijo import Line, armijo
from .geometry import Geometry
from .objective import Objective
from .point import Point
from .trace import Trace

WINDOW = 10  # iterations over which progress is judged, since single steps can be short


def conjugate_gradient(
    objective: Objective,
    geometry_at: Callable[[int], Geometry],
    point: Point,
    settings: Settings,
    *,
    steepest: bool = False,
) -> Trace:
    """Minimises from `point`. Iteration k uses `geometry_at(k)`, so that the hybrid can switch."""
    cost = objective.cost(point)
    history, gradient = [cost], geometry_at(0).gradient(point, objective.gradient(point))
    direction, decrease = gradient * -1, cost / 10
    for k in range(settings.max_iterations):
        geometry, slope = geometry_at(k), gradient @ direction
        found = armijo(objective, Line(geometry, point, direction, cost, slope), decrease)
        if found is None:  # a conjugate direction can be useless where the gradient is not
            direction, slope = gradient * -1, -(gradient @ gradient)
            found = armijo(objective, Line(geometry, point, direction, cost, slope), cost)
        if found is None and _recent_fall(history) <= settings.tolerance:
            return _converged(point, history, settings.tolerance)
        if found is None:
            return _stalled(point, history, math.sqrt(-slope))
        (point, transport), cost = found
        decrease = history[-1] - cost
        history.append(cost)
        settings.report(Progress("iterations", k + 1, settings.max_iterations, cost))
        if k >= WINDOW and _recent_fall(history) <= settings.tolerance:
            return _converged(point, history, settings.tolerance)

        gradient = geometry.gradient(point, objective.gradient(point))
        carried = transport(direction)
        denominator = gradient @ carried - slope
        # Armijo steps do not keep this positive, and then the direction would not descend.
        beta = 0 if steepest or not denominator > 0 else (gradient @ gradient) / denominator
        direction = gradient * -1 + carried * beta
    message = (
        f"reached the limit of {settings.max_iterations} iterations with the cost falling by "
        f"{_recent_fall(history):.2g} of itself a step; the tolerance is {settings.tolerance:g}"
    )
    return Trace(point, history, Termination.MAX_ITERATIONS, message)


def _recent_fall(history: list[float]) -> float:
    """Returns the cost's relative fall over the last `WINDOW` steps at most, divided by their
    number. It is infinite before the first step."""
    recent = history[-1 - WINDOW :]
    return (1 - recent[-1] / recent[0]) / (len(recent) - 1) if len(recent) > 1 else math.inf


def _converged(point: Point, history: list[float], tolerance: float) -> Trace:
    """Returns the trace of a run whose cost fell by no more than the tolerance a step."""
    message = f"the cost fell by {_recent_fall(history):.2g} of itself a step, within the tolerance"
    return Trace(point, history, Termination.CONVERGED, f"{message} {tolerance:g}")


def _stalled(point: Point, history: list[float], gradient_norm: float) -> Trace:
    """Returns the trace of a run in which even steepest descent found no Armijo step."""
    message = (
        f"no admissible step lowers the cost {history[-1]:.6g} by 1e-16 of itself; "
        f"the norm of the gradient is {gradient_norm:.2g}"
    )
    return Trace(point, history, Termination.STALLED, message)
