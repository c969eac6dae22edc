"""Takes a follower through overlapping windows, in strides of nearly a window's length."""

import copy
from collections.abc import Iterable, Iterator

from .._methods.settings import Settings
from .answer import Answer
from .bridge import Bridge, Pier, Slopes
from .follower import Follower
from .spans import Span


class Strider:
    """Examines a window, and then the last one that overlaps it. Between them the two hold all rows
    of the windows that were passed over, so a `Bridge` can answer for those. Any that it cannot
    answer for is examined too."""

    def __init__(self, follower: Follower, settings: Settings) -> None:
        self._follower, self._settings = follower, settings
        self._pier: Pier | None = None  # the last window, if a bridge can begin there
        self._slopes: Slopes | None = None  # of the last bridge

    def answers(self, windows: Iterable[Span]) -> Iterator[tuple[Span, Answer]]:
        """Yields each of the next windows with its answer, in order."""
        waiting = list[Span]()
        for window in windows:
            if waiting and not (self._pier and window.start < self._pier.window.end):
                yield from zip(waiting, self._stride(waiting), strict=True)
                waiting = []
            waiting.append(window)
        if waiting:
            yield from zip(waiting, self._stride(waiting), strict=True)

    def _stride(self, windows: list[Span]) -> Iterator[Answer]:
        """Yields the answers of windows that all overlap the last one examined."""
        *between, last = windows
        if not (between and self._pier):
            yield self._examined(last)
            return
        ahead = copy.copy(self._follower)
        if not (pier := Pier.of(last, ahead.examined(last.rows))):
            yield from map(self._examined, windows)
            return
        bridge = Bridge.of(self._pier, pier, self._slopes)
        for window in between:
            yield (bridge and bridge.answer(window, self._settings)) or self._examined(window)
        self._follower, self._pier = ahead, pier
        self._slopes = bridge.slopes if bridge else self._slopes
        yield pier.answer

    def _examined(self, window: Span) -> Answer:
        """Fits the next window with all its checks."""
        found = self._follower.examined(window.rows)
        self._pier = Pier.of(window, found)
        return found.answer
