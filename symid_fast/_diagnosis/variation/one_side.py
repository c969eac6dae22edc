"""A fit of the rows on one side of a change, as a sound base for the test."""

from dataclasses import replace
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from ..._base.errors import DataError, FitError
from ..._data.record import Record, in_memory, rows_of
from ..._methods import pipeline, policy
from ..._methods.dataset import Dataset
from ..._methods.estimate import support_of
from ..._methods.variation import Untested
from ..._models import initial_state
from ..._summary.run import FIRST_ROWS, first_rows_of
from ..case import Case

EARLY_ROWS = 4  # later ones that a row before any change is worth, since it shows the initial state
START = 32  # The initial state is estimated on the first of so many parts of an experiment.


class Side(NamedTuple):
    """A model on the whole record, and the rows that it was fitted to."""

    case: Case
    rows: range


def fitted_to_one_side(case: Case, changes: list[int]) -> Side | None:
    """Returns a model that was fitted to rows between sudden `changes`, or None if there is no such
    fit or no need of one.

    A change can bend a fit too far for that to be the base of a test: modes that outlast the record
    trace it, and parts run away to do so."""
    untested = case.support.untested
    assert untested
    settles = case.model.time_constants * policy.SLOW_RATE < case.support.duration
    has_own_models = case.support.models or case.operating_point is not None
    if has_own_models or (settles.all() and not case.support.parts):
        return None
    support, (first, rows) = case.support, _constant_rows(case.support.records, untested, changes)
    settings = replace(untested.settings, delay=0.0, robust=False, method=None, start=None)
    settings = replace(settings, noise=support.reason == "loop")
    if support.parts:
        settings = replace(settings, networks=(support.parts.network,))
    elif not changes:  # some of a steady change is left, so no mode is offered to trace it
        settings = replace(settings, order=int(settles.sum()) or None)
    if first:
        settings = replace(settings, initial_state=True)
    try:
        side = pipeline.estimate(Dataset([*rows], ()), settings)
    except (DataError, FitError):
        return None
    states = [*side.initial_states] if not first else []
    for record in support.records[len(states) :]:  # only the very first rows show no misfit yet
        excerpt = first_rows_of(record, min(1 + len(record) // START, FIRST_ROWS))
        states.append(initial_state.estimate(side.model, in_memory(excerpt))[0])
    support = replace(support, parts=support_of(side).parts)
    whole = replace(
        case.estimate, model=side.model, initial_states=np.array(states), _support=support
    )
    return Side(Case(whole), range(first, first + sum(map(len, rows))))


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
