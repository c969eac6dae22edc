"""Local stamps in the hour that comes twice when summer time ends.

A stamp is first taken as the earlier of its two moments. The order of the rows then says from
which row on it is the later one.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.errors import DataError
from .clock_repair import is_newest_first
from .rows import Parsed, Times

CONTEXT = 64  # rows beside that hour, which show the log's direction and its step
SHARED = 1e-3  # the cost of two rows at one time, which only breaks a tie between two settlements


def settled(times: Times, number: NDArray[np.int64]) -> Times:
    """Returns the times with each at the moment that the order of the rows implies."""
    if times.folds is None:
        return times
    t, steps, is_open = times.t.copy(), np.diff(times.t), times.folds > 0
    direction = -1 if is_newest_first(t) else 1
    plain = direction * steps[~(is_open[1:] | is_open[:-1])]
    usual = float(np.median(plain[plain > 0])) if np.any(plain > 0) else 0.0
    onward, folds, rows = t[::direction], times.folds[::direction], number[::direction]
    edges, assumption = np.flatnonzero(np.diff(folds > 0, prepend=0, append=0)), times.assumption
    for first, last in edges.reshape(-1, 2).tolist():
        before = onward[first - 1] if first else np.nan
        after = onward[last] if last < len(t) else np.nan
        found = _first_of_the_later(np.r_[before, onward[first:last], after], folds[first], usual)
        if found is None:
            raise DataError(
                f"row {rows[first:last].min()}: the clock change repeats this hour, and the order "
                "of the rows does not say which came first. Keep them in the order of logging"
            )
        onward[first + found[0] : last] += folds[first]
        if not found[1]:
            assumption = "stamps in the hour that a clock change repeats may be an hour off"
    return times._replace(t=t, assumption=assumption, folds=None)


def _first_of_the_later(t: Array, fold: float, usual: float) -> tuple[int, bool] | None:
    """Returns how many of a run of repeated stamps are the earlier moment, and whether that is
    sure. The run stands between its two neighbours, which are NaN where it has none.

    The later ones begin where the clock goes back. If it never does, they begin where the steps
    come out most like the `usual` one."""
    steps = np.diff(t)
    steps[[0, -1]] = np.where(steps[[0, -1]] < 0, np.nan, steps[[0, -1]])  # of another series
    if (backs := np.flatnonzero(steps < 0)).size:
        far = backs[steps[backs] < steps[backs].min() / 2]
        return (int(far[0]), True) if len(far) == 1 else None
    if len(np.unique(t[1:][steps == 0])) > 1:  # the rows were sorted by their local stamps
        return None
    steps[-1] -= fold  # as it is if all of the run is the later moment
    now, longer = (
        np.where(x > 0, np.abs(x - usual), SHARED * (x == 0)) for x in (steps, steps + fold)
    )
    costs = longer - now
    best = np.flatnonzero(costs <= costs.min() + SHARED / 2)
    is_one_stamp = t[best[0]] == t[best[-1] + 1]  # of several readings each time
    count = int(best[len(best) // 2] if is_one_stamp else best[-1])
    return count, len(best) == 1 or is_one_stamp


def settled_parts(parts: Iterable[Parsed]) -> Iterator[Parsed]:
    """Yields consecutive parts with their times settled. One that ends within the repeated hour
    waits for the next."""
    earlier, waiting = np.empty(0), None
    for part in parts:
        part = _joined(waiting, part) if waiting else part
        folds = part.times.folds if part.times else None
        waiting = part if folds is not None and folds[-1] else None
        if not waiting:
            yield (part := _settled_after(earlier, part))
            earlier = np.append(earlier, part.rows.t[-CONTEXT:])[-CONTEXT:]
    if waiting:
        yield _settled_after(earlier, waiting)


def _joined(first: Parsed, second: Parsed) -> Parsed:
    """Returns a part that ends within the repeated hour, and the next, as one."""
    assert first.times and second.times
    more = np.zeros(len(second.rows.t)) if second.times.folds is None else second.times.folds
    times = first.times._replace(folds=np.r_[first.times.folds, more])
    return Parsed(first.rows.followed_by(second.rows), times)


def _settled_after(earlier: Array, part: Parsed) -> Parsed:
    """Settles the times of a part that follows these."""
    (rows, times), count = part, len(earlier)
    if not times or times.folds is None:
        return part
    both = times._replace(t=np.r_[earlier, rows.t], folds=np.pad(times.folds, (count, 0)))
    found = settled(both, np.pad(rows.number, (count, 0)))
    return Parsed(rows._replace(t=found.t[count:]), found._replace(t=times.t))
