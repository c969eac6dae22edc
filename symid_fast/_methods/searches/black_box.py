"""Free modes: their order, their feedthrough and their start, by either criterion."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.checks import Array
from ..._models.eigenform import form_of
from ..._models.model import Model
from .. import policy
from ..compressed import Compressed
from ..criteria.blocks import Blocks
from ..criteria.modal import ModalError
from ..criteria.prediction import PredictionError
from ..estimate import OrderRow
from ..families.free_modes import Excitation, FreeModes
from ..families.shocks import Shocks
from ..inference.evidence import margin
from ..inference.fit import Fit, Stopping
from ..inference.order import Choice, path
from ..inference.posterior import inverse
from ..modes import Equilibrium, Structure
from ..solution import Problem, Solution
from ..stages import passivity, polish, starts


def by_simulation(problem: Problem, start: Model | None = None) -> Solution:
    """`start` is in normalised channels."""
    settings, choice = problem.settings, choose(problem, start)
    best = choice.best.settled(
        stopping=choice.best.criterion.stopping._replace(tolerance=settings.tolerance)
    )
    best = polish.exact(polish.with_known_gains(passivity.passive(best)), problem)
    lower = [fit for fit in choice.odds if settings.order and fit.order == settings.order - 1]
    solution = _solution(problem, choice, best, best.criterion.structure)
    return replace(solution, has_spare_mode=any(_is_as_good(fit, best) for fit in lower[:1]))


def choose(problem: Problem, start: Model | None = None) -> Choice:
    """Feedthrough has an unknown for each path. With many, it is tried only if the errors call."""
    data, settings = problem.data, problem.settings
    choices = [True, False] if settings.feedthrough is None else [settings.feedthrough]
    if choices[1:] and data.highest_order(data.structure(settings, True)) < (settings.order or 1):
        choices = [False]
    if choices[1:] and data.m * data.p > policy.WIDE:
        without = _among(problem, start, [False])
        if without.best.evidence.is_exact or not _follows_inputs(without.best, data):
            return without
    return _among(problem, start, choices)


def _among(problem: Problem, start: Model | None, feedthrough: list[bool]) -> Choice:
    """The freest structure comes first. Where it leaves only white noise, the others begin from its
    modes, unless feedthrough may have stood in for a fast one."""
    data, settings = problem.data, problem.settings
    structures = [
        replace(data.structure(settings, has), initial_state=is_free, equilibrium=equilibrium)
        for is_free, equilibrium in starts.candidates(data, settings)
        for has in feedthrough
    ]
    freest = ModalError.of(data, structures[0], settings)
    if settings.reciprocal:
        passivity.check_signs(freest)
    highest = data.highest_order(structures[0], spare=2)

    def searched(criterion: ModalError) -> list[Fit]:
        if start:
            return [criterion.refined(*_guess(start)).settled()]
        return path(partial(_grown, criterion, settings.order), highest, settings)

    first = searched(freest)
    leader, fits = Choice.among(first, settings.order).best, list(first)
    near = [fit for fit in first if abs(fit.order - leader.order) <= (not settings.order)]
    for structure in structures[1:]:
        found = []
        if leader.evidence.is_white:
            found = [fit.criterion.with_structure(structure).minimised(fit.values) for fit in near]
        is_same_start = structure.equilibrium is structures[0].equilibrium
        if not found or (is_same_start and Choice.among([leader, *found]).best is leader):
            found = searched(freest.with_structure(structure))
        fits += found
    return Choice.among(map(passivity.passive, fits), settings.order)


def _grown(criterion: ModalError, given: int | None, smaller: Fit | None) -> Fit:
    """A prior can feed on the misfit that it causes, and so hold back a true integrator. So the
    priors are lifted and settled again, which counts for a slow mode or if only noise is left."""
    grown = criterion.grown(smaller)
    if given and grown.order < given:
        return grown
    held = grown.settled()
    if held.evidence.is_white or not criterion.has_priors:
        return held
    lifted = held.again(weight=0).settled()
    is_slow = held.values["rates"].min() * criterion.data.duration < policy.SLOW / 2
    is_better = margin(lifted.evidence._replace(strain=0), held.evidence) > policy.RIVAL
    return lifted if is_better and (is_slow or lifted.evidence.is_white) else held


def _guess(start: Model) -> tuple[Array, Array]:
    """Log rates and C. Tied modes get their whole gain from C, and free ones only a direction."""
    rates, _, G, H, *_ = form_of(start)
    gains = np.linalg.norm(G, axis=1) * np.linalg.norm(H, axis=0)
    C = np.where(gains > 0, H, 1)
    return np.log(rates), C / np.linalg.norm(C, axis=0) * np.sqrt(np.maximum(gains / rates, 1e-12))


def _follows_inputs(fit: Fit, data: Compressed) -> bool:
    """Whether the inputs of a row, or their changes, explain more of its errors than luck would."""
    errors = np.nan_to_num(np.vstack(fit.residuals))
    u = np.vstack([head.u for head in data.heads.values()])
    for x, e in ((u - u.mean(axis=0), errors), (np.diff(u, axis=0), np.diff(errors, axis=0))):
        explained = np.sum((x @ np.linalg.lstsq(x, e, rcond=None)[0]) ** 2)
        if explained > policy.REACTION * x.shape[1] / len(x) * np.sum(e**2):
            return True
    return False


def _is_as_good(lower: Fit, fit: Fit) -> bool:
    """Whether a mode gains under four deviations of what luck gives it."""
    (squares, _, samples, parameters), data = fit.evidence[:4], fit.criterion.data
    gain = samples.sum() * math.log(
        lower.evidence.squares.sum() / max(squares.sum(), 1e-12 * data.energy)
    )
    return bool(gain < parameters / fit.order + 4 * math.sqrt(2 * parameters / fit.order))


def by_prediction(simulated: Solution, *, in_loop: bool) -> Solution:
    """Searches on a sample of the rows, and refines the winner on all."""
    problem, start = simulated.problem, simulated.structure
    if in_loop and problem.settings.initial_state is True:  # a biased fit chose the start
        start = replace(start, initial_state=True, equilibrium=None)
    rows = Blocks.of(problem.dataset, problem.data, start)
    data, settings = problem.data, replace(problem.settings, reciprocal=False)
    plain, direct = (
        replace(
            data.structure(settings, has),
            initial_state=start.initial_state,
            equilibrium=start.equilibrium,
        )
        for has in (bool(settings.feedthrough), True)
    )
    hints = [
        ModalError.of(
            data,
            replace(simulated.structure, direct_basis=plain.direct_basis, tie=plain.tie),
            settings,
        ).grown(None)
    ]
    limits, sample = hints[0].family.limits, rows.sample()
    excitation = _excitation(data, hints[0].criterion)
    stopping = Stopping(settings.max_iterations, 0, policy.ROUGH_DEVIANCE)

    def posed(order: int, structure: Structure) -> PredictionError:
        noise = Shocks(data.p, tuple(range(min(order, policy.DRIVEN))), data.dt, data.duration)
        family = FreeModes(order, structure, limits, excitation)
        return PredictionError(
            family,
            stopping,
            1,
            settings.priors,
            noise,
            sample,
            sample,
            data.duration,
            structure.gains,
        )

    def grow(smaller: Fit | None) -> Fit:
        """From the modes of the simulation error, and from the last order's with one more."""
        if smaller:
            hints.append(hints[-1].criterion.grown(hints[-1]))
        criterion, hint = posed(len(hints), plain), hints[-1]
        C = hint.family.directions(hint.values).T  # whose signs say how the noise drives the modes
        modes = {
            "rates": hint.values["rates"],
            "C": C * np.where(C.sum(axis=1) < 0, -1, 1)[:, None],
        }
        tried = [modes | noise for noise in criterion.starts(hint.residuals)]
        if smaller:
            kept = smaller.values | {
                "on modes": np.append(smaller.values["on modes"], 0)[: policy.DRIVEN]
            }
            kept |= {"C": np.vstack([kept["C"], modes["C"][-1]])} if "C" in kept else {}
            rates = np.exp(np.linspace(limits.slow, limits.fast - 1, policy.GRID // 3))
            scan = [kept | {"rates": np.append(kept["rates"], rate)} for rate in rates]
            tried.append(
                min(scan, key=lambda each: criterion.at(criterion.table.vector(each)).cost)
            )
        return criterion.best_of(tried)

    fits = path(grow, data.highest_order(plain, spare=3), settings, patience=1)
    choice = Choice.among(fits, settings.order)
    if settings.feedthrough is None and simulated.structure.feedthrough:
        others = [
            posed(fit.order, direct).minimised(fit.values)
            for fit in fits[-1 if settings.order else 0 :]
        ]
        both = Choice.among(fits + others, settings.order)
        if both.best in fits or not (
            in_loop and _is_backwards(both.best, choice.best, simulated, start)
        ):
            choice = both
    best = choice.best.again(
        blocks=rows, stopping=stopping._replace(negligible=policy.FINE_DEVIANCE)
    )
    structure = replace(start, direct_basis=best.family.structure.direct_basis, tie=plain.tie)
    solution = _solution(problem, choice, polish.with_known_gains(best), structure)
    return replace(solution, predicted_rows=rows.rows, rivals=(*solution.rivals, *_ends(best)))


def _excitation(data: Compressed, like: ModalError) -> Excitation:
    """Of filters that start from the inputs' means. One that barely varies shows its gain by its level."""
    ends, m = (like.family.limits.slow - 2, like.family.limits.fast), data.m
    means = (data.statistics.mean[:m] - data.scaling.u_centre) / data.scaling.u_unit
    structure = replace(
        like.structure, equilibrium=Equilibrium("steady", np.tile(means, (len(data.runs), 1)))
    )
    gram, one = sum(data.problem(structure).modal_grams(np.linspace(*ends, 16))), 16 * (m + 1) + m
    squares, levels = (each[: 16 * m] / gram[one, one] for each in (gram.diagonal(), gram[one]))
    sizes = np.sqrt(np.maximum(squares - levels**2, 1e-3 * squares) + 1e-12).reshape(m, 16)
    return Excitation(ends, np.polyfit(np.linspace(-1, 1, 16), np.log(sizes.T), 3))


def _is_backwards(direct: Fit, plain: Fit, simulated: Solution, start: Structure) -> bool:
    """In a loop, feedthrough can always explain something, by reading the controller backwards.
    True feedthrough explains much, and both criteria then lead to about one good simulation."""
    problem, least = simulated.problem, simulated.errors[0].sum()
    explains_much = policy.JUMPS * direct.evidence.squares.sum() < plain.evidence.squares.sum()
    simulates = problem.cost(direct, start) < least + policy.AGREEMENT * problem.data.energy
    return not (explains_much and simulates and least < problem.data.energy / 4)


def _ends(fit: Fit) -> list[Fit]:
    """A gain grows like the slowest time constant, which a loop bounds only from below. So the models
    at either end of that one's interval are rivals."""
    criterion, (x, _, _), n = fit.criterion, fit.point, fit.family.table.nonlinear
    H = criterion.with_priors(criterion.normal_equations(fit.point), x)[:, :-1]
    slowest, inflation = int(x[: fit.order].argmin()), fit.evidence.counts / fit.evidence.samples
    along = inflation * inverse(H, fit.family.resolution)[0][slowest]
    along *= (np.arange(len(x)) < n) / math.sqrt(abs(along[slowest]) + 1e-300)
    ends = (
        np.clip(x + side * along, criterion.table.lowest, criterion.table.highest)
        for side in (-2, 2)
    )
    return [replace(fit, point=criterion.at(end)) for end in ends]


def _solution(problem: Problem, choice: Choice, best: Fit, structure: Structure) -> Solution:
    """The table has a row for each order and feedthrough: from the winner's start if there is one."""
    start, rows = choice.best.family.structure.equilibrium, dict[tuple[int, bool], Fit]()
    for fit in choice.odds:
        key = fit.order, fit.family.structure.feedthrough
        if key not in rows or (
            fit.family.structure.equilibrium is start and rows[key] is not choice.best
        ):
            rows[key] = fit
    table = (
        OrderRow(*key, problem.cost(fit, structure), choice.odds[fit], chosen=fit is choice.best)
        for key, fit in sorted(rows.items())
    )
    rivals = tuple(choice.rivals(problem.settings.order))
    return replace(Solution.of(problem, best, structure), order_table=tuple(table), rivals=rivals)
