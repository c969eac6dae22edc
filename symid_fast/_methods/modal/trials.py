"""Small modal fits of the first rows, under one timing of the inputs after another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.progress import silent
from ..._data import spikes
from ..._data.record import Record, clock_of, in_memory, rows_of, timing_of, with_parts
from ..._data.timing import Timing
from .. import requirements
from ..compressed import Compressed
from ..modes import Structure
from ..settings import Settings
from . import equilibria
from .solver import Candidate, Solver


@dataclass(frozen=True, eq=False)
class Trial:
    timing: Timing
    solver: Solver
    candidate: Candidate

    @property
    def cost(self) -> float:
        """With the priors."""
        return self.candidate.history[-1]

    def settled(self) -> "Trial":
        return replace(self, candidate=self.solver.settled(self.candidate, self.solver.rough))


@dataclass(frozen=True)
class Bench:
    records: list[Record]
    settings: Settings

    @classmethod
    def of(cls, records: list[Record], settings: Settings, rows: int) -> "Bench":
        """On `rows` rows at most, less their plain spikes. Irregular ones cost far more.

        Rows that can carry no fit raise a `DataError`.
        """
        kept, room = [], rows if clock_of(records[0]).uniform else rows // 4
        for record in records:
            if room > 0:
                head = in_memory(rows_of(record, 0, min(len(record), room)))
                room -= len(head)
                found = spikes.in_readings(head.u, head.y, np.zeros(head.y.shape[1]))
                kept.append(
                    with_parts(head, y=found.removed_from(head.y)) if settings.robust else head
                )
        plain = replace(
            settings,
            networks=(),
            reciprocal=False,
            gains={},
            max_iterations=30,
            threads=1,
            report=silent,
        )
        requirements.check_content(Compressed(kept, plain), replace(plain, start=None))
        return cls(kept, plain)

    def path(self, timing: Timing, feedthrough: bool, highest: int) -> Iterator[Trial]:
        """Orders 1 to `highest`, as far as the rows allow."""
        solver, structure = self._posed(timing, feedthrough)
        candidate = solver.empty(structure)
        for _ in range(max(min(highest, solver.data.highest_order(structure, spare=2)), 1)):
            candidate = solver.grown(candidate, solver.rough)
            yield Trial(timing, solver, candidate)

    def moved(self, trial: Trial, timing: Timing, feedthrough: bool | None = None) -> Trial:
        """From the modes of a `trial`, and with its priors."""
        near = trial.candidate
        has_direct = near.structure.feedthrough if feedthrough is None else feedthrough
        solver, structure = self._posed(timing, has_direct)
        start = near.modes.log_rates, near.modes.C
        return Trial(
            timing, solver, solver.refined(*start, structure, near.noise, solver.rough / 10)
        )

    def _posed(self, timing: Timing, feedthrough: bool) -> tuple[Solver, Structure]:
        """From rest if the timing says so, and else from the freest start that is allowed."""
        settings = self.settings
        if timing.before is not None:
            settings = replace(settings, initial_state=False)
        records = [
            with_parts(
                each, timing=timing if timing.holds else timing.with_holds_of(timing_of(each))
            )
            for each in self.records
        ]
        solver = Solver(Compressed(records, settings), settings)
        steady = [None, *equilibria.candidates(solver)][-1]
        return solver, replace(solver.data.structure(settings, feedthrough), equilibrium=steady)
