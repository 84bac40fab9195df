"""Reading a column of times, whatever their spelling. The whole column decides, never a single cell."""

import datetime
import re
import zoneinfo
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._text import folded
from gridii._times import DAY
from gridii.errors import DataError
from gridii.tables.numbers import matches, read_numbers
from gridii.tables.table import TEXT, Cells
from gridii.tables.vocabulary import ZONES, month_of

ORDERS = ("dmy", "mdy", "ymd")

_NAME = r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]*)+|Japan|Hongkong|Israel|MSK|[A-Z]{1,3}T"  # of a zone
_ZONE = rf"\s*(?:Z|(?:UTC|GMT)?\s*[+-]\d\d(?::?\d\d)?|UTC)?(?:\s*[\[(]?(?:{_NAME})[\])]?)?"
_CLOCK = rf"\d{{1,2}}:\d\d(?::\d\d(?:[.,:]\d+)?)?(?:\s*[AaPp]\.?\s?[Mm]\.?|\s*Uhr)?{_ZONE}"
_PACKED_CLOCK = rf"\d{{4}}(?:\d\d(?:\.?\d{{3}})?)?{_ZONE}"
# A date with a time of day. Its groups are a date, a clock and a year after it, or else a date and a packed clock.
_STAMP = rf"^(?:(.*?)[\sT,_;-]+({_CLOCK})(\s+\d{{4}})?|(\d{{8}}|\d{{4}}-\d\d-\d\d)[\sT_-]+({_PACKED_CLOCK}))$"
_DATE_OF_STAMP = r"\1\3\4"
_CLOCK_OF_STAMP = r"\2\5"
MIDNIGHT = rf"[\sT](?:00?:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM){_ZONE}$"  # after a date
# The formats of ``bare_date`` that show their order, and those that need one.
_SURE_FORMATS = "%Y-%m-%d", "%Y-m%m-%d", "%d-m%m-%Y"
_FORMATS = {
    "dmy": ("%d-%m-%Y", "%d-%m-%y", "%d-m%m-%y"),
    "mdy": ("%m-%d-%Y", "%m-%d-%y", "%d-m%m-%y"),
    "ymd": ("%y-%m-%d", "%y-m%m-%d"),
}
_DAY = r"(0?[1-9]|[12]\d|3[01])"
_MONTH = r"m?(0?[1-9]|1[0-2])"
_YEAR = r"(1[2-9]|2\d)?\d\d"
_BARE_DATE = re.compile(rf"{_YEAR}-{_MONTH}-{_DAY}|({_DAY}-{_MONTH}|{_MONTH}-{_DAY})-{_YEAR}")
_CLOCK_PARTS = (
    r"(\d{1,2}):?([0-5]\d)(?::?([0-6]\d)(?:[.,:]?(\d+))?)?"  # hours, minutes, seconds and their fraction
    r"\s*(?:([AaPp])\.?\s?[Mm]\b)?"  # a.m. or p.m.
    r"[^-+\d]*(?:([+-]\d\d):?(\d\d)?)?\D*$"  # the zone's hours and minutes
)


def is_clock(cell: str) -> bool:
    """Tell whether a cell is spelled as a time of day."""
    return re.fullmatch(_CLOCK, cell) is not None


def is_date(cell: str) -> bool:
    """Tell whether a cell is spelled as a date, with more than digits. A time of day may follow."""
    if not 5 < len(cell) < 60 or re.fullmatch(r"[+-]?\d*[.,]?\d*", cell):
        return False
    return _BARE_DATE.fullmatch(bare_date(re.sub(_STAMP, _DATE_OF_STAMP, cell))) is not None


def bare_date(text: str) -> str:
    """Write a date's three fields in their own order, as "31-m12-2019" for 31 Dec 2019, or give "" if it is none.

    A month without a day gets the first.
    """
    text = folded(text)
    fields = re.findall(r"\d+", text)
    months = [f"m{month}" for word in re.findall(r"[^\W\d_]+", text) if (month := month_of(word))]
    if len(fields) == 1 and len(fields[0]) == 8:  # 20191231
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    elif months and len(fields) == 2:  # the last name counts, since a weekday in front can look like a month
        fields.insert(1, months[-1])
    elif months and len(fields) == 1 and (len(fields[0]) == 4 or re.fullmatch(r"[^\W\d_]+\.?[-/ ']\d\d", text)):
        fields = ["1", months[-1], *fields]  # Dec 2019 or Dec-19
    elif re.fullmatch(r"\d{4}[-/:m年]\d\d?月?|\d\d?[-/]\d{4}", text):  # 2019-12 or 12/2019
        fields = [max(fields, key=len), min(fields, key=len), "1"]
    return "-".join(fields) if len(fields) == 3 and (months or not re.search(r"\d,\d", text)) else ""


