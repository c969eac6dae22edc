"""Step 1 of Algorithm 2: an ordinary state-space model from a subspace method.

The four projection methods differ only in the matrix whose column space estimates that of the
extended observability matrix Γ (Van Overschee and De Moor's unifying theorem).
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from ..._base.checks import Array
from .hankel import Factorisation


class Realisation(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class Decomposition(Protocol):
    """A subspace decomposition of the data. One serves all orders."""

    @property
    def singular_values(self) -> Array:
        """Returns the singular values, largest first, whose gaps suggest the order."""

    def realisation(self, order: int, feedthrough: bool) -> Realisation:
        """Returns (A, B, C, D) of that order, with D zero unless `feedthrough` is set."""


@dataclass(frozen=True)
class Projection:
    factors: Factorisation
    directions: Array  # the leading columns span Γ
    singular_values: Array

    @classmethod
    def of(cls, factors: Factorisation, method: str) -> "Projection":
        """Estimates the column space of Γ by an SVD of the projection of Y_f that `method` (MOESP,
        N4SID, CVA or ORT) prescribes."""
        block = factors.block
        target, weight = block("4", "2" if method == "ort" else "23"), None
        if method == "n4sid":  # the oblique projection of Y_f along U_f on the past
            past = scipy.linalg.solve_triangular(block("23", "23").T, target.T).T
            target = past @ block("23", "13")[:, 1:]  # less the constant
        elif method == "cva":  # in the metric of Y_f with U_f projected out
            weight = np.transpose(np.linalg.qr(block("4", "24").T, mode="r"))
            target = scipy.linalg.solve_triangular(weight, target, lower=True)
        U, values, _ = np.linalg.svd(target, full_matrices=False)
        return cls(factors, U if weight is None else weight @ U, values)

    def shift(self, order: int) -> tuple[Array, Array]:
        """Returns A, from the shift invariance of Γ, and Γ."""
        gamma, p = (
            self.directions[:, :order] * np.sqrt(self.singular_values[:order]),
            self.factors.p,
        )
        return scipy.linalg.lstsq(gamma[:-p], gamma[p:])[0], gamma

    def realisation(self, order: int, feedthrough: bool) -> Realisation:
        """Returns the system of that order. C is the top of Γ. B and D come from the Toeplitz
        matrix T in Y_f = Γ X + T U_f, seen from the orthogonal complement of Γ."""
        horizon, m, p = self.factors.horizon, self.factors.m, self.factors.p
        A, gamma = self.shift(order)
        complement = np.linalg.qr(gamma, mode="complete")[0][:, order:].T
        inputs, outputs = self.factors.block("1", "1")[1:, 1:], self.factors.block("4", "1")[:, 1:]
        toeplitz = np.linalg.lstsq(inputs.T, (complement @ outputs).T, rcond=1e-6)[0].T
        markov = scipy.linalg.block_diag(np.eye(p), gamma[:-p])  # times [D; B]: T's first column
        design = np.vstack(
            [complement[:, k * p :] @ markov[: (horizon - k) * p] for k in range(horizon)]
        )
        design[:, :p] *= feedthrough
        solution = np.linalg.lstsq(design, np.vstack(np.hsplit(toeplitz, horizon)), rcond=None)[0]
        return Realisation(A, solution[p:].reshape(order, m), gamma[:p], solution[:p] * feedthrough)
