"""Processes that take short fits off the threads of a batch, where forking is not safe.

They take a moment to start, so nothing waits for them: the threads do all work until they answer,
and any work that they fail at. They stay for the next batch, and leave when they have been idle for
long, or when their connection closes, as it does however this process ends.

They are plain subprocesses. Those of `multiprocessing` would run the user's script again, and a
lasting pool of loky's shows in how the user's program forks, exits and takes signals.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, TypeVar

from .._base import native
from .._base.progress import SILENCE, beat
from .._base.version import __version__

Outcome = TypeVar("Outcome")

PATIENCE = 0.1  # seconds: a batch that is done by then starts no process
IDLE = 60  # seconds
CODE = __version__, __file__, native.ISA  # what both ends must share for equal results
START = f"import sys; sys.path = sys.argv[2:]; import {__name__} as x; x.serve(int(sys.argv[1]))"


class Helpers:
    """Lends `count` helpers to one batch. Each can have one task in hand, and the next one
    waiting."""

    def __init__(self, count: int) -> None:
        # A frozen or embedded Python would start its host program instead.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        self._missing = count if is_python and os.name == "posix" else 0
        self._due = time.monotonic() + PATIENCE * (not _running)
        self._turns: queue.SimpleQueue[_Helper] = queue.SimpleQueue()

    def attempt(self, work: Callable[..., Outcome], *arguments: Any) -> Outcome | None:
        """Returns a helper's outcome of the work, or None if the caller must do it."""
        with _lock:
            if self._missing and time.monotonic() >= self._due:
                for helper in 2 * _started(self._missing):
                    self._turns.put(helper)
                self._missing = 0
            if self._turns.empty():
                return None
            helper = self._turns.get()
        try:
            answer = helper.is_ready() and helper.answer(pickle.dumps((work, arguments), -1))
            return pickle.loads(answer) if answer else None
        except Exception:  # something cannot be sent
            return None
        finally:
            self._turns.put(helper)


class _Helper:
    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        self._sending, self._receiving = threading.Lock(), threading.Lock()
        self._has_greeted = False
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", START, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # so that Ctrl-C is for the user's program alone
            )

    def is_ready(self) -> bool:
        """Says whether the process is alive and has shown that it runs the same code."""
        if not self._has_greeted:
            with self._sending:
                if not self._has_greeted and self.connection.poll():
                    self._has_greeted = self.connection.recv() == CODE
        return self._has_greeted and self.process.poll() is None

    def answer(self, task: bytes) -> bytes:
        """Sends a task and returns the answer. If the helper has ended, this is empty or raises.
        The second lock is taken before the first is let go, so the callers receive in the order in
        which they sent."""
        with self._sending:
            self.connection.send_bytes(task)
            self._receiving.acquire()
        try:
            if self.process.poll() is not None:
                return b""
            while not self.connection.poll(SILENCE):
                beat()
            return self.connection.recv_bytes()
        except BaseException:  # its answer would be taken for that to the next task
            self.process.kill()
            self.process.wait()
            raise
        finally:
            self._receiving.release()


_lock = threading.Lock()
_running: list[_Helper] = []


def _started(count: int) -> list[_Helper]:
    """Returns up to `count` running helpers, and starts those that are missing."""
    _running[:] = [each for each in _running if each.process.poll() is None]
    with contextlib.suppress(OSError):  # the machine may allow no more
        while len(_running) < count:
            _running.append(_Helper())
    return _running[:count]


@atexit.register
def _stop() -> None:
    for helper in _running:
        helper.process.kill()
        helper.process.wait()


def _forget() -> None:
    """Drops the helpers in a forked child, since they are its parent's."""
    global _lock
    _lock = threading.Lock()
    while _running:
        helper = _running.pop()
        helper.connection.close()
        helper.process.returncode = 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def serve(descriptor: int) -> None:
    """Runs a helper, which answers the tasks on its connection. Any error ends it, and so does a
    long wait for a task. Threads carry the messages, since the other end is busy with fits too, and
    is slow to send and receive."""
    connection = Connection(descriptor)
    tasks, answers = queue.SimpleQueue[bytes](), queue.SimpleQueue[bytes]()
    connection.send(CODE)
    for ends in (connection.recv_bytes, tasks.put), (answers.get, connection.send_bytes):
        threading.Thread(target=_relay, args=ends, daemon=True).start()
    while True:
        work, arguments = pickle.loads(tasks.get(timeout=IDLE))
        answers.put(pickle.dumps(work(*arguments), -1))


def _relay(take: Callable[[], bytes], give: Callable[[bytes], None]) -> None:
    """Passes messages on until either side fails, and then ends the process."""
    try:
        while True:
            give(take())
    finally:
        os._exit(1)
