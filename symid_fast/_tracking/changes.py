"""The sudden changes in a record: the test behind the finding `changed`, repeated on the rows to
either side of each that it finds."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from .._base.errors import DataError, FitError
from .._data.record import Record, rows_of
from .._diagnosis import inconstancy
from .._diagnosis.case import Case
from .._methods import pipeline
from .._methods.dataset import Dataset
from .._methods.settings import Settings
from .spans import Cutter, Part, Span, cut

# A span has so many windows, within these limits on its rows. A longer one shows a smaller change,
# but would miss one that is soon undone.
WINDOWS, ROWS = 10, (1 << 15, 1 << 19)
OVERLAP = 0.25  # of a span. A change near its end is left to the next.
MARGIN = 1 / 64  # of the rows that were tested: left out beside a change, whose row may be off
SHORTEST = 1 / 16  # of a span: fewer rows are not tested again


class Found(NamedTuple):
    """A sudden change of the quantity with this name."""

    row: int
    time: float
    name: str
    before: float
    after: float


def span_length(window: float, dt: float) -> float:
    """Returns the time that one test is to span."""
    return min(max(WINDOWS * window, ROWS[0] * dt), ROWS[1] * dt)


class Changes:
    """Gathers the changes in spans that overlap."""

    def __init__(self, settings: Settings) -> None:
        self.found: list[Found] = []
        self._settings = replace(settings, noise=None)

    def of_all(self, cutter: Cutter, rows: Part) -> list[Found]:
        """Returns the changes in rows that are all at hand."""
        self.found = []
        self.add_each(cut(rows.rows, cutter.length, cutter.step))
        return self.found

    def add_each(self, spans: Iterable[Span]) -> None:
        """Tests the next spans."""
        for span in spans:
            self._add(span)

    def _add(self, span: Span) -> None:
        """Tests the next span from its last known change on, so that none is found twice."""
        rows, first = span.rows, 0
        if self.found and (known := self.found[-1].row - span.first_row) > -MARGIN * len(rows):
            first = known + int(MARGIN * len(rows)) + 1
        for change in self._between(rows, first, len(rows)):
            self.found.append(change._replace(row=span.first_row + change.row))

    def _between(self, rows: Record, first: int, last: int) -> Iterator[Found]:
        """Yields the changes among some of the rows, in order."""
        if last - first < SHORTEST * len(rows) or not (found := self._tested(rows, first, last)):
            return
        margin = int(MARGIN * (last - first)) + 1
        edges = [first - margin, *(change.row for change in found), last + margin]
        for k, (low, high) in enumerate(pairwise(edges)):
            yield from self._between(rows, low + margin, high - margin)
            yield from found[k : k + 1]

    def _tested(self, rows: Record, first: int, last: int) -> list[Found]:
        """Returns the changes that one fit of some rows shows."""
        try:
            case = Case(pipeline.estimate(Dataset.of(rows[first:last]), self._settings))
        except (DataError, FitError):
            return []
        found = []
        for varied in inconstancy.notable(case):
            if varied.moment and (moved := inconstancy.main_quantity(case, varied)):
                row = first + varied.moment.row
                found.append(Found(row, float(rows_of(rows, row, row + 1).t[0]), *moved))
        return sorted(found)
