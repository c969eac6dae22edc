"""Writes the folder spectra: six simulated tests of a cell whose slower arc grows as it ages."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, hz = np.random.default_rng(0), np.geomspace(1e4, 0.01, 49)
(folder := Path(__file__).with_name("spectra")).mkdir(exist_ok=True)
for cycle in range(0, 600, 100):
    arcs = [0.01, 0.015 + 2e-5 * cycle] / (1 + (2j * np.pi * np.outer(hz, [1e-3, 0.05])) ** 0.9)
    z = (0.02 + arcs.sum(axis=1)) * (1 + rng.normal(0, 0.002, (49, 2)) @ [1, 1j])
    table = pd.DataFrame({"f": hz, "real": z.real, "imag": z.imag})
    table.to_csv(folder / f"cycle{cycle}.csv", index=False, float_format="%.5g")
