"""Columns that pyarrow can parse as they are, with no pandas and no Python objects between.

This is only a faster way to the rows that cells.py would give. At anything that the other way
might read otherwise, or has a message for, it gives up.
"""

import contextlib
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from . import files, limits, names
from .request import Request
from .rows import Parsed, Rows, Times
from .selection import Selection

SMALLEST = 1 << 16  # bytes, below which there is nothing to gain
SLAB = 1 << 24  # bytes of text that are parsed at a time
BATCH = 1 << 19  # rows of Parquet
STAMP = re.compile(
    r"(?:19|20)\d\d-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[-+]\d\d:?\d\d)?"
)
PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")
HUNDREDS, THOUSANDS = re.compile(r"-?\d{3}"), re.compile(r"-?\d\.\d{3}")
SHOWS_POINT = re.compile(r"-?(0\.\d+|\d+\.(\d\d?|\d{4,}))([eE][-+]?\d+)?")  # unlike 1.234


class NotClean(Exception):
    pass


def opened(path: Path, request: Request, *, at_once: bool) -> tuple[Selection, Iterator[Parsed]]:
    for_text = (request.long, request.encoding, request.timezone, request.missing)
    if any(for_text) or request.decimal == "," or not path.exists():
        raise NotClean
    with _giving_up():
        paths = files.members(path)
        if not all(map(Path.is_file, paths)) or sum(x.stat().st_size for x in paths) < SMALLEST:
            raise NotClean
        if files.is_parquet(paths[0]):
            selection, tables = _parquet(paths, path.name, request, at_once)
            return selection, _parsed(selection, tables, first_row=1)
        selection, tables = _text(paths[0], request)
        return selection, _parsed(selection, tables, first_row=2)


@contextlib.contextmanager
def _giving_up() -> Iterator[None]:
    try:
        yield
    except (DataError, OSError, ValueError, KeyError, NotImplementedError, TypeError):
        raise NotClean from None


def _text(path: Path, request: Request) -> tuple[Selection, Iterator[list[Any]]]:
    """The first line must be the header, and the next ones plain numbers or ISO stamps."""
    with open(path, "rb") as file:
        lines = file.read(SMALLEST).split(b"\n")[:-1][:200]
    header, *body = (line.decode("utf-8-sig").removesuffix("\r") for line in lines)
    marks = {mark for mark in ",;\t|" if mark in "".join([header, *body[:1]])}
    if len(marks) != 1 or not body:
        raise NotClean
    delimiter = marks.pop()
    labels, *rows = (
        [x.strip().strip('"') for x in line.split(delimiter)] for line in [header, *body]
    )
    is_header = all(re.match(r"[^\W\d]|$", x) and x.isprintable() and '"' not in x for x in labels)
    is_allowed = request.delimiter in (None, delimiter) and len(labels) <= limits.MAX_COLUMNS
    if not (is_header and is_allowed):
        raise NotClean
    selection = Selection.of(path.name, names.completed(labels), ".", request)
    columns = list(zip(*rows, strict=True))
    if len(columns) != len(labels) or not all(labels[k] for k in selection.columns):
        raise NotClean
    stamps = {k: STAMP.fullmatch(columns[k][0]) for k in selection.time_columns[:1]}
    cells = [cell for k in selection.columns if not stamps.get(k) for cell in columns[k] if cell]
    may_group = any(map(HUNDREDS.fullmatch, cells)) and any(map(THOUSANDS.fullmatch, cells))
    if may_group and not any(map(SHOWS_POINT.fullmatch, cells)):
        raise NotClean
    if not all(map(PLAIN.fullmatch, cells)) or not all(column[0] for column in columns):
        raise NotClean
    return selection, _slabs(path, len(lines[0]) + 1, delimiter, selection, stamps)


def _slabs(
    path: Path, start: int, delimiter: str, selection: Selection, stamps: dict[int, Any]
) -> Iterator[list[Any]]:
    import pyarrow
    import pyarrow.csv as csv

    types = {str(k): pyarrow.float64() for k in selection.columns}
    types |= {str(k): pyarrow.timestamp("ns", x[1] and "UTC") for k, x in stamps.items() if x}
    options = (
        csv.ReadOptions(column_names=list(map(str, range(len(selection.names))))),
        csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=["", "NA"]),
    )
    with open(path, "rb") as file:
        file.seek(start)
        while slab := file.read(SLAB):
            length = slab.rfind(b"\n") + 1 if len(slab) == SLAB else len(slab)
            if not length or b"#" in slab:  # a comment may have as many cells as a row
                raise NotClean
            file.seek(length - len(slab), 1)
            yield csv.read_csv(pyarrow.py_buffer(slab)[:length], *options).columns


