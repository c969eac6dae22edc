"""A progress bar on standard error, for work that takes a while, and on a terminal only."""

from typing import Any

from tqdm import tqdm

from .._base.progress import Progress


class Bar:
    """A callback, and a context that clears the bar at the end."""

    def __init__(self) -> None:
        self._stage = ""
        self._bar: Any = None

    def __call__(self, progress: Progress) -> None:
        if progress.stage != self._stage:
            self.__exit__()
            self._stage = progress.stage
            self._bar = tqdm(
                unit=f" {progress.stage}",
                unit_scale=progress.stage == "rows",
                leave=False,
                delay=0.3,
                disable=None,
            )
        self._bar.total = progress.total
        self._bar.update(progress.done - self._bar.n)

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *failure: object) -> None:
        if self._bar is not None:
            self._bar.close()
