"""The search over free modes by simulation error: order, feedthrough and initial state."""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..._base.checks import Array
from ..._models.eigenform import form_of
from ..._models.model import Model
from .. import policy
from ..compressed import Compressed
from ..criteria.modal import ModalError
from ..criteria.slow_signals import SlowBasis
from ..estimate import OrderRow
from ..inference.evidence import log_odds
from ..inference.fit import Fit
from ..inference.order import Choice, path
from ..modes import Structure
from ..problem import Problem
from ..solution import Alternative, Solution
from . import fast_end, passivity, polish, rough_orders, starts


def search(problem: Problem, start: Model | None = None) -> Solution:
    """Chooses the structure of a model of free modes, and refines the winner to full accuracy. Any
    `start` is in normalised channels."""
    settings, choice = problem.settings, choose(problem, start)
    best = passivity.passive(_refined(choice.best, settings.tolerance))
    best = polish.iteratively_refined(polish.with_known_gains(best), problem)
    lower = [fit for fit in choice.odds if settings.order and fit.order == settings.order - 1]
    found = solution(problem, choice, best, best.criterion.structure)
    if settings.order == 0:
        return replace(found, alternatives=_dynamic(problem, best))
    if settings.order is None and best.evidence.drifts:
        return replace(found, selection=policy.SELECTION_FACTOR)
    return replace(found, has_spare_mode=any(_is_as_good(fit, best) for fit in lower[:1]))


def _refined(fit: Fit, tolerance: float) -> Fit:
    """Returns the fit refined to this tolerance, unless that has run away on the sums' rounding.
    Slow modes that cancel can take the cost below zero there."""
    final = fit.final(tolerance)
    return fit if final.cost < -abs(fit.cost) and not fit.evidence.is_exact else final


def rough_fit(problem: Problem, order: int) -> Solution:
    """Returns a rough fit of up to `order` free modes from an estimated initial state, as a second
    opinion on another family."""
    data, settings = problem.data, replace(problem.settings, offset=True, initial_state=True)
    structure = replace(data.structure(settings, False), equilibrium=starts.freest(data, settings))
    criterion = ModalError.of(data, structure, settings)
    fit = criterion.grown(None)
    for _ in range(min(order, data.highest_order(structure)) - 1):
        fit = criterion.grown(fit, criterion.stopping._replace(tolerance=policy.SCAN_TOLERANCE))
    return Solution.of(problem, fit, structure)


def choose(problem: Problem, start: Model | None = None) -> Choice:
    """Fits the candidate orders, initial states and feedthrough, and chooses by their evidence.
    Reciprocity and known gains tie the outputs together, so the kernel cannot project feedthrough
    out. With many paths, it is then tried only if the residuals correlate with the inputs."""
    data, settings = problem.data, problem.settings
    if settings.order == 0:
        return Choice.among([passivity.passive(_static(problem))])
    choices = [True, False] if settings.feedthrough is None else [settings.feedthrough]
    if choices[1:] and data.highest_order(data.structure(settings, True)) < (settings.order or 1):
        choices = [False]
    is_tied = settings.reciprocal or settings.gains
    if choices[1:] and is_tied and data.m * data.p > policy.MANY_PATHS:
        without = _among(problem, start, [False])
        if without.best.evidence.is_exact or not _follows_inputs(without.best, data):
            return without
    return _among(problem, start, choices)


def _static(problem: Problem) -> Fit:
    """Returns the fit of order 0, which is a linear regression and has no state to start from."""
    _, data, settings = problem
    structure = replace(data.structure(settings, True), initial_state=False)
    criterion = ModalError.of(data, structure, settings)
    if settings.reciprocal:
        passivity.check_signs(criterion)
    return criterion.refined(np.empty(0), np.empty((data.p, 0)))


