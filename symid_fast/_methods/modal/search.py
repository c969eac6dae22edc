"""Grows the model mode by mode, and decides its order, its feedthrough and its start."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..._base.checks import Array
from ..._base.progress import Progress
from ..estimate import OrderRow
from ..modes import Equilibrium, Structure
from . import reciprocal
from .evidence import WINDOW, evidence, is_more_than_luck, is_rival, margin
from .solver import Candidate, Solver

HIGHEST_ORDER = 30  # that is considered where none is given
PATIENCE = 3  # orders in a row that may fail before the search ends


class Choice(NamedTuple):
    candidate: Candidate
    table: tuple[OrderRow, ...]
    rivals: list[Candidate]


@dataclass
class _League:
    """The candidates with one start. Each challenges the best so far."""

    entries: list[tuple[Candidate, float]] = field(default_factory=list)  # with their evidence
    context: list[tuple[Candidate, float]] = field(default_factory=list)  # only for the table
    best: Candidate = field(init=False)

    def enter(self, candidate: Candidate) -> None:
        score = evidence(candidate, self.best) if self.entries else math.nan
        self.entries.append((candidate, score))
        if not score <= 1:
            self.best = candidate

    def beats(self, others: list["_League"], by: float = 0.0) -> bool:
        """Whether one of these candidates beats all of theirs."""
        theirs = [each for league in others for each, _ in league.entries]
        return any(all(margin(own, each) > by for each in theirs) for own, _ in self.entries)

    def table(self) -> tuple[OrderRow, ...]:
        rows = [
            OrderRow(c.order, c.structure.feedthrough, c.cost, score, chosen=c is self.best)
            for c, score in self.context + self.entries
        ]
        return tuple(sorted(rows, key=lambda row: (row.order, row.feedthrough)))


@dataclass(frozen=True)
class Search:
    solver: Solver
    structures: list[Structure]  # which ascend in size, and differ in their feedthrough
    equilibria: list[Equilibrium]  # none, where the state starts at zero
    guess: tuple[Array, Array] | None  # log rates and C to start from, in place of growing them

    def choice(self) -> Choice:
        """Rest stands unless steady leaves it no rival, and both unless a free start wins."""
        largest = self.structures[-1]
        equilibria: list[Equilibrium | None] = [*self.equilibria] or [None]
        starts = [
            replace(largest, initial_state=is_free, equilibrium=equilibrium)
            for is_free in sorted({False, largest.initial_state})
            for equilibrium in equilibria
        ]
        leagues: list[_League] = []
        for start in starts:
            # Where a simpler start has left only white noise, its modes need no second search.
            found = next((league for league in leagues if league.best.is_white), None)
            if not found:
                leagues.append(self._searched(start))
            elif not start.initial_state or start.equilibrium is found.best.structure.equilibrium:
                leagues.append(self._near(found, start))
        plain = [each for each in leagues if not each.best.structure.initial_state]
        winner = plain[-1] if plain[1:] and plain[1].beats(plain[:1], by=WINDOW) else plain[0]
        if free := leagues[len(plain) :]:
            challenger = free[-1] if free[1:] and free[1].beats(free[:1]) else free[0]
            winner = challenger if challenger.beats(plain) else winner
        best = winner.best
        others = (each for league in leagues for each, _ in league.entries if each is not best)
        rivals = [each for each in others if is_rival(each, best)]
        return Choice(best, winner.table(), rivals)

    def _searched(self, start: Structure) -> _League:
        solver, league = self.solver, _League()
        if self.guess:
            self._enter(league, solver.fitted(*self.guess, start, solver.rough))
        elif order := solver.settings.order:
            *lower, last = self._path(start, order, settle=False)
            league.context = [(each, math.nan) for each in lower]
            self._enter(league, self._settled(last), *lower[-1:])
        else:
            self._grow_while_it_pays(league, start)
        return league

    def _near(self, found: _League, start: Structure) -> _League:
        others = [entry for entry in found.context + found.entries if entry[0] is not found.best]
        league, basis = _League(context=others), found.best.structure.direct_basis
        candidate = self._restructured(found.best, replace(start, direct_basis=basis))
        league.enter(reciprocal.passive(self.solver, candidate, self.solver.rough))
        return league

    def _grow_while_it_pays(self, league: _League, start: Structure) -> None:
        highest = min(HIGHEST_ORDER, self.solver.data.highest_order(self.structures[-1], spare=2))
        previous = None
        for grown in self._path(start, max(highest, 1), settle=True):
            self._enter(league, grown, previous)
            # A large fall in cost with far still to go leaves residuals too smooth to judge by.
            is_falling = previous is not None and grown.cost < 0.7 * previous.cost
            is_flat = previous is not None and not is_more_than_luck(grown, previous)
            idle = grown.order - league.best.order
            if league.best.is_exact or (idle >= (2 if is_flat else PATIENCE) and not is_falling):
                break
            previous = grown

    def _path(self, structure: Structure, highest: int, *, settle: bool) -> Iterator[Candidate]:
        solver = self.solver
        candidate = solver.empty(structure)
        starts = reciprocal.one_port_starts(solver, structure) if structure.tie.size == 1 else {}
        for order in range(1, highest + 1):
            candidate = solver.grown(candidate, solver.rough)
            if order in starts:
                rival = solver.refined(*starts[order], structure, candidate.noise, solver.rough)
                candidate = min(candidate, rival, key=lambda each: each.history[-1])
            if settle:
                candidate = self._settled(candidate)
            solver.settings.report(Progress("orders", order, solver.settings.order, candidate.cost))
            yield candidate

    def _enter(
        self, league: _League, largest: Candidate, previous: Candidate | None = None
    ) -> None:
        """Modes found with feedthrough also start the model without it. Feedthrough may have stood
        in for a fast mode, so where it seems needed, the last mode is sought again without it."""
        solver = self.solver
        for structure in self.structures[:-1]:
            without = replace(largest.structure, direct_basis=structure.direct_basis)
            smaller = self._restructured(largest, without)
            if previous and evidence(largest, smaller) > 1:
                regrown = solver.grown(self._restructured(previous, without), solver.rough)
                regrown = solver.settled(regrown, solver.rough)
                smaller = regrown if margin(regrown, smaller) > 0 else smaller
            league.enter(smaller)
        league.enter(reciprocal.passive(solver, largest, solver.rough))

    def _settled(self, candidate: Candidate) -> Candidate:
        """The prior on a slow mode can feed on the misfit that it causes, and so hold back a true
        integrator. Where it may have, the priors are lifted, and then settled again."""
        solver = self.solver
        held = solver.settled(candidate, solver.rough)
        if held.is_white or held.modes.log_rates.min() > -math.log(solver.data.duration / 2):
            return held
        lifted = solver.refined(held.modes.log_rates, held.modes.C, held.structure, 0, solver.rough)
        lifted = solver.settled(lifted, solver.rough)
        return lifted if margin(lifted, held) > WINDOW else held

    def _restructured(self, candidate: Candidate, structure: Structure) -> Candidate:
        modes, solver = candidate.modes, self.solver
        return solver.refined(modes.log_rates, modes.C, structure, candidate.noise, solver.rough)
