"""Families of a fixed order, such as networks: their optimum, their start, the best of several."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.progress import Progress
from ..._models.response import mean_squares
from ..._summary.run import FIRST_ROWS
from .. import policy
from ..criteria.blocks import Blocks
from ..criteria.prediction import PredictionError
from ..criteria.simulation import SimulationError, rough
from ..criteria.stepped import simulation_error
from ..estimate import NetworkRow
from ..families.family import Family
from ..families.table import Values
from ..inference.evidence import log_odds, occam_factor
from ..inference.fit import Fit, Stopping, lowest
from ..inference.order import Choice
from ..inference.posterior import inverse_root
from ..problem import Problem
from ..solution import Alternative, Candidate, Solution
from . import starts
from .calibration import calibrated

WORK_LIMIT = 5 * 10**7  # rows · nodes² · outputs · unknowns in a pass, which is then about 30 ms


def search(problem: Problem, families: list[Family]) -> Solution:
    """By simulation error, with the plainest start, and as simple as the data allow."""
    found = [optima(family, problem) for family in families]
    candidates = tuple(Candidate(_refined(each[0]), tuple(_distinct(*each))) for each in found)
    return _best(
        problem, candidates, tuple(_by_simulation(each.fit, problem) for each in candidates)
    )


class Predicted(NamedTuple):
    """On a sample of the rows, and to the tolerance of fits that are only compared."""

    simulated: Solution
    candidates: tuple[Candidate, ...]
    abandoned: tuple[Fit, ...]  # of those
    rows: int

    @property
    def fit(self) -> Fit:
        return Choice.among(each.fit for each in self.candidates).best


def by_prediction(simulated: Solution) -> Predicted:
    problem, candidates = simulated.problem, simulated.candidates
    found = [_by_prediction(each.fit, simulated) for each in candidates]
    abandoned = tuple(candidate.fit for candidate, is_abandoned in found if is_abandoned)
    return Predicted(
        simulated,
        tuple(candidate for candidate, _ in found),
        abandoned,
        _rows(candidates[0].fit, problem).rows,
    )


def finished(predicted: Predicted) -> Solution:
    """Refined on all rows, and as simple as the data allow."""
    problem = predicted.simulated.problem
    fits = tuple(
        Candidate(
            calibrated(_pruned(fit.criterion.on_all(problem.settings).minimised_from(fit))),
            alternatives,
        )
        for fit, alternatives in predicted.candidates
    )
    found = _best(problem, predicted.simulated.candidates, fits)
    return replace(found, predicted_rows=predicted.rows)


def _best(
    problem: Problem, candidates: tuple[Candidate, ...], compared: tuple[Candidate, ...]
) -> Solution:
    fits = [each.fit for each in compared]
    chosen = fits.index(best := Choice.among(fits).best)
    structure = getattr(best.criterion, "structure", candidates[0].fit.criterion.structure)

    def row(fit: Fit) -> NetworkRow:
        table, odds = fit.family.pooled_table, log_odds(fit.evidence, best.evidence)
        parts = table.freedom - (table.size - table.nonlinear)
        return NetworkRow(fit.order, parts, problem.cost(fit, structure), odds, fit is best)

    return replace(
        Solution.of(problem, best, structure),
        candidates=candidates,
        alternatives=candidates[chosen].alternatives + compared[chosen].alternatives,
        network_table=tuple(map(row, fits)) if fits[1:] else (),
        compared=tuple(fits) if fits[1:] else (),
    )


def optima(family: Family, problem: Problem) -> list[Fit]:
    """From random starts, and from jumps away from the best so far. The best comes first.

    Each is followed only as far as the errors of the best so far can tell a difference. The search
    ends when enough of them agree, and a best that looks false needs more. Of those that fit
    within one noise variance, the one with the most typical values stands.
    """
    (_, data, settings), table, n = problem, family.table, family.order
    start = starts.freest(data, settings, most=policy.INITIAL_NODE_DEVIATION**2)
    own_offsets = settings.own_offsets and not family.has_level
    structure = replace(data.structure(settings, False), equilibrium=start, own_offsets=own_offsets)
    stopping = rough(data, settings.max_iterations)._replace(tolerance=policy.START_TOLERANCE)
    criterion = simulation_error(family)(
        family, stopping, data.variance, settings.priors, data, structure, full_weight=data.variance
    )
    unknowns = family.pooled_table.size + (
        structure.initial_state * n + own_offsets * data.p
    ) * len(data.runs)
    if (readings := int(data.counts.sum())) <= unknowns:
        raise DataError(f"too few samples: {readings} readings for {unknowns} unknowns")
    rng, found = np.random.default_rng(settings.seed), list[Fit]()
    attempts = policy.MAX_STARTS[min(n, len(policy.MAX_STARTS) - 1)]
    attempts = attempts if n < policy.MANY_NODES else policy.MAX_DEAR_STARTS
    for attempt, x in enumerate(islice(family.starts(rng), attempts)):
        if attempt % 3 == 2:
            x = family.clipped(table.vector(lowest(found).values)) + rng.normal(
                0, policy.START_DEVIATION, table.size
            )
        found.append(_descended_or_abandoned(criterion, table.values(x), found))
        if (best := lowest(found)) is found[-1]:
            best = found[-1] = _tightened(best)
            criterion = best.criterion
        level = best.cost + policy.SAME_OPTIMUM_TOLERANCES * criterion.stopping.enough(best.cost)
        if sum(fit.cost < level for fit in found) >= policy.AGREEING_OPTIMA[_difficulty(best)]:
            break
    found += [
        criterion.minimised(table.values(x)) for x in family.related(table.vector(best.values))
    ]
    found = _plausible(found)
    level = (best := lowest(found)).cost * (1 + 1 / best.evidence.samples.sum())
    alike = (fit for fit in found if fit.cost <= level and _gaps(fit, best).max(initial=0) > 0)
    best = min([best, *alike], key=lambda fit: np.linalg.norm(fit.point.x[: table.nonlinear]))
    settings.report(Progress("orders", n, n, best.cost))
    return [best, *(fit for fit in found if fit is not best)]


def _refined(fit: Fit) -> Fit:
    while not fit.evidence.is_white and (family := fit.family.finer()):
        finer = _tightened(fit.criterion.with_family(family).minimised_from(fit))
        if log_odds(finer.evidence, fit.evidence) < 0:
            break
        fit = finer
    return fit


def _plausible(fits: list[Fit]) -> list[Fit]:
    """Those alone, unless the data insist on another."""
    kept = [fit for fit in fits if fit.family.is_plausible(fit.values)]
    if not kept or len(kept) == len(fits):
        return fits
    return (
        fits
        if log_odds(lowest(fits).evidence, lowest(kept).evidence) > policy.DECISIVE_LOG_ODDS
        else kept
    )


def _descended_or_abandoned(criterion: SimulationError, start: Values, others: list[Fit]) -> Fit:
    """A start that is still far behind the others after some steps is given up."""
    lap = criterion.stopping._replace(
        iterations=min(criterion.stopping.iterations, policy.MAX_START_ITERATIONS)
    )
    fit = replace(criterion, stopping=lap).minimised(start)
    if fit.converged or (others and fit.cost > policy.FAR_BETTER_RATIO * lowest(others).cost):
        return replace(fit, criterion=criterion)
    return criterion.descended(fit.point, criterion.stopping)


def _tightened(fit: Fit) -> Fit:
    """With the tolerance and the priors' weight that its errors call for, if those are far less."""
    criterion = fit.criterion
    is_heavy = (criterion.has_priors or criterion.known) and criterion.weight > 2 * fit.weight_due
    is_loose = criterion.stopping.tolerance > 2 * criterion.stopping_for(fit).tolerance
    return fit.reweighted() if is_heavy or is_loose else fit


