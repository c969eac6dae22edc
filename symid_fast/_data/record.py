"""One input/output record: the object that reading, fitting, validation and plots share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._base.hook import Hook
from .._base.messages import keyword
from .._base.storable import Storable
from .._base.text import in_brief
from .._base.units import SECONDS
from . import clock
from .clock import Clock
from .provenance import Provenance
from .timing import Hold, Timing, checked_holds

FROM_FRAME: Hook["Record"] = Hook()


def _is_dask(values: Any) -> bool:
    return hasattr(values, "__dask_graph__")


def _unlabelled(values: Any) -> Any:
    """Returns what an xarray array wraps, since xarray offers Dask's protocol even around a NumPy
    array."""
    return values.data if hasattr(values, "dims") and hasattr(values, "coords") else values


def _labels(values: Any) -> tuple[str, ...]:
    """Returns the names of a frame's columns, or of a series, if they are distinct texts."""
    if hasattr(values, "iloc"):  # pandas or Dask
        found = tuple(values.columns) if values.ndim == 2 else (values.name,)
    elif hasattr(values, "__arrow_c_stream__"):
        columns = getattr(values, "column_names", None) or getattr(values, "columns", None)
        found = tuple(columns or [getattr(values, "name", None)])
    else:
        return ()
    are_names = all(isinstance(x, str) and x for x in found) and len(set(found)) == len(found)
    return found if are_names else ()


def _held(values: Any, name: str) -> Any:
    """Returns a read-only view. Arrays on disk or on a cluster stay there, in their own number
    type."""
    if _is_dask(values):
        from .lazy import as_array

        values = as_array(values)
        if values.dtype.kind not in "biuf":
            raise DataError(f"{name} must hold real numbers, not {values.dtype.name}")
        return values
    on_disk = isinstance(values, np.memmap) and values.dtype.kind in "biuf"
    return checks.read_only(values if on_disk else checks.real_array(values, name))


