"""How residuals are correlated in time. Missing samples are closed up."""

import numpy as np

from .._base.checks import Array
from .._base.native import core


def autocovariance(errors: list[Array], lags: int) -> Array:
    """Returns the autocovariances about zero, pooled over experiments, as lags by outputs.
    Missing readings are dropped and their gaps closed, so a lag counts readings and not rows."""
    sums, count = np.zeros((lags, errors[0].shape[1])), np.zeros(errors[0].shape[1])
    for error in errors:
        missing = np.isnan(error)
        if missing.any():
            error = np.take_along_axis(np.nan_to_num(error), missing.argsort(0, kind="stable"), 0)
        size = min(x << ((len(error) + lags) // x).bit_length() for x in (1, 3, 5))
        sums += np.fft.irfft(np.abs(np.fft.rfft(error, size, axis=0)) ** 2, size, axis=0)[:lags]
        count += len(error) - missing.sum(axis=0)
    return sums / np.maximum(count, 1)


def correlation_time(errors: list[Array]) -> Array:
    """Returns how many residuals of each output are worth one independent sample. See
    csrc/residuals/correlation.hpp."""
    return core.residual_statistics(errors).times


def is_white(errors: list[Array]) -> bool:
    """Says whether the correlation time of every output's residuals is under two samples."""
    return bool(correlation_time(errors).max() < 2)
