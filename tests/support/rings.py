"""Simulated graphs, by dense matrix exponentials, and how well a fit finds them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

import symid_fast as sid

DT = 0.1


def coloured(rng, shape, rows):
    """Noise of variance 1 that is correlated over so many rows."""
    pole = np.exp(-1 / rows) if rows else 0
    white = rng.standard_normal((shape[0] + 300, shape[1]))
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)[300:]


@dataclass
class Truth:
    """C dx/dt = -K x + B u. The leaks lead to "0", or to a last input "out"."""

    K: np.ndarray
    C: np.ndarray
    driven: list
    has_ambient: bool = False

    @classmethod
    def ring(cls, seed, n=8, driven=None, spread=0.0, leak=0.3, has_ambient=False):
        rng, weights = np.random.default_rng(seed), np.zeros((n, n))
        for i in range(n):
            for j in ((i + 1) % n, (i + rng.integers(2, n - 1)) % n)[: 2 - i % 2]:
                weights[i, j] = weights[j, i] = rng.uniform(0.5, 1.5)
        K = np.diag(weights.sum(axis=1) + leak * rng.uniform(0.5, 1.5, n)) - weights
        driven = list(range(n) if driven is None else driven)
        return cls(K, np.exp(spread * rng.uniform(-1, 1, n)), driven, has_ambient)

    @property
    def B(self):
        sources = np.eye(len(self.K))[:, self.driven]
        return np.c_[sources, self.K.sum(axis=1)] if self.has_ambient else sources

    @property
    def inputs(self):
        return [f"q{k}" for k in self.driven] + ["out"] * self.has_ambient

    @property
    def edges(self):
        found = {
            frozenset([f"n{i}", f"n{j}"]): -self.K[i, j]
            for i, j in np.argwhere(self.K < 0).tolist()
        }
        ground, leaks = "out" if self.has_ambient else "0", enumerate(self.K.sum(axis=1))
        return found | {frozenset([f"n{i}", ground]): x for i, x in leaks if x > 1e-9}

    def network(self, *, is_known=True, hidden=(), resistors="all", **more):
        nodes = range(len(self.K))
        options = {
            "sources": {f"q{k}": f"n{k}" for k in self.driven},
            "sensors": {f"T{k}": f"n{k}" for k in nodes if k not in hidden},
            "known": {f"C{k}": self.C[k] for k in nodes} if is_known else None,
        }
        return sid.Network({f"C{k}": f"n{k}" for k in nodes}, resistors, **options | more)

    def states(self, u, x0, flows=0.0, dt=DT):
        """The inputs, and any further flows into the nodes, are held over each step."""
        n = len(self.K)
        rates = np.c_[-self.K, np.eye(n)] / self.C[:, None]
        step, drives = expm(np.vstack([rates, 0 * rates]) * dt)[:n], u @ self.B.T + flows
        x = np.empty((len(u), n))
        for k, drive in enumerate(drives):
            x[k], x0 = x0, step @ np.r_[x0, drive]
        return x

    def signals(self, seed, rows=1500, noise=0.02, colour=0, disturbance=0.0):
        rng, n = np.random.default_rng([seed, 1]), len(self.K)
        u = np.repeat(rng.standard_normal((rows, len(self.inputs))), 5, axis=0)[:rows]
        if self.has_ambient:
            u[:, -1] = 10 + coloured(rng, (rows, 1), 30)[:, 0]
        flows = disturbance * coloured(rng, (rows, n), 3)
        x = self.states(u, rng.standard_normal(n) + 10 * self.has_ambient, flows)
        return u, x + noise * coloured(rng, x.shape, colour)

    def record(self, u, y, hidden=(), **options):
        read = [k for k in range(len(self.K)) if k not in hidden]
        names = {"input_names": self.inputs or None, "output_names": [f"T{k}" for k in read]}
        options = options if "t" in options else {"dt": DT} | options
        return sid.Record(u if self.inputs else None, y[:, read], **names, **options)

    def log(self, seed, hidden=(), **options):
        return self.record(*self.signals(seed, **options), hidden)

    def releases(self, count=12, rows=50):
        return [self.log(seed, rows=rows) for seed in range(count)]

    def scored(self, result):
        """Returns the wrong edges, the relative error of all conductances, and for each edge that
        was found whether its interval holds the truth."""
        true = self.edges
        found = {frozenset(ends): own for *ends, own in result.to_networkx().edges(data=True)}
        errors = [found.get(k, {}).get("conductance", 0) - true.get(k, 0) for k in true | found]
        covered = [own["lower"] <= true.get(k, 0) <= own["upper"] for k, own in found.items()]
        error = np.linalg.norm(errors) / np.linalg.norm(list(true.values()))
        return true.keys() ^ found.keys(), error, covered


def codes(result):
    return {finding.code for finding in result.findings}
