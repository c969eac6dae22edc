"""Small fits of free modes on the first rows, by which a diagnosis tries another timing."""

import numpy as np

from .._base.errors import DataError
from .._data.record import Record, rows_of, with_parts
from .._data.timing import Timing
from .._methods.inference.fit import Fit
from .._methods.settings import Settings
from .._methods.stages.delay_search import Trials
from .._models.eigenform import outputs_of
from .case import Case

ROWS = 4096


def is_explained(case: Case) -> bool:
    """Says whether a drawing leaves white noise, by either criterion."""
    return bool(case.support.parts) and (
        case.support.reason in ("loop", "precise") or case.is_white
    )


def bench(case: Case, records: list[Record]) -> Trials | None:
    """Prepares trial fits on the first rows, or returns None if nothing happens in those."""
    try:
        return Trials.of(records, Settings.checked(offset=case.has_offset), ROWS)
    except DataError:  # nothing happens in the first rows
        return None


def prompt_trials(trials: Trials, timing: Timing, case: Case, more: int = 0) -> list[Fit]:
    """Returns fits with this `timing`, of each order up to the fitted one and `more` beyond. For a
    network, the fitted order is capped."""
    order = min(case.model.order, 4) if case.support.parts else case.model.order
    path = trials.path(timing, bool(case.model.D.any()), order + more)
    return [each.reweighted() for each in path]


def alone(case: Case, c: int) -> list[Record]:
    """Returns the first rows as the model has them with only input c, and with the errors that it
    leaves."""
    model, records = case.model, []
    for excerpt, errors, x0 in zip(
        case.first_rows, case.scaled_errors, case.estimate.initial_states, strict=False
    ):
        excerpt, only = rows_of(excerpt, 0, min(len(excerpt), ROWS)), np.eye(excerpt.u.shape[1])[c]
        moving = with_parts(excerpt, u=(excerpt.u - excerpt.u[0] * x0.any()) * only)
        y = outputs_of(model, moving, 0 * x0) + errors[:ROWS] * case.scaling.y_unit
        records.append(Record(excerpt.u[:, c], y, t=excerpt.t, hold=model.hold[c]))
    return records
