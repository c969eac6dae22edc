"""What a user asks of a table."""

import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, TypedDict

from .._base import checks, expressions
from .._base.atomic import PathLike
from .._base.errors import DataError
from .._base.messages import Message, Option, keyword
from .._base.units import SECONDS
from .._data import clock
from .._data.timing import Hold

# A moment whose fields all fill their digits.
EXAMPLE = datetime(2021, 11, 22, 13, 44, 55, tzinfo=timezone.utc)
WHITESPACE = r"\s+"
DELIMITERS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, " ": WHITESPACE}
Joined = PathLike | Sequence[PathLike] | Mapping[PathLike, str | None]


class ReadOptions(TypedDict, total=False):
    """The keywords of `read`, for the functions that pass them on."""

    dt: float | None
    dayfirst: bool | None
    timezone: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    hold: Hold | None
    delimiter: str | None
    time_unit: str | None
    missing: Sequence[float | str] | None
    max_gap: float | None
    define: Mapping[str, str] | None
    long: tuple[str, str] | None
    join: Joined | None
    time_format: str | None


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
    delimiter: str | None = field(default=None, repr=False)
    time_unit: str | None = field(default=None, repr=False)
    missing: tuple[float | str, ...] = field(default=(), repr=False)
    max_gap: float | None = field(default=None, repr=False)  # None: the log's own pace decides
    define: dict[str, str] = field(default_factory=dict, repr=False)
    long: tuple[str, ...] = field(default=(), repr=False)  # the columns of names and of values
    date: str | None = field(default=None, repr=False)  # where `time` is the time of day
    join: tuple[Path, ...] = field(default=(), repr=False)
    more_keys: tuple[str, ...] = field(default=(), repr=False)  # columns, after that of the `group`
    time_format: str | None = field(default=None, repr=False)
    join_times: tuple[str | None, ...] = field(default=(), repr=False)  # of all files, or of none

    @property
    def keys(self) -> tuple[str, ...]:
        """Returns the columns whose values tell the groups of rows apart."""
        return () if self.group is None else (self.group, *self.more_keys)

    def grouped(self, keys: Sequence[str]) -> "Request":
        """Returns the request with these `keys`."""
        return replace(self, group=keys[0] if keys else None, more_keys=tuple(keys[1:]))

    @property
    def names(self) -> list[str]:
        """Returns the names that the header may hold."""
        others = [name for name in (self.date, self.time, *self.keys) if name is not None]
        channels = list(self.long) or [*self.inputs, *self.outputs]
        used = [name for text in self.define.values() for name in expressions.likely_names(text)]
        return channels + others + used

    @property
    def needs_all_rows(self) -> bool:
        """Says whether no chunk of the table can be read without the others."""
        takes_rate = any(re.search(rf"\b{expressions.RATE}\s*\(", x) for x in self.define.values())
        return bool(self.long or self.join or takes_rate)

    @property
    def seconds(self) -> float:
        """Returns the number of seconds in one unit of the time column."""
        return SECONDS[self.time_unit or "s"]

    @property
    def missing_words(self) -> set[str]:
        return {word.strip().lower() for word in self.missing if isinstance(word, str)}

    @property
    def missing_codes(self) -> list[float]:
        return [code for code in self.missing if isinstance(code, float)]

    @property
    def later_options(self) -> str:
        """Returns, as text, the options that the request's `repr` leaves out, as far as they were
        given."""
        given = [(x.name, getattr(self, x.name)) for x in fields(self) if not x.repr]
        return "".join(ascii(x if name == "hold" else (name, x)) for name, x in given if x)

    @classmethod
    def checked(cls, inputs: Any, outputs: Any, time: Any, dt: Any, **options: Any) -> "Request":
        inputs, outputs = (
            () if x is None else tuple(map(str, _several(x))) for x in (inputs, outputs)
        )
        if not outputs:
            raise DataError("name at least one output")
        if max(len(inputs), len(outputs)) > checks.MAX_CHANNELS:
            raise DataError(f"the limit is {checks.MAX_CHANNELS} inputs and as many outputs")
        if time is not None and dt is not None:
            raise DataError("give the time column or the step dt, not both")
        options = {name: value for name, value in options.items() if value is not None}
        if isinstance(files := options.get("join"), Mapping) and any(files.values()):
            options["join_times"] = tuple(x and str(x) for x in files.values())
        options |= {name: check(options[name]) for name, check in CHECKS.items() if name in options}
        if "time_unit" in options and not isinstance(dt, numbers.Real | None):
            raise DataError(
                keyword("time_unit") + " is for plain numbers, and dt has a unit of its own"
            )
        if "time_format" in options and (dt is not None or "time_unit" in options):
            other = keyword("dt" if dt is not None else "time_unit")
            raise DataError(keyword("time_format") + " is for stamps, and cannot go with " + other)
        if "long" in options and dt is not None:
            raise DataError("long needs the time of each reading, and cannot go with dt")
        if isinstance(time, list | tuple):
            if len(time) not in (1, 2):
                raise DataError("time takes one column, or those of the date and the time of day")
            options["date"], time = str(time[0]) if time[1:] else None, time[-1]
        if options.get("join") and (time is None or "long" in options):
            raise DataError(
                Message(Option("join"), " needs a time column, and cannot go with ", Option("long"))
            )
        time, dt = None if time is None else str(time), None if dt is None else clock.step(dt)
        return cls(inputs, outputs, time, dt, **options)


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _decimal(given: Any) -> str:
    if given not in (".", ","):
        raise DataError(f"decimal must be '.' or ',', not {given!r}")
    return str(given)


