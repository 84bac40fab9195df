"""A column of text → times, whatever the spelling. The whole column decides, never a single cell."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.readers.numbers import TEXT, matches, read_numbers
from gridii.readers.vocabulary import folded, month_of

ORDERS = ("dmy", "mdy", "ymd")

_ZONE = r"\s*(?:Z|(?:UTC|GMT)?\s*[+-]\d\d(?::?\d\d)?|[A-Z]{1,3}T|UTC)?"
_CLOCK = rf"\d{{1,2}}:\d\d(?::\d\d(?:[.,:]\d+)?)?(?:\s*[AaPp]\.?\s?[Mm]\.?|\s*Uhr)?{_ZONE}"
_PACKED_CLOCK = rf"\d{{4}}(?:\d\d(?:\.?\d{{3}})?)?{_ZONE}"
_STAMP = rf"^(?:(.*?)[\sT,_;-]+({_CLOCK})(\s+\d{{4}})?|(\d{{8}}|\d{{4}}-\d\d-\d\d)[\sT_-]+({_PACKED_CLOCK}))$"
_CLOCK_PARTS = re.compile(
    r"(\d{1,2}):?(\d\d)(?::?(\d\d)(?:[.,:]?(\d+))?)?\s*([ap](?=\.?\s?m))?[^+-]*(?:([+-])(\d\d):?(\d\d)?)?"
)
_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_NUMERIC = r"-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?"
_STATA_ORIGIN = datetime.date(1960, 1, 1)


class Times(NamedTuple):
    values: np.ndarray  # datetime64, or floats for a plain axis of time; NaT or NaN where the cell is no time
    spelling: str
    certain: bool = True  # False if the order of day, month and year was inferred from the values


def is_clock(cell: str) -> bool:
    return re.fullmatch(_CLOCK, cell) is not None


def is_date(cell: str) -> bool:
    """Whether a cell is spelled as a date, with more than digits."""
    if not 5 < len(cell) < 60 or re.fullmatch(r"[+-]?\d*[.,]?\d*", cell):
        return False
    fields = _fields(re.sub(_STAMP, r"\1\3\4", cell))
    return any(_day(fields, order) for order in ORDERS)


def _fields(text: str) -> tuple[str, ...]:
    """The three fields of a date. A month's name becomes "m7", and a date without a day gets the first."""
    text = folded(text)
    numbers = re.findall(r"\d+", text)
    months = [month for word in re.findall(r"[^\W\d_]+", text) if (month := month_of(word))]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        return numbers[0][:4], numbers[0][4:6], numbers[0][6:]
    if months and len(numbers) == 2:  # the last name, since a weekday in front can look like a month
        return numbers[0], f"m{months[-1]}", numbers[1]
    if months and len(numbers) == 1 and len(numbers[0]) == 4:
        return numbers[0], f"m{months[-1]}", "1"
    if months and re.fullmatch(r"[^\W\d_]+\.?[-/ ']\d\d", text):  # Dec-19
        return "1", f"m{months[-1]}", numbers[0]
    if len(numbers) == 2 and re.fullmatch(r"\d{4}[-/:m年]\d\d?月?|\d\d?[-/]\d{4}", text):
        return max(numbers, key=len), min(numbers, key=len), "1"
    return tuple(numbers) if len(numbers) == 3 and not re.search(r"\d,\d", text) else ()


def _day(fields: tuple[str, ...], order: str, explicit_year_first: bool = False) -> datetime.date | None:
    if not fields:
        return None
    if len(fields[0]) == 4:
        order = "ymd"
    elif fields[1].startswith("m") and not explicit_year_first:
        order = "dmy"
    year, month, day = (fields[order.index(part)].lstrip("m") for part in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    latest = datetime.date.today().year + 1
    full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
    try:
        return datetime.date(full, int(month), int(day)) if full >= 1200 else None
    except ValueError:
        return None


def day_readings(texts: list[str]) -> list[list[datetime.date]]:
    """Each way in which all these texts are dates, whatever time of day follows."""
    fields = [_fields(re.sub(_STAMP, r"\1\3\4", text)) for text in texts]
    readings = ([_day(own, order) for own in fields] for order in ORDERS[:2])
    return [[day for day in days if day] for days in readings if all(days)]


def _is_sorted(days: np.ndarray) -> bool:
    steps = np.diff(days[~np.isnat(days)].astype(np.int64))
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _days(texts: list[str], order: str | None) -> Times:
    """The distinct dates of a column, in the order in which they first appear."""
    fields = [_fields(text) for text in texts]
    readings = {
        o: np.array([_day(f, o, order == "ymd") for f in fields], "datetime64[D]")
        for o in ([order] if order else ORDERS)
    }
    most = max(int((~np.isnat(days)).sum()) for days in readings.values())
    readings = {o: days for o, days in readings.items() if (~np.isnat(days)).sum() == most}
    if "ymd" in readings and any(
        map(_is_sorted, readings.values())
    ):  # with two-digit years only one end can be the year
        year_last = any(_is_sorted(days) for o, days in readings.items() if o != "ymd")
        readings = {o: days for o, days in readings.items() if (_is_sorted(days) if o == "ymd" else year_last)}
    chosen, days = next(iter(readings.items()))
    for other in readings.values():
        if (differ := other.astype(np.int64) != days.astype(np.int64)).any():
            raise DataError(
                f"dates such as {texts[int(np.argmax(differ))]!r} are ambiguous: day first, month first or year first. "
                f"Settle it with date_order={' or '.join(map(repr, readings))} (--date-order)"
            )
    plain = all(len(f[0]) == 4 or (f[1].startswith("m") and len(f[2]) == 4) for f in fields if f)
    first = {"d": "day", "m": "month", "y": "year"}[chosen[0]]
    return Times(days, "dates" if plain else f"dates with the {first} first", plain or order is not None)


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the zone's offset in seconds."""
    parts = _CLOCK_PARTS.fullmatch(text.lower())
    if parts is None:
        return np.nan if text else 0.0, 0.0
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = parts.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    total = hour * 3600 + int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}")
    offset = int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60) if sign else 0
    return total if total <= 86_400 and int(minutes) < 60 and int(seconds or 0) <= 60 else np.nan, offset


