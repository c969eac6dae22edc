"""The ways in which quantities may vary, and the choice among them under a given noise."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .blocks import Places
from .regression import Regression

TOGETHER = 4  # quantities that vary alike, at most
RIVALS = 3  # single quantities that are fitted in full, at most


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
        """Returns each of a term's quantities alone, and the best few others. The likeliest come
        first. Those others take their own best pattern, unless it is only another edge."""
        merits, own = (
            self.merits(regression),
            self.quantities.searchsorted(term.quantities).tolist(),
        )
        ranked, found = np.argsort(-merits.max(axis=0)).tolist(), []
        for j in (j for j in ranked if j in ranked[:RIVALS] + own and [j] != own):
            k = int(merits[:, j].argmax())
            is_alike = j in own or None not in (term.pattern.edge, self.patterns[k].edge)
            found.append(self.term(self.patterns.index(term.pattern) if is_alike else k, [j]))
        return tuple(found)

    def joined(self, first: "Term", second: "Term") -> "Term":
        """Returns the term in which the quantities of both follow the pattern of the first."""
        both = dict.fromkeys([*second.quantities, *first.quantities])
        return self.term(
            self.patterns.index(first.pattern), self.quantities.searchsorted([*both]).tolist()
        )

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
    rivals: tuple["Term", ...] = ()  # the next best quantities, each alone
