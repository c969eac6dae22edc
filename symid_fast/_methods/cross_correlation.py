"""How the changes of the outputs go with those of an input, at each shift between the two."""

import math

import numpy as np

from .._base.checks import Array
from . import policy

MOST_ROWS = 256  # of a shift


def changes(values: Array) -> Array:
    """Returns each channel's first differences, centred and of unit length, as channels by rows.
    Gaps count as no change."""
    found = np.subtract(values.T[:, 1:], values.T[:, :-1], order="C")
    found[found != found] = 0
    found -= found.mean(axis=1, keepdims=True)
    return np.asarray(found / np.sqrt(np.sum(found**2, axis=1, keepdims=True) + 1e-300))


def by_lag(du: Array, dy: Array) -> Array:
    """Returns the correlations of these `changes`, as inputs by outputs by lags. The middle lag is
    zero, and at a later one the outputs are later."""
    most = max(min(du.shape[1] // 8, MOST_ROWS), 1)
    size = min(x << ((du.shape[1] + most) // x).bit_length() for x in (1, 3, 5))
    of_y, lags = np.fft.rfft(dy, size), np.arange(-most, most + 1)
    return np.array([np.fft.irfft(x.conj() * of_y, size)[:, lags] for x in np.fft.rfft(du, size)])


def least_significant(du: Array) -> float:
    """Returns the size from which a correlation of so many `changes` is significant."""
    return policy.SKEW_Z / math.sqrt(du.shape[1])


def rises_early(u: Array, y: Array) -> bool:
    """Says whether an output rises with an input most plainly at a negative lag. A causal model may
    then get the wrong sign from data that have the right one."""
    du, dy = changes(u[:, None]), changes(y[:, None])
    own = by_lag(du, dy)[0, 0]
    peak = int(np.abs(own).argmax())
    return bool(peak < len(own) // 2 and own[peak] > least_significant(du))
