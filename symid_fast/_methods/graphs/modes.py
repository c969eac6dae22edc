"""Diagonalises a graph's balance, and turns a gradient by its sampled modes into one by it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._models.response import hold_gain
from .family import Columns
from .rows import Rows


def decay(x: Array) -> Array:
    """Returns what is left of a mode after one step, where x is its rate times the step."""
    return np.exp(-x)


def step_gain(x: Array) -> Array:
    """Returns a mode's answer to a drive that is constant over one step, in steps."""
    return hold_gain(x, 1.0)


def ramp_gain(x: Array) -> Array:
    """Returns a mode's answer to a drive that rises from 0 to 1 over one step, in steps."""
    series = 1 / 2 - x / 6 + x**2 / 24 - x**3 / 120
    return np.divide(1 - step_gain(x), x, out=series, where=np.abs(x) > 1e-3)


def divided_differences(f: Callable[[Array], Array], x: Array) -> Array:
    """Returns (f(x_i) - f(x_j)) / (x_i - x_j). In the eigenbasis of a matrix, those are the factors
    by which f of the matrix answers to a change of each entry (Daleckii and Krein)."""
    near, gaps, values = 1e-5, x[:, None] - x, f(x)
    slopes = (f(x + near) - f(x - near)) / (2 * near)
    close = (slopes[:, None] + slopes) / 2
    return np.divide(values[:, None] - values, gaps, out=close, where=np.abs(gaps) > near)


@dataclass(frozen=True, eq=False)
class Modes:
    """Holds dz/dt = -rates z + drives [u; 1] and x = shapes z, where shapes' C shapes = I."""

    balance: Array
    capacitances: Array
    rates: Array
    shapes: Array
    drives: Array

    @classmethod
    def of(cls, balance: Array, columns: Columns) -> "Modes":
        """Diagonalises the symmetric matrix C^(-1/2) K C^(-1/2)."""
        capacitances = balance[:, columns.slopes].diagonal()
        scale = capacitances[:, None] ** -0.5
        rates, basis = np.linalg.eigh(scale * balance[:, : columns.n] * scale.T)
        shapes = scale * basis
        drives = -shapes.T @ balance[:, columns.inputs.start :]
        rates[rates < 4 * len(rates) * np.spacing(rates[-1])] = 0  # of the parts that float
        return cls(balance, capacitances, rates, shapes, drives)

    @cached_property
    def from_nodes(self) -> Array:
        """Returns the inverse of the shapes."""
        return self.shapes.T * self.capacitances

    @property
    def finite_time_constants(self) -> Array:
        """Returns the time constants, with zero for a mode that floats."""
        return np.divide(1, self.rates, out=0 * self.rates, where=self.rates > 0)

    @property
    def gains(self) -> Array:
        """Returns the steady state of the nodes per unit of each input, without what floats."""
        return self.shapes * self.finite_time_constants @ self.drives[:, :-1]

    def sampled_drives(self, rows: Rows) -> Array:
        """Returns B in z[k+1] = decay · z[k] + B rows.u[k]."""
        x = self.rates[:, None] * rows.dt
        held, rising = step_gain(x) * self.drives, ramp_gain(x) * self.drives[:, rows.ramps]
        return rows.dt * np.hstack([held, rising])

    def by_balance(self, by_A: Array, by_B: Array, rows: Rows) -> Array:
        """Turns derivatives by the sampled system's A and B into derivatives by the balance. Those
        by the capacitances follow from the others, since a node's row may be scaled freely."""
        n, dt, x = len(self.rates), rows.dt, self.rates * rows.dt
        by_held, by_rising = np.split(by_B, [rows.m + 1], axis=1)
        by_rates = divided_differences(decay, x) * by_A
        by_rates += dt * divided_differences(step_gain, x) * (by_held @ self.drives.T)
        by_drives = step_gain(x)[:, None] * by_held
        if len(rows.ramps):
            rising = self.drives[:, rows.ramps]
            by_rates += dt * divided_differences(ramp_gain, x) * (by_rising @ rising.T)
            by_drives[:, rows.ramps] += ramp_gain(x)[:, None] * by_rising
        found = np.zeros_like(self.balance)
        found[:, :n] = dt * self.shapes @ by_rates @ self.shapes.T
        found[:, 2 * n :] = -dt * self.shapes @ by_drives
        found[:, n : 2 * n] = np.diag(-np.sum(found * self.balance, axis=1) / self.capacitances)
        return found
