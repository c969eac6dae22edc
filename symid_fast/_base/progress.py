"""What a `callback` hears."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """`done` of `total` (None if unknown) units of a stage.

    The stages count "rows" summarised, "orders" tried, "iterations" taken and "records" fitted.
    """

    stage: str
    done: int
    total: int | None
    cost: float | None = None


Callback = Callable[[Progress], object]


def silent(progress: Progress) -> None:
    """The default callback."""