def _parquet(
    paths: list[Path], source: str, request: Request, at_once: bool
) -> tuple[Selection, Iterator[list[Any]]]:
    import pyarrow.parquet as parquet

    fields = parquet.read_schema(paths[0]).names
    if len(set(fields)) < len(fields):
        raise NotClean
    selection = Selection.of(source, names.of_parquet(fields), None, request)
    wanted = [fields[k] for k in selection.columns]

    def tables() -> Iterator[list[Any]]:
        for path in paths:
            with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
                schema = [file.schema_arrow.field(name) for name in wanted]
                if any(x.metadata or hasattr(x.type, "storage_type") for x in schema):
                    raise NotClean  # such as periods, which are stored as whole numbers
                parts = [file.read(wanted)] if at_once else file.iter_batches(BATCH, columns=wanted)
                for table in parts:
                    yield [table.column(name) for name in wanted]

    return selection, tables()


def _parsed(selection: Selection, tables: Iterator[list[Any]], first_row: int) -> Iterator[Parsed]:
    count, times = 0, None
    with _giving_up(), ThreadPoolExecutor(1) as beside:
        for table in tables:
            columns, rows = dict(zip(selection.columns, table, strict=True)), len(table[0])
            if not rows:
                continue
            channels = [
                beside.submit(_numbers, [columns[k] for k in own], rows)
                for own in (selection.u_columns, selection.y_columns)
            ]
            if selection.time:
                times = _times(selection, columns[selection.time_columns[0]], times)
                t = times.t
            else:
                t = (selection.request.dt or 1.0) * np.arange(count, count + rows, dtype=float)
                if any(columns[k].null_count for k in selection.u_columns):
                    raise NotClean  # the row may be a blank line
            numbered = np.arange(first_row + count, first_row + count + rows)
            u, y = (each.result() for each in channels)
            yield Parsed(Rows(numbered, t, u, y), times and times._replace(t=np.empty(0)))
            count += rows
    if not count:
        raise NotClean


def _numbers(columns: list[Any], rows: int) -> Array:
    values = np.empty((rows, len(columns)))
    for target, column in zip(values.T, columns, strict=True):
        if hasattr(column.type, "unit"):  # a time is no channel
            raise NotClean
        for place, chunk in _chunks(column):
            if np.isinf(chunk).any():
                raise NotClean
            target[place] = chunk
    return values


def _times(selection: Selection, column: Any, earlier: Times | None) -> Times:
    import pyarrow

    assert selection.time
    if selection.time.is_computed or column.null_count:
        raise NotClean
    if not pyarrow.types.is_timestamp(column.type):
        t = _numbers([column], len(column))[:, 0]
        may_be_dates = not t[0] % 1 and any(1950 <= t[0] / 10**k < 2100 for k in (4, 6, 8, 10))
        if may_be_dates or np.isnan(t.max()) or (earlier and earlier.kind != "number"):
            raise NotClean
        return Times(t, None, "number")
    kind, t = "zoned" if column.type.tz else "local", np.empty(len(column))
    tick = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[column.type.unit]
    origin = earlier.origin if earlier else None
    for place, ticks in _chunks(column):
        origin = int(ticks[0]) * tick if origin is None else origin
        np.divide(ticks - origin // tick, 10**9 // tick, out=t[place])
    is_odd = (
        origin is None or origin % tick or abs(origin) > 8e18 or (earlier and earlier.kind != kind)
    )
    if is_odd or selection.request.seconds != 1 or max(t.max(), -t.min()) > 3e9:
        raise NotClean
    return Times(t, origin, kind)


def _chunks(column: Any) -> Iterator[tuple[slice, Any]]:
    """Short views of pyarrow's memory, which stay in the cache, each with its rows."""
    import pyarrow

    kinds, first = pyarrow.types, 0
    if kinds.is_timestamp(column.type):
        dtype = "int64"
    elif kinds.is_integer(column.type) or kinds.is_floating(column.type):
        dtype = (
            f"float{column.type.bit_width}" if kinds.is_floating(column.type) else str(column.type)
        )
    else:
        raise NotClean
    for chunk in filter(len, getattr(column, "chunks", [column])):
        values = np.frombuffer(chunk.buffers()[1], dtype)[chunk.offset : chunk.offset + len(chunk)]
        if chunk.null_count:
            bits = np.unpackbits(np.frombuffer(chunk.buffers()[0], np.uint8), bitorder="little")
            values = np.where(bits[chunk.offset : chunk.offset + len(chunk)], values, np.nan)
        for start in range(0, len(values), 1 << 15):
            own = values[start : start + (1 << 15)]
            yield slice(first + start, first + start + len(own)), own
        first += len(values)
