"""A result of every kind, each with all that it says as plain data. All are of simulated data.

`python tests/support/results.py X` pins a release, as `tests/samples/results-X.gz` and a model
file for each kind of model.
"""

import gzip
import pickle
import sys

import numpy as np
from paths import SAMPLES
from scipy.signal import lfilter

import symid_fast as sid

ROWS = 300
SAVED = (
    *("delayed", "by prediction error", "network with noise", "spectrum"),
    *("tables", "factors", "own offsets", "ranges and flows"),
    *("own levels", "static", "held node"),
)


def lag(signal, tau):
    pole = np.exp(-1 / tau)
    return lfilter([0, 1 - pole], [1, -pole], signal)


def thermostat(rng):
    load, y = 2 * lag(rng.standard_normal(3 * ROWS), 30), 0.01 * rng.standard_normal(3 * ROWS)
    u, x = np.zeros(len(y)), 1.0
    for k in range(len(y)):
        y[k] += x
        u[k] = y[k] < 1 + 0.3 * (k // 100 % 2)
        x += 0.1 * (2 * u[k] + load[k] - x)
    return sid.Record(u, y)


def results():
    rng = np.random.default_rng(0)
    u, noise = np.repeat(rng.random(ROWS // 20), 20), 0.01 * rng.standard_normal(ROWS)
    y = 5 + 2 * lag(u, 10) + noise
    record, late = sid.Record(u, y), sid.Record(u, np.r_[5 + noise[:4], y[:-4]])
    drifting = sid.Record(u, y + lag(rng.standard_normal(ROWS), 50))
    port = {"sources": {"u1": "a"}, "sensors": {"y1": "a"}}
    one = sid.Network({"C": "a"}, {"R": ("a", "0")}, **port)
    twice = sid.Network({"C": "a"}, {"R1": ("a", "0"), "R2": ("a", "0")}, **port)
    t, omega = np.geomspace(0.1, 60, ROWS), np.geomspace(0.01, 100, 40)
    rise = -2 * np.expm1(-t / 10) - np.expm1(-t)
    z = 1 + 2 / (1 + 10j * omega) + 0.002j * omega + noise[:40] / 10
    fan = {"lags": {"slow": "y1"}, "factors": {"R": "1 + u2"}, "derived": {"loss": "1 / R"}}
    fanned = sid.Network({"C": "a"}, {"R": ("a", "0")}, **port, **fan)
    flows = {"known": {"C": (1, 4)}, "unlogged": {"idle": "a", "daily": ("a", 70)}}
    occupied = sid.Network({"C": "a"}, {"R": ("a", "0")}, **port, **flows)
    point = np.linspace(0, 0.2, ROWS)
    warming, warmer = (sid.Record(np.c_[u, point], y + point + level) for level in (0, 1))
    prior = {"known": {"C": {"value": 5, "deviation": 0.5}}, "derived": {"loss": "1 / R"}}
    believed = sid.Network({"C": "a"}, {"R": ("a", "0")}, **port, **prior)
    insulated = sid.Record(u, 5 + 3 * lag(u, 15) + noise[::-1])
    wall = {"Ri": ("u1", "a"), "Ro": ("a", "0")}
    held = sid.Network({"C": "a"}, wall, sensors={"y1": "u1"})
    return {
        "parts of each": sid.fit([record, insulated], network=believed, each="R"),
        "own levels": sid.fit([record, sid.Record(u, y + 1)], network=one, offset="each"),
        "graph": sid.fit(record, network=sid.Network({"C": "a"}, "all", **port)),
        "static": sid.fit(sid.Record(u, 5 + 2 * u + noise), 0),
        "held node": sid.fit(sid.Record(u, u - lag(u, 10) / 2 + noise), network=held),
        "tables": sid.fit(warming, varies_with="u2"),
        "factors": sid.fit(warming, network=fanned),
        "own offsets": sid.fit([record[:140], sid.Record(u, y + 1)], offset="each"),
        "tables with own offsets": sid.fit([warming, warmer], varies_with="u2", offset="each"),
        "ranges and flows": sid.fit(record, network=occupied, offset=4),
        "modal": sid.fit(record),
        "drifting": sid.fit(drifting),
        "spare mode": sid.fit(record, 2),
        "two outputs": sid.fit(sid.Record(np.c_[u, u[::-1]], np.c_[y, y + u[::-1] + noise[::-1]])),
        "experiments": sid.fit([record[:140], record[150:]]),
        "irregular": sid.fit(sid.Record(u, y, t=np.cumsum(rng.uniform(0.8, 1.2, ROWS)))),
        "summary": sid.fit(sid.summarize(record)),
        "reciprocal": sid.fit(record, reciprocal=True),
        "spikes": sid.fit(sid.Record(u, np.where(np.arange(ROWS) == 70, 99, y))),
        "contradicted": sid.fit(record, 1, gains={("u1", "y1"): 3}, offset=5),
        "undelayed": sid.fit(late, 1),
        "delayed": sid.fit(late, 1, delay="auto"),
        "by cg1": sid.fit(record, 1, method="cg1"),
        "by gn": sid.fit(record, 2, method=sid.GaussNewton(50.0)),
        "by prediction error": sid.fit(drifting, 1, noise=True),
        "feedback": sid.fit(thermostat(rng)),
        "network": sid.fit(record, network=one),
        "network with noise": sid.fit(drifting, network=one, noise=True),
        "networks": sid.fit(record, network=[one, twice]),
        "unidentifiable": sid.fit(record, network=twice),
        "step": sid.fit(sid.StepResponse(rise * (1 + noise), t), reciprocal=True),
        "cooling": sid.fit(sid.StepResponse(50 - rise + noise / 10, t, -1.0, None)),
        "spectrum": sid.fit(sid.FrequencyResponse(z, omega=omega), reciprocal=True),
    }, record


def says(result):
    """Numbers by name, and the codes of the findings."""
    model = result.model
    numbers = {name: getattr(model, name) for name in ("F", "G", "H", "D", "offset", "delays")}
    numbers |= {x: getattr(result, x) for x in ("cost", "fit_percent", "history", "initial_states")}
    numbers |= {x: np.array(getattr(result, x), float) for x in ("order_table", "network_table")}
    numbers |= {f"part {name}": value for name, value in result.parameters.items()}
    for level in (0.8, 0.95):
        limits = result.intervals(level)
        for name in ("time_constants", "dc_gain", "delays"):
            numbers[f"{name} at {level}"] = getattr(limits, name)
        numbers |= {f"{name} at {level}": own for name, own in limits.parameters.items()}
    numbers["offsets"] = result.offsets
    return numbers, [finding.code for finding in result.findings]


if __name__ == "__main__":
    kinds, record = results()
    pinned = {name: (pickle.dumps(result), says(result)) for name, result in kinds.items()}
    others = {
        "forecast": kinds["by prediction error"].model.forecast(record, record.u[:5]),
        "validation": kinds["modal"].validate(record, horizon=3),
        "delayed summary": sid.summarize(record, delay=2),
        "record": record,
    }
    content = gzip.compress(pickle.dumps((pinned, pickle.dumps(others))), mtime=0)
    (SAMPLES / f"results-{sys.argv[1]}.gz").write_bytes(content)
    for name in SAVED:
        kinds[name].model.save(SAMPLES / f"model-{sys.argv[1]}-{name.replace(' ', '-')}.json")
