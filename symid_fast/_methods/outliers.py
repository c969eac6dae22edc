"""Readings that are spikes in the residuals, and that no input explains."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._data import spikes
from .._data.record import Record, clock_of, in_memory, timing_of
from .._data.spikes import Readings, Rows
from .._models.eigenform import form_of, outputs_of, steady_state, timed
from .._models.model import Model
from .._models.response import acting
from .._summary.run import HEAD

ROUNDING = 1e-6  # of an output's spread: the finest error that a fit resolves


class Outliers(NamedTuple):
    """Rows are counted through all experiments."""

    rows: Rows
    outputs: Rows
    values: Array  # NaN where a pass has not kept them
    are_left_out: bool

    @classmethod
    def of(
        cls, found: list[Readings], sizes: list[int], values: Array | None, left_out: bool
    ) -> "Outliers | None":
        every, firsts = spikes.NONE, np.cumsum([0, *sizes])
        for each, first in zip(found, firsts, strict=False):
            every = every.followed_by(each, first)
        if not every.size:
            return None
        return cls(*every, np.full(every.size, np.nan) if values is None else values, left_out)

    def restored(self, y: Array, first: int) -> Array:
        """The outputs from row `first` on, as they were measured."""
        y, own = np.array(y), (first <= self.rows) & (self.rows < first + len(y))
        own &= self.values == self.values
        y[self.rows[own] - first, self.outputs[own]] = self.values[own]
        return y


def may_hide_in(rows: int, largest_errors: Array, first_errors: list[Array]) -> bool:
    """A long record is searched only if some error lies far beyond the usual ones."""
    if rows <= HEAD:
        return True
    sample = np.vstack(first_errors)[::4]
    usual = [np.median(np.abs(e[e == e])) if (e == e).any() else 0 for e in sample.T]
    return bool(np.any(largest_errors > 0.85 * spikes.SIGMAS * 1.483 * np.array(usual)))


def find(model: Model, run: Record, x0: Array, spreads: Array, threads: int) -> Readings:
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
        if early.size and early[0] == 0:
            rows = np.union1d(rows, early[early == np.arange(early.size)])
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
