"""The time of a joined file: which column it is, in what unit, and by what clock."""

import re
from dataclasses import replace
from pathlib import Path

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


def with_changes_of(other: Times, t: Array, own: Times) -> tuple[Array, list[ClockChange]]:
    """Returns one file's times with the clock changes undone that only another file could show,
    since this one begins later, or has a long step there. Also returns those that it could have
    shown, and does not."""
    shifts, lacked = np.zeros(len(t)), list[ClockChange]()
    for change in other.changes:
        if any(abs(x.hour - change.hour) < DAY for x in own.changes):
            continue
        earlier = sum(x.shift for x in own.changes if x.hour < change.hour)
        row = int(t.searchsorted(change.hour + earlier - (own.origin or 0) / 1e9))
        if 0 < row < len(t) and t[row] - t[row - 1] <= HOUR:
            lacked.append(change)
        else:
            shifts[row:] += change.shift
    return t + shifts, lacked
