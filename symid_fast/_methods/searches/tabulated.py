"""The search over modes with tables over an operating point: order, feedthrough, initial state."""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..._base.errors import DataError
from ..._base.messages import Message, keyword
from ..._models.eigenform import form_of
from .. import cross_correlation, operating_point, policy
from ..criteria.simulation import rough
from ..criteria.tabulated import TabulatedError
from ..dataset import Dataset
from ..families.free_modes import Limits
from ..families.table import Values
from ..families.tabulated import Tabulated
from ..inference.evidence import log_odds
from ..inference.fit import Fit
from ..inference.order import Choice, path
from ..modes import Structure
from ..problem import Problem
from ..settings import Settings
from ..solution import Solution
from . import black_box, starts

REFINEMENTS = 2  # of the knots, at most


ByOrder = dict[int, Fit]


def search(dataset: Dataset, settings: Settings) -> Solution:
    """Returns the best model with tables over an operating point. Knots that were not given are
    refined where the offset bends, if the rows are in memory."""
    found, fits = _search(Problem.of(dataset, settings), {})
    may_refine = (
        dataset.is_at_hand and settings.varies_with and len(settings.varies_with.points) < 3
    )
    for _ in range(REFINEMENTS if may_refine else 0):
        data, tables = found.problem.data, form_of(found.in_user_units[0]).tables
        assert found.fit and tables and data.knots
        errors = np.sqrt(found.fit.evidence.squares / data.counts) * data.scaling.y_unit
        if not (knots := operating_point.refined(data.knots, tables, errors)):
            break
        found, fits = _search(Problem.of(dataset, replace(settings, knots=knots)), fits)
    return _with_contradiction(found, fits[1]) if settings.reciprocal else found


def _search(problem: Problem, coarser: ByOrder) -> tuple[Solution, ByOrder]:
    """Returns the best model on fixed knots, refined to full accuracy, and the freest fit of each
    order. Any such fits on `coarser` knots give the starting values."""
    _, data, settings = problem
    has_direct = settings.feedthrough is not False
    free = replace(data.structure(settings, has_direct), equilibrium=starts.freest(data, settings))
    choose = _monotonic if settings.reciprocal else _choose
    choice = choose(problem, _criterion(problem, free), coarser)
    enough = 10 ** math.floor(math.log10(policy.FINE_DEVIANCE / choice.best.evidence.samples.sum()))
    best = choice.best.final(max(settings.tolerance, enough))
    found = black_box.solution(problem, choice, best, best.family.structure)
    return found, {fit.order: fit for fit in choice.odds if fit.family.structure is free}


def _choose(problem: Problem, criterion: TabulatedError, coarser: ByOrder) -> Choice:
    """Chooses the order, the feedthrough and the initial state. The order grows under the
    criterion's structure, which is the freest, and the others begin from its best fit."""
    (_, data, settings), free = problem, criterion.structure
    highest = data.highest_order(free, spare=2 * len(criterion.family.knots.coarse))
    fits = path(partial(_grown, criterion, coarser), highest, settings, patience=1)
    best = Choice.among(fits, settings.order).best
    if settings.reciprocal and _response(best) < policy.NEGLIGIBLE_GAIN:
        _check_sign(criterion)
    if settings.feedthrough is None:
        bare = replace(free, direct_basis=data.structure(settings, False).direct_basis)
        fits.append(_restructured(best, bare))
        best = Choice.among([best, fits[-1]]).best
    plainer = starts.variants(best.family.structure, data, settings)[1:]
    if plainer and all(each.start != "rest" for each in plainer):  # a table's input has a true zero
        plainer.append(replace(plainer[0], equilibrium=starts.at_rest(data)))
    fits += [_restructured(best, each) for each in plainer]
    return Choice.among(fits, settings.order)


def _monotonic(problem: Problem, free: TabulatedError, coarser: ByOrder) -> Choice:
    """Chooses among models whose offset only rises or only falls.

    The first guess of a mode shows the direction, unless its misfit outweighs the offset's whole
    change. So the other direction is searched too if the best fit, once released, turns to it."""
    trend = _trend(coarser.get(1) or _started(free, None))
    choice = _choose(problem, _with_trend(free, trend), coarser)
    if _trend(_released(choice.best)) == trend:
        return choice
    other = _choose(problem, _with_trend(free, -trend), coarser)
    return other if log_odds(other.best.evidence, choice.best.evidence) > 0 else choice


