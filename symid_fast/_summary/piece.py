"""The sums over a stretch of rows, and the rule that joins two stretches.

The features of a row (see csrc/summary/gram.hpp) are each input through each filter, then the
filters' free responses, then z = [u, 1, y]. A piece runs its filters from rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.native import Course, Signal, core
from .._data import clock
from .._data.spikes import NONE, Readings
from .._data.timing import Sampled, Timing, Traced
from . import lattice
from .lattice import Nodes

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Piece:
    rows: int
    duration: float  # up to the row after the last
    smallest_step: float
    nodes: Nodes
    step: float | None  # of uniform rows, which need only the sums against z
    sums: Array  # features by z if there is a `step`, else features by features
    end: Array  # inputs + 1 by nodes: the filters and the free responses after the last row
    holes: dict[int, Array]  # by output: the Gram matrix of the rows that lack it
    pace: float | None = None  # of uniform rows whose inputs needed the whole matrix
    spikes: Readings = NONE  # where they were looked for
    expanded: "Piece | None" = None  # of the same rows, for tables: see `Knots.expanded`
    span: tuple[float, float] = (np.inf, -np.inf)  # of their operating point

    def gram(self) -> Array:
        if self.step is None:
            return self.sums
        return core.complete_gram(lattice.rates(self.nodes) * self.step, self.sums, self.end)

    def on(self, nodes: Nodes) -> "Piece":
        """Returns the piece with fewer nodes, or with more above the top one, which they repeat."""
        if len(nodes) == len(self.nodes) and np.array_equal(nodes, self.nodes):
            return self
        kept = np.minimum(np.searchsorted(self.nodes, nodes), len(self.nodes) - 1)
        filters = len(self.nodes) * np.arange(len(self.end))[:, None] + kept
        rows = np.r_[filters.ravel(), self.end.size : len(self.sums)]
        both = np.ix_(rows, rows)
        return replace(
            self,
            nodes=nodes,
            sums=self.sums[both if self.step is None else rows],
            end=self.end[:, kept],
            holes=_combined(lambda gram: gram[both], self.holes),
        )

    def widened(self, inputs: Flags, outputs: Flags) -> "Piece":
        """Returns the piece with more channels that are zero throughout. The flags mark its own."""
        filters, statics = np.append(inputs, True), np.r_[inputs, True, outputs]
        features = np.append(np.repeat(filters, len(self.nodes)), statics)

        def spread(values: Array, rows: Flags = features, columns: Flags = features) -> Array:
            wide = np.zeros((len(rows), len(columns)))
            wide[np.ix_(rows, columns)] = values
            return wide

        places = np.flatnonzero(outputs).tolist()
        return replace(
            self,
            sums=spread(self.sums, features, features if self.step is None else statics),
            end=spread(self.end, filters, np.ones(len(self.nodes), bool)),
            holes={places[o]: gram for o, gram in _combined(spread, self.holes).items()},
        )


NOTHING = Piece(0, 0.0, np.inf, np.empty(0, np.int64), None, np.empty(0), np.empty(0), {})


def _combined(function: Callable[..., Array], *holes: dict[int, Array]) -> dict[int, Array]:
    """Applies a function, for each output, to the matrices that it has. Outputs that lack the same
    rows share one matrix, and go on sharing the result."""
    results: dict[tuple[int, ...], Array] = {}
    by_output = {}
    for output in sorted({output for each in holes for output in each}):
        grams = [each[output] for each in holes if output in each]
        if (key := tuple(map(id, grams))) not in results:
            results[key] = function(*grams)
        by_output[output] = results[key]
    return by_output


def measure(
    inputs: Sampled | Traced, y: Array, nodes: Nodes, shift: Array, is_whole: bool = True
) -> tuple[Piece, Array]:
    """Sums a block, less `shift`, in one pass. It also gives about the largest jump of each output.
    A bank that `is_whole` gets further nodes for a step that is shorter than was foreseen."""
    rows, m = inputs.u.shape
    signals = Signal.of(inputs.u, shift[:m]), Signal.of(y, shift[m:])
    if isinstance(inputs, Sampled):
        step, smallest, duration = inputs.dt, inputs.dt, inputs.dt * rows
        course = None
    else:
        step, course, duration = None, inputs.course, float(inputs.course.steps.sum())
        smallest = clock.smallest_step(inputs.row_steps, np.inf)
    if is_whole and smallest < np.inf and lattice.top(smallest) > nodes[-1]:
        nodes = np.r_[nodes, nodes[-1] + 1 : lattice.top(smallest) + 1]
    rates = lattice.rates(nodes)
    if course:
        found = core.accumulate_gram(rates, *signals, course)
    else:
        found = core.uniform_moments(rates * smallest, *signals)
    piece, differences = (
        Piece(rows, duration, smallest, nodes, step, found.sums, found.end, {}),
        found.differences,
    )
    if not found.complete:
        course = course or Course(np.full(rows, step), inputs.u)
        patterns = {o: x.tobytes() for o, x in enumerate(np.isnan(y).T) if x.any()}
        distinct = list(dict.fromkeys(patterns.values()))
        grams = _of_rows(piece, signals, course, [np.frombuffer(x, bool) for x in distinct])
        for output, pattern in patterns.items():
            piece.holes[output], differences[output] = grams[distinct.index(pattern)], np.inf
    if isinstance(inputs, Sampled) and inputs.anticipates:
        piece = _anticipating(piece, inputs, shift[:m])
    return piece, differences


def _of_rows(
    piece: Piece, signals: tuple[Signal, Signal], course: Course, sets: list[Flags]
) -> list[Array]:
    """Returns the Gram matrix of each set of a piece's rows, from the fewer of those and the
    others. A set of all rows is summed itself."""
    are_most = [len(x) / 2 < np.count_nonzero(x) < len(x) for x in sets]
    fewer = [np.flatnonzero(~x if most else x) for x, most in zip(sets, are_most, strict=True)]
    grams = core.grams_of_rows(lattice.rates(piece.nodes), *signals, course, fewer)
    whole = piece.gram() if any(are_most) else 0
    return [whole - x if most else x for x, most in zip(grams, are_most, strict=True)]


def measure_on_grid(
    u: Array,
    y: Array,
    counts: NDArray[np.intp],
    dt: float,
    nodes: Nodes,
    shift: Array,
    is_whole: bool,
) -> tuple[Piece, Array]:
    """Sums a block of rows whose inputs are held for whole `counts` of steps. The rows that were
    dropped are put back, which makes a uniform block, and their sums are then taken off."""
    m, held = u.shape[1], np.repeat(u, counts, axis=0)
    outputs, is_dropped = np.repeat(y, counts, axis=0), np.ones(len(held), bool)
    is_dropped[np.cumsum(counts) - counts] = False
    if np.isnan(y).any():
        outputs[is_dropped] = shift[m:]
    piece, differences = measure(
        Timing().on_grid(held, dt, 0, len(held)), outputs, nodes, shift, is_whole
    )
    signals = Signal.of(held, shift[:m]), Signal.of(outputs, shift[m:])
    course = Course(np.full(len(held), dt), held)
    (dropped,) = _of_rows(piece, signals, course, [is_dropped])
    return replace(piece, rows=len(u), step=None, sums=piece.gram() - dropped), differences


def _anticipating(piece: Piece, inputs: Sampled, shift: Array) -> Piece:
    """Returns the piece for inputs whose next row acts within a step, from filters x of inputs that
    are held forwards. With g the weight of the next row in a step, the true filters are (1 - g) x +
    g (u - u[0] f)."""
    rates, m = lattice.rates(piece.nodes), len(shift)
    g = (rates[:, None] * core.anticipation(rates, inputs)).T[:, :, None]
    first = (inputs.u[0] - shift)[:, None, None]

    def mixed(features: Array) -> Array:
        """Maps the features to those of the true filters. Their rows are the filters, the free
        responses, the inputs, and whatever follows."""
        result = np.array(features, order="C")
        filters = result[: piece.end.size].reshape(*piece.end.shape, -1)
        u = result[piece.end.size :][:m, None]
        filters[:m] += g * (u - first * filters[m] - filters[:m])
        return result

    end = mixed(np.r_[piece.end.ravel(), inputs.following - shift][:, None])[:-m]
    return replace(
        piece,
        step=None,
        pace=piece.step,
        sums=mixed(mixed(piece.gram()).T),
        end=end.reshape(piece.end.shape),
        holes=_combined(lambda gram: mixed(mixed(gram).T), piece.holes),
    )


def continued(piece: Piece, incoming: Array) -> Piece:
    """Returns the piece as if its filters had begun in the state `incoming`, and not at rest:
    x = x₂ + x₁ f₂ and f = f₁ f₂."""

    def mapped(features: Array) -> Array:
        result = np.array(features, order="C")
        filters = result[: incoming.size].reshape(*incoming.shape, -1)
        filters[:-1] += incoming[:-1, :, None] * filters[-1]
        filters[-1] *= incoming[-1, :, None]
        return result

    return replace(
        piece,
        sums=mapped(mapped(piece.sums).T) if piece.step is None else mapped(piece.sums),
        end=mapped(piece.end.reshape(-1, 1)).reshape(incoming.shape),
        holes=_combined(lambda gram: mapped(mapped(gram).T), piece.holes),
    )


def in_full(piece: Piece) -> Piece:
    """Returns the piece with its whole Gram matrix as its sums."""
    return replace(piece, step=None, sums=piece.gram())


def join(first: Piece, second: Piece) -> Piece:
    """Joins two consecutive pieces. `second` inherits the state that `first` leaves."""
    if not first.rows:
        return second
    nodes = max(first.nodes, second.nodes, key=len)
    first, second = first.on(nodes), second.on(nodes)
    if first.step != second.step:
        first, second = in_full(first), in_full(second)
    second = continued(second, first.end)
    return Piece(
        first.rows + second.rows,
        first.duration + second.duration,
        min(first.smallest_step, second.smallest_step),
        nodes,
        first.step,
        first.sums + second.sums,
        second.end,
        _combined(lambda *grams: reduce(np.add, grams), first.holes, second.holes),
        first.pace if first.pace == second.pace else None,
        first.spikes.followed_by(second.spikes, first.rows),
        first.expanded and second.expanded and join(first.expanded, second.expanded),
        (min(first.span[0], second.span[0]), max(first.span[1], second.span[1])),
    )
