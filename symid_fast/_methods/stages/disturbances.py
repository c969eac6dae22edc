"""The disturbances that best explain the errors of a given model."""

from dataclasses import dataclass

import numpy as np

from ..._base.checks import MAX_FITTED_CHANNELS, Array
from ..._base.errors import DataError
from ..._data import silent
from ..._data.record import Record, rows_of, with_parts
from ..._data.spikes import Rows
from ..._models import filtering
from ..._models.disturbance import Disturbance
from ..._models.eigenform import form_of, timed
from ..._models.model import Model
from .. import policy
from ..criteria.blocks import Block
from ..criteria.prediction import PredictionError
from ..families.family import Dynamics, Family
from ..families.shocks import Shocks
from ..families.table import Table, Values
from ..inference.fit import Stopping
from . import outliers

READINGS = 4096  # the latest, which are all that is used


@dataclass(frozen=True)
class _Given(Family):
    """A family with fixed dynamics and no unknowns. The blocks hold the simulation errors, so the
    system's only part is to pass the disturbances on."""

    passing: Dynamics
    table = Table([])

    @property
    def order(self) -> int:
        """Returns the number of modes."""
        return len(self.passing.rates)

    def dynamics(self, values: Values) -> Dynamics:
        """Returns the fixed dynamics, whatever the `values`."""
        return self.passing

    def at_each(self, points: Array) -> tuple[Dynamics, Array]:
        """Returns the fixed dynamics stacked once for each of the `points`, and the points."""
        return Dynamics(*(np.repeat(x[None], len(points), 0) for x in self.passing)), points


def screened(model: Model, run: Record) -> tuple[Record, Rows]:
    """Returns the record without the readings that tell nothing of the disturbances, and the rows
    of its spikes. Left out are the spikes, and the readings that the unknown inputs before row 0
    still reach."""
    run = filtering.without_startup(run, model)
    if np.isnan(run.y).all():
        return run, np.empty(0, np.int64)
    errors = run.y - filtering.simulation(model, run)
    left_out = outliers.in_errors(timed(model, run, None), errors, filtering.sizes(run.y, errors))
    return with_parts(run, y=left_out.removed_from(run.y)), left_out.rows


def disturbance_of(model: Model, runs: list[Record]) -> Disturbance:
    """Returns the model's own disturbance model if it has one. Else fits one by prediction error to
    the simulation errors of the latest `READINGS` readings of the `runs`."""
    if (width := max(model.D.shape)) > MAX_FITTED_CHANNELS:
        raise DataError(
            f"the model has {width} channels, and the limit of a forecast is {MAX_FITTED_CHANNELS}"
        )
    form, kept, errors, room = form_of(model), list[Record](), list[Array](), READINGS
    if form.disturbance:
        return form.disturbance
    for run in reversed(runs):
        counts = np.cumsum((run.y == run.y).sum(axis=1)[::-1])
        if room > 0 and counts[-1]:
            latest = rows_of(run, max(len(run) - 1 - int(counts.searchsorted(room)), 0), len(run))
            kept.append(filtering.without_startup(latest, model))
            errors.append(kept[-1].y - filtering.simulation(model, kept[-1]))
            room -= counts[-1]
    sizes = filtering.sizes(np.vstack([run.y for run in kept]), np.vstack(errors))
    sizes[np.isinf(sizes)] = sizes.min()
    errors, H = [error / sizes for error in errors], form.H / sizes[:, None]
    dt, duration = kept[0].dt, max(run.t[-1] - run.t[0] + 10 * run.dt for run in kept)
    kept = list(map(silent.padded, kept))
    n, m = len(form.rates), len(kept[0].input_names)
    family = _Given(Dynamics(form.rates, np.zeros((n, m)), H, np.zeros((len(H), m + 1))))
    noise = Shocks(len(H), _strongest(model, H), dt, duration)
    blocks = [Block.of(with_parts(run, y=e), None) for run, e in zip(kept, errors, strict=True)]
    stopping = Stopping(4 * policy.TRIAL_ITERATIONS, 0, policy.ROUGH_DEVIANCE)
    criterion = PredictionError(family, stopping, 1, False, noise, blocks, duration)
    best = criterion.best_of(criterion.starts(errors))
    return criterion.disturbance(best.point).scaled(sizes)


def _strongest(model: Model, H: Array) -> tuple[int, ...]:
    """Returns the indices of the few modes that respond most to white inputs, seen through H.
    Without inputs, all modes count as driven alike."""
    seen, slowed = np.linalg.norm(H, axis=0), np.abs(form_of(model).rates) + 1e-3 / model.dt
    driven = np.linalg.norm(form_of(model).G, axis=1) if model.input_names else 1
    strengths = seen * driven / np.sqrt(slowed)
    return tuple(
        i for i in np.argsort(-strengths)[: policy.MAX_DRIVEN_MODES].tolist() if seen[i] > 1e-50
    )
