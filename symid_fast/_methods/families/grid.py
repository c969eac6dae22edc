"""A distribution of relaxation times: many stages with fixed rates, and gains that vary
smoothly."""

from dataclasses import dataclass, field

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from .lags import Lags
from .prior import Prior
from .table import Values


@dataclass(frozen=True)
class Grid(Lags):
    """The stages of a one-port, with log rates that are evenly spaced between the `limits`."""

    sizes: Array = field(kw_only=True)  # that each stage's gain is to be compared with
    closed: tuple[bool, bool] = field(default=(False, False), kw_only=True)  # slow end, fast end

    @property
    def fitted_rates(self) -> int:
        return 0

    @cached_property
    def grid(self) -> Array:
        """Returns the rates, slowest first."""
        return np.exp(np.linspace(*self.limits, self.count))

    def rates(self, values: Values) -> Array:
        return self.grid

    @cached_property
    def roughness(self) -> Array:
        """Returns the matrix that takes the gains to their second differences. The two outermost
        stages stand for all that lies beyond the grid, so they are left free, and count as zero.
        But at an end that is closed, the distribution falls smoothly to zero."""
        slow, fast = self.closed
        scaled = np.diag(np.r_[slow, np.ones(self.count - 2), fast] / self.sizes)
        return np.asarray(np.diff(np.pad(scaled, ((2 * slow, 2 * fast), (0, 0))), 2, axis=0))

    @property
    def priors(self) -> list[Prior]:
        """Returns the prior on the gains' roughness."""
        zero = np.zeros(self.count)
        return [Prior(self.table.places_of(["gains"]).tolist(), self.roughness, zero, zero)]
