"""The measures of the paper's Section VI, on continuous-time models. Offsets play no part."""

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.checks import Array
from ._base.errors import DataError
from ._models.eigenform import form_of, refuse_all_but_matrices
from ._models.model import Model

__all__ = ["h2_error", "hinf_error", "is_controllable", "is_observable", "lambda_max", "snr"]


def h2_error(true: Model, estimate: Model) -> float:
    """Returns the paper's g₂ = ‖T - T_est‖ / ‖T‖ in the H² norm, in closed form:

        ‖T‖² = sum over modes i, j of (h_i · h_j) (g_i · g_j) / (rate_i + rate_j).

    It is infinite if the estimate is unstable or the feedthroughs differ. The norm of T leaves
    out its feedthrough. Errors below 1e-8 are lost in rounding.
    """
    error = _difference(true, estimate)
    if lambda_max(estimate) >= 0 or error.D.any():
        return np.inf
    return _h2_norm(error) / _h2_norm(true)


def hinf_error(true: Model, estimate: Model) -> float:
    """Returns the paper's g∞ = ‖T - T_est‖ / ‖T‖ in the H∞ norm, or ∞ for an unstable estimate."""
    error = _difference(true, estimate)
    return np.inf if lambda_max(estimate) >= 0 else _hinf_norm(error) / _hinf_norm(true)


def lambda_max(model: Model) -> float:
    """Returns the largest eigenvalue of F: negative for a stable model, and -∞ for a static one."""
    return -float(form_of(model).rates.min(initial=np.inf))


def snr(y: ArrayLike, noise: ArrayLike) -> float:
    """Returns 10 log₁₀(Σ‖y - noise‖² / Σ‖noise‖²) in dB, for a measured y that includes noise."""
    y = checks.signal(y, "y")
    noise = checks.signal(noise, "noise", y.shape[1])
    if len(y) != len(noise):
        raise DataError(f"y has {len(y)} rows and noise has {len(noise)}")
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(np.sum((y - noise) ** 2) / np.sum(noise**2)))


def is_controllable(model: Model, tolerance: float = 1e-10) -> bool:
    """Says whether the inputs reach every direction of every eigenspace of F (the Hautus test).

    Rates that differ by less than `tolerance`, and gains below it, both relative to the largest,
    count as equal and as zero.
    """
    return _spans_eigenspaces(form_of(model).rates, form_of(model).G, tolerance)


def is_observable(model: Model, tolerance: float = 1e-10) -> bool:
    """Says whether the outputs see every direction of every eigenspace. See `is_controllable`."""
    return _spans_eigenspaces(form_of(model).rates, form_of(model).H.T, tolerance)


def _spans_eigenspaces(rates: Array, gains: Array, tolerance: float) -> bool:
    """Says whether the rows of `gains` are independent within each group of equal rates."""
    if not len(rates):
        return True
    cuts = 1 + np.flatnonzero(np.diff(rates) > tolerance * np.abs(rates).max())
    floor = tolerance * np.linalg.norm(gains, 2)
    return all(np.linalg.matrix_rank(rows, floor) == len(rows) for rows in np.split(gains, cuts))


def _difference(true: Model, estimate: Model) -> Model:
    """Checks that the models can be compared, and returns the model of T - T_est."""
    if not isinstance(true, Model) or not isinstance(estimate, Model):
        raise DataError("the errors are between two Models: a result's is result.model")
    for model in (true, estimate):
        refuse_all_but_matrices(model, "this measure")
    if true.D.shape != estimate.D.shape:
        shapes = f"{true.D.shape} and {estimate.D.shape}"
        raise DataError(f"the models differ in their (outputs, inputs): {shapes}")
    if not true.order:
        raise DataError("these errors compare dynamics, and the true model is static: compare D")
    if lambda_max(true) >= 0:
        raise DataError("the true model must be stable, or it has no norm")
    return Model.from_continuous(
        np.diag(-np.r_[form_of(true).rates, form_of(estimate).rates]),
        np.vstack([form_of(true).G, form_of(estimate).G]),
        np.hstack([form_of(true).H, -form_of(estimate).H]),
        D=true.D - estimate.D,
    )


def _h2_norm(model: Model) -> float:
    G, H, rates = form_of(model).G, form_of(model).H, form_of(model).rates
    return float(np.sqrt(max(np.sum((H.T @ H) * (G @ G.T) / np.add.outer(rates, rates)), 0)))


def _hinf_norm(model: Model) -> float:
    """Returns the largest singular value of the response over all frequencies. Real poles leave no
    narrow peaks: the response is analytic within π/2 of the axis of log frequency. A grid on that
    axis finds every peak, and finer grids close in on each."""

    def gain(log_omega: Array) -> Array:
        return np.linalg.norm(model.frequency_response(np.exp(log_omega)), 2, axis=(1, 2))

    spacing = 0.05
    grid = np.arange(
        np.log(form_of(model).rates[0]) - 15, np.log(form_of(model).rates[-1]) + 15, spacing
    )
    gains = gain(grid)
    is_peak = np.r_[True, gains[1:] >= gains[:-1]] & np.r_[gains[:-1] > gains[1:], True]
    peaks = grid[is_peak & (gains >= 0.95 * gains.max())]
    for _ in range(4):
        around = peaks[:, None] + spacing * np.linspace(-1, 1, 21)
        gains = gain(around.ravel()).reshape(around.shape)
        peaks, spacing = around[np.arange(len(peaks)), gains.argmax(axis=1)], spacing / 10
    return float(gains.max())
