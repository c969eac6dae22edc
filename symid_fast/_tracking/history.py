"""What `track` returns: the answers of all windows, and the changes."""

from array import array
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.storable import Storable
from .._data.record import Record, clock_of, provenance_of, time_scale_of
from .._diagnosis.case import Case
from .._diagnosis.findings import Finding, examine
from .._diagnosis.parts import fitted_parts
from .._diagnosis.quality import data_repaired
from .._display import document
from .._display.history_report import Course, Timeline, of_history
from .._methods.estimate import Estimate, support_of
from .._models.eigenform import Units, with_fields
from .answer import LOCAL, Answer, local_case, quantities_of
from .changes import Changes, Found
from .reference import Reference
from .spans import Span

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

OPEN = np.nan, -np.inf, np.inf  # the value and the limits of what a window does not say


@dataclass(frozen=True)
class Change(Storable):
    """Holds a sudden change. `row` is the first row after it, and `time` is that row's, as a
    timestamp if the record has those. `name` is the quantity that moved most, as in `to_frame`."""

    row: int
    time: Any
    name: str
    before: float
    after: float


class Verdict(NamedTuple):
    """What the tests say of all windows together."""

    changes: list[Found]
    shared: list[Finding]  # those that bear on every window

    @classmethod
    def of(cls, reference: Reference, tester: Changes, repairs: tuple[str, ...]) -> "Verdict":
        """Returns the changes, and what is wrong with the structure or the data."""
        local = *LOCAL, "changed", "fragile", "data_repaired"
        shared = {x.code: x for x in examine(Case(reference.estimate)) if x.code not in local}
        more = {"nonlinear": tester.nonlinearity, "data_repaired": data_repaired(repairs)}
        shared |= {code: Finding(code, message) for code, message in more.items() if message}
        return cls(tester.found, list(shared.values()))


@dataclass(frozen=True, eq=False, repr=False)
class History(Storable):
    """Holds a system's quantities window by window. Printing it gives a report."""

    _windows: Course
    _codes: list[tuple[str, ...]]  # by window: of its own findings
    _pending: Verdict | Callable[[], Verdict]  # of rows in memory, it is worked out on demand

    @cached_property
    def _verdict(self) -> Verdict:
        return self._pending() if callable(self._pending) else self._pending

    @property
    def _changes(self) -> list[Found]:
        return self._verdict.changes

    @cached_property
    def _holds_change(self) -> NDArray[np.bool_]:
        times, course = np.array([change.time for change in self._changes]), self._windows
        return times.searchsorted(course.ends) > times.searchsorted(course.starts, "right")

    @cached_property
    def _course(self) -> Course:
        """Returns the windows. One that holds a change fits neither side, so its intervals reach to
        those of the nearest that hold none. They are open if there is no such window."""
        numbers, mixed = self._windows.numbers.copy(), np.flatnonzero(self._holds_change)
        plain = numbers[~self._holds_change]
        sides = np.concatenate([unknown := np.tile(OPEN, (1, numbers.shape[1], 1)), plain, unknown])
        before, after = (sides[mixed - np.arange(len(mixed)) + k] for k in (0, 1))
        own = numbers[mixed]
        is_free = own[..., 1] < own[..., 2]  # and not known, or without an interval
        for k, extreme in ((1, np.fmin), (2, np.fmax)):
            reach = extreme.reduce([own[..., k], before[..., k], after[..., k]])
            numbers[mixed, :, k] = np.where(is_free, reach, own[..., k])
        return self._windows._replace(numbers=numbers)

    @cached_property
    def _findings(self) -> list[tuple[str, ...]]:
        """Returns the codes of each window's findings, with `changed` where it holds a change."""
        shared = tuple(finding.code for finding in self._verdict.shared)
        pairs = zip(self._holds_change.tolist(), self._codes, strict=True)
        return [tuple(dict.fromkeys(("changed",) * mixes + own + shared)) for mixes, own in pairs]

    @property
    def changes(self) -> list[Change]:
        """Lists the sudden changes, in order. A steady one shows only in the windows."""
        times = self._course.timeline.stamped(np.array([x.time for x in self._changes])).tolist()
        return [Change(x.row, time, *x[2:]) for x, time in zip(self._changes, times, strict=True)]

    def to_frame(self) -> "DataFrame":
        """Returns a row for each quantity in each window: the window's `start` and `end`, the
        columns of `FitResult.to_frame` with 95 % intervals, and the codes of its `findings`."""
        import pandas as pd

        timeline, starts, ends, names, units, numbers = self._course
        count, (values, lower, upper) = len(names), numbers.reshape(-1, 3).T
        findings = np.array([" ".join(codes) for codes in self._findings], object)
        return pd.DataFrame(
            {
                "start": timeline.stamped(starts.repeat(count)),
                "end": timeline.stamped(ends.repeat(count)),
                "name": names * len(starts),
                "value": values,
                "lower": lower,
                "upper": upper,
                "unit": units * len(starts),
                "findings": findings.repeat(count),
            }
        )

    def plot(self) -> "Figure":
        """Draws each quantity against time with its interval, and marks the changes."""
        from .._display.history_plots import plot_history

        return plot_history(self._course, self._changes, self._findings)

    def __getstate__(self) -> dict[str, Any]:
        """Keeps the answers, and none of the rows."""
        return Storable.__getstate__(replace(self, _pending=self._verdict))

    def __str__(self) -> str:
        return document.as_text(sections_of(self, self._verdict.shared))

    def _repr_html_(self) -> str:
        return document.as_html(sections_of(self, self._verdict.shared))

    def __repr__(self) -> str:
        windows, count, _ = self._windows.numbers.shape
        return f"<History of {count} quantities in {windows} windows>"


