"""One experiment as the fitted model has it, and as a model that changes would have it."""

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
from .movable import Movable, StateSpace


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
            return self.linear_outputs
        return outputs_of(self.own, self.record, self.x0)

    @property
    def nodes(self) -> Array:
        """Returns the simulated temperatures of a network's nodes."""
        return outputs_of(at_nodes(self.own), self.record, self.x0)

    @cached_property
    def features(self) -> Array:
        """Returns [x; u; 1] at each row, as features by rows."""
        x, u = self._states(self.shared.fitted), self.inputs.u - self.shared.means
        return np.vstack([x.T, u.T, np.ones(len(u))])

    @cached_property
    def linear_outputs(self) -> Array:
        """Returns the simulation by the shared model."""
        return np.asarray(np.hstack(self.shared.fitted[2:4]) @ self.features).T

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
    def _start(self) -> Array:
        """Returns the initial state, as `Movable` counts it."""
        return np.asarray(form_of(self.shared.case.model).basis.T @ self.x0 - self.shared.settled)

    def _states(self, model: StateSpace) -> Array:
        """Simulates a model's own modal states from the initial state, as rows by modes."""
        rates, G, _, _, basis = model
        if not len(rates):
            return np.empty((len(self.steps), 0))
        at_zero = (G[:, -1] - G[:, :-1] @ self.shared.means) / rates
        direct, x0 = np.column_stack([0 * G[:, :-1], at_zero]), np.linalg.solve(basis, self._start)
        return response(
            System(rates, G[:, :-1], np.eye(len(rates)), direct, x0 - at_zero), self.inputs
        )

    def outputs_of(self, models: list[StateSpace], firsts: list[int]) -> Array:
        """Simulates a system in which each of the `models` takes over the state at its first
        row."""
        times, state, outputs = np.append(0, self.steps.cumsum()), self._start, []
        for model, first, last in zip(models, firsts, [*firsts[1:], len(self.steps)], strict=True):
            x = self._states(model)[first : last + 1]
            exponents = np.outer(times[first] - times[first : first + len(x)], model.rates)
            x = x + np.exp(exponents.clip(-50)) * (np.linalg.solve(model.basis, state) - x[0])
            inputs, state = self.features[len(state) :, first:last].T, model.basis @ x[-1]
            outputs.append(x[: len(inputs)] @ model.H.T + inputs @ model.D.T)
        return np.vstack(outputs)