def _with_contradiction(found: Solution, simplest: Fit) -> Solution:
    """Adds the best model with a free offset to a monotonic solution, if that has at most half the
    errors and wins decisively. It is sought only if the constraint is costly to the solution or to
    the `simplest` fit, which has no spare mode to make up for it."""
    problem, held = found.problem, found.fit
    assert held
    if not any(x.cost > policy.COSTLY_TREND_RATIO * _released(x).cost for x in (simplest, held)):
        return found
    free = _choose(problem, _criterion(problem, simplest.family.structure), {}).best
    own, other = free.evidence, held.evidence
    is_far_better = policy.FAR_WORSE_RATIO * own.squares.sum() < other.squares.sum()
    if not (is_far_better and log_odds(own, other) > policy.DECISIVE_LOG_ODDS):
        return found
    model = Solution.of(problem, free, free.family.structure).in_user_units[0]
    return replace(found, contradiction=model)


def _released(fit: Fit) -> Fit:
    """Returns the fit with the same rates and a free offset."""
    criterion = _with_trend(fit.criterion, 0)
    offset = fit.values["offset"] @ fit.family.offset_basis.T
    point = criterion.at(criterion.table.vector(fit.values | {"offset": offset}))
    return Fit(criterion, point, [point.cost], False)


def _trend(fit: Fit) -> int:
    """Returns 1 if the offset mostly rises with the operating point, and -1 if it mostly falls."""
    offset = fit.family.tables(fit.values).offset[:, 0]
    return 1 if np.linspace(-1, 1, len(offset)) @ (offset - offset[0]) >= 0 else -1


def _with_trend(criterion: TabulatedError, trend: int) -> TabulatedError:
    """Returns the criterion for an offset that rises (1), falls (-1) or is free (0)."""
    return replace(criterion, family=replace(criterion.family, trend=trend))


def _criterion(problem: Problem, structure: Structure) -> TabulatedError:
    """Returns the criterion of order 0, weighted for a start whose noise level is unknown. Raises a
    `DataError` if the data cannot determine the tables."""
    _, data, settings = problem
    knots, span = data.tabulated.knots, data.tabulated.span
    name = data.template.input_names[knots.column]
    operating_point.check_varies(name, *span)
    if span[1] <= knots.fine[0] or knots.fine[-1] <= span[0]:
        raise DataError(
            Message(
                f"{name!r} runs from {span[0]:.4g} to {span[1]:.4g}, which is outside what ",
                keyword("varies_with"),
                " gives",
            )
        )
    least = 2 * (len(knots.fine) + 2 * (data.m - 1) * len(knots.coarse))
    if data.counts.min() < least:
        raise DataError(
            f"too few samples for these tables: they need {least} readings of each output"
        )
    family = Tabulated(
        0,
        structure,
        _limits(problem),
        knots,
        span,
        float(data.statistics.mean[knots.column]),
        data.scaling,
        (data.template.input_names, data.template.output_names),
        settings.reciprocal,
    )
    stopping = rough(data, settings.max_iterations)._replace(tolerance=policy.SCAN_TOLERANCE)
    return TabulatedError(family, stopping, 1e-2 * data.variance, settings.priors, data, structure)


