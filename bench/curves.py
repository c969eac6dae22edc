"""The fit of curves: datasheets, a cooling curve and a battery's spectrum."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from accuracy import DATA
from common import Array, publish, table

import symid_fast as sid


class Match(NamedTuple):
    stages: int
    worst: float  # relative error
    total: float  # resistance


def datasheet(seed: int, points: int) -> tuple[float, int]:
    """A simulated one of four to six stages, digitised to 0.5 %. Its worst error and its stages."""
    rng = np.random.default_rng(seed)
    taus = np.geomspace(1e-5, 0.1, rng.integers(4, 7)) * np.exp(rng.uniform(-0.5, 0.5))
    t = np.geomspace(1e-5, 1, points) * np.exp(rng.uniform(-0.05, 0.05, points))
    z = -np.expm1(-t[:, None] / taus) @ (np.sqrt(taus) * rng.uniform(0.5, 2, len(taus)))
    found = _matched(t, z * (1 + 0.005 * rng.standard_normal(points)))
    return found.worst, found.stages


def _matched(t: Array, z: Array) -> Match:
    model = sid.fit(sid.StepResponse(z, t), reciprocal=True).model
    worst = np.abs(model.step_response(t)[:, 0, 0] / z - 1).max()
    return Match(model.order, worst, model.dc_gain[0, 0])


def impedance(name: str) -> Match:
    return _matched(*np.loadtxt(DATA / name, delimiter=",", skiprows=1).T)


def cooling_curve() -> sid.StepResponse:
    """From 0.5 ms, where the electrical transient is over."""
    t, volts = np.loadtxt(DATA / "mosfet_cooling.txt", skiprows=2).T
    celsius = 23.4 + (volts - 0.55843) * (80.3 - 23.4) / (0.42621 - 0.55843)
    return sid.StepResponse(celsius[t >= 5e-4], t[t >= 5e-4], size=-1, start=None)


def cooling() -> Match:
    curve = cooling_curve()
    model = sid.fit(curve, reciprocal=True).model
    errors = curve.y - model.offset + model.step_response(curve.t)[:, 0]
    return Match(model.order, np.abs(errors).max() / np.ptp(curve.y), model.dc_gain[0, 0])


def cell() -> Match:
    """The error is that of the model with the tail that it reports."""
    rows = pd.read_csv(DATA / "cell_spectrum.csv", sep=";", skiprows=[*range(29), 30])
    z, omega = (rows.Zreal1 + 1j * rows.Zimg1).to_numpy(), 2 * np.pi * rows.ActFreq.to_numpy()
    result = sid.fit(sid.FrequencyResponse(z, omega=omega), reciprocal=True)
    inductance, resistance = result.parameters.values()
    tail = 1 / (1 / (1j * omega * inductance) + 1 / resistance)
    errors = np.abs((result.model.frequency_response(omega)[:, 0, 0] + tail) / z - 1)
    return Match(result.model.order, errors.max(), np.nan)


if __name__ == "__main__":
    rows = []
    for points in (13, 25, 60):
        worst, stages = np.max([datasheet(seed, points) for seed in range(30)], axis=0)
        rows.append(
            [
                f"the worst of 30 simulated datasheets of {points} points",
                int(stages),
                100 * worst,
                "",
            ]
        )
    if DATA.is_dir():
        found = {name: impedance(name) for name in ("zth_igbt.csv", "zth_sic.csv")}
        found |= {"mosfet_cooling.txt": cooling(), "cell_spectrum.csv": cell()}
        rows += [
            [k, x.stages, 100 * x.worst, x.total if x.total > 0 else ""] for k, x in found.items()
        ]
    publish("curves", table(["Curve", "Stages", "Worst error, %", "Total, K/W"], rows))
