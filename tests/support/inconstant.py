"""Simulated systems that change or are nonlinear, made without the library's own simulation, and
the means to read what a finding says of them."""

import re

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

import symid_fast as sid

ROWS = 4000
PARTS = {"Ca": 40.0, "Cb": 300.0, "Ra": 0.5, "Rb": 0.8}
# The sun's aperture, the sensor's lag, the heater's efficiency, and errors in the two thermometers.
EXTRAS = {"A": 0.0, "lag": 1e-3, "efficiency": 1.0, "offset": 0.0, "surroundings": 0.0}
NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?"


def ladder_drawing(**keys):
    drawn = {
        "capacitors": {"Ca": "a", "Cb": "b"},
        "resistors": {"Ra": ("a", "b"), "Rb": ("b", "out")},
        "sources": {"P": "a"},
        "sensors": {"T": "a"},
    }
    return sid.Network(**drawn | keys)


def ladder(changes=None, seed=0, rows=ROWS, t=None, drift=0.0, **values):
    """Returns the power, the outside and the sun, and the heated node's temperature, of two nodes
    that start in equilibrium. `changes` maps rows to the values that hold from there on."""
    rng, k = np.random.default_rng(seed), np.arange(rows)
    power = rng.choice([0.0, 10, 20, 30], rows // 60 + 1)[k // 60]
    outside = 20 + 3 * np.sin(k / 230 + 6 * rng.random())
    outside += lfilter([0.01], [1, -0.99], rng.normal(0, 10, rows))
    u = np.column_stack([power, outside, 5 * rng.random(rows // 97 + 1)[k // 97]])
    steps = np.ones(rows) if t is None else np.diff(t, append=t[-1] + 1)
    values, changes, y = PARTS | EXTRAS | values, {0: {}} | (changes or {}), np.empty(rows)
    for row, step in enumerate(steps):
        if row in changes:
            values = values | changes[row]
            F = _ladder_matrix(**values)
            sampled = {h: expm(h * F)[:3] for h in np.unique(steps)}
        if not row:
            x = -np.linalg.solve(F[:3, :3], F[:3, 3:] @ [*u[0], 1])
        y[row] = x[2] + values["offset"]
        x = sampled[step] @ [*x, *u[row], 1]
    noise = rng.normal(0, 0.05, (rows, 2))[:, 0]
    return u, y + noise + lfilter(
        [drift * np.sqrt(1 - 0.998**2)], [1, -0.998], rng.normal(size=rows)
    )


def _ladder_matrix(Ca, Cb, Ra, Rb, A, lag, efficiency, offset, surroundings):
    """The states are the two nodes and the sensor, and then the held inputs and 1."""
    F = np.zeros((7, 7))
    F[0] = np.array([-1 / Ra, 1 / Ra, 0, efficiency, 0, A, 0]) / Ca
    F[1] = np.array([1 / Ra, -1 / Ra - 1 / Rb, 0, 0, 1 / Rb, 0, surroundings / Rb]) / Cb
    F[2, [0, 2]] = 1 / lag, -1 / lag
    return F


def ladder_log(u, y, inputs=2, **keywords):
    names = ["P", "out", "sun"][:inputs]
    return sid.Record(u[:, :inputs], y, input_names=names, output_names=["T"], **keywords)


def node(rows, at=0.6, ratio=1.3, seed=0):
    """Returns the input and the output of one node. Its resistance, and so its gain of 2 and its
    time constant of 40 rows, grow by a `ratio` at a share of the rows."""
    rng, row = np.random.default_rng(seed), int(at * rows)
    u = np.repeat(rng.random(rows // 50 + 1), 50)[:rows]
    a, b = np.exp(-1 / 40), np.exp(-1 / 40 / ratio)
    before = lfilter([0, 2 * (1 - a)], [1, -a], u[: row + 1])
    after = lfilter([0, 2 * ratio * (1 - b)], [1, -b], u[row:], zi=before[-1:])[0]
    y = 20 + np.r_[before[:-1], after] + rng.normal(0, 0.02, rows)
    return u[:, None], y[:, None]


NODE = sid.Network({"C": "a"}, {"R": ("a", "0")}, sources={"u1": "a"}, sensors={"y1": "a"})

BLOCK = {
    "capacitors": {"C": "block"},
    "resistors": {"R": ("block", "0")},
    "sources": {"P": "block"},
    "sensors": {"T": "block"},
}


def block(heat, seed=0, rows=3000, zero=0.0, has_fan=False):
    """Returns the log of a block of 12 J/K that starts at the room's 22 °C. `heat` gives the net
    flow into it from its rise, the power and a fan's speed. The steps are Runge and Kutta's."""
    rng, k = np.random.default_rng(seed), np.arange(rows)
    power = rng.choice([0.0, 4, 8, 16], rows // 100 + 1)[k // 100]
    u = np.column_stack([power, rng.random(rows // 170 + 1)[k // 170]])
    rise = [0.0]
    for held in u[:-1].tolist():
        slopes = [0.0]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(heat(rise[-1] + share * slopes[-1], *held) / 12)
        rise.append(rise[-1] + (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6)
    y, names = zero + 22 + np.array(rise) + rng.normal(0, 0.05, rows), ["P", "fan"][: 1 + has_fan]
    return sid.Record(u[:, : len(names)], y, 1, input_names=names, output_names=["T"])


def fading(rise, power, fan):
    return power * (1 - 0.0014 * rise) - rise / 20


def cell(current, bend=0.4, seed=0):
    """Returns the log of a cell with one pair of 20 mΩ and 30 s. Its series resistance of 50 mΩ
    falls with the current, as Butler and Volmer's law has it."""
    a, noise = np.exp(-1 / 30), np.random.default_rng([seed, 1]).normal(0, 0.001, len(current))
    pair = 0.02 * lfilter([0, 1 - a], [1, -a], current)
    volts = 3.7 + 0.05 * np.arcsinh(bend * current) / bend + pair + noise
    return sid.Record(current, volts, 1, input_names=["I"], output_names=["V"])


def thermostat(ratio=1.0, seed=0):
    """Returns the log of a block under a thermostat, with a drifting draught. Its resistance of
    20 K/W changes by a `ratio` at row 2000."""
    rng = np.random.default_rng(seed)
    draught = lfilter([0.02], [1, -0.99], rng.normal(size=ROWS))
    T, power, rows = 60.0, 0.0, []
    for k in range(ROWS):
        reading, wanted = T + rng.normal(0, 0.05), 60 + 20 * (k // 700 % 2)
        power = power if abs(reading - wanted) < 1 else 8.0 * (reading < wanted)
        rows.append((power, reading))
        R = 20 * (ratio if k >= 2000 else 1)
        T += (22 + R * (power + draught[k]) - T) * -np.expm1(-1 / (12 * R))
    return sid.Record(*np.transpose(rows), 1, input_names=["P"], output_names=["T"])


def finding(result, code):
    found = {each.code: each for each in result.findings}
    assert code in found, result.findings
    return found[code]


def numbers(pattern, message):
    """Returns the numbers that stand for each # where a message first has a literal pattern."""
    found = re.search(f"({NUMBER})".join(map(re.escape, pattern.split("#"))), message)
    assert found, message
    return [float(each) for each in found.groups()]


def rows_named(message):
    return [int(row) for row in re.findall(r"\brow (\d+)", message)]


def assert_holds(limits, *values, slack=0.02):
    low, high = limits
    for value in values:
        assert np.clip(value, low, high) == pytest.approx(value, rel=slack), limits
