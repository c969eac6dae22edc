"""Models of every kind for an observer, each with a simulated log that suits it."""

import functools
import json

import numpy as np
from heatsinks import SINK, heatsink
from inconstant import BLOCK, block, fading
from systems import known_model

import symid_fast as sid

PAST = 600


def logged(model, rows=1000, seed=0, t=None, noise=0.02):
    """Inputs that step every few rows, and the outputs with white noise and a slow drift."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.standard_normal((rows // 7 + 1, len(model.input_names))), 7, axis=0)[:rows]
    y = model.simulate(u if u.size else rows, np.ones(model.order), t)
    y = y + noise * (rng.standard_normal(y.shape) + 0.1 * rng.standard_normal(y.shape).cumsum(0))
    timing = {"dt": model.dt} if t is None else {"t": t}
    return sid.Record(u if u.size else None, y, **timing)


def _given(model, **options):
    return model, logged(model, **options)


def _drawn(**options):
    log = heatsink(0, 1000, drift=0.2).record
    return sid.fit(log[:PAST], network=SINK, **options).model, log


def _with_factors():
    log = block(fading, rows=1000)
    drawing = sid.Network(**BLOCK, factors={"P": "1 - 0.0014 * (block - 22)"})
    return sid.fit(log[:PAST], network=drawing).model, log


def _with_tables():
    rng, charge = np.random.default_rng(0), 0.5 + 0.45 * np.cos(np.arange(1000) / 70)
    current = np.repeat(rng.standard_normal(100), 10)
    pair = known_model((0.9,)).simulate(current * (1 + charge))[:, 0]
    y = 3.4 + 0.6 * charge + 0.05 * current + 0.02 * pair + 1e-3 * rng.standard_normal(1000)
    log = sid.Record(np.c_[current, charge], y, 1.0, input_names=["I", "soc"])
    return sid.fit(log[:PAST], 1, varies_with="soc").model, log


def _with_levels():
    model = known_model()
    logs = [logged(model, seed=k) for k in range(3)]
    logs = [sid.Record(x.u, x.y + 5 * k) for k, x in enumerate(logs)]
    return sid.fit(logs[:2], 2, offset="each").model, logs[2]


def _static():
    log = logged(sid.Model.from_continuous([[-1e9]], [[1e9, 2e9]], [[1.0]]))
    log = sid.Record(log.u[:-1], log.y[1:])
    return sid.fit(log[:PAST], 0).model, log


TIMED = {"hold": ["linear", "backward", "forward"], "delays": [0.25, 0.17, 0.3]}
KINDS = {
    "plain": lambda: _given(known_model((0.98, 0.7), 2, 2, offset=[20, -3])),
    "drawn": _drawn,
    "drawn, with noise": lambda: _drawn(noise=True),
    "held and delayed": lambda: _given(known_model(m=3, dt=0.1, D=[[1, 2, 3]], **TIMED)),
    "irregular": lambda: _given(
        known_model(m=3, dt=0.1, D=[[1, 2, 3]], **TIMED),
        t=np.random.default_rng(0).uniform(0.02, 0.3, 1000).cumsum(),
    ),
    "no inputs": lambda: _given(sid.Model.from_continuous([[-0.003]], None, [[5.0]])),
    "static": _static,
    "levels": _with_levels,
    "factors": _with_factors,
    "tables": _with_tables,
}
VARYING = ("factors", "tables")


@functools.cache
def model_and_log(kind):
    return KINDS[kind]()


@functools.cache
def _stored(kind):
    model, log = model_and_log(kind)
    return model.observer(log[:PAST]).to_json()


def observer_and_rows(kind):
    """A fresh observer at the end of the past, and the rows that follow."""
    return sid.Observer.from_json(_stored(kind)), model_and_log(kind)[1][PAST:]


def with_faults(rows):
    """The same rows with gaps, a spike, and at last a jump that stays."""
    y, size = rows.y.copy(), np.ptp(rows.y) + 1
    y[20:35, 0], y[50], y[80, -1] = np.nan, np.nan, 999
    y[300:] += size
    return sid.Record(rows.u, y, t=rows.t, input_names=rows.input_names)


def section(observer, name):
    return {key: np.array(x) for key, x in json.loads(observer.to_json())[name].items()}
