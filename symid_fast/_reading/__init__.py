"""From files and data frames to records. pandas is loaded on first use."""

import os
from collections.abc import Sequence
from pathlib import Path

from .._base.atomic import PathLike
from .._base.errors import DataError
from .._data.record import Record
from .._data.timing import Hold
from .request import Request


def read(
    path: PathLike,
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    time: str | None = None,
    *,
    dt: float | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    hold: Hold | None = None,
) -> Record:
    """A record from the named columns of delimited text, xlsx, Parquet, npz or mat.

    Give the `time` column or the step `dt`; with neither, time counts in samples. Any column can
    also be asked for by position, as "c1", "c2", ... The dialect is detected. The other options
    settle what a file leaves ambiguous, and an error says when one is needed. Repairs to times and
    holes come back from `fit` as findings with the code `data_repaired`. `hold` is as in `Record`.
    """
    from .sources import whole_file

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
    )
    return whole_file(Path(path), request)
