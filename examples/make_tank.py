"""Writes tank.csv: ten simulated days of a hot water tank under a thermostat.

It holds 200 litres and loses 2 W/K. Each draw is replaced by cold water, and the sensor sits in a
pocket that lags by four minutes.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm

ROWS, STEP = 2880, 300
WATER, LITRES, LOSS, LAG, COLD = 4186, 200, 2.0, 240, 10.0  # J/(kg K), kg, W/K, s, °C

rng, day = np.random.default_rng(2), np.arange(ROWS) / 288
room = np.round(18 - 1.5 * np.cos(2 * np.pi * (day - 0.15)), 2)
draw = np.zeros(ROWS)  # litres a minute
showers = np.add.outer(288 * np.arange(10), [82, 230]) + rng.integers(15, size=(10, 2))
draw[showers] = rng.uniform(4, 10, showers.shape).round(1)

state, heater, water = np.array([54.0, 54.0]), np.zeros(ROWS, int), rng.normal(0, 0.05, ROWS)
for k in range(ROWS):
    water[k] += state[1]
    heater[k] = 2000 * (water[k] < (58 if heater[k - 1] else 52))
    flushing = WATER * draw[k] / 60
    tank = np.array([-LOSS - flushing, 0, heater[k] + LOSS * room[k] + flushing * COLD])
    system = np.array([tank / (WATER * LITRES), [1 / LAG, -1 / LAG, 0], [0, 0, 0]])
    state = expm(STEP * system)[:2] @ np.append(state, 1)

time = pd.date_range("2025-03-03", periods=ROWS, freq=f"{STEP}s")
columns = {"time": time, "heater": heater, "room": room, "draw": draw, "water": water.round(2)}
pd.DataFrame(columns).to_csv(Path(__file__).with_name("tank.csv"), index=False, float_format="%g")
