"""N2SID (Verhaegen and Hansson, 2016): subspace identification by nuclear-norm minimisation.

For block Hankel matrices H and lower block-Toeplitz T_u and T_y (strictly lower), minimise

    ‖H(ŷ) - T_u H(u) - T_y H(y)‖* + weight / 2 · Σ‖y - ŷ‖²

over ŷ, T_u and T_y. The low-rank matrix is an observer's Γ X, so its row space gives the states.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ..._base.checks import Array
from .subspace import Realisation

ROWS = 1000  # the method works on the first rows of the longest experiment
ITERATIONS = 300


@dataclass(frozen=True)
class NuclearNorm:
    u: Array
    y: Array
    states: Array  # samples by candidate states, the most important first
    singular_values: Array
    offset: bool

    @classmethod
    def of(cls, u: Array, y: Array, horizon: int, offset: bool) -> "NuclearNorm":
        """Solves the nuclear-norm problem, and takes the right singular vectors of its low-rank
        matrix as the candidate states."""
        low_rank = _minimise(u, y, horizon, offset)
        _, values, Vt = np.linalg.svd(low_rank, full_matrices=False)
        return cls(u, y, Vt.T, values, offset)

    def realisation(self, order: int, feedthrough: bool) -> Realisation:
        """Estimates the system's matrices by regression on the states."""
        x, m = self.states[:, :order], self.u.shape[1]
        u, y = self.u[: len(x)], self.y[: len(x)]
        regressors = np.column_stack([x, u, np.full(len(x), float(self.offset))])
        dynamics = np.linalg.lstsq(regressors[:-1], x[1:], rcond=None)[0].T
        regressors[:, order:-1] *= feedthrough
        readout = np.linalg.lstsq(regressors, y, rcond=None)[0].T
        A, B, C, D = (
            dynamics[:, :order],
            dynamics[:, order:-1],
            readout[:, :order],
            readout[:, order:-1],
        )
        balance = np.sqrt(np.linalg.norm(C) / (np.linalg.norm(B) or 1)) or 1
        return Realisation(A, B * balance, C / balance, D.reshape(-1, m))


def _minimise(u: Array, y: Array, horizon: int, offset: bool) -> Array:
    """Minimises the nuclear norm criterion by ADMM on X = M(θ). The linear map M acts on each
    output alike, so one factorisation of its normal matrix serves every output and every
    iteration."""
    (rows, p), count = y.shape, len(y) - horizon + 1
    z = np.hstack([u, y])
    windows = sliding_window_view(z, count, axis=0)  # horizon, channels, count
    # The term of lag l and channel c fills Hankel row i with window i - l, for i >= l.
    terms = [(lag, c) for lag in range(horizon) for c in range(z.shape[1] if lag else u.shape[1])]
    design = np.zeros((len(terms) + horizon * offset, horizon, count))
    for term, (lag, c) in zip(design, terms, strict=False):
        term[lag:] = windows[: horizon - lag, c]
    design[len(terms) :] = np.eye(horizon)[: horizon * offset, :, None]  # a constant in each row
    flat = design.reshape(len(design), -1)

    def hankel(signal: Array) -> Array:
        """Returns the Hankel matrix of each row of `signal`, flattened to a row."""
        return sliding_window_view(signal, count, axis=1).reshape(len(signal), -1)

    def adjoint(matrices: Array) -> Array:
        """Applies the adjoint of `hankel`, which sums each matrix along its antidiagonals."""
        sums = np.zeros((len(matrices), rows))
        for i, row in enumerate(matrices.reshape(-1, horizon, count).transpose(1, 0, 2)):
            sums[:, i : i + count] += row
        return sums

    # The weight puts the shrinkage near the largest singular value of the noise's Hankel matrix.
    noise = max(_innovation_size(z, y, horizon, offset), 1e-9 * y.std())
    weight = horizon / (noise * np.sqrt(count))
    penalty = 1 / (max(noise, 0.03 * y.std()) * np.sqrt(count))  # ADMM's own, which sets its pace
    diagonal, cross = weight + penalty * adjoint(np.ones((1, horizon * count)))[0], adjoint(flat)
    inverse = scipy.linalg.pinvh(flat @ flat.T - penalty * (cross / diagonal) @ cross.T, rtol=1e-13)

    X, dual = np.zeros((2, p, horizon * count))
    for _ in range(ITERATIONS):
        before, aim = X, X - dual
        pull = (weight * y.T + penalty * adjoint(aim)) / diagonal
        toeplitz = (pull @ cross.T - aim @ flat.T) @ inverse
        y_hat = pull + penalty * toeplitz @ cross / diagonal
        image = hankel(y_hat) - toeplitz @ flat
        U, values, Vt = np.linalg.svd((image + dual).reshape(-1, count), full_matrices=False)
        X = ((U * np.maximum(values - 1 / penalty, 0)) @ Vt).reshape(p, -1)
        dual += image - X
        if np.linalg.norm(image - X) + np.linalg.norm(X - before) < 1e-2 * noise * np.sqrt(X.size):
            break
    return image.reshape(-1, count)


def _innovation_size(z: Array, y: Array, lags: int, offset: bool) -> float:
    """Returns the RMS residual of a long ARX model."""
    past = sliding_window_view(z[:-1], lags, axis=0).reshape(len(z) - lags, -1)
    regressors = np.column_stack([past, z[lags:, : -y.shape[1]], np.full(len(past), float(offset))])
    errors = y[lags:] - regressors @ np.linalg.lstsq(regressors, y[lags:], rcond=None)[0]
    return float(np.sqrt(np.sum(errors**2) / y.shape[1] / max(len(past) - regressors.shape[1], 1)))
