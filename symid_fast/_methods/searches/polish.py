"""The final corrections to a fit: exact known gains, and refinement on noise-free data."""

from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.native import core
from ..._data.record import in_memory
from ..criteria.modal import ModalError
from ..inference.fit import Fit
from ..modes import Modes, following
from ..problem import Problem
from .passivity import is_passive

CLEAN = 1e-8  # below this share of the outputs' energy, the summary's own error shows in the model


def with_known_gains(fit: Fit) -> Fit:
    """Returns the fit with its known gains met exactly, or raises a `DataError` if it is far from
    them. A known gain is an equation of great but finite weight. The least move of the unknowns, by
    Newton's method, takes away the little that it misses by."""
    if not (structure := fit.family.structure).gains:
        return fit
    table = fit.criterion.table
    x = table.vector(fit.values)
    outputs, inputs, targets, _ = map(list, zip(*structure.gains, strict=True))

    def misses(at: Array) -> Array:
        """Returns the known gains less the model's, for the vector of unknowns `at`."""
        return np.asarray(targets - fit.family.dynamics(table.values(at)).gains[outputs, inputs])

    is_near = np.all(np.abs(misses(x)) < 1e-3 * (1 + np.abs(targets)))
    for _ in range(4):
        slopes = np.transpose([misses(x - h) - misses(x + h) for h in 1e-5 * np.eye(len(x))]) / 2e-5
        x = x + np.linalg.lstsq(slopes, misses(x), rcond=1e-8)[0]
    if not is_near or np.any(np.abs(misses(x)) > 1e-6 * (1 + np.abs(targets))):
        kind = "reciprocal model" if structure.tie.size else "model"
        raise DataError(f"no {kind} of order {fit.order} was found that has all of the gains")
    if isinstance(fit.criterion, ModalError):
        (rates, G, H, direct), old = fit.family.dynamics(table.values(x)), fit.point.detail
        x0 = old.x0 * (np.sum(old.C * H, axis=0) / np.sum(H * H, axis=0))[:, None]
        return replace(
            fit,
            point=fit.point._replace(
                x=x, detail=Modes(np.log(rates), G / rates[:, None], H, direct, x0, old.offsets)
            ),
        )
    return replace(fit, point=fit.point._replace(x=x))


def iteratively_refined(fit: Fit, problem: Problem) -> Fit:
    """Improves a fit of almost noise-free data by iterative refinement, and returns any other as it
    is. Exact errors are summarised in place of the outputs, so the filter bank's error of 1e-7
    touches only the correction."""
    criterion: ModalError = fit.criterion
    data, structure, modes = problem.data, criterion.structure, fit.point.detail
    is_clean = fit.evidence.squares.sum() < CLEAN * data.energy and not structure.gains
    if not (is_clean and problem.dataset.is_at_hand and problem.settings.max_iterations):
        return fit
    records, limits = problem.dataset.records, fit.family.limits
    normalised = [data.scaling.record(in_memory(record)) for record in records]

    def errors_of(modes: Modes) -> tuple[list[Array], float]:
        """Returns the simulation errors of each experiment, and their total sum of squares."""
        errors = [run.y - modes.response(run, k) for k, run in enumerate(normalised)]
        return errors, sum(float(np.nansum(error**2)) for error in errors)

    errors, cost = errors_of(modes)
    for _ in range(8):
        parts = data.parts_of_errors(records, [error * data.scaling.y_unit for error in errors])
        equations = data.problem(structure, parts).linearise(modes, True)
        system = equations.system
        if not structure.tie.size:  # B makes up for the length of C, so its largest entry stays
            held = fit.order + data.p * np.arange(fit.order) + np.abs(modes.C).argmax(axis=0)
            system[held, held] = 0
        step = core.least_squares(system, np.full(len(system), -np.inf))
        trial = Modes(
            *map(
                np.add,
                modes,
                structure.increment(modes, step, following(equations.couplings, step, 1)),
            )
        )
        trial = trial._replace(log_rates=np.clip(trial.log_rates, limits.slowest, limits.fastest))
        errors, trial_cost = errors_of(trial)
        if trial_cost < cost and is_passive(trial, structure):
            modes = trial
        if modes is not trial or trial_cost > cost / 2:
            break
        cost = trial_cost
    return criterion.given(modes, fit.history, fit.converged)
