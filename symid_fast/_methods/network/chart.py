"""The unknowns of a network's fit, which are free of units, and the model that they give."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._models.network import drawing_of
from ..compressed import Compressed
from ..noise.likelihood import Forcing
from ..scaling import Scaling
from ..settings import Settings
from .physics import Changes, Diagonalised
from .wiring import CAPACITOR, COUPLING, RESISTOR, Wiring

RANGE = 18.0  # of the logarithm of a part, about its typical size


@dataclass(frozen=True, eq=False)
class Chart:
    """Each part that is not known has the logarithm of its weight over a typical one. An open
    resistor has that ratio itself, held at zero, so that its doubt still counts.

    If the level of the surroundings is to be found, a last unknown is the normalised offset that
    it leads to. The outputs then keep their means while the parts move.
    """

    wiring: Wiring
    scaling: Scaling
    typical: Array  # weights by part; those of known parts are their own
    free: NDArray[np.intp]  # the other parts
    is_open: NDArray[np.bool_]  # by free part
    level: float | None  # None where it is to be found
    temperature: float  # a typical swing

    @classmethod
    def of(cls, wiring: Wiring, data: Compressed, settings: Settings) -> "Chart":
        network = wiring.network
        given = np.array(
            [drawing_of(network).known.get(name, np.nan) for name in drawing_of(network).parts]
        )
        known = wiring.values(given)
        typical, temperature = _typical(wiring, data, known)
        free = np.flatnonzero(np.isnan(known))
        typical, level = np.where(np.isnan(known), typical, known), _level(wiring, data, settings)
        return cls(
            wiring, data.scaling, typical, free, np.zeros(len(free), bool), level, temperature
        )

    @property
    def size(self) -> int:
        return len(self.free) + (self.level is None)

    @property
    def estimated(self) -> int:
        return self.size - int(self.is_open.sum())

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        """Of the unknowns."""
        return np.append(self.wiring.kinds[self.free], ["level"] * (self.level is None))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        reach = np.append(RANGE * ~self.is_open, [1e6] * (self.level is None))
        return -reach, reach

    def weights(self, unknowns: Array) -> Array:
        weights, own = self.typical.copy(), unknowns[: len(self.free)]
        weights[self.free] *= np.where(self.is_open, own, np.exp(own))
        return weights

    def opened(self, unknowns: Array, which: NDArray[np.intp]) -> tuple["Chart", Array]:
        is_open, unknowns = self.is_open.copy(), unknowns.copy()
        is_open[which], unknowns[which] = True, 0
        return replace(self, is_open=is_open), unknowns


class Located:
    """The network at some unknowns, in normalised channels."""

    def __init__(self, chart: Chart, unknowns: Array) -> None:
        self.chart, self.weights, scaling = chart, chart.weights(unknowns), chart.scaling
        self.modes = modes = Diagonalised(chart.wiring, self.weights)
        self.G, self.H = modes.G[:, :-1] * scaling.u_unit, modes.H / scaling.y_unit[:, None]
        offset = (modes.gains[:, :-1] @ scaling.u_centre - scaling.y_centre) / scaling.y_unit
        self._lever = lever = modes.gains[:, -1] / scaling.y_unit
        self.level, length = chart.level or 0.0, math.sqrt(lever @ lever)
        self._is_levelled = chart.level is None and length > 0
        if self._is_levelled:
            self.level = (unknowns[-1] - lever @ offset / length) / length
        self.offset = offset + lever * self.level
        self.direct = np.column_stack([modes.D[:, :-1] / scaling.gain_unit, self.offset])
        self.forcing = Forcing(self.G, self.direct)

    def changes(self) -> Changes:
        """By each unknown, in normalised channels. `D` has the offset as its last column."""
        chart, scaling = self.chart, self.chart.scaling
        by_weights = np.zeros((len(self.weights), chart.size))
        slopes = np.where(chart.is_open, chart.typical[chart.free], self.weights[chart.free])
        by_weights[chart.free, np.arange(len(chart.free))] = slopes
        d = self.modes.changes(by_weights)
        offset = d.gains @ np.append(scaling.u_centre, self.level) / scaling.y_unit
        if self._is_levelled:  # the level moves so as to keep the offset's share along the lever
            length = math.sqrt(self._lever @ self._lever)
            along, turn = self._lever / length, d.gains[:, :, -1] / scaling.y_unit / length
            across = self.offset - along * (along @ self.offset)
            offset -= np.outer(offset @ along + turn @ across, along)
            offset[-1] = along
        direct = np.dstack([d.D[:, :, :-1] / scaling.gain_unit, offset])
        G, H = d.G[:, :, :-1] * scaling.u_unit, d.H / scaling.y_unit[:, None]
        return Changes(d.rates, G, H, direct, d.gains[:, :, :-1] / scaling.gain_unit)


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


def _typical(wiring: Wiring, data: Compressed, known: Array) -> tuple[Array, float]:
    """Weights with which the swings of the inputs could give those of the outputs."""
    statistics, n, kinds = data.statistics, wiring.n, wiring.kinds
    swings = np.where(statistics.spread > 0, statistics.spread, np.abs(statistics.mean))
    u, y = swings[: data.m], swings[data.m :]
    on_inputs = wiring.drops[:, n:-1] != 0
    is_held = on_inputs[wiring.branch_parts @ (kinds == RESISTOR) > 0].any(axis=0)
    is_flow = wiring.sensed.any(axis=1)
    temperature = _middle(y[~is_flow], u[is_held])
    flows = np.append(u[on_inputs[wiring.is_source].any(axis=0)], y[is_flow])
    tau = math.sqrt(data.dt * data.duration)
    conductance = _middle(
        known[kinds == RESISTOR], flows / temperature, known[kinds == CAPACITOR] / tau
    )
    capacitance = _middle(known[kinds == CAPACITOR], np.array([conductance * tau]))
    typical = np.where(kinds == CAPACITOR, capacitance, conductance)
    for k in np.flatnonzero(kinds == COUPLING):
        typical[k] *= temperature / _middle(u[on_inputs[wiring.branch_parts[:, k] > 0].any(axis=0)])
    return typical, temperature


def _middle(*groups: Array) -> float:
    """The geometric mean of the first group that has positive numbers."""
    usable = next((group[group > 0] for group in groups if np.any(group > 0)), np.ones(1))
    return float(np.exp(np.log(usable).mean()))
