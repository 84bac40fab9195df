"""Reading a column of times, whatever their spelling. The whole column decides, never a single cell."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers import dates
from gridii.markets.readers.numbers import TEXT, matches, read_numbers
from gridii.markets.readers.table import Cells

_LIKELY = "America/New_York", "Europe/London", "Europe/Berlin", "America/Chicago", "Australia/Sydney"
# An abbreviation stands for its zone all year round. CST, IST and others mean several.
_ABBREVIATED = {
    "America/New_York": "ET EST EDT",
    "America/Chicago": "CT CDT",
    "America/Los_Angeles": "PT PST PDT",
    "Europe/London": "BST",
    "Europe/Berlin": "CET CEST MET",
    "Europe/Athens": "EET EEST",
    "Europe/Moscow": "MSK",
    "Asia/Tokyo": "JST",
    "Asia/Hong_Kong": "HKT",
    "Asia/Singapore": "SGT",
    "Asia/Seoul": "KST",
    "Australia/Sydney": "AEST AEDT",
}


class Zones(NamedTuple):
    """A column's times on their own clocks and in UTC, with their zone if the format names it."""

    wall: np.ndarray
    utc: np.ndarray
    zone: Any = None

    def dates(self, rows: np.ndarray) -> pd.DatetimeIndex:
        """The times of these rows in their zone. Each asset of a table may have its own."""
        instants = pd.DatetimeIndex(self.utc[rows], tz="UTC", name="date")
        return instants.tz_convert(self.zone or _zone_of(instants, self.wall[rows] - self.utc[rows]))


def zone_named(name: str) -> str | None:
    """The zone that a name or an abbreviation stands for, or None if it is unknown or ambiguous."""
    if name.isupper():
        return next((zone for zone, short in _ABBREVIATED.items() if name in short.split()), None)
    return name if name in _known_zones() else None


@cache
def _known_zones() -> list[str]:
    return sorted(zoneinfo.available_timezones())


def _zone_names() -> Iterator[str]:
    yield from _LIKELY
    yield from _known_zones()


def _zone_of(instants: pd.DatetimeIndex, offsets: np.ndarray) -> Any:
    """A fixed offset, or else a zone that has these offsets on both sides of each change, or else UTC."""
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])
    if not len(changes):
        return datetime.timezone(pd.Timedelta(offsets[0]).to_pytimedelta())
    probes = np.r_[0, changes[:200], changes[:200] + 1, -1]
    moments = instants[probes].floor("s").to_pydatetime()
    for name in _zone_names():
        zone = zoneinfo.ZoneInfo(name)
        if all(
            moment.astimezone(zone).utcoffset() == own
            for moment, own in zip(moments, pd.Index(offsets[probes]), strict=True)
        ):
            return name
    return "UTC"


