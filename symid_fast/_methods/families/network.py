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
from ..._models.eigenform import with_fields
from ..._models.model import Model
from ..._models.network import Network, drawing_of
from ..._models.network_modes import NetworkModes, Unknowns, for_kernel
from ..._models.varying_network import frozen_at
from ..._models.wiring import CAPACITOR, LAG, RESISTOR, Wiring
from .. import policy
from ..compressed import Compressed
from ..estimate import Parts
from ..scaling import Scaling
from ..settings import Settings
from .family import Dynamics, Family, Noise
from .network_sizes import Levels, Sizes
from .node_noise import NodeNoise
from .table import Table, Unknown, Values

RANGE = 18.0  # of the logarithm of a part about its typical size, which keeps F within its digits
STEADY = "(steady flow)"  # the name of one that was not drawn
EXCHANGES = 6  # of two hidden nodes, that are tried


@dataclass(frozen=True, eq=False)
class Drawn(Family):
    """Each part that is not known has its weight over a typical one, so no unknown has a unit. An
    open resistor is a leak that is held at zero, so that its doubt still counts."""

    network: Network  # as it was given
    wiring: Wiring
    scaling: Scaling
    sizes: Sizes
    levels: Levels
    free: NDArray[np.intp]
    open: NDArray[np.intp]
    may_add_flow: bool
    _latest: dict[object, NetworkModes] = field(default_factory=dict, init=False)

    has_parts = True

    @classmethod
    def of(
        cls, network: Network, data: Compressed, settings: Settings, with_known: bool = True
    ) -> "Drawn":
        drawing = drawing_of(network) if with_known else drawing_of(network)._replace(known={})
        wiring = Wiring.of(drawing, data.template.input_names, data.template.output_names)
        sizes = Sizes.of(wiring, data)
        levels = Levels.of(wiring, sizes, settings)
        free = np.flatnonzero(sizes.lowest < sizes.highest)
        has_no_level = not (len(levels.free) or drawing.unlogged)
        may_add_flow = bool(settings.offset and has_no_level and drawing.sources)
        return cls(network, wiring, data.scaling, sizes, levels, free, free[:0], may_add_flow)

    @cached_property
    def order(self) -> int:
        return int(self.wiring.holds_state.sum())

    @property
    def typical(self) -> Array:
        return self.sizes.weights

    @cached_property
    def table(self) -> Table:
        return Table(self.unknowns())

    def unknowns(self) -> list[Unknown]:
        ranges = self.sizes.lowest[self.free], self.sizes.highest[self.free]
        low, high = (np.clip(each, *ranges) for each in self._about(0, RANGE))
        parts = Unknown("parts", self.free.shape, "log", (low, high))
        return [parts, Unknown("leaks", self.open.shape, "none", (0, 0)), *self.levels.unknowns()]

    def _about(self, middle: Array | float, reach: float) -> tuple[Array, Array]:
        """Limits for the parts, which also reach to where the known ones put them."""
        shifts = self.sizes.beside_known[self.free]
        return np.minimum(middle, shifts) - reach, np.maximum(middle, shifts) + reach

    def weights(self, values: Values) -> Array:
        weights = self.typical * np.ones((*values["parts"].shape[:-1], 1))
        weights[..., self.free] *= values["parts"]
        weights[..., self.open] *= values["leaks"]
        return weights

    @cached_property
    def departure_weights(self) -> Array:
        """Turns the nodes and the lags into the residuals of their initial prior."""
        return np.diag(1 / (policy.NODE_DEPARTURE * self.sizes.widest))[self.wiring.holds_state]

    @cached_property
    def kernel(self) -> core.Network:
        parts = self.typical, self.free.tolist(), self.open.tolist()
        unknowns = Unknowns(*parts, self.levels.centres, self.levels.moves, self.departure_weights)
        return for_kernel(
            frozen_at(self.wiring, self.sizes.point), unknowns, tuple(vars(self.scaling).values())
        )

    def modes(self, values: Values) -> NetworkModes:
        """The latest are kept, since the parts and the priors ask for the same."""
        others = (values[name] for name in ("leaks", "ranged levels", "levels"))
        x = np.concatenate([np.log(values["parts"]), *others])
        if (key := x.tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = NetworkModes(*self.kernel.at(x))
        return self._latest[key]

    def dynamics(self, values: Values) -> Dynamics:
        return Dynamics(*self.modes(values)[:4])

    def changes(self, x: Array) -> Dynamics:
        return Dynamics(*self.kernel.changes(x)[:4])

    def departures(self, values: Values) -> Array:
        return self.modes(values).departures

    def reaches(self) -> NDArray[np.bool_]:
        return self._reached

    @cached_property
    def _reached(self) -> NDArray[np.bool_]:
        w = self.wiring
        reached = np.abs(w.sensed) @ np.abs(w.drops[:, w.input_columns]) > 0
        return np.column_stack([reached | (not w.holds_state.all()), np.full(len(reached), True)])

    def noise(self, dt: float, duration: float) -> Noise:
        counts = len(self.wiring.outputs), len(self.wiring.drawing.nodes)
        return NodeNoise(*counts, self.sizes.temperature, dt, duration)

    def starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """The capacitors move together too, which sets the time scale. A known part of an unusual
        size either lags behind parts that suit it, or hardly matters. Both are tried in turns."""
        is_capacitor, count = self.wiring.kinds[self.free] == CAPACITOR, len(self.free)
        for attempt, x in enumerate(super().starts(rng)):
            x[:count] += (
                is_capacitor * rng.uniform(-self.sizes.slack, self.sizes.slack) * (attempt > 0)
            )
            x[:count] += self.sizes.beside_known[self.free] * (attempt % 2 == 0)
            yield x

    def usual_start(self) -> Values:
        return self.table.values(next(self.starts(np.random.default_rng(0))))

    def related(self, x: Array) -> Iterator[Array]:
        """Outputs may not show which of two hidden nodes is which. Nor do they show which of two
        neighbours is the slow one, if one of them draws next to nothing, as a lag or a tiny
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
        """A sensor is faster than the network that it watches, unless the user says otherwise."""
        drawing, is_lag = self.wiring.drawing, self.wiring.kinds == LAG
        is_lag &= [name not in drawing.known for name in drawing.parts]
        return (
            not is_lag.any() or self.weights(values)[is_lag].max() * self.modes(values).rates[0] < 1
        )

    def reined(self, x: Array) -> Array:
        kinds, count = self.wiring.kinds[self.free].tolist(), len(self.free)
        by_kind = {kind: [0.0] for kind in kinds}
        for kind, value in zip(kinds, x.tolist(), strict=False):
            by_kind[kind].append(value)
        medians = {kind: statistics.median(own) for kind, own in by_kind.items()}
        middles = np.array([medians[kind] for kind in kinds])
        return np.append(np.clip(x[:count], *self._about(middles, policy.REIN)), x[count:])

    def simpler(self, values: Values, weakness: Array) -> Iterator[tuple[Family, Values]]:
        """The variance of a log conductance is the reciprocal of its squared z-score. All that are
        not worth their price are opened at once, and failing that the weakest alone."""
        weakness = weakness[: len(self.free)] * (self.wiring.kinds[self.free] == RESISTOR)
        weakness *= self.sizes.lowest[self.free] == -math.inf
        weak = np.argsort(-weakness)[: np.count_nonzero(weakness > 1)]
        for which in [weak, weak[:1]][: min(len(weak), 2)]:
            opened = np.append(self.open, self.free[which])
            family = replace(self, free=np.delete(self.free, which), open=opened)
            kept = {"parts": np.delete(values["parts"], which), "leaks": np.zeros(len(opened))}
            if self.wiring.is_anchored(family.weights(kept)):
                yield family, values | kept

    @cached_property
    def richer(self) -> Family | None:
        """People and appliances heat a house without being logged, and their mean passes for better
        insulation. Without surroundings whose level could take that up, it gets a part of its
        own."""
        if not self.may_add_flow:
            return None
        drawing = self.wiring.drawing
        heated = tuple(dict.fromkeys(node for own in drawing.sources.values() for node in own))
        drawing = drawing._replace(unlogged={STEADY: (heated, 0.0)})
        wiring = Wiring.of(drawing, self.wiring.inputs, self.wiring.outputs)
        levels = self.levels.with_flow(self.sizes.flow)
        return replace(self, wiring=wiring, levels=levels, may_add_flow=False)

    def is_expected(self, values: Values) -> bool:
        return bool(self.levels.values(values)[-1] >= 0)

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        modes, levels = self.modes(values), self.levels.values(values)
        basis, offset = modes.basis[:, modes.slowest_first], modes.gains[:, -len(levels) :] @ levels
        nodes = modes.nodes(self.wiring, levels)
        return with_fields(model, basis=basis, offset=offset + 0.0, nodes=nodes), states @ basis.T

    def gradients(self, values: Values) -> Array:
        """Of the parts' logarithms, the unlogged flows, the derived quantities, and the leaks."""
        table, drawing = self.table, drawing_of(self.network)
        unit, count = np.eye(table.size), len(self.typical)
        own = np.zeros((table.size, len(drawing.fitted)))
        signs = np.where(self.wiring.kinds[self.free] == RESISTOR, -1, 1)
        own[np.arange(len(self.free)), self.free] = signs
        moved = np.r_[table.places["ranged levels"], table.places["levels"]]
        own[moved, count:] = self.levels.moves[1 : 1 + len(drawing.unlogged)].T / self.sizes.flow
        derived = self._derived_gradients(values) if drawing.derived else ()
        return np.column_stack([own, *derived, unit[:, table.places["leaks"]]])

    def _derived_gradients(self, values: Values) -> Iterator[Array]:
        table, unit = self.table, np.eye(self.table.size)
        near = table.values(table.vector(values) + 1e-6 * np.array([unit, -unit]))
        columns = dict(enumerate(self._values(near).transpose(2, 0, 1)))
        for formula in drawing_of(self.network).derived_formulas().values():
            found = formula(columns) * np.ones((2, table.size))
            ahead, behind = np.where(np.isfinite(found).all(axis=0), found, 0)  # a resistor is open
            yield (ahead - behind) / 2e-6

    def parts(self, values: Values, covariance: Array) -> Parts:
        drawing, leaks = drawing_of(self.network), np.zeros(len(drawing_of(self.network).fitted))
        others = np.sqrt(np.abs(covariance.diagonal()[len(leaks) :]))
        derived, of_leaks = others[: len(drawing.derived)], others[len(drawing.derived) :]
        leaks[self.open] = self.typical[self.open] * of_leaks
        level, *flows = self.levels.values(values).tolist()
        has_level = self.modes(values).gains[:, len(self.wiring.inputs)].any()
        added = flows[0] if flows and not drawing.unlogged else None
        found = self.part_values(values), covariance[: len(leaks), : len(leaks)], leaks
        surroundings = level if has_level else None
        return Parts(self.network, *found, surroundings, (), (), added, self.sizes.flow, derived)

    def _values(self, values: Values) -> Array:
        parts = self.wiring.values(self.weights(values))
        return np.concatenate([parts, self.levels.values(values)[..., 1:]], axis=-1)

    def part_values(self, values: Values) -> Array:
        """What is known, or on a limit, is exactly as it was given."""
        drawing = self.wiring.drawing
        found = self._values(values)
        limits = drawing.ranges(drawing.fitted)
        for limit in limits:
            found = np.array(
                [own if math.isclose(x, own) else x for x, own in zip(found, limit, strict=True)]
            )
        return np.clip(found, *limits)[: len(drawing_of(self.network).fitted)]

    def has_the_parts_of(self, other: Family) -> bool:
        return isinstance(other, Drawn) and other.network is self.network
