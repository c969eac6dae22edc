"""What every file format, and a data frame, offers."""

import contextlib
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DataError
from .rows import Log

HEAD_ROWS = 400  # from which a table is judged
# By column: the decimal mark of its numbers, "local" or "zoned" for ISO times, or "text". A format
# may hand over any cell as text all the same.
Kinds = Mapping[int, str]


class Block(NamedTuple):
    number: NDArray[np.int64]  # of each row, as the user sees it
    columns: dict[int, Any]  # by position: pyarrow's, or anything that makes a pandas Series

    def series(self, k: int) -> Any:
        import pandas as pd

        column = self.columns[k]
        if hasattr(column, "null_count"):
            return column.to_pandas().set_axis(self.number)
        return pd.Series(column, self.number, object if isinstance(column, list) else None)

    def cells(self, k: int, count: int | None = None) -> list[Any]:
        column = self.columns[k][:count]
        return list(column.to_pylist() if hasattr(column, "null_count") else column)

    def at(self, rows: Any) -> "Block":
        """Returns the rows with these numbers in the block, those that are flagged, or a slice."""
        if isinstance(rows, slice):
            return Block(self.number[rows], {k: x[rows] for k, x in self.columns.items()})
        rows = (
            np.flatnonzero(rows) if np.asarray(rows).dtype == bool else np.asarray(rows, np.int64)
        )
        return Block(self.number[rows], {k: _taken(x, rows) for k, x in self.columns.items()})


def _taken(column: Any, rows: NDArray[np.int64]) -> Any:
    """Returns a copy of some cells, in a column of the same kind."""
    if isinstance(column, list):
        return [column[row] for row in rows.tolist()]
    if not hasattr(column, "null_count"):
        return column[rows]
    import pyarrow

    places = pyarrow.py_buffer(np.ascontiguousarray(rows))  # `pyarrow.array` would load pandas
    return column.take(pyarrow.Array.from_buffers(pyarrow.int64(), len(rows), [None, places]))


def textual_fields(schema: Any) -> set[int]:
    """Returns the columns of one of pyarrow's tables that hold text."""
    return {k for k, field in enumerate(schema) if re.search("string|binary", str(field.type))}


def nested_fields(schema: Any) -> set[int]:
    """Returns the columns of one of pyarrow's tables that hold lists, maps or structures."""
    return {k for k, field in enumerate(schema) if field.type.num_fields}


def block_of(frame: Any, places: Mapping[int, int], first: int) -> Block:
    """Returns a block of the columns at those places in a pandas frame. The place after its last
    column is its index."""
    columns = {
        k: (frame.iloc[:, j] if j < frame.shape[1] else frame.index).array
        for k, j in places.items()
    }
    return Block(first + np.arange(len(frame)), columns)


def first_of(blocks: Iterable[Block], count: int) -> list[Block]:
    """Returns the first `count` rows of some blocks, and reads no further."""
    found = []
    for block in blocks:
        found.append(block.at(slice(count)))
        if (count := count - len(block.number)) <= 0:
            break
    return found


def merged(blocks: list[Block]) -> Block:
    import pandas as pd

    columns = {k: pd.concat([each.series(k) for each in blocks]).array for k in blocks[0].columns}
    return Block(np.concatenate([each.number for each in blocks]), columns)


@dataclass(frozen=True)
class Table:
    names: list[str]
    read: Callable[[Kinds, Log], Iterator[Block]]  # see `blocks`
    textual: Container[int]  # the columns whose cells may be text
    delimiter: str = ""
    has_quotes: bool = True  # in its first rows
    fields: Sequence[str] = ()  # the names as Parquet has them
    stored: int = 0  # how many of those are in its files, before any that their folders give
    is_text: bool = False  # so that its cells have no types of their own
    unit_rows: Sequence[Sequence[str]] = ()  # between the header and the data
    nested: Container[int] = ()  # the columns whose cells hold several values
    skim: Callable[[Kinds, Log], Iterator[Block]] | None = None  # reads in small blocks

    def blocks(self, kinds: Kinds, log: Log) -> Iterator[Block]:
        """Yields blocks of those columns: at least one, and none empty. What is passed over is
        logged."""
        block = None
        for block in (x for x in self.read(kinds, log) if len(x.number)):
            yield block
        if block is None:
            raise DataError("it holds no rows of numbers")

    def texts(self, columns: Iterable[int]) -> Iterator[Block]:
        """Yields those columns as text for a look ahead, which logs nothing."""
        return self.blocks(dict.fromkeys(columns, "text"), Log())

    def first_blocks(self, kinds: Kinds) -> Iterator[Block]:
        """Yields blocks for a look at the first rows, which logs nothing."""
        return replace(self, read=self.skim or self.read).blocks(kinds, Log())

    def head(self, columns: Sequence[int], count: int = HEAD_ROWS) -> dict[int, list[Any]]:
        """Returns the first cells of those columns."""
        kinds = dict.fromkeys(columns, "text")
        blocks = first_of(self.first_blocks(kinds), count) if columns else []
        return {k: [cell for block in blocks for cell in block.cells(k)] for k in columns}


@contextlib.contextmanager
def damage(kind: str) -> Iterator[None]:
    """Turns a reader's errors into a `DataError`. The libraries report a damaged file by errors of
    every type."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"it is damaged, or is no {kind} file ({error})") from error
