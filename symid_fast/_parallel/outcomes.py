"""Deals a stream of items out to lanes, and gathers their outcomes."""

import concurrent.futures as futures
import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any

from .._base import checks
from .._base.blas import one_blas_thread
from .lanes import Future, Given, Lane, Processes, Thread, Work, as_fit_error, run

LARGEST_TASK = 16  # items
MOST_BESIDE_THREAD = 8  # workers: more need this process's whole attention
POLL = 0.05  # seconds between two looks at the lanes' room

Numbered = tuple[int, Any]


def as_it_is(outcome: Any, item: Any) -> Any:
    """Returns an outcome that needs no packing."""
    return outcome


def outcomes(
    work: Work,
    items: Iterable[Any],
    count: int,
    executor: Any,
    workers: int | None,
    *,
    packed: Callable[[Any, Any], Any] = as_it_is,
    largest_task: int = LARGEST_TASK,
) -> Generator[Numbered, None, None]:
    """Yields the index and the outcome of each of so many items, as they finish. A failure is a
    `FitError`. Items are drawn only as workers need them.

    Without an executor, or after it has broken, the work is shared between this process and others.
    Those return `packed(outcome, item)`."""
    workers, given = checks.thread_count(workers), None if executor is None else Given(executor)
    backlog = _Backlog(enumerate(items), count, (given and given.workers) or workers, largest_task)
    if given:
        with one_blas_thread:
            yield from _dealt(work, backlog, [given])
    elif min(workers, count) <= 1:
        with one_blas_thread:
            yield from ((index, run(work, [item])[0]) for index, item in backlog.items)
        return
    with contextlib.closing(Processes(max(min(workers, count) - 1, 1), work, packed)) as others:
        is_crowded = min(workers, count) > MOST_BESIDE_THREAD
        with (
            one_blas_thread,
            contextlib.closing(Thread(lambda: is_crowded and others.room > 0)) as own,
        ):
            yield from _dealt(work, backlog, [own, others])
        for index, item in backlog.lost:  # one of them may have been deadly, so each runs alone
            if not others.awaited():
                yield index, run(work, [item])[0]
            elif failure := (future := others.submit(work, [item])).exception():
                yield index, as_fit_error(failure)
                others.mend()
            else:
                yield index, future.result()[0]


class _Backlog:
    """Holds the items that wait. Tasks shrink towards the end, so that all workers finish
    together."""

    def __init__(self, items: Iterator[Numbered], count: int, workers: int, largest: int) -> None:
        self.items, self._count, self._workers, self._largest = items, count, workers, largest
        self.again: deque[Numbered] = deque()  # of a task that failed as a whole
        self.lost: list[Numbered] = []  # with a worker that died

    def task(self) -> list[Numbered]:
        """Returns the items of the next task, or none if all are dealt out."""
        if self.again:
            return [self.again.popleft()]
        size = max(1, min(self._largest, self._count // (4 * self._workers)))
        self._count -= size
        return list(islice(self.items, size))


def _dealt(work: Work, backlog: _Backlog, lanes: list[Lane]) -> Iterator[Numbered]:
    """Keeps the lanes supplied, and yields outcomes until none has anything to do."""
    running: dict[Future, tuple[Lane, list[Numbered]]] = {}
    try:
        while True:
            for lane in lanes:
                for _ in range(lane.room - sum(own is lane for own, _ in running.values())):
                    if task := backlog.task():
                        running[lane.submit(work, [item for _, item in task])] = lane, task
            if not running:
                return
            with one_blas_thread:  # also of a library that the work has loaded since
                done = futures.wait(running, POLL, futures.FIRST_COMPLETED).done
            for future in done:
                if future in running:
                    yield from _finished(future, running, backlog)
    finally:
        for future, (lane, _) in running.items():
            if isinstance(lane, Given):  # the others are about to be closed
                future.cancel()


def _finished(
    future: Future, running: dict[Future, tuple[Lane, list[Numbered]]], backlog: _Backlog
) -> Iterator[Numbered]:
    """Takes a finished task off those `running`, and yields its outcomes or puts its items back."""
    (lane, task), failure = running.pop(future), future.exception()
    if failure is None:
        yield from zip((index for index, _ in task), future.result(), strict=True)
    elif isinstance(failure, futures.BrokenExecutor):
        others = [running.pop(x)[1] for x, (own, _) in list(running.items()) if own is lane]
        backlog.lost += [item for each in (task, *others) for item in each]
        lane.mend()
    elif task[1:]:
        backlog.again += task
    else:
        yield task[0][0], as_fit_error(failure)
