"""The records and summaries that share one model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from .._base.errors import DataError
from .._data import silent
from .._data.curves import Curve
from .._data.record import (
    Record,
    answering_to,
    check_same_channels,
    check_same_time_unit,
    is_at_hand,
    provenance_of,
    time_scale_of,
    timing_of,
    with_parts,
)
from .._data.timing import Timing
from .._summary.run import Run
from .._summary.summary import Summary, repairs_of, runs_of
from .settings import Settings

Data = Record | Summary | Iterable[Record | Summary]


@dataclass(frozen=True)
class Dataset:
    """The experiments of one fit, as records or summarised runs, and the repairs made to them."""

    experiments: list[Record | Run]
    repairs: tuple[str, ...]

    @classmethod
    def of(cls, data: Data) -> "Dataset":
        """Collects the experiments of `data`, and checks that their channels and time units
        agree."""
        is_many = (
            isinstance(data, Iterable) and not isinstance(data, str) and not hasattr(data, "shape")
        )
        sources: list[Any] = list(data) if is_many else [data]  # type: ignore[arg-type]
        if not sources:
            raise DataError("there is nothing to fit: the list of experiments is empty")
        for number, source in enumerate(sources):
            if isinstance(source, Curve):
                raise DataError(
                    "a curve is fitted on its own: give it to fit, or a list to fit_many"
                )
            if not isinstance(source, Record | Summary):
                raise DataError(
                    f"fit takes a Record, a Summary or a list of them, not "
                    f"{type(source).__name__}: make one with Record(u, y, dt=...), "
                    "Record.from_frame or read"
                )
            check_same_channels(sources[0], source, f"experiment {number}")
        experiments: list[Record | Run] = []
        repairs: list[str] = []
        for source in sources:
            is_record = isinstance(source, Record)
            experiments += source.experiments if is_record else runs_of(source)
            repairs += provenance_of(source).repairs if is_record else repairs_of(source)
        first, *others = (x if isinstance(x, Record) else x.first_rows for x in experiments)
        for other in others:
            check_same_time_unit(time_scale_of(first), other, "the list")
        return cls(experiments, tuple(dict.fromkeys(repairs)))

    def answering_to(self, settings: Settings) -> "Dataset":
        """Returns the dataset whose channels have the names by which the settings know them."""

        def renamed(rows: Record) -> Record:
            return answering_to(rows, settings.mentioned) if provenance_of(rows).labelled else rows

        experiments = [
            renamed(x) if isinstance(x, Record) else replace(x, first_rows=renamed(x.first_rows))
            for x in self.experiments
        ]
        return replace(self, experiments=experiments)

    @property
    def records(self) -> list[Record]:
        """Returns the experiments that are not summarised."""
        return [each for each in self.experiments if isinstance(each, Record)]

    @property
    def is_at_hand(self) -> bool:
        """Says whether another pass over all rows, in memory, is affordable."""
        return all(isinstance(each, Record) and is_at_hand(each) for each in self.experiments)

    @property
    def example(self) -> Record:
        """Returns rows that have the experiments' channels, without the silent input."""
        first = self.experiments[0]
        return silent.unpadded(first if isinstance(first, Record) else first.first_rows)

    @property
    def has_inputs(self) -> bool:
        """Says whether the experiments have inputs, other than the silent one."""
        return bool(self.example.input_names)

    def padded(self) -> "Dataset":
        """Returns a copy whose records have the silent input, as its summaries do already."""
        experiments = [silent.padded(x) if isinstance(x, Record) else x for x in self.experiments]
        return replace(self, experiments=experiments)

    def with_delays_of(self, timing: Timing) -> "Dataset":
        """Returns a copy whose records have the delays of `timing`, and keep their own holds."""
        experiments = [
            with_parts(each, timing=timing.with_holds_of(timing_of(each)))
            if isinstance(each, Record)
            else each
            for each in self.experiments
        ]
        return replace(self, experiments=experiments)
