"""The parts of a drawn RC network, and noise on its nodes."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.caching import cached_property
from ..._base.checks import Array, matrix_transpose
from ..._base.errors import DataError
from ..._base.native import core
from ..._models.disturbance import Disturbance
from ..._models.eigenform import Nodes, with_fields
from ..._models.model import Model
from ..._models.network import Network, drawing_of
from ..._models.wiring import CAPACITOR, RESISTOR, Wiring
from .. import policy
from ..compressed import Compressed
from ..estimate import Parts
from ..scaling import Scaling
from ..settings import Settings
from .family import Dynamics, Family, Noise
from .table import Table, Unknown, Values

RANGE = 18.0  # of the logarithm of a part about its typical size, which keeps F within its digits
EXCHANGES = 6  # of two hidden nodes, that are tried


class NetworkModes(NamedTuple):
    """The `Dynamics`, and some fields of its namesake in csrc/network/network.hpp."""

    rates: Array
    G: Array
    H: Array
    direct: Array
    departures: Array
    capacitances: Array
    basis: Array
    settled: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class Drawn(Family):
    """Each part that is not known has its weight over a typical one, so no unknown has a unit. An
    open resistor is a leak that is held at zero, so that its doubt still counts."""

    wiring: Wiring
    scaling: Scaling
    typical: Array  # weights by part; those of known parts are their own
    beside_known: Array  # log weights over those, with which known parts give usual time constants
    temperature: float  # a typical swing
    widest: float  # swing of any temperature
    level: float | None  # of the surroundings; None where it is to be found
    slack: float  # how far the logarithm of a time constant may lie from a typical one
    free: NDArray[np.intp]
    open: NDArray[np.intp]
    may_add_flow: bool
    flow: float = 0.0  # for a unit of the level, which then stands for a steady flow
    _latest: dict[object, NetworkModes] = field(default_factory=dict, init=False)

    has_parts = True

    @classmethod
    def of(
        cls, network: Network, data: Compressed, settings: Settings, with_known: bool = True
    ) -> "Drawn":
        wiring = Wiring.of(network, data.template.input_names, data.template.output_names)
        drawing, (_, mean, spread, _) = drawing_of(network), data.statistics
        given = drawing.known if with_known else {}
        known = wiring.values(np.array([given.get(x, np.nan) for x in drawing.parts]))
        swings = np.where(spread > 0, spread, np.abs(mean))
        tau, slack = math.sqrt(data.dt * data.duration), math.log(data.duration / data.dt) / 3
        typical, temperature = wiring.typical(known, swings, tau)
        beside_known = np.log(wiring.beside(known, typical, tau) / typical)
        firsts = np.array([np.append(run.head.u[0], run.head.y[0]) for run in data.runs])
        ranges = np.fmax(spread, np.fmax.reduce(np.abs(firsts - mean)))
        widest = max(temperature, ranges[wiring.are_temperatures].max(initial=0))
        sizes, free = (typical, beside_known, temperature, widest), np.flatnonzero(np.isnan(known))
        level = _level(wiring, data, settings)
        may_add_flow = settings.offset and level is not None and wiring.is_source.any()
        return cls(wiring, data.scaling, *sizes, level, slack, free, free[:0], bool(may_add_flow))

    @property
    def order(self) -> int:
        return self.wiring.n

    @cached_property
    def table(self) -> Table:
        return Table(
            [
                Unknown("parts", self.free.shape, "log", self._about(0, RANGE)),
                Unknown("leaks", self.open.shape, "none", (0, 0)),
                Unknown("level", (int(self.level is None),), "linear"),
            ]
        )

    def _about(self, middle: Array | float, reach: float) -> tuple[Array, Array]:
        """Limits for the parts, which also reach to where the known ones put them."""
        shifts = self.beside_known[self.free]
        return np.minimum(middle, shifts) - reach, np.maximum(middle, shifts) + reach

    def weights(self, values: Values) -> Array:
        weights = self.typical.copy()
        weights[self.free] *= values["parts"]
        weights[self.open] *= values["leaks"]
        return weights

    @cached_property
    def kernel(self) -> core.Network:
        w, level = self.wiring, self.temperature if self.level is None else self.level
        departure = policy.NODE_DEPARTURE * self.widest
        return core.Network(
            (w.node_parts, w.branch_parts, w.drops, w.leaves, w.direct, w.sensed),
            (
                self.typical,
                self.free.tolist(),
                self.open.tolist(),
                level,
                self.level is None,
                departure,
            ),
            tuple(vars(self.scaling).values()),
        )

    def modes(self, values: Values) -> NetworkModes:
        """The latest are kept, since the noise and the priors ask for the same."""
        x = np.concatenate([np.log(values["parts"]), values["leaks"], values["level"]], axis=-1)
        if (key := (x.shape, x.tobytes())) not in self._latest:
            found = self.kernel.at(np.atleast_2d(x))
            self._latest.clear()
            self._latest[key] = NetworkModes(*(each if x.ndim > 1 else each[0] for each in found))
        return self._latest[key]

    def dynamics(self, values: Values) -> Dynamics:
        return Dynamics(*self.modes(values)[:4])

    def changes(self, x: Array) -> Dynamics:
        return Dynamics(*self.kernel.changes(x)[:4])

    def departures(self, values: Values) -> Array:
        return self.modes(values).departures

    def _level(self, values: Values) -> float:
        return self.temperature * values["level"].item() if self.level is None else self.level

    def reaches(self) -> NDArray[np.bool_]:
        reached = np.abs(self.wiring.sensed) @ np.abs(self.wiring.drops[:, self.order :]) > 0
        reached[:, -1] = True
        return reached

    def noise(self, dt: float, duration: float) -> Noise:
        return NodeNoise(self, dt, duration)

    def starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """The capacitors move together too, which sets the time scale. A known part of an unusual
        size either lags behind parts that suit it, or hardly matters. Both are tried in turns."""
        is_capacitor, count = self.wiring.kinds[self.free] == CAPACITOR, len(self.free)
        for attempt, x in enumerate(super().starts(rng)):
            x[:count] += is_capacitor * rng.uniform(-self.slack, self.slack) * (attempt > 0)
            x[:count] += self.beside_known[self.free] * (attempt % 2 == 0)
            yield x

    def usual_start(self) -> Values:
        return self.table.values(next(self.starts(np.random.default_rng(0))))

    def related(self, x: Array) -> Iterator[Array]:
        """Outputs may not show which of two hidden nodes is which. Nor do they show which of two
        nodes is the slow one, if a known part lets one of them draw next to nothing."""
        wiring, weights = self.wiring, self.weights(self.table.values(x))
        for exchange in islice(wiring.exchanges(), EXCHANGES):
            yield self.table.vector({"parts": (weights[exchange] / self.typical)[self.free]})
        taus, slopes = wiring.time_constants(weights)
        slopes, ease = slopes[:, self.free], np.where(wiring.kinds[self.free] == CAPACITOR, 1, 1e-3)
        is_beside_known = np.any(slopes * self.beside_known[self.free], axis=1)
        pairs = (np.flatnonzero(ends) for ends in wiring.leaves[:, : self.order])
        for pair in islice(
            (p for p in pairs if len(p) == 2 and is_beside_known[p].any()), EXCHANGES
        ):
            step = (
                ease
                * np.linalg.lstsq(slopes[pair] * ease, taus[pair[::-1]] - taus[pair], rcond=None)[0]
            )
            yield x + np.append(step, np.zeros(len(x) - len(step)))

    def reined(self, x: Array) -> Array:
        kinds, count = self.wiring.kinds[self.free], len(self.free)
        middles = np.zeros(count)
        for kind in set(kinds.tolist()):
            middles[kinds == kind] = statistics.median([0, *x[:count][kinds == kind].tolist()])
        return np.append(np.clip(x[:count], *self._about(middles, policy.REIN)), x[count:])

    def simpler(self, values: Values, weakness: Array) -> Iterator[tuple[Family, Values]]:
        """The variance of a log conductance is the reciprocal of its squared z-score. All that are
        not worth their price are opened at once, and failing that the weakest alone."""
        weakness = weakness[: len(self.free)] * (self.wiring.kinds[self.free] == RESISTOR)
        weak = np.argsort(-weakness)[: np.count_nonzero(weakness > 1)]
        for which in [weak, weak[:1]][: min(len(weak), 2)]:
            opened = np.append(self.open, self.free[which])
            family = replace(self, free=np.delete(self.free, which), open=opened)
            kept = {"parts": np.delete(values["parts"], which), "leaks": np.zeros(len(opened))}
            if self.wiring.is_anchored(family.weights(kept)):
                yield family, values | kept

    def richer(self) -> Family | None:
        """People and appliances heat a house without being logged, and their mean passes for better
        insulation. Without surroundings whose level could take that up, it gets a part of its
        own."""
        if not self.may_add_flow:
            return None
        flow = float(np.median(self.typical[self.wiring.kinds == RESISTOR]))
        wiring = self.wiring.with_steady_flow(flow)
        return replace(self, wiring=wiring, level=None, may_add_flow=False, flow=flow)

    def is_expected(self, values: Values) -> bool:
        return self._level(values) >= 0

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        modes, level = self.modes(values), self._level(values)
        names, at_rest = drawing_of(self.wiring.network).nodes, modes.settled[:, -1] * level + 0.0
        nodes, offset = Nodes(names, modes.capacitances, at_rest), modes.gains[:, -1] * level + 0.0
        drawn = with_fields(model, basis=modes.basis, offset=offset, nodes=nodes)
        return drawn, states @ modes.basis.T

    def parts(self, values: Values, covariance: Array) -> Parts:
        wiring, count, size = self.wiring, len(self.free), len(self.typical)
        signs = np.where(wiring.kinds[self.free] == RESISTOR, -1, 1)
        of_parts, leaks = np.zeros((size, size)), np.zeros(size)
        of_parts[np.ix_(self.free, self.free)] = signs[:, None] * covariance[:count, :count] * signs
        variances = covariance.diagonal()[self.table.places["leaks"]]
        leaks[self.open] = self.typical[self.open] * np.sqrt(variances)
        level = self._level(values)
        found = Parts(wiring.network, self.part_values(values), of_parts, leaks, None, (), ())
        if self.flow:
            return replace(found, flow=level * self.flow)
        return replace(found, level=level) if self.modes(values).gains[:, -1].any() else found

    def part_values(self, values: Values) -> Array:
        drawing, found = drawing_of(self.wiring.network), self.wiring.values(self.weights(values))
        if len(self.free) + len(self.open) == len(found):
            return found
        return np.array(
            [drawing.known.get(*pair) for pair in zip(drawing.parts, found, strict=True)]
        )

    def has_the_parts_of(self, other: Family) -> bool:
        return isinstance(other, Drawn) and other.wiring.network is self.wiring.network


@dataclass(frozen=True)
class NodeNoise(Noise):
    """An unlogged flow z into a mode has dz/dt = -fading z + w. The mode's answer to it is the
    drift z / (rate - fading), less the mode's answer to that drift's own white noise."""

    network: Drawn
    dt: float
    duration: float

    def unknowns(self) -> list[Unknown]:
        sizes, p = (math.log(policy.QUIETEST), 5.0), len(self.network.scaling.y_unit)
        return [
            Unknown("shocks", (self.network.order,), "log", sizes),  # in swings, in one step
            Unknown("readings", (p,), "log", sizes),
            Unknown("fading", (), "log", (math.log(10 / self.duration), math.log(10 / self.dt))),
        ]

    def disturbance(self, values: Values, dynamics: Dynamics) -> Disturbance:
        modes, fading = self.network.modes(values), values["fading"][..., None]
        sizes = self.network.temperature * values["shocks"] * np.sqrt(modes.capacitances / self.dt)
        sizes *= np.sqrt(fading * (fading + 2 / self.dt))
        gaps = modes.rates - fading
        gaps = np.copysign(np.maximum(np.abs(gaps), 1e-3 * fading), gaps)
        shocks = matrix_transpose(modes.basis) * sizes[..., None, :] / gaps[..., None]
        weights, rates = np.concatenate([-shocks, shocks], axis=-2), fading * np.ones_like(gaps)
        return Disturbance(
            rates, dynamics.H, weights @ matrix_transpose(weights), values["readings"] ** 2
        )

    def of(self, family: Family) -> Noise:
        assert isinstance(family, Drawn)
        return replace(self, network=family)

    def starts(self, roughness: Array) -> list[Values]:
        shocks = np.full(self.network.order, 0.11 * np.exp(np.log(roughness).mean()))
        return [
            {"shocks": shocks, "readings": 0.55 * roughness, "fading": np.array(0.125 / self.dt)}
        ]


def _level(wiring: Wiring, data: Compressed, settings: Settings) -> float | None:
    has_surroundings = wiring.drops[:, -1].any()
    if settings.known_offset is None:
        return None if settings.offset and has_surroundings else 0.0
    levels = set(checks.by_name(settings.known_offset, data.template.output_names, "offset", None))
    if len(levels := levels - {None}) != 1 or (levels != {0} and not has_surroundings):
        raise DataError(
            'in a network, offset is one number: the level of the node "0", if it is drawn'
        )
    return float(levels.pop())
