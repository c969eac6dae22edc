"""The dead times of a fit. They are settled on the first rows, so that all are summarised once."""

from dataclasses import replace

import numpy as np

from ..._base import checks
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data.record import Record, in_memory, rows_of, timing_of, with_parts
from ..._data.timing import Timing
from ..._models.eigenform import form_of
from ..._models.model import Model
from ..._summary.run import HEAD, Run
from ..dataset import Dataset
from ..settings import Settings
from .delay_search import DelaySearch, leader
from .evidence import margin
from .trials import Bench, Trial

WINDOW = HEAD  # rows from the first change of an input, on which delays are judged


def shared_timing(dataset: Dataset, settings: Settings) -> Timing | None:
    """Of all experiments, or None if nothing is delayed. Summaries have theirs already."""
    heads = [each.head for each in dataset.experiments if isinstance(each, Run)]
    fixed = [timing_of(head) for head in heads]
    if not fixed:
        return timing(dataset.records, settings) if settings.has_delay else None
    first, names = fixed[0], heads[0].input_names
    if any(
        (each.delays, each.before is None) != (first.delays, first.before is None) for each in fixed
    ):
        raise DataError("the summaries were made with different delays, so they share no model")
    asked = checks.by_name(settings.delay, names, "delay", 0)
    errors = first.delay_errors or (0.0,) * len(names)
    has = [
        "auto" if error else delay
        for (_, delay), error in zip(first.each(len(names)), errors, strict=True)
    ]
    if settings.has_delay and asked not in (has, list(first.delays)):
        raise DataError(
            "a finished summary cannot take another delay: give delay to summarize, or fit the rows"
        )
    if first.before is not None and settings.initial_state == "steady":
        raise DataError(
            'the delays of this summary start from rest: initial_state="steady" cannot hold'
        )
    return first if first.delays or first.delay_errors else None


def timing(records: list[Record], settings: Settings) -> Timing:
    """The delays that the `settings` ask for, and what those find before row 0."""
    asked = checks.by_name(settings.delay, records[0].input_names, "delay", 0)
    unknown = [c for c, delay in enumerate(asked) if delay == "auto"]
    delays = np.array([0.0 if delay == "auto" else delay for delay in asked])
    befores = _befores(records, [c for c, delay in enumerate(asked) if delay], settings)
    if not unknown and len(befores) == 1:
        return Timing(before=befores[0]).with_delays(delays)
    try:
        bench = Bench.of(records, settings, WINDOW + _first_change(records[0]))
    except DataError as error:
        if unknown:
            raise DataError(f"the first rows cannot show a delay: {error}") from None
        return Timing().with_delays(delays)
    search = DelaySearch(bench, unknown, settings.order or 3 + records[0].y.shape[1])
    starts = [search.scanned(Timing(before=before).with_delays(delays)) for before in befores]
    rivals = search.refined(max(starts, key=lambda trials: _odds(trials, starts[0])))
    best = rivals[0]
    if not best.candidate.is_white:  # a delay soaks up any lag that a misfit hides
        best = min(rivals, key=lambda each: sum(each.timing.delays))
    best = search.rounded(best)
    apart = np.abs(
        [search.delays(each.timing) - search.delays(best.timing) for each in rivals]
    ).max(0)
    errors = [
        max(search.error(best, c), apart[c] / 2) if c in unknown else 0.0 for c in range(len(asked))
    ]
    found = replace(best.timing, delay_errors=tuple(errors) if unknown else ())
    return found if found.delays else replace(found, before=None)


def without_startup(run: Record, model: Model) -> Record:
    """From an unknown state, the inputs before row 0 are unknown too, and act until the longest
    delay is over. An initial state can stand for what they leave in a slow mode, but not in a fast
    one, so outputs count only once that has died away as well."""
    if not form_of(model).delays:
        return run
    reach, taus = model.delays.max(), model.time_constants
    is_early = run.t - run.t[0] <= reach + 5 * taus[2 * taus < reach].max(initial=0)
    if 2 * is_early.sum() > len(run):
        return run
    return with_parts(run, y=np.where(is_early[:, None], np.nan, run.y))


def _befores(records: list[Record], delayed: list[int], settings: Settings) -> list[Array | None]:
    """Zeros for a start from rest, and None for any other."""
    firsts = np.array([in_memory(rows_of(record, 0, 1)).u[0] for record in records])
    if settings.initial_state == "steady" or not firsts[:, delayed].any():
        return [None]
    zeros = np.zeros(firsts.shape[1])
    return [zeros, None] if settings.initial_state else [zeros]


def _first_change(record: Record) -> int:
    """Of any input, if that is within reach."""
    u = in_memory(rows_of(record, 0, min(len(record), 16 * WINDOW))).u
    return int(np.any(u != u[0], axis=1).argmax())


def _odds(trials: list[Trial], others: list[Trial]) -> float:
    return 0.0 if trials is others else margin(leader(trials).candidate, leader(others).candidate)
