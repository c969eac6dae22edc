"""The places where work can run: a thread of this process, further processes, or an executor."""

import concurrent.futures as futures
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from .._base import native
from .._base.blas import one_blas_thread
from .._base.errors import DataError, FitError
from .._base.messages import Message, Option
from .._base.progress import abandon_on

PATIENCE = 0.1  # seconds: work that is done by then starts no process
AHEAD = 2  # tasks for each worker, so that it never waits for the next
FEWEST_GIVEN = 32  # workers that a user's executor counts as having, since it may yet grow
MOST_ON_WINDOWS = 60  # processes that one pool can wait for

Work = Callable[[Any], Any]
Future = futures.Future[list[Any]]

# Keeps the last pool's queue alive. Otherwise a daemon thread of loky's frees its semaphores, and
# an exit that cuts this short ends with a warning of a leak.
_last_queue: list[Any] = []


class Lane(Protocol):
    """Takes tasks, each of which gives an outcome for each of some items."""

    @property
    def room(self) -> int:
        """Returns how many tasks it should have in hand now."""

    def submit(self, work: Work, items: list[Any]) -> Future:
        """Starts a task."""

    def mend(self) -> None:
        """Hears that a worker has died, and has taken the lane's tasks with it."""


class Thread:
    """One thread of this process, which is at work while other processes start."""

    def __init__(self, is_relieved: Callable[[], bool]) -> None:
        self._is_relieved, self._is_over = is_relieved, threading.Event()
        self._pool = futures.ThreadPoolExecutor(1, "symid", abandon_on, (self._is_over,))

    @property
    def room(self) -> int:
        return 0 if self._is_relieved() else AHEAD

    def submit(self, work: Work, items: list[Any]) -> Future:
        return self._pool.submit(run, work, items)

    def mend(self) -> None:
        """Does nothing, since a thread does not die alone."""

    def close(self) -> None:
        """Abandons the running fit, and ends the thread."""
        self._is_over.set()
        self._pool.shutdown(cancel_futures=True)


class Processes:
    """Fresh interpreters, started by loky. It neither forks, which is unsafe beside native threads,
    nor runs the user's script again. They take no task until they answer, so nothing waits for
    them, and where they cannot start they are not missed."""

    def __init__(self, count: int, work: Work, packed: Callable[[Any, Any], Any]) -> None:
        # A frozen or embedded Python would start its host program instead.
        name = Path(sys.executable or "").name.lower()
        is_python = name.startswith("python") and not getattr(sys, "frozen", False)
        self._count = min(count, MOST_ON_WINDOWS) if os.name == "nt" else count
        self._due = time.monotonic() + PATIENCE if is_python else None
        self._work, self._packed = work, packed
        self._pool: Any = None
        self._greeting: futures.Future[int] | None = None

    @property
    def room(self) -> int:
        if self._due is not None and time.monotonic() >= self._due:
            self._start()
        greeting = self._greeting
        is_ready = greeting and greeting.done() and not greeting.exception()
        return AHEAD * self._count if is_ready else 0

    def awaited(self) -> bool:
        """Waits for the processes to start, and says whether they have."""
        if self._due is not None:
            self._start()
        return bool(self._greeting and not self._greeting.exception())

    def _start(self) -> None:
        """Starts the processes, with a pipe that closes when this one ends in any way."""
        import loky

        self._due = None
        own = {"SYMID_ISA": native.ISA, "OPENBLAS_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1"}
        try:
            self._lifeline = multiprocessing.Pipe(duplex=False)
            self._pool = loky.ProcessPoolExecutor(
                self._count, initializer=_serve, initargs=self._lifeline[:1], env=own
            )
            for _ in range(self._count):  # to be sent the work is to load the modules that it needs
                self._greeting = self._pool.submit(id, self._work)
        except Exception:  # a limit is reached, or this is a daemon
            self.close()

    def submit(self, work: Work, items: list[Any]) -> Future:
        return _submitted(self._pool, _run_and_pack, work, items, self._packed)

    def mend(self) -> None:
        self.close()
        self._due = time.monotonic()

    def close(self) -> None:
        """Ends the processes at once."""
        pool, self._pool, self._greeting = self._pool, None, None
        if pool:
            _last_queue[:] = [getattr(pool, "_call_queue", None)]
            pool.shutdown(kill_workers=True)
            for end in self._lifeline:
                end.close()


class Given:
    """A user's executor, or a Dask client."""

    def __init__(self, executor: Any) -> None:
        if not hasattr(executor, "submit"):
            raise DataError(f"executor must be an Executor or a Dask Client, not {executor!r}")
        is_dask = hasattr(executor, "get_executor")
        self.workers: int = sum(executor.nthreads().values()) if is_dask else 0
        self._pool = executor.get_executor(pure=False) if is_dask else executor
        self.room = AHEAD * max(self.workers or getattr(executor, "_max_workers", 0), FEWEST_GIVEN)

    def submit(self, work: Work, items: list[Any]) -> Future:
        return _submitted(self._pool, run, work, items)

    def mend(self) -> None:
        """Gives the executor up, since only its owner can replace it."""
        self.room = 0


def _submitted(pool: Any, *task: Any) -> Any:
    """Returns the task's future, which holds the error if the task cannot be submitted."""
    try:
        return pool.submit(*task)
    except Exception as error:
        failed = Future()
        failed.set_exception(error)
        return failed


def run(work: Work, items: list[Any]) -> list[Any]:
    """Returns the outcome of each item, or its exception as a `FitError`."""
    found = []
    for item in items:
        try:
            with one_blas_thread:
                found.append(work(item))
        except Exception as error:
            found.append(as_fit_error(error))
    return found


def as_fit_error(error: BaseException) -> FitError:
    """Wraps an exception in a `FitError`, which names its type if that is an unexpected one."""
    is_ours = isinstance(error, DataError | FitError | OSError)
    failure = FitError(Message("" if is_ours else f"{type(error).__name__}: ", error))
    failure.__cause__ = error
    return failure


def _serve(lifeline: Any) -> None:
    """Sets up a process, so that it leaves Ctrl-C to its parent and ends with it."""

    def end_with_parent() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_and_pack(work: Work, items: list[Any], packed: Callable[[Any, Any], Any]) -> list[Any]:
    """Returns the outcomes, ready for their way back to the parent."""
    pairs = zip(run(work, items), items, strict=True)
    return [_ErrorInTransit(x) if type(x) is FitError else packed(x, item) for x, item in pairs]


class _ErrorInTransit:
    """Carries an error from another process, with the options in its message. An ordinary pickle
    keeps only the text."""

    def __init__(self, error: FitError) -> None:
        self._pieces = Message(error).pieces

    def __reduce__(self) -> Any:
        return _fit_error, self._pieces


def _fit_error(*pieces: str | Option) -> FitError:
    return FitError(Message(*pieces))