def shared_findings(history: History) -> list[Finding]:
    """Returns the findings that bear on every window."""
    return history._verdict.shared


def sections_of(history: History, shared: list[Finding]) -> list[document.Section]:
    """Returns the sections of the report, with the shared findings in these words."""
    return of_history(history._course, history._changes, history._findings, shared)


class Table:
    """Gathers the windows' answers under the names that the reference has, as bare numbers."""

    def __init__(self, reference: Reference, rows: Record) -> None:
        scale = time_scale_of(rows)
        self._timeline = Timeline(scale.unit, clock_of(rows).origin, provenance_of(rows).has_zone)
        own = quantities_of(local_case(_with_units(reference.estimate, scale.unit)))
        self._units = {quantity.name: quantity.unit for quantity in own}
        self._edges, self._numbers = array("d"), array("d")
        self._squares, self._outputs = array("d"), len(rows.output_names)
        self._codes: list[tuple[str, ...]] = []

    def add(self, window: Span, answer: Answer) -> None:
        """Adds the answer of the next window."""
        said = {x.name: (x.value, x.lower, x.upper) for x in answer.quantities}
        self._edges.extend((window.start, window.end))
        self._numbers.extend(x for name in self._units for x in said.get(name, OPEN))
        self._squares.extend(np.broadcast_to(answer.squares, self._outputs))
        self._codes.append(answer.codes)

    def usual_squares(self, start: float, end: float) -> Array:
        """Returns each output's mean squared error in the median window that begins between two
        times. It is infinite if there is none."""
        first, last = (
            bisect_left(range(len(self._codes)), time, key=lambda k: self._edges[2 * k])
            for time in (start, end)
        )
        squares = np.reshape(
            self._squares[first * self._outputs : last * self._outputs], (-1, self._outputs)
        )
        fitted = squares[squares[:, 0] == squares[:, 0]]
        return np.asarray(np.median(fitted, axis=0) if len(fitted) else np.inf)

    def history(self, verdict: Verdict | Callable[[], Verdict]) -> History:
        """Returns the history of all windows so far."""
        starts, ends = np.reshape(self._edges, (-1, 2)).T
        numbers: Array = np.reshape(self._numbers, (len(starts), -1, 3))
        named = list(self._units), list(self._units.values())
        return History(Course(self._timeline, starts, ends, *named, numbers), self._codes, verdict)


def _with_units(estimate: Estimate, time_unit: str) -> Estimate:
    """Returns the estimate with what its quantities need to have units."""
    parts = support_of(estimate).parts
    fields = {"units": Units(time_unit), "parts": parts and fitted_parts(parts)}
    return replace(estimate, model=with_fields(estimate.model, **fields))
