"""Long tables, with a row for each reading: a name, a value and a time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import Array
from .._base.errors import DataError
from .._data.record import Record
from . import cells, names, numbers
from .hole_repair import Flags, bridge
from .records import Assembler
from .request import Request
from .rows import Parsed, Rows
from .selection import Selection


class Readings:
    """The names become the columns of a wide table, with a row for each time that one was read."""

    def __init__(
        self, source: str, columns: list[str], decimal: str | None, request: Request
    ) -> None:
        if request.time is None:
            raise DataError("long needs the time of each reading: name the time column")
        self.source, self.request, self.decimal = source, request, decimal
        self.name_column, self.value_column = (names.find(x, columns)[0] for x in request.long)
        timed = replace(request, inputs=(), outputs=(), hold=None)
        self.clock = Selection.of(source, columns, decimal, timed)
        self.columns = sorted({self.name_column, self.value_column, *self.clock.time_columns})

    def record(self, blocks: Iterable[pd.DataFrame], notes: list[int]) -> Record:
        frames = [block[self.columns] for block in blocks if len(block)]
        if not frames:
            raise DataError("it holds no rows of numbers")
        frame = pd.concat(frames)
        codes, labels = pd.factorize(frame[self.name_column].astype(object), use_na_sentinel=False)
        codes, sensors = _stripped(codes, labels)
        chosen = Selection.of(self.source, sensors, self.decimal, replace(self.request, time=None))
        frame, codes = frame[is_used := np.isin(codes, chosen.columns)], codes[is_used]
        times, assembler = cells.times(self.clock, frame), Assembler(chosen, notes)
        t, firsts, places = np.unique(times.t, return_index=True, return_inverse=True)
        holds, wide = dict(zip(chosen.u_columns, chosen.column_holds, strict=True)), {}
        for k in chosen.columns:
            own, rows = frame.loc[codes == k, self.value_column], places[codes == k]
            values = numbers.measured(own, sensors[k], self.request, self.decimal)
            wide[k], is_read = np.full(len(t), np.nan), np.isin(np.arange(len(t)), rows)
            wide[k][rows] = values
            _note(assembler, sensors[k], own, rows, values, wide[k][rows])
            if k in holds:
                wide[k] = self._held(t, wide[k], is_read, holds[k])
        u, y = (
            np.reshape([wide[k] for k in own], (-1, len(t))).T
            for own in (chosen.u_columns, chosen.y_columns)
        )
        return assembler.whole(Parsed(Rows(frame.index.to_numpy(np.int64)[firsts], t, u, y), times))

    def _held(self, t: Array, values: Array, is_read: Flags, hold: str) -> Array:
        """Unknown before the first reading, after one that is missing, and across `max_gap`."""
        read, held = t[is_read], bridge(t, values, is_read, hold)
        held[(t < read[0]) & (hold != "backward")] = np.nan
        if self.request.max_gap:
            following = np.searchsorted(read, t)
            spans = np.append(read, t[-1])[following] - read[np.maximum(following - 1, 0)]
            held[~is_read & (spans * self.request.seconds > self.request.max_gap)] = np.nan
        return np.where(is_read, values, held)


def _stripped(codes: Any, labels: Iterable[object]) -> tuple[Any, list[str]]:
    """Names that differ only in the spaces around them are one."""
    again, distinct = pd.factorize(np.array([str(label).strip() for label in labels], object))
    return again[codes], list(distinct)


def _note(
    assembler: Assembler, name: str, column: pd.Series, rows: Any, values: Array, kept: Array
) -> None:
    numbered, log, steps = column.index.to_numpy(np.int64), assembler.log, np.diff(rows)
    log.add(f"a reading of {name!r} is missing", numbered[np.isnan(values)])
    overruled = numbered[(values != kept) & (values == values)]
    returns = np.flatnonzero(steps * np.sign(np.sign(steps).sum() or 1) < 0)
    # Files that were joined in the wrong order go back in time too, but do not overlap.
    runs = np.split(rows, returns + 1) if len(returns) < 0.01 * len(rows) else [rows]
    runs_twice = sum(map(np.ptp, runs)) > 1.5 * np.ptp(rows)
    if runs_twice or len(overruled) > 10 + len(rows) / 10:
        raise DataError(
            f"{name!r} has several series over the same times. Keep the rows of one, or tell them "
            "apart in the column of names"
        )
    log.add(f"of readings of {name!r} that share a time, the last is kept", overruled)
    if len(returns):
        what = f"the readings of {name!r} are sorted by time (for a clock change, set timezone)"
        log.add(what, numbered[1:][returns])
