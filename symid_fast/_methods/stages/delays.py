"""The dead times of a fit. They are found on the first rows, so all rows are summarised once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.messages import Message
from ..._data.record import Record, in_memory, rows_of, timing_of
from ..._data.timing import Timing
from ..._models.eigenform import error_sums
from ..._models.filtering import without_startup
from ..._models.network import drawing_of
from ..._summary.run import FIRST_ROWS, Run
from .. import policy
from ..compressed import sample
from ..dataset import Dataset
from ..inference.evidence import log_odds
from ..inference.order import Choice
from ..problem import Problem
from ..searches import starts
from ..settings import STEADY, Settings
from ..solution import Solution
from .delay_search import DelaySearch, Trials, delays_in, next_trial, timing_in

WINDOW = FIRST_ROWS  # rows from the first change of an input, on which delays are judged

Search = Callable[[Dataset, Settings], Solution]


def fitted(dataset: Dataset, settings: Settings, search: Search) -> Solution:
    """Finds the delays, and returns the result of `search` under them. If the initial state is
    unknown, so are the inputs before row 0. The rows that these inputs reach are left out, where
    that helps."""
    if not (found := _shared_timing(dataset, settings)):
        return search(dataset, settings)
    whole = search(dataset.with_delays_of(found), settings)
    if whole.candidates and dataset.is_at_hand and found.delays and found.delay_errors:
        whole, found = _for_a_drawing(
            whole, found, lambda x: search(dataset.with_delays_of(x), settings)
        )
    if not (found.delays and whole.starts_unknown and dataset.is_at_hand):
        return whole
    dataset = dataset.with_delays_of(replace(found, before=None))
    if found.before is not None:
        whole = search(dataset, settings)
    if whole.fit and whole.fit.evidence.is_exact:
        return whole
    model, states = whole.in_user_units
    later = [without_startup(run, model) for run in dataset.records]
    cut = search(replace(dataset, experiments=[*later]), settings)
    before = (
        error_sums(whole.models, later, states, settings.threads).squares
        / cut.problem.data.scaling.y_unit**2
    )
    helps = (
        cut.model.order < model.order
        or cut.errors[0].sum() < policy.STARTUP_ERROR_RATIO * before.sum()
    )
    return cut if helps else whole


def _for_a_drawing(
    solution: Solution, timing: Timing, search: Callable[[Timing], Solution]
) -> tuple[Solution, Timing]:
    """Adapts delays that free modes found to a network, and returns its solution and timing. A
    drawing with fewer lags needs longer delays, and one with a lagging sensor may need none."""
    if better := _better_delays(solution, timing):
        solution, timing = search(better), better
    if not any(drawing_of(each).lags for each in solution.problem.settings.networks):
        return solution, timing
    errors, delays = np.array(timing.delay_errors), np.array(timing.delays)
    none = timing.with_delays(delays * (errors == 0))
    prompt = search(none := none if none.delays else replace(none, before=None))
    assert solution.fit and prompt.fit
    is_needed = log_odds(solution.fit.evidence, prompt.fit.evidence) > policy.SIGNIFICANT_LOG_ODDS
    return (solution, timing) if is_needed else (prompt, none)


def _better_delays(solution: Solution, timing: Timing) -> Timing | None:
    """Returns nearby delays with which the solution fits far better, or None if there are none.
    Their standard errors are widened so that the intervals reach the delays of `timing`."""
    assert solution.fit
    dataset, dt, errors = (
        solution.problem.dataset,
        solution.problem.data.dt,
        np.array(timing.delay_errors),
    )
    unknown = [c for c, error in enumerate(errors) if 0 < error < np.inf]
    if solution.fit.evidence.is_white:
        return None
    delays, best = np.array(timing.delays), solution.fit
    for c in unknown:
        tried, reach = {float(delays[c]): best}, max(delays[c], 2 * dt)
        for _ in range(12):
            delay = next_trial(
                {x: fit.cost for x, fit in tried.items()}, reach / 4, policy.SCAN_TOLERANCE
            )
            if delay is None or delay in tried or delay > timing.delays[c] + 2 * reach:
                break
            delays[c] = delay
            tried[delay] = (
                solution.refitted_on(dataset.with_delays_of(timing.with_delays(delays))).fit or best
            )
        delays[c], best = min(tried.items(), key=lambda pair: pair[1].cost)
    if policy.FAR_BETTER_RATIO * best.cost > solution.fit.cost or not delays.any():
        return None
    errors = np.maximum(errors, np.abs(delays - timing.delays) / policy.SIGNIFICANT_Z)
    return replace(timing.with_delays(delays), delay_errors=tuple(errors.tolist()))


def shortest(problem: Problem) -> Problem | None:
    """Returns the problem with its estimated delays two standard errors shorter, or None if that
    shortens none by a whole row."""
    dataset, data, settings = problem
    found = timing_of(data.template)
    if not (found.delays and found.delay_errors and dataset.is_at_hand):
        return None
    lower = np.maximum(np.array(found.delays) - 2 * np.array(found.delay_errors), 0)
    if np.all(found.delays - lower < data.dt):
        return None
    timing = found.with_delays(lower)
    dataset = dataset.with_delays_of(timing if timing.delays else replace(timing, before=None))
    return Problem.of(dataset, settings)


def _shared_timing(dataset: Dataset, settings: Settings) -> Timing | None:
    """Returns the timing of all experiments, or None if nothing is delayed. Summaries have theirs
    already, which must agree with each other and with the settings."""
    excerpts = [each.first_rows for each in dataset.experiments if isinstance(each, Run)]
    fixed = [timing_of(excerpt) for excerpt in excerpts]
    if not fixed:
        return timing(dataset.records, settings) if settings.has_delay else None
    first, names = fixed[0], excerpts[0].input_names
    if any(
        (each.delays, each.before is None) != (first.delays, first.before is None) for each in fixed
    ):
        raise DataError("the summaries were made with different delays, so they share no model")
    asked = settings.delays(names)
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
            Message("the delays of this summary start from rest: ", STEADY, " cannot hold")
        )
    return first if first.delays or first.delay_errors else None


def timing(records: list[Record], settings: Settings) -> Timing:
    """Returns the delays that the `settings` ask for, with those marked "auto" estimated, and the
    inputs that are assumed before row 0."""
    asked = settings.delays(records[0].input_names)
    unknown = [c for c, delay in enumerate(asked) if delay == "auto"]
    delays = np.array([0.0 if delay == "auto" else delay for delay in asked])
    befores: list[Array | None] = [None]
    if _may_be_at_rest(records, [c for c, delay in enumerate(asked) if delay], settings):
        befores = [np.zeros(len(asked)), None][: 1 + bool(settings.initial_state)]
    if not unknown and len(befores) == 1:
        return Timing(before=befores[0]).with_delays(delays)
    if settings.each:  # one set of free modes cannot suit experiments whose parts differ
        records = [max(records, key=lambda record: _excitation(record, unknown))]
    try:
        trials = Trials.of(records, settings, WINDOW + sum(map(_first_change, records)))
    except DataError as error:
        if unknown:
            raise DataError(Message("the first rows cannot show a delay: ", error)) from None
        return Timing().with_delays(delays)
    search = DelaySearch(trials, unknown, settings.order or 3 + records[0].y.shape[1])
    scans = [search.scanned(Timing(before=before).with_delays(delays)) for before in befores]
    leaders = [Choice.among(fits).best for fits in scans]
    alternatives = search.refined(scans[leaders.index(Choice.among(leaders).best)])
    best, least = (
        search.with_jumps(alternatives[0]),
        min(alternatives, key=lambda fit: delays_in(fit).sum()),
    )
    # A delay soaks up any lag that a misfit hides, but no lag passes for a jump.
    if not (best.evidence.is_white or best.criterion.structure.feedthrough):
        best = best if least is alternatives[0] else search.with_jumps(least)
    best = search.rounded(best)
    apart = np.abs([delays_in(fit) - delays_in(best) for fit in alternatives]).max(axis=0)
    errors = [
        max(search.error(best, c), apart[c] / 2) if c in unknown else 0.0 for c in range(len(asked))
    ]
    found = replace(timing_in(best), delay_errors=tuple(errors) if unknown else ())
    return found if found.delays else replace(found, before=None)


def _may_be_at_rest(records: list[Record], delayed: list[int], settings: Settings) -> bool:
    """Says whether all inputs may have been zero before row 0, although one of the `delayed` inputs
    is not zero in row 0."""
    firsts = np.array([in_memory(rows_of(record, 0, 1)).u[0] for record in records])
    if settings.initial_state == "steady" or settings.order == 0 or not firsts[:, delayed].any():
        return False
    if not settings.initial_state:
        return True
    rest = starts.Rest.of([*sample(records, FIRST_ROWS).values()], firsts)
    return rest.is_eligible and not rest.inputs.any()


def _excitation(record: Record, inputs: list[int]) -> float:
    """Returns the product of these inputs' summed squared changes, in the first rows."""
    u = in_memory(rows_of(record, 0, min(len(record), WINDOW))).u[:, inputs]
    return float(np.prod(np.sum(np.diff(u, axis=0) ** 2, axis=0)))


def _first_change(record: Record) -> int:
    """Returns the first row in which any input changes, or 0 if none does in 16 `WINDOW` rows."""
    u = in_memory(rows_of(record, 0, min(len(record), 16 * WINDOW))).u
    return int(np.any(u != u[0], axis=1).argmax())
