"""From the times as they were logged to times that increase."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._data import clock
from .._data.clock import typical_step
from .rows import ClockChange, Log, Rows, Times

HOUR, DAY = 3600.0, 86400.0

RUNS = 0.01  # of the rows: a time that goes back more often shows rows in no order


def is_newest_first(t: Array) -> bool:
    return bool(np.sign(np.diff(t)).sum() < 0)


def clock_changes(rows: Rows, times: Times, log: Log) -> tuple[Array, Times]:
    """Returns what to add to each time to undo midnights, or changes to and from summer time. The
    `times` come back with a list of the latter."""
    steps, step = np.diff(rows.t), typical_step(rows.t)
    jumps = np.zeros(len(steps))
    if times.kind == "clock":
        period = DAY if rows.t.max() > HOUR else HOUR
        jumps[(steps < -period / 2) & (rows.t[:-1] <= period)] = period
        log.add("the clock starts over, and one turn of it is added", rows.number[1:][jumps != 0])
    elif times.kind == "local" and 0 < step <= HOUR:
        for sign in (1, -1):
            for k in np.flatnonzero(np.abs(steps + sign * HOUR - step) <= step / 2):
                start = np.datetime64(times.origin or 0, "ns").astype("datetime64[s]")
                moment = (start + np.timedelta64(int(rows.t[k]), "s")).item()
                is_night = moment.weekday() == 6 and moment.hour < 4
                if is_night and moment.month in ((3, 4, 9, 10, 11) if sign > 0 else (3, 4, 9, 10)):
                    jumps[k] = sign * HOUR
        what = Message(
            "a jump of an hour is taken as a clock change (", Option("timezone"), " settles this)"
        )
        log.add(what, rows.number[after := 1 + np.flatnonzero(jumps)])
        hours = (rows.t[after] + (times.origin or 0) / 1e9) // HOUR * HOUR
        times = times._replace(changes=tuple(map(ClockChange, hours, jumps[after - 1])))
    return np.cumsum(np.r_[0, jumps]), times


def order_in_time(t: Array) -> NDArray[np.intp] | None:
    """Returns the order that sorts the rows of a group, or None if they are to stay as they are.

    A few long runs over the same times are a clock that was set back, or several experiments. They
    are one log only if together they make an even grid."""
    if not len(returns := np.flatnonzero(np.diff(t) < 0)):
        return None
    order = np.argsort(t, kind="stable")
    runs = np.split(t, 1 + returns) if len(returns) < RUNS * len(t) else [t]
    ends = np.array(sorted((run[0], run[-1]) for run in runs)).ravel()
    overlap = len(runs) > 1 and np.any(ends[2::2] <= ends[1:-1:2])
    return None if overlap and not clock.even_step(t[order]) else order


def increasing(rows: Rows, log: Log, *, keeps_pairs: bool) -> Rows:
    """Returns the rows with rounded and repeated times repaired, and refuses times that go back.
    With `keeps_pairs`, two rows at a step of an input keep their time, since a user who names a
    hold knows the logger."""
    steps = np.diff(rows.t)
    if np.any(steps < 0):
        k = int(np.argmax(steps < 0))
        if any(rows.number[k] < row < rows.number[k + 1] for row in log.headers):
            raise DataError(f"{log.several_tables()}, and the time goes back. Give each a file")
        raise DataError(
            Message(
                f"row {rows.number[k + 1]}: the time goes back by {-steps[k]:.6g}. Sort the rows, "
                "split runs into files or groups, or give ",
                Option("timezone"),
                " for a clock change",
            )
        )
    if len(steps) and not steps.any():
        raise DataError(
            Message(
                f"the time stays at {rows.t[0]:.12g}: choose another column, or give ", Option("dt")
            )
        )
    if not len(steps) or (steps.all() and clock.regularity(rows.t)[1]):
        return rows
    rows = _without_copies(rows, log)
    if keeps_pairs and _repeats_are_steps(rows):
        return rows
    rows = _unrounded(rows, log)
    return rows if np.diff(rows.t).all() else _without_repeats(rows, log)


def _repeats_are_steps(rows: Rows) -> bool:
    """Returns whether rows share a stamp only in pairs, and too rarely for the clock to be just
    coarse."""
    is_repeat = np.diff(rows.t) == 0
    return bool(0 < is_repeat.mean() < 0.1) and not np.any(is_repeat[1:] & is_repeat[:-1])


def _is_unchanged(rows: Rows) -> NDArray[np.bool_]:
    """Returns whether each row but the first has the values of the one before."""
    values = np.hstack([rows.u, rows.y])
    earlier, later = values[:-1], values[1:]
    return np.all((earlier == later) | np.isnan(earlier) & np.isnan(later), axis=1)


def _without_copies(rows: Rows, log: Log) -> Rows:
    """Drops rows that were written twice, which would pass for rounded times. Under a clock that is
    only coarse, values stay unchanged no more often within a stamp than from one stamp to the
    next."""
    is_repeat = np.diff(rows.t) == 0
    if not is_repeat.any():
        return rows
    is_unchanged = _is_unchanged(rows)
    if is_unchanged[is_repeat].mean() < min(0.5 + is_unchanged[~is_repeat].mean(), 1):
        return rows
    is_copy = np.r_[False, is_repeat & is_unchanged]
    log.add("a copy of the row before is left out", rows.number[is_copy])
    return rows.at(~is_copy)


def _unrounded(rows: Rows, log: Log) -> Rows:
    """Replaces rounded times by evenly spaced ones. Uniform times that were rounded lie within one
    unit of the last digit of a straight line. In a log that loses rows at random, a short stretch
    may do so by chance, so those that do must have more rows than those that do not."""
    t, steps, starts, majority = rows.t.copy(), np.diff(rows.t), list[int](), 0
    edges = [0, *1 + np.flatnonzero(steps > 2.5 * typical_step(t)), len(t)]
    for first, last in pairwise(edges):
        own = steps[first : last - 1]
        if len(own) < 8 or not (unit := np.ptp(own)):
            continue
        is_long = own > own.min() + unit / 2
        is_unit = abs(np.log10(unit) - round(np.log10(unit))) < 1e-3 or unit in (60, HOUR)
        if not is_unit or min(is_long.sum(), (~is_long).sum()) < 4:
            continue
        # The rows after the rarer kind of step were all rounded by about the same amount.
        alike = 1 + np.flatnonzero(is_long == (is_long.mean() < 0.5))
        line = np.arange(last - first) * np.polyfit(alike, t[first + alike] - t[first], 1)[0]
        line += np.mean(t[first:last] - line)
        if is_rounded := np.ptp(t[first:last] - line) <= 1.05 * unit:
            t[first:last] = line
            starts.append(first)
        majority += len(line) if is_rounded else -len(line)
    if majority <= 0:
        return rows
    log.add("rounded time stamps are replaced by evenly spaced ones", rows.number[starts])
    return rows._replace(t=t)


def _without_repeats(rows: Rows, log: Log) -> Rows:
    """Spreads rows that share a stamp up to the next stamp where there is room for them. Else they
    are corrections, and the last of them stands."""
    t, is_spread = clock.spread(rows.t)
    log.add("rows that share a time stamp are spread evenly", rows.number[t != rows.t])
    dropped = np.r_[np.diff(rows.t) == 0, False] & ~is_spread
    log.add("of rows that share a time stamp, the last is kept", rows.number[dropped])
    return rows._replace(t=t).at(~dropped)
