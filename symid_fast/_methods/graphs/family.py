"""The parts that a graph may have, as branches.

With the signals s = [x, dx/dt, u, 1, 0], the flows out of each node sum to zero:

    balance · s = C dx/dt + K x - B u - q = 0.

Every part is a weight on some branches, each of which carries weight · (s[plus] - s[minus]) from
one node to another. So the balance is linear in the weights. An end that is no node, such as the
surroundings, has the index n.
"""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._models.network import SURROUNDINGS, Drawing, Network, drawing_of, has_all_resistors

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Kind(enum.IntEnum):
    """What a part is, which says what its weight means."""

    CAPACITOR = 0  # its capacitance
    EDGE = 1  # the conductance between two nodes
    LEAK = 2  # the conductance from a node to the surroundings, or to an input
    COUPLING = 3  # the factor on an input that flows into a node
    SOURCE = 4  # a coupling whose factor is 1
    FLOW = 5  # a constant flow into a node, which is how its sensor's offset enters


class Columns(NamedTuple):
    """Says where the signals stand in s."""

    n: int
    m: int

    @property
    def slopes(self) -> slice:
        return slice(self.n, 2 * self.n)

    @property
    def inputs(self) -> slice:
        return slice(2 * self.n, self.one)

    @property
    def one(self) -> int:
        return 2 * self.n + self.m

    @property
    def zero(self) -> int:
        return self.one + 1


class _Part(NamedTuple):
    name: str
    kind: Kind
    branches: list[tuple[int, int, int, int]]


@dataclass(frozen=True, eq=False)
class Graph:
    """Holds the parts of a drawing, and after them the resistors that "all" offers."""

    network: Network
    nodes: tuple[str, ...]
    inputs: tuple[str, ...]
    read: Indices  # the node of each output
    names: list[str]  # of the parts that the drawing names, which come first
    kinds: Indices
    limits: Array  # parts by 2
    is_optional: Mask
    branches: Indices  # from, to, plus and minus, in the order of their parts
    firsts: Indices  # each part's first branch, and then their number

    @classmethod
    def of(
        cls, network: Network, inputs: tuple[str, ...], outputs: tuple[str, ...], has_offsets: bool
    ) -> "Graph":
        """Lists the parts. Without offsets, the surroundings are at the level of the signal 1."""
        drawing = drawing_of(network)
        nodes, columns = drawing.nodes, Columns(len(drawing.nodes), len(inputs))
        node = {name: k for k, name in enumerate(nodes)}
        signal = node | {name: k for k, name in enumerate(inputs, columns.inputs.start)}
        signal[SURROUNDINGS] = columns.zero if has_offsets else columns.one
        read = np.array([node[drawing.sensors[y]] for y in outputs])
        parts = list(_drawn(drawing, node, signal, columns))
        limits = [_weight_limits(drawing, part) for part in parts]
        for k in read.tolist() if has_offsets else ():
            parts.append(_Part("", Kind.FLOW, [(columns.n, k, columns.one, columns.zero)]))
            limits.append((-np.inf, np.inf))
        held = [signal[x] for x in (SURROUNDINGS, *drawing.without_role(inputs))]
        offered = _offered(columns.n, held)[: None if has_all_resistors(network) else 0]
        sizes = [len(part.branches) for part in parts] + [1] * len(offered)
        kinds = np.where(offered[:, 1] < columns.n, Kind.EDGE, Kind.LEAK)
        return cls(
            network,
            nodes,
            inputs,
            read,
            list(drawing.parts),
            np.append([part.kind for part in parts], kinds),
            np.vstack([limits, np.tile([0, np.inf], (len(offered), 1))]),
            np.arange(len(sizes)) >= len(parts),
            np.vstack([[x for part in parts for x in part.branches], offered]),
            np.cumsum([0, *sizes]),
        )

    @property
    def n(self) -> int:
        """Returns the number of nodes."""
        return len(self.nodes)

    @property
    def columns(self) -> Columns:
        """Returns the places of the signals."""
        return Columns(self.n, len(self.inputs))

    @cached_property
    def is_fixed(self) -> Mask:
        """Says for each part whether its weight is known exactly."""
        return np.asarray(self.limits[:, 0] == self.limits[:, 1])

    @cached_property
    def is_resistor(self) -> Mask:
        """Says for each part whether it is an edge or a leak."""
        return np.isin(self.kinds, (Kind.EDGE, Kind.LEAK))

    @cached_property
    def hidden(self) -> Indices:
        """Returns the nodes that no sensor reads."""
        return np.setdiff1d(np.arange(self.n), self.read)

    @cached_property
    def part_of(self) -> Indices:
        """Returns the part of each branch."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.firsts))

    @property
    def has_offsets(self) -> bool:
        """Says whether each output's offset is estimated, as a constant flow into its node."""
        return bool(np.any(self.kinds == Kind.FLOW))

    @cached_property
    def has_scale(self) -> bool:
        """Says whether a source or a known value sets the common factor of all weights."""
        drawing = drawing_of(self.network)
        return bool(drawing.sources or drawing.known)

    def branches_of(self, parts: Indices) -> tuple[Indices, Indices]:
        """Returns the branches of these parts, and where those of each part begin among them."""
        sizes = self.firsts[parts + 1] - self.firsts[parts]
        begins = np.cumsum(sizes) - sizes
        own = np.repeat(self.firsts[parts] - begins, sizes) + np.arange(sizes.sum())
        return self.branches[own], begins

    def balance(self, weights: Array) -> Array:
        """Returns [K C -B -q], the flow out of each node per unit of each signal."""
        present = np.flatnonzero(on_branches := weights[self.part_of])
        (source, target, plus, minus), own = self.branches[present].T, on_branches[present]
        found = np.zeros((self.n + 1, self.columns.zero + 1))
        where = np.r_[source, target, source, target], np.r_[plus, minus, minus, plus]
        np.add.at(found, where, np.r_[own, own, -own, -own])
        return found[:-1, :-1]

    def moved(self, weights: Array, parts: Indices, step: Array) -> Array:
        """Returns the weights after a step in some parts, within their limits."""
        found = weights.copy()
        found[parts] = np.clip(weights[parts] + step, *self.limits[parts].T)
        return found

    def normalised(self, weights: Array) -> Array:
        """Returns the weights with a mean capacitance of 1, unless something sets their scale."""
        sizes = np.diff(self.firsts) * (self.kinds == Kind.CAPACITOR)
        return weights if self.has_scale else np.asarray(weights * self.n / (sizes @ weights))

    def by_part(self, by_balance: Array) -> Array:
        """Turns derivatives by the entries of the balance into derivatives by the weights."""
        padded, (source, target, plus, minus) = np.pad(by_balance, (0, 1)), self.branches.T
        leaving = padded[source, plus] - padded[source, minus]
        entering = padded[target, plus] - padded[target, minus]
        return np.add.reduceat(leaving - entering, self.firsts[:-1])

    @cached_property
    def _places(self) -> tuple[str, ...]:
        return (*self.nodes, *self.nodes, *self.inputs, SURROUNDINGS, SURROUNDINGS)

    def ends(self, part: int) -> tuple[str, str]:
        """Returns the names of the two ends of an offered resistor."""
        _, _, plus, minus = self.branches[self.firsts[part]].tolist()
        return self._places[plus], self._places[minus]

    def name(self, part: int) -> str:
        """Returns the name of a part, which for an offered resistor is "a-b"."""
        return "-".join(self.ends(part)) if self.is_optional[part] else self.names[part]


