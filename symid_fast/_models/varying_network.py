"""What a model keeps of a network with factors, or with a flow that repeats."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.messages import Message, Option
from .._data.clock import Clock
from .._data.timing import Timing
from .factors import wrong_factor
from .network import Network, drawing_of, from_tables
from .network_modes import NetworkModes
from .stepper import Stepper, Steps, Variants
from .wiring import Wiring


@dataclass(frozen=True, eq=False)
class VaryingNetwork:
    """Simulates a network whose parts vary. States are those of the plain model at the `point`."""

    network: Network
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    weights: Array  # see `Variants`, for the next too
    amplitudes: Array
    point: Array  # the mean of each node, and then of each input
    swings: Array  # see `Stepper`, for the next two too
    origin: int | None
    harmonics: int
    shown: str = "outputs"  # or "nodes"
    has_zone: bool | None = None  # of the stamps that fixed the phase of a flow, if that is known

    what = "factors, or a flow that repeats"

    @classmethod
    def of(
        cls,
        stepper: Stepper,
        weights: Array,
        amplitudes: Array,
        point: Array,
        has_zone: bool | None,
    ) -> "VaryingNetwork":
        """Builds the network of a fit, which goes on with that fit's stepper."""
        w, timing = stepper.wiring, (stepper.origin, stepper.count)
        numbers = weights, amplitudes, point, stepper.swings, *timing
        network = cls(
            from_tables(w.drawing.arguments), w.inputs, w.outputs, *numbers, has_zone=has_zone
        )
        vars(network).update(wiring=w, _stepper=stepper)
        return network

    @cached_property
    def wiring(self) -> Wiring:
        """Returns the drawing's matrices for these channels."""
        return Wiring.of(drawing_of(self.network), self.inputs, self.outputs)

    @property
    def levels(self) -> Array:
        """Returns the surroundings' level, the coefficients, and each unlogged flow's mean."""
        return self.amplitudes[: 1 + len(self.wiring.drawing.signed)]

    @property
    def operating_point(self) -> dict[str, float]:
        """Returns the value at the `point` of each node and input in the factors."""
        return {name: float(self.point[k]) for name, k in self.wiring.factor_columns.items()}

    def at(self, point: Mapping[str, float]) -> dict[str, Any]:
        """Returns the fields of the plain model at that operating point."""
        names = self.wiring.nodes + self.inputs
        values = [point.get(*pair) for pair in zip(names, self.point, strict=True)]
        return plain_fields(self.wiring, self.weights, self.levels, np.array(values))

    def response(self, u: Array, clock: Clock, timing: Timing, x0: Array) -> Array:
        """Simulates the network from `x0`, and refuses a factor that is negative or not finite."""
        return self.responses(Steps.of(u, clock, timing), x0[None], checked=True)[..., 0]

    def responses(self, steps: Steps, states: Array, *, checked: bool = False) -> Array:
        """Returns the responses, as rows by outputs by initial `states`."""
        variants = self._variants(self.temperatures(states, steps.inputs.u[0]))
        stepper = self._with_nodes if self.shown == "nodes" else self._stepper
        found = stepper.stepped(variants, steps)
        if checked and found.wrong_row >= 0:
            raise wrong_factor(self.wiring, found.wrong_factor, found.wrong_row)
        return found.outputs[:, len(self.outputs) * stepper.shows_nodes :]

    def continued(self, steps: Steps, temperatures: Array) -> tuple[Array, Array]:
        """Simulates from the `temperatures` at a row that is done, which is the first of the steps.
        Returns the outputs and the nodes at the others, and the temperatures after the last."""
        found = self._with_nodes.stepped(self._variants(temperatures), steps)
        if found.wrong_row >= 0:
            raise wrong_factor(self.wiring, found.wrong_factor, max(found.wrong_row - 1, 0))
        return found.outputs[1:, :, 0], found.end

    def temperatures(self, states: Array, u: Array) -> Array:
        """Returns the nodes and the lags for the plain model's states, at the inputs u."""
        modes = self._modes
        still = modes.at_rest(self.levels) + modes.instant[:, : len(u)] @ u
        return np.asarray(states @ modes.basis @ modes.temperatures.T + still)

    def state(self, temperatures: Array) -> Array:
        """Returns the plain model's state for the temperatures of the nodes and the lags."""
        modes, rows = self._modes, self.wiring.holds_state
        rises = temperatures - modes.at_rest(self.levels)
        return np.asarray(modes.basis @ np.linalg.solve(modes.temperatures[rows], rises[rows]))

    def steady_state(self, u: Array, dt: float) -> Array:
        """Returns the state in equilibrium with the constant inputs u."""
        modes = self._modes
        guess = self._variants(self.temperatures(modes.basis @ (modes.G @ u / modes.rates), u))
        return self.state(self._stepper.settled(guess, u, dt)[0])

    @cached_property
    def _modes(self) -> NetworkModes:
        return NetworkModes.of(self.wiring, self.weights, self.levels, self.point)

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self.wiring, self.swings, self.origin, self.harmonics)

    @cached_property
    def _with_nodes(self) -> Stepper:
        return replace(self._stepper, shows_nodes=True)

    def _variants(self, temperatures: Array) -> Variants:
        """Returns a variant for each row of temperatures."""
        temperatures = np.atleast_2d(temperatures)
        alike = (np.tile(x, (len(temperatures), 1)) for x in (self.weights, self.amplitudes))
        return Variants(*alike, temperatures)  # type: ignore[call-arg]


def mixed_zones(which: str) -> Message:
    """Returns the message on stamps that cannot share the phase of a repeating flow."""
    return Message(
        f"of {which}, only some have stamps with a zone, which would shift the flow that repeats. "
        "Read the others with ",
        Option("timezone"),
        ", or take the zone off",
    )


def plain_fields(wiring: Wiring, weights: Array, levels: Array, point: Array) -> dict[str, Any]:
    """Returns the fields of a network's plain model, with any factors held as at the `point`."""
    modes = NetworkModes.of(wiring, weights, levels, point)
    order, nodes = modes.slowest_first, modes.nodes(wiring, levels)
    fields = {"rates": modes.rates[order], "basis": modes.basis[:, order], "nodes": nodes}
    fields |= {"G": modes.G[order], "H": modes.H[:, order]}
    return fields | {"D": modes.direct[:, :-1], "offset": modes.direct[:, -1]}
