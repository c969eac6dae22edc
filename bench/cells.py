"""Tables over an operating point: simulated cells, a heater at several flows, and a measured
cell."""

import functools
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from accuracy import DATA
from common import Array, publish, seconds, table
from rigs import Dice
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import symid_fast as sid

Curve = Callable[[Array], Array]


class Cell(NamedTuple):
    record: sid.Record
    voltage: Curve  # at open circuit
    resistance: Curve  # in series
    time_constants: tuple[float, float]


def sloping(s: Array) -> Array:
    return 3.5 + 0.65 * s + 0.04 * np.sin(7 * s) - 0.4 * np.exp(-15 * s)


def flat(s: Array) -> Array:
    """Like iron phosphate: two plateaus, and steep ends."""
    ends = 0.25 * np.exp(-150 * (1 - s)) - 0.7 * np.exp(-35 * s)
    return 3.29 + 0.03 * s + 0.018 * np.tanh(30 * (s - 0.65)) + ends


def lagged(values: Array, tau: float) -> Array:
    pole = np.exp(-1 / tau)
    return np.asarray(lfilter([0, 1 - pole], [1, -pole], values))


def cell(seed: int, rows: int = 8000, voltage: Curve = sloping, drift: float = 0) -> Cell:
    """From full to empty, a second apart, with 1 mV of noise and a disturbance of `drift` volts."""
    dice = Dice(seed)
    current = np.repeat(dice.rng.normal(-1.2, 2, rows // 5), dice.rng.integers(1, 30, rows // 5))[
        :rows
    ]
    drawn = np.cumsum(current) - current
    soc = 1 - (drawn.max() - drawn) / np.ptp(drawn)
    slow, fast, size = np.array([90, 7, 0.02]) * np.exp(dice.rng.uniform(-0.4, 0.4, 3))

    def resistance(s: Array) -> Array:
        return np.asarray(size * (1 + (1 - s) ** 3))

    y = voltage(soc) + resistance(soc) * current + lagged(0.008 * current, fast)
    y += lagged(0.012 * (1.5 - soc) * current, slow) + dice.rng.normal(0, 1e-3, rows)
    y += dice.drift(rows, 30, drift) if drift else 0
    record = sid.Record(np.c_[current, soc], y, input_names=["I", "soc"], output_names=["V"])
    return Cell(record, voltage, resistance, (slow, fast))


def heater(seed: int, flows: tuple[float, ...] = (1, 2, 4), rows: int = 1500) -> list[sid.Record]:
    """A run at each flow. The gain is 1 / (0.5 + flow) and the time constant 60 times that."""
    dice, records = Dice(seed), []
    for flow in flows:
        power, gain = np.repeat(10.0 * dice.rng.integers(0, 4, rows), 50)[:rows], 1 / (0.5 + flow)
        y = 20 + gain * lagged(power, 60 * gain) + dice.rng.normal(0, 0.05, rows)
        records.append(sid.Record(np.c_[power, np.full(rows, flow)], y, input_names=["P", "flow"]))
    return records


def accuracy(truth: Cell, **options: Any) -> list[float]:
    """From 15 to 95 %: the worst errors in mV and %, and the share of intervals that hold."""
    result = sid.fit(truth.record, varies_with="soc", **options)
    knots, tables, limits = result.model.knots, result.model.tables, result.intervals().tables
    s, inside, holds = np.linspace(0.15, 0.95, 161), abs(knots - 0.55) < 0.4, []
    for name, curve in (("offset", truth.voltage), ("feedthrough", truth.resistance)):
        lower, upper = (limits or {})[name].T
        holds.append(100 * np.mean(((lower <= curve(knots)) & (curve(knots) <= upper))[inside]))
    voltage, resistance = (np.interp(s, knots, tables[x]) for x in ("offset", "feedthrough"))
    errors = 1e3 * (voltage - truth.voltage(s)), 100 * (resistance / truth.resistance(s) - 1)
    return [*(float(np.abs(each).max()) for each in errors), *map(float, holds)]


def measured() -> dict[str, sid.Record]:
    files = {"cell_drive_a.csv": None, "cell_drive_b.csv": None, "cell_hppc.parquet": "backward"}
    return {x: sid.read(DATA / x, ["I", "Ah"], "V", "t", hold=hold) for x, hold in files.items()}


def growth(rows: int) -> list[float]:
    """Nanoseconds and bytes for each row, beyond the record itself."""
    work = functools.partial(sid.fit, cell(0, rows).record, varies_with="soc", threads=1)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [rows, 1e9 * seconds(work, budget=0.1)[0] / rows, peak / rows]


if __name__ == "__main__":
    from one_fit import sippy

    warnings.simplefilter("ignore", UserWarning)  # the cycles end at different charges
    kinds: dict[str, Any] = {
        "sloping": {},
        "flat": {"voltage": flat},
        "sloping, 3 mV of drift": {"drift": 3e-3},
    }
    lines: list[list[Any]] = []
    for kind, options in kinds.items():
        found = np.array([accuracy(cell(seed, **options)) for seed in range(20)])
        lines.append([kind, *np.median(found[:, :2], axis=0), *found[:, 2:].mean(axis=0)])
    header = ["Cell", "Open-circuit voltage, mV", "Series resistance, %"]
    publish(
        "cells",
        table([*header, "Voltage intervals hold, %", "Resistance intervals hold, %"], lines),
    )
    with threadpool_limits(1):
        publish(
            "cells-growth",
            table(["Rows", "ns a row", "Bytes a row"], [growth(10**k) for k in (5, 6, 7)]),
        )
        logs, lines = measured() if DATA.is_dir() else {}, []
        for name, log in logs.items():
            work = functools.partial(sid.fit, log, varies_with="Ah", threads=1)
            errors = [
                1e3 * np.ravel(work().validate(x).rms_error)[0] for x in list(logs.values())[:2]
            ]
            peer = functools.partial(sippy(20), np.array(log.u), np.array(log.y), 4)
            ours, *theirs = seconds(work, *[peer] * ("drive" in name), budget=2)
            lines.append(
                [name, work().model.order, *errors, 1e3 * ours, ours / theirs[0] if theirs else ""]
            )
    header = ["Fitted on", "Order", "Error on cycle a, mV", "On cycle b, mV", "ms", "Over SIPPY"]
    publish("cells-measured", table(header, lines))
