"""Numbers from cells, however their decimal marks, groups and minus signs are written."""

import decimal
import numbers

import numpy as np
import pandas as pd

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .request import Request
from .words import GROUP_MARKS, NUMBER, SWITCHES, is_missing, is_number


def bad_cell(column: pd.Series, position: int, name: str, problem: str) -> DataError:
    cell = str(column.iloc[position]).strip()[:60]
    return DataError(Message(f"row {column.index[position]}, column {name!r}: {cell!r} ", problem))


def texts(column: pd.Series) -> pd.Series:
    """Returns the cells as stripped text, with missing cells empty."""
    codes, distinct = pd.factorize(column.astype(object))
    cells = [*("" if is_missing(text := str(cell).strip()) else text for cell in distinct), ""]
    return pd.Series(np.array(cells, object)[codes], column.index, object)


def measured(column: pd.Series, name: str, request: Request, mark: str | None) -> Array:
    """Returns the column as numbers, with NaN for the words that the request calls missing."""
    if request.missing_words and column.dtype.kind not in "biuf":
        is_word = texts(column).map(str.lower).isin(request.missing_words)
        column = column.astype(object).mask(is_word)
    if request.missing_codes and column.dtype.kind == "f":  # in the column's own precision
        column = column.mask(column.isin(pd.Series(request.missing_codes).astype(column.dtype)))
    return to_numbers(column, name, mark)


def to_numbers(column: pd.Series, name: str, mark: str | None) -> Array:
    """Parses the column as numbers. Missing cells become NaN. See `Marks`."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(np.float64, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(column.astype(object))
        parsed = np.full(len(distinct) + 1, np.nan)
        for k, cell in enumerate(distinct):
            try:
                parsed[k] = _number(cell, mark)
            except DataError as problem:
                raise bad_cell(column, int(np.argmax(codes == k)), name, Message(problem)) from None
        values = parsed[codes]
    if np.isinf(values).any():
        raise bad_cell(column, int(np.isinf(values).argmax()), name, "is not finite")
    return np.asarray(values)


_PLAIN = {
    mark: str.maketrans("\u2212dD" + mark, "-ee.", GROUP_MARKS + group)
    for mark, group in (".,", ",.")
}


def _number(cell: object, mark: str | None) -> float:
    if isinstance(cell, numbers.Real | decimal.Decimal | np.bool_):
        return float(cell)
    if is_missing(text := str(cell).strip()):
        return np.nan
    text = SWITCHES.get(text.lower(), text)
    if mark is None and is_number(text) and (shown := {".", ","} & set(text)):
        raise DataError(
            Message(
                f"is ambiguous: {min(shown)!r} may mark decimals or thousands. Give ",
                Option("decimal"),
                " as ',' or '.'",
            )
        )
    if not NUMBER[mark or "."].fullmatch(text):
        hint = Message(f" with the decimal mark {mark!r} (see ", Option("decimal"), ")")
        raise DataError("is not a number" + (hint if is_number(text) else ""))
    return float(text.translate(_PLAIN[mark or "."]))