def is_suspect(fit: Fit) -> bool:
    """Whether it is little better than a constant, or an unknown seems to have run away."""
    x = fit.point.x
    is_hopeless = np.any(
        fit.evidence.squares > policy.SUSPECT_ERROR_SHARE * fit.criterion.data.energies
    )
    return bool(is_hopeless or np.any(np.abs(x - fit.family.clipped(x)) > policy.RUNAWAY_DISTANCE))


def is_loose(fit: Fit) -> bool:
    """Whether the data leave an unknown open."""
    variances, unfixed = _variances(fit)
    widest = variances[: fit.family.pooled_table.nonlinear].max(initial=0)
    return bool(unfixed > policy.UNFIXED_COUNT or widest > policy.LOOSE_LOG_DEVIATION**2)


def _difficulty(best: Fit) -> int:
    """An index of `AGREEING`."""
    if best.family.table.size >= policy.MANY_PARTS:
        return int(best.order < policy.MANY_NODES)
    if is_suspect(best):
        return 2
    return 0 if best.order <= 2 else 1 if best.evidence.is_white else 2


def _variances(fit: Fit) -> tuple[Array, float]:
    """Of the unknowns within what the data fix, and the number of directions that they do not."""
    root, unfixed = inverse_root(fit.criterion.information(fit), fit.family.resolution)
    return (root * root).sum(axis=1)[fit.criterion.model_places], float(
        np.abs(unfixed).max(axis=0, initial=0).sum()
    )


