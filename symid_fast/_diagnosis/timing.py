"""Whether the record is explained far better if its inputs are timed otherwise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import DataError
from .._data.record import clock_of
from .._data.timing import HOLDS, Timing
from .._methods import policy
from .._methods.inference.evidence import margin
from .._methods.inference.fit import Fit
from .._methods.inference.order import Choice
from .._methods.settings import Settings
from .._methods.stages.delay_search import Bench, DelaySearch, timing_in
from .._models.eigenform import form_of
from .case import Case
from .intervals import Intervals

ROWS = 4096


class DeadTime(NamedTuple):
    delays: tuple[float, ...]
    explains_all: bool  # the errors fall to noise, or to a tenth


def dead_time(case: Case, intervals: Intervals) -> DeadTime | None:
    """Only inputs whose fitted response hesitates are tried, as far as it does."""
    support = case.support
    if case.timing.delays or case.timing.delay_errors:
        return None
    if _is_explained(case):
        return None
    hesitations = _hesitations(case)
    if support.parts:  # to a smooth input, a node that the drawing lacks looks like a delay
        jumps = np.max(
            [np.abs(np.diff(each.u, axis=0)).max(0, initial=0) for each in case.heads], 0
        )
        is_rough = jumps > case.scaling.u_unit
        hesitations = {c: span for c, span in hesitations.items() if is_rough[c]}
    if case.is_white:
        # Modes that mimic a delay to within the noise are too many to be fixed by the data.
        low, high = intervals.time_constants.T
        vague = case.model.time_constants[high > policy.VAGUE * low]
        hesitations = {c: span for c, span in hesitations.items() if np.any(vague < span)}
    if not hesitations or not (bench := _bench(case)):
        return None
    order = case.model.order
    longest = 1.5 * max(hesitations.values()) + 2 * case.model.dt
    search = DelaySearch(bench, list(hesitations), min(order, 2 + len(case.error_shares)), longest)
    before = None if case.estimate.initial_states.any() else np.zeros(len(support.correlations))
    found = search.polished(Choice.among(search.scanned(Timing(before=before))).best, 0.4)
    if timing_in(found).reach < case.model.dt:
        return None
    prompt = _prompt_trials(bench, Timing(before=before), case)
    price = len(hesitations) * math.log(found.evidence.counts.sum())
    if min(margin(found.evidence, each.evidence) for each in prompt) < policy.RIVAL + price:
        return None
    is_small = found.cost < 0.1 * min(each.cost for each in prompt)
    return DeadTime(timing_in(found).delays, is_small or found.evidence.is_white)


def better_holds(case: Case) -> tuple[str, ...] | None:
    """On uniform rows another hold is only another feedthrough, so there is nothing to find unless
    that was ruled out. All inputs change together, and then each alone."""
    own = case.model.hold
    tried_feedthrough = any(row.feedthrough for row in case.estimate.order_table)
    is_uniform = all(clock_of(head).uniform for head in case.heads)
    if _is_explained(case):
        return None
    if is_uniform and (tried_feedthrough or case.estimate.method not in ("modal", "network")):
        return None
    others = [(hold,) * len(own) for hold in HOLDS]
    if len(own) <= 3:
        others += [(*own[:c], hold, *own[c + 1 :]) for c in range(len(own)) for hold in HOLDS]
    if not (bench := _bench(case)):
        return None
    best = {
        Choice.among(_prompt_trials(bench, replace(case.timing, holds=holds), case, 1)).best: holds
        for holds in dict.fromkeys([own, *others])
    }
    winner, given = Choice.among(best).best, next(iter(best))
    is_far_better = margin(winner.evidence, given.evidence) > policy.PLAINLY
    return best[winner] if is_far_better and winner.cost < given.cost / policy.JUMPS else None


def _is_explained(case: Case) -> bool:
    """Whether a drawing leaves white noise, by either criterion."""
    return bool(case.support.parts) and (
        case.support.reason in ("loop", "precise") or case.is_white
    )


def _bench(case: Case) -> Bench | None:
    try:
        return Bench.of(case.support.records, Settings.checked(offset=case.has_offset), ROWS)
    except DataError:  # nothing happens in the first rows
        return None


def _prompt_trials(bench: Bench, timing: Timing, case: Case, more: int = 0) -> list[Fit]:
    """Of the orders up to the fitted one, and `more`."""
    order = min(case.model.order, 4) if case.support.parts else case.model.order
    path = bench.path(timing, bool(case.model.D.any()), order + more)
    return [each.settled() for each in path]


def _hesitations(case: Case) -> dict[int, float]:
    """For the inputs that may be delayed, about how long their strongest response takes to start.

    Modes mimic a delay by cancelling at first. A single mode cannot, and leaves its misfit.
    """
    model, support, found = case.scaled_model, case.support, {}
    if form_of(model).rates[0] <= 0:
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
        if mean_slopes[: peak + 1].min() < policy.PROMPT * mean_slopes[peak]:
            found[c] = float(t[1 + peak])
    return found
