"""Where the names and the data are in a grid of cells that may start with titles and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, takewhile, zip_longest
from statistics import mode

from .._base.errors import DataError
from . import names
from .request import Request
from .table import HEAD_ROWS
from .words import is_missing, is_stamp, is_value

Row = Sequence[str]
UNITS = 3  # rows under a header, that may hold units and the like


def filled_width(row: Row) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


def matched(header: Row, wanted: Sequence[str]) -> int:
    keys = {names.key(cell) for cell in header if cell}
    return sum(names.key(name) in keys for name in wanted)


def is_comment(row: Row) -> bool:
    return bool(row) and re.match(r"%|#(?![A-Z][A-Z/0]+[!?]?$)", row[0]) is not None


@dataclass(frozen=True)
class Columns:
    """The columns that a request uses. They alone say whether a row holds data."""

    used: list[int]
    clock: int | None
    missing: set[str]
    leads_with_key: bool = False  # so the first cell of a row of data may be any text
    time_format: str | None = None

    @classmethod
    def of(cls, header: Row, width: int, request: Request) -> "Columns":
        labels = names.completed(header, max(width, len(header)))
        words = [*request.keys, *request.long[:1]]
        numeric = [name for name in request.names if name not in words]
        used = {k for name in numeric for k in names.matches(name, labels)}
        time = None if request.time in request.define else request.time
        clock = names.matches(time, labels) if time else []
        leads = any(0 in names.matches(name, labels) for name in request.keys)
        first = clock[0] if clock else None
        return cls(sorted(used), first, request.missing_words, leads, request.time_format)

    def is_keyed(self, row: Row) -> bool:
        """Says whether a row has values after a key, which may look like a comment or a total."""
        return self.leads_with_key and self.balance(row) == (len(self.used), 0)

    def is_comment(self, row: Row) -> bool:
        """Says whether a row is a comment."""
        return is_comment(row) and not self.is_keyed(row)

    def balance(self, row: Row) -> tuple[int, int]:
        """Counts the values and the words in the row's used cells."""
        cells = [row[k] for k in self.used if k < len(row)]
        cells = [x for x in cells if not (is_missing(x) or x.lower() in self.missing)]
        return (values := sum(map(is_value, cells))), len(cells) - values

    def hold_data(self, row: Row) -> bool:
        if self.clock is not None:
            cell = row[self.clock] if self.clock < len(row) else ""
            return is_value(cell) or is_stamp(cell, self.time_format)
        values, words = self.balance(row)
        return values >= max(words, 1) and not self.is_comment(row)


@dataclass(frozen=True)
class Layout:
    header: Row  # empty if there is none
    above: list[Row]  # the rows from that to the data
    first_data: int
    body: list[Row]  # the first rows of data
    width: int  # the columns that hold something
    counts: set[int]  # of the cells that its rows commonly have
    columns: Columns
    wanted: list[str]

    @classmethod
    def of(cls, rows: Sequence[Row], request: Request) -> "Layout":
        """Infers the layout from the first rows. The header is the row with most of the names that
        are wanted."""
        wanted = request.names
        top, header = _header(rows, wanted)
        if not matched(header, wanted):
            top, header = _unnamed(rows)
        longest = max(map(len, rows), default=0)
        columns = Columns.of(header, longest, request)
        if not columns.used:  # a name is wrong, and the error is to list the right ones
            columns = Columns(list(range(longest)), None, set())
        below = range(top + 1, len(rows))
        holding = (
            k for k in below if columns.hold_data(rows[k]) and not columns.is_comment(rows[k])
        )
        valued = (k for k in below if any(map(is_value, rows[k])))
        first = next(chain(holding, valued), None)
        if first is None:
            raise DataError("it holds no rows of numbers" + " below its header" * bool(header))
        # Words in the rows before are damage to report, unless they can be units.
        is_full = [
            k
            for k in range(top + 1, first)
            if len(rows[k]) == len(rows[first]) and any(rows[k]) and not is_comment(rows[k])
        ]
        is_damaged = (
            k for k in is_full if 2 * sum(map(is_value, rows[k])) >= sum(map(bool, rows[k]))
        )
        first = next(is_damaged, is_full[UNITS] if header and len(is_full) > 2 * UNITS else first)
        ahead = rows[first : first + HEAD_ROWS]
        until_text = takewhile(
            lambda row: sum(map(bool, row)) < 2 or any(map(is_value, row)), ahead
        )
        body = [row for row in until_text if columns.hold_data(row)] or [rows[first]]
        (usual, _), *others = Counter(map(len, body)).most_common()
        counts = {usual} | {n for n, count in others if count >= max(3, len(body) / 10)}
        widths = [filled_width(row) for row in body if len(row) in counts]
        width = max(mode(widths), filled_width(header)) if header else max(widths)
        above = list(rows[max(top, 0) : first])
        return cls(header, above, first, body, width, counts, columns, wanted)

    @property
    def used(self) -> list[int]:
        return [k for k in self.columns.used if k < self.width]


def _header(rows: Sequence[Row], wanted: list[str]) -> tuple[int, Row]:
    """Returns the index of the header's last row, and the header."""
    best: tuple[int, int, Row] = 0, -1, []
    keys = set(map(names.key, wanted))
    for k, row in enumerate(rows):
        options = [(k, row)]
        if k + 1 < len(rows) and not any(map(is_value, [*row, *rows[k + 1]])):
            options += [(k + 1, rows[k + 1]), (k + 1, _of_two_rows(row, rows[k + 1], keys))]
        for last, header in options:
            best = max(best, (matched(header, wanted), last, list(header)), key=lambda x: x[0])
        if best[0] >= len(wanted):
            break
    return best[1:]


def _of_two_rows(uppers: Row, lowers: Row, keys: set[str]) -> Row:
    """Merges a header of two rows into one. A merged cell spans the empty ones after it, and a
    column answers to either of its names or to both."""
    header, span = [], ""
    for upper, lower in zip_longest(uppers, lowers, fillvalue=""):
        span = upper or span
        spellings = f"{span} {lower}".strip(), lower, upper
        header.append(next((x for x in spellings if names.key(x) in keys), lower or upper))
    return header


def _unnamed(rows: Sequence[Row]) -> tuple[int, Row]:
    """Returns the index and the cells of the fullest row of words above the rows of values. Without
    one, returns the index of the row before the values, and no cells."""
    valued = [row for row in rows if any(map(is_value, row))]
    if not valued:
        return -1, []
    body = valued[len(valued) // 2 :]
    counts = Counter(k for row in body for k, cell in enumerate(row) if is_value(cell))
    columns = Columns([k for k, count in counts.items() if 10 * count >= len(body)], None, set())
    width = mode(map(filled_width, body))
    fitting = (k for k, row in enumerate(rows) if len(row) >= width and columns.hold_data(row))
    start = next(
        (k for k in fitting if sum(columns.balance(rows[k])) > 2 * columns.balance(rows[k])[1]), 0
    )
    sizes = [len(set(row) - {""}) for row in rows[:start]]
    if sizes and 2 * max(sizes) > width:
        return (top := sizes.index(max(sizes))), rows[top]
    return start - 1, []
