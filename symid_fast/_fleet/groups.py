"""`fit_groups`: checks what it is given, and gathers the table."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.progress import Callback, Progress, silent
from .._data.clock import Duration
from .._methods.options import FitOptions, settings_for
from .._reading.keys import natural
from .._reading.request import ReadOptions, Request
from .._tracking.track import checked_settings
from . import table
from .answers import Job, Row

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Unpack


class GroupOptions(ReadOptions, FitOptions, total=False):
    """The keywords of `read` and of `fit`."""

    order: int | None


def fit_groups(
    source: Any,
    inputs: str | Sequence[str] | None,
    outputs: str | Sequence[str],
    time: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str],
    experiments: str | None = None,
    window: Duration | None = None,
    step: Duration | None = None,
    models: bool = False,
    executor: Any = None,
    threads: int | None = None,
    callback: Callback | None = None,
    **options: "Unpack[GroupOptions]",
) -> "DataFrame":
    """Fits each system in a table of many, and returns a table with a row for each, sorted by key.

    That has the keys, every quantity with its 95 % interval, the codes of the `findings`, the
    `time_unit`, and the `error` of a group that failed. Such a group costs no other.

    source: a file or a folder that `read` takes, a pandas or Dask frame, or any table that speaks
        Arrow's stream protocol. Rows may come in any order. A Dask frame gives a Dask frame.
    by: the columns whose values tell the systems apart. Folders such as home=7 count as columns.
    experiments: a column whose values tell the experiments on one system apart.
    window, step: `track` each system, in place of one fit. The table then has its history.
    models: add the column `model`, for `Model.from_json`.
    executor, threads, callback: as in `fit_many`. An executor's workers read Parquet themselves.
    options: those of `read` and of `fit`.
    """
    fitting: dict[str, Any] = dict(options)
    reading = {name: fitting.pop(name) for name in ReadOptions.__annotations__ if name in fitting}
    settings_for("fit_groups", fitting | {"threads": threads, "callback": callback})
    keys = list(map(str, by)) if isinstance(by, list | tuple) else [str(by)] * (by is not None)
    if not keys:
        raise DataError("by must name a column whose values tell the systems apart")
    request = Request.checked(inputs, outputs, time, reading.pop("dt", None), **reading)
    request = request.grouped([*keys, *[str(experiments)] * (experiments is not None)])
    job = Job(fitting, request.inputs, request.outputs, bool(models), (), window, step)
    check_tracking(job, has_experiments=experiments is not None)
    from .._reading.frames import is_lazy

    if is_lazy(source):
        from .lazy import of_dask

        return of_dask(source, request, len(keys), job, executor, threads, of_source)
    return of_source(source, request, len(keys), job, executor, threads, callback or silent)


def check_tracking(job: Job, *, has_experiments: bool) -> None:
    """Refuses what cannot go with a window, or without one."""
    if job.window is None:
        if job.step is not None:
            raise DataError(Message(Option("step"), " needs ", Option("window")))
        return
    checked_settings(job.options)
    for option, is_given in (
        (Option("models"), job.models),
        (Option("experiments"), has_experiments),
    ):
        if is_given:
            raise DataError(Message(option, " cannot go with ", Option("window")))


def of_source(
    source: Any,
    request: Request,
    width: int,
    job: Job,
    executor: Any,
    threads: int | None,
    callback: Callback = silent,
) -> "DataFrame":
    """Returns the table for a source that is not lazy. The first so many of the request's keys tell
    the members apart."""
    from .._reading import frames, groups
    from . import members

    if isinstance(source, str | os.PathLike):
        share, opened = groups.of_file(Path(source), request)
    else:
        opened, request = frames.open_frame(_with_keys_as_columns(source, request), request)
        share = groups.of_table(frames.SOURCE, opened, request)
    count, found = len(members.members_of(share, width)), dict[Any, list[Row]]()
    with contextlib.closing(members.answered(share, width, job, executor, threads)) as finished:
        for key, outcome in finished:
            found[key] = members.rows_of(outcome)
            callback(Progress("records", len(found), count))
    pairs = [(key, row) for key in sorted(found, key=natural) for row in found[key]]
    keys, rows = zip(*pairs, strict=True)
    columns = table.header(
        (name for row in rows for name in row), is_tracked=job.window is not None
    )
    frame = table.frame_of(rows, columns)
    for place, column in enumerate(share.columns[:width]):
        name = table.key_name(opened.names[column], columns)
        frame.insert(place, name, table.key_column(keys, place, opened, column))
    return frame


def _with_keys_as_columns(frame: Any, request: Request) -> Any:
    """Returns a pandas frame with those levels of its index as columns that are keys."""
    levels = getattr(getattr(frame, "index", None), "names", ()) if hasattr(frame, "iloc") else ()
    keys = [x for x in levels if x in request.keys and x not in getattr(frame, "columns", ())]
    return frame.reset_index(keys) if keys else frame
