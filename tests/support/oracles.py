"""Slow, plain NumPy statements of what the library computes."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import scipy.linalg
from scipy.special import exprel


def states(A, B, u, x0=None):
    x = np.zeros((len(u), len(A)))
    x[0] = 0 if x0 is None else x0
    for k in range(len(u) - 1):
        x[k + 1] = A @ x[k] + B @ u[k]
    return x


def cost_and_gradient(A, B, C, u, y):
    """By the adjoint recursion, with every state stored."""
    x = states(A, B, u)
    e = y - x @ C.T
    e[0] = 0
    gamma = np.zeros((len(u) + 1, len(A)))
    for k in reversed(range(len(u))):
        gamma[k] = C.T @ e[k] + A.T @ gamma[k + 1]
    return np.sum(e**2), -2 * gamma[1:].T @ x, -2 * gamma[1:].T @ u, -2 * e.T @ x


def double_sums(A, B, C, u, y):
    """G_A, G_B and G_C as the paper prints them."""
    x = states(A, B, u)
    G_A, G_B, G_C = np.zeros_like(A), np.zeros_like(B), np.zeros_like(C)
    for k in range(1, len(u)):
        e = y[k] - C @ x[k]
        G_C -= 2 * np.outer(e, x[k])
        for i in range(k):
            back = np.linalg.matrix_power(A, k - i - 1) @ C.T @ e
            G_A -= 2 * np.outer(back, x[i])
            G_B -= 2 * np.outer(back, u[i])
    return G_A, G_B, G_C


def projection(point, tangent):
    """Theorem 1 through its Kronecker system."""
    (A, B, C), (a, b, c) = point, tangent
    n, inverse = len(A), np.linalg.inv(A)
    Q, eye = B @ B.T + C.T @ C, np.eye(n)
    L0 = np.kron(A, inverse) + np.kron(inverse, A) - 2 * np.eye(n * n)
    L1 = np.kron(Q, eye) + np.kron(eye, Q)
    half = 2 * inverse @ a + b @ B.T + c.T @ C
    X = np.linalg.lstsq(L1 + 2 * L0, -(half - half.T).ravel(), rcond=1e-12)[0].reshape(n, n)
    return a + X @ A - A @ X, b + X @ B, c - C @ X


def held_response(model, u, t, x0=None):
    """A continuous model with its input held, by one matrix exponential per step."""
    n, m = model.G.shape
    block = np.block([[model.F, model.G], [np.zeros((m, n + m))]])
    x = np.zeros((len(u), n))
    x[0] = 0 if x0 is None else x0
    for k, step in enumerate(np.diff(t)):
        x[k + 1] = scipy.linalg.expm(block * step)[:n] @ np.r_[x[k], u[k]]
    return x @ model.H.T + u @ model.D.T + model.offset


def ladder_impedance(resistances, capacitances, s):
    impedance = 0
    for R, C in zip(resistances[::-1], capacitances[::-1], strict=True):
        impedance = 1 / (s * C + 1 / (R + impedance))
    return impedance


def timed_response(model, u, t, holds, delays, x0, before):
    """Each input on its own, by matrix exponentials between its changes and the rows."""
    n, y = (
        model.order,
        np.array([model.H @ scipy.linalg.expm(model.F * (s - t[0])) @ x0 for s in t]),
    )
    for c, (hold, delay) in enumerate(zip(holds, delays, strict=True)):

        def value(time, side, c=c, hold=hold, delay=delay):
            """Just to one `side` of a time."""
            time = time - delay + side * 1e-11
            if time < t[0]:
                return before[c]
            if hold == "linear":
                return np.interp(time, t, u[:, c])
            k = np.searchsorted(t, time) - (hold == "forward")
            return u[min(k, len(t) - 1), c]

        block = np.zeros((n + 2, n + 2))
        block[:n, :n], block[:n, n], block[n, n + 1] = model.F, model.G[:, c], 1
        knots, x = np.unique(np.r_[t, t + delay].round(9)), np.zeros(n)
        states = {knots[0]: x}
        for begin, end in pairwise(knots):
            first, last = value(begin + 1e-9, 1), value(end - 1e-9, -1)
            rise = (last - first) / (end - begin)
            states[end] = x = scipy.linalg.expm(block * (end - begin))[:n] @ np.r_[x, first, rise]
        for k, time in enumerate(t):
            now = value(time, -1 if hold == "backward" else 1) if delay else u[k, c]
            y[k] += model.H @ states[time.round(9)] + model.D[:, c] * now
    return y + model.offset


def textbook_filter(system, y, steps):
    """A dense Kalman filter of dz/dt = -rates z + w, with all outputs of a row at once. It gives
    the states and their covariances given each row, and the mean and the covariance of that row's
    outputs given the earlier ones."""
    sums, H = np.add.outer(system.rates, system.rates), system.H[: y.shape[1]]
    x, P, rows, deviance = np.zeros(len(sums)), system.initial, [], 0.0
    for values, step in zip(y, steps, strict=True):
        mean, S, seen = H @ x, H @ P @ H.T + np.diag(system.floor), ~np.isnan(values)
        errors, own = (values - mean)[seen], S[np.ix_(seen, seen)]
        gain = P @ H[seen].T @ (inverse := np.linalg.inv(own))
        x, P = x + gain @ errors, P - gain @ H[seen] @ P
        deviance += errors @ inverse @ errors + np.linalg.slogdet(own)[1]
        rows.append((x, P, mean, S))
        added = system.intensity * step * exprel(-sums * step)
        x, P = np.exp(-system.rates * step) * x, np.exp(-sums * step) * (P + P.T) / 2 + added
    states, covariances, means, S = map(np.array, zip(*rows, strict=True))
    return SimpleNamespace(
        states=states, covariances=covariances, means=means, S=S, deviance=deviance
    )
