"""A simulated fleet of homes: air behind a wall, with unlogged occupants. It does not use the
library's own simulation."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import symid_fast as sid

COLUMNS = ["heater", "outside"], "inside", "time"
DT, USUAL = 600, {"Ci": 2.5e6, "Cw": 2.5e7, "Ri": 1.2e-3, "Ro": 5e-3}
HOUSE = sid.Network(
    {"Ci": "air", "Cw": "wall"},
    {"Ri": ("air", "wall"), "Ro": ("wall", "outside")},
    sources={"heater": "air"},
    sensors={"inside": "air"},
)


def parts_of(home: int) -> dict[str, float]:
    rng = np.random.default_rng([home, 1])
    return {name: x * np.exp(rng.uniform(-0.4, 0.4)) for name, x in USUAL.items()}


def _log(home: int, outside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns a home's heater, which follows a schedule, and its temperature."""
    rng, (Ci, Cw, Ri, Ro), rows = np.random.default_rng(home), parts_of(home).values(), len(outside)
    heater = 6000.0 * np.repeat(rng.random(rows // 6) < 0.4, rng.integers(6, 48, rows // 6))[:rows]
    occupants = lfilter([30], [1, -0.95], rng.standard_normal(rows))
    decay = [[1 / Ri / Ci, -1 / Ri / Ci], [-1 / Ri / Cw, (1 / Ri + 1 / Ro) / Cw]]
    rates, V = map(np.real, np.linalg.eig(decay))
    drives = np.linalg.solve(V, [(heater + occupants) / Ci, outside / Ro / Cw])
    modes = [
        lfilter([0, -np.expm1(-rate * DT) / rate], [1, -np.exp(-rate * DT)], drive, zi=[first])[0]
        for rate, drive, first in zip(rates, drives, np.linalg.solve(V, [20, 17]), strict=True)
    ]
    return heater, (V[0] @ modes + 0.05 * rng.standard_normal(rows)).round(2)


def fleet(homes: range, rows: int = 2000) -> pd.DataFrame:
    """Returns the logs of these homes, one after the other. They share their weather."""
    wander = lfilter([0.2], [1, -0.998], np.random.default_rng(0).standard_normal(rows))
    outside = (4 + 3 * np.sin(2 * np.pi * np.arange(rows) / 144) + wander).round(1)
    heater, inside = np.hstack([_log(home, outside) for home in homes])
    time = pd.date_range("2025-01-06", periods=rows, freq=f"{DT}s").to_numpy()
    columns = {"home": np.repeat(homes, rows), "time": np.tile(time, len(homes)), "heater": heater}
    return pd.DataFrame(columns | {"outside": np.tile(outside, len(homes)), "inside": inside})


def write_by(frame: pd.DataFrame, key: str, folder: Path) -> Path:
    """Writes a folder as Hive does, by home or by day."""
    keys = frame["home"] if key == "home" else frame["time"].dt.date
    for value, rows in frame.groupby(keys):
        (own := folder / f"{key}={value}").mkdir(parents=True)
        rows.drop(columns=key, errors="ignore").to_parquet(own / "part-0.parquet", index=False)
    return folder
