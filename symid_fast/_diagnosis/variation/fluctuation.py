"""The fluctuation test of a fit, on its rows or else on the stretches of its summary."""

from collections.abc import Callable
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
from .blocks import Blocks
from .ends import described
from .movable import Movable, movable
from .one_side import fitted_to_one_side
from .refit import refits
from .rows import RowBlocks
from .search import Hypothesis, Search
from .stretches import StretchBlocks

FEWEST_BLOCKS = 16  # fewer show no noise beside what a change would explain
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
        if not (found := _found(blocks_of(model), Search.best)):
            continue
        if found[1].is_a_change and (side := fitted_to_one_side(case, untested, _changes(*found))):
            found = _found(blocks_of(movable(side)), Search.best) or found
        return described(refits(*found), model)
    if inputs := _curved_inputs(case):
        found = _found(by_rows(model, count=FINE_BLOCKS), partial(Search.curved, inputs=inputs))
    return described(refits(*found), model) if found else None


def _found(
    blocks: Blocks, best: Callable[[Search], Hypothesis | None]
) -> tuple[Search, Hypothesis] | None:
    """Returns a search on the blocks with its `best` hypothesis, or None if there is none."""
    if blocks.errors.shape[1] < FEWEST_BLOCKS:
        return None
    found = best(search := Search(blocks))
    return (search, found) if found else None


def _changes(search: Search, found: Hypothesis) -> list[int]:
    """Returns the row of each sudden change."""
    edges = (term.pattern.edge for term in found.terms)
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
