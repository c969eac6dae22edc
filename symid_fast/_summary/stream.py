"""An experiment whose rows are still arriving."""

from dataclasses import dataclass, replace

from .._base.progress import Callback, silent
from .._data import clock
from .._data.chunks import following
from .._data.knots import Knots
from .._data.record import (
    Record,
    clock_of,
    concatenated,
    in_memory,
    rows_of,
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
        chunk, last = following(self.pending, chunk), len(chunk) - 1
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
