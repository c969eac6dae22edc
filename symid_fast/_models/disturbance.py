"""What moves a system besides its inputs."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.native import Stochastic, core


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
