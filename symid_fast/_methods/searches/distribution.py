"""The distribution of relaxation times, with the smoothness that the evidence is for."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from .. import autocorrelation, policy
from ..criteria.curve import CurveError
from ..criteria.samples import Samples
from ..estimate import Posterior
from ..families.grid import Grid
from ..families.lags import Terms
from ..inference.fit import Fit
from ..settings import Settings

PER_DECADE, MOST = 8, 100  # stages
BEYOND = 1.2  # of a log rate: how far the grid passes those that the curve resolves
FEWEST = 12  # values of a curve
MOST_DETERMINED = 2 / 3  # unknowns for each value. More would leave too little to show the noise.
ROUNDS = 12  # of updating the smoothness, at most
FIRST_WEIGHT = 1e-2  # of the prior, which is smoother than most curves need
RELAXED = 1e-2  # times that weight: at which a fit has lost most of what the smoothing did to it
SETTLED = 1.5  # the factor by which the last round may still change that
NEARBY = np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2)  # stages, over which a local height is taken
FLOOR = 0.02  # of the greatest such height: what is allowed where the distribution is empty


def fitted(samples: Samples, is_level_free: bool, settings: Settings) -> Fit:
    """Fits non-negative gains on a grid of rates.

    The weight of the roughness is MacKay's fixed point: the noise's variance, times the number of
    gains that the data determine, over the roughness. Only the gains above zero count. The variance
    of the roughness follows the distribution's own height, so peaks stay sharp and tails calm."""
    if samples.count < FEWEST:
        raise DataError(f"a distribution needs at least {FEWEST} values, not {samples.count}")
    has_direct = samples.is_spectrum if settings.feedthrough is None else settings.feedthrough
    terms = Terms(True, has_direct, is_level_free, samples.kinds_of_tail()[-1])
    criterion = CurveError.of(samples, terms, settings)
    lags = criterion.family
    limits = lags.usual[0] - BEYOND, min(lags.usual[1] + BEYOND * (not has_direct), lags.limits[1])
    count = int(np.clip(PER_DECADE * (limits[1] - limits[0]) / math.log(10) + 1, 3, MOST))
    sizes = samples.sizes_at(np.exp(np.linspace(*limits, count)))
    grid = Grid(count, terms, lags.scales, lags.usual, limits, lags.corners, sizes=sizes)
    start = {"corners": samples.corners()[0] if terms.tail == "lossy" else np.empty(0)}
    scale = float(np.quantile(criterion.design.target**2, 0.9))  # a known level counts far more
    scale /= max(np.ptp(samples.values) / np.prod(lags.scales), 1) ** 2  # that of the gains
    fit = replace(criterion, family=grid, weight=FIRST_WEIGHT * scale).minimised(start)
    for number in range(ROUNDS):
        if number == 1:
            grid = replace(grid, closed=_closed_ends(fit))
        if number:
            adapted = replace(
                grid, sizes=sizes * _heights(fit.values["gains"][:, 0] / sizes) ** 0.5
            )
            fit = Fit(replace(fit.criterion, family=adapted), fit.point, [], True)
        before, due = fit.criterion.weight, max(_weight_due(fit), 1e-12 * scale)
        fit = fit.refitted(weight=due)
        if number > 1 and 1 / SETTLED < due / before < SETTLED:
            break
    return fit


def _closed_ends(fit: Fit) -> tuple[bool, bool]:
    """Says of the slowest stage, and of the fastest, whether it only traces the noise and would add
    much to the total. The fastest adds nothing where the level before it is known."""
    own, ends = next(_linearised(fit)), fit.criterion.table.places_of(["gains"])[[0, -1]]
    errors = np.sqrt(own.variance * own.covariance[ends, ends])
    slow, fast = (fit.x[ends] <= policy.DISAGREEMENT_Z * errors).tolist()
    return slow, fast and fit.family.terms.level


