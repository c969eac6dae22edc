"""Whether an output is logged some rows before or after an input that moves it.

The correlation of their first differences proposes a shift, and trial fits of that pair decide.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._data.record import Record, timing_of
from .._methods import cross_correlation, policy
from .._methods.inference.evidence import Evidence, log_odds
from .._methods.inference.fit import Fit
from .._methods.inference.posterior import Wanted
from .._methods.settings import Settings
from .._methods.stages.delay_search import Trials
from .._methods.standard_errors import errors_of
from .._models.eigenform import form_of
from .case import Case, remembered
from .excitation import collinear_inputs
from .trials import ROWS, Excerpt, Retimed, alone, excerpt_of

MIN_ROWS = 40  # no correlation of fewer is significant
NEAR_ROWS = 8  # the trial fits follow the evidence so far from the proposed shift
HIGHEST_ORDER = 3  # of the trial fits


class Skew(NamedTuple):
    """Holds the rows by which an output lags behind its fitted timing, and the answer once that is
    put right."""

    rows: int  # negative if it is earlier
    retimed: Retimed


class _Proposal(NamedTuple):
    """A shift between two channels that is worth trial fits."""

    correlation: float
    output: int
    input: int
    rows: int


@remembered
def skew(case: Case) -> Skew | None:
    """Returns the plainest skew between an output and an input, or None."""
    if not ((excerpt := excerpt_of(case)) and (proposal := _proposal(case, excerpt))):
        return None
    _, o, c, _ = proposal
    y, hold = alone(case, c)[excerpt.run].y[:, o], case.model.hold[c]
    try:
        return _tested(case, proposal, Record(excerpt.u[:, c], y, t=excerpt.rows.t, hold=hold))
    except DataError:  # too little happens in the rows that all shifts share
        return None


def _proposal(case: Case, excerpt: Excerpt) -> _Proposal | None:
    """Returns the shift with the strongest sign in the first differences, or None.

    No causal model follows an output that leads, so a lead shows in the errors. Modes do follow one
    that is late, so that shows only as a sharp peak in the output's own correlation. A lead can
    fake a loop, and a loop a lead, so where an input seems to react only a jump counts."""
    u, y, errors = excerpt.u, excerpt.rows.y, excerpt.errors
    if len(u) < MIN_ROWS:
        return None
    du, dy = cross_correlation.changes(u), cross_correlation.changes(y)
    by_lag, least = cross_correlation.by_lag(du, dy), cross_correlation.least_significant(du)
    found = []
    for c, o in np.argwhere(np.abs(by_lag).max(axis=2) > least).tolist():
        own = by_lag[c, o]
        rows = _jump(own, du[c], dy[o], least)
        if c in case.support.reacting:
            opposes = own[len(own) // 2 + rows] * case.model.dc_gain[o, c] < 0
            rows *= not (opposes and -policy.CONTROLLER_ROWS <= rows < 0)
        else:
            rows = _lead(own, du[c], errors[:, o], least) or max(rows, 0)
        if not rows or c == case.operating_point:
            continue
        proposal = _Proposal(abs(own[len(own) // 2 + rows]), o, c, rows)
        if rows == 1 and not _may_jump_late(case, proposal):
            continue
        if c not in collinear_inputs(case.support):  # whose effects pass for each other's
            found.append(proposal)
    return max(found, default=None)


def _lead(by_lag: Array, du: Array, errors: Array, least: float) -> int:
    """Returns the negative lag at which the correlation `by_lag` rises to half of its peak, if the
    errors anticipate the input there with the same sign. Else returns 0."""
    most, peak = len(by_lag) // 2, int(np.abs(by_lag).argmax())
    sign = np.sign(by_lag[peak])
    low = np.flatnonzero(sign * by_lag[:peak] < abs(by_lag[peak]) / 2)
    is_early = np.max(sign * by_lag[:most]) > policy.LEADING_SHARE * abs(by_lag[peak])
    if not (is_early and low.size) or (onset := int(low[-1]) + 1 - most) >= 0:
        return 0
    (de,), leads = cross_correlation.changes(errors[:, None]), range(-onset, 0, -1)[:NEAR_ROWS]
    strength, rows = max((sign * (de[:-k] @ du[k:]), k) for k in leads)
    return -rows if strength > least else 0


def _jump(by_lag: Array, du: Array, dy: Array, least: float) -> int:
    """Returns the lag of the peak of the correlation `by_lag`, if the output jumps there.
    Else returns 0."""
    most, peak = len(by_lag) // 2, int(np.abs(by_lag).argmax())
    if not 0 < peak < 2 * most:
        return 0
    bend = abs(by_lag[peak - 1 : peak + 2] @ [-1, 2, -1])  # a product of second differences
    sizes = np.linalg.norm(np.diff(du)) * np.linalg.norm(np.diff(dy))
    return peak - most if bend > max(least, policy.JUMP_CORRELATION) * sizes else 0


def _may_jump_late(case: Case, proposal: _Proposal) -> bool:
    """Says whether a peak one row late may be feedthrough, and not just the start of a lag. Free
    modes then have one that is over within the row, and a drawing misses its own feedthrough."""
    correlation, o, c, _ = proposal
    if correlation < policy.LATE_JUMP_CORRELATION:
        return False
    if case.support.parts:
        return bool(case.model.D[o, c]) and not case.is_white
    rates, _, G, H, *_ = form_of(case.scaled_model)
    least = policy.FAST_RATE if case.is_white else policy.JUMP_RATE  # where the priors slow it
    jump = (H[o] * G[:, c] / rates) @ (rates * case.model.dt > least)
    return case.model.hold[c] == "forward" and abs(jump) > policy.NEGLIGIBLE_GAIN


def _tested(case: Case, proposal: _Proposal, pair: Record) -> Skew | None:
    """Returns the skew near the proposed one with the best evidence, if that is decisive against no
    skew. A jump that is one row late fits no better than a fast mode, and need only be simpler."""
    margin = abs(proposal.rows) + min(NEAR_ROWS, len(pair) // 16)
    order, shifts = min(case.model.order + 1, HIGHEST_ORDER), dict[Fit, int]()
    untried, rows = {0, proposal.rows}, 0
    while untried:
        shifts |= {fit: x for x in sorted(untried) for fit in _shifted(pair, x, margin, order)}
        judged = _evidence if any(fit.evidence.is_white for fit in shifts) else _of_differences
        rows = shifts[best := _best(list(shifts), judged)]
        untried = {x for x in (rows - 1, rows + 1) if rows and abs(x) <= margin}
        untried -= set(shifts.values())
    given = _best([fit for fit, x in shifts.items() if not x], judged)
    is_jump = rows == 1 and best.criterion.structure.feedthrough
    own, other = judged(best), judged(given)
    is_plain = best.evidence.is_white or own.squares[0] < policy.SKEW_ERROR_SHARE * other.squares[0]
    if not (is_jump or (is_plain and log_odds(own, other) > policy.DECISIVE_LOG_ODDS)):
        return None
    return Skew(rows, Retimed(proposal.output, proposal.input, *_answer(best)))


def _shifted(pair: Record, rows: int, margin: int, order: int) -> list[Fit]:
    """Returns fits of up to `order` modes, with the input moved later by so many `rows`. They leave
    out a `margin` of rows at either end, so that all shifts explain the same readings."""
    kept = np.arange(margin, len(pair) - margin)
    moved = Record(pair.u[kept - rows], pair.y[kept], t=pair.t[kept], hold=pair.hold)
    trials = Trials.of([moved], Settings.checked(robust=False), 4 * ROWS)
    paths = (trials.path(timing_of(moved), has, order) for has in (False, True))
    return [fit.reweighted() for path in paths for fit in path]


def _evidence(fit: Fit) -> Evidence:
    """Returns the evidence of a fit's residuals as they are."""
    return fit.evidence


