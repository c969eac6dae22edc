"""The columns of a table that a request means, and the channels that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base import units
from .._base.caching import cached_property
from .._base.checks import Array
from .._base.errors import DataError
from .._base.expressions import INTEGRAL, RATE, Formula
from .._data.timing import checked_holds
from . import counters, names
from .definitions import Channel, Definitions
from .integrals import Ends, integrator
from .request import Request
from .rows import Rows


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
    unit_rows: Sequence[Sequence[str]] = ()  # see `Table`

    @classmethod
    def of(
        cls,
        source: str,
        columns: list[str],
        request: Request,
        unit_rows: Sequence[Sequence[str]] = (),
    ) -> "Selection":
        """Resolves the request's names among these columns."""
        wanted = (request.inputs, request.outputs, [request.time] * (request.time is not None))
        known = Definitions(columns, request.define)
        inputs, outputs, time = (
            [each for name in group for each in known.channels(str(name))] for group in wanted
        )
        if len(time) > 1:
            raise DataError(f"the time {request.time!r} has {len(time)} columns")
        if any(each.formula.over_time for each in time):
            raise DataError("the time cannot be an integral or a rate")
        channels = inputs + outputs
        if repeated := [each for each in channels if channels.count(each) > 1]:
            raise DataError(f"the column {repeated[0].name!r} is asked for twice")
        date = None if request.date is None else names.find(request.date, columns)[0]
        clock = time[0] if time else None
        return cls(source, request, columns, inputs, outputs, clock, date, unit_rows)

    def unit_of(self, channel: Channel, kind: units.Kind | None = None) -> str:
        """Returns the unit in a channel's name, or else in a row of units below that. A column that
        is redefined under its own name may have been rescaled, so it has none."""
        if (text := self.request.define.get(channel.name)) is not None:
            return "" if channel.name in text else units.unit_of(channel.name, kind)
        (k,) = channel.formula.columns
        below = [f"[{row[k].strip('[]() ')}]" for row in self.unit_rows if k < len(row)]
        return next(filter(None, (units.unit_of(x, kind) for x in [channel.name, *below])), "")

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
            known = Definitions(self.names, self.request.define)
            hold = {x.name: each for name, each in hold.items() for x in known.channels(str(name))}
        return checked_holds(hold, tuple(each.name for each in self.inputs))

    @property
    def column_holds(self) -> dict[int, str]:
        """Returns the hold of each of the `u_columns`. An integral follows the hold that its column
        has elsewhere, and a running total rises along straight lines."""
        pairs = zip(self.inputs, self.holds or ["forward"] * len(self.inputs), strict=True)
        ordered = sorted(pairs, key=lambda pair: not pair[0].formula.integrates)
        holds = {k: hold for channel, hold in ordered for k in channel.formula.columns}
        return {k: "linear" if k in self.totals else holds[k] for k in self.u_columns}

    @cached_property
    def totals(self) -> set[int]:
        """Returns the columns that are running totals, since a channel takes their rate."""
        computed = (x.formula.totals for x in self.inputs + self.outputs if x.is_computed)
        return set().union(*computed)

    @property
    def over_time(self) -> str | None:
        """Returns "an integral" or "a rate", if a channel has one."""
        found = {each.formula.over_time for each in self.inputs + self.outputs}
        return "an integral" if INTEGRAL in found else "a rate" if RATE in found else None

    @property
    def integrated(self) -> list[Channel]:
        return [each for each in self.inputs + self.outputs if each.formula.integrates]

    def computed(self, rows: Rows, ends: Ends | None = None, breaks: tuple[int, ...] = ()) -> Rows:
        """Returns the rows with the channels in place of the columns. An output sees an input as it
        is held."""
        if not self.request.define:
            return rows
        if ends is None and self.over_time:
            raise DataError(f"a curve cannot have {self.over_time}")
        columns = dict(zip(self.y_columns + self.u_columns, [*rows.y.T, *rows.u.T], strict=True))
        holds, channels = self.column_holds, self.inputs + self.outputs
        shared = self.holds[0] if len(set(self.holds)) == 1 else "forward"

        def evaluated(place: int, name: str, formula: Formula) -> Array:
            if ends is None or not formula.over_time:
                return formula(columns)
            of_column = next((holds[k] for k in formula.columns if k in holds), "forward")
            is_input = place < len(self.inputs)
            own = self.holds[place] if self.holds and is_input else shared
            integral = integrator(ends, name, own if formula.totals else of_column, rows.t, breaks)
            rate = partial(counters.rates, rows.t, hold=own, breaks=breaks, fills=is_input)
            return formula(columns, integral=integral, rate=rate)

        values = np.column_stack([evaluated(k, *each) for k, each in enumerate(channels)])
        for place, (own, (name, formula)) in enumerate(zip(values.T, channels, strict=True)):
            is_missing = np.any([np.isnan(columns[k]) for k in formula.columns], axis=0)
            if RATE in formula.steps and place >= len(self.inputs):
                is_missing |= np.isnan(own)  # it lacks the reading at the step's other end
            if (is_bad := ~np.isfinite(own) & ~is_missing).any():
                row = rows.number[is_bad.argmax()]
                raise DataError(f"row {row}: {name!r} comes out as {own[is_bad][0]}")
            own[is_missing] = np.nan
        return rows._replace(u=values[:, : len(self.inputs)], y=values[:, len(self.inputs) :])


def _columns(channels: list[Channel]) -> list[int]:
    return list(dict.fromkeys(k for each in channels for k in each.formula.columns))