def _heights(gains: Array) -> Array:
    """Returns the distribution's height about each stage, as a share of the greatest."""
    found = np.convolve(np.pad(gains[1:-1], 1 + len(NEARBY) // 2, "edge"), NEARBY, "valid")
    return np.asarray(FLOOR + found / (found.max() + 1e-300))


class _Gaussian(NamedTuple):
    """The linearised posterior. Unknowns on a bound count as known, and residuals that are
    correlated as fewer."""

    mean: Array
    covariance: Array  # per unit of the noise's variance
    shares: Array  # of each unknown: how much the data determine it
    variance: float  # of the noise
    freedom: float  # of that


def _linearised(fit: Fit) -> Iterator[_Gaussian]:
    """Yields the posterior about a fit, and then that under a relaxed prior."""
    criterion, x = fit.criterion, fit.x
    (prior,), is_free = criterion.priors, x > criterion.table.lowest
    J, R = criterion.design.jacobian(x)[:, is_free], np.zeros((len(prior.A), len(x)))
    R[:, prior.places] = prior.A
    data, rough = J.T @ J, prior.weight * R[:, is_free].T @ R[:, is_free]
    for share in (1, RELAXED):
        whole, covariance = data + share * rough, np.zeros((len(x), len(x)))
        inverse = np.linalg.inv(whole + np.diag(1e-12 * whole.diagonal() + 1e-100))
        covariance[np.ix_(is_free, is_free)], (shares, step) = inverse, np.zeros((2, len(x)))
        shares[is_free] = np.sum(inverse * data, axis=1)
        step[is_free] = (1 - share) * inverse @ (rough @ x[is_free])
        errors = fit.residuals[0] - (J @ step[is_free])[:, None]
        time = float(autocorrelation.correlation_time([errors]).mean())
        freedom = max(criterion.samples.count - shares.sum(), 1)
        variance = time * float(np.nansum(errors**2)) / freedom
        yield _Gaussian(
            x + step, covariance, shares, variance, max(freedom / time, policy.MIN_FREEDOM)
        )


def _weight_due(fit: Fit) -> float:
    """Returns the weight of the roughness that this fit calls for.

    Too smooth a fit leaves correlated residuals, which would pass for strong noise and keep it so.
    The noise is therefore that of a relaxed fit, if that is far less."""
    (own, relaxed), (prior,) = _linearised(fit), fit.criterion.priors
    is_too_smooth = policy.FAR_BETTER_RATIO * relaxed.variance < own.variance
    variance = relaxed.variance if is_too_smooth else own.variance
    roughness = float(np.sum(prior.residuals(fit.x) ** 2))
    due = float(variance * own.shares[prior.places].sum() / (roughness + 1e-300))
    is_strained = own.shares.sum() > MOST_DETERMINED * fit.criterion.samples.count
    return max(due, 4 * fit.criterion.weight) if is_strained else due


def posterior(fit: Fit) -> Posterior:
    """Returns the posterior of the stages whose gains are above zero. Smoothing spreads a peak
    beyond the curve's ends, which raises the total, so its error holds that pull too."""
    (_, covariance, _, variance, freedom), relaxed = _linearised(fit)
    table = fit.criterion.table
    stages = table.places_of(["gains"])[fit.values["gains"][:, 0] > 0]
    summed = [*stages, *table.places_of(["constant"]).tolist() * fit.family.terms.feedthrough]
    unit, gains = float(np.prod(fit.family.scales)), fit.x[stages]
    pull = np.sum((relaxed.mean - fit.x)[summed])
    total = unit * np.sqrt(variance * abs(covariance[np.ix_(summed, summed)].sum()) + pull**2)
    of_logs = variance * covariance[np.ix_(stages, stages)] / np.outer(gains, gains)
    both = np.pad(of_logs, (len(stages), 0))  # the rates are fixed
    return Posterior(np.zeros(len(stages)), np.full((1, 1), total), freedom, stages=both)
