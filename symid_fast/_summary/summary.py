"""`Summary`, and the feeding of chunks to the pass."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from .._base import checks
from .._base.errors import DataError
from .._base.messages import Message
from .._base.progress import Callback, Progress, silent
from .._base.storable import Storable
from .._data.knots import Knots
from .._data.record import (
    Record,
    check_same_channels,
    check_width,
    provenance_of,
    timing_of,
    with_parts,
)
from .._data.silent import padded, unpadded
from .run import Run, Screening
from .stream import Stream

Source = Record | Iterable[Record | tuple[Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Storable):
    """Holds the cost of every stable model of every order, in a size that does not depend on the
    length of the record. Make one with `summarize` and pass it to `fit`. It is immutable."""

    _finished: tuple[Run, ...]
    _stream: Stream
    _repairs: tuple[str, ...]

    @property
    def input_names(self) -> tuple[str, ...]:
        return unpadded(self._stream.pending).input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._stream.pending.output_names

    def __len__(self) -> int:
        return sum(run.whole.rows for run in self._finished) + self._stream.rows

    def extend(
        self, source: Source, *, threads: int | None = None, callback: Callback | None = None
    ) -> "Summary":
        """Returns a new summary that also covers the rows that come next. See `summarize`."""
        chunks = chunks_of(source, self._stream.pending.dt)
        return absorbed(self, chunks, self._stream.screening, self._stream.knots, threads, callback)

    def __repr__(self) -> str:
        return (
            f"<Summary of {len(self)} rows: {list(self.input_names)} -> {list(self.output_names)}>"
        )


def runs_of(summary: Summary) -> list[Run]:
    return [*summary._finished, summary._stream.closed()]


def repairs_of(summary: Summary) -> tuple[str, ...]:
    return summary._repairs


def chunks_of(source: Source, dt: float | None) -> Iterator[Record]:
    wanted = "summarize takes a Record, or an iterable of Records or of pairs (u, y)"
    if isinstance(source, Record):
        source = [source]
    elif (
        isinstance(source, tuple)
        and len(source) == 2
        and (source[0] is None or hasattr(source[0], "shape"))
    ):
        source = [(source[0], source[1])]
    if not isinstance(source, Iterable):
        raise DataError(f"{wanted}, not {type(source).__name__}")
    chunk: Any
    for number, chunk in enumerate(source):
        if isinstance(chunk, tuple) and len(chunk) == 2:
            try:
                chunk = Record(chunk[0], chunk[1], dt)
            except DataError as error:
                raise DataError(Message(f"chunk {number}: ", error)) from None
        if not isinstance(chunk, Record):
            raise DataError(f"{wanted}, but chunk {number} is of type {type(chunk).__name__}")
        yield chunk


def absorbed(
    summary: Summary | None,
    chunks: Iterable[Record],
    screening: Screening,
    knots: Knots | None,
    threads: int | None,
    callback: Callback | None,
) -> Summary:
    threads = checks.thread_count(threads)
    finished = list(summary._finished if summary else ())
    stream = summary._stream if summary else None
    repairs = dict.fromkeys(summary._repairs if summary else ())
    done = sum(run.whole.rows for run in finished)

    def report(progress: Progress) -> None:
        (callback or silent)(progress._replace(done=done + progress.done))

    for chunk in chunks:
        check_width(chunk, "a summary")
        repairs.update(dict.fromkeys(provenance_of(chunk).repairs))
        for number, rows in enumerate(map(padded, chunk.experiments)):
            if stream and number == 0:
                check_same_channels(unpadded(stream.pending), chunk, "a chunk")
                if not stream.pauses_before(rows):
                    stream = stream.pushed(rows, threads, report)
                    continue
                repairs["A long hole between two chunks starts a new experiment."] = None
            if stream:
                finished.append(stream.closed())
                done += stream.rows
                rows = with_parts(rows, timing=timing_of(stream.pending))
            stream = Stream.opened(rows, screening, knots, threads, report)
    if stream is None:
        raise DataError("there is nothing to summarize: the source gave no chunks")
    report(Progress("rows", stream.rows, None))
    return Summary(tuple(finished), stream, tuple(repairs))
