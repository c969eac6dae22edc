"""What every file format offers."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from .._base.errors import DataError


@dataclass(frozen=True)
class Table:
    """`blocks(columns)` yields at least those columns, labelled by position and indexed by the row
    numbers that the user sees. A format that cannot stream yields a single block."""

    names: list[str]
    blocks: Callable[[list[int]], Iterator[pd.DataFrame]]
    decimal: str | None = None  # of the numbers in text cells, where the file shows it
    notes: list[int] = field(default_factory=list)  # the rows of text that `blocks` passed over


BLOCK_CELLS = 1 << 21


def cells_of(frame: pd.DataFrame, columns: list[int]) -> pd.DataFrame:
    """As a block. The column after a frame's last is its index."""
    cells = {k: (frame.iloc[:, k] if k < frame.shape[1] else frame.index).array for k in columns}
    return pd.DataFrame(cells)


@contextlib.contextmanager
def damage(kind: str) -> Iterator[None]:
    """The libraries report a damaged file by errors of every type."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"it is damaged, or is no {kind} file ({error})") from error
