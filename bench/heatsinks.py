"""A simulated chip on a heat sink, whose parts may change. It does not use the library's own
simulation."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import symid_fast as sid

USUAL = {"Cj": 40.0, "Cs": 400.0, "Rj": 0.3, "Rs": 0.5}
NAMES = {"input_names": ["P", "air"], "output_names": ["T"]}
SINK = sid.Network(
    {"Cj": "chip", "Cs": "sink"},
    {"Rj": ("chip", "sink"), "Rs": ("sink", "air")},
    sources={"P": "chip"},
    sensors={"T": "chip"},
)
Changes = Mapping[int, Mapping[str, float]]  # from a row to factors on the first parts


class Heatsink(NamedTuple):
    record: sid.Record
    parts: dict[str, float]  # at first
    nodes: np.ndarray


def wander(rng: np.random.Generator, rows: int, tau: float, deviation: float) -> np.ndarray:
    """Returns stationary noise that is correlated over `tau` rows."""
    pole = np.exp(-1 / tau)
    shocks = np.r_[1, np.full(rows - 1, np.sqrt(1 - pole**2))] * rng.standard_normal(rows)
    return lfilter([deviation], [1, -pole], shocks)


def temperatures(parts: Mapping[str, float], u: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Returns the chip's and the sink's, at each row and after the last."""
    Cj, Cs, Rj, Rs = (parts[name] for name in USUAL)
    F = np.array([[-1 / Rj / Cj, 1 / Rj / Cj], [1 / Rj / Cs, -(1 / Rj + 1 / Rs) / Cs]])
    rates, V = map(np.real, np.linalg.eig(-F))
    drives = np.pad(u, ((0, 1), (0, 0))) @ np.linalg.solve(V, np.diag([1 / Cj, 1 / Rs / Cs])).T
    modes = [
        lfilter([0, -np.expm1(-rate) / rate], [1, -np.exp(-rate)], drive, zi=[first])[0]
        for rate, drive, first in zip(rates, drives.T, np.linalg.solve(V, start), strict=True)
    ]
    return np.transpose(V @ modes)


def heatsink(
    seed: int,
    rows: int = 20_000,
    changes: Changes | None = None,
    drift: float = 0.0,
    idle: slice = slice(0),
) -> Heatsink:
    """Returns a log at 1 Hz, with 0.1 K of noise and a `drift` in K. In the `idle` rows the power
    is off and the air is still."""
    rng = np.random.default_rng(seed)
    parts = {name: x * np.exp(rng.uniform(-0.4, 0.4)) for name, x in USUAL.items()}
    power = np.repeat(rng.uniform(0, 50, rows // 60 + 1), 60)[:rows]
    u, nodes = np.c_[power, 22 + wander(rng, rows, 900, 1)], np.empty((rows + 1, 2))
    u[idle], nodes[0], factors = (0, 22), (30, 28), {0: {}, **(changes or {})}
    for first, last in pairwise([*sorted(factors), rows]):
        own = {name: x * factors[first].get(name, 1) for name, x in parts.items()}
        nodes[first : last + 1] = temperatures(own, u[first:last], nodes[first])
    y = nodes[:-1, 0] + 0.1 * rng.standard_normal(rows) + wander(rng, rows, 300, drift)
    return Heatsink(sid.Record(u, y, 1.0, **NAMES), parts, nodes[:-1])


def ramp(rows: int, name: str = "Rs", change: float = 1.3) -> Changes:
    """Returns a part's steady change over so many rows, in a hundred stairs."""
    return {k * rows // 100: {name: 1 + (change - 1) * (k + 0.5) / 100} for k in range(100)}


def stream(rows: int, chunk: int = 100_000) -> Iterator[sid.Record]:
    """Yields the chunks of a log that never changes, and that is never in memory as a whole."""
    rng, nodes = np.random.default_rng(0), np.array([[30.0, 28.0]])
    for _ in range(rows // chunk):
        power = np.repeat(rng.uniform(0, 50, chunk // 50), 50)
        u = np.c_[power, 22 + np.sin(2 * np.pi * np.arange(chunk) / 5000)]
        nodes = temperatures(USUAL, u, nodes[-1])
        yield sid.Record(u, nodes[:-1, 0] + 0.1 * rng.standard_normal(chunk), 1.0, **NAMES)
