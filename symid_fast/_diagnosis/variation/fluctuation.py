"""The fluctuation test of a fit, on its rows or else on the stretches of its summary."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from ..._base.errors import DataError, FitError
from ..._data.record import Record, in_memory, rows_of
from ..._methods import pipeline, policy
from ..._methods.dataset import Dataset
from ..._methods.estimate import support_of
from ..._methods.variation import Variation
from ..._models import initial_state
from ..._models.eigenform import form_of, variation_of
from ..._summary.run import FIRST_ROWS, first_rows_of
from ..case import Case, remembered
from .blocks import Blocks
from .ends import described
from .quantities import Movable, movable
from .refit import Refit, refits
from .rows import RowBlocks
from .search import Search
from .stretches import StretchBlocks

FEWEST_BLOCKS = 16  # fewer show no noise beside what a change would explain


@remembered
def tested(case: Case) -> Variation | None:
    """Returns how the system changes or is nonlinear, or None if the record does not show that."""
    if case.support.untested is None:
        return case.support.variation
    if case.is_exact or not form_of(case.model).is_stable:
        return None
    model = movable(case)
    for blocks_of in _sources(case):
        if found := _found(blocks_of(model)):
            if _may_be_bent(case, found[0]) and (sound := _of_one_side(case, found[0])):
                again = _found(blocks_of(movable(sound)))
                if again and again[0].squares < policy.FAR_BETTER_RATIO * found[0].squares:
                    found = again
            return described(found, model.answers(np.zeros(len(model.is_free))))
    return None


def _sources(case: Case) -> list[Callable[[Movable], Blocks]]:
    """Returns the ways to cut the record into blocks: by the stretches of a long record, and then by
    its rows, or its first ones. The stretches hold no model with tables or factors."""
    assert (untested := case.support.untested)
    records, firsts, found = case.support.records, list(accumulate(untested.rows, initial=0)), []
    if untested.runs:
        records = [first_rows_of(record, FIRST_ROWS) for record in records]
    if untested.runs and not variation_of(case.estimate.model):
        found.append(partial(StretchBlocks, runs=untested.runs, firsts=firsts))
    return [*found, partial(RowBlocks, records=records, firsts=firsts)]


def _found(blocks: Blocks) -> list[Refit]:
    """Returns the best account of what varies and any that are as good, or none."""
    if blocks.errors.shape[1] < FEWEST_BLOCKS:
        return []
    found = (search := Search(blocks)).best()
    return refits(search, found) if found else []


def _may_be_bent(case: Case, refit: Refit) -> bool:
    """Says whether a change may have bent the fit too far for it to be the base of a test. Modes that
    outlast the record trace a change, and parts run away to do so."""
    if refit.level is not None or case.support.models or case.operating_point is not None:
        return False
    is_slow = case.model.time_constants * policy.SLOW_RATE > case.support.duration
    return bool(case.support.parts or is_slow.any())


def _of_one_side(case: Case, refit: Refit) -> Case | None:
    """Returns the case of a model that was fitted to rows without a change, on the whole record.
    Returns None if those rows allow no fit."""
    assert (untested := case.support.untested)
    support, (first, rows) = case.support, _constant_rows(case, refit)
    settings = replace(untested.settings, delay=0.0, robust=False, method=None, start=None)
    if support.parts:
        settings = replace(settings, networks=(support.parts.network,))
    elif not refit.rows:  # some of a steady change is left, so no mode is offered to trace it
        settled = case.model.time_constants * policy.SLOW_RATE < support.duration
        settings = replace(settings, order=int(settled.sum()) or None)
    if first:
        settings = replace(settings, initial_state=True)
    try:
        side = pipeline.estimate(
            Dataset([*rows], ()), replace(settings, noise=support.reason == "loop")
        )
    except (DataError, FitError):
        return None
    excerpts = (first_rows_of(record, FIRST_ROWS) for record in support.records)
    states = [initial_state.estimate(side.model, in_memory(x))[0] for x in excerpts]
    support = replace(support, parts=support_of(side).parts)
    return Case(
        replace(case.estimate, model=side.model, initial_states=np.array(states), _support=support)
    )


def _constant_rows(case: Case, refit: Refit) -> tuple[int, list[Record]]:
    """Returns the most rows at hand between two sudden changes, or the first ones if a change is
    steady, after the number of the first of them."""
    assert (untested := case.support.untested)
    *firsts, total = accumulate(untested.rows, initial=0)

    def between(low: int, high: int) -> tuple[int, list[Record]]:
        """Returns the rows at hand in a range, less a quarter beside each change, whose row a bent
        fit may have missed."""
        margin = (high - low) // 4
        low, high = low + margin * (low > 0), high - margin * (high < total)
        ranges = (
            (x, max(low - k, 0), min(high - k, len(x)))
            for x, k in zip(case.support.records, firsts, strict=True)
        )
        return low, [rows_of(x, a, b) for x, a, b in ranges if a < b]

    edges = [0, *sorted(refit.rows), total] if refit.rows else [0, total // 2]
    return max(map(between, *zip(*pairwise(edges), strict=True)), key=lambda x: sum(map(len, x[1])))
