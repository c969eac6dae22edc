"""How a text is encoded and split into cells, and where the table with the wanted names begins."""

import codecs
import csv
import re
from itertools import groupby, islice
from statistics import mode
from typing import NamedTuple

from .._base.errors import DataError
from .._base.text import listed
from . import limits, names
from .layout import UNITS, Columns, Row, filled_width, matched
from .request import WHITESPACE, Request
from .table import HEAD_ROWS
from .words import STARTS_A_VALUE, is_number, is_value

DELIMITERS = "\t", ";", "|", ",", WHITESPACE
_NUMERIC = re.compile(STARTS_A_VALUE)
LONG = 20  # rows, from which numbers are a table and no part of a title
CANDIDATES = 2000  # lines that are tried as the header, at most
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


def encoding_of(sample: bytes, request: Request) -> str:
    if request.encoding:
        try:
            "a".encode(request.encoding)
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


def split(line: str, delimiter: str) -> list[str]:
    """Splits a line into cells. A quote that stays open leaves a line break at the end of the last
    cell."""
    if '"' not in line:
        cells = line.split(None if delimiter == WHITESPACE else delimiter)
        return [cell.strip() for cell in cells]
    if delimiter == WHITESPACE:
        line, delimiter = line.replace("\t", " ").strip(), " "
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise DataError(f"it is not a table: {error}") from None
    if len(cells) == 1 and re.fullmatch(r'"[^"]*"', line) and delimiter != " ":
        return split(cells[0], delimiter)  # a spreadsheet has saved the whole row as one cell
    return [
        cell.strip() + "\n" * cell.endswith("\n") * (k == len(cells))
        for k, cell in enumerate(cells, 1)
    ]


class Header(NamedTuple):
    score: int  # the wanted names in it
    fitting: int  # of the next lines, those that hold data in its columns
    is_as_wide: bool  # as those
    first: int  # of its lines
    last: int
    first_data: int
    delimiter: str
    cells: Row


def find_header(lines: list[str], request: Request) -> Header | None:
    """Finds the first line with most of the names and with data below it. A later line may replace
    it only before those data, since titles mention names too."""
    keys, best, tried = [names.key(name) for name in request.names], None, 0
    for k, line in enumerate(lines):
        is_past = best and best.fitting and k >= best.first_data
        if (is_past or k >= HEAD_ROWS) and _NUMERIC.match(line):
            continue
        last = k
        if line.count('"') % 2:  # a name may hold line breaks
            last = next((j for j in range(k + 1, min(k + 9, len(lines))) if '"' in lines[j]), k)
            while 0 < last - k < 20 and " ".join(lines[k : last + 1]).count('"') % 2:
                last += 1
        text = " ".join(lines[k : last + 1])
        most = sum(key in names.key(text) for key in keys) if len(text) < limits.MAX_LINE else 0
        if most < (best.score + bool(is_past) if best else 1):
            continue
        below = lines[last + 1 : last + 61]
        for delimiter in [request.delimiter] if request.delimiter else DELIMITERS:
            found = _as_header(text, below, delimiter, request, k, last)
            if found and (not best or _is_better(found, best)):
                best = found
        if (tried := tried + 1) > CANDIDATES:
            break
    return best


def _is_better(found: Header, best: Header) -> bool:
    if found.first == best.first and found.score == best.score:  # a few damaged rows decide nothing
        is_wider = found.is_as_wide > best.is_as_wide and found.fitting >= best.fitting
        return is_wider or 2 * found.fitting > 3 * best.fitting
    if found.score != best.score or (best.fitting and found.first >= best.first_data):
        return found.score > best.score
    return bool(found.fitting) and (found.is_as_wide or not (best.fitting and best.is_as_wide))


