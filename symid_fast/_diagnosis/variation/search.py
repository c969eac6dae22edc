"""Which quantity varies, if any: with time, suddenly or steadily, or with a level.

The hypothesis to beat is any constant linear model, so a drawing that is too simple is not taken
for one that varies. Each alternative adds the signal of one quantity times a course over time, or
times a level. The evidence allows for the number that were tried.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._methods import policy
from ..._methods.inference.evidence import Evidence, log_odds
from ..._methods.variation import Quantity
from .blocks import Blocks, Places
from .candidates import Candidates, Pattern, Term
from .regression import Regression, in_cosines, likeliest_weights

QUANTITIES = 24  # that are tested, at most: those with the largest signals
BREAKS = 16  # that are tried at first
CHANGES = 3  # at most
# The factors by which a hypothesis must cut the squared errors: see `Search.falls`.
LEAST_FALLS = np.array([policy.VARIATION_RATIO, policy.FAR_WORSE_RATIO])
FIRST_SHARE = 0.75  # of that work, which the first of several changes must do, or a misplaced one


class Hypothesis(NamedTuple):
    """Some terms, and the regression with them."""

    terms: tuple[Term, ...]
    regression: Regression
    evidence: Evidence
    runner_up: Term | None = None  # a nonlinearity that stands beside a change, or the reverse

    @classmethod
    def of(cls, terms: tuple[Term, ...], regression: Regression) -> "Hypothesis":
        """Returns the hypothesis with its evidence."""
        against = sum(2 * math.log(term.odds_against) for term in terms)
        return cls(terms, regression, regression.evidence(against))

    @property
    def is_a_change(self) -> bool:
        """Says whether its quantities vary with time, and not with a level."""
        return self.terms[0].pattern.level is None


class Search:
    """The search for what varies on some blocks.

    Ordinary least squares proposes, since it is cheap: about the model as it is, and about the best
    linear one. The evidence, which allows for drift, then decides."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.count, model = blocks, blocks.errors.shape[1], blocks.model
        self.constants = in_cosines(blocks.constant(np.arange(model.tested)))
        energies = np.sum(self.constants[: len(model.named)] ** 2, axis=1)
        most = min(QUANTITIES, np.count_nonzero(energies))
        self.quantities = np.sort(np.argsort(-energies)[:most])
        errors, self.linear = in_cosines(blocks.errors), in_cosines(blocks.linear)
        variances = np.mean(errors.reshape(len(blocks.outputs), -1) ** 2, axis=1)
        weights = 1 / (policy.SLIGHT_NOISE_SHARE * variances + policy.FINEST_ERROR**2)
        weights = weights.repeat(len(errors) // len(weights)).reshape(-1, self.count)
        own = np.vstack([self.constants, in_cosines(blocks.starts)])
        self.ordinary = Regression.of(errors, own, weights)
        sizes = np.sqrt(np.mean(self.linear**2, axis=1, keepdims=True))  # slow filters move little
        self.widest = self.ordinary.with_signals(self.linear / sizes.clip(policy.LEAST_SHARE, 1))
        self.suspected: list[Term] = []  # the changes that were proposed, whether they stand or not

    @cached_property
    def constant(self) -> Hypothesis:
        """Returns the hypothesis of a constant linear system, which may be unlike the model."""
        errors, own, *_ = self.ordinary
        weights = likeliest_weights(self.ordinary.residuals.reshape(-1, self.count) ** 2)
        effects = len(self.linear), float(np.mean(errors**2)) + policy.FINEST_ERROR**2
        found = Regression.of(errors, np.vstack([self.linear, own]), weights, *effects)
        return Hypothesis.of((), found.reweighted())

    def best(self) -> Hypothesis | None:
        """Returns the better of a nonlinearity and a change, if either stands. A level that moves
        slowly passes for time, so a change must fit far better, with no more freedom."""
        both = self._nonlinear(), self.changed
        nonlinear, changed = (x if x and self._stands(x) else None for x in both)
        if not (nonlinear and changed):
            return nonlinear or changed
        first = changed.terms[0]._replace(signals=changed.terms[0].signals[:1])
        lead = max(self.falls((first,))) / max(self.falls(nonlinear.terms))
        is_likelier = log_odds(changed.evidence, nonlinear.evidence) > 0
        if is_likelier and lead > policy.FAR_BETTER_RATIO:
            return changed._replace(runner_up=nonlinear.terms[0])
        return nonlinear._replace(runner_up=changed.terms[0])

    def falls(self, terms: tuple[Term, ...]) -> list[float]:
        """Returns the factors by which the terms cut the squared errors: of the model as it is, and
        of the best linear one."""
        return [self._fall(x, _signals_of(terms)) for x in (self.ordinary, self.widest)]

    def by_output(self, values: Array) -> Array:
        """Returns the sums of values over each output's cosines."""
        return np.asarray(values.reshape(len(self.blocks.outputs), -1).sum(axis=1))

    def _fall(self, regression: Regression, more: Array) -> float:
        """Returns the factor by which more signals would cut the cost of the output that gains
        most. One sensor may change alone. The priors' cost counts for each."""
        weights, (residuals, gain) = regression.weights.ravel(), regression.left_by(more)
        before, after = (self.by_output(weights * x**2) for x in (regression.residuals, residuals))
        cost = regression.cost + 1e-300
        before, after = before + cost - before.sum(), after + cost - gain - after.sum()
        return float(np.max(before / np.maximum(after, 1e-9 * cost)))

    def _stands(self, found: Hypothesis) -> bool:
        """Says whether a hypothesis removes much of the errors, and does not merely mimic a missing
        mode.

        Nearly every measured record is significantly nonlinear or changing, beside disturbances
        that matter far more. So what only halves the errors must win decisively, against smooth
        disturbances too. In a loop those move the levels, which feigns a nonlinearity."""
        own, beyond = self.falls(found.terms)
        weighted = Regression.of(*self.widest[:2], found.regression.weights)
        if max(beyond, self._fall(weighted, _signals_of(found.terms))) < policy.BEYOND_LINEAR_RATIO:
            return False
        if max(own, beyond) > policy.FAR_WORSE_RATIO:
            return True
        may_be_feigned = not found.is_a_change and self.blocks.model.case.support.reacting
        if own < policy.VARIATION_RATIO or may_be_feigned:
            return False
        smooth = self.constant.regression.reweighted(is_smooth=True).evidence()
        odds = min(log_odds(found.evidence, each) for each in (self.constant.evidence, smooth))
        return odds > policy.DECISIVE_LOG_ODDS

    def curved(self, inputs: list[int]) -> Hypothesis | None:
        """Returns a feedthrough of one of these inputs that varies with that input, if the evidence
        is overwhelming. It need not remove much, since no disturbance follows an input so fast."""
        model = self.blocks.model
        kind, names = (
            "feedthrough" if model.case.model.order else "gain",
            model.case.model.input_names,
        )
        wanted = {Quantity(kind, names[c]) for c in inputs}
        candidates = self._with_levels([k for k, x in enumerate(model.named) if x in wanted])
        if not candidates:
            return None
        found, stands = self._extended(self.constant, candidates.best(self.widest, 0), candidates)
        odds = log_odds(found.evidence, self.constant.evidence)
        return found if stands and odds > policy.HOPELESS_LOG_ODDS else None

    @cached_property
    def bent(self) -> Regression:
        """Returns the ordinary regression with the nonlinearity that fits best, if there is any.
        A level that moves slowly then takes what could be either."""
        named = self.blocks.model.named
        levels = self._with_levels([k for k in self.quantities if not named[k].is_offset])
        more = [levels.best(self.ordinary, math.inf).signals] if levels else []
        return self.ordinary.with_signals(more[0]) if more else self.ordinary

    def step_at(self, edges: Sequence[float]) -> Hypothesis:
        """Returns the step of one quantity that fits best at any of these edges, beside `bent`."""
        term = self._in_time(self.quantities, edges).best(self.bent, math.inf)
        return Hypothesis.of((term,), self.bent.with_signals(term.signals).reweighted())

    def shifted(self) -> Hypothesis | None:
        """Returns a step that halves the squared errors, does so better than a steady change, and
        is overwhelming by Wald's test under the noise that it leaves."""
        spare = self.count // BREAKS
        found = self.step_at(range(spare, self.count - spare + 1))
        regression, (term,) = found.regression, found.terms
        steady = self._in_time(self.quantities, [None]).best(self.bent, math.inf)
        own, other = (self._fall(self.bent, x.signals) for x in (term, steady))
        deviance = regression.coefficients[-1] ** 2 / regression.covariance[-1, -1]
        is_sure = deviance > policy.HOPELESS_LOG_ODDS + 2 * math.log(term.odds_against)
        return found if is_sure and own > max(policy.VARIATION_RATIO, other) else None

    def _nonlinear(self) -> Hypothesis | None:
        """Returns the quantity that varies with a level, if the evidence is for any. An offset that
        varies with a level is only another gain."""
        named = self.blocks.model.named
        candidates = self._with_levels([k for k in self.quantities if not named[k].is_offset])
        if not candidates:
            return None
        if not (proposal := self._proposed(candidates, [self.ordinary, self.widest], LEAST_FALLS)):
            return None
        found, is_significant = self._extended(self.constant, proposal, candidates)
        return found if is_significant else None

    def _with_levels(self, quantities: list[int]) -> Candidates | None:
        """Returns each of the quantities varying with each level, or None if there are none."""
        model, levels = self.blocks.model, self.blocks.levels
        if not (quantities and levels):
            return None
        surprises = np.array([[model.surprise(k, level) for k in quantities] for level in levels])
        patterns = [Pattern(level=k) for k in range(len(levels))]
        signals = in_cosines(self.blocks.with_levels(np.array(quantities)))
        return Candidates(patterns, np.array(quantities), signals, surprises.size * surprises)

    @cached_property
    def changed(self) -> Hypothesis | None:
        """Returns the changes that the evidence is for, one after the other, or None if there are
        none. One that removes most errors is kept on trial, since a second may hide its
        evidence."""
        stride, found, given = math.ceil(self.count / BREAKS), None, None
        coarse = self._in_time(self.quantities, [None, *range(stride, self.count, stride)])
        regressions = [self.ordinary, self.widest]
        for _ in range(CHANGES):
            if not (proposal := self._proposed(coarse, regressions, LEAST_FALLS**FIRST_SHARE)):
                break
            middle = int(proposal.pattern.edge or 0)
            near = range(max(middle - stride + 1, 1), min(middle + stride, self.count))
            candidates = self._in_time(self.quantities, [None, *(near if middle else ())])
            least = LEAST_FALLS ** (1 if given else FIRST_SHARE)
            if not (proposal := self._proposed(candidates, regressions, least)):
                break
            self.suspected.append(proposal)
            more, is_significant = self._extended(given or self.constant, proposal, candidates)
            if is_significant:
                found = more
            elif given or self.falls(more.terms)[0] < policy.FAR_WORSE_RATIO:
                break
            given = more
            regressions = [x.with_signals(more.terms[-1].signals) for x in regressions]
            coarse = coarse.away_from(more.terms[-1].pattern, stride + 2)
        return found

    def _in_time(self, quantities: Places, edges: Sequence[float | None]) -> Candidates:
        """Returns a change of each quantity at each of the `edges`. None is a steady one."""
        patterns = list(map(Pattern, edges))
        courses = np.array([pattern.course(self.count) for pattern in patterns])
        places = [1 if edge is None else self.count for edge in edges]
        odds = np.outer(places, [float(len(self.quantities))] * len(quantities))
        signals = in_cosines(self.blocks.in_time(quantities, courses))
        return Candidates(patterns, quantities, signals, odds)

    def _sharpened(self, term: Term, regression: Regression) -> Term:
        """Returns a sudden change at the best of some edges within the blocks on either side."""
        if term.pattern.edge is None:
            return term
        near = self._in_time(term.quantities, (term.pattern.edge + np.arange(-7, 8) / 8).tolist())
        k = int(regression.joint_gains(near.signals).argmax())
        return term._replace(pattern=near.patterns[k], signals=near.signals[k])

    def _proposed(
        self, candidates: Candidates, regressions: list[Regression], least: Array
    ) -> Term | None:
        """Returns a generous choice of the candidates, by the one of some ordinary regressions in
        which it does most. Returns None unless it cuts the errors of one by the `least` factor for
        that."""
        if not candidates.patterns:
            return None
        terms = [candidates.best(regression, 0) for regression in regressions]
        falls = np.array(
            [self._fall(x, term.signals) for x, term in zip(regressions, terms, strict=True)]
        )
        return terms[falls.argmax()] if np.any(falls > least) else None

    def _extended(
        self, given: Hypothesis, proposal: Term, candidates: Candidates
    ) -> tuple[Hypothesis, bool]:
        """Returns a hypothesis with the best candidate added, and whether the evidence is for that.

        What is still missing looks like drift, which blurs the candidates. So they are compared
        under the noise that the `proposal` leaves. That weighs fast changes most, so the best may
        leave the bulk of the errors. It then joins the proposal."""
        base = given.regression
        base = base.under_noise_of(base.with_signals(proposal.signals).reweighted())
        least = policy.DECISIVE_LOG_ODDS + 2 * math.log(len(candidates.quantities))
        term = candidates.best(base, least)
        fall, proposed = (max(self.falls((*given.terms, x))) for x in (term, proposal))
        if term.pattern.level is None and proposed > policy.VARIATION_RATIO * fall:
            term = candidates.joined(proposal, term)
        term = self._sharpened(term._replace(rivals=candidates.rivals(term, base)), base)
        found = Hypothesis.of((*given.terms, term), base.with_signals(term.signals).reweighted())
        without = self.constant.evidence, given.evidence, Hypothesis.of(given.terms, base).evidence
        least = policy.DECISIVE_LOG_ODDS if given.terms else policy.SIGNIFICANT_LOG_ODDS
        return found, min(log_odds(found.evidence, each) for each in without) > least


def _signals_of(terms: tuple[Term, ...]) -> Array:
    """Returns the signals of all terms, as rows."""
    return np.vstack([term.signals for term in terms])
