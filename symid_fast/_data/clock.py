"""Time axes: from numbers or timestamps to a float axis, and whether that axis is uniform."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError

SHORT = 10  # samples: a longer hole in a log starts a new experiment
JITTER = 0.1  # steps within this share of the nominal step count as that step
EARLIEST, LATEST = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")  # of timestamps

Duration = float | datetime.timedelta | np.timedelta64


@dataclass(frozen=True, eq=False)
class Clock:
    """Holds the times at which the rows of a record were sampled."""

    dt: float  # the step of uniform rows, or the median step of irregular ones
    times: Any = None  # an array, perhaps Dask's; or None for rows that are dt apart from `start`
    start: float = 0.0
    origin: int | None = None  # for timestamps: time zero, in ns since 1970
    uniform: bool = True  # all steps count as dt

    @classmethod
    def of(cls, times: Array, origin: int | None = None, breaks: tuple[int, ...] = ()) -> "Clock":
        """Builds a clock from increasing times. The steps into `breaks` are not judged."""
        dt, uniform = regularity(times, breaks)
        return cls(dt, checks.read_only(times), origin=origin, uniform=uniform)

    @property
    def in_seconds(self) -> bool:
        return self.origin is not None

    @property
    def irregular_times(self) -> Array | None:
        return None if self.uniform else self.times

    def sliced(self, first: int, last: int, stride: int) -> "Clock":
        """Returns the clock of a slice, which is uniform if the whole was judged so."""
        times = None if self.times is None else self.times[first:last:stride]
        start = self.start + first * self.dt
        return Clock(self.dt * stride, times, start, self.origin, self.uniform)

    def with_times(self, times: Any) -> "Clock":
        """Returns a clock for these times, with the same step and the same verdict on
        uniformity."""
        return replace(self, times=times)


def in_seconds(span: Any) -> Any:
    if hasattr(span, "to_timedelta64"):  # pandas has digits that total_seconds drops
        span = span.to_timedelta64()
    if isinstance(span, datetime.timedelta):
        return span.total_seconds()
    return span / np.timedelta64(1, "s") if isinstance(span, np.timedelta64) else span


def step(dt: Any) -> float:
    return 1.0 if dt is None else checks.positive(in_seconds(dt), "dt")


def delay(given: Any) -> float:
    return checks.positive(in_seconds(given), "a delay", or_zero=True)


def has_zone(t: Any) -> bool:
    return getattr(getattr(t, "dtype", None), "tz", None) is not None


def as_numbers(t: Any, origin: int | None = None) -> tuple[Array, int | None]:
    """Converts times to numbers. Numbers stay as they are, and timestamps become seconds from an
    origin (by default the first), which is returned in nanoseconds since 1970."""
    array = np.asarray(getattr(t, "dt", t).tz_convert(None) if has_zone(t) else t)
    if array.dtype == object and array.size:
        if isinstance(array.flat[0], datetime.date):
            import pandas as pd

            array = np.asarray(pd.to_datetime(array.ravel(), utc=True), "datetime64[ns]")
        elif isinstance(array.flat[0], datetime.timedelta):
            return checks.real_array(np.vectorize(in_seconds, [float])(array), "t"), 0
    if array.dtype.kind not in "mM" or not array.size:
        return checks.real_array(t, "t"), None
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s"), 0
    if array.dtype != "datetime64[ns]" and np.any((array < EARLIEST) | (array > LATEST)):
        raise DataError(f"timestamps must lie between {EARLIEST} and {LATEST}: give plain numbers")
    array = array.astype("datetime64[ns]")
    ticks = array.view(np.int64)
    origin = int(ticks.flat[0]) if origin is None else origin
    if max(int(ticks.max()) - origin, origin - int(ticks.min())) < 1 << 63:
        return (array - np.datetime64(origin, "ns")) / np.timedelta64(1, "s"), origin
    # A difference in nanoseconds spans only 292 years.
    seconds = (ticks // 10**9 - origin // 10**9) + (ticks % 10**9 - origin % 10**9) / 1e9
    return np.where(np.isnat(array), np.nan, seconds), origin


def moments(t: Array, origin: int) -> NDArray[np.datetime64]:
    """Returns the timestamps of times that count seconds from an origin, to a microsecond."""
    whole, rest = divmod(origin, 1000)
    rounded = np.datetime64(whole, "us") + np.rint(t * 1e6).astype("timedelta64[us]")
    return rounded + np.timedelta64(rest, "ns")


def stamps(t: Array, origin: int | None) -> list[str]:
    """Formats times that were read from timestamps, in UTC if those had a zone. Returns an empty
    list for other times."""
    if not origin:
        return []
    is_whole = np.all((found := moments(t, origin)) == found.astype("datetime64[s]"))
    return list(np.datetime_as_string(found, "s" if is_whole else "us").tolist())


def checked(t: Any, rows: int) -> Clock:
    """Builds a clock from a user's times, which must be `rows` in number and increase."""
    array, origin = as_numbers(t)
    if array.shape not in ((rows,), (rows, 1)):
        raise DataError(f"t must hold one time for each of {rows} rows, not shape {array.shape}")
    array = array.reshape(rows)
    check_increasing(array)
    return Clock.of(array, origin)


