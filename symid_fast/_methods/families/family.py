"""What the engine asks of a family of models. Only `order`, `table` and `dynamics` are required.

The values that `dynamics` and `amplitudes` take may be those of several hypotheses, stacked on a
first axis. Their results are then stacked alike. A family with a kernel of its own gets one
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
    """A model in modal form: dx/dt = -rates x + G u and y = H x + direct [u; 1], in the channels of
    the criterion."""

    rates: Array
    G: Array
    H: Array
    direct: Array

    @property
    def gains(self) -> Array:
        """Returns the steady-state gains, as outputs by inputs."""
        return np.asarray(self.H / self.rates[..., None, :] @ self.G + self.direct[..., :-1])


class Noise(ABC):
    """The disturbances of a family, for its fit by prediction error."""

    @abstractmethod
    def unknowns(self) -> list[Unknown]:
        """Returns the noise's rows of the table of unknowns."""

    @property
    @abstractmethod
    def kernel(self) -> core.Shocks | core.NodeNoise:
        """Returns the C++ map from the unknowns to disturbances: see
        csrc/noise/noise_models.hpp."""

    @abstractmethod
    def starts(self, roughness: Array) -> list[Values]:
        """Returns starting values, from each output's `roughness`: the RMS first difference of a
        simulation's errors."""

    @property
    def is_well_determined(self) -> bool:
        """Says whether the readings tell the noise's sources apart, so that the cost has no long
        valleys."""
        return False

    def redundancies(self, table: Table) -> list[Redundancy]:
        """Returns the groups of the noise's unknowns in the `table` whose common scale is
        redundant."""
        return []


class Family(ABC):
    """A parametrised set of models: a table of unknowns, and the dynamics that they give."""

    has_parts = False  # see `parts`
    has_state_prior = False  # the initial state has one, as only the kernel's own families can
    has_level = False  # among its unknowns, which is an experiment's offset: see `offset_shifts`
    has_tables = False  # see families/tabulated.py
    is_stepped = False  # its `dynamics` hold only at its mean: see criteria/stepped.py
    scope: Scope = SHARED  # of the unknowns in its `table`
    resolution = 1e-10  # of J'J with a unit diagonal: smaller eigenvalues may be rounding

    @property
    @abstractmethod
    def order(self) -> int:
        """Returns the number of modes."""

    @property
    @abstractmethod
    def table(self) -> Table:
        """Returns the table of the unknowns of one experiment."""

    @abstractmethod
    def dynamics(self, values: Values) -> Dynamics:
        """Returns the model in modal form for these values of the unknowns."""

    @property
    def has_gains(self) -> bool:
        """Says whether inputs drive it. If none do, its rates are its answers."""
        return True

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
        """Returns the derivatives of the dynamics at `x` by central differences, with the unknowns
        on a new first axis."""
        step = 1e-5
        ahead, behind = (self.at(x + side * np.eye(len(x))) for side in (step, -step))
        return Dynamics(*((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True)))

    def at(self, x: Array) -> Dynamics:
        """Returns the dynamics at a vector of unknowns, or at a stack of them."""
        return self.dynamics(self.table.values(x))

    def at_each(self, points: Array) -> tuple[Dynamics, Array]:
        """Returns the dynamics and the `amplitudes`, if any, at each of a stack of vectors."""
        amplitudes = self.amplitudes(values := self.table.values(points))
        return self.dynamics(values), points[:, :0] if amplitudes is None else amplitudes

    @property
    def kernel(self) -> object:
        """Returns the object on which the C++ code calls `at`, `at_each` and `changes`. A family
        that is written in C++ needs no GIL."""
        return self

    def reaches(self) -> NDArray[np.bool_] | bool:
        """Says which entries of [D offset] may be other than zero. True stands for all."""
        return True

    def amplitudes(self, values: Values) -> Array | None:
        """Returns the residuals of a prior on how far the modes swing, for the prediction error, or
        None if there is no such prior."""
        return None

    def noise(self, dt: float, duration: float) -> Noise | None:
        """Returns the family's own noise model, or None for disturbances of unknown structure."""
        return None

    def starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yields random starting vectors without end. The first only breaks the symmetries of the
        typical values."""
        for scatter in chain([0.1], repeat(policy.START_DEVIATION)):
            yield rng.normal(0, scatter, self.table.size)

    def related(self, x: Array) -> Iterable[Array]:
        """Returns points that may fit as well as `x`, and that random starts seldom find."""
        return ()

    def is_plausible(self, values: Values) -> bool:
        """Says whether the values are physically plausible. Of two optima that the data cannot tell
        apart, one that is not plausible is dropped."""
        return True

    def clipped(self, x: Array) -> Array:
        """Returns `x` with unknowns that have run away clipped to the range of a start."""
        return np.clip(x, -policy.MAX_START_DISTANCE, policy.MAX_START_DISTANCE)

    def simpler(self, values: Values, weakness: Array) -> Iterator[tuple["Family", Values]]:
        """Yields families without some poorly determined unknowns, each with its starting values.
        `weakness` is each unknown's variance times the Occam factor."""
        return iter(())

    def finer(self) -> "Family | None":
        """Returns the family with more terms of a series, or None if it has no more."""
        return None

    @property
    def richer(self) -> "Family | None":
        """Returns the family with linear unknowns that were not asked for, or None. It is to be
        taken only if the data favour it decisively."""
        return None

    @property
    def plainer(self) -> "Family | None":
        """Returns the family without linear unknowns that were asked for, but may be negligible."""
        return None

    @property
    def follows_the_clock(self) -> bool:
        """Says whether the family can trace a schedule by itself, without any input."""
        return False

    def is_expected(self, values: Values) -> bool:
        """Says whether the unknowns that `richer` added have the sign that their usual cause
        gives."""
        return True

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        """Returns the final model and initial states, given the diagonal model in the user's units.
        A family may change the basis, or attach what is particular to it."""
        return model, states

    def offset_shifts(self, values: Values) -> Array:
        """Returns how the outputs move with a level that each experiment has among its unknowns."""
        raise NotImplementedError

    def gradients(self, values: Values) -> Array:
        """Returns, as columns, the gradients of the reported quantities whose covariance is wanted.
        Only a family that `has_parts` or `has_tables` needs it."""
        raise NotImplementedError

    def parts(self, values: Values, covariance: Array) -> Parts:
        """Returns the fitted parts with their uncertainty, from the `covariance` of the quantities
        in `gradients`. Only a family that `has_parts` needs it."""
        raise NotImplementedError

    def part_values(self, values: Values) -> Array:
        """Returns the parts' values in the user's units. Only a family that `has_parts` needs
        it."""
        raise NotImplementedError

    def has_the_parts_of(self, other: "Family") -> bool:
        """Says whether both families have the same physical parts, so that their values compare."""
        return False
