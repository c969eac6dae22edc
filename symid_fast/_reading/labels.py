"""The test for an output that jumps wherever an unused column changes its label.

A system with a state does not jump by itself. The column may tell several systems apart, or stand
for a load that is no input. The data cannot say which, so this is reported and not refused.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.messages import Message, by_group
from .._data.clock import SHORT, typical_step
from .._data.timing import bridge
from . import arrow
from .rows import Log, Rows
from .table import Block

Codes = NDArray[np.intp]  # by row, a number that changes where a column's label does
LOOKED_AT = 1 << 13  # rows
MOST_TURNS = 0.6  # as a share of the rows. A column that changes more often is a measurement.
CLEAR = 2.5  # times a usual step. A label that only says whether noise is high or low gives 2.4.


def slow(blocks: list[Block], names: dict[int, str]) -> dict[int, str]:
    """Returns those of the named columns that keep a label for several rows, or for all."""
    return {k: names[k] for k, _ in _coded(blocks, names)}


def turning(blocks: list[Block], names: dict[int, str]) -> dict[str, Codes]:
    """Returns the codes, by name, of those slow columns that have more than one label."""
    return {names[k]: codes for k, codes in _coded(blocks, names) if codes[-1]}


def _coded(blocks: list[Block], columns: Iterable[int]) -> Iterator[tuple[int, Codes]]:
    for k in (k for k in columns if not is_temporal(blocks[0], k)):
        cells = np.concatenate([_comparable(block, k) for block in blocks])
        is_turn = cells[1:] != cells[:-1]
        if is_turn.sum() < MOST_TURNS * len(cells):
            yield k, np.r_[0, is_turn.cumsum()]


def is_temporal(block: Block, k: int) -> bool:
    """Says whether a column is one of pyarrow's that hold stamps or durations."""
    return bool(re.match("time|date|duration", str(getattr(block.columns[k], "type", ""))))


def _comparable(block: Block, k: int) -> NDArray[np.generic]:
    """Returns a column's cells in a form in which a missing one equals another."""
    column, numbers = block.columns[k], np.empty(len(block.number))
    if arrow.copied(column, numbers):
        return np.nan_to_num(numbers)
    if hasattr(column, "null_count"):
        return np.fromiter(block.cells(k), object)
    if hasattr(column, "asi8"):  # stamps, durations or periods of pandas
        return np.asarray(column.asi8)
    cells = np.asarray(column, object if isinstance(column, list) else None)
    if cells.dtype.kind in "biuf":
        return np.nan_to_num(cells)
    return np.fromiter(map(str, cells), object)


@np.errstate(over="ignore", invalid="ignore")  # of values that are refused later
def note_jumps(rows: Rows, outputs: list[str], labels: dict[str, Codes], log: Log) -> None:
    """Reports the first output that jumps where a label turns. Of several such labels, the one that
    turns most often is named."""
    rows = rows._replace(u=held(rows.t, rows.u))
    for output, column in zip(outputs, rows.y.T, strict=True):
        number, t, inputs, _ = rows.at(is_read := column == column)
        values, usual = column[is_read], typical_step(np.sort(t)) or 1.0
        sizes, waits = np.abs(np.diff(values)), np.abs(np.diff(t)) / usual
        for name in sorted(labels, key=lambda name: -labels[name][-1]):
            codes = labels[name][is_read]
            row = _largest_jump(sizes, waits, codes[1:] != codes[:-1])
            if row and not are_switched(values, codes, inputs):
                log.remarks.append(_remark(output, name, number[row]))
                return


def _remark(output: str, label: str, row: int) -> Message:
    return Message(
        f"{output!r} jumps where the column {label!r} changes, as in row {row}, but its rows are "
        "read as one series. If that column tells systems or experiments apart, fit each on its "
        "own, by ",
        by_group(label),
        ". If it stands for a load, make that an input",
    )


def _largest_jump(sizes: Array, waits: Array, is_turn: NDArray[np.bool_]) -> int | None:
    """Returns the row after a signal's largest step at a turn, if most such steps are jumps. The
    steps have these `sizes`, and `waits` in samples.

    A jump is clearly larger than the moves between turns: all of them, and the one on either side,
    since a load that acts through a state only bends the signal. A single row between two turns is
    left to the test for outliers, and a long hole starts a new experiment anyway."""
    is_within = ~np.pad(is_turn, 1)
    turns = np.flatnonzero(is_within[:-2] & is_turn & is_within[2:] & (waits <= SHORT))
    moves = np.flatnonzero((sizes != 0) & ~is_turn)
    if not (len(turns) and len(moves)):
        return None
    before, after = (moves.take(moves.searchsorted(turns) - k, mode="clip") for k in (1, 0))
    usual = max(sizes[x].mean() for x in (moves, before, after))
    jumps = sizes[turns] / np.maximum(waits[turns], 1)
    least = CLEAR + 5 / np.sqrt(len(turns))  # five standard errors of the ratio, if it is noise
    return int(turns[jumps.argmax()]) + 1 if np.median(jumps) > least * usual else None


def held(t: Array, inputs: Array) -> Array:
    """Returns the inputs, held where they are missing. One that has no values stays as it is."""
    found = inputs.copy()
    for column in found.T:
        if (is_known := column == column).any():
            column[:] = bridge(t, column, is_known, "forward")
    return found


def are_switched(values: Array, codes: Codes, inputs: Array) -> bool:
    """Says whether the inputs' steps, in the same row or the one beside, explain most of a signal's
    jumps where its label turns. Then that label names a state of one system."""
    steps, moves = np.diff(values), np.pad(np.diff(inputs, axis=0), ((1, 1), (0, 0)))
    causes = np.nan_to_num(np.hstack([moves[:-2], moves[1:-1], moves[2:]]), posinf=0, neginf=0)
    left = steps - causes @ np.linalg.lstsq(causes, steps, rcond=None)[0]
    is_turn = np.diff(codes) != 0
    return bool(2 * np.abs(left[is_turn]).mean() < np.abs(steps[is_turn]).mean())
