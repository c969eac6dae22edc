"""Simulated records with a known truth, each with one trouble that measured records have.

Every function takes a seed. The sizes of each rig vary from seed to seed by up to 50 %.
"""

from dataclasses import dataclass, field

import numpy as np
from common import Array
from scipy.linalg import expm
from scipy.signal import lfilter

import symid_fast as sid


@dataclass(frozen=True)
class Rig:
    record: sid.Record
    gain: float  # of the first input
    time_constants: Array = field(default_factory=lambda: np.empty(0))


class Dice:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def near(self, size: float) -> float:
        return size * np.exp(self.rng.uniform(-0.4, 0.4))

    def noise(self, rows: int, deviation: float) -> Array:
        return deviation * self.rng.standard_normal(rows)

    def drift(self, rows: int, tau: float, deviation: float) -> Array:
        """Stationary, with a correlation time of `tau` rows."""
        pole, shocks = np.exp(-1 / tau), self.noise(rows, deviation)
        shocks[1:] *= np.sqrt(1 - pole**2)
        return lfilter([1], [1, -pole], shocks)


def lagged(signal: Array, *taus: float) -> Array:
    """Through lags of unit gain in series, from rest."""
    for pole in np.exp(-1 / np.array(taus)):
        signal = lfilter([0, 1 - pole], [1, -pole], signal)
    return signal