class Record(Storable):
    """Holds inputs `u` and outputs `y`, with time down the rows. One dimension means one channel.
    `u` is None for a record without inputs, such as that of a part that cools.

    Give the step `dt` or the times `t` (numbers, or timestamps, which count in seconds from the
    first); with neither, time counts in samples. NaN
    marks a missing output. Times whose steps all lie within 10 % of the median step count as
    uniform; any others are treated exactly. Rows may share a time. If three do, they are spread up
    to the next time where there is room, and a finding says so.

    `hold` says what an input does between rows: "forward" (the default) keeps a row's value until
    the next, "backward" since the one before, and "linear" joins them. It may be a mapping by name.

    The names of the channels are by default those of a frame's columns, or else u1, y1 and so on.

    Float64, memory-mapped and Dask arrays are not copied, and nothing is ever written to them.
    """

    _u: Array
    _y: Array
    _input_names: tuple[str, ...]
    _output_names: tuple[str, ...]
    _clock: Clock
    _provenance: Provenance
    _timing: Timing = Timing()

    def __init__(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        dt: float | None = None,
        t: ArrayLike | None = None,
        *,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
        hold: Hold | None = None,
    ) -> None:
        labelled = {
            "u": input_names is None and _labels(u),
            "y": output_names is None and _labels(y),
        }
        input_names, output_names = labelled["u"] or input_names, labelled["y"] or output_names
        u, y, t = map(_unlabelled, (u, y, t))
        inputs = None if u is None else checks.as_columns(_held(u, "u"), "u", or_none=True)
        self._y = checks.as_columns(_held(y, "y"), "y")
        self._u = checks.read_only(np.empty((len(self._y), 0))) if inputs is None else inputs
        checks.check_same_rows(self._u, self._y)
        self._input_names = checks.channel_names(input_names, self._u.shape[1], "u")
        self._output_names = checks.channel_names(output_names, self._y.shape[1], "y")
        if dt is not None and t is not None:
            raise DataError("give the step dt or the times t, not both")
        sides = "".join(side for side, labels in labelled.items() if labels)
        self._provenance = Provenance(has_zone=clock.has_zone(t), labelled=sides)
        if isinstance(hold, Mapping):
            self._input_names = answering_to(self, hold).input_names
        self._timing = Timing(checked_holds(hold, self._input_names))
        if t is None:
            self._clock = Clock(clock.step(dt))
        elif any(map(_is_dask, (u, y, t))):
            from .lazy import lazy_clock

            self._clock = lazy_clock(t, len(self))
        else:
            self._clock = given = clock.checked(t, len(self))
            if not given.uniform and np.any(given.times[2:] == given.times[:-2]):
                times = clock.spread(given.times)[0]
                self._clock = Clock.of(times, given.origin)
                if moved := np.count_nonzero(times != given.times):
                    repair = f"{moved} rows that share a time with others are spread evenly."
                    self._provenance = replace(self._provenance, repairs=(repair,))
        if not is_lazy(self):
            check_values(self)

    @classmethod
    def from_frame(
        cls,
        df: Any,
        inputs: str | Sequence[str] | None,
        outputs: str | Sequence[str],
        time: str | Sequence[str] | None = None,
        *,
        dt: float | None = None,
        dayfirst: bool | None = None,
        hold: Hold | None = None,
        timezone: str | None = None,
        time_unit: str | None = None,
        missing: Sequence[float | str] | None = None,
        max_gap: float | None = None,
        define: Mapping[str, str] | None = None,
        long: tuple[str, str] | None = None,
        time_format: str | None = None,
    ) -> "Record":
        """Builds a record from columns of a pandas or Dask data frame, or of any table that speaks
        Arrow's stream protocol. With neither `time` nor `dt`, any index is the time. A frame in
        memory gets the same repairs as a file does in `read`, which explains the options."""
        return FROM_FRAME.call(
            df,
            inputs,
            outputs,
            time,
            dt,
            dayfirst=dayfirst,
            hold=hold,
            timezone=timezone,
            time_unit=time_unit,
            missing=missing,
            max_gap=max_gap,
            define=define,
            long=long,
            time_format=time_format,
        )

    @property
    def u(self) -> Array:
        return self._u

    @property
    def y(self) -> Array:
        return self._y

    @property
    def t(self) -> Array:
        if self._clock.times is None:
            return self._clock.start + self.dt * np.arange(len(self))
        return self._clock.times

    @property
    def dt(self) -> float:
        """Returns the step of uniform samples, or the median step of irregular ones."""
        return self._clock.dt

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._output_names

    @property
    def hold(self) -> tuple[str, ...]:
        return self._timing.holds or ("forward",) * len(self._input_names)

    @property
    def experiments(self) -> list["Record"]:
        """Returns the runs between long holes in a file, in the order of a fit's
        `initial_states`."""
        if not self._provenance.breaks:
            return [self]
        return [
            rows_of(self, *edges) for edges in pairwise((0, *self._provenance.breaks, len(self)))
        ]

    def __len__(self) -> int:
        return len(self._u)

    def __getitem__(self, rows: slice) -> "Record":
        if not isinstance(rows, slice):
            raise TypeError(
                f"a record takes a slice of rows, as in record[:700], not {type(rows).__name__}"
            )
        first, last, stride = rows.indices(len(self))
        if stride < 1 or first >= last:
            raise DataError(f"{rows} must run forwards over at least one of {len(self)} rows")
        part = rows_of(self, first, last, stride)
        times = part._clock.times
        if times is None or is_lazy(part) or len(part) == 1:
            return part
        return with_parts(part, clock=Clock.of(times, part._clock.origin, part._provenance.breaks))

    def __repr__(self) -> str:
        step = f"{'dt' if self._clock.uniform else 'irregular, median step'} {self.dt:.6g}"
        return f"<Record of {len(self)} rows, {step}: {channels_in_brief(self)}>"


# The rest of the package reaches a record's parts through these, which keeps them from its users.


def clock_of(record: Record) -> Clock:
    return record._clock


def timing_of(record: Record) -> Timing:
    return record._timing


def provenance_of(record: Record) -> Provenance:
    return record._provenance


def rows_of(record: Record, first: int, last: int, stride: int = 1) -> Record:
    """Returns a slice that keeps the verdict on the whole record's clock."""
    return with_parts(
        record,
        u=record.u[first:last:stride],
        y=record.y[first:last:stride],
        clock=record._clock.sliced(first, last, stride),
        provenance=record._provenance.sliced(first, last, stride),
    )


def answering_to(record: Record, mentioned: Iterable[Any]) -> Record:
    """Returns the record with u1, y1 and so on in place of names that it took from a frame, if it
    is those that are mentioned."""
    for side, field in (("u", "_input_names"), ("y", "_output_names")):
        own = getattr(record, field)
        plain = checks.channel_names(None, len(own), side)
        if side in record._provenance.labelled and (set(plain) - set(own)).intersection(mentioned):
            setattr(record := record.__copy__(), field, plain)
    return record


def with_parts(
    record: Record,
    *,
    u: Array | None = None,
    y: Array | None = None,
    clock: Clock | None = None,
    provenance: Provenance | None = None,
    timing: Timing | None = None,
    input_names: tuple[str, ...] | None = None,
) -> Record:
    """Returns a copy of the record with these parts in place of its own. They are not checked."""
    other: Record = record.__copy__()
    other._u = record.u if u is None else u
    other._y = record.y if y is None else y
    other._clock = clock or record._clock
    other._provenance = provenance or record._provenance
    other._timing = timing or record._timing
    other._input_names = record.input_names if input_names is None else input_names
    return other


