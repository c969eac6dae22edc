"""A table of many systems, as a record for each group of its rows.

A first pass reads only the keys, and counts each group's rows. The second can then let go of a
group as soon as it is complete, so a table that is sorted by its keys is never in memory whole.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import DataError
from . import loading, names, parquet
from .files import naming
from .formats import open_table
from .keys import Key, Runs, is_blank
from .request import Request
from .rows import Log
from .table import Block, Kinds, Table

BYTES_A_ROW = 16  # of a Parquet file that has not been opened
SHARE = 1 << 16  # rows that a worker loads at once, at least
REREADS = 16  # shares that may each read the same section, at most

Assembled = Callable[[Iterable[Block]], Any]
Plan = Callable[[str, Table, Request, Log], tuple[Kinds, Assembled]]


class Group(NamedTuple):
    """The cells of one group. They are parsed where they are fitted, and fail on their own."""

    key: Key
    blocks: list[Block]
    assembled: Assembled

    def record(self) -> Any:
        """Returns the group's rows as a record, or as a curve."""
        if not self.blocks:
            raise DataError("it holds no rows of numbers")
        return self.assembled(self.blocks)


class Stretch(NamedTuple):
    """Rows that can be read on their own, with the number that each key has there."""

    read: Callable[[], Iterable[Block]]
    counts: dict[Key, int]
    is_counted: bool = True  # or else all rows have the one key, and their number is a guess


@dataclass(frozen=True)
class Share:
    """Some groups of a table, and the stretches that have rows of them."""

    keys: list[Key]  # in order of appearance
    stretches: list[Stretch]
    columns: list[int]  # of the keys
    names: list[str]  # of all columns
    assembled: Assembled
    is_portable: bool  # whether another process can read it
    is_one_file: bool

    def only(self, wanted: Container[Key]) -> "Share":
        """Returns the share with only the wanted groups."""
        return self._of([key for key in self.keys if key in wanted], self.stretches)

    def _of(self, keys: list[Key], stretches: Iterable[Stretch]) -> "Share":
        """Returns the share of these keys, whose rows all lie in these stretches."""
        kept = dict.fromkeys(keys).keys()
        own = (
            x._replace(counts={k: x.counts[k] for k in kept & x.counts.keys()}) for x in stretches
        )
        return replace(self, keys=keys, stretches=[x for x in own if x.counts])

    def parted(self, together: int) -> Iterator["Share"]:
        """Yields shares of a size that suits one task. Keys whose first so many values are alike
        stay together."""
        places, sizes = dict[Key, list[int]](), [sum(x.counts.values()) for x in self.stretches]
        for k, stretch in enumerate(self.stretches):
            for key in stretch.counts:
                places.setdefault(key, []).append(k)
        members: dict[Key, list[Key]] = {}
        for key in self.keys:
            members.setdefault(key[:together], []).append(key)
        keys, used, rows, read = list[Key](), set[int](), 0, 0
        for number, own in enumerate(members.values(), 1):
            more = {k for key in own for k in places[key]} - used
            rows += sum(self.stretches[k].counts[key] for key in own for k in places[key])
            keys += own
            used |= more
            read += sum(sizes[k] for k in more)
            if rows >= max(SHARE, read / REREADS) or number == len(members):
                yield self._of(keys, (self.stretches[k] for k in sorted(used)))
                keys, used, rows, read = [], set(), 0, 0

    def groups(self) -> Iterator[Group]:
        """Reads the stretches, and yields each group when its last row has come."""
        due, pieces = _total(x.counts for x in self.stretches), defaultdict[Key, list[_Piece]](list)
        for piece in (each for stretch in self.stretches for each in self._pieces(stretch)):
            for key, rows in piece.counts.items():
                pieces[key].append(piece)
                due[key] = left = due[key] - rows
                if not left:
                    yield self._group(key, [each.rows_of(key) for each in pieces.pop(key)])
        if pieces or any(due.values()):
            raise DataError("its rows changed while they were being read")

    def _pieces(self, stretch: Stretch) -> Iterator["_Piece"]:
        """Yields each block of a stretch. Its wanted rows are copied if that frees most of it."""
        if not stretch.is_counted:
            yield _Piece(_as_one(list(stretch.read())), stretch.counts)
            return
        for block in (x for x in stretch.read() if len(x.number)):
            runs = Runs.of(block, self.columns, self.names)
            counts = runs.counts
            if not counts.keys() <= stretch.counts.keys():
                counts = {key: rows for key, rows in counts.items() if key in stretch.counts}
            if 0 < 2 * len(counts) < len(runs.counts):
                block = block.at(runs.flags(counts))
                runs = Runs.of(block, self.columns, self.names)
            yield _Piece(block, counts, runs)

    def _group(self, key: Key, pieces: list[Block]) -> Group:
        """Returns a group, with a copy of its cells. The rows of several files are numbered within
        it."""
        blocks = [x for x in pieces if len(x.number)]
        kinds = {tuple(getattr(x, "type", None) for x in each.columns.values()) for each in blocks}
        is_alike = len(kinds) == 1 and None not in kinds.pop()
        blocks = [_as_one(blocks)] if is_alike else [_as_one([x]) for x in blocks]
        if not self.is_one_file:
            ends = np.cumsum([1, *(len(x.number) for x in blocks)])
            blocks = [
                x._replace(number=np.arange(a, b))
                for x, a, b in zip(blocks, ends, ends[1:], strict=False)
            ]
        return Group(key, blocks, self.assembled)


