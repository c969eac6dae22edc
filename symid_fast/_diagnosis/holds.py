"""Whether the inputs do something else between the rows than their holds say."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._data.record import clock_of
from .._data.timing import HOLDS
from .._methods import autocorrelation, policy
from .._methods.inference.evidence import Evidence, log_odds
from .._methods.inference.order import Choice
from .._models.eigenform import form_of
from .case import Case, remembered
from .trials import Retimed, bench, excerpt_of, is_explained, prompt_trials

MOST_SWITCHES = 32  # whose instants are estimated


@remembered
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


@remembered
def switching(case: Case) -> list[Retimed]:
    """Returns the paths of the input that switches between the rows, if there is one.

    The modes have then acted for a part of a step by the row that first shows a switch. Feedthrough
    takes up the mean of that, and its scatter is left in the errors. A linear hold already puts the
    mean in the middle of the step."""
    if not (excerpt := excerpt_of(case)):
        return []
    for c in (c for c, hold in enumerate(case.model.hold) if hold != "linear"):
        if c in case.support.reacting:  # it switches because the errors jump
            continue
        t, u = excerpt.rows.t, excerpt.u[:, c] / case.scaling.u_unit[c]
        rows = _switches(u)
        if _jump_unevenly(excerpt.errors, u, rows) and _scatter(case, c, t, u, excerpt.errors):
            step = float(np.median(t[rows] - t[rows - 1]))
            return [_from_mid_step(case, o, c, step, len(rows)) for o in range(len(case.model.D))]
    return []


def _switches(u: Array) -> NDArray[np.intp]:
    """Returns the rows that first show a switch of an input, which is given in its spreads."""
    changes = np.abs(u[1:] - u[:-1])
    large = 1 + np.flatnonzero(changes[1:-1] > 1 / policy.SWITCH_RATIO)
    beside = np.maximum(changes[large - 1], changes[large + 1])
    return 1 + large[changes[large] > policy.SWITCH_RATIO * beside]


def _jump_unevenly(errors: Array, u: Array, rows: NDArray[np.intp]) -> bool:
    """Says whether some output's errors jump at the switches in these `rows` far more than in other
    rows, and not in proportion to the switches as under a misfit."""
    if len(rows) < policy.MIN_SWITCHES:
        return False
    jumps, sizes = np.nan_to_num(np.diff(errors, axis=0)), u[rows] - u[rows - 1]
    own = jumps[rows - 1]
    uneven = own - np.outer(sizes, sizes @ own / (sizes @ sizes))
    usual = (np.sum(jumps**2, axis=0) - np.sum(own**2, axis=0)) / (len(jumps) - len(rows))
    return bool(np.any(np.mean(uneven**2, axis=0) > policy.FAR_WORSE_RATIO * usual))


def _scatter(case: Case, c: int, t: Array, u: Array, errors: Array) -> bool:
    """Says whether an instant of its own for each switch of input c explains the errors far better
    than one for all rises and one for all falls, with instants that lie within a step.

    A switch that comes a little earlier adds the impulse response, so this is a regression."""
    rows = _switches(u)
    end, rows = np.append(rows, len(u))[: MOST_SWITCHES + 1][-1], rows[:MOST_SWITCHES]
    t, errors, (rates, _, G, H, *_) = t[:end], errors[:end], form_of(case.scaled_model)
    sizes = (u[rows] - u[rows - 1]) * (t[rows] - t[rows - 1])
    own = np.zeros((len(rows), *errors.shape))
    for each, row, size in zip(own, rows, sizes, strict=True):
        each[row:] = np.exp(np.outer(t[row] - t[row:], rates).clip(-50)) @ (size * G[:, c] * H).T
    outputs = np.eye(errors.shape[1])
    shared = [np.outer(x, output) for x in (np.ones(end), u[:end]) for output in outputs]
    alike = [own[sizes > 0].sum(axis=0), own[sizes < 0].sum(axis=0)]
    (before, _), (after, shifts) = (_regressed(errors, [*x, *shared]) for x in (alike, own))
    ratio = policy.FAR_BETTER_RATIO if after.is_white else policy.FAR_WORSE_RATIO
    return bool(
        ratio * after.squares.sum() < before.squares.sum()
        and log_odds(after, before) > policy.DECISIVE_LOG_ODDS
        and np.sqrt(np.cov(shifts[: len(rows)], aweights=sizes**2)) < policy.MAX_SWITCH_SCATTER
    )


def _regressed(errors: Array, signals: list[Array]) -> tuple[Evidence, Array]:
    """Returns the evidence and the coefficients of a regression of the errors on signals of their
    shape."""
    is_read = errors == errors
    design = np.array([x[is_read] for x in signals])
    found = np.linalg.lstsq(design @ design.T, design @ errors[is_read], rcond=1e-12)[0]
    left = errors - np.tensordot(found, signals, 1)
    counts = np.maximum(is_read.sum(axis=0), 1.0)
    samples = counts / autocorrelation.correlation_time([left])
    return Evidence(np.nansum(left**2, axis=0) + 1e-300, counts, samples, len(signals)), found


def _from_mid_step(case: Case, o: int, c: int, step: float, switches: int) -> Retimed:
    """Returns a path's feedthrough if its input switches in the middle of a step on average, within
    what the mean of so many `switches` allows."""
    rates, _, G, H, *_ = form_of(case.model)
    shares = 0.5 + policy.DISAGREEMENT_Z / math.sqrt(12 * switches) * np.array([1, -1])
    earlier = step * (shares - (case.model.hold[c] == "backward"))
    growth = np.expm1(np.outer(earlier, np.minimum(rates, policy.FAST_RATE / step)))
    return Retimed(o, c, np.empty(0), case.model.D[o, c] - growth @ (H[o] * G[:, c] / rates))
