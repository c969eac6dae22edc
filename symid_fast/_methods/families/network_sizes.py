"""The typical sizes of a network's parts and levels, from the swings of a record."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._base import checks
from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data.record import in_memory
from ..._models.factors import is_admissible, wrong_factor
from ..._models.wiring import Wiring
from ..compressed import Compressed
from ..settings import Settings
from .coefficients import Coefficient, Sampled
from .table import Unknown, Values

LEVEL = "(surroundings)"  # the name of their level among the unknowns
SAMPLED_ROWS = 64  # on which the factors are watched, besides those with a channel's extremes


class Sizes(NamedTuple):
    """The typical sizes of a network's parts and signals, which scale its unknowns and starts."""

    weights: Array  # by part; those of known parts are their own
    beside_known: Array  # log weights over those, with which known parts give usual time constants
    lowest: Array  # likewise, the ends of their ranges
    highest: Array
    temperature: float  # a typical swing
    flow: float  # likewise
    logged_flow: float  # the largest RMS value of one, if the priors are to rest on it, or else 0
    widest: Array  # swing that a node may have, and then a lag
    slack: float  # how far the logarithm of a time constant may lie from a typical one
    point: Array  # the mean of each node, as far as the sensors tell it, and then of each input
    sampled: Sampled | None  # the factors, if they have coefficients
    coefficients: list[Coefficient]

    @classmethod
    def of(cls, wiring: Wiring, data: Compressed, has_priors: bool) -> "Sizes":
        """Estimates the sizes from the data's swings and time scales, and from what is known of
        parts."""
        (_, mean, spread, _), drawing = data.statistics, wiring.drawing
        swings, point = np.where(spread > 0, spread, np.abs(mean)), at_nodes(wiring, mean)
        tau, slack = math.sqrt(data.dt * data.duration), math.log(data.duration / data.dt) / 3
        ends = drawing.ranges(drawing.parts)
        low, high = np.sort([wiring.values(each) for each in ends], axis=0)
        point = np.append(point, mean[: data.m])
        sampled = Sampled(wiring, _points(wiring, data, point)) if drawing.coefficients else None
        coefficients = sampled.coefficients() if sampled else []
        factors, of_sources = _factor_sizes(wiring, data, point, [x.start for x in coefficients])
        is_shut, factors = factors == 0, np.where(factors == 0, 1, factors)
        expected = [drawing.priors.get(name, (np.nan,))[0] for name in drawing.parts]
        known = np.where(low == high, low, wiring.values(np.array(expected)))
        for _ in range(1 + np.any((low < high) & ((low > 0) | (high < np.inf)))):
            typical, temperature, flow = wiring.typical(
                known * factors, swings * of_sources, tau, math.sqrt(tau * data.dt)
            )
            beside_known = np.log(wiring.beside(known * factors, typical, tau) / typical)
            typical /= factors
            # A range that excludes the typical size says as much of the scale as a known value.
            known = np.where((typical < low) | (typical > high), np.clip(typical, low, high), known)
        with np.errstate(divide="ignore"):
            ranges = np.where(low < high, np.log([low, high] / typical), 0)
        ranges[0, is_shut] = np.maximum(ranges[0, is_shut], -100)  # so that it is never called open
        firsts = np.array(
            [np.append(run.first_rows.u[0], run.first_rows.y[0]) for run in data.runs]
        )
        reach = np.fmax(spread, np.fmax.reduce(np.abs(firsts - mean)))
        widest = max(temperature, reach[wiring.are_temperatures].max(initial=0))
        of_lags = wiring.lagging @ np.where(wiring.are_temperatures, widest, reach)[data.m :]
        is_flow = np.append(wiring.are_sources, ~wiring.are_temperatures[data.m :])
        logged = float((np.hypot(mean, spread) * of_sources)[is_flow].max(initial=0)) * has_priors
        others = temperature, flow, logged, np.append([widest] * wiring.n, of_lags), slack, point
        return cls(typical, beside_known, ranges[0], ranges[1], *others, sampled, coefficients)


def at_nodes(wiring: Wiring, channels: Array) -> Array:
    """Returns a temperature for each node, from a value of each input and output. A node has the
    mean of its sensors, or else of all measured temperatures, or else of the inputs that are
    temperatures."""
    m, is_read = len(wiring.inputs), channels == channels
    for temperatures in (
        wiring.are_temperatures & (np.arange(len(channels)) >= m),
        wiring.are_temperatures,
    ):
        if len(read := channels[temperatures & is_read]):
            break
    sensors = wiring.direct[:, : wiring.n] * is_read[m:, None]
    counts, usual = sensors.sum(axis=0), read.sum() / len(read) if len(read) else 0.0
    sums = np.where(is_read, channels, 0)[m:] @ sensors
    return np.where(counts, sums / np.maximum(counts, 1), usual)


def _points(wiring: Wiring, data: Compressed, point: Array) -> Array:
    """Returns the nodes and the inputs on a sample of the rows, and then the mean `point`. A node
    without a sensor is scattered about those with one, so that differences do not vanish."""
    (_, mean, spread, _), rows = data.statistics, []
    for run in map(in_memory, data.records):
        channels = np.hstack([run.u, np.where(run.y == run.y, run.y, mean[data.m :])])
        even = np.linspace(0, len(run) - 1, math.ceil(SAMPLED_ROWS * len(run) / data.rows))
        rows.append(channels[np.r_[even.astype(int), channels.argmin(0), channels.argmax(0)]])
    channels = np.vstack(rows)
    nodes = channels @ np.array([at_nodes(wiring, each) for each in np.eye(len(mean))])
    scatter = spread[wiring.are_temperatures].max(initial=0) * ~wiring.direct[:, : wiring.n].any(0)
    nodes += scatter * np.random.default_rng(0).uniform(-0.5, 0.5, nodes.shape)
    return np.vstack([np.hstack([nodes, channels[:, : data.m]]), point])


