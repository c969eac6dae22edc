"""pyarrow's columns of plain numbers and stamps, without pandas and without Python objects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.checks import Array
from .rows import Times
from .words import compact_spelling


def copied(column: Any, target: Array) -> bool:
    """Copies the column into `target`. Returns False unless it holds finite numbers, or none."""
    if _kind(column) not in ("double", "int", "uint"):
        return False
    for place, chunk in views(column):
        if np.isinf(chunk).any():
            return False
        target[place] = chunk
    return True


def times(column: Any, origin: int | None) -> Times | None:
    """Returns the column's times, or None where they need a closer look. Stamps count from the
    `origin`, or from the first."""
    if not _kind(column) or column.null_count:
        return None
    t = np.empty(len(column))
    if _kind(column) != "timestamp":
        if not copied(column, t) or np.isnan(t.max()):
            return None
        return None if compact_spelling(t[0]) else Times(t, None, "number")
    tick = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[column.type.unit]
    for place, ticks in views(column):
        origin = int(ticks[0]) * tick if origin is None else origin
        if abs(int(ticks[0]) * tick - origin) > 3e18:  # whose difference might wrap round
            return None
        np.divide(ticks - origin // tick, 10**9 // tick, out=t[place])
    if origin is None or origin % tick or abs(origin) > 8e18 or max(t.max(), -t.min()) > 3e9:
        return None
    return Times(t, origin, "zoned" if column.type.tz else "local")


def _kind(column: Any) -> str:
    name = str(column.type) if hasattr(column, "null_count") else ""
    return next((x for x in ("double", "int", "uint", "timestamp") if name.startswith(x)), "")


def views(column: Any) -> Iterator[tuple[slice, Any]]:
    """Yields short views of pyarrow's memory, which stay in the cache, each with its rows."""
    dtype, first = "int64" if _kind(column) == "timestamp" else str(column.type), 0
    for chunk in filter(len, getattr(column, "chunks", [column])):
        values = np.frombuffer(chunk.buffers()[1], dtype)[chunk.offset : chunk.offset + len(chunk)]
        if chunk.null_count:
            bits = np.unpackbits(np.frombuffer(chunk.buffers()[0], np.uint8), bitorder="little")
            values = np.where(bits[chunk.offset : chunk.offset + len(chunk)], values, np.nan)
        for start in range(0, len(values), 1 << 15):
            own = values[start : start + (1 << 15)]
            yield slice(first + start, first + start + len(own)), own
        first += len(values)
