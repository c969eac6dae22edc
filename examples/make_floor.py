"""Writes floor.csv: a simulated week on a floor of five rooms round a hall, which has no heater."""

from pathlib import Path

import numpy as np
import pandas as pd

import symid_fast as sid

ROWS, STEP = 1008, 600
CAPACITY = {"hall": 5e5, "kitchen": 7e5, "living": 12e5, "study": 6e5, "bed": 8e5, "bath": 3e5}
CONDUCTANCE = {  # W/K
    "hall-kitchen": 45, "hall-living": 80, "hall-bed": 35, "hall-bath": 25, "kitchen-living": 110,
    "living-study": 60, "bed-bath": 15,
    "kitchen-outside": 18, "living-outside": 40, "study-outside": 22, "bed-outside": 20,
    "bath-outside": 8,
}  # fmt: skip
HEATERS = {f"{room}_heater": room for room in CAPACITY if room != "hall"}

rng = np.random.default_rng(0)
days = np.arange(ROWS) * STEP / 86400
weather = np.interp(days, np.arange(8), rng.normal(5, 4, 8))
inputs = {"outside": np.round(weather - 3 * np.cos(2 * np.pi * (days - 0.1)), 1)}
for heater in HEATERS:
    inputs[heater] = np.repeat(rng.choice([0, 600], ROWS), rng.integers(3, 30, ROWS))[:ROWS]

floor = sid.Network(
    {f"C_{room}": room for room in CAPACITY},
    {name: name.split("-") for name in CONDUCTANCE},
    sources=HEATERS,
    sensors={room: room for room in CAPACITY},
)
values = {f"C_{room}": x for room, x in CAPACITY.items()}
values |= {name: 1 / x for name, x in CONDUCTANCE.items()}
rooms = floor.model(values, inputs, STEP).simulate(pd.DataFrame(inputs), x0="steady")
rooms += rng.normal(0, 0.2, len(CAPACITY)) + rng.normal(0, 0.05, rooms.shape)  # offsets and noise

columns = {"time": pd.date_range("2025-01-06", periods=ROWS, freq=f"{STEP}s")} | inputs
columns |= dict(zip(CAPACITY, rooms.round(2).T, strict=True))
pd.DataFrame(columns).to_csv(Path(__file__).with_name("floor.csv"), index=False)
