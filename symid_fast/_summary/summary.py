"""`Summary`, and the feeding of chunks to the pass."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import DataError
from .._base.messages import Message
from .._base.progress import Callback, Progress, silent
from .._base.storable import Storable
from .._data.chunks import Feed
from .._data.knots import Knots
from .._data.record import (
    Record,
    as_duration,
    check_width,
    timing_of,
    with_parts,
)
from .._data.silent import unpadded
from .run import Run, Screening
from .stream import Stream
from .window import Window

Source = Record | Iterable[Record | tuple[Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Storable):
    """Holds the cost of every stable model of every order, in a size that does not depend on the
    length of the record. Make one with `summarize` and pass it to `fit`. It is immutable."""

    _finished: tuple[Run, ...]
    _stream: Stream | None
    _repairs: tuple[str, ...]
    _window: Window | None = None  # in place of the first two
    _waiting: tuple[Record, ...] = ()  # see `Feed`

    @property
    def _open(self) -> Stream | Window:
        """Returns what takes the next rows."""
        found = self._stream or self._window
        assert found
        return found

    @property
    def input_names(self) -> tuple[str, ...]:
        return unpadded(self._open.pending).input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._open.pending.output_names

    def __len__(self) -> int:
        return sum(run.whole.rows for run in self._finished) + self._open.rows

    def extend(
        self, source: Source, *, threads: int | None = None, callback: Callback | None = None
    ) -> "Summary":
        """Returns a new summary that also covers the rows that come next. See `summarize`."""
        last, screening = self._open.pending, self._stream.screening if self._stream else None
        chunks = chunks_of(source, last.dt, (len(self.input_names), len(self.output_names)))
        return absorbed(self, chunks, screening, self._open.knots, threads, callback)

    def __repr__(self) -> str:
        return (
            f"<Summary of {len(self)} rows: {list(self.input_names)} -> {list(self.output_names)}>"
        )


def runs_of(summary: Summary) -> list[Run]:
    last = summary._open
    return last.runs() if isinstance(last, Window) else [*summary._finished, last.closed()]


def repairs_of(summary: Summary) -> tuple[str, ...]:
    return summary._repairs


def chunks_of(
    source: Source,
    dt: float | None,
    widths: tuple[int, int] | None = None,
    taker: str = "summarize",
) -> Iterator[Record]:
    """Yields the chunks of a source as records. `widths` are the numbers of inputs and outputs, if
    those are known."""
    wanted = f"{taker} takes a Record, or an iterable of Records or of pairs (u, y)"
    if isinstance(source, Record):
        source = [source]
    elif (
        isinstance(source, tuple)
        and len(source) == 2
        and (source[0] is None or hasattr(source[0], "shape") or np.isscalar(source[1]))
    ):
        source = [(source[0], source[1])]
    if not isinstance(source, Iterable):
        raise DataError(f"{wanted}, not {type(source).__name__}")
    chunk: Any
    for number, chunk in enumerate(source):
        if isinstance(chunk, tuple) and len(chunk) == 2:
            try:
                chunk = Record(*_as_rows(*chunk, widths), dt)
            except DataError as error:
                raise DataError(Message(f"chunk {number}: ", error)) from None
        if not isinstance(chunk, Record):
            raise DataError(f"{wanted}, but chunk {number} is of type {type(chunk).__name__}")
        widths = widths or (len(chunk.input_names), len(chunk.output_names))
        yield chunk


def _as_rows(u: Any, y: Any, widths: tuple[int, int] | None) -> tuple[Any, Any]:
    """Returns a pair that holds the values of just one row as arrays of that row."""
    if any(hasattr(x, "__dask_graph__") or len(getattr(x, "shape", ())) > 1 for x in (u, y)):
        return u, y
    inputs, outputs = checks.real_array([] if u is None else u, "u"), checks.real_array(y, "y")
    sizes = inputs.size, outputs.size
    is_row = sizes == widths or (not widths and 1 in sizes and u is not None)
    if max(inputs.ndim, outputs.ndim) > 1 or not is_row:
        return u, y
    return inputs.reshape(1, -1), outputs.reshape(1, -1)


def absorbed(
    summary: Summary | None,
    chunks: Iterable[Record],
    screening: Screening,
    knots: Knots | None,
    threads: int | None,
    callback: Callback | None,
    span: Any = None,
) -> Summary:
    """Returns the summary after these chunks. A new one keeps only the last `span` of time, if that
    is given."""
    threads = checks.thread_count(threads)
    finished, last = (list(summary._finished), summary._open) if summary is not None else ([], None)
    feed = Feed() if summary is None else Feed(dict.fromkeys(summary._repairs), summary._waiting)
    done = sum(run.whole.rows for run in finished)

    def report(progress: Progress) -> None:
        (callback or silent)(progress._replace(done=done + progress.done))

    for chunk in chunks:
        check_width(chunk, "a summary")
        for rows, is_new in feed.parts(last.pending if last else None, chunk):
            if isinstance(last, Window):
                last = last.pushed(rows, is_new, threads)
                report(Progress("rows", last.rows, None))
            elif span is not None:
                last = Window.opened(rows, as_duration(span, rows, "window"), knots, threads)
            elif last and not is_new:
                last = last.pushed(rows, threads, report)
            else:
                if last:
                    finished.append(last.closed())
                    done += last.rows
                    rows = with_parts(rows, timing=timing_of(last.pending))
                last = Stream.opened(rows, screening, knots, threads, report)
    if last is None:
        raise DataError("there is nothing to summarize: the source gave no chunks with inputs")
    report(Progress("rows", last.rows, None))
    stream, window = (None, last) if isinstance(last, Window) else (last, None)
    return Summary(tuple(finished), stream, tuple(feed.repairs), window, feed.waiting)
