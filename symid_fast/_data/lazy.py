"""The columns and the clock of a record that Dask holds."""

from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from . import clock
from .clock import Clock

SAMPLE = 1 << 14  # first rows, whose median step stands for all


def as_array(values: Any) -> da.Array:
    """Returns a Dask array with chunks that are known and not empty, and with NaN for what is
    masked."""
    if hasattr(values, "to_delayed") and not isinstance(values, da.Array):  # a frame or a column
        parts = [dask.delayed(_values)(part) for part in values.to_delayed()]
        kinds = dask.compute(*(dask.delayed(_kind)(part) for part in parts))
        pairs = [(part, kind) for part, kind in zip(parts, kinds, strict=True) if kind[0][0]]
        return da.concatenate(
            [da.from_delayed(part, *kind) for part, kind in pairs or zip(parts, kinds, strict=True)]
        )
    values = da.asarray(values) if not isinstance(values, da.Array) else values
    values = values[...].compute_chunk_sizes() if np.isnan(values.size) else values
    if values.dtype.kind == "f" or isinstance(values._meta, np.ma.MaskedArray):  # noqa: SLF001 (Dask's way)
        kind = values.dtype if values.dtype.kind not in "biu" else np.dtype(float)
        values = values.map_blocks(_unmasked, kind, meta=np.empty((0,) * values.ndim, kind))
    if values.ndim and values.size and 0 in values.chunks[0]:
        values = values.rechunk({0: tuple(filter(None, values.chunks[0]))})
    return values


def _values(part: Any) -> Any:
    """Returns the values of a pandas frame, column or index. Zoned times become UTC, and periods
    their beginnings."""
    dtype = getattr(part, "dtype", None)
    if hasattr(dtype, "freq"):
        return np.asarray(part.array.to_timestamp())
    if dtype is not None and dtype.kind in "mM":
        return np.asarray(part, f"{dtype.kind}8[ns]")
    try:
        return part.astype(float).to_numpy(float)
    except (TypeError, ValueError):
        raise DataError(
            "a Dask column holds text: make the record with Record.from_frame"
        ) from None


def _kind(values: Any) -> tuple[tuple[int, ...], Any]:
    return values.shape, values.dtype


def _unmasked(block: Any, kind: Any) -> Any:
    if not np.ma.isMaskedArray(block):
        return block.astype(kind, copy=False)
    return np.ma.filled(block.astype(kind), np.nan if kind.kind == "f" else "NaT")


def lazy_clock(t: Any, rows: int) -> Clock:
    """Takes one pass over the times, to judge them, and leaves them lazy."""
    t = as_array(t)
    if t.shape != (rows,) or rows < 2:
        raise DataError(f"t must hold one time for each of {rows} rows, not shape {t.shape}")
    head, origin = clock.as_numbers(t[:SAMPLE].compute())
    t = t.map_blocks(_numbers, origin, meta=np.empty(0))
    steps = da.diff(t)
    least, most, mean = dask.compute(steps.min(), steps.max(), steps.mean())
    if not (least >= 0 and 0 < most < np.inf):
        raise DataError(f"t must be finite and increase, but its steps span {least:g} to {most:g}")
    median = clock.regularity(head)[0]
    uniform = clock.is_steady(np.array([least, most]), median)
    return Clock(float(mean) if uniform else median, t, origin=origin, uniform=uniform)


def _numbers(times: Any, origin: int | None) -> Array:
    return clock.as_numbers(times, origin)[0]