def _microseconds(seconds: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(seconds), np.iinfo(np.int64).min, np.round(seconds * 1e6)).astype(np.int64).view("m8[us]")


def numeric_times(numbers: np.ndarray, named: bool) -> Times | None:
    """Times written as numbers. Those that could as well be data count only if the header ``named`` them times."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    for digits, form in (8, "%Y%m%d"), (6, "%Y%m"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S"):
        fitting = (numbers % 1 == 0) & (numbers >= 1.7 * 10 ** (digits - 1)) & (numbers < 2.2 * 10 ** (digits - 1))
        if fitting.sum() > 0.6 * len(known):  # the others may belong to a second table
            text = pd.Series(np.where(fitting, numbers, np.nan)).astype("Int64").astype(TEXT)
            values = pd.to_datetime(text, format=form, errors="coerce").to_numpy("datetime64[us]")
            if (~np.isnat(values)).sum() >= 0.98 * fitting.sum():
                return Times(values, "dates")
    steps = np.diff(known)
    ordered = max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.98 if len(steps) else False
    for unit in (1e9, 1e6, 1e3, 1.0) if named and len(set(known[:5])) > 3 else ():
        if not (known % (86_400 * unit)).any():  # whole days tell the unit, even near 1970
            return Times(np.datetime64(0, "us") + _microseconds(numbers / unit), "epoch times")
    if np.median(np.abs(known)) >= 1e8 and (named or ordered) and np.abs(known).max() < 9e18:
        # Seconds, milliseconds, microseconds or nanoseconds. The size tells, row by row if a file mixes them.
        powers = np.searchsorted([1e10, 1e13, 1e16], np.abs(numbers))
        if np.abs(known).min() < 1e7 or known.min() < 0:  # the times pass through 1970, where size tells nothing
            powers[:] = np.searchsorted([1e10, 1e13, 1e16], np.abs(known).max())
        return Times(np.datetime64(0, "us") + _microseconds(numbers / 1000.0**powers), "epoch times")
    # R counts days from 1970, and Stata and SAS from 1960. A serial that is no later than theirs could be either.
    if named and known.min() > 0 and (datetime.date.today() - _STATA_ORIGIN).days + 366 < known.max() < 60_000:
        return Times(np.datetime64("1899-12-30", "us") + _microseconds(np.round(numbers * 86_400)), "spreadsheet dates")
    return Times(numbers, "times as plain numbers") if named else None


def read_times(cells: pd.Series, order: str | None = None) -> Times:
    if cells.dtype.kind == "M":
        return Times(_wall_or_utc(*_typed(cells)), "dates")
    numeric = np.ones(len(cells), bool) if cells.dtype.kind in "fiu" else matches(cells, _NUMERIC)
    if numeric.mean() > 0.5:
        if cells.dtype.kind not in "fiu" and matches(cells, r"0\d{5}|0\d{7}").any():
            raise DataError("its dates are digits with no separator and no year first. Write them as 2024-01-31")
        numbers = cells if cells.dtype.kind in "fiu" else cells.where(numeric, "").str.replace(",", ".")
        found = numeric_times(read_numbers(numbers, ".").values, named=True)
        assert found is not None
        return found
    iso = matches(cells, _ISO)
    if (~iso).sum() < 1000 and not any(map(is_date, cells[~iso])):
        values = pd.to_datetime(cells.where(iso), format="ISO8601", errors="coerce")
        return Times(values.to_numpy("datetime64[us]"), "dates")
    cells = cells.str.replace("[\xa0\u202f]", " ", regex=True)
    day_codes, day_texts = pd.factorize(cells.str.replace(_STAMP, r"\1\3\4", regex=True))
    clock_codes, clock_texts = pd.factorize(
        cells.where(matches(cells, _STAMP), "").str.replace(_STAMP, r"\2\5", regex=True)
    )
    days = _days(list(day_texts), order)
    clocks, offsets = np.array([_clock(text) for text in clock_texts]).T
    wall = days.values.astype("datetime64[us]")[day_codes] + _microseconds(clocks)[clock_codes]
    return days._replace(values=_wall_or_utc(wall, wall - _microseconds(offsets)[clock_codes]))


def _typed(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    index = pd.DatetimeIndex(cells)
    return index.tz_localize(None).to_numpy(), (index.tz_convert(None) if index.tz else index).to_numpy()


def _wall_or_utc(wall: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """The local time, which markets keep, unless a change of the clocks would disorder or double it."""
    same = np.array_equal(np.sign(np.diff(wall.astype(np.int64))), np.sign(np.diff(utc.astype(np.int64))))
    return wall if same else utc
