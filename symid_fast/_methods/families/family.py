"""What the engine asks of a family of models. Only `order`, `table` and `dynamics` are required."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._models.disturbance import Disturbance
from ..._models.model import Model
from .. import policy
from ..estimate import Parts
from .table import Table, Unknown, Values


class Dynamics(NamedTuple):
    """dx/dt = -rates x + G u and y = H x + direct [u; 1], in the channels of the criterion."""

    rates: Array
    G: Array
    H: Array
    direct: Array

    @property
    def gains(self) -> Array:
        return np.asarray(self.H / self.rates @ self.G + self.direct[:, :-1])


class Noise(ABC):
    """The disturbances of a family, for its fit by prediction error."""

    @abstractmethod
    def unknowns(self) -> list[Unknown]: ...

    @abstractmethod
    def disturbance(self, values: Values, dynamics: Dynamics) -> Disturbance: ...

    @abstractmethod
    def starts(self, roughness: Array) -> list[Values]:
        """From the RMS change of a simulation's errors between readings, by output."""


class Family(ABC):
    has_parts = False  # see `parts`
    resolution = 1e-10  # of J'J with a unit diagonal: smaller eigenvalues may be rounding

    @property
    @abstractmethod
    def order(self) -> int: ...

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @abstractmethod
    def dynamics(self, values: Values) -> Dynamics: ...

    def changes(self, x: Array) -> Dynamics:
        """The derivatives of the dynamics, with the unknowns on a new first axis."""
        step = 1e-5
        ahead, behind = (
            [self.dynamics(self.table.values(each)) for each in x + side * np.eye(len(x))]
            for side in (step, -step)
        )
        pairs = zip(zip(*ahead, strict=True), zip(*behind, strict=True), strict=True)
        return Dynamics(*(np.subtract(a, b) / (2 * step) for a, b in pairs))

    def reaches(self) -> NDArray[np.bool_] | bool:
        """The entries of the direct term that may be other than zero."""
        return True

    def amplitudes(self, values: Values) -> Array:
        """Residuals of a prior on how far the modes swing, for the prediction error."""
        return np.empty(0)

    def noise(self, dt: float, duration: float) -> Noise | None:
        """None stands for disturbances of unknown structure."""
        return None

    def start(self, rng: np.random.Generator) -> Array:
        """A random one."""
        return rng.normal(0, policy.SCATTER, self.table.size)

    def related(self, x: Array) -> Iterable[Array]:
        """Points that may fit as well as this one, and that random starts seldom find."""
        return ()

    def reined(self, x: Array) -> Array:
        """With unknowns that have run away brought back."""
        return np.clip(x, -policy.REIN, policy.REIN)

    def simpler(self, values: Values, weakness: Array) -> Iterator[tuple["Family", Values]]:
        """Families without some unknowns, whose variance times their price is `weakness`."""
        return iter(())

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        """The last word on the diagonal model in the user's units, and on its initial states."""
        return model, states

    def parts(self, values: Values, covariance: Array, rivals: list[Values]) -> Parts | None:
        return None
