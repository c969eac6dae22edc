"""The test that a table holds one system, and not several whose rows take turns."""

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, by_group
from .._base.text import listed
from . import names
from .cells import Parser
from .keys import Runs
from .table import HEAD_ROWS, Block, Table
from .words import is_value

MOST_COLUMNS, MOST_ROWS = 100, 1 << 16  # that are looked at
FEWEST_PAIRS, STAMPS = 8, 4  # of successive rows of one system; and the times that they must span
TURNS = 0.3  # the share of the rows, at least, at which another system takes its turn


def unused(table: Table, used: Sequence[int], keys: Sequence[str]) -> list[int]:
    """Returns the columns that could tell systems apart, beside any `keys` that do already."""
    taken = {*used, *(k for name in keys for k in names.matches(name, table.names))}
    return [k for k in range(table.stored or len(table.names)) if k not in taken][:MOST_COLUMNS]


def check_table(table: Table, parser: Parser) -> None:
    """Refuses a table whose first rows are of several systems. With keys, those of the first group
    are looked at."""
    if not (others := unused(table, list(parser.kinds), parser.selection.request.keys)):
        return
    blocks, times, signals, first = list[Block](), list[Array](), list[Array](), None
    with contextlib.suppress(DataError):  # which the reading itself reports, if it matters
        for block in _first_rows(table, parser, others):
            own = parser.times(block, first) if parser.selection.time else None
            u, y = parser.values(block)
            blocks, signals = [*blocks, block], [*signals, np.hstack([u, y])]
            times, first = [*times, own.t if own else block.number.astype(float)], first or own
            if len(t := np.concatenate(times)) >= HEAD_ROWS / 4 and len(np.unique(t)) >= STAMPS:
                break
    if not blocks:
        return
    u, y = np.hsplit(np.vstack(signals), [len(parser.selection.u_columns)])
    inputs, columns = (u, y)[not y.size], {k: table.names[k] for k in others}
    for values in (y if y.size else u).T:  # a joined file may have only inputs
        check_signal(np.concatenate(times), values, blocks, columns, inputs)


def _first_rows(table: Table, parser: Parser, others: list[int]) -> Iterator[Block]:
    """Yields the first rows of the table, or of its first group, a few at a time."""
    keys = [names.find(name, table.names)[0] for name in parser.selection.request.keys]
    seen, key = 0, None
    for whole in table.first_blocks(dict.fromkeys(others + keys, "text") | dict(parser.kinds)):
        first = 0
        while first < len(whole.number) and seen < MOST_ROWS:
            block = whole.at(slice(first, first + HEAD_ROWS + seen))
            first, seen = first + len(block.number), seen + len(block.number)
            if keys:
                runs = Runs.of(block, keys, table.names)
                block = block.at(runs.flags([key := key or runs.keyed.keys[0]]))
            if len(block.number):
                yield block
        if seen >= MOST_ROWS:
            return


def check_signal(
    t: Array,
    values: Array,
    blocks: list[Block],
    columns: dict[int, str],
    inputs: Array | None = None,
) -> None:
    """Refuses a signal whose rows, which are those of the `blocks`, fall into several series by one
    of the `columns`."""
    is_read = values == values
    t, values = t[is_read], values[is_read]
    if len(t) <= FEWEST_PAIRS:
        return
    steps = np.diff(values)
    if np.mean(np.diff(t) == 0) < TURNS and not steps[1:] @ steps[:-1] < -TURNS * steps @ steps:
        return  # neither do stamps repeat, nor does the signal go to and fro
    left = values
    if inputs is not None and inputs.size:
        known = np.nan_to_num(inputs[is_read])
        left = values - known @ np.linalg.lstsq(np.diff(known, axis=0), steps, rcond=None)[0]
    for k, name in columns.items():
        if re.match("time|date|duration", str(getattr(blocks[0].columns[k], "type", ""))):
            continue
        cells = [str(cell).strip() for block in blocks for cell in block.cells(k)]
        labels, codes = np.unique(np.array(cells, object)[is_read], return_inverse=True)
        if _tells_apart(t, values, left, codes, are_words=not any(map(is_value, labels))):
            which = listed([repr(label[:40]) for label in labels], 4)
            raise DataError(
                Message(
                    f"its rows are of several systems, which the column {name!r} tells apart "
                    f"({which}). Fit each on its own, by ",
                    by_group(name),
                )
            )


def _tells_apart(
    t: Array, values: Array, left: Array, codes: NDArray[np.intp], *, are_words: bool
) -> bool:
    """Says whether labels part a signal into series that take turns.

    Words that each come once at every stamp do. Otherwise each series must be far smoother than
    their mixture. Numbers may be a reading that follows the signal, so they must also come in a
    fixed order, or once at every stamp. A label may name the state of an input, so unless it comes
    once at every stamp, only what the inputs have `left` of the signal counts."""
    turns, order = np.diff(codes) != 0, np.argsort(codes, kind="stable")
    is_pair = np.diff(codes[order]) == 0
    if turns.mean() < TURNS or is_pair.sum() < max(FEWEST_PAIRS, len(t) / 3):
        return False
    is_once = np.mean(np.diff(t) == 0) >= TURNS and np.mean(np.diff(t[order])[is_pair] != 0) > 0.95
    if are_words and is_once:
        return True
    values = values if is_once else left
    followers = np.append(codes[1:], -1)[order]
    is_cyclic = np.mean(np.diff(followers)[is_pair] == 0) > 0.9
    within = np.abs(np.diff(values[order]))[is_pair].mean()
    across = np.abs(np.diff(values))[turns].mean()
    least = 1.5 + 5 / np.sqrt(is_pair.sum())  # five standard errors of the ratio, if it is noise
    return bool((are_words or is_once or is_cyclic) and across > least * within)
