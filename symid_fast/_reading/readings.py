"""Long tables, with a row for each reading: a name, a value and a time."""

import contextlib
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._data.record import Record
from .._data.timing import bridge
from . import counters, labels, names, systems, zones
from .cells import Parser
from .clock_repair import RUNS, order_in_time
from .hole_repair import Flags
from .records import Assembler
from .request import Request
from .rows import Log, Parsed, Rows
from .selection import Selection
from .table import HEAD_ROWS, Block, Table, merged


class _SeveralSeries(DataError):
    pass


class Readings:
    """Reads a long table, which has one reading in each row. The names become the columns of a wide
    table, with a row for each time that one was read."""

    def __init__(self, source: str, table: Table, request: Request, log: Log) -> None:
        if request.time is None:
            raise DataError("long needs the time of each reading: name the time column")
        self.source, self.request, self.log = source, request, log
        self.name_column, self.value_column = (names.find(x, table.names)[0] for x in request.long)
        bare = replace(request, inputs=(), outputs=(), hold=None)
        timed = Selection.of(source, table.names, bare, table.unit_rows)
        self.parser = Parser.of(table, timed.of_columns([], [self.value_column]), log)
        used = [self.name_column, *self.parser.kinds]
        heads = table.head(systems.unused(table, used, request.keys), labels.LOOKED_AT).items()
        # Only a column that repeats a few values can tell systems apart.
        self.labels = {k: table.names[k] for k, x in heads if 1 < len({*map(str, x)}) <= len(x) / 2}
        self.kinds = dict.fromkeys([*used, *self.labels], "text")

    def record(self, blocks: Iterable[Block]) -> Record:
        """Builds a record from the readings. Names that differ only in case or spacing are one,
        unless their series overlap."""
        block = merged(list(blocks))
        column = block.series(self.name_column).astype(object)
        codes, written = pd.factorize(column, use_na_sentinel=False)
        spelled = [str(name).strip() for name in written]
        asked = [*self.request.inputs, *self.request.outputs]
        if len(set(map(names.key, asked))) == len(set(asked)):
            firsts = {names.key(x): x for x in reversed(spelled)}
            firsts |= {names.key(x): x for x in asked if x in spelled}
            with contextlib.suppress(_SeveralSeries):
                return self._record(block, codes, [firsts[names.key(x)] for x in spelled])
        try:
            return self._record(block, codes, spelled)
        except _SeveralSeries as error:
            raise DataError(Message(error)) from None

    def _record(self, block: Block, codes: Any, spelled: list[str]) -> Record:
        again, distinct = pd.factorize(np.array(spelled, object))
        codes, sensors, log = again[codes], list(distinct), deepcopy(self.log)
        chosen = Selection.of(self.source, sensors, replace(self.request, time=None, date=None))
        block, codes = block.at(is_used := np.isin(codes, chosen.columns)), codes[is_used]
        times = zones.settled(self.parser.times(block), block.number)
        if self.request.keys and (order := order_in_time(times.t)) is not None:
            block, codes, times = block.at(order), codes[order], times._replace(t=times.t[order])
        t, firsts, places = np.unique(times.t, return_index=True, return_inverse=True)
        holds, wide = chosen.column_holds, {}
        for k in chosen.columns:
            own, rows = block.at(codes == k), places[codes == k]
            self.parser.measure(own, self.value_column, sensors[k], values := np.empty(len(rows)))
            if k in chosen.y_columns and self.labels:
                head = slice(HEAD_ROWS)
                systems.check_signal(t[rows[head]], values[head], [own.at(head)], self.labels)
            wide[k], is_read = np.full(len(t), np.nan), np.isin(np.arange(len(t)), rows)
            wide[k][rows] = values
            _note(log, sensors[k], own.number, rows, values, wide[k][rows])
            if k in chosen.totals:
                about = block.number[firsts], sensors[k], log
                wide[k] = counters.mended(t, wide[k], *about, is_input=k in holds)
                is_read |= wide[k] == wide[k]
            if k in holds:
                wide[k] = self._held(t, wide[k], is_read, holds[k])
                if k in chosen.totals:  # whose flow is unknown after its last reading
                    wide[k][rows.max() + 1 :] = np.nan
        u, y = (
            np.reshape([wide[k] for k in own], (-1, len(t))).T
            for own in (chosen.u_columns, chosen.y_columns)
        )
        for k in chosen.y_columns if self.labels else ():
            first = np.flatnonzero(codes == k)[: labels.LOOKED_AT]
            own, rows = block.at(first), places[first]
            readings = Rows(own.number, t[rows], u[rows], wide[k][rows, None])
            labels.note_jumps(readings, [sensors[k]], labels.turning([own], self.labels), log)
        return Assembler(chosen, log).whole(Parsed(Rows(block.number[firsts], t, u, y), times))

    def _held(self, t: Array, values: Array, is_read: Flags, hold: str) -> Array:
        """Fills in an input between its readings by the hold. It is unknown before the first
        reading, after one that is missing, and across `max_gap`."""
        read, held = t[is_read], bridge(t, values, is_read, hold)
        held[(t < read[0]) & (hold != "backward")] = np.nan
        if self.request.max_gap:
            following = np.searchsorted(read, t)
            spans = np.append(read, t[-1])[following] - read[np.maximum(following - 1, 0)]
            held[~is_read & (spans * self.request.seconds > self.request.max_gap)] = np.nan
        return np.where(is_read, values, held)


def _note(log: Log, name: str, numbered: Any, rows: Any, values: Array, kept: Array) -> None:
    steps = np.diff(rows)
    log.add(f"a reading of {name!r} is missing", numbered[np.isnan(values)])
    overruled = numbered[(values != kept) & (values == values)]
    returns = np.flatnonzero(steps * np.sign(np.sign(steps).sum() or 1) < 0)
    # Files that were joined in the wrong order go back in time too, but do not overlap.
    runs = np.split(rows, returns + 1) if len(returns) < RUNS * len(rows) else [rows]
    runs_twice = sum(map(np.ptp, runs)) > 1.5 * np.ptp(rows)
    if runs_twice or len(overruled) > 10 + len(rows) / 10:
        raise _SeveralSeries(
            f"{name!r} has several series over the same times. Keep the rows of one, or tell them "
            "apart in the column of names, or by groups"
        )
    log.add(f"of readings of {name!r} that share a time, the last is kept", overruled)
    if len(returns):
        what = Message(
            f"the readings of {name!r} are sorted by time (for a clock change, give ",
            Option("timezone"),
            ")",
        )
        log.add(what, numbered[1:][returns])
