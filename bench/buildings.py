"""Houses: gains under a thermostat, and forecasts."""

from typing import Any, NamedTuple

import numpy as np
import rigs
from accuracy import DATA
from common import publish, table
from physics import geometric_mean, read

import symid_fast as sid

SEEDS = 60
KNOWN = {"gains": {("outside", "inside"): 1}, "offset": False}
ROWS_AN_HOUR = {
    "house_thermostat.csv": 4,
    "house_empty.csv": 60,
    "flexhouse.csv": 12,
    "canteen.csv": 1,
}


class Gains(NamedTuple):
    median_error: float
    coverage: float
    feedback: float  # the share of fits with that finding


def gains(seeds: int, *, thermostat: bool, **options: Any) -> Gains:
    rows = []
    for seed in range(seeds):
        house = rigs.house(seed, thermostat=thermostat)
        result = sid.fit(house.record, **options)
        low, high = result.intervals().dc_gain[0, 0]
        error = abs(result.model.dc_gain[0, 0] / house.gain - 1)
        rows.append([error, low <= house.gain <= high, bool(result._support.reacting)])
    return Gains(np.median(rows, axis=0)[0], *np.mean(rows, axis=0)[1:])


def coverage(seeds: int, *, thermostat: bool, **options: Any) -> float:
    """Of 95 % bands six hours ahead, from twelve moments after the rows that were fitted."""
    hits = []
    for seed in range(seeds):
        record = rigs.house(seed, thermostat=thermostat).record
        model = sid.fit(record[:2800], **options).model
        for now in range(2800, 3990, 100):
            band = model.forecast(record[:now], record.u[now : now + 36])
            hits.append(band.lower[-1, 0] <= record.y[now + 35, 0] <= band.upper[-1, 0])
    return float(np.mean(hits))


def against_no_change(name: str) -> list[float]:
    """One and six hours ahead, on the last 30 % of the rows."""
    record = read(name)
    cut = int(0.7 * len(record))
    result = sid.fit(record[:cut])
    scores = [result.validate(record[cut:], hours * ROWS_AN_HOUR[name]) for hours in (1, 6)]
    return [float(each.rms_error[0] / each.no_change_error[0]) for each in scores]


def feedback() -> str:
    cases: dict[str, dict[str, Any]] = {
        "thermostat, `noise=False`": {"thermostat": True, "noise": False},
        "thermostat": {"thermostat": True},
        "thermostat, outdoor gain and offset known": {"thermostat": True, **KNOWN},
        "schedule": {"thermostat": False},
        "schedule, `noise=True`": {"thermostat": False, "noise": True},
    }
    rows = [[name, *(100 * np.array(gains(SEEDS, **case)))] for name, case in cases.items()]
    return table(["House", "Median error, %", "Interval holds, %", "`feedback`, %"], rows)


def bands() -> str:
    cases = {"thermostat": True, "schedule": False}
    rows = [[name, 100 * coverage(30, thermostat=each)] for name, each in cases.items()]
    return table(["House", "Band holds, %"], rows)


def forecasts() -> str:
    rows = [[name, *against_no_change(name)] for name in ROWS_AN_HOUR]
    rows.append(["geometric mean of all", "", geometric_mean([row[1:] for row in rows])])
    return table(["File", "1 h", "6 h"], rows)


if __name__ == "__main__":
    publish("feedback", feedback())
    publish("bands", bands())
    if DATA.is_dir():
        publish("forecasts", forecasts())
