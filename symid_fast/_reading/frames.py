"""A data frame of pandas or Dask, or any table that speaks Arrow's stream protocol."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import DataError
from .._data.record import Record
from . import names
from .loading import plan
from .request import Request
from .rows import Log
from .table import Block, Kinds, Table, block_of, nested_fields, textual_fields

SOURCE = "The data frame"


def from_frame(frame: Any, inputs: Any, outputs: Any, time: Any, dt: Any, **options: Any) -> Record:
    """Returns the record that `Record.from_frame` does."""
    table, request = open_frame(frame, Request.checked(inputs, outputs, time, dt, **options))
    if is_lazy(frame):
        from . import partitions

        return partitions.record(frame, table, SOURCE, request)
    kinds, assembled = plan(SOURCE, table, request, log := Log())
    return assembled(table.blocks(kinds, log))


def is_lazy(frame: Any) -> bool:
    """Says whether a frame is Dask's."""
    return hasattr(frame, "__dask_graph__") and hasattr(frame, "columns")


def open_frame(frame: Any, request: Request) -> tuple[Table, Request]:
    """Returns a frame as a table, and the request with the index as its time if it has no other."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return _of_pandas(frame, request)
    if hasattr(frame, "__arrow_c_stream__") and not hasattr(frame, "iloc"):
        return _of_arrow(frame), request
    advice = ": call its collect()" * hasattr(type(frame), "collect")
    raise DataError(
        "a frame must be a pandas or Dask data frame, or a table that speaks Arrow's stream "
        f"protocol, not {type(frame).__name__}{advice}"
    )


def _of_pandas(frame: Any, request: Request) -> tuple[Table, Request]:
    """Opens a frame of pandas or Dask, whose index may be its last column."""
    index_name = str(frame.index.name or "the index")
    labels = names.completed(frame.columns, len(frame.columns))
    wants_index = request.time is None and request.dt is None
    if wants_index and getattr(frame.index, "nlevels", 1) > 1:
        raise DataError("an index of several levels is no time: reset it, and name the time column")
    if wants_index or (request.time == index_name and index_name not in labels):
        labels.append(index_name if index_name not in labels else "the index")
        request = replace(request, time=labels[-1])

    def blocks(kinds: Kinds, log: Log) -> Iterator[Block]:
        first = 0
        for part in (x.compute() for x in frame.to_delayed()) if is_lazy(frame) else [frame]:
            yield block_of(part, {k: k for k in kinds}, first)
            first += len(part)

    dtypes = [*frame.dtypes, frame.index.dtype][: len(labels)]
    textual = {k for k, x in enumerate(dtypes) if x.kind in "OUS" and not hasattr(x, "freq")}
    return Table(labels, blocks, textual), request


def _of_arrow(frame: Any) -> Table:
    """Takes in a stream, which may not be there to read twice. Its memory is shared, not copied."""
    import pyarrow

    try:
        whole = pyarrow.table(frame)
    except pyarrow.ArrowException as error:
        raise DataError(f"the {type(frame).__name__} gives no table: {error}") from error

    def blocks(kinds: Kinds, log: Log) -> Iterator[Block]:
        yield Block(np.arange(len(whole)), {k: _without_views(whole.column(k)) for k in kinds})

    labels = names.completed(whole.column_names, whole.num_columns)
    return Table(labels, blocks, textual_fields(whole.schema), nested=nested_fields(whole.schema))


def _without_views(column: Any) -> Any:
    """Returns a column with plain text in place of Polars' views, which pyarrow cannot take
    from."""
    import pyarrow

    if column.type.num_fields or "string_view" not in str(column.type):
        return column
    text = pyarrow.large_string()
    is_coded = pyarrow.types.is_dictionary(column.type)
    try:
        return column.cast(pyarrow.dictionary(pyarrow.int32(), text) if is_coded else text)
    except pyarrow.ArrowNotImplementedError as error:
        raise DataError("text as Polars holds it needs pyarrow 18 or later") from error
