"""Confidence intervals for time constants and steady-state gains.

To first order, the error of an estimate is Σ w[k] · noise[k], with w = J (J'J)⁻¹ g for its
gradient g. Σ w² = g' (J'J)⁻¹ g comes from the summary of the whole record. How much the noise's
correlation inflates that is measured on the first rows, with an autoregression for the noise, and
with an allowance for the drift that the fit has absorbed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.checks import Array
from .._base.storable import Storable
from .._methods.autocorrelation import Autoregression
from .._methods.linearised import Linearised
from .._methods.modes import KnownGain, Modes
from .._methods.parts import Parts
from .._methods.posterior import Posterior
from .._methods.support import Support
from .._models.model import Model
from .drift import slow_variances
from .excitation import collinear_inputs, unexcited_inputs
from .parts import limits

AFFORDABLE = 30_000_000  # values in the simulations that measure the inflations
AMPLE = 20  # independent samples a parameter, from which a fit absorbs next to nothing


@dataclass(frozen=True, eq=False)
class Intervals(Storable):
    """The last axis holds the lower and the upper limit."""

    time_constants: Array  # order by 2
    dc_gain: Array  # outputs by inputs by 2
    level: float
    delays: Array | None = None  # inputs by 2; None only in what release 0.1 stored
    parameters: dict[str, Array] | None = None  # of a network, by part


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors."""

    log_time_constants: Array
    dc_gain: Array  # in the user's units
    open_ended: NDArray[np.bool_]  # the modes that could as well be integrators
    degrees_of_freedom: float
    rival_gains: tuple[Array, ...] = ()
    pulls: Array | float = 0.0  # from each gain to where it would be without the priors
    delays: Array | float = 0.0
    known_gains: tuple[KnownGain, ...] = ()
    parts: Parts | None = None

    def intervals(self, model: Model, level: float) -> Intervals:
        from scipy.special import stdtrit

        checks.share(level, "level")
        sides = stdtrit(self.degrees_of_freedom, (1 + level) / 2) * np.array([-1, 1])
        reach = self.log_time_constants[:, None] * sides
        with np.errstate(over="ignore", invalid="ignore"):
            taus = np.abs(model.time_constants[:, None]) * np.exp(reach)
            gains = np.nan_to_num(model.dc_gain)[..., None] + self.dc_gain[..., None] * sides
        taus[~(self.log_time_constants < 3)] = 0, np.inf  # far beyond any linearisation
        taus[self.open_ended, 1] = np.inf
        gains += np.stack([np.minimum(self.pulls, 0), np.maximum(self.pulls, 0)], axis=-1)
        for rival in self.rival_gains:
            gains[..., 0] = np.minimum(gains[..., 0], rival)
            gains[..., 1] = np.maximum(gains[..., 1], rival)
        for o, c, _ in self.known_gains:
            gains[o, c] = model.dc_gain[o, c]
        delays = np.maximum(model.delays[:, None] + np.multiply.outer(self.delays, sides), 0)
        parameters = limits(self.parts, sides[1]) if self.parts else {}
        return Intervals(taus, gains, level, delays, parameters)


def uncertainty(support: Support) -> Uncertainty:
    linearised, (p, m) = support.linearised, support.model.D.shape
    n = support.model.order
    delays = np.array(support.timing.delay_errors or [0.0] * m)
    if support.parts and (doubt := support.posterior):  # a drawing can fix what no input shows
        errors = np.where(doubt.gains < 1e-9, 0, doubt.gains) * support.scaling.gain_unit
        return Uncertainty(
            doubt.log_time_constants,
            errors,
            np.zeros(n, bool),
            doubt.degrees_of_freedom,
            delays=delays,
            parts=support.parts,
        )
    if linearised is None:
        return Uncertainty(np.full(n, np.inf), np.full((p, m), np.inf), np.ones(n, bool), 1)
    modes = linearised.modes
    doubt = support.posterior or _of_simulation_error(linearised, support)
    log_taus, gain_errors = doubt.log_time_constants, doubt.gains.copy()

    # A mode that outlasts the record shows only its slope. If its rate could be zero, so that
    # nothing bounds its gain, the linearisation understates the doubt.
    open_ended = (np.exp(modes.log_rates) * support.duration < 2) & (log_taus > 0.25)
    loose = np.abs(modes.C[:, open_ended]) @ np.abs(modes.B[open_ended])
    gain_errors[loose > 0.1 * gain_errors] = np.inf
    gain_errors[:, list(unexcited_inputs(support))] = np.inf
    if support.start != "free":  # then only the supposed start tells these inputs apart
        gain_errors[:, collinear_inputs(support)] = np.inf
    gain_errors *= support.scaling.gain_unit
    return Uncertainty(
        log_taus,
        gain_errors,
        open_ended,
        doubt.degrees_of_freedom,
        support.rival_gains,
        doubt.pulls * support.scaling.gain_unit,
        delays,
        support.known_gains,
    )


