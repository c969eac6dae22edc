"""Delimited text. Its first lines settle the dialect and the layout for all the others.

Those come in slabs. pyarrow splits a slab if all its lines are plainly rows of data, and so would
all be kept by the `Sorter`. Any other slab goes through that, line by line.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.errors import DataError
from .._base.text import listed
from . import files, limits, names
from .dialect import DELIMITERS, Header, encoding_of, find_header, find_unnamed, split
from .layout import Layout, Row, filled_width, is_comment, matched
from .request import WHITESPACE, Request
from .rows import Log
from .sorting import SUMMARY, Sorter
from .table import HEAD_ROWS, Block, Kinds, Table, damage
from .words import STARTS_A_VALUE, is_value

SAMPLE, SLAB = 1 << 18, 1 << 24  # bytes
LINES_OF_A_CELL = 100  # at most
_BREAK = re.compile(r"\r\n|\r|\n")
_STAMP = re.compile(r"\d+[-/.]\w+[-/.]\d+ \d+:\d\d.*")


def open_text(path: Path, request: Request) -> Table:
    """Opens delimited text as a table. The table is sought beyond the first `SAMPLE` only if some
    name is not in that."""
    asked = [*(request.long or request.inputs + request.outputs), *filter(None, [request.time])]
    plain = [x for x in asked if x not in request.define and not re.fullmatch(r"[cC]\d+", x)]
    for size in (SAMPLE, 1 << 24):
        with _binary(path) as file:
            sample = file.read(size)
        encoding, is_all = encoding_of(sample, request), len(sample) < size
        lines = _lines(sample.decode(encoding, "replace"), is_all, request)
        header = find_header(lines, request)
        has_names = header.score >= len(plain) if header else not plain
        if is_all or (has_names and len(lines) > HEAD_ROWS + (header.last if header else 0)):
            break
    first, delimiter = (
        (max(header.first - 1, 0), header.delimiter) if header else find_unnamed(lines, request)
    )
    rows: list[Row] = [_split(x, delimiter) for x in lines[first : first + 2 * HEAD_ROWS]]
    if header:
        rows[header.first - first : header.last + 1 - first] = [header.cells]
        first += header.last - header.first
    stamp = _split_stamp(rows, header) if delimiter == WHITESPACE else None
    layout = Layout.of([_joined(row, stamp) for row in rows], request)
    if header and header.first == header.last:
        layout.above[0] = split(lines[header.first], delimiter)
    start, has_bare_returns = first + layout.first_data, b"\r" in sample.replace(b"\r\n", b"")[:-1]
    text = Text(path, encoding, delimiter, stamp, start, layout, has_bare_returns)
    has_quotes = any('"' in line for line in lines[start : start + HEAD_ROWS])
    return Table(
        _names(layout, delimiter),
        text.blocks,
        range(layout.width),
        delimiter,
        has_quotes,
        is_text=True,
        skim=lambda kinds, log: text.blocks(kinds, log, min(SAMPLE, SLAB)),
        unit_rows=_unit_rows(lines[start + 1 - len(layout.above) : start], layout, delimiter),
    )


def _binary(path: Path) -> IO[bytes]:
    if path.suffix.lower() == ".gz":
        return io.BufferedReader(limits.Unpacked(path))
    return _unzipped(path) if files.is_zip(path) else open(path, "rb")


def _unzipped(path: Path) -> IO[bytes]:
    """Opens the one file in a zip archive."""
    with damage("zip"), zipfile.ZipFile(path) as archive:
        listing = [x for x in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", x)]
        if len(listing) != 1:
            held = f"{len(listing)} files ({listed(list(map(repr, listing)), 5)})"
            raise DataError(f"it is a zip archive of {held}: unpack the one to be read")
        return archive.open(listing[0])


def _lines(sample: str, is_all: bool, request: Request) -> list[str]:
    lines = _BREAK.split(sample.rstrip("\x1a\0"))
    for line in lines[:HEAD_ROWS]:
        limits.check_line(line, *DELIMITERS, request.delimiter or WHITESPACE)
        if "\0" in line.rstrip("\0"):
            raise DataError("it is not text, and not xlsx, Parquet, npz or mat either")
    return lines if is_all else lines[:-1]


def _split(line: str, delimiter: str) -> Row:
    """Splits one of the first lines into cells. A comment of words may be a header."""
    uncommented = split(re.sub(r"^\s*[#%]+\s*", "", line[: limits.MAX_LINE]), delimiter)
    return split(line, delimiter) if any(map(is_value, uncommented)) else uncommented


def _unit_rows(lines: list[str], layout: Layout, delimiter: str) -> list[Row]:
    """Returns those of the lines below the header that have a cell for each of its names. A # in
    front may be a cell, or the mark of a comment."""
    rows = (row for line in lines for row in (_split(line, delimiter), split(line, delimiter)))
    return [row for row in rows if len(row) == len(layout.header)]


def _names(layout: Layout, delimiter: str) -> list[str]:
    header, width = list(layout.header), filled_width(layout.body[0])
    is_short = delimiter == WHITESPACE and max(layout.counts) < len(header)
    if header and (is_short or layout.width > len(header)):
        if matched(header, layout.wanted):
            raise DataError(f"its header has {len(header)} names, but its rows have {width} cells")
        header = []
    return names.completed(header, layout.width)


def _split_stamp(rows: list[Row], header: Header | None) -> int | None:
    """Returns the column of a date whose time of day, after a space, looks like a column of its
    own."""
    for row in rows:
        for k in (k for k in range(len(row)) if _STAMP.fullmatch(" ".join(row[k : k + 2]))):
            if row is rows[-1] or len(row) == len(rows[min(rows.index(row) + 1, len(rows) - 1)]):
                return k if header is None or len(header.cells) == len(row) - 1 else None
    return None


def _joined(row: Row, stamp: int | None) -> Row:
    if stamp is None or not _STAMP.fullmatch(joined := " ".join(row[stamp : stamp + 2])):
        return row
    return [*row[:stamp], joined, *row[stamp + 2 :]]


@dataclass(frozen=True)
class Text:
    path: Path
    encoding: str
    delimiter: str
    stamp: int | None  # see `_split_stamp`
    start: int  # the lines before the data
    layout: Layout
    has_bare_returns: bool

    def blocks(self, kinds: Kinds, log: Log, most: int | None = None) -> Iterator[Block]:
        lines = _Lines(self, Sorter(self.layout, log), list(kinds), self.start)
        for slab in self._slabs(most or SLAB):
            yield from self._of_slab(slab, kinds, lines)
        yield lines.finished()

    def _of_slab(self, slab: bytes, kinds: Kinds, lines: "_Lines") -> Iterator[Block]:
        """Yields the blocks of a slab of lines. One odd line sends only a short piece through the
        `Sorter`."""
        is_between_rows = not (lines.waiting or lines.sorter.is_outside)
        if block := is_between_rows and self._quickly(slab, kinds, lines):
            lines.number += len(block.number)
            yield block
        elif len(slab) <= 2 * SAMPLE or slab.find(b"\n", SAMPLE) + 1 in (0, len(slab)):
            yield lines.sorted(slab)
        else:
            first = 0
            while first < len(slab):
                last = slab.find(b"\n", first + SAMPLE) + 1 or len(slab)
                yield from self._of_slab(slab[first:last], kinds, lines)
                first = last

    def _slabs(self, most: int) -> Iterator[bytes]:
        """Yields slabs of whole lines in UTF-8, of about `most` bytes at most. A last line without
        a line break comes on its own."""
        is_plain = self.encoding in ("utf-8", "utf-8-sig") and not self.has_bare_returns
        with _binary(self.path) as binary:
            file: Any = binary if is_plain else io.TextIOWrapper(binary, self.encoding, "replace")
            if is_plain and self.encoding == "utf-8-sig":
                file.read(3)
            for _ in range(self.start):
                file.readline()
            for size in chain([min(SAMPLE // 4, most)], repeat(most)):
                if is_plain:  # which is not copied to add the rest of its last line
                    slab: Any = bytearray(size)
                    del slab[file.readinto(slab) :]
                else:
                    slab = file.read(size)
                if not slab:
                    return
                slab += (end := file.readline(limits.MAX_LINE))
                limits.check_length(len(end))
                slab = slab if is_plain else slab.encode(errors="replace")
                cut = slab.rfind(b"\n") + 1
                yield from filter(None, [slab] if cut == len(slab) else [slab[:cut], slab[cut:]])

    def _quickly(self, slab: bytes, kinds: Kinds, lines: "_Lines") -> Block | None:
        columns, lead = self.layout.columns, lines.sorter.lead
        has_comments = b"#" in slab or b"%" in slab
        if self.stamp is not None or not slab.endswith(b"\n") or b"\0" in slab:
            return None
        if has_comments and re.search(rb'(?m)^[ \t"]*[#%]', slab):
            return None
        if columns.clock != lead and re.search(rf"(?im)^\W*(?:{SUMMARY})\b".encode(), slab):
            return None
        if self.delimiter == WHITESPACE:
            slab = re.sub(rb"(?m)^ | (?=\r?$)", b"", re.sub(rb"[ \t]+", b" ", slab))
        anchors = self.layout.used if columns.clock is None else [columns.clock]
        typed = dict.fromkeys(anchors, "text") | dict(kinds)
        texts = dict.fromkeys(typed, "text")
        for tried in [typed] if typed == texts else [typed, texts]:
            found = self._by_pyarrow(slab, tried)
            if found and all(_holds_values(found[k]) for k in anchors):
                rows = len(found[anchors[0]])
                if b'"' not in slab or rows == slab.count(b"\n"):
                    numbers = np.arange(lines.number + 1, lines.number + 1 + rows)
                    return Block(numbers, {k: found[k] for k in kinds})
        return None

    def _by_pyarrow(self, slab: bytes, kinds: Kinds) -> dict[int, Any] | None:
        import pyarrow
        import pyarrow.csv as csv

        count, marks = max(self.layout.counts), [x for x in kinds.values() if x in ".,"]
        mark = max(".,", key=marks.count)
        known = {
            mark: pyarrow.float64(),
            "local": pyarrow.timestamp("ns"),
            "zoned": pyarrow.timestamp("ns", "UTC"),
        }
        types = {str(k): known.get(kind, pyarrow.string()) for k, kind in kinds.items()}
        types |= {str(k): pyarrow.null() for k in range(self.layout.width, count)}
        delimiter = " " if self.delimiter == WHITESPACE else self.delimiter
        try:
            table = csv.read_csv(
                pyarrow.py_buffer(slab),
                csv.ReadOptions(column_names=list(map(str, range(count)))),
                csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=["", "NA", "nan", "NaN"],
                    decimal_point=mark,
                ),
            )
        except (pyarrow.ArrowInvalid, KeyError):
            return None
        return {k: table[str(k)] for k in kinds}


def _holds_values(column: Any) -> bool:
    if column.type != "string":
        return not column.null_count
    if len(column) <= 10 * HEAD_ROWS:  # which spares a clean file the import
        return all(map(re.compile(STARTS_A_VALUE).match, column.to_pylist()))
    import pyarrow.compute as compute

    return bool(compute.all(compute.match_substring_regex(column, "^" + STARTS_A_VALUE)).as_py())


@dataclass
class _Lines:
    """Turns lines into rows. A quoted cell may run over several, but never over one that is a row
    of data itself: its quote is then a stray one."""

    text: Text
    sorter: Sorter
    columns: list[int]
    number: int  # of the last line so far
    waiting: list[str] = field(default_factory=list)  # for a quote to close
    kept: dict[int, Row] = field(default_factory=dict)

    def sorted(self, slab: bytes) -> Block:
        *lines, unfinished = _BREAK.split(slab.decode(errors="replace"))
        for line in lines:
            if line or self.waiting:
                self._take(line)
            else:
                self.number, self.sorter.is_outside = self.number + 1, True
        if unfinished := unfinished.rstrip("\x1a\0"):
            self._take(unfinished, is_unfinished=True)
        return self._block()

    def finished(self) -> Block:
        self._give_up_waiting(self.number + 1)
        return self._block()

    def _take(self, line: str, *, is_unfinished: bool = False) -> None:
        limits.check_line(line, self.text.delimiter)
        self.number, layout = self.number + 1, self.text.layout
        row = self._cells(line := line.strip("\0"))
        if self.waiting:
            is_row = len(row) >= min(layout.counts) and layout.columns.hold_data(row)
            if not is_row and len(self.waiting) < LINES_OF_A_CELL:
                self.waiting.append(line)
                if not _is_open(whole := self._cells(" ".join(self.waiting))):
                    self._sort(self.number + 1 - len(self.waiting), whole)
                    self.waiting.clear()
                return
            self._give_up_waiting(self.number)
        if _is_open(row) and not is_comment(row):
            self.waiting.append(line)
        elif is_unfinished and _is_cut_off(row, layout):
            self.sorter.log.add("the last row seems to be cut off, and is left out", [self.number])
        else:
            self._sort(self.number, row)

    def _cells(self, line: str) -> Row:
        return _joined(split(line, self.text.delimiter), self.text.stamp)

    def _give_up_waiting(self, following: int) -> None:
        for number, line in enumerate(self.waiting, following - len(self.waiting)):
            row: Row = [cell.strip() for cell in self._cells(line)]
            if len(row) not in self.text.layout.counts:
                row = self._cells("".join(line.rsplit('"', 1)))
            self._sort(number, row)
        self.waiting.clear()

    def _sort(self, number: int, row: Row) -> None:
        if kept := self.sorter.kept(number, row):
            self.kept[number] = kept

    def _block(self) -> Block:
        rows, self.kept = self.kept, {}
        columns = {
            k: [row[k] if k < len(row) else "" for row in rows.values()] for k in self.columns
        }
        return Block(np.array(list(rows), np.int64), columns)


def _is_open(row: Row) -> bool:
    return bool(row) and row[-1].endswith("\n")


def _is_cut_off(row: Row, layout: Layout) -> bool:
    """Returns whether the row seems cut off: its last cell is used, and is shorter than any in the
    first rows or only begins one."""
    k = len(row) - 1
    others = {x[k].lstrip("-") for x in layout.body[:-1] if 0 <= k < len(x) and x[k]}
    if k not in layout.used or len(layout.body) < 8 or not others or not row[k]:
        return False
    cell = row[k].lstrip("-")
    is_short = len(cell) < min(map(len, others))
    is_start = cell not in others and len(others) < 10 and any(x.startswith(cell) for x in others)
    return layout.columns.hold_data(row) and (is_short or is_start)