def with_century(years: np.ndarray) -> np.ndarray:
    """A year of two digits lies in the century up to next year."""
    next_year = datetime.date.today().year + 1
    return np.where(years < 100, next_year - (next_year - years) % 100, years)


def to_days(bare_dates: pd.Index, order: str | None) -> np.ndarray:
    """Read the dates that show their order, and the others in this ``order``. What is no date becomes NaT."""
    days = np.full(len(bare_dates), "NaT", "M8[us]")
    for form in *_SURE_FORMATS, *_FORMATS.get(str(order), ()):
        if not (left := np.isnat(days)).any():
            break
        found = pd.to_datetime(bare_dates[left], format=form, errors="coerce")
        if "%y" in form and found.notna().any():
            found = found.where(with_century(found.year % 100) == found.year, found - pd.DateOffset(years=100))
        days[left] = found
    return days


def read_clock(text: str) -> tuple[float, float]:
    """Read a time of day as the seconds since midnight, and its zone's offset in seconds, or NaN. "" is midnight."""
    if not (parts := re.match(_CLOCK_PARTS, re.sub(r"(Z|UTC|GMT)$", "+00", text or "0:00"))):
        return np.nan, np.nan
    hours, minutes, seconds, fraction, half_of_day, zone_hours, zone_minutes = parts.groups()
    hour = int(hours) % 12 + 12 * (half_of_day in "Pp") if half_of_day else int(hours)
    total = hour * 3600 + int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}")
    offset = int(zone_hours) * 3600 + int(f"{zone_hours[0]}{zone_minutes or 0}") * 60 if zone_hours else np.nan
    return (total if total <= 86_400 else np.nan), offset


_LIKELY = "America/New_York", "Europe/London", "Europe/Berlin", "America/Chicago", "Australia/Sydney"
_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_NUMERIC = r"-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?"
_ZONE_NAME = rf"[\[(]?({_NAME})[\])]?$"
_PACKED_FORMATS = {8: "%Y%m%d", 6: "%Y%m", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their number of digits
_FIRST_FIELD = {"dmy": "day", "mdy": "month", "ymd": "year"}
_EPOCH_UNIT_LIMITS = 1e10, 1e13, 1e16  # above these an epoch time counts milli-, micro- and nanoseconds
_zone_names = cache(zoneinfo.available_timezones)


def _zone_of(instants: pd.DatetimeIndex, offsets: np.ndarray) -> Any:
    """A fixed offset, or else a zone that has these offsets on both sides of each change, or else UTC."""
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])
    if not len(changes):
        return datetime.timezone(pd.Timedelta(offsets[0]).to_pytimedelta())
    rows = np.r_[0, changes[:200], changes[:200] + 1, -1]
    probes = list(zip(instants[rows].floor("s").to_pydatetime(), pd.Index(offsets[rows]), strict=True))
    for name in *_LIKELY, *sorted(_zone_names()):
        if all(moment.astimezone(zoneinfo.ZoneInfo(name)).utcoffset() == offset for moment, offset in probes):
            return name
    return "UTC"


