"""The ways in which a model may be wrong, each as large as is plausible before the history is seen.

They are each input's effect, each of the slowest modes' gain and rate, and each output's offset. A
fitted model may also lack a mode that is as slow as its record was long, since that hardly shows.
"""

import numpy as np

from .._base.checks import Array
from .._base.native import Stochastic
from .._methods import policy
from .._models.eigenform import form_of, linear_part
from .._models.kalman import ObservedSystem, Perturbations, with_quiet_states
from .._models.model import Model

MODES = 8  # the slowest so many may be wrong alone


def with_missed_mode(errors: Stochastic, model: Model, sizes: Array) -> Stochastic:
    """Returns the errors of a fitted model with a last state for the mode that it may lack. That
    moves the readouts as the slowest mode does, and at 1 moves an output by its size."""
    if not (extent := form_of(model).extent):
        return errors
    shape = errors.H[:, 0] if model.order else sizes
    shape = shape / (np.abs(shape[: len(sizes)] / sizes).max() + 1e-300)
    return with_quiet_states(errors, np.array([1 / extent.duration]), shape[:, None], np.zeros(1))


def perturbations(model: Model, system: ObservedSystem, u: Array, sizes: Array) -> Perturbations:
    """Returns the perturbations for a history with the inputs u, and outputs of these sizes. Each
    turns about the history's mean, so that no zero point matters."""
    (n, m), (readouts, states), extent = system.G.shape, system.H.shape, form_of(model).extent
    means, rates, usual = u.mean(axis=0), system.rates, policy.EFFECT_DEVIATION
    settled = np.divide(system.G @ means, rates[:n], out=np.zeros(n), where=rates[:n] > 0)
    centres, state, readout = np.r_[settled, means, 0], np.eye(states), np.eye(readouts)
    found: list[tuple[int, Array, Array]] = []

    def add(feature: int, to_states: Array | float = 0, to_readouts: Array | float = 0) -> None:
        """Adds the perturbation that takes this entry of [x; u; 1]."""
        found.append((feature, to_states + np.zeros(states), to_readouts + np.zeros(readouts)))

    for c in range(m):
        add(n + c, usual * system.G[:, c] @ state[:n], usual * system.direct[:, c])
    for o, size in enumerate(sizes):
        add(n + m, to_readouts=usual * size * readout[o])
    for i in range(min(n, MODES)):
        # A record of N time constants fixes a mode to about 1 / √N, at worst.
        spans = abs(rates[i]) * extent.duration if extent else np.inf
        deviation = max(1 / np.sqrt(max(spans, 1)), usual)
        add(i, to_readouts=deviation * system.H[:, i])
        add(i, to_states=deviation * abs(rates[i]) * state[i])
    if extent:
        reached = linear_part(model).step_response([extent.duration])[0] / sizes[:, None]
        for feature, gain in enumerate([*np.abs(reached).max(axis=0), 1.0], n):
            add(feature, to_states=policy.MISSED_MODE_SHARE * gain * rates[-1] * state[-1])
    features, to_states, to_readouts = map(np.array, zip(*found, strict=True))
    return Perturbations(features, centres[features], to_states.T, to_readouts.T)