def long_log(seed: int) -> Rig:
    """Ten levels over 400,000 rows, with a drift too faint and slow to show on the first."""
    dice, rows = Dice(seed), 400_000
    gain, power = dice.near(1), np.repeat(dice.noise(10, 1), rows // 10) + dice.noise(rows, 0.1)
    noise = dice.noise(rows, 0.1) + dice.drift(rows, dice.near(30_000), dice.near(0.005))
    return Rig(sid.Record(power, gain * lagged(power, dice.near(20)) + noise), gain)


def three_lags(seed: int) -> Rig:
    """Thirty levels over 120,000 rows. The slowest lag is about as slow as a faint drift."""
    dice, rows = Dice(seed), 120_000
    power = np.repeat(dice.noise(30, 1), rows // 30) + dice.noise(rows, 0.2)
    gains, taus = [dice.near(0.5) for _ in range(3)], [dice.near(x) for x in (10, 200, 4000)]
    heated = sum(gain * lagged(power, tau) for gain, tau in zip(gains, taus, strict=True))
    noise = dice.noise(rows, 0.1) + dice.drift(rows, dice.near(10_000), dice.near(0.02))
    return Rig(sid.Record(power, heated + noise), sum(gains))


def swinging_room(seed: int) -> Rig:
    """A heater with ten levels, in a room whose own temperature swings slowly by 1 K."""
    dice, rows = Dice(seed), 3000
    gain, power = dice.near(2), np.repeat(dice.rng.uniform(0, 128, 10), rows // 10)
    phase = 2 * np.pi * np.arange(rows) / dice.near(2000) + dice.rng.uniform(0, 6)
    heated = gain * lagged(power, dice.near(500), dice.near(20))
    return Rig(sid.Record(power, 25 + np.sin(phase) + heated + dice.noise(rows, 0.05)), gain)


def oven_step(seed: int) -> Rig:
    """One step from rest, answered 40 rows late, with draughts."""
    dice, row = Dice(seed), np.arange(1441)
    gain, draughts = dice.near(5), dice.drift(len(row), 120, 1)
    heated = gain * lagged(30.0 * (row >= 100), dice.near(600), dice.near(80))
    return Rig(sid.Record(30.0 * (row >= 60), 25 + heated + draughts + dice.noise(1441, 0.1)), gain)


def sagging_cooler(seed: int) -> Rig:
    """Switched on at row 0, after which the current only sags. Both readings are rounded."""
    dice, row = Dice(seed), np.arange(1100)
    gain, current = -dice.near(18), 4.3 + 0.5 * np.exp(-row / 2) + 0.08 * np.exp(-row / 150)
    cooled = gain * np.mean([lagged(current, dice.near(tau)) for tau in (290, 75)], axis=0)
    reading = 38 + cooled + dice.drift(1100, 100, 0.2) + dice.noise(1100, 0.05)
    return Rig(sid.Record(current.round(2), reading.round(1)), gain)


def pipe(seed: int, delay: float = 0.0, spikes: float = 0.0) -> Rig:
    """Two lags side by side behind a `delay`, to a tenth of a row. A share of readings is -127."""
    dice, rows = Dice(seed), 3000
    valve = np.repeat(dice.rng.uniform(0, 1, rows), dice.rng.integers(10, 200, rows))[:rows]
    tenths = np.repeat(valve - valve[0], 10)
    late = np.r_[np.zeros(round(10 * delay)), tenths][: len(tenths)]
    taus = np.array([dice.near(80), dice.near(9)])
    change = 2 * lagged(late, 10 * taus[0]) + 0.7 * lagged(late, 10 * taus[1])
    reading = 20 + 2.7 * valve[0] + change[::10] + dice.noise(rows, 0.02)
    reading[dice.rng.random(rows) < spikes] = -127
    return Rig(sid.Record(valve, reading), 2.7, taus)


def cycler(seed: int, hold: str | None = None) -> Rig:
    """A pulse on a cell, logged at the end of each interval, and slowly after the pulse."""
    dice, t = Dice(seed), np.r_[np.linspace(0, 20, 201), np.arange(25, 400, 5)]
    series, resistances, taus = dice.near(0.02), dice.near(1) * np.array([0.015, 0.01]), [60.0, 3.0]
    on, off = (
        -np.expm1(-np.maximum(t - when, 0)[:, None] / taus) @ resistances for when in (10, 20)
    )
    current = -5.0 * ((t > 10) & (t <= 20))
    volts = 3.7 + series * current - 5 * (on - off) + dice.noise(len(t), 1e-4)
    return Rig(
        sid.Record(current, volts, t=t, hold=hold), series + resistances.sum(), np.array(taus)
    )


@dataclass(frozen=True)
class House(Rig):
    parts: dict[str, float] = field(default_factory=dict)


def house(
    seed: int,
    *,
    thermostat: bool = False,
    rows: int = 4032,
    occupants: float = 300,
    evenings: float = 0,
) -> House:
    """Air behind a wall, logged every ten minutes. `occupants` is the spread of unlogged watts,
    and `evenings` are more of them after 16 h."""
    dice, dt = Dice(seed), 600.0
    sizes = {"Ci": 2.5e6, "Cw": 2.5e7, "Ri": 1.2e-3, "Ro": 5e-3, "Aw": 4.0}
    parts = {name: dice.near(size) for name, size in sizes.items()}
    Ci, Cw, Ri, Ro, Aw = parts.values()
    flows = np.array([[-1 / Ri, 1 / Ri, 1, 0, Aw], [1 / Ri, -1 / Ri - 1 / Ro, 0, 1 / Ro, 0]])
    step = expm(dt * np.vstack([flows / [[Ci], [Cw]], np.zeros((3, 5))]))[:2]
    day = np.arange(rows) / 144
    outside = 4 - 3 * np.cos(2 * np.pi * (day - 1 / 8)) + dice.drift(rows, 432, 3)
    clear = dice.rng.uniform(0.1, 1, rows // 144 + 1)[day.astype(int)]
    sun = 350 * clear * np.clip(-np.cos(2 * np.pi * day) - 0.3, 0, None)
    set_point = np.where(np.abs(day % 1 - 14 / 24) < 8 / 24, 21, 18)
    planned = np.repeat(dice.rng.random(rows) < 0.4, dice.rng.integers(6, 72, rows))
    unlogged, inside = dice.drift(rows, 18, occupants), dice.noise(rows, 0.05)
    unlogged += evenings * (day % 1 >= 2 / 3)
    nodes, heater = np.array([20.0, 17.0]), np.zeros(rows)
    for k in range(rows):
        inside[k] += nodes[0]
        switch_at = set_point[k] + (0.3 if heater[k - 1] else -0.3)
        heater[k] = 6000 * (inside[k] < switch_at if thermostat else planned[k])
        nodes = step @ np.r_[nodes, heater[k] + unlogged[k], outside[k], sun[k]]
    u, names = np.c_[heater, outside, sun], ["heater", "outside", "sun"]
    record = sid.Record(u, inside, dt, input_names=names, output_names=["inside"])
    return House(record, Ri + Ro, parts=parts)


def ladder(
    seed: int, capacitances: list[float], resistances: list[float], power: Array, dt: float
) -> Rig:
    """Heated and read at its first node, from rest in surroundings at 20."""
    dice, n = Dice(seed), len(capacitances)
    C, R = (np.array([dice.near(x) for x in sizes]) for sizes in (capacitances, resistances))
    drops = np.eye(n) - np.eye(n, k=1)
    flows = np.c_[-drops.T / R @ drops, np.eye(n, 1)] / C[:, None]
    step, nodes, reading = expm(dt * np.vstack([flows, np.zeros(n + 1)]))[:n], np.zeros(n), []
    for watts in power:
        reading.append(nodes[0])
        nodes = step @ np.r_[nodes, watts]
    return Rig(
        sid.Record(power, 20 + np.array(reading) + dice.noise(len(power), 0.01), dt), R.sum()
    )
