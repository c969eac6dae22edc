"""The peers on curves: with_spectra.py TASK FILE.npz. It runs in their environment, and prints
JSON. A time is the median for a spectrum, after a first call has loaded what it needs."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np


def timed(
    fit: Callable[..., tuple[np.ndarray, float]], spectra: np.ndarray, hz: np.ndarray
) -> dict:
    fit(hz, spectra[0])
    times, errors, arcs = [], [], []
    for z in spectra:
        start = time.perf_counter()
        fitted, arc = fit(hz, z)
        times.append(time.perf_counter() - start)
        errors.append(np.sqrt(np.mean(np.abs(fitted / z - 1) ** 2))), arcs.append(arc)
    return {"seconds": np.median(times), "rms": np.median(errors), "arcs": arcs}


def circuit(hz: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, float]:
    """impedance.py, with two depressed arcs and diffusion, from values read off the first plot."""
    from impedance.models.circuits import CustomCircuit

    guess = [4e-7, 0.45, 0.15, 5e-3, 0.7, 0.3, 3e-2, 0.8, 10, 0.6]
    model = CustomCircuit("L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3", initial_guess=guess).fit(hz, z)
    return model.predict(hz), model.parameters_[5]


def distribution(hz: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, float]:
    """pyimpspec's Tikhonov method with non-negative weights. It fits one part and has no inductor,
    so only that part is judged."""
    from pyimpspec import DataSet, calculate_drt_tr_nnls

    found = calculate_drt_tr_nnls(DataSet(hz, z))
    taus, heights = found.get_drt_data()
    arc = heights[(taus > 1.5e-3) & (taus < 0.05)].sum() * abs(np.log(taus[1] / taus[0]))
    return found.get_impedances().real + 1j * z.imag, arc


def structure(t: np.ndarray, y: np.ndarray) -> dict:
    """PyRth's structure function of a cooling curve at 1 W, with its defaults."""
    from PyRth import Evaluation

    options = {"input_mode": "temp", "lower_fit_limit": t[0], "upper_fit_limit": 2 * t[0]}
    found = Evaluation().standard_module({"data": np.c_[t, y], "label": "cooling", **options})
    return {"R": list(map(float, found.int_cau_res)), "C": list(map(float, found.int_cau_cap))}


if __name__ == "__main__":
    task, given = sys.argv[1], np.load(sys.argv[2])
    if task == "structure":
        print(json.dumps(structure(given["t"], given["y"])))
    else:
        print(json.dumps(timed(globals()[task], given["z"], given["hz"])))
