"""The report on a system over time."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._data import clock
from .._diagnosis.findings import Finding
from .answers import number
from .document import Section

SHOWN_CHANGES = 40

# The row and the time of a change, the name of a quantity, and its values before and after.
Moved = tuple[int, float, str, float, float]


class Timeline(NamedTuple):
    """Says what the numbers on a time axis mean."""

    unit: str
    origin: int | None  # as in a `Clock`
    has_zone: bool

    def stamped(self, times: Array) -> Any:
        """Returns the times as timestamps, in UTC if they had a zone, or else as they are."""
        if not self.origin:
            return times
        import pandas as pd

        return pd.DatetimeIndex(
            clock.moments(times, self.origin), tz="UTC" if self.has_zone else None
        )

    def label(self, time: float) -> str:
        """Returns a time in words."""
        stamps = [x + " UTC" * self.has_zone for x in clock.stamps(np.array([time]), self.origin)]
        return "".join(stamps) or f"{time:.9g} {self.unit}".strip()


class Course(NamedTuple):
    """Holds the quantities of all windows."""

    timeline: Timeline
    starts: Array
    ends: Array
    names: list[str]
    units: list[str]
    numbers: Array  # windows by quantities by the value, the lower limit and the upper one

    @property
    def is_bounded(self) -> Any:
        """Says of each window and quantity whether it has a value, and no open limit."""
        return np.isfinite(self.numbers[..., 0]) & ~np.isinf(self.numbers[..., 1:]).any(axis=2)


def of_history(
    course: Course,
    changes: Sequence[Moved],
    findings: Sequence[tuple[str, ...]],
    shared: Sequence[Finding],
) -> list[Section]:
    """Returns the sections on the quantities, the changes and the findings. Those come as codes
    for each window, and the `shared` ones also in words."""
    label, count = course.timeline.label, len(course.starts)
    rows = [["", "First", "95 % interval", "Last", "95 % interval", "Unit"]]
    for k, (name, unit) in enumerate(zip(course.names, course.units, strict=True)):
        said = np.flatnonzero(course.is_bounded[:, k])
        ends = course.numbers[said[[0, -1]] if said.size else [0, -1], k]
        cells = [(number(x), f"{number(low)} to {number(high)}") for x, low, high in ends]
        rows.append([name, *cells[0], *cells[1], unit])
    first, last = label(course.starts[0]), label(course.ends[-1])
    title = f"{count} window{'s' * (count > 1)}, from {first} to {last}"
    notes = ["First and last are of the windows whose interval is finite."] * (
        not course.is_bounded.all()
    )
    return [
        Section(title, rows, notes, has_header=True),
        _of_changes(course, changes),
        _of_findings(findings, shared),
    ]


def _of_changes(course: Course, changes: Sequence[Moved]) -> Section:
    """Returns the section that lists the sudden changes."""
    if not changes:
        return Section("No sudden changes", [], [])
    rows = [
        [course.timeline.label(time), str(row), name, number(before), number(after)]
        for row, time, name, before, after in changes[-SHOWN_CHANGES:]
    ]
    notes = [f"These are the last {len(rows)} of {len(changes)}."] * (len(rows) < len(changes))
    header = ["Time", "Row", "Quantity", "Before", "After"]
    return Section("Sudden changes", [header, *rows], notes, has_header=True)


def _of_findings(findings: Sequence[tuple[str, ...]], shared: Sequence[Finding]) -> Section:
    """Returns the section that counts the windows with each finding."""
    if not (counts := Counter(code for codes in findings for code in codes)):
        return Section("No findings", [], [])
    rows = [[code, f"in {count} of {len(findings)} windows"] for code, count in counts.items()]
    notes = [*map(str, shared)] + ["A fit of one such window says more."] * (
        len(counts) > len(shared)
    )
    return Section("Findings", rows, notes)
