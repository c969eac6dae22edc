"""PyRth on a cooling curve at 1 W: with_pyrth.py FILE.npz. It runs in the peers' environment.

Prints its time, its Foster network's RMS residual and its total resistance as JSON. The time is
that of a second run, with its compiled code warm, and of its standard module with its defaults.
"""

import json
import sys
import time

import numpy as np
from PyRth import Evaluation

if __name__ == "__main__":
    curve = np.load(sys.argv[1])
    t, y = curve["t"], curve["y"][:, 0]
    options = {"input_mode": "temp", "lower_fit_limit": 5e-4, "upper_fit_limit": 1e-3}
    for _ in range(2):
        begin = time.perf_counter()
        found = Evaluation().standard_module({"data": np.c_[t, y], "label": "cooling", **options})
        seconds = time.perf_counter() - begin
    R, C = np.asarray(found.therm_resist_fost, float), np.asarray(found.therm_capa_fost, float)
    residuals = y - np.expm1(-t[:, None] / (R * C)) @ R  # about its best level, which favours it
    print(json.dumps({"seconds": seconds, "rms": residuals.std(), "total": R.sum()}))
