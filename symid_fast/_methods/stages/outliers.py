"""Readings that are spikes in the residuals, and that no input explains."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._data import spikes
from ..._data.record import Record, clock_of, in_memory, rows_of, timing_of, with_parts
from ..._data.silent import is_padded
from ..._data.spikes import Outliers, Readings
from ..._models.eigenform import form_of, outputs_of, steady_state, timed, variation_of
from ..._models.filtering import without_startup
from ..._models.model import Model
from ..._models.response import acting
from ..._summary.run import FIRST_ROWS
from .. import policy
from ..dataset import Dataset
from ..settings import Settings
from ..solution import Solution

ROUNDING = 1e-6  # of an output's spread: the finest error that a fit resolves


def left_out(
    dataset: Dataset, settings: Settings, refit: Callable[[Dataset], Solution]
) -> tuple[Solution, Outliers | None]:
    """Fits by `refit`, leaves out the spikes in the residuals, and repeats. Returns the last
    solution and the outliers, which are None unless the fit is robust. Every round judges all
    readings afresh, so a good one that a bad fit condemned comes back."""
    if not settings.robust:
        return refit(dataset), None
    records = dataset.records
    removed = [_gross(run, settings.threads) for run in records] if dataset.is_at_hand else []
    solution = refit(_without(dataset, removed) if any(x.size for x in removed) else dataset)
    runs = solution.problem.data.runs
    sizes = [run.whole.rows for run in runs]
    if not dataset.is_at_hand:  # the pass has done what can be done
        are_out = all(run.gauge.screens for run in runs if run.whole.spikes.size)
        noted = [run.whole.spikes for run in runs]
        if not (are_out or dataset.has_inputs):  # the first rows of a release are steep by nature
            noted = [Readings(*(x[each.rows >= spikes.LONGEST] for x in each)) for each in noted]
        return solution, Outliers.of(noted, sizes, None, are_out)
    for _ in range(
        policy.MAX_SPIKE_ROUNDS if any(x.size for x in removed) or _may_hide_in(solution) else 0
    ):
        (model, states), spreads = solution.in_user_units, solution.problem.data.statistics.spread
        judged = records
        if solution.starts_unknown:
            judged = [without_startup(run, model) for run in records]
        found = [
            _find(*x, spreads, settings.threads)
            for x in zip(solution.models, judged, states, strict=True)
        ]
        if all(map(np.array_equal, found, removed)):
            break
        rows = _without(dataset, found)
        is_slight = not any(each.size for each in removed) and _is_slight(solution, found)
        solution, removed = solution.refitted_on(rows) if is_slight else refit(rows), found
        if is_slight:  # they hid no others
            break
    values = np.concatenate(
        [run.y[r] for run, r in zip(records, removed, strict=True)], dtype=float
    )
    return solution, Outliers.of(removed, sizes, values, True)


def _gross(run: Record, threads: int) -> Readings:
    """Returns the spikes of a long record that show without a model, which spares it one fit. Its
    first rows say whether there are any."""
    none = np.zeros(run.y.shape[1])
    if len(run) <= 4 * FIRST_ROWS:
        return spikes.NONE
    excerpt = in_memory(rows_of(run, 0, FIRST_ROWS // 4))
    return (
        spikes.in_readings(run.u, run.y, none, threads)
        if spikes.in_readings(excerpt.u, excerpt.y, none).size
        else spikes.NONE
    )


def _without(dataset: Dataset, readings: list[Readings]) -> Dataset:
    """Returns the dataset with these readings of each record marked as missing."""
    pairs = zip(dataset.records, readings, strict=True)
    return replace(dataset, experiments=[with_parts(x, y=r.removed_from(x.y)) for x, r in pairs])


def _is_slight(solution: Solution, found: list[Readings]) -> bool:
    """Says whether the spikes hold too little of the cost to have swayed the choice of model."""
    (_, data, settings), fit = solution.problem, solution.fit
    if (
        not fit
        or settings.method
        or settings.has_delay
        or settings.gains
        or data.rows > FIRST_ROWS
        or len(data.first_rows) < len(found)
    ):
        return False
    if any(np.any(each.rows < spikes.LONGEST) for each in found):  # a mode may have traced those
        return False
    squares = sum(
        np.sum(errors[each] ** 2) for errors, each in zip(fit.residuals, found, strict=True)
    )
    return (
        bool(squares < max(fit.weight_due, policy.SLIGHT_SPIKE_SHARE * fit.cost))
        and settings.iterates
        and not fit.criterion.structure.tie.size
    )


def _may_hide_in(solution: Solution) -> bool:
    """Says whether the residuals are worth searching for spikes. Those of a long record are only if
    some error lies far beyond the usual ones."""
    if solution.problem.data.rows <= FIRST_ROWS:
        return True
    some = np.vstack(solution.first_rows_errors)[::4]
    usual = [np.median(np.abs(e[e == e])) if (e == e).any() else 0 for e in some.T]
    limits = spikes.SIGMAS * policy.DEVIATION_PER_MEDIAN * np.array(usual)
    return bool(np.any(solution.errors[1] > policy.NEAR_SPIKE_SHARE * limits))


def _find(model: Model, run: Record, x0: Array, spreads: Array, threads: int) -> Readings:
    """Returns the readings that are spikes in the model's simulation errors from the state x0.
    `spreads` are the standard deviations of the inputs, and then of the outputs."""
    m = run.u.shape[1]
    run = timed(model, in_memory(run), x0)
    errors = outputs_of(model, run, _without_glitch(model, run, x0, spreads[:m]), threads)
    np.subtract(run.y, errors, out=errors)
    found = in_errors(run, errors, spreads[m:], threads)
    if found.size and is_padded(run):
        found = _beyond_decay(found, errors, spreads[m:])
    return _beyond_misfit(found, run, errors, model.D) if found.size else found


def _beyond_decay(found: Readings, errors: Array, spreads: Array) -> Readings:
    """Returns the spikes whose errors stand out too. The first rows are judged by the readings
    alone, but those of a release are steep by nature."""
    outputs, places = np.unique(found.outputs, return_inverse=True)
    medians = np.nanmedian(np.abs(errors[:, outputs]), axis=0)
    usual = np.maximum(policy.DEVIATION_PER_MEDIAN * medians, ROUNDING * spreads[outputs])[places]
    stands = np.abs(errors[found]) > policy.MULTIPLE_TEST_Z * usual
    return Readings(found.rows[stands], found.outputs[stands])


def _beyond_misfit(found: Readings, run: Record, errors: Array, D: Array) -> Readings:
    """Returns the spikes that stand out of the misfit at a step of their size too. A model that is
    a little wrong misses every large step of its own response by some share of it. In the
    first rows only the feedthrough's steps count, since a mode may trace a bad reading there."""
    y, first_errors = run.y, errors[:FIRST_ROWS].T
    steps, misses = np.abs(np.diff(y[:FIRST_ROWS].T - first_errors)), np.abs(np.diff(first_errors))
    shares = np.zeros(len(steps))
    for o in np.unique(found.outputs):
        own, missed = steps[o][steps[o] > 0], misses[o][steps[o] > 0]
        if len(own) > (count := max(int(policy.LARGE_STEP_SHARE * len(own)), policy.LARGE_STEPS)):
            largest = np.argpartition(own, -count)[-count:]
            shares[o] = np.median(missed[largest] / own[largest])
    near = (found.rows[:, None] + np.arange(-1, 2)).clip(0, len(y) - 1), found.outputs[:, None]
    direct = np.einsum("krc,kc->kr", run.u[near[0]], D[found.outputs])
    response = np.where(found.rows[:, None] < spikes.LONGEST, direct, y[near] - errors[near])
    own_steps = np.fmax.reduce(np.abs(np.diff(response)), axis=1, initial=0)
    usual = policy.DEVIATION_PER_MEDIAN * shares[found.outputs] * own_steps
    stands = np.abs(errors[found]) >= np.minimum(spikes.SIGMAS * usual, own_steps)
    return Readings(found.rows[stands], found.outputs[stands])


