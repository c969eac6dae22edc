"""Times in a unit that people can read. Only a time axis of timestamps has a known unit."""

_UNITS = (("d", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))


def time_unit(span: float, in_seconds: bool) -> tuple[str, float]:
    """The name and the size of the unit that suits `span`. The name is empty if it is unknown."""
    if not in_seconds:
        return "", 1.0
    return next(((name, size) for name, size in _UNITS if abs(span) >= 2 * size), ("s", 1.0))


def duration_text(span: float, in_seconds: bool, digits: int = 4) -> str:
    name, size = time_unit(span, in_seconds)
    return f"{float(f'{span / size:.{digits}g}'):.4g} {name}".strip()
