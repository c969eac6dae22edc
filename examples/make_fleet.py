"""Writes fleet.parquet: a simulated week of twelve homes, each with one mass behind one wall.

They lose about 200 W/K, but home 7 loses 700.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ROWS, STEP = 672, 900

rng, time = np.random.default_rng(0), pd.date_range("2025-01-06", periods=ROWS, freq=f"{STEP}s")
weather = 4 + 3 * np.sin(2 * np.pi * np.arange(ROWS) / 96) + rng.normal(0, 0.15, ROWS).cumsum()
outside, homes = weather.round(1), []
for home in range(12):
    loss, tau = 700 if home == 7 else 200 * rng.uniform(0.8, 1.2), 7e4 * rng.uniform(0.8, 1.2)
    heater, pole = round(32 * loss, -2) * np.repeat(rng.random(56) < 0.5, 12), np.exp(-STEP / tau)
    inside = lfilter([0, 1 - pole], [1, -pole], outside + heater / loss, zi=[19])[0]
    inside += rng.normal(0, 0.05, ROWS)
    columns = {"home": home, "time": time, "heater": heater, "outside": outside}
    homes.append(pd.DataFrame(columns | {"inside": inside.round(2)}))

pd.concat(homes).to_parquet(Path(__file__).with_name("fleet.parquet"), index=False)
