"""The way up to the order of a wide system, by rough fits.

With many channels an exact fit is expensive, and most orders on the way lose by far. So modes are
added roughly while each is clearly needed, and only the last orders are fitted closely enough to be
compared.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from .. import policy
from ..criteria.modal import ModalError
from ..inference.evidence import is_clearly_needed, is_more_than_chance
from ..inference.fit import Fit
from ..inference.order import Choice, path
from ..settings import Settings


def climbed(
    criterion: ModalError, highest: int, settings: Settings, first: Iterable[Fit] = ()
) -> list[Fit]:
    """Returns rough fits of order 1, 2, ..., up to the last mode that is clearly needed. The
    `first` few fits may be supplied. A slow mode hardly shows in first differences, so while the
    residuals are correlated a few unclear modes are passed over."""
    first = list(first)
    needed = first[-1].order if first else 0

    def grow(smaller: Fit | None) -> Fit | None:
        """Returns the fit with one mode more, or None where the way ends."""
        nonlocal needed
        fit = _grown(criterion, smaller)
        if not smaller or is_clearly_needed(fit.evidence, smaller.evidence):
            needed = fit.order
            return fit
        is_open = fit.order - needed < policy.MAX_IDLE_ORDERS and not fit.evidence.is_white
        return fit if is_open and is_more_than_chance(fit.evidence, smaller.evidence) else None

    fits = path(grow, highest, settings, highest, first)
    return [fit for fit in fits if fit.order <= needed]


def finished(fits: list[Fit], reweighted: Callable[[Fit], Fit]) -> list[Fit]:
    """Returns the rough `fits` with all `reweighted` that could be chosen. They are cut back until
    the last mode is still clearly needed, since it may only have made up for what the fit below had
    left undone."""
    *lower, last = fits
    last = reweighted(last)
    while lower:
        criterion = replace(lower[-1].criterion, stopping=last.criterion.stopping)
        lower[-1] = _chased(criterion, lower[-1], last)
        if is_clearly_needed(last.evidence, lower[-1].evidence):
            break
        last = reweighted(lower.pop())
    fits, rough = [*lower, last], set(lower)
    while contenders := rough & {(choice := Choice.among(fits)).best, *choice.alternatives()}:
        fits = [reweighted(fit) if fit in contenders else fit for fit in fits]
        rough -= contenders
    return fits


def raced(criterion: ModalError, start: Fit, to_beat: Fit) -> Fit:
    """Minimises from the `start`, but gives up once the steps hardly gain on `to_beat`."""
    brief = replace(criterion, stopping=criterion.stopping.brief).minimised_from(start)
    fit = brief if brief.converged else _chased(criterion, brief, to_beat)
    return replace(fit, criterion=criterion)


def _chased(criterion: ModalError, start: Fit, ahead: Fit) -> Fit:
    """Minimises from the `start` while a step closes a fair share of its gap to the fit `ahead`."""
    gap = start.evidence.squares.sum() - ahead.evidence.squares.sum()
    negligible = max(policy.GAP_SHARE * gap, criterion.stopping.negligible)
    stopping = criterion.stopping._replace(negligible=negligible)
    return replace(criterion, stopping=stopping).minimised_from(start)


def _grown(criterion: ModalError, smaller: Fit | None) -> Fit:
    """Returns a rough fit with one mode more than `smaller`. The priors start with the weight of
    the smaller fit's errors. Where that is far too much, the next mode would get the credit for
    lightening it, so the fit is reweighted."""
    stopping = criterion.stopping._replace(tolerance=policy.SCAN_TOLERANCE)
    fit = replace(criterion, stopping=stopping).grown(smaller, tries=1)
    is_light = fit.evidence.squares.sum() >= (1 - policy.SCAN_TOLERANCE) * fit.cost
    return fit if is_light else fit.final(policy.SCAN_TOLERANCE)
