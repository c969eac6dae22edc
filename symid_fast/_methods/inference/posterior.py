"""The one posterior: standard errors from the fit linearised at its optimum.

To first order the error of a quantity is Σ w[k] · noise[k], with w = J (J'J)⁻¹ g for its gradient
g. Σ w² = g' (J'J)⁻¹ g comes from all rows. How far the noise's correlation inflates that is
measured on a sample of them, against the noise's spectrum. Drift that is too slow for the sample to
show is measured on all rows: see drift.py.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from .. import policy
from ..families.family import Dynamics, Family
from ..families.prior import Prior
from ..families.table import Places
from . import drift
from .spectrum import trend_biases, variances_of_sums

WORK_LIMIT = 10_000_000  # values in the simulations that measure the inflations
SMOOTH = 1, 3, 5, 9, 15, 25, 27, 45, 75, 81, 125, 135, 225  # times a power of two: 5 % apart


class Sensitivity(NamedTuple):
    """The residuals of a sample of rows, and how they move with the unknowns."""

    residuals: Array  # rows by outputs, with NaN where a reading is missing
    tangent: Callable[[Array], Array]  # from steps to J times each: outputs by steps by those rows
    absorbed: Array  # rows by signals, which the fit can add to an output besides
    bands: Iterable[drift.Band] = ()  # of all rows, if the sample is not
    own: Sequence[Array] = ()  # like `absorbed`, by experiment: what its state and offsets can add

    @classmethod
    def joined(
        cls, members: list[Callable[[], "Sensitivity"]], places: Places, size: int
    ) -> "Sensitivity":
        """Joins the sensitivities of single experiments, whose unknowns have these `places` in a
        vector of this `size`."""
        pairs = [(member(), own) for member, own in zip(members, places, strict=True)]

        def tangent(steps: Array) -> Array:
            """Returns J times each step, with the experiments' rows one after the other."""
            return np.concatenate([each.tangent(steps[:, own]) for each, own in pairs], axis=2)

        bands = [
            band._replace(jacobian=_scattered(band.jacobian.T, own, size).T)
            for each, own in pairs
            for band in each.bands
        ]
        residuals = np.vstack([each.residuals for each, _ in pairs])
        width = min(each.absorbed.shape[1] for each, _ in pairs)
        absorbed = np.vstack([each.absorbed[:, :width] for each, _ in pairs])
        return cls(residuals, tangent, absorbed, bands, [x for each, _ in pairs for x in each.own])

    def stretches(self) -> Iterator[tuple[slice, Array, int]]:
        """Yields stretches of rows, each with the signals that the fit can add there (as rows), and
        the number of its cosines that count as slow.

        Each experiment's initial state absorbs the slowest noise of that experiment, so the slow
        cosines must outnumber all those signals. The spectrum is extrapolated to the frequencies
        that they hide, so many experiments make several stretches, which keeps that way short."""
        if not (width := max((x.shape[1] for x in self.own), default=0)):
            yield slice(None), self.absorbed.T, policy.SLOW_COSINES
            return
        edges, count = np.cumsum([0, *map(len, self.own)]), len(self.own)
        for group in np.array_split(
            range(count), min(-(-count * width // policy.OWN_SIGNALS), count)
        ):
            rows = slice(first := edges[group[0]], edges[group[-1] + 1])
            own = np.zeros((len(group), width, rows.stop - first))
            for signals, k in zip(own, group, strict=True):
                signals[:, edges[k] - first : edges[k + 1] - first] = self.own[k].T
            slow = max(policy.SLOW_COSINES, len(group) * (width + policy.SPARE_COSINES))
            yield rows, np.vstack([self.absorbed[rows].T, *own]), slow


class Linearised(NamedTuple):
    """A fit about its optimum, in all unknowns of its criterion."""

    system: Array  # [J'J  J'e] of the data and the informative priors
    changes: Dynamics  # see `Family.changes`: by the unknowns of the last experiment
    sensitivity: Sensitivity
    model_places: Places  # of the family's pooled unknowns
    known: list[Prior]  # the informative priors that state what is known of single unknowns
    variance: float  # the mean squared residual of all rows
    freedom: float

    @classmethod
    def of(
        cls,
        family: Family,
        x: Array,
        sensitivity: Callable[[], Sensitivity],
        system: Array,
        *rest: Any,
    ) -> "Linearised":
        """Linearises a fit at the family's pooled unknowns `x`. `rest` holds the last four
        fields."""
        scoped = family.pooled_table.by_experiment
        return cls(
            system, family.changes(x if scoped is None else x[scoped[-1]]), sensitivity(), *rest
        )


class OwnOffsets(NamedTuple):
    """How each experiment's offsets are estimated, where those differ."""

    gradients: Array  # the family's pooled unknowns by experiments by outputs
    variances: Array  # experiments by outputs: given those unknowns. NaN without readings.

    @property
    def mean_gradients(self) -> Array:
        """Returns the gradients of each output's mean offset."""
        is_read = self.variances == self.variances
        return np.asarray(np.sum(self.gradients * is_read, axis=1) / is_read.sum(axis=0))


class Wanted(NamedTuple):
    """What a posterior is to cover, beside the rates and the gains."""

    centre: Array  # normalised inputs of zero lie this far from the user's zero
    gradients: Array | None = None  # columns, by the family's pooled unknowns: for a covariance
    x: Array | None = None  # those unknowns. A linear one that has run away counts by its size.
    offsets: OwnOffsets | None = None
    stages: bool = False  # a one-port's log rates and log resistances, in place of `gradients`
    allows_for_trend: bool = False  # in the outputs, beside stationary noise


class StandardErrors(NamedTuple):
    """The standard errors of a fit, in the channels of the criterion."""

    log_rates: Array  # in the order of the modes
    gains: Array
    direct: Array  # of [D offset], where the offset is that at the user's zero of the inputs
    own_offsets: Array | None  # experiments by outputs
    prior_shifts: Array  # from each gain to where it would be without the regularising priors
    direct_prior_shifts: Array  # likewise
    covariance: Array  # of the quantities that were wanted
    noise_levels: Array  # for each of those, the rise of the cost at one standard error
    freedom: float
    full_weights: Array  # that Bayes's rule gives the known priors in the cost


class _Sums(NamedTuple):
    """The weights w of some sums Σ w · noise, as the rows of mixing (J steps)'."""

    steps: Array  # columns. Each takes a simulation.
    mixing: Array | None  # None if each quantity has its own
    with_trend: bool  # whether the noise may have one


def inverse_root(H: Array, resolution: float, sizes: Array | float = 1.0) -> tuple[Array, Array]:
    """Returns R such that R R' is the inverse of H within what the data fix, and columns that span
    the directions in which the data fix nothing.

    A direction passes smoothly from one to the other as its eigenvalue falls through the
    `resolution`, so no result turns on a rank. A column's largest entry, over the natural `sizes`
    of the unknowns, is its unfixed share."""
    scale = (H.diagonal().clip(0) + 1e-30 * H.diagonal().max(initial=0) + 1e-200)[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * H * scale.T)
    values, vectors = np.maximum(values, 1e-6 * resolution), scale * vectors
    lost = 1 / (1 + (values / resolution) ** 4)
    kept = (values / resolution) ** 4 * lost
    unfixed = vectors / np.abs(vectors.T / sizes).max(axis=1, initial=0) * lost
    return vectors * np.sqrt(kept / values), unfixed


def gradients_of(
    dynamics: Dynamics, changes: Dynamics, centre: Array
) -> tuple[Array, Array, Array]:
    """Returns the derivatives of the log rates, of the gains and of [D offset], with the unknowns
    on a first axis. The offset is that at the user's zero of the inputs."""
    (rates, G, H, _), d = dynamics, changes
    lags = (d.G - d.rates[:, :, None] / rates[:, None] * G) / rates[:, None]
    gains, direct = d.H / rates @ G + H @ lags + d.direct[:, :, :-1], d.direct.copy()
    direct[:, :, -1] -= gains @ centre
    return d.rates / rates, gains, direct


def standard_errors(
    family: Family, dynamics: Dynamics, linearised: Linearised, wanted: Wanted
) -> StandardErrors:
    """Returns the standard errors of the rates, the gains, the direct term and what is `wanted`."""
    (p, m), n = dynamics.gains.shape, len(dynamics.rates)
    gradients, has_error = _gradients(family, dynamics, linearised, wanted)
    edges = np.cumsum([0, n, p * m, has_error.sum(), len(linearised.known)]).tolist()
    of_rates, of_gains, of_direct, of_known = map(slice, edges, edges[1:])
    of_wanted, model, size = slice(edges[-1], None), linearised.model_places, len(gradients)

    sizes, first = np.ones(size), family.pooled_table.nonlinear
    if wanted.x is not None:
        sizes[model[first:]] = np.abs(wanted.x[first:]).clip(1)
    root, null_space = inverse_root(linearised.system[:, :-1], family.resolution, sizes)
    whitened, unfixed = root.T @ gradients, policy.UNFIXED_DEVIATION * gradients.T @ null_space
    sums = _Sums(directions := root @ whitened, None, wanted.allows_for_trend)
    if directions.shape[1] > len(model) > 0:  # they outnumber the family's unknowns
        axes = np.linalg.qr(root[model].T)[0]
        sums = sums._replace(steps=root @ axes, mixing=whitened.T @ axes)
    # A quantity's error has a part from the noise, and one from the error of each known value.
    known = linearised.known
    shares = np.reshape([x.A @ directions[x.places] for x in known], (-1, directions.shape[1]))
    weights = np.array([prior.weight for prior in known])
    energies = np.maximum(np.abs(np.sum(gradients * directions, axis=0)) - weights @ shares**2, 0)
    inflations, variance_errors = _inflations(linearised, sums, directions, n, p, m)
    if bands := linearised.sensitivity.bands:
        added, own_variance_errors = drift.added_variances(bands, root, directions, inflations)
        variance_errors = np.maximum(
            variance_errors,
            own_variance_errors * (added / (energies * inflations + added + 1e-300)) ** 2,
        )
        inflations = inflations + added / (energies + 1e-300)
    answers = of_gains if family.has_gains else of_rates
    freedom = 2 / (variance_errors[answers].max() + 1e-9)  # Satterthwaite's
    freedom = max(min(freedom, linearised.freedom), policy.MIN_FREEDOM)
    tails = freedom / (
        freedom - 2
    )  # the variance of Student's distribution, over its scale's square
    from_known = weights[:, None] * shares / math.sqrt(tails)
    variances = energies * inflations + np.sum(from_known**2, 0)
    errors = np.sqrt(variances + np.sum(unfixed**2, 1))
    softness = energies + weights @ shares**2  # the reciprocal of the cost's curvature
    noise_levels = np.divide(variances, softness, out=inflations.copy(), where=softness > 0)

    deviations, shares = np.sqrt(inflations[of_wanted]), shares[:, of_wanted]
    covariance = gradients[:, of_wanted].T @ directions[:, of_wanted] - shares.T * weights @ shares
    covariance *= deviations[:, None] * deviations
    covariance += from_known[:, of_wanted].T @ from_known[:, of_wanted]
    covariance += unfixed[of_wanted] @ unfixed[of_wanted].T
    prior_shifts = linearised.system[:, -1] @ directions
    if not family.has_gains:  # the states' prior holds back a slow mode, whose state is large
        errors[of_rates] += np.abs(prior_shifts[of_rates]) / policy.SIGNIFICANT_Z
    if family.has_tables:  # their intervals reach to where the rates' prior would not hold them
        covariance += np.diag((prior_shifts[of_wanted] / policy.SIGNIFICANT_Z) ** 2)
    (direct, direct_prior_shifts), own_offsets = np.zeros((2, p, m + 1)), None
    direct[has_error], direct_prior_shifts[has_error] = errors[of_direct], prior_shifts[of_direct]
    if wanted.offsets:
        by_output = np.zeros((p, m + 1))
        by_output[has_error] = inflations[of_direct]
        spans = root[model], policy.UNFIXED_DEVIATION * null_space[model]
        direct[:, -1], own_offsets = _offset_errors(
            wanted.offsets, direct[:, -1], by_output[:, -1], *spans
        )
    # A prior must stand out of the rounding, even where the data alone fix nothing of its unknown.
    least = [linearised.system[x.places[0], x.places[0]] * x.deviation**2 for x in known]
    full_weights = np.maximum(
        tails * inflations[of_known], 100 * family.resolution * np.array(least)
    )
    gains, prior_shifts = errors[of_gains].reshape(p, m), prior_shifts[of_gains].reshape(p, m)
    return StandardErrors(
        errors[of_rates],
        gains,
        direct,
        own_offsets,
        prior_shifts,
        direct_prior_shifts,
        covariance,
        noise_levels[of_wanted],
        freedom,
        full_weights,
    )


def _gradients(
    family: Family, dynamics: Dynamics, linearised: Linearised, wanted: Wanted
) -> tuple[Array, NDArray[np.bool_]]:
    """Returns the gradients, as columns, of the log rates, the gains, some entries of [D offset],
    the unknowns with a known value, and what is `wanted`. The second result marks the entries of
    [D offset] that are included."""
    model, size = linearised.model_places, len(linearised.system)
    scoped = family.pooled_table.by_experiment
    last = model if scoped is None else model[scoped[-1]]
    log_rates, gains, direct = (
        _scattered(each, last, size)
        for each in gradients_of(dynamics, linearised.changes, wanted.centre)
    )
    has_error = np.asarray(direct.any(axis=0))
    if wanted.offsets:
        direct[model, :, -1] = wanted.offsets.mean_gradients
        has_error[:, -1] = True
    known = np.zeros((size, len(linearised.known)))
    known[[prior.places[0] for prior in linearised.known], range(len(linearised.known))] = 1
    columns = [log_rates, gains.reshape(size, dynamics.gains.size), direct[:, has_error], known]
    if wanted.stages:
        (_, G, H, _), d, order = (
            dynamics,
            linearised.changes,
            np.argsort(dynamics.rates, kind="stable"),
        )
        products = (d.H[:, 0] * G[:, 0] + H[0] * d.G[..., 0]) / (H[0] * G[:, 0] + 1e-100)
        columns += [log_rates[:, order], (_scattered(products, last, size) - log_rates)[:, order]]
    elif wanted.gradients is not None:
        columns.append(_scattered(wanted.gradients, model, size))
    return np.hstack(columns), has_error


def _scattered(rows: Array, places: Places, size: int) -> Array:
    """Returns an array of `size` rows, which is zero but for the `rows` at their `places`."""
    found = np.zeros((size, *rows.shape[1:]))
    found[places] = rows
    return found


def _offset_errors(
    offsets: OwnOffsets, errors: Array, inflations: Array, root: Array, unfixed: Array
) -> tuple[Array, Array]:
    """Returns the standard errors of the offsets' mean over the experiments, and of each
    experiment's offsets. `errors` is the part of the first that comes from the shared unknowns.
    Each experiment takes the mean's `inflations`."""
    gradients, variances = offsets
    counts = np.sum(variances == variances, axis=0)
    shared, open_ended = (np.sum(np.tensordot(x.T, gradients, 1) ** 2, 0) for x in (root, unfixed))
    of_mean = np.sqrt(errors**2 + np.nansum(variances, axis=0) / counts**2)
    return of_mean, np.sqrt(inflations * shared + open_ended + variances)


def _inflations(
    linearised: Linearised, sums: _Sums, directions: Array, n: int, p: int, m: int
) -> tuple[Array, Array]:
    """Returns the variance of each sum Σ w · noise per unit of Σ w², and its squared relative
    error.

    The `directions` begin with n rates and p · m gains. With very many gains, one is measured for
    each input and each output, and a gain gets the larger of its two."""
    count, k = directions.shape[1], np.arange(max(p, m))
    if linearised.sensitivity.residuals.size * sums.steps.shape[1] <= WORK_LIMIT:
        return _measured_inflations(linearised, sums)
    some, variance_errors = _measured_inflations(
        linearised,
        sums._replace(steps=directions[:, np.r_[:n, n + k % p * m + k % m]], mixing=None),
    )
    gains, others = (
        np.maximum.outer(some[n : n + p], some[n : n + m]),
        [some.mean()] * (count - n - p * m),
    )
    return np.r_[some[:n], gains.ravel(), others], np.full(count, variance_errors[n:].max())


def _measured_inflations(linearised: Linearised, sums: _Sums) -> tuple[Array, Array]:
    """Estimates the variance of each of the `sums` per unit of Σ w² from the spectrum of the
    sample's residuals, and returns it with its squared relative error."""
    sample = linearised.sensitivity
    residuals, weights = sample.residuals.T, sample.tangent(sums.steps.T)
    if not np.isnan(residuals).any() and len(residuals) > 1:  # a shared disturbance counts once
        axes = np.linalg.eigh(residuals @ residuals.T)[1].T
        residuals, weights = axes @ residuals, np.tensordot(axes, weights, 1)
    moments = np.zeros((3, sums.steps.shape[1] if sums.mixing is None else len(sums.mixing)))
    for stretch, absorbed, slow in sample.stretches():
        for errors, own in zip(residuals[:, stretch], weights[..., stretch], strict=True):
            if not len(seen := np.flatnonzero(errors == errors)):
                continue
            count = _fast_fft_length(len(seen))
            rows = seen[:count] if len(seen) < len(errors) else slice(count)
            signals = own[:, rows], absorbed[:, rows]
            moments += variances_of_sums(errors[rows], *signals, sums.mixing, slow)
            if sums.with_trend:
                biases = trend_biases(errors[rows], *signals, sums.mixing)
                moments[0] += (biases / policy.SIGNIFICANT_Z) ** 2  # so the limits reach as far
    energies = moments[2] * np.nansum(residuals**2) / max(int(np.sum(residuals == residuals)), 1)
    ratios = np.divide(moments[0], energies, out=np.ones(len(energies)), where=energies > 0)
    return linearised.variance * ratios, moments[1] / (moments[0] ** 2 + 1e-300)


def _fast_fft_length(rows: int) -> int:
    """Returns a length of at most `rows` with only small prime factors, since a large one would
    make the transform slow. Up to 1,000 rows are all kept."""
    return max(x << (rows // x).bit_length() - 1 for x in SMOOTH) if rows > 1000 else rows
