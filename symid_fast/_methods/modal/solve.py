"""Runs the modal fit from end to end."""

import numpy as np

from ..._data.record import Record
from ..._models.model import Model
from ..compressed import Compressed
from ..estimate import Termination
from ..optimum import Optimum
from ..settings import Settings
from . import polish, reciprocal, search
from .solver import Solver


def solve(
    records: list[Record] | None, data: Compressed, start: Model | None, settings: Settings
) -> Optimum:
    """`records` are None where they are not at hand. `start` is in normalised channels."""
    solver = Solver(data, settings)
    choices = [False, True] if settings.feedthrough is None else [settings.feedthrough]
    structures = [data.structure(settings, feedthrough) for feedthrough in choices]
    if len(structures) > 1 and data.highest_order(structures[1]) < (settings.order or 1):
        del structures[1]
    if settings.reciprocal:
        reciprocal.check_signs(solver, structures[-1])
    if start is not None:
        # Tied modes get their whole gain from C, and free ones only a direction.
        gains = np.linalg.norm(start._modal_G, axis=1) * np.linalg.norm(start._modal_H, axis=0)
        C = np.where(gains > 0, start._modal_H, 1)
        C = C / np.linalg.norm(C, axis=0) * np.sqrt(np.maximum(gains / start._rates, 1e-12))
        first = solver.fitted(np.log(start._rates), C, structures[-1], solver.rough)
        best, table = search.choose_structure(solver, first, structures)
    elif settings.order is None:
        best, table = search.choose_order(solver, structures)
    else:
        best, table = search.given_order(solver, structures, settings.order)
    best = reciprocal.passive(solver, solver.settled(best, settings.tolerance), settings.tolerance)

    modes = best.modes
    if records and settings.max_iterations and best.cost < polish.CLEAN * data.energy:
        exact = polish.polished(solver, best, records)
        modes = exact if reciprocal.is_passive(exact, best.structure) else modes
    message = (
        f"one more step promises {best.promise:.2g} of the cost; "
        f"the tolerance is {settings.tolerance:g}"
    )
    termination = Termination.CONVERGED
    if not best.promise <= settings.tolerance:
        termination = Termination.MAX_ITERATIONS
        message = f"reached the limit of {settings.max_iterations} iterations, and {message}"
    model, states = modes.model(data.template, data.dt)
    return Optimum(model, states, best.structure, best.history, termination, message, table)