def _drawn(
    drawing: Drawing, node: dict[str, int], signal: dict[str, int], columns: Columns
) -> Iterator[_Part]:
    """Yields the parts that the drawing names, in its order, and then its sources."""
    n, zero = columns.n, columns.zero
    for name, places in drawing.capacitors.items():
        yield _Part(name, Kind.CAPACITOR, [(node[x], n, n + node[x], zero) for x in places])
    for name, pairs in drawing.resistors.items():
        inner_first = [sorted(pair, key=lambda end: end not in node) for pair in pairs]
        own = [(node.get(a, n), node.get(b, n), signal[a], signal[b]) for a, b in inner_first]
        yield _Part(name, Kind.EDGE if own[0][1] < n else Kind.LEAK, own)
    for name, pairs in drawing.couplings.items():
        yield _Part(name, Kind.COUPLING, [(n, node[x], signal[u], zero) for u, x in pairs])
    for name, places in drawing.sources.items():
        yield _Part(name, Kind.SOURCE, [(n, node[x], signal[name], zero) for x in places])


def _weight_limits(drawing: Drawing, part: _Part) -> tuple[float, float]:
    """Returns the least and the greatest weight of a part. A resistor's are reciprocals."""
    low, high = (1.0, 1.0) if part.kind == Kind.SOURCE else drawing.limits(part.name)
    if part.kind in (Kind.EDGE, Kind.LEAK):
        return 1 / high, 1 / low if low else np.inf
    return low, high


def _offered(n: int, held: list[int]) -> Indices:
    """Returns a branch between every two nodes, and from each node to each `held` signal."""
    a, b = np.triu_indices(n, 1)
    inner, outer = np.tile(np.arange(n), len(held)), np.repeat(held, n)
    return np.vstack([np.column_stack([a, b, a, b]), np.c_[inner, 0 * inner + n, inner, outer]])
