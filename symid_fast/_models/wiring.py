"""A drawing tied to the channels of a record, as matrices.

With z = [node temperatures, inputs, level of the surroundings], each branch carries the flow
weight · (drop z): a conductance times a difference, or a factor times an input. Then

    capacitances · dT/dt = -leaves' flows,    y = direct z + sensed flows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.caching import cached_property
from .._base.checks import Array
from .._base.errors import DataError
from .network import SURROUNDINGS, Network, drawing_of

CAPACITOR, RESISTOR, COUPLING = "capacitor", "resistor", "coupling"
SHORT = 1e9  # times a typical conductance: a greater one acts the same, and only costs digits


@dataclass(frozen=True, eq=False)
class Wiring:
    """A part's weight is its value, or for a resistor the reciprocal."""

    network: Network
    kinds: NDArray[np.str_]  # of the parts
    node_parts: Array  # nodes by parts: 1 where the part is a capacitor there
    branch_parts: Array  # branches by parts; a source's row is empty
    drops: Array  # branches by z
    leaves: Array  # branches by nodes: 1 where the flow leaves a node, and -1 where it enters
    direct: Array  # outputs by z
    sensed: Array  # outputs by branches

    @classmethod
    def of(cls, network: Network, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> "Wiring":
        _check_channels(network, inputs, outputs)
        nodes, parts = drawing_of(network).nodes, drawing_of(network).parts
        z = dict(
            zip([*nodes, *inputs, SURROUNDINGS], np.eye(len(nodes) + len(inputs) + 1), strict=True)
        )
        part = dict(zip(parts, np.eye(len(parts)), strict=True))
        branches = [
            (name, z[a] - z[b], z[a] - z[b])
            for name, pairs in drawing_of(network).resistors.items()
            for a, b in pairs
        ]
        flows = [
            (name, *pair) for name, pairs in drawing_of(network).couplings.items() for pair in pairs
        ]
        flows += [("", u, node) for u, own in drawing_of(network).sources.items() for node in own]
        sources = len(branches) + sum(map(len, drawing_of(network).couplings.values()))
        branches += [(name, z[u], -z[node]) for name, u, node in flows]
        names, drops, leaves = zip(*branches, strict=True)
        branch_parts = np.zeros((len(names), len(parts)))
        branch_parts[:sources] = [part[name] for name in names[:sources]]
        places = [drawing_of(network).sensors[output] for output in outputs]
        counts = [
            len(drawing_of(network).capacitors),
            len(drawing_of(network).resistors),
            len(drawing_of(network).couplings),
        ]
        return cls(
            network,
            np.repeat([CAPACITOR, RESISTOR, COUPLING], counts),
            np.array(
                [
                    [drawing_of(network).capacitors.get(k, ()).count(x) for k in parts]
                    for x in nodes
                ],
                float,
            ),
            branch_parts,
            np.array(drops),
            np.array(leaves)[:, : len(nodes)],
            np.array([z[place] if place in nodes else 0 * drops[0] for place in places]),
            np.array([[name == x and x not in nodes for name in names] for x in places], float),
        )

    @property
    def n(self) -> int:
        return len(self.node_parts)

    @cached_property
    def is_source(self) -> NDArray[np.bool_]:
        """By branch."""
        return np.asarray(~self.branch_parts.any(axis=1))

    def values(self, weights: Array) -> Array:
        """Of the parts. It is its own inverse."""
        with np.errstate(divide="ignore"):
            return np.where(self.kinds == RESISTOR, 1 / weights, weights)

    @cached_property
    def are_temperatures(self) -> NDArray[np.bool_]:
        """By input, and then by output."""
        resistors = self.branch_parts @ (self.kinds == RESISTOR) > 0
        return np.append(self.drops[resistors, self.n : -1].any(axis=0), ~self.sensed.any(axis=1))

    @property
    def are_sources(self) -> NDArray[np.bool_]:
        """By input."""
        return np.asarray(self.drops[self.is_source, self.n : -1].any(axis=0))

    def typical(self, known: Array, swings: Array, tau: float) -> tuple[Array, float]:
        """Weights with which the inputs' swings could give the outputs', at about the time constant
        `tau`, and a typical swing of a temperature. `known` has NaN for the weights that are not.
        They set the scale only where no flow is logged, since they may be of any size."""
        kinds, on_inputs = self.kinds, self.drops[:, self.n : -1] != 0
        m = on_inputs.shape[1]
        u, y, is_held, is_node = (
            swings[:m],
            swings[m:],
            self.are_temperatures[:m],
            self.are_temperatures[m:],
        )
        temperature = _middle(y[is_node], u[is_held])
        flows = np.append(u[self.are_sources], y[~is_node])
        conductance = _middle(
            flows / temperature, known[kinds == RESISTOR], known[kinds == CAPACITOR] / tau
        )
        capacitance = conductance * tau
        typical = np.where(kinds == CAPACITOR, capacitance, conductance)
        for k in np.flatnonzero(kinds == COUPLING):
            typical[k] *= temperature / _middle(
                u[on_inputs[self.branch_parts[:, k] > 0].any(axis=0)]
            )
        shorts = np.where(kinds == RESISTOR, SHORT * conductance, np.inf)
        return np.where(np.isnan(known), typical, np.minimum(known, shorts)), temperature

    def beside(self, known: Array, typical: Array, tau: float) -> Array:
        """The `typical` weights, but for the resistors at a known capacitor and the capacitors at a
        known resistor, which give the time constant `tau` with those."""
        is_capacitor, is_resistor = self.kinds == CAPACITOR, self.kinds == RESISTOR
        touches = self.node_parts.T @ np.abs(self.leaves.T) @ self.branch_parts * is_resistor > 0
        partners = np.where(is_capacitor, known / tau, known * tau)
        weights = typical.copy()
        for k in np.flatnonzero(np.isnan(known)):
            if np.any((own := partners[touches[k] | touches[:, k]]) > 0):
                weights[k] = _middle(own)
        return weights

    def with_steady_flow(self, size: float) -> "Wiring":
        """The level of the surroundings, times `size`, flows into each node that has a source."""
        drop, heated = (
            size * np.eye(self.drops.shape[1])[-1],
            self.leaves[self.is_source].any(axis=0),
        )
        return replace(
            self,
            branch_parts=np.pad(self.branch_parts, ((0, 1), (0, 0))),
            drops=np.vstack([self.drops, drop]),
            leaves=np.vstack([self.leaves, -1.0 * heated]),
            sensed=np.pad(self.sensed, ((0, 0), (0, 1))),
        )

    def exchanges(self) -> Iterator[NDArray[np.intp]]:
        """For each pair of nodes without a sensor: the parts, with those of the two exchanged."""
        network = self.network
        places = {frozenset(x): k for k, own in drawing_of(network).resistors.items() for x in own}
        places |= {
            frozenset([x]): k for k, own in drawing_of(network).capacitors.items() for x in own
        }
        hidden = [
            node
            for node in drawing_of(network).nodes
            if node not in drawing_of(network).sensors.values()
        ]
        for a, b in combinations(hidden, 2):
            other = {a: b, b: a}
            swap = {
                name: places.get(frozenset(other.get(x, x) for x in place), name)
                for place, name in places.items()
            }
            yield np.array(
                [drawing_of(network).parts.index(swap.get(x, x)) for x in drawing_of(network).parts]
            )

    def time_constants(self, weights: Array) -> tuple[Array, Array]:
        """Their logarithms, of each node with its neighbours held, and the derivatives of those by
        the logarithms of the weights."""
        capacities = self.node_parts * weights
        losses = np.abs(self.leaves.T) @ self.branch_parts * weights * (self.kinds == RESISTOR)
        C, G = capacities.sum(axis=1), losses.sum(axis=1)
        return np.log(C / G), capacities / C[:, None] - losses / G[:, None]

    def is_anchored(self, weights: Array) -> bool:
        """Whether every node still has a path to an input or to the surroundings."""
        conducts = self.branch_parts @ (weights * (self.kinds == RESISTOR)) > 0
        return (
            bool(np.linalg.matrix_rank(self.leaves[conducts]) == self.n)
            if conducts.any()
            else False
        )


def _middle(*groups: Array) -> float:
    """The geometric mean of the first group that has positive numbers."""
    usable = next((group[group > 0] for group in groups if np.any(group > 0)), np.ones(1))
    return float(np.exp(np.log(usable).mean()))


def _check_channels(network: Network, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> None:
    nodes = drawing_of(network).nodes
    for name in inputs:
        if name in (*nodes, SURROUNDINGS):
            raise DataError(f"the node {name!r} has the name of an input: rename one of them")
        checks.position(name, inputs, "the network")
    ends = {
        end: name
        for name, own in drawing_of(network).resistors.items()
        for pair in own
        for end in pair
    }
    for end, name in ends.items():
        if end not in (*nodes, *inputs, SURROUNDINGS):
            raise DataError(
                f"the resistor {name!r} leads to {end!r}, which is a node without a capacitor, or "
                f"a misspelling of one of {[*nodes, *inputs]}"
            )
    flowing = [
        *drawing_of(network).sources,
        *(u for own in drawing_of(network).couplings.values() for u, _ in own),
    ]
    for name in flowing:
        checks.choice(name, "input in the network,", inputs)
    for name in drawing_of(network).sensors:
        checks.choice(name, "output in the network's sensors,", outputs)
    for name in (name for name in inputs if name not in ends and name not in flowing):
        raise DataError(f"the network does not use the input {name!r}: draw it, or leave it out")
    for name in (name for name in outputs if name not in drawing_of(network).sensors):
        raise DataError(f"the network has no sensor for the output {name!r}")
