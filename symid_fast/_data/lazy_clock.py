"""The clock of a record that Dask holds."""

from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from . import clock
from .clock import Clock

SAMPLE = 1 << 14  # first rows, whose median step stands for all


def lazy_clock(t: Any, rows: int) -> Clock:
    """Takes one pass over the times, to judge them, and leaves them lazy."""
    if hasattr(t, "to_dask_array"):
        t = t.to_series() if hasattr(t, "to_series") else t
        t = t.dt.tz_convert(None) if getattr(t.dtype, "tz", None) else t
        t = t.to_dask_array(lengths=True)
    t = da.asarray(t)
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
