"""What a model keeps of its tables over an operating point s:

dx/dt = rates (gains(s) u - x),    y = H x + D(s) u + offset(s).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.native import System
from .._data.clock import Clock
from .._data.knots import hats, interpolation, of_columns
from .._data.timing import Timing
from .response import acting, response

MARGIN = 1e-3  # of the fitted range: no two records of one test begin or end closer together


@dataclass(frozen=True, eq=False)
class Tables:
    """Holds the tables. The knots run down the first axis. Here u is the inputs but for s."""

    inputs: tuple[str, ...]  # with s
    outputs: tuple[str, ...]
    column: int  # of s
    point: float  # its mean
    knots: Array
    rates: Array
    H: Array
    gains: Array  # knots by modes by u
    D: Array  # knots by outputs by u
    offset: Array  # knots by outputs

    what = "tables"

    @property
    def name(self) -> str:
        """Returns the name of the input that is the operating point."""
        return self.inputs[self.column]

    @property
    def driving(self) -> list[int]:
        """Returns the columns of all inputs but the operating point."""
        return [c for c in range(len(self.inputs)) if c != self.column]

    @property
    def operating_point(self) -> dict[str, float]:
        """Returns the mean operating point, by its name."""
        return {self.name: self.point}

    def named(self) -> dict[str, Array]:
        """Returns the tables by name. A mode's gain is its share of the steady-state gain."""
        is_plain = len(self.outputs) == len(self.driving) == 1
        outputs = [""] if len(self.outputs) == 1 else [f" {y}" for y in self.outputs]
        paths = [f" {self.inputs[c]} -> {y}" for y in self.outputs for c in self.driving]
        paths = [""] if is_plain else paths
        names = [f"offset{y}" for y in outputs] + [f"feedthrough{path}" for path in paths]
        names += [f"gain{i + 1}{path}" for i in range(len(self.rates)) for path in paths]
        shares = self.H.T[:, :, None] * self.gains[:, :, None]
        columns = (x.reshape(len(self.knots), -1) for x in (self.offset, self.D, shares))
        return dict(zip(names, np.hstack(list(columns)).T, strict=True))

    def at(self, point: Mapping[str, float]) -> dict[str, Any]:
        """Returns the fields of the plain model at that operating point."""
        weights = hats(self.knots, np.array([point.get(self.name, self.point)]))[0]
        gains, D, offset = (np.tensordot(weights, x, 1) for x in (self.gains, self.D, self.offset))
        G, D = (np.insert(x, self.column, 0, axis=1) for x in (self.rates[:, None] * gains, D))
        return {"G": G, "D": D, "offset": offset}

    def steady_state(self, u: Array, dt: float) -> Array:
        """Returns the state in equilibrium with the constant inputs u, which include s."""
        return np.asarray(self.at({self.name: u[self.column]})["G"] @ u / self.rates)

    def response(self, u: Array, clock: Clock, timing: Timing, x0: Array) -> Array:
        """Simulates the model from `x0`."""
        system, signals, timing = self.driven(u, timing, x0)
        return response(system, acting(signals, clock, timing)) + self.offsets(u)

    def driven(self, u: Array, timing: Timing, x0: Array) -> tuple[System, Array, Timing]:
        """Returns a system that does not vary, its inputs and their timing, which give the outputs
        less their `offsets`. An input times a table is a signal of its own, which is held and
        delayed as the input is."""
        (p, n), at_rows = self.H.shape, interpolation(self.knots, u[:, self.column])
        tables, signals = (
            np.hstack([self.gains, self.D]),
            np.empty((len(u), len(self.driving), n + p)),
        )
        for k, c in enumerate(self.driving):
            for j in range(n + p):
                signals[:, k, j] = at_rows(tables[:, j, k]) * u[:, c]
        sums = np.tile(np.eye(n + p), len(self.driving))
        system = System(
            self.rates, self.rates[:, None] * sums[:n], self.H, np.c_[sums[n:], np.zeros(p)], x0
        )
        timing = of_columns(timing, np.repeat(self.driving, n + p).tolist())
        return system, signals.reshape(len(u), -1), timing

    def offsets(self, u: Array) -> Array:
        """Returns the offsets at these rows of inputs, as rows by outputs."""
        return np.transpose([np.interp(u[:, self.column], self.knots, x) for x in self.offset.T])

    def departure(self, low: float, high: float) -> str | None:
        """Returns a warning's text if an operating point from `low` to `high` leaves the knots."""
        first, last = self.knots[[0, -1]]
        if max(first - low, high - last) <= MARGIN * (last - first):
            return None
        return (
            f"{self.name!r} runs from {low:.4g} to {high:.4g}, and so leaves the range of the "
            f"tables, {first:.4g} to {last:.4g}. They stay level beyond it."
        )