def wall_or_utc(wall: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """Choose the local times, which markets keep, unless a change of the clocks would disorder or double them."""
    same_order = np.array_equal(np.sign(np.diff(wall.astype(np.int64))), np.sign(np.diff(utc.astype(np.int64))))
    return wall if same_order else utc


class TimeColumn(NamedTuple):
    """The times of a column's cells."""

    values: np.ndarray  # datetime64, or floats for a plain axis of time; NaT or NaN where the cell is no time
    spelling: str = "dates"  # how they were written, for a note
    certain: bool = True  # False if the order of day, month and year was inferred from the values
    utc: np.ndarray | None = None  # if the times state their zone or their offset, or count from the epoch
    zone: Any = None  # that zone, or else each time's offset from UTC

    def zoned(self, utc: np.ndarray, zone: Any = None) -> "TimeColumn":
        """The same local times, with their moments in UTC."""
        return self._replace(values=wall_or_utc(self.values, utc), utc=utc, zone=zone or self.values - utc)

    def dates(self, rows: np.ndarray) -> pd.DatetimeIndex | None:
        """The dates of these rows, in their zone if that is known. Each asset of a table may have its own."""
        if self.utc is None:
            return pd.DatetimeIndex(self.values[rows], name="date") if self.values.dtype.kind == "M" else None
        instants = pd.DatetimeIndex(self.utc[rows], tz="UTC", name="date")
        has_offsets = isinstance(self.zone, np.ndarray)
        return instants.tz_convert(_zone_of(instants, self.zone[rows]) if has_offsets else self.zone)


def read_times(cells: Cells, order: str | None = None, near: pd.Timestamp | None = None) -> TimeColumn:
    """Read a column of typed dates, numbers or text.

    ``order`` is the user's order of day, month and year. Where that is open, a time that they are ``near`` settles it.
    """
    if cells.dtype.kind == "M":
        wall = TimeColumn((cells.tz_localize(None) if cells.tz else cells).values)
        return wall.zoned(cells.values, cells.tz) if cells.tz else wall
    if cells.dtype.kind not in "fiu":
        with suppress(ValueError):  # the usual case, and a fast one
            if matches(cells, _ISO).all():
                return TimeColumn(cells.array.__arrow_array__().cast("timestamp[us]").to_numpy())
        if (is_numeric := matches(cells, _NUMERIC)).mean() <= 0.5:
            return _spelled_times(cells.str.replace("[\xa0\u202f]", " ", regex=True), order, near)
        if matches(cells, r"0\d{5}|0\d{7}").any():
            raise DataError("its dates are digits with no separator and no year first. Write them as 2024-01-31")
        cells = cells.where(is_numeric, "").str.replace(",", ".")
    numbers = read_numbers(cells, ".").values
    return numeric_times(numbers, named=True) or TimeColumn(numbers)


def numeric_times(numbers: np.ndarray, named: bool) -> TimeColumn | None:
    """Read times written as numbers. Those that could as well be data count only if the header ``named`` them times."""
    numbers = np.where(np.isinf(numbers), np.nan, numbers)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    if (packed := _packed_dates(numbers, len(known))) is not None:
        return TimeColumn(packed)
    if (seconds := _epoch_seconds(numbers, known, named)) is not None:
        utc = _microseconds(seconds).view("M8[us]")
        return TimeColumn(utc, "epoch times", utc=utc, zone="UTC")
    if not named:
        return None
    if _are_serials(known):
        return TimeColumn(np.datetime64("1899-12-30") + _microseconds(np.round(numbers * DAY)), "spreadsheet dates")
    return TimeColumn(numbers, "times as plain numbers")


def _are_serials(numbers: np.ndarray) -> bool:
    """Tell whether numbers are a spreadsheet's days, and not a plain axis, R's days from 1970 or Stata's from 1960."""
    if numbers.min() <= 0 or numbers.max() >= 60_000:
        return False
    weekdays = np.flatnonzero(np.bincount(numbers.astype(int) % 7)).tolist()
    if weekdays == [2, 3, 4, 5, 6] and len(numbers) >= 20:  # Monday to Friday. Another origin leaves other remainders
        return True
    latest_of_stata = (datetime.date.today() - datetime.date(1960, 1, 1)).days + 366
    counts_from_the_start = numbers.min() < 1000 and len(numbers) > numbers.max() / 2
    return numbers.max() > latest_of_stata and not counts_from_the_start


def _packed_dates(numbers: np.ndarray, known_count: int) -> np.ndarray | None:
    """Read numbers such as 20240131 as dates from 1700 to 2199, or give None if too few are such."""
    for digits, date_format in _PACKED_FORMATS.items():
        fitting = (numbers % 1 == 0) & (numbers >= 1.7 * 10 ** (digits - 1)) & (numbers < 2.2 * 10 ** (digits - 1))
        if fitting.sum() > 0.6 * known_count:  # the others may belong to a second table
            text = pd.Series(np.where(fitting, numbers, np.nan)).astype("Int64").astype(TEXT)
            values = pd.to_datetime(text, format=date_format, errors="coerce").to_numpy("datetime64[us]")
            if (~np.isnat(values)).sum() >= 0.98 * fitting.sum():
                return values
    return None


def _epoch_seconds(numbers: np.ndarray, known: np.ndarray, named: bool) -> np.ndarray | None:
    """Convert epoch times in seconds to nanoseconds into seconds, or give None. ``known`` are those not NaN."""
    if named and len(set(known[:5])) > 3:
        for per_second in 1e9, 1e6, 1e3, 1.0:
            if not (known % (DAY * per_second)).any():  # whole days tell the unit, even near 1970
                return numbers / per_second
    sizes = np.abs(known)
    is_an_axis = named or (len(known) > 1 and _runs_one_way(known) > 0.98)
    if not is_an_axis or np.median(sizes) < 1e8 or sizes.max() >= 9e18:
        return None
    # The size tells the unit, row by row if a file mixes them. Near 1970 it tells nothing, and the largest decides.
    powers = np.searchsorted(_EPOCH_UNIT_LIMITS, np.abs(numbers))
    if sizes.min() < 1e7 or known.min() < 0:
        powers[:] = np.searchsorted(_EPOCH_UNIT_LIMITS, sizes.max())
    return numbers / 1000.0**powers


def _runs_one_way(values: np.ndarray) -> float:
    """The share of the steps that go the commoner way, or stand still."""
    steps = np.diff(values[~pd.isna(values)].astype(float))
    return max(np.mean(steps >= 0), np.mean(steps <= 0)) if len(steps) else 1.0


def _spelled_times(cells: pd.Series, order: str | None, near: pd.Timestamp | None) -> TimeColumn:
    """Read dates in any spelling, with or without a time of day. Each distinct date and clock is read once."""
    day_codes, day_texts = pd.factorize(cells.str.replace(_STAMP, _DATE_OF_STAMP, regex=True))
    with_clock = cells.where(matches(cells, _STAMP), "")
    clock_codes, clock_texts = pd.factorize(with_clock.str.replace(_STAMP, _CLOCK_OF_STAMP, regex=True))
    days = _read_days(list(day_texts), order, near)
    clocks, offsets = np.array([read_clock(text) for text in clock_texts]).T
    wall = days._replace(values=days.values[day_codes] + _microseconds(clocks)[clock_codes])
    utc = wall.values - _microseconds(offsets)[clock_codes]
    if not np.isnat(utc[~np.isnat(wall.values)]).any():  # all state an offset
        return wall.zoned(utc)
    names = {found[1] for text in clock_texts if (found := re.search(_ZONE_NAME, text))}
    zones = {next((zone for zone, short in ZONES.items() if name in short.split()), name) for name in names}
    if len(zones) != 1 or not zones <= _zone_names() or min(zones).isupper():
        return wall
    local = pd.DatetimeIndex(wall.values)
    are_summer_time = ~local.duplicated("first" if local[0] <= local[-1] else "last")  # in an hour that comes twice
    return wall.zoned(local.tz_localize(*zones, ambiguous=are_summer_time, nonexistent="shift_forward").values, *zones)


def _read_days(texts: list[str], order: str | None, near: pd.Timestamp | None) -> TimeColumn:
    """Read distinct dates in the order under which the most are valid. Readings that disagree are refused."""
    bare = pd.Index(list(map(bare_date, texts)))
    orders = ORDERS[:2] if bare.str.contains("m").any() else ORDERS  # 19-Dec-31 has its day first
    readings = {own: to_days(bare, own) for own in ([order] if order else orders)}
    fewest = min(np.isnat(days).sum() for days in readings.values())
    if np.isnat(sure := to_days(bare, None)).sum() == fewest:
        return TimeColumn(sure)
    best = [own for own, days in readings.items() if np.isnat(days).sum() == fewest]
    # A year of two digits could stand at either end. An end is ruled out if only the other puts the dates in order.
    ends = {own[0] == "y" for own in best if _runs_one_way(readings[own]) == 1}
    best = [own for own in best if (own[0] == "y") in ends] or best
    if near is not None:
        best = [min(best, key=lambda own: abs(pd.Index(readings[own]).max() - near.tz_localize(None)))]
    for own in best:
        if (differ := readings[own].astype(np.int64) != readings[best[0]].astype(np.int64)).any():
            cause = f"dates such as {texts[int(np.argmax(differ))]!r} are ambiguous: day, month or year first"
            raise DataError(f"{cause}. Settle it with date_order={' or '.join(map(repr, best))} (--date-order)")
    return TimeColumn(readings[best[0]], f"dates with the {_FIRST_FIELD[best[0]]} first", certain=order is not None)


def _microseconds(seconds: np.ndarray) -> np.ndarray:
    """Convert seconds to timedelta64, and NaN to NaT, which is the least integer."""
    return np.where(np.isnan(seconds), np.iinfo(np.int64).min, np.round(seconds * 1e6)).astype(np.int64).view("m8[us]")
