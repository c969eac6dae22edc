"""A file as a record, or as consecutive ones."""

import functools
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from pathlib import Path

from .._data.record import Record
from . import systems
from .cells import Parser
from .clock_repair import order_in_time
from .files import naming
from .formats import open_table
from .joining import Join
from .records import Assembler
from .request import Request
from .rows import Log
from .selection import Selection
from .table import Block, Kinds, Table


def plan(
    source: str, table: Table, request: Request, log: Log
) -> tuple[Kinds, Callable[[Iterable[Block]], Record]]:
    """Returns the columns to read, and a function that makes a record of blocks with those."""
    if request.long:
        from .readings import Readings  # which loads pandas

        readings = Readings(source, table, request, log)
        return readings.kinds, readings.record
    join = Join.of(source, table, request) if request.join else None
    chosen = join.selection if join else Selection.of(source, table.names, request, table.unit_rows)
    parser = Parser.of(table, join.own if join else chosen, log)
    systems.check_table(table, parser, log)
    return parser.kinds, functools.partial(_assembled, parser, chosen, join, log)


def _assembled(
    parser: Parser, chosen: Selection, join: Join | None, log: Log, blocks: Iterable[Block]
) -> Record:
    parsed = parser.whole(blocks)
    if chosen.request.keys and parsed.times and (order := order_in_time(parsed.rows.t)) is not None:
        parsed = parsed._replace(rows=parsed.rows.at(order))
    return Assembler(chosen, deepcopy(log), join.added if join else None).whole(parsed)


def whole_file(path: Path, request: Request) -> Record:
    with naming(path):
        table, log = open_table(path, request), Log()
        kinds, assembled = plan(path.name, table, request, log)
        return assembled(table.blocks(kinds, log))


def file_in_chunks(path: Path, request: Request) -> Iterator[Record]:
    with naming(path):
        table, log = open_table(path, request, at_once=False), Log()
        parser = Parser.of(
            table, Selection.of(path.name, table.names, request, table.unit_rows), log
        )
        systems.check_table(table, parser, log)
        blocks = parser.block_by_block(table.blocks(parser.kinds, log))
        yield from Assembler(parser.selection, log).chunks(blocks)
