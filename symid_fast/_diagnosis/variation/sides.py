"""Fits of the rows on one side of a change."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import DataError, FitError
from ..._data.record import Record, in_memory, rows_of
from ..._methods import pipeline, policy
from ..._methods.dataset import Dataset
from ..._methods.estimate import Estimate, support_of
from ..._models import initial_state
from ..._summary.run import FIRST_ROWS, first_rows_of
from ..case import Case

EARLY_ROWS = 4  # later ones that a row before any change is worth, since it shows the initial state
LONG_RECORD_PARTS = 16  # One of so many is enough of a long record, and spares another pass.
START = 32  # The initial state is estimated on the first of so many parts of an experiment.


def rows_between(case: Case, rows: range) -> list[Record]:
    """Returns each experiment's part of some rows, as far as they are at hand. They are counted
    through all experiments."""
    assert case.support.untested
    firsts, found = accumulate(case.support.untested.rows, initial=0), []
    for record, first in zip(case.support.records, firsts, strict=False):
        low, high = max(rows.start - first, 0), min(rows.stop - first, len(record))
        found += [rows_of(record, low, high)] if low < high else []
    return found


def fitted_to(case: Case, records: list[Record], first: int, **options: Any) -> Estimate | None:
    """Fits some of the rows, from the `first` on, as the whole was fitted but for these options.
    Returns None if that fails."""
    support = case.support
    assert support.untested
    options |= {"delay": 0.0, "robust": False, "method": None, "start": None}
    options["noise"] = support.reason == "loop"
    if support.parts:
        options["networks"] = (support.parts.network,)
    if first and case.model.order:
        options["initial_state"] = True
    try:
        settings = replace(support.untested.settings, **options)
        return pipeline.estimate(Dataset([*records], ()), settings) if records else None
    except (DataError, FitError):
        return None


class Base(NamedTuple):
    """A model on the whole record, and the rows that it was fitted to."""

    case: Case
    rows: range


def sound_base(case: Case, changes: list[int]) -> Base | None:
    """Returns a model that was fitted to rows between sudden `changes`, or None if there is no such
    fit or no need of one.

    A change can bend a fit too far for that to be the base of a test: modes that outlast the record
    trace it, and parts run away to do so."""
    support = case.support
    settles = case.model.time_constants * policy.SLOW_RATE < support.duration
    has_own_models = support.models or case.operating_point is not None
    if has_own_models or (settles.all() and not support.parts):
        return None
    rows, options = _constant_rows(case, changes), {}
    if not (changes or support.parts):  # some of a steady change is left: no mode is to trace it
        options["order"] = int(settles.sum()) or None
    if not (side := fitted_to(case, rows_between(case, rows), rows.start, **options)):
        return None
    states = [*side.initial_states] if not rows.start else []
    for record in support.records[len(states) :]:  # only the very first rows show no misfit yet
        excerpt = first_rows_of(record, min(1 + len(record) // START, FIRST_ROWS))
        states.append(initial_state.estimate(side.model, in_memory(excerpt))[0])
    support = replace(support, parts=support_of(side).parts)
    whole = replace(
        case.estimate, model=side.model, initial_states=np.array(states), _support=support
    )
    return Base(Case(whole), range(rows.start, rows.start + support_of(side).rows))


def _constant_rows(case: Case, changes: list[int]) -> range:
    """Returns rows that hold no sudden change: the first ones, unless far more are at hand later. A
    quarter is left out beside each change, whose row a bent fit may have missed. A steady change
    counts as one in the middle."""
    assert case.support.untested
    total, sides = sum(case.support.untested.rows), []
    for low, high in pairwise([0, *sorted(changes or [total // 2]), total]):
        margin = (high - low) // 4
        sides.append(range(low + margin * (low > 0), high - margin * (high < total)))
    rows = max(
        sides, key=lambda x: sum(map(len, rows_between(case, x))) * (1 if x.start else EARLY_ROWS)
    )
    return rows[: max(total // LONG_RECORD_PARTS, 8 * FIRST_ROWS)]
