"""Drift that is too slow to show on a sample of the rows.

The longer a record, the more of a gain's error comes from its slowest disturbances, however faint.
So all residuals are projected on a few slow signals. Where those hold plainly more than the sample
foretells, the slow part of each sum Σ w · noise is judged by them.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .. import policy
from .spectrum import cosine_transform, variances_in_band

STRETCHES = 4 * policy.SLOW_COSINES  # sums over so many keep 95 % of the last cosine's power


class Band(NamedTuple):
    """One output, as coordinates on slow signals that are orthonormal over its readings."""

    output: int
    frequencies: Array  # of the signals, in half periods over the record
    errors: Array
    jacobian: Callable[[], Array]  # signals by unknowns
    absorbed: Array  # orthonormal columns, which the fit can add to the output besides


def bands_of_sums(errors: Array, jacobian: Callable[[], Array]) -> Iterator[Band]:
    """From sums over stretches of rows: outputs by stretches, and outputs by unknowns by those."""

    def cosines(output: int, sums: Array) -> Array:
        return cosine_transform(sums[:, ~np.isnan(errors[output])])[:, : policy.SLOW_COSINES].T

    def slopes(output: int) -> Array:
        return cosines(output, jacobian()[output])

    for o in np.flatnonzero(~np.isnan(errors).all(axis=1)).tolist():
        own = cosines(o, errors[o, None])
        yield Band(o, np.arange(float(len(own))), own[:, 0], partial(slopes, o), own[:, :0])


def unseen(
    bands: Iterable[Band], sample: Array, root: Array, directions: Array, inflations: Array
) -> tuple[Array, Array]:
    """The variance of each sum beyond what the `inflations` from the `sample` of residuals give it,
    and the squared relative error of that. Its weights are w = J direction, and (J'J)⁻¹ is
    root root'."""
    levels = _long_run_variances(sample)
    moments = np.zeros((3, directions.shape[1]))
    for band in bands:
        by_chance = len(band.errors) + policy.AMONG_MANY * math.sqrt(2 * len(band.errors))
        if band.errors @ band.errors > by_chance * levels[band.output]:
            jacobian = band.jacobian()
            reached = np.hstack([jacobian @ root, band.absorbed])
            axes, shares, _ = np.linalg.svd(reached, full_matrices=False)
            span, weights = axes[:, shares**2 > 0.5], (jacobian @ directions).T
            moments += variances_in_band(band.errors, weights, span, band.frequencies)
    variances, squared_errors, energies = moments
    added = np.maximum(variances - inflations * energies, 0)
    return added, squared_errors / (variances**2 + 1e-300)


def _long_run_variances(sample: Array) -> Array:
    """By output, about the sample's own mean: within the sample, an offset absorbs that."""
    counts = np.maximum((sample == sample).sum(axis=0), 1)
    about_mean = sample - np.nansum(sample, axis=0) / counts
    squares, times, _ = core.residual_statistics([about_mean])
    return np.asarray(squares / counts * times)
