"""The state from which a given model best explains a record."""

import numpy as np

from .._base.checks import Array
from .._base.errors import FitError
from .._data.record import Record, clock_of, rows_of
from .eigenform import form_of, linear_part, outputs_of, steady_state, timed, with_levels
from .model import Model
from .stepper import Steps

DENSE = 1 << 14  # all of the first rows count, and about as many spread over the rest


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
        free = np.exp(-np.outer(t, form_of(model).rates))[:, None] * H
        constants = np.broadcast_to(shifts / size[:, None], (len(rows), *shifts.shape))
        equations = np.dstack([free, constants, errors])
        equations *= np.where(rows < DENSE, 1, np.sqrt(stride))[:, None, None]
    equations = equations[~np.isnan(run.y[rows])]
    solution = _ridge_regression(equations, np.linalg.norm(H, axis=0))
    return form_of(model).basis @ solution[:n], solution[n:]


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
        best, before = _ridge_regression(equations, seen), best
        if np.abs(seen * (best - before)[:n]).max() < 1e-5:
            break
    return centre + basis @ best[:n], best[n:]


def _sizes(y: Array) -> Array:
    """Returns the standard deviation of each output, or 1 where it has none."""
    return np.array([(np.std(x[x == x]) if (x == x).any() else 1) or 1.0 for x in y.T])


def _ridge_regression(equations: Array, seen: Array) -> Array:
    """Regresses the last column on the others. The first columns are modes, whose ridge grows with
    the noise and with how strongly the outputs see them, which is `seen`."""
    if not np.isfinite(equations).all():
        raise FitError("the model is so unstable that its response to this record overflows")
    R = np.asarray(np.linalg.qr(equations, mode="r"))
    prior = np.eye(len(seen), R.shape[1]) * seen[:, None] / 10
    norms = np.linalg.norm(R[:, :-1], axis=0)
    norms[norms == 0] = 1
    noise = 0.0
    for _ in range(2):
        system = np.vstack([R, noise * prior])
        solution = np.linalg.lstsq(system[:, :-1] / norms, system[:, -1], rcond=1e-10)[0] / norms
        noise = float(np.linalg.norm(R @ np.r_[solution, -1]) / np.sqrt(max(len(equations), 1)))
    return np.asarray(solution)
