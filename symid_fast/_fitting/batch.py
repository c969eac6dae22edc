"""Many independent fits."""

import concurrent.futures as futures
import contextlib
import functools
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from .._base import checks
from .._base.blas import one_blas_thread
from .._base.errors import DataError, FitError
from .._base.messages import Message, Option
from .._base.progress import Callback, Progress, silent
from .._data.curves import Curve
from .._data.record import Record, is_at_hand
from .._methods.dataset import Data
from .._methods.estimate import posterior_of, support_of
from .._methods.settings import Settings
from .._summary import Summary
from .._summary.run import leading
from .fit import fit
from .helpers import Helpers
from .pools import Pools, Threads, as_fit_error
from .result import FitResult

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

SHORT = 1 << 18  # values of a record

# In a forked worker: its work, and all items.
_inherited: tuple[Callable[[Any], Any], Sequence[Any]]


def fit_many(
    records: Iterable[Data | Curve],
    order: int | None = None,
    *,
    executor: Any = None,
    threads: int | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> list[FitResult | FitError]:
    """Fits each of `records` on its own, and returns the results in the same order.

    A record that fails has a `FitError` in its slot and costs no other result. `executor` is any
    `concurrent.futures.Executor` or a Dask `Client`; without one, `threads` workers (by default
    one per core) share the work. `callback` hears of each finished record. All else goes to `fit`.
    """
    if isinstance(records, Record | Summary) or not isinstance(records, Iterable):
        raise DataError("fit_many takes a list of records: use fit for a single one")
    Settings.checked(order, **options)  # a wrong one would fail every record
    items = list(records)
    results: dict[int, FitResult | FitError] = {}
    work = functools.partial(fit, order=order, threads=1, **options)
    with contextlib.closing(outcomes(work, items, executor, threads)) as finished:
        for index, outcome in finished:
            results[index] = outcome
            (callback or silent)(Progress("records", len(results), len(items)))
    return [results[index] for index in range(len(items))]


def outcomes(
    work: Callable[[Item], Outcome], items: Sequence[Item], executor: Any, workers: int | None
) -> Generator[tuple[int, Outcome | FitError], None, None]:
    """Yields the index and the outcome of each item, as they finish."""
    workers = max(1, min(checks.thread_count(workers), len(items)))
    if executor is None and workers == 1:
        with one_blas_thread:
            yield from ((index, _attempt(work, item)) for index, item in enumerate(items))
    elif executor is None:
        with one_blas_thread:
            yield from _on_own_workers(work, items, workers)
    elif hasattr(executor, "submit"):
        given = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        pools = Pools(lambda: futures.ProcessPoolExecutor(workers), given)
        yield from pools.gather(
            lambda span: (_run, work, [items[k] for k in span]), len(items), workers
        )
    else:
        raise DataError(f"executor must be an Executor or a Dask Client, not {executor!r}")


def _on_own_workers(
    work: Callable[[Any], Any], items: Sequence[Any], workers: int
) -> Iterator[tuple[int, Any]]:
    """Yields the outcomes from forked processes, or else from threads and their helpers. Short fits
    spend much of their time in Python, so processes scale where threads do not. Forked ones start
    at once and inherit the records, but only if no other thread is about."""
    may_fork = sys.platform == "linux" and threading.active_count() == 1
    run: Callable[[range], list[Any]]
    if may_fork and not multiprocessing.current_process().daemon:
        how = workers, multiprocessing.get_context("fork"), _inherit, (work, items)
        pools, run = Pools(lambda: futures.ProcessPoolExecutor(*how)), _run_inherited
    else:
        waiting = (workers - 1) * all(map(_is_short, items))  # threads that only feed the helpers
        pools = Pools(lambda: Threads(workers + waiting))
        run = functools.partial(_run_with, Helpers(workers - 1), work, items)
    with contextlib.closing(pools.gather(lambda span: (run, span), len(items), workers)) as found:
        for index, outcome in found:
            yield index, _with_record(outcome, items[index])


def _attempt(work: Callable[[Item], Outcome], item: Item) -> Outcome | FitError:
    """Returns the work's outcome, or its exception as a `FitError`."""
    try:
        return work(item)
    except Exception as error:
        return as_fit_error(error)


def _run(work: Callable[[Item], Outcome], items: list[Item]) -> list[Outcome | FitError]:
    with one_blas_thread:
        return [_attempt(work, item) for item in items]


def _inherit(work: Callable[[Any], Any], items: Sequence[Any]) -> None:
    """Sets up a forked worker with the work and all items."""
    global _inherited
    _inherited = work, items
    gc.freeze()  # or the collector would walk, and so copy, all that was inherited
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Ends this worker when its parent ends. A signal gives the parent no chance to stop it."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_inherited(span: range) -> list[Any]:
    work, items = _inherited
    return _run_for_transit(work, [items[index] for index in span])


def _run_with(
    helpers: Helpers, work: Callable[[Any], Any], items: Sequence[Any], span: range
) -> list[Any]:
    """Runs a span of items on a helper if they are short and one is ready, and else here."""
    own = [items[index] for index in span]
    found = helpers.attempt(_run_for_transit, work, own) if all(map(_is_short, own)) else None
    return found or _run(work, own)


def _is_short(item: object) -> bool:
    """Says whether an item is worth sending to another process. A long record takes longer to send
    than the GIL is held for its fit."""
    if isinstance(item, list | tuple):
        return all(isinstance(each, Record | Summary) and _is_short(each) for each in item)
    if isinstance(item, Record):
        return is_at_hand(item) and item.u.size + item.y.size <= SHORT
    return isinstance(item, Summary | Curve)


def _run_for_transit(work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    pairs = zip(_run(work, items), items, strict=True)
    return [_for_transit(outcome, item) for outcome, item in pairs]


def _for_transit(outcome: Any, item: object) -> Any:
    if type(outcome) is FitResult:
        return _InTransit(outcome, item)
    return _ErrorInTransit(outcome) if type(outcome) is FitError else outcome


class _ErrorInTransit:
    """Carries an error from another process, with the options in its message. An ordinary pickle
    keeps only the text."""

    def __init__(self, error: FitError) -> None:
        self._pieces = Message(error).pieces

    def __reduce__(self) -> Any:
        return _fit_error, self._pieces


def _fit_error(*pieces: str | Option) -> FitError:
    return FitError(Message(*pieces))


class _InTransit:
    """Carries a result from another process, so that it arrives as itself. Both ends run the same
    code, so it needs no stored format. Its posterior takes as long as a short fit, and is neither
    worked out nor unpickled until it is asked for. A record that both ends have is left out."""

    def __init__(self, result: FitResult, item: object) -> None:
        support = support_of(result)
        if support.predicted_rows:  # whose posterior would bring all rows along
            posterior_of(result)
        records = support.records if _is_short(item) else leading(support.records)
        support = replace(support, records=[] if support.records[0] is item else records)
        self._fields = vars(replace(result, _support=support))
        if callable(posterior := self._fields["_posterior"]):
            self._fields["_posterior"] = functools.partial(_called, pickle.dumps(posterior, -1))

    def __reduce__(self) -> Any:
        return functools.partial(FitResult, **self._fields), ()


def _called(pickled: bytes) -> Any:
    return pickle.loads(pickled)()


def _with_record(outcome: Any, item: object) -> Any:
    """Puts back the record that was left out of a result in transit."""
    if type(outcome) is FitResult and not support_of(outcome).records:
        support_of(outcome).records.append(item)
    return outcome
