"""The intervals of a one-port's Foster and Cauer parts, from the covariance of its stages."""

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._methods import policy
from .._models.circuits import foster, ladder
from .._models.model import Model

STEP = 1e-6  # of a logarithm, for derivatives by differences
MOST = 20  # stages of a ladder with intervals. A finer one's single parts mean nothing.


def part_limits(model: Model, covariance: Array, quantile: float, total: float) -> dict[str, Array]:
    """Returns the limits of each part, by its name in `to_frame`. They are symmetric in its
    logarithm. No resistance exceeds the `total`'s upper limit. If that is open, so is the slowest
    stage's resistance, and the ladder's last."""
    try:
        pairs = foster(model)
        if 2 * (n := len(pairs.resistances)) != len(covariance):
            return {}
        x = np.log([1 / (pairs.resistances * pairs.capacitances), pairs.resistances]).ravel()
        forms = {"foster": _of_foster} | ({"cauer": _of_cauer} if n <= MOST else {})
        moved = {
            k: np.array([f(x + step) for step in STEP * np.eye(2 * n + 1, 2 * n, -1)])
            for k, f in forms.items()
        }
    except DataError:
        return {}
    found: dict[str, Array] = {}
    for form, logs in moved.items():
        slopes = (logs[1:] - logs[0]) / STEP
        deviations = np.sqrt(np.abs(np.sum(slopes * (covariance @ slopes), axis=0)))
        is_bounded = deviations < policy.UNBOUNDED_LOG_DEVIATION
        reach = np.where(is_bounded, quantile * deviations, np.inf)
        limits = np.exp(logs[0, :, None] + np.outer(reach, [-1, 1]))
        limits[:n, 1] = np.minimum(limits[:n, 1], np.maximum(total, np.exp(logs[0, :n])))
        if total == np.inf:
            limits[0 if form == "foster" else n - 1, 1] = np.inf
        found |= {f"{form} {'RC'[k // n]}{k % n + 1}": own for k, own in enumerate(limits)}
    return found


def _of_foster(x: Array) -> Array:
    """Returns the pairs' log resistances and log capacitances, for their log rates and log
    resistances."""
    rates, resistances = np.split(x, 2)
    return np.concatenate([resistances, -rates - resistances])


def _of_cauer(x: Array) -> Array:
    """Returns the same of the ladder."""
    rates, resistances = np.split(np.exp(x), 2)
    return np.log(np.concatenate(ladder(rates, rates * resistances)))
