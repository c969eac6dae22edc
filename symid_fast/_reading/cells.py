"""From the blocks of a table, whose cells may hold anything, to rows of numbers."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from .._base.checks import Array
from .._base.errors import DataError
from . import numbers, stamps
from .rows import Parsed, Rows, Times
from .selection import Selection


def whole(chosen: Selection, blocks: Iterable[pd.DataFrame]) -> Parsed:
    """The times are parsed together, since a late date can settle how all are spelled."""
    parts, cells = [], []
    for rows, block in _counted(chosen, blocks):
        parts.append(rows)
        cells.append(block[chosen.time_columns])
    return _timed(chosen, Rows.followed_by(*parts), pd.concat(cells))


def block_by_block(chosen: Selection, blocks: Iterable[pd.DataFrame]) -> Iterator[Parsed]:
    first = None  # of the stamps, so that every block counts from the same origin
    for rows, block in _counted(chosen, blocks):
        cells = block[chosen.time_columns]
        yield _timed(chosen, rows, cells if first is None else pd.concat([first, cells]))
        first = cells.iloc[:1] if first is None else first


def values(chosen: Selection, block: pd.DataFrame) -> tuple[Array, Array]:
    """Of the columns that the inputs need, and of those that the outputs do."""
    columns = chosen.u_columns + chosen.y_columns
    u, y = (np.empty((len(block), len(own))) for own in (chosen.u_columns, chosen.y_columns))
    usual = chosen.decimal or numbers.shared_mark(block[sorted(set(columns))])
    for column, k in zip([*u.T, *y.T], columns, strict=True):
        column[:] = numbers.measured(block[k], chosen.names[k], chosen.request, usual)
    return u, y


def times(chosen: Selection, cells: pd.DataFrame) -> Times:
    assert chosen.time
    column, marks = cells[chosen.time_columns[0]], (chosen.request.decimal, chosen.decimal)
    if chosen.time.is_computed:
        parts = {
            k: numbers.to_numbers(cells[k], chosen.names[k], *marks) for k in chosen.time_columns
        }
        column = pd.Series(chosen.time.formula(parts), cells.index)
    return stamps.to_times(column, chosen.time.name, chosen.request, chosen.decimal)


def _counted(
    chosen: Selection, blocks: Iterable[pd.DataFrame]
) -> Iterator[tuple[Rows, pd.DataFrame]]:
    """Timed by their count."""
    count = 0
    for block in filter(len, blocks):
        t = (chosen.request.dt or 1.0) * np.arange(count, count + len(block), dtype=float)
        yield Rows(block.index.to_numpy(np.int64), t, *values(chosen, block)), block
        count += len(block)
    if not count:
        raise DataError("it holds no rows of numbers")


def _timed(chosen: Selection, rows: Rows, cells: pd.DataFrame) -> Parsed:
    if not chosen.time:
        return Parsed(rows, None)
    found = times(chosen, cells)
    return Parsed(rows._replace(t=found.t[-len(rows.t) :]), found._replace(t=np.empty(0)))
