"""The state from which a given model best explains a record."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.errors import FitError
from .._data.record import Record, clock_of, rows_of
from .eigenform import form_of, linear_part, outputs_of, steady_state, timed, with_levels
from .model import Model
from .stepper import Steps

DENSE = 1 << 14  # all of the first rows count, and about as many spread over the rest
FEW = 64  # more decays than this span far fewer dimensions, to within rounding


def at_own_level(model: Model, run: Record) -> Model:
    """Returns the model with the offsets that suit this experiment, if each has its own."""
    if (shifts := form_of(model).offset_shifts) is None:
        return model
    return with_levels(
        model, estimate(model, timed(model, run, None), shifts[: len(model.offset)])[1]
    )


def estimate(model: Model, run: Record, shifts: Array | None = None) -> tuple[Array, Array]:
    """Returns the initial state by least squares, and the changes of any levels that are free
    too. Those move the outputs by the columns of `shifts`.

    Free responses of similar rates are nearly collinear. A ridge at the level of the noise keeps
    their amplitudes from cancelling, and vanishes on a clean record.
    """
    n, p = model.order, len(model.offset)
    shifts = np.empty((p, 0)) if shifts is None else shifts
    if form_of(model).network:
        return _of_a_varying_network(model, run, shifts.shape[1])
    stride = 1 + max(len(run) - DENSE - 1, 0) // DENSE
    rows = np.r_[: min(DENSE, len(run)), DENSE : len(run) : stride]
    t = rows * run.dt if clock_of(run).uniform else run.t[rows] - run.t[0]
    size = _sizes(run.y[rows])
    H = form_of(model).H / size[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        errors = (run.y[rows] - outputs_of(model, run, np.zeros(n))[rows]) / size
        decays = np.exp(-np.outer(t, np.append(form_of(model).rates, np.zeros(shifts.shape[1]))))
        weights = np.where(rows < DENSE, 1, np.sqrt(stride))[:, None]
        decays *= weights
        errors *= weights
    is_read = ~np.isnan(run.y[rows])
    _check_bounded(decays, errors[is_read])
    equations = _condensed(decays, np.hstack([H, shifts / size[:, None]]), errors, is_read)
    solution = _ridge_regression(equations, np.linalg.norm(H, axis=0), int(is_read.sum()))
    return form_of(model).basis @ solution[:n], solution[n:]


def _condensed(decays: Array, shapes: Array, errors: Array, is_read: NDArray[np.bool_]) -> Array:
    """Returns few equations with the least squares of errors[k, o] = Σ decays[k, i] shapes[o, i]
    x[i]. Outputs that are read in the same rows share one QR factorisation of the decays."""
    courses, mixing = _spanning(decays)
    k, groups = len(mixing), defaultdict(list)
    for output, column in enumerate(is_read.T):
        groups[column.tobytes()].append(output)
    blocks, unexplained = [], 0.0
    for outputs in groups.values():
        both = np.hstack([courses, errors[:, outputs]])[is_read[:, outputs[0]]]
        R = np.asarray(np.linalg.qr(both, mode="r"))
        mixed = R[:k, :k] @ mixing
        blocks += [np.c_[mixed * shapes[o], R[:k, k + j]] for j, o in enumerate(outputs)]
        unexplained = math.hypot(unexplained, np.linalg.norm(R[k:, k:]))
    return np.vstack([*blocks, np.append(np.zeros(decays.shape[1]), unexplained)])


def _spanning(decays: Array) -> tuple[Array, Array]:
    """Returns two factors whose product is `decays`, the first with few columns."""
    if decays.shape[1] <= FEW:
        return decays, np.eye(decays.shape[1])
    sizes = np.abs(decays).max(axis=0)
    scaled = decays / sizes
    _, values, axes = np.linalg.svd(np.linalg.qr(scaled, mode="r"), full_matrices=False)
    axes = axes[values > 1e-15 * values[0]]
    return scaled @ axes.T, axes * sizes


def _check_bounded(*arrays: Array) -> None:
    """Refuses responses that have overflowed."""
    if not all(np.isfinite(each).all() for each in arrays):
        raise FitError("the model is so unstable that its response to this record overflows")


def _of_a_varying_network(model: Model, run: Record, levels: int) -> tuple[Array, Array]:
    """Takes Gauss-Newton steps from the mean, since a factor may depend on the state. With one of
    `levels`, that of the surroundings is free."""
    (_, basis, _, H, *_), network = form_of(model), form_of(model).network
    assert network
    run = timed(model, rows_of(run, 0, min(len(run), 8 * DENSE)), None)
    steps, size, n = Steps.of_record(run), _sizes(run.y), model.order
    seen = np.linalg.norm(H / size[:, None], axis=0)
    nudges = np.append(
        1e-6 / np.maximum(seen, 1e-6 * seen.max() + 1e-100), [1e-6 * network.swings[0]] * levels
    )
    centre = steady_state(linear_part(model), network.point[-run.u.shape[1] :])

    def responses(moves: Array, level: Array) -> Array:
        moved = form_of(with_levels(model, level)).network if levels else network
        assert moved
        return moved.responses(steps, centre + moves @ basis.T)

    best = np.zeros(n + levels)  # the modes' departures from the centre, and the level's change
    for _ in range(10):
        found = responses(best[:n] + np.vstack([np.zeros(n), np.diag(nudges[:n])]), best[n:])
        if levels:
            found = np.dstack([found, responses(best[None, :n], best[n:] + nudges[n:])])
        slopes = (found[..., 1:] - found[..., :1]) / nudges
        errors = run.y - found[..., 0] + slopes @ best
        equations = (np.dstack([slopes, errors]) / size[:, None])[run.y == run.y]
        best, before = _ridge_regression(equations, seen, len(equations)), best
        if np.abs(seen * (best - before)[:n]).max() < 1e-5:
            break
    return centre + basis @ best[:n], best[n:]


def _sizes(y: Array) -> Array:
    """Returns the standard deviation of each output, or 1 where it has none."""
    return np.array([(np.std(x[x == x]) if (x == x).any() else 1) or 1.0 for x in y.T])


def _ridge_regression(equations: Array, seen: Array, readings: int) -> Array:
    """Regresses the last column on the others. The first columns are modes, whose ridge grows with
    the noise and with how strongly the outputs see them, which is `seen`."""
    _check_bounded(equations)
    R = np.asarray(np.linalg.qr(equations, mode="r"))
    prior = np.eye(len(seen), R.shape[1]) * seen[:, None] / 10
    norms = np.linalg.norm(R[:, :-1], axis=0)
    norms[norms == 0] = 1
    noise = 0.0
    for _ in range(2):
        system = np.vstack([R, noise * prior])
        solution = np.linalg.lstsq(system[:, :-1] / norms, system[:, -1], rcond=1e-10)[0] / norms
        noise = float(np.linalg.norm(R @ np.r_[solution, -1]) / np.sqrt(max(readings, 1)))
    return np.asarray(solution)
