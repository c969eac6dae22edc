"""Turns the arguments of a `Network` into plain values, or says what is wrong with them.

Each `as_` function takes one entry of a section, and `what` that entry is called in a message.
"""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from .._base import checks
from .._base.errors import DataError
from .._data import clock

SURROUNDINGS = "0"
Pair = tuple[str, str]
Range = tuple[float, float]
Known = float | Range | dict[str, float]  # the last has a value and a deviation
Unlogged = tuple[tuple[str, ...], float]  # its nodes, and its period or else 0


def section(given: Any, title: str, check: Any) -> dict[str, Any]:
    """Returns a section as a dictionary, with each entry passed through `check`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DataError(f"{title} must be a mapping from names, not {type(given).__name__}")
    return {
        as_name(key, f"a key of {title}"): check(value, f"{title}[{key!r}]")
        for key, value in given.items()
    }


def as_name(given: Any, what: str) -> str:
    """Returns a name. The number 0 stands for the surroundings."""
    if type(given) is int and given == 0:
        return SURROUNDINGS
    if not isinstance(given, str):
        raise DataError(f"{what} must be a name, not {given!r}")
    return str(given)


def _value(given: Any, what: str, wanted: str = "a number, or a pair for a range") -> float:
    if not isinstance(given, numbers.Real) or isinstance(given, bool) or given != given:
        raise DataError(f"{what} must be {wanted}, not {given!r}")
    if given and not 1e-40 <= abs(given) <= 1e40:  # type: ignore[operator]
        raise DataError(f"{what} must lie between 1e-40 and 1e40: choose another unit")
    return float(given)


def as_known(given: Any, what: str) -> Known:
    """Returns an exact value, a range, or a value with its deviation."""
    if isinstance(given, Mapping):
        return _prior(given, what)
    if not (_is_list(given) and len(given) == 2):
        return _value(given, what)
    low, high = (x if isinstance(x, float) and math.isinf(x) else _value(x, what) for x in given)
    if not low < high:
        raise DataError(f"{what} must run from a lower limit to a higher one, not {given!r}")
    return low, high


def _prior(given: Mapping[Any, Any], what: str) -> dict[str, float]:
    keys = "value", "deviation"
    for key in given:
        checks.choice(key, f"key in {what},", keys)
    for key in (key for key in keys if key not in given):
        raise DataError(f"{what} needs both a value and a deviation, but has no {key!r}")
    value = _value(given["value"], f"the value of {what}", "a number")
    name = f"the deviation of {what}"
    if isinstance(deviation := given["deviation"], numbers.Real) and deviation == 0:
        raise DataError(f"{name} is 0: if the value is exact, give the plain number {value!r}")
    return {"value": value, "deviation": _value(checks.positive(deviation, name), name)}


def as_expression(given: Any, what: str) -> str:
    """Returns the text of an expression, which is not yet parsed."""
    if not isinstance(given, str):
        raise DataError(f"{what} must be an expression in quotes, not {given!r}")
    return str(given)


def as_unlogged(given: Any, what: str) -> Unlogged:
    """Returns the nodes of an unlogged flow, and its period or else 0."""
    if _is_list(given) and len(given) == 2 and not isinstance(given[1], str):
        period = checks.positive(clock.in_seconds(given[1]), f"the period of {what}")
        return as_nodes(given[0], what), period
    return as_nodes(given, what), 0.0


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) and len(given) > 0


def as_nodes(given: Any, what: str) -> tuple[str, ...]:
    """Returns one name, or a list of them, as a tuple."""
    return tuple(as_name(each, what) for each in (given if _is_list(given) else [given]))


def as_pairs(given: Any, what: str) -> tuple[Pair, ...]:
    """Returns one pair of names, or a list of them, as a tuple of pairs."""
    pairs = given if _is_list(given) and _is_list(given[0]) else [given]
    if not all(_is_list(pair) and len(pair) == 2 for pair in pairs):
        raise DataError(f"{what} must be a pair of names, or a list of pairs, not {given!r}")
    return tuple((as_name(a, what), as_name(b, what)) for a, b in pairs)
