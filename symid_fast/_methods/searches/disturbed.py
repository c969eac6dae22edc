"""The search over free modes with a disturbance model, by prediction error."""

import math
from dataclasses import replace

import numpy as np

from .. import policy
from ..compressed import Compressed
from ..criteria.blocks import Blocks
from ..criteria.modal import ModalError
from ..criteria.prediction import PredictionError
from ..families.free_modes import Excitation, FreeModes, Limits
from ..inference.fit import Fit
from ..inference.order import Choice, path
from ..inference.posterior import inverse_root
from ..modes import Equilibrium, Structure
from ..solution import Alternative, Solution
from . import black_box, polish


def search(simulated: Solution, *, in_loop: bool) -> Solution:
    """Chooses the order and the feedthrough by prediction error, on a sample of the rows and to the
    tolerance of fits that are only compared. `in_loop` says that feedback was detected."""
    problem, (dataset, data, settings) = simulated.problem, simulated.problem
    plain, direct = (
        data.structure(replace(settings, reciprocal=False), has)
        for has in (bool(settings.feedthrough), True)
    )
    start = replace(simulated.structure, direct_basis=plain.direct_basis, tie=plain.tie)
    hints = [ModalError.of(data, start, settings).grown(None)]
    if in_loop and settings.initial_state is True:  # a biased fit chose the start
        start = replace(start, initial_state=True, equilibrium=None)
    rows, limits = Blocks.of(dataset, data, start, simulated.offsets), hints[0].family.limits
    family = FreeModes(
        0, plain, limits, _excitation(data, hints[0].family) if data.has_inputs else None
    )

    resolved = Limits.of(data.duration, data.smallest_step).slow

    def posed(order: int, structure: Structure) -> PredictionError:
        """Returns the prediction-error criterion for this order and structure."""
        own = replace(family, count=order, structure=structure)
        return replace(PredictionError.of(own, rows, data, settings), gains=structure.gains)

    def grow(smaller: Fit | None) -> Fit | None:
        """Fits the next order and appends it to `fits`, or returns None if, in a loop, the last
        order gained little. It starts from modes fitted by simulation error, and from the last
        order's modes with one more."""
        order = smaller.order + 1 if smaller else settings.order or 1
        if in_loop and fits[1:] and _gains_little(*fits[-2:]):
            return None
        while len(hints) < order:
            hints.append(hints[-1].criterion.grown(hints[-1]))
        criterion, hint = posed(order, plain), hints[-1]
        C = hint.family.directions(hint.values).T
        C = C * np.where(C.sum(axis=1) < 0, -1, 1)[:, None]  # the noise's weights share its signs
        modes = {"rates": hint.values["rates"], "C": C}
        tried = [modes | noise for noise in criterion.starts(hint.residuals)]
        if smaller:
            kept = smaller.values | {
                "C": np.vstack([smaller.family.directions(smaller.values).T, C[-1]])
            }
            kept["on modes"] = np.append(kept["on modes"], 0)[: policy.MAX_DRIVEN_MODES]
            rates = np.exp(np.linspace(resolved, limits.fast - 1, policy.TRIAL_RATES // 2))
            scan = [kept | {"rates": np.append(kept["rates"], rate)} for rate in rates]
            costs = [criterion.at(criterion.table.vector(each)).cost for each in scan]
            tried = [scan[np.argmin(costs)], *tried * (order <= simulated.model.order)]
        if not settings.order:  # an order that converges slowly is too low
            criterion = replace(criterion, stopping=criterion.stopping.brief)
        fits.append(criterion.best_of(tried))
        return fits[-1]

    fits: list[Fit] = []
    if settings.order == 0:
        assert simulated.fit
        criterion = posed(0, plain)
        fits.append(criterion.best_of(criterion.starts(simulated.fit.residuals)))
    elif settings.order:
        grow(None)
    else:
        path(grow, data.highest_order(plain, spare=3), settings, patience=1)
    choice = Choice.among(fits, settings.order)
    if settings.feedthrough is None and simulated.structure.feedthrough:
        eligible = fits[-1:] if settings.order else fits
        others = [posed(fit.order, direct).minimised(fit.values) for fit in eligible]
        both = Choice.among(fits + others, settings.order)
        if both.best in fits or not in_loop or _is_direct(both.best, choice.best, simulated, start):
            choice = both
    structure = replace(start, direct_basis=choice.best.family.structure.direct_basis)
    found = black_box.solution(problem, choice, polish.with_known_gains(choice.best), structure)
    lagging = simulated.alternatives if settings.order == 0 else ()
    return replace(found, predicted_rows=rows.rows, alternatives=found.alternatives + lagging)


def finished(found: Solution) -> Solution:
    """Refines a solution of `search` on all rows, and adds the alternative fits of `ends`."""
    assert found.fit
    problem, structure = found.problem, found.structure
    best = _refined(found.fit.criterion.on_all(problem.settings), found.fit)
    refined = Solution.of(problem, polish.with_known_gains(best), structure)
    alternatives = (*found.alternatives, *interval_ends(best))
    return replace(
        refined,
        order_table=found.order_table,
        alternatives=alternatives,
        predicted_rows=found.predicted_rows,
    )


def against_simulated_order(found: Solution, simulated: Solution) -> Solution:
    """Returns the better, on all rows, of `found` and a fit by prediction error at the order that
    the simulation error chose."""
    problem, order = found.problem, simulated.model.order
    given = problem._replace(settings=replace(problem.settings, order=order))
    other = finished(search(replace(simulated, problem=given), in_loop=False))
    assert found.fit and other.fit
    choice = Choice.among([found.fit, other.fit])
    if choice.best is other.fit:
        (own,) = (row for row in other.order_table if row.chosen)
        table = {row[:2]: row._replace(chosen=False) for row in found.order_table}
        table[own[:2]] = own._replace(evidence=choice.odds[other.fit])
        found = replace(other, problem=problem, order_table=tuple(sorted(table.values())))
    alternatives = (black_box.alternative(fit, choice.best) for fit in choice.alternatives())
    return replace(found, alternatives=(*found.alternatives, *alternatives))


def _refined(criterion: PredictionError, fit: Fit) -> Fit:
    """Minimises the `criterion` from a `fit`. Passes over a long record are not spent on the noise
    model alone, unless it has yet to take up a drift: the descent then has a shoulder, and the
    system's parameters move again beyond it."""
    if not criterion.is_sampled:
        return criterion.minimised_from(fit)
    early = replace(criterion, still=policy.FINE_DEVIANCE).minimised_from(fit)
    if not (early.converged and early.criterion.leaves_drift(early)):
        return early
    left = criterion.stopping.iterations - (len(early.history) - 1)
    rest = criterion.descended(early.point, criterion.stopping._replace(iterations=left))
    return replace(rest, history=early.history[:-1] + rest.history)


def _gains_little(smaller: Fit, larger: Fit) -> bool:
    """Says whether the `larger` fit lowers the innovations' variance by only a slight share."""
    return bool(
        smaller.cost - larger.cost < policy.SLIGHT_GAIN_SHARE * larger.evidence.counts.sum()
    )


def _excitation(data: Compressed, like: FreeModes) -> Excitation:
    """Returns how strongly each input excites a mode, as a cubic in the log rate for the log of the
    standard deviation of the filtered input. The filters start from the inputs' means. An input
    that barely varies counts by its level."""
    ends, m, count = (like.limits.slow - 2, like.limits.fast), data.m, 16
    means = (data.statistics.mean[:m] - data.scaling.u_centre) / data.scaling.u_unit
    steady = Equilibrium("steady", np.tile(means, (len(data.runs), 1)))
    problem = data.problem(replace(like.structure, equilibrium=steady))
    gram, one = (
        np.sum(problem.modal_grams(np.linspace(*ends, count), False), 0),
        count * (m + 1) + m,
    )
    squares, levels = (each[: count * m] / gram[one, one] for each in (gram.diagonal(), gram[one]))
    sizes = np.sqrt(np.maximum(squares - levels**2, 1e-3 * squares) + 1e-12).reshape(m, count)
    return Excitation(ends, np.polyfit(np.linspace(-1, 1, count), np.log(sizes.T), 3))


def _is_direct(direct: Fit, plain: Fit, simulated: Solution, start: Structure) -> bool:
    """Says whether the feedthrough of `direct`, which was fitted in a loop, is real. In a loop,
    feedthrough can always explain something, by reading the controller backwards. True feedthrough
    explains much, and both criteria then lead to about the same good simulation."""
    problem, least = simulated.problem, simulated.errors[0].sum()
    explains_much = (
        policy.FAR_BETTER_RATIO * direct.evidence.squares.sum() < plain.evidence.squares.sum()
    )
    simulates = problem.cost(direct, start) < least + policy.AGREEMENT_SHARE * problem.data.energy
    return bool(
        explains_much and simulates and least < policy.GOOD_SIMULATION_SHARE * problem.data.energy
    )


def interval_ends(fit: Fit) -> list[Alternative]:
    """Returns two alternative fits, with the slowest log rate two standard errors to either side. A
    gain grows like the slowest time constant, which a loop bounds only from below."""
    if not fit.order:
        return []
    criterion, x, table = fit.criterion, fit.point.x, fit.criterion.table
    H = criterion.whole_equations(fit.point)[:, :-1] * fit.evidence.samples / fit.evidence.counts
    root, slowest = inverse_root(H, fit.family.resolution)[0], x[: fit.order].argmin()
    along = root @ root[slowest]
    along *= (np.arange(len(x)) < fit.family.table.nonlinear) / math.sqrt(along[slowest] + 1e-300)
    ends = (np.clip(x + side * along, table.lowest, table.highest) for side in (-2, 2))
    return [Alternative(replace(fit, point=criterion.at(end)), "limit", "") for end in ends]
