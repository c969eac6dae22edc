"""Many independent fits."""

import concurrent.futures as futures
import contextlib
import functools
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, TypeVar

from .._base import checks
from .._base.blas import one_blas_thread
from .._base.errors import DataError, FitError
from .._base.progress import Callback, Progress, silent
from .._data.curves import Curve
from .._data.record import Record
from .._methods.dataset import Data
from .._methods.estimate import joined, split, support_of
from .._methods.settings import Settings
from .._summary import Summary
from .fit import fit
from .pools import Pools, Task, as_fit_error
from .result import FitResult

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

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
    """The index and the outcome of each item, as they finish."""
    workers = max(1, min(checks.thread_count(workers), len(items)))

    def task(span: range) -> Task:
        return _run, work, [items[k] for k in span]

    if executor is None and workers == 1:
        with one_blas_thread:
            yield from ((index, _attempt(work, item)) for index, item in enumerate(items))
    elif executor is None:
        # Small fits spend much of their time in Python, so processes scale where threads do not.
        # Forked ones start at once and inherit the records, but only if no other thread is about.
        may_fork = sys.platform == "linux" and threading.active_count() == 1
        may_fork &= not multiprocessing.current_process().daemon
        with one_blas_thread:
            if may_fork:
                context = multiprocessing.get_context("fork")
                pools = Pools(
                    lambda: futures.ProcessPoolExecutor(workers, context, _inherit, (work, items))
                )
                yield from pools.gather(lambda span: (_run_inherited, span), len(items), workers)
            else:
                yield from Pools(lambda: futures.ThreadPoolExecutor(workers)).gather(
                    task, len(items), workers
                )
    elif hasattr(executor, "submit"):
        given = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        pools = Pools(lambda: futures.ProcessPoolExecutor(workers), given)
        yield from pools.gather(task, len(items), workers)
    else:
        raise DataError(f"executor must be an Executor or a Dask Client, not {executor!r}")


def _attempt(work: Callable[[Item], Outcome], item: Item) -> Outcome | FitError:
    try:
        return work(item)
    except Exception as error:
        return as_fit_error(error)


def _run(work: Callable[[Item], Outcome], items: list[Item]) -> list[Outcome | FitError]:
    with one_blas_thread:
        return [_attempt(work, item) for item in items]


def _inherit(work: Callable[[Any], Any], items: Sequence[Any]) -> None:
    global _inherited
    _inherited = work, items
    gc.freeze()  # or the collector would walk, and so copy, all that was inherited
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """However that ends: a signal gives it no chance to stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_inherited(span: range) -> list[Any]:
    work, items = _inherited
    return [_InTransit.of(_attempt(work, items[index])) for index in span]


class _InTransit:
    """A result on its way from a forked worker, which arrives as itself. A stored result has its
    posterior worked out, which takes as long as a short fit. This one may leave that until it is
    asked for, since both ends run the same code."""

    def __init__(self, result: FitResult) -> None:
        self._result = result

    @classmethod
    def of(cls, outcome: Any) -> Any:
        is_plain = type(outcome) is FitResult and not support_of(outcome).predicted_rows
        return cls(outcome) if is_plain else outcome

    def __reduce__(self) -> Any:
        return joined, split(self._result)