def _gaps(fit: Fit, other: Fit) -> Array:
    return np.asarray(
        np.abs(fit.point.x - other.point.x)[: fit.family.pooled_table.nonlinear]
        - policy.DISTINCT_LOG_DISTANCE
    )


def _distinct(best: Fit, *others: Fit) -> list[Alternative]:
    """Other optima that fit about as well."""
    n = best.family.pooled_table.nonlinear
    gaps = {fit: _gaps(fit, best) for fit in others}
    near = [
        x
        for x in others
        if gaps[x].max(initial=0) > 0
        and log_odds(x.evidence, best.evidence) > -policy.SIGNIFICANT_LOG_ODDS
    ]
    reach = policy.MULTIPLE_TEST_Z * np.sqrt(_variances(best)[0][:n]) if near else 0
    return [
        Alternative(x, "optimum", "at another optimum") for x in near if np.any(gaps[x] > reach)
    ]


def _by_simulation(fit: Fit, problem: Problem) -> Candidate:
    _, data, settings = problem
    fit, alternatives = _enriched(_until(fit, rough(data, settings.max_iterations)))
    variants, brief = (
        starts.variants(fit.criterion.structure, data, settings),
        fit.criterion.stopping.brief,
    )
    choice = Choice.among([fit, *(fit.again(structure=x, stopping=brief) for x in variants[1:])])
    alternatives += tuple(
        Alternative(x, "start", starts.label(x.criterion.structure)) for x in choice.alternatives()
    )
    best = _until(choice.best, fit.criterion.stopping)
    return Candidate(calibrated(_pruned(best).final(settings.tolerance)), alternatives)


def _until(fit: Fit, stopping: Stopping) -> Fit:
    is_there = fit.converged and fit.criterion.stopping == stopping
    return fit if is_there else fit.again(stopping=stopping)


def _rows(fit: Fit, problem: Problem) -> Blocks:
    """Returns the rows for a fit by prediction error that begins from this one."""
    structure, offsets = fit.criterion.structure, None
    if structure.own_offsets:
        offsets = np.hstack([x.criterion.modes(x.point).offsets for x in fit.members or [fit]]).T
    return Blocks.of(problem.dataset, problem.data, structure, offsets)


