"""Numbers from cells, however their decimal marks, groups and minus signs are written."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._base.checks import Array
from .._base.errors import DataError
from .request import Request

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "<na>", "null", "none", "nat", "-", "--"}
MISSING |= {"unavailable", "unknown"}
SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0"}
_GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"


def _number(decimal: str) -> re.Pattern[str]:
    mark, groups = re.escape(decimal), _GROUP_MARKS + ("," if decimal == "." else ".")
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+\u2212]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[ed][-+\u2212]?[0-9]+)?", re.I
    )


NUMBER = {decimal: _number(decimal) for decimal in ".,"}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that more of the cells need. 1,234 and 1.234 prove nothing."""
    votes = sum(bool(NUMBER["."].fullmatch(c)) - bool(NUMBER[","].fullmatch(c)) for c in cells)
    return None if votes == 0 else "." if votes > 0 else ","


def may_group_by_dots(cells: Iterable[str]) -> bool:
    """As in 985, 1.002: one column has both hundreds and what would be thousands."""
    shapes = {re.sub(r"\d", "0", cell).lstrip("-") for cell in cells}
    return "000" in shapes and "0.000" in shapes


def shared_mark(block: pd.DataFrame) -> str | None:
    """The mark that the first rows of text show, for a column that shows none by itself."""
    cells = block.iloc[:200].select_dtypes(exclude="number").to_numpy(object).ravel()
    return decimal_mark(cell.strip() for cell in cells if isinstance(cell, str))


def bad_cell(column: pd.Series, position: int, name: str, problem: str) -> DataError:
    cell = str(column.iloc[position]).strip()[:60]
    return DataError(f"row {column.index[position]}, column {name!r}: {cell!r} {problem}")


def texts(column: pd.Series) -> pd.Series:
    """Stripped, with missing cells empty."""
    cells = column.astype(object).where(column.notna(), "").map(lambda cell: str(cell).strip())
    return cells.where(~cells.map(str.lower).isin(MISSING), "").astype(object)


def measured(column: pd.Series, name: str, request: Request, usual: str | None) -> Array:
    """With NaN for all that the request calls missing."""
    if request.missing_words and column.dtype.kind not in "biuf":
        column = column.astype(object).mask(
            texts(column).map(str.lower).isin(request.missing_words)
        )
    codes = [each for each in request.missing if isinstance(each, float)]
    if codes and column.dtype.kind == "f":  # in the column's own precision
        column = column.mask(column.isin(pd.Series(codes).astype(column.dtype)))
    values = to_numbers(column, name, request.decimal, usual)
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def to_numbers(column: pd.Series, name: str, forced: str | None, usual: str | None) -> Array:
    """Missing cells become NaN. The decimal mark is the `forced` one, else the one that the
    column shows, else the file's `usual` one."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(np.float64, na_value=np.nan)
    else:
        values = _parsed(column, name, forced, usual)
    if np.isinf(values).any():
        raise bad_cell(column, int(np.isinf(values).argmax()), name, "is not finite")
    return values


def _parsed(column: pd.Series, name: str, forced: str | None, usual: str | None) -> Array:
    values = np.full(len(column), np.nan)
    cells = column.to_numpy(object)
    is_text = np.array([not isinstance(cell, int | float | np.number) for cell in cells], bool)
    values[~is_text] = cells[~is_text]
    text = column[is_text]
    codes, distinct = pd.factorize(texts(text))
    mark = forced or decimal_mark(distinct) or usual
    doubtful = "." if mark is None and may_group_by_dots(distinct) else ","
    plain = {ord(c): None for c in _GROUP_MARKS + ("." if mark == "," else ",")}
    table = plain | str.maketrans("\u2212dD", "-ee") | {ord(mark or "."): "."}
    parsed = np.full(len(distinct), np.nan)
    for k, cell in enumerate(distinct):
        cell = SWITCHES.get(cell.lower(), cell)
        if cell and not NUMBER[mark or "."].fullmatch(cell):
            hint = f" with the decimal mark {mark!r} (option decimal)" if is_number(cell) else ""
            raise bad_cell(text, int(np.argmax(codes == k)), name, f"is not a number{hint}")
        if mark is None and doubtful in cell:
            problem = (
                f"is ambiguous: {doubtful!r} may mark decimals or thousands. "
                "Set the option decimal (--decimal) to ',' or '.'"
            )
            raise bad_cell(text, int(np.argmax(codes == k)), name, problem)
        parsed[k] = float(cell.translate(table) or "nan")
    values[is_text] = parsed[codes]
    return values
