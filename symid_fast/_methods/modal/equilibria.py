"""The plain states that a record may start from, and how far it may depart from them."""

import math

import numpy as np

from ..._base.checks import Array
from ..._data.record import Record, timing_of
from ..compressed import Compressed
from ..modes import Equilibrium
from .solver import Solver

STILL = 0.01  # of its spread: an input that moves less than this has not changed yet


def candidates(solver: Solver) -> list[Equilibrium]:
    """Rest, and equilibrium with the first row's inputs, as far as they differ and are allowed."""
    data, horizon = solver.data, math.exp(-solver.limits.slow)
    if not solver.settings.initial_state:
        return []
    scaling, firsts = data.scaling, np.array([run.head.u[0] for run in data.runs])
    leeway = float(np.mean([_leeway(head, data, horizon) for head in data.heads]))
    name = "steady" if firsts.any() else "rest"
    steady = Equilibrium(name, (firsts - scaling.u_centre) / scaling.u_unit, leeway)
    # Beside varying inputs, a constant one was there before, or its gain would act as a free state.
    is_constant = data.statistics.spread[: data.m] == 0
    at_rest = firsts * (is_constant & ~is_constant.all())
    # Delayed inputs were summarised as if they had been as in row 0 before it.
    rules_out_rest = firsts[:, np.flatnonzero(timing_of(data.template).delays)].any()
    if (
        solver.settings.initial_state == "steady"
        or rules_out_rest
        or np.array_equal(at_rest, firsts)
    ):
        return [steady]
    return [Equilibrium("rest", (at_rest - scaling.u_centre) / scaling.u_unit), steady]


def _leeway(head: Record, data: Compressed, horizon: float) -> float:
    """Until an input first changes, only a departure from equilibrium moves the outputs, and no
    error of the model can. Its size is at most their slope there, times its time constant."""
    spread = (data.statistics.spread[: data.m] / data.scaling.u_unit) + 1e-300
    has_changed = np.any(np.abs(head.u - head.u[0]) > STILL * spread, axis=1)
    rows = int(has_changed.argmax()) if has_changed.any() else len(head)
    t = head.t[:rows] - head.t[0]
    squared_slopes = [_squared_slope(t, y[:rows], _resolution(y)) for y in head.y.T]
    return float(np.mean(squared_slopes)) * max(horizon, t[-1]) ** 2


def _squared_slope(t: Array, y: Array, resolution: float) -> float:
    """With its variance added, since a slope may hide in the noise or below the last digit."""
    t, y = t[y == y], y[y == y]
    if len(y) < 4:
        return math.inf
    t, y = t - t.mean(), y - y.mean()
    slope = t @ y / (t @ t)
    noise = np.sum((y - slope * t) ** 2) / (len(y) - 2) + resolution**2 / 12
    return float(slope**2 + noise / (t @ t))


def _resolution(y: Array) -> float:
    steps = np.abs(np.diff(y[y == y]))
    return float(steps.min(initial=math.inf, where=steps > 0))
