"""Linear regression of block errors whose noise may drift, by generalised least squares.

The errors are series over the blocks. In cosine coefficients each series' noise is independent,
with one of the spectra of inference/spectrum.py, which the restricted likelihood chooses.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._methods import policy
from ..._methods.inference.evidence import Evidence
from ..._methods.inference.spectrum import shapes_at, smooth_shapes_at

ROUNDS = 3  # of estimating the coefficients and then the spectra


@lru_cache(maxsize=4)
def _cosines(count: int) -> Array:
    """Returns the orthonormal DCT-II of so many blocks, as columns. For series this short, one
    product is faster than `cosine_transform`."""
    k = np.arange(float(count))
    return np.asarray(
        np.cos(np.pi / count * np.outer(k + 0.5, k)) * np.sqrt((2 - (k == 0)) / count)
    )


@lru_cache(maxsize=8)
def _spectra(count: int, is_smooth: bool) -> tuple[Array, Array]:
    """Returns the reciprocal of each spectrum that the noise may have, and its log determinant."""
    shapes = (smooth_shapes_at if is_smooth else shapes_at)(np.arange(float(count)))
    return 1 / shapes, np.log(shapes).sum(axis=1)


def in_cosines(signals: Array) -> Array:
    """Returns the cosine coefficients of signals that end with the axes of series and of blocks,
    with those two axes made one."""
    *stack, series, blocks = signals.shape
    found = signals.reshape(-1, blocks) @ _cosines(blocks)
    return np.asarray(found.reshape(*stack, series * blocks))


class Regression(NamedTuple):
    """Errors regressed on signals whose coefficients have independent Gaussian priors.

    The first signals may be `random` effects. Their priors share one variance, which is estimated
    as the noise is, so they cost nothing where they are not needed. The others have a variance of
    1.
    """

    errors: Array
    signals: Array  # as rows
    weights: Array  # the reciprocal variance of each error's noise: series by blocks
    random: int
    variance: float  # of the random effects
    covariance: Array  # of the coefficients
    coefficients: Array
    residuals: Array

    @classmethod
    def of(
        cls, errors: Array, signals: Array, weights: Array, random: int = 0, variance: float = 1.0
    ) -> "Regression":
        """Solves the regression under these weights."""
        weighted = signals * weights.ravel()
        system = weighted @ signals.T
        diagonal = np.einsum("ii->i", system)
        diagonal += 1 + 1e-12 * diagonal
        diagonal[:random] += 1 / variance - 1
        covariance = np.linalg.inv(system)
        coefficients = covariance @ (weighted @ errors)
        residuals = errors - coefficients @ signals
        return cls(
            errors,
            signals,
            weights,
            random,
            variance,
            np.asarray(covariance, float),
            coefficients,
            residuals,
        )

    def reweighted(self, rounds: int = ROUNDS, is_smooth: bool = False) -> "Regression":
        """Refits under the noise and the random effects' variance that the fit calls for.

        Each residual counts with the variance that the fit has absorbed of it, which is the EM step
        of the restricted likelihood. The variance takes MacKay's step."""
        found, random = self, self.random
        for _ in range(rounds):
            absorbed = np.einsum("ij,ij->j", found.covariance @ self.signals, self.signals)
            weights = likeliest_weights(
                (found.residuals**2 + absorbed).reshape(self.weights.shape), is_smooth
            )
            effects = found.coefficients[:random]
            determined = random - found.covariance[:random, :random].trace() / found.variance
            variance = float(effects @ effects + policy.FINEST_ERROR**2) / max(determined, 1)
            found = Regression.of(self.errors, self.signals, weights, random, variance)
        return found

    def with_signals(self, more: Array) -> "Regression":
        """Refits with more signals, under the same noise."""
        return Regression.of(self.errors, np.vstack([self.signals, more]), *self[2:5])

    def under_noise_of(self, other: "Regression") -> "Regression":
        """Refits under the noise and the random effects of another regression."""
        return Regression.of(self.errors, self.signals, *other[2:5])

    @property
    def cost(self) -> float:
        """Returns the weighted sum of the squared residuals, with the priors' terms."""
        effects, others = self.coefficients[: self.random], self.coefficients[self.random :]
        squares = self.residuals**2 @ self.weights.ravel()
        return float(squares + effects @ effects / self.variance + others @ others)

    def gains(self, candidates: Array) -> Array:
        """Returns how far each of the candidate signals alone would lower the deviance."""
        weighted = candidates * self.weights.ravel()
        shared = weighted @ self.signals.T
        energies = np.einsum("ij,ij->i", weighted, candidates)
        left = energies - np.einsum("ij,ij->i", shared @ self.covariance, shared)
        precisions = 1 + np.maximum(left, 1e-9 * energies)
        return np.asarray((weighted @ self.residuals) ** 2 / precisions - np.log(precisions))

    def joint_gains(self, groups: Array) -> Array:
        """Returns how far each of a stack of groups of signals would lower the cost."""
        weighted = groups * self.weights.ravel()
        shared, sums = weighted @ self.signals.T, weighted @ self.residuals
        systems = weighted @ groups.swapaxes(1, 2)
        systems += (1 + 1e-9 * systems) * np.eye(groups.shape[1])
        systems -= shared @ self.covariance @ shared.swapaxes(1, 2)
        return np.asarray(np.sum(sums * np.linalg.solve(systems, sums[..., None])[..., 0], axis=1))

    def left_by(self, more: Array) -> tuple[Array, float]:
        """Returns the residuals that more signals would leave, and how far the `cost` would
        fall."""
        weighted = more * self.weights.ravel()
        beyond = more - weighted @ self.signals.T @ self.covariance @ self.signals
        floor = 1 + 1e-9 * np.einsum("ij,ij->i", weighted, more)
        sums = weighted @ self.residuals
        coefficients = np.linalg.solve(weighted @ beyond.T + np.diag(floor), sums)
        return self.residuals - coefficients @ beyond, float(sums @ coefficients)

    def selected(self, candidates: Array, first: int, least: float, most: int) -> list[int]:
        """Returns the `first` of the candidate signals, and then up to `most` in all, each of which
        lowers the deviance most and by at least so much. This is forward selection."""
        weighted = candidates * self.weights.ravel()
        shared = weighted @ self.signals.T
        system = weighted @ candidates.T - shared @ self.covariance @ shared.T
        floor = 1 + 1e-9 * np.einsum("ij,ij->i", weighted, candidates)
        sums, found = weighted @ self.residuals, [first]
        while len(found) < most:
            column = system[found[-1]] / (max(system[found[-1], found[-1]], 0) + floor[found[-1]])
            sums, system = (
                sums - column * sums[found[-1]],
                system - np.outer(column, system[found[-1]]),
            )
            precisions = system.diagonal().clip(0) + floor
            gains = sums**2 / precisions - np.log(precisions)
            gains[found] = -np.inf
            if not gains.max() > least:
                break
            found.append(int(gains.argmax()))
        return found

    def evidence(self, log_odds_against: float = 0.0) -> Evidence:
        """Returns the evidence. As for a prediction error, the squares are those of white noise
        with the same likelihood. It is the marginal one, so it holds the Occam factors."""
        deviance = self.cost + self.random * np.log(self.variance) - np.log(self.weights).sum()
        deviance -= np.linalg.slogdet(self.covariance)[1]
        count = np.array([float(self.errors.size)])
        return Evidence(
            count * np.exp(np.fmin(deviance / count - 1, 300)), count, count, 0, log_odds_against
        )


def likeliest_weights(powers: Array, is_smooth: bool = False) -> Array:
    """Returns the reciprocal of the likeliest spectrum for each series, from its squared cosine
    coefficients."""
    inverses, log_determinants = _spectra(count := powers.shape[1], is_smooth)
    scales = powers @ inverses.T / count + policy.FINEST_ERROR**2
    best = np.argmin(count * np.log(scales) + log_determinants, axis=1)
    return np.asarray(inverses[best] / scales[range(len(best)), best][:, None])
