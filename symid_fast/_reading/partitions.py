"""A Dask frame as a record that stays lazy. Each partition is parsed as a pandas frame is."""

from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._base.checks import Array
from .._base.errors import DataError
from .._data import clock
from .._data.record import Record, clock_of, with_parts
from .cells import times, values
from .rows import Rows
from .selection import Selection
from .table import cells_of

WITNESSES = 200  # stamps from all over the frame, which settle how each partition's are spelled


def record(frame: Any, selection: Selection) -> Record:
    """All columns come from one graph, since Dask cuts a frame anew for each choice of columns."""
    request, time = selection.request, selection.time_columns
    for name, _ in selection.integrated:
        raise DataError(
            f"the integral in {name!r} needs the rows in memory: call compute() on the Dask frame"
        )
    own = [k for k in selection.columns if k < frame.shape[1]]
    narrow = frame[list(frame.columns[own])] if frame.columns.is_unique else frame.iloc[:, own]
    parts = [dask.delayed(_cells)(part, _Opaque(selection)) for part in narrow.to_delayed()]
    lengths, ends = zip(
        *dask.compute(*(dask.delayed(_ends)(part, time) for part in parts)), strict=True
    )
    if not sum(lengths):
        raise DataError("it holds no rows of numbers")
    witnesses = pd.concat([each for each in ends if len(each)])
    witnesses = witnesses.iloc[np.unique(np.linspace(0, len(witnesses) - 1, WITNESSES).astype(int))]
    shared, m, p = _Opaque(selection, witnesses), len(selection.inputs), len(selection.outputs)
    table = da.concatenate(
        [
            da.from_delayed(dask.delayed(_parsed)(part, shared, first), (rows, m + p + 1), float)
            for part, rows, first in zip(parts, lengths, np.cumsum([0, *lengths]), strict=False)
            if rows
        ]
    )
    found = Record(
        table[:, :m],
        table[:, m:-1],
        None if time else clock.step(request.dt) * request.seconds,
        table[:, -1] if time else None,
        input_names=[each.name for each in selection.inputs],
        output_names=[each.name for each in selection.outputs],
        hold=selection.holds or None,
    )
    origin = times(selection, witnesses).origin if time else None
    return with_parts(
        found, clock=replace(clock_of(found), origin=origin or 0 if request.time_unit else origin)
    )


class _Opaque:
    """Dask would take a dataclass apart in search of collections."""

    def __init__(self, selection: Selection, witnesses: pd.DataFrame | None = None) -> None:
        self.selection, self.witnesses = selection, witnesses


def _cells(part: pd.DataFrame, shared: _Opaque) -> pd.DataFrame:
    """Labelled by position in the whole frame."""
    columns = shared.selection.columns
    return cells_of(part, list(range(len(columns)))).set_axis(columns, axis=1)


def _ends(cells: pd.DataFrame, time: list[int]) -> tuple[int, pd.DataFrame]:
    return len(cells), cells[time].iloc[[0, -1] if len(cells) else []]


def _parsed(cells: pd.DataFrame, shared: _Opaque, first: int) -> Array:
    selection, cells = shared.selection, cells.set_axis(cells.index + first)
    t = np.zeros(len(cells))
    if selection.time:
        stamps = pd.concat([shared.witnesses, cells[selection.time_columns]])
        t = times(selection, stamps).t[-len(cells) :] * selection.request.seconds
    rows = selection.computed(Rows(cells.index.to_numpy(np.int64), t, *values(selection, cells)))
    return np.column_stack([rows.u, rows.y, t])
