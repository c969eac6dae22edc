"""Small fits of free modes on the first rows, by which a diagnosis tries another timing."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._data.record import Record, clock_of, rows_of, timing_of, with_parts
from .._data.timing import Timing
from .._methods import policy
from .._methods.inference.fit import Fit
from .._methods.settings import Settings
from .._methods.stages.delay_search import Trials
from .._models.eigenform import form_of, outputs_of
from .._models.response import acting
from .case import Case, remembered

ROWS = 4096


class Retimed(NamedTuple):
    """The answer for one path under another timing, in the user's units."""

    output: int
    input: int
    gain: Array  # the limits of its interval, or none if the timing does not move it
    direct: Array  # likewise, of the feedthrough


def moves(limits: Array, own: float) -> bool:
    """Says whether an answer with these `limits` is notably not the fit's `own`."""
    if not limits.size or limits.min() <= own <= limits.max():
        return False
    return bool(abs(limits.mean() - own) > (policy.NOTICEABLE_RATIO - 1) * abs(limits.mean()))


class Excerpt(NamedTuple):
    """The first rows of the longest experiment, on which the timing is screened."""

    run: int
    rows: Record
    u: Array  # as the inputs act at each row
    errors: Array  # scaled


@remembered
def excerpt_of(case: Case) -> Excerpt | None:
    """Returns the rows to screen, or None if the model leaves no errors or has no stable modes."""
    is_moot = case.is_exact or case.trusts_timing
    if is_moot or not (case.model.order and form_of(case.model).is_stable):
        return None
    run = max(range(len(case.first_rows)), key=lambda k: len(case.first_rows[k]))
    rows = case.first_rows[run]
    rows = rows_of(rows, 0, ROWS) if len(rows) > ROWS else rows
    u = acting(rows.u, clock_of(rows), timing_of(rows)).u
    return Excerpt(run, rows, u, case.scaled_errors[run][:ROWS])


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
