"""The normal matrix of a graph, and the variance of its gradient, with no Jacobian.

A change of one branch's weight moves the whitened outputs by G(ω) a · d's(ω), where G leads from
flows into the nodes to those outputs, a is the branch's incidence, and d's is its drop. With G held
still within each band of frequencies, the normal matrix is a sum of Kronecker products:

    N[e, f] = Σ over the bands of Re (a_e' G*G a_f) (d_e' S d_f),

where S is the signals' cross-spectrum in that band. The gradient's variance has G* R G in place of
G*G, where R is the innovations' spectrum. Each experiment's initial state acts as an impulse into
the nodes, and is eliminated.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.native import core
from .bands import Complex
from .criterion import GraphError, Point
from .family import Indices
from .modes import Modes, decay, ramp_gain, step_gain

FEWEST_BINS = 24  # that a spectrum of the innovations is averaged over
SLOWEST = 0.1  # divided by the duration: at frequency zero, a mode that floats has this rate
STALE = 0.05  # a change of a rate or a capacitance by this share changes the information too much


class Block(NamedTuple):
    """Holds a symmetric matrix as far as further branches need it."""

    cross: Array  # parts by branches
    diagonal: Array  # by branch


class Branches(NamedTuple):
    """Holds the branches of some parts, and where those of each part begin."""

    table: Indices
    begins: Indices

    def summed(self, by_branch: Array, axis: int) -> Array:
        """Returns the sums over each part's branches."""
        is_plain = len(self.table) == len(self.begins)
        return by_branch if is_plain else np.add.reduceat(by_branch, self.begins, axis)


