"""Families of a fixed order, such as networks: their optimum, their start, and the best of several."""

from dataclasses import replace

import numpy as np

from ..._base.errors import DataError
from ..._base.progress import Progress
from .. import policy
from ..criteria.blocks import Blocks
from ..criteria.prediction import PredictionError
from ..criteria.simulation import SimulationError, rough
from ..estimate import NetworkRow
from ..families.family import Family
from ..families.shocks import Shocks
from ..inference.evidence import margin, price
from ..inference.fit import Fit, Stopping, lowest
from ..inference.order import Choice
from ..inference.posterior import inverse
from ..solution import Problem, Solution
from ..stages import feedback, starts


def search(problem: Problem, families: list[Family]) -> Solution:
    """By simulation error from the freest start, which is enough to look for spikes."""
    optima = [_optima(family, problem) for family in families]
    bests = tuple(each[0] for each in optima)
    best = Choice.among(bests).best
    rivals = tuple(fit for each in optima for fit in _rivals(each))
    return replace(
        Solution.of(problem, best, best.criterion.structure), alternatives=bests, rivals=rivals
    )


def finished(simulated: Solution) -> Solution:
    """By prediction error where the errors call for it, and as simple as the data allow."""
    problem, first = simulated.problem, simulated.fit
    assert first
    settings, rows = problem.settings, Blocks.of(problem.dataset, problem.data, simulated.structure)
    is_called_for = problem.dataset.is_at_hand and settings.priors and not first.evidence.is_white
    is_noisy = (
        is_called_for if settings.noise is None else settings.noise
    ) and not first.evidence.is_exact
    fits = [
        _by_prediction(fit, rows) if is_noisy else _by_simulation(fit, problem)
        for fit in simulated.alternatives
    ]
    best = Choice.among(fits).best
    structure = simulated.structure if is_noisy else best.criterion.structure
    table = [
        NetworkRow(
            fit.order,
            fit.family.table.nonlinear - _held(fit.family),
            problem.cost(fit, structure),
            margin(fit.evidence, best.evidence),
            fit is best,
        )
        for fit in fits
        if fits[1:]
    ]
    family = simulated.alternatives[fits.index(best)].family
    solution = replace(
        Solution.of(problem, best, structure),
        rivals=tuple(fit for fit in simulated.rivals if fit.family is family),
        network_table=tuple(table),
        predicted_rows=rows.rows * is_noisy,
    )
    # Noise on the nodes makes a network sound in a loop, which then only excuses a poor simulation.
    data = problem.data
    shares = (
        solution.errors[0]
        / data.counts
        * (data.scaling.y_unit / data.statistics.spread[data.m :]) ** 2
    )
    if settings.noise is False or (is_noisy and np.sqrt(shares.max()) <= 1 - policy.POOR_FIT / 100):
        return solution
    reaction = feedback.strongest_reaction(simulated)
    is_reacting = reaction and not (reaction.is_prompt and solution.model.D.any())
    return replace(solution, reacting=(reaction.input,)) if reaction and is_reacting else solution


def _held(family: Family) -> int:
    return int(np.count_nonzero(family.table.lowest == family.table.highest))


def _optima(family: Family, problem: Problem) -> list[Fit]:
    """From random starts, and from jumps away from the best so far. The best comes first.

    Each is followed only as far as the errors of the best so far can tell a difference. The search
    ends when enough of them agree, and a best that looks false needs more.
    """
    data, settings, table, n = problem.data, problem.settings, family.table, family.order
    structure = replace(data.structure(settings, False), equilibrium=starts.freest(data, settings))
    stopping = rough(data, settings.max_iterations)._replace(tolerance=10 * policy.ROUGH)
    criterion = SimulationError(family, stopping, 0, settings.priors, data, structure)
    if data.counts.sum() <= criterion.parameters:
        raise DataError(
            f"too few samples: {data.counts.sum():.0f} readings for {criterion.parameters} unknowns"
        )
    rng, found = np.random.default_rng(settings.seed), list[Fit]()
    for attempt in range(2 + 6 * min(n, 6) if n < policy.MANY_NODES else 4):
        x = family.start(rng) / (1 if found else 12)
        if attempt % 3 == 2:
            x = np.clip(lowest(found).point.x, -6, 6) + rng.normal(0, policy.SCATTER, table.size)
        found.append(criterion.minimised(table.values(x)))
        if (best := lowest(found)) is found[-1]:
            tolerance = min(0.1 / best.evidence.samples.sum(), 1e-2)
            criterion = replace(criterion, stopping=stopping._replace(tolerance=tolerance))
            if tolerance < best.criterion.stopping.tolerance / 2:
                best = found[-1] = criterion.minimised(best.values)
        is_sound = (
            best.evidence.is_white
            and np.ptp(np.append(best.point.x[: table.nonlinear], 0)) < policy.WILD
        )
        needed = policy.AGREEING[0 if not 2 < n < policy.MANY_NODES else 1 if is_sound else 2]
        if (
            sum(fit.cost < best.cost + 10 * criterion.stopping.enough(best.cost) for fit in found)
            >= needed
        ):
            break
    found += [criterion.minimised(table.values(x)) for x in family.related(best.point.x)]
    best = lowest(found)
    settings.report(Progress("orders", n, n, best.cost))
    return [best, *(fit for fit in found if fit is not best)]


