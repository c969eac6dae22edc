"""The fleet of a Dask frame, fitted where its rows live."""

import functools
from collections.abc import Callable
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.messages import Message
from .._fitting import series
from .._reading import names
from .._reading.request import Request
from . import table
from .answers import Job

PLACE = "__symid_place__"  # of a row in the frame, which a shuffle would lose
PARTITION = 100_000  # rows of the result


def of_dask(
    frame: Any,
    request: Request,
    width: int,
    job: Job,
    executor: Any,
    threads: int | None,
    of_partition: Callable[..., Any],
) -> Any:
    """Returns a Dask frame of answers. The fits run now, since the columns depend on the orders
    that they find, but their rows stay on the workers."""
    if series.is_shared(job.options):
        raise DataError(
            Message(series.SHARED, " needs the rows in memory: call compute() on the Dask frame")
        )
    client = executor or _default_client()
    if client and not hasattr(client, "persist"):
        raise DataError("a Dask frame is fitted on a Dask Client, and on no other executor")
    if frame.index.name in request.keys and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    labels = names.completed(frame.columns, len(frame.columns))
    keys = [frame.columns[names.find(name, labels)[0]] for name in request.keys[:width]]
    placed = frame.map_partitions(_placed, meta=_placed(dd.utils.make_meta(frame)))
    about = request, width, job, None, 1 if client else threads
    # A partial is opaque to Dask, which would take a dataclass apart in search of collections.
    fitted = dask.delayed(functools.partial(_fitted, of_partition, about))
    parts = [
        fitted(x)
        for x in placed.shuffle(keys, **{} if client else {"shuffle_method": "tasks"}).to_delayed()
    ]
    scheduler = client or "synchronous"
    parts = dask.persist(*parts, scheduler=scheduler)
    outlines = dask.compute(*map(dask.delayed(_outline), parts), scheduler=scheduler)
    if not (heads := [head for head, rows in outlines if rows]):
        raise DataError("the data frame holds no rows of numbers")
    own = table.header(
        (x for head in heads for x in head.columns[width:]), is_tracked=job.window is not None
    )
    best_first = sorted(heads, key=lambda head: bool(head["error"].notna().any()))
    dtypes = {name: dtype for head in reversed(best_first) for name, dtype in head.dtypes.items()}
    meta = pd.DataFrame({x: pd.Series(dtype=dtypes[x]) for x in [*heads[0].columns[:width], *own]})
    alike = [
        dask.delayed(_like)(x, meta) for x, (_, rows) in zip(parts, outlines, strict=True) if rows
    ]
    count = 1 + sum(rows for _, rows in outlines) // PARTITION
    with dask.config.set({"dataframe.convert-string": False}):
        found = dd.from_delayed(alike, meta).repartition(npartitions=min(count, len(alike)))
    by = list(meta.columns[:width])
    return found.map_partitions(_sorted, by, meta=meta)


def _default_client() -> Any:
    """Returns the client that Dask would compute on, if any."""
    return getattr(dask.base.get_scheduler(), "__self__", None)


def _placed(part: Any, partition_info: Any = None) -> Any:
    """Adds each row's place in the whole frame."""
    number = partition_info["number"] if partition_info else 0
    return part.assign(**{PLACE: (number << 40) + np.arange(len(part), dtype=np.int64)})


def _fitted(of_partition: Callable[..., Any], about: tuple[Any, ...], part: Any) -> Any:
    """Returns the answers for the groups of one partition."""
    rows = part.sort_values(PLACE).drop(columns=PLACE)
    return of_partition(rows, *about) if len(rows) else pd.DataFrame()


def _outline(part: Any) -> tuple[Any, int]:
    """Returns one row of some answers, which is a success if any is, and their number."""
    return (part.sort_values("error", na_position="first") if len(part) else part)[:1], len(part)


def _like(part: Any, meta: Any) -> Any:
    """Returns the answers with the columns and types of all."""
    return part.reindex(columns=meta.columns).astype(meta.dtypes.to_dict())


def _sorted(part: Any, by: list[str]) -> Any:
    """Returns a partition in the order of its keys."""
    return part.sort_values(by, kind="stable", ignore_index=True)
