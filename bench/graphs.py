"""Unknown graphs: our default fit beside least squares, an instrumental regression and PySINDy.

Usage: graphs.py [SEEDS]. All run on one thread, and times are the processor's. The peers get the
threshold between edges and noise that suits them best, chosen with hindsight. With the measured
records at hand, it also fits the seven rooms of a test house.
"""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from accuracy import DATA
from common import Array, peak_megabytes, publish, table
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import symid_fast as sid

DT = 0.1
ROOMS = ["kitchen", "door", "bed1", "living", "corridor", "bath", "bed2"]
DOORS = (
    *("living-kitchen", "living-door", "living-corridor", "kitchen-door", "door-bed1"),
    *("corridor-bath", "corridor-bed1", "corridor-bed2"),
)


class Case(NamedTuple):
    """Simulated records of dx/dt = -K x + u, where the first inputs drive evenly spaced nodes."""

    records: list[sid.Record]
    K: Array
    driven: range


def ring(rng: np.random.Generator, n: int) -> Array:
    """Returns the Laplacian of a ring with a chord from each node, and weights from 0.5 to 1.5."""
    weights, nodes = np.zeros((n, n)), np.arange(n)
    for reach in (1, np.where(rng.random(n) < 0.6, rng.integers(3, n - 2, n), 2)):
        weights[nodes, (nodes + reach) % n] = rng.uniform(0.5, 1.5, n)
    weights = np.maximum(weights, weights.T)
    return np.diag(weights.sum(axis=1)) - weights


