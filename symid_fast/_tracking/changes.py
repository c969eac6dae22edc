"""The sudden changes in a record: the test behind the finding `changed`, repeated.

It is repeated on the rows to either side of each change that it finds. Two changes can also hide
each other, or pass for a steady one. So rows that one model fits far worse than their windows do
are tested in two parts. Where it finds nothing at all, a lasting shift is sought.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError, FitError
from .._data.record import rows_of
from .._diagnosis import inconstancy
from .._diagnosis.case import Case
from .._diagnosis.variation.shift import lasting_shift, without_slow_modes
from .._methods import pipeline, policy
from .._methods.dataset import Dataset
from .._methods.settings import Settings
from .._methods.variation import Varied
from .._models.eigenform import form_of
from .spans import Span

# A span has so many windows, within these limits on its rows.
WINDOWS, ROWS = 10, (1 << 15, 1 << 19)
OVERLAP = 0.25  # of a span, or of rows that are parted. A change near one end is left to the next.
MARGIN = 1 / 64  # of the rows that were tested: left out beside a change, whose row may be off
SHORTEST = 1 / 8  # of a span: fewer rows are not tested again
SLIGHT = 1 - policy.CLOSE_FIT_PERCENT / 100  # of an output's spread
NEAR = 1 / 8, 1 / 4  # of the rows that were tested: those to either side of a change that place it


class Found(NamedTuple):
    """A sudden change of the quantity with this name."""

    row: int
    time: float
    name: str
    before: float
    after: float


def span_length(window: float, dt: float) -> float:
    """Returns the time that the first test is to span."""
    return min(max(WINDOWS * window, ROWS[0] * dt), ROWS[1] * dt)


@dataclass
class Changes:
    """Gathers the changes in one span after another."""

    settings: Settings
    usual: Callable[[float, float], Array]  # the squared errors of the windows between two times
    found: list[Found] = field(default_factory=list)
    nonlinearity: str | None = None  # the first that a span shows: in windows it passes for time

    def test(self, spans: Iterable[Span]) -> None:
        """Adds the changes in the next spans. Each is tested from the last known change on, so that
        none is found twice."""
        for span in spans:
            first, rows = span.first_row, len(span.rows)
            known = self.found[-1].row - first + _margin(rows) if self.found else 0
            own = self._among(span, max(known, 0), rows, again=False)
            self.found += [change._replace(row=first + change.row) for change in own]

    def _among(self, span: Span, first: int, last: int, *, again: bool = True) -> list[Found]:
        """Returns the changes among some rows of a span, in order. Where it is tested `again`, the
        errors must matter beside the whole span's swing, since a close fit is always a little
        wrong, and a few rows can make that look like a change."""
        if last - first < SHORTEST * len(span.rows) or not (
            case := self._fitted(span, first, last)
        ):
            return []
        squares, margin = case.error_shares * case.scaling.y_unit**2, _margin(last - first)
        if again and np.all(squares < SLIGHT**2 * np.nanvar(span.rows.y, axis=0)):
            return []
        found = _sudden(span, first, case, inconstancy.notable(case))
        if not (again or self.nonlinearity):
            self.nonlinearity = inconstancy.nonlinear(case)
        usual = self.usual(*span.rows[first:last].t[[0, -1]])
        is_explained = bool(found) or inconstancy.explains_all(case)
        may_hide_two = not is_explained or (
            inconstancy.is_all_a_change(case) and not (found or again)
        )
        if may_hide_two and np.any(squares > policy.FAR_WORSE_RATIO * usual):
            size = int((last - first) / (2 - OVERLAP))
            early = self._among(span, first, first + size)
            known = early[-1].row + margin if early else 0
            if both := early + self._among(span, max(last - size, known), last):
                return both
        if not (is_explained or again or any(not x.level for x in inconstancy.notable(case))):
            found = _shift(span, first, case)
        edges = [first - margin, *(change.row for change in found), last + margin]
        sides = [(low + margin, high - margin) for low, high in pairwise(edges)] * bool(found)
        placed = [
            self._placed(span, x, a[0], b[1])
            for x, a, b in zip(found, sides, sides[1:], strict=False)
        ]
        return sorted(placed + [x for side in sides for x in self._among(span, *side)])

    def _placed(self, span: Span, change: Found, first: int, last: int) -> Found:
        """Returns a change at the row that a test of only the rows near it gives, if that finds it.
        The test works on a fixed number of blocks, which are then shorter."""
        for reach in (int(share * (last - first)) for share in NEAR):
            low, high = max(change.row - reach, first), min(change.row + reach, last)
            case = self._fitted(span, low, high)
            near = _sudden(span, low, case, inconstancy.notable(case)) if case else []
            if len(near) == 1 and abs(near[0].row - change.row) <= 2 * _margin(last - first):
                return change._replace(row=near[0].row, time=near[0].time)
        return change

    def _fitted(self, span: Span, first: int, last: int) -> Case | None:
        """Fits some rows of a span as one system, if they can be."""
        try:
            return Case(pipeline.estimate(Dataset.of(span.rows[first:last]), self.settings))
        except (DataError, FitError):
            return None


def _sudden(span: Span, first: int, case: Case, variations: list[Varied]) -> list[Found]:
    """Returns the sudden ones of the variations in a fit that begins at the row `first`."""
    found = []
    for varied in variations:
        if varied.moment and (moved := inconstancy.main_quantity(case, varied)):
            row = first + varied.moment.row
            found.append(Found(row, float(rows_of(span.rows, row, row + 1).t[0]), *moved))
    return sorted(found)


def _shift(span: Span, first: int, case: Case) -> list[Found]:
    """Returns any lasting shift in a fit that begins at the row `first`."""
    if case.is_exact or not form_of(case.model).is_stable:
        return []
    case = without_slow_modes(case)
    varied = lasting_shift(case)
    return _sudden(
        span, first, case, [varied] if varied and inconstancy.matters(case, varied) else []
    )


def _margin(rows: int) -> int:
    """Returns the rows by which a change may be misplaced, among so many."""
    return int(MARGIN * rows) + 1
