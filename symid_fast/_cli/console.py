"""What the shells and the standard streams of Windows do otherwise than those of Unix."""

import errno
import glob
import os
import sys
from pathlib import Path

IS_WINDOWS = os.name == "nt"


def prepare() -> None:
    """Sets up the standard streams for any name. Windows would write to a file or a pipe in a local
    code page, which lacks even Ω, so there they get UTF-8 as the command's own files do."""
    encoding = "utf-8" if IS_WINDOWS and "PYTHONIOENCODING" not in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def expanded(paths: list[Path]) -> list[Path]:
    """Returns the files that wildcards stand for, which Windows leaves to each program."""
    if not IS_WINDOWS:
        return paths
    # No name there holds * or ?, but one may hold a bracket.
    matches = (sorted(glob.glob(str(path).replace("[", "[[]"))) or [str(path)] for path in paths)
    return [Path(each) for own in matches for each in own]


def is_closed_pipe(error: OSError) -> bool:
    """Says whether an error comes from writing to a pipe that nobody reads any more."""
    is_invalid = IS_WINDOWS and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or is_invalid
