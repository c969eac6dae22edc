"""The parts of a drawn RC network."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.native import core
from ..._models.derived import derived_value
from ..._models.eigenform import with_fields
from ..._models.factors import FrozenFactors
from ..._models.model import Model
from ..._models.network import STEADY, Network, drawing_of
from ..._models.network_modes import NetworkModes, Unknowns
from ..._models.reported import Reported
from ..._models.wiring import CAPACITOR, LAG, RESISTOR, Wiring
from .. import policy
from ..compressed import Compressed
from ..estimate import Parts
from ..scaling import Scaling
from ..settings import Settings
from .family import Dynamics, Family, Noise
from .network_scope import scope_of
from .network_sizes import LEVEL, Levels, Sizes
from .node_noise import NodeNoise
from .prior import Prior
from .table import SHARED, Scope, Table, Unknown, Values

RANGE = 18.0  # of the logarithm of a part about its typical size, which keeps F within its digits
EXCHANGES = 6  # of two hidden nodes, that are tried


@dataclass(frozen=True, eq=False)
class Drawn(Family):
    """The family of an RC network that the user has drawn, whose unknowns are its parts and levels.

    The unknown of a part is its weight (a conductance, for a resistor) over a typical one, so no
    unknown has a unit. An open resistor is a leak that is held at zero, so that its standard error
    still counts."""

    network: Network  # as it was given
    wiring: Wiring
    scaling: Scaling
    sizes: Sizes
    levels: Levels
    free: NDArray[np.intp]
    open: NDArray[np.intp]
    may_add_flow: bool
    scope: Scope
    _latest: dict[object, NetworkModes] = field(default_factory=dict, init=False)

    has_parts = has_state_prior = True

    @classmethod
    def of(
        cls, network: Network, data: Compressed, settings: Settings, with_known: bool = True
    ) -> "Drawn":
        """Returns the family of a network, with typical sizes from the data. Without `with_known`,
        the values that the user fixed are fitted too."""
        drawing = drawing_of(network) if with_known else drawing_of(network).with_nothing_known()
        wiring = Wiring.of(drawing, data.template.input_names, data.template.output_names)
        sizes = Sizes.of(wiring, data, settings.priors)
        levels = Levels.of(wiring, sizes, settings)
        free = np.flatnonzero(sizes.lowest < sizes.highest)
        has_no_level = not (levels.names.index(LEVEL) in levels.free or drawing.unlogged)
        may_add_flow = bool(
            settings.offset and has_no_level and drawing.sources and not settings.own_offsets
        )
        scope = scope_of(drawing, wiring, settings, len(data.runs))
        return cls(
            network, wiring, data.scaling, sizes, levels, free, free[:0], may_add_flow, scope
        )

    @cached_property
    def order(self) -> int:
        """Returns the number of nodes and sensor lags that hold a state."""
        return int(self.wiring.holds_state.sum())

    @property
    def has_level(self) -> bool:  # type: ignore[override]
        """Says whether the surroundings are drawn, whose level then acts as the offset."""
        return self.wiring.has_surroundings

    @property
    def typical(self) -> Array:
        """Returns the typical weight of each part, which is the unit of its unknown."""
        return self.sizes.weights

    @cached_property
    def table(self) -> Table:
        """Returns the table of the network's `unknowns`."""
        return Table(self.unknowns())

    def unknowns(self) -> list[Unknown]:
        """Returns the table's rows: the free parts, the leaks of open resistors, and the levels."""
        ranges = self.sizes.lowest[self.free], self.sizes.highest[self.free]
        low, high = (np.clip(each, *ranges) for each in self._limits_about(0, RANGE))
        names = self.wiring.drawing.parts
        parts = Unknown(
            "parts", self.free.shape, "log", (low, high), tuple(names[k] for k in self.free)
        )
        return [parts, Unknown("leaks", self.open.shape, "none", (0, 0)), *self.levels.unknowns()]

    @cached_property
    def priors(self) -> list[Prior]:
        """Returns informative priors for what is known of the parts and the levels. A
        part's prior is on its logarithm, with the relative deviation that was given. That of a
        coefficient is left out if it is too wide to say anything of the factor."""
        drawing, levels, found = self.wiring.drawing, self.levels, []
        for name, (value, deviation) in (self._expected_flows | drawing.priors).items():
            if name in drawing.signed:
                k = levels.names.index(name)
                mean, spread = np.array([value - levels.centres[k], deviation]) / levels.units[k]
            else:
                weight = 1 / value if name in drawing.resistors else value
                mean = math.log(weight / self.typical[drawing.parts.index(name)])
                spread = deviation / value
            if name not in drawing.coefficients or spread < policy.UNBOUNDED_LOG_DEVIATION:
                found.append(Prior.known(self.table.place_of(name), mean, spread))
        return found

    @property
    def _expected_flows(self) -> dict[str, tuple[float, float]]:
        """Returns the mean and the deviation of each unlogged flow of which nothing is known.

        Such a flow trades against the losses, and a record under a thermostat hardly tells them
        apart. What nobody troubled to log is seldom much larger than what was logged.
        """
        drawing, size = self.wiring.drawing, self.sizes.logged_flow
        unknown = (name for name in drawing.unlogged if name not in {*drawing.known, STEADY})
        return dict.fromkeys(unknown if size else (), (0.0, size))

    def unscoped(self) -> "Drawn":
        """Returns the same network with all unknowns shared, as one experiment sees it."""
        return replace(self, scope=SHARED)

    def by_experiment(self, x: Array) -> list[Values]:
        """Returns each experiment's values, from a vector of the pooled unknowns or a stack."""
        places = self.pooled_table.by_experiment
        return [
            self.table.values(x[..., own]) for own in ([slice(None)] if places is None else places)
        ]

    def pooled_values(self, values: Values) -> Values:
        """Returns the last experiment's values, but the mean of a level that each has."""
        if LEVEL not in self.scope.each:
            return values
        table, x = self.pooled_table, self.pooled_table.vector(values)
        assert table.by_experiment is not None
        x[table.place_of(LEVEL)] = x[table.by_experiment[:, self.table.place_of(LEVEL)]].mean()
        return values | {"levels": table.values(x)["levels"]}

    def _limits_about(self, middle: Array | float, reach: float) -> tuple[Array, Array]:
        """Returns limits for the free parts' logarithms, within `reach` of the `middle`. They also
        reach to where the known parts put the free ones."""
        shifts = self.sizes.beside_known[self.free]
        return np.minimum(middle, shifts) - reach, np.maximum(middle, shifts) + reach

    def weights(self, values: Values) -> Array:
        """Returns each part's value in the user's units, with the conductance 1/R for a resistor.
        Known parts are included, and the values may be stacked."""
        weights = self.typical * np.ones((*values["parts"].shape[:-1], 1))
        weights[..., self.free] *= values["parts"]
        weights[..., self.open] *= values["leaks"]
        return weights

    @cached_property
    def departure_weights(self) -> Array:
        """Returns the matrix that turns the initial departures of the nodes and the lags into the
        residuals of their prior."""
        return np.diag(1 / (policy.INITIAL_NODE_DEVIATION * self.sizes.widest))[
            self.wiring.holds_state
        ]

    @cached_property
    def kernel(self) -> core.Network:
        """Returns the C++ network, with any factors frozen at the mean operating point."""
        parts = self.typical, self.free.tolist(), self.open.tolist()
        unknowns = Unknowns(*parts, self.levels.centres, self.levels.moves, self.departure_weights)
        frozen = FrozenFactors.at(self.wiring, self.sizes.point, self.levels.centres)
        return core.Network(self.wiring, unknowns, self.scaling, *frozen)

    def modes(self, values: Values) -> NetworkModes:
        """Returns the network's modal decomposition. The latest is kept, since the parts and the
        priors ask for the same."""
        others = (values[name] for name in ("leaks", "nonlinear levels", "levels"))
        x = np.concatenate([np.log(values["parts"]), *others])
        if (key := x.tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = NetworkModes(**vars(self.kernel.at(x)))
        return self._latest[key]

    def dynamics(self, values: Values) -> Dynamics:
        """Returns the modal form that the C++ network computes, for one set of values."""
        return Dynamics(*self.modes(values)[:4])

    def changes(self, x: Array) -> Dynamics:
        """Returns the C++ network's derivatives of the dynamics, with the unknowns on a first
        axis."""
        return Dynamics(**vars(self.kernel.changes(x)))

    def reaches(self) -> NDArray[np.bool_]:
        """Says which entries of [D offset] the wiring lets be other than zero."""
        return self._reached

    @cached_property
    def _reached(self) -> NDArray[np.bool_]:
        """Marks the offsets, and each feedthrough that a sensed flow or a node without a state
        allows."""
        w = self.wiring
        reached = np.abs(w.sensed) @ np.abs(w.drops[:, w.input_columns]) > 0
        return np.column_stack([reached | (not w.holds_state.all()), np.full(len(reached), True)])

    def noise(self, dt: float, duration: float) -> Noise:
        """Returns the noise model of unlogged flows into the nodes."""
        counts = len(self.wiring.outputs), len(self.wiring.drawing.nodes)
        return NodeNoise(*counts, self.sizes.temperature, dt, duration)

    def starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yields random starting vectors without end. The capacitors move together too, which sets
        the time scale. A known part of an unusual size either lags behind parts that suit it, or
        hardly matters. Both are tried in turns."""
        is_capacitor, count = self.wiring.kinds[self.free] == CAPACITOR, len(self.free)
        for attempt, x in enumerate(super().starts(rng)):
            x[:count] += (
                is_capacitor * rng.uniform(-self.sizes.slack, self.sizes.slack) * (attempt > 0)
            )
            x[:count] += self.sizes.beside_known[self.free] * (attempt % 2 == 0)
            yield x

    def usual_start(self) -> Values:
        """Returns the first of the `starts` for a fixed seed, which lies near the typical
        values."""
        return self.table.values(next(self.starts(np.random.default_rng(0))))

    def related(self, x: Array) -> Iterator[Array]:
        """Yields `x` with two hidden nodes exchanged, or with two neighbours' time constants
        swapped. Outputs may not show which of two hidden nodes is which. Nor do they show which of
        two neighbours is the slow one, if one of them draws next to nothing, as a lag or a tiny
        node."""
        wiring, weights = self.wiring, self.weights(self.table.values(x))
        for exchange in islice(wiring.exchanges(), EXCHANGES):
            yield self.table.vector({"parts": (weights[exchange] / self.typical)[self.free]})
        if not (self.sizes.beside_known.any() or wiring.drawing.lags):
            return
        taus, slopes = wiring.time_constants(weights)
        slopes, ease = slopes[:, self.free], np.where(wiring.kinds[self.free] == RESISTOR, 1e-3, 1)
        may_be_slight = np.any(slopes * self.sizes.beside_known[self.free], axis=1)
        may_be_slight[len(wiring.drawing.nodes) :] = True
        for pair in islice((p for p in wiring.neighbours() if may_be_slight[p].any()), EXCHANGES):
            swap = taus[pair[::-1]] - taus[pair]
            step = ease * np.linalg.lstsq(slopes[pair] * ease, swap, rcond=None)[0]
            yield x + np.append(step, np.zeros(len(x) - len(step)))

    def is_plausible(self, values: Values) -> bool:
        """Says whether every sensor lag that is not known is shorter than the slowest time
        constant. A sensor is faster than the network that it watches, unless the user says
        otherwise."""
        drawing, is_lag = self.wiring.drawing, self.wiring.kinds == LAG
        is_lag &= [name not in drawing.known for name in drawing.parts]
        return (
            not is_lag.any() or self.weights(values)[is_lag].max() * self.modes(values).rates[0] < 1
        )

    def clipped(self, x: Array) -> Array:
        """Returns `x` with each part clipped to a range about the median of the parts of its
        kind."""
        kinds, count = self.wiring.kinds[self.free].tolist(), len(self.free)
        by_kind = {kind: [0.0] for kind in kinds}
        for kind, value in zip(kinds, x.tolist(), strict=False):
            by_kind[kind].append(value)
        medians = {kind: statistics.median(own) for kind, own in by_kind.items()}
        middles = np.array([medians[kind] for kind in kinds])
        return np.append(
            np.clip(x[:count], *self._limits_about(middles, policy.MAX_START_DISTANCE)), x[count:]
        )

    def simpler(self, values: Values, weakness: Array) -> Iterator[tuple[Family, Values]]:
        """Yields the network with poorly determined resistors opened, with its starting values.

        The variance of a log conductance is the reciprocal of its squared z-score. All resistors
        that are not worth their Occam factor are opened at once, and failing that the weakest
        alone."""
        weakness = weakness[: len(self.free)] * (self.wiring.kinds[self.free] == RESISTOR)
        weakness *= self.sizes.lowest[self.free] == -math.inf
        stays = {*self.scope.each, *self.wiring.drawing.priors}
        weakness *= [name not in stays for name in self.table.rows[0].entries]
        weak = np.argsort(-weakness)[: np.count_nonzero(weakness > 1)]
        for which in [weak, weak[:1]][: min(len(weak), 2)]:
            opened = np.append(self.open, self.free[which])
            family = replace(self, free=np.delete(self.free, which), open=opened)
            kept = {"parts": np.delete(values["parts"], which), "leaks": np.zeros(len(opened))}
            if self.wiring.is_anchored(family.weights(kept)):
                yield family, values | kept

    @cached_property
    def richer(self) -> Family | None:
        """Returns the network with a steady unlogged flow into its heated nodes, or None.

        People and appliances heat a house without being logged, and their mean passes for better
        insulation. Without surroundings whose level could take that up, it gets a part of its
        own."""
        if not self.may_add_flow:
            return None
        drawing = self.wiring.drawing.with_steady_flow()
        wiring = Wiring.of(drawing, self.wiring.inputs, self.wiring.outputs)
        levels = self.levels.with_flow(STEADY, self.sizes.flow)
        return replace(self, wiring=wiring, levels=levels, may_add_flow=False)

    @cached_property
    def plainer(self) -> Family | None:
        """Returns the network in which the unlogged flows have a mean of zero, unless something is
        known of them."""
        names = [name for name in self._expected_flows if name not in self.scope.each]
        if not names:
            return None
        drawing = self.wiring.drawing
        drawing = drawing._replace(known=drawing.known | dict.fromkeys(names, 0.0))
        wiring = replace(self.wiring, drawing=drawing)
        return replace(self, wiring=wiring, levels=self.levels.without(names))

    def is_expected(self, values: Values) -> bool:
        """Says whether the steady flow that `richer` added is a gain, and not a loss."""
        return bool(self.levels.values(values)[-1] >= 0)

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        """Returns the model with its offset and its nodes, and the initial states in the network's
        basis."""
        modes, levels = self.modes(values), self.levels.values(values)
        basis, offset = modes.basis[:, modes.slowest_first], modes.gains[:, -len(levels) :] @ levels
        nodes = modes.nodes(self.wiring, levels)
        return with_fields(model, basis=basis, offset=offset + 0.0, nodes=nodes), states @ basis.T

    def offset_shifts(self, values: Values) -> Array:
        """Returns how the outputs, and then the nodes, move with the level of the surroundings."""
        modes, level = self.modes(values), len(self.wiring.inputs)
        return np.append(modes.gains[:, level], modes.settled[: self.wiring.n, level])[:, None]

    @cached_property
    def reported(self) -> Reported:
        """Returns the layout of the quantities that are reported, with those of single
        experiments."""
        each = tuple(name for name in self.scope.each if name != LEVEL)
        return Reported(drawing_of(self.network), each, self.scope.experiments)

    def gradients(self, values: Values) -> Array:
        """Returns the gradients of the parts' logarithms, the signed values over their units, the
        derived quantities, their changes between experiments, and the leaks of open resistors."""
        table, pooled, reported = self.table, self.pooled_table, self.reported
        unit, count = np.eye(pooled.size), len(self.typical)
        of_one = np.zeros((table.size, len(reported.drawing.fitted)))
        signs = np.where(self.wiring.kinds[self.free] == RESISTOR, -1, 1)
        of_one[np.arange(len(self.free)), self.free] = signs
        moves = (self.levels.moves.T / self.levels.units)[:, 1 : 1 + len(reported.drawing.signed)]
        of_one[table.places_of(["nonlinear levels", "levels"]), count:] = moves
        own = np.zeros((pooled.size, len(reported.fitted)))
        scoped = pooled.by_experiment
        for places, columns in zip(
            [range(table.size)] if scoped is None else scoped, reported.columns, strict=True
        ):
            own[np.ix_(places, columns)] = of_one
        return np.column_stack(
            [own, *self._derived_gradients(values), unit[:, pooled.places["leaks"]]]
        )

    def _derived_gradients(self, values: Values) -> Iterator[Array]:
        """Yields the gradient of each derived quantity and of each change between experiments, by
        central differences. It is zero where the quantity is infinite."""
        formulas = [*self.reported.derived.values(), *self.reported.changes.values()]
        if not formulas:
            return
        table, unit = self.pooled_table, np.eye(self.pooled_table.size)
        near = self._values(table.vector(values) + 1e-6 * np.array([unit, -unit]))
        for formula in formulas:
            found = derived_value(formula, near)
            ahead, behind = np.where(np.isfinite(found).all(axis=0), found, 0)  # it is infinite
            yield (ahead - behind) / 2e-6

    def parts(self, values: Values, covariance: Array) -> Parts:
        """Returns the parts' values and covariance, the levels, and the standard errors of the
        derived quantities and of the open resistors' leaks."""
        reported, leaks = self.reported, np.zeros(len(self.reported.fitted))
        others = np.sqrt(np.abs(covariance.diagonal()[len(leaks) :]))
        derived, of_leaks = np.split(others, [len(others) - len(self.open)])
        leaks[reported.columns[0, self.open]] = self.typical[self.open] * of_leaks
        levels = dict(
            zip(
                self.levels.names,
                self.levels.values(self.pooled_values(values)).tolist(),
                strict=True,
            )
        )
        units = dict(zip(self.levels.names, self.levels.units.tolist(), strict=True))
        has_level = self.modes(values).gains[:, len(self.wiring.inputs)].any()
        return Parts(
            self.network,
            self.part_values(values),
            covariance[: len(leaks), : len(leaks)],
            leaks,
            levels[LEVEL] if has_level else None,
            flow=levels.get(STEADY),
            unit=np.array([units.get(name, 1.0) for name in reported.fitted.values()]),
            derived=derived,
            each=reported.each,
            experiments=reported.experiments,
        )

    def _values(self, x: Array) -> Array:
        """Returns the fitted quantities in the user's units, from pooled unknowns or a stack of
        them."""
        found = np.empty((*x.shape[:-1], len(self.reported.fitted)))
        for values, columns in zip(self.by_experiment(x), self.reported.columns, strict=True):
            own = self.wiring.values(self.weights(values)), self.levels.values(values)[..., 1:]
            found[..., columns] = np.concatenate(own, axis=-1)[..., : len(columns)]
        return found

    def part_values(self, values: Values) -> Array:
        """Returns the reported values. What is known, or on a limit, is exactly as it was given."""
        found = self._values(self.pooled_table.vector(values))
        limits = self.wiring.drawing.ranges(list(self.reported.fitted.values()))
        for limit in limits:
            found = np.where(np.isclose(found, limit, 1e-9, 0), limit, found)
        return np.clip(found, *limits)

    def has_the_parts_of(self, other: Family) -> bool:
        """Says whether the other family is of the very same `Network`."""
        return isinstance(other, Drawn) and other.network is self.network