def in_errors(run: Record, errors: Array, spreads: Array, threads: int = 1) -> Readings:
    """Returns the readings whose `errors` are spikes that no input explains. `spreads` are the
    outputs' standard deviations, which set the level of rounding."""
    u = acting(run.u, clock_of(run), timing_of(run)).u
    return spikes.in_errors(u, run.y, errors, ROUNDING * spreads, threads)


def _without_glitch(model: Model, run: Record, x0: Array, input_spreads: Array) -> Array:
    """Returns the initial state x0, with the modes that only trace a bad first reading put in
    equilibrium. Such a mode is over in one step, and starts far beyond where any input takes it."""
    if not form_of(model).is_stable or not x0.any() or variation_of(model):
        return x0
    modal, steady = (
        form_of(model).basis.T @ x0,
        form_of(model).basis.T @ steady_state(model, run.u[0]),
    )
    driven = np.abs(form_of(model).G) @ (input_spreads + np.abs(run.u[0])) / form_of(model).rates
    is_abrupt = np.exp(-form_of(model).rates * run.dt) < 1 - spikes.ABRUPT
    if is_padded(run) and len(run) > 1:  # a release starts all modes, so only the pace tells
        is_abrupt = form_of(model).rates * (run.t[1] - run.t[0]) > policy.FAST_RATE
    is_glitch = is_abrupt & (np.abs(modal - steady) > spikes.SIGMAS * driven)
    return form_of(model).basis @ np.where(is_glitch, steady, modal)
