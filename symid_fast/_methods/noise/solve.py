"""Runs the fit by prediction error from end to end."""

import math
from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._models import initial_state
from ..._models.eigenform import steady_state, with_fields
from ..._models.model import Model
from .. import posterior
from ..compressed import Compressed, leading
from ..descent import Descent, covariance
from ..estimate import OrderRow
from ..modal.evidence import JUMPS, WINDOW
from ..modal.known import PLAINLY
from ..modal.solver import Solver
from ..modes import Modes
from ..optimum import Optimum
from ..posterior import Posterior
from ..settings import Settings
from .blocks import Block, Blocks
from .free_modes import Excitation, FreeModes
from .likelihood import Likelihood, Point
from .search import ROUGH, Entry, Search

AGREEMENT = 0.1  # of the outputs' energy


def solve(
    rows: Blocks, data: Compressed, simulated: Optimum, settings: Settings, *, in_loop: bool
) -> Optimum:
    """Searches on the first rows, and refines the winner on all. `simulated` is the optimum of the
    simulation error."""
    solver, first = Solver(data, settings), list(replace(rows, records=leading(rows.records)))
    search = Search(solver, first, Excitation.of(first, solver.limits))
    plain, direct = (
        replace(simulated.structure, direct_basis=data.structure(settings, has).direct_basis)
        for has in (bool(settings.feedthrough), True)
    )
    may_be_direct = settings.feedthrough is None and simulated.structure.feedthrough
    entries = search.entries(plain, simulated.model.order)
    best = entries[-1] if settings.order else min(entries, key=lambda entry: entry.score)
    if may_be_direct:
        others = search.with_feedthrough(entries[-1 if settings.order else 0 :], direct)
        entries += others
        other = min(others, key=lambda entry: entry.score)
        if other.score < best.score and not (
            in_loop and _is_backwards(other, best, simulated, data, rows)
        ):
            best = other

    family, likelihood = best.family, Likelihood(best.family, rows)
    start = likelihood.moved(best.descent.point, best.descent.point.unknowns)
    descent = Descent(likelihood, start, settings.max_iterations)
    inflation = Likelihood(family, first).inflation(descent.point)
    doubt, extremes = _posterior(family, likelihood, descent.point, inflation)
    rivals = [
        each.modes
        for each in entries
        if each.score < best.score + WINDOW and settings.order in (None, each.family.order)
    ]
    model = _model(family, descent.point, data)
    table = [_row(each, best, data, rows) for each in entries]
    return Optimum(
        model,
        initial_states(model, rows, data),
        replace(family.structure, initial_state=rows.before is None),
        descent.history,
        *descent.ending,
        tuple(sorted(table, key=lambda row: (row.order, row.feedthrough))),
        rivals=tuple(each.model(data.template, data.dt)[0] for each in rivals + extremes),
        contradiction=_contradiction(family, first, descent.point, inflation, data, settings),
        posterior=doubt,
        predicted_rows=rows.rows,
    )


def initial_states(model: Model, rows: Blocks, data: Compressed) -> Array:
    """The filter needs none, but a simulation does. All is in normalised channels."""
    if rows.before is not None:
        return np.array([steady_state(model, before) for before in rows.before])
    heads = (data.scaling.record(run.head) for run in data.runs)
    return np.array([initial_state.estimate(model, head)[0] for head in heads])


def _model(family: FreeModes, point: Point, data: Compressed) -> Model:
    modes = family.modes(point.unknowns, point.coefficients)
    disturbance = family.hypothesis(point.unknowns, point.coefficients).disturbance
    disturbance = disturbance.reordered(np.argsort(modes.log_rates, kind="stable"))
    return with_fields(modes.model(data.template, data.dt)[0], disturbance=disturbance)


