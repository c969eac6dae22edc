"""Where the tables over an operating point have their knots."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option, keyword
from .._data.knots import Knots, misses
from .._data.record import Record
from .._models.tables import Tables
from .._summary.run import Run
from . import policy

SAMPLE = 1 << 16  # rows, that show where the operating point has been
MOST_KNOTS = 200
PRODUCTS = 48  # of inputs and hat functions, at most: the summary grows with their square
VARIES_WITH = keyword("varies_with")


@dataclass(frozen=True)
class OperatingPoint:
    """The input that the tables vary with, and any range or knots, as `varies_with` gives them."""

    name: str
    points: tuple[float, ...] = ()  # none, the ends of its range, or the knots

    @classmethod
    def checked(cls, given: Any) -> "OperatingPoint":
        """Parses and validates the argument `varies_with`."""
        if isinstance(given, str):
            return cls(given)
        if not (hasattr(given, "items") and len(given) == 1):
            raise DataError(
                VARIES_WITH + " takes the name of one input, or maps it to its range or its knots, "
                f'as in {{"soc": (0, 1)}}, not {given!r}'
            )
        ((name, points),) = given.items()
        points = checks.matrix(points, "the range or the knots in " + VARIES_WITH, 1, None)[0]
        if not 2 <= len(points) <= MOST_KNOTS or np.diff(points).min() <= 0:
            raise DataError(
                VARIES_WITH + f" needs a range, or up to {MOST_KNOTS} knots, that increase"
            )
        return cls(name, tuple(points.tolist()))

    def _column(self, like: Record) -> int:
        """Returns the operating point's index among the inputs, and checks the number of others."""
        if self.name in like.output_names and self.name not in like.input_names:
            raise DataError(
                VARIES_WITH + f" names the output {self.name!r}, but it must be an input"
            )
        column = checks.position(self.name, like.input_names, VARIES_WITH)
        if not 1 <= len(like.input_names) - 1 <= PRODUCTS // 3:
            raise DataError(
                f"the operating point {self.name!r} drives nothing, so "
                + VARIES_WITH
                + f" needs between 1 and {PRODUCTS // 3} inputs beside it"
            )
        return column

    def span(self, chunks: Iterable[Record]) -> tuple[float, float]:
        """Returns the least and the greatest value of the operating point in the `chunks`."""
        ends = np.array([(s.min(), s.max()) for s in (x.u[:, self._column(x)] for x in chunks)])
        return float(ends.min()), float(ends.max())

    def knots(self, like: Record, records: list[Record]) -> Knots:
        """Returns the knots of the tables, for records with the channels of `like`. Unless they
        were given, they are spread over the given range or the values that the `records` visit, and
        crowded at the ends."""
        column, m = self._column(like), len(like.input_names)
        if len(self.points) > 2:
            return _with_coarse(column, m, np.array(self.points))
        if not (self.points or records):
            example = {self.name: (0, 1)}
            raise DataError(
                Message(
                    f"one pass over chunks cannot know the range of {self.name!r} in advance: "
                    "give it, as in ",
                    Option("varies_with", example, wording=f"varies_with={example}"),
                )
            )
        visited = np.array(self.points) if self.points else _visited(records, column)
        check_varies(self.name, *visited[[0, -1]])
        rows = math.inf if self.points else sum(map(len, records))
        count = int(np.clip(rows / policy.ROWS_OF_A_KNOT, 3, policy.KNOTS))
        if len(visited) <= count and not self.points:
            return _with_coarse(column, m, visited)
        shares = np.linspace(0, 1, len(visited)) + (visited - visited[0]) / np.ptp(visited)
        ends_first = 1 - np.cos(np.linspace(0, np.pi, count))
        return _with_coarse(column, m, np.unique(np.interp(ends_first, shares, visited)))


def check_varies(name: str, low: float, high: float) -> None:
    """Raises a `DataError` if the operating point's range is a single value, up to rounding."""
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        raise DataError(
            f"the operating point {name!r} is constant at {low:.6g}, so nothing can vary with it: "
            "fit without " + VARIES_WITH + " and without that input"
        )


def _visited(records: list[Record], column: int) -> Array:
    """Returns the sorted distinct values in a sample of one input, so a long rest counts once."""
    stride, found = 1 + sum(map(len, records)) // SAMPLE, list[Any]()
    for s in (run.u[:, column] for run in records):
        found += [np.asarray(s[::stride], float), [float(s.min()), float(s.max())]]
    values = np.unique(np.concatenate(found))
    checks.check_finite(values, "the operating point")
    return values[np.r_[True, np.diff(values) > 1e-9 * np.ptp(values)]]


def _with_coarse(column: int, m: int, fine: Array) -> Knots:
    """Returns the `fine` knots of the offset, with an evenly chosen subset for the gains."""
    count = min(policy.GAIN_KNOTS, PRODUCTS // (m - 1), len(fine))
    return Knots(column, fine, fine[np.linspace(0, len(fine) - 1, count).round().astype(int)])


def refined(knots: Knots, tables: Tables, errors: Array) -> Knots | None:
    """Returns the knots with a midpoint added to each interval where linear interpolation misses
    the offset by more than the RMS `errors`. Returns None if no miss is significant, or if the
    knots are fewer than `policy.KNOTS`."""
    missed = misses(tables.knots, tables.offset / errors).max(axis=1)
    if len(knots.fine) < policy.KNOTS or missed.max() < policy.SIGNIFICANT_Z:
        return None
    fine = np.union1d(knots.fine, (tables.knots[:-1] + np.diff(tables.knots) / 2)[missed > 1])
    return Knots(knots.column, fine, knots.coarse)


def shared_knots(wanted: OperatingPoint | None, experiments: list[Record | Run]) -> Knots | None:
    """Returns the knots for all experiments, or None if there are no tables. Summaries have their
    knots already, which must agree with each other and with what is `wanted`."""
    runs = [each for each in experiments if isinstance(each, Run)]
    if not runs:
        records = [each for each in experiments if isinstance(each, Record)]
        return wanted.knots(records[0], records) if wanted else None
    first, *others = (run.gauge.knots for run in runs)
    if any(not (x.is_like(first) if x and first else x is first) for x in others):
        raise DataError(
            "the summaries were made with different knots, so they share no model: give each the "
            "same range in " + VARIES_WITH
        )
    if wanted and not (first and _agrees(wanted, first, runs[0].first_rows)):
        raise DataError(
            "a finished summary cannot take another "
            + VARIES_WITH
            + ": give it to summarize, or fit the rows"
        )
    return first


def _agrees(wanted: OperatingPoint, knots: Knots, like: Record) -> bool:
    """Says whether a summary's `knots` are the ones that `wanted` asks for."""
    if wanted.points:
        return knots.is_like(wanted.knots(like, []))
    return like.input_names[knots.column] == wanted.name