class Information:
    """Holds the factors of the normal matrix near one point. They are layers: see `_layered`."""

    def __init__(self, criterion: GraphError, point: Point) -> None:
        self._criterion, self._modes, self._noise = criterion, point.modes, criterion.noise
        bands, (signals, self._place) = criterion.bands, _signals(criterion, point)
        spectra = bands.transformed(signals)
        self._signals = self._layered(lambda band: _gram(spectra[bands.bins(band)]).conj())
        spectra *= bands.impulse[:, None]
        self._impulse_sums = bands.sums_by_experiment(spectra).conj()
        self._impulse_squares = bands.sums_by_experiment(bands.impulse[:, None] ** 2)[..., 0]
        self._responses = _responses(criterion, point.modes)
        self._nodes = self._layered(lambda band: _gram(self._responses[band]))
        # A level moves all nodes alike, as a steady flow through each one's leaks would.
        leaks = point.modes.balance[:, : criterion.graph.n].sum(axis=1)
        has_flow = (
            criterion.has_levels and leaks.max() > 1e-9 * point.modes.balance.diagonal().max()
        )
        self._level_flows = np.tile(leaks / (leaks.max() or 1), (int(has_flow), 1))
        self._parts: Indices = np.empty(0, int)
        self._normal, self._inverses = np.empty((0, 0)), dict[int, Array]()

    def holds_at(self, point: Point) -> bool:
        """Says whether this information may stand for that at another point."""
        then, now, slowest = self._modes, point.modes, 1 / self._criterion.rows.duration
        rates = np.abs(now.rates - then.rates) / (then.rates + slowest)
        moves = np.append(rates, np.abs(now.capacitances / then.capacitances - 1))
        return bool(moves.max() < STALE and self._criterion.noise is self._noise)

    def normal_matrix(self, parts: Indices) -> Array:
        """Returns the normal matrix of these parts, which ascend. It is kept for any of them."""
        if not np.isin(parts, self._parts).all():
            self._parts, own = parts, self._branches(parts)
            self._normal = self._products(self._nodes, own, own)
            for cross, solved, _ in self._starts(own):
                self._normal -= solved.T @ cross
        if len(parts) == len(self._parts):
            return self._normal
        return self._normal[np.ix_(*[np.searchsorted(self._parts, parts)] * 2)]

    def diagonal(self, branches: Indices, scatter: Array | None = None) -> Array:
        """Returns the normal matrix's diagonal for single branches, before any elimination. Given
        the layers `scatter`, it returns the variances of their scores."""
        nodes = self._nodes if scatter is None else scatter
        return core.branch_squares(nodes, self._signals, self._placed(branches))

    def variance(self, scatter: Array, parts: Indices) -> Array:
        """Returns the covariance of the gradient by these parts, given the layers `scatter`."""
        own = self._branches(parts)
        variance = self._products(scatter, own, own)
        for _, solved, j in self._starts(own):
            correction = solved.T @ self._half_corrected(scatter, j, own, solved)
            variance -= correction + correction.T
        return variance

    def blocks(self, scatter: Array, parts: Indices, further: Indices) -> tuple[Block, Block]:
        """Returns what some `further` branches add to the normal matrix of these parts, and to the
        covariance of their gradient."""
        own, k = self._branches(parts), len(parts)
        more = Branches(self._placed(further), np.arange(len(further)))
        begins = np.append(own.begins, len(own.table) + more.begins)
        every = Branches(np.vstack([own.table, more.table]), begins)
        normal, variance = (
            Block(self._products(x, own, more), core.branch_squares(x, self._signals, more.table))
            for x in (self._nodes, scatter)
        )
        for cross, solved, j in self._starts(every):
            half = self._half_corrected(scatter, j, every, solved)
            normal.cross[:] -= solved[:, :k].T @ cross[:, k:]
            normal.diagonal[:] -= np.sum(solved * cross, axis=0)[k:]
            variance.cross[:] -= solved[:, :k].T @ half[:, k:] + half[:, :k].T @ solved[:, k:]
            variance.diagonal[:] -= 2 * np.sum(solved * half, axis=0)[k:]
        return normal, variance

    def _half_corrected(self, scatter: Array, j: int, columns: Branches, solved: Array) -> Array:
        """Returns Y, where eliminating the initial state of experiment j takes X'Y + Y'X from the
        gradient's covariance, and X is `solved`."""
        return np.asarray(
            self._cross(scatter, j, columns) - self._of_start(scatter, j) @ solved / 2
        )

    def _layered(self, of_band: Callable[[int], Complex]) -> Array:
        """Returns the matrices of all bands in one array, with their real and imaginary parts on
        its last axis. A last row and column of zeros stand for the surroundings, or the signal
        0."""
        bands = range(len(self._criterion.bands))
        with ThreadPoolExecutor(self._criterion.threads) as pool:
            matrices = list((pool.map if self._criterion.threads > 1 else map)(of_band, bands))
        layers = np.zeros((len(matrices[0]) + 1,) * 2 + (len(bands),), complex)
        layers[:-1, :-1] = np.transpose(matrices, (1, 2, 0))
        return layers.view(float)

    def scatter(self, point: Point) -> Array:
        """Returns the layers G* R G. A narrow band borrows bins from the bands above it."""
        bands, rows = self._criterion.bands, self._criterion.channels
        spectra = bands.transformed(self._criterion.rows_at(point).innovations)
        spectra /= np.sqrt(rows.counts / len(rows.y))
        sizes = bands.impulse**2 * np.diff(rows.bounds)[bands.experiment_of]
        sizes *= self._criterion.freedom(point) / rows.counts.sum()

        def of_band(band: int) -> Complex:
            own = bands.bins(max(band, 1))
            own = slice(own.start, max(own.stop, own.start + FEWEST_BINS))
            errors, response = spectra[own].conj() / sizes[own].sum() ** 0.5, self._responses[band]
            if len(errors) < 2 * len(response):
                return _gram(errors @ response)
            return np.asarray(response.conj().T @ _gram(errors) @ response)

        return self._layered(of_band)

    def _placed(self, branches: Indices) -> Indices:
        """Returns branches whose drops count the signals that were transformed."""
        return np.column_stack([branches[:, :2], self._place[branches[:, 2:]]])

    def _branches(self, parts: Indices) -> Branches:
        table, begins = self._criterion.graph.branches_of(parts)
        return Branches(self._placed(table), begins)

    def _products(self, nodes: Array, rows: Branches, columns: Branches) -> Array:
        threads = self._criterion.threads
        found = core.branch_products(nodes, self._signals, rows.table, columns.table, threads)
        return rows.summed(columns.summed(found, 1), 0)

    def _of_start(self, nodes: Array, experiment: int) -> Array:
        """Returns the block between the impulses that stand for one initial state, and the flow
        that stands for a level."""
        squares, own = self._impulse_squares[experiment].copy().view(float), nodes[:-1, :-1]
        block, steady = own @ squares, self._level_flows @ own[..., 0] * squares[0]
        return np.block([[block, steady.T], [steady, steady @ self._level_flows.T]])

    def _cross(self, nodes: Array, experiment: int, columns: Branches) -> Array:
        """Returns the block between one experiment's initial state and level, and some parts."""
        n, sums = len(nodes) - 1, self._impulse_sums[experiment].T
        signals = np.zeros((2, len(sums) + 1, sums.shape[1]), complex)
        signals[0, :-1] = sums
        impulses = np.column_stack([np.arange(n), np.tile([n, 0, 1], (n, 1))])
        threads = self._criterion.threads
        found = core.branch_products(nodes, signals.view(float), impulses, columns.table, threads)
        flows, means = self._level_flows @ nodes[:-1, :, 0], signals[0, :, 0].real
        source, target, plus, minus = columns.table.T
        steady = (flows[:, source] - flows[:, target]) * (means[plus] - means[minus])
        return columns.summed(np.vstack([found, steady]), 1)

    def _starts(self, columns: Branches) -> Iterator[tuple[Array, Array, int]]:
        """Yields each experiment's block with these parts, that block solved with the initial
        state's own, and the experiment."""
        inverses = self._inverses
        for j, length in enumerate(np.diff(self._criterion.rows.bounds).tolist()):
            if length not in inverses:
                own = self._of_start(self._nodes, j)
                ridge = 1e-11 * own.diagonal() + 1e-20 * own.diagonal().max()
                inverses[length] = np.linalg.inv(own + np.diag(ridge))
            cross = self._cross(self._nodes, j, columns)
            yield cross, inverses[length] @ cross, j


