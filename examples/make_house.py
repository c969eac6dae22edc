"""Writes house.csv: three simulated weeks of an occupied house under a thermostat.

The last six hours have no inside temperature, and their inputs stand for a plan and a weather
forecast. The heat loss coefficient is 1 / (RI + RO) = 160 W/K.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.signal import lfilter

ROWS, STEP = 3060, 600
CI, CW, RI, RO, AW = 2.5e6, 2.5e7, 1.25e-3, 5e-3, 4.0  # J/K, J/K, K/W, K/W, m²

rng, day = np.random.default_rng(1), np.arange(ROWS) / 144
weather = np.interp(day, np.arange(23), rng.normal(4, 3, 23))
outside = np.round(weather - 3 * np.cos(2 * np.pi * (day - 0.1)), 2)
clear = rng.uniform(0.1, 1, 22)[day.astype(int)]
sun = np.round(350 * clear * np.clip(-np.cos(2 * np.pi * day) - 0.3, 0, None))
occupants = lfilter([100], [1, -0.95], rng.standard_normal(ROWS))  # W, and not logged
set_point = np.where(np.abs(day % 1 - 0.58) < 0.33, 21, 18)

flows = np.array([[-1 / RI, 1 / RI, 1, 0, AW], [1 / RI, -1 / RI - 1 / RO, 0, 1 / RO, 0]])
step = expm(STEP * np.vstack([flows / [[CI], [CW]], np.zeros((3, 5))]))[:2]
nodes, heater, inside = np.array([19.0, 16.0]), np.zeros(ROWS, int), rng.normal(0, 0.05, ROWS)
for k in range(ROWS):
    inside[k] += nodes[0]
    heater[k] = 6000 * (inside[k] < set_point[k] + (0.3 if heater[k - 1] else -0.3))
    nodes = step @ np.r_[nodes, heater[k] + occupants[k], outside[k], sun[k]]
inside[-36:] = np.nan

time = pd.date_range("2025-01-06", periods=ROWS, freq=f"{STEP}s")
columns = {
    "time": time,
    "heater": heater,
    "outside": outside,
    "sun": sun,
    "inside": inside.round(2),
}
pd.DataFrame(columns).to_csv(Path(__file__).with_name("house.csv"), index=False, float_format="%g")
