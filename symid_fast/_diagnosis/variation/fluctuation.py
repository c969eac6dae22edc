"""The fluctuation test of a fit, on its rows or else on the stretches of its summary."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise, starmap

import numpy as np

from ..._base.blas import one_blas_thread
from ..._base.errors import DataError, FitError
from ..._data.record import Record, in_memory, rows_of
from ..._methods import pipeline, policy
from ..._methods.dataset import Dataset
from ..._methods.estimate import support_of
from ..._methods.variation import Untested, Variation
from ..._models import initial_state
from ..._models.eigenform import form_of, variation_of
from ..._summary.run import FIRST_ROWS, first_rows_of
from ..case import Case, remembered
from ..holds import better_holds, switching
from ..skew import skew
from .blocks import Blocks
from .ends import described
from .movable import Movable, movable
from .refit import Refit, refits
from .rows import RowBlocks
from .search import BREAKS, Hypothesis, Search
from .stretches import StretchBlocks

FEWEST_BLOCKS = 16  # fewer show no noise beside what a change would explain
FINE_BLOCKS = 512  # for a misfit that follows an input at once
EARLY_ROWS = 4  # later ones that a row before any change is worth, since it shows the initial state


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
        if found := _found(blocks_of(model), Search.best):
            side = found[0].level is None and _of_one_side(case, untested, found[0].rows)
            return described(
                (side and _found(blocks_of(movable(side)), Search.best)) or found, model
            )
    if inputs := _curved_inputs(case):
        found = _found(by_rows(model, count=FINE_BLOCKS), partial(Search.curved, inputs=inputs))
    return described(found, model) if found else None


def _found(blocks: Blocks, best: Callable[[Search], Hypothesis | None]) -> list[Refit]:
    """Returns the `best` account of what varies and any that are as good, or none."""
    if blocks.errors.shape[1] < FEWEST_BLOCKS:
        return []
    found = best(search := Search(blocks))
    return refits(search, found) if found else []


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


def _of_one_side(case: Case, untested: Untested, changes: list[int]) -> Case | None:
    """Returns the case of a model that was fitted to rows between sudden `changes`, on the whole
    record, or None if there is no such fit.

    A change can bend a fit too far for that to be the base of a test: modes that outlast the record
    trace it, and parts run away to do so."""
    if case.support.models or case.operating_point is not None:
        return None
    support, (first, rows) = case.support, _constant_rows(case.support.records, untested, changes)
    settings = replace(untested.settings, delay=0.0, robust=False, method=None, start=None)
    settings = replace(settings, noise=support.reason == "loop")
    if support.parts:
        settings = replace(settings, networks=(support.parts.network,))
    elif not changes:  # some of a steady change is left, so no mode is offered to trace it
        settles = case.model.time_constants * policy.SLOW_RATE < support.duration
        settings = replace(settings, order=int(settles.sum()) or None)
    if first:
        settings = replace(settings, initial_state=True)
    try:
        side = pipeline.estimate(Dataset([*rows], ()), settings)
    except (DataError, FitError):
        return None
    states = [*side.initial_states] if not first else []
    for record in support.records[len(states) :]:  # only the very first rows show no misfit yet
        excerpt = first_rows_of(record, min(1 + len(record) // BREAKS, FIRST_ROWS))
        states.append(initial_state.estimate(side.model, in_memory(excerpt))[0])
    support = replace(support, parts=support_of(side).parts)
    return Case(
        replace(case.estimate, model=side.model, initial_states=np.array(states), _support=support)
    )


def _constant_rows(
    records: list[Record], untested: Untested, changes: list[int]
) -> tuple[int, list[Record]]:
    """Returns the number of a row, and rows from there on that hold no sudden change. They are the
    first ones, unless far more are at hand later. A steady change counts as one in the middle."""
    *firsts, total = accumulate(untested.rows, initial=0)

    def between(low: int, high: int) -> tuple[int, list[Record]]:
        """Returns the rows at hand in a range, less a quarter beside each change, whose row a bent
        fit may have missed."""
        margin = (high - low) // 4
        low, high = low + margin * (low > 0), high - margin * (high < total)
        ranges = [
            (max(low - k, 0), min(high - k, len(x))) for x, k in zip(records, firsts, strict=True)
        ]
        return low, [rows_of(x, a, b) for x, (a, b) in zip(records, ranges, strict=True) if a < b]

    sides = starmap(between, pairwise([0, *sorted(changes or [total // 2]), total]))
    return max(sides, key=lambda side: sum(map(len, side[1])) * (1 if side[0] else EARLY_ROWS))
