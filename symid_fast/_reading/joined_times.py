"""The time of a joined file: which column it is, in what unit, and by what clock."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.text import listed
from .._base.units import SECONDS, unit_of
from . import names
from .clock_repair import DAY, HOUR
from .request import Request
from .rows import ClockChange, Log, Times
from .selection import Selection
from .table import Table
from .words import compact_spelling, is_number, is_stamp, is_value


def selection(
    path: Path, table: Table, named: str | None, whole: Selection, asked: list[int], log: Log
) -> Selection:
    """Selects only the time of a joined file. It is the column that is `named`, or else that of the
    first file's name, or else the only one that can be a time and is not `asked` for."""
    request = replace(whole.request, inputs=(), outputs=(), hold=None, define={}, group=None)
    wanted = [name for name in (request.date, request.time) if name]
    if named:
        request = replace(request, date=None, time=named)
    elif not all(names.key(name) in map(names.key, table.names) for name in wanted):
        *date, time = _only_time(path, table, request, asked)
        request = replace(request, date=f"c{date[0] + 1}" if date else None, time=f"c{time + 1}")
        log.remarks.append(f"the time is {listed([repr(table.names[k]) for k in [*date, time]])}")
    elif not request.date and _is_date_and_time(table, k := names.find(wanted[0], table.names)[0]):
        request = replace(request, date=f"c{k + 1}", time=f"c{k + 2}")
    return in_own_spelling(table, Selection.of(path.name, table.names, request, table.unit_rows))


def in_own_spelling(table: Table, timed: Selection) -> Selection:
    """Returns the selection without its `time_format`, if that is for another of the joined files,
    since this one's stamps are spelled out otherwise."""
    if not (pattern := timed.request.time_format):
        return timed
    cell = " ".join(str(x[0]).strip() for x in table.head(timed.time_columns[::-1]).values())
    is_spelled = not is_number(cell) or (cell.isdecimal() and compact_spelling(int(cell)))
    if is_spelled and not is_stamp(cell, pattern):
        return replace(timed, request=replace(timed.request, time_format=None))
    return timed


def _is_date_and_time(table: Table, k: int) -> bool:
    """Says whether column k holds bare dates, and the next one times of day."""
    if k + 1 >= len(table.names):
        return False
    date, time = (str(cells[0]).strip() for cells in table.head([k, k + 1]).values())
    is_date = _is_stamp(date, None) and ":" not in date.removesuffix(" 00:00:00")
    return is_date and bool(re.match(r"\d\d?:\d\d", time))


def _only_time(path: Path, table: Table, request: Request, asked: list[int]) -> list[int]:
    """Returns the column of the times, after that of the dates if it has only times of day."""
    columns = [k for k in range(len(table.names)) if k not in asked]
    heads = {k: [str(x).strip() for x in own] for k, own in table.head(columns).items()}
    stamps = [k for k, x in heads.items() if _is_stamp(x[0], request.time_format)]
    if stamps and len(stamps) <= 2 and _is_date_and_time(table, stamps[0]):
        return [stamps[0], stamps[0] + 1]
    running = [k for k, cells in heads.items() if _runs_on(cells)]
    stems = {"time", _stem(str(request.time))}
    found = stamps or [k for k in running if _stem(table.names[k]) in stems] or running
    if len(found) == 1:
        return found
    choice = [table.names[k] for k in found or columns]
    problem = f"any of {listed(list(map(repr, choice)), 6)} may be" if found else "no column is"
    raise DataError(
        Message(
            f"it has no column {request.time!r}, and {problem} its time. Name it, as in ",
            Option("join", {str(path): "COLUMN"}),
        )
    )


def _is_stamp(cell: str, pattern: str | None) -> bool:
    """Says whether a cell is a date or a time of day."""
    if is_number(cell):
        return len(cell) > 5 and is_stamp(cell, pattern)
    return (is_value(cell) and len(cell) > 5) or is_stamp(cell, pattern)


def _runs_on(cells: list[str]) -> bool:
    """Says whether cells are numbers that mostly move, and all one way."""
    try:
        signs = np.sign(np.diff([float(x.replace(",", ".")) for x in cells]))
    except ValueError:
        return False
    return bool(abs(signs.sum()) == np.abs(signs).sum() >= len(signs) / 2)


def _stem(name: str) -> str:
    """Returns the name of a column of times without its unit."""
    return names.key(re.split(r"[\W_]", name)[0] if unit_of(name, "time") else name)


def _unit(timed: Selection) -> str | None:
    """Returns the unit of time that a selection's header states."""
    unit = timed.unit_of(timed.time, "time") if timed.time else ""
    return unit if unit in SECONDS else None


def scale(own: Selection, whole: Selection, log: Log) -> float:
    """Returns the factor that takes a joined file's plain times to the unit of the first file's."""
    stated, wanted = _unit(own), _unit(whole) or whole.request.time_unit
    if stated and wanted:
        if SECONDS[stated] != SECONDS[wanted]:
            log.remarks.append(f"the times are converted from {stated} to {wanted}")
        return SECONDS[stated] / SECONDS[wanted]
    if stated or (wanted and not whole.request.time_unit):
        log.remarks.append(f"the times of both files are taken to be in {stated or wanted}")
    return 1.0


class Stamps(NamedTuple):
    """The times of a file's logged rows, with the clock changes undone that it shows."""

    t: Array
    times: Times

    def start_of(self, change: ClockChange) -> float:
        """Returns the time on this file's axis from which a clock change holds."""
        undone = sum(x.shift for x in self.times.changes if x.hour <= change.hour)
        return change.hour + undone - (self.times.origin or 0) / 1e9

    def runs_through(self, change: ClockChange) -> bool:
        """Says whether the file's clock ignores summer time: it shows no change at all, though it
        has the rows to show this one."""
        row = int(self.t.searchsorted(self.start_of(change)))
        is_seen = 0 < row < len(self.t) and self.t[row] - self.t[row - 1] <= HOUR
        return is_seen and not self.times.changes

    def unshared(self, other: "Stamps") -> list[ClockChange]:
        """Returns the clock changes that this file shows, and another does not."""
        theirs = other.times.changes
        return [x for x in self.times.changes if all(abs(x.hour - y.hour) > DAY for y in theirs)]


def in_step(t: Array, own: Stamps, other: Stamps) -> Array:
    """Returns times of one file such that its stamps agree with another's, once that one's are
    treated alike. Of a change that only one of them shows, the hour is added to the file that lags,
    so that no time goes back."""
    springs = [x for x in own.unshared(other) if x.shift < 0 and not other.runs_through(x)]
    autumns = [x for x in other.unshared(own) if x.shift > 0 and not own.runs_through(x)]
    return np.asarray(t + sum(HOUR * (t >= own.start_of(x)) for x in springs + autumns))


def note_ignored_change(first: Stamps, second: Stamps, source: str, log: Log) -> None:
    """Reports that only one of two files follows summer time."""
    pairs = (first, second), (second, first)
    if found := [x for one, other in pairs for x in one.times.changes if other.runs_through(x)]:
        day = np.datetime64(int(found[0].hour), "s").astype("M8[D]")
        log.remarks.append(
            f"of it and {source}, only one shows the clock change of {day}, so their stamps are "
            "taken to agree before it, and to be an hour apart after it"
        )
