"""The one rule by which two fits are compared, whatever they differ in.

It is the Bayes factor by Laplace's approximation. Measured residuals are so correlated that
counting rows would take too many parameters, so each output counts by its N independent samples.
A fall dV in its cost is then worth N dV / V. On the way from one fit to the other the long-run
variance S = V / N falls in step with V, and the sum of those gains is

    2 ln odds = Σ ΔV / (logarithmic mean of the two S) - extra parameters · ln(8 + ΣN · r),

where r is the variance ratio: a parameter's prior variance over that which one sample leaves it.

In a long record S comes from a sample, which misses the slowest drift. Each fit may then also put
its slow residuals down to drift, so that tracing those gains the other little.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .. import policy
from .spectrum import SlowErrors


class Evidence(NamedTuple):
    """The statistics of a fit that its Bayes factor against another needs. Arrays are by output."""

    squares: Array  # of the residuals
    counts: Array  # of the readings
    samples: Array  # that are independent
    parameters: float
    log_odds_against: float = 0.0  # the prior odds against it
    is_exact: bool = False  # its residuals are rounding
    variance_ratio: float = 1.0  # a parameter's prior variance over that which one sample leaves it
    prior_cost: float = 0.0  # -2 ln of its priors' density
    order: int = 0
    squared_differences: Array | None = None  # the squared changes of the residuals from row to row
    states: float = 0.0  # of the parameters, those that belong to single experiments
    experiments: int = 1
    slow: SlowErrors | None = None  # of all rows, where the rest is of a sample
    is_wide: bool = False  # each of its modes has many parameters

    @property
    def long_run_variance(self) -> float:
        """Returns the variance of white noise that would disturb a mean as the residuals do."""
        return sum((self.squares / self.samples).tolist()) / len(self.squares)

    @property
    def is_white(self) -> bool:
        """Says whether every output's residuals are nearly uncorrelated."""
        return min((self.samples / self.counts).tolist()) > policy.WHITE_SAMPLE_SHARE

    @property
    def drifts(self) -> bool:
        """Says whether the residuals are correlated in the sample, or drift more slowly than it
        shows."""
        return not self.is_white or self.credit_for_drift(self.squares / self.samples) > 0

    def credit_for_drift(self, variances: Array) -> float:
        """Returns what twice the fit's log odds gain if drift explains its slow residuals, beside
        noise of these long-run `variances`.

        Drift overrules the sample, so only odds beyond decisive ones count. Each further experiment
        must show it too, or drift would be a cheaper account of their states than the states."""
        if not self.slow:
            return 0.0
        least = policy.DECISIVE_LOG_ODDS + (self.experiments - 1) * policy.SIGNIFICANT_LOG_ODDS
        return float(np.maximum(self.slow.odds_of_drift(variances) - least, 0).sum())


def occam_factor(samples: float, variance_ratio: float = 1.0) -> float:
    """Returns the Occam factor of one parameter: the log of its prior over its posterior
    variance."""
    return math.log(policy.MIN_OCCAM_RATIO + samples * variance_ratio)


def log_odds(own: Evidence, other: Evidence, *, by_bic: bool = False) -> float:
    """Returns twice the log posterior odds of `own` against `other`. With `by_bic` a parameter has
    BIC's Occam factor, which is the lowest that can be argued for."""
    if own.parameters < other.parameters:
        return -log_odds(other, own, by_bic=by_bic)
    gain, samples = _likelihood_ratio(own, other, by_bic)
    prior_cost = own.prior_cost - other.prior_cost
    if own.order > other.order:  # two modes can share the prior cost of one true integrator
        prior_cost = max(prior_cost, 0)
    elif own.order < other.order:
        prior_cost = min(prior_cost, 0)
    gain -= prior_cost + own.log_odds_against - other.log_odds_against
    variance_ratio, states = 1.0 if by_bic else other.variance_ratio, own.states - other.states
    # Only its own rows bear on an initial state. A further mode pays in full for its states all
    # the same, or it would be kept for tracing the drift of each experiment.
    bearing = samples / own.experiments if by_bic or own.order == other.order else samples
    gain -= states * occam_factor(bearing, variance_ratio)
    return float(
        gain - (own.parameters - other.parameters - states) * occam_factor(samples, variance_ratio)
    )


