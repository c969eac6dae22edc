"""A file as a record, or as consecutive ones: by pyarrow while it is clean, else by pandas."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._data.record import Record
from . import clean
from .files import naming
from .records import Assembler
from .request import Request
from .rows import Parsed, Rows


def whole_file(path: Path, request: Request) -> Record:
    with naming(path):
        with contextlib.suppress(clean.NotClean):
            selection, blocks = clean.opened(path, request, at_once=True)
            parts = list(blocks)
            rows = Rows.followed_by(*(part.rows for part in parts))
            return Assembler(selection).whole(Parsed(rows, parts[0].times))
        from . import sources

        return sources.whole_file(path, request)


def file_in_chunks(path: Path, request: Request) -> Iterator[Record]:
    with naming(path):
        try:
            selection, blocks = clean.opened(path, request, at_once=False)
            assembler = Assembler(selection)
            blocks = _to_the_end(blocks, assembler, path)
        except clean.NotClean:
            from . import sources

            assembler, blocks = sources.file_in_blocks(path, request)
        yield from assembler.chunks(blocks)


def _to_the_end(blocks: Iterator[Parsed], assembler: Assembler, path: Path) -> Iterator[Parsed]:
    """Where the file stops being clean, it is parsed again, less what was given already."""
    done = 0
    try:
        for block in blocks:
            yield block
            done = block.rows.number[-1]
    except clean.NotClean:
        from . import sources

        other, blocks = sources.file_in_blocks(path, assembler.selection.request)
        assembler.notes = other.notes
        for rows, times in blocks:
            if rows.number[-1] > done:
                yield Parsed(
                    rows.at(slice(np.searchsorted(rows.number, done, "right"), None)), times
                )
