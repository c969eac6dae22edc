"""The fit of a given network: a house, random graphs, a measured wall, and the paper's network."""

import itertools
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rigs
from accuracy import DATA
from common import Array, publish, table
from physics import read
from scipy.linalg import expm

import symid_fast as sid
from symid_fast._models.rc_network import watts_strogatz

HOUSE = sid.Network.load(Path(__file__).parents[1] / "examples" / "house.toml")
WALL = sid.Network(
    {"C1": "inner", "C2": "outer"},
    {"R1": ("T_int", "inner"), "R2": ("inner", "outer"), "R3": ("outer", "T_ext")},
    sensors={"Q_in": "R1", "Q_out": "R3"},
)
Edges = dict[tuple[int, int], float]  # resistances; the node -1 is the surroundings


class Houses(NamedTuple):
    total_resistance: float  # the median error
    worst_part: float  # the same
    coverage: float


def houses(seeds: int, **options: bool) -> Houses:
    rows = []
    for seed in range(seeds):
        house = rigs.house(seed, thermostat=True)
        result = sid.fit(house.record, network=HOUSE, **options)
        parts, limits = result.parameters, result.intervals().parameters
        errors = [abs(parts[name] / value - 1) for name, value in house.parts.items()]
        held = [limits[name][0] <= x <= limits[name][1] for name, x in house.parts.items()]
        rows.append([abs((parts["Ri"] + parts["Ro"]) / house.gain - 1), max(errors), np.mean(held)])
    return Houses(*np.median(rows, axis=0)[:2], np.mean(rows, axis=0)[2])


class Circuit(NamedTuple):
    """Its record is simulated from rest, by the matrix exponential."""

    capacitances: Array
    edges: Edges
    driven: list[int]
    measured: list[int]

    @property
    def parts(self) -> dict[str, float]:
        named = {f"C{k}": value for k, value in enumerate(self.capacitances)}
        return named | {f"R{a}_{b}": value for (a, b), value in self.edges.items()}

    def drawing(self, offered: list[tuple[int, int]] | None = None) -> sid.Network:
        node = {-1: "0"} | {k: f"n{k}" for k in range(len(self.capacitances))}
        return sid.Network(
            {f"C{k}": node[k] for k in range(len(self.capacitances))},
            {f"R{a}_{b}": (node[a], node[b]) for a, b in offered or self.edges},
            sources={f"u{j + 1}": node[k] for j, k in enumerate(self.driven)},
            sensors={f"y{j + 1}": node[k] for j, k in enumerate(self.measured)},
        )

    def state_matrix(self) -> Array:
        n = len(self.capacitances)
        ends = np.eye(n + 1, n)
        drops = np.array([(ends[a] - ends[b]) / np.sqrt(R) for (a, b), R in self.edges.items()])
        return -drops.T @ drops / self.capacitances[:, None]

    def record(self, rows: int, noise: float, seed: int) -> tuple[sid.Record, float]:
        """At a step of half the fastest time constant, and with the cost of the true parts."""
        rng, F = np.random.default_rng(seed), self.state_matrix()
        (n, _), m, dt = F.shape, len(self.driven), 0.5 / np.abs(np.linalg.eigvals(F)).max()
        G = np.eye(n)[:, self.driven] / self.capacitances[:, None]
        step = expm(dt * np.block([[F, G], [np.zeros((m, n + m))]]))[:n]
        levels = rng.standard_normal((m, rows))
        u = np.transpose([np.repeat(x, rng.integers(1, 40, rows))[:rows] for x in levels])
        x = np.zeros((rows + 1, n))
        for k in range(rows):
            x[k + 1] = step @ np.append(x[k], u[k])
        y = x[:-1, self.measured]
        errors = noise * y.std(axis=0) * rng.standard_normal(y.shape)
        return sid.Record(u, y + errors, dt), float(np.sum(errors**2))


def random_circuit(seed: int, nodes: int | None = None) -> Circuit:
    """A tree with a few more edges and one or two leaks, driven at one or two nodes. It is measured
    there, and at about half of the others."""
    rng = np.random.default_rng(seed)
    n = nodes or int(rng.integers(2, 7))
    pairs = {(int(rng.integers(k)), k) for k in range(1, n)}
    pairs |= {pair for pair in itertools.combinations(range(n), 2) if rng.random() < 0.1}
    pairs |= {(int(k), -1) for k in rng.integers(n, size=2)}
    edges = {pair: np.exp(rng.uniform(-1, 1)) for pair in sorted(pairs)}
    driven = sorted({0, int(rng.integers(n))})
    measured = [k for k in range(n) if nodes or k in driven or rng.random() < 0.5]
    return Circuit(np.exp(rng.uniform(-1.5, 1.5, n)), edges, driven, measured)


def optima_reached(count: int) -> float:
    """The share of fits whose cost is no higher than that of the true parts."""
    reached = []
    for seed in range(count):
        circuit = random_circuit(seed)
        record, cost = circuit.record(2000, 0.01, seed)
        reached.append(sid.fit(record, network=circuit.drawing()).cost <= cost)
    return float(np.mean(reached))


def graph_comes_back(seed: int) -> bool:
    circuit = random_circuit(seed, 6)
    offered = [*itertools.combinations(range(6), 2), *(x for x in circuit.edges if x[1] == -1)]
    found = sid.fit(
        circuit.record(4000, 0.01, seed)[0], network=circuit.drawing(offered)
    ).parameters
    return {name for name, value in found.items() if value < np.inf} == set(circuit.parts)


def paper(seed: int = 0, nodes: int = 20) -> tuple[float, float]:
    """The median error of the parts at 40 dB, and the seconds of the fit."""
    rng = np.random.default_rng(seed)
    linked = np.argwhere(np.triu(watts_strogatz(nodes, nodes // 4 * 2, 0.4, rng))).tolist()
    edges = dict.fromkeys(map(tuple, linked), 0.1) | {
        (k, -1): 1 / rng.random() for k in range(nodes)
    }
    circuit = Circuit(10 * (1 - rng.random(nodes)), edges, *[list(range(nodes))] * 2)
    record, start = circuit.record(20_000, 0.01, seed)[0], time.perf_counter()
    found = sid.fit(record, network=circuit.drawing()).parameters
    errors = [abs(found[name] / value - 1) for name, value in circuit.parts.items()]
    return float(np.median(errors)), time.perf_counter() - start


def wall() -> float:
    parts = sid.fit(read("wall.csv"), network=WALL).parameters
    return parts["R1"] + parts["R2"] + parts["R3"]


if __name__ == "__main__":
    cases = {"default": houses(60), "`noise=False`": houses(60, noise=False)}
    header = ["Fit", "Total resistance, %", "Worst part, %", "Intervals hold, %"]
    publish("house-parts", table(header, [[k, *(100 * np.array(x))] for k, x in cases.items()]))
    error, seconds = paper()
    rows = [
        ["random networks that reach the true parts' cost, % of 100", 100 * optima_reached(100)],
        ["graphs found among all 15 resistors, of 20", sum(map(graph_comes_back, range(20)))],
        ["the paper's network: median error of a part, %", 100 * error],
        ["the paper's network: seconds", seconds],
    ]
    if DATA.is_dir():
        rows.append(["wall.csv: total resistance, m²K/W (published: 0.426)", wall()])
    publish("networks", table(["Measure", "Result"], rows))
