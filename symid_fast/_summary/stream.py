"""An experiment whose rows are still arriving."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import DataError
from .._base.progress import Callback, silent
from .._data import clock
from .._data.record import Record
from . import lattice
from .run import HEAD, Run


@dataclass(frozen=True)
class Stream:
    """Rows wait in `pending` until there are enough to judge the clock and to fill the lanes.
    The latest row always waits, since the step after it is not known yet."""

    pending: Record
    first_time: float
    run: Run | None = None

    @classmethod
    def opened(cls, chunk: Record, threads: int, report: Callback) -> "Stream":
        first = chunk._rows(0, 1)._loaded(copy=True)
        stream = cls(first, first.t[0])
        if len(chunk) >= HEAD:
            stream = replace(stream, run=Run.starting(chunk, lattice.open_ended(chunk.dt)))
        return (
            stream.pushed(chunk._rows(1, len(chunk)), threads, report) if len(chunk) > 1 else stream
        )

    @property
    def rows(self) -> int:
        return len(self.pending) + (self.run.whole.rows if self.run else 0)

    def pushed(self, chunk: Record, threads: int, report: Callback) -> "Stream":
        chunk = self._following(chunk)
        room = min(len(chunk), max(HEAD - len(self.pending), 1))
        pending = _concatenated(self.pending, chunk._rows(0, room)._loaded())
        if room == len(chunk):
            return replace(self, pending=pending)
        rest, last = chunk._rows(room, len(chunk) - 1), chunk._rows(len(chunk) - 1, len(chunk))
        last = last._loaded(copy=True)
        run = self.run or _starting(pending)
        run = run.extended(pending, _time(chunk, room), threads, report)
        if len(rest):
            run = run.extended(rest, _time(last, 0), threads, report)
        return replace(self, pending=last, run=run)

    def pauses_before(self, chunk: Record) -> bool:
        """Whether a logged chunk follows a hole that would have parted experiments within it."""
        if not chunk._provenance.is_log or not self.pending._provenance.is_log:
            return False
        pause = _time(self._following(chunk), 0) - self.pending.t[-1]
        return chunk._clock.uniform and pause > (clock.SHORT + 1.5) * max(chunk.dt, self.pending.dt)

    def closed(self) -> Run:
        run = (self.run or _starting(self.pending)).extended(self.pending, None, 1, silent)
        if self.pending._clock.times is None or not run.gauge.steady:
            return run
        mean_step = (self.pending._clock.times[-1] - self.first_time) / (run.whole.rows - 1)
        return replace(run, stretch=mean_step / run.gauge.dt)

    def _following(self, chunk: Record) -> Record:
        """The chunk on this stream's time axis, if it does come next."""
        last, ours, theirs = self.pending, self.pending._clock, chunk._clock
        if (ours.times is None, ours.in_seconds) != (theirs.times is None, theirs.in_seconds):
            raise DataError("all chunks need one kind of time: a step dt, numbers or timestamps")
        if ours.times is not None:
            if ours.origin is not None and theirs.origin not in (None, ours.origin):
                moved = theirs.times + (theirs.origin - ours.origin) / 1e9
                chunk = chunk._with(clock=theirs.with_times(moved))
            start, is_next = _time(chunk, 0), _time(chunk, 0) > ours.times[-1]
        elif not math.isclose(chunk.dt, last.dt, rel_tol=1e-9):
            raise DataError(f"a chunk has dt = {chunk.dt:g} after dt = {last.dt:g}: give times t")
        else:
            start = theirs.start  # zero, unless the chunk is a slice
            is_next = start == 0 or abs(start - ours.start - len(last) * last.dt) < last.dt / 2
        if not is_next:
            raise DataError(
                f"chunks must be consecutive, but one starts at t = {start:.12g} after one that "
                f"ends at t = {last.t[-1]:.12g}. Pass separate experiments to fit as a list"
            )
        return chunk


def _time(record: Record, row: int) -> float:
    return math.nan if record._clock.times is None else float(record._clock.times[row])


def _concatenated(first: Record, second: Record) -> Record:
    times = None if first._clock.times is None else np.concatenate([first.t, second.t])
    start = second._clock.start - len(first) * first.dt
    return first._with(
        u=np.concatenate([first.u, second.u]),
        y=np.concatenate([first.y, second.y]),
        clock=replace(first._clock, times=times, start=start),
    )


def _starting(rows: Record) -> Run:
    if rows._clock.times is not None:
        rows = rows._with(clock=clock.Clock.of(rows.t, rows._clock.origin))
    return Run.starting(rows, lattice.open_ended(rows.dt))
