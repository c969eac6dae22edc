"""Drift that is too slow to show on a sample of the rows.

The longer a record, the more of a gain's error comes from its slowest disturbances, however faint.
So all residuals are projected on a few slow signals. Where those hold plainly more than the sample
foretells, the slow part of each sum Σ w · noise is judged by them.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from .spectrum import cosine_transform, mostly_within, variances_in_band

STRETCHES = 4 * policy.SLOW_COSINES  # sums over so many keep 95 % of the last cosine's power


class Band(NamedTuple):
    """An output that drifts, as coordinates on slow signals. Those are orthonormal over its
    readings."""

    frequencies: Array  # of the signals, in half periods over the record
    errors: Array
    jacobian: Array  # signals by unknowns


def long_run_variances(sample: Array, variance: float) -> Array:
    """By output, for residuals that are correlated like the sample, but whose mean square is the
    `variance` of all rows. They are about the sample's mean, which an offset would absorb."""
    counts = np.maximum((sample == sample).sum(axis=0), 1)
    found = core.residual_statistics([sample - np.nansum(sample, axis=0) / counts])
    scale = variance * counts.sum() / (np.nansum(sample**2) + 1e-300)
    return np.asarray(scale * found.squares / counts * found.times)


def is_beyond_chance(errors: Array, variance: float) -> bool:
    """By the chi-squared test."""
    count = len(errors)
    return bool(
        errors @ errors > variance * (count + policy.MULTIPLE_TEST_Z * math.sqrt(2 * count))
    )


def slow_cosines(sums: Array) -> Array:
    """Of each row of sums over stretches, without the stretches that have no readings."""
    present = sums[:, sums[0] == sums[0]]
    return cosine_transform(present)[:, : policy.SLOW_COSINES] if present.size else present


def unseen(
    bands: Iterable[Band], root: Array, directions: Array, inflations: Array
) -> tuple[Array, Array]:
    """The variance of each sum beyond what the sample's `inflations` give it, and the squared
    relative error of that. Its weights are w = J direction, and (J'J)⁻¹ is root root'."""
    moments = np.zeros((3, directions.shape[1]))
    for frequencies, errors, jacobian in bands:
        span, weights = mostly_within(jacobian @ root), (jacobian @ directions).T
        moments += variances_in_band(errors, weights, span, frequencies)
    variances, squared_errors, energies = moments
    added = np.maximum(variances - inflations * energies, 0)
    return added, squared_errors / (variances**2 + 1e-300)
