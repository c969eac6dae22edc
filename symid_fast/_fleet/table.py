"""The members' rows as one table."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from .._reading import parquet
from .._reading.keys import Key
from .._reading.table import Table
from .answers import Row

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# The columns that begin so stand in this order, and any others before the last three.
ORDER = ["rows$", "order$", "fit_percent ", "dc_gain ", "feedthrough ", "offset ", "delay "]
ORDER += ["part ", "network$", "findings$", "time_constant_", "time_unit$", "model$", "error$"]
OF_HISTORY = ["start", "end", "name", "value", "lower", "upper", "unit", "findings"]
OF_HISTORY += ["change_time", "before", "after", "error"]
TEXTS = "findings", "time_unit", "model", "error", "name", "unit"


def header(names: Iterable[str], *, is_tracked: bool) -> list[str]:
    """Returns the columns for rows that have these names. Orders differ, and so may the names."""
    if is_tracked:
        return list(OF_HISTORY)

    def place(name: str) -> float:
        return next((k for k, x in enumerate(ORDER) if re.match(x, name)), len(ORDER) - 3.5)

    return sorted(
        dict.fromkeys([*names, "rows", "order", "findings", "time_unit", "error"]), key=place
    )


def frame_of(rows: Sequence[Row], columns: list[str]) -> "DataFrame":
    """Returns the rows as a frame. The type of a column does not depend on which cells it has."""
    import pandas as pd

    frame = pd.DataFrame(list(rows), columns=columns)
    counts = [x for x in ("rows", "order") if x in columns]
    texts = {
        x: frame[x].map(str, na_action="ignore").astype("string") for x in TEXTS if x in columns
    }
    if "change_time" in columns:
        texts["change_time"] = frame["change_time"].astype(object).astype(frame["start"].dtype)
    return frame.astype(dict.fromkeys(counts, "Int64")).assign(**texts).copy()  # in few blocks


def key_column(keys: Sequence[Key], place: int, table: Table, column: int) -> "Series":
    """Returns one value of each key, with the type that it has in a column of the table."""
    import pandas as pd

    values: list[Any] = [key[place] for key in keys]
    if table.is_text:
        return pd.Series(parquet.typed(values))
    cells = next(table.texts([column])).at([0])
    is_coded = "dictionary" in str(getattr(cells.columns[column], "type", ""))
    dtype = None if is_coded else cells.series(column).dtype
    is_stripped = isinstance(dtype, pd.CategoricalDtype) and not set(values) <= set(
        dtype.categories
    )
    return pd.Series(values, dtype="category" if is_stripped else dtype)


def key_name(name: str, columns: list[str]) -> str:
    """Returns the name of a key's column, which must not hide one of the answers."""
    return f"key {name}" if name in (*columns, *OF_HISTORY, "model", "network") else name