def _dynamic(problem: Problem, static: Fit) -> tuple[Alternative, ...]:
    """Returns a fit with one mode as an alternative, if the data prefer it to the `static` one. A
    lag makes static gains too small."""
    _, data, settings = problem
    freest = replace(data.structure(settings, True), equilibrium=starts.freest(data, settings))
    if data.highest_order(freest, spare=2) < 1:
        return ()
    fit = ModalError.of(data, freest, settings).grown(None).reweighted()
    is_better = log_odds(fit.evidence, static.evidence) > 0
    return (Alternative(fit, "static", "with order 1"),) if is_better else ()


def _among(problem: Problem, start: Model | None, feedthrough: list[bool]) -> Choice:
    """Chooses among the candidates with the listed options for `feedthrough`. If a port may be a
    capacitor, they are all fitted once more, without the prior against slow modes."""
    settings = problem.settings
    fits = _candidates(problem, start, feedthrough, False)
    choice = Choice.among(fits, settings.order)
    if not (settings.reciprocal and _may_integrate(choice.best)):
        return choice
    return Choice.among(fits + _candidates(problem, start, feedthrough, True), settings.order)


def _may_integrate(fit: Fit) -> bool:
    """Says whether the prior holds back a slow mode, and the fit is far or significantly better
    without it.

    Any smooth misfit leaves so few independent samples that the prior bends a ramp into an
    exponential. That adds to the misfit, and so to the prior's weight. A slow mode that only traces
    a drift gains far less by its release."""
    is_held = fit.point.detail.log_rates.min() < fit.family.limits.slow
    if not (is_held and fit.criterion.has_priors) or fit.evidence.is_white:
        return False
    released = fit.criterion.integrating().minimised_from(fit).reweighted()
    own, held = released.evidence, fit.evidence
    is_far_better = policy.FAR_BETTER_RATIO * own.squares.sum() < held.squares.sum()
    return is_far_better or log_odds(own, held) > policy.SIGNIFICANT_LOG_ODDS


def _candidates(
    problem: Problem, start: Model | None, feedthrough: list[bool], integrates: bool
) -> list[Fit]:
    """Fits the orders, the initial states and the listed options for `feedthrough`. The order grows
    under the freest structure, and the other structures begin from its modes."""
    data, settings = problem.data, problem.settings
    free = replace(data.structure(settings, False), equilibrium=starts.freest(data, settings))
    bases = {has: data.structure(settings, has).direct_basis for has in feedthrough}
    freest = ModalError.of(data, replace(free, direct_basis=bases[feedthrough[0]]), settings)
    if not settings.order:
        freest = replace(freest, slow=SlowBasis.of(data, free))
    if integrates:
        freest = freest.integrating()
    elif settings.reciprocal:
        passivity.check_signs(freest)
    highest = data.highest_order(freest.structure, spare=2)

    def searched(criterion: ModalError) -> list[Fit]:
        """Returns the fit from `start` if there is one, and else fits of order 1, 2, ..."""
        if start:
            return [criterion.refined(*_starting_values(start)).reweighted()]
        first = []
        if criterion.is_wide and not settings.order:
            first = rough_orders.finished(
                rough_orders.climbed(criterion, highest, settings), _reweighted
            )
            if first[-1].evidence.is_exact:
                return first
        return path(partial(_grown, criterion, settings.order), highest, settings, first=first)

    def continued(criterion: ModalError, first: list[Fit], to_beat: Fit) -> list[Fit]:
        """Returns the `first` fits of another structure, and higher orders while they win. A wide
        fit that loses hopelessly may lack many modes, and is left rough if it loses with those."""
        if criterion.is_wide and _is_hopeless(first[-1], to_beat):
            first = rough_orders.climbed(criterion, highest, settings, first)
            if _is_hopeless(first[-1], to_beat):
                return first
            first = rough_orders.finished(first, _reweighted)
        return path(partial(_grown, criterion, None), highest, settings, 1, first)

    def drop_losing_feedthrough(odds_without: float) -> None:
        """Stops trying the side that has lost hopelessly: with feedthrough, or without it."""
        has_lost = odds_without > 0
        del bases[has_lost]

    fits = searched(freest)
    best = leader = Choice.among(fits, settings.order).best
    near = [fit for fit in fits if 0 <= leader.order - fit.order <= (not settings.order)]
    if freest.is_wide:
        near = [fit for fit in near if fit is leader or not _is_hopeless(fit, leader)]
    for each, has in list(product(starts.variants(free, data, settings), feedthrough))[1:]:
        if has not in bases:
            continue
        criterion = freest.with_structure(replace(each, direct_basis=bases[has]))
        found = [
            _restructured(fit, criterion.structure, None if each is free else best) for fit in near
        ]
        odds = log_odds(Choice.among(found).best.evidence, best.evidence)
        if settings.order and each is free and odds < 0:  # feedthrough may have stood for a mode
            found = searched(criterion)
        elif not settings.order and (each is free or odds > -policy.HOPELESS_LOG_ODDS):
            found = continued(criterion, found, best)
        own = Choice.among(found, settings.order).best
        if (
            each is free
            and abs(odds := log_odds(own.evidence, best.evidence)) > policy.HOPELESS_LOG_ODDS
        ):
            drop_losing_feedthrough(odds)
        fits, best = fits + found, Choice.among([best, own]).best
    if True in feedthrough:
        fits = fast_end.resolved(fits, data)
    return list(map(passivity.passive, fits))


