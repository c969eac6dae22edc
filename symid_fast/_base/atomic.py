"""Writing a file so that it appears whole or not at all."""

import contextlib
import os
import re
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

PathLike = str | os.PathLike[str]
PAUSES = 0.01, 0.1, 0.3, 0.6  # seconds between attempts to replace a file


def descriptor(path: PathLike) -> int | None:
    """Returns the descriptor of the open file that a path such as /dev/stdout stands for, or None.
    To open that path would start the file behind it afresh, and to replace it would cut off whoever
    holds it."""
    link = os.path.abspath(path)
    for _ in range(40):
        folder, name = os.path.split(link)
        folder = os.path.realpath(folder)
        if (
            re.fullmatch(rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", folder)
            and name.isdecimal()
        ):
            return int(name)
        if not os.path.islink(link):
            break
        link = os.path.join(folder, os.readlink(link))
    return None


def _pour(source: Path, number: int) -> None:
    sys.stdout.flush()
    with open(source, "rb") as content, open(number, "wb", closefd=False) as target:
        shutil.copyfileobj(content, target)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path beside `path`, which takes its place if the block succeeds."""
    if (number := descriptor(path)) is not None:
        with tempfile.TemporaryDirectory() as folder:
            yield (scratch := Path(folder, "content"))
            _pour(scratch, number)
        return
    if os.path.isdir(path):
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if os.path.exists(path) and not os.path.isfile(path):
        yield Path(path)  # a pipe or a device must be written to, never replaced
        return
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists() and os.name != "nt":  # where a mode could only make it read-only
            shutil.copymode(target, scratch)
        _move(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def _move(scratch: Path, target: Path) -> None:
    """Puts a file in another's place. Windows refuses that while either is open, as it is for a
    moment in a virus scanner, or for long in a spreadsheet."""
    for pause in PAUSES if os.name == "nt" else ():
        with contextlib.suppress(PermissionError):
            return os.replace(scratch, target)
        time.sleep(pause)
    try:
        os.replace(scratch, target)
    except PermissionError as error:
        raise PermissionError(
            f"cannot write {target}: it is read-only, or another program has it open"
        ) from error


def write_text(path: PathLike, text: str) -> None:
    """Writes UTF-8 atomically, with the same line ends on every platform."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