def driven(seed: int, n: int, rows: int = 5000, every: int = 1, trouble: str = "") -> Case:
    """Simulates a leaky ring under random steps, with noise of 10 % on the readings."""
    rng = np.random.default_rng(seed)
    K, nodes = ring(rng, n) + np.diag(rng.uniform(0.05, 0.3, n)), range(0, n, every)
    (rates, V), u = np.linalg.eigh(K), np.repeat(rng.standard_normal((rows // 5, len(nodes))), 5, 0)
    drives = u @ V[nodes] + 0.3 * rng.standard_normal((rows, n)) * (trouble == "disturbances")
    modes = [
        lfilter([0, (1 - pole) / rate], [1, -pole], drive)
        for rate, pole, drive in zip(rates, np.exp(-DT * rates), drives.T, strict=True)
    ]
    x, pole = np.transpose(modes) @ V.T, 0.95 * (trouble == "coloured noise")
    noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(x.shape), axis=0)
    y = np.where(rng.random(x.shape) < 0.3 * (trouble == "gaps"), np.nan, x + 0.1 * x.std() * noise)
    return Case([sid.Record(u, y, DT)], K, nodes)


def agreeing(seed: int, n: int = 10) -> Case:
    """Simulates 20 releases of 60 rows of agents that agree, with noise of 0.02."""
    rng = np.random.default_rng(seed)
    rates, V = np.linalg.eigh(K := ring(rng, n))
    decays = np.exp(-DT * np.outer(np.arange(60), rates))
    releases = (decays * rng.standard_normal(n) @ V.T for _ in range(20))
    return Case([sid.Record(None, rng.normal(x, 0.02), DT) for x in releases], K, range(0))


def ours(case: Case, is_known: bool = True) -> tuple[Any, Array, Array]:
    """Returns the result, and the conductances with their limits, with the leaks on the
    diagonal."""
    n = len(case.K)
    network = sid.Network(
        {f"C{k}": f"n{k}" for k in range(n)},
        "all",
        sources={f"u{c}": f"n{k}" for c, k in enumerate(case.driven, 1)},
        sensors={f"y{k + 1}": f"n{k}" for k in range(n)},
        known={f"C{k}": 1 for k in range(n) if is_known},
    )
    result, found = sid.fit(case.records, network=network, threads=1), np.zeros((3, n, n))
    for *ends, edge in result.to_networkx().edges(data=True):
        i, j = (int(end[1:]) for end in (ends if "0" not in ends else [max(ends)] * 2))
        found[:, i, j] = found[:, j, i] = edge["conductance"], edge["lower"], edge["upper"]
    return result, found[0], found[1:]


def conductances(matrix: Array) -> Array:
    """Turns K into the conductances, with the leaks on the diagonal. It is its own inverse."""
    return np.diag(matrix.sum(axis=1) + matrix.diagonal()) - matrix


def logarithm(A: Array) -> Array:
    """Returns the K of a sampled state matrix."""
    poles, V = np.linalg.eigh((A + A.T) / 2)
    return -V * np.log(poles.clip(1e-9)) @ V.T / DT


def least_squares(u: Array, y: Array) -> Array:
    """Regresses each row on the one before."""
    regressors = np.c_[y[:-1], u[:-1]]
    return logarithm(np.linalg.lstsq(regressors, y[1:], rcond=None)[0][: y.shape[1]])


def instrumental(u: Array, y: Array) -> Array:
    """Regresses in two stages by `lstsq`, with the row before the regressors as instruments."""
    regressors, instruments = np.c_[y[1:-1], u[1:-1]], np.c_[y[:-2], u[:-2], u[1:-1]]
    explained = instruments @ np.linalg.lstsq(instruments, regressors, rcond=None)[0]
    return logarithm(np.linalg.lstsq(explained, y[2:], rcond=None)[0][: y.shape[1]])


def instrumental_by_products(u: Array, y: Array) -> Array:
    """Works out the same regression from one Gram matrix, which is as fast as NumPy gets."""
    n, m = y.shape[1], u.shape[1]
    instruments = np.c_[y[:-2], u[:-2], u[1:-1]]
    gram, cross = instruments.T @ instruments, instruments.T @ np.c_[y[1:-1], y[2:]]
    regressors = np.c_[cross[:, :n], gram[:, n + m :]]
    weights = np.linalg.solve(gram, regressors).T
    return logarithm(np.linalg.solve(weights @ regressors, weights @ cross[:, n:])[:n])


def sindy(u: Array, y: Array) -> Array:
    """Fits PySINDy's sparse regression to the map from row to row, with linear terms."""
    import pysindy

    library = pysindy.PolynomialLibrary(degree=1, include_bias=False)
    model = pysindy.DiscreteSINDy(pysindy.STLSQ(threshold=0.015, alpha=1e-6), library)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return logarithm(model.fit(y, t=1, u=u).coefficients()[:, : y.shape[1]])


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Returns the result of the work, and the processor's seconds."""
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def scored(found: Array, K: Array) -> list[float]:
    """Returns the error of K in per cent, and the number of wrong edges between nodes."""
    wrong = np.triu((found != 0) != (K != 0), 1).sum()
    return [100 * np.linalg.norm(conductances(found) - K) / np.linalg.norm(K), float(wrong)]


def thresholded(estimate: Array, K: Array) -> list[float]:
    """Scores a peer's dense estimate at its best threshold."""
    found, is_leak = conductances(estimate), np.eye(len(K), dtype=bool)
    scores = [scored(found * ((found > x) | is_leak), K) for x in np.linspace(0.05, 0.6, 12)]
    return min(scores, key=lambda score: score[::-1])


def beside_peers(seeds: int) -> str:
    """Compares all tools on rings where every node is driven."""
    peers = {
        "least squares": least_squares,
        "instrumental regression": instrumental,
        "the same from a Gram matrix": instrumental_by_products,
        "PySINDy": sindy,
    }
    lines = []
    for n in (50, 100, 200):
        figures: dict[str, list[list[float]]] = {name: [] for name in ("symid_fast", *peers)}
        for case in (driven(seed, n) for seed in range(seeds)):
            (_, found, _), own = timed(ours, case)
            figures["symid_fast"].append([*scored(found, case.K), own, 1])
            for name, peer in peers.items():
                estimate, seconds = timed(peer, case.records[0].u, case.records[0].y)
                figures[name].append([*thresholded(estimate, case.K), seconds, own / seconds])
        lines += [[n, name, *np.median(own, axis=0).tolist()] for name, own in figures.items()]
    return table(["Nodes", "Tool", "Error, %", "Wrong edges", "Seconds", "Ours over it"], lines)


def under_trouble(seeds: int) -> str:
    """Scores our fit where the records are less kind."""
    cases: dict[str, tuple[Callable[[int], Case], bool]] = {
        "50 nodes": (lambda k: driven(k, 50), True),
        "capacitances unknown": (lambda k: driven(k, 50), False),
        **{
            trouble: (lambda k, trouble=trouble: driven(k, 50, trouble=trouble), False)
            for trouble in ("gaps", "coloured noise", "disturbances")
        },
        "25 sources": (lambda k: driven(k, 50, every=2), False),
        "20 nodes, 3 sources": (lambda k: driven(k, 20, every=7), True),
        "20 nodes, 1 source": (lambda k: driven(k, 20, every=20), True),
        "10 agents that agree": (agreeing, True),
    }
    lines = []
    for name, (simulated, is_known) in cases.items():
        figures, covered, flagged = [], [], 0
        for case in map(simulated, range(seeds)):
            (result, found, (lower, upper)), seconds = timed(ours, case, is_known)
            true, flagged = conductances(case.K), flagged + bool(result.findings)
            covered += ((lower <= true) & (true <= upper))[np.triu(found) > 0].tolist()
            figures.append([*scored(found, case.K), seconds])
        middle = np.median(figures, axis=0).tolist()
        lines.append([name, *middle, 100 * float(np.mean(covered)), f"{flagged} of {seeds}"])
    return table(["Record", "Error, %", "Wrong edges", "Seconds", "Cover, %", "Findings"], lines)


def cost(n: int, rows: int) -> list[Any]:
    """Returns the time and the peak of memory of one fit, for which it needs a fresh process."""
    with threadpool_limits(1):
        ours(driven(0, 10))
        seconds = timed(ours, driven(0, n, rows))[1]
    return [n, rows, seconds, 1e9 * seconds / (rows * n**2), peak_megabytes()]


def growth() -> str:
    """Measures how time and memory grow with the nodes and the rows."""
    sizes = [(50, 5000), (100, 5000), (200, 5000), (250, 5000), (100, 50_000), (50, 500_000)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        lines = pool.starmap(cost, sizes, chunksize=1)
    return table(["Nodes", "Rows", "Seconds", "ns / (rows × nodes²)", "MB"], lines)


def twin_house() -> str:
    """Fits the seven rooms of the test house, alone and with a hidden mass, and lists the edges."""
    heaters, lines = {f"Q{room}": room for room in ROOMS if room != "corridor"}, []
    inputs = [*heaters, "To", "sun", "attic", "cellar"]
    log = sid.read(DATA / "twin_house.csv", inputs, ROOMS, dt=1 / 6)
    for hidden in ([], ["mass"]):
        network = sid.Network(
            {f"C {node}": node for node in ROOMS + hidden},
            "all",
            sources=heaters,
            couplings={f"A {room}": ("sun", room) for room in heaters.values()},
            sensors={room: room for room in ROOMS},
        )
        result, seconds = timed(lambda drawn: sid.fit(log, network=drawn, threads=1), network)
        rooms = result.to_networkx().subgraph(ROOMS)
        doors = [door for door in DOORS if rooms.has_edge(*door.split("-"))]
        others, codes = rooms.number_of_edges() - len(doors), [x.code for x in result.findings]
        about = ", ".join(doors), others, float(result.fit_percent.min()), ", ".join(codes), seconds
        lines.append(["rooms" + " and a hidden mass" * len(hidden), *about])
    header = ["Nodes", "Doors found, of 8", "Other edges", "Worst fit, %", "Findings", "Seconds"]
    return table(header, lines)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 10
    ours(driven(0, 10))  # loads what a first fit needs
    sindy(np.eye(9, 2), np.eye(9, 2))
    with threadpool_limits(1):
        tables = [beside_peers(seeds), under_trouble(seeds), growth()]
        tables += [twin_house()] if (DATA / "twin_house.csv").exists() else []
    publish("graphs", "\n".join(tables))
