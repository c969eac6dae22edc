"""Holes in the inputs: short ones are bridged, and long ones part experiments."""

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import keyword
from .._data import clock
from .._data.clock import typical_step
from .._data.timing import bridge
from .request import Request
from .rows import Log, Rows

Flags = NDArray[np.bool_]

BRIDGES = {
    "forward": "with the value before it",
    "backward": "with the value after it",
    "linear": "by a straight line",
}


def mended(
    rows: Rows,
    names: list[str],
    holds: dict[int, str],
    totals: set[int],
    request: Request,
    log: Log,
) -> tuple[Rows, tuple[int, ...]]:
    """Repairs holes. Returns rows whose inputs are all known, and those of them that start a new
    experiment. The `holds` are by the inputs' places among the `names`, and so are the running
    `totals`, which say nothing of a flow before their first reading or after their last."""
    max_gap, on_change = request.max_gap, [_is_written_on_change(column) for column in rows.u.T]
    rows, is_start = _with_missing_rows(rows, list(holds.values()), request, log)
    u, lost = rows.u.copy(), np.zeros(len(rows.t), bool)
    for column, (k, hold), is_held in zip(u.T, holds.items(), on_change, strict=True):
        name, missing = names[k], np.isnan(column)
        if not missing.any():
            continue
        if missing.all():
            raise DataError(f"the input {name!r} has no values")
        bridged = missing & _is_short(rows.t, missing, is_start, is_held, max_gap)
        if k in totals:
            bridged |= missing & _is_paced(missing) & (not max_gap)
            first, last = np.flatnonzero(~missing)[[0, -1]]
            bridged[:first] = bridged[last:] = False
        column[bridged] = bridge(rows.t, column, ~missing, hold)[bridged]
        what = f"a short hole in {name!r} is bridged {BRIDGES[hold]}"
        if is_held:
            what = f"{name!r} is taken as written on change, and is bridged {BRIDGES[hold]}"
        log.add(what, rows.number[bridged])
        log.add(
            f"{name!r} is missing for too long, or at the start, so the row is left out",
            rows.number[missing & ~bridged],
        )
        lost |= missing & ~bridged
    if lost.all():
        raise DataError("no row has all of the inputs")
    is_start = (is_start | np.r_[False, lost[:-1]])[~lost]
    rows = rows._replace(u=u).at(~lost) if lost.any() else rows._replace(u=u)
    breaks = 1 + np.flatnonzero(is_start[1:])
    if max_gap and (len(breaks) > len(rows.t) / 2 or lost.mean() > 0.9):
        raise DataError(
            keyword("max_gap") + f" is {max_gap:g}, which makes holes of most of the log"
        )
    log.add("a new experiment starts after a long hole", rows.number[breaks])
    return rows, tuple(breaks.tolist())


def _is_short(
    t: Array, missing: Flags, is_start: Flags, is_held: bool, max_gap: float | None
) -> Flags:
    """Returns, for each row, whether the hole that it lies in can be bridged."""
    position = np.arange(len(t))
    before = np.maximum.accumulate(np.where(missing, -1, position))
    after = np.minimum.accumulate(np.where(missing, len(t), position)[::-1])[::-1]
    follows = before >= (0 if is_held else np.maximum.accumulate(position * is_start))
    if max_gap:
        spans = t[np.minimum(after, len(t) - 1)] - t[before]
        return np.asarray(follows & (spans <= max_gap * (1 + 1e-9)))
    # An input that is logged less often than the others has holes by design.
    known = np.flatnonzero(~missing)
    longest = max(clock.SHORT, 2 * np.median(np.diff(known)) if len(known) > 10 else 0)
    return np.asarray(follows & (is_held | (after - before - 1 <= longest)))


def _is_paced(missing: Flags) -> Flags:
    """Flags the rows in holes that are one of three alike in a row, as where a meter is read less
    often than before."""
    waits = np.diff(known := np.flatnonzero(~missing))
    if len(waits) < 3:
        return np.zeros(len(missing), bool)
    triples = np.lib.stride_tricks.sliding_window_view(waits, 3)
    is_paced = np.convolve(triples.max(axis=1) <= 2 * triples.min(axis=1), np.ones(3)) > 0
    return np.asarray(np.pad(is_paced, 1)[known.searchsorted(np.arange(len(missing)))])


def _with_missing_rows(
    rows: Rows, holds: list[str], request: Request, log: Log
) -> tuple[Rows, Flags]:
    """Puts back the few rows that a steady logger skipped, with inputs held and no outputs.
    Also marks the rows that follow a long pause."""
    steps, step = np.diff(rows.t), typical_step(rows.t)
    if not len(steps):
        return rows, np.zeros(1, bool)
    counts = np.maximum(np.rint(steps / step), 1)
    is_long = counts > clock.SHORT + 1
    is_steady = np.all(is_long | (np.abs(steps / counts - step) <= clock.JITTER * step))
    has_slow_phase = np.any(is_long[:-2] & is_long[1:-1] & is_long[2:])
    is_uneven = not is_steady or has_slow_phase or np.mean(counts == 1) < 0.9
    # A long table has rows only when something is read, so a pause is no hole of itself.
    if request.max_gap or request.long:
        is_pause = steps > (request.max_gap or np.inf) * (1 + 1e-9)
    elif is_uneven:
        # A logger that changes its pace is not pausing: a pause stands out from its neighbours.
        neighbours = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
        is_pause = is_long & (steps > (clock.SHORT + 1) * neighbours)
        is_pause &= steps > 10 * np.quantile(steps, 0.95)
    else:
        is_pause = is_long
    repeats = np.r_[np.where(is_pause | is_long, 1, counts), 1].astype(int)
    if is_uneven or np.all(repeats == 1):
        return rows, np.r_[False, is_pause]
    how = "with the inputs before them" if set(holds) == {"forward"} else "as the inputs are held"
    log.add(f"skipped rows are bridged {how}", rows.number[1:][repeats[:-1] > 1])
    source = np.repeat(np.arange(len(repeats)), repeats)
    place = np.arange(len(source)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    filled = rows.at(source)
    filled.y[place > 0] = np.nan
    filled.t[:] += place * (np.r_[steps, 0] / repeats)[source]
    for column, hold in zip(filled.u.T, holds, strict=True):
        column[place > 0] = bridge(filled.t, column, place == 0, hold)[place > 0]
    return filled, np.r_[False, is_pause][source] & (place == 0)


def _is_written_on_change(column: Array) -> bool:
    """Returns whether the column was logged only when it changed: it is mostly empty, with each
    entry unlike the last. A slow sensor's entries may be too, but they come at a steady pace and
    take many values."""
    known = np.flatnonzero(column == column)
    if not 2 <= len(known) <= len(column) / 2:
        return False
    values, gaps = column[known], np.diff(known)
    is_paced = np.mean(np.abs(gaps / np.median(gaps) - 1) <= 0.25) > 0.8
    is_sensor = is_paced and len(known) > 10 and len(np.unique(values)) > 5
    return bool(np.mean(np.diff(values) != 0) >= 0.9 and not is_sensor)
