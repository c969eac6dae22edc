"""Parquet files, and folders of them. A folder named as Hive does, such as home=7, is a column."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from .._base.errors import DataError
from .._base.messages import Message
from . import files, names
from .keys import as_key
from .rows import Log
from .table import Block, Kinds, Table, damage, nested_fields, textual_fields

BATCH, SKIMMED = 1 << 19, 1 << 12  # rows
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


class Section(NamedTuple):
    """A file, or one of its row groups."""

    path: Path
    keys: dict[str, Any]  # that its folders give
    row_group: int | None = None
    first_row: int | None = 1  # None spares the memory of the numbers, which are then all 0
    is_member: bool = False  # of a folder


def is_at(path: Path) -> bool:
    """Says whether a path is to be read as Parquet."""
    if not path.is_file() or not path.stat().st_size:
        return path.is_dir()
    return path.suffix.lower() == ".parquet" or files.is_parquet(path)


def sections(path: Path) -> list[Section]:
    """Returns the file, or each file in a folder. All have the same keys, and a key whose values
    all spell integers has those."""
    members, depth = files.members(path), len(path.parts)
    pairs = ([x.partition("=") for x in each.parts[depth:-1] if "=" in x] for each in members)
    found = [{unquote(name): as_key(unquote(value)) for name, _, value in own} for own in pairs]
    columns = {
        name: typed([None if (x := own.get(name, NO_VALUE)) == NO_VALUE else x for own in found])
        for name in dict.fromkeys(name for own in found for name in own)
    }
    return [
        Section(x, {name: own[k] for name, own in columns.items()}, is_member=x != path)
        for k, x in enumerate(members)
    ]


def typed(texts: list[Any]) -> list[Any]:
    """Returns texts as integers, if that loses nothing of any. 007 stays a text."""
    if all(
        x is None or (re.fullmatch("0|-?[1-9][0-9]{0,18}", x) and abs(int(x)) < 2**63)
        for x in texts
    ):
        return [x and int(x) for x in texts]
    return texts


def row_groups(section: Section) -> list[Section]:
    """Returns the row groups of a file."""
    import pyarrow.parquet

    with _opening(section):
        about = pyarrow.parquet.read_metadata(section.path)
    firsts = np.cumsum([1, *(about.row_group(k).num_rows for k in range(about.num_row_groups))])
    return [section._replace(row_group=k, first_row=x) for k, x in enumerate(firsts[:-1].tolist())]


def table(all_sections: Sequence[Section], at_once: bool) -> Table:
    """Opens the sections as one table. Unless it is to be read `at_once`, no block is large."""
    import pyarrow.parquet

    first = all_sections[0]
    with _opening(first):
        schema = pyarrow.parquet.read_schema(first.path)
    _teach_periods(schema)
    stored = [*schema.names, *_ranges(schema)]
    keys = [name for name in first.keys if name not in stored]
    fields = [*stored, *keys]

    def numbered(kinds: Kinds, is_whole: bool, most: int) -> Iterator[Block]:
        row = 1
        for section in all_sections:
            for block in read(section._replace(first_row=row), fields, list(kinds), is_whole, most):
                row += len(block.number)
                yield block

    def blocks(kinds: Kinds, log: Log) -> Iterator[Block]:
        return numbered(kinds, at_once and "text" not in kinds.values(), BATCH)

    # The name that pandas makes up for a nameless index counts as none.
    header = [None if field.startswith("__index_level_") else field for field in fields]
    spelled = {fields.index(name) for name in keys if not isinstance(first.keys[name], int)}
    return Table(
        names.completed(header, len(header)),
        blocks,
        textual_fields(schema) | spelled,
        fields=fields,
        stored=len(stored),
        nested=nested_fields(schema),
        skim=lambda kinds, _: numbered(kinds, False, SKIMMED),
    )


def read(
    section: Section, fields: Sequence[str], columns: list[int], is_whole: bool, rows: int = BATCH
) -> Iterator[Block]:
    """Yields a section's rows of the columns at these places among the `fields` of the table."""
    import pyarrow.parquet

    path, keys, row_group, row, _ = section
    options = {"buffer_size": 1 << 20, "pre_buffer": False}
    with _opening(section), pyarrow.parquet.ParquetFile(path, **options) as file:
        own, wanted = file.schema_arrow.names, sorted({fields[k] for k in columns})
        is_ambiguous = any(fields.count(name) > 1 for name in wanted)
        ranges = {} if set(wanted) <= {*own, *keys} else _ranges(file.schema_arrow)
        if set(wanted) - {*own, *keys, *ranges} or (
            is_ambiguous and own != list(fields[: len(own)])
        ):
            raise DataError(f"it has the columns {own}, unlike the first file")
        only = None if is_ambiguous else [name for name in wanted if name in own]
        chosen = range(file.num_row_groups) if row_group is None else [row_group]
        batches = (
            [file.read_row_groups(chosen, only)]
            if is_whole and only
            else file.iter_batches(rows, chosen, only)
        )
        done = sum(file.metadata.row_group(k).num_rows for k in range(row_group or 0) if ranges)
        for batch in batches:
            found = {}
            for k, name in ((k, fields[k]) for k in columns):
                if name in own:
                    found[k] = batch.column(k if is_ambiguous else name)
                elif name in ranges:
                    if len(ranges[name]) != file.metadata.num_rows:
                        raise DataError(f"its index {name!r} is not as long as its columns")
                    part = ranges[name][done : done + len(batch)]
                    found[k] = pyarrow.array(np.arange(part.start, part.stop, part.step))
                else:
                    found[k] = pyarrow.repeat(keys[name], len(batch))
            done += len(batch)
            if row is None:
                yield Block(np.broadcast_to(np.int64(0), len(batch)), found)
            else:
                yield Block(np.arange(row, row := row + len(batch)), found)


def _ranges(schema: Any) -> dict[str, range]:
    """Returns any evenly spaced index of pandas that has a name, and is stored as only its ends."""
    with damage("Parquet"):
        levels = (schema.pandas_metadata or {}).get("index_columns", ())
        named = (x for x in levels if isinstance(x, dict) and x.get("name") is not None)
        found = {str(x["name"]): range(x["start"], x["stop"], x["step"]) for x in named}
    return {name: own for name, own in found.items() if name not in schema.names}


@contextlib.contextmanager
def _opening(section: Section) -> Iterator[None]:
    """Turns pyarrow's errors into a `DataError`, which names a file within a folder."""
    try:
        with damage("Parquet"):
            yield
    except DataError as error:
        within = f"in {Path(*section.path.parts[-1 - len(section.keys) :])}, " * section.is_member
        raise DataError(Message(within, error)) from error.__cause__


def _teach_periods(schema: Any) -> None:
    """Teaches pyarrow what pandas' periods are, if a file may have those as numbers."""
    if any(field.metadata for field in schema):
        import pandas as pd
        import pyarrow

        pyarrow.array(pd.period_range("2000", periods=1))
