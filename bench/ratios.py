"""The speed of the kernel, the pass, batches and CG, each beside its baseline."""

import functools
import sys

import numpy as np
import workloads
from common import publish, seconds, table
from network import PAPER, SNRS, experiment, the_network
from with_pymanopt import minimise

import symid_fast as sid


def kernel() -> str:
    rows = []
    for size in workloads.SIZES:
        works = workloads.recursion(size), *(workloads.gradient(size, k) for k in (1, 2))
        dense, one, two = (1e9 * s / size[2] for s in seconds(*works, budget=8))
        rows.append([*size[:2], f"{size[2]:,}", dense, one, two, dense / one, dense / two])
    header = ["n", "m = p", "K", "Recursion, ns a sample", "One thread", "Two", "Ratio, one", "Two"]
    return table(header, rows)


def summary() -> str:
    rows, irregular = [], workloads.irregular_summary(10**5)
    for K in (10**5, 10**6, 10**7):
        works = workloads.numpy_sum(K), workloads.summary(K, 2), workloads.search(K)
        total, ours, search = (1e3 * s for s in seconds(*works, budget=5))
        rows.append([f"{K:,}", total, ours, ours / total, search])
    rows.append(["100,000, irregular", "", 1e3 * seconds(irregular, budget=3)[0], "", ""])
    return table(["K", "NumPy sum, ms", "Pass, ms", "Ratio", "Search after it, ms"], rows)


def batch() -> str:
    works = workloads.batch(600, 1), workloads.batch(600, 2), workloads.bare_halves(600)
    one, two, bare = seconds(*works, budget=150)
    header = ["One core, s", "Two cores, s", "Ratio", "Ratio of two bare processes"]
    return table(header, [[one, two, one / two, one / bare]])


def pymanopt() -> str:
    """Twenty iterations on the paper's network, from the same model with gains 20 % off."""
    record = experiment(true := the_network(2), 10**5, SNRS[600], seed=0)
    rates, V = np.linalg.eigh(-true.F)
    start = sid.Model.from_continuous(
        -(V * np.minimum(rates, 50)) @ V.T, 0.8 * true.G, true.H, true.dt
    )
    ours = functools.partial(
        sid.fit, record, method="cg1", start=start, max_iterations=20, tolerance=0, **PAPER
    )
    theirs = functools.partial(minimise, [start.A, start.B, start.C], record.u, record.y, 20)
    times, history = seconds(ours, theirs, budget=20), ours().history
    rows = [
        ["symid_fast", times[0], history[-1] / history[0]],
        ["Pymanopt", times[1], theirs()[1] / history[0]],
    ]
    return table(
        ["Tool", "Time, s", "Cost over the start's"], [*rows, ["ratio", times[1] / times[0], ""]]
    )


if __name__ == "__main__":
    for measure in (kernel, summary, batch, pymanopt):
        if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
            publish(measure.__name__, measure())
