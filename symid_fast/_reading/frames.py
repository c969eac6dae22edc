"""A pandas or Dask data frame as a record."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .._base.errors import DataError
from .._data.record import Record
from . import names
from .loading import plan
from .request import Request
from .rows import Log
from .table import Block, Kinds, Table, block_of

SOURCE = "The data frame"


def from_frame(frame: Any, inputs: Any, outputs: Any, time: Any, dt: Any, **options: Any) -> Record:
    request = Request.checked(inputs, outputs, time, dt, **options)
    if not hasattr(frame, "columns") or not hasattr(frame, "iloc"):
        raise DataError(f"from_frame takes a pandas or Dask data frame, not {type(frame).__name__}")
    index_name = str(frame.index.name or "the index")
    labels = names.completed(frame.columns, len(frame.columns))
    wants_index = request.time is None and request.dt is None
    if wants_index and getattr(frame.index, "nlevels", 1) > 1:
        raise DataError("an index of several levels is no time: reset it, and name the time column")
    if wants_index or (request.time == index_name and index_name not in labels):
        labels.append(index_name if index_name not in labels else "the index")
        request = replace(request, time=labels[-1])
    is_lazy = hasattr(frame, "__dask_graph__")

    def blocks(kinds: Kinds, log: Log) -> Iterator[Block]:
        first = 0
        for part in (x.compute() for x in frame.to_delayed()) if is_lazy else [frame]:
            yield block_of(part, {k: k for k in kinds}, first)
            first += len(part)

    dtypes = [*frame.dtypes, frame.index.dtype][: len(labels)]
    textual = {k for k, x in enumerate(dtypes) if x.kind in "OUS" and not hasattr(x, "freq")}
    table = Table(labels, blocks, textual)
    if is_lazy:
        from . import partitions

        return partitions.record(frame, table, SOURCE, request)
    kinds, assembled = plan(SOURCE, table, request, log := Log())
    return assembled(table.blocks(kinds, log))
