"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.errors import DataError
from . import limits, names
from .layout import Layout, matched, without_notes
from .request import Request
from .table import Table, damage
from .text import SAMPLE_LINES

Sheet = dict[int, tuple[Any, ...]]  # the rows that hold something, by their number


def open_workbook(path: Path, request: Request) -> Table:
    sheets = _sheets(path, request.sheet, values=True)
    tops = {
        title: [
            ["" if cell is None else str(cell).strip() for cell in row]
            for row in islice(rows.values(), SAMPLE_LINES)
        ]
        for title, rows in sheets.items()
        if rows
    }
    if not tops:
        raise DataError(f"it has no sheet {request.sheet or 'with data'!r}, only {list(sheets)}")
    scores = {title: max(matched(row, request.names) for row in top) for title, top in tops.items()}
    title, *tied = [title for title, score in scores.items() if score == max(scores.values())]
    if tied and (not scores[title] or scores[title] >= len(request.names) or request.define):
        raise DataError(
            f"any of the sheets {[title, *tied]} may be meant: set the option sheet (--sheet)"
        )
    try:
        layout, notes = Layout.of(tops[title], request), list[int]()
    except DataError:
        _check_formulas(path, title, sheets[title], None)
        raise
    rows = dict(islice(sheets[title].items(), layout.first_data, None))
    width = max(len(layout.header), *map(len, rows.values()))
    if len(rows) * width > limits.MAX_CELLS:
        raise DataError(
            f"it has {len(rows)} rows of {width} cells, and the limit is {limits.MAX_CELLS}"
        )
    frame = pd.DataFrame(list(rows.values()), list(rows), dtype=object).infer_objects()
    frame = without_notes(frame.reindex(columns=range(width)), layout.header, notes)

    def blocks(columns: list[int]) -> Iterator[pd.DataFrame]:
        if frame[columns].isna().any(axis=None):
            _check_formulas(path, title, sheets[title], columns)
        yield frame

    return Table(names.completed(([*layout.header] + [""] * width)[:width]), blocks, notes=notes)


def _sheets(path: Path, only: str | None, *, values: bool) -> dict[str, Sheet]:
    """With the stored `values` of formulas, or else their text. Only the `only` one is read."""
    import openpyxl

    with damage("xlsx"), open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(file, read_only=True, data_only=values)
        return {x.title: _filled(x) if only in (None, x.title) else {} for x in book.worksheets}


def _filled(sheet: Any) -> Sheet:
    """A cell that has only a style may lie anywhere, so empty rows and ends of rows are dropped."""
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
    """A program that writes formulas leaves their values to the spreadsheet. A formula that gives
    an empty text has none either, so only a column with no value at all is refused."""
    formulas: dict[int, list[bool]] = {}
    for number, row in _sheets(path, title, values=False)[title].items():
        for k, cell in enumerate(row):
            if str(cell).startswith("=") and (columns is None or k in columns):
                formulas.setdefault(k, []).append(
                    any(x is not None for x in values.get(number, ())[k : k + 1])
                )
    for k in (k for k, has_values in formulas.items() if not any(has_values)):
        raise DataError(
            f"column {k + 1} holds formulas whose values were never stored: open the workbook in a "
            "spreadsheet program and save it"
        )
