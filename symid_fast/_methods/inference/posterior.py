"""The one posterior: standard errors from the fit linearised at its optimum.

To first order the error of a quantity is Σ w[k] · noise[k], with w = J (J'J)⁻¹ g for its gradient
g. Σ w² = g' (J'J)⁻¹ g comes from all rows. How far the noise's correlation inflates that is
measured on a sample of them, against the noise's spectrum. Drift that is too slow for the sample to
show is measured on all rows: see drift.py.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .. import policy
from ..families.family import Dynamics, Family
from . import drift
from .spectrum import variances_of_sums

AFFORDABLE = 10_000_000  # values in the simulations that measure the inflations
SMOOTH = 1, 3, 5, 9, 15, 25, 27, 45, 75, 81, 125, 135, 225  # times a power of two: 5 % apart


class Linearised(NamedTuple):
    system: Array  # [J'J  J'e] of the data alone. The family's unknowns come first.
    changes: Dynamics  # see `Family.changes`
    residuals: Array  # a sample of rows by outputs, with NaN where a reading is missing
    tangent: Callable[[Array], Array]  # from steps to J times each: outputs by steps by those rows
    absorbed: Array  # rows by signals, which the fit can add to an output besides
    variance: float  # the mean squared residual of all rows
    freedom: float
    bands: Iterable[drift.Band] = ()  # of all rows, if the sample is not


class Doubt(NamedTuple):
    """In the channels of the criterion."""

    log_rates: Array  # standard errors, in the order of the modes
    gains: Array
    pulls: Array  # from each gain to where it would be without the priors
    covariance: Array  # of the quantities that were wanted
    freedom: float


class _Sums(NamedTuple):
    """The weights w of some quantities are the rows of mixing (J steps)'."""

    steps: Array  # columns. Each takes a simulation.
    mixing: Array | None  # None if each quantity has its own


def inverse_root(H: Array, resolution: float, sizes: Array | float = 1.0) -> tuple[Array, Array]:
    """R such that R R' is the inverse of H within what the data fix, and columns along which they
    fix nothing.

    A direction passes smoothly from one to the other as its eigenvalue falls through the
    `resolution`, so no result turns on a rank. A column's largest entry, over the natural `sizes`
    of the unknowns, is its share in the second.
    """
    scale = (H.diagonal().clip(0) + 1e-30 * H.diagonal().max(initial=0) + 1e-200)[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * H * scale.T)
    values, vectors = np.maximum(values, 1e-6 * resolution), scale * vectors
    lost = 1 / (1 + (values / resolution) ** 4)
    kept = (values / resolution) ** 4 * lost
    unfixed = vectors / np.abs(vectors.T / sizes).max(axis=1, initial=0) * lost
    return vectors * np.sqrt(kept / values), unfixed


