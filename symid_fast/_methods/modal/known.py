"""Gains and offsets that the user knows: meeting them, and hearing the data's objection."""

from dataclasses import replace

from ..._base.errors import DataError
from ..._models.model import Model
from ..compressed import Compressed
from .evidence import WINDOW, margin
from .search import Choice
from .solver import Candidate, Solver

PLAINLY = 3 * WINDOW  # odds of 8,000 to 1


def met_exactly(solver: Solver, candidate: Candidate) -> Candidate:
    """A known gain is an equation of great but finite weight. Moving its target by what is missed,
    as in the method of multipliers, takes five digits off that each time."""
    structure, tolerance = candidate.structure, solver.settings.tolerance
    if not structure.gains:
        return candidate
    targets = structure.gains
    for _ in range(4):
        modes = candidate.modes
        targets = tuple(
            target._replace(value=target.value + gain.error(modes))
            for target, gain in zip(targets, structure.gains, strict=True)
        )
        moved = replace(structure, gains=targets)
        candidate = solver.refined(modes.log_rates, modes.C, moved, candidate.noise, tolerance)
    if any(
        abs(gain.error(candidate.modes)) > 1e-6 * (1 + abs(gain.value)) for gain in structure.gains
    ):
        kind = "reciprocal model" if structure.tie.size else "model"
        raise DataError(f"no {kind} of order {candidate.order} was found that has all of the gains")
    return replace(candidate, structure=structure)


def relaxed(solver: Solver) -> Solver:
    """For the same summaries, with the gains and a known offset left to the data."""
    given = solver.settings
    offset = given.offset or given.known_offset is not None
    settings = replace(given, gains={}, offset=offset, known_offset=None)
    return Solver(Compressed(solver.data.runs, settings), settings)


def contradiction(best: Candidate, relaxed: Choice) -> Model | None:
    """The relaxed model, in the user's units, if the data plainly prefer it."""
    free = relaxed.candidate
    if not margin(free, best) > PLAINLY:
        return None
    return free.data.scaling.to_user(*free.modes.model(free.data.template, free.data.dt))[0]
