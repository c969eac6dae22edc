"""Cuts a stream of chunks into spans of time, and keeps only the rows that one still needs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import chunks
from .._data.record import Record, clock_of, in_memory, rows_of, with_parts
from .._data.silent import unpadded

BATCH = 1 << 12  # rows, up to which short chunks are gathered
LOADED = 1 << 18  # rows of a long chunk that are in memory at once


class Part(NamedTuple):
    """Consecutive rows in memory."""

    rows: Record
    is_new: bool  # an experiment starts with them


def parts_of(source: Iterable[Record], feed: chunks.Feed) -> Iterator[Part]:
    """Yields copies of the source's rows on one time axis, in parts of a handy size."""
    last, gathered, count = None, list[Part](), 0
    for chunk in source:
        for whole, is_new in feed.parts(last, chunk):
            whole = chunks.following(last, whole) if last else whole
            for first in range(0, len(whole), LOADED):
                rows = in_memory(rows_of(whole, first, min(first + LOADED, len(whole))), copy=True)
                gathered.append(Part(rows, is_new and not first))
                last, count = chunks.latest(last, rows), count + len(rows)
                if count >= BATCH:
                    yield joined(gathered)
                    gathered, count = [], 0
    if gathered:
        yield joined(gathered)


def joined(parts: list[Part]) -> Part:
    """Returns consecutive parts as one."""
    rows, are_new = zip(*parts, strict=True)
    return Part(unpadded(chunks.joined(rows, are_new)), are_new[0])


class Span(NamedTuple):
    """The rows from one time up to another."""

    start: float
    end: float
    first_row: int  # in the whole stream
    rows: Record


class Cutter:
    """Yields spans of one `length`, whose starts lie a `step` apart. Those without rows are
    skipped. If rows are left at the end, a last span ends with them."""

    def __init__(self, length: float, step: float, first: Record) -> None:
        self.length, self.step, self.dt = length, step, first.dt
        self.zero = float(rows_of(first, 0, 1).t[0])
        self._parts: list[Part] = []
        self._first_row = self._count = self._covered = 0  # of the parts, the spans, and their rows
        self._rows = 0  # that have come

    def pushed(self, part: Part) -> Iterator[Span]:
        """Takes in the next rows, and yields the spans that they complete."""
        rows = part.rows
        if clock_of(rows).times is None:  # a chunk may count from a zero of its own
            start = self.zero + self._rows * self.dt
            rows = with_parts(rows, clock=replace(clock_of(rows), start=start))
        self._parts.append(part._replace(rows=rows))
        self._rows += len(rows)
        now = float(rows_of(rows, len(rows) - 1, len(rows)).t[0]) + self.dt
        if self._next_start + self.length > now + self.dt / 2:
            return
        whole = joined(self._parts).rows
        t = whole.t
        while (start := self._next_start) + self.length <= now + self.dt / 2:
            first, last = self._edges(t, start)
            self._count += 1
            if first < last:
                self._covered = self._first_row + last
                yield Span(start, start + self.length, self._first_row + first, whole[first:last])
            elif first < len(t):  # there may be very many within a hole
                ahead = math.floor((t[first] - self.length - self.zero) / self.step)
                self._count = max(self._count, ahead)
        kept = min(self._edges(t, min(start, now - self.length))[0], len(t) - 1)
        self._parts = [Part(rows_of(whole, kept, len(whole)), False)]
        self._first_row += kept

    def finished(self) -> Iterator[Span]:
        """Yields the span that ends with the last row, unless another has reached that."""
        if self._covered < self._rows:
            whole = joined(self._parts).rows
            start = max(float(whole.t[-1]) + self.dt - self.length, self.zero)
            first = self._edges(whole.t, start)[0]
            yield Span(start, float(whole.t[-1]) + self.dt, self._first_row + first, whole[first:])

    @property
    def _next_start(self) -> float:
        return self.zero + self._count * self.step

    def _edges(self, t: np.ndarray, start: float) -> list[int]:
        """Returns the first row of a span, and the one after its last. A row that jitters about an
        edge belongs to the later span."""
        return list(t.searchsorted(np.array([start, start + self.length]) - self.dt / 2).tolist())


def cut(rows: Record, length: float, step: float) -> Iterator[Span]:
    """Yields the spans of rows that are at hand."""
    cutter = Cutter(length, step, rows)
    yield from cutter.pushed(Part(rows, True))
    yield from cutter.finished()
