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
FEWEST_PAIRS = 8  # of successive rows of one system
STAMPS = 4  # distinct times, at least, among the rows that are looked at
TURNS = 0.3  # the share of the rows, at least, at which another system takes its turn
FEWEST_GUESTS = 4  # rows of a system that logs rarely
FAR_SMOOTHER = 5.0  # A label that only says whether noise is high or low gives a ratio of 2.4.
DAY = 86400.0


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
    steps, waits = np.diff(values), np.abs(np.diff(t))
    is_crowded = np.sum(waits <= np.median(waits) / 2) >= FEWEST_GUESTS
    if not (is_crowded or steps[1:] @ steps[:-1] < -TURNS * steps @ steps):
        return  # neither do rows come between the usual ones, nor does the signal go to and fro
    unexplained = values
    if inputs is not None and inputs.size:
        known = np.nan_to_num(inputs[is_read])
        unexplained = values - known @ np.linalg.lstsq(np.diff(known, axis=0), steps, rcond=None)[0]
    for k, name in columns.items():
        if re.match("time|date|duration", str(getattr(blocks[0].columns[k], "type", ""))):
            continue
        cells = [str(cell).strip() for block in blocks for cell in block.cells(k)]
        labels, codes = np.unique(np.array(cells, object)[is_read], return_inverse=True)
        are_words = not any(map(is_value, labels))
        if _has_guests(t, unexplained, codes) or _tells_apart(
            t, values, unexplained, codes, are_words=are_words
        ):
            which = listed([repr(label[:40]) for label in labels], 4)
            raise DataError(
                Message(
                    f"its rows are of several systems, which the column {name!r} tells apart "
                    f"({which}). Fit each on its own, by ",
                    by_group(name),
                    ". If they are of one after all, take that column out",
                )
            )


def _has_guests(t: Array, values: Array, codes: NDArray[np.intp]) -> bool:
    """Says whether the rows that lack the usual label are of a system that logs rarely.

    They come on top of the usual rows, and lie far outside those on both sides. A row that is only
    flagged as bad takes the place of a usual one, and one that marks a step lies between them."""
    is_usual = codes == np.bincount(codes).argmax()
    hosts, guests = np.flatnonzero(is_usual), np.flatnonzero(~is_usual)
    guests = guests[(hosts[0] < guests) & (guests < hosts[-1])]
    places = hosts.searchsorted(guests) - 1
    if len(hosts) < len(t) / 2 or len(np.unique(places)) < FEWEST_GUESTS:
        return False
    waits, steps = np.abs(np.diff(t[hosts])), np.abs(np.diff(values[hosts]))
    middles = (values[hosts[places]] + values[hosts[places + 1]]) / 2
    is_far = np.abs(values[guests] - middles) > steps[places] / 2 + FAR_SMOOTHER * steps.mean()
    return bool(np.mean(is_far & (waits[places] < 1.5 * np.median(waits))) > 1 / 2)


def _tells_apart(
    t: Array, values: Array, unexplained: Array, codes: NDArray[np.intp], *, are_words: bool
) -> bool:
    """Says whether labels part a signal into series that take turns.

    Words that each come once at every stamp do. Numbers that do so, and labels that come in a fixed
    order other than the day's, must give series that are clearly smoother than their mixture. Any
    other labels may follow an input or the signal itself. They must be words, and give series that
    are far smoother in what the inputs leave `unexplained`."""
    turns, order = np.diff(codes) != 0, np.argsort(codes, kind="stable")
    is_pair = np.diff(codes[order]) == 0
    if turns.mean() < TURNS or is_pair.sum() < max(FEWEST_PAIRS, len(t) / 3):
        return False
    waits, followers = np.diff(t[order])[is_pair], np.append(codes[1:], -1)[order]
    is_once = np.mean(np.diff(t) == 0) >= TURNS and np.mean(waits != 0) > 0.95
    is_cyclic = np.mean(np.diff(followers)[is_pair] == 0) > 0.9 and abs(np.median(waits)) != DAY
    if not (is_once or is_cyclic):
        within = np.abs(np.diff(unexplained[order]))[is_pair].mean()
        return are_words and bool(
            np.abs(np.diff(unexplained))[turns].mean() > FAR_SMOOTHER * within
        )
    mixed, apart = (np.abs(np.diff(x, 2)) for x in (values, values[order]))
    if not len(apart := apart[is_pair[1:] & is_pair[:-1]]):
        return False
    least = 1.5 + 5 / np.sqrt(len(apart))  # five standard errors of the ratio, if it is noise
    if is_once and np.mean(np.diff(values)[np.diff(t) == 0] != 0) < 1 / 2:
        return False  # the rows before and after a step of one system
    return bool((is_once and are_words) or mixed.mean() > least * apart.mean())
