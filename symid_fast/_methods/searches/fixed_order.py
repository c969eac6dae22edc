"""Families of a fixed order, such as networks: their optimum, their start, the best of several."""

from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.progress import Progress
from .. import policy
from ..criteria.blocks import Blocks
from ..criteria.prediction import PredictionError
from ..criteria.simulation import SimulationError, rough
from ..estimate import NetworkRow
from ..families.family import Family
from ..inference.evidence import margin, price
from ..inference.fit import Fit, lowest
from ..inference.order import Choice
from ..inference.posterior import inverse
from ..solution import Problem, Solution
from . import starts


def search(problem: Problem, families: list[Family]) -> Solution:
    """By simulation error from the freest start, which is enough to look for spikes."""
    optima = [_optima(family, problem) for family in families]
    best = Choice.among(bests := tuple(each[0] for each in optima)).best
    rivals = tuple(fit for each in optima for fit in _rivals(*each))
    found = Solution.of(problem, best, best.criterion.structure)
    return replace(found, alternatives=bests, rivals=rivals)


def finished(simulated: Solution, *, by_prediction: bool) -> Solution:
    """By the final criterion, and as simple as the data allow."""
    problem, structure, offered = simulated.problem, simulated.structure, simulated.alternatives
    rows = Blocks.of(problem.dataset, problem.data, structure)
    fits = [
        _by_prediction(x, problem, rows) if by_prediction else _by_simulation(x, problem)
        for x in offered
    ]
    best = Choice.among(fits).best

    def row(fit: Fit) -> NetworkRow:
        table, odds = fit.family.table, margin(fit.evidence, best.evidence)
        parts = table.freedom - (table.size - table.nonlinear)
        return NetworkRow(fit.order, parts, problem.cost(fit, structure), odds, fit is best)

    return replace(
        Solution.of(problem, best, structure if by_prediction else best.criterion.structure),
        rivals=tuple(x for x in simulated.rivals if x.family is offered[fits.index(best)].family),
        network_table=tuple(map(row, fits)) if fits[1:] else (),
        predicted_rows=rows.rows * by_prediction,
    )


def _optima(family: Family, problem: Problem) -> list[Fit]:
    """From random starts, and from jumps away from the best so far. The best comes first.

    Each is followed only as far as the errors of the best so far can tell a difference. The search
    ends when enough of them agree, and a best that looks false needs more.
    """
    (_, data, settings), table, n = problem, family.table, family.order
    structure = replace(data.structure(settings, False), equilibrium=starts.freest(data, settings))
    stopping = rough(data, settings.max_iterations)._replace(tolerance=10 * policy.ROUGH)
    criterion = SimulationError(family, stopping, 0, settings.priors, data, structure)
    unknowns = table.size + structure.initial_state * n * len(data.runs)
    if (readings := int(data.counts.sum())) <= unknowns:
        raise DataError(f"too few samples: {readings} readings for {unknowns} unknowns")
    rng, found = np.random.default_rng(settings.seed), list[Fit]()
    for attempt in range(2 + 6 * min(n, 6) if n < policy.MANY_NODES else 4):
        x = family.start(rng) * (1 if found else 1 / 12)  # the first only breaks the symmetries
        if attempt % 3 == 2:
            x = np.clip(lowest(found).point.x, -6, 6) + rng.normal(0, policy.SCATTER, table.size)
        found.append(criterion.minimised(table.values(x)))
        if (best := lowest(found)) is found[-1]:
            tolerance = min(0.1 / best.evidence.samples.sum(), 1e-2)
            criterion = replace(criterion, stopping=stopping._replace(tolerance=tolerance))
            if tolerance < best.criterion.stopping.tolerance / 2:
                best = found[-1] = criterion.minimised(best.values)
        is_tame = np.ptp(np.append(best.point.x[: table.nonlinear], 0)) < policy.WILD
        doubt = (
            0 if not 2 < n < policy.MANY_NODES else 1 if is_tame and best.evidence.is_white else 2
        )
        level = best.cost + 10 * criterion.stopping.enough(best.cost)
        if sum(fit.cost < level for fit in found) >= policy.AGREEING[doubt]:
            break
    found += [criterion.minimised(table.values(x)) for x in family.related(best.point.x)]
    best = lowest(found)
    settings.report(Progress("orders", n, n, best.cost))
    return [best, *(fit for fit in found if fit is not best)]


def _variances(fit: Fit) -> tuple[Array, float]:
    """Of the unknowns within what the data fix, and the number of directions that they do not."""
    fixed, unfixed = inverse(fit.criterion.information(fit), fit.family.resolution)
    return fixed.diagonal(), float(np.abs(unfixed).max(axis=0, initial=0).sum())


def _rivals(best: Fit, *others: Fit) -> list[Fit]:
    """Other optima that fit about as well."""
    n = best.family.table.nonlinear
    gaps = {fit: np.abs(fit.point.x - best.point.x)[:n] - policy.APART for fit in others}
    near = [
        x
        for x in others
        if gaps[x].max(initial=0) > 0 and margin(x.evidence, best.evidence) > -policy.RIVAL
    ]
    reach = 4 * np.sqrt(_variances(best)[0][:n]) if near else 0
    return [fit for fit in near if np.any(gaps[fit] > reach)]


def _by_simulation(fit: Fit, problem: Problem) -> Fit:
    """With the plainest start that the data allow."""
    (_, data, settings), structure = problem, fit.criterion.structure
    fit = fit.again(stopping=rough(data, settings.max_iterations))
    variants, brief = starts.variants(structure, data, settings), fit.criterion.stopping.brief
    plainer = (fit.again(structure=each, stopping=brief) for each in variants[1:])
    best = Choice.among([fit, *plainer]).best.again(stopping=fit.criterion.stopping)
    return _pruned(best).final(settings.tolerance)


def _by_prediction(fit: Fit, problem: Problem, rows: Blocks) -> Fit:
    """Searches on a sample of the rows, and refines on all. A biased simulation error may have
    driven an unknown out of sight, from where nothing brings it back, so one start is reined in."""
    criterion = PredictionError.of(fit.family, rows, problem.data, problem.settings)
    reined = fit.family.reined(fit.point.x)
    own = [fit.values] + [fit.family.table.values(reined)] * bool(np.any(reined != fit.point.x))
    best = criterion.best_of(
        each | noise for each in own for noise in criterion.starts(fit.residuals)
    )
    return _pruned(criterion.on_all(rows).minimised(best.values))


def _pruned(fit: Fit) -> Fit:
    """Without the unknowns that are not worth their price, unless others lose their meaning."""
    if not fit.criterion.has_priors:
        return fit
    variances, unfixed = _variances(fit)
    for family, values in fit.family.simpler(fit.values, variances * price(fit.evidence.samples)):
        simpler = replace(fit.criterion, family=family).minimised(values)
        if margin(simpler.evidence, fit.evidence) > 0 and _variances(simpler)[1] < unfixed + 0.5:
            return _pruned(simpler)
    return fit