def _delimiter(given: Any) -> str:
    if isinstance(given, str) and given in DELIMITERS:
        return DELIMITERS[given]
    is_mark = isinstance(given, str) and len(given) == 1 and given.isascii()
    if not is_mark or given.isalnum() or given in '"\r\n\0':
        raise DataError(
            f'delimiter must be one mark, such as ";", or "tab" or "space", not {given!r}'
        )
    return str(given)


def _missing(given: Any) -> tuple[float | str, ...]:
    """Returns the numbers and words that mark a missing value. A word that spells a number means
    that number."""
    found: list[float | str] = []
    for each in _several(given):
        if not isinstance(each, str | numbers.Real):
            raise DataError(f"missing takes numbers and words, not {each!r}")
        try:
            found += [float(each), *([each] if isinstance(each, str) else [])]
        except (ValueError, OverflowError):
            found.append(str(each))
    return tuple(found)


def _define(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping) or not all(isinstance(text, str) for text in given.values()):
        raise DataError('define must map names to expressions, as in {"heat": "I**2"}')
    return {str(name).strip(): text for name, text in given.items()}


def _long(given: Any) -> tuple[str, ...]:
    if len(columns := _several(given)) != 2:
        raise DataError("long takes two columns: that of the names, and that of the values")
    return tuple(map(str, columns))


def _paths(given: Any) -> tuple[Path, ...]:
    if not all(isinstance(each, str | os.PathLike) for each in _several(given)):
        raise DataError("join takes the paths of files")
    return tuple(map(Path, _several(given)))


def _time_format(given: Any) -> str:
    """Returns a pattern of stamps, if it is one that can be parsed by."""
    try:
        is_pattern = "%" in given and datetime.strptime(EXAMPLE.strftime(given), given)
    except (TypeError, ValueError, re.error):
        is_pattern = False
    if not is_pattern:
        example = 'a pattern as strptime takes it, such as "%y%m%d%H%M%S"'
        raise DataError(keyword("time_format") + f" must be {example}, not {given!r}")
    return str(given)


CHECKS = {
    "time_format": _time_format,
    "join": _paths,
    "decimal": _decimal,
    "delimiter": _delimiter,
    "time_unit": lambda given: checks.choice(given, keyword("time_unit"), SECONDS),
    "missing": _missing,
    "max_gap": lambda given: checks.positive(clock.in_seconds(given), keyword("max_gap")),
    "define": _define,
    "long": _long,
}
