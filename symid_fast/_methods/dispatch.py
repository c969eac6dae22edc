"""Which method serves which settings. A new method needs an entry here, and nothing above."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data import spikes
from .._summary.run import Screening
from . import outliers, requirements
from .compressed import Compressed
from .dataset import Dataset
from .estimate import Estimate, Termination
from .modal import delays
from .modal import solve as modal
from .modes import Modes
from .optimum import Optimum
from .paper import solve as paper
from .paper.start import starting_point
from .settings import Settings, Subspace

Method = Callable[[Dataset, Settings], Estimate]

ROUNDS = 4  # of leaving out outliers: gross ones hide the others


def estimate(dataset: Dataset, settings: Settings) -> Estimate:
    method: Method = _by_the_paper if settings.method else _by_modes
    first = method(dataset, settings)
    if settings.robust and dataset.is_at_hand:
        return _without_outliers(method, first, dataset, settings)
    return first


def _without_outliers(
    method: Method, latest: Estimate, dataset: Dataset, settings: Settings
) -> Estimate:
    """Every round judges all readings afresh, so a good one that a bad fit condemned comes back."""
    records, support = dataset.records, latest._support
    assert support.largest_errors is not None
    if not outliers.may_hide_in(support.rows, support.largest_errors, support.errors):
        return latest
    removed = [spikes.NONE] * len(records)
    for _ in range(ROUNDS):
        spreads = latest._support.statistics.spread
        found = [
            outliers.find(latest.model, run, x0, spreads, settings.threads)
            for run, x0 in zip(records, latest.initial_states, strict=True)
        ]
        if all(map(np.array_equal, found, removed)):
            break
        removed = found
        cleaned = [
            run._with(y=r.removed_from(run.y)) for run, r in zip(records, found, strict=True)
        ]
        latest = method(replace(dataset, experiments=[*cleaned]), settings)
    values = np.concatenate(
        [run.y[r] for run, r in zip(records, removed, strict=True)], dtype=float
    )
    left_out = outliers.Outliers.of(removed, list(map(len, records)), values, True)
    return replace(latest, _support=replace(latest._support, outliers=left_out))


def _compressed(dataset: Dataset, settings: Settings) -> Compressed:
    if settings.method or isinstance(settings.start, Subspace):
        requirements.check_uniform_records(dataset, settings)
    is_only_pass = not dataset.is_at_hand and not settings.method
    screening: Screening = "remove" if settings.robust and is_only_pass else None
    data = Compressed(dataset.experiments, settings, screening)
    requirements.check_content(data, settings)
    return data


def _by_the_paper(dataset: Dataset, settings: Settings) -> Estimate:
    assert settings.method
    data = _compressed(dataset, settings)
    optimum = paper.solve(dataset.records, data, settings.method, settings)
    return optimum.estimate(data, dataset.records, dataset.repairs, settings)


def _by_modes(dataset: Dataset, settings: Settings) -> Estimate:
    first = _modal_estimate(dataset, settings)
    may_be_mid_run = first.model._delays and first._support.start == "free"
    if not (may_be_mid_run and dataset.is_at_hand) or first._support.is_exact:
        return first
    later = [delays.without_startup(run, first.model) for run in dataset.records]
    second = _modal_estimate(replace(dataset, experiments=[*later]), settings)
    before = first.model._squared_errors(later, first.initial_states, settings.threads).squares
    helps = second.model.order < first.model.order or second.cost < 0.9 * before.sum()
    return second if helps else first


def _modal_estimate(dataset: Dataset, settings: Settings) -> Estimate:
    if timing := delays.shared_timing(dataset, settings):
        dataset = dataset.with_delays_of(timing)
        if timing.before is not None:
            settings = replace(settings, initial_state=False)
    data = _compressed(dataset, settings)
    records = dataset.records if dataset.is_at_hand else None
    start = None if settings.start is None else starting_point(dataset.records, data, settings)
    if start and not settings.iterates:
        structure = data.structure(settings, bool(start.model.D.any()))
        message = "reached the limit of 0 iterations: the model is the start"
        cost = data.squared_errors(structure, Modes.of(start.model, start.states)).sum()
        optimum = Optimum(
            start.model, start.states, structure, [cost], Termination.MAX_ITERATIONS, message
        )
    else:
        optimum = modal.solve(records, data, start.model if start else None, settings)
    return optimum.estimate(data, records, dataset.repairs, settings)
