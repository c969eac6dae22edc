"""The one rule by which two candidates are compared, whatever they differ in."""

import math
from typing import NamedTuple

import numpy as np

from .solver import AMPLITUDE, Candidate

WINDOW = 2 * math.log(20)  # odds of 20 to 1, within which a candidate is a rival
JUMPS = 1.5  # the factor by which the changes of the residuals must fall: see `_explains_jumps`


class Duel(NamedTuple):
    """Of a larger candidate against a smaller one, in twice the log odds."""

    gain: float
    price: float
    lowest_price: float  # BIC's


def duel(larger: Candidate, smaller: Candidate) -> Duel:
    """The Bayes factor by Laplace's approximation, with outputs counted by independent samples.

    The gain is that in the penalised cost. Each extra parameter pays the log of its prior variance
    over its posterior one, so the last digits of a close fit are dear.

    Each candidate's residuals give a count. The smaller's is too low if the larger is right, and
    the larger's too high if it only traces a drift, so their geometric mean is taken. A free
    initial state can trace any smooth drift, so against a plain start the lower count holds.
    """
    samples = np.sqrt(larger.independent_samples * smaller.independent_samples)
    if larger.structure.initial_state != smaller.structure.initial_state:
        samples = np.minimum(larger.independent_samples, smaller.independent_samples)
    if smaller.is_exact:
        gain = 0.0 if larger.is_exact else -math.inf
    elif larger.is_exact:
        gain = math.inf
    else:
        priors = (smaller.penalised_cost / smaller.cost) / (larger.penalised_cost / larger.cost)
        gain = float(samples @ np.log(priors * smaller.squares / larger.squares))
    extra = larger.parameters - smaller.parameters
    sharpness = AMPLITUDE * smaller.data.energy / smaller.cost
    price, lowest = (extra * math.log(8 + samples.sum() * factor) for factor in (sharpness, 1))
    return Duel(gain, price, lowest)


def margin(challenger: Candidate, best: Candidate) -> float:
    """Twice the log odds of the challenger."""
    if challenger.parameters < best.parameters:
        return -margin(best, challenger)
    gain, price, _ = duel(challenger, best)
    return gain - price


def is_rival(other: Candidate, best: Candidate) -> bool:
    """Whether the data leave the choice open. A larger model from the same start is a rival
    already if it is within reach at BIC's price."""
    if best.is_exact:
        return False
    if other.parameters > best.parameters and other.structure.start == best.structure.start:
        gain, _, lowest_price = duel(other, best)
        return gain - lowest_price > -WINDOW
    return margin(other, best) > -WINDOW


def evidence(challenger: Candidate, best: Candidate) -> float:
    """Above 1, the challenger takes over."""
    if challenger.parameters == best.parameters:
        return math.exp(min(margin(challenger, best), 100))
    if challenger.parameters < best.parameters:
        against = evidence(best, challenger)
        return 1 / against if against > 0 else math.inf
    gain, price, _ = duel(challenger, best)
    return max(gain / price, _explains_jumps(challenger, best), 0)


def is_more_than_luck(larger: Candidate, smaller: Candidate) -> bool:
    """By BIC as if all rows were independent, which is the most that a gain can be worth."""
    counts = larger.data.counts
    price = (larger.parameters - smaller.parameters) * math.log(counts.sum())
    return not smaller.is_exact and bool(counts @ np.log(smaller.squares / larger.squares) > price)


def _explains_jumps(larger: Candidate, smaller: Candidate) -> float:
    """One slow misfit makes a record worth a handful of samples. Feedthrough, or one more fast
    mode, shows all the same, in how the outputs change from row to row."""
    if larger.order > smaller.order + 1 or not is_more_than_luck(larger, smaller):
        return 0.0
    before, after = (
        sum(np.nansum(np.diff(error, axis=0) ** 2, axis=0) for error in each.head_errors) + 1e-300
        for each in (smaller, larger)
    )
    return float(np.mean(np.log(before / after))) / math.log(JUMPS)