def check_increasing(t: Array) -> None:
    """Checks that the times are finite and increase. Rows may share a time, as before and after a
    step."""
    checks.check_finite(t, "t")
    if np.all(t[1:] > t[:-1]):
        return
    if (backwards := t[1:] < t[:-1]).any() or (len(t) > 2 and t[0] == t[-1]):
        row = int(backwards.argmax()) + 1
        raise DataError(
            f"t must increase, but goes from {t[row - 1]:.12g} to {t[row]:.12g} at row {row}"
        )


def typical_step(t: Array) -> float:
    steps = np.diff(t)
    return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 0.0


def spread(t: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Returns the times, with rows that share a time spread up to the next, where the clock is only
    coarse or there is room for them. Also returns which rows that holds for."""
    firsts = np.flatnonzero(np.r_[True, np.diff(t) != 0])
    sizes, step = np.diff(np.r_[firsts, len(t)]), typical_step(t)
    room, is_coarse = np.diff(t[firsts], append=t[-1] + step), np.mean(sizes > 1) > 0.2
    is_spread = np.repeat(is_coarse | (room >= 0.75 * step * sizes), sizes)
    spacing = np.minimum(room, step * (1 if is_coarse else sizes)) / sizes
    place = np.arange(len(t)) - np.repeat(firsts, sizes)
    return t + is_spread * place * np.repeat(spacing, sizes), is_spread


def is_steady(steps: Array, dt: float) -> bool:
    return not steps.size or bool(max(steps.max() - dt, dt - steps.min()) <= JITTER * dt)


def smallest_step(steps: Array, default: float) -> float:
    smallest = float(np.where(steps > 0, steps, np.inf).min())
    return smallest if smallest < np.inf else default


def even_step(t: Array) -> float | None:
    """Returns the mean step, if all steps are so alike that they count as one whatever their median
    is."""
    least, most = np.inf, -np.inf
    for first in range(0, len(t) - 1, 1 << 16):  # in blocks that stay in the cache
        steps = np.diff(t[first : first + 1 + (1 << 16)])
        least, most = min(steps.min(), least), max(steps.max(), most)
        if not 0 < most <= (1 + JITTER) * least:
            return None
    return float(t[-1] - t[0]) / (len(t) - 1) if len(t) > 1 else None


def regularity(t: Array, breaks: tuple[int, ...] = ()) -> tuple[float, bool]:
    """Returns the nominal step, and whether all steps, but those into `breaks`, count as that
    step."""
    if not breaks and (even := even_step(t)):
        return even, True
    steps = np.diff(t)
    if breaks:
        steps = np.delete(steps, np.array(breaks) - 1)
    if not steps.any():
        return 1.0, False
    median = float(np.median(steps if steps.all() else steps[steps > 0]))
    return (float(steps.mean()), True) if is_steady(steps, median) else (median, False)
