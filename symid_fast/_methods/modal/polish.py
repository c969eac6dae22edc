"""The last digits of a fit to almost noise-free data."""

import numpy as np

from ..._base.checks import Array
from ..._data.record import Record, in_memory
from ..linearised import Linearised
from ..modes import Modes
from .solver import Candidate, Solver

CLEAN = 1e-8  # below this share of the outputs' energy, the summary's own error shows in the model


def polished(solver: Solver, candidate: Candidate, records: list[Record]) -> Modes:
    """Gauss-Newton steps on exact errors. Those are summarised in place of the outputs, so the
    filter bank's error of 1e-7 touches only the correction, as in iterative refinement."""
    data, structure = solver.data, candidate.structure
    normalised = [data.scaling.record(in_memory(record)) for record in records]

    def errors_of(modes: Modes) -> tuple[list[Array], float]:
        errors = [run.y - modes.response(run, k) for k, run in enumerate(normalised)]
        return errors, sum(float(np.nansum(error**2)) for error in errors)

    modes = candidate.modes
    errors, cost = errors_of(modes)
    for _ in range(8):
        parts = data.parts_of_errors(records, [error * data.scaling.y_unit for error in errors])
        linearised = Linearised.of(
            data.problem(structure, parts), structure, modes, given_errors=True
        )
        trial = Modes(*map(np.add, modes, linearised.step()))
        trial = trial._replace(
            log_rates=np.clip(trial.log_rates, solver.limits.slowest, solver.limits.fastest)
        )
        errors, trial_cost = errors_of(trial)
        if trial_cost < cost:
            modes = trial
        if not trial_cost < cost / 2:
            break
        cost = trial_cost
    return modes
