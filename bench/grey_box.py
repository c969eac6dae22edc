"""darkgreybox's TiTe on a house's log: grey_box.py FILE.npz. It runs in the peers' environment.

Prints its time and its total resistance as JSON. It starts from the middle of the range that the
true parts are drawn from, in its own units of kW and hours.
"""

import json
import sys
import time

import numpy as np
from darkgreybox.models import TiTe

if __name__ == "__main__":
    log = np.load(sys.argv[1])
    u, y = log["u"], log["y"][:, 0]
    starts = {"Ci": 0.7, "Ce": 7.0, "Rie": 1.2, "Rea": 5.0}
    parts = {name: {"value": value, "min": value / 100} for name, value in starts.items()}
    states = {"Ti0": {"value": y[0], "vary": False}, "Te0": {"value": y[0] - 2}}
    begin = time.perf_counter()
    model = TiTe(parts | states, rec_duration=1 / 6)
    found = model.fit({"Ph": u[:, 0] / 1000, "Ta": u[:, 1]}, y, method=sys.argv[2]).params
    resistance = (found["Rie"].value + found["Rea"].value) / 1000
    print(json.dumps({"seconds": time.perf_counter() - begin, "resistance": resistance}))
