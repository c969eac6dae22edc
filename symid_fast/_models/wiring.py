"""A drawing tied to the channels of a record, as matrices.

With z = [node temperatures, inputs, levels], each branch carries the flow
weight · factor · (drop z): a conductance times a difference, or a coupling times an input. Then

    capacitances · dT/dt = -leaves' flows,    y = direct z + sensed flows, behind any lag.

The nodes with a capacitor come first. The levels are that of the surroundings, the factors'
coefficients, and the unlogged flows. A sensor at a node that an input holds reads the sum of the
flows that leave it.
"""

import statistics
from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.expressions import Formula
from . import connections
from .network import SURROUNDINGS, Drawing

CAPACITOR, RESISTOR, COUPLING, LAG = "capacitor", "resistor", "coupling", "lag"
SHORT = 1e9  # times a typical conductance: a greater one acts the same, and only costs digits


@dataclass(frozen=True, eq=False)
class Wiring:
    """Holds the matrices of a drawing. A part's weight is its value, or for a resistor the
    reciprocal."""

    drawing: Drawing
    nodes: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    kinds: NDArray[np.str_]  # of the parts
    node_parts: Array  # nodes by parts: 1 where the part is a capacitor there
    branch_parts: Array  # branches by parts; a source's row is empty
    drops: Array  # branches by z
    leaves: Array  # branches by nodes: 1 where the flow leaves a node, and -1 where it enters
    direct: Array  # outputs by z
    sensed: Array  # outputs by branches
    lag_parts: Array  # lags by parts
    lagging: Array  # lags by outputs
    factors: dict[str, Formula]  # of z, by the name of a part or of a source's input
    factor_of: list[int]  # for each branch, the place of its factor among those, or -1

    @classmethod
    def of(cls, drawing: Drawing, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> "Wiring":
        """Checks that the drawing suits the channels, and builds its matrices."""
        nodes, factors = connections.checked(drawing, inputs, outputs)
        places = [*nodes, *inputs, SURROUNDINGS]
        unit = np.eye(len(places) + len(drawing.signed))
        z = dict(zip(places, unit, strict=False))
        levels = unit[len(unit) - len(drawing.unlogged) :]
        branches: list[tuple[str | None, Array, Array]] = [
            (name, z[a] - z[b], z[a] - z[b])
            for name, pairs in drawing.resistors.items()
            for a, b in pairs
        ]
        branches += [(k, z[u], -z[x]) for k, own in drawing.couplings.items() for u, x in own]
        sources = [(u, x) for u, own in drawing.sources.items() for x in own]
        keys = [name for name, *_ in branches]  # under which each branch's factor would stand
        keys += [u if u in drawing.scaled_sources else None for u, _ in sources]
        branches += [(None, z[u], -z[x]) for u, x in sources]
        for level, (own, _) in zip(levels, drawing.unlogged.values(), strict=True):
            branches += [(None, level, -z[x]) for x in own]
        names, drops, leaves = zip(*branches, strict=True)
        factor_of = [list(factors).index(key) if key in factors else -1 for key in keys]
        sensors, parts = [drawing.sensors[output] for output in outputs], drawing.parts
        leaving, flows = np.array(leaves), drawing.flow_outputs(inputs)
        direct = [0 * unit[0] if y in flows else z[drawing.sensors[y]] for y in outputs]
        sensed = _matches(sensors, [name if name in drawing.resistors else None for name in names])
        for node in drawing.metered(inputs):
            sensed[[place == node for place in sensors]] = leaving @ z[node]
        lags = [(name, output) for name, own in drawing.lags.items() for output in own]
        kinds: Sequence[Sized] = (
            drawing.capacitors,
            drawing.resistors,
            drawing.couplings,
            drawing.lags,
        )
        return cls(
            drawing,
            nodes,
            inputs,
            outputs,
            np.repeat([CAPACITOR, RESISTOR, COUPLING, LAG], [len(each) for each in kinds]),
            np.array(
                [[drawing.capacitors.get(k, ()).count(x) for k in parts] for x in nodes], float
            ),
            _matches(names, parts),
            np.array(drops),
            leaving[:, : len(nodes)],
            np.array(direct),
            sensed,
            _matches([name for name, _ in lags], parts),
            _matches([output for _, output in lags], outputs),
            factors,
            factor_of + [-1] * (len(branches) - len(keys)),
        )

    @property
    def n(self) -> int:
        """Returns the number of nodes, with those that have no capacitor."""
        return len(self.nodes)

    @property
    def input_columns(self) -> slice:
        """Returns the columns of z that hold the inputs."""
        return slice(self.n, self.n + len(self.inputs))

    @property
    def has_surroundings(self) -> bool:
        """Says whether a resistor leads to the node "0"."""
        return bool(self.drops[:, self.input_columns.stop].any())

    @cached_property
    def holds_state(self) -> NDArray[np.bool_]:
        """Says for each node, and then for each lag, whether it has a state."""
        return np.append(self.node_parts.any(axis=1), np.ones(len(self.lagging), bool))

    @property
    def factor_columns(self) -> dict[str, int]:
        """Returns the nodes and inputs that the factors name, each with its place in z."""
        columns = sorted({k for each in self.factors.values() for k in each.columns})
        return {(self.nodes + self.inputs)[k]: k for k in columns if k < self.input_columns.stop}

    @property
    def coefficient_columns(self) -> dict[str, int]:
        """Returns the coefficients, each with its place in z."""
        return {x: k for k, x in enumerate(self.drawing.coefficients, self.input_columns.stop + 1)}

    def by_part(self, factors: Array) -> Array:
        """Returns the factor of each part, or 1 without one. The `factors` are on a last axis."""
        found = np.ones((*factors.shape[:-1], len(self.kinds)))
        for k, name in enumerate(self.factors):
            if name not in self.drawing.scaled_sources:
                found[..., self.drawing.parts.index(name)] = factors[..., k]
        return found

    def undriven(self) -> "Wiring":
        """Returns the wiring without its inputs, its levels and its factors."""
        drops = self.drops * (np.arange(self.drops.shape[1]) < self.n)
        return replace(self, drops=drops, factors={}, factor_of=[-1] * len(drops))

    def negated(self, channels: NDArray[np.bool_]) -> "Wiring":
        """Returns the wiring for a log with the other sign in these inputs and outputs, which must
        be flows."""
        drops, signs = self.drops.copy(), np.where(channels, -1, 1)
        drops[:, self.input_columns] *= signs[: len(self.inputs)]
        return replace(self, drops=drops, sensed=self.sensed * signs[len(self.inputs) :, None])

    @cached_property
    def is_source(self) -> NDArray[np.bool_]:
        """Says for each branch whether it is a source or an unlogged flow, which have no part."""
        return np.asarray(~self.branch_parts.any(axis=1))

    def values(self, weights: Array) -> Array:
        """Turns the parts' weights into their values. It is its own inverse."""
        with np.errstate(divide="ignore"):
            return np.where(self.kinds == RESISTOR, 1 / weights, weights)

    @cached_property
    def are_temperatures(self) -> NDArray[np.bool_]:
        """Says for each input, and then for each output, whether it is a temperature."""
        resistors = self.branch_parts @ (self.kinds == RESISTOR) > 0
        return np.append(
            self.drops[resistors, self.input_columns].any(axis=0), ~self.sensed.any(axis=1)
        )

    @property
    def are_flows(self) -> NDArray[np.bool_]:
        """Says for each input, and then for each output, whether it is a flow. An input that serves
        only in factors is neither a flow nor a temperature."""
        acts = np.append(self.drops[:, self.input_columns].any(axis=0), [True] * len(self.sensed))
        return np.asarray(acts & ~self.are_temperatures)

    @property
    def are_sources(self) -> NDArray[np.bool_]:
        """Says for each input whether it flows into a node as a source."""
        return np.asarray(self.drops[self.is_source, self.input_columns].any(axis=0))

    def typical(
        self, known: Array, swings: Array, tau: float, lag: float
    ) -> tuple[Array, float, float]:
        """Returns weights with which the inputs' swings could give the outputs', at about the time
        constant `tau`, and typical swings of a temperature and a flow. `known` has NaN for the
        weights that are not known. The known ones set the scale only where no flow is logged, since
        they may be of any size."""
        kinds, on_inputs = self.kinds, self.drops[:, self.input_columns] != 0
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
        by_kind = {CAPACITOR: conductance * tau, LAG: lag}
        typical = np.array([by_kind.get(kind, conductance) for kind in kinds.tolist()])
        for k in np.flatnonzero(kinds == COUPLING):
            typical[k] *= temperature / _middle(
                u[on_inputs[self.branch_parts[:, k] > 0].any(axis=0)]
            )
        shorts = np.where(kinds == RESISTOR, SHORT * conductance, np.inf)
        return (
            np.where(np.isnan(known), typical, np.minimum(known, shorts)),
            temperature,
            temperature * conductance,
        )

    def beside(self, known: Array, typical: Array, tau: float) -> Array:
        """Returns the `typical` weights, but for the resistors at a known capacitor and the
        capacitors at a known resistor, which give the time constant `tau` with those."""
        is_capacitor, is_resistor = self.kinds == CAPACITOR, self.kinds == RESISTOR
        touches = self.node_parts.T @ np.abs(self.leaves.T) @ self.branch_parts * is_resistor > 0
        partners = np.where(is_capacitor, known / tau, known * tau)
        has_partner, weights = (touches | touches.T) & (partners > 0), typical.copy()
        for k in np.flatnonzero(np.isnan(known) & has_partner.any(axis=1)):
            weights[k] = _middle(partners[has_partner[k]])
        return weights

    def exchanges(self) -> Iterator[NDArray[np.intp]]:
        """Yields, for each pair of nodes without a sensor, the order of the parts in which those of
        the two nodes are exchanged."""
        drawing, parts = self.drawing, self.drawing.parts
        places = {frozenset(x): k for k, own in drawing.resistors.items() for x in own}
        places |= {frozenset([x]): k for k, own in drawing.capacitors.items() for x in own}
        hidden = [node for node in drawing.nodes if node not in drawing.sensors.values()]
        for a, b in combinations(hidden, 2):
            other = {a: b, b: a}
            swap = {
                name: places.get(frozenset(other.get(x, x) for x in place), name)
                for place, name in places.items()
            }
            yield np.array([parts.index(swap.get(x, x)) for x in parts])

    def neighbours(self) -> list[NDArray[np.intp]]:
        """Returns pairs of states: nodes that a resistor joins, and a lag with the node that it
        follows."""
        followed = np.hstack([self.lagging @ self.direct[:, : self.n], np.eye(len(self.lagging))])
        ends = np.vstack([followed, self.leaves @ np.eye(self.n, followed.shape[1])])
        return [x for x in map(np.flatnonzero, ends[:, self.holds_state]) if len(x) == 2]

    def time_constants(self, weights: Array) -> tuple[Array, Array]:
        """Returns the logarithm of each state's time constant with its neighbours held, and the
        derivatives of those by the logarithms of the weights."""
        held = len(self.drawing.nodes)
        capacities = np.vstack([self.node_parts[:held], self.lag_parts]) * weights
        losses = (
            np.abs(self.leaves.T[:held]) @ self.branch_parts * weights * (self.kinds == RESISTOR)
        )
        losses = np.vstack([losses, 0 * self.lag_parts])
        C, G = capacities.sum(axis=1), losses.sum(axis=1) + (np.arange(len(losses)) >= held)
        return np.log(C / G), capacities / C[:, None] - losses / G[:, None]

    def is_anchored(self, weights: Array) -> bool:
        """Says whether every node still has a path to an input or to the surroundings."""
        conducts = self.branch_parts @ (weights * (self.kinds == RESISTOR)) > 0
        return (
            bool(np.linalg.matrix_rank(self.leaves[conducts]) == self.n)
            if conducts.any()
            else False
        )


def _middle(*groups: Array) -> float:
    """Returns the geometric mean of the first group that has positive numbers."""
    for group in groups:
        if positive := [x for x in group.tolist() if x > 0]:
            return statistics.geometric_mean(positive)
    return 1.0


def _matches(rows: Sequence[object], columns: Sequence[object]) -> Array:
    """Returns a matrix that is 1 where the two names are the same."""
    found = [[a is not None and a == b for b in columns] for a in rows]
    return np.array(found, float).reshape(len(rows), len(columns))
