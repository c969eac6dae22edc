"""Running totals, such as a meter's, and `rate(...)` of them in a definition."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._data.timing import bridge
from .rows import Log

LARGE = 0.9  # the quantile of a counter's rises that counts as a large one
# Times such a rise: the step that ends a dropout or a stall; a fall of a counter that otherwise
# only rises; and a step either way that no flow explains.
CATCH_UP, FALL, LEAP = 3, 10, 1000
PACED = 10  # updates, from which a steady pace of them shows
LONGER = 1.5  # times another wait: one in which a reading may have been left out
FINE = 100  # ticks in a usual step, from which their size does not matter

Point = tuple[float, float]


def rates(t: Array, totals: Array, *, hold: str, breaks: tuple[int, ...], fills: bool) -> Array:
    """Returns the mean rate over the time that each row stands for under this hold. A row that
    lacks the total at the other end of that time gets NaN, or with `fills` its neighbour's rate."""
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
    times: Array, readings: Array, number: NDArray[np.int64], name: str, log: Log, *, is_input: bool
) -> Array:
    """Returns a counter's readings without its dropouts, resets and stalls. The ticks of a coarse
    one that is an input are spread, so that they do not pass for pulses."""
    found, rows = readings.copy(), np.flatnonzero(readings == readings)
    if len(rows) < 3:
        return found
    is_out = _dropouts(found[rows])
    log.add(f"the total {name!r} leaps and comes back, and is left out", number[rows[is_out]])
    found[rows[is_out]], rows = np.nan, rows[~is_out]
    t, totals = times[rows], found[rows]
    steps, spans, is_lost = np.diff(totals), np.diff(t), _resets(totals)
    tick = _coarse_tick(steps[~is_lost], totals)
    if is_lost.any() and not is_lost.all():
        what = f"the total {name!r} is reset or rolls over, and keeps the rate that it had before"
        log.add(what, number[rows[1:][is_lost]])
        before = bridge(t[1:], steps / np.where(spans > 0, spans, np.inf), ~is_lost, "forward")
        steps = np.where(is_lost, before * spans * ~_idle(spans, steps), steps)
        totals = totals[0] + np.append(0, steps.cumsum())
    if tick and is_input:
        what = f"the total {name!r} counts in coarse steps of {tick:.3g}, which are spread evenly"
        log.add(what, number[rows[:1]])
        totals = _taut(t, totals, tick / 2)
    elif not tick and (is_stale := _stale(steps)).any():
        what = f"the total {name!r} stands still and then catches up, and is spread evenly"
        log.add(what, number[rows[is_stale]])
        totals = bridge(t, totals, ~is_stale, "linear")
    found[rows] = totals
    if (is_idle := _idle(spans, np.diff(totals))).any():
        what = f"the total {name!r} is taken as written on change, so that its pauses are no holes"
        log.add(what, number[rows[1:][is_idle]])
        knots = np.sort(np.r_[t, onsets(t, totals)])
        heights = totals[t.searchsorted(knots, "right") - 1]
        is_short = spans <= spans[is_idle].min()
        unwritten = np.pad(is_idle | is_short, 1)[t.searchsorted(times)]
        found[unwritten] = np.interp(times[unwritten], knots, heights)
    return found


def onsets(t: Array, totals: Array) -> Array:
    """Returns the times at which a flow sets in after a pause, if its total is written only when it
    changes. The first rise after the pause is taken to have the rate of the second. Long waits
    in a row at one rate are no pause, but a slow flow."""
    spans, rises = np.diff(t), np.abs(np.diff(totals))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (rises / spans)[:-1] / (rises / spans)[1:]  # of each step's rate to the next
    is_idle = _idle(spans, rises)[:-1]
    is_steady = np.append(False, is_idle & (ratios > 1 / LONGER) & (ratios < LONGER))[:-1]
    is_pause = is_idle & ~is_steady & (ratios > 0) & (ratios < 1 / LONGER)
    needed = np.where(is_pause, ratios, 0) * spans[:-1]
    return np.asarray((t[1:-1] - needed)[is_pause])


