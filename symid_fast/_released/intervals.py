"""The standard errors of a result from before format version 2.

It stored its linearised problem, and worked them out when asked. This is that calculation, frozen,
so that the result goes on saying what it said. The noise is an autoregression, with an allowance
for the drift that the fit has absorbed.
"""

import math
from typing import Any

import numpy as np
import scipy

from .._base.checks import Array
from .._data.record import Record, in_memory
from .._methods.autocorrelation import autocovariance
from .._methods.modes import Equilibrium, Modes, Structure, following
from .._methods.scaling import Scaling
from .._models.eigenform import outputs_of


def has_spare_mode(old: dict[str, Any]) -> bool:
    """Says whether the next lower order fits as well, within the noise."""
    order = old["model"].order
    if order == 1 or old["lower_order_cost"] is None:
        return False
    cost, extra = max(old["squares"].sum(), 1e-12 * old["energy"]), old["parameters"] / order
    gain = _residuals(old)[2] * np.log(old["lower_order_cost"] / cost)
    return bool(gain < extra + 4 * math.sqrt(2 * extra))


def _residuals(old: dict[str, Any]) -> tuple[list[Record], list[Array], float]:
    """Returns the scaled first rows, their residuals, and the number of independent samples."""
    excerpts = [Scaling(**old["scaling"]).record(in_memory(excerpt)) for excerpt in old["records"]]
    pairs = zip(excerpts, old["initial_states"], strict=False)
    errors = [excerpt.y - outputs_of(old["model"], excerpt, x0) for excerpt, x0 in pairs]
    counts = old["statistics"]["count"][-len(old["squares"]) :]
    return excerpts, errors, float(np.sum(counts / _correlation_time(errors)))


def standard_errors(old: dict[str, Any]) -> tuple[Array, Array, float, Array]:
    """Returns the standard errors of the log time constants and of the gains, their degrees of
    freedom, and how far the priors shift the gains."""
    own, (excerpts, errors, samples) = old["linearised"], _residuals(old)
    modes, system, kept = Modes(**own["modes"]), own["system"], own["structure"]
    start = kept.get("equilibrium") and Equilibrium("", kept["equilibrium"]["inputs"])
    structure = Structure(kept["initial_state"], kept["direct_basis"], kept["tie"], start)
    (p, n), m, size = modes.C.shape, modes.B.shape[1], len(system)

    def on_excerpts(each: Modes) -> Array:
        return np.vstack(
            [np.where(np.isnan(h.y), np.nan, each.response(h, k)) for k, h in enumerate(excerpts)]
        )

    def inflations(directions: Array) -> Array:
        steps = (
            structure.increment(modes, each, following(own["couplings"], each))
            for each in directions.T
        )
        weights = np.stack([on_excerpts(modes.derivative(step)) for step in steps], axis=-1)
        variances, white = _by_autoregression(errors, weights)
        variances *= samples / max(samples - old["parameters"], samples / 3)
        if samples < 20 * old["parameters"]:
            alone = modes._replace(C=np.eye(n), direct=np.zeros((n, m + 1)))
            free = alone._replace(B=0 * modes.B, x0=np.ones_like(modes.x0))
            signals = [
                np.vstack([each.response(h, k) for k, h in enumerate(excerpts)])
                for each in [alone, free][: 1 + structure.initial_state]
            ]
            variances = np.maximum(variances, _by_drift(np.vstack(errors), weights, signals))
        energies = np.nansum(weights**2, axis=(0, 1))
        return np.divide(variances, energies, out=np.full(len(energies), white), where=energies > 0)

    changes = [
        structure.increment(modes, step, following(own["couplings"], step)) for step in np.eye(size)
    ]
    gains = [(d.C @ modes.B + modes.C @ d.B + d.direct[:, :-1]).ravel() for d in changes]
    gradients = np.hstack([np.eye(size, n), gains])
    directions = _solved(
        system[:, :-1].copy(), gradients, modes.C[:, : n * (not structure.tie.size)], n
    )
    if sum(error.size for error in errors) * directions.shape[1] <= 30_000_000:
        factors = inflations(directions)
    else:
        k = np.arange(max(p, m))
        some = inflations(directions[:, np.r_[:n, n + k % p * m + k % m]])
        factors = np.append(some[:n], np.maximum.outer(some[n : n + p], some[n : n + m]))
    level = (
        old["squares"].sum()
        / old["rows"]
        / (np.nanmean(np.nansum(np.vstack(errors) ** 2, axis=1)) or 1)
    )
    found = np.sqrt(np.abs(np.sum(gradients * directions, axis=0)) * level * factors)
    prior_shifts = (system[:, -1] @ directions)[n:].reshape(p, m)
    return found[:n], found[n:].reshape(p, m), max(samples - old["parameters"], 3), prior_shifts


def _solved(H: Array, right: Array, directions: Array, n: int) -> Array:
    """Solves H x = right, with the lengths of the `directions` held."""
    for i, c in enumerate(directions.T):
        if c.any():
            own = slice(n + i * len(c), n + (i + 1) * len(c))
            H[own, own] += np.abs(H[own, own]).max() * np.outer(c, c) / (c @ c)
    scale = np.maximum(H.diagonal(), 1e-30 * H.diagonal().max() + 1e-200)[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * H * scale.T)
    vectors = scale * vectors
    return np.asarray(vectors @ (vectors.T @ right / np.maximum(values, 1e-14)[:, None]))


