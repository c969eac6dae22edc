"""What is done with one member of a fleet, and the cells that it gives."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from .._data.clock import Duration
from .._data.curves import Curve
from .._data.record import Record
from .._diagnosis.peaks import Distribution
from .._diagnosis.quantities import Quantity, quantities
from .._fitting import series
from .._fitting.fit import fit
from .._fitting.result import FitResult
from .._methods.dataset import Data
from .._methods.estimate import CurveSupport, support_of
from .._methods.operating_point import OperatingPoint
from .._methods.options import for_channels
from .._models.eigenform import unit_of_time
from .._summary import Summary
from .._tracking.track import track

Row = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """Holds what every member gets: a fit, or with a `window` a history."""

    options: Mapping[str, Any]  # of `fit`
    inputs: Sequence[str]  # as they were asked for, here and in the next
    outputs: Sequence[str]
    models: bool = False
    drawings: Sequence[str] = ()  # the names of the networks, if not their places
    window: Duration | None = None
    step: Duration | None = None

    def rows(self, experiments: Sequence[Record | Summary | Curve]) -> list[Row]:
        """Returns a member's rows of the table."""
        if isinstance(curve := experiments[0], Curve):
            return [self._of_fit(fit(curve, threads=1, **self.options))]
        options = for_channels(self.options, self.inputs, self.outputs, experiments[0])
        if self.window is not None:
            return self._of_history(experiments[0], options)
        return [self._of_fit(fit(cast(Data, experiments), threads=1, **options))]

    def for_series(
        self, sample: Callable[[list[int]], Iterable[Callable[[], Any]]], count: int
    ) -> "Job":
        """Returns the job with any shared order settled. `sample` gives loaders for the members at
        some places among so many."""
        if not (series.is_shared(self.options) and count):
            return self
        return replace(
            self, options=series.with_shared_order(self.options, sample(series.sampled(count)))
        )

    def _of_fit(self, result: FitResult) -> Row:
        """Returns the row of a fit."""
        model, support = result.model, support_of(result)
        rows = len(support.curve) if isinstance(support, CurveSupport) else int(support.rows)
        row: Row = {"rows": rows, "order": model.order}
        for name, percent in zip(model.output_names, result.fit_percent.tolist(), strict=True):
            row[f"fit_percent {name}"] = percent
        if self.options.get("delay") is not None:  # even where it is zero
            delays = zip(model.input_names, model.delays.tolist(), strict=True)
            row |= {f"delay {name}": delay for name, delay in delays}
        found = quantities(result, result.intervals(), result.parameters)
        if result.method == "drt":  # whose stages differ from curve to curve
            found = [x for x in found if x.topic[0] not in ("circuit", "time_constant")]
            found += [Quantity(("decade",), *x) for x in Distribution.of(result).decades(0.95)]
        for quantity in found:
            row |= self._cells(quantity)
        if result.network_table:
            chosen = [x.chosen for x in result.network_table].index(True)
            row["network"] = self.drawings[chosen] if self.drawings else chosen
        row["findings"] = " ".join(dict.fromkeys(finding.code for finding in result.findings))
        row["time_unit"] = unit_of_time(model)
        return row | ({"model": model.to_json()} if self.models else {})

    def _cells(self, quantity: Quantity) -> Iterator[tuple[str, float]]:
        """Yields a quantity's value and any limits. A table's entries have no columns unless all
        members were given the same knots."""
        topic, name, value, lower, upper, _ = quantity
        point = (given := self.options.get("varies_with")) and OperatingPoint.checked(given)
        if point and len(point.points) <= 2 and re.search(r" at .* = \S+$", name):
            return
        name = f"part {name}" if topic[0] == "parameter" else name
        yield name, float(value)
        if not math.isnan(lower):
            yield from ((f"{name} lower", lower), (f"{name} upper", upper))

    def _of_history(self, record: Any, options: dict[str, Any]) -> list[Row]:
        """Returns the rows of a history. A change stands in the first row of its quantity whose
        window ends after it, or else in a row of its own."""
        assert self.window is not None
        history = track(record, self.window, self.step, threads=1, **options)
        rows: list[Row] = history.to_frame().to_dict("records")
        for change in history.changes:
            free = (x for x in rows if "change_time" not in x and x["end"] > change.time)
            if not (row := next((x for x in free if x["name"] == change.name), None)):
                rows.append(row := {"name": change.name})
            row.update(change_time=change.time, before=change.before, after=change.after)
        return rows