def _by_prediction(fit: Fit, simulated: Solution) -> tuple[Candidate, bool]:
    """With whether it was given up. Where passes are dear it grows from a short stretch, since most
    steps only find the noise, and a wrong drawing often shows early."""
    _, data, settings = simulated.problem
    rows = _rows(fit, simulated.problem)
    criterion = PredictionError.of(fit.family, rows, data, settings)
    noises = criterion.starts(fit.residuals)
    tried = [each | noise for each in _with_clipped(fit) for noise in noises]
    count = max(WORK_LIMIT // (fit.order**2 * data.p * criterion.table.size), 512)
    while 2 * count < min(rows.rows, FIRST_ROWS):
        # Chance alone lets the cost fall by about 1 for each unknown.
        stopping = criterion.stopping._replace(negligible=criterion.table.size)
        early = replace(criterion, sample=rows.first(count), stopping=stopping).best_of(tried)
        if not (settings.noise or _is_promising(early, fit, simulated)):
            return Candidate(early), True
        tried, count = [early.values], 4 * count
    return _enriched(criterion.best_of(tried)), False


def _is_promising(early: Fit, fit: Fit, simulated: Solution) -> bool:
    """The tests of stages/criterion.py, on its own rows and with the benefit of the doubt."""
    if not early.evidence.is_white:
        return False
    if simulated.may_hide_a_bias:
        return True
    pairs = zip(fit.residuals, early.residuals, strict=False)
    own = mean_squares(np.vstack([whole[: len(excerpt)] for whole, excerpt in pairs]))
    deviations = np.sqrt(np.maximum(own, fit.evidence.squares / fit.evidence.counts))
    return bool(early.criterion.simulated(early.point, deviations).mean() < policy.FAR_WORSE_RATIO)


def _with_clipped(fit: Fit) -> list[Values]:
    """A biased fit may have driven an unknown out of sight, from where nothing brings it back."""
    table = fit.family.table
    x = table.vector(fit.values)
    is_wild = np.any((clipped := fit.family.clipped(x)) != x)
    return [fit.values] + [fit.values | table.values(clipped)] * bool(is_wild)


def _enriched(fit: Fit) -> Candidate:
    """The family as it was asked for stays a rival. An unexpected sign must explain all."""
    if not fit.criterion.has_priors or fit.evidence.is_exact:
        return Candidate(fit)
    if not (richer := fit.family.richer):
        return Candidate(fit, _plainer(fit))
    other = fit.criterion.with_family(richer).best_of(_with_clipped(fit))
    if (
        lowest([fit, other]) is fit
        or log_odds(other.evidence, fit.evidence) < policy.DECISIVE_LOG_ODDS
    ):
        return Candidate(fit)
    if not (
        richer.is_expected(other.values) or (other.evidence.is_white and not fit.evidence.is_white)
    ):
        return Candidate(
            fit, (Alternative(other, "flow", "with a steady loss that nobody logged"),)
        )
    return Candidate(other, (Alternative(fit, "flow", "without a steady flow that nobody logged"),))


def _plainer(fit: Fit) -> tuple[Alternative, ...]:
    """Returns the fit whose unlogged flows have no mean, if the data support it about as well. Such
    a flow is often negligible, which a Gaussian prior makes too little of."""
    if not (family := fit.family.plainer):
        return ()
    other = fit.criterion.with_family(family).best_of(_with_clipped(fit))
    if log_odds(fit.evidence, other.evidence) > policy.SIGNIFICANT_LOG_ODDS:
        return ()
    return (Alternative(other, "mean", "if the unlogged flow has a mean of zero"),)


def _pruned(fit: Fit, skipped: int = 0) -> Fit:
    """Without the unknowns that are not worth their price, unless others lose their meaning. A bold
    cut that has failed once is `skipped` from then on."""
    if not fit.criterion.has_priors:
        return fit
    variances, unfixed = _variances(fit)
    cuts = list(
        fit.family.simpler(fit.values, variances * occam_factor(fit.evidence.samples.sum()))
    )
    for k, (family, values) in list(enumerate(cuts))[min(skipped, max(len(cuts) - 1, 0)) :]:
        simpler = fit.criterion.with_family(family).minimised(values)
        if (
            log_odds(simpler.evidence, fit.evidence) > 0
            and _variances(simpler)[1] < unfixed + policy.UNFIXED_COUNT
        ):
            return _pruned(simpler, k)
    return fit
