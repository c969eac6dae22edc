"""Writes cycle.csv: a simulated 2.5 Ah cell on a drive cycle, from full to nearly empty.

It has a series resistance and pairs of 6 s and 60 s, which all grow as it empties.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ROWS, CAPACITY = 4000, 2.5 * 3600  # a second apart; As

rng = np.random.default_rng(1)
discharge = np.repeat(rng.normal(2, 2.5, ROWS), rng.integers(2, 25, ROWS))[:ROWS]
discharge *= 0.93 * CAPACITY / discharge[30:].sum()
discharge = np.where(np.arange(ROWS) < 30, 0, discharge).round(2)
soc = 0.98 - (np.cumsum(discharge) - discharge) / CAPACITY

voltage = 3.5 + 0.65 * soc + 0.04 * np.sin(7 * soc) - 0.4 * np.exp(-15 * soc)
growth = 1 + (1 - soc) ** 3
voltage += rng.normal(0, 1e-3, ROWS) - 0.0205 * growth * discharge
for resistance, pole in ((0.008, np.exp(-1 / 6)), (0.012, np.exp(-1 / 60))):
    voltage -= lfilter([0, 1 - pole], [1, -pole], resistance * growth * discharge)

columns = {"t": np.arange(ROWS), "Current": discharge, "Voltage": voltage.round(4)}
pd.DataFrame(columns).to_csv(Path(__file__).with_name("cycle.csv"), index=False, float_format="%g")
