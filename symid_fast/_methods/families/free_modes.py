"""Modes with free rates and gains: the black box."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array, matrix_transpose
from ..._models.eigenform import form_of, with_fields
from ..._models.model import Model
from .. import policy
from ..modes import Modes, Structure
from .family import Dynamics, Family
from .prior import Prior
from .table import Table, Unknown, Values


class Limits(NamedTuple):
    """Two ranges of log rates: what the record resolves, and what its summary holds."""

    slow: float
    fast: float
    slowest: float
    fastest: float

    @classmethod
    def of(cls, duration: float, step: float, has_inputs: bool = True) -> "Limits":
        """Returns the limits for a record of this duration and time step. Without inputs there is
        no gain that a slow mode could inflate, so nothing holds one back."""
        slow = min(policy.SLOW_RATE / duration, 1 / step)
        ends = policy.SLOWEST_RATE / duration, policy.FASTEST_RATE / step
        if not has_inputs:
            slow = policy.FLOATING_RATE / duration
            ends = slow, ends[1]
        return cls(*map(math.log, (slow, policy.FAST_RATE / step, *ends)))


class Excitation(NamedTuple):
    """The spread of each input behind a lag of unit gain, as a cubic in the lag's log rate."""

    ends: tuple[float, float]  # of those log rates
    polynomials: Array  # of the spread's logarithm, with the ends at ±1

    def at(self, log_rates: Array) -> Array:
        """Returns the spread of each input behind lags of these log rates, as inputs by modes."""
        scaled = np.interp(log_rates, self.ends, (-1, 1))
        return np.exp(self.polynomials.T @ scaled[..., None, :] ** np.arange(3, -1, -1)[:, None])


@dataclass(frozen=True)
class FreeModes(Family):
    """Modes with free rates and gains, whose unknowns are those of `Modes`. In a reciprocal model C
    carries the gains, and B follows."""

    count: int
    structure: Structure
    limits: Limits
    excitation: Excitation | None = None

    resolution = 1e-14

    @property
    def order(self) -> int:
        """Returns the number of modes, which is `count`."""
        return self.count

    @property
    def has_gains(self) -> bool:
        """Says whether the records have inputs."""
        return self.structure.has_inputs

    @cached_property
    def table(self) -> Table:
        """Returns the table of the rates, C, B and the direct term. A reciprocal model has no B,
        and any other with one output has no C. Without inputs there is no B either."""
        n, (terms, p, columns) = self.order, self.structure.direct_basis.shape
        rates = Unknown("rates", (n,), "log", self.limits[2:])
        direct = Unknown("direct", (terms,), "linear")
        if self.structure.tie.size:
            return Table([rates, Unknown("C", (n, p), "none"), direct])
        directions = [Unknown("C", (n, p), "direction")] * (p > 1)
        gains = [Unknown("B", (columns - 1, n), "linear")] * self.has_gains
        return Table([rates, *directions, *gains, direct])

    @property
    def priors(self) -> list[Prior]:
        """Returns the prior that keeps the rates near the range that the record resolves."""
        return [Prior.on_rates(self.table, self.limits.slow, self.limits.fast)]

    def values(self, modes: Modes) -> Values:
        """Returns the named values of these modes. Unless the model is reciprocal, C is scaled to
        unit directions and B takes their lengths."""
        B, C = modes.B, modes.C
        found = {
            "rates": np.exp(modes.log_rates),
            "direct": self.structure.coefficients(modes.direct),
        }
        if self.structure.tie.size:
            return found | {"C": C.T}
        if len(C) == 1:
            return found | {"B": B.T * C[0]}
        lengths = np.linalg.norm(C, axis=0)
        return found | {"C": (C / (lengths + 1e-300)).T, "B": B.T * lengths}

    def directions(self, values: Values) -> Array:
        """Returns C as outputs by modes, which is all ones where it is not among the unknowns."""
        if "C" in values:
            return matrix_transpose(values["C"])
        return np.ones(values["rates"].shape)[..., None, :]

    def dynamics(self, values: Values) -> Dynamics:
        """Returns the modal form, in which G is the rates times B, and H is C."""
        rates, C, tie = values["rates"], self.directions(values), self.structure.tie
        if not self.has_gains:
            B = np.zeros((*rates.shape, 1))
        else:
            B = matrix_transpose(C) * tie if tie.size else matrix_transpose(values["B"])
        terms, p, columns = (basis := self.structure.direct_basis).shape
        direct = values["direct"] @ basis.reshape(terms, p * columns)
        return Dynamics(rates, rates[..., None] * B, C, direct.reshape(*B.shape[:-2], p, columns))

    def reaches(self) -> NDArray[np.bool_]:
        """Says which entries of [D offset] the structure leaves free."""
        return np.asarray(self.structure.direct_basis.any(axis=0))

    def amplitudes(self, values: Values) -> Array | None:
        """Returns each mode's swing under each input, over its prior standard deviation."""
        if not self.has_gains:
            return None
        assert self.excitation
        swings = self.excitation.at(np.log(values["rates"])) * values["B"]
        size = math.sqrt(policy.LOOP_MODE_VARIANCE * self.structure.direct_basis.shape[1])
        return swings.reshape(*swings.shape[:-2], -1) / size

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        """Scales the states of a reciprocal model so that G and H', which are parallel, become
        equal, and makes D symmetric. Any other model is returned as it is."""
        if not self.structure.tie.size:
            return model, states
        form = form_of(model)
        G, H = np.linalg.norm(form.G, axis=1), np.linalg.norm(form.H, axis=0)
        scale = np.sqrt(np.divide(H, G, out=np.ones_like(G), where=G * H > 0))
        ports = form.H / scale
        return with_fields(model, G=ports.T, H=ports, D=(model.D + model.D.T) / 2), states * scale