def in_memory(record: Record, *, copy: bool = False) -> Record:
    """Returns the record as contiguous float64, which is what the kernel reads."""
    convert: Any = np.array if copy else np.asarray
    u, y, t = (
        None if values is None else checks.read_only(convert(values, np.float64, order="C"))
        for values in (record.u, record.y, record._clock.times)
    )
    loaded = with_parts(record, u=u, y=y, clock=None if t is None else record._clock.with_times(t))
    if lacks_inputs(record):
        raise DataError(
            "the record is one row that lacks an input. Only summarize, extend and track take "
            "that, as a chunk"
        )
    if is_lazy(record):
        check_values(loaded, ", in one of its chunks,")
    return loaded


def lacks_inputs(record: Record) -> bool:
    """Says whether a record is the one row of a table in which an input is missing."""
    return len(record) == 1 and not is_lazy(record) and bool(np.isnan(record.u).any())


def is_lazy(record: Record) -> bool:
    return _is_dask(record.u) or _is_dask(record.y) or _is_dask(record._clock.times)


def is_at_hand(record: Record) -> bool:
    """Returns whether another pass over all rows, in memory, is affordable."""
    on_disk = isinstance(record.u, np.memmap) or isinstance(record.y, np.memmap)
    return not is_lazy(record) and not (on_disk and record.u.size + record.y.size > 1 << 22)


def check_values(record: Record, where: str = "") -> None:
    checks.check_finite(record.u, f"u{where}", labels=record.input_names)
    checks.check_finite(record.y, f"y{where}", gaps=True, labels=record.output_names)


def check_width(record: Record, what: str, advice: str = "") -> None:
    """Refuses a record with more channels than `what` can serve."""
    checks.check_width("u", record.u.shape, what, advice)
    checks.check_width("y", record.y.shape, what, advice)


def channels_in_brief(named: Any) -> str:
    """Returns the inputs and the outputs of anything with channel names, for its `repr`."""
    sides = named.input_names, named.output_names
    return " -> ".join(f"[{in_brief(list(map(repr, names)))}]" for names in sides)


def check_same_channels(first: Any, other: Any, what: str, *, outputs: bool = True) -> None:
    """Checks that any two things with channel names have the same channels. Only names that someone
    gave can disagree."""
    sides = [("u", "inputs", first.input_names, other.input_names)]
    if outputs:
        sides.append(("y", "outputs", first.output_names, other.output_names))
    for letter, kind, expected, found in sides:
        unnamed = checks.channel_names(None, len(expected), letter)
        reordered = unnamed not in (expected, found) and checks.is_reordered(expected, found)
        if len(expected) != len(found) or reordered:
            raise DataError(
                f"{what} has the {kind} {list(found)}, where {list(expected)} are expected"
            )


def concatenated(first: Record, second: Record) -> Record:
    """Joins two records whose rows follow each other on one time axis."""
    times = None if first._clock.times is None else np.concatenate([first.t, second.t])
    start = second._clock.start - len(first) * first.dt
    return with_parts(
        first,
        u=np.concatenate([first.u, second.u]),
        y=np.concatenate([first.y, second.y]),
        clock=replace(first._clock, times=times, start=start),
    )


class TimeScale(NamedTuple):
    step: float
    has_stamps: bool
    unit: str  # empty if it is not known


def time_scale_of(record: Record) -> TimeScale:
    has_stamps = record._clock.in_seconds
    return TimeScale(record.dt, has_stamps, "s" if has_stamps else record._provenance.time_unit)


def check_stated_time_unit(unit: str, other: Record, what: str) -> None:
    own = time_scale_of(other).unit
    if unit != own and {unit, own} <= set(SECONDS):
        raise DataError(
            f"{what} mixes times in {unit} with times in {own}. Read all of them with "
            + keyword("time_unit")
        )


def check_same_time_unit(first: TimeScale, other: Record, what: str) -> None:
    """Checks that two records count time in the same unit. Timestamps count seconds. Plain numbers
    beside them may count anything, so unless their header says what, their steps must be alike."""
    check_stated_time_unit(first.unit, other, what)
    steps = {first.has_stamps: first.step, other._clock.in_seconds: other.dt}
    if len(steps) == 2 and not 1 / 30 < steps[False] / steps[True] < 30:
        raise DataError(
            f"{what} mixes timestamps, {steps[True]:.4g} s apart, with plain numbers, "
            f"{steps[False]:.4g} apart, which are probably not seconds. Read those with "
            + keyword("time_unit")
            + ", or give t as timedelta64"
        )


def as_duration(given: Any, like: Record, name: str) -> float:
    """Returns a number in the unit of a record's time axis, or a time delta, as such a number. An
    axis of no known unit is taken to count seconds."""
    seconds = clock.in_seconds(given)
    unit = 1.0 if seconds is given else SECONDS.get(time_scale_of(like).unit, 1.0)
    return checks.positive(seconds, keyword(name)) / unit
