"""Consecutive chunks of a record: their one time axis, and the holes between them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from .._base.checks import read_only
from .._base.errors import DataError
from . import clock
from .record import (
    Record,
    check_same_channels,
    clock_of,
    concatenated,
    in_memory,
    lacks_inputs,
    provenance_of,
    rows_of,
    timing_of,
    with_parts,
)
from .silent import padded, unpadded
from .timing import bridge

PACE_ROWS = 16  # that show a logger's pace, where a chunk is too short to
LONG_HOLE = "A long hole between two chunks starts a new experiment."
BRIDGED = "A short hole in the inputs, between two chunks, is bridged as they are held."
LEFT_OUT = "Rows whose inputs are missing for too long, or at the start, are left out."


def following(last: Record, chunk: Record) -> Record:
    """Returns the chunk on the time axis and with the timing of the `last` rows, if it does come
    next."""
    ours, theirs = clock_of(last), clock_of(chunk)
    if (ours.times is None, ours.in_seconds) != (theirs.times is None, theirs.in_seconds):
        raise DataError("all chunks need one kind of time: a step dt, numbers or timestamps")
    if ours.times is not None:
        if ours.origin is not None and theirs.origin not in (None, ours.origin):
            moved = theirs.times + (theirs.origin - ours.origin) / 1e9
            chunk = with_parts(chunk, clock=replace(theirs, times=moved, origin=ours.origin))
        start = _first_time(chunk)
        is_next = start >= ours.times[-1]
    elif not math.isclose(chunk.dt, last.dt, rel_tol=1e-9):
        raise DataError(f"a chunk has dt = {chunk.dt:g} after dt = {last.dt:g}: give times t")
    else:
        start = theirs.start  # zero, unless the chunk is a slice
        is_next = start == 0 or abs(start - ours.start - len(last) * last.dt) < last.dt / 2
    if not is_next:
        times = np.array([start, last.t[-1]])
        starts, ends = clock.stamps(times, ours.origin) or [f"t = {x:.12g}" for x in times]
        raise DataError(
            f"chunks must be consecutive, but one starts at {starts} after one that ends at "
            f"{ends}. Give them in order, or pass separate experiments to fit as a list"
        )
    if timing_of(chunk).holds and chunk.hold != last.hold:
        raise DataError(f"a chunk has the hold {chunk.hold} after {last.hold}")
    return with_parts(chunk, timing=timing_of(last))


def _first_time(record: Record) -> float:
    return math.nan if clock_of(record).times is None else float(clock_of(record).times[0])


def pauses_before(last: Record, chunk: Record) -> bool:
    """Says whether a logged chunk follows a hole that would have parted experiments within it."""
    if not provenance_of(chunk).is_log or not provenance_of(last).is_log:
        return False
    pause = _first_time(following(last, chunk)) - clock_of(last).times[-1]
    dt, is_uniform = max(chunk.dt, last.dt), clock_of(chunk).uniform
    if len(chunk) < 3:
        dt, is_uniform = clock.regularity(clock_of(last).times[-PACE_ROWS:])
    return bool(is_uniform and pause > (clock.SHORT + 1.5) * dt)


def joined(chunks: Sequence[Record], are_new: Sequence[bool]) -> Record:
    """Returns consecutive chunks in memory as one record, on the first one's axis. Those that
    `are_new` start an experiment. The clock is judged afresh."""
    first, own = chunks[0], clock_of(chunks[0])
    breaks: list[int] = []
    for row, chunk, is_new in zip(
        accumulate(map(len, chunks), initial=0), chunks, are_new, strict=False
    ):
        breaks += [row] * (is_new and row > 0) + [row + x for x in provenance_of(chunk).breaks]
    if own.times is not None:
        own = clock.Clock.of(np.concatenate([x.t for x in chunks]), own.origin, tuple(breaks))
    u, y = (read_only(np.concatenate([getattr(x, side) for x in chunks])) for side in "uy")
    provenance = replace(provenance_of(first), breaks=tuple(breaks))
    return with_parts(first, u=u, y=y, clock=own, provenance=provenance)


@dataclass
class Feed:
    """Takes chunks apart into experiments, and mends the holes between them as `read` does within
    one. Single rows that lack an input wait until it is known how long their hole is."""

    repairs: dict[str, None] = field(default_factory=dict)
    waiting: tuple[Record, ...] = ()  # at most one more than could be bridged

    def parts(self, last: Record | None, chunk: Record) -> Iterator[tuple[Record, bool]]:
        """Yields the experiments of the chunk that comes after the `last` rows, each with the
        silent input if it has no other, and with whether it starts anew."""
        self.repairs.update(dict.fromkeys(provenance_of(chunk).repairs))
        if last:
            check_same_channels(unpadded(last), chunk, "a chunk")
        if lacks_inputs(chunk):
            self.waiting = (*self.waiting, chunk)[: clock.SHORT + 1]
            return
        first, *others = map(padded, chunk.experiments)
        waiting, self.waiting = self.waiting, ()
        if last and 0 < len(waiting) <= clock.SHORT:
            self.repairs[BRIDGED] = None
            bridged = _bridged(last, waiting, first)
            yield bridged, self._pauses(last, bridged)
            last, waiting = latest(last, bridged), ()
        if waiting:
            self.repairs[LEFT_OUT] = None
        yield first, not last or bool(waiting) or self._pauses(last, first)
        yield from ((rows, True) for rows in others)

    def _pauses(self, last: Record, rows: Record) -> bool:
        """Says whether a long hole lies before these rows, and notes that."""
        if has_paused := pauses_before(last, rows):
            self.repairs[LONG_HOLE] = None
        return has_paused


def latest(last: Record | None, rows: Record) -> Record:
    """Returns a copy of the few last rows, of those so far and those that follow. It is all that a
    `Feed` needs of them."""
    end = in_memory(rows_of(rows, max(len(rows) - PACE_ROWS, 0), len(rows)), copy=True)
    if not last or len(end) == PACE_ROWS:
        return end
    return concatenated(rows_of(last, max(len(last) - PACE_ROWS, 0), len(last)), end)


def _bridged(last: Record, waiting: Sequence[Record], chunk: Record) -> Record:
    """Returns the `waiting` rows as one chunk, with their inputs filled in from either side."""
    rows = rows_of(last, len(last) - 1, len(last))
    for each in (*waiting, in_memory(rows_of(chunk, 0, 1))):
        rows = concatenated(rows, following(rows, each))
    columns = zip(rows.u.T, rows.hold, strict=True)
    u = np.transpose([bridge(rows.t, x, x == x, hold) for x, hold in columns])
    filled = rows_of(with_parts(rows, u=u), 1, len(rows) - 1)
    return with_parts(filled, clock=replace(clock_of(filled), start=0.0))