def _limits(problem: Problem) -> Limits:
    """Returns the limits on the log rates, with the slow one raised for tables. In one sweep of the
    operating point, the offset can mimic any mode that does not settle between two knots. Each
    further sweep tells the two apart better."""
    data, (low, high) = problem.data, problem.data.tabulated.span
    knots, limits = data.tabulated.knots, Limits.of(data.duration, data.smallest_step)
    points = (excerpt.u[:, knots.column] for excerpt in data.tabulated.first_rows.values())
    sweeps = sum(np.abs(np.diff(s[:: 1 + len(s) // 64])).sum() for s in points) / (high - low)
    slow = limits.slow + math.log(max(len(knots.fine) / max(sweeps, 1), 1))
    return limits._replace(slow=min(slow, max(limits.slow, limits.fast - math.log(100))))


def _grown(first: TabulatedError, coarser: ByOrder, smaller: Fit | None) -> Fit:
    """Returns a converged fit with one mode more than `smaller`."""
    like = coarser.get(smaller.order + 1 if smaller else 1)
    start = _best_start(first, like, [like.values]) if like else _started(first, smaller)
    return _converged(start.criterion.minimised_from(start))


def _converged(fit: Fit) -> Fit:
    """Refits until the priors' weight is neither much above nor much below what the residuals call
    for. The weight decides how closely the tables follow the data, and so can change the errors by
    more than a mode does."""
    for _ in range(policy.MAX_REWEIGHTINGS):
        low, high = sorted([fit.weight_due, fit.criterion.weight])
        if low >= policy.CONVERGED_WEIGHT_SHARE * high:
            break
        fit = fit.refitted(weight=fit.weight_due, stopping=fit.criterion.stopping_for(fit))
    return fit


def _started(first: TabulatedError, smaller: Fit | None) -> Fit:
    """Returns the best start for a fit with one mode more than `smaller`. The new mode is tried in
    the middle of each gap between the log rates."""
    rates, C = np.empty(0), np.empty((0, first.data.p))
    if smaller:
        rates, C = smaller.values["rates"], smaller.family.directions(smaller.values).T
    edges = np.unique(np.r_[first.family.limits.slow - 2, np.log(rates), first.family.limits.fast])
    middles = edges[:-1] + np.diff(edges) / 2
    tried: list[Values] = [
        {"rates": np.append(rates, rate), "C": np.vstack([C, direction])}
        for rate, direction in product(np.exp(middles), np.eye(first.data.p) + 0.3)
    ]
    return _best_start(first, smaller, tried)


def _best_start(first: TabulatedError, like: Fit | None, tried: list[Values]) -> Fit:
    """Returns the best of the `tried` rates and directions, with the tables that suit them. The
    priors begin as those of any `like` fit, which has as many modes or one fewer."""
    criterion = replace(first, family=replace(first.family, count=len(tried[0]["rates"])))
    if like:
        kept = like.values["gains"][..., 0].size  # tables, which those of any new mode follow
        new = (criterion.family.order - like.order) * (first.data.m - 1)
        own, guesses = like.criterion.roughness, criterion.family.roughness.guesses()
        criterion = replace(
            criterion,
            weight=like.weight_due,
            stopping=first.stopping_for(like),
            roughness=own[:kept] + guesses[:new] + own[kept:],
            sizes=() if new else like.criterion.sizes,
        )
    table = criterion.table
    inside = np.ones(table.size - table.nonlinear)  # of any limits on the tables
    vectors = (np.append(table.vector(x)[: table.nonlinear], inside) for x in tried)
    point = min(map(criterion.at, vectors), key=lambda x: x.cost)
    return Fit(criterion, point, [point.cost], False)


def _restructured(fit: Fit, structure: Structure) -> Fit:
    """Refits under another structure, for a few iterations."""
    criterion: TabulatedError = fit.criterion
    if structure.feedthrough != fit.family.structure.feedthrough:
        criterion = replace(criterion, roughness=())
    criterion = replace(
        criterion, structure=structure, family=replace(fit.family, structure=structure)
    )
    return criterion.descended(
        criterion.at(criterion.table.vector(fit.values)), criterion.stopping.brief
    )


def _response(fit: Fit) -> float:
    """Returns the response to a unit step after √(dt · duration), summed over all paths. That time
    is typical of the record."""
    (rates, G, H, direct), data = fit.family.dynamics(fit.values), fit.criterion.data
    shares = -np.expm1(-rates * math.sqrt(data.dt * data.duration))
    return float(np.sum(H * shares / rates @ G + direct[:, :-1]))


def _check_sign(positive: TabulatedError) -> None:
    """Raises a `DataError` if a model of one mode, which may have either sign, responds against its
    input."""
    either = replace(positive, family=replace(positive.family, is_positive=False, trend=0))
    if _response(_grown(either, {}, None)) < 0:
        rows = max(positive.data.first_rows.values(), key=len)
        if cross_correlation.rises_early(rows.u[:, 1 - positive.family.knots.column], rows.y[:, 0]):
            return  # the output is logged early, which a finding says
        inputs, (output,) = positive.family.names
        raise DataError(
            f"the data have the wrong sign for a reciprocal model: {output!r} falls when "
            f"{inputs[1 - positive.family.knots.column]!r} rises. Negate one of them, so that the "
            "input counts the flow into the port"
        )
