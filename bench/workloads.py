"""The pieces of work that are timed. Each function prepares its data and returns the call."""

import functools
import multiprocessing
from collections.abc import Callable

import numpy as np
from common import SYSTEMS, Array, diagonal_system, simulated
from homes import COLUMNS, fleet

import symid_fast as sid
from symid_fast._base.native import core

Work = Callable[[], object]
# (n, m = p, K), around the central case
SIZES = [(20, 2, 10**6), (4, 2, 10**6), (100, 2, 10**6), (20, 1, 10**6), (20, 8, 10**6)]
SIZES += [(20, 2, 10**3), (20, 2, 10**7)]


@functools.lru_cache(1)
def _problem(n: int, channels: int, rows: int) -> tuple[Array, ...]:
    rng = np.random.default_rng(0)
    A, B, C = diagonal_system(np.linspace(0.05, 0.99, n), channels, channels)
    V = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return V @ A @ V.T, V @ B, C @ V.T, *rng.standard_normal((2, rows, channels))


@functools.lru_cache(1)
def _record(rows: int) -> sid.Record:
    return sid.Record(*simulated(SYSTEMS["standard"], rows))


def gradient(size: tuple[int, int, int], threads: int) -> Work:
    return functools.partial(sid.kernel.cost_and_gradient, *_problem(*size), threads)


def recursion(size: tuple[int, int, int]) -> Work:
    """The paper's dense recursion in Eigen, compiled with the same flags as the modal sweep."""
    return functools.partial(core.recursion_gradient, *_problem(*size), 1)


def summary(rows: int, threads: int) -> Work:
    return functools.partial(sid.summarize, _record(rows), threads=threads)


def irregular_summary(rows: int) -> Work:
    record, steps = _record(rows), np.random.default_rng(0).uniform(0.5, 1.5, rows)
    return functools.partial(sid.summarize, sid.Record(record.u, record.y, t=np.cumsum(steps)))


def numpy_sum(rows: int) -> Work:
    record = _record(rows)
    return lambda: record.u.sum() + record.y.sum()


def fit(rows: int) -> Work:
    return functools.partial(sid.fit, _record(rows), 4)


def search(rows: int) -> Work:
    """What follows the pass."""
    return functools.partial(sid.fit, sid.summarize(_record(rows)), 4)


def wide_fit() -> Work:
    return functools.partial(sid.fit, sid.Record(*simulated(SYSTEMS["wide"], 6000)))


@functools.lru_cache(1)
def _records(count: int) -> list[sid.Record]:
    return [sid.Record(*simulated(SYSTEMS["standard"], 2000, seed)) for seed in range(count)]


def batch(count: int, threads: int) -> Work:
    return functools.partial(sid.fit_many, _records(count), 4, threads=threads)


def homes(count: int) -> Work:
    return functools.partial(sid.fit_groups, fleet(range(count)), *COLUMNS, by="home")


def bare_halves(count: int) -> Work:
    """What the machine allows: two processes that each fit half, and return nothing."""

    def work() -> None:
        halves = [(_records(count)[k::2], 4) for k in (0, 1)]
        fork = multiprocessing.get_context("fork").Process
        processes = [fork(None, sid.fit_many, args=half, kwargs={"threads": 1}) for half in halves]
        for step in (fork.start, fork.join):
            for process in processes:
                step(process)

    return work
