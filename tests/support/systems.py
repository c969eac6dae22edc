"""Known systems and simulated records, made without the library's own simulation."""

import numpy as np
import pytest
from accuracy import DATA
from scipy.signal import lfilter

import symid_fast as sid

measured = pytest.mark.skipif(
    not DATA.is_dir(), reason="no measured records: set SYMID_MEASURED_DATA"
)


def dense_system(poles, m, p, rng):
    n = len(poles)
    V = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = (V * poles) @ V.T
    return (A + A.T) / 2, rng.standard_normal((n, m)), rng.standard_normal((p, n))


def known_model(poles=(0.9, 0.5), m=1, p=1, seed=0, dt=1.0, **extras):
    """Every mode carries a similar share of every output, with gains of either sign if MIMO."""
    rng, poles = np.random.default_rng(seed), np.array(poles)
    B = rng.uniform(0.7, 1.3, (len(poles), m)) * np.sqrt(1 - poles**2)[:, None]
    C = rng.uniform(0.7, 1.3, (p, len(poles)))
    B[:, 1:] *= rng.choice([-1, 1], B[:, 1:].shape)
    C[1:] *= rng.choice([-1, 1], C[1:].shape)
    return sid.Model.from_discrete(np.diag(poles), B, C, dt, **extras)


def response(model, u, x0=None):
    poles, V = np.linalg.eigh(model.A)
    drive, start = u @ (V.T @ model.B).T, V.T @ (np.zeros(model.order) if x0 is None else x0)
    x = [lfilter([0, 1], [1, -a], drive[:, i], zi=[start[i]])[0] for i, a in enumerate(poles)]
    return np.transpose(x) @ (model.C @ V).T + u @ model.D.T + model.offset


def coloured(shape, coefficient, rng):
    """Stationary AR(1) noise of unit variance."""
    white = rng.standard_normal(shape)
    white[1:] *= np.sqrt(1 - coefficient**2)
    return lfilter([1], [1, -coefficient], white, axis=0)


def signals(model, rows=2000, noise=0.01, seed=0, x0=None, colour=0.0):
    """White input, and noise relative to each output's forced response."""
    rng = np.random.default_rng([seed, 1])
    u = rng.standard_normal((rows, model.G.shape[1]))
    size = response(model, u).std(axis=0)
    return u, response(model, u, x0) + noise * size * coloured((rows, len(size)), colour, rng)


def record(model, *arguments, **keywords):
    return sid.Record(*signals(model, *arguments, **keywords), dt=model.dt)


def poles(model):
    return np.linalg.eigvalsh(model.A)[::-1]


def codes(result):
    return {finding.code for finding in result.findings}
