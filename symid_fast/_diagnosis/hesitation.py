"""Whether a dead time explains the record far better than modes that hesitate."""

import math
from typing import NamedTuple

import numpy as np

from .._data.timing import Timing
from .._methods import policy
from .._methods.inference.evidence import log_odds
from .._methods.inference.order import Choice
from .._methods.stages.delay_search import DelaySearch, timing_in
from .._models.eigenform import form_of
from .._models.network import drawing_of
from .case import Case
from .intervals import Intervals
from .trials import alone, bench, is_explained, prompt_trials


class DeadTime(NamedTuple):
    delays: tuple[float, ...]
    explains_all: bool  # the errors fall to noise, or to a tenth


def dead_time(case: Case, intervals: Intervals) -> DeadTime | None:
    """Returns the dead times that explain the record far better than its modes, or None. Only
    inputs whose fitted response hesitates are tried, as far as it does."""
    support = case.support
    if case.timing.delays or case.timing.delay_errors:
        return None
    if is_explained(case):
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
    records = case.records if len(case.model.input_names) == 1 else alone(case, c)
    if not (trials := bench(case, records)):
        return 0.0, False
    highest, dt = min(case.model.order, 2 + len(case.error_shares)), case.model.dt
    search = DelaySearch(trials, [0], highest, span / 16, 1.5 * span + 2 * dt)
    timing = Timing(before=None if case.estimate.initial_states.any() else np.zeros(1))
    if not timing_in(found := Choice.among(search.scanned(timing)).best).delays:
        return 0.0, False
    found, prompt = (
        search.polished(found, policy.DELAY_GRID_RATIO - 1),
        prompt_trials(trials, timing, case),
    )
    odds = min(log_odds(found.evidence, each.evidence) for each in prompt)
    if timing_in(found).reach < dt or odds < policy.SIGNIFICANT_LOG_ODDS + math.log(
        trials.data.readings
    ):
        return 0.0, False
    is_small = found.cost < policy.DELAY_EXPLAINS_SHARE * min(each.cost for each in prompt)
    return timing_in(found).reach, is_small or found.evidence.is_white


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
