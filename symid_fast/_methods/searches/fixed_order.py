"""Families of a fixed order, such as networks: their optimum, their start, the best of several."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.progress import Progress
from ..._models.response import mean_squares
from ..._summary.run import HEAD
from .. import policy
from ..criteria.blocks import Blocks
from ..criteria.prediction import PredictionError
from ..criteria.simulation import SimulationError, rough
from ..criteria.stepped import simulation_error
from ..estimate import NetworkRow
from ..families.family import Family
from ..families.table import Values
from ..inference.evidence import margin, price
from ..inference.fit import Fit, Stopping, lowest
from ..inference.order import Choice
from ..inference.posterior import inverse_root
from ..problem import Problem
from ..solution import Offer, Rival, Solution
from . import starts
from .calibration import calibrated

AFFORDABLE = 5 * 10**7  # rows · nodes² · outputs · unknowns in a pass, which is then about 30 ms


def search(problem: Problem, families: list[Family]) -> Solution:
    """By simulation error, with the plainest start, and as simple as the data allow."""
    found = [optima(family, problem) for family in families]
    offered = tuple(Offer(_refined(each[0]), tuple(_distinct(*each))) for each in found)
    return _best(problem, offered, tuple(_by_simulation(each.fit, problem) for each in offered))


class Predicted(NamedTuple):
    """On a sample of the rows, and to the tolerance of fits that are only compared."""

    simulated: Solution
    offers: tuple[Offer, ...]
    given_up: tuple[Fit, ...]  # of those
    rows: int

    @property
    def fit(self) -> Fit:
        return Choice.among(each.fit for each in self.offers).best


def by_prediction(simulated: Solution) -> Predicted:
    problem, offered = simulated.problem, simulated.offered
    found = [_by_prediction(each.fit, simulated) for each in offered]
    given_up = tuple(offer.fit for offer, is_given_up in found if is_given_up)
    return Predicted(
        simulated, tuple(offer for offer, _ in found), given_up, _rows(offered[0].fit, problem).rows
    )


def finished(predicted: Predicted) -> Solution:
    """Refined on all rows, and as simple as the data allow."""
    problem = predicted.simulated.problem
    fits = tuple(
        Offer(
            calibrated(_pruned(fit.criterion.on_all(problem.settings).minimised_from(fit))), rivals
        )
        for fit, rivals in predicted.offers
    )
    found = _best(problem, predicted.simulated.offered, fits)
    return replace(found, predicted_rows=predicted.rows)


def _best(problem: Problem, offered: tuple[Offer, ...], compared: tuple[Offer, ...]) -> Solution:
    fits = [each.fit for each in compared]
    chosen = fits.index(best := Choice.among(fits).best)
    structure = getattr(best.criterion, "structure", offered[0].fit.criterion.structure)

    def row(fit: Fit) -> NetworkRow:
        table, odds = fit.family.pooled_table, margin(fit.evidence, best.evidence)
        parts = table.freedom - (table.size - table.nonlinear)
        return NetworkRow(fit.order, parts, problem.cost(fit, structure), odds, fit is best)

    return replace(
        Solution.of(problem, best, structure),
        offered=offered,
        rivals=offered[chosen].rivals + compared[chosen].rivals,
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
    start = starts.freest(data, settings, most=policy.NODE_DEPARTURE**2)
    own_offsets = settings.own_offsets and not family.has_level
    structure = replace(data.structure(settings, False), equilibrium=start, own_offsets=own_offsets)
    stopping = rough(data, settings.max_iterations)._replace(tolerance=10 * policy.ROUGH)
    criterion = simulation_error(family)(
        family, stopping, data.variance, settings.priors, data, structure, full_weight=data.variance
    )
    unknowns = family.pooled_table.size + (
        structure.initial_state * n + own_offsets * data.p
    ) * len(data.runs)
    if (readings := int(data.counts.sum())) <= unknowns:
        raise DataError(f"too few samples: {readings} readings for {unknowns} unknowns")
    rng, found = np.random.default_rng(settings.seed), list[Fit]()
    attempts = 2 + 6 * min(n, 6) if n < policy.MANY_NODES else 4
    for attempt, x in enumerate(islice(family.starts(rng), attempts)):
        if attempt % 3 == 2:
            x = family.reined(table.vector(lowest(found).values)) + rng.normal(
                0, policy.SCATTER, table.size
            )
        found.append(_raced(criterion, table.values(x), found))
        if (best := lowest(found)) is found[-1]:
            best = found[-1] = _sharpened(best)
            criterion = best.criterion
        level = best.cost + 10 * criterion.stopping.enough(best.cost)
        if sum(fit.cost < level for fit in found) >= policy.AGREEING[_doubt(best)]:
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
        finer = _sharpened(fit.criterion.with_family(family).minimised_from(fit))
        if margin(finer.evidence, fit.evidence) < 0:
            break
        fit = finer
    return fit


def _plausible(fits: list[Fit]) -> list[Fit]:
    """Those alone, unless the data insist on another."""
    kept = [fit for fit in fits if fit.family.is_plausible(fit.values)]
    if not kept or len(kept) == len(fits):
        return fits
    return fits if margin(lowest(fits).evidence, lowest(kept).evidence) > policy.PLAINLY else kept


def _raced(criterion: SimulationError, start: Values, others: list[Fit]) -> Fit:
    """A start that is still far behind the others after some steps is given up."""
    lap = criterion.stopping._replace(iterations=min(criterion.stopping.iterations, policy.LAP))
    fit = replace(criterion, stopping=lap).minimised(start)
    if fit.converged or (others and fit.cost > policy.FAR_BETTER * lowest(others).cost):
        return replace(fit, criterion=criterion)
    return criterion.descended(fit.point, criterion.stopping)


def _sharpened(fit: Fit) -> Fit:
    """With the tolerance and the priors' weight that its errors call for, if those are far less."""
    criterion = fit.criterion
    is_heavy = (criterion.has_priors or criterion.known) and criterion.weight > 2 * fit.weight_due
    is_loose = criterion.stopping.tolerance > 2 * criterion.stopping_for(fit).tolerance
    return fit.settled() if is_heavy or is_loose else fit


