"""The results of a batch so far, a line each, so that an interrupted run can resume."""

import json
from pathlib import Path
from typing import Any

from .._base.errors import DataError

HEADER = {"format": "symid_fast.journal", "version": 1}


class Journal:
    """Holds the finished rows of a batch. Entries are filed under a key that covers the file's
    state and all options, so a changed file or option is fitted afresh. Without a `path`, nothing
    is kept."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.entries: dict[str, dict[str, Any]] = {}
        if path is None:
            return
        lines = path.read_bytes().splitlines() if path.exists() else []
        if lines and _parsed(lines[0]) != HEADER:
            raise DataError(f"{path} is no journal that this release can resume: move it away")
        for entry in map(_parsed, lines[1:]):
            if _is_entry(entry):  # the last line may have been cut short
                self.entries[entry[0]] = entry[1]
        self._append("" if lines else json.dumps(HEADER))

    def add(self, key: str, row: dict[str, Any]) -> None:
        self.entries[key] = row
        self._append(json.dumps([key, row]))

    def remove(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)

    def _append(self, line: str) -> None:
        if self.path:
            with open(self.path, "a", encoding="ascii") as file:
                file.write(line + "\n")


def _is_entry(entry: Any) -> bool:
    if not (isinstance(entry, list) and list(map(type, entry)) == [str, dict]):
        return False
    return all(isinstance(cell, str | int | float) for cell in entry[1].values())


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
