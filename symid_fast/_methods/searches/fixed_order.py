"""The search over families of a fixed order, such as networks: optimum, initial state, family."""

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
from .profile import STEP_ITERATIONS, Profiler

WORK_LIMIT = 5 * 10**7  # rows · nodes² · outputs · unknowns in a pass, which is then about 30 ms


def search(problem: Problem, families: list[Family]) -> Solution:
    """Fits each family by simulation error, and returns the best. Each gets the most constrained
    initial state, and the fewest unknowns, that the data allow."""
    found = [optima(family, problem) for family in families]
    candidates = tuple(Candidate(_refined(each[0]), tuple(_distinct(*each))) for each in found)
    return _best(
        problem, candidates, tuple(_by_simulation(each.fit, problem) for each in candidates)
    )


class Predicted(NamedTuple):
    """The families' fits by prediction error, on a sample of the rows and to the tolerance of fits
    that are only compared."""

    simulated: Solution
    candidates: tuple[Candidate, ...]
    abandoned: tuple[Fit, ...]  # of those
    rows: int

    @property
    def fit(self) -> Fit:
        """Returns the candidate fit with the best evidence."""
        return Choice.among(each.fit for each in self.candidates).best


def by_prediction(simulated: Solution) -> Predicted:
    """Refits every family of a `simulated` solution roughly by prediction error."""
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
    """Refines the fits by prediction error on all rows, prunes them, and returns the best."""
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
    """Returns the solution for the `compared` fit with the best evidence, with a table of all.
    `candidates` are the same families' fits by simulation error from the freest start."""
    fits = [each.fit for each in compared]
    chosen = fits.index(best := Choice.among(fits).best)
    structure = getattr(best.criterion, "structure", candidates[0].fit.criterion.structure)
    return replace(
        _with_table(Solution.of(problem, best, structure), fits),
        candidates=candidates,
        alternatives=candidates[chosen].alternatives + compared[chosen].alternatives,
    )


def _with_table(solution: Solution, fits: list[Fit]) -> Solution:
    """Returns the solution with the table of the `fits`, if there are several."""

    def row(fit: Fit) -> NetworkRow:
        """Returns a fit's row in the table of networks."""
        assert solution.fit
        table, odds = fit.family.pooled_table, log_odds(fit.evidence, solution.fit.evidence)
        parts = table.freedom - (table.size - table.nonlinear)
        cost = solution.problem.cost(fit, solution.structure)
        return NetworkRow(fit.order, parts, cost, odds, fit is solution.fit)

    if not fits[1:]:
        return solution
    return replace(solution, network_table=tuple(map(row, fits)), compared=tuple(fits))


def profiled(solution: Solution, moves: int = 2) -> Solution:
    """Adds the likelihood's profile along the loose parts. Where that meets a better optimum the
    fit moves there and is profiled anew, at most so many times.

    A fit that is exact, contradicted or cut short has no likelihood to speak of."""
    fit, (_, data, settings) = solution.fit, solution.problem
    assert fit
    is_unsound = solution.wrong_signs or solution.freed or fit.evidence.is_exact
    if is_unsound or not fit.family.has_parts or settings.max_iterations < STEP_ITERATIONS:
        return solution
    if not (profiler := Profiler.of(fit, solution.standard_errors, data)):
        return solution
    profiler.explore([x.fit for x in solution.alternatives if x.kind == "optimum"])
    if not (moves and profiler.has_improved):
        return replace(solution, profile=profiler.profile(data.scaling.gain_unit))
    better = calibrated(_tightened(fit.criterion.minimised(fit.criterion.values(profiler.best))))
    moved = solution.with_fit(solution.problem, better)
    if log_odds(better.evidence, fit.evidence) > policy.SIGNIFICANT_LOG_ODDS:  # and so all optima
        kept = tuple(x for x in solution.alternatives if x.kind != "optimum")
        moved = replace(moved, alternatives=kept)
    fits = [better if each is fit else each for each in solution.compared]
    try:
        return profiled(_with_table(moved, fits), moves - 1)
    except np.linalg.LinAlgError:  # it is too extreme to be linearised, but the profile holds it
        return replace(solution, profile=profiler.profile(data.scaling.gain_unit))


