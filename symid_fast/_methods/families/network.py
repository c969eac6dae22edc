"""The parts of a drawn RC network, and noise on its nodes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._models.disturbance import Disturbance
from ..._models.eigenform import Nodes, with_fields
from ..._models.model import Model
from ..._models.network import Network, drawing_of
from ..._models.physics import Diagonalised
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


@dataclass(frozen=True, eq=False)
class Drawn(Family):
    """Each part that is not known has its weight over a typical one, so no unknown has a unit. An
    open resistor is a leak that is held at zero, so that its doubt still counts."""

    wiring: Wiring
    scaling: Scaling
    typical: Array  # weights by part; those of known parts are their own
    temperature: float  # a typical swing
    level: float | None  # of the surroundings; None where it is to be found
    slack: float  # how far the logarithm of a time constant may lie from a typical one
    free: NDArray[np.intp]
    open: NDArray[np.intp]
    _latest: dict[bytes, Diagonalised] = field(default_factory=dict, init=False)

    has_parts = True

    @classmethod
    def of(cls, network: Network, data: Compressed, settings: Settings) -> "Drawn":
        wiring = Wiring.of(network, data.template.input_names, data.template.output_names)
        drawing, (_, mean, spread, _) = drawing_of(network), data.statistics
        known = wiring.values(np.array([drawing.known.get(x, np.nan) for x in drawing.parts]))
        swings = np.where(spread > 0, spread, np.abs(mean))
        sizes = wiring.typical(known, swings, math.sqrt(data.dt * data.duration))
        level, slack = _level(wiring, data, settings), math.log(data.duration / data.dt) / 3
        free = np.flatnonzero(np.isnan(known))
        return cls(wiring, data.scaling, *sizes, level, slack, free, free[:0])

    @property
    def order(self) -> int:
        return self.wiring.n

    @cached_property
    def table(self) -> Table:
        return Table(
            [
                Unknown("parts", self.free.shape, "log", (-RANGE, RANGE)),
                Unknown("leaks", self.open.shape, "none", (0, 0)),
                Unknown("level", (int(self.level is None),), "linear"),
            ]
        )

    def weights(self, values: Values) -> Array:
        weights = self.typical.copy()
        weights[self.free] *= values["parts"]
        weights[self.open] *= values["leaks"]
        return weights

    def diagonalised(self, values: Values) -> Diagonalised:
        """The latest is kept, since many calls differ only in the level or the noise."""
        weights = self.weights(values)
        if (key := weights.tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = Diagonalised(self.wiring, weights)
        return self._latest[key]

    def dynamics(self, values: Values) -> Dynamics:
        modes = self.diagonalised(values)
        found = self._normalised(values, modes.rates, modes.G, modes.H, modes.D, modes.gains)
        found.direct[:, -1] -= self.scaling.y_centre / self.scaling.y_unit
        return found

    def changes(self, x: Array) -> Dynamics:
        values, parts = self.table.values(x), np.append(self.free, self.open)
        by_weights = np.zeros((len(self.typical), len(x)))
        slopes = np.append(values["parts"], np.ones(len(self.open))) * self.typical[parts]
        by_weights[parts, np.arange(len(parts))] = slopes
        modes = self.diagonalised(values)
        found = self._normalised(values, *modes.changes(by_weights))
        found.direct[len(parts) :, :, -1] = (
            self.temperature * modes.gains[:, -1] / self.scaling.y_unit
        )
        return found

    def _normalised(
        self, values: Values, rates: Array, G: Array, H: Array, D: Array, gains: Array
    ) -> Dynamics:
        """The level of the surroundings, and the centre of the inputs, act through the offset."""
        scaling = self.scaling
        offset = gains @ np.append(scaling.u_centre, self._level(values)) / scaling.y_unit
        direct = np.concatenate([D[..., :-1] / scaling.gain_unit, offset[..., None]], axis=-1)
        return Dynamics(rates, G[..., :-1] * scaling.u_unit, H / scaling.y_unit[:, None], direct)

    def _level(self, values: Values) -> float:
        return self.temperature * values["level"].item() if self.level is None else self.level

    def reaches(self) -> NDArray[np.bool_]:
        reached = np.abs(self.wiring.sensed) @ np.abs(self.wiring.drops[:, self.order :]) > 0
        reached[:, -1] = True
        return reached

    def noise(self, dt: float, duration: float) -> Noise:
        return NodeNoise(self, dt, duration)

    def start(self, rng: np.random.Generator) -> Array:
        """The capacitors move together too, which sets the time scale."""
        x, is_capacitor = super().start(rng), self.wiring.kinds[self.free] == CAPACITOR
        x[: len(self.free)] += is_capacitor * rng.uniform(-self.slack, self.slack)
        return x

    def related(self, x: Array) -> Iterator[Array]:
        """Outputs may not show which of two hidden nodes is which."""
        weights = self.weights(self.table.values(x))
        for exchange in islice(self.wiring.exchanges(), EXCHANGES):
            yield self.table.vector({"parts": (weights[exchange] / self.typical)[self.free]})

    def reined(self, x: Array) -> Array:
        x, kinds = x.copy(), self.wiring.kinds[self.free]
        for own in (np.flatnonzero(kinds == kind) for kind in set(kinds.tolist())):
            middle = np.median(np.append(x[own], 0))
            x[own] = np.clip(x[own], middle - policy.REIN, middle + policy.REIN)
        return x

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

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        modes, level = self.diagonalised(values), self._level(values)
        names, at_rest = drawing_of(self.wiring.network).nodes, modes.settled[:, -1] * level + 0.0
        nodes, offset = Nodes(names, modes.capacitances, at_rest), modes.gains[:, -1] * level + 0.0
        drawn = with_fields(model, basis=modes.basis, offset=offset, nodes=nodes)
        return drawn, states @ modes.basis.T

    def parts(self, values: Values, covariance: Array, rivals: list[Values]) -> Parts:
        wiring, count, size = self.wiring, len(self.free), len(self.typical)
        signs = np.where(wiring.kinds[self.free] == RESISTOR, -1, 1)
        of_parts, leaks = np.zeros((size, size)), np.zeros(size)
        of_parts[np.ix_(self.free, self.free)] = signs[:, None] * covariance[:count, :count] * signs
        variances = covariance.diagonal()[self.table.places["leaks"]]
        leaks[self.open] = self.typical[self.open] * np.sqrt(variances)
        level = self._level(values) if self.diagonalised(values).gains[:, -1].any() else None
        whole = replace(self, free=np.union1d(self.free, self.open), open=self.open[:0])
        others = tuple(wiring.values(whole.weights(each)) for each in rivals)
        found = wiring.values(self.weights(values))
        return Parts(wiring.network, found, of_parts, leaks, level, others, ())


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
        modes, fading = self.network.diagonalised(values), float(values["fading"])
        sizes = self.network.temperature * values["shocks"] * np.sqrt(modes.capacitances / self.dt)
        gaps = modes.rates - fading
        gaps = np.copysign(np.maximum(np.abs(gaps), 1e-3 * fading), gaps)
        shocks = modes.basis.T * sizes * math.sqrt(fading * (fading + 2 / self.dt)) / gaps[:, None]
        weights, rates = np.concatenate([-shocks, shocks]), np.full(len(gaps), fading)
        return Disturbance(rates, dynamics.H, weights @ weights.T, values["readings"] ** 2)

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
