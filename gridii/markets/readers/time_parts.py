"""Finding the columns that hold the parts of a time, from the year to the millisecond, by their names and values."""

import re
from typing import NamedTuple

from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.vocabulary import folded, month_of, word_set

# The positions of the columns that hold a table's times, by what each holds: a "date", a "clock", or one of the parts.
TimeColumns = dict[str, int]


class _Part(NamedTuple):
    names: frozenset[str]
    pattern: str  # of its cells


_PARTS = {
    "year": _Part(word_set("year yyyy yr yy y jahr année ano anno год 年 년"), r"(1[2-9]|2[01])?\d\d|\d"),
    "month": _Part(word_set("month mm mon mo mth m monat mois mes mese месяц 月 월"), r"0?[1-9]|1[0-2]"),
    "day": _Part(word_set("day dd dy d dom date tag jour dia giorno день 日 일"), r"0?[1-9]|[12]\d|3[01]"),
    "hour": _Part(word_set("hour hours hh hr h stunde heure hora ora час 時 时 시"), r"[01]?\d|2[0-4]"),
    "minute": _Part(word_set("minute minutes min mins mi mm mn m minuto минута 分 분"), r"[0-5]?\d"),
    "second": _Part(word_set("second seconds sec secs ss s sekunde seconde segundo 秒 초"), r"[0-5]?\d([.,]\d+)?|60"),
    "millisecond": _Part(word_set("millisecond milliseconds millis msec ms"), r"\d{1,3}"),
}
PART_WORDS = frozenset().union(*(part.names for part in _PARTS.values()))
_DATE_PARTS = "year", "month", "day"
_CLOCK_PARTS = "hour", "minute", "second", "millisecond"
_PREFIXES = frozenset({"trade", "trading", "bar", "of"})  # these leave a part's name what it is
_MOSTLY = 0.9  # of a part's cells fit it. The others may belong to a footer


def date_parts(layout: TableLayout) -> TimeColumns:
    """Find a year, a month and perhaps a day. In a table without names they are the first three columns."""
    if any(layout.words):
        parts = _named_parts(layout, _DATE_PARTS, taken={})
        return parts if len(parts) > 1 else {}
    parts = _adjacent_parts(layout, _DATE_PARTS, start=0)
    return parts if len(parts) == len(_DATE_PARTS) and layout.numbers(0).min() >= 1700 else {}


def clock_parts(layout: TableLayout, date: TimeColumns) -> TimeColumns:
    """Find an hour and as many finer parts as there are. Without names, an hour and a minute must follow the date."""
    if any(layout.words):
        return _named_parts(layout, _CLOCK_PARTS, taken=date)
    parts = _adjacent_parts(layout, _CLOCK_PARTS[:3], start=max(date.values()) + 1)
    return parts if len(parts) > 1 else {}


def millisecond_part(layout: TableLayout, taken: TimeColumns) -> TimeColumns:
    """Find the milliseconds that go with a column of times of day."""
    return _named_parts(layout, ("millisecond",), taken)


def _named_parts(layout: TableLayout, wanted: tuple[str, ...], taken: TimeColumns) -> TimeColumns:
    """Find the wanted parts in their order, up to the first that is lacking."""
    found: TimeColumns = {}
    names = [name - _PREFIXES for name in layout.words]
    for part in wanted:
        used = {*taken.values(), *found.values()}
        named = (k for k, name in enumerate(names) if k not in used and name and name <= _PARTS[part].names)
        column = next((k for k in named if _holds(layout, k, part)), None)
        if column is None:
            break
        found[part] = column
    return found


def _adjacent_parts(layout: TableLayout, wanted: tuple[str, ...], start: int) -> TimeColumns:
    """Take the columns from ``start`` on for the wanted parts, while they fit. The last one is left for the values."""
    found: TimeColumns = {}
    for part, k in zip(wanted, range(start, len(layout.names) - 1), strict=False):
        if not _holds(layout, k, part):
            break
        found[part] = k
    return found


def _holds(layout: TableLayout, k: int, part: str) -> bool:
    def fits(cell: str) -> bool:
        is_month_name = part == "month" and month_of(folded(cell)) is not None
        return is_month_name or re.fullmatch(rf"({_PARTS[part].pattern})(\.0)?", cell) is not None

    cells = layout.cells(k)
    return sum(map(fits, cells)) > _MOSTLY * len(cells)
