"""Runs items on a pool of workers, and on a fresh one whenever a worker's death has broken it."""

import concurrent.futures as futures
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any

from .._base.errors import DataError, FitError
from .._base.messages import Message
from .._base.progress import abandon_on

Task = tuple[Any, ...]  # a function and its arguments, which give an outcome for each item


class Threads(futures.ThreadPoolExecutor):
    """Runs fits on threads. A shutdown abandons the running ones instead of waiting for them."""

    def __init__(self, count: int) -> None:
        self._is_over = threading.Event()
        super().__init__(count, initializer=abandon_on, initargs=(self._is_over,))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._is_over.set()
        super().shutdown(wait, cancel_futures=cancel_futures)


class Pools:
    def __init__(self, make: Callable[[], futures.Executor], given: Any = None) -> None:
        self._make, self._given, self._pool = make, given, given

    def gather(
        self, task: Callable[[range], Task], count: int, workers: int
    ) -> Generator[tuple[int, Any], None, None]:
        """Yields the index and the outcome of each item, as they finish. Items travel in small
        groups, which shrink towards the end so that all workers finish together. A group that is
        lost as a whole is tried again item by item.

        A death loses all that is unfinished. The first of those were running, and one of their
        items may be deadly, so each of these then runs alone.
        """
        waiting, first = [], 0
        while first < count:
            waiting.append(range(first, first + max(1, min(16, (count - first) // (3 * workers)))))
            first = waiting[-1].stop
        try:
            while waiting:
                broken, running, waiting = list[range](), waiting, []
                for span, failure, outcomes in self._round(task, running):
                    if failure is None:
                        yield from zip(span, outcomes, strict=True)
                    elif isinstance(failure, futures.BrokenExecutor):
                        broken.append(span)
                    elif len(span) > 1:
                        waiting += [range(k, k + 1) for k in span]
                    else:
                        yield span[0], as_fit_error(failure)
                broken.sort(key=lambda span: span.start)
                for k in (k for span in broken[:workers] for k in span):
                    ((_, failure, outcomes),) = self._round(task, [range(k, k + 1)])
                    yield k, outcomes[0] if failure is None else as_fit_error(failure)
                waiting += broken[workers:]
        finally:
            self._close()

    def _round(
        self, task: Callable[[range], Task], spans: list[range]
    ) -> Iterator[tuple[range, BaseException | None, list[Any]]]:
        """Submits the spans, and yields each with its failure or its outcomes as it finishes."""
        self._pool = self._make() if self._pool is None else self._pool
        running, is_broken = dict[futures.Future[list[Any]], range](), False
        try:
            for span in spans:
                running[self._submitted(task(span))] = span
            for future in futures.as_completed(running):
                failure = future.exception()
                is_broken |= isinstance(failure, futures.BrokenExecutor)
                yield running.pop(future), failure, future.result() if failure is None else []
        finally:
            for future in running:
                future.cancel()
        if is_broken:
            self._close()

    def _submitted(self, task: Task) -> Any:
        """Returns the task's future, which holds the error if the task cannot be submitted."""
        try:
            return self._pool.submit(*task)
        except Exception as error:
            failed: futures.Future[Any] = futures.Future()
            failed.set_exception(error)
            return failed

    def _close(self) -> None:
        if self._pool is not None and self._pool is not self._given:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None


def as_fit_error(error: BaseException) -> FitError:
    """Wraps an exception in a `FitError`, which names its type if that is an unexpected one."""
    is_ours = isinstance(error, DataError | FitError | OSError)
    failure = FitError(Message("" if is_ours else f"{type(error).__name__}: ", error))
    failure.__cause__ = error
    return failure
