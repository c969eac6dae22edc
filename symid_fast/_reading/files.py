"""What can be said of a path before it is parsed."""

import contextlib
import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import filterfalse
from pathlib import Path

from .._base.errors import DataError
from .._base.messages import Message

LARGE = 1 << 26  # bytes of text
HIDDEN = re.compile(r"[_.]|~\$|(thumbs\.db|desktop\.ini)$", re.I)
PARQUET = (".parquet", ".parq", ".pq")


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Makes errors say which file they come from."""
    try:
        yield
    except (
        DataError,
        EOFError,
        gzip.BadGzipFile,
        zipfile.BadZipFile,
        zlib.error,
        UnicodeError,
    ) as error:
        raise DataError(Message(f"{path}: ", error)) from None


def members(path: Path) -> list[Path]:
    """Returns the file itself, or the Parquet files in a folder."""
    if not path.is_dir():
        return [path]
    within = _within(path)
    if not (found := list(filter(_is_member, within))):
        raise DataError("it is a folder with no Parquet files in it")
    others = {x.parent for x in within} - {x.parent for x in found} if within[len(found) :] else ()
    for folder in sorted(x for x in others if "=" in x.name and x != path):
        raise DataError(f"{folder.relative_to(path)} has files, but none of them is Parquet")
    return found


def other_members(path: Path) -> list[Path]:
    """Returns the files of a folder, if none of them is Parquet."""
    found = []
    for folder, _, own in _walked(path):
        found += [Path(folder, name) for name in own]
        if any(map(_is_member, found[len(found) - len(own) :])):
            return []
    return sorted(found, key=_numerically)


def _is_member(path: Path) -> bool:
    return path.suffix.lower() in PARQUET or (path.is_file() and is_parquet(path))


def _within(path: Path) -> list[Path]:
    """Returns all files below a folder."""
    found = [os.path.join(folder, name) for folder, _, own in _walked(path) for name in own]
    return list(map(Path, sorted(found, key=_numerically)))


def _walked(path: Path) -> Iterator[tuple[str, list[str], list[str]]]:
    """Walks a folder as `os.walk` does, past the names that begin with _ or a dot, and the files
    that Windows leaves behind."""
    for folder, inner, own in os.walk(path, onerror=_raised) if path.is_dir() else ():
        inner[:] = filterfalse(HIDDEN.match, inner)
        yield folder, inner, list(filterfalse(HIDDEN.match, own))


def _numerically(path: object) -> str:
    """Returns what a path is sorted by, so that part 10 comes after part 9."""
    return re.sub(r"\d+", lambda n: n[0].zfill(30), str(path))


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


def is_zip(path: Path) -> bool:
    """Says whether a file begins as a zip archive does."""
    with open(path, "rb") as file:
        return file.read(4) == b"PK\x03\x04"


def is_large(path: Path) -> bool:
    """Returns whether to read in chunks. Packed rows take much less room on disk than in memory."""
    is_packed = path.is_dir() or path.suffix.lower() in (*PARQUET, ".gz", ".zip")
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(each.stat().st_size for each in files) * (16 if is_packed else 1) > LARGE


def state(path: Path) -> object:
    """Returns something that changes whenever the content may have."""
    if path.is_dir():
        return [(each.name, state(each)) for each in sorted(path.iterdir())]
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
