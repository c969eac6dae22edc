"""The records and summaries that share one model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._base.errors import DataError
from .._data.record import Record, check_same_channels
from .._summary import Summary
from .._summary.run import Run

Data = Record | Summary | Iterable[Record | Summary]


@dataclass(frozen=True)
class Dataset:
    sources: list[Record | Summary]

    @classmethod
    def of(cls, data: Data) -> "Dataset":
        is_many = (
            isinstance(data, Iterable) and not isinstance(data, str) and not hasattr(data, "shape")
        )
        sources: list[Any] = list(data) if is_many else [data]  # type: ignore[arg-type]
        if not sources:
            raise DataError("there is nothing to fit: the list of experiments is empty")
        for number, source in enumerate(sources):
            if not isinstance(source, Record | Summary):
                raise DataError(
                    f"fit takes a Record, a Summary or a list of them, not "
                    f"{type(source).__name__}: make one with Record(u, y, dt=...), "
                    "Record.from_frame or read"
                )
            check_same_channels(sources[0], source, f"experiment {number}")
        return cls(sources)

    @cached_property
    def experiments(self) -> list[Record | Run]:
        return [
            experiment
            for source in self.sources
            for experiment in (source.experiments if isinstance(source, Record) else source._runs())
        ]

    @property
    def records(self) -> list[Record]:
        """The experiments that are not summarised."""
        return [each for each in self.experiments if isinstance(each, Record)]

    @property
    def is_at_hand(self) -> bool:
        """Whether another pass over all rows, in memory, is affordable."""
        return all(isinstance(each, Record) and each._is_at_hand() for each in self.sources)

    @property
    def repairs(self) -> tuple[str, ...]:
        by_source = (
            each._provenance.repairs if isinstance(each, Record) else each._repairs
            for each in self.sources
        )
        return tuple(dict.fromkeys(repair for repairs in by_source for repair in repairs))
