"""What the inputs do between the rows, and how late they act."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.checks import Array
from .._base.native import Course

HOLDS = ("forward", "backward", "linear")
Hold = str | Sequence[str] | Mapping[str, str]


def checked_holds(hold: Any, names: tuple[str, ...]) -> tuple[str, ...]:
    """Returns one hold for each input, or none if nothing was said."""
    if hold is None:
        return ()
    return tuple(
        checks.choice(each, "hold", HOLDS)
        for each in checks.by_name(hold, names, "hold", "forward")
    )


def in_rows(delay: float, dt: float) -> float:
    """Returns a delay in rows, as a whole number if only rounding parts it from one."""
    rows = delay / dt
    return rows if round(rows, 9) % 1 else round(rows, 9)


class Sampled(NamedTuple):
    """Holds inputs on uniform rows. Over the last `lead` of each step, or along a ramp, the value
    of the next row acts already."""

    u: Array  # as they act at each row
    following: Array  # at the row after the last
    dt: float
    leads: Array
    is_ramp: NDArray[np.bool_]

    @property
    def anticipates(self) -> bool:
        return any(self.leads.tolist()) or any(self.is_ramp.tolist())


class Traced(NamedTuple):
    """Holds inputs on any rows."""

    u: Array  # as they act at each row
    course: Course
    row_steps: Array


@dataclass(frozen=True, eq=False)
class Timing:
    """Says how inputs are held and delayed. Its methods take the inputs of rows first..last - 1
    together with their context: the rows that a delay reaches back to, and the next one."""

    holds: tuple[str, ...] = ()  # none means forward, unless a model knows better
    delays: tuple[float, ...] = ()  # none, or one for each input and not all zero
    before: Array | None = None  # what a delay finds before row 0; by default, row 0
    delay_errors: tuple[float, ...] = ()  # the standard errors, where delays were estimated

    @property
    def is_plain(self) -> bool:
        return not self.delays and all(hold == "forward" for hold in self.holds)

    @property
    def reach(self) -> float:
        return max(self.delays, default=0.0)

    def with_delays(self, delays: Array) -> "Timing":
        return replace(self, delays=tuple(delays.tolist()) if delays.any() else ())

    def with_holds_of(self, other: "Timing") -> "Timing":
        return replace(self, holds=other.holds)

    def each(self, m: int) -> list[tuple[str, float]]:
        return list(zip(self.holds or ("forward",) * m, self.delays or (0.0,) * m, strict=True))

    def on_grid(self, u: Array, dt: float, first: int, last: int) -> Sampled | Traced:
        m = u.shape[1]
        if self.is_plain:
            return Sampled(u[first:last], u[last - 1], dt, np.zeros(m), np.zeros(m, bool))
        acting, leads = np.empty((last - first + 1, m)), np.zeros(m)
        for c, (hold, delay) in enumerate(self.each(m)):
            late = min(in_rows(delay, dt), len(u) + 1)
            jumps_at_start = late and self.before is not None
            if (hold == "linear" and late % 1) or (hold != "forward" and jumps_at_start):
                # Three rows then meet in one step.
                return self.at_times(u, np.arange(len(u) + 1.0) * dt, first, last)
            shift = math.ceil(late) if hold == "forward" else math.floor(late)
            leads[c] = 0 if hold == "linear" else shift - late + (hold == "backward")
            rows = np.arange(first - shift, last + 1 - shift)
            acting[:, c] = u[:, c].take(rows, mode="clip")
            acting[: max(shift - first, 0), c] = self._before(u, c)
        is_ramp = np.array([hold == "linear" for hold, _ in self.each(m)])
        return Sampled(acting[:-1], acting[-1], dt, leads, is_ramp)

    def at_times(self, u: Array, t: Array, first: int, last: int) -> Traced:
        """Returns the inputs as they act on rows at the times `t`. `t` has one more entry than u,
        where no row follows."""
        rows = t[first : last + 1]
        steps = np.diff(rows)
        if self.is_plain:
            return Traced(u[first:last], Course(steps, u[first:last]), steps)
        begin = max(int(np.searchsorted(t, rows[0] - self.reach)) - 1, 0)
        t, u = t[begin : last + 1], u.take(np.arange(begin, last + 1), axis=0, mode="clip")
        changes = [t + delay for delay in set(self.delays) if delay]
        knots = np.concatenate([rows, *(c[(rows[0] < c) & (c < rows[-1])] for c in changes)])
        order = np.argsort(knots, kind="stable")
        knots, ends = knots[order], np.flatnonzero(order < len(rows))[1:]
        acting, starts, stops = u[first - begin : -1].copy(), [], []
        for c, (hold, delay) in enumerate(self.each(u.shape[1])):
            held = _Held(t + delay, u[:, c], hold, self._before(u, c))
            middles = (knots[:-1] + knots[1:]) / 2
            starts.append(held.at(knots[:-1], middles))
            stops.append(held.at(knots[1:], middles))
            if delay:  # a change that meets a row has happened by then, or backwards not yet
                nudge = (
                    8 * np.spacing(np.abs(rows).max() + delay) * (-1 if hold == "backward" else 1)
                )
                acting[:, c] = held.at(rows[:-1], rows[:-1] + nudge)
        ramps = np.column_stack(stops) if "linear" in self.holds else None
        return Traced(acting, Course(np.diff(knots), np.column_stack(starts), ramps, ends), steps)

    def _before(self, u: Array, c: int) -> float:
        return float(u[0, c] if self.before is None else self.before[c])


class _Held(NamedTuple):
    t: Array
    values: Array
    hold: str
    before: float

    def at(self, times: Array, inside: Array) -> Array:
        """Returns the values at `times`, of the pieces that hold the times `inside`."""
        k = np.clip(np.searchsorted(self.t, inside, side="right") - 1, 0, len(self.t) - 2)
        values = self.values[k + (self.hold == "backward")]
        if self.hold == "linear":
            steps = self.t[k + 1] - self.t[k]
            shares = np.divide(times - self.t[k], steps, out=np.zeros(len(k)), where=steps > 0)
            values = values + shares * (self.values[k + 1] - values)
        return np.where(inside < self.t[0], self.before, values)


def bridge(t: Array, values: Array, is_known: NDArray[np.bool_], hold: str) -> Array:
    """Returns the values, with those that are not known filled in by the hold."""
    known = np.flatnonzero(is_known)
    if hold == "linear":
        return np.interp(t, t[known], values[known])
    rows = np.arange(len(t))
    is_forward = hold == "forward"
    sources = known.searchsorted(rows, "right") - 1 if is_forward else known.searchsorted(rows)
    return values[known[np.clip(sources, 0, len(known) - 1)]]