def _variances(fit: Fit) -> tuple[np.ndarray, float]:
    """Of the family's unknowns within what the data fix, and the number of directions that they do not."""
    criterion, (squares, counts, samples) = fit.criterion, fit.evidence[:3]
    if isinstance(criterion, PredictionError):
        system, variance = criterion.information(fit.point), counts.sum() / samples.sum()
    else:
        system, variance = criterion.normal_equations(fit.point), np.mean(squares / samples)
    fixed, unfixed = inverse(system[:, :-1], fit.family.resolution)
    return variance * fixed.diagonal(), float(np.abs(unfixed).max(axis=0, initial=0).sum())


def _rivals(optima: list[Fit]) -> list[Fit]:
    """Other optima that fit about as well."""
    best, *others = optima
    n = best.family.table.nonlinear
    others = [fit for fit in others if np.any(np.abs(fit.point.x - best.point.x)[:n] > 0.05)]
    others = [fit for fit in others if margin(fit.evidence, best.evidence) > -policy.RIVAL]
    reach = 4 * np.sqrt(_variances(best)[0][:n]) + 0.05 if others else 0
    return [fit for fit in others if np.any(np.abs(fit.point.x - best.point.x)[:n] > reach)]


def _by_simulation(fit: Fit, problem: Problem) -> Fit:
    """With the plainest start that the data allow."""
    data, settings = problem.data, problem.settings
    fit = fit.again(stopping=rough(data, settings.max_iterations))
    plainer = [
        fit.again(
            structure=replace(fit.criterion.structure, initial_state=is_free, equilibrium=each)
        )
        for is_free, each in starts.candidates(data, settings)[1:]
    ]
    best = _pruned(Choice.among([fit, *plainer]).best)
    return best.settled(stopping=best.criterion.stopping._replace(tolerance=settings.tolerance))


def _by_prediction(fit: Fit, rows: Blocks) -> Fit:
    """Searches on a sample of the rows, and refines on all. A biased simulation error may have driven
    an unknown out of sight, from where nothing would bring it back, so one start is reined in."""
    family, data, sample = fit.family, fit.criterion.data, rows.sample()
    driven = tuple(range(min(family.order, policy.DRIVEN)))
    noise = family.noise(data.dt, data.duration) or Shocks(data.p, driven, data.dt, data.duration)
    stopping = Stopping(fit.criterion.stopping.iterations, 0, policy.ROUGH_DEVIANCE)
    criterion = PredictionError(
        family, stopping, 1, fit.criterion.has_priors, noise, sample, sample, data.duration
    )
    reined = family.reined(fit.point.x)
    points = [fit.point.x] + [reined] * (not np.array_equal(reined, fit.point.x))
    best = criterion.best_of(
        family.table.values(x) | each for x in points for each in criterion.starts(fit.residuals)
    )
    return _pruned(
        best.again(blocks=rows, stopping=stopping._replace(negligible=policy.FINE_DEVIANCE))
    )


def _pruned(fit: Fit) -> Fit:
    """Without the unknowns that are not worth their price, unless others then lose their meaning."""
    if not fit.criterion.has_priors:
        return fit
    variances, unfixed = _variances(fit)
    for family, values in fit.family.simpler(fit.values, variances * price(fit.evidence.samples)):
        simpler = replace(fit.criterion, family=family).minimised(values)
        if margin(simpler.evidence, fit.evidence) > 0 and _variances(simpler)[1] < unfixed + 0.5:
            return _pruned(simpler)
    return fit
