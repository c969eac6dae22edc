"""A step response or a spectrum from the columns of a file."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.atomic import PathLike
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.text import listed
from .._base.units import HERTZ
from .._data.curves import Curve, Errors, FrequencyResponse, StepResponse, as_read
from .request import Request
from .rows import Log, Rows

SPELLINGS = {
    ("real", "imag"): lambda a, b: a + 1j * b,
    ("real", "minus_imag"): lambda a, b: a - 1j * b,
    ("magnitude", "degrees"): lambda a, b: a * np.exp(1j * np.radians(b)),
    ("magnitude", "radians"): lambda a, b: a * np.exp(1j * b),
}
SWEEP = 4  # points in a sweep, at least: shorter runs are points in no order


def read_curve(
    path: PathLike,
    time: str | None = None,
    output: str | Sequence[str] | None = None,
    *,
    size: float | None = None,
    power: float | None = None,
    start: float | None = None,
    end: float | None = None,
    cooling: bool = False,
    hz: str | None = None,
    omega: str | None = None,
    real: str | None = None,
    imag: str | None = None,
    minus_imag: str | None = None,
    magnitude: str | None = None,
    degrees: str | None = None,
    radians: str | None = None,
    from_: float | None = None,
    to: float | None = None,
    rows: str | tuple[int | None, int | None] | None = None,
    errors: Errors = "auto",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    missing: Sequence[float | str] | None = None,
    define: Mapping[str, str] | None = None,
) -> Curve:
    """Reads a `StepResponse` from the columns `time` and `output`, or a `FrequencyResponse` from
    `hz` or `omega`. The keywords are the flags of `symid curve`, and the last six are those of
    `read`.

    size, or power: of the step. start, end: its levels, by default 0 and unknown.
    cooling: the power went off, from an unknown level.
    real with imag or minus_imag, or magnitude with degrees or radians: the columns of a spectrum.
    from_, to: the range of the times or the frequencies to keep.
    rows: the first and the last row of data to keep, counted from 1, as in (20, 500) or "20:".
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_curve takes the path of a file, not {type(path).__name__}")
    if sum(axis is not None for axis in (time, hz, omega)) != 1:
        raise DataError(
            Message(
                "give one of ",
                Option("time"),
                " for a step response, and ",
                Option("hz"),
                " or ",
                Option("omega"),
                " for a spectrum",
            )
        )
    firsts = {"real": real, "magnitude": magnitude}
    seconds = {"imag": imag, "minus_imag": minus_imag, "degrees": degrees, "radians": radians}
    parts = {part: column for part, column in (firsts | seconds).items() if column is not None}
    if None not in (size, power):
        raise DataError("size and power are the same thing: give one of them")
    size = power if size is None else size
    if time is not None and (parts or not output):
        raise DataError(
            Message(
                "a step response takes its values from ",
                Option("output"),
                ", and from nothing else",
            )
        )
    has_step_options = output or cooling or any(x is not None for x in (size, start, end))
    if time is None and (tuple(parts) not in SPELLINGS or has_step_options):
        raise DataError(
            Message(
                "a spectrum takes ",
                Option("real"),
                " with ",
                Option("imag"),
                " or ",
                Option("minus_imag"),
                ", or ",
                Option("magnitude"),
                " with ",
                Option("degrees"),
                " or ",
                Option("radians"),
                ", and no option of a step response",
            )
        )
    request = Request.checked(
        time or hz or omega,
        output or list(parts.values()),
        None,
        None,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        delimiter=delimiter,
        missing=missing,
        define=define,
    )
    limits = -np.inf if from_ is None else from_, np.inf if to is None else to
    points, labels, repairs = _points(Path(path), request, rows, limits, is_spectrum=time is None)
    x, stated = points.u[:, 0], list(map(request.unit_of, labels))
    if time is not None:
        size = 1.0 if size is None else size
        start = 0.0 if start is None and end is None and not cooling else start
        size = -abs(size) if cooling else size
        step = StepResponse(
            points.y, x, size, start, end=end, errors=errors, output_names=labels[1:]
        )
        return as_read(step, repairs, stated[0])
    if len(labels) != 3:
        raise DataError("each part of a spectrum must be one column")
    if real and all(stated[1:]) and stated[1] != stated[2]:
        raise DataError(
            Message(
                f"{labels[1]!r} and {labels[2]!r} differ in unit: convert one with ",
                Option("define"),
            )
        )
    if hz and (scale := HERTZ.get(stated[0], 1)) != 1:
        x = scale * x
        repairs += (f"{Path(path).name}: {labels[0]!r} is converted to hertz",)
    z = SPELLINGS[tuple(parts)](*points.y.T)  # type: ignore[index]
    spectrum = FrequencyResponse(z, hz=x if hz else None, omega=None if hz else x, errors=errors)
    return as_read(spectrum, repairs, stated[1])


