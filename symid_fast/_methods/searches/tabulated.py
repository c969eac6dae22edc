"""The search over modes with tables over an operating point: order, feedthrough, initial state."""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ..._base.errors import DataError
from ..._base.messages import Message, keyword
from ..._models.eigenform import form_of
from .. import operating_point, policy
from ..criteria.simulation import rough
from ..criteria.tabulated import TabulatedError
from ..dataset import Dataset
from ..families.free_modes import Limits
from ..families.tabulated import Tabulated
from ..inference.fit import Fit
from ..inference.order import Choice, path
from ..modes import Structure
from ..problem import Problem
from ..settings import Settings
from ..solution import Solution
from . import black_box, starts

REFINEMENTS = 2  # of the knots, at most


def search(dataset: Dataset, settings: Settings) -> Solution:
    """Returns the best model with tables over an operating point. Knots that were not given are
    refined where the offset bends, if the rows are in memory."""
    found = _search(Problem.of(dataset, settings))
    may_refine = (
        dataset.is_at_hand and settings.varies_with and len(settings.varies_with.points) < 3
    )
    for _ in range(REFINEMENTS if may_refine else 0):
        data, tables = found.problem.data, form_of(found.in_user_units[0]).tables
        assert found.fit and tables and data.knots
        errors = np.sqrt(found.fit.evidence.squares / data.counts) * data.scaling.y_unit
        if not (knots := operating_point.refined(data.knots, tables, errors)):
            break
        found = _search(Problem.of(dataset, replace(settings, knots=knots)))
    return found


def _search(problem: Problem) -> Solution:
    """Chooses the order, the feedthrough and the initial state, on fixed knots. The order grows
    under the freest structure, and the more constrained ones begin from its best fit."""
    _, data, settings = problem
    has_direct = settings.feedthrough is not False
    free = replace(data.structure(settings, has_direct), equilibrium=starts.freest(data, settings))
    criterion = _criterion(problem, free)
    highest = data.highest_order(free, spare=2 * len(criterion.family.knots.coarse))
    fits = path(partial(_grown, criterion), highest, settings, patience=1)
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
    choice = Choice.among(fits, settings.order)
    enough = 10 ** math.floor(math.log10(policy.FINE_DEVIANCE / choice.best.evidence.samples.sum()))
    best = choice.best.final(max(settings.tolerance, enough))
    return black_box.solution(problem, choice, best, best.family.structure)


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


def _grown(first: TabulatedError, smaller: Fit | None) -> Fit:
    """Returns a fit with one mode more than `smaller`. The new mode is tried in the middle of the
    widest gaps between the log rates."""
    criterion, rates, C = first, np.empty(0), np.empty((0, first.data.p))
    if smaller:
        criterion = replace(first, weight=smaller.weight_due, stopping=first.stopping_for(smaller))
        rates, C = smaller.values["rates"], smaller.family.directions(smaller.values).T
    criterion = replace(criterion, family=replace(first.family, count=len(rates) + 1))
    edges = np.unique(np.r_[first.family.limits.slow - 2, np.log(rates), first.family.limits.fast])
    middles = (edges[:-1] + np.diff(edges) / 2)[
        np.argsort(-np.diff(edges))[: policy.FOLLOWED_TRIALS]
    ]
    tried = (
        {"rates": np.append(rates, rate), "C": np.vstack([C, direction])}
        for rate, direction in product(np.exp(middles), np.eye(first.data.p) + 0.3)
    )
    inside = criterion.table.values(np.ones(criterion.table.size))  # of any limits on the tables
    point = min(
        (criterion.at(criterion.table.vector(inside | x)) for x in tried), key=lambda x: x.cost
    )
    fit = criterion.minimised_from(Fit(criterion, point, [point.cost], False))
    return fit.reweighted() if policy.FAR_WORSE_RATIO * fit.weight_due < criterion.weight else fit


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
    either = replace(positive, family=replace(positive.family, is_positive=False))
    if _response(_grown(either, None)) < 0:
        inputs, (output,) = positive.family.names
        raise DataError(
            f"the data have the wrong sign for a reciprocal model: {output!r} falls when "
            f"{inputs[1 - positive.family.knots.column]!r} rises. Negate one of them, so that the "
            "input counts the flow into the port"
        )
