"""Files and data frames as tables, with errors that say where they come from."""

import contextlib
import functools
import gzip
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import DataError
from .._data.record import Record
from . import names, numbers
from .formats import open_table
from .records import Assembler, Selection
from .request import Request
from .rows import Rows
from .table import Table

LARGE = 1 << 26  # bytes of text


def is_large(path: Path) -> bool:
    """Whether to read a file in chunks. Packed rows take much less room on disk than in memory."""
    return (
        path.stat().st_size * (16 if path.suffix.lower() in (".parquet", ".pq", ".gz") else 1)
        > LARGE
    )


@contextlib.contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except (DataError, EOFError, gzip.BadGzipFile, zlib.error, UnicodeError) as error:
        raise DataError(f"{source}: {error}") from None


def whole_file(path: Path, request: Request) -> Record:
    with _naming(str(path)):
        table = open_table(path, request)
        selection = Selection.of(path.name, table, request)
        return Assembler(selection, table.notes).whole(table.blocks(selection.columns))


def plain_columns(path: Path, request: Request) -> tuple[Rows, list[str], tuple[str, ...]]:
    """As numbers, with no clock and no repair. Then the outputs' names, and what was skipped."""
    with _naming(str(path)):
        table = open_table(path, request)
        selection = Selection.of(path.name, table, request)
        assembler = Assembler(selection, table.notes)
        rows = assembler.plain(table.blocks(selection.columns))
        return rows, selection.labels(selection.outputs), assembler.repairs()


def file_in_chunks(path: Path, request: Request) -> Iterator[Record]:
    with _naming(str(path)):
        table = open_table(path, request)
        selection = Selection.of(path.name, table, request)
        yield from Assembler(selection, table.notes).chunks(table.blocks(selection.columns))


def file_by_group(path: Path, request: Request) -> dict[str, Callable[[], Record]]:
    """In order of appearance. A group is parsed when it is called for, and fails on its own."""
    with _naming(str(path)):
        table = open_table(path, request)
        selection = Selection.of(path.name, table, request)
        group = names.find(str(request.group), table.names)[0]
        columns = sorted({*selection.columns, group})
        frame = pd.concat([block[columns] for block in table.blocks(columns)])
        labels = (
            frame[group]
            .astype(object)
            .where(frame[group].notna(), "")
            .map(lambda cell: str(cell).strip())
        )
        if (labels == "").any():
            raise numbers.bad_cell(
                labels, int((labels == "").argmax()), table.names[group], "names no group"
            )
    return {
        label: functools.partial(Assembler(selection, table.notes).whole, [block])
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
    selection = Selection.of("The data frame", Table(labels, lambda columns: iter([])), request)
    if hasattr(frame, "__dask_graph__"):
        return _from_dask_frame(frame, selection)
    cells = {
        k: (frame.iloc[:, k] if k < frame.shape[1] else frame.index).array
        for k in selection.columns
    }
    return Assembler(selection).whole([pd.DataFrame(cells)])


def _from_dask_frame(frame: Any, selection: Selection) -> Record:
    lengths = tuple(frame.map_partitions(len).compute())
    u, y = (
        frame.iloc[:, columns].astype(float).to_dask_array(lengths=lengths)
        for columns in (selection.inputs, selection.outputs)
    )
    times = [
        frame[frame.columns[k]] if k < len(frame.columns) else frame.index for k in selection.time
    ]
    return Record(
        u,
        y,
        selection.request.dt,
        times[0] if times else None,
        input_names=selection.labels(selection.inputs),
        output_names=selection.labels(selection.outputs),
        hold=selection.holds or None,
    )
