"""A step response or a spectrum from the columns of a file."""

import functools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from .._base.atomic import PathLike
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.text import listed
from .._base.units import HERTZ, Kind, all_of
from .._data.curves import ZERO, Curve, Errors, FrequencyResponse, StepResponse, as_read
from .cells import Parser
from .request import Request
from .rows import Log, Rows
from .selection import Selection
from .table import Block, Kinds, Table

SPELLINGS = {
    ("real", "imag"): lambda a, b: a + 1j * b,
    ("real", "minus_imag"): lambda a, b: a - 1j * b,
    ("magnitude", "degrees"): lambda a, b: a * np.exp(1j * np.radians(b)),
    ("magnitude", "radians"): lambda a, b: a * np.exp(1j * b),
}
AXES = "time", "hz", "omega"
PARTS = "real", "magnitude", "imag", "minus_imag", "degrees", "radians"
DIALECT = "decimal", "encoding", "sheet", "delimiter", "missing", "define"
# What kind of quantity a column is by its role, and the units of that kind that suit the role.
UNITS: dict[str, tuple[Kind, Iterable[str]]] = {
    "hz": ("frequency", HERTZ),
    "omega": ("frequency", ["rad/s"]),
    "degrees": ("angle", ["degrees"]),
    "radians": ("angle", ["radians"]),
    "magnitude": ("level", []),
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

    size, or power: of the step. start, end: its levels, by default 0 and unknown. Rows before t = 0
    give the start.
    cooling: the power went off, from an unknown level.
    real with imag or minus_imag, or magnitude with degrees or radians: the columns of a spectrum.
    from_, to: the range of the times or the frequencies to keep.
    rows: the first and the last row of data to keep, counted from 1, as in (20, 500) or "20:".
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_curve takes the path of a file, not {type(path).__name__}")
    given = {
        name: value
        for name, value in locals().items()
        if name in (*CurveOptions.__annotations__, "start", *DIALECT)
    }
    return CurveRequest.checked(time, output, **given).of_file(Path(path))


class CurveOptions(TypedDict, total=False):
    """The keywords of `read_curve` that `read` lacks, for the functions that pass them on."""

    size: float | None
    power: float | None
    end: float | None
    cooling: bool
    hz: str | None
    omega: str | None
    real: str | None
    imag: str | None
    minus_imag: str | None
    magnitude: str | None
    degrees: str | None
    radians: str | None
    from_: float | None
    to: float | None
    rows: str | tuple[int | None, int | None] | None
    errors: Errors


@dataclass(frozen=True)
class CurveRequest:
    """What a user asks of a table that holds a curve, or several."""

    request: Request  # whose input is the axis
    axis: str  # "time", "hz" or "omega"
    spelling: tuple[str, ...]  # of a spectrum's parts
    step: dict[str, Any]  # the keywords of a `StepResponse`
    errors: Errors
    rows: slice
    limits: tuple[float, float]

    @classmethod
    def checked(cls, time: Any, output: Any, **options: Any) -> "CurveRequest":
        """Checks the arguments of `read_curve`."""
        own = {name: options.pop(name, None) for name in (*CurveOptions.__annotations__, "start")}
        axes = {
            name: x for name, x in (own | {"time": time}).items() if name in AXES and x is not None
        }
        parts = {name: own[name] for name in PARTS if own[name] is not None}
        if None not in (own["size"], own["power"]):
            raise DataError("size and power are the same thing: give one of them")
        size, start, end = (
            own["power"] if own["size"] is None else own["size"],
            own["start"],
            own["end"],
        )
        _check_kind(axes, parts, output, own["cooling"] or (size, start, end) != (None,) * 3)
        options = {name: x for name, x in options.items() if x is not None}
        for name in options.keys() - set(DIALECT):
            raise DataError(Message(Option(name), " is for records, and cannot go with a curve"))
        ((axis, column),), size = axes.items(), 1.0 if size is None else size
        start = ZERO if start is None and end is None and not own["cooling"] else start
        step = {"size": -abs(size) if own["cooling"] else size, "start": start, "end": end}
        request = Request.checked(column, output or list(parts.values()), None, None, **options)
        limits = (
            -np.inf if own["from_"] is None else own["from_"],
            np.inf if own["to"] is None else own["to"],
        )
        return cls(
            request, axis, tuple(parts), step, own["errors"] or "auto", _slice(own["rows"]), limits
        )

    def of_file(self, path: Path) -> Curve:
        """Reads the one curve in a file."""
        from .files import naming
        from .formats import open_table

        with naming(path):
            table, log = open_table(path, self.request), Log()
            kinds, assembled = self.plan(path.name, table, self.request, log)
            return assembled(table.blocks(kinds, log))

    def plan(
        self, source: str, table: Table, request: Request, log: Log
    ) -> tuple[Kinds, Callable[[Iterable[Block]], Curve]]:
        """Returns the columns to read, and a function that makes a curve of blocks with those."""
        parser = Parser.of(table, Selection.of(source, table.names, request, table.unit_rows), log)
        return parser.kinds, functools.partial(self._assembled, parser, log)

    def _assembled(self, parser: Parser, log: Log, blocks: Iterable[Block]) -> Curve:
        """Returns the curve in these blocks, with notes on what was left out."""
        chosen = parser.selection
        points = chosen.computed(parser.whole(blocks).rows)
        points = self._kept(points, log := deepcopy(log))
        labels = [x.name for x in [chosen.inputs[0], *chosen.outputs]]
        axis = chosen.unit_of(chosen.inputs[0], "time" if self.axis == "time" else "frequency")
        x, stated = points.u[:, 0], [axis, *map(chosen.unit_of, chosen.outputs)]
        if self.axis == "time":
            step = StepResponse(
                points.y, x, errors=self.errors, output_names=labels[1:], **self.step
            )
            return as_read(step, log.messages(chosen.source), stated[0])
        if len(labels) != 3:
            raise DataError("each part of a spectrum must be one column")
        if "real" in self.spelling and all(stated[1:]) and stated[1] != stated[2]:
            units = f"{labels[1]!r} and {labels[2]!r} differ in unit: convert one with "
            raise DataError(Message(units, Option("define")))
        repairs = log.messages(chosen.source)
        self._check_units(chosen)
        if (scale := HERTZ.get(axis, 1)) != 1:
            x = scale * x
            repairs += (f"{chosen.source}: {labels[0]!r} is converted to hertz, from {axis}.",)
        z = SPELLINGS[self.spelling](*points.y.T)  # type: ignore[index]
        return as_read(
            FrequencyResponse(z, errors=self.errors, **{self.axis: x}), repairs, stated[1]
        )

    def _check_units(self, chosen: Selection) -> None:
        """Refuses a column of a spectrum whose header contradicts what it was given as."""
        for role, channel in zip(
            (self.axis, *self.spelling), chosen.inputs + chosen.outputs, strict=True
        ):
            kind, right = UNITS.get(role, (None, ()))
            if kind and (unit := chosen.unit_of(channel, kind)) in all_of(kind) - {*right}:
                other = next((x for x, (_, own) in UNITS.items() if unit in own), None)
                advice = (
                    ("give it as ", Option(other))
                    if other
                    else ("convert it by ", Option("define"))
                )
                raise DataError(Message(f"{channel.name!r} is in {unit}: ", *advice))

    def _kept(self, points: Rows, log: Log) -> Rows:
        """Returns the points that are asked for and complete, and logs those that are not."""
        points = points._replace(t=np.arange(1.0, len(points.t) + 1)).at(self.rows)
        x, (low, high) = points.u[:, 0], self.limits
        is_complete = (x == x) & (points.y == points.y).any(axis=1)
        log.add("a row that lacks a value is left out", points.number[~is_complete])
        if self.axis != "time" and (
            np.count_nonzero(x == 0) > 1 or not points.y[x == 0].all(axis=0)[0]
        ):
            what = "a row at a frequency of zero is no part of the spectrum, and is left out"
            log.add(what, points.number[x == 0])
            is_complete &= x != 0
        points = points.at(is_complete & ~(x < low) & ~(x > high))
        if not len(points.t):
            what = "lies in the range that was asked for" if is_complete.any() else "has its values"
            raise DataError(f"no row {what}")
        _check_one_sweep(points)
        return points


def _check_kind(
    axes: Mapping[str, Any], parts: Mapping[str, Any], output: Any, has_levels: bool
) -> None:
    """Refuses columns and options that are not all of a step response, or all of a spectrum."""
    if len(axes) != 1:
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
    if "time" in axes and (parts or not output):
        raise DataError(
            Message(
                "a step response takes its values from ",
                Option("output"),
                ", and from nothing else",
            )
        )
    if "time" not in axes and (tuple(parts) not in SPELLINGS or output or has_levels):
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