def _of_differences(fit: Fit) -> Evidence:
    """Returns the evidence of the residuals' first differences, two of which count as one sample.
    A slow misfit leaves few independent residuals, but hardly hides the timing in these."""
    own = fit.evidence
    assert own.squared_differences is not None
    return Evidence(own.squared_differences + 1e-300, own.counts, own.counts / 2, own.parameters)


def _best(fits: list[Fit], judged: Callable[[Fit], Evidence]) -> Fit:
    """Returns the fit with the best evidence: from the fewest parameters up, each is compared with
    the best so far."""
    best, *others = sorted(fits, key=lambda fit: fit.evidence.parameters)
    for fit in others:
        best = fit if log_odds(judged(fit), judged(best)) > 0 else best
    return best


def _answer(fit: Fit) -> tuple[Array, Array]:
    """Returns the gain and the feedthrough of a trial fit in the user's units, each as the limits
    of its interval."""
    scaling, dynamics = fit.criterion.data.scaling, fit.family.dynamics(fit.values)
    errors = errors_of(fit, Wanted(scaling.centre))
    sides = policy.SIGNIFICANT_Z * np.array([-1, 1])
    gain = dynamics.gains[0, 0] + sides * errors.gains[0, 0]
    direct = dynamics.direct[0, 0] + sides * errors.direct[0, 0]
    return gain * scaling.gain_unit[0, 0], direct * scaling.gain_unit[0, 0]