def _contradiction(
    family: FreeModes,
    blocks: list[Block],
    point: Point,
    inflation: float,
    data: Compressed,
    settings: Settings,
) -> Model | None:
    """In the user's units: the model without what is known, if the data plainly prefer it."""
    structure = family.structure
    if not structure.gains and settings.known_offset is None:
        return None
    has_offset = settings.offset or settings.known_offset is not None
    free = data.structure(replace(settings, offset=has_offset, gains={}), structure.feedthrough)
    relaxed = replace(family, structure=free)
    likelihood = Likelihood(relaxed, blocks, ROUGH)
    start = likelihood.at(point.unknowns)
    best = Descent(likelihood, start, settings.max_iterations).point
    held = Likelihood(family, blocks).moved(point, point.unknowns)
    if held.cost - best.cost < PLAINLY * inflation:
        return None
    return data.scaling.to_user(_model(relaxed, best, data), np.zeros(family.order))[0]


def _is_backwards(
    direct: Entry, plain: Entry, simulated: Optimum, data: Compressed, rows: Blocks
) -> bool:
    """In a loop, feedthrough can always explain something, by reading the controller backwards.
    True feedthrough explains much, and both criteria then lead to about one good simulation."""
    least = data.squared_errors(
        simulated.structure, Modes.of(simulated.model, simulated.initial_states)
    )
    explains_much = JUMPS * direct.descent.point.variance < plain.descent.point.variance
    simulates = _row(direct, direct, data, rows).cost < least.sum() + AGREEMENT * data.energy
    return not (explains_much and simulates and least.sum() < data.energy / 4)


def _row(entry: Entry, best: Entry, data: Compressed, rows: Blocks) -> OrderRow:
    """The cost is the simulation error, as in every table."""
    structure, modes = entry.family.structure, entry.modes
    if rows.before is None:
        structure = replace(structure, initial_state=True, equilibrium=None)
        modes = modes._replace(x0=np.zeros((len(modes.log_rates), len(data.runs))))
        modes = modes._replace(x0=data.problem(structure).best_states(modes, 0))
    else:
        modes = modes._replace(x0=modes.B @ rows.before.T)
    cost = float(data.squared_errors(structure, modes).sum())
    odds = math.exp((best.score - entry.score) / 2) if entry.score > best.score else 1.0
    return OrderRow(entry.family.order, structure.feedthrough, cost, odds, chosen=entry is best)


def _posterior(
    family: FreeModes, likelihood: Likelihood, point: Point, inflation: float
) -> tuple[Posterior, list[Modes]]:
    """A gain grows like the slowest time constant, which the record bounds better from below. So
    the models at either end of that one's interval come too."""
    n, size, scoring = family.order, len(point.unknowns), likelihood.scoring(point)
    information = scoring.of_data + family.gauge_of(scoring.of_priors)
    # Some of the unknowns are redundant. Left free, they would fit the error of the differences.
    information[range(n, size), range(n, size)] += 0.01
    spread = covariance(information[:-1, :-1])

    # At the optimum the data pull as hard as the priors, and this gradient has no rounding.
    pull = -scoring.of_priors[:, :-1].T @ scoring.of_priors[:, -1]

    def gains(both: Array) -> Array:
        return family.hypothesis(both[:size], both[size:]).gains.ravel()

    slopes = posterior.slopes(gains, np.append(point.unknowns, point.coefficients))
    shape = family.hypothesis(point.unknowns, point.coefficients).gains.shape
    order = np.argsort(point.unknowns[:n], kind="stable")
    with_priors = inflation * covariance(scoring.whole[:-1, :-1])
    along = with_priors[:size, order[0]] / math.sqrt(with_priors[order[0], order[0]])
    along[family.shape_size :] = 0
    ends = [
        likelihood.moved(point, np.clip(point.unknowns + side * along, *family.bounds))
        for side in (-2, 2)
    ]
    doubt = Posterior(
        log_time_constants=np.sqrt(inflation * spread.diagonal()[order]),
        gains=posterior.standard_errors(slopes, inflation * spread).reshape(shape),
        degrees_of_freedom=max(point.readings / inflation - len(spread), 3),
        pulls=(slopes.T @ spread @ pull).reshape(shape),
    )
    return doubt, [family.modes(end.unknowns, end.coefficients) for end in ends]
