"""The limits of an observer's alarm: see csrc/observer/alarm.hpp."""

import numpy as np

from .._base.checks import Array
from .._base.native import core
from .._data import spikes
from .._data.record import clock_of, timing_of
from .._methods import policy
from .._models.eigenform import system_of
from .._models.filtering import FilteredRun
from .._models.kalman import AlarmRule, filtered_states
from .._models.response import acting, mean_squares, response
from .band import worth_of

OVERSHOOT = 1.166  # by which a sum of Gaussian steps passes its limit, on both sides together
SETTLING_ROWS = 2048  # for the filter's response to a lasting error
STILL = 1e-3  # of its mean: the least spread that a mode or an input counts as having had


def calibrated(past: FilteredRun, x0: Array, innovations: Array, deviations: Array) -> AlarmRule:
    """Returns the rule for a system whose past began in the state `x0`, and had these innovations.
    They now have these standard deviations.

    The limits are those for white noise, and are raised as far as the past's own sums exceed what
    white noise would give in as many rows."""
    counts, p = np.sum(innovations == innovations, axis=0), innovations.shape[1]
    allowances, clip = np.array(policy.ALARM_ALLOWANCES), policy.ALARM_CLIP
    rule = AlarmRule(
        allowances,
        np.full((p, len(allowances)), np.inf),
        clip,
        np.maximum(2 * np.fmax.reduce(np.abs(innovations), initial=0), spikes.SIGMAS),
        spikes.LONGEST,
        policy.ALARM_ROWS,
        *_biases(past, x0, innovations.clip(-clip, clip)),
        policy.ALARM_BIAS_Z * _from_drift(past) / deviations,
        policy.LARGEST_BIAS,
    )
    reached = core.highest_sums(rule, innovations).reshape(p, -1, 2).max(axis=2)
    usual = _limits(allowances, np.maximum(counts, policy.ALARM_ROWS)[:, None])
    limits = _limits(allowances, policy.QUIET_ROWS * rule.limits.size)
    return rule._replace(limits=limits * np.maximum(reached / usual, 1))


def _biases(past: FilteredRun, x0: Array, innovations: Array) -> tuple[Array, Array, Array]:
    """Returns the centre, the leverage and the trends of an `AlarmRule`.

    A model that is slightly wrong gives innovations that are about linear in its modes and inputs.
    So the bias to allow for is their regression on those, and its standard error. That grows
    wherever the system goes beyond its past."""
    is_read = (innovations == innovations).any(axis=1)
    model, run = past.model, past.run
    inputs = acting(run.u, clock_of(run), timing_of(run))
    of_modes = system_of(model, x0)._replace(
        C=np.eye(model.order), direct=np.zeros((model.order, run.u.shape[1] + 1))
    )
    modes = response(of_modes, inputs) if model.order else np.empty((len(run), 0))
    seen = np.hstack([modes, inputs.u])[is_read]
    centre, spreads = seen.mean(axis=0), seen.std(axis=0)
    units = np.append(np.maximum(spreads, STILL * np.abs(centre) + 1e-9), 1)
    scaled = np.column_stack([seen - centre, np.ones(len(seen))]) / units
    precisions, axes = np.linalg.eigh(scaled.T @ scaled)
    root = axes.T / np.sqrt(1 + precisions.clip(0))[:, None]
    trends = (root @ scaled.T @ np.nan_to_num(innovations[is_read])).T @ root
    leverage = root * policy.ALARM_BIAS_Z / np.sqrt(worth_of(model, len(run)))
    return np.append(centre, 0), leverage / units, trends / units


def _from_drift(past: FilteredRun) -> Array:
    """Returns the bias that a lasting error would give each output's innovations, if it were as
    large as the past's drift. A fit absorbs the slowest drift, and so takes the rest to fade too
    fast."""
    system, p = past.system, past.errors.shape[1]
    drifts = np.sqrt(np.maximum(mean_squares(past.errors) - system.floor, 0))
    steps = past.steps[-SETTLING_ROWS:]
    before = filtered_states(system, steps, np.tile(drifts, (len(steps), 1)))[-1]
    return np.abs(drifts - system.H[:p] @ (before * np.exp(-system.rates * past.run.dt)))


def _limits(allowances: Array, rows: Array | float) -> Array:
    """Returns the limits that white noise passes once in so many rows, upwards or downwards. This
    is Siegmund's approximation of the run length."""
    return np.asarray(np.log(4 * allowances**2 * rows) / (2 * allowances) - OVERSHOOT)
