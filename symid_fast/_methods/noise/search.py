"""Grows a model with disturbances mode by mode, and chooses its order by the likelihood."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.progress import Progress
from ..descent import Descent, best_of
from ..modal.solver import Candidate, Solver
from ..modes import Modes, Structure
from .blocks import Block
from .free_modes import Excitation, FreeModes
from .likelihood import Likelihood, Point

HIGHEST_ORDER = 8  # that is considered, unless the simulation error took more
BRIEFLY = 6  # iterations that each start gets, before the best goes on
ROUGH = 0.5  # the tolerance on the cost of models that are only compared
GRID = 8  # rates at which a new mode is tried


class Entry(NamedTuple):
    family: FreeModes
    descent: Descent[Point]
    score: float  # BIC

    @property
    def modes(self) -> Modes:
        return self.family.modes(self.descent.point.unknowns, self.descent.point.coefficients)

    @property
    def of_shocks(self) -> Array:
        return self.descent.point.unknowns[self.family.shape_size :]


@dataclass(frozen=True)
class Search:
    solver: Solver  # of the simulation error, whose modes are one of the starts
    blocks: list[Block]
    excitation: Excitation

    @property
    def readings(self) -> int:
        return sum(int(block.readings.present.sum()) for block in self.blocks)

    def entries(self, structure: Structure, simulated_order: int) -> list[Entry]:
        """Up to the order that was given, or to the first one that does not pay."""
        settings, entries = self.solver.settings, list[Entry]()
        most = min(
            max(HIGHEST_ORDER, simulated_order), self.solver.data.highest_order(structure, 3)
        )
        candidate = self.solver.empty(structure)
        for order in range(1, (settings.order or max(most, 1)) + 1):
            candidate = self.solver.grown(candidate, self.solver.rough)
            data = self.solver.data
            family = FreeModes(order, structure, self.excitation, data.dt, data.duration)
            previous = entries[-1] if entries else None
            entries.append(self._best(family, list(self._starts(family, candidate, previous))))
            settings.report(Progress("orders", order, settings.order, entries[-1].descent.cost))
            if previous and not settings.order and entries[-1].score > previous.score:
                break
        return entries

    def with_feedthrough(self, entries: list[Entry], structure: Structure) -> list[Entry]:
        return [
            self._best(replace(each.family, structure=structure), [each.descent.point.unknowns])
            for each in entries
        ]

    def _starts(
        self, family: FreeModes, simulated: Candidate, previous: Entry | None
    ) -> Iterator[Array]:
        modes = simulated.modes
        for of_shocks in family.shocks.starts(simulated.head_errors):
            yield family.unknowns(modes.log_rates, modes.C, of_shocks)
        if previous is None:
            return
        kept, limits = previous.modes, self.solver.limits
        C, of_shocks = (
            np.c_[kept.C, modes.C[:, -1]],
            previous.family.shocks.grown(previous.of_shocks),
        )
        scan = [
            family.unknowns(np.append(kept.log_rates, new), C, of_shocks)
            for new in np.linspace(limits.slow, limits.fast - 1, GRID)
        ]
        yield min(scan, key=lambda unknowns: Likelihood(family, self.blocks).at(unknowns).cost)

    def _best(self, family: FreeModes, starts: list[Array]) -> Entry:
        likelihood = Likelihood(family, self.blocks, ROUGH)
        iterations = self.solver.settings.max_iterations
        best = best_of(likelihood, map(likelihood.at, starts), BRIEFLY, iterations)
        size = len(best.point.unknowns) + len(best.point.coefficients)
        return Entry(family, best, best.cost + size * math.log(self.readings))
