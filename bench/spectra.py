"""Distributions and series of curves, beside their peers: spectra.py PYTHON_OF_THE_PEERS."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import DATA
from common import Array, publish, seconds, table
from scipy.stats import spearmanr

import symid_fast as sid

HZ = np.logspace(5, -2, 71)


def two_arcs(seed: int, exponent: float, resistances: tuple[float, float]) -> sid.FrequencyResponse:
    """Returns a simulated spectrum of depressed arcs a decade apart, with 0.5 % of complex
    noise."""
    rng = np.random.default_rng(seed)
    taus = np.array([3e-2, 3e-3]) * np.exp(rng.uniform(-0.5, 0.5))
    z = 0.2 + np.sum(resistances / (1 + (2j * np.pi * HZ[:, None] * taus) ** exponent), axis=1)
    return sid.FrequencyResponse(z * (1 + rng.normal(0, 0.005 / 2**0.5, (71, 2)) @ [1, 1j]), hz=HZ)


def arcs() -> str:
    rows = []
    for exponent in (0.9, 0.85, 0.8):
        for true in ((1, 1), (1, 2)):
            results = (sid.fit(two_arcs(k, exponent, true), method="drt") for k in range(100, 140))
            found = (
                [x for k, x in each.parameters.items() if k.endswith(" resistance")]
                for each in results
            )
            errors = [100 * np.abs(np.divide(x, true) - 1).max() for x in found if len(x) == 2]
            rows.append(
                [exponent, true, len(errors), np.median(errors), sum(x < 5 for x in errors)]
            )
    return table(
        ["Exponent", "R", "Two peaks, of 40", "Worse one's median error, %", "Within 5 %"], rows
    )


def peer(task: str, **arrays: Array) -> dict:
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, **arrays)
        command = [sys.argv[1], Path(__file__).with_name("with_spectra.py"), task, file.name]
        return json.loads(
            subprocess.check_output(command, cwd=tempfile.gettempdir()).splitlines()[-1]
        )


def ageing() -> tuple[list[sid.FrequencyResponse], Array]:
    """Returns the spectra of one ageing cell, and its capacities."""
    tests = pd.read_csv(DATA / "ageing_spectra.csv").groupby("test")
    spectra = [sid.FrequencyResponse(x["real"] - 1j * x.minus_imag, hz=x.hz) for _, x in tests]
    return spectra, tests.mAh.first().to_numpy()


def main_arc(model: sid.Model) -> float:
    taus = model.time_constants
    return model.to_foster().resistances[(taus > 1.5e-3) & (taus < 0.05)].sum()


def series() -> str:
    (spectra, capacities), found = ageing(), {}
    given = {"hz": spectra[0].omega / (2 * np.pi), "z": np.array([x.z[:, 0, 0] for x in spectra])}
    found["impedance.py"], found["pyimpspec"] = (
        peer("circuit", **given),
        peer("distribution", **given),
    )
    for name, options in {"distribution": {"method": "drt"}, "shared": {"order": "shared"}}.items():

        def fitted(own: dict = options) -> list:
            return sid.fit_many(spectra, reciprocal=True, threads=1, **own)

        errors = [np.abs(x._support.fitted / x._support.curve.z - 1) for x in fitted()]
        found[name] = {
            "seconds": seconds(fitted, budget=2)[0] / len(spectra),
            "rms": np.median(np.sqrt(np.mean(np.square(errors), axis=1))),
            "arcs": [main_arc(x.model) for x in fitted()],
        }
    rows = [
        [
            name,
            1e3 * x["seconds"],
            found["impedance.py"]["seconds"] / x["seconds"],
            100 * x["rms"],
            spearmanr(x["arcs"], capacities)[0],
        ]
        for name, x in found.items()
    ]
    return table(["Tool", "ms", "Times as fast", "RMS error, %", "Rank correlation"], rows)


def structure() -> str:
    """The two are compared at equal resistances from the ambient end, too, since they extrapolate
    to the junction differently."""
    microseconds, counts = np.loadtxt(DATA / "t3ster.raw").T
    t, y = (
        1e-6 * microseconds[microseconds >= 20],
        -counts[microseconds >= 20] * 2.4414e-5 / 1.5098e-3 / 1.754057,
    )
    ladder = sid.fit(sid.StepResponse(y, t, size=-1, start=None), method="drt").model.to_cauer()
    theirs, total = peer("structure", t=t, y=y - y.min() + 25), ladder.resistances.sum()
    ours = (
        ladder.resistances.cumsum() - ladder.resistances / 2,
        np.log(ladder.capacitances.cumsum()),
    )
    R, C = np.array(theirs["R"]), np.log(theirs["C"])
    shares, middles = np.linspace(0.1, 0.9, 81), R - np.diff(R, prepend=0) / 2
    rows = []
    for name, shift in {"the junction": 0.0, "the ambient": R[-1] - total}.items():
        apart = np.interp(shares * total, *ours) - np.interp(shares * total + shift, middles, C)
        rows.append([name, total, R[-1], *(100 * np.quantile(np.abs(np.expm1(apart)), [0.5, 1]))])
    return table(["From", "Total, K/W", "PyRth's", "Median difference, %", "Worst"], rows)


if __name__ == "__main__":
    publish("arcs", arcs())
    if DATA.is_dir():
        publish("spectra", series())
        publish("structure", structure())
