"""Time and memory at ten times the usual size. Each fit runs in a process of its own."""

import json
import subprocess
import sys
import time

import numpy as np
from common import POLES, diagonal_system, peak_megabytes, publish, simulated, table
from networks import Circuit
from rigs import Dice

import symid_fast as sid

USUAL = {"rows": 20_000, "inputs": 2, "experiments": 2}
FITS = ("modal", "noise", "network")


def measure(kind: str, rows: int, inputs: int, experiments: int) -> list[float]:
    """The seconds of a fit, and the megabytes that it adds to the peak. `rows` is by experiment."""
    circuit = Circuit(
        np.array([1.0, 5]), {(0, 1): 1.0, (1, -1): 2.0}, [0, 1] * (inputs // 2), [0, 1]
    )
    system = diagonal_system(POLES[:3], inputs, 2)
    if kind == "network":
        root = np.sqrt(circuit.capacitances)
        F, ports = root[:, None] * circuit.state_matrix() / root, np.diag(1 / root)
        model = sid.Model.from_continuous(F, ports[:, circuit.driven], ports)
        system = model.A, model.B, model.C
    records = []
    for seed in range(experiments):
        u, y = simulated(system, rows, seed)
        drift = np.transpose([Dice(2 * seed + o).drift(rows, 30, 0.05) for o in range(2)])
        records.append(sid.Record(u, y + (kind != "modal") * drift))
    options = {"network": circuit.drawing()} if kind == "network" else {"order": 3}
    options |= {"noise": kind != "modal"}
    sid.fit(records[0][:500], **options)  # loads what a first fit needs
    before, start = peak_megabytes(), time.perf_counter()
    sid.fit(records, **options)
    return [time.perf_counter() - start, peak_megabytes() - before]


def apart(kind: str, size: dict[str, int]) -> str:
    command = [sys.executable, __file__, kind, json.dumps(size)]
    seconds, megabytes = json.loads(subprocess.check_output(command))
    return (
        f"{seconds:.2g} s, {megabytes:.0f} MB"
        if seconds < 10
        else f"{seconds:.0f} s, {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1], **json.loads(sys.argv[2]))))
    else:
        sizes = [USUAL, *(USUAL | {name: 10 * count} for name, count in USUAL.items())]
        lines = [[kind, *(apart(kind, size) for size in sizes)] for kind in FITS]
        publish("growth", table(["Fit", "Usual", *(f"10 × {name}" for name in USUAL)], lines))