def _of_simulation_error(linearised: Linearised, support: Support) -> Posterior:
    modes, size, n = linearised.modes, len(linearised.system), support.model.order
    changes = [linearised.increment(unknown) for unknown in np.eye(size)]
    gains = [(d.C @ modes.B + modes.C @ d.B + d.direct[:, :-1]).ravel() for d in changes]
    gradients = np.hstack([np.eye(size, n), gains])
    directions = linearised.solve(gradients)

    on_head = np.nanmean(np.nansum(np.vstack(support.errors) ** 2, axis=1)) or 1
    level = support.squares.sum() / support.rows / on_head
    inflations = _inflations_of_some(linearised, support, directions)
    errors = np.sqrt(np.abs(np.sum(gradients * directions, axis=0)) * level * inflations)
    # The priors have pulled the estimate from that of least squares, about which the errors lie.
    pulls = linearised.system[:, -1] @ directions
    freedom = max(support.independent_samples.sum() - support.parameters, 3)
    shape = support.model.D.shape
    return Posterior(errors[:n], errors[n:].reshape(shape), freedom, pulls[n:].reshape(shape))


def _inflations_of_some(linearised: Linearised, support: Support, directions: Array) -> Array:
    """Each takes a simulation. With very many gains, one is measured for each input and each
    output, and every gain gets the larger of its input's and its output's."""
    (p, m), n = support.model.D.shape, support.model.order
    if sum(error.size for error in support.errors) * directions.shape[1] <= AFFORDABLE:
        return _inflations(linearised, support, directions)
    k = np.arange(max(p, m))
    some = _inflations(linearised, support, directions[:, np.r_[:n, n + k % p * m + k % m]])
    return np.append(some[:n], np.maximum.outer(some[n : n + p], some[n : n + m]))


def _inflations(linearised: Linearised, support: Support, directions: Array) -> Array:
    """The variance of Σ w · noise per unit of Σ w², for w = J times each of the `directions`."""
    noise, samples = Autoregression(support.errors), support.independent_samples.sum()
    tangents = [_tangent(linearised.modes, linearised.increment(each)) for each in directions.T]
    weights = np.stack([_on_heads(tangent, support) for tangent in tangents], axis=-1)
    by_head = np.split(weights, np.cumsum([len(head) for head in support.heads[:-1]]))
    variances = np.sum(
        [[noise.variance(w) for w in np.moveaxis(each, -1, 0)] for each in by_head], 0
    )
    # Each parameter has absorbed about one independent sample of the noise.
    variances *= samples / max(samples - support.parameters, samples / 3)
    if samples < AMPLE * support.parameters:
        variances = np.maximum(variances, _from_drift(linearised, support, weights))
    energies, white = np.nansum(weights**2, axis=(0, 1)), noise.covariance.diagonal().mean()
    return np.divide(variances, energies, out=np.full(len(energies), white), where=energies > 0)


def _from_drift(linearised: Linearised, support: Support, weights: Array) -> Array:
    """Besides the `weights`, the fit can add each mode's own signal, and a constant."""
    modes, variances = linearised.modes, np.zeros(weights.shape[-1])
    n, m = modes.B.shape
    alone = modes._replace(C=np.eye(n), direct=np.zeros((n, m + 1)))
    signals = [np.vstack([alone.response(head, k) for k, head in enumerate(support.heads)])]
    if linearised.structure.initial_state:
        free = alone._replace(B=0 * modes.B, x0=np.ones_like(modes.x0))
        signals.append(np.vstack([free.response(head, 0) for head in support.heads]))
    for errors, own in zip(np.vstack(support.errors).T, np.moveaxis(weights, 1, 0), strict=True):
        if (seen := errors == errors).any():
            reachable = np.column_stack([own, *signals, np.ones(len(own))])
            variances += slow_variances(errors[seen], reachable[seen], own[seen])
    return variances


def _on_heads(modes: Modes, support: Support) -> Array:
    """The responses end to end, with NaN where an output is missing."""
    pairs = enumerate(support.heads)
    return np.vstack([np.where(np.isnan(h.y), np.nan, modes.response(h, k)) for k, h in pairs])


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
