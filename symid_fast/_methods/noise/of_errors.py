"""The disturbances that best explain the errors of a given model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.checks import Array
from ..._data.record import Record, rows_of, with_parts
from ..._data.spikes import Rows
from ..._models import tracking
from ..._models.disturbance import Disturbance
from ..._models.eigenform import form_of, timed
from ..._models.model import Model
from .. import outliers
from ..descent import best_of
from ..modal.delays import without_startup
from .blocks import Block
from .likelihood import Hypothesis, Likelihood
from .shocks import DRIVEN, Shocks

READINGS = 4096  # the latest, which are all that is used
BRIEFLY, ITERATIONS = 4, 20  # for each start, and then for the best
ROUGH = 1.0  # the tolerance on the cost


@dataclass(frozen=True)
class _Given:
    """The blocks hold the errors, so the system's only part is to pass the disturbances on."""

    rates: Array
    H: Array
    shocks: Shocks

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.shocks.bounds

    @property
    def duration(self) -> float:
        return self.shocks.duration

    def hypothesis(self, unknowns: Array, coefficients: Array) -> Hypothesis:
        noise = self.shocks.disturbance(unknowns, self.H)
        return Hypothesis(self.rates, None, self.H, noise, np.empty(0))

    def regressors(self, unknowns: Array, block: Block) -> Array:
        return np.empty((*block.y.shape, 0))

    def prior_slopes(self, unknowns: Array) -> Array:
        return np.empty((0, 0))


def screened(model: Model, run: Record) -> tuple[Record, Rows]:
    """Without the readings that tell nothing of the disturbances: spikes, whose rows come too, and
    those that the unknown inputs before row 0 still reach."""
    run = without_startup(run, model)
    if np.isnan(run.y).all():
        return run, np.empty(0, np.int64)
    errors = run.y - tracking.simulation(model, run)
    left_out = outliers.in_errors(timed(model, run, None), errors, tracking.sizes(run.y, errors))
    return with_parts(run, y=left_out.removed_from(run.y)), left_out.rows


def disturbance_of(model: Model, runs: list[Record]) -> Disturbance:
    """The model's own, if it has one. Else the `runs` decide, from the last one back."""
    if own := form_of(model).disturbance:
        return own
    kept, errors, room = list[Record](), list[Array](), READINGS
    for run in reversed(runs):
        counts = np.cumsum((run.y == run.y).sum(axis=1)[::-1])
        if room > 0 and counts[-1]:
            kept.append(
                rows_of(run, max(len(run) - 1 - int(counts.searchsorted(room)), 0), len(run))
            )
            kept[-1] = without_startup(kept[-1], model)
            errors.append(kept[-1].y - tracking.simulation(model, kept[-1]))
            room -= counts[-1]
    sizes = tracking.sizes(np.vstack([run.y for run in kept]), np.vstack(errors))
    sizes[np.isinf(sizes)] = sizes.min()
    errors, H = [error / sizes for error in errors], form_of(model).H / sizes[:, None]
    dt, duration = kept[0].dt, max(run.t[-1] - run.t[0] + 10 * run.dt for run in kept)
    family = _Given(
        form_of(model).rates, H, Shocks(len(H), model.order, _strongest(model, H), dt, duration)
    )
    blocks = [Block.of(with_parts(run, y=e), None) for run, e in zip(kept, errors, strict=True)]
    likelihood = Likelihood(family, blocks, ROUGH)
    starts = map(likelihood.at, family.shocks.starts(errors))
    best = best_of(likelihood, starts, BRIEFLY, ITERATIONS).point.unknowns
    return family.shocks.disturbance(best, H).scaled(sizes)


def _strongest(model: Model, H: Array) -> tuple[int, ...]:
    """The modes that answer most to white inputs."""
    seen, slowed = np.linalg.norm(H, axis=0), np.abs(form_of(model).rates) + 1e-3 / model.dt
    strengths = seen * np.linalg.norm(form_of(model).G, axis=1) / np.sqrt(slowed)
    return tuple(i for i in np.argsort(-strengths)[:DRIVEN].tolist() if seen[i] > 1e-50)
