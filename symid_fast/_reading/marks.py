"""The decimal mark of each used column, judged once for all its rows.

A cell such as 0.5 or 1,25 proves its mark, and 1.800 proves nothing. A column goes by its own
proofs, else by those of the other used columns, and only else by an unused column's. Where the
first rows prove nothing, the table is read on until a row does.
"""

from collections.abc import Iterable
from typing import Any

from .rows import Log
from .table import Table
from .words import NUMBER

Marks = dict[int, str | None]  # None: a cell with a point or a comma is ambiguous
_DIGITS = str.maketrans("23456789", "11111111")


def judged(table: Table, used: list[int], forced: str | None, log: Log) -> Marks:
    used = [k for k in used if k in table.textual]
    if forced or not used:
        return dict.fromkeys(used, forced)
    every = [k for k in range(len(table.names)) if k in table.textual]
    shapes = {k: _shapes(cells) for k, cells in table.head(every).items()}
    if table.delimiter != "," or table.has_quotes:  # else no number has a comma
        _read_on(table, shapes, used)
    own = {k: _proved(each) for k, each in shapes.items()}
    usual = _proved(x for k in used for x in shapes[k])
    if not usual and (usual := _proved(x for each in shapes.values() for x in each)):
        witness = table.names[next(k for k in every if own[k] == usual)]
        for k in (k for k in used if _has(shapes[k], "," if usual == "." else ".")):
            log.remarks.append(
                f"{table.names[k]!r} is read with thousands marks, since {witness!r} has the "
                f"decimal mark {usual!r}"
            )
    if not usual and table.delimiter == ";" and any(_has(shapes[k], ",") for k in used):
        usual = ","
    return {k: own[k] or usual or _unproved(shapes[k]) for k in used}


def _read_on(table: Table, shapes: dict[int, set[str]], used: list[int]) -> None:
    blocks = table.texts(shapes)
    while not _proved(x for k in used for x in shapes[k]) and (block := next(blocks, None)):
        for k, own in shapes.items():
            own |= set() if _proved(own) else _shapes(block.cells(k))


def _shapes(cells: Iterable[Any]) -> set[str]:
    """Returns the digit patterns of the numbers among the cells, with 1 for every digit but 0."""
    texts = (cell for cell in set(cells) if isinstance(cell, str))
    shapes = {cell.strip().lstrip("-+").translate(_DIGITS) for cell in texts}
    return {x for x in shapes if NUMBER["."].fullmatch(x) or NUMBER[","].fullmatch(x)}


def _proved(shapes: Iterable[str]) -> str | None:
    votes = sum(bool(NUMBER["."].fullmatch(x)) - bool(NUMBER[","].fullmatch(x)) for x in shapes)
    return None if votes == 0 else "." if votes > 0 else ","


def _has(shapes: set[str], mark: str) -> bool:
    return any(mark in shape for shape in shapes)


def _unproved(shapes: set[str]) -> str | None:
    """Returns the decimal mark to assume where no cell proves one: a point, or None if there are
    commas, or whole hundreds beside what would be thousands."""
    plain = {shape.replace("0", "1") for shape in shapes}
    return None if _has(shapes, ",") or {"111", "1.111"} <= plain else "."