def _factor_sizes(
    wiring: Wiring, data: Compressed, point: Array, coefficients: list[float]
) -> tuple[Array, Array]:
    """Returns the RMS factor of each part, and of each channel that is a source, or 1 without one.
    The nodes are held at `point`. A factor that no unknown changes is checked on every row to be
    finite and not negative."""
    drawing, of_channels = wiring.drawing, np.ones(data.m + data.p)
    if not wiring.factors:
        return np.ones(len(wiring.kinds)), of_channels
    unknown = {k for x, k in wiring.coefficient_columns.items() if len({*drawing.limits(x)}) > 1}
    unknown |= {*range(wiring.n)}
    squares, first = np.zeros(len(wiring.factors)), 0
    for run in map(in_memory, data.records):
        columns = dict(enumerate([*point[: wiring.n], *run.u.T, *np.append(0, coefficients)]))
        for k, factor in enumerate(wiring.factors.values()):
            values = factor(columns) * np.ones(len(run))
            is_wrong = ~is_admissible(values)
            if is_wrong.any() and unknown.isdisjoint(factor.columns):
                raise wrong_factor(wiring, k, first + int(is_wrong.argmax()))
            squares[k] += values[~is_wrong] @ values[~is_wrong]
        first += len(run)
    sizes = np.sqrt(squares / first)
    for name in drawing.scaled_sources:
        of_channels[wiring.inputs.index(name)] = sizes[list(wiring.factors).index(name)] or 1
    return wiring.by_part(sizes), of_channels


@dataclass(frozen=True, eq=False)
class Levels:
    """The constant inputs of a network: the surroundings' level, the coefficients of its factors,
    and each unlogged flow's mean."""

    centres: Array  # a known one is its own
    units: Array
    limits: Array  # levels by 2
    names: tuple[str, ...]
    coefficients: range  # their places

    @classmethod
    def of(cls, wiring: Wiring, sizes: Sizes, settings: Settings) -> "Levels":
        """Returns the levels of a network, with their centres, units and limits."""
        drawing, known = (
            wiring.drawing,
            known_level(settings, wiring.outputs, wiring.has_surroundings),
        )
        own = (-math.inf, math.inf) if known is None else (known, known)
        limits = np.array(
            [own, *(x.limits for x in sizes.coefficients), *map(drawing.limits, drawing.unlogged)]
        )
        scales = [(sizes.point[: wiring.n].mean(), sizes.temperature)]
        scales += [(each.start, each.unit) for each in sizes.coefficients]
        centres, units = np.transpose(scales + [(0, sizes.flow)] * len(drawing.unlogged))
        names, coefficients = (LEVEL, *drawing.signed), range(1, len(scales))
        return cls(np.clip(centres, *limits.T), units, limits, names, coefficients)

    def with_flow(self, name: str, unit: float) -> "Levels":
        """Returns the levels with one more unlogged flow, which has no limits."""
        limits = np.vstack([self.limits, [-math.inf, math.inf]])
        centres, units = np.append(self.centres, 0), np.append(self.units, unit)
        return Levels(centres, units, limits, (*self.names, name), self.coefficients)

    def without(self, names: list[str]) -> "Levels":
        """Returns the levels with these flows held at zero."""
        stays = np.isin(self.names, names, invert=True)
        return replace(self, limits=np.where(stays[:, None], self.limits, 0))

    def _is_linear(self, k: int) -> bool:
        """Says whether level k can be eliminated as a linear unknown. Those have no upper limit."""
        return k not in self.coefficients and self.limits[k, 1] == math.inf

    @cached_property
    def free(self) -> list[int]:
        """Returns the indices of the levels that are fitted, with the linear ones last."""
        free = [k for k, (low, high) in enumerate(self.limits.tolist()) if low < high]
        return sorted(free, key=self._is_linear)

    @cached_property
    def moves(self) -> Array:
        """Returns the derivatives of the levels by their unknowns, as levels by unknowns."""
        return np.diag(self.units)[:, self.free]

    def unknowns(self) -> list[Unknown]:
        """Returns the table's rows: one for the nonlinear levels, and one for the linear ones."""
        low, high = ((self.limits.T - self.centres) / self.units)[:, self.free]
        names = tuple(self.names[k] for k in self.free)
        k = len(names) - sum(map(self._is_linear, self.free))
        return [
            Unknown("nonlinear levels", (k,), "none", (low[:k], high[:k]), names[:k]),
            Unknown("levels", (len(low) - k,), "linear", (low[k:], math.inf), names[k:]),
        ]

    def values(self, values: Values) -> Array:
        """Returns all levels in the user's units, from the values of their unknowns."""
        x = np.concatenate([values["nonlinear levels"], values["levels"]], axis=-1)
        return np.asarray(self.centres + x @ self.moves.T)


def known_level(
    settings: Settings, outputs: tuple[str, ...], has_surroundings: bool
) -> float | None:
    """Returns the level of the surroundings that the settings fix, or None if it is to be
    fitted."""
    if settings.known_offset is None:
        return None if settings.offset and has_surroundings else 0.0
    levels = set(checks.by_name(settings.known_offset, outputs, "offset", None))
    if len(levels := levels - {None}) != 1 or (levels != {0} and not has_surroundings):
        raise DataError(
            'in a network, offset is one number: the level of the node "0", if it is drawn'
        )
    return float(levels.pop())
