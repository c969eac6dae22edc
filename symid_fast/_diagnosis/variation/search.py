"""Which quantity varies, if any: with time, suddenly or steadily, or with a level.

The hypothesis to beat is any constant linear model, so a drawing that is too simple is not taken
for one that varies. Each alternative adds the signal of one quantity times a course over time, or
times a level. The evidence allows for the number that were tried.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._methods import policy
from ..._methods.inference.evidence import Evidence, log_odds
from .blocks import Blocks, Places
from .regression import Regression, in_cosines, likeliest_weights

QUANTITIES = 24  # that are tested, at most: those with the largest signals
BREAKS = 32  # that are tried at first
TOGETHER = 4  # quantities that vary alike, at most
RIVALS = 3  # single quantities that are fitted in full, at most
CHANGES = 3  # at most


class Pattern(NamedTuple):
    """How quantities may vary: with a level, suddenly at an edge, or else steadily."""

    edge: float | None = None  # in blocks
    level: int | None = None

    def course(self, blocks: int) -> Array:
        """Returns a change from 0 to 1 over the blocks."""
        k = np.arange(blocks)
        return (k + 0.5) / blocks if self.edge is None else np.clip(k + 1 - self.edge, 0, 1)


class Candidates(NamedTuple):
    """Each of some quantities in each of some patterns."""

    patterns: list[Pattern]
    quantities: Places
    signals: Array  # patterns by quantities by cosines
    odds_against: Array  # patterns by quantities: the prior odds, since so many are tried

    def merits(self, regression: Regression) -> Array:
        """Returns what each would gain in deviance, less twice the log of the odds against it."""
        gains = regression.gains(self.signals.reshape(-1, self.signals.shape[2]))
        return np.asarray(gains.reshape(self.signals.shape[:2]) - 2 * np.log(self.odds_against))

    def best(self, regression: Regression, least: float) -> "Term":
        """Returns the best quantity with any others that gain at least so much more, in the pattern
        that suits them best together."""
        merits = self.merits(regression)
        k, first = divmod(int(merits.argmax()), len(self.quantities))
        if self.patterns[k].level is not None:  # it stays linearised, which several would abuse
            return self.term(k, [first])
        if (chosen := regression.selected(self.signals[k], first, least, TOGETHER))[1:]:
            gains = regression.joint_gains(self.signals[:, chosen])
            k = int(np.argmax(gains - 2 * np.log(self.odds_against[:, first])))
            chosen = regression.selected(self.signals[k], int(merits[k].argmax()), least, TOGETHER)
        return self.term(k, chosen)

    def rivals(self, term: "Term", regression: Regression) -> tuple["Term", ...]:
        """Returns the best few quantities alone, each in its own best pattern, but for the term."""
        merits = self.merits(regression)
        ranked = np.argsort(-merits.max(axis=0))[:RIVALS].tolist()
        found = (self.term(int(merits[:, j].argmax()), [j]) for j in ranked)
        return tuple(x for x in found if x.quantities.tolist() != term.quantities.tolist())

    def away_from(self, taken: Pattern, blocks: float) -> "Candidates":
        """Returns the changes that are of another kind than one that is `taken`, or are more than
        so many blocks away."""
        edges = np.array([-np.inf if x.edge is None else x.edge for x in self.patterns])
        is_kept = np.isfinite(edges) if taken.edge is None else np.abs(edges - taken.edge) > blocks
        patterns = list(compress(self.patterns, is_kept))
        return Candidates(
            patterns, self.quantities, self.signals[is_kept], self.odds_against[is_kept]
        )

    def term(self, k: int, chosen: list[int]) -> "Term":
        """Returns the term in which the chosen quantities follow pattern k."""
        odds = self.odds_against[k, chosen[0]] * len(self.quantities) ** (len(chosen) - 1)
        return Term(self.patterns[k], self.quantities[chosen], self.signals[k, chosen], odds)


class Term(NamedTuple):
    """Quantities that vary in one pattern."""

    pattern: Pattern
    quantities: Places
    signals: Array
    odds_against: float


class Hypothesis(NamedTuple):
    """Some terms, and the regression with them."""

    terms: tuple[Term, ...]
    regression: Regression
    evidence: Evidence
    rivals: tuple[Term, ...] = ()  # of the first term: the next best quantities, each alone
    runner_up: Term | None = None  # a nonlinearity that stands beside a change, or the reverse

    @classmethod
    def of(cls, terms: tuple[Term, ...], regression: Regression) -> "Hypothesis":
        """Returns the hypothesis with its evidence."""
        against = sum(2 * math.log(term.odds_against) for term in terms)
        return cls(terms, regression, regression.evidence(against))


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
        self.widest = self.ordinary.with_signals(self.linear)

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
        both = self._nonlinear(), self._changed()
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
        return [x.fall(_signals_of(terms)) for x in (self.ordinary, self.widest)]

    def _stands(self, found: Hypothesis) -> bool:
        """Says whether a hypothesis removes much of the errors, and does not merely mimic a missing
        mode.

        Nearly every measured record is significantly nonlinear or changing, beside disturbances
        that matter far more. So what only halves the errors must win decisively, against smooth
        disturbances too. In a loop those move the levels, which feigns a nonlinearity."""
        own, beyond = self.falls(found.terms)
        weighted = Regression.of(*self.widest[:2], found.regression.weights)
        if max(beyond, weighted.fall(_signals_of(found.terms))) < policy.BEYOND_LINEAR_RATIO:
            return False
        if max(own, beyond) > policy.FAR_WORSE_RATIO:
            return True
        is_in_a_loop = self.blocks.model.case.support.reacting
        if own < policy.VARIATION_RATIO or (
            found.terms[0].pattern.level is not None and is_in_a_loop
        ):
            return False
        smooth = self.constant.regression.reweighted(is_smooth=True).evidence()
        odds = min(log_odds(found.evidence, each) for each in (self.constant.evidence, smooth))
        return odds > policy.DECISIVE_LOG_ODDS

    def curved(self, inputs: list[int]) -> Hypothesis | None:
        """Returns a feedthrough of one of these inputs that varies with that input, if the evidence
        is overwhelming. It need not remove much, since no disturbance follows an input so fast."""
        model = self.blocks.model
        names, kind = (
            [model.case.model.input_names[c] for c in inputs],
            "feedthrough" if model.case.model.order else "gain",
        )
        if not (
            candidates := self._with_levels(
                [k for k, x in enumerate(model.named) if x.kind == kind and x.name in names]
            )
        ):
            return None
        found = self._judged(self.constant, candidates.best(self.widest, 0), candidates)
        odds = log_odds(found.evidence, self.constant.evidence) if found else 0
        return found if odds > policy.HOPELESS_LOG_ODDS else None

    def _nonlinear(self) -> Hypothesis | None:
        """Returns the quantity that varies with a level, if the evidence is for any. An offset that
        varies with a level is only another gain."""
        named = self.blocks.model.named
        if not (
            candidates := self._with_levels([k for k in self.quantities if not named[k].is_offset])
        ):
            return None
        proposal = _proposed(candidates, [self.ordinary, self.widest])
        return proposal and self._judged(self.constant, proposal, candidates)

    def _with_levels(self, quantities: list[int]) -> Candidates | None:
        """Returns each of the quantities varying with each level, or None if there are none."""
        model, levels = self.blocks.model, self.blocks.levels
        if not (quantities and levels):
            return None
        surprises = np.array([[model.surprise(k, level) for k in quantities] for level in levels])
        patterns = [Pattern(level=k) for k in range(len(levels))]
        signals = in_cosines(self.blocks.with_levels(np.array(quantities)))
        return Candidates(patterns, np.array(quantities), signals, surprises.size * surprises)

    def _changed(self) -> Hypothesis | None:
        """Returns the changes that the evidence is for, one after the other, or None if there are
        none."""
        stride, found = math.ceil(self.count / BREAKS), None
        coarse = self._in_time(self.quantities, [None, *range(stride, self.count, stride)])
        regressions = [self.ordinary, self.widest]
        for _ in range(CHANGES):
            if not (proposal := _proposed(coarse, regressions)):
                break
            middle = int(proposal.pattern.edge or 0)
            near = range(max(middle - stride, 1), min(middle + stride + 1, self.count))
            candidates = self._in_time(self.quantities, [None, *(near if middle else ())])
            proposal = _proposed(candidates, regressions) or proposal
            if found and regressions[0].fall(proposal.signals) < policy.VARIATION_RATIO:
                break
            if not (more := self._judged(found or self.constant, proposal, candidates)):
                break
            found = more
            regressions = [x.with_signals(found.terms[-1].signals) for x in regressions]
            coarse = coarse.away_from(found.terms[-1].pattern, 2 * stride + 2)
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

    def _judged(
        self, given: Hypothesis, proposal: Term, candidates: Candidates
    ) -> Hypothesis | None:
        """Returns a hypothesis with the best of the candidates added, if the evidence is for that.

        What is still missing looks like drift, which blurs the candidates. So they are compared
        under the noise that the `proposal` leaves."""
        base = given.regression
        base = base.under_noise_of(base.with_signals(proposal.signals).reweighted())
        least = policy.DECISIVE_LOG_ODDS + 2 * math.log(len(candidates.quantities))
        term = self._sharpened(candidates.best(base, least), base)
        found = Hypothesis.of((*given.terms, term), base.with_signals(term.signals).reweighted())
        without = given.evidence, Hypothesis.of(given.terms, base).evidence
        least = policy.DECISIVE_LOG_ODDS if given.terms else policy.SIGNIFICANT_LOG_ODDS
        if min(log_odds(found.evidence, each) for each in without) < least:
            return None
        return found._replace(rivals=given.rivals if given.terms else candidates.rivals(term, base))


def _signals_of(terms: tuple[Term, ...]) -> Array:
    """Returns the signals of all terms, as rows."""
    return np.vstack([term.signals for term in terms])


def _proposed(candidates: Candidates, regressions: list[Regression]) -> Term | None:
    """Returns a generous choice of the candidates, by the one of some ordinary regressions in which
    it does most. Returns None if it does too little to stand even with a second term."""
    if not candidates.patterns:
        return None
    terms = [candidates.best(regression, 0) for regression in regressions]
    falls = [x.fall(term.signals) for x, term in zip(regressions, terms, strict=True)]
    return terms[np.argmax(falls)] if max(falls) ** 2 > policy.VARIATION_RATIO else None