def optima(family: Family, problem: Problem) -> list[Fit]:
    """Returns the local optima of a family's simulation error, the best first. They are reached
    from random starts, and from random perturbations of the best so far.

    Each is followed only as far as the errors of the best so far can tell a difference. The search
    ends when enough of them agree, and a best that looks false needs more. Of those that fit within
    one noise variance, the one with the most typical values stands.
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
    attempts = attempts if n < policy.MANY_NODES else policy.MAX_EXPENSIVE_STARTS
    for attempt, x in enumerate(islice(family.starts(rng), attempts)):
        if attempt % 3 == 2:
            x = family.clipped(table.vector(lowest(found).values)) + rng.normal(
                0, policy.START_DEVIATION, table.size
            )
        found.append(_descended_or_abandoned(criterion, table.values(x), found))
        if (best := lowest(found)) is found[-1]:
            best = found[-1] = _tightened(best)
            criterion = best.criterion
        level = best.cost + policy.SAME_OPTIMUM_TOLERANCES * criterion.stopping.least_decrease(
            best.cost
        )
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
    """Refits with ever finer versions of the family, such as more harmonics of a periodic flow,
    while the residuals are not white and the evidence does not fall."""
    while not fit.evidence.is_white and (family := fit.family.finer()):
        finer = _tightened(fit.criterion.with_family(family).minimised_from(fit))
        if log_odds(finer.evidence, fit.evidence) < 0:
            break
        fit = finer
    return fit


def _plausible(fits: list[Fit]) -> list[Fit]:
    """Returns the fits whose values the family finds plausible. Returns all if there are none, or
    if an implausible one is decisively better."""
    kept = [fit for fit in fits if fit.family.is_plausible(fit.values)]
    if not kept or len(kept) == len(fits):
        return fits
    return (
        fits
        if log_odds(lowest(fits).evidence, lowest(kept).evidence) > policy.DECISIVE_LOG_ODDS
        else kept
    )


def _descended_or_abandoned(criterion: SimulationError, start: Values, others: list[Fit]) -> Fit:
    """Minimises from a `start`, but stops early if it is still far behind the `others` after
    `policy.MAX_START_ITERATIONS` iterations."""
    limited = criterion.stopping._replace(
        iterations=min(criterion.stopping.iterations, policy.MAX_START_ITERATIONS)
    )
    fit = replace(criterion, stopping=limited).minimised(start)
    if fit.converged or (others and fit.cost > policy.FAR_BETTER_RATIO * lowest(others).cost):
        return replace(fit, criterion=criterion)
    return criterion.descended(fit.point, criterion.stopping)


def _tightened(fit: Fit) -> Fit:
    """Refits with the tolerance and the priors' weight that the residuals call for, if either is
    under half of what was used."""
    criterion = fit.criterion
    is_heavy = (criterion.has_priors or criterion.known) and criterion.weight > 2 * fit.weight_due
    is_loose = criterion.stopping.tolerance > 2 * criterion.stopping_for(fit).tolerance
    return fit.reweighted() if is_heavy or is_loose else fit


def is_suspect(fit: Fit) -> bool:
    """Says whether a fit is little better than a constant, or an unknown seems to have run away."""
    x = fit.point.x
    is_hopeless = np.any(
        fit.evidence.squares > policy.SUSPECT_ERROR_SHARE * fit.criterion.data.energies
    )
    return bool(is_hopeless or np.any(np.abs(x - fit.family.clipped(x)) > policy.RUNAWAY_DISTANCE))


def is_loose(fit: Fit) -> bool:
    """Says whether the data leave an unknown undetermined, or give it a very wide interval."""
    variances, unfixed = _variances(fit)
    widest = variances[: fit.family.pooled_table.nonlinear].max(initial=0)
    return bool(unfixed > policy.UNFIXED_COUNT or widest > policy.LOOSE_LOG_DEVIATION**2)


def _difficulty(best: Fit) -> int:
    """Returns how hard the search is, from 0 to 2, as an index of `policy.AGREEING_OPTIMA`."""
    if best.family.table.size >= policy.MANY_PARTS:
        return int(best.order < policy.MANY_NODES)
    if is_suspect(best):
        return 2
    return 0 if best.order <= 2 else 1 if best.evidence.is_white else 2


def _variances(fit: Fit) -> tuple[Array, float]:
    """Returns the variances of the unknowns within the subspace that the data determine, and a
    smooth count of the directions that the data do not determine."""
    root, unfixed = inverse_root(fit.criterion.information(fit), fit.family.resolution)
    return (root * root).sum(axis=1)[fit.criterion.model_places], float(
        np.abs(unfixed).max(axis=0, initial=0).sum()
    )


def _gaps(fit: Fit, other: Fit) -> Array:
    """Returns by how much two fits differ in each nonlinear unknown, beyond the distance within
    which two optima count as one."""
    return np.asarray(
        np.abs(fit.point.x - other.point.x)[: fit.family.pooled_table.nonlinear]
        - policy.DISTINCT_LOG_DISTANCE
    )


def _distinct(best: Fit, *others: Fit) -> list[Alternative]:
    """Returns the `others` that fit about as well as the `best` and lie well outside its confidence
    intervals, as alternative fits."""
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
    """Completes a family's fit by simulation error: tries an unlogged flow, chooses the initial
    state, prunes unknowns, and refines to the final tolerance."""
    _, data, settings = problem
    fit, alternatives = _with_unlogged_flow(_converged(fit, rough(data, settings.max_iterations)))
    variants, brief = (
        starts.variants(fit.criterion.structure, data, settings),
        fit.criterion.stopping.brief,
    )
    choice = Choice.among([fit, *(fit.refitted(structure=x, stopping=brief) for x in variants[1:])])
    alternatives += tuple(
        Alternative(x, "start", starts.label(x.criterion.structure)) for x in choice.alternatives()
    )
    best = _converged(choice.best, fit.criterion.stopping)
    return Candidate(calibrated(_pruned(best).final(settings.tolerance)), alternatives)


def _converged(fit: Fit, stopping: Stopping) -> Fit:
    """Returns the fit converged under `stopping`, and refits only if it is not yet."""
    is_there = fit.converged and fit.criterion.stopping == stopping
    return fit if is_there else fit.refitted(stopping=stopping)


def _rows(fit: Fit, problem: Problem) -> Blocks:
    """Returns the rows for a fit by prediction error that begins from `fit`."""
    structure, offsets = fit.criterion.structure, None
    if structure.own_offsets:
        offsets = np.hstack([x.criterion.modes(x.point).offsets for x in fit.members or [fit]]).T
    return Blocks.of(problem.dataset, problem.data, structure, offsets)


def _by_prediction(fit: Fit, simulated: Solution) -> tuple[Candidate, bool]:
    """Refits one family by prediction error, and also says whether the fit was abandoned. Where
    passes are expensive it grows from a short stretch of rows, since most steps only find the
    noise, and a wrong drawing often shows early."""
    _, data, settings = simulated.problem
    rows = _rows(fit, simulated.problem)
    criterion = PredictionError.of(fit.family, rows, data, settings)
    noises = criterion.starts(fit.residuals)
    tried = [each | noise for each in _with_clipped(fit) for noise in noises]
    count = max(WORK_LIMIT // (fit.order**2 * data.p * criterion.table.size), 512)
    # Chance alone lets the cost fall by about 1 for each unknown.
    stopping = criterion.stopping._replace(negligible=criterion.table.size)
    while 2 * count < min(rows.rows, FIRST_ROWS):
        early = replace(criterion, sample=rows.first(count), stopping=stopping).best_of(tried)
        if not (settings.noise or _is_promising(early, fit, simulated)):
            return Candidate(early), True
        # A sound drawing is then near its optimum, so a few steps suit it to more rows.
        tried, count, stopping = [early.values], 4 * count, stopping.brief
    return _with_unlogged_flow(criterion.best_of(tried)), False


def _is_promising(early: Fit, fit: Fit, simulated: Solution) -> bool:
    """Says whether an `early` fit by prediction error leaves white innovations, and simulates not
    far worse than `fit`. These are the tests of stages/criterion.py, applied leniently to the early
    fit's own rows."""
    if not early.evidence.is_white:
        return False
    if simulated.may_hide_a_bias:
        return True
    pairs = zip(fit.residuals, early.residuals, strict=False)
    own = mean_squares(np.vstack([whole[: len(excerpt)] for whole, excerpt in pairs]))
    deviations = np.sqrt(np.maximum(own, fit.evidence.squares / fit.evidence.counts))
    return bool(early.criterion.simulated(early.point, deviations).mean() < policy.FAR_WORSE_RATIO)


def _with_clipped(fit: Fit) -> list[Values]:
    """Returns starting values: those of the fit, and a clipped copy if any is extreme. A biased fit
    may have driven an unknown to where it has no effect, from where nothing brings it back."""
    table = fit.family.table
    x = table.vector(fit.values)
    is_extreme = np.any((clipped := fit.family.clipped(x)) != x)
    return [fit.values] + [fit.values | table.values(clipped)] * bool(is_extreme)


def _with_unlogged_flow(fit: Fit) -> Candidate:
    """Adds a steady unlogged flow to the family, if that fits decisively better. The family as it
    was asked for stays an alternative fit. A flow of unexpected sign is taken only if it makes the
    residuals white. Where no flow can be added, `_plainer` gives any alternative."""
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
    """Removes, one cut after another, the unknowns that are not worth their Occam factor, unless
    others then become undetermined. The first `skipped` cuts are bolder ones that have failed once,
    and are not tried again."""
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
