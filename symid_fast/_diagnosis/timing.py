"""Whether the record is explained far better if its inputs are timed otherwise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import DataError
from .._data.record import Record, clock_of, rows_of, with_parts
from .._data.timing import HOLDS, Timing
from .._methods import policy
from .._methods.inference.evidence import log_odds
from .._methods.inference.fit import Fit
from .._methods.inference.order import Choice
from .._methods.settings import Settings
from .._methods.stages.delay_search import DelaySearch, Trials, timing_in
from .._models.eigenform import form_of, outputs_of
from .._models.network import drawing_of
from .case import Case
from .intervals import Intervals

ROWS = 4096


class DeadTime(NamedTuple):
    delays: tuple[float, ...]
    explains_all: bool  # the errors fall to noise, or to a tenth


def dead_time(case: Case, intervals: Intervals) -> DeadTime | None:
    """Returns the dead times that explain the record far better than its modes, or None. Only
    inputs whose fitted response hesitates are tried, as far as it does."""
    support = case.support
    if case.timing.delays or case.timing.delay_errors:
        return None
    if _is_explained(case):
        return None
    hesitations = {c: span for c, span in _hesitations(case).items() if _is_sharp(case, c, span)}
    if case.is_white:
        # Modes that mimic a delay to within the noise are too many to be fixed by the data.
        low, high = intervals.time_constants.T
        vague = case.model.time_constants[high > policy.VAGUE_INTERVAL_RATIO * low]
        hesitations = {c: span for c, span in hesitations.items() if np.any(vague < span)}
    delays, explains_all = np.zeros(len(support.correlations)), False
    for c, span in hesitations.items():
        delays[c], is_enough = _delay_of(case, c, span)
        explains_all |= is_enough
    return DeadTime(tuple(delays), explains_all) if delays.any() else None


def _delay_of(case: Case, c: int, span: float) -> tuple[float, bool]:
    """Returns the dead time of input c, or zero if it is not plainly there, and whether it explains
    the errors. The other inputs' share is first taken off the outputs."""
    records = case.records if len(case.model.input_names) == 1 else _alone(case, c)
    if not (trials := _bench(case, records)):
        return 0.0, False
    highest, dt = min(case.model.order, 2 + len(case.error_shares)), case.model.dt
    search = DelaySearch(trials, [0], highest, span / 16, 1.5 * span + 2 * dt)
    timing = Timing(before=None if case.estimate.initial_states.any() else np.zeros(1))
    if not timing_in(found := Choice.among(search.scanned(timing)).best).delays:
        return 0.0, False
    found, prompt = (
        search.polished(found, policy.DELAY_GRID_RATIO - 1),
        _prompt_trials(trials, timing, case),
    )
    odds = min(log_odds(found.evidence, each.evidence) for each in prompt)
    if timing_in(found).reach < dt or odds < policy.SIGNIFICANT_LOG_ODDS + math.log(
        trials.data.readings
    ):
        return 0.0, False
    is_small = found.cost < policy.DELAY_EXPLAINS_SHARE * min(each.cost for each in prompt)
    return timing_in(found).reach, is_small or found.evidence.is_white


def _alone(case: Case, c: int) -> list[Record]:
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


def better_holds(case: Case) -> tuple[str, ...] | None:
    """Returns the holds that explain the record far better than the given ones, or None. On uniform
    rows another hold is only another feedthrough, so there is nothing to find unless that was ruled
    out. All inputs change together, and then each alone."""
    own = case.model.hold
    tried_feedthrough = any(row.feedthrough for row in case.estimate.order_table)
    is_uniform = all(clock_of(excerpt).uniform for excerpt in case.first_rows)
    if _is_explained(case):
        return None
    if is_uniform and (tried_feedthrough or case.estimate.method not in ("modal", "network")):
        return None
    others = [(hold,) * len(own) for hold in HOLDS]
    if len(own) <= 3:
        others += [(*own[:c], hold, *own[c + 1 :]) for c in range(len(own)) for hold in HOLDS]
    if not (trials := _bench(case, case.records)):
        return None
    best = {
        Choice.among(_prompt_trials(trials, replace(case.timing, holds=holds), case, 1)).best: holds
        for holds in dict.fromkeys([own, *others])
    }
    winner, given = Choice.among(best).best, next(iter(best))
    is_far_better = log_odds(winner.evidence, given.evidence) > policy.DECISIVE_LOG_ODDS
    return (
        best[winner]
        if is_far_better and winner.cost < given.cost / policy.FAR_BETTER_RATIO
        else None
    )


def _is_sharp(case: Case, c: int, span: float) -> bool:
    """Says whether input c changes abruptly enough to show a delay of about `span`. To a smooth
    input one more lag looks like a delay. In a drawing, a misfit passes for one too, so only its
    sources are tried, if they jump."""
    if (parts := case.support.parts) and case.model.input_names[c] not in drawing_of(
        parts.network
    ).sources:
        return False
    rows = 1 if parts else max(int(span / case.model.dt / policy.SHARP_CHANGE_DIVISOR), 1)
    changes = (
        np.abs(excerpt.u[rows:, c] - excerpt.u[:-rows, c]).max(initial=0)
        for excerpt in case.first_rows
    )
    is_switched_on = not case.estimate.initial_states.any() and case.first_rows[0].u[0, c] != 0
    return bool(is_switched_on or max(changes) > case.scaling.u_unit[c])


def _is_explained(case: Case) -> bool:
    """Says whether a drawing leaves white noise, by either criterion."""
    return bool(case.support.parts) and (
        case.support.reason in ("loop", "precise") or case.is_white
    )


def _bench(case: Case, records: list[Record]) -> Trials | None:
    """Prepares trial fits on the first rows, or returns None if nothing happens in those."""
    try:
        return Trials.of(records, Settings.checked(offset=case.has_offset), ROWS)
    except DataError:  # nothing happens in the first rows
        return None


def _prompt_trials(trials: Trials, timing: Timing, case: Case, more: int = 0) -> list[Fit]:
    """Returns fits with this `timing`, of each order up to the fitted one and `more` beyond. For a
    network, the fitted order is capped."""
    order = min(case.model.order, 4) if case.support.parts else case.model.order
    path = trials.path(timing, bool(case.model.D.any()), order + more)
    return [each.reweighted() for each in path]


def _hesitations(case: Case) -> dict[int, float]:
    """Returns, for each input that may be delayed, about how long their strongest response takes to
    start.

    Modes mimic a delay by cancelling at first. A single mode cannot, and leaves its misfit.
    """
    model, support, found = case.scaled_model, case.support, {}
    if not (model.order and form_of(model).is_stable):
        return {}
    if model.order == 1:
        span = min(model.time_constants[0], support.duration) / 3
        return dict.fromkeys(range(model.D.shape[1]), span)
    t = np.r_[0, np.geomspace(model.dt, support.duration, 60)]
    decays = np.exp(-np.outer(t, form_of(model).rates))
    for c in np.flatnonzero(support.spreads[: model.D.shape[1]] > 0).tolist():
        steps = (1 - decays) @ (form_of(model).H * form_of(model).G[:, c] / form_of(model).rates).T
        steps = np.vstack([0 * model.D[:, c], steps[1:] + model.D[:, c]])
        own = steps[:, np.abs(steps).max(axis=0).argmax()]
        mean_slopes = own[1:] / t[1:] * np.sign(own[np.abs(own).argmax()])
        peak = int(mean_slopes.argmax())
        if mean_slopes[: peak + 1].min() < policy.PROMPT_SLOPE_SHARE * mean_slopes[peak]:
            found[c] = float(t[1 + peak])
    return found
