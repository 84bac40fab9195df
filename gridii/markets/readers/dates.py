"""The spellings of one date or time of day in text."""

import datetime
import re

import numpy as np

from gridii.markets.readers.vocabulary import folded, month_of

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
_CLOCK_PARTS = re.compile(
    r"(\d{1,2}):?(\d\d)(?::?(\d\d)(?:[.,:]?(\d+))?)?"  # hours, minutes, seconds and their fraction
    r"\s*([ap](?=\.?\s?m))?"  # a.m. or p.m.
    r"[^+-]*(?:([+-])(\d\d):?(\d\d)?)?"  # the zone's sign, hours and minutes
)
_EARLIEST_YEAR = 1200

# A date's three fields in the order in which they are written, or none if it is no date. The name of July is "m7".
Fields = tuple[str, ...]


def is_clock(cell: str) -> bool:
    """Tell whether a cell is spelled as a time of day."""
    return re.fullmatch(_CLOCK, cell) is not None


def is_date(cell: str) -> bool:
    """Tell whether a cell is spelled as a date, with more than digits. A time of day may follow."""
    if not 5 < len(cell) < 60 or re.fullmatch(r"[+-]?\d*[.,]?\d*", cell):
        return False
    fields = date_fields(re.sub(STAMP, DATE_OF_STAMP, cell))
    return any(to_date(fields, order) for order in ORDERS)


def date_fields(text: str) -> Fields:
    """Split a date into its three fields. A month without a day gets the first."""
    text = folded(text)
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:  # 20191231
        return numbers[0][:4], numbers[0][4:6], numbers[0][6:]
    if months := [month for word in re.findall(r"[^\W\d_]+", text) if (month := month_of(word))]:
        named_month = f"m{months[-1]}"  # the last name, since a weekday in front can look like a month
        if len(numbers) == 2:  # 31 Dec 2019
            return numbers[0], named_month, numbers[1]
        if len(numbers) == 1 and len(numbers[0]) == 4:  # Dec 2019
            return numbers[0], named_month, "1"
        if re.fullmatch(r"[^\W\d_]+\.?[-/ ']\d\d", text):  # Dec-19
            return "1", named_month, numbers[0]
    if len(numbers) == 2 and re.fullmatch(r"\d{4}[-/:m年]\d\d?月?|\d\d?[-/]\d{4}", text):  # 2019-12 or 12/2019
        return max(numbers, key=len), min(numbers, key=len), "1"
    return tuple(numbers) if len(numbers) == 3 and not re.search(r"\d,\d", text) else ()


def to_date(fields: Fields, order: str, user_put_year_first: bool = False) -> datetime.date | None:
    """Read the fields in this order, unless a long year or a month's name shows another. None if that is no date.

    A year of two digits lies in the century up to next year.
    """
    if not fields:
        return None
    if len(fields[0]) == 4:
        order = "ymd"
    elif fields[1].startswith("m") and not user_put_year_first:
        order = "dmy"
    year, month, day = (fields[order.index(part)].lstrip("m") for part in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    next_year = datetime.date.today().year + 1
    full_year = int(year) if len(year) == 4 else next_year - (next_year - int(year)) % 100
    try:
        return datetime.date(full_year, int(month), int(day)) if full_year >= _EARLIEST_YEAR else None
    except ValueError:
        return None


def shows_its_order(fields: Fields) -> bool:
    """Tell whether a date can be read in one way only: it has a long year, first or after a month's name."""
    return len(fields[0]) == 4 or (fields[1].startswith("m") and len(fields[2]) == 4)


def read_clock(text: str) -> tuple[float, float]:
    """Read a time of day as the seconds since midnight, and its zone's offset in seconds, or NaN. "" is midnight."""
    parts = _CLOCK_PARTS.fullmatch(re.sub(ZONE_NAME, "", text).lower())
    if parts is None:
        return (np.nan if text else 0.0), np.nan
    hours, minutes, seconds, fraction, half_of_day, sign, zone_hours, zone_minutes = parts.groups()
    hour = int(hours) % 12 + 12 * (half_of_day == "p") if half_of_day else int(hours)
    total = hour * 3600 + int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}")
    is_valid = total <= 86_400 and int(minutes) < 60 and int(seconds or 0) <= 60
    offset = int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60) if sign else np.nan
    offset = 0 if text.endswith(("Z", "UTC", "GMT")) else offset
    return (total if is_valid else np.nan), offset
