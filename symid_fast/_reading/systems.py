"""The test that a table holds one system, and not several whose rows take turns."""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import chain, tee

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, by_group
from .._base.text import listed
from .._data.clock import JITTER, SHORT
from . import labels, names
from .cells import Parser
from .clock_repair import DAY
from .keys import Runs
from .rows import Log, Rows
from .table import HEAD_ROWS, Block, Table, first_of
from .words import SWITCHES, is_value

MOST_COLUMNS, MOST_ROWS = 100, 1 << 16  # that are looked at
FEWEST_PAIRS = 8  # of successive rows of one system
STAMPS = 4  # distinct times, at least, among the rows that are looked at
TURNS = 0.3  # the share of the rows, at least, at which another system takes its turn
FEWEST_RETURNS = 4  # of a system that logs rarely, after rows of another
FAR_SMOOTHER = 5.0  # A label that only says whether noise is high or low gives a ratio of 2.4.


def unused(table: Table, used: Sequence[int], keys: Sequence[str]) -> list[int]:
    """Returns the columns that could tell systems apart, beside any `keys` that do already."""
    taken = {*used, *(k for name in keys for k in names.matches(name, table.names))}
    stored = range(table.stored or len(table.names))
    return [k for k in stored if k not in taken and k not in table.nested][:MOST_COLUMNS]


def check_table(table: Table, parser: Parser, log: Log) -> None:
    """Refuses a table whose first rows are of several systems in short turns, and reports one whose
    output jumps between longer ones. With keys, the rows of the first group are looked at."""
    if not (others := unused(table, list(parser.kinds), parser.selection.request.keys)):
        return
    coming = _first_rows(table, parser, others)
    head, parts = _head(parser, coming)
    if not head:
        return
    rows = Rows.followed_by(*parts)
    # A joined file may have only inputs.
    judged, inputs = (rows.y, labels.held(rows.t, rows.u)) if rows.y.size else (rows.u, None)
    columns = {k: table.names[k] for k in others}
    for values in judged.T:
        check_signal(rows.t, values, head, columns, inputs)
    if rows.y.size and (columns := labels.slow(head, columns)):
        with contextlib.suppress(DataError):
            blocks = first_of(chain(head, coming), labels.LOOKED_AT)
            if turning := labels.turning(blocks, columns):
                outputs = [table.names[k] for k in parser.selection.y_columns]
                labels.note_jumps(
                    Rows.followed_by(*parser.as_logged(blocks)), outputs, turning, log
                )


def _head(parser: Parser, coming: Iterator[Block]) -> tuple[list[Block], list[Rows]]:
    """Takes blocks until they have rows and stamps enough, and returns them with their rows."""
    (taken, parsed), blocks, parts = tee(coming), list[Block](), list[Rows]()
    with contextlib.suppress(DataError):  # which the reading itself reports, if it matters
        for block, rows in zip(taken, parser.as_logged(parsed), strict=True):
            blocks, parts = [*blocks, block], [*parts, rows]
            t = np.concatenate([part.t for part in parts])
            if len(t) >= HEAD_ROWS / 4 and len(np.unique(t)) >= STAMPS:
                break
    return blocks, parts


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


@np.errstate(over="ignore", invalid="ignore")  # of values that are refused later
def check_signal(
    t: Array,
    values: Array,
    blocks: list[Block],
    columns: dict[int, str],
    inputs: Array | None = None,
) -> None:
    """Refuses a signal whose rows, which are those of the `blocks`, fall into several series by one
    of the `columns`. The `inputs` are held where they are missing."""
    is_read = values == values
    t, values = t[is_read], values[is_read]
    if len(t) <= FEWEST_PAIRS:
        return
    steps = np.diff(values)
    jumps = steps[np.abs(steps) > steps.std()]
    if not (np.mean(np.diff(t) == 0) >= TURNS or _go_to_and_fro(steps) or _go_to_and_fro(jumps)):
        return  # without a look at the labels, which takes longer
    known = np.empty((len(t), 0)) if inputs is None else inputs[is_read]
    for k, name in columns.items():
        if labels.is_temporal(blocks[0], k):
            continue
        cells = [str(cell).strip() for block in blocks for cell in block.cells(k)]
        if not 1 < len(set(cells)) <= 2 / 3 * len(cells):
            continue
        distinct, codes = np.unique(np.array(cells, object)[is_read], return_inverse=True)
        are_words = not any(map(is_value, distinct))
        is_switch = {x.lower().removesuffix(".0") for x in distinct} <= {*SWITCHES, "0", "1"}
        if _take_turns(t, values, codes, are_words=are_words) or (
            not is_switch
            and _resume(t, values, codes)
            and not labels.are_switched(values, codes, known)
        ):
            which = listed([repr(label[:40]) for label in distinct], 4)
            raise DataError(
                Message(
                    f"its rows are of several systems, which the column {name!r} tells apart "
                    f"({which}). Fit each on its own, by ",
                    by_group(name),
                    ". If they are of one after all, take that column out",
                )
            )


