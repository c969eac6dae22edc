"""Default fits of measured and other awkward records, each beside its yardstick.

Usage: everyday.py [PART...]. Both sides run with one BLAS thread.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import networks
import numpy as np
import questions
import rigs
import workloads
from accuracy import DATA
from common import POLES, SYSTEMS, diagonal_system, publish, seconds, simulated, table
from one_fit import sippy
from threadpoolctl import threadpool_limits

import symid_fast as sid

Duel = tuple[str, workloads.Work, workloads.Work]  # the name, our work and the yardstick's
TWIN = ["Q", "To", "sun", "attic", "cellar"]
LOGS: dict[str, Callable[[], sid.Record]] = {
    "house_thermostat.csv": lambda: questions.log(
        "house_thermostat.csv", ["Thm", "Ta", "Ps"], ["yTi"], sep=";"
    ),
    "house_empty.csv": lambda: questions.log(
        "house_empty.csv", ["outdoor_temp", "solar_kw"], ["indoor_temp"]
    ),
    "hotend.txt": questions.hotend,
    "twin_house.csv": lambda: questions.log("twin_house.csv", TWIN, ["Ti"], 1 / 6),
    "well_heads.csv": questions.well,
}
for name in ("nozzle_pid.csv", "actuator.csv", "espresso.csv"):
    LOGS[name] = functools.partial(questions.log, name, ["u"], ["y"])
for name in ("cell_drive_a.csv", "cell_drive_b.csv"):
    LOGS[name] = functools.partial(questions.log, name, ["I"], ["V"])


def reported(record: sid.Record, **options: Any) -> workloads.Work:
    return lambda: str(sid.fit(record, **options))


def fitted(record: sid.Record, **options: Any) -> workloads.Work:
    return lambda: sid.fit(record, **options)


def n4sid(record: sid.Record) -> workloads.Work:
    """At order 4. It takes no gaps, so those are bridged."""
    rows = np.arange(len(record))
    y = np.transpose([np.interp(rows, rows[x == x], x[x == x]) for x in record.y.T])
    return functools.partial(sippy(20), np.array(record.u), y, 4)


def drifting() -> sid.Record:
    u, y = simulated(diagonal_system(POLES[:3], 1, 1), 40_000)
    return sid.Record(u, y + rigs.Dice(0).drift(len(u), 30, 0.05)[:, None])


def logs() -> Iterator[Duel]:
    for name, load in LOGS.items() if DATA.is_dir() else ():
        yield name, reported(record := load()), n4sid(record)


def short() -> Iterator[Duel]:
    record = sid.Record(*simulated(SYSTEMS["standard"], 1000))
    yield "K = 1e3, order given", fitted(record, order=4), n4sid(record)
    yield "the same with the order chosen and the report", reported(record), n4sid(record)


def awkward() -> Iterator[Duel]:
    pipe, house = rigs.pipe(0, 12.0).record, rigs.house(0, thermostat=True).record
    yield (
        "`noise=True`, 40,000 rows, order 3",
        fitted(noisy := drifting(), order=3, noise=True),
        n4sid(noisy),
    )
    yield 'a pipe, with `delay="auto"`', fitted(pipe, delay="auto"), n4sid(pipe)
    yield "a house under a thermostat, drawn", fitted(house, network=networks.HOUSE), n4sid(house)
    yield "the same, as a black box", fitted(house), n4sid(house)


def rooms() -> Iterator[Duel]:
    if DATA.is_dir():
        record, network = questions.seven_rooms()
        for name, options in {
            "seven rooms": {},
            "seven rooms, drawn": {"network": network},
        }.items():
            yield name, fitted(record, **options), fitted(record, **options, noise=False)


def drawn_rooms() -> workloads.Work:
    record, network = questions.seven_rooms()
    return fitted(record, network=network, noise=False)


def long() -> Iterator[Duel]:
    (u, y), rng = simulated(SYSTEMS["standard"], 10**6), np.random.default_rng(0)
    true, rows = sid.Model.from_discrete(*SYSTEMS["standard"]), np.arange(len(u))

    def at(t: np.ndarray) -> sid.Record:
        clean = true.simulate(u[: len(t)], t=t)
        return sid.Record(u[: len(t)], clean + 0.01 * rng.standard_normal(clean.shape), t=t)

    records = {
        "1 % of 1e6 rows dropped": at(rows[rng.random(len(u)) > 0.01]),
        "1 % of spikes": sid.Record(u, np.where(rng.random(y.shape) < 0.01, -127, y)),
        "outputs on every tenth row": sid.Record(u, np.where(rows[:, None] % 10, np.nan, y)),
        "irregular times": (irregular := at(np.cumsum(rng.uniform(0.5, 1.5, len(u))))),
    }
    drift = rigs.Dice(0).drift(len(u), 30, 0.05)[:, None]
    records["irregular times, under drift"] = sid.Record(u, irregular.y + drift, t=irregular.t)
    for name, record in records.items():
        yield name, fitted(record, order=4), fitted(sid.Record(u, y), order=4)


def checked() -> Iterator[Duel]:
    u, y = simulated(SYSTEMS["standard"], 10**7)
    drift, late = rigs.Dice(0).drift(len(u), 30, 0.05)[:, None], np.arange(len(u))[:, None] > 6e6
    for name, own in {
        "": y,
        ", under drift": y + drift,
        ", with a change": y + 0.3 * y * late,
    }.items():
        record = sid.Record(u, own)
        yield f"1e7 rows with the report{name}", reported(record, order=4), fitted(record, order=4)


YARDSTICKS = {
    logs: "SIPPY",
    short: "SIPPY",
    awkward: "SIPPY",
    rooms: "`noise=False`",
    long: "the clean, uniform fit",
    checked: "the fit alone",
}

if __name__ == "__main__":
    lines: list[list[Any]] = []
    for part, yardstick in YARDSTICKS.items():
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for name, *works in part():
                with threadpool_limits(1):
                    ours, theirs = seconds(*works, budget=1.5)
                lines.append([name, 1e3 * ours, yardstick, 1e3 * theirs, ours / theirs])
            if part is logs and lines:
                lines.append(
                    ["median of those logs", "", "", "", float(np.median([x[-1] for x in lines]))]
                )
    publish("everyday", table(["Work", "ms", "Yardstick", "ms", "Ratio"], lines))
