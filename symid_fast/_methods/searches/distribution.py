"""The distribution of relaxation times, with the smoothness that the evidence is for."""

import math
from dataclasses import replace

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
ROUNDS = 8  # of updating the smoothness, at most
FIRST_WEIGHT = 1e-2  # of the prior, which is smoother than most curves need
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
    fit = replace(criterion, family=grid, weight=FIRST_WEIGHT * scale).minimised(start)
    for number in range(ROUNDS):
        if number == 1:  # a slowest stage that only traces the noise would add much to the total
            (covariance, _, variance, _), k = _linearised(fit), grid.table.places_of(["gains"])[0]
            is_shown = fit.x[k] ** 2 > policy.DISAGREEMENT_Z**2 * variance * covariance[k, k]
            grid = replace(grid, is_closed=not is_shown)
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


def _heights(gains: Array) -> Array:
    """Returns the distribution's height about each stage, as a share of the greatest."""
    found = np.convolve(np.pad(gains[1:-1], 1 + len(NEARBY) // 2, "edge"), NEARBY, "valid")
    return np.asarray(FLOOR + found / (found.max() + 1e-300))


def _linearised(fit: Fit) -> tuple[Array, Array, float, float]:
    """Returns the posterior covariance of the unknowns per unit of the noise's variance, the share
    of each that the data determine, that variance, and its degrees of freedom. Unknowns on a bound
    count as known, and residuals that are correlated as fewer."""
    criterion, x = fit.criterion, fit.x
    (prior,), is_free = criterion.priors, x > criterion.table.lowest
    J, R = criterion.design.jacobian(x)[:, is_free], np.zeros((len(prior.A), len(x)))
    R[:, prior.places] = prior.A
    data, covariance, shares = J.T @ J, np.zeros((len(x), len(x))), np.zeros(len(x))
    whole = data + prior.weight * R[:, is_free].T @ R[:, is_free]
    inverse = np.linalg.inv(whole + np.diag(1e-12 * whole.diagonal() + 1e-100))
    covariance[np.ix_(is_free, is_free)], shares[is_free] = inverse, np.sum(inverse * data, axis=1)
    time = float(autocorrelation.correlation_time(fit.residuals).mean())
    freedom = max(criterion.samples.count - shares.sum(), 1)
    variance = time * criterion.design.cost(x) / freedom
    return covariance, shares, variance, max(freedom / time, policy.MIN_FREEDOM)


def _weight_due(fit: Fit) -> float:
    """Returns the weight of the roughness that this fit calls for."""
    (_, shares, variance, _), (prior,) = _linearised(fit), fit.criterion.priors
    roughness = float(np.sum(prior.residuals(fit.x) ** 2))
    due = float(variance * shares[prior.places].sum() / (roughness + 1e-300))
    is_strained = shares.sum() > MOST_DETERMINED * fit.criterion.samples.count
    return max(due, 4 * fit.criterion.weight) if is_strained else due


def posterior(fit: Fit) -> Posterior:
    """Returns the posterior of the stages whose gains are above zero."""
    (covariance, _, variance, freedom), table = _linearised(fit), fit.criterion.table
    stages = table.places_of(["gains"])[fit.values["gains"][:, 0] > 0]
    summed = [*stages, *table.places_of(["constant"]).tolist() * fit.family.terms.feedthrough]
    unit, gains = float(np.prod(fit.family.scales)), fit.x[stages]
    total = unit * np.sqrt(variance * abs(covariance[np.ix_(summed, summed)].sum()))
    of_logs = variance * covariance[np.ix_(stages, stages)] / np.outer(gains, gains)
    both = np.pad(of_logs, (len(stages), 0))  # the rates are fixed
    return Posterior(np.zeros(len(stages)), np.full((1, 1), total), freedom, stages=both)
