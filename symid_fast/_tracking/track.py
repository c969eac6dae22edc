"""`track`: checks what it is given, and takes the windows and the test through the rows."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._base.errors import DataError
from .._base.messages import Message, Option, keyword
from .._base.progress import Heartbeat, Progress, silent
from .._data.chunks import Feed
from .._data.clock import Duration
from .._data.record import Record, as_duration, time_scale_of
from .._methods.dataset import Dataset
from .._methods.graphs.scope import is_graph
from .._methods.options import TrackOptions, settings_for
from .._methods.settings import DISTRIBUTION, EACH, EACH_OFFSET, Settings
from .._summary.summary import Source, Summary, chunks_of
from . import changes, spans
from .follower import Follower
from .history import History, Table, Verdict
from .reference import Reference
from .spans import Cutter, Part
from .strider import Strider

if TYPE_CHECKING:
    from typing_extensions import Unpack

AHEAD = 1 << 20  # rows that are read before the structure is chosen, and at least a window
FEWEST_ROWS = 8  # in a window


def track(
    source: Source,
    window: Duration,
    step: Duration | None = None,
    *,
    dt: float | None = None,
    **options: "Unpack[TrackOptions]",
) -> History:
    """Fits one window after another, and so follows every part, gain and time constant over time.

    source: a `Record`, or any number of its consecutive chunks, as for `summarize`. Only a bounded
        number of rows is in memory at once.
    window: the time that one fit spans, in the unit of the time axis or as a time delta. It should
        be several times the slowest time constant.
    step: from the start of one window to that of the next; by default, the window.
    options: those of `fit`. The order or the drawing, the delays and the criterion are chosen once,
        on a window in which the inputs move much, so that a quantity means the same throughout.
    """
    if dt is not None and isinstance(source, Record):
        raise DataError("dt is for chunks given as (u, y): a Record has its own")
    if isinstance(source, Summary):
        raise DataError("track needs the rows, which a Summary no longer has")
    settings = checked_settings(options)
    parts = spans.parts_of(chunks_of(source, dt, taker="track"), feed := Feed())
    first, is_all = _beginning(parts, window)
    rows = first.rows
    length, stride = _lengths(rows, window, step, is_all)
    if is_graph(Dataset.of(rows), settings):
        raise DataError("track cannot follow a graph: give a plain drawing of up to 20 nodes")
    with Heartbeat(settings.report) as heartbeat:
        settings = replace(settings, report=silent)
        reference = Reference.of(rows, length, settings)
        follower = Follower(reference, settings)
        strider, table = Strider(follower, reference.settings), Table(reference, rows)
        tester = changes.Changes(reference.for_any_length(settings), table.usual_squares)
        span = changes.span_length(length, rows.dt)
        windows = Cutter(length, stride, rows)
        tested = Cutter(span, (1 - changes.OVERLAP) * span, rows)

        def fit_each(cut: Iterator[spans.Span]) -> None:
            """Adds the answers of these windows to the table."""
            for each, answer in strider.answers(cut):
                table.add(each, answer)
                done = each.first_row + len(each.rows)
                heartbeat(Progress("rows", done, len(rows) if is_all else None))

        def verdict() -> Verdict:
            """Tests the rows that are left, and examines the reference."""
            tester.test(
                spans.cut(rows, tested.length, tested.step) if is_all else tested.finished()
            )
            return Verdict.of(reference, tester, tuple(feed.repairs))

        for part in itertools.chain([first], parts):
            fit_each(windows.pushed(part))
            if not is_all:
                tester.test(tested.pushed(part))
        fit_each(windows.finished())
        return table.history(verdict if is_all else verdict())


def checked_settings(options: Mapping[str, Any]) -> Settings:
    """Returns the settings for the options of `fit`, and refuses those that no window can have."""
    settings = settings_for("track", options)
    ruled_out = {
        EACH: settings.each,
        DISTRIBUTION: settings.is_distribution,
        EACH_OFFSET: settings.own_offsets,
        Message(Option("initial_state", settings.initial_state)): settings.initial_state
        is not True,
    }
    for option in (option for option, is_given in ruled_out.items() if is_given):
        raise DataError(
            Message(
                option, " cannot go with track, where each window is one fit from an unknown state"
            )
        )
    return settings


def _beginning(parts: Iterator[Part], window: Duration) -> tuple[Part, bool]:
    """Returns the first parts as one, and whether they are all."""
    first, count = list[Part](), 0
    for part in parts:
        first.append(part)
        count += len(part.rows)
        if count >= AHEAD and count * part.rows.dt >= as_duration(window, part.rows, "window"):
            return spans.joined(first), False
    if not first:
        raise DataError("there is nothing to track: the source gave no chunks with inputs")
    return spans.joined(first), True


def _lengths(
    rows: Record, window: Duration, step: Duration | None, is_all: bool
) -> tuple[float, float]:
    """Returns the window and the step as numbers. Refuses those that do not suit the rows, as one
    in the wrong unit would not."""
    length = as_duration(window, rows, "window")
    stride = length if step is None else as_duration(step, rows, "step")
    duration, dt = float(rows.t[-1] - rows.t[0]) + rows.dt, rows.dt
    unit = Message(". It counts in the unit of the time axis, which for timestamps is seconds")
    if not time_scale_of(rows).unit:
        unit += Message(". Say what plain numbers count as ", Option("time_unit"))
    if length < FEWEST_ROWS * dt:
        raise DataError(keyword("window") + f" is {length:g}, but the rows are {dt:g} apart" + unit)
    if stride < dt / 2:
        raise DataError(keyword("step") + f" is {stride:g}, but the rows are {dt:g} apart" + unit)
    if is_all and length > duration + dt / 2:
        raise DataError(
            keyword("window") + f" is {length:g}, but the record lasts {duration:g}" + unit
        )
    return length, stride
