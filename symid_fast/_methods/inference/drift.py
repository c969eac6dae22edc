"""Drift that is too slow to show on a sample of the rows.

The longer a record, the more of a gain's error comes from its slowest disturbances, however faint.
So all residuals are projected on a few slow signals. Where those hold plainly more than the sample
foretells, the slow part of each sum Σ w · noise is judged by them.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from .spectrum import cosine_transform, variances_in_band

STRETCHES = 4 * policy.SLOW_COSINES  # sums over so many keep 95 % of the last cosine's power


class Band(NamedTuple):
    """An output that drifts, as coordinates on slow signals. Those are orthonormal over its
    readings."""

    frequencies: Array  # of the signals, in half periods over the record
    errors: Array
    jacobian: Array  # signals by unknowns
    absorbed: Array  # orthonormal columns, which the fit can add to the output besides


def long_run_variances(sample: Array) -> Array:
    """Of residuals, by output. They are about the sample's mean, which an offset would absorb."""
    counts = np.maximum((sample == sample).sum(axis=0), 1)
    squares, times, _ = core.residual_statistics([sample - np.nansum(sample, axis=0) / counts])
    return np.asarray(squares / counts * times)


def is_beyond_chance(errors: Array, variance: float) -> bool:
    """By the chi-squared test."""
    count = len(errors)
    return bool(errors @ errors > variance * (count + policy.AMONG_MANY * math.sqrt(2 * count)))


def bands_of_sums(sums: Array, jacobian: Callable[[], Array], variances: Array) -> Iterator[Band]:
    """From sums over stretches of rows: outputs by stretches, and outputs by unknowns by those."""
    for o, own in enumerate(sums):
        if not (is_read := own == own).any():
            continue
        errors = cosine_transform(own[None, is_read])[0, : policy.SLOW_COSINES]
        if is_beyond_chance(errors, variances[o]):
            slopes = cosine_transform(jacobian()[o][:, is_read])[:, : len(errors)].T
            yield Band(np.arange(float(len(errors))), errors, slopes, slopes[:, :0])


def unseen(
    bands: Iterable[Band], root: Array, directions: Array, inflations: Array
) -> tuple[Array, Array]:
    """The variance of each sum beyond what the sample's `inflations` give it, and the squared
    relative error of that. Its weights are w = J direction, and (J'J)⁻¹ is root root'."""
    moments = np.zeros((3, directions.shape[1]))
    for frequencies, errors, jacobian, absorbed in bands:
        reached = np.hstack([jacobian @ root, absorbed])
        axes, shares, _ = np.linalg.svd(reached, full_matrices=False)
        span, weights = axes[:, shares**2 > 0.5], (jacobian @ directions).T
        moments += variances_in_band(errors, weights, span, frequencies)
    variances, squared_errors, energies = moments
    added = np.maximum(variances - inflations * energies, 0)
    return added, squared_errors / (variances**2 + 1e-300)
