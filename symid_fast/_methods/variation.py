"""What the fluctuation test found, as plain data in the user's units.

The fields of these classes are a stored format. The test is in _diagnosis/variation.
"""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._summary.run import Run
from .settings import Settings


class Quantity(NamedTuple):
    """Something in a model that may vary."""

    # Of a network: "part", "level", "source" or "offset". Of free modes: an input's "gain", "bias"
    # or "feedthrough", an output's "offset" or "scale", the "speed" of all modes, the gains of one
    # "mode", or the "loss" that sets both its gains and its rate. Or any "entry" of its matrix.
    kind: str
    name: str

    @property
    def is_level(self) -> bool:
        """Says whether the quantity only adds a constant to what drives the states."""
        return self.kind in ("level", "bias")

    @property
    def is_offset(self) -> bool:
        """Says whether the quantity only adds a constant somewhere."""
        return self.is_level or self.kind == "offset"


class Level(NamedTuple):
    """A channel that a quantity may vary with, and its range."""

    name: str
    low: float
    high: float
    centre: float | None = None  # if the level is the channel's distance from this


class Moment(NamedTuple):
    """When something happened."""

    row: int  # counted through all experiments
    experiment: int
    time: float  # on that experiment's axis
    origin: int | None  # of that axis, if it has timestamps
    is_between: bool = False  # two experiments


class Answers(NamedTuple):
    """What a model reports."""

    gains: Array
    direct: Array  # [D offset]
    time_constants: Array
    parts: Array  # in the order of `Reported.fitted`, or none

    def flat(self) -> Array:
        """Returns all answers as one vector."""
        return np.concatenate([each.ravel() for each in self])

    def from_flat(self, values: Array) -> "Answers":
        """Returns answers in the shapes of these, from one vector."""
        pieces = np.split(values, np.cumsum([each.size for each in self[:-1]]))
        return Answers(*(x.reshape(own.shape) for x, own in zip(pieces, self, strict=True)))


class Varied(NamedTuple):
    """Quantities that vary together, with the answers at their two ends: before and after, or at
    the lowest level and the highest. With neither a moment nor a level, they change steadily."""

    quantities: tuple[Quantity, ...]  # none if the sides were fitted apart
    first: Answers
    last: Answers
    moves: Array  # those ends by the quantities, each in its own size
    moment: Moment | None = None  # of a sudden change
    level: Level | None = None
    sure: Answers | None = None  # the last end, with what does not differ significantly as at first

    @property
    def surely(self) -> "Varied":
        """Returns the same with only those differences that are significant."""
        return self._replace(last=self.sure or self.last)

    @property
    def is_sure(self) -> bool:
        """Says whether some answer differs significantly between the ends."""
        return bool(np.any(self.surely.last.flat() != self.first.flat()))


class Variation(NamedTuple):
    """How a system changes, or else is nonlinear."""

    varied: tuple[Varied, ...]
    others: tuple[Varied, ...]  # that explain the record as well as the first of those
    reach: tuple[Answers, ...]  # that the intervals are to hold
    explains_all: bool  # it leaves a tenth of the squared errors, or less
    runner_up: str | None = None  # a level that explains much too, or "" for the time


class Untested(NamedTuple):
    """What the test needs beside an estimate. It is not stored."""

    rows: list[int]  # of each experiment
    durations: list[float]  # likewise
    runs: list[Run]  # with their stretches, unless all rows are to be tested
    settings: Settings  # of the fit
