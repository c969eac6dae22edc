"""How residuals are correlated in time. Missing samples are closed up."""

import math

import numpy as np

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