def _points(
    path: Path, request: Request, rows: Any, limits: tuple[float, float], *, is_spectrum: bool
) -> tuple[Rows, list[str], tuple[str, ...]]:
    """Returns the points of the curve, the names of the axis and the outputs, and notes on what was
    left out."""
    from .cells import Parser
    from .files import naming
    from .formats import open_table
    from .selection import Selection

    with naming(path):
        table, log = open_table(path, request), Log()
        parser = Parser.of(table, chosen := Selection.of(path.name, table.names, request), log)
        points = chosen.computed(parser.whole(table.blocks(parser.kinds, log)).rows)
        points = points._replace(t=np.arange(1.0, len(points.t) + 1)).at(_slice(rows))
        x, (low, high) = points.u[:, 0], limits
        is_complete = (x == x) & (points.y == points.y).any(axis=1)
        log.add("a row that lacks a value is left out", points.number[~is_complete])
        if is_spectrum and (np.count_nonzero(x == 0) > 1 or not points.y[x == 0].all(axis=0)[0]):
            what = "a row at a frequency of zero is no part of the spectrum, and is left out"
            log.add(what, points.number[x == 0])
            is_complete &= x != 0
        points = points.at(is_complete & ~(x < low) & ~(x > high))
        if not len(points.t):
            what = "lies in the range that was asked for" if is_complete.any() else "has its values"
            raise DataError(f"no row {what}")
        _check_one_sweep(points)
    return points, [x.name for x in [chosen.inputs[0], *chosen.outputs]], log.messages(path.name)


def _slice(rows: Any) -> slice:
    text = ":" if rows is None else str(rows)
    if isinstance(rows, tuple | list):
        text = ":".join("" if x is None else str(x) for x in rows)
    if not (found := re.fullmatch(r"([1-9]\d{0,17})?:(\d{1,18})?", text)):
        raise DataError(
            Message(Option("rows"), f" takes FIRST:LAST, as in 20:500 or 20:, not {rows!r}")
        )
    return slice(int(found[1] or 1) - 1, int(found[2]) if found[2] else None)


def _check_one_sweep(points: Rows) -> None:
    """Refuses points that hold several sweeps. A sweep ends where its axis turns or jumps back, by
    half of all that it has covered."""
    ranks, firsts = np.unique(points.u[:, 0], return_inverse=True)[1].tolist(), [0]
    origin = extreme = ranks[0]
    turn = 0
    for k, rank in enumerate(ranks):
        if (rank - extreme) * (extreme - origin) > 0 or origin == extreme:
            extreme, turn = rank, k
        elif abs(rank - extreme) > max(abs(extreme - origin), max(SWEEP, len(ranks) / 100)) / 2 + 1:
            firsts.append(turn + 1)
            origin, extreme, turn = ranks[turn + 1], rank, k
    if 1 < len(firsts) <= len(ranks) / (SWEEP if len(firsts) == 2 else 2 * SWEEP):
        ends = zip(firsts, [*firsts[1:], len(ranks)], strict=True)
        sweeps = [
            f"{points.t[a]:.0f}:{points.t[b - 1]:.0f} (from line {points.number[a]})"
            for a, b in ends
        ]
        raise DataError(
            Message(
                f"it holds {len(firsts)} sweeps over the same range. Choose one in ",
                Option("rows"),
                f": {listed(sweeps, 20)}",
            )
        )
