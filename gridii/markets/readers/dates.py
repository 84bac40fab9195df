"""The spellings of dates and times of day in text."""

import datetime
import re

import numpy as np
import pandas as pd

from gridii._text import folded
from gridii.markets.readers.vocabulary import month_of

ORDERS = ("dmy", "mdy", "ymd")

_NAME = r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]*)+|Japan|Hongkong|Israel|MSK|[A-Z]{1,3}T"  # of a zone
_ZONE = rf"\s*(?:Z|(?:UTC|GMT)?\s*[+-]\d\d(?::?\d\d)?|UTC)?(?:\s*[\[(]?(?:{_NAME})[\])]?)?"
ZONE_NAME = rf"[\[(]?({_NAME})[\])]?$"
_CLOCK = rf"\d{{1,2}}:\d\d(?::\d\d(?:[.,:]\d+)?)?(?:\s*[AaPp]\.?\s?[Mm]\.?|\s*Uhr)?{_ZONE}"
_PACKED_CLOCK = rf"\d{{4}}(?:\d\d(?:\.?\d{{3}})?)?{_ZONE}"
# A date with a time of day. Its groups are a date, a clock and a year after it, or else a date and a packed clock.
STAMP = rf"^(?:(.*?)[\sT,_;-]+({_CLOCK})(\s+\d{{4}})?|(\d{{8}}|\d{{4}}-\d\d-\d\d)[\sT_-]+({_PACKED_CLOCK}))$"
MIDNIGHT = rf"[\sT](?:00?:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM){_ZONE}$"  # after a date
DATE_OF_STAMP = r"\1\3\4"
CLOCK_OF_STAMP = r"\2\5"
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
    return _BARE_DATE.fullmatch(bare_date(re.sub(STAMP, DATE_OF_STAMP, cell))) is not None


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
        left = np.isnat(days)
        found = pd.to_datetime(bare_dates[left], format=form, errors="coerce")
        if "%y" in form:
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
