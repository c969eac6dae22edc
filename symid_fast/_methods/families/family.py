"""What the engine asks of a family of models. Only `order`, `table` and `dynamics` are required.

The values that `dynamics` and `amplitudes` take may be those of several hypotheses, stacked on a
first axis. All that those return is then stacked alike. A family with a kernel of its own gets one
hypothesis at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._models.model import Model
from .. import policy
from ..estimate import Parts
from .prior import Prior
from .table import SHARED, Redundancy, Scope, Table, Unknown, Values


class Dynamics(NamedTuple):
    """dx/dt = -rates x + G u and y = H x + direct [u; 1], in the channels of the criterion."""

    rates: Array
    G: Array
    H: Array
    direct: Array

    @property
    def gains(self) -> Array:
        return np.asarray(self.H / self.rates[..., None, :] @ self.G + self.direct[..., :-1])


class Noise(ABC):
    """The disturbances of a family, for its fit by prediction error."""

    @abstractmethod
    def unknowns(self) -> list[Unknown]: ...

    @property
    @abstractmethod
    def kernel(self) -> core.Shocks | core.NodeNoise:
        """What the unknowns mean: see csrc/noise/noise_models.hpp."""

    @abstractmethod
    def starts(self, roughness: Array) -> list[Values]:
        """From the RMS change of a simulation's errors between readings, by output."""

    @property
    def is_well_determined(self) -> bool:
        """Whether the readings tell its sources apart, so that the cost has no long valleys."""
        return False

    def redundancies(self, table: Table) -> list[Redundancy]:
        """In a table that holds its unknowns."""
        return []


class Family(ABC):
    has_parts = False  # see `parts`
    has_state_prior = False  # the initial state has one, as only the kernel's own families can
    has_level = False  # among its unknowns, which is an experiment's offset: see `offset_shifts`
    has_tables = False  # see families/tabulated.py
    is_stepped = False  # its `dynamics` hold only at its mean: see criteria/stepped.py
    scope: Scope = SHARED  # of the unknowns in its `table`
    resolution = 1e-10  # of J'J with a unit diagonal: smaller eigenvalues may be rounding

    @property
    @abstractmethod
    def order(self) -> int: ...

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @abstractmethod
    def dynamics(self, values: Values) -> Dynamics: ...

    @cached_property
    def pooled_table(self) -> Table:
        """Returns the table of all experiments' unknowns, where `table` is that of one."""
        return Table(self.table.rows, self.scope) if self.scope.each else self.table

    @property
    def priors(self) -> list[Prior]:
        """Returns the priors on the unknowns of its `table`."""
        return []

    def unscoped(self) -> "Family":
        """Returns the family of one experiment. Only a family with a `scope` needs it."""
        raise NotImplementedError

    def pooled_values(self, values: Values) -> Values:
        """Returns the values of the one model that stands for all experiments."""
        return values

    def changes(self, x: Array) -> Dynamics:
        """The derivatives of the dynamics, with the unknowns on a new first axis."""
        step = 1e-5
        ahead, behind = (self.at(x + side * np.eye(len(x))) for side in (step, -step))
        return Dynamics(*((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True)))

    def at(self, x: Array) -> Dynamics:
        return self.dynamics(self.table.values(x))

    def at_each(self, points: Array) -> tuple[Dynamics, Array]:
        """With the `amplitudes`."""
        amplitudes = self.amplitudes(values := self.table.values(points))
        return self.dynamics(values), points[:, :0] if amplitudes is None else amplitudes

    @property
    def kernel(self) -> object:
        """What the kernel calls `at`, `at_each` and `changes` on. Its own families need no GIL."""
        return self

    def reaches(self) -> NDArray[np.bool_] | bool:
        """The entries of the direct term that may be other than zero."""
        return True

    def amplitudes(self, values: Values) -> Array | None:
        """Residuals of a prior on how far the modes swing, for the prediction error."""
        return None

    def noise(self, dt: float, duration: float) -> Noise | None:
        """None stands for disturbances of unknown structure."""
        return None

    def starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """Random ones without end. The first only breaks the symmetries of the typical values."""
        for scatter in chain([0.1], repeat(policy.START_DEVIATION)):
            yield rng.normal(0, scatter, self.table.size)

    def related(self, x: Array) -> Iterable[Array]:
        """Points that may fit as well as this one, and that random starts seldom find."""
        return ()

    def is_plausible(self, values: Values) -> bool:
        """Of two optima that the data cannot tell apart, one that is not plausible is dropped."""
        return True

    def clipped(self, x: Array) -> Array:
        """With unknowns that have run away brought back."""
        return np.clip(x, -policy.MAX_START_DISTANCE, policy.MAX_START_DISTANCE)

    def simpler(self, values: Values, weakness: Array) -> Iterator[tuple["Family", Values]]:
        """Families without some unknowns, whose variance times their price is `weakness`."""
        return iter(())

    def finer(self) -> "Family | None":
        """With more terms of a series."""
        return None

    @property
    def richer(self) -> "Family | None":
        """With linear unknowns that were not asked for, to be taken only if the data insist."""
        return None

    @property
    def plainer(self) -> "Family | None":
        """Returns the family without linear unknowns that were asked for, but may be negligible."""
        return None

    @property
    def follows_the_clock(self) -> bool:
        """Says whether it can trace a schedule by itself, without any input."""
        return False

    def is_expected(self, values: Values) -> bool:
        """Whether those unknowns have the sign that their usual cause gives them."""
        return True

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        """The last word on the diagonal model in the user's units, and on its initial states."""
        return model, states

    def offset_shifts(self, values: Values) -> Array:
        """Returns how the outputs move with a level that each experiment has among its unknowns."""
        raise NotImplementedError

    def gradients(self, values: Values) -> Array:
        """Columns, of the quantities whose covariance `parts` takes. The next three are for a
        family that `has_parts`, and this is for one that `has_tables` too."""
        raise NotImplementedError

    def parts(self, values: Values, covariance: Array) -> Parts:
        raise NotImplementedError

    def part_values(self, values: Values) -> Array:
        raise NotImplementedError

    def has_the_parts_of(self, other: "Family") -> bool:
        return False
