"""Readings that a graph's fit leaves out as spikes."""

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._data import spikes
from ..._data.record import Record
from ..._data.spikes import Outliers, Readings
from .. import policy
from ..settings import Settings
from .noise import ROUNDING
from .rows import Rows
from .search import Found, search


def _spikes(rows: Rows, errors: Array | None, threads: int) -> Readings:
    """Returns the spikes in the errors, or else in the readings. No input can explain one, since a
    graph has no feedthrough."""
    found, least = spikes.NONE, ROUNDING * spikes.SIGMAS * rows.spreads
    sizes = np.inf if errors is None else _spike_sizes(errors)

    def starts_badly(own: slice) -> NDArray[np.bool_]:
        """Says for each output whether its first rows fit badly. A release is abrupt by nature."""
        first = (rows.y if errors is None else errors)[own][: spikes.LONGEST]
        return np.asarray(np.fmax.reduce(np.abs(first)) > sizes)

    for own in rows.experiments:
        y, none = rows.y[own], rows.u[own, :0]
        if errors is None:
            more = spikes.in_readings(none, y, least, threads)
        else:
            more = spikes.in_errors(none, y, errors[own], least, threads)
        is_kept = (more.rows >= spikes.LONGEST) | starts_badly(own)[more.outputs]
        found = found.followed_by(Readings(more.rows[is_kept], more.outputs[is_kept]), own.start)
    return found


def _spike_sizes(values: Array) -> Array:
    """Returns for each column the size from which a value is far beyond the usual ones."""
    sizes = np.abs(values)
    usual = np.nansum(sizes, axis=0) / np.maximum(np.count_nonzero(sizes > 0, axis=0), 1)
    return np.asarray(spikes.SIGMAS * usual)


def _stands_out(values: Array) -> bool:
    """Says whether any value is so large that it may be a spike."""
    return bool(np.any(np.fmax.reduce(np.abs(values)) > _spike_sizes(values)))


def gross_spikes(rows: Rows, threads: int) -> Readings:
    """Returns the spikes that lie far outside their output's range, and would spoil the start."""
    if not _stands_out(rows.y):
        return spikes.NONE
    found = _spikes(rows, None, threads)
    is_gross = np.abs(rows.y[found]) > _spike_sizes(rows.y)[found.outputs]
    return Readings(found.rows[is_gross], found.outputs[is_gross])


def without_spikes(
    found: Found, whole: Rows, removed: Readings, settings: Settings
) -> tuple[Found, Readings]:
    """Judges all readings by the fit, and searches on without those that are spikes."""
    for _ in range(policy.MAX_SPIKE_ROUNDS):
        criterion, point = found.fit.criterion, found.fit.point
        if not removed.size and not _stands_out(whole.rises(criterion.errors_at(point))):
            break
        judged = _spikes(whole, whole.y - criterion.outputs_at(point), settings.threads)
        if np.array_equal(judged, removed):
            break
        criterion.weigh(criterion.noise, whole.without(removed := judged))
        found = search(criterion, point.weights, settings)
    return found, removed


def as_outliers(removed: Readings, rows: Rows, records: list[Record]) -> Outliers | None:
    """Returns the spikes, with their rows counted through the records."""
    found = [
        Readings(np.searchsorted(places, own.rows), own.outputs)
        for places, experiment in zip(rows.places, rows.experiments, strict=True)
        for own in [removed.within(experiment.start, experiment.stop)]
    ]
    values = np.concatenate([run.y[own] for run, own in zip(records, found, strict=True)])
    return Outliers.of(found, list(map(len, records)), values, True)
