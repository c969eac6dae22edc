"""Tables as CSV or Parquet."""

import contextlib
import csv
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from .._base.atomic import replacing
from .._reading.files import PARQUET
from .._reading.words import is_number

if TYPE_CHECKING:
    from pandas import DataFrame


def as_text(cell: Any) -> Any:
    """Escapes a cell so that a spreadsheet takes it as text. A spreadsheet would run text that
    starts like a formula. It may also start a new cell after a semicolon, a tab or a line break,
    whatever the quotes say."""
    if not isinstance(cell, str) or is_number(cell):
        return cell
    return re.sub(r'(^|[;\t\n])(?=[\s"]*[-=+@])', r"\1'", cell.replace("\r", "\\r"))


@contextlib.contextmanager
def _opened(path: Path | None) -> Iterator[IO[str]]:
    if path is None:
        yield sys.stdout
        return
    with (
        replacing(path) as scratch,
        open(scratch, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        yield file


def write_csv(path: Path | None, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes CSV to `path`, or to standard output if there is none. Text in the `rows` must have
    passed `as_text`."""
    with _opened(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(rows)


def write_frame(path: Path | None, frame: "DataFrame") -> None:
    """Writes a data frame without its index, as Parquet if the path's ending says so, and else as
    CSV."""
    if path and path.suffix.lower() in PARQUET:
        with replacing(path) as scratch:
            frame.to_parquet(scratch, index=False)
        return
    texts = frame.select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"])
    frame = frame.assign(**{name: x.astype(object).map(as_text) for name, x in texts.items()})
    with _opened(path) as file:
        frame.to_csv(file, index=False, header=list(map(as_text, frame)), lineterminator="\n")