def doubt(
    family: Family,
    dynamics: Dynamics,
    linearised: Linearised,
    wanted: Array | None = None,
    x: Array | None = None,
) -> Doubt:
    """With the covariance of the quantities whose gradients are the columns of `wanted`. A linear
    unknown that has run far away in `x` is measured against itself."""
    (rates, G, H, _), d = dynamics, linearised.changes
    n, shape, size = len(rates), dynamics.gains.shape, len(linearised.system)
    lags = (d.G - d.rates[:, :, None] / rates[:, None] * G) / rates[:, None]
    gains = d.H / rates @ G + H @ lags + d.direct[:, :, :-1]
    gradients = np.hstack([d.rates / rates, gains.reshape(len(gains), H.shape[0] * G.shape[1])])
    count = 0 if wanted is None else wanted.shape[1]
    gradients = gradients if wanted is None else np.hstack([gradients, wanted])
    gradients = np.vstack([gradients, np.zeros((size - len(gains), gradients.shape[1]))])

    sizes = np.ones(size)
    if x is not None:
        sizes[family.table.nonlinear : len(x)] = np.abs(x[family.table.nonlinear :]).clip(1)
    root, unfixed = inverse_root(linearised.system[:, :-1], family.resolution, sizes)
    whitened, unfixed = root.T @ gradients, policy.UNFIXED * gradients.T @ unfixed
    sums = _Sums(directions := root @ whitened, None)
    if directions.shape[1] > len(gains) > 0:  # they outnumber the family's unknowns
        axes = np.linalg.qr(root[: len(gains)].T)[0]
        sums = _Sums(root @ axes, whitened.T @ axes)
    energies = np.abs(np.sum(gradients * directions, axis=0))
    inflations, doubts = _inflations(linearised, sums, directions, n, *shape)
    variances = energies * inflations
    if linearised.bands:
        added, its_doubts = drift.unseen(linearised.bands, root, directions, inflations)
        variances = variances + added
        inflations = inflations + added / (energies + 1e-300)
        doubts = np.maximum(doubts, its_doubts * (added / (variances + 1e-300)) ** 2)
    freedom = 2 / (doubts[n : n + shape[0] * shape[1]].max() + 1e-9)  # Satterthwaite's
    freedom = max(min(freedom, linearised.freedom), policy.LEAST_FREEDOM)
    errors = np.sqrt(variances + np.sum(unfixed**2, axis=1))
    own, deviations = slice(n, len(errors) - count), np.sqrt(inflations[len(errors) - count :])
    covariance = gradients[:, own.stop :].T @ directions[:, own.stop :]
    covariance *= deviations[:, None] * deviations
    covariance += unfixed[own.stop :] @ unfixed[own.stop :].T
    pulls = linearised.system[:, -1] @ directions[:, own]
    if family.has_tables:  # their intervals reach to where the rates' prior would not hold them
        reaches = linearised.system[:, -1] @ directions[:, own.stop :] / policy.SIGNIFICANT
        covariance += np.diag(reaches**2)
    return Doubt(errors[:n], errors[own].reshape(shape), pulls.reshape(shape), covariance, freedom)


def _inflations(
    linearised: Linearised, sums: _Sums, directions: Array, n: int, p: int, m: int
) -> tuple[Array, Array]:
    """The variance of Σ w · noise per unit of Σ w², and its squared relative error. With very many
    gains, one is measured for each input and each output, and a gain gets the larger of its two."""
    count, k = directions.shape[1], np.arange(max(p, m))
    if linearised.residuals.size * sums.steps.shape[1] <= AFFORDABLE:
        return _measured(linearised, sums)
    some, doubts = _measured(
        linearised, _Sums(directions[:, np.r_[:n, n + k % p * m + k % m]], None)
    )
    gains, others = (
        np.maximum.outer(some[n : n + p], some[n : n + m]),
        [some.mean()] * (count - n - p * m),
    )
    return np.r_[some[:n], gains.ravel(), others], np.full(count, doubts[n:].max())


def _measured(linearised: Linearised, sums: _Sums) -> tuple[Array, Array]:
    residuals, absorbed = linearised.residuals.T, linearised.absorbed.T
    weights = linearised.tangent(sums.steps.T)
    if not np.isnan(residuals).any() and len(residuals) > 1:  # a shared disturbance counts once
        axes = np.linalg.eigh(residuals @ residuals.T)[1].T
        residuals, weights = axes @ residuals, np.tensordot(axes, weights, 1)
    moments = np.zeros((3, sums.steps.shape[1] if sums.mixing is None else len(sums.mixing)))
    for errors, own in zip(residuals, weights, strict=True):
        if not len(seen := np.flatnonzero(errors == errors)):
            continue
        rows = seen[: _smooth(len(seen))] if len(seen) < len(errors) else slice(_smooth(len(seen)))
        moments += variances_of_sums(errors[rows], own[:, rows], absorbed[:, rows], sums.mixing)
    energies = moments[2] * np.nansum(residuals**2) / max(int(np.sum(residuals == residuals)), 1)
    ratios = np.divide(moments[0], energies, out=np.ones(len(energies)), where=energies > 0)
    return linearised.variance * ratios, moments[1] / (moments[0] ** 2 + 1e-300)


def _smooth(rows: int) -> int:
    """A few less, where a large prime factor would make the transform slow."""
    return max(x << (rows // x).bit_length() - 1 for x in SMOOTH) if rows > 1000 else rows
