"""Numbers that are stamps in disguise, such as 250114090000 or 090000.

They give themselves away where a field carries over: 095000 is followed by 100000. They are only
refused, since the digits do not say which of them are the day, the month and the year.
"""

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._data import clock

SPELL_OUT = Message("give its pattern, as in ", Option("time_format", "%y%m%d%H%M%S"))
JUDGED = 1 << 17  # rows
BASES = (60, 60, 24), (60, 24), (24,)  # of the last fields, from the right
BUSY = 45  # of 60 values: plain numbers that took so many would pass 59 too


def check_plain(t: Array, name: str) -> None:
    """Refuses times that are plain numbers by their looks, but step as a clock's digits do."""
    if t[:128].min() < 0 or (t[:128] % 100).max() >= 60 or clock.even_step(t := t[:JUDGED]):
        return
    steps = np.diff(t)
    direction = np.sign(np.sign(steps).sum())
    readings = [*(_clock_steps(t, bases, direction) for bases in BASES), _calendar_steps(t)]
    is_evener = any(x is not None and _is_mended(steps, x) for x in readings)
    # Rows at odd times never step evenly, but they try out nearly all values of two fields.
    fields = (np.unique(x % 100) for x in (t // 1, t // 100))
    if is_evener or all(len(x) > BUSY and x[-1] < 60 for x in fields):
        raise DataError(
            Message(
                f"column {name!r} seems to hold stamps, such as {t[0]:.15g}: ",
                SPELL_OUT,
                ". For plain numbers, give ",
                Option("time_unit"),
            )
        )


def _clock_steps(t: Array, bases: tuple[int, ...], direction: float) -> Array | None:
    """Returns how far a clock that shows the numbers' last fields turns from row to row, or None if
    a field is out of range."""
    shown, turn = np.zeros(len(t)), 1
    for base in bases:
        t, field = np.divmod(t, 100)
        if field.max() >= base:
            return None
        shown, turn = shown + turn * field, turn * base
    return np.asarray(direction * np.diff(shown) % turn)


def _calendar_steps(t: Array) -> Array | None:
    """Returns the days between numbers that begin like 250114, or None if one is no date."""
    t = t // 100 ** max(int(np.log10(t.max() + 1)) // 2 - 2, 0)
    year, month, day = t // 10_000, t // 100 % 100, t % 100
    if not np.all((year < 100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)):
        return None
    months = np.datetime64("2000-01") + (12 * year + month - 1).astype(int).astype("m8[M]")
    return np.asarray(np.abs(np.diff(months.astype("M8[D]").astype(float) + day)))


def _is_mended(steps: Array, unpacked: Array) -> bool:
    """Says whether many of the long steps of some numbers are usual ones once `unpacked`, and
    hardly any usual one is not. The others are holes in the log."""
    sizes = np.array([np.abs(steps), unpacked])[:, steps != 0]
    if not (sizes.size and (usual := np.median(sizes, axis=1, keepdims=True)).all()):
        return False
    ratios = sizes / usual
    was_usual, is_usual = (ratios < 1.5) & (ratios > 1 / 1.5)
    mended, harmed = np.sum(is_usual & (ratios[0] > 1.5)), np.sum(was_usual & ~is_usual)
    return bool(mended > 4 * harmed and 4 * mended > np.sum(~was_usual))
