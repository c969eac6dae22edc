"""Parsed rows on their way to a record, and the log of what was done to them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.messages import Message
from .._base.text import listed


class Rows(NamedTuple):
    number: NDArray[np.int64]  # as the user sees it
    t: Array
    u: Array
    y: Array

    def at(self, selection: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Rows":
        return Rows._make(part[selection] for part in self)

    def followed_by(self, *others: "Rows") -> "Rows":
        return Rows._make(map(np.concatenate, zip(self, *others, strict=True))) if others else self


class ClockChange(NamedTuple):
    """A change to or from summer time, as local stamps show it."""

    hour: float  # the first after it, as logged, in seconds since 1970
    shift: float  # that is added to all stamps from there on


class Times(NamedTuple):
    t: Array
    origin: int | None  # see `clock.as_numbers`
    kind: str  # "number", "clock" (a time of day), "duration", "local" (no zone) or "zoned"
    assumption: str = ""  # that the user should hear of
    # By row: how much later it may be, in the hour that a clock change repeats. See zones.py.
    folds: Array | None = None
    changes: tuple[ClockChange, ...] = ()  # that were undone in local stamps


class Parsed(NamedTuple):
    rows: Rows
    times: Times | None  # how the rows' times were read, unless they were only counted


@dataclass
class Log:
    """Holds one entry for each kind of repair, however often it was made."""

    entries: dict[str, tuple[int, int]] = field(default_factory=dict)  # count, first row
    remarks: list[str] = field(default_factory=list)  # on no row in particular
    headers: list[int] = field(default_factory=list)  # the rows where the header stands again

    def add(self, what: str, rows: "NDArray[np.int64] | list[int]") -> None:
        if len(rows):
            count, first = self.entries.get(what, (0, int(rows[0])))
            self.entries[what] = count + len(rows), min(first, int(rows[0]))

    def messages(self, source: str) -> tuple[str, ...]:
        """Returns the notes on the repairs, in the order of their rows, however those were read."""
        found = [Message(f"{source}: ", remark, ".") for remark in self.remarks]
        for what, (count, first) in sorted(self.entries.items(), key=lambda x: (x[1][1], x[0])):
            where = f"row {first}" if count == 1 else f"{count} places from row {first}"
            found.append(Message(f"{source}, {where}: ", what, "."))
        return tuple(found)

    def several_tables(self) -> str:
        rows = listed(list(map(str, self.headers)), 20)
        return f"several tables have these columns: the first, and those under row {rows}"
