"""An experiment whose rows are still arriving."""

import math
from dataclasses import dataclass, replace

from .._base.errors import DataError
from .._base.progress import Callback, silent
from .._data import clock
from .._data.knots import Knots
from .._data.record import (
    Record,
    clock_of,
    concatenated,
    in_memory,
    provenance_of,
    rows_of,
    timing_of,
    with_parts,
)
from . import lattice
from .gauge import rows_before
from .run import FIRST_ROWS, Run, Screening


@dataclass(frozen=True)
class Stream:
    """Holds an experiment that is summarised chunk by chunk. Rows wait in `pending` until there are
    enough to judge the clock and to fill the lanes. The latest row always waits, since the step
    after it is not known yet."""

    pending: Record
    first_time: float
    run: Run | None = None
    summed: int = 0  # of the pending rows, the first are only the context of the others
    screening: Screening = "note"
    knots: Knots | None = None

    @classmethod
    def opened(
        cls,
        chunk: Record,
        screening: Screening,
        knots: Knots | None,
        threads: int,
        report: Callback,
    ) -> "Stream":
        first = in_memory(rows_of(chunk, 0, 1), copy=True)
        stream = cls(first, first.t[0], screening=screening, knots=knots)
        if len(chunk) >= FIRST_ROWS:
            run = Run.starting(chunk, lattice.open_ended(chunk.dt), screening, knots)
            stream = replace(stream, run=run)
        if len(chunk) == 1:
            return stream
        return stream.pushed(rows_of(chunk, 1, len(chunk)), threads, report)

    @property
    def rows(self) -> int:
        return len(self.pending) - self.summed + (self.run.whole.rows if self.run else 0)

    def pushed(self, chunk: Record, threads: int, report: Callback) -> "Stream":
        """Returns the stream with a chunk added. Only the beginning of a long chunk is copied:
        enough to be the context of the rest."""
        chunk, last = self.following(chunk), len(chunk) - 1
        room = max(FIRST_ROWS + self.summed - len(self.pending), 2)
        while room <= last and rows_before(chunk, room - 1) == room - 1:
            room *= 2
        room = min(room, len(chunk))
        pending = concatenated(self.pending, in_memory(rows_of(chunk, 0, room)))
        if room == len(chunk) and len(pending) - self.summed <= FIRST_ROWS:
            return replace(self, pending=pending)
        run = self.run or self._starting(pending)
        run = run.extended(pending, self.summed, len(pending) - 1, threads, report)
        if room < len(chunk):
            run, pending = run.extended(chunk, room - 1, last, threads, report), chunk
        context = rows_before(pending, len(pending) - 1)
        pending = in_memory(rows_of(pending, len(pending) - 1 - context, len(pending)), copy=True)
        return replace(self, pending=pending, run=run, summed=context)

    def pauses_before(self, chunk: Record) -> bool:
        """Returns whether a logged chunk follows a hole that would have parted experiments within
        it."""
        if not provenance_of(chunk).is_log or not provenance_of(self.pending).is_log:
            return False
        pause = _time(self.following(chunk), 0) - self.pending.t[-1]
        return clock_of(chunk).uniform and pause > (clock.SHORT + 1.5) * max(
            chunk.dt, self.pending.dt
        )

    def closed(self) -> Run:
        run = self.run or self._starting(self.pending)
        run = run.extended(self.pending, self.summed, len(self.pending), 1, silent)
        if clock_of(self.pending).times is None or not run.gauge.steady:
            return run
        mean_step = (clock_of(self.pending).times[-1] - self.first_time) / (run.whole.rows - 1)
        return replace(run, stretch=mean_step / run.gauge.dt)

    def _starting(self, rows: Record) -> Run:
        if clock_of(rows).times is not None:
            rows = with_parts(rows, clock=clock.Clock.of(rows.t, clock_of(rows).origin))
        else:  # a later chunk may count from a zero of its own
            rows = with_parts(rows, clock=replace(clock_of(rows), start=self.first_time))
        return Run.starting(rows, lattice.open_ended(rows.dt), self.screening, self.knots)

    def following(self, chunk: Record) -> Record:
        """Returns the chunk on this stream's time axis and with its timing, if it does come
        next."""
        last, ours, theirs = self.pending, clock_of(self.pending), clock_of(chunk)
        if (ours.times is None, ours.in_seconds) != (theirs.times is None, theirs.in_seconds):
            raise DataError("all chunks need one kind of time: a step dt, numbers or timestamps")
        if ours.times is not None:
            if ours.origin is not None and theirs.origin not in (None, ours.origin):
                moved = theirs.times + (theirs.origin - ours.origin) / 1e9
                chunk = with_parts(chunk, clock=theirs.with_times(moved))
            start, is_next = _time(chunk, 0), _time(chunk, 0) >= ours.times[-1]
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
        if timing_of(chunk).holds and chunk.hold != last.hold:
            raise DataError(f"a chunk has the hold {chunk.hold} after {last.hold}")
        return with_parts(chunk, timing=timing_of(last))


def _time(record: Record, row: int) -> float:
    return math.nan if clock_of(record).times is None else float(clock_of(record).times[row])
