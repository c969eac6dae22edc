"""Whether the inputs do something else between the rows than their holds say."""

from dataclasses import replace

from .._data.record import clock_of
from .._data.timing import HOLDS
from .._methods import policy
from .._methods.inference.evidence import log_odds
from .._methods.inference.order import Choice
from .case import Case
from .trials import bench, is_explained, prompt_trials


def better_holds(case: Case) -> tuple[str, ...] | None:
    """Returns the holds that explain the record far better than the given ones, or None. On uniform
    rows another hold is only another feedthrough, so there is nothing to find unless that was ruled
    out. All inputs change together, and then each alone."""
    own = case.model.hold
    tried_feedthrough = any(row.feedthrough for row in case.estimate.order_table)
    is_uniform = all(clock_of(excerpt).uniform for excerpt in case.first_rows)
    if is_explained(case):
        return None
    if is_uniform and (tried_feedthrough or case.estimate.method not in ("modal", "network")):
        return None
    others = [(hold,) * len(own) for hold in HOLDS]
    if len(own) <= 3:
        others += [(*own[:c], hold, *own[c + 1 :]) for c in range(len(own)) for hold in HOLDS]
    if not (trials := bench(case, case.records)):
        return None
    best = {
        Choice.among(prompt_trials(trials, replace(case.timing, holds=holds), case, 1)).best: holds
        for holds in dict.fromkeys([own, *others])
    }
    winner, given = Choice.among(best).best, next(iter(best))
    is_far_better = log_odds(winner.evidence, given.evidence) > policy.DECISIVE_LOG_ODDS
    return (
        best[winner]
        if is_far_better and winner.cost < given.cost / policy.FAR_BETTER_RATIO
        else None
    )
