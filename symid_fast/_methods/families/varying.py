"""A network with factors, or with a flow that repeats. Its dynamics are those at its mean."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data.record import Record, clock_of, provenance_of
from ..._models.eigenform import with_fields
from ..._models.factors import part_factors
from ..._models.model import Model
from ..._models.network import Network
from ..._models.stepper import Nudges, Stepper, Steps, Variants
from ..._models.varying_network import VaryingNetwork, mixed_zones
from .. import policy
from ..compressed import Compressed
from ..settings import Settings
from .coefficients import Coefficient
from .network import Drawn
from .network_sizes import at_nodes
from .table import Unknown, Values


class Parametrisation(NamedTuple):
    """Maps the unknowns to a variant: see csrc/network/stepped_error.hpp."""

    typical: Array
    free: list[int]
    open: list[int]
    capacitances: Array
    weights: Array
    amplitudes: Array


@dataclass(frozen=True, eq=False)
class Varying(Drawn):
    """A drawn network that varies in time. Its states are those of the `Stepper`. `variants` and
    `errors` take stacked values."""

    origin: int | None = None
    harmonics: int = policy.HARMONICS[0]
    finest: float = 0.0  # the most of them that the rows resolve
    has_zone: bool | None = None  # see `VaryingNetwork`

    is_stepped = True
    resolution = 1e-8  # its derivatives are differences

    @classmethod
    def of(
        cls, network: Network, data: Compressed, settings: Settings, with_known: bool = True
    ) -> "Varying":
        """Returns the family of a network that varies. Raises `DataError` if a flow's period is too
        short for the time step, or longer than the record."""
        drawn = Drawn.of(network, data, settings, with_known)
        for name, (_, period) in drawn.wiring.drawing.unlogged.items():
            if period and not 2 * cls.harmonics * data.dt < period <= data.rows * data.dt:
                raise DataError(
                    f"the period of the unlogged flow {name!r}, {period:g}, must lie between "
                    f"{2 * cls.harmonics} steps of {data.dt:g} and the length of the record. Give "
                    "it in the unit of the time axis, which is seconds for timestamps"
                )
        fields = {name: value for name, value in vars(drawn).items() if not name.startswith("_")}
        periods = [period for _, period in drawn.wiring.drawing.unlogged.values() if period]
        origin = min(clock_of(run).origin or 0 for run in data.records) or None
        zones = {provenance_of(x).has_zone for x in data.records if periods and clock_of(x).origin}
        if len(zones) > 1:
            raise DataError(mixed_zones("the experiments"))
        finest = min(periods, default=0) / (2 * data.dt)
        return cls(**fields, origin=origin, finest=finest, has_zone=next(iter(zones), None))

    def finer(self) -> "Varying | None":
        """Returns the family with more harmonics, or None if there are no more that the rows
        resolve."""
        more = (count for count in policy.HARMONICS if self.harmonics < count < self.finest)
        return next((replace(self, harmonics=count) for count in more), None)

    @property
    def follows_the_clock(self) -> bool:
        """Says whether the network has a periodic flow, which can trace a schedule without any
        input."""
        return self.finest > 0

    @cached_property
    def stepper(self) -> Stepper:
        """Returns the simulator that steps this network through the rows."""
        return Stepper(self.wiring, self.sizes.widest, self.origin, self.harmonics)

    def unknowns(self) -> list[Unknown]:
        """Returns the rows of a fixed network's table, and the amplitudes of the harmonics."""
        waves = Unknown("harmonics", (2 * len(self.stepper.harmonics[0]),), "linear")
        return [*super().unknowns(), waves]

    @cached_property
    def _coefficients(self) -> dict[int, Coefficient]:
        """Returns the coefficients that are fitted, by their places among the unknowns."""
        levels = self.levels
        own = zip(levels.coefficients, self.sizes.coefficients, strict=True)
        return {self.table.place_of(levels.names[k]): x for k, x in own if k in levels.free}

    def starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yields a fixed network's starting vectors, with each coefficient at one of its own
        starts, since a random move could make a factor negative."""
        for attempt, x in enumerate(super().starts(rng)):
            for place, each in self._coefficients.items():
                x[place] = (each.start_of(attempt, rng) - each.start) / each.unit
            yield x

    def is_plausible(self, values: Values) -> bool:
        """Says whether the lags are plausible, and the coefficients make no factor negative."""
        if sampled := self.sizes.sampled:
            both = np.array([self.levels.values(values), self.levels.centres])
            fitted, at_start = sampled.faults(both[:, self.levels.coefficients])
            if fitted > at_start:
                return False
        return super().is_plausible(values)

    def variants(self, values: Values, states: Array) -> Variants:
        """Returns the stepper's weights, amplitudes and initial states for each of the stacked
        values."""
        weights, waves = self.weights(values), self.sizes.flow * values["harmonics"]
        amplitudes = np.concatenate([self.levels.values(values), waves], axis=-1)
        return Variants(weights, amplitudes, states * np.ones((len(weights), 1)))

    @cached_property
    def parametrisation(self) -> Parametrisation:
        """Returns what `variants` does as matrices, for the kernel."""
        moves, waves = self.levels.moves, 2 * len(self.stepper.harmonics[0])
        amplitudes = np.zeros((len(moves) + waves, moves.shape[1] + waves + 1))
        amplitudes[: len(moves), : moves.shape[1]] = moves
        amplitudes[: len(moves), -1] = self.levels.centres
        amplitudes[len(moves) :, moves.shape[1] : -1] = self.sizes.flow * np.eye(waves)
        capacitances, weights = self.stepper.maps
        parts = self.typical, self.free.tolist(), self.open.tolist()
        return Parametrisation(*parts, capacitances, weights, amplitudes)

    def first_guess(self, u: Array, y: Array) -> Array:
        """Returns a guess of the states at row 0, from the first reading of each output."""
        first, wiring = y[(y == y).argmax(axis=0), np.arange(y.shape[1])], self.wiring
        lags = wiring.lagging @ np.where(first == first, first, 0)
        return np.concatenate([at_nodes(wiring, np.concatenate([u[0], first])), lags])

    def errors(self, values: Values, run: Record, steps: Steps, before: Array | None) -> Array:
        """Returns what the disturbances would do to the network at its mean: normalised simulation
        errors, as rows by outputs by variants. The network starts from equilibrium with the
        normalised inputs `before`, or else about where its sensors are.

        A factor acts on the disturbed temperatures, as a draw flushes out a tank's errors too. So
        the measured nodes are moved onto each reading, and the mean network answers those moves."""
        variants = self.variants(values, self.first_guess(run.u, run.y))
        if before is not None:
            states = self.stepper.settled(variants, self.scaling.inputs(before), run.dt)
            variants = variants._replace(states=states)
        y, units = run.y[..., None], self.scaling.y_unit[:, None]
        if not self.wiring.factors:
            return np.asarray((y - self.stepper.outputs(variants, steps)) / units)
        undriven, factors, gains = self._undriven
        if self._coefficients:
            factors = part_factors(self.wiring, self.sizes.point, self.levels.values(values))
        if before is None:
            variants.states[:] += self._hidden_start(variants, run, steps)
        moves = y - self.stepper.outputs(variants, steps, Nudges(run.y, gains, True))
        still = Variants(variants.weights * factors, 0 * variants.amplitudes, 0 * variants.states)
        answers = undriven.outputs(still, steps, Nudges(moves, gains, False))
        return np.asarray((moves + answers) / units)

    def _hidden_start(self, variants: Variants, run: Record, steps: Steps) -> Array:
        """Returns the correction to the initial states that no sensor reads, by ridge regression
        for the first variant. The filter takes up what is left, but only as it would fade in the
        mean network."""
        gains = self._undriven[2]
        moves = np.diag(self.sizes.widest)[self.wiring.holds_state & ~gains.any(axis=1)]
        if not len(moves):
            return np.zeros(len(gains))
        near = Variants(*(np.tile(each[0], (1 + len(moves), 1)) for each in variants))
        near.states[1:] += 1e-3 * moves
        outputs = self.stepper.outputs(near, steps, Nudges(run.y, gains, True))
        rows = np.dstack([1e3 * (outputs[..., 1:] - outputs[..., :1]), run.y - outputs[..., 0]])
        rows = np.nan_to_num(rows / self.scaling.y_unit[:, None], posinf=0, neginf=0)
        rows = rows[run.y == run.y]
        system, variance = rows[:, :-1].T @ rows, rows[:, -1] @ rows[:, -1] / max(len(rows), 1)
        ridge = (variance / policy.INITIAL_NODE_DEVIATION**2 + 1e-12) * np.eye(len(moves))
        return np.asarray(np.linalg.solve(system[:, :-1] + ridge, system[:, -1]) @ moves)

    @cached_property
    def _undriven(self) -> tuple[Stepper, Array, Array]:
        """Returns a stepper of the network without its inputs and factors, the mean factor of each
        part at the start, and the gains with which readings move their nodes and lags."""
        w = self.wiring
        sensors = w.direct[:, : w.n].T * w.holds_state[: w.n, None]
        gains = np.vstack([sensors / np.maximum(sensors.sum(axis=1, keepdims=True), 1), w.lagging])
        factors = part_factors(w, self.sizes.point, self.levels.centres)
        return replace(self.stepper, wiring=w.undriven()), factors, gains

    def modal_states(self, values: Values, states: Array) -> Array:
        """Converts the stepper's states to modal ones for normalised inputs, as modes by
        experiments."""
        modes, rows = self.modes(values), self.wiring.holds_state
        centre = modes.settled @ np.append(self.scaling.u_centre, self.levels.values(values))
        return np.asarray(np.linalg.solve(modes.temperatures[rows], (states - centre).T[rows]))

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        """Returns the model at the mean with the `VaryingNetwork` attached, and its initial
        states."""
        model, states = super().finished(values, model, states)
        stack = {name: value[None] for name, value in values.items()}
        weights, amplitudes = (each[0] for each in self.variants(stack, np.empty(0))[:2])
        network = VaryingNetwork.of(
            self.stepper, weights, amplitudes, self.sizes.point, self.has_zone
        )
        return with_fields(model, network=network), states
