"""How far off a forecast may be.

The filter's variance holds only if the model is right. So it is checked against forecasts within
the history, and against what the history leaves open of each input's effect.
"""

from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._data.record import with_parts
from .disturbance import filtered
from .eigenform import linear_part, outputs_of, timed
from .tracking import Tracking, settling_rows

LEADS = 6  # at which forecasts within the history are scored
ORIGINS = 1024  # of those forecasts, at most
EFFECT_DEVIATION = (
    0.2  # the relative standard error of an input's effect, before the history is seen
)


def half_widths(tracking: Tracking, known: int, level: float) -> Array:
    """Returns the half width of the band, for the rows after the first `known`."""
    from scipy.special import stdtrit

    own = tracking.filter.variances[known:]
    ratios, trials = _track_record(tracking, known)
    variances = own * np.maximum(ratios, 1) + _from_effects(tracking, known)
    return np.asarray(stdtrit(trials, (1 + level) / 2) * np.sqrt(variances))


def _track_record(tracking: Tracking, known: int) -> tuple[Array, Array]:
    """Returns, for each row to come, the squared errors of earlier forecasts as far ahead over what
    the filter claims, and about how many independent ones there were."""
    claims, times = tracking.filter.variances[known:], tracking.times
    leads, first = times[known:] - times[known - 1], settling_rows(tracking.model, tracking.run)
    origins = np.arange(first - 1, known - 1, 1 + known // ORIGINS)
    scored, ratios = [], []
    for row in np.unique(np.geomspace(1, len(leads), LEADS).round().astype(int) - 1):
        targets = np.searchsorted(times, times[origins] + leads[row] * (1 - 1e-9))
        targets = np.maximum(targets, origins + 1)
        if not (inside := targets < known).any():
            break
        errors = tracking.run.y[targets[inside]] - tracking.predictions(
            origins[inside], targets[inside]
        )
        squares = np.nansum(errors**2, axis=0) / np.maximum((errors == errors).sum(axis=0), 1)
        scored.append(leads[row])
        ratios.append(squares / (claims[row] + 1e-300))
    ratios_by_row = np.ones_like(claims)
    if scored:
        ratios_by_row = np.transpose(
            [np.interp(leads, scored, own) for own in np.transpose(ratios)]
        )
    span, read = times[known - 1], tracking.readings.present.any(axis=1).sum()
    trials = np.minimum(span / np.maximum(leads, tracking.run.dt), read)
    return ratios_by_row, 4 + trials[:, None]


def _from_effects(tracking: Tracking, known: int) -> Array:
    """Returns the mean square by which the forecast would move, if each input's effect were scaled
    to suit the history. This is what counts when the inputs are to do what they have not done
    before."""
    if not tracking.model.input_names:
        return np.zeros(1)
    model, run = tracking.model, timed(tracking.model, tracking.run, None)
    changes = run.u - run.u[0]
    bare, rest = replace(linear_part(model), offset=0 * model.offset), np.zeros(model.order)
    effects = [
        outputs_of(bare, with_parts(run, u=changes * own), rest) for own in np.eye(run.u.shape[1])
    ]
    slopes = filtered(
        tracking.system, EFFECT_DEVIATION * np.dstack(effects), tracking.readings
    ).innovations
    present, (innovations, variances, _) = tracking.readings.present, tracking.filter
    deviations = np.sqrt(variances[present] + 1e-300)[:, None]
    seen = slopes[present] / deviations
    covariance = np.linalg.pinv(seen.T @ seen + np.eye(len(effects)), rcond=1e-15, hermitian=True)
    best = covariance @ seen.T @ (innovations[present] / deviations)
    return np.asarray(np.sum(slopes[known:] @ (covariance + best @ best.T) * slopes[known:], -1))
