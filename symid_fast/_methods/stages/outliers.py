"""Readings that are spikes in the residuals, and that no input explains."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._data import spikes
from ..._data.record import Record, clock_of, in_memory, timing_of, with_parts
from ..._data.spikes import Outliers, Readings
from ..._models.eigenform import form_of, outputs_of, steady_state, timed
from ..._models.model import Model
from ..._models.response import acting
from ..._models.tracking import without_startup
from ..._summary.run import HEAD
from ..dataset import Dataset
from ..solution import Solution

ROUNDS = 4  # of leaving out spikes: gross ones hide the others
ROUNDING = 1e-6  # of an output's spread: the finest error that a fit resolves


def left_out(
    solution: Solution, dataset: Dataset, refit: Callable[[Dataset], Solution]
) -> tuple[Solution, Outliers | None]:
    """Every round judges all readings afresh, so a good one that a bad fit condemned comes back."""
    records, (_, data, settings) = dataset.records, solution.problem
    sizes = [run.whole.rows for run in data.runs]
    if not settings.robust:
        return solution, None
    if not dataset.is_at_hand:  # the pass has done what can be done
        are_out = all(run.gauge.screens for run in data.runs if run.whole.spikes.size)
        return solution, Outliers.of([run.whole.spikes for run in data.runs], sizes, None, are_out)
    removed = [spikes.NONE] * len(records)
    for _ in range(ROUNDS if _may_hide_in(solution) else 0):
        (model, states), spreads = solution.in_user_units, solution.problem.data.statistics.spread
        judged = records
        if solution.structure.initial_state:  # a delay then finds unknown inputs before row 0
            judged = [without_startup(run, model) for run in records]
        found = [
            _find(model, *x, spreads, settings.threads) for x in zip(judged, states, strict=True)
        ]
        if all(map(np.array_equal, found, removed)):
            break
        removed = found
        pairs = zip(records, removed, strict=True)
        solution = refit(
            replace(
                dataset, experiments=[with_parts(run, y=r.removed_from(run.y)) for run, r in pairs]
            )
        )
    values = np.concatenate(
        [run.y[r] for run, r in zip(records, removed, strict=True)], dtype=float
    )
    return solution, Outliers.of(removed, sizes, values, True)


def _may_hide_in(solution: Solution) -> bool:
    """A long record is searched only if some error lies far beyond the usual ones."""
    if solution.problem.data.rows <= HEAD:
        return True
    some = np.vstack(solution.head_errors)[::4]
    usual = [np.median(np.abs(e[e == e])) if (e == e).any() else 0 for e in some.T]
    return bool(np.any(solution.errors[1] > 0.85 * spikes.SIGMAS * 1.483 * np.array(usual)))


def _find(model: Model, run: Record, x0: Array, spreads: Array, threads: int) -> Readings:
    """`spreads` are those of the inputs, and then of the outputs."""
    m = run.u.shape[1]
    run = timed(model, in_memory(run), x0)
    errors = run.y - outputs_of(model, run, _without_glitch(model, run, x0, spreads[:m]), threads)
    return in_errors(run, errors, spreads[m:])


def in_errors(run: Record, errors: Array, spreads: Array) -> Readings:
    found = []
    for y, error, spread in zip(run.y.T, errors.T, spreads, strict=True):
        present = np.flatnonzero(y == y)
        y, error = y[present], error[present]
        floor = max(spikes.resolution(y) / 2, ROUNDING * spread)
        rows = spikes.find(error, floor)
        # Where the output is smooth, a spike of the residual alone is the model's, after a step.
        if rows.size and spikes.roughness(y) < 3 * spikes.roughness(error):
            rows = rows[spikes.departures(y, rows)[0] / spikes.departures(error, rows)[0] > 0.5]
        # A free initial state absorbs what is wrong in the first rows, so those are judged alone.
        early = spikes.find(y[: 4 * spikes.LONGEST], max(spikes.roughness(y), floor))
        rows = np.union1d(rows, early[(early < spikes.LONGEST) | (early == np.arange(early.size))])
        rows = present[rows]
        if rows.size:
            rows = rows[~spikes.beside_pulses(rows, acting(run.u, clock_of(run), timing_of(run)).u)]
        found.append(rows)
    return Readings.of(found)


def _without_glitch(model: Model, run: Record, x0: Array, input_spreads: Array) -> Array:
    """A mode that is over in one step, and starts far beyond where any input takes it, only traces
    a bad first reading. Such modes start in equilibrium instead."""
    if form_of(model).rates[0] <= 0 or not x0.any():
        return x0
    modal, steady = (
        form_of(model).basis.T @ x0,
        form_of(model).basis.T @ steady_state(model, run.u[0]),
    )
    driven = np.abs(form_of(model).G) @ (input_spreads + np.abs(run.u[0])) / form_of(model).rates
    is_abrupt = np.exp(-form_of(model).rates * run.dt) < 1 - spikes.ABRUPT
    is_glitch = is_abrupt & (np.abs(modal - steady) > spikes.SIGMAS * driven)
    return form_of(model).basis @ np.where(is_glitch, steady, modal)
