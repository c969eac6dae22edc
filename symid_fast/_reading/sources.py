"""Files and data frames as tables, with errors that say where they come from."""

import contextlib
import functools
import gzip
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import DataError
from .._data.record import Record
from . import names, numbers
from .formats import open_table
from .readings import Readings
from .records import Assembler
from .request import Request
from .rows import Rows
from .selection import Selection
from .table import Table, cells_of


@contextlib.contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except (DataError, EOFError, gzip.BadGzipFile, zlib.error, UnicodeError) as error:
        raise DataError(f"{source}: {error}") from None


def _whole(
    source: str, table: Table, request: Request, more: tuple[int, ...] = ()
) -> tuple[list[int], Callable[[Iterable[pd.DataFrame]], Record]]:
    """The columns to read, and what makes a record of blocks with those."""
    if request.long:
        readings = Readings(source, table.names, table.decimal, request)
        return sorted({*readings.columns, *more}), functools.partial(
            readings.record, notes=table.notes
        )
    selection = Selection.of(source, table.names, table.decimal, request)
    return sorted({*selection.columns, *more}), functools.partial(
        _assembled, selection, table.notes
    )


def _assembled(selection: Selection, notes: list[int], blocks: Iterable[pd.DataFrame]) -> Record:
    return Assembler(selection, notes).whole(blocks)


def whole_file(path: Path, request: Request) -> Record:
    with _naming(str(path)):
        table = open_table(path, request)
        columns, assembled = _whole(path.name, table, request)
        return assembled(table.blocks(columns))


def plain_columns(path: Path, request: Request) -> tuple[Rows, list[str], tuple[str, ...]]:
    """As numbers, with no clock and no repair. Then the outputs' names, and what was skipped."""
    with _naming(str(path)):
        table = open_table(path, request)
        selection = Selection.of(path.name, table.names, table.decimal, request)
        assembler = Assembler(selection, table.notes)
        rows = assembler.plain(table.blocks(selection.columns))
        return rows, [each.name for each in selection.outputs], assembler.repairs()


def file_in_chunks(path: Path, request: Request) -> Iterator[Record]:
    with _naming(str(path)):
        table = open_table(path, request)
        selection = Selection.of(path.name, table.names, table.decimal, request)
        yield from Assembler(selection, table.notes).chunks(table.blocks(selection.columns))


def file_by_group(path: Path, request: Request) -> dict[str, Callable[[], Record]]:
    """In order of appearance. A group is parsed when it is called for, and fails on its own."""
    with _naming(str(path)):
        table = open_table(path, request)
        group = names.find(str(request.group), table.names)[0]
        columns, assembled = _whole(path.name, table, request, (group,))
        frame = pd.concat([block[columns] for block in table.blocks(columns)])
        cells = frame[group].astype(object).where(frame[group].notna(), "")
        labels = cells.map(lambda cell: str(cell).strip())
        if (labels == "").any():
            raise numbers.bad_cell(
                labels, int((labels == "").argmax()), table.names[group], "names no group"
            )
    return {
        label: functools.partial(assembled, [block])
        for label, block in frame.groupby(labels, sort=False)
    }


def from_frame(frame: Any, inputs: Any, outputs: Any, time: Any, dt: Any, **options: Any) -> Record:
    request = Request.checked(inputs, outputs, time, dt, **options)
    if not hasattr(frame, "columns") or not hasattr(frame, "iloc"):
        raise DataError(f"from_frame takes a pandas or Dask data frame, not {type(frame).__name__}")
    index_name = str(frame.index.name or "the index")
    labels = names.completed(frame.columns)
    wants_index = request.time is None and request.dt is None
    if wants_index and getattr(frame.index, "nlevels", 1) > 1:
        raise DataError("an index of several levels is no time: reset it, and name the time column")
    if wants_index or (request.time == index_name and index_name not in labels):
        labels.append(index_name if index_name not in labels else "the index")
        request = replace(request, time=labels[-1])
    if hasattr(frame, "__dask_graph__"):
        from . import partitions

        for option in (name for name in ("long", "max_gap") if getattr(request, name)):
            raise DataError(f"{option} needs the rows in memory: call compute() on the Dask frame")
        return partitions.record(frame, Selection.of("The data frame", labels, None, request))
    columns, assembled = _whole("The data frame", Table(labels, lambda columns: iter([])), request)
    return assembled([cells_of(frame, columns)])
