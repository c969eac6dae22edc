"""Any file or data frame as a record, through pandas."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import DataError
from .._data.record import Record
from . import cells, names, numbers
from .files import naming
from .formats import open_table
from .readings import Readings
from .records import Assembler
from .request import Request
from .rows import Parsed, Rows
from .selection import Selection
from .table import Table, cells_of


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
    return Assembler(selection, notes).whole(cells.whole(selection, blocks))


def whole_file(path: Path, request: Request) -> Record:
    table = open_table(path, request)
    columns, assembled = _whole(path.name, table, request)
    return assembled(table.blocks(columns))


def file_in_blocks(path: Path, request: Request) -> tuple[Assembler, Iterator[Parsed]]:
    table = open_table(path, request)
    selection = Selection.of(path.name, table.names, table.decimal, request)
    blocks = cells.block_by_block(selection, table.blocks(selection.columns))
    return Assembler(selection, table.notes), blocks


def plain_columns(path: Path, request: Request) -> tuple[Rows, list[str], tuple[str, ...]]:
    """As numbers, with no clock and no repair. Then the outputs' names, and what was skipped."""
    with naming(path):
        assembler, blocks = file_in_blocks(path, request)
        rows = assembler.selection.computed(Rows.followed_by(*(block.rows for block in blocks)))
        return rows, [each.name for each in assembler.selection.outputs], assembler.repairs()


def file_by_group(path: Path, request: Request) -> dict[str, Callable[[], Record]]:
    """In order of appearance. A group is parsed when it is called for, and fails on its own."""
    with naming(path):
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
