"""Units as headers give them, and times in a unit that people can read. None is ever guessed."""

import re
from collections.abc import Iterable
from typing import Literal

from .errors import DataError

SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}
_READABLE = ("d", "h", "min", "s", "ms", "µs")
HERTZ = {"µHz": 1e-6, "mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
_SPELLINGS = {
    r"^sec(onds)?$": "s",
    r"^minutes$": "min",
    r"^(hr|hours)$": "h",
    r"^days$": "d",
    r"^us$": "µs",
    r"deg ?(?=[CF])": "°",
    r"[oO]hms?": "Ω",
    r"percent": "%",
}
_SYMBOL = (
    r"(?:[nuµmckMG]?(?:Wh?|Ah?|V|J|K|Pa|Hz|F|Ω|[oO]hms?|bar|g|m|[lL]|s|N)(?:[²³]|\^?[23])?"
    r"|(?:°|deg ?)[CF]|C|%|percent|min|h|d|rpm|ppm|BTU|sec|seconds|minutes|hr|hours|days)"
)
# Brackets hold remarks too, as in "T (inside)", so only symbols of units count.
_IN_BRACKETS = re.compile(rf"[\[(] ?({_SYMBOL}(?:[/·*. ]?{_SYMBOL}){{0,3}}) ?[\])]$")
_AFTER_UNDERSCORE = re.compile(r"._([mkM][WAVJ]|[mkM]?(?:Wh|Ah|Pa|Hz|[oO]hms?)|deg[CF])$")
_AFTER_SLASH = re.compile(
    rf"[^/] ?/ ?(?!(?:[nuµm]?s|min|h|d|sec\w*|minutes|hr|hours|days)$)({_SYMBOL})$"
)
_COMPOUND = re.compile(rf"(?<![^\W_]){_SYMBOL} ?/ ?{_SYMBOL}$")  # as in "loss W/K"
_LAST_WORD = re.compile(r"(?<![^\W_])(?<!of.)(?<!per.)(\w*rad/s|[^\W_]+) ?[\])]?$", re.I)
Kind = Literal["time", "frequency", "angle", "level"]
_OF_KIND = {
    "time": {
        "ns": "ns|nsecs?|nanoseconds?",
        "µs": "[uµ]s|[uµ]secs?|microseconds?",
        "ms": "ms|msecs?|millis|milliseconds?",
        "s": "s|secs?|seconds?",
        "min": "mins?|minutes?",
        "h": "h|hrs?|hours?",
        "d": "d|days?",
    },
    "frequency": {"µHz": "[uµ]hz", "Hz": "hz|hertz"}
    | {x: x for x in ("kHz", "GHz", "THz", "rad/s", "krad/s", "rpm")},
    "angle": {"degrees": "deg|degrees?", "radians": "rad|radians?"},
    "level": {"dB": "db"},
}
_DIFFERENCES = {"°C": "K"}
_RATIOS = {("V", "A"): "Ω", ("mV", "A"): "mΩ", ("mV", "mA"): "Ω", ("V", "mA"): "kΩ"}
_PRODUCTS = {
    ("s", "K/W"): "J/K",
    ("s", "Ω"): "F",
    ("s", "mΩ"): "kF",
    ("ms", "K/W"): "mJ/K",
    ("s", "K/kW"): "kJ/K",
    ("h", "K/W"): "Wh/K",
    ("h", "K/kW"): "kWh/K",
}


def unit_of(name: str, kind: Kind | None = None) -> str:
    """Returns the unit at the end of a name, such as "P [W]", "Voltage(V)", "I/mA" or "P_kW". It is
    empty if the name has none.

    Where the column is known to hold a `kind` of quantity, any last word that spells a unit of that
    kind counts, in any case. Elsewhere the s of T_s may be a subscript, and that of n/s a rate."""
    ending = name.strip()[-40:]
    if kind and (word := _LAST_WORD.search(ending)) and (unit := _of_kind(word[1], kind, name)):
        return unit
    found = _IN_BRACKETS.search(ending) or _AFTER_UNDERSCORE.search(ending)
    if not found and "/" in ending and not _COMPOUND.search(ending):
        found = _AFTER_SLASH.search(ending)
    unit = found[1] if found else ""
    for spelling, symbol in _SPELLINGS.items() if unit else ():
        unit = re.sub(spelling, symbol, unit)
    return unit


def all_of(kind: Kind) -> set[str]:
    """Returns the units of a kind that `unit_of` knows."""
    return {*_OF_KIND[kind], *(HERTZ if kind == "frequency" else ())}


def _of_kind(word: str, kind: Kind, name: str) -> str:
    """Returns the unit of this kind that a word spells, or an empty string."""
    if kind == "frequency" and word.lower() == "mhz":
        if word.islower() or word.isupper():
            raise DataError(f"the unit of {name!r} may be mHz or MHz: spell it as one of those")
        return word[0] + "Hz"
    return next((x for x, own in _OF_KIND[kind].items() if re.fullmatch(own, word, re.I)), "")


def stated(names: Iterable[str]) -> set[str]:
    """Returns the units of the names that have one. Beside °C, a plain C is the same."""
    found = set(filter(None, map(unit_of, names)))
    return found - {"C"} if "°C" in found else found


def shared(names: Iterable[str]) -> str:
    """Returns the unit common to all names that state one, or else an empty string."""
    found = stated(names)
    return found.pop() if len(found) == 1 else ""


def ratio(above: str, below: str) -> str:
    """Returns the unit of a change in one quantity for a change in another."""
    above, below = (_DIFFERENCES.get(x, x) for x in (above, below))
    if not (above and below):
        return ""
    both = (f"({x})" if re.search(r"[/·* ]", x) else x for x in (above, below))
    return _RATIOS.get((above, below)) or "/".join(both)


def capacitance(time: str, resistance: str) -> str:
    return _PRODUCTS.get((time, resistance)) or ratio(time, resistance)


def inductance(time: str, resistance: str) -> str:
    return f"{resistance}·{time}".replace("Ω·s", "H") if time and resistance else ""


def time_unit(span: float, axis: str) -> tuple[str, float]:
    """Returns the name and the size of the unit that suits a `span`, which counts in that of the
    `axis`."""
    if not (own := SECONDS.get(axis)):
        return axis, 1.0
    name = next(
        (x for x in _READABLE if abs(span) * own >= 2 * SECONDS[x]), "s" if not span else "µs"
    )
    return name, SECONDS[name] / own


def duration_text(span: float, axis: str, digits: int = 4) -> str:
    name, size = time_unit(span, axis)
    return f"{float(f'{span / size:.{digits}g}'):.4g} {name}".strip()
