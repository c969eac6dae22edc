"""Modes that the sampling cannot tell from feedthrough.

Under a backward or linear hold, a row's inputs have acted by the time of that row. Only the curve
of the next rows then says how much of the first jump was instant, and any misfit decides that.
"""

import math
from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._data.record import timing_of
from .. import policy
from ..compressed import Compressed
from ..inference.evidence import log_odds
from ..inference.fit import Fit


def resolved(fits: list[Fit], data: Compressed) -> list[Fit]:
    """Returns the `fits` with modes that are too fast for the sampling slowed, and drops those that
    cannot be mended. Such a mode stands only if it leaves white noise, and else the feedthrough
    gets its share. The first of the `fits` must have feedthrough."""
    holds = {hold for hold, _ in timing_of(data.template).each(data.m)}
    if "forward" in holds:
        return fits
    acted = _step_of_changes(data) / (1 if "backward" in holds else 2)
    fastest = -math.log(policy.ROWS_OF_A_MODE * acted)
    return [
        found
        for fit in fits
        if (found := _resolved(fit, fastest, fits[0].family.structure.direct_basis))
    ]


def _resolved(fit: Fit, fastest: float, direct: Array) -> Fit | None:
    """Returns the fit with its log rates held to `fastest`, or None if that needs feedthrough that
    it lacks. In white noise a faster mode stands, but only as fast as the data insist on, given
    feedthrough in the basis `direct`."""
    own, structure = fit.point.detail.log_rates.max(), fit.family.structure
    if own <= fastest or fit.evidence.is_exact:
        return fit
    if not fit.evidence.is_white:
        return _slowed(fit, fastest) if structure.feedthrough else None
    moved = replace(
        fit, criterion=fit.criterion.with_structure(replace(structure, direct_basis=direct))
    )
    for limit in np.arange(fastest, own, 1.0):
        slowed = _slowed(moved, limit)
        if (
            log_odds(slowed.evidence._replace(parameters=fit.evidence.parameters), fit.evidence)
            > -policy.SIGNIFICANT_LOG_ODDS
        ):
            return slowed
    return fit


def _slowed(fit: Fit, fastest: float) -> Fit:
    """Refits with `fastest` as the upper bound on the log rates."""
    return fit.refitted(
        family=replace(fit.family, limits=fit.family.limits._replace(fastest=fastest))
    )


def _step_of_changes(data: Compressed) -> float:
    """Returns the median time step, weighted by the squared change of the inputs. Battery cyclers
    log pulses densely."""
    excerpts = data.first_rows.values()
    steps = np.concatenate([np.diff(excerpt.t) for excerpt in excerpts])
    changes = np.concatenate(
        [np.sum(np.diff(excerpt.u, axis=0) ** 2, axis=1) for excerpt in excerpts]
    )
    sums = np.cumsum(changes[order := np.argsort(steps)])
    median = steps[order[sums.searchsorted(sums[-1] / 2)]] if changes.any() else data.dt
    return max(float(median), data.smallest_step)
