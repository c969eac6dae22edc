"""What moves a system besides its inputs, and the Kalman filter that follows it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.native import Stochastic, core
from .._data.record import Record, clock_of


@dataclass(frozen=True, eq=False)
class Disturbance:
    """White noise drives the model's modes and some further states, the drifts, which only add to
    the outputs. Each reading has white noise of its own besides."""

    rates: Array  # of the drifts
    H: Array  # outputs by drifts
    intensity: Array  # of the noise on the modes, and then on the drifts
    floor: Array  # the variance of each output's readings

    def scaled(self, y_unit: Array) -> "Disturbance":
        """Returns the disturbance of outputs that are multiplied by `y_unit`."""
        return replace(self, H=y_unit[:, None] * self.H, floor=y_unit**2 * self.floor)

    def reordered(self, modes: NDArray[np.intp]) -> "Disturbance":
        """Returns the disturbance for the model's modes in this order."""
        every = np.r_[modes, len(modes) : len(self.intensity)]
        return replace(self, intensity=self.intensity[np.ix_(every, every)])

    def with_modes(self, rates: Array, H: Array, span: float, sizes: Array) -> Stochastic:
        """Returns the stochastic system of a model's modes and the drifts. At row 0 the noise has
        acted for about the time `span`, and each mode could move outputs of these `sizes` many
        times over."""
        return Stochastic(**vars(core.with_modes(self, rates, H, span, sizes)))


class Readings(NamedTuple):
    """Says when the outputs were read."""

    present: NDArray[np.bool_]  # rows by outputs
    steps: Array  # from each row to the next

    @classmethod
    def of(cls, run: Record) -> "Readings":
        """Returns which outputs each row of the run has, and its steps."""
        times = clock_of(run).irregular_times
        steps = np.full(len(run), run.dt) if times is None else np.append(np.diff(times), run.dt)
        return cls(run.y == run.y, steps)


class Filtered(NamedTuple):
    innovations: Array  # each value less its prediction from those before
    variances: Array  # rows by outputs
    states: Array  # of the first series, given each row; where they were asked for


def filtered(
    system: Stochastic, series: Array, readings: Readings, *, states: bool = False
) -> Filtered:
    """Runs the Kalman filter. `series` is rows by outputs by any number of series, which share the
    filter's gains. Values that are not present are predicted, but never used."""
    return Filtered(**vars(core.kalman_filter(system, series, *readings, states)))
