"""The state from which a given model best explains a record."""

import numpy as np

from .._base.checks import Array
from .._base.errors import FitError
from .._data.record import Record, clock_of
from .eigenform import form_of, outputs_of
from .model import Model

DENSE = 1 << 14  # all of the first rows count, and about as many spread over the rest


def estimate(model: Model, run: Record, *, with_offset: bool = False) -> tuple[Array, Array]:
    """The initial state, and the change of offset if that is free too, by least squares.

    Free responses of similar rates are nearly collinear. A ridge at the level of the noise keeps
    their amplitudes from cancelling, and vanishes on a clean record.
    """
    n, p = model.order, len(model.offset)
    stride = 1 + max(len(run) - DENSE - 1, 0) // DENSE
    rows = np.r_[: min(DENSE, len(run)), DENSE : len(run) : stride]
    t = rows * run.dt if clock_of(run).uniform else run.t[rows] - run.t[0]
    size = np.array([np.std(y[y == y]) if (y == y).any() else 1 for y in run.y[rows].T])
    size[size == 0] = 1
    H = form_of(model).H / size[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        errors = (run.y[rows] - outputs_of(model, run, np.zeros(n))[rows]) / size
        free = np.exp(-np.outer(t, form_of(model).rates))[:, None] * H
        constants = np.broadcast_to(
            np.eye(p)[:, : p * with_offset], (len(rows), p, p * with_offset)
        )
        equations = np.dstack([free, constants, errors])
        equations *= np.where(rows < DENSE, 1, np.sqrt(stride))[:, None, None]
    equations = equations[~np.isnan(run.y[rows])]
    if not np.isfinite(equations).all():
        raise FitError("the model is so unstable that its response to this record overflows")
    R = np.asarray(np.linalg.qr(equations, mode="r"))
    prior = np.eye(n, R.shape[1]) * np.linalg.norm(H, axis=0)[:, None] / 10
    norms = np.linalg.norm(R[:, :-1], axis=0)
    norms[norms == 0] = 1
    noise = 0.0
    for _ in range(2):
        system = np.vstack([R, noise * prior])
        solution = np.linalg.lstsq(system[:, :-1] / norms, system[:, -1], rcond=1e-10)[0] / norms
        noise = float(np.linalg.norm(R @ np.r_[solution, -1]) / np.sqrt(max(len(equations), 1)))
    return form_of(model).basis @ solution[:n], solution[n:] * size if with_offset else np.zeros(p)
