"""A column of times as numbers: plain numbers, durations, or dates in their usual spellings."""

import contextlib
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.checks import Array
from .._base.errors import DataError
from .._base.messages import Message, Option, keyword
from .._data import clock
from . import numbers
from .packed_stamps import SPELL_OUT
from .request import EXAMPLE, Request
from .rows import Log, Times
from .selection import Selection
from .table import Block, Table, merged
from .words import compact_spelling, is_number

YEARS = 1700, 2250
WITNESSES = 40  # days, within which one has a day above 12
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}( 00:00:00)?")
_DAY_AND_MONTH = r"^(?:[A-Za-z]+,? )?(\d\d?)([-/.]) ?(\d\d?)[-/.] ?\d{2,4}\b"
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?(?:[.,](\d+))? ?([AP]M)?", re.I)
_AHEAD = re.compile(r" ?\(?(?:GMT|UTC) ?([-+])(\d\d?):?(\d\d)?\)?(?: \([^()]*\))?$")
_WHOLE_DATE = r"\d\D+\w+\W+\d|[A-Za-z]{3}\W+\d+\W+\d"
_MIDNIGHT = r"(?<=[ T])24(?=:00(?::00(?:[.,]0+)?)?(?![:.,\d]))"
_HALF_DAY = r"(?i)(?<=\d)\s?([ap])\.\s?m\b\.?"
_ZONES = {"GMT": 0, "UTC": 0, "WET": 0, "WEST": 1, "BST": 1}
_ZONES |= {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


def to_times(column: pd.Series, name: str, request: Request, mark: str | None) -> Times:
    """Parses a column as times. Dates count in seconds from the first row."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
        import pyarrow

        column = pyarrow.array(column.array).to_pandas(date_as_object=False).set_axis(column.index)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    has_pattern = request.time_format and column.dtype.kind not in "mM"
    if has_pattern or (column.dtype.kind not in "biufmM" and not _is_numeric(column)):
        column = _texts(column)
    is_missing = column.isna() | (column == "" if column.dtype == object else False)
    if is_missing.any():
        row = column.index[int(np.argmax(is_missing))]
        raise DataError(f"row {row}, column {name!r}: the time is missing")
    if has_pattern:
        return _by_pattern(column, name, request)
    if column.dtype.kind == "m":
        return Times(*clock.as_numbers(column), "duration")
    if column.dtype.kind == "M":
        return _from_dates(column, column.dt.tz is not None, name, request)
    if column.dtype.kind in "biuf" or _is_numeric(column):
        return _from_numbers(column, name, request, mark)
    if _CLOCK.fullmatch(column.iloc[0]):
        t, assumption = _seconds(column, name), ""
        if re.fullmatch(r"\d+:\d\d", column.iloc[0]) and (t[0] == 0 or t.max() >= 86400):
            assumption = Message(
                "times like 12:34 are taken as hours and minutes (for seconds, give ",
                Option("dt"),
                ")",
            )
        return Times(t, 0, "clock", assumption)
    return _from_dates(*_dates(column, name, request.dayfirst), name, request)


def with_dates(
    days: pd.Series, column: pd.Series, names: tuple[str, str], request: Request
) -> Times:
    """Returns the times from a column of dates and one of times of day."""
    plain = replace(request, timezone=None, time_unit=None)
    of_day, of_time = (replace(plain, time_format=x) for x in _halves(request.time_format))
    dates, clocks = to_times(days, names[0], of_day, "."), to_times(column, names[1], of_time, ".")
    if dates.kind != "local" or clocks.kind not in ("clock", "duration"):
        raise DataError(
            f"the columns {names[0]!r} and {names[1]!r} must hold dates and times of day"
        )
    midnights = clock.moments(dates.t, dates.origin or 0).astype("M8[D]")
    moments = pd.Series(midnights + np.rint(1e9 * clocks.t).astype("m8[ns]"), column.index)
    return _from_dates(moments, False, names[1], request)


def _halves(pattern: str | None) -> tuple[str | None, str | None]:
    """Returns the patterns of the date and of the time of day, from one for both or for either."""
    date, time = re.match(r"(.*?)[ T]?(%[HI].*)?$", pattern or "", re.S).groups()  # type: ignore[union-attr]
    return date or None, time


def _texts(column: pd.Series) -> pd.Series:
    """Returns the cells as text, with AM and PM in one spelling and whole numbers as integers."""
    if column.dtype.kind == "f" and not (column.dropna() % 1).any() and column.abs().max() < 2**53:
        column = column.astype("Int64")
    cells = numbers.texts(column)
    if re.search(_HALF_DAY, cells.iloc[0]):
        cells = cells.str.replace(_HALF_DAY, lambda x: f" {x[1].upper()}M", regex=True)
    return cells


def _by_pattern(cells: pd.Series, name: str, request: Request) -> Times:
    """Parses stamps by the request's `time_format`. One that was stored as a number gets back the
    zeros at both ends."""
    pattern, text = str(request.time_format), cells
    if digits := re.fullmatch(r"(\d+)(?:\.(\d+))?", EXAMPLE.strftime(pattern)):
        places, decimals = len(digits[1]), len(digits[2] or "")

        def padded(number: re.Match[str]) -> str:
            """Returns a number with as many digits as the pattern has on each side of its mark."""
            return f"{number[1]:0>{places}}.{number[2] or '':0<{decimals}}".removesuffix(".")

        text = cells.str.replace(r"^(\d+)(?:[.,](\d*?)0*)?$", padded, regex=True)
    try:
        dates = pd.to_datetime(text, format=pattern, utc=True, errors="coerce")
    except ValueError as error:
        raise DataError(keyword("time_format") + f" cannot be used: {error}") from None
    if (is_bad := ~dates.dt.year.between(*YEARS)).any():
        problem = Message("does not fit ", Option("time_format", pattern))
        raise numbers.bad_cell(cells, int(is_bad.argmax()), name, problem)
    if re.search("%[dejxcDF]|%[YymbB]", pattern.replace("%%", "")):
        return _from_dates(dates, "%z" in pattern.lower(), name, request)
    return Times((dates - pd.Timestamp("1900", tz="UTC")).dt.total_seconds().to_numpy(), 0, "clock")


def with_date_column(table: Table, chosen: Selection, first: str, log: Log) -> Selection:
    """Returns the selection with a column of dates added, where it needs one. A time of day, like
    the `first`, goes with the dates beside it, if those ever change."""
    k = chosen.time_columns[0]
    if chosen.date is not None or not _CLOCK.fullmatch(first):
        return chosen
    for j in (j for j in (k - 1, k + 1) if 0 <= j < len(table.names) and j not in chosen.columns):
        day = table.head([j])[j][0]
        if _DATE.fullmatch(str(day).strip()) and any(
            set(block.cells(j)) - {day} for block in table.texts([j])
        ):
            log.remarks.append(
                f"the times of day in {table.names[k]!r} go with the dates in {table.names[j]!r}"
            )
            return replace(chosen, date=j)
    return chosen


def witnesses(table: Table, columns: list[int]) -> Block:
    """Returns the first row, and for dates like 01/02/24, which leave their order open, the first
    of each later day."""
    k, found = columns[-1], dict[str, Block]()
    for block in table.texts(columns):
        if not found and not re.match(_DAY_AND_MONTH, str(block.cells(k, 1)[0]).strip()):
            return block.at([0])
        days = block.series(k).astype(str).str.extract(r"(\d+\D+\d+\D+\d+)")[0]
        for row, day in days.reset_index(drop=True).dropna().drop_duplicates()[:WITNESSES].items():
            if day not in found and len(found) < WITNESSES:
                found[day] = block.at([row])
        if len(found) >= WITNESSES:
            break
    return merged(list(found.values()))


def _is_numeric(column: pd.Series) -> bool:
    cells = numbers.texts(column.iloc[:20])
    return 2 * sum(map(is_number, cells)) > sum(map(bool, cells))


def _from_numbers(column: pd.Series, name: str, request: Request, mark: str | None) -> Times:
    t = numbers.to_numbers(column, name, mark)
    if np.isnan(t).any():
        raise numbers.bad_cell(column, int(np.isnan(t).argmax()), name, "is no time")
    if request.time_unit:
        return Times(t, None, "number")
    if (spelling := compact_spelling(t[0])) and not np.any(t % 1) and abs(t).max() < 1e15:
        text = pd.Series(t.astype(np.int64), column.index).astype(str)
        dates = pd.to_datetime(text, format=spelling, errors="coerce")
        if dates.notna().all():
            return _from_dates(dates, False, name, request)
    return Times(t, None, "number")


def _seconds(column: pd.Series, name: str) -> Array:
    seconds = np.empty(len(column))
    for k, cell in enumerate(column):
        if not (found := _CLOCK.fullmatch(cell)):
            problem = Message("is not a time of day like the rows before: ", SPELL_OUT)
            raise numbers.bad_cell(column, k, name, problem)
        days, hours, minutes, whole, fraction, half = found.groups()
        if half:
            hours = int(hours) % 12 + 12 * (half.upper() == "PM")
        if whole is None and fraction:  # minutes:seconds.fraction
            hours, minutes, whole = 0, hours, minutes
        seconds[k] = 60 * (60 * (24 * int(days or 0) + int(hours)) + int(minutes))
        seconds[k] += float(f"{whole or 0}.{fraction or 0}")
    return seconds


def _dates(cells: pd.Series, name: str, dayfirst: bool | None) -> tuple[pd.Series, bool]:
    """Returns the dates in UTC, and whether the cells state a zone."""
    text, is_next_day = cells, cells.str.contains(_MIDNIGHT).to_numpy(bool)
    if is_next_day.any():
        text = text.str.replace(_MIDNIGHT, "00", regex=True)
    if re.search(r":\d\d,\d", cells.iloc[0] + cells.iloc[-1]):
        text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    # Parsers read GMT+1 as POSIX does, an hour behind. People and browsers mean an hour ahead.
    if text.str.contains("GMT|UTC").any():
        text = text.str.replace(_AHEAD, lambda z: f" {z[1]}{z[2]:0>2}{z[3] or '00'}", regex=True)
    if any(cell.rpartition(" ")[2] in _ZONES for cell in text.iloc[[0, -1]]):
        zones = "|".join(_ZONES)
        text = text.str.replace(
            f" ({zones})$", lambda zone: f" {_ZONES[zone[1]]:+03}00", regex=True
        )
    is_zoned = re.search(r":\d\d(\.\d+)? ?([AP]M )?(Z|UTC|GMT|[-+]\d\d)", text.iloc[0]) is not None
    if dayfirst is None and _short_year_comes_first(text):
        text = "20" + text
    is_order_open = re.match(_DAY_AND_MONTH, text.iloc[0]) is not None
    dayfirst = is_order_open and _day_comes_first(text, name, dayfirst)
    dates = pd.Series(pd.NaT, cells.index, "datetime64[ns, UTC]")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the format, which is settled here
        for spelling in ("ISO8601", None, "mixed"):
            # A cell with no whole date in it would be completed from today's.
            left = dates.isna().to_numpy()
            if spelling != "ISO8601":
                left = left & text.str.contains(_WHOLE_DATE).to_numpy(bool)
            parsed = pd.to_datetime(
                text[left], format=spelling, dayfirst=dayfirst, utc=True, errors="coerce"
            )
            dates[left] = parsed.where(parsed.dt.year.between(*YEARS))
            if dates.notna().all():
                return dates + is_next_day * np.timedelta64(1, "D"), is_zoned
    problem = Message("is neither a number nor a date that is recognised: ", SPELL_OUT)
    raise numbers.bad_cell(cells, int(dates.isna().argmax()), name, problem)


def _short_year_comes_first(cells: pd.Series) -> bool:
    """Returns whether a two-digit year comes first. In 24-01-13, the day is the field that takes
    the most values."""
    short = r"^(\d\d)[-/.]\d\d[-/.](\d\d)\b"
    if not re.match(short, cells.iloc[0]):
        return False
    first, last = cells.str.extract(short).nunique()
    return bool(last > first and last > cells.str[3:5].nunique())


def _day_comes_first(cells: pd.Series, name: str, given: bool | None) -> bool:
    fields = cells.str.extract(_DAY_AND_MONTH).dropna()
    first, second = fields[0].astype(int), fields[2].astype(int)
    if given is None:
        is_one_day = first.nunique() == second.nunique() == 1  # then no step depends on it
        if max(first.max(), second.max()) <= 12 and fields[1].iloc[0] != "." and not is_one_day:
            problem = "is ambiguous: the day or the month may come first"
            advice = Message("Give ", Option("dayfirst", True), " or ", Option("dayfirst", False))
            raise numbers.bad_cell(cells, 0, name, f"{problem}. " + advice)
        given = bool(first.max() > 12 or second.max() <= 12)
    months = second if given else first
    if months.max() > 12:
        order = "day" if given else "month"
        culprits = cells[cells.str.match(_DAY_AND_MONTH)]
        raise numbers.bad_cell(
            culprits, int((months > 12).argmax()), name, f"is no date with the {order} first"
        )
    return given


def _from_dates(dates: pd.Series, is_zoned: bool, name: str, request: Request) -> Times:
    """Returns the times of dates. Those without a zone are put into the request's."""
    if is_zoned or not request.timezone:
        return Times(*clock.as_numbers(dates), "zoned" if is_zoned else "local")
    _check_timezone(request.timezone)
    local = dates.dt.tz_localize(None).dt
    try:
        one = local.tz_localize(request.timezone, ambiguous=np.ones(len(dates), bool))
        other = local.tz_localize(request.timezone, ambiguous=np.zeros(len(dates), bool))
    except Exception as error:  # its type depends on the zone library that pandas uses
        raise DataError(
            f"column {name!r} does not fit the zone {request.timezone!r}: {error}"
        ) from None
    folds = (other - one).dt.total_seconds().to_numpy()
    t, origin = clock.as_numbers(one.where(folds >= 0, other))
    return Times(t, origin, "zoned", folds=np.abs(folds) if folds.any() else None)


def _check_timezone(zone: str) -> None:
    """Refuses a zone that pandas does not know, and a number, which it would take for seconds."""
    with contextlib.suppress(Exception):  # its type depends on the zone library too
        if not pd.Timestamp("2020", tz=zone).tz_convert("UTC").second:
            return
    example = 'a name such as "Europe/Berlin", or an offset such as "+01:00"'
    raise DataError(keyword("timezone") + f" must be {example}, not {zone!r}")
