"""Whether default fits get the physics right: gains, offsets, honest intervals, and prediction."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import rigs
from accuracy import DATA, MEASURED
from common import Array, publish, table

import symid_fast as sid
from symid_fast._methods import policy

SEEDS = 60
SPLITS = (0.5, 0.6, 0.7, 0.8)
DRIFTING = (rigs.swinging_room, rigs.oven_step, rigs.sagging_cooler)


class Log(NamedTuple):
    inputs: list[str]
    outputs: list[str]
    time: str


LOGS = {
    "tclab.txt": Log(*MEASURED["tclab.txt"][:3]),
    "wall.csv": Log(*MEASURED["wall.csv"][:3]),
    "flexhouse.csv": Log(*MEASURED["flexhouse.csv"][:3]),
    "canteen.csv": Log(*MEASURED["canteen.csv"][:3]),
    "house_thermostat.csv": Log(["Thm", "Ta", "Ps"], ["yTi"], "t"),
    "house_empty.csv": Log(["outdoor_temp", "solar_kw"], ["indoor_temp"], "time"),
    "hotend.txt": Log(["c4"], ["c2"], "c1"),
    "reflow_step.log": Log(["pwm_controller (percent)"], ["Temperature (C)"], "Time (ms)"),
    "reflow_pulse.log": Log(["PWM controller (percent)"], ["Oven temperature (C)"], "Time (ms)"),
}


class GainErrors(NamedTuple):
    median: float
    ninetieth_percentile: float
    falsely_sure: float  # the share of fits with no finding, whose interval is wrong or spans zero


def gain_errors(rig: Callable[[int], rigs.Rig], seeds: int, **options: Any) -> GainErrors:
    errors, falsely_sure = [], []
    for each in map(rig, range(seeds)):
        result = sid.fit(each.record, **options)
        low, high = result.intervals().dc_gain[0, 0]
        errors.append(abs(result.model.dc_gain[0, 0] / each.gain - 1))
        is_right = low <= each.gain <= high and low * high > 0
        falsely_sure.append(not is_right and not result.findings)
    return GainErrors(*np.quantile(errors, [0.5, 0.9]), np.mean(falsely_sure))


def read(name: str) -> sid.Record:
    log = LOGS[name]
    return sid.read(DATA / name, log.inputs, log.outputs, log.time)


def geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


@functools.cache
def four_splits(name: str) -> tuple[float, Array]:
    """The held-out error, in spreads of the whole record, and the first gain of each fit."""
    logged = read(name)
    record, errors, gains = sid.Record(logged.u, logged.y), [], []
    for share in SPLITS:
        cut = int(share * len(record))
        result = sid.fit(record[:cut])
        residuals = record.y - result.model.simulate(record.u, result.initial_states[0])
        errors.append(np.sqrt(np.mean((residuals[cut:] / record.y.std(axis=0)) ** 2)))
        gains.append(result.model.dc_gain[0, 0])
    return geometric_mean(errors), np.array(gains)


def drift() -> str:
    rows = [[rig.__name__, *(100 * np.array(gain_errors(rig, SEEDS)))] for rig in DRIFTING]
    return table(["Rig", "Median error, %", "90th percentile, %", "Falsely sure, %"], rows)


def slow_drift() -> str:
    rows = []
    for rig, order in (rigs.long_log, 1), (rigs.three_lags, 3):
        cases: dict[str, dict[str, Any]] = {
            "default": {},
            f"`order={order}`": {"order": order},
            "`noise=True`": {"noise": True},
        }
        for name, options in cases.items():
            rows.append([rig.__name__, name, *100 * np.array(gain_errors(rig, SEEDS, **options))])
    return table(["Rig", "Fit", "Median error, %", "90th percentile, %", "Falsely sure, %"], rows)


def splits() -> str:
    rows = []
    for name in LOGS:
        error, gains = four_splits(name)
        rows.append([name, error, f"{gains.min():.3g} to {gains.max():.3g}"])
    rows.append(["geometric mean", geometric_mean([row[1] for row in rows]), ""])
    return table(["File", "Held-out error", "First gain"], rows)


def leave_one_out() -> str:
    """Each record under the priors that suit the other eight best, out of a grid of eighteen."""
    grid, logs = list(itertools.product([0.1, 0.3, 1], [2, 4], [0.35, 0.5, 0.7])), []
    for amplitude, slow, beyond in grid:
        with mock.patch.multiple(policy, AMPLITUDE=amplitude, SLOW=slow, BEYOND=beyond):
            logs.append([np.log(four_splits.__wrapped__(name)[0]) for name in LOGS])
    rows = []
    for k, name in enumerate(LOGS):
        best = np.delete(logs, k, axis=1).mean(axis=1).argmin()
        rows.append([name, str(grid[best]), np.exp(logs[best][k])])
    rows.append(["geometric mean", "", geometric_mean([row[2] for row in rows])])
    return table(["File", "AMPLITUDE, SLOW, BEYOND", "Held-out error"], rows)


if __name__ == "__main__":
    publish("drift", drift())
    publish("slow-drift", slow_drift())
    if DATA.is_dir():
        publish("splits", splits())
        publish("leave-one-out", leave_one_out())
