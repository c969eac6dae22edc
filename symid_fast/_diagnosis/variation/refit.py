"""The model with what was found to vary.

One linearisation finds a change, but misjudges a large one, so that is fitted in full. A level
stays linearised: a network's equations are linear in its weights, given the temperatures.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._methods import policy
from ..._methods.inference.evidence import log_odds
from .candidates import Term
from .regression import Regression, in_cosines, likeliest_weights
from .search import Hypothesis, Search

STAIRS = 8  # in which a steady change is simulated. The rest of it is linearised.
SIMULATIONS = 16  # of a change, at most
LONGEST_STEP = 0.5  # of a move: half of a weight


class Refit(NamedTuple):
    """A hypothesis in the model's own quantities. Its coefficients are the constant moves of the
    free ones, the initial states, and then the terms' moves."""

    search: Search
    is_free: NDArray[np.bool_]
    hypothesis: Hypothesis
    runner_up: Term | None = None  # see `Hypothesis`

    @classmethod
    def of(cls, search: Search, terms: tuple[Term, ...]) -> "Refit":
        """Fits the terms. What was given is not known any more if it varies with a level. The other
        quantities stay as fitted if a linearisation would take them too far."""
        model, (errors, own, weights, *_) = search.blocks.model, search.ordinary
        is_free = model.is_free[: model.tested].copy()
        is_free[terms[0].quantities] |= terms[0].pattern.level is not None
        own = own * np.append(is_free, [1] * (len(own) - len(is_free)))[:, None]
        regression = Regression.of(errors, np.vstack([own, *(x.signals for x in terms)]), weights)
        found = cls(search, is_free, Hypothesis.of(terms, regression.reweighted()))
        if found.level is None:
            return found._in_full()
        middle = found.mapping(np.zeros(1)) @ found.hypothesis.regression.coefficients
        return found if model.is_near(middle) else found._replace(is_free=is_free & False)

    @property
    def level(self) -> int | None:
        """Returns the level that the quantities vary with, or None for a change."""
        return self.hypothesis.terms[0].pattern.level

    def mapping(self, shares: Array) -> Array:
        """Returns the matrix from the coefficients to a move, where each term has come this share
        of its way."""
        search, terms = self.search, self.hypothesis.terms
        found = np.zeros(
            (len(search.blocks.model.is_free), len(self.hypothesis.regression.signals))
        )
        found[np.diag_indices(len(self.is_free))] = self.is_free
        places = np.concatenate([term.quantities for term in terms])
        found[places, range(-len(places), 0)] = np.repeat(
            shares, [len(x.quantities) for x in terms]
        )
        return found

    def _in_full(self) -> "Refit":
        """Fits a change by Gauss-Newton steps on its simulation, with Broyden's update of the
        signals."""
        search, (terms, regression, *_) = self.search, self.hypothesis
        courses = np.array([term.pattern.course(search.count) for term in terms])
        is_steady = [term.pattern.edge is None for term in terms]
        stairs = np.where(np.c_[is_steady], (np.floor(STAIRS * courses) + 0.5) / STAIRS, courses)
        pairs = zip(terms, courses - stairs, strict=True)
        rest = np.vstack([search.blocks.in_time(x.quantities, own[None])[0] for x, own in pairs])
        distinct, blocks = np.unique(stairs.T, axis=0, return_inverse=True)
        mappings = np.array([self.mapping(shares) for shares in distinct])
        is_move, errors = mappings.any(axis=(0, 1)), regression.errors

        def residuals(x: Array) -> Array:
            """Returns the errors that the model leaves with these coefficients."""
            added = search.blocks.added_by((mappings @ x)[blocks.ravel()])
            added = in_cosines(added + np.tensordot(x[-len(rest) :], rest, 1))
            return np.asarray(errors - added - (x * ~is_move) @ regression.signals)

        x, left, reach = 0 * regression.coefficients, errors, LONGEST_STEP
        enough = policy.SCAN_TOLERANCE * errors.size  # of the cost, which is about their number
        for _ in range(SIMULATIONS):
            step = regression.coefficients - x
            if step @ np.linalg.solve(regression.covariance, step) < enough:
                break
            step *= min(reach / np.abs(step[is_move]).max(initial=reach), 1)
            trial, signals = residuals(x + step), regression.signals
            along = step * is_move / (step**2 @ is_move + 1e-300)
            signals = signals + np.outer(along, left - trial - step @ signals)
            if (trial**2 - left**2) @ regression.weights.ravel() + step @ (2 * x + step) < 0:
                x, left = x + step, trial
            else:
                reach = np.abs(step[is_move]).max() / 2
            regression = Regression.of(left + x @ signals, signals, regression.weights).reweighted(
                1
            )
        else:  # the noise is what is left, and not what a further step might leave
            weights = likeliest_weights(left.reshape(regression.weights.shape) ** 2)
            regression = Regression.of(*regression[:2], weights)
        regression = regression._replace(coefficients=x, residuals=left)
        return self._replace(hypothesis=Hypothesis.of(terms, regression))


def refits(search: Search, found: Hypothesis) -> list[Refit]:
    """Fits what the search found, and its rivals. Returns the best, and any that are about as good.

    The evidence weighs fast changes most, where a model is most wrong, so a rival must not leave
    far larger errors. While a controller holds a temperature, a greater loss looks like colder
    surroundings, but only the loss moves a gain. So a level goes first only if it fits far better.
    """
    first, *later = found.terms
    rivals, named = found.rivals, search.blocks.model.named
    if not search.blocks.model.case.support.parts:  # free modes need only a loss beside a level
        rivals = rivals[: named[first.quantities[0]].is_level]
    fitted = [Refit.of(search, (term, *later)) for term in (first, *rivals)]
    slight = policy.EXPLAINED_SHARE * np.sum(search.ordinary.residuals**2)
    squares = slight + np.array([np.sum(x.hypothesis.regression.residuals**2) for x in fitted])
    fitted = list(compress(fitted, squares <= policy.FAR_BETTER_RATIO * squares.min()))
    odds = np.array(
        [log_odds(x.hypothesis.evidence, fitted[0].hypothesis.evidence) for x in fitted]
    )
    are_levels = [named[x.hypothesis.terms[0].quantities[0]].is_level for x in fitted]
    far_better = search.count * np.log(policy.FAR_BETTER_RATIO)
    merits = odds - far_better * np.array(are_levels)
    least = merits.max() - policy.SIGNIFICANT_LOG_ODDS
    ranked = (fitted[k] for k in np.argsort(-merits) if odds[k] > least)
    return [each._replace(runner_up=found.runner_up) for each in ranked]
