"""From what was typed to the library's arguments."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .._base.atomic import descriptor
from .._base.errors import DataError
from .._models.network import Network
from .._reading.curves import CurveOptions
from .._reading.request import Request

READING = ("dayfirst", "timezone", "decimal", "encoding", "sheet", "delimiter", "missing")
FITTING = (
    "order",
    "method",
    "start",
    "initial_state",
    "offset",
    "feedthrough",
    "stable",
    "normalize",
    "reciprocal",
    "max_iterations",
    "tolerance",
    "seed",
    "robust",
    "priors",
    "noise",
    "each",
)


def dialect(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in READING} | {
        "define": dict(arguments.define or ())
    }


def request(arguments: Namespace) -> Request:
    options = dialect(arguments)
    options |= {
        name: getattr(arguments, name)
        for name in ("time_unit", "time_format", "max_gap", "long", "join")
    }
    options["hold"] = _by_input(arguments.hold, arguments.inputs, str, "forward")
    return Request.checked(
        arguments.inputs, arguments.outputs, arguments.time, arguments.dt, **options
    )


def fit_options(arguments: Namespace) -> dict[str, Any]:
    """Returns only those options of `fit` that were given, so that the defaults are the
    library's."""
    given = vars(arguments) | {"reciprocal": bool(arguments.reciprocal)}
    options = {name: value for name in FITTING if (value := given[name]) is not None}
    if offsets := arguments.known_offset:
        if arguments.offset is not None:
            raise DataError("--known-offset cannot go with --offset, --no-offset or --each-offset")
        options["offset"] = offsets if offsets[1:] else offsets[0]
    if arguments.varies_with is not None:
        name = arguments.varies_with
        options["varies_with"] = {name: arguments.knots} if arguments.knots else name
    elif arguments.knots:
        raise DataError("--knots needs --varies-with")
    if arguments.network:
        options["network"] = list(map(Network.load, arguments.network))
    if arguments.gain:
        options["gains"] = {
            (source.strip(), target.strip()): _number(value)
            for source, target, value in arguments.gain
        }
    if arguments.delay:
        options["delay"] = _by_input(arguments.delay, arguments.inputs, _delay, 0)
    return options


def curve_keywords(arguments: Namespace) -> dict[str, Any]:
    """Returns those keywords that were given and that only `read_curve` has."""
    given = vars(arguments) | {"from_": arguments.low, "to": arguments.high}
    own = {name: given.get(name) for name in CurveOptions.__annotations__}
    return {name: value for name, value in own.items() if value is not None and value is not False}


def _by_input(
    words: list[str] | None, inputs: list[str], convert: Callable[[str], Any], default: Any
) -> Any:
    """Parses VALUE for all inputs and COL=VALUE for one. A name may hold "=", but no value does."""
    if not words:
        return None
    values = {name: convert(value) for name, _, value in (word.rpartition("=") for word in words)}
    if set(values) == {""}:
        return values[""]
    for name in set(values) - {"", *inputs}:
        raise DataError(f"{name!r} is none of the inputs {list(inputs)}")
    return [values.get(name, values.get("", default)) for name in inputs]


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise DataError(f"{word!r} is not a number") from None


def _delay(word: str) -> float | str:
    return word if word == "auto" else _number(word)


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path]) -> None:
    """Checks, before the work starts, that each file can be written, and would replace no input."""
    read = set(map(_identity, sources))
    taken = set(read)
    for target in filter(None, targets):
        if descriptor(target) is not None and _identity(target) not in read:
            continue
        if _identity(target) in taken:
            raise DataError(f"cannot write {target}: this command already uses that file")
        if target.is_dir() or not target.absolute().parent.is_dir():
            raise DataError(f"cannot write {target}: it is a folder, or its folder does not exist")
        taken.add(_identity(target))


def _identity(path: Path) -> object:
    """Returns what all names of one file share. On Windows and macOS they may differ in case."""
    if path.is_file() and (state := path.stat()).st_ino:
        return state.st_dev, state.st_ino
    name = os.path.realpath(path)
    return name.casefold() if sys.platform in ("win32", "darwin") else name
