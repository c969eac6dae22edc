"""Which method serves which settings. A new method needs an entry here, and nothing above."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data import spikes
from .._data.record import with_parts
from .._models.eigenform import error_sums, form_of
from .._summary.run import Screening
from . import outliers, requirements
from .compressed import Compressed
from .dataset import Dataset
from .estimate import Estimate, Termination, support_of
from .modal import delays
from .modal import solve as modal
from .modes import Modes
from .network import stage as network
from .noise import stage
from .optimum import Optimum
from .outcome import Outcome
from .paper import solve as paper
from .paper.start import starting_point
from .settings import Settings, Subspace

Method = Callable[[Dataset, Settings], Outcome]

ROUNDS = 4  # of leaving out outliers: gross ones hide the others


def estimate(dataset: Dataset, settings: Settings) -> Estimate:
    method: Method = _by_the_paper if settings.method else _by_modes
    outcome, left_out = method(dataset, settings), None
    if settings.robust and dataset.is_at_hand:
        outcome, left_out = _without_outliers(method, outcome, dataset, settings)
    final = (outcome.finish or stage.reconsidered)(outcome).estimate
    if left_out is None:
        return final
    return replace(final, _support=replace(support_of(final), outliers=left_out))


def _without_outliers(
    method: Method, outcome: Outcome, dataset: Dataset, settings: Settings
) -> tuple[Outcome, outliers.Outliers | None]:
    """Every round judges all readings afresh, so a good one that a bad fit condemned comes back."""
    records, support = dataset.records, support_of(outcome.estimate)
    assert support.largest_errors is not None
    if not outliers.may_hide_in(support.rows, support.largest_errors, support.errors):
        return outcome, None
    removed = [spikes.NONE] * len(records)
    for _ in range(ROUNDS):
        latest = outcome.estimate
        spreads = support_of(latest).statistics.spread
        found = [
            outliers.find(latest.model, run, x0, spreads, settings.threads)
            for run, x0 in zip(records, latest.initial_states, strict=True)
        ]
        if all(map(np.array_equal, found, removed)):
            break
        removed = found
        cleaned = [
            with_parts(run, y=r.removed_from(run.y)) for run, r in zip(records, found, strict=True)
        ]
        outcome = method(replace(dataset, experiments=[*cleaned]), settings)
    values = np.concatenate(
        [run.y[r] for run, r in zip(records, removed, strict=True)], dtype=float
    )
    return outcome, outliers.Outliers.of(removed, list(map(len, records)), values, True)


def _compressed(dataset: Dataset, settings: Settings) -> Compressed:
    if settings.method or isinstance(settings.start, Subspace):
        requirements.check_uniform_records(dataset, settings)
    is_only_pass = not dataset.is_at_hand and not settings.method
    screening: Screening = "remove" if settings.robust and is_only_pass else None
    # The offset of a network follows from its parts, so its channels can always be centred.
    centred = replace(settings, offset=True, known_offset=None) if settings.networks else settings
    data = Compressed(dataset.experiments, centred, screening)
    requirements.check_content(data, settings)
    return data


def _by_the_paper(dataset: Dataset, settings: Settings) -> Outcome:
    assert settings.method
    data = _compressed(dataset, settings)
    optimum = paper.solve(dataset.records, data, settings.method, settings)
    return Outcome(optimum, data, dataset, settings)


def _by_modes(dataset: Dataset, settings: Settings) -> Outcome:
    whole = _modal_outcome(dataset, settings)
    first = whole.estimate
    may_be_mid_run = form_of(first.model).delays and support_of(first).start == "free"
    if not (may_be_mid_run and dataset.is_at_hand) or support_of(first).is_exact:
        return whole
    later = [delays.without_startup(run, first.model) for run in dataset.records]
    cut = _modal_outcome(replace(dataset, experiments=[*later]), settings)
    second = cut.estimate
    before = error_sums(first.model, later, first.initial_states, settings.threads).squares
    helps = second.model.order < first.model.order or second.cost < 0.9 * before.sum()
    return cut if helps else whole


def _modal_outcome(dataset: Dataset, settings: Settings) -> Outcome:
    if timing := delays.shared_timing(dataset, settings):
        dataset = dataset.with_delays_of(timing)
        if timing.before is not None:
            settings = replace(settings, initial_state=False)
    data = _compressed(dataset, settings)
    if settings.networks:
        return network.searched(data, dataset, settings)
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
    return Outcome(optimum, data, dataset, settings)
