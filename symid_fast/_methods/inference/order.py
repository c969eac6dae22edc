"""Growing a model mode by mode, and choosing among fits."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..._base.progress import Progress
from .. import policy
from ..settings import Settings
from .evidence import Evidence, explains_differences, is_more_than_chance, log_odds
from .fit import Fit


class Choice(NamedTuple):
    """The fit that the evidence prefers, and the odds of all candidates."""

    best: Fit
    odds: dict[Fit, float]  # of every candidate, against the best of those with fewer parameters

    @classmethod
    def among(cls, fits: Iterable[Fit], order: int | None = None) -> "Choice":
        """Chooses the best fit: from the fewest parameters up, each is compared with the best so
        far. With an `order`, fits of other orders are only listed."""
        fits = list(fits)
        odds = dict.fromkeys(fits, math.nan)
        eligible = [fit for fit in fits if order in (None, fit.order)]
        best, *others = sorted(eligible, key=lambda fit: fit.evidence.parameters)
        for fit in others:
            if best not in fit.known_odds:
                fit.known_odds[best] = _odds(fit.evidence, best.evidence)
            odds[fit] = fit.known_odds[best]
            best = fit if odds[fit] > 1 else best
        return cls(best, odds)

    def alternatives(self, order: int | None = None) -> list[Fit]:
        """Returns the other candidates, of this `order` if given, that the data do not
        significantly reject. Each is judged with the Occam factor that suits it best."""
        best = self.best.evidence
        return [
            fit
            for fit in self.odds
            if fit is not self.best and order in (None, fit.order) and not best.is_exact
            if log_odds(fit.evidence, best, by_bic=fit.evidence.parameters > best.parameters)
            > -policy.SIGNIFICANT_LOG_ODDS
        ]


def _odds(larger: Evidence, smaller: Evidence) -> float:
    """Returns the odds of the larger fit. One that explains the first differences wins barely."""
    odds = math.exp(min(log_odds(larger, smaller) / 2, 100))
    is_saved = odds < policy.BARE_ODDS and explains_differences(larger, smaller)
    return policy.BARE_ODDS if is_saved else odds


def path(
    grow: Callable[[Fit | None], Fit | None],
    highest: int,
    settings: Settings,
    patience: int = policy.MAX_IDLE_ORDERS,
    first: Iterable[Fit] = (),
) -> list[Fit]:
    """Returns fits of order 1, 2, ..., each grown from the last: up to the order that was given, or
    until more modes do not pay. `grow` returns None where the data hold no further mode. The
    `first` few fits may be supplied."""
    fits, last = list(first), settings.order or max(min(highest, policy.MAX_SEARCHED_ORDER), 1)
    for order in range(fits[-1].order + 1 if fits else 1, last + 1):
        if not (fit := grow(fits[-1] if fits else None)):
            break
        fits.append(fit)
        settings.report(Progress("orders", order, settings.order, fit.cost))
        if not settings.order and _is_exhausted(fits, patience):
            break
    return fits


def _is_exhausted(fits: list[Fit], patience: int) -> bool:
    """Says whether the search for the order should stop: the last fit is the best and exact, or the
    cost has stopped falling fast and the last orders have lost. Up to `patience` orders may lose in
    a row, but only two if the last gained no more than chance would."""
    best = Choice.among(fits).best
    if best is fits[-1]:
        return best.evidence.is_exact
    before, last = (fit.evidence for fit in fits[-2:])
    if last.squares.sum() < policy.FALLING_COST_RATIO * before.squares.sum():
        return False
    idle = fits[-1].order - best.order
    return idle >= patience or (idle > 1 and not is_more_than_chance(last, before))
