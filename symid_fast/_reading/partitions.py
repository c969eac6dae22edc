"""A Dask frame as a record that stays lazy. Each partition is parsed as a pandas frame is."""

from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._data import clock
from .._data.provenance import Provenance
from .._data.record import Record, clock_of, with_parts
from .cells import Parser
from .request import Request
from .rows import Log, Rows, Times
from .selection import Selection
from .table import Block, Table, block_of


def record(frame: Any, table: Table, source: str, request: Request) -> Record:
    """All columns come from one graph, since Dask cuts a frame anew for each choice of columns."""
    selection, log = Selection.of(source, table.names, request) if not request.long else None, Log()
    if not selection or request.max_gap or selection.integrated:
        option = "long" if request.long else "max_gap" if request.max_gap else "an integral"
        raise DataError(f"{option} needs the rows in memory: call compute() on the Dask frame")
    parser = Parser.of(table, selection, log)
    selection, time = parser.selection, selection.time
    own = [k for k in selection.columns if k < frame.shape[1]]
    narrow = frame[list(frame.columns[own])] if frame.columns.is_unique else frame.iloc[:, own]
    parts, shared = narrow.to_delayed(), _Shared(parser)
    lengths, heads = zip(*dask.compute(*(dask.delayed(_head)(x) for x in parts)), strict=True)
    if not sum(lengths):
        raise DataError("it holds no rows of numbers")
    first = parser.times(shared.block(next(x for x in heads if len(x)), 0)) if time else None
    shared, m, p = _Shared(parser, first), len(selection.inputs), len(selection.outputs)
    values = da.concatenate(
        [
            da.from_delayed(dask.delayed(_parsed)(part, shared, row), (rows, m + p + 1), float)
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
    origin = first.origin if first else None
    timing = replace(clock_of(found), origin=origin or 0 if request.time_unit else origin)
    return with_parts(found, clock=timing, provenance=Provenance(repairs=log.messages(source)))


class _Shared:
    """Opaque to Dask, which would take a dataclass apart in search of collections."""

    def __init__(self, parser: Parser, first: Times | None = None) -> None:
        self.parser, self.first = parser, first

    def block(self, part: Any, row: int) -> Block:
        return block_of(part, {k: j for j, k in enumerate(self.parser.selection.columns)}, row)


def _head(part: Any) -> tuple[int, Any]:
    return len(part), part.iloc[:1]


def _parsed(part: Any, shared: _Shared, row: int) -> Array:
    parser, block, t = shared.parser, shared.block(part, row), np.zeros(len(part))
    if shared.first:
        t = parser.times(block, shared.first).t * parser.selection.request.seconds
    rows = parser.selection.computed(Rows(block.number, t, *parser.values(block)))
    return np.column_stack([rows.u, rows.y, t])