def _restructured(fit: Fit, structure: Structure, to_beat: Fit | None) -> Fit:
    """Refits under another structure. The priors are not reweighted if the residuals are white, or
    if the fit loses hopelessly to `to_beat` even with its prior cost left out, since heavier priors
    cannot lower its squared error."""
    criterion = fit.criterion.with_structure(structure)
    if to_beat and criterion.is_wide:
        moved = rough_orders.raced(criterion, fit, to_beat)
    else:
        moved = criterion.minimised_from(fit)
    is_hopeless = to_beat and _is_hopeless(moved, to_beat)
    return moved if is_hopeless or moved.evidence.is_white else moved.reweighted()


def _is_hopeless(fit: Fit, to_beat: Fit) -> bool:
    """Says whether the fit loses hopelessly, even with its prior cost left out."""
    without_priors = fit.evidence._replace(prior_cost=0)
    return log_odds(without_priors, to_beat.evidence) < -policy.HOPELESS_LOG_ODDS


def _grown(criterion: ModalError, given: int | None, smaller: Fit | None) -> Fit:
    """Returns a fit with one mode more than `smaller`, which is rough below a `given` order."""
    if given and (smaller.order if smaller else 0) + 1 < given:
        return criterion.grown(
            smaller, criterion.stopping._replace(tolerance=policy.SCAN_TOLERANCE)
        )
    stopping = None if given or not smaller else criterion.stopping_for(smaller)
    return _reweighted(criterion.grown(smaller, stopping))


def _reweighted(fit: Fit) -> Fit:
    """Refits until the priors' weight has converged.

    A prior's weight grows with the misfit that the prior causes, so it can hold back a true
    integrator. So the fit is repeated without priors, and reweighted from there. That result counts
    if it is significantly better, and there is a slow mode or only white noise is left.
    """
    held, criterion = fit.reweighted(), fit.criterion
    if held.evidence.is_white or not criterion.has_priors:
        return held
    is_slow = (
        math.exp(held.point.detail.log_rates.min()) * criterion.data.duration < policy.SLOW_RATE / 2
    )
    squares, samples, squared_differences = (
        held.evidence.squares,
        held.evidence.samples,
        held.evidence.squared_differences,
    )
    assert squared_differences is not None
    misfit = (squares - squared_differences / 2).sum()  # what is not white noise
    is_slight = held.cost - squares.sum() < policy.SLIGHT_PRIOR_SHARE * misfit
    if is_slight and samples.sum() > policy.MANY_SAMPLES and not is_slow:
        return held
    without_priors = held.refitted(weight=0)
    has_run_away = not without_priors.evidence.squares.sum() <= held.cost  # on the sums' rounding
    if has_run_away or not (is_slow or without_priors.evidence.is_white):
        return held
    without_priors = without_priors.reweighted()
    is_better = (
        log_odds(without_priors.evidence._replace(prior_cost=0), held.evidence)
        > policy.SIGNIFICANT_LOG_ODDS
    )
    return without_priors if is_better and (is_slow or without_priors.evidence.is_white) else held


