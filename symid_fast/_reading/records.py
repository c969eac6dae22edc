"""From the blocks of a table to records."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._base.checks import read_only
from .._base.errors import DataError
from .._data import clock
from .._data.clock import Clock
from .._data.provenance import Provenance
from .._data.record import Record
from . import clock_repair, hole_repair, stamps
from .rows import Log, Rows
from .selection import Selection


@dataclass
class Assembler:
    """Holds what carries over from one block of a table to the next."""

    selection: Selection
    notes: list[int] = field(default_factory=list)
    log: Log = field(default_factory=Log)
    count: int = 0
    first_stamp: pd.DataFrame | None = None
    times: stamps.Times | None = None
    clock_shift: float = 0.0

    def whole(self, blocks: Iterable[pd.DataFrame]) -> Record:
        """The times are parsed together, since a late date can settle how all are spelled."""
        parsed = [
            (self._values(block), block[self.selection.time_columns])
            for block in blocks
            if len(block)
        ]
        if not parsed:
            raise DataError("it holds no rows of numbers")
        rows = parsed[0][0].followed_by(*(rows for rows, _ in parsed[1:]))
        rows = self._timed(rows, pd.concat([cells for _, cells in parsed]))
        if clock_repair.is_newest_first(rows.t):
            self.log.add(
                "the rows run from the newest to the oldest, and are reversed", rows.number[:1]
            )
            rows = rows.at(slice(None, None, -1))
        return self._reported(self._record(rows, alone=True))

    def plain(self, blocks: Iterable[pd.DataFrame]) -> Rows:
        if not (parsed := [self._values(block) for block in blocks if len(block)]):
            raise DataError("it holds no rows of numbers")
        return self.selection.computed(Rows.followed_by(*parsed))

    def of_readings(self, rows: Rows, times: stamps.Times) -> Record:
        """From rows whose times increase, and whose inputs are held already."""
        self.times = times._replace(kind="zoned")
        return self._reported(self._record(rows, alone=True))

    def repairs(self) -> tuple[str, ...]:
        self.log.add("a row of text is skipped", self.notes)
        return self.log.messages(self.selection.source)

    def chunks(self, blocks: Iterable[pd.DataFrame]) -> Iterator[Record]:
        """Consecutive records, cut where no repair reaches across."""
        waiting = None
        for block in blocks:
            if not len(block):
                continue
            rows = self._timed(self._values(block), block[self.selection.time_columns])
            if waiting is None and clock_repair.is_newest_first(rows.t):
                raise DataError(
                    "its rows run from the newest to the oldest, and are too many to reverse"
                )
            if waiting is not None:
                cut = _last_calm_row(waiting)
                if cut:
                    yield self._record(waiting.at(slice(cut)), alone=False)
                rows = waiting.at(slice(cut, None)).followed_by(rows)
            waiting = rows
        if waiting is None:
            raise DataError("it holds no rows of numbers")
        yield self._reported(self._record(waiting, alone=False))

    def _values(self, block: pd.DataFrame) -> Rows:
        """Timed by their count."""
        chosen = self.selection
        u, y = (chosen.numbers(block, each) for each in (chosen.u_columns, chosen.y_columns))
        self.count += len(block)
        t = clock.step(chosen.request.dt) * np.arange(
            self.count - len(block), self.count, dtype=float
        )
        return Rows(block.index.to_numpy(np.int64), t, u, y)

    def _timed(self, rows: Rows, cells: pd.DataFrame) -> Rows:
        chosen = self.selection
        if not chosen.time:
            return rows
        if self.first_stamp is None:
            self.first_stamp = cells.iloc[:1]
        else:  # so that every block counts from the same origin
            cells = pd.concat([self.first_stamp, cells])
        times = chosen.times(cells)
        if times.assumption and self.times is None:
            self.log.add(times.assumption, rows.number[:1])
        self.times = times._replace(t=np.empty(0))
        return rows._replace(t=times.t[-len(rows.t) :])

    def _record(self, rows: Rows, *, alone: bool) -> Record:
        chosen, request, log = self.selection, self.selection.request, self.log
        origin = self.times.origin if self.times else None
        if self.times and not request.long:
            changes = self.clock_shift + clock_repair.clock_changes(
                rows, self.times.kind, origin, log
            )
            self.clock_shift = changes[-1]
            rows = clock_repair.increasing(
                rows._replace(t=rows.t + changes), log, keeps_pairs=bool(chosen.holds)
            )
        if request.time_unit:
            rows, origin = rows._replace(t=rows.t * request.seconds), origin or 0
        for k, column in zip(chosen.y_columns, rows.y.T, strict=True):
            if not request.long and k not in chosen.u_columns:
                what = f"{chosen.names[k]!r} is missing, and is left out of the cost"
                log.add(what, rows.number[np.isnan(column)])
        mender = hole_repair.Mender(chosen.column_holds, request.max_gap, bool(request.long), log)
        rows, breaks = mender.mended(rows, chosen.labels(chosen.u_columns))
        rows = chosen.computed(rows)
        record = Record(
            np.ascontiguousarray(rows.u),
            np.ascontiguousarray(rows.y) if chosen.outputs else np.zeros(len(rows.t)),
            clock.step(request.dt) * request.seconds,
            input_names=[each.name for each in chosen.inputs],
            output_names=[each.name for each in chosen.outputs] or None,
            hold=chosen.holds or None,
        )
        if alone and not self.times and not breaks:
            return record._with(clock=Clock(record.dt, start=rows.t[0], origin=origin))
        t = np.ascontiguousarray(rows.t)
        if alone and origin:  # the first row need not have been the earliest
            t, origin = t - t[0], origin + round(t[0] * 1e9)
        timing = (
            Clock.of(t, origin, breaks)
            if self.times
            else Clock(record.dt, read_only(t), origin=origin)
        )
        return record._with(clock=timing, provenance=Provenance(breaks, is_log=True))

    def _reported(self, record: Record) -> Record:
        return record._with(provenance=replace(record._provenance, repairs=self.repairs()))


def _last_calm_row(rows: Rows) -> int:
    """Whose inputs, and those before it, are known, and whose steps on both sides are ordinary."""
    steps, known = np.diff(rows.t), np.isfinite(rows.u.sum(axis=1))
    usual = clock_repair.typical_step(rows.t)
    is_ordinary = (steps > 0) & (steps < 1.5 * usual)
    is_calm = known[1:-1] & known[:-2] & is_ordinary[:-1] & (np.abs(steps[1:]) < 1.5 * usual)
    # What waits is long enough to be judged on its own.
    calm = 1 + np.flatnonzero(is_calm[: max(len(is_calm) - 1000, 0)])
    return int(calm[-1]) if len(calm) and calm[-1] >= 1000 else 0
