"""The observer: its alarm, its nodes, its band after a short history, and its speed."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import publish, seconds, table
from heatsinks import SINK, heatsink
from scipy.special import exprel

import symid_fast as sid

SEEDS, PAST, MILLION = 20, 5000, 10**6


def observed(log: sid.Record, **options: Any) -> sid.Observer:
    """Returns the observer of a network that was fitted to the first rows."""
    return sid.fit(log[:PAST], network=SINK, **options).model.observer(log[:PAST])


def delay(seed: int, drift: float = 0.0) -> float:
    """Returns the rows from a rise of 30 % in the sink's resistance to the alarm."""
    log = heatsink(seed, 15_000, {8000: {"Rs": 1.3}}, drift).record
    alarm = observed(log).run(log[PAST:]).alarm
    return float(alarm.argmax() + PAST - 8000) if alarm.any() else np.inf


def false_alarms(seed: int, drift: float = 0.0, rows: int = MILLION) -> int:
    log = heatsink(seed, PAST + rows, drift=drift).record
    return int(np.sum(np.diff(observed(log).run(log[PAST:]).alarm.astype(int), prepend=0) > 0))


def node_coverage(seed: int) -> float:
    """Returns the share of rows at which the hidden sink lies within two deviations."""
    log, _, nodes = heatsink(seed, 2 * PAST)
    found = observed(log).run(log[PAST:])
    return float(
        np.mean(np.abs(found.nodes - nodes[PAST:])[:, 1] < 2 * found.node_deviations[:, 1])
    )


def alarms() -> str:
    rows = []
    for drift in (0.0, 0.3):
        delays = [delay(seed, drift) for seed in range(SEEDS)]
        false = [false_alarms(seed, drift) for seed in range(SEEDS)]
        rows.append([drift, np.median(delays), min(delays), max(delays), sum(false), max(false)])
    covered = 100 * np.mean([node_coverage(seed) for seed in range(SEEDS)])
    header = ["Drift, K", "Median delay", "Least", "Most", "False in 2e7 rows", "Most in 1e6"]
    return table(header, rows) + f"\nThe sink lies within two deviations in {covered:.0f} %.\n"


def bands() -> str:
    rows = []
    for name, options in {"drawn": {"network": SINK}, "free modes": {}}.items():
        for past in (108, 300, 2000):
            hits, widths = [], []
            for seed in range(3 * SEEDS):
                log = heatsink(seed, past + 36, drift=0.5).record
                band = sid.fit(log[:past], **options).model.forecast(log[:past], log.u[past:])
                hits.append((band.lower <= log.y[past:]) & (log.y[past:] <= band.upper))
                widths.append(np.mean(band.upper - band.mean))
            rows.append([name, past, 100 * np.mean(hits), np.median(widths)])
    return table(["Model", "Rows", "Band holds, %", "Half width, K"], rows)


def matrices(model: sid.Model) -> dict[str, np.ndarray]:
    """Returns the sampled system of a model and its disturbances, from its file alone."""
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model.json")
        file = json.loads(path.read_text())
    noise, dt = file["disturbance"], file["dt"]
    rates = np.r_[file["rates"], noise["rates"]]
    G = np.pad(file["modal_G"], ((0, len(noise["rates"])), (0, 0)))
    return {
        "A": np.diag(np.exp(-rates * dt)),
        "B": dt * exprel(-rates * dt)[:, None] * G,
        "C": np.hstack([file["modal_H"], noise["H"]]),
        "Q": dt * exprel(-np.add.outer(rates, rates) * dt) * noise["intensity"],
        "R": np.diag(noise["floor"]),
    }


def with_statsmodels(
    model: sid.Model, log: sid.Record, is_lean: bool = True
) -> Callable[[], np.ndarray]:
    """Returns a call of statsmodels' filter, which gives its predictions. A lean one keeps no more
    than those, and the states."""
    from statsmodels.tsa.statespace import kalman_filter as kf

    own, (states, p) = matrices(model), matrices(model)["C"].T.shape
    lean = kf.MEMORY_NO_PREDICTED | kf.MEMORY_NO_FILTERED_COV | kf.MEMORY_NO_GAIN
    lean |= kf.MEMORY_NO_SMOOTHING

    def predictions() -> np.ndarray:
        peer = kf.KalmanFilter(p, states, conserve_memory=lean * is_lean)
        peer.bind(np.array(log.y - log.u @ model.D.T - model.offset))
        peer["transition"], peer["design"], peer["selection"] = own["A"], own["C"], np.eye(states)
        peer["state_cov"], peer["obs_cov"] = own["Q"], own["R"]
        peer["state_intercept"] = own["B"] @ log.u.T
        peer.initialize_approximate_diffuse(1e4)
        return peer.filter().forecasts.T + log.u @ model.D.T + model.offset

    return predictions


def speed() -> str:
    log = heatsink(0, PAST + MILLION, drift=0.3).record
    model, later = sid.fit(log[:PAST], network=SINK, noise=True).model, log[PAST:]
    stored, own = model.observer(log[:PAST]).to_json(), matrices(model)
    A, B, C, K = own["A"], own["B"], own["C"], np.full_like(own["C"].T, 1e-3)
    rows = list(zip(later.u[:20_000], later.y, strict=False))

    def by_observer() -> None:
        observer = sid.Observer.from_json(stored)
        for u, y in rows:
            observer.step(u, y)

    def by_numpy() -> None:
        x = np.zeros(len(A))
        for u, y in rows:
            x = A @ x + B @ u + K @ (y - C @ x)

    def run() -> np.ndarray:
        return sid.Observer.from_json(stored).run(later).predicted

    peer = with_statsmodels(model, log)
    apart = np.abs(run() - peer()[PAST:]).max()
    steps = [1e6 * x / len(rows) for x in seconds(by_observer, by_numpy, budget=3)]
    runs = seconds(run, *(with_statsmodels(model, later, x) for x in (True, False)), budget=12)
    observer = sid.Observer.from_json(stored)
    ahead = seconds(
        lambda: observer.forecast(later.u[:36]),
        lambda: model.forecast(log[:20_000], later.u[:36]),
        budget=2,
    )
    found = {
        "`step`, and a steady step in NumPy, µs": steps,
        "`run`, and statsmodels at its leanest, on a million rows, s": runs[:2],
        "the same with its defaults": runs[::2],
        "`Observer.forecast`, and `Model.forecast`, ms": [1e3 * x for x in ahead],
    }
    lines = [[name, ours, theirs, theirs / ours] for name, (ours, theirs) in found.items()]
    return (
        table(["", "Ours", "Other", "Ratio"], lines) + f"\nThe predictions differ by {apart:.1e}.\n"
    )


if __name__ == "__main__":
    publish("observer_speed", speed())
    publish("alarms", alarms())
    publish("short_bands", bands())
