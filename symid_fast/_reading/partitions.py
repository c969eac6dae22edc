"""A Dask frame as a record that stays lazy. Each partition is parsed as a pandas frame is."""

from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import keyword
from .._data import clock
from .._data.record import Record, clock_of, with_parts
from .cells import Parser
from .records import Assembler
from .request import Request
from .rows import Log, Rows, Times
from .selection import Selection
from .table import Block, Table, block_of


def record(frame: Any, table: Table, source: str, request: Request) -> Record:
    """Builds a lazy record from a Dask frame. All columns come from one graph, since Dask cuts a
    frame anew for each choice of columns."""
    selection, log = Selection.of(source, table.names, request) if not request.long else None, Log()
    if not selection or request.max_gap or selection.integrated:
        option = (
            "long" if request.long else keyword("max_gap") if request.max_gap else "an integral"
        )
        raise DataError(option + " needs the rows in memory: call compute() on the Dask frame")
    parser = Parser.of(table, selection, log)
    selection, time = parser.selection, selection.time
    own = [k for k in selection.columns if k < frame.shape[1]]
    narrow = frame[list(frame.columns[own])] if frame.columns.is_unique else frame.iloc[:, own]
    parts = narrow.to_delayed()
    lengths, heads = zip(*dask.compute(*(dask.delayed(_head)(x) for x in parts)), strict=True)
    if not sum(lengths):
        raise DataError("it holds no rows of numbers")
    first = parser.times(_block(parser, next(x for x in heads if len(x)), 0)) if time else None
    if first and first.assumption:
        log.add(first.assumption, [0])
    # A partial is opaque to Dask, which would take a dataclass apart in search of collections.
    parsed = dask.delayed(partial(_parsed, parser, first))
    m, p = len(selection.inputs), len(selection.outputs)
    values = da.concatenate(
        [
            da.from_delayed(parsed(part, row), (rows, m + p + 1), float)
            for part, rows, row in zip(parts, lengths, np.cumsum([0, *lengths]), strict=False)
            if rows
        ]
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


def _block(parser: Parser, part: Any, row: int) -> Block:
    return block_of(part, {k: j for j, k in enumerate(parser.selection.columns)}, row)


def _head(part: Any) -> tuple[int, Any]:
    return len(part), part.iloc[:1]


def _parsed(parser: Parser, first: Times | None, part: Any, row: int) -> Array:
    block, t = _block(parser, part, row), np.zeros(len(part))
    if first:
        t = parser.times(block, first).t * parser.selection.request.seconds
    rows = parser.selection.computed(Rows(block.number, t, *parser.values(block)))
    return np.column_stack([rows.u, rows.y, t])