class _Piece(NamedTuple):
    """A block, with the number of rows of each key that is wanted. Without `runs`, all rows have
    the one key."""

    block: Block
    counts: dict[Key, int]
    runs: Runs | None = None

    def rows_of(self, key: Key) -> Block:
        """Returns the rows that have a key."""
        return self.block.at(self.runs.rows_of(key)) if self.runs else self.block


def _as_one(blocks: list[Block]) -> Block:
    """Returns one block, or several of pyarrow's that are alike, with a copy of each of pyarrow's
    columns in one piece. A slice would take all of its source along to another process."""
    import pyarrow

    def column(parts: list[Any]) -> Any:
        if not hasattr(parts[0], "null_count"):
            return parts[0]
        chunks = [chunk for x in parts for chunk in getattr(x, "chunks", [x])]
        return pyarrow.concat_arrays(chunks) if chunks else parts[0]

    if not blocks:
        return Block(np.empty(0, np.int64), {})
    columns = {k: column([x.columns[k] for x in blocks]) for k in blocks[0].columns}
    return Block(np.concatenate([x.number for x in blocks]), columns)


def of_file(path: Path, request: Request, plan: Plan = loading.plan) -> tuple[Share, Table]:
    """Returns all groups of a file or a folder, and its table."""
    with naming(path):
        if not parquet.is_at(path):
            table = open_table(path, request, at_once=False)
            return of_table(path.name, table, request, plan), table
        sections = parquet.sections(path.absolute())
        table = parquet.table(sections, at_once=False)
        columns, (kinds, assembled) = (
            _key_columns(table, request),
            plan(path.name, table, request, Log()),
        )
        about = table, columns, list(kinds), (is_one_file := len(sections) == 1)
        stretches = [x for section in sections for x in _stretches(section, *about)]
        return _whole(stretches, columns, table, assembled, True, is_one_file), table


def _stretches(
    section: parquet.Section, table: Table, columns: list[int], others: list[int], is_alone: bool
) -> Iterator[Stretch]:
    """Yields a file's row groups with their keys. A file whose folders give its key stays shut."""
    if min(columns) >= table.stored:
        key = tuple(section.keys[table.fields[k]] for k in columns)
        if any(map(is_blank, key)):
            raise DataError(f"{section.path} is in no folder that names a group")
        guess = 1 + section.path.stat().st_size // BYTES_A_ROW
        yield Stretch(
            functools.partial(parquet.read, section, table.fields, others, True),
            {key: guess},
            is_counted=False,
        )
        return
    for own in parquet.row_groups(section):
        counts = _counted(parquet.read(own, table.fields, columns, True), columns, table)
        rows = own if is_alone else own._replace(first_row=None)  # each group numbers its own
        yield Stretch(
            functools.partial(parquet.read, rows, table.fields, [*others, *columns], False), counts
        )


def of_table(source: str, table: Table, request: Request, plan: Plan = loading.plan) -> Share:
    """Returns all groups of a table that only this process can read."""
    columns, log = _key_columns(table, request), Log()
    kinds, assembled = plan(source, table, request, log)
    as_text = dict.fromkeys(columns, "text")
    counts = _counted(table.blocks(as_text, log), columns, table)
    stretch = Stretch(lambda: table.blocks({**kinds, **as_text}, Log()), counts)
    return _whole([stretch], columns, table, assembled, False, True)


def _key_columns(table: Table, request: Request) -> list[int]:
    """Returns the columns of the keys."""
    columns = [names.find(name, table.names)[0] for name in request.keys]
    if len(set(columns)) < len(columns):
        raise DataError(f"a column is named twice among the keys {list(request.keys)}")
    return columns


def _counted(blocks: Iterable[Block], columns: Sequence[int], table: Table) -> dict[Key, int]:
    """Returns the number of rows with each key."""
    return _total(Runs.of(x, columns, table.names).counts for x in blocks if len(x.number))


def _total(counts: Iterable[dict[Key, int]]) -> dict[Key, int]:
    """Returns each key's sum over several counts, in order of appearance."""
    total = Counter[Key]()
    for own in counts:
        total.update(own)
    return total


def _whole(
    stretches: list[Stretch],
    columns: list[int],
    table: Table,
    assembled: Assembled,
    is_portable: bool,
    is_one_file: bool,
) -> Share:
    """Returns the share of all groups in these stretches."""
    if not (keys := list(dict.fromkeys(chain.from_iterable(x.counts for x in stretches)))):
        raise DataError("it holds no rows of numbers")
    for k, values in zip(columns, zip(*keys, strict=True), strict=True):
        if table.fields and len({isinstance(x, str) for x in values}) > 1:
            raise DataError(f"the key {table.names[k]!r} is text in some files and not in others")
    return Share(keys, stretches, columns, table.names, assembled, is_portable, is_one_file)
