"""The time axis that an observer's rows continue."""

import datetime
import math
import numbers
import reprlib
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._data import clock
from .._data.record import Record, clock_of, provenance_of

ROUNDING = 1e-6  # of the step: the jitter that any clock is allowed


class Axis(NamedTuple):
    """Holds what the past showed of the clock."""

    dt: float
    jitter: float  # a step that is this near to dt counts as dt
    is_uniform: bool
    origin: int | None  # as in a `Clock`
    has_zone: bool

    @classmethod
    def of(cls, past: Record) -> "Axis":
        """Returns the axis of a record. Later rows may jitter twice as much as its own, up to what
        counts as uniform anywhere."""
        own = clock_of(past)
        steps = np.diff(own.times) if own.uniform and own.times is not None else np.empty(0)
        seen = np.abs(steps / own.dt - 1).max(initial=0)
        jitter = own.dt * float(np.clip(2 * seen, ROUNDING, clock.JITTER))
        return cls(float(own.dt), jitter, own.uniform, own.origin, provenance_of(past).has_zone)

    @property
    def longest_step(self) -> float:
        """Returns the step beyond which rows are missing, so that the inputs are not known."""
        return 1.5 * self.dt if self.is_uniform else math.inf

    def steps(self, last: float, times: Array) -> Array:
        """Returns the step that leads to each of the `times`, after a row at the time `last`."""
        steps = np.diff(times, prepend=last)
        if steps[0] < -self.jitter:
            raise DataError(
                "the rows to come must follow the history, but they start at "
                f"{self.label(times[0])} and it ends at {self.label(last)}"
            )
        if self.origin and abs(steps[0] - self.origin / 1e9) < steps[0] / 100:
            raise DataError(
                f"t = {times[0]:.12g} seems to count from 1970, but a number counts seconds from "
                f"{self.label(0)}. Give a timestamp"
            )
        steps[0] = max(steps[0], 0)
        steps[(self.dt - self.jitter <= steps) & (steps <= self.dt + self.jitter)] = self.dt
        return steps

    def times_of(self, rows: Record, last: float) -> Array:
        """Returns the times of a record's rows. One that has a step but no times comes next."""
        own = clock_of(rows)
        if own.times is None and not own.start:
            return last + rows.dt + rows.t
        return self.moved(rows.t, own.origin)

    def moved(self, times: Array, origin: int | None) -> Array:
        """Returns times from another origin on this axis. Plain numbers are on it already."""
        if origin is None:
            return times
        if self.origin is None:
            raise DataError("the times to come are timestamps, but the history's are numbers")
        return times + (origin - self.origin) / 1e9

    def time_of(self, t: Any) -> float:
        """Returns one number, timestamp or time delta as a time on this axis."""
        if isinstance(t, datetime.datetime | np.datetime64):
            import pandas as pd

            if isinstance(t, datetime.datetime):
                self.check_zone(t.tzinfo is not None)
            if (stamp := pd.Timestamp(t)) is not pd.NaT:
                return float(self.moved(np.zeros(1), stamp.value)[0])
        elif isinstance(t, datetime.timedelta | np.timedelta64):
            return self.time_of(float(self.moved(np.array([clock.in_seconds(t)]), 0)[0]))
        elif isinstance(t, numbers.Real) and not isinstance(t, bool) and math.isfinite(t):
            return float(t)
        raise DataError(f"t must be a finite number or a timestamp, not {reprlib.repr(t)}")

    def check_zone(self, has_zone: bool) -> None:
        """Refuses timestamps that have a zone where the history's had none, or the reverse."""
        if self.origin and has_zone != self.has_zone:
            own, other = ("a zone", "none") if has_zone else ("no zone", "one")
            raise DataError(f"the timestamps have {own}, but the history's have {other}")

    def label(self, time: float) -> str:
        """Returns a time as a message gives it."""
        return "".join(clock.stamps(np.array([time]), self.origin)) or f"t = {time:.12g}"
