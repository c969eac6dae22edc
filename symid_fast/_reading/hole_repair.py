"""Holes in the inputs: short ones are bridged, and long ones part experiments."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.errors import DataError
from .._data import clock
from .clock_repair import typical_step
from .rows import Log, Rows

BRIDGES = {
    "forward": "with the value before it",
    "backward": "with the value after it",
    "linear": "by a straight line",
}


def mended(
    rows: Rows, input_names: Sequence[str], holds: Sequence[str], log: Log
) -> tuple[Rows, tuple[int, ...]]:
    """Rows whose inputs are all known, and those of them that start a new experiment."""
    rows, is_start = _with_missing_rows(rows, holds, log)
    u, lost = rows.u.copy(), np.zeros(len(rows.t), bool)
    position = np.arange(len(u))
    experiment_start = np.maximum.accumulate(position * is_start)
    for column, name, hold in zip(u.T, input_names, holds, strict=True):
        missing = np.isnan(column)
        if not missing.any():
            continue
        if missing.all():
            raise DataError(f"the input {name!r} has no values")
        before = np.maximum.accumulate(np.where(missing, -1, position))
        after = np.minimum.accumulate(np.where(missing, len(u), position)[::-1])[::-1]
        # An input that is logged less often than the others has holes by design.
        known = np.flatnonzero(~missing)
        longest = max(clock.SHORT, 2 * np.median(np.diff(known)) if len(known) > 10 else 0)
        bridged = missing & (before >= experiment_start) & (after - before - 1 <= longest)
        column[bridged] = _bridge(rows.t, column, ~missing, hold)[bridged]
        log.add(f"a short hole in {name!r} is bridged {BRIDGES[hold]}", rows.number[bridged])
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
    log.add("a new experiment starts after a long hole", rows.number[breaks])
    return rows, tuple(breaks.tolist())


def _bridge(t: Array, values: Array, is_known: NDArray[np.bool_], hold: str) -> Array:
    """The values, with those that are not known as the hold makes them."""
    known = np.flatnonzero(is_known)
    if hold == "linear":
        return np.interp(t, t[known], values[known])
    rows = np.arange(len(t))
    sources = (
        np.searchsorted(known, rows, "right") - 1
        if hold == "forward"
        else np.searchsorted(known, rows)
    )
    return values[known[np.clip(sources, 0, len(known) - 1)]]


def _with_missing_rows(
    rows: Rows, holds: Sequence[str], log: Log
) -> tuple[Rows, NDArray[np.bool_]]:
    """Puts back the few rows that a steady logger skipped, with inputs held and no outputs. Also
    marks the rows that follow a long pause."""
    steps, step = np.diff(rows.t), typical_step(rows.t)
    if not len(steps):
        return rows, np.zeros(1, bool)
    counts = np.maximum(np.rint(steps / step), 1)
    is_pause = counts > clock.SHORT + 1
    is_steady = np.all(is_pause | (np.abs(steps / counts - step) <= clock.JITTER * step))
    has_slow_phase = np.any(is_pause[:-2] & is_pause[1:-1] & is_pause[2:])
    if not is_steady or has_slow_phase or np.mean(counts == 1) < 0.9:
        # A logger that changes its pace is not pausing: a pause stands out from its neighbours.
        neighbours = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
        is_pause &= (steps > (clock.SHORT + 1) * neighbours) & (
            steps > 10 * np.quantile(steps, 0.95)
        )
        return rows, np.r_[False, is_pause]
    repeats = np.r_[np.where(is_pause, 1, counts), 1].astype(int)
    if np.all(repeats == 1):
        return rows, np.r_[False, is_pause]
    how = "with the inputs before them" if set(holds) == {"forward"} else "as the inputs are held"
    log.add(f"skipped rows are bridged {how}", rows.number[1:][repeats[:-1] > 1])
    source = np.repeat(np.arange(len(repeats)), repeats)
    place = np.arange(len(source)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    filled = rows.at(source)
    filled.y[place > 0] = np.nan
    filled.t[:] += place * (np.r_[steps, 0] / repeats)[source]
    for column, hold in zip(filled.u.T, holds, strict=True):
        column[place > 0] = _bridge(filled.t, column, place == 0, hold)[place > 0]
    return filled, np.r_[False, is_pause][source] & (place == 0)
