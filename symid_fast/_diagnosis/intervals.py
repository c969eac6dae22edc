"""Confidence intervals for time constants and steady-state gains.

To first order, the error of an estimate is Σ w[k] · noise[k], with w = J (J'J)⁻¹ g for its
gradient g. Σ w² = g' (J'J)⁻¹ g comes from the summary of the whole record. How much the noise's
correlation inflates that is measured on the first rows, with an autoregression for the noise.
"""

from dataclasses import dataclass

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._base.storable import Storable
from .._methods.autocorrelation import Autoregression
from .._methods.linearised import Linearised
from .._methods.modes import Modes
from .._methods.support import Support
from .._models.model import Model
from .excitation import unexcited_inputs


@dataclass(frozen=True, eq=False)
class Intervals(Storable):
    """The last axis holds the lower and the upper limit."""

    time_constants: Array  # order by 2
    dc_gain: Array  # outputs by inputs by 2
    level: float


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors."""

    log_time_constants: Array
    dc_gain: Array  # in the user's units
    open_ended: Array  # the modes that could as well be integrators
    degrees_of_freedom: float

    def intervals(self, model: Model, level: float) -> Intervals:
        from scipy.special import stdtrit

        if checks.positive(level, "level") >= 1:
            raise DataError(f"level must lie between 0 and 1, as in 0.95, not {level}")
        sides = stdtrit(self.degrees_of_freedom, (1 + level) / 2) * np.array([-1, 1])
        reach = self.log_time_constants[:, None] * sides
        with np.errstate(over="ignore", invalid="ignore"):
            taus = np.abs(model.time_constants[:, None]) * np.exp(reach)
            gains = np.nan_to_num(model.dc_gain)[..., None] + self.dc_gain[..., None] * sides
        taus[~(self.log_time_constants < 3)] = 0, np.inf  # far beyond any linearisation
        taus[self.open_ended, 1] = np.inf
        return Intervals(taus, gains, level)


def uncertainty(support: Support) -> Uncertainty:
    linearised, (p, m) = support.linearised, support.model.D.shape
    n = support.model.order
    if linearised is None:
        return Uncertainty(np.full(n, np.inf), np.full((p, m), np.inf), np.ones(n, bool), 1)
    modes, size = linearised.modes, len(linearised.system)
    changes = [linearised.increment(unknown) for unknown in np.eye(size)]
    gains = [(d.C @ modes.B + modes.C @ d.B + d.direct[:, :-1]).ravel() for d in changes]
    gradients = np.hstack([np.eye(size, n), gains])
    directions = linearised.solve(gradients)

    noise = Autoregression(support.errors)
    on_head = np.nanmean(np.nansum(np.vstack(support.errors) ** 2, axis=1)) or 1
    level = support.squares.sum() / support.rows / on_head
    # Each parameter has absorbed about one independent sample of the noise.
    samples = support.independent_samples.sum()
    level *= samples / max(samples - support.parameters, samples / 3)
    inflations = [_inflation(linearised, support, noise, direction) for direction in directions.T]
    errors = np.sqrt(np.abs(np.sum(gradients * directions, axis=0)) * level * np.array(inflations))
    log_taus, gain_errors = errors[:n], errors[n:].reshape(p, m)

    # A mode that outlasts the record shows only its slope. If its rate could be zero, so that
    # nothing bounds its gain, the linearisation understates the doubt.
    open_ended = (np.exp(modes.log_rates) * support.duration < 2) & (log_taus > 0.25)
    loose = np.abs(modes.C[:, open_ended]) @ np.abs(modes.B[open_ended])
    gain_errors[loose > 0.1 * gain_errors] = np.inf
    gain_errors[:, list(unexcited_inputs(support))] = np.inf
    gain_errors *= support.scaling.y_unit[:, None] / support.scaling.u_unit
    freedom = max(samples - support.parameters, 3)
    return Uncertainty(log_taus, gain_errors, open_ended, freedom)


def _inflation(
    linearised: Linearised, support: Support, noise: Autoregression, direction: Array
) -> float:
    """The variance of Σ w · noise per unit of Σ w², for w = J `direction`."""
    tangent = _tangent(linearised.modes, linearised.increment(direction))
    variance = energy = 0.0
    for k, head in enumerate(support.heads):
        weights = np.where(np.isnan(head.y), np.nan, tangent.response(head, k))
        variance, energy = variance + noise.variance(weights), energy + np.nansum(weights**2)
    return variance / energy if energy > 0 else float(noise.covariance.diagonal().mean())


def _tangent(modes: Modes, change: Modes) -> Modes:
    """A model whose response is the derivative of that of `modes` along `change`."""
    step = 1e-3  # a central difference stands in for the derivative by a log rate
    by_rate = modes.C * change.log_rates / (2 * step)
    return Modes(
        np.concatenate([modes.log_rates + move for move in (0, 0, step, -step)]),
        np.vstack([change.B, *[modes.B] * 3]),
        np.hstack([modes.C, change.C, by_rate, -by_rate]),
        change.direct,
        np.vstack([change.x0, *[modes.x0] * 3]),
    )
