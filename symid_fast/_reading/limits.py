"""Limits far above what logs need, so that no file can take all memory or all day."""

import gzip
import io
import zipfile
from pathlib import Path
from typing import Any

from .._base.errors import DataError
from .request import WHITESPACE

MAX_COLUMNS = 20_000
MAX_LINE = 500_000  # characters
MAX_CELLS = 50_000_000  # of a sheet
MAX_EXPANSION = 100  # of packed data
WINDOW = 1 << 22  # bytes, over which the expansion is judged
READ_AHEAD = 1 << 17  # bytes
UNPACK = f"it expands more than {MAX_EXPANSION} times, which no log does. If it is sound, unpack it"


def check_length(length: int) -> None:
    if length >= MAX_LINE:
        raise DataError(f"it has a line of over {MAX_LINE} characters, which is the limit")


def check_line(line: str, *delimiters: str) -> None:
    if len(line) > MAX_COLUMNS:
        check_length(len(line))
        count = max(len(line.split()) if x == WHITESPACE else line.count(x) + 1 for x in delimiters)
        if count > MAX_COLUMNS:
            raise DataError(
                f"it has a row of {count} cells, and the limit is {MAX_COLUMNS} columns"
            )


def check_members(archive: zipfile.ZipFile) -> None:
    """Refuses a workbook or a zipped log that expands too far."""
    for member in archive.infolist():
        if member.file_size > max(MAX_EXPANSION * member.compress_size, 4 * WINDOW):
            raise DataError(UNPACK)


class Unpacked(io.RawIOBase):
    """A gzip file, each window of which is handed out only if it has not expanded too far."""

    def __init__(self, path: Path) -> None:
        self._packed = io.FileIO(path)
        self._gzip, self._window = gzip.GzipFile(fileobj=self._packed), io.BytesIO()
        self._position = self._credit = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._window.readinto(buffer):
            return count
        window = self._gzip.read(WINDOW)
        if len(window) == WINDOW:
            # The decompressor reads ahead, so some credit of earlier windows carries over.
            self._credit = min(self._credit, MAX_EXPANSION * READ_AHEAD) - WINDOW
            self._credit += MAX_EXPANSION * (self._packed.tell() - self._position)
            self._position = self._packed.tell()
            if self._credit < 0:
                raise DataError(UNPACK)
        self._window = io.BytesIO(window)
        return self._window.readinto(buffer)

    def close(self) -> None:
        self._packed.close()
        super().close()