def is_suspect(fit: Fit) -> bool:
    """Whether it is little better than a constant, or an unknown seems to have run away."""
    x = fit.point.x
    is_hopeless = np.any(fit.evidence.squares > policy.HOPELESS * fit.criterion.data.energies)
    return bool(is_hopeless or np.any(np.abs(x - fit.family.reined(x)) > policy.WILD))


def is_loose(fit: Fit) -> bool:
    """Whether the data leave an unknown open."""
    variances, unfixed = _variances(fit)
    widest = variances[: fit.family.pooled_table.nonlinear].max(initial=0)
    return bool(unfixed > 0.5 or widest > (np.log(policy.LOOSE) / 4) ** 2)


def _doubt(best: Fit) -> int:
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
        np.abs(fit.point.x - other.point.x)[: fit.family.pooled_table.nonlinear] - policy.APART
    )


def _distinct(best: Fit, *others: Fit) -> list[Rival]:
    """Other optima that fit about as well."""
    n = best.family.pooled_table.nonlinear
    gaps = {fit: _gaps(fit, best) for fit in others}
    near = [
        x
        for x in others
        if gaps[x].max(initial=0) > 0 and margin(x.evidence, best.evidence) > -policy.RIVAL
    ]
    reach = policy.AMONG_MANY * np.sqrt(_variances(best)[0][:n]) if near else 0
    return [Rival(x, "optimum", "at another optimum") for x in near if np.any(gaps[x] > reach)]


def _by_simulation(fit: Fit, problem: Problem) -> Offer:
    _, data, settings = problem
    fit, rivals = _enriched(_until(fit, rough(data, settings.max_iterations)))
    variants, brief = (
        starts.variants(fit.criterion.structure, data, settings),
        fit.criterion.stopping.brief,
    )
    choice = Choice.among([fit, *(fit.again(structure=x, stopping=brief) for x in variants[1:])])
    rivals += tuple(Rival(x, "start", starts.label(x.criterion.structure)) for x in choice.rivals())
    best = _until(choice.best, fit.criterion.stopping)
    return Offer(calibrated(_pruned(best).final(settings.tolerance)), rivals)


def _until(fit: Fit, stopping: Stopping) -> Fit:
    is_there = fit.converged and fit.criterion.stopping == stopping
    return fit if is_there else fit.again(stopping=stopping)


