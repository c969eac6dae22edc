"""Columns from other files, on the times of the first."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.text import listed
from .._data.clock import typical_step
from . import counters, joined_times, names, resampling, systems
from .cells import Parser
from .files import naming
from .formats import open_table
from .hole_repair import mended
from .joined_times import Stamps
from .records import Assembler, with_mended_totals
from .request import Request
from .rows import Log, Rows, Times
from .selection import Selection
from .table import Table

KINDS = {
    "number": "plain numbers",
    "clock": "times of day",
    "duration": "durations",
    "local": "stamps without a zone",
    "zoned": "stamps with a zone",
}


@dataclass(frozen=True)
class Other:
    """The rows of a joined file, with its short holes bridged."""

    source: str
    rows: Rows
    breaks: tuple[int, ...]
    stamps: Stamps
    inputs: dict[int, str]  # the holds, by column in the whole selection
    outputs: list[int]
    repairs: tuple[str, ...]
    totals: set[int]  # the columns that are running totals

    @classmethod
    def of(
        cls, path: Path, table: Table, time: str | None, whole: Selection, first: int
    ) -> "Other":
        """Reads a joined file, whose columns stand from `first` on in the `whole` selection. Its
        `time` column may have been named."""
        own = range(first, first + len(table.names))
        holds = {k - first: x for k, x in whole.column_holds.items() if k in own}
        outputs, log = [k - first for k in whole.y_columns if k in own], Log()
        if not (holds or outputs):
            raise DataError("it has no column that is asked for and that an earlier file lacks")
        chosen = joined_times.selection(path, table, time, whole, [*holds, *outputs], log)
        chosen = chosen.of_columns(list(holds), outputs)
        parser = Parser.of(table, chosen, log)
        systems.check_table(table, parser, log)
        rows, times = Assembler(chosen, log).ordered(parser.whole(table.blocks(parser.kinds, log)))
        assert times
        if times.kind == "number":
            rows = rows._replace(t=rows.t * joined_times.scale(chosen, whole, log))
        stamps, totals = Stamps(rows.t, times), {k - first for k in whole.totals if k in own}
        rows = _with_onsets(with_mended_totals(rows, chosen, totals, log), list(holds), totals)
        rows, breaks = mended(rows, table.names, holds, totals, whole.request, holes := Log())
        log.entries |= {what: x for what, x in holes.entries.items() if "experiment" not in what}
        channels = {k + first: x for k, x in holds.items()}, [k + first for k in outputs]
        repairs = log.messages(path.name)
        return cls(path.name, rows, breaks, stamps, *channels, repairs, whole.totals)

    def columns(
        self, t: Array, times: Times, log: Log
    ) -> tuple[dict[int, Array], dict[int, Array]]:
        """Returns the inputs and the outputs at those times, with NaN where it has none."""
        if times.kind != self.stamps.times.kind:
            one, other = sorted([times.kind, self.stamps.times.kind], reverse=True)
            lacks_zone = (one, other) == ("zoned", "local")
            advice = Message(": give the zone of those as ", Option("timezone"))
            raise DataError(
                f"of it and {self.source}, one has {KINDS[one]} and the other {KINDS[other]}"
                + (advice if lacks_zone else "")
            )
        first = Stamps(t, times)
        joined_times.note_ignored_change(first, self.stamps, self.source, log)
        own = joined_times.in_step(self.rows.t, self.stamps, first)
        own += ((self.stamps.times.origin or 0) - (times.origin or 0)) / 1e9
        t = joined_times.in_step(t, first, self.stamps)
        runs = [slice(*edges) for edges in pairwise((0, *self.breaks, len(own)))]
        step, inputs = typical_step(self.rows.t), {}
        for (k, hold), values in zip(self.inputs.items(), self.rows.u.T, strict=True):
            inputs[k] = resampling.inputs(own, values, runs, step, hold, t, k in self.totals)
        readings = (resampling.readings(own, y, t) for y in self.rows.y.T)
        return inputs, dict(zip(self.outputs, readings, strict=True))


def _with_onsets(rows: Rows, columns: list[int], totals: set[int]) -> Rows:
    """Returns the rows with one more wherever the flow behind one of the `totals` sets in after a
    pause. It repeats the inputs before it, since nothing was written."""
    for place in (place for place, k in enumerate(columns) if k in totals):
        read = rows.at(~np.isnan(rows.u[:, place]))
        if len(read.t) > 2 and len(starts := counters.onsets(read.t, read.u[:, place])):
            added = rows.at(rows.t.searchsorted(starts) - 1)
            rows = rows.followed_by(added._replace(t=starts, y=np.nan * added.y))
            rows = rows.at(np.argsort(rows.t, kind="stable"))
    return rows


@dataclass(frozen=True)
class Join:
    selection: Selection  # of the columns of all files, one file after the other
    own: Selection  # of those in the first
    others: list[Other]

    @classmethod
    def of(cls, source: str, table: Table, request: Request) -> "Join":
        """Opens the files to join and selects their columns. A name means the column of the first
        file that has it."""
        tables, labels = {}, list(table.names)
        for path in request.join:
            with naming(path):
                other = open_table(path, replace(request, time=None, date=None, group=None))
            taken = set(map(names.key, labels))
            tables[path] = other, len(labels)
            labels += [f"{x} of {path.name}" if names.key(x) in taken else x for x in other.names]
        whole, others = Selection.of(source, labels, request, table.unit_rows), []
        if max(whole.time_columns) >= len(table.names):  # which must be the first file's own
            for name in filter(None, (request.time, request.date)):
                names.find(name, table.names)
        times = dict(zip(request.join, request.join_times, strict=False))
        for path, (other, first) in tables.items():
            with naming(path):
                others.append(Other.of(path, other, times.get(path), whole, first))
        own = ([k for k in x if k < len(table.names)] for x in (whole.u_columns, whole.y_columns))
        return cls(whole, joined_times.in_own_spelling(table, whole.of_columns(*own)), others)

    def added(self, log: Log, rows: Rows, times: Times) -> Rows:
        """Adds the joined columns to the rows of the first file. Only the rows that lie within all
        the other files are kept."""
        whole, inside = self.selection, np.ones(len(rows.t), bool)
        rows = with_mended_totals(rows, self.own, whole.totals, log)
        u = dict(zip(self.own.u_columns, rows.u.T, strict=True))
        y = dict(zip(self.own.y_columns, rows.y.T, strict=True))
        for other in self.others:
            inputs, outputs = other.columns(rows.t, times, log)
            u, y = u | inputs, y | outputs
            known = np.flatnonzero(~np.isnan([*inputs.values(), *outputs.values()]).all(axis=0))
            if len(known) < 2 or not inside[known].any():
                raise DataError(f"its times do not overlap those of {other.source}")
            inside[: known[0]] = inside[known[-1] + 1 :] = False
            ratio = typical_step(other.rows.t) / typical_step(rows.t)
            how = "averaged over" if ratio < 0.9 else "held over" if ratio > 1.1 else "taken at"
            what = listed([repr(whole.names[k]) for k in [*inputs, *outputs]])
            verb = "are" if len(inputs) + len(outputs) > 1 else "is"
            log.remarks.append(f"{what} of {other.source} {verb} {how} its steps")
            log.remarks += ["in " + repair.removesuffix(".") for repair in other.repairs]
        first, last = rows.number[inside][[0, -1]]
        log.remarks.append(
            f"the files overlap in {inside.sum()} of its {len(inside)} rows, from row {first} to "
            f"row {last}"
        )
        joined = (
            np.reshape([x[k] for k in own], (-1, len(rows.t))).T
            for x, own in ((u, whole.u_columns), (y, whole.y_columns))
        )
        return Rows(rows.number, rows.t, *joined).at(inside)
