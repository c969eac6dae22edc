"""One tool on one record, in a process of its own: one_fit.py TOOL SYSTEM ROWS.

Prints the time, the peak memory and the model's error as JSON. Imports are not timed.
"""

import contextlib
import functools
import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import SYSTEMS, Array, impulse_error, peak_megabytes, simulated

MEMORY = 12e9  # bytes
Fitter = Callable[[Array, Array, int], tuple[Array, ...]]  # (u, y, order) to (A, B, C, D)


def symid_fast(order_given: bool) -> Fitter:
    import symid_fast as sid

    def fit(u: Array, y: Array, order: int) -> tuple[Array, ...]:
        model = sid.fit(sid.Record(u, y), order if order_given else None).model
        return model.A, model.B, model.C, model.D

    return fit


def sippy(horizon: int) -> Fitter:
    from sippy_unipi import system_identification

    def fit(u: Array, y: Array, order: int) -> tuple[Array, ...]:
        found = system_identification(y.T, u.T, "N4SID", SS_fixed_order=order, SS_f=horizon)
        return found.A, found.B, found.C, found.D

    return fit


def nfoursid(horizon: int) -> Fitter:
    import pandas as pd
    from nfoursid.nfoursid import NFourSID

    def fit(u: Array, y: Array, order: int) -> tuple[Array, ...]:
        frame, m = pd.DataFrame(np.hstack([u, y])), u.shape[1]
        method = NFourSID(frame, list(frame.columns[m:]), list(frame.columns[:m]), horizon)
        method.subspace_identification()
        found = method.system_identification(order)[0]
        return found.a, found.b, found.c, found.d

    return fit


def jax_sysid() -> Fitter:
    from jax_sysid.models import LinearModel

    def fit(u: Array, y: Array, order: int) -> tuple[Array, ...]:
        model = LinearModel(order, y.shape[1], u.shape[1], feedthrough=False)
        model.loss(rho_x0=1e-8, rho_th=1e-8)
        model.force_stability(epsilon_A=1e-4)  # without it, L-BFGS stops far from the optimum
        model.optimization(adam_epochs=2000, adam_eta=0.003, lbfgs_epochs=1000, iprint=-1)
        model.fit(y, u)
        return tuple(map(np.array, model.ssdata()))

    return fit


def pymanopt() -> Fitter:
    """From the poles of SIPPY's model of the first rows."""
    from with_pymanopt import minimise

    subspace = sippy(50)

    def fit(u: Array, y: Array, order: int) -> tuple[Array, ...]:
        A, B, C, D = subspace(u[:5000], y[:5000], order)
        poles, T = np.linalg.eig(A)
        B, C = np.linalg.solve(T, B).real, (C @ T).real
        scale = np.sqrt(np.linalg.norm(C, axis=0) / np.linalg.norm(B, axis=1))
        start = [np.diag(np.minimum(np.abs(poles), 0.9999)), B * scale[:, None], C / scale]
        return *minimise(start, u, y, 300)[0], D

    return fit


TOOLS: dict[str, Callable[[], Fitter]] = {
    "symid_fast": functools.partial(symid_fast, True),
    "symid_fast, order chosen": functools.partial(symid_fast, False),
    "SIPPY, horizon 20": functools.partial(sippy, 20),
    "SIPPY, horizon 60": functools.partial(sippy, 60),
    "nfoursid, horizon 60": functools.partial(nfoursid, 60),
    "jax-sysid": jax_sysid,
    "Pymanopt": pymanopt,
}


def measure(tool: str, name: str, rows: int) -> dict[str, Any]:
    system, fit, times = SYSTEMS[name], TOOLS[tool](), list[float]()
    u, y = simulated(system, rows)
    # The first run pays for lazy imports, so a quick tool gets a second whatever that cost.
    while (sum(times) < 3 and len(times) < 30) or (len(times) == 1 and times[0] < 20):
        start = time.perf_counter()
        model = fit(u, y, len(system[0]))
        times.append(time.perf_counter() - start)
    peak = peak_megabytes()
    return {"seconds": min(times), "megabytes": peak, "error": impulse_error(system, *model)}


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (int(MEMORY), int(MEMORY)))
    with contextlib.redirect_stdout(sys.stderr):
        outcome = measure(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    print(json.dumps(outcome))
