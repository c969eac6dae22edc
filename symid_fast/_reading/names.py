"""Finding the columns that a user asks for."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from .._base.errors import DataError


def key(name: str) -> str:
    """Returns what is left of a name without its letter case and spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("\ufeff\u200b")


def completed(header: Sequence[object], width: int) -> list[str]:
    """Returns names for `width` columns. Those without a name are called c1, c2, ... by
    position."""
    names = ["" if name is None else str(name).strip() for name in header] + [""] * width
    return [name or f"c{position}" for position, name in enumerate(names[:width], 1)]


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Returns the columns that match `wanted`: by the name as it is, else by its `key`, else by
    position."""
    exact = [k for k, name in enumerate(names) if name == wanted.strip()]
    found = exact or [k for k, name in enumerate(names) if key(name) == key(wanted)]
    position = re.fullmatch(r"c([1-9]\d{0,8})", key(wanted))
    if not found and position and int(position[1]) <= len(names):
        return [int(position[1]) - 1]
    return found


def find(wanted: str, names: Sequence[str]) -> list[int]:
    """Returns the position of one column; or, for the name of a two-dimensional array, its columns
    name[1], name[2], ..."""
    found = matches(wanted, names)
    if len(found) > 1:
        options = " or ".join(f"c{k + 1}" for k in found)
        raise DataError(
            f"the column name {wanted!r} is repeated, so it is ambiguous: ask for the column by "
            f"its position, as {options}"
        )
    array = re.compile(re.escape(key(wanted)) + r"\[\d+\]")
    found = found or [k for k, name in enumerate(names) if array.fullmatch(key(name))]
    if found:
        return found
    by_key = {key(name): name for name in names}
    near = difflib.get_close_matches(key(wanted), by_key, n=4, cutoff=0.6)
    near += [other for other in by_key if other.startswith(key(wanted)) and other not in near][:4]
    hint = f" Did you mean {' or '.join(repr(by_key[other]) for other in near)}?" if near else ""
    listed = ", ".join(repr(name[:60]) for name in names[:30]) + ", ..." * (len(names) > 30)
    raise DataError(f"there is no column {wanted!r}.{hint} The columns are {listed}")
