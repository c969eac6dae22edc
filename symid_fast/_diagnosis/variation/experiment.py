"""One experiment as the fitted model has it."""

from dataclasses import dataclass

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import System
from ..._data.record import Record, clock_of, timing_of
from ..._data.timing import Sampled, Traced
from ..._methods.estimate import models_of
from ..._models.eigenform import at_nodes, form_of, outputs_of, timing_for
from ..._models.model import Model
from ..._models.response import acting, response
from .movable import Movable


@dataclass(frozen=True)
class Experiment:
    """The rows of one experiment, with its own model and initial state. The states are those of the
    linear model that all experiments share."""

    shared: Movable
    own: Model
    record: Record
    x0: Array
    inputs: Sampled | Traced

    @classmethod
    def of(cls, shared: Movable, k: int, record: Record) -> "Experiment":
        """Returns experiment k, of which these are the first rows."""
        own, x0 = models_of(shared.case.estimate)[k], shared.case.estimate.initial_states[k]
        inputs = acting(record.u, clock_of(record), timing_for(own, timing_of(record), x0))
        return cls(shared, own, record, x0, inputs)

    @cached_property
    def steps(self) -> Array:
        """Returns the step after each row."""
        inputs = self.inputs
        return inputs.row_steps if isinstance(inputs, Traced) else np.full(len(inputs.u), inputs.dt)

    @cached_property
    def outputs(self) -> Array:
        """Returns the simulation by the experiment's own model."""
        if self.own is self.shared.case.model:
            return np.asarray(
                np.hstack([self.shared.fitted.H, self.shared.fitted.D]) @ self.features
            ).T
        return outputs_of(self.own, self.record, self.x0)

    @property
    def nodes(self) -> Array:
        """Returns the simulated temperatures of a network's nodes."""
        return outputs_of(at_nodes(self.own), self.record, self.x0)

    @cached_property
    def features(self) -> Array:
        """Returns [x; u; 1] at each row, as features by rows."""
        (rates, G, *_), settled, u = self.shared.fitted, self.shared.settled, self.inputs.u
        found, n = np.ones((len(rates) + G.shape[1], len(u))), len(rates)
        np.subtract(u.T, self.shared.means[:, None], out=found[n:-1])
        if n:
            direct = np.column_stack([0 * G[:, :-1], -settled])
            system = System(rates, G[:, :-1], np.eye(n), direct, self.start + settled)
            found[:n] = response(system, self.inputs).T
        return found

    @property
    def drives(self) -> Array:
        """Returns the mean of the `features` over the step after each row."""
        (rates, G, *_), found, inputs = self.shared.fitted, self.features.copy(), self.inputs
        u, x = found[len(rates) : -1], found[: len(rates)]
        leads = np.array([{"backward": 1, "linear": 0.5}.get(hold, 0) for hold in self.own.hold])
        if isinstance(inputs, Sampled):  # with any fraction of a row that a delay adds
            leads = inputs.leads + inputs.is_ramp / 2
        if leads.any():
            u[:, :-1] += leads[:, None] * np.diff(u)
        steps = self.steps[:1] if isinstance(inputs, Sampled) else self.steps
        exponents = np.maximum(rates[:, None] * steps, 1e-100)
        x += (1 + np.expm1(-exponents) / exponents) * (G / rates[:, None] @ found[len(rates) :] - x)
        return found

    @property
    def start(self) -> Array:
        """Returns the initial state, as `Movable` counts it."""
        return np.asarray(form_of(self.shared.case.model).basis.T @ self.x0 - self.shared.settled)
