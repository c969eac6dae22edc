"""What the text of a cell can be: a number, a time, a switch, or a word for a missing value."""

import re
from datetime import datetime

SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0"}
GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"
# The last two are how Microsoft's C libraries have printed NaN.
_MISSING = re.compile(
    r"|-?nan|#?n/a|na|n\.a\.|<na>|null|none|nat|--?|unavailable|unknown"
    r"|[-+]?nan\(s?[a-z]*\)|[-+]?1[.,]#(qnan|snan|ind)0*",
    re.I,
)
STARTS_A_VALUE = r'[\s"]*[-+−]?[.,]?[0-9]'
_VALUE = re.compile(
    rf"{STARTS_A_VALUE}|.*\d{{4}},? \d\d?:\d\d|[a-z]{{3,9}}\.? \d\d?,? \d{{4}}$", re.I
)
_COMPACT = {4: "%Y%m%d", 6: "%Y%m%d%H", 8: "%Y%m%d%H%M", 10: "%Y%m%d%H%M%S"}


def _number(decimal: str) -> re.Pattern[str]:
    mark, groups = re.escape(decimal), GROUP_MARKS + ("," if decimal == "." else ".")
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+\u2212]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[ed][-+\u2212]?[0-9]+)?", re.I
    )


NUMBER = {decimal: _number(decimal) for decimal in ".,"}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Returns whether the cell is meant as a value. It may be damaged."""
    return _VALUE.match(cell[:60]) is not None or cell.lower() in SWITCHES


def is_stamp(cell: str, pattern: str | None) -> bool:
    """Says whether a cell is spelled as the user's pattern of times has it."""
    try:
        return bool(pattern and datetime.strptime(cell.strip(), pattern))
    except ValueError:
        return False


def compact_spelling(number: float) -> str | None:
    """Returns the format of the stamp that the number may be, such as 202501061430, or None. It
    goes by the digits after a likely year."""
    fitting = (x for digits, x in _COMPACT.items() if 1950 <= number / 10**digits < 2100)
    return None if number % 1 else next(fitting, None)
