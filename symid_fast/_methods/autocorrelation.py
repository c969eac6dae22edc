"""How residuals are correlated in time. Missing samples are closed up."""

import math

import numpy as np
import scipy

from .._base.checks import Array

FEW = 32  # lags, which are cheaper to sum one by one than by FFT


def squares(errors: Array) -> Array:
    """By output, of the errors that are present."""
    sums = (errors.T @ errors).diagonal()
    return sums if math.isfinite(sums.sum()) else np.nansum(errors**2, axis=0)


def autocovariance(errors: list[Array], lags: int) -> Array:
    """Lags 0..lags - 1 by outputs, about zero, pooled over experiments."""
    sums, count = np.zeros((lags, errors[0].shape[1])), np.zeros(errors[0].shape[1])
    for error in errors:
        missing = np.isnan(error)
        if missing.any():
            error = np.take_along_axis(np.nan_to_num(error), missing.argsort(0, kind="stable"), 0)
            count -= missing.sum(axis=0)
        sums += _lagged_products(np.ascontiguousarray(error.T), lags)
        count += len(error)
    return sums / np.maximum(count, 1)


def _lagged_products(series: Array, lags: int) -> Array:
    if lags <= FEW:
        padded = np.zeros((len(series), series.shape[1] + lags - 1))
        padded[:, : series.shape[1]] = series
        return np.array([np.correlate(*pair) for pair in zip(padded, series, strict=True)]).T
    least = series.shape[1] + lags
    size = min(odd << math.ceil(math.log2(least / odd)) for odd in (1, 3, 5, 9))
    spectrum = np.fft.rfft(series, size)
    return np.asarray(np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, :lags].T)


def correlation_time(errors: list[Array]) -> Array:
    """How many samples of each output are worth one independent sample.

    This is Geyer's estimate: the sum of the autocorrelations, taken in pairs of lags up to the
    first pair that is not positive.
    """
    most = 2 * (max(map(len, errors)) // 8 + 1)
    for lags in (min(FEW, most), most):  # white errors need only the first few
        covariance = autocovariance(errors, lags)
        pairs = covariance[::2] + covariance[1::2]
        if pairs.min(axis=0).max() <= 0:
            break
    total = (pairs * np.logical_and.accumulate(pairs > 0)).sum(axis=0)
    return np.maximum(2 * total / np.maximum(covariance[0], 1e-300) - 1, 1)


def is_white(independent_samples: Array, counts: Array) -> bool:
    """Whether over half of each output's samples count as independent."""
    return bool((2 * independent_samples > counts).all())


class Autoregression:
    """Each output's residual as an autoregression, with innovations that are correlated across
    outputs. The order of each is chosen by BIC."""

    def __init__(self, errors: list[Array]) -> None:
        counts = sum((error == error).sum(axis=0) for error in errors)
        covariance = autocovariance(errors, 1 + int(min(30, max(map(len, errors)) // 10)))
        self.polynomials = [
            _levinson(*pair) for pair in zip(covariance.T, np.ravel(counts), strict=True)
        ]
        innovations = np.vstack([self._filtered(error, whiten=True) for error in errors])
        present = (innovations == innovations).astype(float)
        innovations = np.nan_to_num(innovations) / np.sqrt(np.maximum(present.sum(axis=0), 1))
        self.covariance = innovations.T @ innovations

    def variance(self, weights: Array) -> float:
        """Of the sum of `weights` times the residuals. NaN marks a missing sample."""
        on_innovations = np.nan_to_num(self._filtered(weights[::-1], whiten=False))
        return float(np.sum(on_innovations @ self.covariance * on_innovations))

    def _filtered(self, signals: Array, *, whiten: bool) -> Array:
        result = np.full_like(signals, np.nan)
        for output, polynomial in enumerate(self.polynomials):
            rows = np.flatnonzero(~np.isnan(signals[:, output]))
            values, lags = signals[rows, output], len(polynomial) - 1
            if not lags:
                result[rows, output] = values
            elif len(rows) <= lags:
                result[rows, output] = np.nan if whiten else values
            elif whiten:
                result[rows[lags:], output] = np.convolve(values, polynomial, "valid")
            else:
                band = np.repeat(polynomial[:, None], len(rows), axis=1)
                result[rows, output] = scipy.linalg.lapack.dtbtrs(band, values, uplo="L")[0]
        return result


def _levinson(covariance: Array, count: int) -> Array:
    """The Yule-Walker polynomial, which is always stable, of the order with the lowest BIC."""
    best = polynomial = np.ones(1)
    variance, score, best_score = covariance[0], 0.0, 0.0
    for order in range(1, len(covariance)):
        reflection = -(polynomial @ covariance[order:0:-1]) / variance if variance > 0 else 1
        if abs(reflection) >= 1:
            break
        polynomial = np.r_[polynomial, 0] + reflection * np.r_[0, polynomial[::-1]]
        variance *= 1 - reflection**2
        score += count * np.log1p(-(reflection**2)) + np.log(count)
        if score < best_score:
            best, best_score = polynomial, score
    return best