def _idle(spans: Array, steps: Array) -> NDArray[np.bool_]:
    """Flags the long waits of a total that is written only when it changes. It hardly repeats a
    reading, and rises no more in a long wait than in a short one. Over a hole it would rise in
    proportion, so the test lies halfway between the two, by ratio."""
    if np.mean(steps == 0) < 0.1:
        is_long = spans > LONGER * np.quantile(spans, 1 / 4, method="lower")
        if is_long.sum() >= PACED:
            long, short = (np.median(np.abs([spans, steps])[:, x], 1) for x in (is_long, ~is_long))
            if long[1] ** 2 * short[0] < short[1] ** 2 * long[0]:
                return np.asarray(is_long & (steps <= CATCH_UP * _large(np.abs(steps[~is_long]))))
    return np.zeros(len(spans), bool)


def _onward(totals: Array) -> Array:
    """Returns a counter's steps, positive in the direction in which it counts."""
    steps = np.diff(totals)
    return -steps if np.sum(steps < 0) > 2 * np.sum(steps > 0) else steps


def _large(rises: Array) -> float:
    """Returns the size of a large one among these steps, which is infinite if none rises."""
    rises = rises[rises > 0]
    return float(np.quantile(rises, LARGE, method="lower")) if len(rises) else np.inf


def _resets(totals: Array) -> NDArray[np.bool_]:
    """Flags the steps of a counter that say nothing of its flow. Steps that are large in a row are
    a large flow, so only single ones count, unless they take it back to under half."""
    steps = _onward(totals)
    large, falls, padded = _large(steps), steps < 0, np.pad(steps, 1)
    clears = falls & (totals[1:] >= 0) & (totals[1:] <= totals[:-1] / 2)
    clears &= 2 * clears.sum() >= falls.sum()
    # Neither neighbour goes nearly as far the same way.
    is_single = np.abs(steps) > CATCH_UP * np.max(np.sign(steps) * [padded[:-2], padded[2:]], 0)
    only_rises = np.sum(falls & ~clears) <= 2 + np.count_nonzero(steps) / 100
    is_far = (np.abs(steps) > LEAP * large) | (only_rises & (steps < -FALL * large))
    return np.asarray(clears | is_single & is_far)


def _dropouts(totals: Array) -> NDArray[np.bool_]:
    """Flags the readings that stand still between a leap and a return to about where the counter
    was, as those of a meter that reads zero while it is offline."""
    found, steps = np.zeros(len(totals), bool), _onward(totals)
    moves = np.flatnonzero(steps)
    away, back = moves[:-1], moves[1:]
    is_pair = _resets(totals)[away] & (steps[away] * steps[back] < 0)
    is_pair &= np.where(
        steps[away] < 0, steps[back] >= -steps[away], -2 * steps[back] > steps[away]
    )
    others = np.delete(steps, np.r_[away[is_pair], back[is_pair]])
    is_pair &= np.abs(steps[back]) > CATCH_UP * _large(others)
    for first, last in zip(away[is_pair].tolist(), back[is_pair].tolist(), strict=True):
        found[first + 1 : last + 1] = not found[first]
    return found


def _stale(steps: Array) -> NDArray[np.bool_]:
    """Flags the readings that only repeat an older one. Either the counter is updated every so many
    rows, or it makes up in one step for the flow on both sides of a stall."""
    found, moves = np.zeros(len(steps) + 1, bool), np.flatnonzero(steps)
    if len(moves) < 3:
        return found
    gaps, sizes = np.diff(moves), np.abs(steps[moves])
    period = int(np.median(gaps))
    if len(moves) > PACED and period > 1 and np.mean(gaps >= max(period - 1, 2)) > 0.95:
        ends, counts = moves[1:], np.minimum(gaps, period + (gaps == period + 1)) - 1
    else:
        around, own = np.maximum(sizes[:-2], sizes[2:]), sizes[1:-1]
        is_late = (gaps[1:] == 1) & (np.append(1, gaps[:-2]) == 1) & (own > CATCH_UP * around)
        is_late &= np.abs(np.log2(own / (gaps[:-1] * around))) < 1
        ends, counts = moves[1:-1][is_late], gaps[:-1][is_late] - 1
    for end, count in zip(ends.tolist(), counts.tolist(), strict=True):
        found[end + 1 - count : end + 1] = True
    return found


def _coarse_tick(steps: Array, totals: Array) -> float | None:
    """Returns the counter's resolution, if its steps waver by one tick about a steady flow.

    Under a steady flow, a step of the rarer size stands alone, as in 3, 4, 3 ticks. A change that
    lasts, as in 3, 3, 4, 4, shows a flow that really switched. Switching at random makes twice as
    many lone steps as lasting changes, so rounding must make over three times as many."""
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