def _gram(values: Complex) -> Complex:
    """Returns values* values. The real product is symmetric, and so takes half the work."""
    parts = np.ascontiguousarray(values).view(float)
    real = parts.T @ parts
    return np.asarray(real[::2, ::2] + real[1::2, 1::2] + 1j * (real[::2, 1::2] - real[1::2, ::2]))


def _signals(criterion: GraphError, point: Point) -> tuple[Array, Indices]:
    """Returns the mean of each signal over the step before each row, and the place of each signal
    among those. Only signals that a resistor or an unknown weight multiplies are included. What
    stands in an experiment's first row is immaterial, since the impulse there is eliminated."""
    graph, rows, modes = criterion.graph, criterion.rows, point.modes
    z, x, columns = (
        criterion.rows_at(point).states[:, : graph.n],
        modes.rates * rows.dt,
        graph.columns,
    )
    is_used = np.zeros(columns.zero + 1, bool)
    is_used[graph.branches[(~graph.is_fixed | graph.is_resistor)[graph.part_of], 2:]] = True
    is_used[: graph.n], is_used[-1] = True, True
    rises = rows.rises(z)
    means = (z - (1 - ramp_gain(x) / step_gain(x)) * rises) @ modes.shapes.T
    slopes = rises @ modes.shapes[is_used[columns.slopes]].T / rows.dt
    inputs = np.roll(rows.mean_inputs(is_used[columns.inputs.start : -1]), 1, axis=0)
    return np.hstack([means, slopes, inputs]), np.cumsum(is_used) - 1


def _responses(criterion: GraphError, modes: Modes) -> Complex:
    """Returns G at the centre of each band, as bands by channels by nodes."""
    rows, poles = criterion.rows, criterion.noise.poles
    z = np.exp(1j * criterion.bands.centres)[:, None]
    x = np.maximum(modes.rates, SLOWEST / rows.duration) * rows.dt
    lags = rows.dt * step_gain(x) / (z - decay(x))
    whitening = criterion.mean_scales * (z - poles) / (z - poles + criterion.mean_gains)
    by_mode = lags[:, :, None] * modes.shapes.T
    read = criterion.mixed(modes.shapes[criterion.graph.read])
    return np.asarray(whitening[:, :, None] * (read @ by_mode.copy().view(float)).view(complex))
