"""A network with factors, or with a flow that repeats. Its dynamics are those at its mean."""

from dataclasses import dataclass

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data.record import Record, clock_of
from ..._models.eigenform import with_fields
from ..._models.model import Model
from ..._models.network import Network, from_tables
from ..._models.stepper import HARMONICS, Stepper, Steps, Variants
from ..._models.varying_network import VaryingNetwork
from ..compressed import Compressed
from ..settings import Settings
from .family import Dynamics
from .network import Drawn
from .network_sizes import at_nodes
from .table import Unknown, Values


@dataclass(frozen=True, eq=False)
class Varying(Drawn):
    """Its methods take stacked values, and states as the `Stepper` has them."""

    origin: int | None = None

    is_stepped = True

    @classmethod
    def of(
        cls, network: Network, data: Compressed, settings: Settings, with_known: bool = True
    ) -> "Varying":
        drawn = Drawn.of(network, data, settings, with_known)
        for name, (_, period) in drawn.wiring.drawing.unlogged.items():
            if period and not 2 * HARMONICS * data.dt < period <= data.rows * data.dt:
                raise DataError(
                    f"the period of the unlogged flow {name!r}, {period:g}, must lie between "
                    f"{2 * HARMONICS} steps of {data.dt:g} and the length of the record. Give it "
                    "in the unit of the time axis, which is seconds for timestamps"
                )
        fields = {name: value for name, value in vars(drawn).items() if not name.startswith("_")}
        return cls(**fields, origin=min(clock_of(run).origin or 0 for run in data.records) or None)

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper(self.wiring, self.sizes.widest, self.origin)

    def unknowns(self) -> list[Unknown]:
        waves = Unknown("harmonics", (2 * len(self.stepper.harmonics[0]),), "linear")
        return [*super().unknowns(), waves]

    def changes(self, x: Array) -> Dynamics:
        first = self.table.places["harmonics"].start
        found = super().changes(x[:first])
        return Dynamics(
            *(np.concatenate([d, np.zeros((len(x) - first, *d.shape[1:]))]) for d in found)
        )

    def variants(self, values: Values, states: Array) -> Variants:
        weights, waves = self.weights(values), self.sizes.flow * values["harmonics"]
        amplitudes = np.concatenate([self.levels.values(values), waves], axis=-1)
        return Variants(weights, amplitudes, states * np.ones((len(weights), 1)))

    def first_guess(self, u: Array, y: Array) -> Array:
        """Of the states at row 0, from the first reading of each output."""
        first, wiring = y[(y == y).argmax(axis=0), np.arange(y.shape[1])], self.wiring
        return np.append(
            at_nodes(wiring, np.append(u[0], first)), wiring.lagging @ np.nan_to_num(first)
        )

    def errors(self, values: Values, run: Record, steps: Steps, before: Array | None) -> Array:
        """Normalised, as rows by outputs by variants. It starts from equilibrium with the
        normalised inputs `before`, or else about where its sensors are."""
        variants = self.variants(values, self.first_guess(run.u, run.y))
        if before is not None:
            states = self.stepper.settled(variants, self.scaling.inputs(before), run.dt)
            variants = variants._replace(states=states)
        return (run.y[..., None] - self.stepper.outputs(variants, steps)) / self.scaling.y_unit[
            :, None
        ]

    def modal_states(self, values: Values, states: Array) -> Array:
        """Modes by experiments, for normalised inputs."""
        modes, rows = self.modes(values), self.wiring.holds_state
        centre = modes.settled @ np.append(self.scaling.u_centre, self.levels.values(values))
        return np.asarray(np.linalg.solve(modes.temperatures[rows], (states - centre).T[rows]))

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        (model, states), w = super().finished(values, model, states), self.wiring
        stack = {name: value[None] for name, value in values.items()}
        weights, amplitudes = (each[0] for each in self.variants(stack, np.empty(0))[:2])
        numbers = weights, amplitudes, self.sizes.point, self.sizes.widest, self.origin
        network = VaryingNetwork(from_tables(w.drawing.arguments), w.inputs, w.outputs, *numbers)
        return with_fields(model, network=network), states
