"""The columns of a table that a request means, and the channels that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base import expressions
from .._base.caching import cached_property
from .._base.checks import Array
from .._base.errors import DataError
from .._base.expressions import Formula
from .._base.messages import Message
from .._data.timing import checked_holds
from . import names
from .integrals import Ends, integrator
from .request import Request
from .rows import Rows


class Channel(NamedTuple):
    name: str
    formula: Formula

    @property
    def is_computed(self) -> bool:
        return len(self.formula.steps) > 1


@dataclass(frozen=True)
class Selection:
    """The channels that a request selects from a table. Rows hold the columns that the channels are
    computed from, until their holes are mended."""

    source: str
    request: Request
    names: list[str]
    inputs: list[Channel]
    outputs: list[Channel]
    time: Channel | None
    date: int | None  # the column, where `time` is the time of day

    @classmethod
    def of(cls, source: str, columns: list[str], request: Request) -> "Selection":
        wanted = (request.inputs, request.outputs, [request.time] * (request.time is not None))
        inputs, outputs, time = (
            [each for name in group for each in _channels(str(name), columns, request.define)]
            for group in wanted
        )
        if len(time) > 1:
            raise DataError(f"the time {request.time!r} has {len(time)} columns")
        if any(each.formula.integrates for each in time):
            raise DataError("the time cannot be an integral")
        channels = inputs + outputs
        if repeated := [each for each in channels if channels.count(each) > 1]:
            raise DataError(f"the column {repeated[0].name!r} is asked for twice")
        date = None if request.date is None else names.find(request.date, columns)[0]
        return cls(source, request, columns, inputs, outputs, time[0] if time else None, date)

    def of_columns(self, inputs: list[int], outputs: list[int]) -> "Selection":
        """Returns a selection with plain columns as its channels, and the same times."""
        u, y = ([Channel(self.names[k], Formula((k,))) for k in own] for own in (inputs, outputs))
        return replace(self, inputs=u, outputs=y, request=replace(self.request, hold=None))

    @cached_property
    def u_columns(self) -> list[int]:
        return _columns(self.inputs)

    @cached_property
    def y_columns(self) -> list[int]:
        return _columns(self.outputs)

    @property
    def time_columns(self) -> list[int]:
        columns = self.time.formula.columns if self.time else []
        return columns if self.date is None else [*columns, self.date]

    @property
    def columns(self) -> list[int]:
        return sorted({*self.u_columns, *self.y_columns, *self.time_columns})

    @cached_property
    def holds(self) -> tuple[str, ...]:
        """Returns the hold of each input, or an empty tuple if the request gives none. A name
        answers to a column as it does in `inputs`."""
        hold = self.request.hold
        if isinstance(hold, Mapping):
            hold = {
                channel.name: each
                for name, each in hold.items()
                for channel in _channels(str(name), self.names, self.request.define)
            }
        return checked_holds(hold, tuple(each.name for each in self.inputs))

    @property
    def column_holds(self) -> dict[int, str]:
        """Returns the hold of each of the `u_columns`. An integral follows the hold that its column
        has elsewhere."""
        pairs = zip(self.inputs, self.holds or ["forward"] * len(self.inputs), strict=True)
        ordered = sorted(pairs, key=lambda pair: not pair[0].formula.integrates)
        holds = {k: hold for channel, hold in ordered for k in channel.formula.columns}
        return {k: holds[k] for k in self.u_columns}

    @property
    def integrated(self) -> list[Channel]:
        return [each for each in self.inputs + self.outputs if each.formula.integrates]

    def computed(self, rows: Rows, ends: Ends | None = None, breaks: tuple[int, ...] = ()) -> Rows:
        """Returns the rows with the channels in place of the columns. An output sees an input as it
        is held."""
        if not self.request.define:
            return rows
        columns = dict(zip(self.y_columns + self.u_columns, [*rows.y.T, *rows.u.T], strict=True))
        holds = self.column_holds

        def evaluated(name: str, formula: Formula) -> Array:
            if not formula.integrates:
                return formula(columns)
            if ends is None:
                raise DataError(f"{name!r} is an integral, which a curve cannot have")
            hold = next((holds[k] for k in formula.columns if k in holds), "forward")
            return formula(columns, integrator(ends, name, hold, rows.t, breaks))

        values = np.column_stack([evaluated(*each) for each in self.inputs + self.outputs])
        for own, (name, formula) in zip(values.T, self.inputs + self.outputs, strict=True):
            is_missing = np.any([np.isnan(columns[k]) for k in formula.columns], axis=0)
            if (is_bad := ~np.isfinite(own) & ~is_missing).any():
                row = rows.number[is_bad.argmax()]
                raise DataError(f"row {row}: {name!r} comes out as {own[is_bad][0]}")
            own[is_missing] = np.nan
        return rows._replace(u=values[:, : len(self.inputs)], y=values[:, len(self.inputs) :])


def _columns(channels: list[Channel]) -> list[int]:
    return list(dict.fromkeys(k for each in channels for k in each.formula.columns))


def _channels(wanted: str, columns: list[str], definitions: dict[str, str]) -> list[Channel]:
    """Returns the channels that the name `wanted` stands for. A definition sees the columns, and
    the definitions before it. It may replace a column."""
    known = list(definitions)
    found = [k for k in names.matches(wanted, known) if names.key(known[k]) == names.key(wanted)]
    if not found:
        return [Channel(columns[k], Formula((k,))) for k in names.find(wanted, columns)]
    name = known[found[0]]
    if name != wanted.strip() and wanted.strip() in columns:
        return _channels(wanted, columns, {})
    earlier = {other: definitions[other] for other in known[: found[0]]}
    resolved = dict[str, Channel]()

    def meaning(other: str) -> Formula:
        if other not in resolved:
            resolved[other], *more = _channels(other, columns, earlier)
            if more:
                raise DataError(f"{other!r} is several columns")
        return resolved[other].formula

    try:
        formula = expressions.parse(definitions[name], [*columns, *earlier], meaning, has_time=True)
        if not formula.columns:
            raise DataError("it uses no column")
    except DataError as error:
        raise DataError(Message(f"in the definition of {name!r}: ", error)) from None
    return [Channel(name, formula)]
