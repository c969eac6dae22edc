"""The compiled kernel in the paper's notation, for people who bring their own optimiser.

The system is x[k+1] = A x[k] + B u[k], y_hat[k] = C x[k], with A symmetric and x[0] = 0. The
signals u and y have rows 0..K. Results are identical for any number of `threads` (None: every
core), the GIL is released, and C-contiguous float64 signals are not copied.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.checks import Array
from ._base.errors import DataError
from ._base.native import System, core

__all__ = ["cost_and_gradient", "project_horizontal", "simulate"]


def simulate(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, u: ArrayLike, threads: int | None = None
) -> Array:
    """Returns the response y_hat, with a row for each row of u."""
    A, B, C = checks.system(A, B, C, "ABC")
    u = checks.signal(u, "u", B.shape[1])
    checks.check_finite(u, "u")
    poles, V = np.linalg.eigh(A)
    system = System(poles, V.T @ B, C @ V, np.empty((0, 0)), np.zeros(len(A)))
    return core.simulate(system, u, checks.thread_count(threads))


def cost_and_gradient(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    u: ArrayLike,
    y: ArrayLike,
    threads: int | None = None,
) -> tuple[float, Array, Array, Array]:
    """Returns the cost sum over k = 1..K of |y[k] - y_hat[k]|², and its gradient G_A, G_B, G_C.

    G_A is the paper's: the derivative along each entry of A, not symmetrised.
    """
    A, B, C = checks.system(A, B, C, "ABC")
    u, y = checks.signal(u, "u", B.shape[1]), checks.signal(y, "y", len(C))
    checks.check_same_rows(u, y)
    found = core.dense_gradient(A, B, C, u, y, checks.thread_count(threads))
    # A bad value anywhere else reaches the cost, so good records need no pass of their own.
    if not (np.isfinite(found.cost) and np.isfinite(u[-1]).all() and np.isfinite(y[0]).all()):
        checks.check_finite(u, "u")
        checks.check_finite(y, "y")
    return found.cost, found.A, found.B, found.C


def project_horizontal(
    point: tuple[ArrayLike, ArrayLike, ArrayLike], tangent: tuple[ArrayLike, ArrayLike, ArrayLike]
) -> tuple[Array, Array, Array]:
    """Returns the projection of (a, b, c) onto the horizontal space at (A, B, C): Theorem 1.

    The result is (a + X A - A X, b + X B, c - C X) for the skew X that makes it orthogonal, in
    the paper's metric, to every change of basis. A must be positive definite and a symmetric.
    """
    if len(point) != 3 or len(tangent) != 3:
        raise DataError("the point must be (A, B, C) and the tangent vector (a, b, c)")
    A, B, C = checks.system(*point, "ABC")
    a = checks.symmetric(tangent[0], "a", len(A))
    b, c = checks.matrix(tangent[1], "b", *B.shape), checks.matrix(tangent[2], "c", *C.shape)
    poles, V = np.linalg.eigh(A)
    rounding = np.finfo(float).eps * poles[-1]
    if poles[-1] <= 0 or poles[0] < -len(A) * rounding:
        raise DataError(f"A must be positive definite, but has the eigenvalue {poles[0]:.3g}")
    poles = np.maximum(poles, rounding)  # a dense A does not resolve anything smaller
    whitening = np.sqrt(np.outer(poles, poles))
    gaps = (poles - poles[:, None]) / whitening
    found = core.project_horizontal(gaps, V.T @ B, C @ V, V.T @ a @ V / whitening, V.T @ b, c @ V)
    a = V @ (found.a * whitening) @ V.T
    return (a + a.T) / 2, V @ found.b, found.c @ V.T
