"""Time, peak memory and model error beside the peers: peers.py PYTHON_OF_THE_PEERS [PART...]."""

import functools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import RESULTS, publish, seconds, table
from matplotlib.figure import Figure
from one_fit import TOOLS

ROWS = [10**3, 10**4, 30_000, 10**5, 10**6, 10**7]
PATIENCE = 150  # seconds
COLUMNS = {"seconds": "Time, s", "megabytes": "Peak, MB", "error": "Relative H² error"}
Outcome = dict[str, float]


def run(tool: str, system: str, rows: int) -> Outcome | str:
    """The figures, or how the tool gave out."""
    python = sys.executable if tool.startswith("symid") else sys.argv[1]
    command = [python, str(Path(__file__).with_name("one_fit.py")), tool, system, str(rows)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return f"over {PATIENCE} s"
    if done.returncode:
        error = done.stderr.strip().rpartition("\n")[2].partition(":")[0].rpartition(".")[2]
        return "over 12 GB" if "MemoryError" in done.stderr else f"failed: {error}"
    return json.loads(done.stdout.splitlines()[-1])


def cells(outcome: Outcome | str) -> list[float | str]:
    return [outcome, "", ""] if isinstance(outcome, str) else [outcome[key] for key in COLUMNS]


def sweep() -> None:
    tools = [tool for tool in TOOLS if "chosen" not in tool]
    curves: dict[str, dict[int, Outcome]] = {tool: {} for tool in tools}
    lines = []
    for rows in ROWS:
        for tool in list(tools):
            outcome = run(tool, "standard", rows)
            lines.append([f"{rows:,}", tool, *cells(outcome)])
            print(*lines[-1], file=sys.stderr)
            if isinstance(outcome, str):
                tools.remove(tool)
            else:
                curves[tool][rows] = outcome
    publish("peers", table(["K", "Tool", *COLUMNS.values()], lines))
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for ax, (key, label) in zip(figure.subplots(1, 3), COLUMNS.items(), strict=True):
        for tool, curve in curves.items():
            ax.loglog(list(curve), [point[key] for point in curve.values()], "o-", label=tool)
        ax.set(xlabel="K", title=label)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=len(curves))
    figure.savefig(RESULTS / "peers.png", dpi=90)


def grey_box() -> None:
    """On five houses under a thermostat. TiTe has no input for the sun."""
    import networks
    import rigs

    import symid_fast as sid

    found: dict[str, list[tuple[float, float]]] = {}
    for seed in range(5):
        house = rigs.house(seed, thermostat=True)
        fit = functools.partial(sid.fit, house.record, network=networks.HOUSE)
        runs = {"symid_fast": (seconds(fit, budget=1)[0], fit().model.dc_gain[0, 0])}
        with tempfile.NamedTemporaryFile(suffix=".npz") as log:
            np.savez(log.name, u=house.record.u, y=house.record.y)
            for method in ("nelder", "leastsq"):
                runs[f"darkgreybox, {method}"] = tuple(
                    script("grey_box.py", log.name, method).values()
                )
        for tool, (time, resistance) in runs.items():
            found.setdefault(tool, []).append((time, 100 * abs(resistance / house.gain - 1)))
    rows = [[tool, *np.median(each, axis=0)] for tool, each in found.items()]
    publish("grey-box", table(["Tool", "Time, s", "Error of the total resistance, %"], rows))


def cooling() -> None:
    import curves

    import symid_fast as sid

    curve = curves.cooling_curve()
    fit = functools.partial(sid.fit, curve, reciprocal=True)
    ours = [seconds(fit, budget=2)[0], np.sqrt(fit().cost / len(curve)), fit().model.dc_gain[0, 0]]
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, t=curve.t, y=curve.y)
        rows = [["symid_fast", *ours], ["PyRth", *script("with_pyrth.py", file.name).values()]]
    publish("cooling", table(["Tool", "Time, s", "RMS residual, K", "Total, K/W"], rows))


def script(name: str, *arguments: str) -> Outcome:
    command = [sys.argv[1], str(Path(__file__).with_name(name)), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def duels() -> None:
    lines = [
        [system, tool, *cells(run(tool, system, 6000))]
        for system in ("wide", "oscillating")
        for tool in ("symid_fast, order chosen", "SIPPY, horizon 20")
    ]
    publish("duels", table(["System", "Tool", *COLUMNS.values()], lines))


if __name__ == "__main__":
    for each in (grey_box, cooling, duels, sweep):
        if each.__name__ in sys.argv[2:] or not sys.argv[2:]:
            each()
