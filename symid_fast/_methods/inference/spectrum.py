"""The spectrum of the noise, given that the fit has absorbed some of it.

Stationary noise is nearly independent from one cosine coefficient k to the next. Fast ones are
averaged over octaves. Slow residuals look calmer than the disturbance was, so the restricted
likelihood judges those by only the contrasts that the model cannot reach, as drift and white noise:

    scale · (1 + height / (1 + (k / corner)²)).

The scale is integrated out, and the other two are averaged over a grid that is even in their logs.
No drift at all is as likely as the whole grid.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._base.native import core
from .. import policy

SPURIOUS = 1e-8  # of a unit Gram matrix: derivatives by differences leave eigenvalues up to 1e-10
_GRID = np.meshgrid(np.geomspace(0.5, 128, 9), np.geomspace(0.01, 1e6, 11))
_CORNERS, _HEIGHTS = np.append(1, _GRID[0]), np.append(0, _GRID[1])
_PRIOR = np.where(_HEIGHTS, 0.5 / (len(_HEIGHTS) - 1), 0.5)


class SlowErrors(NamedTuple):
    """The residuals' coordinates on slow orthonormal signals, summed over the signals for each
    spectrum of the grid. The first two arrays are spectra by outputs."""

    squares: Array  # Σ error² / shape
    log_determinants: Array  # Σ ln shape
    counts: Array  # of the signals, by output

    def excess(self, variances: Array) -> float:
        """Returns the slow errors' mean square over that of white noise with these `variances`, and
        at least 1."""
        return max(float(np.sum(self.squares[0] / variances) / max(self.counts.sum(), 1)), 1)

    def odds_of_drift(self, variances: Array) -> Array:
        """Returns, by output, twice the log of the slow errors' likelihood averaged over the grid,
        relative to their likelihood under white noise of these `variances` alone."""
        gains = (self.squares[0] - self.squares) / variances - self.log_determinants
        best = gains.max(axis=0)
        return np.asarray(best + 2 * np.log(_PRIOR @ np.exp((gains - best) / 2)))


def variances_of_sums(
    errors: Array,
    weights: Array,
    absorbed: Array,
    mixing: Array | None = None,
    slow: int = policy.SLOW_COSINES,
) -> Array:
    """Estimates the variance of Σ w · noise, for each row w of `mixing` times `weights`.

    The result has three rows: the posterior mean of each variance, the variance of that estimate,
    and Σ w². `errors` are one output's residuals, and the fit can add any combination of the
    `weights` and of the `absorbed` rows. The first `slow` cosines are judged by the restricted
    likelihood."""
    cosines = cosine_transform(errors[None], weights, absorbed)
    rows, slow = len(errors), min(slow, len(errors))
    span = _slow_span(cosines[1:], slow)
    shares, spectra = _slow_spectra(cosines[0, :slow], span, *_shapes_of_cosines(slow))
    powers = cosines[1 : 1 + len(weights)]
    powers = powers if mixing is None else mixing @ powers
    powers *= powers
    fast = np.zeros(rows)
    for first in (slow << k for k in range((rows // slow).bit_length())):
        band = cosines[0, min(first, rows - slow) : 2 * first]
        fast[first : 2 * first] = band @ band / len(band)
    return _moments(shares, spectra @ powers[:, :slow].T + powers @ fast, powers)


def trend_biases(errors: Array, weights: Array, absorbed: Array, mixing: Array | None) -> Array:
    """Estimates what a linear trend in the noise adds to each of those sums. A fit absorbs most of
    a trend, so its size is judged by the part that the fit cannot reach, less what chance would
    give."""
    trend, reachable = np.linspace(-1, 1, len(errors)), np.vstack([weights, absorbed])
    combinations = _orthonormalising(reachable)
    left = trend - combinations @ (reachable @ trend @ combinations) @ reachable
    energy = max(float(left @ left), SPURIOUS * len(errors))
    beyond_chance = (left @ errors) ** 2 - policy.SIGNIFICANT_Z**2 * energy * np.mean(errors**2)
    size = np.sqrt(max(beyond_chance, 0)) / energy
    return np.asarray(size * (weights @ trend if mixing is None else mixing @ (weights @ trend)))


def variances_in_band(errors: Array, weights: Array, span: Array, frequencies: Array) -> Array:
    """Returns the three rows of `variances_of_sums`, from coordinates on any slow orthonormal
    signals. Each signal has about the frequency of a cosine k, and the fit has absorbed the
    orthonormal columns of `span`."""
    shares, spectra = _slow_spectra(errors, span, *_shapes(frequencies))
    return _moments(shares, spectra @ weights.T**2, weights**2)


def _moments(shares: Array, variances: Array, powers: Array) -> Array:
    """Returns three rows: the mean of the `variances` over spectra with the probabilities `shares`,
    their variance as estimated from their logs, and the sum of each row of `powers`."""
    means, logs = shares @ variances, np.log(variances + 1e-300)
    return np.array([means, means**2 * (shares @ (logs - shares @ logs) ** 2), powers.sum(axis=1)])


def cosine_transform(*blocks: Array) -> Array:
    """Returns the orthonormal DCT-II of every row of the blocks, stacked. Makhoul's reordering gets
    it from NumPy's Fourier transform, which spares a report the time that SciPy takes to load."""
    size, half = blocks[0].shape[1], (blocks[0].shape[1] + 1) // 2
    rows = np.empty((sum(map(len, blocks)), size))
    np.concatenate([each[:, ::2] for each in blocks], out=rows[:, :half])
    np.concatenate([each[:, 1::2] for each in blocks], out=rows[:, : half - 1 : -1])
    for first in range(0, len(rows), 8):  # so few stay in the cache
        waves = np.fft.rfft(some := rows[first : first + 8])
        waves *= _twiddles(size)
        some[:, : size // 2 + 1] = waves.real
        np.negative(waves.imag[:, 1:half], out=some[:, : size // 2 : -1])
    return rows


@lru_cache(maxsize=4)
def _twiddles(size: int) -> NDArray[np.complex128]:
    """Returns the factors that turn the FFT of a reordered row into its orthonormal DCT-II."""
    turns = np.sqrt(2 / size) * np.exp(0.5j * np.pi / size * -np.arange(size // 2 + 1))
    turns[0] /= np.sqrt(2)
    return np.asarray(turns)


def _slow_span(reachable: Array, slow: int) -> Array:
    """Returns an orthonormal basis, in the first `slow` cosines, of the combinations of the
    `reachable` rows that have most of their energy there."""
    return mostly_within(reachable[:, :slow].T @ _orthonormalising(reachable))


def _orthonormalising(rows: Array) -> Array:
    """Returns the combinations of the rows that are orthonormal, as columns."""
    gram = rows @ rows.T
    scale = (gram.diagonal()[:, None] + 1e-300) ** -0.5
    values, vectors = np.linalg.eigh(scale * gram * scale.T)
    real = values > SPURIOUS
    return np.asarray(scale * vectors[:, real] / np.sqrt(values[real]))


def mostly_within(parts: Array) -> Array:
    """Returns an orthonormal basis, within a subspace, of the combinations of some orthonormal
    signals that have over half of their energy in it. The columns of `parts` are the signals'
    coordinates in the subspace."""
    if len(parts) < parts.shape[1]:  # the smaller Gram matrix has the same shares
        shares, axes = np.linalg.eigh(parts @ parts.T)
        return np.asarray(axes[:, shares > 0.5])
    shares, axes = np.linalg.eigh(parts.T @ parts)
    return np.asarray(parts @ (axes[:, shares > 0.5] / np.sqrt(shares[shares > 0.5])))


def shapes_at(frequencies: Array) -> Array:
    """Returns the grid's spectra at a scale of 1, as spectra by frequencies. The first is white."""
    return np.asarray(1 + _HEIGHTS[:, None] / (1 + (frequencies / _CORNERS[:, None]) ** 2))


def smooth_shapes_at(frequencies: Array) -> Array:
    """Returns spectra that fall twice as steeply, as drift does that has passed through a lag."""
    return np.asarray(
        1 + _HEIGHTS[1:, None] ** 1.5 / (1 + (frequencies / _CORNERS[1:, None]) ** 2) ** 2
    )


def _shapes(frequencies: Array) -> tuple[Array, Array]:
    """Returns the grid's spectra at these frequencies, and the log determinant of each."""
    return (shapes := shapes_at(frequencies)), np.log(shapes).sum(axis=1)


@lru_cache(maxsize=4)
def _shapes_of_cosines(count: int) -> tuple[Array, Array]:
    """Returns the grid's spectra and their log determinants for the first `count` cosines."""
    return _shapes(np.arange(float(count)))


def _slow_spectra(
    errors: Array, span: Array, shapes: Array, log_determinants: Array
) -> tuple[Array, Array]:
    """Returns the posterior probability of each of the grid's spectra, and the spectra at their
    estimated scales, by the restricted likelihood of the `errors` outside the `span`. With too few
    degrees of freedom it returns one white spectrum."""
    freedom = len(errors) - span.shape[1]
    if freedom < policy.MIN_SPECTRUM_FREEDOM:
        return np.ones(1), np.full((1, len(errors)), errors @ errors / max(freedom, 1))
    pivots = core.weighted_pivots(np.column_stack([span, errors]), weights := 1 / shapes)
    squares = pivots[:, -1]
    squares += 1e-9 * (weights @ errors**2) + 1e-300  # above their rounding
    deviances = log_determinants + np.log(pivots) @ np.append(np.ones(span.shape[1]), freedom)
    shares = _PRIOR * np.exp((deviances.min() - deviances) / 2)
    return shares / shares.sum(), squares[:, None] / freedom * shapes