def _starting_values(start: Model) -> tuple[Array, Array]:
    """Returns the log rates and C of a model, as starting values. Reciprocal modes get their whole
    gain from C, and free ones only a direction."""
    rates, _, G, H, *_ = form_of(start)
    gains = np.linalg.norm(G, axis=1) * np.linalg.norm(H, axis=0)
    C = np.where(gains > 0, H, 1)
    return np.log(rates), C / np.linalg.norm(C, axis=0) * np.sqrt(np.maximum(gains / rates, 1e-12))


def _follows_inputs(fit: Fit, data: Compressed) -> bool:
    """Says whether a regression on the same row's inputs explains more of the residuals than chance
    would, in levels or in first differences."""
    errors = np.nan_to_num(np.vstack(fit.residuals))
    u = np.vstack([excerpt.u for excerpt in data.first_rows.values()])
    for x, e in ((u - u.mean(axis=0), errors), (np.diff(u, axis=0), np.diff(errors, axis=0))):
        explained = np.sum((x @ np.linalg.lstsq(x, e, rcond=None)[0]) ** 2)
        if explained > policy.REACTION_Z * x.shape[1] / len(x) * np.sum(e**2):
            return True
    return False


def _is_as_good(lower: Fit, fit: Fit) -> bool:
    """Says whether the extra mode of `fit` lowers the deviance of `lower` by no more than chance
    would, within four standard deviations."""
    (squares, _, samples, parameters), data = fit.evidence[:4], fit.criterion.data
    gain = samples.sum() * math.log(
        lower.evidence.squares.sum() / max(squares.sum(), 1e-12 * data.energy)
    )
    return bool(
        gain
        < parameters / fit.order + policy.MULTIPLE_TEST_Z * math.sqrt(2 * parameters / fit.order)
    )


def solution(problem: Problem, choice: Choice, best: Fit, structure: Structure) -> Solution:
    """Returns the solution for `best`, with the order table and the alternative fits of `choice`.
    The table has a row for each order and feedthrough, with the winner's kind of initial state
    where that was fitted."""
    start, rows = choice.best.family.structure.equilibrium, dict[tuple[int, bool], Fit]()
    for fit in [*choice.odds, choice.best]:
        key = fit.order, fit.family.structure.feedthrough
        if key not in rows or fit.family.structure.equilibrium is start:
            rows[key] = fit
    table = (
        OrderRow(*key, problem.cost(fit, structure), choice.odds[fit], chosen=fit is choice.best)
        for key, fit in sorted(rows.items())
    )
    alternatives = tuple(
        alternative(fit, choice.best) for fit in choice.alternatives(problem.settings.order)
    )
    return replace(
        Solution.of(problem, best, structure), order_table=tuple(table), alternatives=alternatives
    )


def alternative(fit: Fit, best: Fit) -> Alternative:
    """Labels an alternative fit by how it differs from the `best`. A larger model that competes
    only under the lowest Occam factor gets no label, and just widens the intervals."""
    if log_odds(fit.evidence, best.evidence) < -policy.SIGNIFICANT_LOG_ODDS:
        return Alternative(fit, "limit", "")
    own, other = fit.family.structure, best.family.structure
    order = f"with order {fit.order}"
    if own.feedthrough != other.feedthrough:
        order += " and feedthrough" if own.feedthrough else " and no feedthrough"
    if own.start == other.start:
        return Alternative(fit, "order", order)
    return Alternative(fit, "start", f"{starts.label(own)} {order}")
