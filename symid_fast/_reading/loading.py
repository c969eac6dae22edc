"""A file as a record, as consecutive ones, or as one for each group of its rows."""

import functools
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from pathlib import Path

from .._data.record import Record
from . import names
from .cells import Parser
from .files import naming
from .formats import open_table
from .joining import Join
from .records import Assembler
from .request import Request
from .rows import Log
from .selection import Selection
from .table import Block, Kinds, Table, merged


def plan(
    source: str, table: Table, request: Request, log: Log
) -> tuple[Kinds, Callable[[Iterable[Block]], Record]]:
    """Returns the columns to read, and a function that makes a record of blocks with those."""
    if request.long:
        from .readings import Readings  # which loads pandas

        readings = Readings(source, table, request, log)
        return readings.kinds, readings.record
    join = Join.of(source, table, request) if request.join else None
    chosen = join.selection if join else Selection.of(source, table.names, request)
    parser = Parser.of(table, join.own if join else chosen, log)
    return parser.kinds, functools.partial(_assembled, parser, chosen, join, log)


def _assembled(
    parser: Parser, chosen: Selection, join: Join | None, log: Log, blocks: Iterable[Block]
) -> Record:
    parsed = parser.whole(blocks)
    return Assembler(chosen, deepcopy(log), join.added if join else None).whole(parsed)


def whole_file(path: Path, request: Request) -> Record:
    with naming(path):
        table, log = open_table(path, request), Log()
        kinds, assembled = plan(path.name, table, request, log)
        return assembled(table.blocks(kinds, log))


def file_in_chunks(path: Path, request: Request) -> Iterator[Record]:
    with naming(path):
        table, log = open_table(path, request, at_once=False), Log()
        parser = Parser.of(table, Selection.of(path.name, table.names, request), log)
        blocks = parser.block_by_block(table.blocks(parser.kinds, log))
        yield from Assembler(parser.selection, log).chunks(blocks)


def file_by_group(path: Path, request: Request) -> dict[str, Callable[[], Record]]:
    """Returns a loader for each group, in order of appearance. A group is parsed when it is called
    for, and fails on its own."""
    from .numbers import bad_cell

    with naming(path):
        table, log = open_table(path, request), Log()
        group = names.find(str(request.group), table.names)[0]
        kinds, assembled = plan(path.name, table, request, log)
        kinds = {k: "text" if kind in ("local", "zoned") else kind for k, kind in kinds.items()}
        block = merged(list(table.blocks(kinds | {group: "text"}, log)))
        cells = block.series(group).astype(object)
        labels = cells.where(cells.notna(), "").map(lambda cell: str(cell).strip())
        if (is_empty := labels == "").any():
            raise bad_cell(labels, int(is_empty.argmax()), table.names[group], "names no group")
    rows = labels.groupby(labels.to_numpy(), sort=False).indices
    return {
        label: functools.partial(assembled, [block.at(rows[label])]) for label in labels.unique()
    }