def _take_turns(t: Array, values: Array, codes: NDArray[np.intp], *, are_words: bool) -> bool:
    """Says whether labels part a signal into series that are read in rounds.

    Words that each come once at every stamp do. Numbers that do so, and labels that come in a fixed
    order at a steady pace other than the day's, must give series that are clearly smoother than
    their mixture."""
    order = np.argsort(codes, kind="stable")
    is_pair = np.diff(codes[order]) == 0
    if np.mean(np.diff(codes) != 0) < TURNS or is_pair.sum() < max(FEWEST_PAIRS, len(t) / 3):
        return False
    waits, followers = np.abs(np.diff(t[order]))[is_pair], np.append(codes[1:], -1)[order]
    is_once = np.mean(np.diff(t) == 0) >= TURNS and np.mean(waits != 0) > 0.95
    pace = np.median(waits)
    is_paced = pace != DAY and np.quantile(np.abs(waits - pace), 3 / 4) <= JITTER * pace
    is_cyclic = is_paced and np.mean(np.diff(followers)[is_pair] == 0) > 0.9
    if not (is_once or (is_cyclic and _go_to_and_fro(np.diff(values)))):
        return False
    mixed, apart = (np.abs(np.diff(x, 2)) for x in (values, values[order]))
    if not len(apart := apart[is_pair[1:] & is_pair[:-1]]):
        return False
    least = 1.5 + 5 / np.sqrt(len(apart))  # five standard errors of the ratio, if it is noise
    if is_once and np.mean(np.diff(values)[np.diff(t) == 0] != 0) < 1 / 2:
        return False  # the rows before and after a step of one system
    return bool((is_once and are_words) or mixed.mean() > least * apart.mean())


def _resume(t: Array, values: Array, codes: NDArray[np.intp]) -> bool:
    """Says whether a signal jumps wherever its label turns, while each label's series resumes about
    where it left off, in whatever order they come. The labels beside the commonest are guests.

    Their turns must be short, and not follow the calendar. A guest that never moves is a code for a
    bad reading, or its label only spells the signal."""
    turns = np.flatnonzero(np.diff(codes))
    firsts, lasts = np.r_[0, turns + 1], np.r_[turns, len(codes) - 1]
    order = np.argsort(codes[firsts], kind="stable")
    firsts, lasts = firsts[order], lasts[order]
    is_guest = codes[firsts] != np.bincount(codes).argmax()
    is_return, moves = np.diff(codes[firsts]) == 0, np.abs(values[firsts[1:]] - values[lasts[:-1]])
    guests, host = moves[is_return & is_guest[1:]], moves[is_return & ~is_guest[1:]]
    if len(guests) < max(FEWEST_RETURNS, is_guest.sum() / 3) or not (guests.any() and len(host)):
        return False
    is_daily = np.mean(np.diff(t[firsts])[is_return] % DAY == 0) > 1 / 3
    jumps = np.diff(values)[turns]
    if is_daily or np.median((lasts - firsts)[is_guest]) >= SHORT or not _go_to_and_fro(jumps):
        return False
    jump, resolution = np.quantile(np.abs(jumps), 1 / 4), np.diff(np.unique(values)).min()
    return bool(jump > max(FAR_SMOOTHER * max(host.mean(), resolution), 2 * guests.mean()))


def _go_to_and_fro(steps: Array) -> bool:
    """Says whether steps tend to undo the one before, as those of one smooth signal do not."""
    return bool(steps[1:] @ steps[:-1] < -TURNS * steps @ steps)
