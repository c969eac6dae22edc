"""Processes that take short fits off the threads of a batch, where forking is not safe.

They take a moment to start, so nothing waits for them: the threads do all work until they answer,
and any work that they fail at. They stay for the next batch, and leave when they are idle for long.
"""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from .._base import native
from .._base.version import __version__

Outcome = TypeVar("Outcome")

PATIENCE = 0.1  # seconds: a batch that is done by then starts no process
IDLE = 60  # seconds


class Helpers:
    """So many, for one batch. Each can have one task in hand, and one on its way."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._free = threading.Semaphore(2 * count)
        self._due = time.monotonic() + PATIENCE * (not _pool.cache_info().currsize)
        self._greeting: Future[object] | None = None
        # A frozen or embedded Python would start its host program instead.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        self._is_possible = is_python and not multiprocessing.current_process().daemon

    def attempt(self, work: Callable[..., Outcome], *arguments: Any) -> Outcome | None:
        """None if the caller must do it."""
        if not (self._is_possible and self._free.acquire(blocking=False)):
            return None
        try:
            if not self._are_ready():
                return None
            outcome: Outcome = self._executor.submit(work, *arguments).result()
        except Exception:  # the machine forbids processes, or has killed one
            self._is_possible = False
            _pool.cache_clear()
            return None
        finally:
            self._free.release()
        return outcome

    def _are_ready(self) -> bool:
        with self._lock:
            if not self._greeting and time.monotonic() >= self._due:
                self._executor = _pool(self._count, os.getpid())
                self._greeting = self._executor.submit(_code)
        greeting = self._greeting
        return bool(greeting and wait([greeting], 0.01).done and greeting.result() == _code())


@lru_cache(1)
def _pool(count: int, owner: int) -> Any:
    """A forked child is another `owner`. Unlike the standard library's workers, loky's do not run
    the user's script again."""
    import loky

    return loky.ProcessPoolExecutor(count, timeout=IDLE, initializer=follow_parent)


atexit.register(_pool.cache_clear)  # while loky can still see it go


@lru_cache(1)
def _code() -> object:
    """What both ends must share for equal results. The package may have been upgraded meanwhile."""
    return __version__, __file__, native.ISA


def follow_parent() -> None:
    """In a worker: it ends with its parent, which a signal gives no chance to stop it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # and on Ctrl-C, without a traceback
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
