"""What can be said of a path before it is parsed."""

import contextlib
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from .._base.errors import DataError
from .._base.messages import Message

LARGE = 1 << 26  # bytes of text
PARQUET = (".parquet", ".parq", ".pq")


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Makes errors say which file they come from."""
    try:
        yield
    except (DataError, EOFError, gzip.BadGzipFile, zlib.error, UnicodeError) as error:
        raise DataError(Message(f"{path}: ", error)) from None


def members(path: Path) -> list[Path]:
    """Returns the file itself, or the Parquet files in a folder, with part 10 after part 9."""
    if not path.is_dir():
        return [path]
    found = []
    for folder, inner, own in os.walk(path, onerror=_raised):
        inner[:] = [name for name in inner if not name.startswith(("_", "."))]
        found += [os.path.join(folder, name) for name in own if not name.startswith(("_", "."))]
    found.sort(key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(30), each))
    paths = [
        x
        for x in map(Path, found)
        if x.suffix.lower() in PARQUET or (x.is_file() and is_parquet(x))
    ]
    if not paths:
        raise DataError("it is a folder with no Parquet files in it")
    return paths


def _raised(error: OSError) -> None:
    """Raises the error, so that a folder that cannot be listed is not passed over."""
    raise error


def is_parquet(path: Path) -> bool:
    """Returns whether the file is Parquet. Text may start with the signature too, but does not end
    with it."""
    with open(path, "rb") as file:
        if file.read(4) != b"PAR1":
            return False
        if b"\0" in file.read(4096):
            return True
        file.seek(-4, 2)
        return file.read(4) == b"PAR1"


def is_large(path: Path) -> bool:
    """Returns whether to read in chunks. Packed rows take much less room on disk than in memory."""
    is_packed = path.is_dir() or path.suffix.lower() in (*PARQUET, ".gz")
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(each.stat().st_size for each in files) * (16 if is_packed else 1) > LARGE


def state(path: Path) -> object:
    """Returns something that changes whenever the content may have."""
    if path.is_dir():
        return [(each.name, state(each)) for each in sorted(path.iterdir())]
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