def _by_autoregression(errors: list[Array], weights: Array) -> tuple[Array, float]:
    """Returns the variances of Σ w · noise, and the mean one of the innovations."""
    counts = np.sum([(error == error).sum(axis=0) for error in errors], axis=0)
    lagged = autocovariance(errors, 1 + int(min(30, max(map(len, errors)) // 10)))
    polynomials = [_levinson(*pair) for pair in zip(lagged.T, counts, strict=True)]

    def filtered(signals: Array, whiten: bool) -> Array:
        result = np.full_like(signals, np.nan)
        for o, polynomial in enumerate(polynomials):
            rows, lags = np.flatnonzero(~np.isnan(signals[:, o])), len(polynomial) - 1
            if len(rows) <= lags:
                result[rows, o] = np.nan if whiten else signals[rows, o]
            elif whiten:
                result[rows[lags:], o] = np.convolve(signals[rows, o], polynomial, "valid")
            else:
                band = np.repeat(polynomial[:, None], len(rows), axis=1)
                result[rows, o] = scipy.linalg.lapack.dtbtrs(band, signals[rows, o], uplo="L")[0]
        return result

    innovations = np.vstack([filtered(error, True) for error in errors])
    innovations = np.nan_to_num(innovations) / np.sqrt(
        np.maximum((innovations == innovations).sum(axis=0), 1)
    )
    covariance, variances = innovations.T @ innovations, np.zeros(weights.shape[-1])
    for of_excerpt in np.split(weights, np.cumsum(list(map(len, errors)))[:-1]):
        for k, w in enumerate(np.moveaxis(of_excerpt, -1, 0)):
            on_innovations = np.nan_to_num(filtered(w[::-1], False))
            variances[k] += np.sum(on_innovations @ covariance * on_innovations)
    return variances, float(covariance.diagonal().mean())


def _levinson(covariance: Array, count: int) -> Array:
    """Returns the Yule-Walker polynomial of the order with the lowest BIC."""
    best = polynomial = np.ones(1)
    variance, score, best_score = covariance[0], 0.0, 0.0
    for order in range(1, len(covariance)):
        reflection = -(polynomial @ covariance[order:0:-1]) / variance if variance > 0 else 1
        if abs(reflection) >= 1:
            break
        polynomial = np.r_[polynomial, 0] + reflection * np.r_[0, polynomial[::-1]]
        variance *= 1 - reflection**2
        score += count * np.log1p(-(reflection**2)) + np.log(count)
        if score < best_score:
            best, best_score = polynomial, score
    return best


def _by_drift(errors: Array, weights: Array, signals: list[Array]) -> Array:
    """Returns the variances of Σ w · noise, by the restricted likelihood of the first 48
    cosines."""
    corners, heights = (
        x.reshape(-1, 1)
        for x in np.meshgrid(np.geomspace(0.5, 128, 9), np.geomspace(0.01, 1e6, 11))
    )
    variances = np.zeros(weights.shape[-1])
    for error, own in zip(errors.T, np.moveaxis(weights, 1, 0), strict=True):
        if (count := min(48, int((seen := error == error).sum()))) < 8:
            continue
        reachable = np.column_stack([own, *signals, np.ones(len(own))])[seen]
        reachable /= np.maximum(np.linalg.norm(reachable, axis=0), 1e-300)
        basis, sizes, _ = np.linalg.svd(reachable, full_matrices=False)
        reached, e, w = (
            scipy.fft.dct(x, axis=0, norm="ortho")[:count]
            for x in (basis[:, sizes > 1e-7], error[seen], own[seen])
        )
        parts, shares, _ = np.linalg.svd(reached)
        contrasts = parts[:, int(np.sum(shares**2 > 0.5)) :]
        if (freedom := contrasts.shape[1]) < 8 or not (left := contrasts.T @ e).any():
            continue
        spectra = 1 + heights / (1 + (np.arange(count) / corners) ** 2)
        roots = np.linalg.cholesky(contrasts.T * spectra[:, None] @ contrasts)
        squares = np.sum(np.linalg.solve(roots, left[None, :, None]) ** 2, axis=(1, 2))
        logs = -np.log(roots.diagonal(0, 1, 2)).sum(axis=1) - freedom / 2 * np.log(squares)
        shares = np.exp(logs - logs.max())
        variances += (shares * squares / freedom) @ spectra / shares.sum() @ w**2
    return variances


def _correlation_time(errors: list[Array]) -> Array:
    """Returns Geyer's estimate of each output's correlation time in rows, from every lag."""
    covariance = autocovariance(errors, 2 * (max(map(len, errors)) // 8 + 1))
    pairs = covariance[::2] + covariance[1::2]
    total = (pairs * np.logical_and.accumulate(pairs > 0)).sum(axis=0)
    return np.maximum(2 * total / np.maximum(covariance[0], 1e-300) - 1, 1)
