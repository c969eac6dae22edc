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
from . import names
from .cells import Parser
from .files import naming
from .formats import open_table
from .hole_repair import mended
from .records import Assembler
from .request import Request
from .rows import Log, Rows, Times
from .selection import Selection
from .table import Table
from .words import is_number, is_value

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
    times: Times
    inputs: dict[int, str]  # the holds, by column in the whole selection
    outputs: list[int]
    repairs: tuple[str, ...]

    @classmethod
    def of(cls, path: Path, table: Table, whole: Selection, first: int) -> "Other":
        """Reads a joined file, whose columns stand from `first` on in the `whole` selection."""
        own = range(first, first + len(table.names))
        holds = {k: x for k, x in whole.column_holds.items() if k in own}
        outputs, log = [k for k in whole.y_columns if k in own], Log()
        if not (holds or outputs):
            raise DataError("it has no column that is asked for and that an earlier file lacks")
        timed = Selection.of(path.name, table.names, _timed(table, whole.request))
        chosen = timed.of_columns([k - first for k in holds], [k - first for k in outputs])
        parser = Parser.of(table, chosen, log)
        parsed = parser.whole(table.blocks(parser.kinds, log))
        rows = Assembler(chosen, log).ordered(parsed)
        own_holds = {k - first: hold for k, hold in holds.items()}
        rows, breaks = mended(rows, table.names, own_holds, whole.request, holes := Log())
        log.entries |= {what: x for what, x in holes.entries.items() if "experiment" not in what}
        assert parsed.times
        return cls(path.name, rows, breaks, parsed.times, holds, outputs, log.messages(path.name))

    def columns(self, t: Array, times: Times) -> tuple[dict[int, Array], dict[int, Array]]:
        """Returns the inputs and the outputs at those times, with NaN where it has none."""
        if times.kind != self.times.kind:
            first, second = sorted([times.kind, self.times.kind], reverse=True)
            lacks_zone = (first, second) == ("zoned", "local")
            advice = Message(": give the zone of those as ", Option("timezone"))
            raise DataError(
                f"of it and {self.source}, one has {KINDS[first]} and the other {KINDS[second]}"
                + (advice if lacks_zone else "")
            )
        own = self.rows.t + ((self.times.origin or 0) - (times.origin or 0)) / 1e9
        step = typical_step(self.rows.t)
        inputs = {k: np.full(len(t), np.nan) for k in self.inputs}
        for run in (slice(*edges) for edges in pairwise((0, *self.breaks, len(own)))):
            for (k, hold), values in zip(self.inputs.items(), self.rows.u[run].T, strict=True):
                inputs[k] = np.fmax(inputs[k], _means(own[run], values, step, hold, t))
        readings = (_readings(own, y, t) for y in self.rows.y.T)
        return inputs, dict(zip(self.outputs, readings, strict=True))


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
        whole, others = Selection.of(source, labels, request), []
        if max(whole.time_columns) >= len(table.names):  # which must be the first file's own
            for name in filter(None, (request.time, request.date)):
                names.find(name, table.names)
        for path, (other, first) in tables.items():
            with naming(path):
                others.append(Other.of(path, other, whole, first))
        own = ([k for k in x if k < len(table.names)] for x in (whole.u_columns, whole.y_columns))
        return cls(whole, whole.of_columns(*own), others)

    def added(self, log: Log, rows: Rows, times: Times) -> Rows:
        """Adds the joined columns to the rows of the first file. Only the rows that lie within all
        the other files are kept."""
        whole, inside = self.selection, np.ones(len(rows.t), bool)
        u = dict(zip(self.own.u_columns, rows.u.T, strict=True))
        y = dict(zip(self.own.y_columns, rows.y.T, strict=True))
        for other in self.others:
            inputs, outputs = other.columns(rows.t, times)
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


def _timed(table: Table, request: Request) -> Request:
    """Returns a request for a joined file's times alone. It takes the column of the same name as
    the first file's time, else the first of stamps, else the very first."""
    request = replace(request, inputs=(), outputs=(), hold=None, define={}, group=None)
    wanted = [name for name in (request.date, request.time) if name]
    if all(names.key(name) in map(names.key, table.names) for name in wanted):
        return request
    firsts = {k: str(cells[0]) for k, cells in table.head(range(len(table.names))).items()}
    stamps = [k for k, x in firsts.items() if is_value(x) and not is_number(x) and len(x) > 5]
    is_dated = len(stamps) > 1 and stamps[1] == stamps[0] + 1 and firsts[stamps[1]][:3].count(":")
    date, time = (f"c{stamps[0] + 1}", stamps[1]) if is_dated else (None, next(iter(stamps), 0))
    return replace(request, date=date, time=f"c{time + 1}")


def _means(own: Array, values: Array, step: float, hold: str, t: Array) -> Array:
    """Returns the means of a signal with that hold, over the step that each of the times `t` stands
    for. A step that it covers less than half of gets NaN."""
    steps, usual = np.diff(t), typical_step(t)
    if hold == "linear" and step > 0.9 * usual:
        return np.asarray(np.interp(t, own, values, np.nan, np.nan))
    edges = {
        "forward": (np.append(own, own[-1] + step), np.append(t, t[-1] + usual)),
        "backward": (np.r_[own[0] - step, own], np.r_[t[0] - usual, t]),
        "linear": (own, np.r_[t[0], t[:-1] + steps / 2, t[-1]]),
    }
    knots, wanted = edges[hold]
    heights = (values[:-1] + values[1:]) / 2 if hold == "linear" else values
    if not len(heights):
        return np.full(len(t), np.nan)
    inner = wanted.clip(knots[0], knots[-1])
    areas = np.r_[0, np.cumsum((heights - heights[0]) * np.diff(knots))]
    spans, slack = np.diff(inner), 1e-9 * usual
    first, last = (
        np.clip(knots.searchsorted(x) - 1, 0, len(heights) - 1)
        for x in (inner[:-1] + slack, inner[1:] - slack)
    )
    means = heights[0] + np.diff(np.interp(inner, knots, areas)) / np.maximum(spans, slack)
    means = np.where(last <= first, heights[first], means)  # exactly, so that "off" stays zero
    is_covered = 2 * spans >= np.minimum(np.diff(wanted), 2 * usual)
    is_covered &= (inner[:-1] <= wanted[1:]) & (inner[1:] >= wanted[:-1])
    return np.asarray(np.where(is_covered, means, np.nan))


def _readings(own: Array, values: Array, t: Array) -> Array:
    """Returns an output's readings at the times `t`. An output is not held. A row takes the nearest
    reading, if it is the row nearest to that."""
    own, values, found = own[values == values], values[values == values], np.full(len(t), np.nan)
    rows = np.rint(np.interp(own, t, np.arange(len(t)))).astype(int)
    order = np.argsort(-(gaps := np.abs(own - t[rows])), kind="stable")
    order = order[gaps[order] <= typical_step(t) / 2]
    found[rows[order]] = values[order]
    return found
