"""Delimited text. The first lines settle the dialect, and pandas reads the rest in blocks."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .._base.errors import DataError
from . import limits, names, numbers
from .layout import Layout, filled_width, is_value, matched, without_notes
from .request import WHITESPACE, Request
from .table import BLOCK_CELLS, Table

SAMPLE_BYTES, SAMPLE_LINES = 1 << 20, 400
# Before version 3.1, pandas must be asked to round numbers correctly.
EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}
# Only names can tell code pages apart, so the one that spells the wanted names is taken.
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "cp437",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def open_text(path: Path, request: Request) -> Table:
    with _binary(path) as file:
        sample = file.read(SAMPLE_BYTES)
    encoding = _encoding(sample, request)
    lines = re.split(r"\r\n|\r|\n", sample.decode(encoding, "replace").rstrip("\x1a"))
    for line in lines[:SAMPLE_LINES]:
        limits.check_line(line, "\t;|, " + (request.delimiter or "")[:1])
    if len(lines) == 1 and len(sample) == SAMPLE_BYTES:  # of wide characters
        raise DataError(f"it has a line of over {SAMPLE_BYTES} bytes, which is the limit")
    lines = lines[: -1 if len(sample) == SAMPLE_BYTES else None][:SAMPLE_LINES]
    if any("\0" in line.rstrip("\0") for line in lines):
        raise DataError("it is not text, and not xlsx, Parquet, npz or mat either")
    wanted = request.names
    delimiter = request.delimiter or _delimiter(_from_header(lines, wanted))
    rows = [_cells(line, delimiter, wanted) for line in lines]
    layout = Layout.of(rows, request)
    body, header = rows[layout.first_data :], list(layout.header)
    stamp = _split_stamp(body[0], header, layout.width) if delimiter == WHITESPACE else None
    width = layout.width - (stamp is not None)
    if header and (width > len(header) or (delimiter == WHITESPACE and width < len(header))):
        if matched(header, request.names):
            raise DataError(f"its header has {len(header)} names, but its rows have {width} cells")
        header = []
    width = max(
        width,
        filled_width(header),
        0 if header else max(map(filled_width, body)) - (stamp is not None),
    )
    mark = request.decimal or numbers.decimal_mark(cell for row in body for cell in row)
    if mark is None and delimiter == ";" and any("," in cell for row in body for cell in row):
        mark = ","
    is_doubtful = mark is None and any(
        map(numbers.may_group_by_dots, zip_longest(*body, fillvalue=""))
    )
    notes: list[int] = []
    # One column to spare shows a row with too many cells, which would otherwise be misread.
    fields = max(width + 1, *map(len, body)) + 1
    options: dict[str, Any] = {
        "sep": delimiter,
        "decimal": mark if mark and mark != delimiter else ".",
    }

    def blocks(columns: list[int]) -> Iterator[pd.DataFrame]:
        labels = filter(None, [request.group, *request.long[:1]])
        as_text = [k for name in labels for k in names.matches(name, table.names)]
        if mark == delimiter or is_doubtful:
            as_text = list(range(fields))
        with io.TextIOWrapper(_binary(path), encoding, "replace") as file:
            for _ in range(layout.first_data):
                file.readline()
            guarded = limits.Lines(file, " " if delimiter == WHITESPACE else delimiter)
            for block in _parse(guarded, fields, layout.first_data + 1, as_text, options):
                block = without_notes(block, header, notes)
                yield _trimmed(block if stamp is None else _joined(block, stamp), width)

    table = Table(names.completed((header + [""] * width)[:width]), blocks, mark, notes)
    return table


def _binary(path: Path) -> IO[bytes]:
    if path.suffix.lower() == ".gz":
        return io.BufferedReader(limits.Unpacked(path))
    return open(path, "rb")


def _encoding(sample: bytes, request: Request) -> str:
    if request.encoding:
        try:
            b"".decode(request.encoding), "a".encode(request.encoding)
        except LookupError:
            raise DataError(f"unknown encoding {request.encoding!r}") from None
        return request.encoding
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    even, odd = sample[:2000:2].count(0), sample[1:2000:2].count(0)
    if 4 * abs(even - odd) > len(sample[:2000]):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        pages = {page: names.key(sample[:20000].decode(page, "replace")) for page in CODE_PAGES}
        return max(pages, key=lambda page: sum(names.key(n) in pages[page] for n in request.names))
    return "utf-8"


def _from_header(lines: list[str], wanted: list[str]) -> list[str]:
    """A preamble may outweigh a short table, and be laid out otherwise."""
    scores = [max(matched(line.split(mark), wanted) for mark in "\t;|,") for line in lines]
    first = scores.index(max(scores)) if max(scores, default=0) > 1 else 0
    return lines[first:] if any(lines[first + 1 :]) else lines


def _delimiter(lines: list[str]) -> str:
    body = [re.sub(r'"[^"]*"', "0", line) for line in lines if re.match(r"(?!#).*\w", line)]
    body = body[len(body) // 2 :]
    for delimiter in "\t;|,":
        split = [[cell.strip() for cell in line.split(delimiter)] for line in body]
        if 2 * sum(filled_width(cells) > 1 for cells in split) <= len(body):
            continue
        # Spaces between numbers show that this mark is a decimal comma, or a tab used as padding.
        crowded = sum(any(_is_several_numbers(cell) for cell in cells) for cells in split)
        is_padding = (
            delimiter == "\t"
            and len(Counter(map(len, split))) > 1
            and len({len(line.split()) for line in body}) == 1
            and any("\t\t" in line.strip() for line in body)
        )
        starts_a_cell = delimiter == "\t" and not any(re.search(r"[^,;]\t", x) for x in body)
        if 2 * crowded <= len(body) and not is_padding and not starts_a_cell:
            return delimiter
    return WHITESPACE


def _is_several_numbers(cell: str) -> bool:
    parts = cell.split()
    return (
        len(parts) > 1
        and all(map(numbers.is_number, parts))
        and not re.fullmatch(r"-?\d{1,3}(\s\d{3})+[.,]\d+", cell)
    )


def _cells(line: str, delimiter: str, wanted: list[str]) -> list[str]:
    """A header may stand in a comment. Between spaces, names may hold spaces themselves."""
    uncommented = re.sub(r"^\s*[#%]+\s*", "", line)
    readings = [_split(text, delimiter) for text in (line, uncommented)]
    if delimiter == WHITESPACE:
        gaps = (r"\s{2,}|\t", r"\s+(?![\s[(])")  # the second keeps a unit with its name
        readings += [re.split(gap, uncommented.strip()) for gap in gaps]
    is_header = uncommented != line and not any(map(is_value, readings[1]))
    return max(readings[is_header:] + readings[:1], key=lambda cells: matched(cells, wanted))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        line, delimiter = line.replace("\t", " ").strip(), " "
    try:
        cells = next(
            csv.reader([line.rstrip("\0")], delimiter=delimiter, skipinitialspace=True), []
        )
    except csv.Error as error:
        raise DataError(f"it is not a table: {error}") from None
    return [cell.strip() for cell in cells]


def _split_stamp(row: list[str], header: list[str], width: int) -> int | None:
    """The column of a date whose time of day, after a space, looks like a column of its own."""
    if header and len(header) != width - 1:
        return None
    stamp = re.compile(r"\d+[-/.]\w+[-/.]\d+ \d+:\d\d.*")
    return next((k for k in range(len(row)) if stamp.fullmatch(" ".join(row[k : k + 2]))), None)


def _joined(block: pd.DataFrame, stamp: int) -> pd.DataFrame:
    joined = block.drop(columns=stamp + 1)
    joined[stamp] = numbers.texts(block[stamp]) + " " + numbers.texts(block[stamp + 1])
    return joined.set_axis(range(joined.shape[1]), axis=1)


def _parse(
    file: limits.Lines, fields: int, first_row: int, as_text: list[int], options: dict[str, Any]
) -> Iterator[pd.DataFrame]:
    try:
        for block in pd.read_csv(
            file,
            header=None,
            names=range(fields),
            index_col=False,
            dtype=dict.fromkeys(as_text, object),
            keep_default_na=False,
            na_values={
                k: [""] if k in as_text else ["", "nan", "NaN", "NA"] for k in range(fields)
            },
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(BLOCK_CELLS // fields, 100),
            **options | EXACT,
        ):
            yield block.set_axis(block.index + first_row)
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            row = int(found[1]) + first_row - 1
            raise DataError(
                f"row {row} has {found[2]} cells, more than there are columns"
            ) from None
        raise DataError(f"it is not a well-formed table: {str(error).strip()}") from None


def _trimmed(block: pd.DataFrame, width: int) -> pd.DataFrame:
    for k in block.columns[width:]:
        extra = block[k].dropna()
        extra = extra[numbers.texts(extra) != ""] if len(extra) else extra
        if len(extra):
            raise DataError(f"row {extra.index[0]} has more cells than the {width} columns")
    return block
