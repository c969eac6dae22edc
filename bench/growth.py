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

USUAL = {"rows": 20_000, "inputs": 2, "outputs": 2, "nodes": 2, "experiments": 2}
FITS = ("modal", "noise", "network")


def measure(
    kind: str, rows: int, inputs: int, outputs: int, nodes: int, experiments: int
) -> list[float]:
    """The seconds of a fit, and the megabytes that it adds to the peak. `rows` is by experiment,
    and only a network has `nodes`, in a chain."""
    edges = {(k, k + 1): 1.0 for k in range(nodes - 1)} | {(nodes - 1, -1): 2.0}
    driven, seen = (
        (np.arange(count) * max(nodes // count, 1) % nodes).tolist()
        for count in (inputs, max(outputs, nodes))
    )
    circuit = Circuit(np.resize([1.0, 5], nodes), edges, driven, seen)
    system = diagonal_system(POLES[:3], inputs, outputs)
    if kind == "network":
        root = np.sqrt(circuit.capacitances)
        F, ports = root[:, None] * circuit.state_matrix() / root, np.diag(1 / root)
        model = sid.Model.from_continuous(F, ports[:, driven], ports[seen])
        system = model.A, model.B, model.C
    records = []
    for seed in range(experiments):
        u, y = simulated(system, rows, seed)
        drift = np.transpose([Dice(99 * seed + o).drift(rows, 30, 0.05) for o in range(y.shape[1])])
        records.append(sid.Record(u, y + (kind != "modal") * drift))
    options = {"network": circuit.drawing()} if kind == "network" else {"order": 3}
    options |= {"noise": kind != "modal"}
    sid.fit(records[0][:500], **options)  # loads what a first fit needs
    before, start = peak_megabytes(), time.perf_counter()
    sid.fit(records, **options)
    return [time.perf_counter() - start, peak_megabytes() - before]


def apart(kind: str, size: dict[str, int]) -> str:
    if kind != "network" and size["nodes"] > USUAL["nodes"]:
        return ""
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
