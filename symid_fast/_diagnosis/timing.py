"""Whether the record is explained far better if its inputs are timed otherwise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import DataError
from .._data.record import clock_of
from .._data.timing import HOLDS, Timing
from .._methods.autocorrelation import is_white
from .._methods.estimate import Estimate, support_of
from .._methods.modal.delay_search import DelaySearch, leader
from .._methods.modal.evidence import WINDOW, margin
from .._methods.modal.trials import Bench, Trial
from .._methods.settings import Settings
from .._methods.support import Support
from .._models.eigenform import form_of
from .intervals import Intervals

ROWS = 4096
PROMPT = 0.3  # of its steepest mean slope: a step response that starts with less hesitates
VAGUE = 1.3  # the ratio of the limits of a time constant


class DeadTime(NamedTuple):
    delays: tuple[float, ...]
    explains_all: bool  # the errors fall to noise, or to a tenth


def dead_time(estimate: Estimate, intervals: Intervals) -> DeadTime | None:
    """Only inputs whose fitted response hesitates are tried, as far as it does."""
    support = support_of(estimate)
    if support.timing.delays or support.timing.delay_errors:
        return None
    if support.parts and is_white(support.independent_samples, support.counts):
        return None
    hesitations = _hesitations(support)
    if is_white(support.independent_samples, support.counts):
        # Modes that mimic a delay to within the noise are too many to be fixed by the data.
        low, high = intervals.time_constants.T
        vague = estimate.model.time_constants[high > VAGUE * low]
        hesitations = {c: span for c, span in hesitations.items() if np.any(vague < span)}
    if not hesitations or not (bench := _bench(support)):
        return None
    order = estimate.model.order
    longest = 1.5 * max(hesitations.values()) + 2 * estimate.model.dt
    search = DelaySearch(bench, list(hesitations), min(order, 2 + len(support.squares)), longest)
    before = np.zeros(len(support.scaling.u_unit)) if support.start == "rest" else None
    found = search.polished(leader(search.scanned(Timing(before=before))), 0.4)
    if found.timing.reach < estimate.model.dt:
        return None
    prompt = _prompt_trials(bench, Timing(before=before), estimate)
    price = len(hesitations) * math.log(found.candidate.data.counts.sum())
    if min(margin(found.candidate, each.candidate) for each in prompt) < WINDOW + price:
        return None
    is_small = found.cost < 0.1 * min(each.cost for each in prompt)
    return DeadTime(found.timing.delays, is_small or found.candidate.is_white)


def better_holds(estimate: Estimate) -> tuple[str, ...] | None:
    """On uniform rows another hold is only another feedthrough, so there is nothing to find unless
    that was ruled out. All inputs change together, and then each alone."""
    support, own = support_of(estimate), estimate.model.hold
    tried_feedthrough = any(row.feedthrough for row in estimate.order_table)
    is_uniform = all(clock_of(head).uniform for head in support.heads)
    if support.parts and is_white(support.independent_samples, support.counts):
        return None
    if is_uniform and (tried_feedthrough or estimate.method not in ("modal", "network")):
        return None
    others = [(hold,) * len(own) for hold in HOLDS]
    if len(own) <= 3:
        others += [(*own[:c], hold, *own[c + 1 :]) for c in range(len(own)) for hold in HOLDS]
    if not (bench := _bench(support)):
        return None
    best = {
        holds: leader(_prompt_trials(bench, replace(support.timing, holds=holds), estimate, 1))
        for holds in dict.fromkeys([own, *others])
    }
    winner = leader(list(best.values()))
    is_far_better = margin(winner.candidate, best[own].candidate) > 3 * WINDOW
    return winner.timing.holds if is_far_better and winner.cost < best[own].cost / 1.5 else None


def _bench(support: Support) -> Bench | None:
    try:
        return Bench.of(support.records, Settings.checked(offset=support.has_offset), ROWS)
    except DataError:  # nothing happens in the first rows
        return None


def _prompt_trials(bench: Bench, timing: Timing, estimate: Estimate, more: int = 0) -> list[Trial]:
    """Of the orders up to the fitted one, and `more`."""
    order = min(estimate.model.order, 4) if support_of(estimate).parts else estimate.model.order
    path = bench.path(timing, bool(estimate.model.D.any()), order + more)
    return [each.settled() for each in path]


def _hesitations(support: Support) -> dict[int, float]:
    """For the inputs that may be delayed, about how long their strongest response takes to start.

    Modes mimic a delay by cancelling at first. A single mode cannot, and leaves its misfit.
    """
    model, found = support.model, {}
    if form_of(model).rates[0] <= 0:
        return {}
    if model.order == 1:
        span = min(model.time_constants[0], support.duration) / 3
        return dict.fromkeys(range(model.D.shape[1]), span)
    t = np.r_[0, np.geomspace(model.dt, support.duration, 60)]
    decays = np.exp(-np.outer(t, form_of(model).rates))
    for c in np.flatnonzero(support.statistics.spread[: model.D.shape[1]] > 0).tolist():
        steps = (1 - decays) @ (form_of(model).H * form_of(model).G[:, c] / form_of(model).rates).T
        steps = np.vstack([0 * model.D[:, c], steps[1:] + model.D[:, c]])
        own = steps[:, np.abs(steps).max(axis=0).argmax()]
        mean_slopes = own[1:] / t[1:] * np.sign(own[np.abs(own).argmax()])
        peak = int(mean_slopes.argmax())
        if mean_slopes[: peak + 1].min() < PROMPT * mean_slopes[peak]:
            found[c] = float(t[1 + peak])
    return found
