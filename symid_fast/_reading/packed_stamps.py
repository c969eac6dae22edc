"""Numbers that are stamps in disguise, such as 250114090000, 090000 or 9.50.

They give themselves away where a field carries over: 095000 is followed by 100000. They are only
refused, since the digits do not say which of them are the day, the month and the year.
"""

from collections.abc import Iterator

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._data import clock

SPELL_OUT = Message("give its pattern, as in ", Option("time_format", "%y%m%d%H%M%S"))
FEW, JUDGED = 128, 1 << 17  # rows: those that rule most readings out, and those that decide
BASES = (60, 60, 24), (60, 24), (24,)  # of a clock's fields, from the right
# The fields of a date, which count from one: the least and the greatest of their last values.
LASTS = (12, 12), (28, 31), (52, 53), (365, 366)
BUSY = 45  # of 60 values: plain numbers that took so many would pass 59 too
NEAR = 0.15  # of the usual step, by which a logger may be early or late


def check_plain(t: Array, name: str) -> None:
    """Refuses times that are plain numbers by their looks, but step as the digits of stamps do."""
    if len(t := t[:JUDGED]) < 3 or clock.even_step(t) or t.min() < 0:
        return
    row = next((x for x in map(_carry, _digits(t)) if x is not None), None)
    if row is not None:
        raise DataError(
            Message(
                f"column {name!r} seems to hold stamps, since {t[row]:.15g} is followed by "
                f"{t[row + 1]:.15g}: ",
                SPELL_OUT,
                ". For plain numbers, give ",
                Option("time_unit"),
                ", or a unit in the header",
            )
        )


def _digits(t: Array) -> Iterator[Array]:
    """Yields the numbers, and then without their decimal mark if whole fields follow that."""
    yield t
    if np.any(t[:FEW] % 1):
        for scale in (100, 100**2, 100**3):
            if np.abs(scale * t[:FEW] - np.rint(scale * t[:FEW])).max() < 0.01:
                yield np.rint(scale * t)
                return


def _carry(t: Array) -> int | None:
    """Returns a row after which a field carries over, if the numbers step more evenly as the fields
    of a clock or of a date."""
    direction = np.sign(np.sign(np.diff(t[:FEW])).sum())
    for unpacked in (*_clock_steps(t, direction), *_date_steps(t, direction)):
        if (row := _first_mended(np.abs(np.diff(t)), unpacked)) is not None:
            return row
    # Rows at odd times never step evenly, but they try out nearly all values of two fields.
    fields = (_field(t, place, 0, 59) for place in (1, 100))
    is_busy = all(x is not None and len(np.unique(x)) > BUSY for x in fields)
    return int(np.argmax(np.diff(t // 100) != 0)) if is_busy else None


def _field(t: Array, place: float, least: int, most: int) -> Array | None:
    """Returns the digits from a decimal place up that a field of this range takes, or None if one
    of the numbers is out of that range."""
    for numbers in (t[:: len(t) // FEW + 1], t):
        found = numbers // place % 10 ** len(str(most))
        if found.min() < least or found.max() > most:
            return None
    return found


def _clock_steps(t: Array, direction: float) -> Iterator[Array]:
    """Yields how far a clock that shows the numbers' last fields turns from row to row, for each
    kind of clock that can show them."""
    for bases in BASES:
        shown, turn = list[Array](), 1
        for k, base in enumerate(bases):
            if (field := _field(t, 100**k, 0, base - 1)) is None:
                break
            shown, turn = [*shown, turn * field], turn * base
        else:
            yield direction * np.diff(sum(shown, t % 1)) % turn


def _date_steps(t: Array, direction: float) -> Iterator[Array]:
    """Yields how far the field that usually moves goes from row to row, for each field of a date
    that it can be."""
    usual = np.median(np.abs(np.diff(t[:FEW])))
    place = 100 ** (np.log10(max((1 + NEAR) * usual, 1)) // 2)
    for shortest, longest in LASTS:
        if (field := _field(t, place, 1, longest)) is not None:
            moves = direction * np.diff(field)
            carried = np.clip(np.median(moves), moves + shortest, moves + longest)
            yield np.where(moves < 0, carried, np.abs(np.diff(t)) / place)


def _first_mended(steps: Array, unpacked: Array) -> int | None:
    """Returns the first long step that is a usual one once it is `unpacked`. Such steps must be a
    good part of the long ones, by count or by time, and the others are holes. Hardly any usual step
    may become another. In a log that often loses rows, a step over a few of those is usual too."""
    sizes = np.array([steps, unpacked])[:, rows := np.flatnonzero(steps)]
    if not (sizes.size and (units := np.quantile(sizes, 1 / 4, 1, method="lower")[:, None]).all()):
        return None
    packed = (ratios := sizes / units)[0]
    most = np.quantile(np.append(packed[np.abs(packed - ratios[1]) <= NEAR], 1), 0.95)
    was_usual, is_usual = (ratios >= 1 - NEAR) & (ratios <= most + NEAR)
    was_long = packed > most + 1 / 2
    is_mended, is_harmed = was_long & is_usual, was_usual & ~is_usual
    is_much = any(4 * x @ is_mended > x @ was_long for x in (packed, np.ones(len(packed))))
    return int(rows[is_mended][0]) if is_much and is_mended.sum() > 4 * is_harmed.sum() else None
