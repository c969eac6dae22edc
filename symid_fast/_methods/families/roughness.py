"""The prior on tables: Gaussian in each one's roughness |R θ|², with a variance of its own.

A gain's roughness is the sum of its squared steps. An offset's is the sum of the squared misses of
each knot by the line through its neighbours, since the knots crowd where it bends.
"""

import numpy as np
import scipy

from ..._base.checks import Array
from ..._data.knots import Knots
from .. import policy
from .prior import Prior

ROUNDS = 3  # of updating the variances


class Roughness:
    """The smoothness prior on a vector of tables. It has so many entries of the modes' `gains`,
    then of the feedthrough (`direct`), and then of the `offsets`. Those last are coefficients in
    the `basis`."""

    def __init__(self, knots: Knots, basis: Array, gains: int, direct: int, offsets: int) -> None:
        coarse, steps = np.eye(len(knots.coarse)), np.diff(knots.fine)
        slopes = np.diff(basis, axis=0) / steps[:, None]
        bends = (slopes[1:] - slopes[:-1]) / (1 / steps[:-1] + 1 / steps[1:])[:, None]
        self.tables: list[tuple[slice, int, Array]] = []  # with the rank of R, and R'R
        self._differences: list[Array] = []  # the R of each
        self._bases: list[Array] = []  # from the unknowns of each to its entries
        kinds = (np.diff(coarse, axis=0), coarse, gains + direct), (bends, basis, offsets)
        first = 0
        for R, own_basis, entries in kinds:
            form, (rank, size) = R.T @ R, R.shape
            self.tables += [
                (slice(k, k + size), rank, form) for k in range(first, first + entries, size)
            ]
            self._differences += [R] * (entries // size)
            self._bases += [own_basis] * (entries // size)
            first += entries
        self._levels = np.full(first, policy.UNFIXED_DEVIATION**-2)
        self._levels[:gains] = 1 / (policy.TABLE_GAIN * len(coarse))

    def priors(self, variances: tuple[float, ...], first: int, weight: float) -> list[Prior]:
        """Returns a Gaussian prior about zero for each table, on its roughness and on its size.
        Each table has one of the `variances`: of its first differences, or an offset's second."""
        found = []
        for (own, _, _), R, variance in zip(self.tables, self._differences, variances, strict=True):
            A = np.vstack([R / np.sqrt(variance), np.diag(np.sqrt(self._levels[own]))])
            places, zero = range(first + own.start, first + own.stop), np.zeros(A.shape[1])
            found.append(Prior(places, A, zero, zero, True, weight))
        return found

    def precision(self, variances: tuple[float, ...]) -> Array:
        """Returns the prior's inverse covariance of the entries, given each table's roughness
        variance."""
        P = np.diag(self._levels)
        for (own, _, form), variance in zip(self.tables, variances, strict=True):
            P[own, own] += form / variance
        return P

    def guesses(self, entries: Array | None = None) -> tuple[float, ...]:
        """Returns a guess of each table's roughness variance, at which the table varies by some
        share of its size (1 without `entries`). Differences of order d add up over K knots to K^(2d
        - 1) times their variance."""
        found = []
        for (own, rank, _), basis in zip(self.tables, self._bases, strict=True):
            knots = len(basis)
            size = 1.0 if entries is None else float(np.sum((basis @ entries[own]) ** 2)) / knots
            found.append(policy.TABLE_CHANGE**2 * (size + 1e-8) / knots ** (2 * (knots - rank) - 1))
        return tuple(found)

    def likeliest(
        self, system: Array, entries: Array, noise: float, variances: tuple[float, ...]
    ) -> tuple[float, ...]:
        """Returns the roughness variances that maximise the marginal likelihood, from the data's
        normal equations at these `entries` and the `noise` variance.

        It is MacKay's fixed point: a table's roughness over the number of its terms that the data
        determine. A guess counts as one more."""
        for _ in range(ROUNDS):
            P = noise * self.precision(variances)
            covariance, found = _inverse(system[:, :-1] + P), []
            best = entries + covariance @ (system[:, -1] - P @ entries)
            for (own, rank, form), earlier, guess in zip(
                self.tables, variances, self.guesses(best), strict=True
            ):
                determined = rank - noise * np.vdot(form, covariance[own, own]) / earlier
                roughness = max(float(best[own] @ form @ best[own]), 0)
                found.append(float(guess + roughness) / (max(float(determined), 0) + 1))
            variances = tuple(found)
        return variances


def _inverse(H: Array) -> Array:
    """Inverts a matrix that is positive definite but for the rounding of a Gram matrix. If
    Cholesky's factorisation fails, it returns the pseudo-inverse."""
    factor, failure = scipy.linalg.lapack.dpotrf(H + np.diag(1e-12 * H.diagonal()))
    if failure:
        return np.asarray(np.linalg.pinv(H, hermitian=True), float)
    upper = scipy.linalg.lapack.dpotri(factor)[0]
    return np.asarray(upper + np.triu(upper, 1).T)
