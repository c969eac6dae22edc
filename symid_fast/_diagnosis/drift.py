"""How much slow drift there may have been, given that the fit has absorbed some of it.

Residuals always look calmer than the disturbance was. The restricted likelihood judges it by only
those contrasts that the model cannot reach. In the cosine basis, a first-order drift and white
noise are nearly independent from one coefficient k to the next, with the variances

    scale · (1 + height / (1 + (k / corner)²)).

The scale is integrated out, and the other two are averaged over a grid that is even in their logs.
"""

import numpy as np
import scipy

from .._base.checks import Array

SLOW = 48  # cosines, which are enough to find the corner of any drift that a fit can absorb
_CORNERS, _HEIGHTS = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid(np.geomspace(0.5, 128, 9), np.geomspace(0.01, 1e6, 11))
)


def slow_variances(errors: Array, reachable: Array, weights: Array) -> Array:
    """The variance that drift gives to Σ w · noise, for each column w of `weights`.

    `errors` are one output's residuals, and the model can add any combination of the columns of
    `reachable` to its response.
    """
    count = min(SLOW, len(errors))
    basis, sizes, _ = np.linalg.svd(reachable / _lengths(reachable), full_matrices=False)
    slow_parts, shares, _ = np.linalg.svd(_cosines(basis[:, sizes > 1e-7], count))
    absorbed = int(np.sum(shares**2 > 0.5))
    contrasts, freedom = slow_parts[:, absorbed:], count - absorbed
    seen = contrasts.T @ _cosines(errors, count)
    if freedom < 8 or not seen.any():
        return np.zeros(weights.shape[1])
    spectra = 1 + _HEIGHTS / (1 + (np.arange(count) / _CORNERS) ** 2)
    roots = np.linalg.cholesky(contrasts.T * spectra[:, None] @ contrasts)
    squares = np.sum(np.linalg.solve(roots, seen[None, :, None]) ** 2, axis=(1, 2))
    log_likelihood = -np.log(roots.diagonal(0, 1, 2)).sum(axis=1) - freedom / 2 * np.log(squares)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    spectrum = (posterior * squares / freedom) @ spectra / posterior.sum()
    return np.asarray(spectrum @ _cosines(weights, count) ** 2)


def _cosines(signals: Array, count: int) -> Array:
    return np.asarray(scipy.fft.dct(signals, axis=0, norm="ortho")[:count])


def _lengths(columns: Array) -> Array:
    return np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
