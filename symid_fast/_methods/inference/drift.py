"""Drift that is too slow to show on a sample of the rows.

The longer a record, the more of a gain's error comes from its slowest disturbances, however faint.
So all residuals are projected on a few slow signals. Where the projections hold significantly more
than the sample predicts, the slow part of each sum Σ w · noise is judged by them.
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
    """The residuals and the Jacobian of an output that drifts, as coordinates on slow signals. The
    signals are orthonormal over the output's readings."""

    frequencies: Array  # of the signals, in half periods over the record
    errors: Array
    jacobian: Array  # signals by unknowns


def long_run_variances(sample: Array, variance: float) -> Array:
    """Returns each output's long-run variance, for residuals that are correlated like the `sample`
    but whose mean square is the `variance` of all rows. The sample's mean is removed first, since
    an offset would absorb it."""
    counts = np.maximum((sample == sample).sum(axis=0), 1)
    found = core.residual_statistics([sample - np.nansum(sample, axis=0) / counts])
    scale = variance * counts.sum() / (np.nansum(sample**2) + 1e-300)
    return np.asarray(scale * found.squares / counts * found.times)


def is_beyond_chance(errors: Array, variance: float) -> bool:
    """Says whether the errors are too large for white noise of this variance, by a chi-squared
    test."""
    count = len(errors)
    return bool(
        errors @ errors > variance * (count + policy.MULTIPLE_TEST_Z * math.sqrt(2 * count))
    )


def slow_cosines(sums: Array) -> Array:
    """Returns the slowest DCT coefficients of each row of `sums` over stretches of a record.
    Stretches without readings (NaN) are left out."""
    present = sums[:, sums[0] == sums[0]]
    return cosine_transform(present)[:, : policy.SLOW_COSINES] if present.size else present


def added_variances(
    bands: Iterable[Band], root: Array, directions: Array, inflations: Array
) -> tuple[Array, Array]:
    """Returns the variance that drift adds to each sum Σ w · noise beyond the sample's
    `inflations`, and the squared relative error of the sum's variance in the `bands`.

    The weights are w = J d for each column d of `directions`, and (J'J)⁻¹ is root root'."""
    moments = np.zeros((3, directions.shape[1]))
    for frequencies, errors, jacobian in bands:
        span, weights = mostly_within(jacobian @ root), (jacobian @ directions).T
        moments += variances_in_band(errors, weights, span, frequencies)
    variances, squared_errors, energies = moments
    added = np.maximum(variances - inflations * energies, 0)
    return added, squared_errors / (variances**2 + 1e-300)
