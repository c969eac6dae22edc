"""Writes sink.csv: 100 simulated minutes of a chip on a heat sink, whose fan slows after 70.

The chip has 40 J/K behind 0.3 K/W, and the sink 400 J/K. Its resistance to the air rises from 0.5
to 0.65 K/W.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm

ROWS, FAULT = 6000, 4200
CJ, CS, RJ = 40.0, 400.0, 0.3

rng, time = np.random.default_rng(0), np.arange(ROWS)
power = np.repeat(rng.integers(0, 50, ROWS // 60), 60)
air = np.round(22 + np.sin(time / 400), 1)

state, chip = np.array([30.0, 28.0]), rng.normal(0, 0.1, ROWS)
for k in time:
    chip[k] += state[0]
    to_air = 1 / (0.5 if k < FAULT else 0.65)
    flows = np.array([[-1 / RJ, 1 / RJ, power[k]], [1 / RJ, -1 / RJ - to_air, to_air * air[k]]])
    state = expm(np.vstack([flows / [[CJ], [CS]], np.zeros(3)]))[:2] @ np.append(state, 1)

columns = {"t [s]": time, "power": power, "air": air, "chip": chip.round(2)}
pd.DataFrame(columns).to_csv(Path(__file__).with_name("sink.csv"), index=False, float_format="%g")
