"""Units as headers give them, and times in a unit that people can read. None is ever guessed."""

import re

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
_SPELLED = {"sec": "s", "seconds": "s", "minutes": "min", "hr": "h", "hours": "h", "days": "d"}
_READABLE = ("d", "h", "min", "s", "ms", "µs")
_SYMBOL = (
    r"(?:[nuµmckMG]?(?:Wh?|Ah?|V|J|K|Pa|Hz|F|Ω|[oO]hms?|bar|g|m|[lL]|s)[²³23]?"
    r"|(?:°|deg ?)[CF]|C|%|percent|min|h|d|rpm|sec|seconds|minutes|hr|hours|days)"
)
# Round brackets hold remarks too, as in "T (inside)", so only symbols of units count there.
_UNIT = re.compile(rf"\[([^\[\]\d][^\[\]]{{0,11}})\]$|\(({_SYMBOL}(?:[/·*. ]?{_SYMBOL}){{0,3}})\)$")
_DIFFERENCES = {"°C": "K", "degC": "K", "deg C": "K"}
_RATIOS = {("V", "A"): "Ω", ("mV", "A"): "mΩ", ("mV", "mA"): "Ω", ("V", "mA"): "kΩ"}
_PRODUCTS = {
    ("s", "K/W"): "J/K",
    ("s", "Ω"): "F",
    ("s", "K/kW"): "kJ/K",
    ("h", "K/W"): "Wh/K",
    ("h", "K/kW"): "kWh/K",
}


def unit_of(name: str) -> str:
    """As in "P [W]" or "Voltage(V)". Empty if the name has none."""
    found = _UNIT.search(name.strip()[-40:])
    return (found[1] or found[2]).strip() if found else ""


def ratio(above: str, below: str) -> str:
    """The unit of a change in one quantity for a change in another."""
    above, below = (_DIFFERENCES.get(x, x) for x in (above, below))
    if not (above and below):
        return ""
    both = (f"({x})" if re.search(r"[/·* ]", x) else x for x in (above, below))
    return _RATIOS.get((above, below)) or "/".join(both)


def capacitance(time: str, resistance: str) -> str:
    return _PRODUCTS.get((_SPELLED.get(time, time), resistance)) or ratio(time, resistance)


def time_unit(span: float, axis: str) -> tuple[str, float]:
    """The name and the size of the unit that suits a `span`, which counts in that of the `axis`."""
    if not (own := SECONDS.get(_SPELLED.get(axis, axis))):
        return axis, 1.0
    name = next(
        (x for x in _READABLE if abs(span) * own >= 2 * SECONDS[x]), "s" if not span else "µs"
    )
    return name, SECONDS[name] / own


def duration_text(span: float, axis: str, digits: int = 4) -> str:
    name, size = time_unit(span, axis)
    return f"{float(f'{span / size:.{digits}g}'):.4g} {name}".strip()
