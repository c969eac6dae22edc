"""The errors, changes and speed of `track`: tracking.py [ROWS of a stream]."""

import contextlib
import functools
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from accuracy import DATA
from common import peak_megabytes, publish, seconds, table
from everyday import LOGS
from heatsinks import SINK, USUAL, heatsink, ramp, stream

import symid_fast as sid

SEEDS, ROWS, WINDOW = 20, 20_000, 2000
DRIFTS = 0.0, 0.5  # K
MEASURED = "house_thermostat.csv", "twin_house.csv", "well_heads.csv"


def followed(seed: int, drift: float) -> np.ndarray:
    """Returns each window's error in each part and whether its interval holds the true mean, while
    the sink's resistance rises by 30 %."""
    log, parts, _ = heatsink(seed, ROWS, ramp(ROWS), drift)
    frame, found = sid.track(log, WINDOW, WINDOW // 10, network=SINK).to_frame(), []
    for name in USUAL:
        own = frame[frame.name == name]
        true = parts[name] * (1 + 0.3 * (name == "Rs") * (own.start + own.end) / 2 / ROWS)
        found.append([abs(own.value / true - 1), (own.lower <= true) & (true <= own.upper)])
    return np.array(found, float)


def gradual() -> str:
    rows = []
    for drift in DRIFTS:
        found = 100 * np.concatenate([followed(seed, drift) for seed in range(SEEDS)], axis=2)
        rows += [
            [drift, name, np.median(errors), np.quantile(errors, 0.95), covered.mean()]
            for name, (errors, covered) in zip(USUAL, found, strict=True)
        ]
    return table(["Drift, K", "Part", "Median error, %", "95th percentile", "Coverage, %"], rows)


def is_right(seed: int, steps: dict[int, dict[str, float]], drift: float) -> bool:
    """Says whether each step is listed within 100 rows, by the part that it moved, and no other."""
    found = sid.track(heatsink(seed, ROWS, steps, drift).record, WINDOW, network=SINK).changes
    steps = {} if steps == ramp(ROWS) else steps
    return len(found) == len(steps) and all(
        abs(change.row - row) <= 100 and change.name == list(parts)[-1]
        for change, (row, parts) in zip(found, steps.items(), strict=True)
    )


def sudden() -> str:
    cases = {
        "none": {},
        "a ramp, which is none": ramp(ROWS),
        "Rs + 30 %": {8000: {"Rs": 1.3}},
        "Rj + 30 %": {12_500: {"Rj": 1.3}},
        "Rs, then Rj": {6000: {"Rs": 1.3}, 14_000: {"Rs": 1.3, "Rj": 1.3}},
    }
    rows = [
        [name, *(sum(is_right(seed, steps, drift) for seed in range(SEEDS)) for drift in DRIFTS)]
        for name, steps in cases.items()
    ]
    return table(["Changes", *(f"Right of {SEEDS}, drift {x} K" for x in DRIFTS)], rows)


def timed_logs() -> Iterator[tuple[str, sid.Record, int, dict[str, Any]]]:
    """Yields the name of each log that is timed, its rows, those of a window, and the options."""
    for model, options in (("drawn", {"network": SINK}), ("free modes", {})):
        for drift in DRIFTS:
            for course, changes in (("constant", None), ("rising", ramp(ROWS))):
                log = heatsink(0, ROWS, changes, drift).record
                yield f"{model}, {course}, drift {drift} K", log, WINDOW, options
    for name in MEASURED if DATA.is_dir() else ():
        log = LOGS[name]()
        yield name, log, len(log) // 40 * 10, {}


def fits(windows: list[sid.Record], options: dict[str, Any]) -> Iterator[sid.FitResult]:
    """Yields the fit of each window that has one."""
    for window in windows:
        with contextlib.suppress(sid.DataError):
            yield sid.fit(window, **options)


def speed() -> str:
    rows = []
    for name, log, size, options in timed_logs():
        windows = [log[k : k + size] for k in range(0, len(log) - size + 1, size // 10)]
        track = functools.partial(sid.track, log, size * log.dt, size // 10 * log.dt, **options)
        found = seconds(
            track,
            lambda own=track: own().to_frame(),
            lambda x=windows, own=options: list(fits(x, own)),
            lambda x=windows, own=options: [each.to_frame() for each in fits(x, own)],
            budget=5,
        )
        rows.append([name, *found, found[2] / found[0], found[3] / found[1]])
    header = ["track, s", "with changes", "A loop of fit", "with intervals", "Ratio", "with both"]
    return table(["Log", *header], rows)


def growth(longest: int) -> str:
    rows = []
    for count in (longest // 30, longest // 10, longest):
        start = time.perf_counter()
        history = sid.track(stream(count), 10 * WINDOW, network=SINK)
        spent = time.perf_counter() - start
        rows.append([count, spent, 1e6 * spent / count, peak_megabytes(), len(history.changes)])
    return table(["Rows", "Seconds", "µs a row", "Peak, MB", "False changes"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        publish("tracking_growth", growth(int(float(sys.argv[1]))))
    publish("tracking_speed", speed())
    publish("tracking_gradual", gradual())
    publish("tracking_sudden", sudden())
