"""Running totals, such as a meter's, and `rate(...)` of them in a definition."""

from collections import deque
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._data.timing import bridge
from .rows import Log

USUAL = 0.9  # the quantile of a counter's rises that counts as a large one
RESET, LEAP = 10, 30  # times that: a fall, and a rise, that no flow explains
FINE = 100  # ticks in a usual step, from which their size does not matter

Point = tuple[float, float]


def rates(t: Array, totals: Array, *, hold: str, breaks: tuple[int, ...], fills: bool) -> Array:
    """Returns the mean rate over the time that each row stands for under this hold. Where the
    other end of that is missing, it is NaN, unless a neighbour's `fills` in."""
    rises, spans = np.diff(totals * np.ones(len(t))), np.diff(t)
    spans[np.array(breaks, int) - 1] = 0
    is_known = (spans > 0) & (rises == rises)
    after, before = hold != "backward", hold != "forward"
    rise, span = (
        after * np.append(x, 0) + before * np.append(0, x)
        for x in (np.where(is_known, rises, 0), is_known * spans)
    )
    found = np.divide(rise, span, out=np.full(len(t), np.nan), where=span > 0)
    return bridge(t, found, span > 0, hold) if fills and span.any() else found


def mended(
    t: Array, readings: Array, number: NDArray[np.int64], name: str, log: Log, *, is_input: bool
) -> Array:
    """Returns a counter's readings without its resets and glitches. The ticks of a coarse one that
    is an input are spread, so that they do not pass for pulses."""
    totals, rows = readings.copy(), np.flatnonzero(readings == readings)
    is_glitch = _glitches(t[rows], totals[rows])
    log.add(f"the total {name!r} leaps and comes back, and is left out", number[rows[is_glitch]])
    totals[rows[is_glitch]], rows = np.nan, rows[~is_glitch]
    if len(rows) < 3:
        return totals
    t, steps = t[rows], np.diff(totals[rows])
    is_lost = _jumps(t, totals[rows])
    tick = _coarse_tick(steps[~is_lost], totals[rows]) if is_input else None
    if is_lost.any():
        what = f"the total {name!r} is reset or rolls over, and keeps the rate that it had before"
        log.add(what, number[rows[1:][is_lost]])
        spans = np.diff(t)
        usual = bridge(t[1:], steps / np.where(spans > 0, spans, np.inf), ~is_lost, "forward")
        totals[rows[1:]] += np.cumsum(is_lost * (usual * spans - steps))
    if tick:
        what = f"the total {name!r} counts in coarse steps of {tick:.3g}, which are spread evenly"
        log.add(what, number[rows[:1]])
        totals[rows] = _taut(t, totals[rows], tick / 2)
    return totals


def _jumps(t: Array, totals: Array) -> NDArray[np.bool_]:
    """Flags the steps of a counter that say nothing of its flow: those far beyond its usual ones,
    and falls towards zero, if it hardly falls in any other way."""
    steps = np.diff(totals)
    steps *= np.sign(np.sign(steps).sum()) or 1  # a counter may count down
    if not (rises := steps > 0).any():
        return np.zeros(len(steps), bool)
    slopes = steps / np.maximum(np.diff(t), 1e-300)
    sizes, paces = (x / np.quantile(x[rises], USUAL) for x in (steps, slopes))
    falls = steps < 0
    clears = falls & (np.abs(totals[1:]) <= np.abs(totals[:-1]) / 2)
    is_cleared = 2 * clears.sum() >= falls.sum() and rises.sum() >= 2 * falls.sum()
    return np.asarray((sizes < -RESET) | (np.minimum(sizes, paces) > LEAP) | clears & is_cleared)


def _glitches(t: Array, totals: Array) -> NDArray[np.bool_]:
    """Flags the readings between two jumps that nearly cancel, as where a meter that is offline
    reads zero."""
    found, steps = np.zeros(len(t), bool), np.diff(totals)
    for away, back in pairwise(np.flatnonzero(_jumps(t, totals)).tolist()):
        if abs(steps[away] + steps[back]) < abs(steps[away]) / 2 and not found[away]:
            found[away + 1 : back + 1] = True
    return found


def _coarse_tick(steps: Array, totals: Array) -> float | None:
    """Returns the counter's resolution, if its steps waver by one tick about a steady flow.

    Rounding makes the rarer of two sizes of step stand alone, as in 3, 4, 3, and never gives 3, 3,
    4, 4. A flow that really switches at random gives half as many of those, and one that stays on
    for a while gives only those."""
    precision = np.float32 if np.all(totals.astype(np.float32) == totals) else np.float64
    rounding = min(4 * float(np.finfo(precision).eps * np.abs(totals).max()), 0.5)
    changes = np.abs(np.diff(steps))
    if not len(changes := changes[changes > rounding]):
        return None
    tick = float(np.median(changes[changes < 1.5 * changes.min()]))
    ticks = np.rint(steps / tick)
    if np.abs(ticks).mean() > FINE or np.quantile(np.abs(steps / tick - ticks), 0.99) > 0.1:
        return None
    turns = np.diff(ticks)
    alone = np.sum(turns[:-1] * turns[1:] == -1)
    lasting = np.sum((np.abs(turns[1:-1]) == 1) & (turns[:-2] == 0) & (turns[2:] == 0))
    return tick if alone > 3 * lasting + 3 else None


def _taut(t: Array, totals: Array, slack: float) -> Array:
    """Returns the shortest path from the first total to the last that stays within `slack` of all.
    Of all flows that the readings allow, its slope varies least.

    The path so far ends in a funnel, whose two walls are convex chains of the upper and the lower
    limits. Where a new limit crosses the other wall, the path follows that wall."""
    slopes = np.diff(totals) / np.maximum(np.diff(t), 1e-300)
    bends = 1 + np.flatnonzero(~np.isclose(slopes[1:], slopes[:-1], 1e-6, 0))
    limits = [(x, y, slack) for x, y in zip(t[bends].tolist(), totals[bends].tolist(), strict=True)]
    path, walls = [(t[0], totals[0])], {1: deque[Point](), -1: deque[Point]()}
    for time, total, room in [*limits, (t[-1], totals[-1], 0)]:
        for side, own in walls.items():
            limit, other = (time, total + side * room), walls[-side]
            while own and side * _turn(own[-2] if len(own) > 1 else path[-1], own[-1], limit) <= 0:
                own.pop()
            while not own and other and side * _turn(path[-1], other[0], limit) < 0:
                path.append(other.popleft())
            own.append(limit)
    times, heights = np.transpose([*path, (t[-1], totals[-1])])
    return np.asarray(np.interp(t, times, heights))


def _turn(a: Point, b: Point, c: Point) -> float:
    """Returns a number that is positive if c lies above the line from a through b."""
    return (c[1] - a[1]) * (b[0] - a[0]) - (b[1] - a[1]) * (c[0] - a[0])