def _likelihood_ratio(own: Evidence, other: Evidence, by_bic: bool) -> tuple[float, float]:
    """Returns twice the log likelihood ratio of `own` to `other`, and the number of independent
    samples that it rests on. With `by_bic`, the samples are fewer by as much as a drift exceeds the
    sample's noise."""
    gain, total, variances = 0.0, 0.0, []
    left = max(1 - own.parameters / (sum(own.counts.tolist()) + 1), 0)  # to judge by
    columns = own.squares.tolist(), other.squares.tolist()
    for a, b, of_a, of_b in zip(
        *columns, own.samples.tolist(), other.samples.tolist(), strict=True
    ):
        variances.append(_logarithmic_mean(a / of_a, b / of_b))
        samples = left * _logarithmic_mean(a, b) / variances[-1]
        gain += samples * math.log(b / a)
        total += samples
    if own.is_exact and other.is_exact:
        return 0.0, total
    if not (own.slow and other.slow and left) or _sample_tells_apart(own, other):
        return gain, total
    level = np.array(variances) / left
    gain += own.credit_for_drift(level) - other.credit_for_drift(level)
    return gain, total / other.slow.excess(level) if by_bic else total


def _sample_tells_apart(own: Evidence, other: Evidence) -> bool:
    """Says whether one fit's residuals are far less correlated in the sample than the other's. What
    it removes is then no drift that the sample misses."""
    return bool(
        np.abs(np.log(own.samples / other.samples)).max() > math.log(policy.FAR_WORSE_RATIO)
    )


def is_more_than_chance(larger: Evidence, smaller: Evidence) -> bool:
    """Says whether the larger model wins by BIC if all readings count as independent, which is the
    most that a gain can be worth."""
    cost = (larger.parameters - smaller.parameters) * occam_factor(larger.counts.sum())
    return not smaller.is_exact and bool(
        larger.counts @ np.log(smaller.squares / larger.squares) > cost
    )


def is_clearly_needed(larger: Evidence, smaller: Evidence) -> bool:
    """Says whether the larger model wins decisively, or by far on the residuals' first differences.
    While many modes are missing, the residuals are too smooth for any one to win, but their
    differences are nearly independent."""
    if log_odds(larger, smaller) > policy.DECISIVE_LOG_ODDS:
        return True
    before, after = smaller.squared_differences, larger.squared_differences
    if before is None or after is None:
        return False
    gain = larger.counts @ np.log((before + 1e-300) / (after + 1e-300))
    cost = (larger.parameters - smaller.parameters) * occam_factor(larger.counts.sum())
    return bool(gain > policy.CLEAR_GAIN_RATIO * cost) and is_more_than_chance(larger, smaller)


def explains_differences(larger: Evidence, smaller: Evidence) -> bool:
    """Says whether the larger model leaves much smaller first differences of the residuals, and
    gains more than chance would. It may have one more mode, or several if it is wide and leaves
    white noise: the samples of a low order cannot pay for so many parameters.

    One slow misfit makes a record worth a handful of samples. Feedthrough, or one more fast mode,
    shows all the same, in how the outputs change from row to row."""
    before, after = smaller.squared_differences, larger.squared_differences
    if before is None or after is None:
        return False
    if larger.order > smaller.order + 1 and not (larger.is_wide and larger.is_white):
        return False
    pairs = zip(before.tolist(), after.tolist(), strict=True)
    fall = sum(math.log((a + 1e-300) / (b + 1e-300)) for a, b in pairs) / len(larger.squares)
    return bool(fall > math.log(policy.DIFFERENCES_RATIO)) and is_more_than_chance(larger, smaller)


def _logarithmic_mean(a: float, b: float) -> float:
    """Returns (a - b) / ln(a / b), without cancellation where a is near b."""
    return b if a == b or not (logs := math.log(a / b)) else b * math.expm1(logs) / logs
