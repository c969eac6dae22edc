"""From files and data frames to records. pyarrow and pandas are loaded on first use."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._base.atomic import PathLike
from .._base.errors import DataError
from .._data.record import Record
from .._data.timing import Hold
from .request import Joined, Request


def read(
    path: PathLike,
    inputs: str | Sequence[str] | None,
    outputs: str | Sequence[str],
    time: str | Sequence[str] | None = None,
    *,
    dt: float | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    hold: Hold | None = None,
    delimiter: str | None = None,
    time_unit: str | None = None,
    missing: Sequence[float | str] | None = None,
    max_gap: float | None = None,
    define: Mapping[str, str] | None = None,
    long: tuple[str, str] | None = None,
    join: Joined | None = None,
    time_format: str | None = None,
) -> Record:
    """Reads a record from the named columns of delimited text, xlsx, npz, mat or Parquet, which may
    be a folder. `inputs` is None for a record without any.

    Give the `time` column, or those of the date and the time of day, or the step `dt`; with
    neither, time counts in samples. Any column can also be asked for by position, as "c1", "c2",
    ... The dialect is detected. The other options settle what a file leaves ambiguous, and an error
    says when one is needed. Repairs to times and holes come back from `fit` as findings with the
    code `data_repaired`. `hold` is as in `Record`.

    time_unit: of a time column of plain numbers, or of dt, as in "ms". Times then count seconds.
    missing: more numbers and words that mean a missing value.
    max_gap: the longest time over which an input is held. A longer hole starts a new experiment.
    define: columns computed from others, as in {"heat": "I**2"} or {"P": "3.6e6 * rate(kWh)"}.
    long: the columns of names and of values, in a table with a row for each reading. The inputs and
        outputs are then among those names.
    join: other files, for the columns that this one lacks. They are averaged or held onto its
        times. A mapping from each path names its time column.
    time_format: the pattern of the stamps, as in "%y%m%d%H%M%S", if they are not recognised.
    """
    from .loading import whole_file

    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read takes the path of a file, not {type(path).__name__}")
    request = Request.checked(
        inputs,
        outputs,
        time,
        dt,
        dayfirst=dayfirst,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        hold=hold,
        delimiter=delimiter,
        time_unit=time_unit,
        missing=missing,
        max_gap=max_gap,
        define=define,
        long=long,
        join=join,
        time_format=time_format,
    )
    return whole_file(Path(path), request)
