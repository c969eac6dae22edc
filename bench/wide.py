"""Default fits of systems with many inputs and outputs, beside SIPPY's N4SID at the true order.

Usage: wide.py [SEEDS]. Both sides run on one thread, and times are the processor's. SIPPY cuts the
order to its horizon, so that is its default of 20, or the order if that is higher.
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import Array, diagonal_system, impulse_error, publish, simulated, table
from one_fit import sippy
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import symid_fast as sid


class Case(NamedTuple):
    """A simulated record, and the sampled system (A, B, C) that made it."""

    u: Array
    y: Array
    system: tuple[Array, Array, Array]


def graph(seed: int, nodes: int, drift: float = 0.0) -> Case:
    """Simulates 5,000 rows of a leaky ring with a chord from each node. All nodes are driven and
    read, so the rates lie close together. The noise is 10 %, with a share of `drift`."""
    rng, ring = np.random.default_rng(seed), np.arange(nodes)
    weights = np.zeros((nodes, nodes))
    for reach in (1, rng.integers(2, nodes - 1, nodes)):
        weights[ring, (ring + reach) % nodes] = rng.uniform(0.5, 1.5, nodes)
    weights = np.maximum(weights, weights.T)
    rates, V = np.linalg.eigh(
        np.diag(weights.sum(axis=1) + rng.uniform(0.05, 0.3, nodes)) - weights
    )
    poles = np.exp(-0.1 * rates)
    B = ((1 - poles) / rates)[:, None] * V.T
    u = np.repeat(rng.standard_normal((1000, nodes)), 5, axis=0)
    y = np.transpose([lfilter([0, 1], [1, -a], u @ b) for a, b in zip(poles, B, strict=True)]) @ V.T
    white, slow = rng.standard_normal((2, *y.shape))
    slow = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], slow, axis=0)
    noise = np.sqrt(1 - drift) * white + np.sqrt(drift) * slow
    return Case(u, y + 0.1 * y.std() * noise, (np.diag(poles), B, V))


def spread(seed: int, order: int, m: int, p: int) -> Case:
    """Simulates 6,000 rows of modes whose time constants are spread from 1.5 to 400 rows."""
    system = diagonal_system(np.exp(-1 / np.geomspace(1.5, 400, order)), m, p, seed)
    return Case(*simulated(system, 6000, seed), system)


CASES: dict[str, Callable[[int], Case]] = {
    "graph, 20 × 20, order 20": functools.partial(graph, nodes=20),
    "the same under drift": functools.partial(graph, nodes=20, drift=0.5),
    "graph, 30 × 30, order 30": functools.partial(graph, nodes=30),
    "20 × 20, order 8": functools.partial(spread, order=8, m=20, p=20),
    "20 × 20, order 20": functools.partial(spread, order=20, m=20, p=20),
    "2 × 40, order 8": functools.partial(spread, order=8, m=2, p=40),
    "40 × 2, order 8": functools.partial(spread, order=8, m=40, p=2),
}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Returns the result of the work, and the processor's seconds."""
    start = time.process_time()
    return work(), time.process_time() - start


def duel(case: Case) -> list[float]:
    """Returns the times of our fit, of its report and of SIPPY, the ratio of the fits' times, both
    errors, and whether our order is the true one."""
    (u, y, system), order = case, len(case.system[0])
    result, ours = timed(lambda: sid.fit(sid.Record(u, y), threads=1))
    _, report = timed(lambda: str(result))
    peer, model = sippy(max(20, order)), result.model
    found, theirs = timed(lambda: peer(u, y, order))
    errors = (impulse_error(system, *x) for x in ((model.A, model.B, model.C, model.D), found))
    return [ours, report, theirs, ours / theirs, *errors, model.order == order]


if __name__ == "__main__":
    seeds, lines = int(sys.argv[1]) if sys.argv[1:] else 10, []
    with threadpool_limits(1):
        duel(spread(0, 2, 2, 2))  # loads what a first fit needs
        for name, case in CASES.items():
            found = np.array([duel(case(seed)) for seed in range(seeds)])
            right = f"{found[:, -1].sum():.0f} of {seeds}"
            lines.append([name, *np.median(found[:, :-1], axis=0).tolist(), right])
    header = ["Inputs × outputs", "Fit, s", "Report, s", "SIPPY, s", "Ratio", "Error", "SIPPY's"]
    publish("wide", table([*header, "True order"], lines))
