"""What a user asks of a table."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from .._base import checks
from .._base.errors import DataError
from .._data import clock


@dataclass(frozen=True)
class Request:
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    time: str | None = None
    dt: float | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    group: str | None = None
    # The text of a request is part of the keys in batch journals, so later fields stay out of it.
    hold: Any = field(default=None, repr=False)

    @property
    def names(self) -> list[str]:
        return [*self.inputs, *self.outputs, *(n for n in (self.time, self.group) if n is not None)]

    @classmethod
    def checked(cls, inputs: Any, outputs: Any, time: Any, dt: Any, **options: Any) -> "Request":
        inputs, outputs = (
            tuple(map(str, given))
            if isinstance(given, Iterable) and not isinstance(given, str)
            else (str(given),)
            for given in (inputs, outputs)
        )
        if not inputs or not outputs:
            raise DataError("name at least one input and one output")
        if max(len(inputs), len(outputs)) > checks.MAX_CHANNELS:
            raise DataError(f"the limit is {checks.MAX_CHANNELS} inputs and as many outputs")
        if time is not None and dt is not None:
            raise DataError("give the time column or the step dt, not both")
        if options.get("decimal") not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {options['decimal']!r}")
        time, dt = None if time is None else str(time), None if dt is None else clock.step(dt)
        return cls(inputs, outputs, time, dt, **options)
