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
    of the windows that were passed over, so a `Bridge` can answer for those. Where none spans
    the stride, the window in its middle is examined too, and each half is taken alike."""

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
        ahead = copy.copy(self._follower)
        pier = Pier.of(last, found := ahead.examined(last))
        yield from self._up_to(pier, between)
        self._follower, self._pier = ahead, pier
        yield found.answer

    def _up_to(self, pier: Pier | None, windows: list[Span]) -> Iterator[Answer]:
        """Yields the answers of the windows between the last one examined and the next."""
        if not windows:
            return
        if self._pier and pier and (bridge := Bridge.of(self._pier, pier, self._slopes)):
            self._slopes = bridge.slopes
            for window in windows:
                answer = bridge.answer(window, self._settings)
                yield answer or self._follower.examined(window).answer
            return
        half = (len(windows) + 1) // 2
        yield from self._stride(windows[:half])
        yield from self._up_to(pier, windows[half:])
