"""Runs the modal fit from end to end."""

import numpy as np

from ..._base.checks import Array
from ..._data.record import Record
from ..._models.eigenform import form_of
from ..._models.model import Model
from ..compressed import Compressed
from ..estimate import Termination
from ..optimum import Optimum
from ..settings import Settings
from . import equilibria, known, polish, reciprocal
from .search import Choice, Search
from .solver import Candidate, Solver

WIDE = 400  # paths from an input to an output


def solve(
    records: list[Record] | None, data: Compressed, start: Model | None, settings: Settings
) -> Optimum:
    """`records` are None where they are not at hand. `start` is in normalised channels."""
    solver, guess = Solver(data, settings), None if start is None else _guess(start)
    choice = _choice(solver, guess)
    best = solver.settled(choice.candidate, settings.tolerance)
    best = reciprocal.passive(solver, known.met_exactly(solver, best), settings.tolerance)

    modes, is_clean = best.modes, best.cost < polish.CLEAN * data.energy
    if records and settings.max_iterations and is_clean and not settings.gains:
        exact = polish.polished(solver, best, records)
        modes = exact if reciprocal.is_passive(exact, best.structure) else modes
    contradiction = None
    if settings.gains or settings.known_offset is not None:
        contradiction = known.contradiction(best, _choice(known.relaxed(solver), guess))
    message = (
        f"one more step promises {best.promise:.2g} of the cost; "
        f"the tolerance is {settings.tolerance:g}"
    )
    termination = Termination.CONVERGED
    if not best.promise <= settings.tolerance:
        termination = Termination.MAX_ITERATIONS
        message = f"reached the limit of {settings.max_iterations} iterations, and {message}"
    model, states = modes.model(data.template, data.dt)
    rivals = tuple(rival.modes.model(data.template, data.dt)[0] for rival in choice.rivals)
    return Optimum(
        model,
        states,
        best.structure,
        best.history,
        termination,
        message,
        choice.table,
        rivals=rivals,
        contradiction=contradiction,
    )


def _choice(solver: Solver, guess: tuple[Array, Array] | None) -> Choice:
    """Feedthrough has an unknown for each path. With many, it is tried only if the errors call."""
    given = solver.settings.feedthrough
    if given is None and solver.data.m * solver.data.p > WIDE:
        without = _search(solver, guess, [False]).choice()
        if without.candidate.is_exact or not _follows_inputs(without.candidate):
            return without
    return _search(solver, guess, [False, True] if given is None else [given]).choice()


def _follows_inputs(candidate: Candidate) -> bool:
    """Whether the inputs of a row, or their changes, explain more of its errors than luck would."""
    errors = np.nan_to_num(np.vstack(candidate.head_errors))
    u = np.vstack([head.u for head in candidate.data.heads])
    for x, e in ((u - u.mean(axis=0), errors), (np.diff(u, axis=0), np.diff(errors, axis=0))):
        explained = np.sum((x @ np.linalg.lstsq(x, e, rcond=None)[0]) ** 2)
        if explained > 3 * x.shape[1] / len(x) * np.sum(e**2):
            return True
    return False


def _search(solver: Solver, guess: tuple[Array, Array] | None, choices: list[bool]) -> Search:
    data, settings = solver.data, solver.settings
    structures = [data.structure(settings, feedthrough) for feedthrough in choices]
    if len(structures) > 1 and data.highest_order(structures[1]) < (settings.order or 1):
        del structures[1]
    if settings.reciprocal:
        reciprocal.check_signs(solver, structures[-1])
    return Search(solver, structures, equilibria.candidates(solver), guess)


def _guess(start: Model) -> tuple[Array, Array]:
    """Log rates and C. Tied modes get their whole gain from C, and free ones only a direction."""
    gains = np.linalg.norm(form_of(start).G, axis=1) * np.linalg.norm(form_of(start).H, axis=0)
    C = np.where(gains > 0, form_of(start).H, 1)
    C = C / np.linalg.norm(C, axis=0) * np.sqrt(np.maximum(gains / form_of(start).rates, 1e-12))
    return np.log(form_of(start).rates), C
