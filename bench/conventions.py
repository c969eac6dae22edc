"""Dead times, spikes and logging conventions, on simulated rigs."""

import functools

import numpy as np
import rigs
import workloads
from common import publish, seconds, table

import symid_fast as sid

SEEDS = range(10)


def _has(result: sid.FitResult, code: str) -> bool:
    return any(finding.code == code for finding in result.findings)


def dead_times() -> str:
    rows = []
    for delay in (0, 3, 7.3, 12, 25.5, 40):
        records = [rigs.pipe(seed, delay).record for seed in SEEDS]
        models = [sid.fit(record, delay="auto").model for record in records]
        worst = max(abs(model.delays[0] - delay) for model in models)
        warned = sum(_has(sid.fit(record), "dead_time") for record in records)
        rows.append([delay, worst, sum(model.order == 2 for model in models), warned])
    return table(["Delay, rows", "Worst error, rows", "Order 2", "`dead_time` without it"], rows)


def _worst(found: list[sid.FitResult], expected: list[np.ndarray]) -> float:
    pairs = zip(found, expected, strict=True)
    return 100 * max(np.abs(each.model.time_constants / taus - 1).max() for each, taus in pairs)


def spikes_and_holds() -> str:
    clean, spiked = (
        [sid.fit(rigs.pipe(seed, spikes=s).record) for seed in SEEDS] for s in (0, 0.01)
    )
    cells = [rigs.cycler(seed, "backward") for seed in SEEDS]
    robust = workloads.fit(10**6)
    checked, plain = seconds(robust, functools.partial(robust, robust=False), budget=8)
    rows = [
        [
            "1 % spikes: worst change of a time constant",
            _worst(spiked, [each.model.time_constants for each in clean]),
        ],
        [
            "a cycler with its hold: worst error of a time constant",
            _worst(
                [sid.fit(cell.record) for cell in cells], [cell.time_constants for cell in cells]
            ),
        ],
        [
            "time that the search for spikes adds to a clean fit of 1e6 rows",
            100 * (checked / plain - 1),
        ],
    ]
    return table(["Measure", "%"], rows)


if __name__ == "__main__":
    publish("dead-times", dead_times())
    publish("spikes-and-holds", spikes_and_holds())
