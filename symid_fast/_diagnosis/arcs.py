"""The resistances of overlapping peaks in a spectrum's distribution of relaxation times.

A depressed arc R / (1 + (jωτ)ⁿ) has tails that reach far under its neighbours, so a cut at the
valley gives much of a small peak to a large one. One arc for each peak is therefore fitted to the
spectrum, from where the distribution has them.
"""

from typing import Any

import numpy as np

from .._base.checks import Array

STEPS = 30  # of Levenberg and Marquardt, at most
EXPONENTS = 0.5, 1.0
REACH = 1.0, 0.7  # of an arc's log resistance and log time constant, from its start


def arc_resistances(
    omega: Array, z: Any, series: float, totals: Array, centres: Array
) -> tuple[Array, Array]:
    """Fits arcs and a series resistor to a spectrum without leads, by relative errors. They start
    from these resistances and log time constants. Returns the arcs' resistances, and their standard
    errors."""
    log_s, sizes, count = 0.5j * np.pi + np.log(omega), np.abs(z), len(totals)
    x = np.concatenate([np.log(totals), centres, np.full(count, 0.9), [series]])
    reach = np.repeat(REACH, count)
    low, high = (
        np.r_[x[: 2 * count] + side * reach, [n] * count, side * np.inf]
        for side, n in zip((-1, 1), EXPONENTS, strict=True)
    )

    def linearised(x: Array) -> tuple[Array, Array]:
        """Returns the relative errors, and the arcs' derivatives as rows."""
        log_R, log_tau, n = x[:-1].reshape(3, -1, 1)
        arcs = np.exp(log_R) / (1 + (powers := np.exp(n * (log_tau + log_s))))
        slopes = -arcs * powers / (1 + powers)
        J = np.vstack([arcs, n * slopes, (log_tau + log_s) * slopes, np.ones(len(z))]) / sizes
        return ((z - arcs.sum(axis=0) - x[-1]) / sizes).view(float), J.view(float)

    def inverse(J: Array, damping: float) -> Array:
        """Returns the inverse of the damped Gram matrix of J's rows."""
        gram = J @ J.T
        return np.asarray(np.linalg.inv(gram + np.diag(damping * gram.diagonal() + 1e-100)), float)

    (errors, J), damping = linearised(x), 1e-2
    for _ in range(STEPS):
        pull = J @ errors
        free = J * ~((x <= low) & (pull < 0) | (x >= high) & (pull > 0))[:, None]
        trial = np.clip(x + inverse(free, damping) @ (free @ errors), low, high)
        before, found = errors @ errors, linearised(trial)
        if found[0] @ found[0] >= before:
            damping *= 10
            continue
        x, (errors, J), damping = trial, found, damping / 10
        if errors @ errors > (1 - 1e-4) * before:
            break
    variances = (
        inverse(J, 1e-12).diagonal()[:count] * (errors @ errors) / max(len(errors) - len(x), 1)
    )
    return np.exp(x[:count]), np.exp(x[:count]) * np.sqrt(np.abs(variances))
