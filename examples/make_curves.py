"""Writes four simulated files: a Zth curve, a cooling curve, and a cell's spectrum and pulse."""

from pathlib import Path

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)


def save(name: str, **columns: np.ndarray) -> None:
    pd.DataFrame(columns).to_csv(Path(__file__).with_name(name), index=False, float_format="%.7g")


def rise(t: np.ndarray, taus: list[float], resistances: list[float]) -> np.ndarray:
    return -np.expm1(-t.clip(0)[:, None] / taus) @ resistances


TRANSISTOR = [3e-4, 4e-3, 0.06, 0.9], [0.04, 0.11, 0.25, 0.4]  # s, and K/W: 0.8 in all
t = np.geomspace(5e-5, 10, 40)
save("zth.csv", t=t, Zth=rise(t, *TRANSISTOR) * rng.normal(1, 0.004, 40))
t = np.geomspace(1e-6, 10, 400)
transient = 30 * np.exp(-t / 3e-6)
save("cooling.csv", t=t, T=65 - 50 * rise(t, *TRANSISTOR) + transient + rng.normal(0, 0.01, 400))

CELL, SERIES = ([0.004, 2.0, 40.0], [0.006, 0.008, 0.012]), 0.02  # s, and Ω
hz = np.geomspace(5e-4, 5e3, 57)
s = 2j * np.pi * hz
z = (SERIES + 1 / (1 + np.outer(s, CELL[0])) @ CELL[1] + 2e-7 * s) * rng.normal(1, 0.001, 57)
save("spectrum.csv", f=hz, real=z.real, imag=z.imag)

t = np.r_[np.arange(0, 60, 0.2), np.arange(60, 400, 2.0)].round(1)
discharge = np.where((t > 10) & (t <= 40), 3.0, 0)  # A, over the interval that ends at the row
drawn = 3 * (t.clip(10, 40) - 10) / 3600  # Ah
drop = SERIES * discharge + 3 * (rise(t - 10, *CELL) - rise(t - 40, *CELL))
volts = 3.7 - 0.3 * drawn - drop + rng.normal(0, 1e-4, len(t))
save("pulse.csv", t=t, Current=discharge, Ah=drawn, Voltage=volts)
