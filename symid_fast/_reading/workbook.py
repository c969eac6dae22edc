"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.messages import Message, Option
from . import limits, names
from .layout import Layout, matched
from .request import Request
from .rows import Log
from .sorting import Sorter
from .table import HEAD_ROWS, Block, Kinds, Table, damage

Sheet = dict[int, tuple[Any, ...]]  # the rows that hold something, by their number


def open_workbook(path: Path, request: Request) -> Table:
    sheets = _sheets(path, request.sheet, values=True)
    tops = {title: _top(rows) for title, rows in sheets.items() if rows}
    if not tops:
        raise DataError(f"it has no sheet {request.sheet or 'with data'!r}, only {list(sheets)}")
    scores = {title: max(matched(row, request.names) for row in top) for title, top in tops.items()}
    title, *tied = [title for title, score in scores.items() if score == max(scores.values())]
    if tied and (not scores[title] or scores[title] >= len(request.names) or request.define):
        raise DataError(
            Message(
                f"any of the sheets {[title, *tied]} may be meant: choose one in ", Option("sheet")
            )
        )
    try:
        layout = Layout.of(tops[title], request)
    except DataError:
        _check_formulas(path, title, sheets[title], None)
        raise
    rows = dict(islice(sheets[title].items(), layout.first_data, None))
    width = max(layout.width, *map(len, rows.values()))
    if len(rows) * width > limits.MAX_CELLS:
        raise DataError(
            f"it has {len(rows)} rows of {width} cells, and the limit is {limits.MAX_CELLS}"
        )
    layout, skipped, kept, last = replace(layout, width=width, counts={width}), Log(), {}, 0
    sorter = Sorter(layout, skipped)
    for number, row in rows.items():
        sorter.is_outside |= 0 < last < number - 1
        if sorter.kept(last := number, _texts(row, width)):
            kept[number] = row + (None,) * (width - len(row))

    def blocks(kinds: Kinds, log: Log) -> Iterator[Block]:
        log.entries |= skipped.entries
        log.headers += skipped.headers
        cells = {k: [_with_duration(row[k]) for row in kept.values()] for k in kinds}
        columns = {k: pd.Series(x, dtype=object).infer_objects().array for k, x in cells.items()}
        yield Block(np.array(list(kept), np.int64), columns)

    if any(row[k] is None for row in kept.values() for k in layout.used):
        _check_formulas(path, title, sheets[title], layout.used)
    labels = names.completed(layout.header, width)
    return Table(labels, blocks, range(width), unit_rows=layout.above[1:])


def _top(rows: Sheet) -> list[list[str]]:
    first = list(islice(rows.values(), 2 * HEAD_ROWS))
    width = max(map(len, first))
    return [_texts(row, width) for row in first]


def _texts(row: tuple[Any, ...], width: int) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row] + [""] * (width - len(row))


def _with_duration(cell: Any) -> Any:
    """Restores a duration that was read as a date. In the format of a time of day, a duration
    beyond 24 h comes as a date early in 1900."""
    if not (isinstance(cell, datetime) and cell.year <= 1900):
        return cell
    return cell - datetime(1899, 12, 31 if cell < datetime(1900, 3, 1) else 30)


def _sheets(path: Path, only: str | None, *, values: bool) -> dict[str, Sheet]:
    """Returns the sheets by title, with the stored `values` of formulas, or else their text. Only
    the `only` one is read."""
    import openpyxl

    with damage("xlsx"), open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(file, read_only=True, data_only=values)
        return {x.title: _filled(x) if only in (None, x.title) else {} for x in book.worksheets}


def _filled(sheet: Any) -> Sheet:
    """Returns the rows of a sheet by number. A cell that has only a style may lie anywhere, so
    empty rows and ends of rows are dropped."""
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, cells = {}, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if number > 1 << 20 or cells > limits.MAX_CELLS:
            raise DataError(f"a sheet spans over {limits.MAX_CELLS} cells, which is the limit")
        if row and row.count(None) < len(row):
            rows[number] = row[: next(k for k in range(len(row), 0, -1) if row[k - 1] is not None)]
    return rows


def _check_formulas(path: Path, title: str, values: Sheet, columns: list[int] | None) -> None:
    """Refuses formulas that have no stored values. A program that writes formulas leaves their
    values to the spreadsheet. A formula that gives an empty text has none either, so only a column
    with no value at all is refused."""
    has_value: dict[int, bool] = {}
    for number, row in _sheets(path, title, values=False)[title].items():
        for k, (cell, value) in enumerate(zip_longest(row, values.get(number, ()))):
            if str(cell).startswith("=") and (columns is None or k in columns):
                has_value[k] = has_value.get(k, False) or value is not None
    for k in (k for k in has_value if not has_value[k]):
        raise DataError(
            f"column {k + 1} holds formulas whose values were never stored: open the workbook in a "
            "spreadsheet program and save it"
        )
