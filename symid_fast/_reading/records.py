"""From the blocks of a table to records."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._base.checks import read_only
from .._base.errors import DataError
from .._data import clock
from .._data.clock import Clock
from .._data.provenance import Provenance
from .._data.record import Record
from .._data.timing import checked_holds
from . import clock_repair, hole_repair, names, numbers, stamps
from .request import Request
from .rows import Log, Rows
from .table import Table


@dataclass(frozen=True)
class Selection:
    """The columns of a table that a request means, by position."""

    source: str
    request: Request
    names: list[str]
    decimal: str | None
    inputs: list[int]
    outputs: list[int]
    time: list[int]  # one or none

    @classmethod
    def of(cls, source: str, table: Table, request: Request) -> "Selection":
        wanted = (request.inputs, request.outputs, [request.time] * (request.time is not None))
        found = [
            [k for name in group for k in names.find(str(name), table.names)] for group in wanted
        ]
        inputs, outputs, time = found
        if len(time) > 1:
            raise DataError(f"the time {request.time!r} has {len(time)} columns")
        channels = inputs + outputs
        if repeated := [k for k in channels if channels.count(k) > 1]:
            raise DataError(f"the column {table.names[repeated[0]]!r} is asked for twice")
        return cls(source, request, table.names, table.decimal, inputs, outputs, time)

    @property
    def columns(self) -> list[int]:
        return sorted({*self.inputs, *self.outputs, *self.time})

    @property
    def holds(self) -> tuple[str, ...]:
        """None if the request gives none. A name answers to a column as it does in `inputs`."""
        hold, inputs = self.request.hold, self.labels(self.inputs)
        if isinstance(hold, Mapping):
            hold = {
                self.names[k]: each
                for name, each in hold.items()
                for k in names.find(str(name), self.names)
            }
        return checked_holds(hold, tuple(inputs))

    def labels(self, columns: list[int]) -> list[str]:
        return [self.names[k] for k in columns]


@dataclass
class Assembler:
    """Holds what carries over from one block of a table to the next."""

    selection: Selection
    notes: list[int] = field(default_factory=list)
    log: Log = field(default_factory=Log)
    count: int = 0
    first_stamp: pd.Series | None = None
    times: stamps.Times | None = None
    clock_shift: float = 0.0

    def whole(self, blocks: Iterable[pd.DataFrame]) -> Record:
        """The times are parsed together, since a late date can settle how all are spelled."""
        parsed = [
            (self._values(block), block[self.selection.time]) for block in blocks if len(block)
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
        return Rows.followed_by(*parsed)

    def repairs(self) -> tuple[str, ...]:
        self.log.add("a row of text is skipped", self.notes)
        return self.log.messages(self.selection.source)

    def chunks(self, blocks: Iterable[pd.DataFrame]) -> Iterator[Record]:
        """Consecutive records, cut where no repair reaches across."""
        waiting = None
        for block in blocks:
            if not len(block):
                continue
            rows = self._timed(self._values(block), block[self.selection.time])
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
        u, y = (
            np.empty((len(block), len(chosen.inputs))),
            np.empty((len(block), len(chosen.outputs))),
        )
        usual = chosen.decimal or numbers.shared_mark(block[chosen.inputs + chosen.outputs])
        for column, k in zip([*u.T, *y.T], chosen.inputs + chosen.outputs, strict=True):
            column[:] = numbers.to_numbers(block[k], chosen.names[k], chosen.request.decimal, usual)
        self.count += len(block)
        t = clock.step(chosen.request.dt) * np.arange(
            self.count - len(block), self.count, dtype=float
        )
        return Rows(block.index.to_numpy(np.int64), t, u, y)

    def _timed(self, rows: Rows, cells: pd.DataFrame) -> Rows:
        chosen = self.selection
        if not chosen.time:
            return rows
        column = cells.iloc[:, 0]
        if self.first_stamp is None:
            self.first_stamp = column.iloc[:1]
        else:  # so that every block counts from the same origin
            column = pd.concat([self.first_stamp, column])
        times = stamps.to_times(
            column, chosen.names[chosen.time[0]], chosen.request, chosen.decimal
        )
        if times.assumption and self.times is None:
            self.log.add(times.assumption, rows.number[:1])
        self.times = times._replace(t=np.empty(0))
        return rows._replace(t=times.t[-len(rows.t) :])

    def _record(self, rows: Rows, *, alone: bool) -> Record:
        chosen, log = self.selection, self.log
        origin = self.times.origin if self.times else None
        if self.times:
            changes = self.clock_shift + clock_repair.clock_changes(
                rows, self.times.kind, origin, log
            )
            self.clock_shift = changes[-1]
            rows = clock_repair.increasing(
                rows._replace(t=rows.t + changes), log, keeps_pairs=bool(chosen.holds)
            )
        for column, name in zip(rows.y.T, chosen.labels(chosen.outputs), strict=True):
            log.add(
                f"{name!r} is missing, and is left out of the cost", rows.number[np.isnan(column)]
            )
        holds = chosen.holds or ("forward",) * len(chosen.inputs)
        rows, breaks = hole_repair.mended(rows, chosen.labels(chosen.inputs), holds, log)
        record = Record(
            np.ascontiguousarray(rows.u),
            np.ascontiguousarray(rows.y) if chosen.outputs else np.zeros(len(rows.t)),
            chosen.request.dt,
            input_names=chosen.labels(chosen.inputs),
            output_names=chosen.labels(chosen.outputs) or None,
            hold=chosen.holds or None,
        )
        if alone and not self.times and not breaks:
            return record._with(clock=Clock(record.dt, start=rows.t[0]))
        t = np.ascontiguousarray(rows.t)
        if alone and origin:  # the first row need not have been the earliest
            t, origin = t - t[0], origin + round(t[0] * 1e9)
        timing = Clock.of(t, origin, breaks) if self.times else Clock(record.dt, read_only(t))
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