def wall_or_utc(wall: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """Choose the local times, which markets keep, unless a change of the clocks would disorder or double them."""
    same_order = np.array_equal(np.sign(np.diff(wall.astype(np.int64))), np.sign(np.diff(utc.astype(np.int64))))
    return wall if same_order else utc


_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_NUMERIC = r"-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?"
_PACKED_FORMATS = {8: "%Y%m%d", 6: "%Y%m", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their number of digits
_FIRST_FIELD = {"dmy": "day", "mdy": "month", "ymd": "year"}

_DAY = 86_400  # seconds
_EPOCH = np.datetime64(0, "us")
_EPOCH_UNIT_LIMITS = 1e10, 1e13, 1e16  # above these an epoch time counts milli-, micro- and nanoseconds
_SPREADSHEET_ORIGIN = np.datetime64("1899-12-30", "us")
_SERIAL_WEEKDAYS = [2, 3, 4, 5, 6]  # Monday to Friday, modulo 7. Days from another origin leave other remainders
_FEWEST_FOR_WEEKDAYS = 20
_STATA_ORIGIN = datetime.date(1960, 1, 1)


class TimeColumn(NamedTuple):
    """The times of a column's cells."""

    values: np.ndarray  # datetime64, or floats for a plain axis of time; NaT or NaN where the cell is no time
    spelling: str  # how they were written, for a note
    certain: bool = True  # False if the order of day, month and year was inferred from the values
    zones: Zones | None = None  # if the times state their zone or their offset, or count from the epoch


def read_times(cells: Cells, order: str | None = None, near: pd.Timestamp | None = None) -> TimeColumn:
    """Read a column of typed dates, numbers or text.

    ``order`` is the user's order of day, month and year. Where that is open, a time that they are ``near`` settles it.
    """
    if cells.dtype.kind == "M":
        return (
            _zoned(cells.tz_localize(None).to_numpy(), cells.tz_convert(None).to_numpy(), cells.tz)
            if cells.tz
            else TimeColumn(cells.values, "dates")
        )
    if cells.dtype.kind in "fiu":
        return _named_numeric_times(cells)
    is_iso = matches(cells, _ISO)
    with suppress(ValueError):  # the usual case, and a fast one
        if is_iso.all():
            return TimeColumn(cells.array.__arrow_array__().cast("timestamp[us]").to_numpy(), "dates")
    is_numeric = matches(cells, _NUMERIC)
    if is_numeric.mean() > 0.5:
        if matches(cells, r"0\d{5}|0\d{7}").any():
            raise DataError("its dates are digits with no separator and no year first. Write them as 2024-01-31")
        return _named_numeric_times(cells.where(is_numeric, "").str.replace(",", "."))
    if (~is_iso).sum() < 1000 and not any(map(dates.is_date, cells[~is_iso])):
        values = pd.to_datetime(cells.where(is_iso), format="ISO8601", errors="coerce")
        return TimeColumn(values.to_numpy("datetime64[us]"), "dates")
    return _spelled_times(cells, order, near)


def numeric_times(numbers: np.ndarray, named: bool) -> TimeColumn | None:
    """Read times written as numbers. Those that could as well be data count only if the header ``named`` them times."""
    numbers = np.where(np.isinf(numbers), np.nan, numbers)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    if (packed := _packed_dates(numbers, len(known))) is not None:
        return TimeColumn(packed, "dates")
    if (seconds := _epoch_seconds(numbers, known, named)) is not None:
        utc = _EPOCH + _microseconds(seconds)
        return TimeColumn(utc, "epoch times", zones=Zones(utc, utc, "UTC"))
    if not named:
        return None
    if _are_serials(known):
        return TimeColumn(_SPREADSHEET_ORIGIN + _microseconds(np.round(numbers * _DAY)), "spreadsheet dates")
    return TimeColumn(numbers, "times as plain numbers")


def _are_serials(numbers: np.ndarray) -> bool:
    """Tell whether numbers are a spreadsheet's days, and not a plain axis, R's days from 1970 or Stata's from 1960."""
    if numbers.min() <= 0 or numbers.max() >= 60_000:
        return False
    weekdays = np.flatnonzero(np.bincount(numbers.astype(int) % 7)).tolist()
    if weekdays == _SERIAL_WEEKDAYS and len(numbers) >= _FEWEST_FOR_WEEKDAYS:
        return True
    latest_of_stata = (datetime.date.today() - _STATA_ORIGIN).days + 366
    counts_from_the_start = numbers.min() < 1000 and len(numbers) > numbers.max() / 2
    return numbers.max() > latest_of_stata and not counts_from_the_start


def _named_numeric_times(cells: Cells) -> TimeColumn:
    times = numeric_times(read_numbers(cells, ".").values, named=True)
    assert times is not None
    return times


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
            if not (known % (_DAY * per_second)).any():  # whole days tell the unit, even near 1970
                return numbers / per_second
    sizes = np.abs(known)
    if not (np.median(sizes) >= 1e8 and sizes.max() < 9e18 and (named or _is_mostly_sorted(known))):
        return None
    # The size tells the unit, row by row if a file mixes them. Near 1970 it tells nothing, and the largest decides.
    powers = np.searchsorted(_EPOCH_UNIT_LIMITS, np.abs(numbers))
    if sizes.min() < 1e7 or known.min() < 0:
        powers[:] = np.searchsorted(_EPOCH_UNIT_LIMITS, sizes.max())
    return numbers / 1000.0**powers


def _is_mostly_sorted(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 0 and bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.98)


def _zoned(wall: np.ndarray, utc: np.ndarray, zone: Any = None) -> TimeColumn:
    return TimeColumn(wall_or_utc(wall, utc), "dates", zones=Zones(wall, utc, zone))


def _spelled_times(cells: pd.Series, order: str | None, near: pd.Timestamp | None) -> TimeColumn:
    """Read dates in any spelling, with or without a time of day. Each distinct date and clock is read once."""
    cells = cells.str.replace("[\xa0\u202f]", " ", regex=True)
    day_codes, day_texts = pd.factorize(cells.str.replace(dates.STAMP, dates.DATE_OF_STAMP, regex=True))
    with_clock = cells.where(matches(cells, dates.STAMP), "")
    clock_codes, clock_texts = pd.factorize(with_clock.str.replace(dates.STAMP, dates.CLOCK_OF_STAMP, regex=True))
    days = _read_days(list(day_texts), order, near)
    clocks, zone_offsets = np.array([dates.read_clock(text) for text in clock_texts]).T
    wall = days.values.astype("datetime64[us]")[day_codes] + _microseconds(clocks)[clock_codes]
    utc = wall - _microseconds(zone_offsets)[clock_codes]
    if np.isnat(utc[~np.isnat(wall)]).any():  # not all state an offset
        zones = {zone_named(found[1]) for text in clock_texts if (found := re.search(dates.ZONE_NAME, text))}
        if len(zones) != 1 or None in zones:
            return days._replace(values=wall)
        local = pd.DatetimeIndex(wall)
        zoned = local.tz_localize(*zones, ambiguous=_are_summer_time(local), nonexistent="shift_forward")
        return _zoned(wall, zoned.tz_convert(None).to_numpy(), *zones)._replace(
            spelling=days.spelling, certain=days.certain
        )
    return _zoned(wall, utc)._replace(spelling=days.spelling, certain=days.certain)


def _are_summer_time(wall: pd.DatetimeIndex) -> np.ndarray:
    """Of an hour that comes twice, the earlier rows are in summer time."""
    return ~wall.duplicated("first" if wall[0] <= wall[-1] else "last")


def _read_days(texts: list[str], order: str | None, near: pd.Timestamp | None) -> TimeColumn:
    """Read a column's distinct dates, which are given as they first appear. Readings that disagree are refused."""
    all_fields = [dates.date_fields(text) for text in texts]
    readings = _best_readings(all_fields, order)
    if near is not None:
        end = near.tz_localize(None)
        readings = dict([min(readings.items(), key=lambda reading: abs(pd.Index(reading[1]).max() - end))])
    chosen_order, days = next(iter(readings.items()))
    for other_days in readings.values():
        if (differ := other_days.astype(np.int64) != days.astype(np.int64)).any():
            raise DataError(
                f"dates such as {texts[int(np.argmax(differ))]!r} are ambiguous: day first, month first or year first. "
                f"Settle it with date_order={' or '.join(map(repr, readings))} (--date-order)"
            )
    if all(dates.shows_its_order(fields) for fields in all_fields if fields):
        return TimeColumn(days, "dates")
    return TimeColumn(days, f"dates with the {_FIRST_FIELD[chosen_order]} first", certain=order is not None)


def _best_readings(all_fields: list[dates.Fields], users_order: str | None) -> dict[str, np.ndarray]:
    """Read the dates in each order that is allowed, and keep the orders under which the most are valid."""
    year_first = users_order == "ymd"
    readings = {
        order: np.array([dates.to_date(fields, order, year_first) for fields in all_fields], "datetime64[D]")
        for order in ([users_order] if users_order else dates.ORDERS)
    }
    valid_counts = {order: int((~np.isnat(days)).sum()) for order, days in readings.items()}
    best = [order for order, count in valid_counts.items() if count == max(valid_counts.values())]
    if "ymd" in best:
        # A year of two digits could stand at either end. An end is ruled out if only the other puts the dates in order.
        year_last = [order for order in best if order != "ymd"]
        sorted_with_year_last = any(_is_sorted(readings[order]) for order in year_last)
        sorted_with_year_first = _is_sorted(readings["ymd"])
        if sorted_with_year_first != sorted_with_year_last:
            best = ["ymd"] if sorted_with_year_first else year_last
    return {order: readings[order] for order in best}


def _is_sorted(days: np.ndarray) -> bool:
    steps = np.diff(days[~np.isnat(days)].astype(np.int64))
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _microseconds(seconds: np.ndarray) -> np.ndarray:
    """Convert seconds to timedelta64, and NaN to NaT, which is the least integer."""
    return np.where(np.isnan(seconds), np.iinfo(np.int64).min, np.round(seconds * 1e6)).astype(np.int64).view("m8[us]")
