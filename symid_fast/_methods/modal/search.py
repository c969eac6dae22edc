"""Grows the model mode by mode, and decides where to stop and whether it has feedthrough."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.progress import Progress
from ..estimate import OrderRow
from ..modes import Structure
from . import reciprocal
from .solver import Candidate, Solver

HIGHEST_ORDER = 30  # that is considered where none is given
PRICE = 1.2  # of a parameter, relative to BIC's
LEAP = 0.15  # its rise for each order that was tried in vain, since every try is a chance of luck
PATIENCE = 3  # orders in a row that may fail before the search ends


class Choice(NamedTuple):
    candidate: Candidate
    table: tuple[OrderRow, ...]


def evidence(larger: Candidate, smaller: Candidate, samples: Array | None = None) -> float:
    """The gain in log likelihood over the price of the extra parameters. Above 1, they pay.

    This is BIC, with each output counted by its independent samples. Measured residuals are so
    correlated that counting rows would accept modes that only trace the disturbances.
    """
    if smaller.cost - larger.cost <= 100 * larger.data.rounding:
        return 0.0
    samples = larger.independent_samples if samples is None else samples
    price = PRICE * (larger.parameters - smaller.parameters) * math.log(max(samples.sum(), 8))
    price *= 1 + LEAP * max(larger.order - smaller.order - 1, 0)
    return float(samples @ np.log(smaller.squares / larger.squares)) / price


def choose_order(solver: Solver, structures: list[Structure]) -> Choice:
    """Each candidate challenges the best so far. `structures` ascend in size."""
    data = solver.data
    highest = max(1, min(HIGHEST_ORDER, data.highest_order(structures[-1], spare=2)))
    seen: list[tuple[Candidate, float]] = []
    best = previous = None
    for grown in _path(solver, structures[-1], highest, settle=True):
        for candidate in _variants(solver, grown, structures):
            score = _challenge(candidate, best) if best else math.nan
            seen.append((candidate, score))
            best = candidate if best is None or score > 1 else best
        assert best is not None
        # A large fall in cost with a long way still to go leaves residuals too smooth to judge by.
        is_falling = previous is not None and grown.cost < 0.7 * previous.cost
        is_flat = previous is not None and evidence(grown, previous, data.counts) < 0.5
        idle = grown.order - best.order
        if best.is_exact or (idle >= (2 if is_flat else PATIENCE) and not is_falling):
            break
        previous = grown
    assert best is not None
    return Choice(best, _table(seen, best))


def given_order(solver: Solver, structures: list[Structure], order: int) -> Choice:
    *lower, last = _path(solver, structures[-1], order, settle=False)
    best, table = choose_structure(solver, solver.settled(last, solver.rough), structures)
    rows = _table([(candidate, math.nan) for candidate in lower], best)
    return Choice(best, rows + table)


def choose_structure(solver: Solver, largest: Candidate, structures: list[Structure]) -> Choice:
    best, *larger = _variants(solver, largest, structures)
    seen = [(best, math.nan), *((candidate, _challenge(candidate, best)) for candidate in larger)]
    best = seen[-1][0] if seen[-1][1] > 1 else best
    return Choice(best, _table(seen, best))


def _challenge(candidate: Candidate, best: Candidate) -> float:
    if candidate.parameters > best.parameters:
        if candidate.order == best.order:
            return max(evidence(candidate, best), _explains_jumps(candidate, best))
        return evidence(candidate, best)
    if candidate.parameters == best.parameters:
        return best.cost / candidate.cost
    against = evidence(best, candidate)
    return 1 / against if against > 0 else math.inf


def _explains_jumps(direct: Candidate, without: Candidate) -> float:
    """Feedthrough shows in how the outputs jump with the inputs, however large a slow misfit is.
    Above 1, it removes a third of the squared changes of the residuals, and not by luck."""
    if evidence(direct, without, direct.data.counts) <= 1:
        return 0.0
    changes = [
        sum(np.nansum(np.diff(error, axis=0) ** 2, axis=0) for error in each.head_errors) + 1e-300
        for each in (without, direct)
    ]
    return float(np.mean(np.log(changes[0] / changes[1]))) / math.log(1.5)


def _path(
    solver: Solver, structure: Structure, highest: int, *, settle: bool
) -> Iterator[Candidate]:
    candidate = solver.empty(structure)
    starts = reciprocal.one_port_starts(solver, structure) if structure.tie.size == 1 else {}
    for order in range(1, highest + 1):
        candidate = solver.grown(candidate, solver.rough)
        if order in starts:
            rival = solver.refined(*starts[order], structure, candidate.noise, solver.rough)
            candidate = min(candidate, rival, key=lambda each: each.history[-1])
        if settle:
            candidate = solver.settled(candidate, solver.rough)
        solver.settings.report(Progress("orders", order, solver.settings.order, candidate.cost))
        yield candidate


def _variants(solver: Solver, largest: Candidate, structures: list[Structure]) -> list[Candidate]:
    """Modes found with feedthrough also start the model without it."""
    modes = largest.modes
    smaller = [
        solver.refined(modes.log_rates, modes.C, s, largest.noise, solver.rough)
        for s in structures[:-1]
    ]
    return [*smaller, reciprocal.passive(solver, largest, solver.rough)]


def _table(seen: list[tuple[Candidate, float]], best: Candidate) -> tuple[OrderRow, ...]:
    return tuple(
        OrderRow(each.order, each.structure.feedthrough, each.cost, score, chosen=each is best)
        for each, score in seen
    )
