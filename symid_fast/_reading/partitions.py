"""A Dask frame as a record that stays lazy. Each partition is parsed as a pandas frame is."""

from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import dask
import dask.array as da
import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import keyword
from .._data import clock
from .._data.record import Record, clock_of, with_parts
from . import systems, zones
from .cells import Parser
from .records import Assembler
from .request import Request
from .rows import Log, Rows, Times
from .selection import Selection
from .table import Block, Table, block_of


def record(frame: Any, table: Table, source: str, request: Request) -> Record:
    """Builds a lazy record from a Dask frame. All columns come from one graph, since Dask cuts a
    frame anew for each choice of columns."""
    if request.long or request.max_gap:
        _refuse("long" if request.long else keyword("max_gap"))
    selection, log = Selection.of(source, table.names, request), Log()
    if selection.over_time:
        _refuse(selection.over_time)
    parser = Parser.of(table, selection, log)
    systems.check_table(table, parser, log)
    selection, time = parser.selection, selection.time
    own = [k for k in selection.columns if k < frame.shape[1]]
    narrow = frame[list(frame.columns[own])] if frame.columns.is_unique else frame.iloc[:, own]
    parts = narrow.to_delayed()
    lengths, heads = zip(*dask.compute(*(dask.delayed(_head)(x) for x in parts)), strict=True)
    if not sum(lengths):
        raise DataError("it holds no rows of numbers")
    first = parser.times(_block(parser, next(x for x in heads if len(x)), 0)) if time else None
    pieces = zip(parts, lengths, np.cumsum([0, *lengths]), strict=False)
    filled, later = [(part, rows, row) for part, rows, row in pieces if rows], dict[int, float]()
    if first and request.timezone:
        excerpt = dask.delayed(partial(_excerpt, parser, first))
        each = (excerpt(part, row) for part, _, row in filled)
        number, t, folds = map(np.concatenate, zip(*dask.compute(*each), strict=True))
        first = zones.settled(first._replace(t=t, folds=folds), number)
        later = dict(zip(number[first.t != t].tolist(), folds[first.t != t].tolist(), strict=True))
    if first and first.assumption:
        log.remarks.append(first.assumption)
    # A partial is opaque to Dask, which would take a dataclass apart in search of collections.
    parsed = dask.delayed(partial(_parsed, parser, first, later))
    m, p = len(selection.inputs), len(selection.outputs)
    values = da.concatenate(
        [da.from_delayed(parsed(part, row), (rows, m + p + 1), float) for part, rows, row in filled]
    )
    found = Record(
        values[:, :m],
        values[:, m:-1],
        None if time else clock.step(request.dt) * request.seconds,
        values[:, -1] if time else None,
        input_names=[each.name for each in selection.inputs],
        output_names=[each.name for each in selection.outputs],
        hold=selection.holds or None,
    )
    assembler = Assembler(selection, log, times=first)
    timing = replace(clock_of(found), origin=assembler.origin)
    return assembler.reported(with_parts(found, clock=timing, provenance=assembler.provenance))


def _refuse(what: str) -> NoReturn:
    """Refuses what cannot be done one partition at a time."""
    raise DataError(what + " needs the rows in memory: call compute() on the Dask frame")


def _block(parser: Parser, part: Any, row: int) -> Block:
    return block_of(part, {k: j for j, k in enumerate(parser.selection.columns)}, row)


def _head(part: Any) -> tuple[int, Any]:
    return len(part), part.iloc[:1]


def _excerpt(parser: Parser, first: Times, part: Any, row: int) -> tuple[Any, ...]:
    """Returns the numbers, times and folds of those rows of a partition that settle a clock change:
    the ones that it leaves open, and those near them or near the partition's ends."""
    block = _block(parser, part, row)
    times = parser.times(block, first)
    folds = np.zeros(len(part)) if times.folds is None else times.folds
    marks, is_near = np.r_[0, np.flatnonzero(folds), len(part) - 1], np.zeros(len(part), bool)
    is_near[(marks[:, None] + np.arange(-zones.CONTEXT, zones.CONTEXT)).clip(0, len(part) - 1)] = 1
    return block.number[is_near], times.t[is_near], folds[is_near]


def _parsed(
    parser: Parser, first: Times | None, later: dict[int, float], part: Any, row: int
) -> Array:
    block, t = _block(parser, part, row), np.zeros(len(part))
    if first:
        times = parser.times(block, first)
        t = times.t * parser.selection.request.seconds
        for k in () if times.folds is None else np.flatnonzero(times.folds).tolist():
            t[k] += later.get(row + k, 0)
    rows = parser.selection.computed(Rows(block.number, t, *parser.values(block)))
    return np.column_stack([rows.u, rows.y, t])
