"""Drawings with factors, unlogged flows and lags, on simulated rigs and on a measured nozzle.

The yardstick is SciPy's least_squares round a NumPy simulation, from parts twice too large. A
general one takes a matrix exponential for each row. A plain one loops over the rows with the
cheapest step that is accurate for its rig, and a tuned one has NumPy taken out of that loop.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import questions
from accuracy import DATA
from common import Array, publish, seconds, table
from rigs import Dice
from scipy.linalg import expm
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

import symid_fast as sid

TANK = sid.Network(
    {"C": "water"},
    {"R": ("water", "room"), "Rdraw": ("water", "cold")},
    sources={"heater": "water"},
    sensors={"T": "water"},
    factors={"Rdraw": "draw"},
)
WINDING = sid.Network(
    {"Cc": "coil", "Ch": "housing"},
    {"Rc": ("coil", "housing"), "Rstill": ("housing", "air"), "Rfan": ("housing", "air")},
    couplings={"ohms": ("squared", "coil")},
    sensors={"Tc": "coil", "Th": "housing"},
    known={"ohms": 0.1},
    factors={"ohms": "1 + 0.00393 * (coil - 25)", "Rfan": "speed ** 0.8"},
)
OCCUPIED = sid.Network(
    {"Ci": "air", "Cw": "wall"},
    {"Ri": ("air", "wall"), "Ro": ("wall", "outside")},
    sources={"heater": "air"},
    sensors={"inside": "air"},
    unlogged={"people": ("air", 86400)},
    derived={"loss": "1 / (Ri + Ro)"},
)
NOZZLE = sid.Network(
    {"C": "block"},
    {"R": ("block", "0")},
    sources={"P": "block"},
    sensors={"T": "block"},
    lags={"tau": "T"},
)

# From the parts, a row's inputs and the nodes: [F g] of dT/dt = F T + g.
Equations = Callable[[Array, Array, Array], Array]


class Rig(NamedTuple):
    record: sid.Record
    truth: dict[str, float]
    options: dict[str, Any]


def advanced(system: Array, T: Array, dt: float) -> Array:
    return expm(np.vstack([system, np.zeros(len(T) + 1)]) * dt)[:-1] @ np.append(T, 1)


def tank_equations(parts: Array, u: Array, T: Array) -> Array:
    (C, R, Rdraw), (heater, room, draw, cold) = parts, u
    return np.array([[-1 / R - draw / Rdraw, heater + room / R + cold * draw / Rdraw]]) / C


def winding_equations(parts: Array, u: Array, T: Array) -> Array:
    (Cc, Ch, Rc, Rstill, Rfan), (squared, air, speed) = parts, u
    outer, loss = 1 / Rstill + speed**0.8 / Rfan, 0.1 * squared
    coil = [0.00393 * loss - 1 / Rc, 1 / Rc, loss * (1 - 25 * 0.00393)]
    return np.array([coil, [1 / Rc, -1 / Rc - outer, outer * air]]) / [[Cc], [Ch]]


def simulation(equations: Equations, parts: Array, u: Array, T: Array, dt: float) -> Array:
    found = np.empty((len(u), len(T)))
    for k, row in enumerate(u):
        found[k], T = T, advanced(equations(parts, row, T), T, dt)
    return found


def scattered(dice: Dice, **usual: float) -> dict[str, float]:
    return {
        name: value * float(np.exp(dice.rng.uniform(-0.4, 0.4))) for name, value in usual.items()
    }


def tank(seed: int, rows: int = 4032, unlogged: float = 0) -> Rig:
    """Hot water under a thermostat, with a shower now and then. `unlogged` watts wander."""
    dice = Dice(seed)
    truth = scattered(dice, C=8e5, R=0.5, Rdraw=1 / 4186)
    draws = (dice.rng.random(rows) < 0.008) * dice.rng.uniform(0.06, 0.16, rows)
    u = np.c_[np.zeros(rows), 18 + dice.drift(rows, 200, 1), draws, np.full(rows, 10)]
    y, T, more = dice.noise(rows, 0.05), np.array([55.0]), dice.drift(rows, 20, 1) * unlogged
    for k in range(rows):
        y[k] += T[0]
        u[k, 0] = 2000 * (y[k] < (58 if u[k - 1, 0] else 52))
        acting = u[k] + [more[k], 0, 0, 0]
        T = advanced(tank_equations(np.array([*truth.values()]), acting, T), T, 300)
    names = {"input_names": ["heater", "room", "draw", "cold"], "output_names": ["T"]}
    return Rig(sid.Record(u, y, 300, **names), truth, {"network": TANK})


def winding(seed: int, rows: int = 6000) -> Rig:
    """A coil whose copper warms, in a housing that a fan cools."""
    dice = Dice(seed)
    truth = scattered(dice, Cc=50, Ch=250, Rc=0.55, Rstill=2.5, Rfan=2)
    squared, speed = (np.repeat(dice.rng.random(rows), x)[:rows] for x in (130, 370))
    u = np.c_[220 * squared, np.full(rows, 22), speed]
    y = simulation(winding_equations, np.array([*truth.values()]), u, np.full(2, 22.0), 1)
    names = {"input_names": ["squared", "air", "speed"], "output_names": ["Tc", "Th"]}
    record = sid.Record(u, y + dice.rng.normal(0, 0.1, y.shape), 1, **names)
    return Rig(record, truth, {"network": WINDING})


def occupied(seed: int, rows: int = 4320) -> Rig:
    """A house under a thermostat, with 1,800 W that nobody logs from five to eleven each
    evening."""
    dice, hours = Dice(seed), np.arange(rows) / 6 % 24
    Ci, Cw, Ri, Ro = scattered(dice, Ci=2e6, Cw=2e7, Ri=1e-3, Ro=4e-3).values()
    system = np.array([[-1 / Ri, 1 / Ri, 1, 0], [1 / Ri, -1 / Ri - 1 / Ro, 0, 1 / Ro]]) / [
        [Ci],
        [Cw],
    ]
    step, people = (
        expm(np.vstack([system, np.zeros((2, 4))]) * 600)[:2],
        1800 * (abs(hours - 19.9) < 3),
    )
    u = np.c_[np.zeros(rows), 4 + 3 * np.sin(np.pi * (hours - 9) / 12) + dice.drift(rows, 400, 3)]
    y, T = dice.noise(rows, 0.03), np.array([20, 17])
    for k in range(rows):
        y[k] += T[0]
        u[k, 0] = 6000 * (
            y[k] < (21 if 6 <= hours[k] < 22 else 17) + (0.3 if u[k - 1, 0] else -0.3)
        )
        T = step @ [*T, u[k, 0] + people[k], u[k, 1]]
    record = sid.Record(u, y, 600, input_names=["heater", "outside"], output_names=["inside"])
    return Rig(record, {"loss": 1 / (Ri + Ro), "people": people.mean()}, {"network": OCCUPIED})


def nozzle(seed: int, rows: int = 4000) -> Rig:
    """A block under proportional control, read through five lags, which is drawn with one."""
    dice = Dice(seed)
    C, R = (truth := scattered(dice, C=18, R=19)).values()
    system = np.diag([-1 / (R * C), *[-0.5] * 5, 0]) + np.diag([*[0.5] * 5, 0], -1)
    system[0, -1] = 1 / C
    step, u, y, x = expm(system * 0.1), np.zeros(rows), 25 + dice.noise(rows, 0.05), np.zeros(7)
    for k in range(rows):
        y[k] += x[5]
        u[k] = x[-1] = np.clip(2 * ((0, 60, 200, 150)[4 * k // rows] - y[k]), 0, 40)
        x = step @ x
    record = sid.Record(u, y, 0.1, input_names=["P"], output_names=["T"])
    return Rig(record, truth, {"network": NOZZLE, "delay": "auto"})


def accuracy(make: Callable[[int], Rig], seeds: int) -> tuple[float, float]:
    """The median error of the part for which that is worst, and the share of intervals that
    hold."""
    errors, holds = [], []
    for record, truth, options in map(make, range(seeds)):
        result = sid.fit(record, **options)
        limits = result.intervals().parameters or {}
        errors.append([abs(result.parameters[name] / value - 1) for name, value in truth.items()])
        holds += [limits[name][0] <= value <= limits[name][1] for name, value in truth.items()]
    return float(np.median(errors, axis=0).max()), float(np.mean(holds))


def plain_tank(parts: Array, u: Array, T: Array, dt: float) -> Array:
    (C, R, Rdraw), found, water = parts, np.empty((len(u), 1)), T[0]
    for k, (heater, room, draw, cold) in enumerate(u):
        found[k], G = water, 1 / R + draw / Rdraw
        end = (heater + room / R + cold * draw / Rdraw) / G
        water = end + (water - end) * np.exp(-dt * G / C)
    return found


def plain_winding(parts: Array, u: Array, T: Array, dt: float) -> Array:
    """To second order in the step."""
    found = np.empty((len(u), 2))
    for k, row in enumerate(u):
        system = winding_equations(parts, row, T)
        slope = system[:, :2] @ T + system[:, 2]
        found[k], T = T, T + dt * (slope + dt / 2 * system[:, :2] @ slope)
    return found


def tuned_tank(parts: Array, u: Array, T: Array, dt: float) -> Array:
    """The exact step, with all that does not depend on the state taken out of the loop."""
    (C, R, Rdraw), (heater, room, draw, cold) = parts, u.T
    G, found = 1 / R + draw / Rdraw, [T.item()]
    ends, decays = (heater + room / R + cold * draw / Rdraw) / G, np.exp(-dt * G / C)
    for end, decay in zip(ends[:-1].tolist(), decays[:-1].tolist(), strict=True):
        found.append(end + (found[-1] - end) * decay)
    return np.array(found)[:, None]


def tuned_winding(parts: Array, u: Array, T: Array, dt: float) -> Array:
    """Heun's method in plain floats, which this rig is not too stiff for."""
    (Cc, Ch, Rc, Rstill, Rfan), (squared, air, speed) = parts.tolist(), u.T
    rows = np.c_[0.1 * squared, air, 1 / Rstill + speed**0.8 / Rfan][:-1].tolist()
    found = [T.tolist()]
    for loss, ambient, outer in rows:
        coil, housing = a, b = found[-1]
        for share in (1, 0.5):
            inner = (a - b) / Rc
            a += dt * (loss * (1 + 0.00393 * (a - 25)) - inner) / Cc
            b += dt * (inner - outer * (b - ambient)) / Ch
            a, b = coil + share * (a - coil), housing + share * (b - housing)
        found.append([a, b])
    return np.array(found)


