"""The model with what was found to vary, and the choice among such models.

A change is fitted in full. A level stays linearised: a network's equations are linear in its
weights, given the temperatures.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._methods import policy
from ..._methods.inference.evidence import log_odds
from .candidates import Term
from .in_full import Simulation, fitted_in_full
from .regression import Regression, in_cosines
from .search import Hypothesis, Search


class Refit(NamedTuple):
    """A hypothesis in the model's own quantities. Its coefficients begin with the constant moves of
    the free ones, and end with the terms' moves."""

    search: Search
    is_free: NDArray[np.bool_]
    hypothesis: Hypothesis

    @classmethod
    def of(cls, search: Search, terms: tuple[Term, ...]) -> "Refit":
        """Fits the terms. What was given is not known any more if it varies with a level. The other
        quantities stay as fitted if a linearisation would take them too far."""
        model, (errors, own, weights, *_) = search.blocks.model, search.ordinary
        is_free, is_a_change = model.is_free[: model.tested].copy(), terms[0].pattern.level is None
        is_free[terms[0].quantities] |= not is_a_change
        constants, starts = own[: len(is_free)] * is_free[:, None], own[len(is_free) :]
        shifts = np.zeros((len(model.fitted.rates) + len(terms), len(errors)))  # see `Simulation`
        signals = np.vstack([constants, starts, shifts, *(x.signals for x in terms)])
        regression = Regression.of(errors, signals, weights).reweighted()
        if is_a_change:
            simulation = Simulation(search.blocks, is_free, starts, terms)
            regression = fitted_in_full(simulation, regression)
            terms = simulation.terms_at(regression.coefficients)
        found = cls(search, is_free, Hypothesis.of(terms, regression))
        if is_a_change or model.is_near(found.mapping(np.zeros(1)) @ regression.coefficients):
            return found
        return found._replace(is_free=is_free & False)

    @property
    def terms(self) -> tuple[Term, ...]:
        """Returns what varies."""
        return self.hypothesis.terms

    @property
    def squares(self) -> Array:
        """Returns the squared errors that are left of each output."""
        return self.search.by_output(self.hypothesis.regression.residuals**2)

    def mapping(self, shares: Array) -> Array:
        """Returns the matrix from the coefficients to a move, where each term has come this share
        of its way."""
        size = len(self.search.blocks.model.is_free), len(self.hypothesis.regression.signals)
        found, places = np.zeros(size), np.concatenate([term.quantities for term in self.terms])
        found[np.diag_indices(len(self.is_free))] = self.is_free
        counts = [len(term.quantities) for term in self.terms]
        found[places, range(-len(places), 0)] = np.repeat(shares, counts)
        return found

    def with_term(self, k: int, *others: Term) -> "Refit":
        """Refits with another term in the place of term k, or with none."""
        return Refit.of(self.search, (*self.terms[:k], *others, *self.terms[k + 1 :]))


def refits(search: Search, found: Hypothesis) -> list[Refit]:
    """Fits what the search found, with the rivals of each term. Returns the best, and any that are
    about as good with another first term."""
    ranked = [Refit.of(search, found.terms)]
    for k in reversed(range(len(found.terms))):
        others = [ranked[0].with_term(k, x) for x in _rivals(ranked[0], k)]
        ranked = _ranked([ranked[0], *others])
    while (lean := _pruned(ranked[0])) is not None:
        ranked = [lean]
    return ranked


def _rivals(refit: Refit, k: int) -> list[Term]:
    """Returns the rivals of term k that are worth a fit. Free modes have no parts that could be the
    one that changed. So they need only a loss beside a level, and a sudden change of all."""
    term, model = refit.terms[k], refit.search.blocks.model
    found, is_a_level = list(term.rivals), model.named[term.quantities[0]].is_level
    if len(term.quantities) == 1 and not is_a_level:
        own, *falls = (refit.search.falls((*refit.terms[:k], x))[0] for x in (term, *found))
        found = list(compress(found, policy.FAR_WORSE_RATIO * np.array(falls) > own))
    return found if model.case.support.parts else found[:is_a_level] + _of_all(refit, term)


def _of_all(refit: Refit, term: Term) -> list[Term]:
    """Returns a change of every entry of the model at a term's edge, if that promises decisively
    more."""
    search, free = refit.search, np.flatnonzero(refit.is_free)
    if term.pattern.edge is None or len(refit.is_free) == len(search.blocks.model.named):
        return []
    if search.blocks.are_exact(refit.hypothesis.regression.residuals):
        return []
    signals = in_cosines(search.blocks.in_time(free, term.pattern.course(search.count)[None]))
    gain = refit.hypothesis.regression.joint_gains(signals).item()
    is_promising = gain > len(free) + policy.DECISIVE_LOG_ODDS
    return [Term(term.pattern, free, signals[0], search.count)] * is_promising


def _pruned(refit: Refit) -> Refit | None:
    """Returns the refit without a term that only made up for the linearisation of another, or None
    if each is needed to halve some output's squared errors."""
    if len(refit.terms) == 1:
        return None
    most = policy.VARIATION_RATIO * (refit.squares + _slight(refit) * policy.EXPLAINED_SHARE)
    others = (refit.with_term(k) for k in reversed(range(len(refit.terms))))
    return next((x for x in others if np.all(x.squares < most)), None)


def _slight(refit: Refit) -> Array:
    """Returns squared errors that are slight beside those of the constant model."""
    return policy.EXPLAINED_SHARE * refit.search.by_output(refit.search.ordinary.residuals**2)


def _ranked(fitted: list[Refit]) -> list[Refit]:
    """Returns the best of some refits, and any that are about as good.

    The evidence weighs fast changes most, where a model is most wrong, so a rival must not leave
    far larger errors. While a controller holds a temperature, a greater loss looks like colder
    surroundings, but only the loss moves a gain. So a level goes first only if it fits far better.
    """
    model, count = fitted[0].search.blocks.model, fitted[0].search.count
    squares = np.sum([x.squares + _slight(x) for x in fitted], axis=1)
    fitted = [fitted[k] for k in np.flatnonzero(squares <= policy.FAR_BETTER_RATIO * squares.min())]
    odds = np.array(
        [log_odds(x.hypothesis.evidence, fitted[0].hypothesis.evidence) for x in fitted]
    )
    levels = [sum(model.quantity(x.quantities[0]).is_level for x in each.terms) for each in fitted]
    merits = odds - count * np.log(policy.FAR_BETTER_RATIO) * np.array(levels)
    least = merits.max() - policy.SIGNIFICANT_LOG_ODDS
    return [fitted[k] for k in np.argsort(-merits) if odds[k] > least]
