"""Gauss-Newton steps in the weights of some parts, which may come to rest at zero."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..._base.checks import Array
from ..._base.progress import beat
from .. import policy
from .criterion import GraphError, Point
from .family import Indices, Kind
from .information import Information

SHRINKAGE = 3.0  # the most that one step divides or multiplies a capacitance by
FIRST_DAMPING = 1e-4  # of the normal matrix's diagonal, after a step that failed
MAX_DAMPING = 1e8


class Stopping(NamedTuple):
    """Says when a descent ends."""

    steps: int
    tolerance: float  # a step must promise this share of the cost,
    deviance: float  # and so many times the variance of an innovation


class Descent(NamedTuple):
    """Holds where a descent ended."""

    point: Point
    information: Information
    history: list[float]  # the cost after each step
    has_converged: bool


def typical_weights(criterion: GraphError, point: Point, parts: Indices) -> Array:
    """Returns for each part a weight that would matter as much as a node's other parts do."""
    graph, rows, capacitances = criterion.graph, criterion.rows, point.modes.capacitances
    rate = max(float(np.median(point.modes.rates)), 1 / rows.duration)
    source, target, plus, _ = graph.branches[graph.firsts[parts]].T
    by_node = rate * np.median(capacitances) + point.modes.balance.diagonal()
    conductances = by_node[np.minimum(source, target)]
    swing = np.sqrt(np.mean(rows.spreads**2))
    sizes = np.r_[np.full(graph.n, swing), np.full(graph.n, swing * rate), rows.input_sizes, 1]
    return np.asarray(conductances * np.where(graph.is_resistor[parts], 1, swing / sizes[plus]))


def prior_precision(criterion: GraphError, point: Point, parts: Indices) -> Array:
    """Returns what is added to the normal matrix of these parts: what is known of them, and a wide
    deviation for each, so that a part which nothing fixes has a finite variance."""
    known = np.zeros(len(point.weights))
    known[criterion.priors.parts] = criterion.priors.precisions
    deviations = policy.UNFIXED_WEIGHT_DEVIATION * typical_weights(criterion, point, parts)
    return np.asarray(known[parts] + criterion.level(point) / deviations**2)


def with_priors(normal: Array, criterion: GraphError, point: Point, parts: Indices) -> Array:
    """Returns the normal matrix with the priors. Where nothing sets the common factor of the
    weights, the sum of the capacitances is held still."""
    found = normal + np.diag(prior_precision(criterion, point, parts))
    if not criterion.graph.has_scale:
        own = np.flatnonzero(criterion.graph.kinds[parts] == Kind.CAPACITOR)
        shares = np.diff(criterion.graph.firsts)[parts[own]]
        found[np.ix_(own, own)] += np.outer(shares, shares) * 1e3 * np.mean(found[own, own])
    return np.asarray(found)


def solved(matrix: Array, right: Array) -> Array:
    """Solves a positive definite system. A ridge grows where rounding has left it indefinite."""
    for ridge in np.geomspace(1e-14, 1, 8):
        try:
            ridged = matrix + np.diag(ridge * np.abs(matrix.diagonal()))
            return np.asarray(
                cho_solve(cho_factor(ridged.T, False, True, False), right, False, False)
            )
        except LinAlgError:
            continue
    return np.asarray(right.T / np.abs(matrix.diagonal())).T


def bounded_step(normal: Array, scores: Array, low: Array, high: Array) -> Array:
    """Returns the step s within its bounds that maximises 2 scores's - s' normal s, by Newton's
    method on the projected problem (Bertsekas)."""

    def gain(step: Array) -> float:
        return float(step @ (2 * scores - normal @ step))

    step = np.zeros(len(scores))
    for _ in range(50):
        slopes = scores - normal @ step
        is_free = ~(((step <= low) & (slopes <= 0)) | ((step >= high) & (slopes >= 0)))
        move = np.zeros(len(step))
        while is_free.any():  # those at a bound that Newton's step would cross stay there too
            move[:], move[is_free] = 0, solved(normal[np.ix_(is_free, is_free)], slopes[is_free])
            is_blocked = ((step <= low) & (move < 0)) | ((step >= high) & (move > 0))
            if not is_blocked.any():
                break
            is_free &= ~is_blocked
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(move != 0, (np.where(move < 0, low, high) - step) / move, np.inf)
        lengths = np.append(0.5 ** np.arange(8), min(room.min(), 1) * (1 + 1e-12))
        if room.min() >= 1 and is_free.all():
            return step + move
        before = gain(step)
        step = max((np.clip(step + length * move, low, high) for length in lengths), key=gain)
        if gain(step) - before <= 1e-4 * before:
            break
    return step


def descend(
    criterion: GraphError,
    point: Point,
    parts: Indices,
    information: Information | None,
    stopping: Stopping,
) -> Descent:
    """Takes steps until one promises too little. The normal matrix is worked out afresh when the
    point has moved far, and else follows the gradients by the BFGS update."""
    history, damping = list[float](), 0.0
    information = information or Information(criterion, point)
    normal = with_priors(information.normal_matrix(parts), criterion, point, parts)
    while damping < MAX_DAMPING:
        beat()
        scores, (low, high) = point.scores[parts], _room(criterion, point, parts)
        step = bounded_step(normal + np.diag(damping * normal.diagonal()), scores, low, high)
        promise = float(step @ (2 * scores - normal @ step))
        negligible = stopping.deviance * criterion.level(point)
        if not promise > max(stopping.tolerance * point.cost, negligible):
            break
        if len(history) >= stopping.steps:
            return Descent(point, information, history, False)
        if not information.holds_at(point):
            information = Information(criterion, point)
            normal = with_priors(information.normal_matrix(parts), criterion, point, parts)
            continue
        trial = criterion.at(criterion.graph.moved(point.weights, parts, step), point)
        ratio = (point.cost - trial.cost) / promise
        if not ratio > 0.25:
            damping = max(damping * (3 if ratio > 0 else 10), FIRST_DAMPING)
        elif ratio > 0.6:
            damping /= 10
        if ratio > 0:
            normal = _secant_update(normal, step, scores - trial.scores[parts])
            point = trial
            history.append(point.cost)
    return Descent(point, information, history, True)


def _room(criterion: GraphError, point: Point, parts: Indices) -> tuple[Array, Array]:
    """Returns how far each weight may fall and rise in one step. A capacitance stops where it has
    no effect: where it is slight beside the others, or all modes settle within a step."""
    weights, (low, high), modes = point.weights[parts], criterion.graph.limits[parts].T, point.modes
    is_capacitor = criterion.graph.kinds[parts] == Kind.CAPACITOR
    instant = weights * modes.rates[0] * criterion.rows.dt / policy.FASTEST_RATE
    least = np.maximum(instant, policy.LEAST_CAPACITANCE_SHARE * np.median(modes.capacitances))
    low = np.where(is_capacitor, np.clip(least, weights / SHRINKAGE, weights).clip(low), low)
    high = np.where(is_capacitor, np.minimum(high, weights * SHRINKAGE), high)
    return low - weights, high - weights


def _secant_update(normal: Array, step: Array, change: Array) -> Array:
    """Returns the normal matrix after a step over which the gradient rose by `change`: see
    csrc/inference/secant.hpp."""
    foreseen = normal @ step
    before, after = step @ foreseen, step @ change
    share = 1 if after > before / 5 else 0.8 * before / (before - after)
    damped = share * change + (1 - share) * foreseen
    vectors = np.array([damped, foreseen])
    return np.asarray(normal + vectors.T / [step @ damped, -before] @ vectors)