def by_scipy(rig: Rig, simulate: Callable[[Array, Array, Array, float], Array]) -> Array:
    """It takes the first readings for the initial state, which spares it those unknowns."""
    u, y, dt = rig.record.u, rig.record.y, rig.record.dt

    def errors(logs: Array) -> Array:
        return (simulate(np.exp(logs), u, y[0], dt) - y).ravel()

    return np.exp(least_squares(errors, np.log(2 * np.array([*rig.truth.values()]))).x)


def hotend() -> tuple[float, float]:
    """From the first 60 %: the RMS error on the rest, and the resistance with the fan in K/W."""
    log = questions.hotend()
    u = np.c_[log.u * 40 / 127, log.t >= 420]
    record = sid.Record(u, log.y, log.dt, input_names=["P", "fan"], output_names=["T"])
    drawing = sid.Network(
        {"C": "block"},
        {"R": ("block", "0"), "Rfan": ("block", "0")},
        sources={"P": "block"},
        sensors={"T": "block"},
        lags={"tau": "T"},
        factors={"Rfan": "fan"},
        derived={"with the fan": "1 / (1 / R + 1 / Rfan)"},
    )
    result = sid.fit(record[: (split := int(0.6 * len(record)))], network=drawing)
    errors = result.model.simulate(record, result.initial_states[0]) - record.y
    return float(np.sqrt(np.mean(errors[split:] ** 2))), result.parameters["with the fan"]


if __name__ == "__main__":
    lines: list[list[Any]] = []
    yardsticks: dict[Any, list[Any]] = {
        tank: [functools.partial(simulation, tank_equations), plain_tank, tuned_tank],
        winding: [functools.partial(simulation, winding_equations), plain_winding, tuned_winding],
    }
    for make in (tank, winding, occupied, nozzle):
        (error, coverage), rig = accuracy(make, 20), make(0)
        works = [functools.partial(by_scipy, rig, each) for each in yardsticks.get(make, [])]
        with threadpool_limits(1):
            ours, *theirs = seconds(
                functools.partial(sid.fit, rig.record, **rig.options), *works, budget=1
            )
        ratios = [each / ours for each in theirs] or [""] * 3
        lines.append([make.__name__, 100 * error, 100 * coverage, 1e3 * ours, *ratios])
    header = [
        "Rig",
        "Worst part, %",
        "Intervals hold, %",
        "ms",
        "General SciPy over ours",
        "Plain SciPy over ours",
        "Tuned SciPy over ours",
    ]
    publish("drawings", table(header, lines))
    if DATA.is_dir():
        publish("hotend", table(["Held-out RMS error, K", "With the fan, K/W"], [list(hotend())]))