def _as_header(
    text: str, below: list[str], delimiter: str, request: Request, first: int, last: int
) -> Header | None:
    """Returns the best reading of `text` as a header, or None. The header may stand in a comment,
    behind a label, or in one pair of quotes. Between spaces, names may hold spaces themselves."""
    bare = [text, *(re.sub(start, "", text) for start in (r"^\s*[#%]+\s*", r"^[\w ]{1,30}[:=]\s*"))]
    readings = [split(each, delimiter) for each in dict.fromkeys(bare)]
    if (quoted := re.fullmatch(r'\s*"([^"]*)"\W*', text)) or delimiter == WHITESPACE:
        spaced = [quoted[1]] if quoted else bare
        # The second keeps a unit with its name.
        readings += [
            re.split(gap, x.strip()) for gap in (r"\s{2,}|\t", r"\s+(?![\s[(])") for x in spaced
        ]
    score = max(matched(cells, request.names) for cells in readings)
    if not score:
        return None
    for line in below:
        limits.check_line(line, delimiter)
    rows, found = [split(line, delimiter) for line in below], []
    for cells in (x for x in readings if matched(x, request.names) == score):
        columns = Columns.of(cells, 0, request)
        fitting = [k for k, row in enumerate(rows) if _fits(row, columns, request)]
        widths = [filled_width(rows[k]) for k in fitting]
        is_as_wide = bool(widths) and mode(widths) == filled_width(cells)
        start = last + 1 + min(fitting, default=0)
        found.append(Header(score, len(fitting), is_as_wide, first, last, start, delimiter, cells))
    return max(found, key=lambda header: (header.is_as_wide, header.fitting))


def _fits(row: Row, columns: Columns, request: Request) -> bool:
    if len(row) <= max(columns.used, default=0):
        return False
    values, words = columns.balance(row)
    is_crowded = any(_is_several_numbers(row[k]) for k in columns.used)
    return values > words - bool(request.long) and not is_crowded


def find_unnamed(lines: list[str], request: Request) -> tuple[int, str]:
    """Locates a table whose columns are given by position. Returns a line shortly above the longest
    run of lines that start with a value, and its delimiter. Runs of one width are one table."""
    tables, first = dict[tuple[str, int], list[int]](), 0
    for is_data, run in islice(groupby(lines, lambda x: bool(_NUMERIC.match(x))), CANDIDATES):
        first += len(own := list(run))
        if is_data:
            delimiter = request.delimiter or _delimiter_of(own[:HEAD_ROWS])
            cells = split(own[len(own) // 2][: limits.MAX_LINE], delimiter)
            if len(own) >= LONG or 2 * sum(map(is_value, cells)) > len(cells):
                tables.setdefault((delimiter, len(cells)), [0, first - len(own)])[0] += len(own)
    last = max((int(x[1:]) for x in request.names if re.fullmatch(r"[cC]\d{1,9}", x)), default=0)
    fitting = sorted(
        (own[0], own[1], mark) for (mark, width), own in tables.items() if width >= last
    )
    if not fitting or 4 * fitting[-1][0] < min(len(lines), HEAD_ROWS) // 10:
        return 0, request.delimiter or _delimiter_of(lines[:HEAD_ROWS])
    if last and len(starts := [str(start + 1) for rows, start, _ in fitting if rows >= LONG]) > 1:
        raise DataError(
            f"several tables have these columns, from rows {listed(starts)}: ask for them by name"
        )
    return max(fitting[-1][1] - 1 - UNITS, 0), fitting[-1][2]


def _delimiter_of(lines: list[str]) -> str:
    body = [re.sub(r'"[^"]*"', "0", line) for line in lines if re.match(r"(?!#).*\w", line)]
    body = body[len(body) // 2 :]
    for delimiter in "\t;|,":
        rows = [[cell.strip() for cell in line.split(delimiter)] for line in body]
        if 2 * sum(filled_width(cells) > 1 for cells in rows) <= len(body):
            continue
        # Spaces between numbers show that this mark is a decimal comma, or a tab used as padding.
        crowded = sum(any(_is_several_numbers(cell) for cell in cells) for cells in rows)
        is_padding = (
            delimiter == "\t"
            and len(set(map(len, rows))) > 1
            and len({len(line.split()) for line in body}) == 1
            and any("\t\t" in line.strip() for line in body)
        )
        starts_a_cell = delimiter == "\t" and not any(re.search(r"[^,;]\t", x) for x in body)
        if 2 * crowded <= len(body) and not is_padding and not starts_a_cell:
            return delimiter
    return WHITESPACE


def _is_several_numbers(cell: str) -> bool:
    parts, is_grouped = cell.split(), re.fullmatch(r"-?\d{1,3}(\s\d{3})+[.,]\d+", cell)
    return len(parts) > 1 and all(map(is_number, parts)) and not is_grouped
