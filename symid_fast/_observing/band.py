"""How far off a forecast may be.

The filter's variance holds only if the model is right. So it is checked against forecasts within
the history, and what the history leaves open of the model itself is added.
"""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._methods import policy
from .._models.eigenform import form_of
from .._models.filtering import FilteredRun, settling_rows
from .._models.kalman import ObserverState
from .._models.model import Model

ORIGINS = 1024  # of the forecasts within the history, at most
LEAD_RATIO = 3.0  # from one lead at which they are scored to the next
FEWEST_TRIALS = 4  # degrees of freedom that the filter's own variance is worth


class Band(NamedTuple):
    """Holds what the history showed of the errors of forecasts."""

    leads: Array
    ratios: Array  # leads by outputs: their squared errors over what the filter claims
    span: float  # of the history
    readings: int  # its rows that have any
    hidden_drift: Array  # by output: the variance that a unit of time adds, beyond the filter's
    node_errors: Array  # what the uncertainty of the parts adds to each node's deviation

    def half_widths(self, leads: Array, deviations: Array, of_model: Array, level: float) -> Array:
        """Returns the half width of the band at these leads, as rows by readouts. The filter claims
        these deviations, and the model's own uncertainty adds the variances `of_model`."""
        from scipy.special import stdtrit

        p, variances = self.ratios.shape[1], deviations**2
        for o, ratios in enumerate(self.ratios.T):
            variances[:, o] *= np.maximum(np.interp(leads, self.leads, ratios), 1)
        variances[:, :p] += np.outer(leads, self.hidden_drift)
        variances[:, p:] += self.node_errors**2
        variances += of_model
        trials = np.minimum(self.span / np.maximum(leads, self.leads[0]), self.readings)
        quantiles = stdtrit(FEWEST_TRIALS + trials, (1 + level) / 2)
        return np.asarray(quantiles[:, None] * np.sqrt(variances))


NOT_YET = Band(np.empty(0), np.empty(0), 0.0, 0, np.empty(0), np.empty(0))  # within the history


def scored_leads(history: FilteredRun) -> Array:
    """Returns the leads at which forecasts within a history are scored."""
    dt = history.run.dt
    count = np.log(max(history.times[-1] / dt / 2, 1)) // np.log(LEAD_RATIO)
    return dt * LEAD_RATIO ** np.arange(count + 1)


def track_record(history: FilteredRun, leads: Array, claims: Array) -> Array:
    """Returns the mean squared errors of forecasts within the history, over the variances that are
    claimed for them, as leads by outputs."""
    times, rows = history.times, len(history.run)
    origins = np.arange(
        settling_rows(history.model, history.run) - 1, rows - 1, 1 + rows // ORIGINS
    )
    squares = []
    for lead in leads:
        targets = np.maximum(
            np.searchsorted(times, times[origins] + lead * (1 - 1e-9)), origins + 1
        )
        pairs = origins[targets < rows], targets[targets < rows]
        errors = history.run.y[pairs[1]] - history.predictions(*pairs)
        squares.append(np.nansum(errors**2, axis=0) / np.maximum((errors == errors).sum(axis=0), 1))
    return np.asarray(squares / claims)


def model_variances(model: Model, state: ObserverState, slopes: Array) -> Array:
    """Returns the mean square by which the perturbations move each readout with these `slopes`,
    given what all readings so far say of them. This is what counts when the system is to do what it
    has not done before."""
    worth = worth_of(model, max(state.followed, 1))
    precisions, axes = np.linalg.eigh(state.information[:-1, :-1])
    variances, along = 1 / (1 + worth * precisions.clip(0)), slopes @ axes
    best = min(worth, 1) * variances * (state.information[-1, :-1] @ axes)
    return np.asarray(along**2 @ variances + (along @ best) ** 2)


def worth_of(model: Model, rows: int) -> float:
    """Returns how many histories of so many rows would tell as much as the model knows.

    One that was fitted to more rows knows as much more. One that was fitted to few knows less than
    they seem to say, by the drift that it may have absorbed."""
    if not (extent := form_of(model).extent):
        return 1.0
    absorbed = hidden_drift(model) * extent.duration / np.pi
    return max(extent.rows / rows, 1) / (1 + absorbed)


def hidden_drift(model: Model) -> float:
    """Returns the intensity of a random walk that the model's fit would not have shown, in
    variances of the white noise beside it.

    A fit's k unknowns absorb about the k slowest cosines of a drift. A walk of the intensity q has
    the power q T N / (π k)² in the next one, over N rows that last the time T."""
    if not (extent := form_of(model).extent):
        return 0.0
    cosines = np.pi * _unknowns(model)
    return policy.HIDDEN_DRIFT_POWER * cosines**2 / (extent.duration * extent.rows)


def _unknowns(model: Model) -> float:
    """Returns about how many unknowns a fit of the model has for each output."""
    (p, m), n = model.D.shape, model.order
    return 1 + n + n * (m + 1) / p if n else 1 + m
