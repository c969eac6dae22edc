"""What a `callback` hears."""

import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple


class Progress(NamedTuple):
    """Says that `done` of `total` (None if unknown) units of a stage are finished.

    The stages count "rows" summarised, "orders" tried, "iterations" taken and "records" fitted.
    """

    stage: str
    done: int
    total: int | None
    cost: float | None = None


Callback = Callable[[Progress], object]


def silent(progress: Progress) -> None:
    """Does nothing. It is the default callback."""


SILENCE = 0.25  # seconds, after which a callback hears that the work goes on


class Heartbeat:
    """A callback that passes all on. While it is entered, `beat` fills any silence with
    "iterations", so that no step of a fit has to know who listens."""

    def __init__(self, callback: Callback) -> None:
        self._callback, self._heard, self._beats = callback, time.perf_counter(), 0

    def __call__(self, progress: Progress) -> None:
        _check_wanted()
        self._callback(progress)
        self._heard = time.perf_counter()

    def __enter__(self) -> "Heartbeat":
        self._token = _listener.set(self)
        return self

    def __exit__(self, *failure: object) -> None:
        _listener.reset(self._token)

    def beat(self) -> None:
        self._beats += 1
        if time.perf_counter() > self._heard + SILENCE:
            self(Progress("iterations", self._beats, None))


_listener = ContextVar[Heartbeat | None]("listener", default=None)


def beat() -> None:
    """Signals that the work goes on. It is called after each small step of a search, and now and
    then by the kernel."""
    _check_wanted()
    if listener := _listener.get():
        listener.beat()


class Abandoned(BaseException):
    """An exception that ends the work of another thread, as Ctrl-C does for the main one."""


_abandoned = ContextVar[threading.Event | None]("abandoned", default=None)


def abandon_on(event: threading.Event) -> None:
    """Makes the work of this thread end at its next sign of progress, once `event` is set."""
    _abandoned.set(event)


def _check_wanted() -> None:
    if (event := _abandoned.get()) and event.is_set():
        raise Abandoned
