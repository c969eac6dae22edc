"""The paper's comparison method (Section V): Gauss-Newton in data-driven local coordinates."""

import math
from collections.abc import Iterator

import numpy as np

from ..._base.checks import Array
from ..._base.progress import Progress
from ..._data.record import rows_of
from ..estimate import Termination
from ..settings import Settings
from .objective import Objective
from .point import Point, Tangent
from .trace import Trace

TRUNCATION = 1e-7  # singular values of the Jacobian below this share of the largest count as zero


def gauss_newton(
    objective: Objective, point: Point, step: float | None, settings: Settings
) -> Trace:
    """Minimises from `point` by Gauss-Newton steps. Stops at the last iterate before one that is no
    admissible system."""
    history, promise = [objective.cost(point)], math.inf
    for k in range(settings.max_iterations):
        direction, decrease = local_step(objective, point)
        promise = decrease / history[-1] if history[-1] else 0
        if promise <= settings.tolerance:
            message = f"a full step promises {promise:.2g} of the cost, within the tolerance"
            return Trace(point, history, Termination.CONVERGED, f"{message} {settings.tolerance:g}")
        for length in [step] if step else 0.5 ** np.arange(50):
            poles, W = np.linalg.eigh(np.diag(np.exp(point.log_poles)) + length * direction.a)
            trial = point.stepped(direction * length, W, np.log(np.abs(poles) + 1e-300))
            cost = objective.cost(trial, signs=np.sign(poles))
            if step or cost < history[-1]:
                break
        else:
            message = f"no step down to 1e-15 of the full one lowers the cost {history[-1]:.6g}"
            return Trace(point, history, Termination.STALLED, message)
        if poles[0] <= 0 or not objective.admits(trial) or not math.isfinite(cost):
            return _left_the_set(point, history, trial, poles)
        point = trial
        history.append(cost)
        settings.report(Progress("iterations", k + 1, settings.max_iterations, cost))
    message = (
        f"reached the limit of {settings.max_iterations} iterations with a full step promising "
        f"{promise:.2g} of the cost; the tolerance is {settings.tolerance:g}"
    )
    return Trace(point, history, Termination.MAX_ITERATIONS, message)


def _left_the_set(point: Point, history: list[float], trial: Point, poles: Array) -> Trace:
    """Returns the trace that ends at `point` because the next iterate, `trial` with eigenvalues
    `poles`, is not positive definite or not stable. It keeps that iterate's (A, B, C)."""
    A = (trial.V * poles) @ trial.V.T
    if poles[0] <= 0:
        termination = Termination.NOT_POSITIVE_DEFINITE
        fault = f"left the positive definite set: A has the eigenvalue {poles[0]:.3g}, not above 0"
    else:
        termination = Termination.UNSTABLE
        fault = f"left the stable set: A has the eigenvalue {poles[-1]:.10g}, not below 1"
    message = f"Gauss-Newton step {len(history)} {fault}. The model is the iterate before it"
    offender = ((A + A.T) / 2, trial.V @ trial.B, trial.C @ trial.V.T)
    return Trace(point, history, termination, message, offender)


def local_step(objective: Objective, point: Point) -> tuple[Tangent, float]:
    """Returns the step -V₁ S₁⁻¹ U₁' e from the truncated SVD of the Jacobian, and the decrease that
    it promises.

    The step is orthogonal to the changes of basis, which span the Jacobian's null space. Entries of
    A off the diagonal are weighted by √2, so that this does not depend on the basis V.
    """
    n, experiments = point.x0.shape
    upper = np.triu_indices(n)
    weights = np.where(upper[0] == upper[1], 0.5, math.sqrt(0.5))
    free = np.r_[
        np.ones(len(weights) + point.B.size + point.C.size, bool),
        np.tile(objective.free_direct, len(point.C)),
        np.full(point.x0.size, objective.settings.initial_state),
    ]
    R = np.zeros((0, free.sum() + 1))
    for experiment in range(experiments):
        for block in _jacobian_blocks(objective, point, experiment, weights):
            R = np.asarray(np.linalg.qr(np.vstack([R, block[:, np.r_[free, True]]]), mode="r"))
    delta = np.zeros(len(free))
    delta[free] = np.linalg.lstsq(R[:, :-1], R[:, -1], rcond=TRUNCATION)[0]
    a = np.zeros((n, n))
    a[upper] = weights * delta[: len(weights)]
    shapes = point[2:]
    rest = np.split(delta[len(weights) :], np.cumsum([part.size for part in shapes])[:-1])
    linear = (part.reshape(like.shape) for part, like in zip(rest, shapes, strict=True))
    return Tangent(a + a.T, *linear), float(np.sum((R[:, :-1] @ delta[free]) ** 2))


def _jacobian_blocks(
    objective: Objective, point: Point, experiment: int, weights: Array
) -> Iterator[Array]:
    """Yields [∂ŷ/∂θ e] for a few thousand samples at a time, so that memory does not grow with
    K."""
    from scipy.signal import lfilter

    (n, m), p = point.B.shape, len(point.C)
    record, poles, upper = (
        objective.records[experiment],
        np.exp(point.log_poles),
        np.triu_indices(n),
    )
    x_next, free_next, taps_next = point.x0[:, experiment].copy(), np.ones(n), np.zeros((n, n + m))
    size = max(16, (1 << 22) // (p * n * (n + m + p + point.x0.shape[1])))
    for first in range(0, len(record), size):
        block = objective.scaling.record(rows_of(record, first, min(first + size, len(record))))
        rows = len(block)
        x, taps = np.empty((rows, n)), np.empty((rows, n, n + m))
        for i, pole in enumerate(poles):
            x[:, i], (x_next[i],) = lfilter(
                [0, 1], [1, -pole], block.u @ point.B[i], zi=x_next[[i]]
            )
        for i, pole in enumerate(poles):  # taps[:, i, j]: signal j through the filter of mode i
            taps[:, i], (taps_next[i],) = lfilter(
                [0, 1], [1, -pole], np.hstack([x, block.u]), axis=0, zi=taps_next[[i]]
            )
        free = free_next * poles ** np.arange(rows)[:, None]
        free_next = free[-1] * poles
        through = point.C[:, :, None] * taps[:, None]  # rows, outputs, modes, signals
        statics = np.column_stack([block.u, np.ones(rows)])
        own = np.eye(point.x0.shape[1])[experiment]
        columns = [
            weights * (through[..., upper[0], upper[1]] + through[..., upper[1], upper[0]]),
            through[..., n:],
            np.eye(p)[:, :, None] * x[:, None, None],
            np.eye(p)[:, :, None] * statics[:, None, None],
            (point.C * free[:, None])[..., None] * own,
            block.y - x @ point.C.T - statics @ point.direct.T,
        ]
        equations = np.hstack([part.reshape(rows * p, -1) for part in columns])
        if first == 0 and objective.settings.skips_first_row:
            equations = equations[p:]
        yield equations[~np.isnan(equations[:, -1])]
