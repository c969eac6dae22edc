"""The weighted errors of a graph's simulation, and their exact gradient by every part."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from ..._models.network import drawing_of
from .. import policy
from .bands import Bands
from .family import Graph, Indices
from .modes import Modes, decay
from .noise import ROUNDING, Noise, Periodogram, modal_mixing
from .rows import Rows


class Workspace(NamedTuple):
    """Holds the whitening filter and the rows of the last pass: see csrc/graph/types.hpp."""

    scales: Array
    gains: Array
    errors: Array
    innovations: Array
    states: Array
    adjoints: Array


class _Sampled(NamedTuple):
    poles: Array
    B: Array
    H: Array
    starts: Array


@dataclass(frozen=True, eq=False)
class Point:
    """Holds the cost at some weights, from the initial states that suit them best."""

    weights: Array
    modes: Modes
    starts: Array  # experiments by nodes
    levels: Array  # that each experiment adds to all outputs; zero unless it has its own
    squares: float  # of the innovations
    cost: float  # with the priors
    by_balance: Array  # minus half the gradient of the squares
    scores: Array  # minus half the gradient of the cost, by each part's weight


class Priors(NamedTuple):
    """Holds the parts that are known with a deviation, as weights."""

    parts: Indices
    weights: Array
    precisions: Array

    @classmethod
    def of(cls, graph: Graph) -> "Priors":
        """Collects the priors. A resistor's relative deviation is taken as its conductance's."""
        given = drawing_of(graph.network).priors
        parts = np.array([graph.names.index(name) for name in given], int)
        values, deviations = np.reshape(list(given.values()), (-1, 2)).T
        weights = np.where(graph.is_resistor[parts], 1 / values, values)
        return cls(parts, weights, (values / deviations / weights) ** 2)


class GraphError:
    """The criterion of a graph. Its `space` holds the rows of the point that was evaluated last.

    With `has_levels`, each experiment adds a level of its own to all outputs. To the kernel that is
    the initial state of one more mode, which never decays and which nothing drives.
    """

    def __init__(self, graph: Graph, rows: Rows, threads: int, has_levels: bool = False) -> None:
        self.graph, self.rows, self.threads, self.has_levels = graph, rows, threads, has_levels
        self.bands, self.priors = Bands.of(rows, threads), Priors.of(graph)
        by_output = np.empty((4, *rows.y.shape))
        by_mode = np.empty((2, len(rows.y), graph.n + has_levels))
        self.space = Workspace(*by_output, *by_mode)
        self.weigh(Noise.even(rows), rows)

    def weigh(self, noise: Noise, rows: Rows) -> None:
        """Sets the noise that the errors are whitened for, and the rows, whose gaps may be new."""
        self.noise, self.rows, self.channels = noise, rows, rows.mixed(noise.mixing)
        core.graph_whitening(noise, self.channels, self.space, self.threads)
        scales, gains = self.space.scales, self.space.gains
        self.mean_scales = np.sqrt(np.einsum("ko,ko->o", scales, scales) / len(scales))
        self.mean_gains = gains.sum(axis=0) / self.channels.spans
        some = scales[:: 1 + len(scales) // 512]
        self.mean_log_scale = float(np.mean(np.log(some[some > 0])))
        self._last: Point | None = None

    def reweigh(self, point: Point, may_colour: bool) -> bool:
        """Fits the noise to the errors at a point, and says whether that was worth a change."""
        present = Periodogram.of(self.rows_at(point).errors, self.channels, self.bands)
        best = present
        if self.noise.mixing is not None:
            best = Periodogram.of(self.errors_at(point), self.rows, self.bands)
        noise = best.likeliest(may_colour)
        if noise.coloured.any():
            best, noise = self._on_modes(point, noise) or (best, noise)
        chance = 2 / present.sizes.sum()  # what two fitted numbers gain in each channel
        is_stale = (
            (noise.mixing is None) != (self.noise.mixing is None)
            or present.deviance(self.noise)
            > best.deviance(noise) + chance + policy.REWEIGHTING_GAIN
            # Only what is known with a deviation needs the common factor to be right.
            or (len(self.priors.parts) > 0 and abs(self.level(point) - 1) > 0.05)
        )
        if is_stale:
            self.weigh(noise, self.rows)
        return is_stale

    def _on_modes(self, point: Point, by_sensor: Noise) -> tuple[Periodogram, Noise] | None:
        """Returns the noise on the modes, if that suits the rows without gaps better."""
        is_whole = self.rows.is_whole
        if is_whole.mean() < policy.WHOLE_ROW_SHARE:
            return None
        mixing = modal_mixing(self.graph, point.modes)
        errors, whole = self.errors_at(point) * is_whole[:, None], self.rows.mixed(mixing)
        unmixed, mixed = (Periodogram.of(x, whole, self.bands) for x in (errors, errors @ mixing))
        noise = mixed.likeliest(may_colour=True)._replace(mixing=mixing)
        gain = unmixed.deviance(by_sensor) - mixed.deviance(noise)
        return (mixed, noise) if gain > policy.REWEIGHTING_GAIN else None

    def mixed(self, by_output: Array) -> Array:
        """Turns the rows of a matrix from the outputs into the channels of the noise."""
        return by_output if self.noise.mixing is None else self.noise.mixing.T @ by_output

    def at(self, weights: Array, near: Point | None = None) -> Point:
        """Evaluates the cost. The search for the initial states begins at those of `near`."""
        graph, rows, n = self.graph, self.rows, self.graph.n
        modes = Modes.of(graph.balance(weights), graph.columns)
        negligible = policy.NEGLIGIBLE_DEVIANCE / 100 * (self.level(near) if near else 1)
        found = core.graph_pass(
            self._sampled(modes, near),
            self.channels,
            self.noise.poles,
            self.space,
            negligible,
            self.threads,
        )
        by_balance = modes.by_balance(found.A[:n, :n], found.B[:n], rows)
        scores, (known, values, precisions) = graph.by_part(by_balance), self.priors
        scores[known] += precisions * (values - weights[known])
        cost = found.cost + float(precisions @ (values - weights[known]) ** 2)
        starts, levels = found.starts[:, :n] @ modes.shapes.T, found.starts[:, n:].sum(axis=1)
        self._last = Point(
            weights,
            modes,
            starts,
            levels * self._level_size(modes),
            found.cost,
            cost,
            by_balance,
            scores,
        )
        return self._last

    def _sampled(self, modes: Modes, near: Point | None) -> _Sampled:
        """Returns the modes as the kernel takes them, with one for the levels if there are any."""
        rows, more, size = self.rows, int(self.has_levels), self._level_size(modes)
        starts = np.zeros((len(rows.experiments), self.graph.n + 1))
        if near:
            starts = np.column_stack([near.starts @ modes.from_nodes.T, near.levels / size])
        return _Sampled(
            np.append(decay(modes.rates * rows.dt), np.ones(more)),
            np.pad(modes.sampled_drives(rows), ((0, more), (0, 0))),
            self.mixed(
                np.pad(modes.shapes[self.graph.read], ((0, 0), (0, more)), constant_values=size)
            ),
            starts[:, : self.graph.n + more],
        )

    @staticmethod
    def _level_size(modes: Modes) -> float:
        """Returns the entries of the levels' shape, which are as large as those of a mode's."""
        return float(modes.capacitances.sum() ** -0.5)

    def rows_at(self, point: Point) -> Workspace:
        """Returns the states and the errors at a point. They last until the next evaluation."""
        if self._last is None or self._last.weights is not point.weights:
            self.at(point.weights, point)
        return self.space

    def outputs_at(self, point: Point) -> Array:
        """Returns the simulated outputs at a point, centred as the readings are."""
        states = self.rows_at(point).states[:, : self.graph.n]
        levels = np.repeat(point.levels, np.diff(self.rows.bounds))[:, None]
        return np.asarray(states @ point.modes.shapes[self.graph.read].T + levels)

    def errors_at(self, point: Point) -> Array:
        """Returns the readings less those outputs, and zero in the gaps."""
        if self.noise.mixing is None:
            return self.rows_at(point).errors
        return np.nan_to_num(self.rows.y - self.outputs_at(point), copy=False)

    def freedom(self, point: Point) -> float:
        """Returns the number of readings less the number of unknowns."""
        unknowns = np.count_nonzero(point.weights[~self.graph.is_fixed]) + point.starts.size
        return float(max(self.channels.counts.sum() - unknowns, 1))

    def level(self, point: Point) -> float:
        """Returns the variance of an innovation. That of an exact fit is held at the rounding."""
        rounding = ROUNDING**2 * np.mean(self.rows.spreads**2) * np.mean(self.mean_scales**2)
        return max(point.squares / self.freedom(point), float(rounding))
