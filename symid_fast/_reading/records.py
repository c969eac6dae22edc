"""From rows of numbers to records, with the repairs that they need."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.checks import Array, read_only
from .._base.errors import DataError
from .._data import clock
from .._data.clock import Clock
from .._data.provenance import Provenance
from .._data.record import Record, provenance_of, with_parts
from . import clock_repair, counters, hole_repair
from .integrals import Ends
from .rows import Log, Parsed, Rows, Times
from .selection import Selection

JUDGED = 1000  # rows, from which the pace of a log can be judged


@dataclass
class Assembler:
    """Holds what carries over from one block of a table to the next."""

    selection: Selection
    log: Log
    joiner: Callable[[Log, Rows, Times], Rows] | None = None  # adds the columns of other files
    times: Times | None = None
    clock_shift: float = 0.0
    integrals: Ends = field(default_factory=dict)

    @property
    def origin(self) -> int | None:
        """Returns the origin of the times, or None if they do not count seconds. With a
        `time_unit`, plain numbers count seconds too."""
        origin = self.times.origin if self.times else None
        return (origin or 0) if self.selection.request.time_unit else origin

    @property
    def provenance(self) -> Provenance:
        """Returns what the column of times says of itself."""
        time = self.selection.time
        unit = self.selection.unit_of(time, "time") if time and self.origin is None else ""
        return Provenance(time_unit=unit, has_zone=bool(self.times and self.times.kind == "zoned"))

    def whole(self, parsed: Parsed) -> Record:
        return self.reported(self._record(self._received(parsed), alone=True))

    def chunks(self, blocks: Iterable[Parsed]) -> Iterator[Record]:
        """Yields consecutive records, cut where no repair reaches across."""
        waiting = None
        for rows in map(self._received, blocks):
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
        assert waiting is not None
        yield self.reported(self._record(waiting, alone=False))

    def _received(self, parsed: Parsed) -> Rows:
        assumption = parsed.times.assumption if parsed.times else ""
        if assumption and assumption not in self.log.remarks:
            self.log.remarks.append(assumption)
        self.times = parsed.times
        return parsed.rows

    def ordered(self, parsed: Parsed) -> Parsed:
        """Returns all rows of a table that is joined to another, in the order of their times."""
        return Parsed(self._timed(self._received(parsed), alone=True)[0], self.times)

    def _timed(self, rows: Rows, *, alone: bool) -> tuple[Rows, float | None]:
        """Returns the rows in order and with times in their final unit, and their step if that is
        even."""
        request, log = self.selection.request, self.log
        shift, step = self.clock_shift, clock.even_step(rows.t)  # even times need no repair
        if self.times and not (step or request.long):
            if alone and clock_repair.is_newest_first(rows.t):
                what = "the rows run from the newest to the oldest, and are reversed"
                log.add(what, rows.number[:1])
                rows = rows.at(slice(None, None, -1))
            changes, self.times = clock_repair.clock_changes(rows, self.times, log)
            self.clock_shift += changes[-1]
            rows = rows._replace(t=rows.t + changes)
            rows = clock_repair.increasing(rows, log, keeps_pairs=bool(self.selection.holds))
        if shift:  # only now, since a clock change is known by the times as they were logged
            rows = rows._replace(t=rows.t + shift)
        return rows._replace(t=rows.t * request.seconds) if request.time_unit else rows, step

    def _record(self, rows: Rows, *, alone: bool) -> Record:
        chosen, request, log = self.selection, self.selection.request, self.log
        rows, step = self._timed(rows, alone=alone)
        if self.joiner and self.times:
            rows = self.joiner(log, rows, self.times)
        elif not request.long:  # those two mend each total on its own rows
            rows = with_mended_totals(rows, chosen, chosen.totals, log)
        if _has_gaps(rows.y) and not request.long:
            for k, column in zip(chosen.y_columns, rows.y.T, strict=True):
                if k not in chosen.u_columns:
                    what = f"{chosen.names[k]!r} is missing, and is left out of the cost"
                    log.add(what, rows.number[np.isnan(column)])
        lacking, origin, breaks = rows, self.origin, tuple[int, ...]()
        # A table of one row is a chunk of a stream, which bridges a missing input itself.
        is_waiting = alone and len(rows.t) == 1 and _has_gaps(rows.u)
        if not is_waiting and (not step or request.max_gap or _has_gaps(rows.u)):
            holds, totals = chosen.column_holds, chosen.totals
            rows, breaks = hole_repair.mended(rows, chosen.names, holds, totals, request, log)
            step = None
        self._note_integrals(lacking, rows, breaks)
        rows = chosen.computed(rows, self.integrals, breaks)
        record = Record(
            np.zeros_like(rows.u) if is_waiting else np.ascontiguousarray(rows.u),
            np.ascontiguousarray(rows.y) if chosen.outputs else np.zeros(len(rows.t)),
            clock.step(request.dt) * request.seconds,
            input_names=[each.name for each in chosen.inputs],
            output_names=[each.name for each in chosen.outputs] or None,
            hold=chosen.holds or None,
        )
        if is_waiting:
            record = with_parts(record, u=read_only(rows.u))
        if alone and not self.times and not breaks:
            return with_parts(record, clock=Clock(record.dt, start=rows.t[0], origin=origin))
        t = np.ascontiguousarray(rows.t)
        if alone and origin and t[0]:  # the first row need not have been the earliest
            t, origin = t - t[0], origin + round(t[0] * 1e9)
        if not self.times:
            timing = Clock(record.dt, read_only(t), origin=origin)
        elif step:
            timing = Clock(step * request.seconds, read_only(t), origin=origin)
        else:
            timing = Clock.of(t, origin, breaks)
        provenance = replace(self.provenance, breaks=breaks, is_log=True)
        return with_parts(record, clock=timing, provenance=provenance)

    def _note_integrals(self, lacking: Rows, mended: Rows, breaks: tuple[int, ...]) -> None:
        for name, formula in (chosen := self.selection).integrated:
            skipped = mended.number[1:][np.diff(mended.number) == 0]
            used = np.isin(chosen.u_columns + chosen.y_columns, formula.columns)
            is_missing = np.isnan(np.hstack([lacking.u, lacking.y])[:, used]).any(axis=1)
            bridged = np.union1d(np.intersect1d(lacking.number[is_missing], mended.number), skipped)
            self.log.add(f"the integral in {name!r} crosses a hole by the hold", bridged)
            what = "adds nothing over a long hole, and may be off after it"
            self.log.add(f"the integral in {name!r} {what}", mended.number[list(breaks)])

    def reported(self, record: Record) -> Record:
        repairs = self.log.messages(self.selection.source)
        return with_parts(record, provenance=replace(provenance_of(record), repairs=repairs))


def with_mended_totals(rows: Rows, chosen: Selection, totals: set[int], log: Log) -> Rows:
    """Returns the rows with those of their columns mended that are running `totals`."""
    if not totals:
        return rows
    rows = rows._replace(u=rows.u.copy(), y=rows.y.copy())
    for values, columns in ((rows.u, chosen.u_columns), (rows.y, chosen.y_columns)):
        for own, k in (pair for pair in zip(values.T, columns, strict=True) if pair[1] in totals):
            about = rows.number, chosen.names[k], log
            own[:] = counters.mended(rows.t, own, *about, is_input=values is rows.u)
    return rows


def _has_gaps(values: Array) -> bool:
    return bool(values.size and np.isnan(values.max()))


def _last_calm_row(rows: Rows) -> int:
    """Returns the last row to cut at, or 0: one whose inputs, and those before it, are known, and
    whose steps on both sides are ordinary. What waits after it is long enough to be judged on its
    own."""
    for first in (max(len(rows.t) - 4 * JUDGED, 0), 0):  # there is nearly always one near the end
        t, known = rows.t[first:], np.isfinite(rows.u[first:].sum(axis=1))
        steps, usual = np.diff(t), clock.typical_step(t)
        is_ordinary = (steps > 0) & (steps < 1.5 * usual)
        is_calm = known[1:-1] & known[:-2] & is_ordinary[:-1] & (np.abs(steps[1:]) < 1.5 * usual)
        calm = first + 1 + np.flatnonzero(is_calm[: max(len(is_calm) - JUDGED, 0)])
        if len(calm) and calm[-1] >= JUDGED:
            return int(calm[-1])
    return 0
