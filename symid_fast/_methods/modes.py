"""A model as the kernel sees it, and the structure that the kernel is to keep."""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.native import System
from .._data.record import Record, clock_of, timing_of
from .._models.eigenform import assembled, form_of
from .._models.model import Model
from .._models.response import acting, response

NEIGHBOUR = 1e-3  # a central difference over this step stands in for the derivative by a log rate


def model_like(
    like: Record, dt: float, rates: Array, basis: Array, G: Array, H: Array, direct: Array
) -> Model:
    """Returns a model with the channels and time axis of a record. G and H are in the `basis`."""
    return assembled(
        Model,
        rates=rates,
        basis=basis,
        G=G,
        H=H,
        D=direct[:, :-1],
        offset=direct[:, -1],
        dt=dt,
        input_names=like.input_names,
        output_names=like.output_names,
        in_seconds=clock_of(like).in_seconds,
        holds=timing_of(like).holds,
        delays=timing_of(like).delays,
    )


class Modes(NamedTuple):
    """A model in modal form, with its initial states.

    y = Σ C[:, i] s_i + direct [u; 1], with ds_i/dt = rate_i (B[i] u - s_i) from x0[i].
    """

    log_rates: Array
    B: Array
    C: Array
    direct: Array  # [D offset]
    x0: Array  # modes by experiments
    offsets: Array = np.empty((0, 0))  # outputs by experiments: their own, if they have any

    @classmethod
    def of(cls, model: Model, states: Array) -> "Modes":
        """Converts a model and its initial states, as experiments by order, to modal form."""
        B, direct = (
            form_of(model).G / form_of(model).rates[:, None],
            np.column_stack([model.D, model.offset]),
        )
        return cls(
            np.log(form_of(model).rates),
            B,
            form_of(model).H,
            direct,
            form_of(model).basis.T @ states.T,
        )

    @classmethod
    def none(cls, m: int, p: int, experiments: int) -> "Modes":
        """Returns the zero model of order 0, with m inputs and p outputs."""
        return cls(*map(np.zeros, [(0,), (0, m), (p, 0), (p, m + 1), (0, experiments)]))

    @property
    def with_neighbours(self) -> Array:
        """Returns the log rates of a `derivative`: these, then each plus and minus `NEIGHBOUR`."""
        return np.concatenate([self.log_rates + move for move in (0, NEIGHBOUR, -NEIGHBOUR)])

    def derivative(self, change: "Modes") -> "Modes":
        """Returns modes whose response is the derivative of this model's response along
        `change`."""
        by_rate = self.C * change.log_rates / (2 * NEIGHBOUR)
        return Modes(
            self.with_neighbours,
            np.concatenate([change.B, self.B, self.B]),
            np.concatenate([self.C, change.C / 2 + by_rate, change.C / 2 - by_rate], axis=1),
            change.direct,
            np.concatenate([change.x0, self.x0, self.x0]),
            change.offsets,
        )

    def model(self, like: Record, dt: float) -> tuple[Model, Array]:
        """Returns the `Model`, diagonal and slowest mode first, and its states by experiment."""
        order = np.argsort(self.log_rates, kind="stable")
        rates = np.exp(self.log_rates[order])
        G, H = rates[:, None] * self.B[order], self.C[:, order]
        return model_like(like, dt, rates, np.eye(len(rates)), G, H, self.direct), self.x0[order].T

    def response(self, run: Record, experiment: int) -> Array:
        """Simulates the outputs for the inputs of `run`, with one experiment's state and
        offsets."""
        rates = np.exp(self.log_rates)
        G, x0 = rates[:, None] * self.B, self.x0[:, experiment]
        inputs = acting(run.u, clock_of(run), timing_of(run))
        outputs = response(System(rates, G, self.C, self.direct, x0), inputs)
        return outputs + self.offsets[:, experiment] if self.offsets.size else outputs


def following(couplings: list[Array], step: Array, errors: float = 0) -> Array:
    """Returns the best steps in the experiments' own unknowns, as columns, after a `step` in the
    shared ones. They take up that share of the `errors` besides."""
    return np.transpose([errors * each[:, -1] - each[:, :-1] @ step for each in couplings])


