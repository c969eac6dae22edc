"""The two metrics on the positive definite matrices, at A = diag(exp(log_poles))."""

from typing import NamedTuple, Protocol

import numpy as np

from ..._base.checks import Array

FASTEST = -600.0  # a log pole below this would underflow, and is as good as this one


class Move(NamedTuple):
    """The end of a geodesic, W diag(exp(log_poles)) W', and two maps X -> T X T' of coordinates."""

    W: Array
    log_poles: Array
    unmoved: Array  # T for the very same matrix, seen from the new point
    parallel: Array  # T for parallel transport


class Metric(Protocol):
    def scale(self, log_poles: Array) -> Array:
        """Returns the factors that turn orthonormal coordinates into a tangent matrix, entry by
        entry."""

    def exp(self, log_poles: Array, a: Array) -> Move | None:
        """Follows the geodesic along `a`. Returns None if it leaves the manifold."""

    def exp_diagonal(self, log_poles: Array, a: Array) -> Array | None:
        """Returns the new log poles, for a diagonal given as a vector."""


class Affine:
    """The paper's metric tr(A⁻¹ ξ A⁻¹ η). The coordinates of ξ are A^(-1/2) ξ A^(-1/2)."""

    def scale(self, log_poles: Array) -> Array:
        """Returns the matrix of √(λ_i λ_j), where λ are the poles."""
        return np.exp(np.add.outer(log_poles, log_poles) / 2)

    def exp(self, log_poles: Array, a: Array) -> Move | None:
        """Computes A^(1/2) exp(a) A^(1/2) = M M' with M = A^(1/2) exp(a / 2) = W Σ Z'. The singular
        values keep twice the digits that the eigenvalues of the product would."""
        values, Q = np.linalg.eigh(a)
        if np.abs(values).max() > 50:
            return None
        W, roots, Z = np.linalg.svd(np.exp(log_poles / 2)[:, None] * (Q * np.exp(values / 2)))
        new_logs = 2 * np.log(np.maximum(roots, np.exp(FASTEST / 2)))
        return Move(W, new_logs, (Z * np.exp(-values / 2)) @ Q.T, Z @ Q.T)

    def exp_diagonal(self, log_poles: Array, a: Array) -> Array | None:
        """Returns the log poles of A exp(diag(a)), floored at `FASTEST`, or None if an entry of `a`
        exceeds 50 in magnitude."""
        return np.maximum(log_poles + a, FASTEST) if np.abs(a).max() <= 50 else None


class Flat:
    """The Euclidean metric tr(ξ η), whose geodesics are straight and can leave the manifold."""

    def scale(self, log_poles: Array) -> Array:
        """Returns a matrix of ones, since a tangent matrix is its own coordinates."""
        return np.ones((len(log_poles), len(log_poles)))

    def exp(self, log_poles: Array, a: Array) -> Move | None:
        """Returns the move to A + a, or None if that is not positive definite."""
        poles, W = np.linalg.eigh(np.diag(np.exp(log_poles)) + a)
        return Move(W, np.log(poles), W.T, W.T) if poles[0] > 0 else None

    def exp_diagonal(self, log_poles: Array, a: Array) -> Array | None:
        """Returns the log poles of A + diag(a), or None if a pole is not positive."""
        poles = np.exp(log_poles) + a
        return np.log(poles) if poles.min() > 0 else None
