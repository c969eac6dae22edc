"""`fit_groups`: checks what it is given, and gathers the table."""

import contextlib
import functools
import numbers
import os
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.progress import Callback, Progress, silent
from .._data.clock import Duration
from .._fitting import series
from .._methods.options import FitOptions, settings_for
from .._reading import files
from .._reading.curves import CurveOptions, CurveRequest
from .._reading.keys import natural
from .._reading.request import ReadOptions, Request
from .._tracking.track import checked_settings
from . import table
from .answers import Job, Row

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Unpack


class GroupOptions(ReadOptions, CurveOptions, FitOptions, total=False):
    """The keywords of `read`, of `read_curve` and of `fit`."""

    order: int | Literal["shared"] | None


def fit_groups(
    source: Any,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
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
        It is "file" for a list of files, or a folder of other files than Parquet.
    experiments: a column whose values tell the experiments on one system apart.
    window, step: `track` each system, in place of one fit. The table then has its history.
    models: add the column `model`, for `Model.from_json`.
    executor, threads, callback: as in `fit_many`. An executor's workers read Parquet themselves.
    options: those of `read` and of `fit`. With any that only `read_curve` has, such as `hz` or
        `size`, each group is a curve, and the order may be "shared".
    """
    fitting: dict[str, Any] = dict(options)
    wanted = _wanted(inputs, outputs, time, fitting)
    settings_for(
        "fit_groups", series.checkable(fitting) | {"threads": threads, "callback": callback}
    )
    keys = list(map(str, by)) if isinstance(by, list | tuple) else [str(by)] * (by is not None)
    if not keys:
        raise DataError("by must name a column whose values tell the systems apart")
    curves = wanted if isinstance(wanted, CurveRequest) else None
    request = wanted.request if isinstance(wanted, CurveRequest) else wanted
    job = Job(fitting, request.inputs, request.outputs, bool(models), (), window, step)
    check_job(job, has_experiments=experiments is not None, has_curves=bool(curves))
    from .._reading import frames, loading

    if paths := _files(source):
        if keys != ["file"] or experiments is not None:
            raise DataError(
                'each of several files is one system, so give by="file" and no experiments'
            )
        load = curves.of_file if curves else functools.partial(loading.whole_file, request=request)
        return _of_files(paths, load, job, executor, threads, callback or silent)
    request = request.grouped([*keys, *[str(experiments)] * (experiments is not None)])
    of_rows = functools.partial(of_source, plan=curves.plan if curves else None)
    if frames.is_lazy(source):
        from .lazy import of_dask

        return of_dask(source, request, len(keys), job, executor, threads, of_rows)
    return of_rows(source, request, len(keys), job, executor, threads, callback or silent)


def _wanted(
    inputs: Any, outputs: Any, time: Any, options: dict[str, Any]
) -> Request | CurveRequest:
    """Takes the keywords for reading out of the options. Any that only `read_curve` has makes each
    group a curve."""
    names = [*ReadOptions.__annotations__, *CurveOptions.__annotations__]
    reading = {name: options.pop(name) for name in names if name in options}
    if not reading.keys() & CurveOptions.__annotations__.keys():
        return Request.checked(inputs, outputs, time, reading.pop("dt", None), **reading)
    if inputs:
        raise DataError("a curve has no inputs: give None in their place")
    level = options.pop("start") if isinstance(options.get("start"), numbers.Real) else None
    return CurveRequest.checked(time, outputs, start=level, **reading)


def _files(source: Any) -> list[Path]:
    """Returns the files of a list, or of a folder that holds no Parquet. Any other source has
    none."""
    if isinstance(source, list | tuple) and all(isinstance(x, str | os.PathLike) for x in source):
        return list(map(Path, source))
    return files.other_members(Path(source)) if isinstance(source, str | os.PathLike) else []


def _of_files(
    paths: list[Path],
    load: Callable[[Path], Any],
    job: Job,
    executor: Any,
    threads: int | None,
    callback: Callback,
) -> "DataFrame":
    """Returns the table of files that each hold one system, in their order."""
    from . import members

    job = members.job_for_files(paths, load, job)
    found = _gathered(members.of_files(paths, load, job, executor, threads), len(paths), callback)
    places, frame = _tabled(found, sorted(found), job)
    frame.insert(0, "file", [str(paths[k]) for k in places])
    return frame


def _gathered(
    finished: Generator[Any, None, None], count: int, callback: Callback
) -> dict[Any, list[Row]]:
    """Returns the rows of each of so many members."""
    from .members import rows_of

    found = {}
    with contextlib.closing(finished):
        for key, outcome in finished:
            found[key] = rows_of(outcome)
            callback(Progress("records", len(found), count))
    return found


def _tabled(
    found: dict[Any, list[Row]], keys: list[Any], job: Job
) -> tuple[list[Any], "DataFrame"]:
    """Returns the key of each row, and the rows of these members as a frame."""
    rows = [row for key in keys for row in found[key]]
    columns = table.header(
        (name for row in rows for name in row), is_tracked=job.window is not None
    )
    return [key for key in keys for _ in found[key]], table.frame_of(rows, columns)


def check_job(job: Job, *, has_experiments: bool, has_curves: bool) -> None:
    """Refuses what cannot go with curves, with records, with a window, or without one."""
    if has_curves and (has_experiments or job.window is not None):
        raise DataError(
            Message(
                Option("experiments" if has_experiments else "window"), " cannot go with curves"
            )
        )
    if not has_curves and series.is_shared(job.options):
        raise DataError(Message(series.SHARED, " is for a series of curves"))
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
    plan: Any = None,
) -> "DataFrame":
    """Returns the table for a source that is not lazy. The first so many of the request's keys tell
    the members apart. A `plan` reads curves, where they are not records."""
    from .._reading import frames, groups, loading
    from . import members

    if isinstance(source, str | os.PathLike):
        share, opened = groups.of_file(Path(source), request, plan or loading.plan)
    else:
        frame = _with_keys_as_columns(source, request)
        opened, timed = frames.open_frame(frame, replace(request, dt=1.0) if plan else request)
        share = groups.of_table(
            frames.SOURCE, opened, request if plan else timed, plan or loading.plan
        )
    finished = members.answered(share, width, members.job_for(share, job), executor, threads)
    found = _gathered(finished, len(members.members_of(share, width)), callback)
    keys, frame = _tabled(found, sorted(found, key=natural), job)
    for place, column in enumerate(share.columns[:width]):
        name = table.key_name(opened.names[column], list(frame))
        frame.insert(place, name, table.key_column(keys, place, opened, column))
    return frame


def _with_keys_as_columns(frame: Any, request: Request) -> Any:
    """Returns a pandas frame with those levels of its index as columns that are keys."""
    levels = getattr(getattr(frame, "index", None), "names", ()) if hasattr(frame, "iloc") else ()
    keys = [x for x in levels if x in request.keys and x not in getattr(frame, "columns", ())]
    return frame.reset_index(keys) if keys else frame
