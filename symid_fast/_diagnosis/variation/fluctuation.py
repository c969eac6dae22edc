"""The fluctuation test of a fit, on its rows or else on the stretches of its summary."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from ..._base.blas import one_blas_thread
from ..._methods import policy
from ..._methods.variation import Untested, Variation
from ..._models.eigenform import form_of, variation_of
from ..._summary.run import FIRST_ROWS, first_rows_of
from ..case import Case, remembered
from ..holds import better_holds, switching
from ..skew import skew
from .apart import can_fit_apart, fitted_apart
from .blocks import Blocks
from .candidates import Term
from .ends import described
from .movable import Movable, movable
from .refit import refits
from .rows import RowBlocks
from .search import Hypothesis, Search
from .sides import sound_base
from .stretches import StretchBlocks

FEWEST_BLOCKS = 16  # fewer show no noise beside what a change would explain
SIDES = 2  # fits of one side of a change, at most
FINE_BLOCKS = 512  # for a misfit that follows an input at once


@remembered
def tested(case: Case) -> Variation | None:
    """Returns how the system changes or is nonlinear, or None if the record does not show that."""
    if not (untested := case.support.untested):
        return case.support.variation
    if case.is_exact or not form_of(case.model).is_stable:
        return None
    if skew(case) or switching(case) or better_holds(case):  # which would pass for either
        return None
    with one_blas_thread:  # the products are too small to share out
        return _variation(case, untested)


def _variation(case: Case, untested: Untested) -> Variation | None:
    """Tests the stretches of a long record, then its rows or its first ones, and last any
    feedthrough. Returns the first variation that is found."""
    model, firsts = movable(case), list(accumulate(untested.rows, initial=0))
    records = [first_rows_of(x, FIRST_ROWS) if untested.runs else x for x in case.support.records]
    by_rows = partial(RowBlocks, records=records, firsts=firsts)
    sources: list[Callable[[Movable], Blocks]] = [by_rows]
    if untested.runs and not variation_of(case.estimate.model):  # which no stretch holds
        sources.insert(0, partial(StretchBlocks, runs=untested.runs, firsts=firsts))
    for blocks_of in sources:
        if found := _on_blocks(blocks_of, model):
            return found
    if (inputs := _curved_inputs(case)) and (
        search := search_on(by_rows(model, count=FINE_BLOCKS))
    ):
        curved = search.curved(inputs)
        return curved and described(refits(search, curved), curved, model)
    return None


def search_on(blocks: Blocks) -> Search | None:
    """Returns a search on the blocks, or None if they are too few or show nothing."""
    return None if blocks.errors.shape[1] < FEWEST_BLOCKS or blocks.are_noise else Search(blocks)


def _on_blocks(blocks_of: Callable[[Movable], Blocks], model: Movable) -> Variation | None:
    """Returns the variation that one kind of blocks shows, if any.

    A change can bend a fit so far that it hides from a test about that fit. So a suspected one is
    sought again about a fit of one side. It must then fit far better than the bent fit. A true
    change is only plainer there, so one that is not even suspected any more is dropped."""
    if not (first := search_on(blocks_of(model))):
        return None
    found = first.best()
    if found and not found.is_a_change:
        return described(refits(first, found), found, model)
    terms = found.terms if found else first.suspected[:1]
    if can_fit_apart(model.case) and (sudden := [x for x in terms if x.pattern.edge is not None]):
        apart = fitted_apart(first, sudden) if found or _may_hide(first, sudden) else None
        if not (found or (apart and apart.fall > policy.VARIATION_RATIO)):
            return None
        may_be_an_offset = not found or model.named[sudden[0].quantities[0]].is_offset
        if apart and (apart.is_sure or not may_be_an_offset):
            return apart.variation if apart.is_driven else None
    second, again = _about_one_side(first, terms, blocks_of)
    if again:
        fitted, squares = refits(second, again), first.by_output(first.ordinary.residuals**2)
        if found or np.any(squares > policy.FAR_WORSE_RATIO * fitted[0].squares):
            return described(fitted, again, model)
    return described(refits(first, found), found, model) if found and second.suspected else None


def _may_hide(search: Search, terms: list[Term]) -> bool:
    """Says whether a change that does not stand is worth the fits of its sides. It must halve the
    squared errors, and either be significant or leave a poor fit."""
    is_poor = np.any(search.blocks.model.case.fit_percent < policy.POOR_FIT_PERCENT)
    is_large = search.falls(tuple(terms))[0] > policy.VARIATION_RATIO
    return is_large and bool(search.changed or is_poor)


def _about_one_side(
    search: Search, terms: Sequence[Term], blocks_of: Callable[[Movable], Blocks]
) -> tuple[Search, Hypothesis | None]:
    """Returns a search about a fit of rows without a change, and any changes that it finds. Another
    fit is made if one of those lies in the rows that were fitted. With no fit, `search` stays."""
    case, result = search.blocks.model.case, None
    for _ in range(SIDES):
        if not (terms and (side := sound_base(case, _changes(search, terms)))):
            break
        search = Search(blocks_of(movable(side.case)))
        if (found := search.best()) and found.is_a_change:
            result = search, found
        terms = found.terms if found and found.is_a_change else search.suspected
        if not any(row in side.rows for row in _changes(search, terms)):
            break
    return result or (search, None)


def _changes(search: Search, terms: Sequence[Term]) -> list[int]:
    """Returns the row of each sudden change."""
    edges = (term.pattern.edge for term in terms)
    return [search.blocks.row_at(edge) for edge in edges if edge is not None]


def _curved_inputs(case: Case) -> list[int]:
    """Returns the inputs with much feedthrough whose square goes with the errors. That misfit may
    come and go too fast for a block's mean to show it."""
    has_much = np.abs(case.model.D / case.scaling.gain_unit) > policy.NEGLIGIBLE_GAIN
    found = []
    for c in np.flatnonzero(
        has_much.any(axis=0) & (case.support.spreads[: has_much.shape[1]] > 0)
    ).tolist():
        u = np.concatenate([excerpt.u[:, c] for excerpt in case.first_rows])
        powers = np.vander((u - u.mean()) / case.scaling.u_unit[c], 3, increasing=True)
        errors = np.nan_to_num(np.vstack(case.scaled_errors)[:, has_much[:, c]])
        square = (
            powers[:, 2] - powers[:, :2] @ np.linalg.lstsq(powers[:, :2], powers[:, 2], None)[0]
        )
        explained = (square @ errors) ** 2 / (square @ square + 1e-9 * len(u))
        found += [c] * bool(np.any(explained > policy.CURVATURE_SHARE * np.sum(errors**2, axis=0)))
    return found