def _rows(fit: Fit, problem: Problem) -> Blocks:
    """Returns the rows for a fit by prediction error that begins from this one."""
    structure, offsets = fit.criterion.structure, None
    if structure.own_offsets:
        offsets = np.hstack([x.criterion.modes(x.point).offsets for x in fit.members or [fit]]).T
    return Blocks.of(problem.dataset, problem.data, structure, offsets)


def _by_prediction(fit: Fit, simulated: Solution) -> tuple[Offer, bool]:
    """With whether it was given up. Where passes are dear it grows from a short stretch, since most
    steps only find the noise, and a wrong drawing often shows early."""
    _, data, settings = simulated.problem
    rows = _rows(fit, simulated.problem)
    criterion = PredictionError.of(fit.family, rows, data, settings)
    noises = criterion.starts(fit.residuals)
    tried = [each | noise for each in _with_reined(fit) for noise in noises]
    count = max(AFFORDABLE // (fit.order**2 * data.p * criterion.table.size), 512)
    while 2 * count < min(rows.rows, HEAD):
        # Chance alone lets the cost fall by about 1 for each unknown.
        stopping = criterion.stopping._replace(negligible=criterion.table.size)
        early = replace(criterion, sample=rows.first(count), stopping=stopping).best_of(tried)
        if not (settings.noise or _is_promising(early, fit, simulated)):
            return Offer(early), True
        tried, count = [early.values], 4 * count
    return _enriched(criterion.best_of(tried)), False


def _is_promising(early: Fit, fit: Fit, simulated: Solution) -> bool:
    """The tests of stages/criterion.py, on its own rows and with the benefit of the doubt."""
    if not early.evidence.is_white:
        return False
    if simulated.may_hide_a_bias:
        return True
    pairs = zip(fit.residuals, early.residuals, strict=False)
    own = mean_squares(np.vstack([whole[: len(head)] for whole, head in pairs]))
    deviations = np.sqrt(np.maximum(own, fit.evidence.squares / fit.evidence.counts))
    return bool(early.criterion.simulated(early.point, deviations).mean() < policy.WORSE)


def _with_reined(fit: Fit) -> list[Values]:
    """A biased fit may have driven an unknown out of sight, from where nothing brings it back."""
    table = fit.family.table
    x = table.vector(fit.values)
    is_wild = np.any((reined := fit.family.reined(x)) != x)
    return [fit.values] + [fit.values | table.values(reined)] * bool(is_wild)


def _enriched(fit: Fit) -> Offer:
    """The family as it was asked for stays a rival. An unexpected sign must explain all."""
    if not fit.criterion.has_priors or fit.evidence.is_exact:
        return Offer(fit)
    if not (richer := fit.family.richer):
        return Offer(fit, _plainer(fit))
    other = fit.criterion.with_family(richer).best_of(_with_reined(fit))
    if lowest([fit, other]) is fit or margin(other.evidence, fit.evidence) < policy.PLAINLY:
        return Offer(fit)
    if not (
        richer.is_expected(other.values) or (other.evidence.is_white and not fit.evidence.is_white)
    ):
        return Offer(fit, (Rival(other, "flow", "with a steady loss that nobody logged"),))
    return Offer(other, (Rival(fit, "flow", "without a steady flow that nobody logged"),))


def _plainer(fit: Fit) -> tuple[Rival, ...]:
    """Returns the fit whose unlogged flows have no mean, if the data support it about as well. Such
    a flow is often negligible, which a Gaussian prior makes too little of."""
    if not (family := fit.family.plainer):
        return ()
    other = fit.criterion.with_family(family).best_of(_with_reined(fit))
    if margin(fit.evidence, other.evidence) > policy.RIVAL:
        return ()
    return (Rival(other, "mean", "if the unlogged flow has a mean of zero"),)


def _pruned(fit: Fit, skipped: int = 0) -> Fit:
    """Without the unknowns that are not worth their price, unless others lose their meaning. A bold
    cut that has failed once is `skipped` from then on."""
    if not fit.criterion.has_priors:
        return fit
    variances, unfixed = _variances(fit)
    cuts = list(fit.family.simpler(fit.values, variances * price(fit.evidence.samples.sum())))
    for k, (family, values) in list(enumerate(cuts))[min(skipped, max(len(cuts) - 1, 0)) :]:
        simpler = fit.criterion.with_family(family).minimised(values)
        if margin(simpler.evidence, fit.evidence) > 0 and _variances(simpler)[1] < unfixed + 0.5:
            return _pruned(simpler, k)
    return fit