class KnownGain(NamedTuple):
    """A steady-state gain that the user gave, in normalised units."""

    output: int
    input: int
    value: float
    weight: float = 1.0  # of its squared miss in the cost. The criterion sets it.


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state that the system may have been in before row 0."""

    name: str  # "rest" or "steady", or "free" where it is only departed from
    inputs: Array  # experiments by inputs, normalised: the modes are in equilibrium with these
    is_zero: bool = False  # in the user's units
    log_odds_against: float = 0.0  # the prior odds against it
    departure_variance: float = (
        math.inf
    )  # the variance of a departure from it that the first rows allow


@dataclass(frozen=True, eq=False)
class Structure:
    """The constraints on a modal model: its initial state, direct term, reciprocity and gains."""

    initial_state: bool  # is free
    direct_basis: Array  # [D offset] is a combination of these: count by p by m + 1
    tie: Array  # empty, or the reciprocal constraint B = C' diag(tie)
    equilibrium: Equilibrium | None = None  # from which a free initial state departs; None is zero
    gains: tuple[KnownGain, ...] = ()
    own_offsets: bool = False  # the offsets' scope is one experiment, as the initial state's is
    has_inputs: bool = True  # or else only the silent one, so that B is zero

    @classmethod
    def of(
        cls, m: int, p: int, initial_state: bool, offset: bool, feedthrough: bool, tie: Array
    ) -> "Structure":
        """Builds the structure for m inputs and p outputs, with a basis for the free part of
        [D offset]. In a reciprocal model D = S diag(tie) for a symmetric S."""

        def entry(o: int, c: int) -> Array:
            """Returns the [D offset] that is 1 in row o and column c, and 0 elsewhere."""
            unit = np.zeros((p, m + 1))
            unit[o, c] = 1
            return unit

        basis = [entry(o, m) for o in range(p)] if offset else []
        if feedthrough and tie.size:
            pairs = combinations_with_replacement(range(m), 2)
            basis += [entry(i, j) * tie[j] + entry(j, i) * tie[i] for i, j in pairs]
        elif feedthrough:
            basis += [entry(o, c) for o in range(p) for c in range(m)]
        return cls(initial_state, np.array(basis).reshape(-1, p, m + 1), tie)

    @cached_property
    def feedthrough(self) -> bool:
        """Says whether D may differ from zero."""
        return bool(self.direct_basis[:, :, :-1].any())

    @property
    def start(self) -> str:
        """Returns the kind of initial state: "free", "rest" or "steady"."""
        if self.initial_state:
            return "free"
        return self.equilibrium.name if self.equilibrium else "rest"

    def opened(self, reached: NDArray[np.bool_] | bool) -> "Structure":
        """Returns a copy without the reciprocal constraint, and with an unknown for each entry of
        [D offset] that is `reached`."""
        shape = self.direct_basis.shape[1:]
        places = np.full(shape, reached).ravel().nonzero()[0]
        if (key := places.tobytes()) not in self._opened:
            basis = (places[:, None] == np.arange(math.prod(shape))).reshape(-1, *shape)
            self._opened[key] = replace(self, direct_basis=1.0 * basis, tie=np.empty(0))
        return self._opened[key]

    @cached_property
    def _opened(self) -> dict[bytes, "Structure"]:
        """Returns the cache of the results of `opened`."""
        return {}

    def coefficients(self, direct: Array) -> Array:
        """Returns the coordinates of a [D offset] in `direct_basis`."""
        basis = self.direct_basis.reshape(len(self.direct_basis), direct.size)
        return np.linalg.pinv(basis.T) @ direct.ravel() if self.tie.size else basis @ direct.ravel()

    def increment(self, modes: Modes, step: Array, own: Array) -> Modes:
        """Returns the changes to the `modes` for a step in the kernel's shared unknowns, and for
        steps in the experiments' `own` ones, which are its columns."""
        (p, n), m = modes.C.shape, modes.B.shape[1]
        basis, count = self.direct_basis, len(self.direct_basis)
        C = step[n : n + n * p].reshape(n, p).T
        B = C.T * self.tie if self.tie.size else step[n + n * p :][: n * m].reshape(m, n).T
        direct = step[len(step) - count :] @ basis.reshape(count, p * (m + 1))
        x0 = own[:n] if self.initial_state else np.zeros(modes.x0.shape)
        if self.equilibrium:
            x0 = x0 + B @ self.equilibrium.inputs.T
        offsets = own[-p:] if self.own_offsets else modes.offsets
        return Modes(step[:n], B, C, direct.reshape(p, m + 1), x0, offsets)

    def parameters(self, order: int, experiments: int) -> int:
        """Returns the number of unknowns at this order, including each experiment's own."""
        count, p, columns = self.direct_basis.shape
        per_mode = 1 + p if self.tie.size else p + (columns - 1) * self.has_inputs
        own = order * self.initial_state + p * self.own_offsets
        return count + order * per_mode + experiments * own
