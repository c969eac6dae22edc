"""`summarize`: one pass over rows that are too many to keep."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from .._base.errors import DataError
from .._base.progress import Callback
from .._data.chunks import following, pauses_before
from .._data.clock import Duration
from .._data.record import (
    Record,
    answering_to,
    check_same_channels,
    check_width,
    concatenated,
    in_memory,
    lacks_inputs,
    rows_of,
    timing_of,
    with_parts,
)
from .._methods.requirements import check_releases
from .._methods.settings import Delay, Settings, VariesWith
from .._methods.stages import delays
from .._summary.run import Screening
from .._summary.summary import Source, Summary, absorbed, chunks_of


def summarize(
    source: Source,
    *,
    dt: float | None = None,
    window: Duration | None = None,
    delay: Delay = 0,
    varies_with: VariesWith | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
) -> Summary:
    """Summarises a record, or any number of its consecutive chunks, in one pass.

    A chunk is a `Record`, or a pair of arrays (u, y) sampled every `dt`, where u may be None.
    A record backed by Dask
    is summarised where its chunks live. How the rows are cut does not change the result.

    `delay` is as in `fit`, which cannot change it later; "auto" is judged on the first rows.
    So is `varies_with`, which for chunks needs the range or the knots.
    Spikes are noted for the finding `outliers`, but stay in.

    With a `window`, in the unit of the time axis or as a time delta, the summary forgets rows that
    are older than that, also as it is extended.
    """
    if dt is not None and isinstance(source, Record):
        raise DataError("dt is for chunks given as (u, y): a Record has its own")
    settings = Settings.checked(delay=delay, varies_with=varies_with, threads=threads)
    source = answering_to(source, settings.mentioned) if isinstance(source, Record) else source
    if isinstance(source, Record) and source.input_names and settings.varies_with:
        settings = replace(settings, knots=settings.varies_with.knots(source, [source]))
    mentioned = settings.mentioned
    chunks = (answering_to(chunk, mentioned) for chunk in chunks_of(source, dt))
    return summarize_for(chunks, settings, "note", callback, window)


def summarize_for(
    chunks: Iterator[Record],
    settings: Settings,
    screening: Screening,
    callback: Callback | None,
    window: Duration | None = None,
) -> Summary:
    """Summarises the chunks with the delays and the knots that a fit with these `settings` asks
    for."""
    if (settings.varies_with or settings.has_delay) and (excerpt := next(chunks, None)):
        check_width(excerpt, "a summary")
        if not excerpt.input_names:
            check_releases(settings)
        if settings.varies_with and not settings.knots:
            settings = replace(settings, knots=settings.varies_with.knots(excerpt, []))
        chunks = itertools.chain([excerpt], chunks)
    if settings.has_delay:
        first = _first_rows(chunks)
        chunks = itertools.chain(first, chunks)
        if not all(map(lacks_inputs, first)):
            timing = delays.timing(_beginning(first), settings)
            chunks = (
                with_parts(chunk, timing=timing.with_holds_of(timing_of(chunk))) for chunk in chunks
            )
    return absorbed(None, chunks, screening, settings.knots, settings.threads, callback, window)


def _first_rows(chunks: Iterator[Record]) -> list[Record]:
    """Takes whole chunks until they hold enough rows to estimate delays. All but the last are
    copied, since a source may reuse its buffers."""
    first: list[Record] = []
    rows = 0
    for chunk in chunks:
        rows += len(chunk)
        if rows >= delays.WINDOW:
            return [*first, chunk]
        first.append(chunk if lacks_inputs(chunk) else in_memory(chunk, copy=True))
    return first


def _beginning(chunks: list[Record]) -> list[Record]:
    """Returns the first rows of the first experiment, as one record."""
    joined = None
    for chunk in (each for each in chunks if not lacks_inputs(each)):
        run = chunk.experiments[0]
        rows = in_memory(rows_of(run, 0, min(len(run), delays.WINDOW)))
        if joined is not None:
            check_same_channels(joined, rows, "a chunk")
            if pauses_before(joined, rows):
                break
            rows = concatenated(joined, following(joined, rows))
        joined = rows
        if len(run) < len(chunk):
            break
    assert joined is not None
    return [joined[:]]  # which judges its clock afresh
