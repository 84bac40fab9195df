"""Choosing the columns of a table that hold its times."""

import re
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.dates import MIDNIGHT
from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.numbers import TEXT
from gridii.markets.readers.table import Cells, RawTable
from gridii.markets.readers.times import TimeColumn, numeric_times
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


_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!00?:00(?::00)?(?![\d:]))\d\d?:\d\d")  # other than midnight
_PACKED_CLOCK = r"(\d{1,6}|([012]?\d)?[0-5]?\d[0-5]\d{4})(\.0)?"
_CLOCK_NAMES = known.TIME | {"hour", "hhmm", "hhmmss"}
_CLOCK_WORDS = _CLOCK_NAMES | {"trade", "bar", "update", "local", "utc", "gmt"}
_ANY_CLOCK = _CLOCK_WORDS | PART_WORDS
_NO_TIMES = known.NOT_PRICE | known.FIELDS
_FEWEST_DAYS = 4  # that show a table to have one row a day


def time_columns(layout: TableLayout, wanted: str | int | None) -> TimeColumns:
    """Find the times: a date in one column or in parts, with a time of day in one column or in parts, or neither.

    ``wanted`` is the user's choice of the date's column, or "none".
    """
    if wanted == "none":
        return {}
    date = _date_columns(layout) if wanted is None else {"date": layout.find(wanted)}
    return date | _clock_columns(layout, date) if date else {}


def own_time_columns(layout: TableLayout, chosen: int, times: TimeColumns) -> TimeColumns:
    """Find the chosen column's own times if series stand side by side, each after its dates. Else keep ``times``."""
    if layout.kinds.count("date") < 2:
        return times
    dated = [k for k in _dated_columns(layout) if len(set(layout.cells(k))) > 2]
    if len(dated) < 2 or dated[0] > chosen or "number" not in layout.kinds[dated[0] : dated[-1]]:
        return times
    nearest_date = max(k for k in dated if k < chosen)
    return times if nearest_date == times["date"] else time_columns(layout, nearest_date)


def _date_columns(layout: TableLayout) -> TimeColumns:
    """Find the dates in one column, or else in parts. A year and a month may only repeat what whole dates say."""
    parts = {} if "date" in layout.kinds else date_parts(layout)
    if not parts:
        date = _date_column(layout)
        return {} if date is None else {"date": date}
    for k, times in _numeric_time_columns(layout):
        if times.values.dtype.kind == "M" and _distinct(layout, [k]) > _distinct(layout, parts.values()):
            return {"date": k}
    return parts


def _distinct(layout: TableLayout, columns: Collection[int]) -> int:
    """Count the distinct rows of these columns in the table's head."""
    return len(set(zip(*map(layout.head_column, columns), strict=True)))


def _dated_columns(layout: TableLayout) -> list[int]:
    """List the columns that are spelled as dates. The times of the high and the low count only if no other varies."""
    dated = [k for k, kind in enumerate(layout.kinds) if kind == "date"]
    plain = [k for k in dated if not layout.words[k] & (known.HIGH | known.LOW)]
    return plain if plain == dated or any(_distinct(layout, [k]) > 1 for k in plain) else dated


def _date_column(layout: TableLayout) -> int | None:
    """Find the column of dates, whether they are spelled as such or written as numbers."""
    if dated := _dated_columns(layout):
        # The one that changes most often: another may be an expiry, or the date of the export.
        return dated[0] if len(dated) == 1 else max(dated, key=lambda k: len(set(layout.cells(k))))
    if numeric := _numeric_time_columns(layout):
        return numeric[0][0]
    _refuse_unreadable_dates(layout)
    return None


def _numeric_time_columns(layout: TableLayout) -> list[tuple[int, TimeColumn]]:
    """List the columns of numbers that can be times, with those in the head. Columns that are named so come first."""
    numeric = [k for k, kind in enumerate(layout.kinds) if kind == "number" and len(layout.kinds) > 1]
    named = [k for k in numeric if _names_dates(layout.words[k])]
    leading = [k for k in numeric[:-1][:2] if not layout.words[k] & _NO_TIMES]  # the last holds the values
    found = [(k, times) for k in named + leading if (times := numeric_times(layout.numbers(k), named=k in named))]
    if not found and len(numeric) > 1:  # epoch times may stand anywhere, under any name
        found = [(k, times) for k in numeric if (times := _epoch_times(layout, k))]
    # A year or a month beside whole dates is named as a time too.
    return sorted(found, key=lambda pair: pair[1].values.dtype.kind != "M" and _repeats(layout, [pair[0]]))


def _epoch_times(layout: TableLayout, k: int) -> TimeColumn | None:
    """Read a column that is not named as times, if it runs one way, and counts from 1970 to years since 1990."""
    if layout.words[k] & _NO_TIMES or not re.match(r"\d{9}|.*e\+", max(layout.head_column(k), default="")):
        return None
    times = numeric_times(layout.numbers(k), named=False)
    if times is None or times.zones is None:
        return None
    years = pd.DatetimeIndex(times.values).year
    return times if 1990 <= years.min() < years.max() + 1 <= 2100 and len(set(layout.cells(k))) > 2 else None


def _repeats(layout: TableLayout, columns: Collection[int]) -> bool:
    return _distinct(layout, columns) < len(layout.head_column(0))


def _names_dates(name: frozenset[str]) -> bool:
    """Tell whether a name speaks of dates, as "Close Time" does, and "Day Close" and "Day Return" do not."""
    is_close = name & known.CLOSE and not name & known.TIME
    return bool(name & known.DATE) and not (is_close or name & (known.RETURN | known.PRICE))


def _refuse_unreadable_dates(layout: TableLayout) -> None:
    """Refuse a column of text that is named as dates, or that comes first and looks like them."""
    for k, kind in enumerate(layout.kinds):
        if kind not in ("text", "clock"):
            continue
        cells = layout.cells(k)
        if _names_dates(layout.words[k]) or (k == 0 and _vary_and_have_digits(cells)):
            raise DataError(
                f"column {layout.label(k)} holds values such as {cells[len(cells) // 2]!r:.50}, which cannot be read "
                "as dates. Write them as 2024-01-31, or keep the file's order with "
                "date_column='none' (--date-column none)"
            )


def _vary_and_have_digits(cells: list[str]) -> bool:
    with_digits = sum(bool(re.search(r"\d", cell)) for cell in cells)
    return min(len(set(cells)), with_digits) > len(cells) / 2


def _clock_columns(layout: TableLayout, date: TimeColumns) -> TimeColumns:
    """Find the time of day, unless the dates have their own: as 09:30, in parts, or as 930 under a name like Time."""
    others = [k for k in range(len(layout.names)) if k not in date.values()]
    if all(layout.kinds[k] != "clock" and layout.words[k] and not layout.words[k] & _ANY_CLOCK for k in others):
        return {}
    if "date" in date and any(_TIME_OF_DAY.search(re.sub(MIDNIGHT, "", cell)) for cell in layout.cells(date["date"])):
        return {}
    # Beside one row a day, an hour is a remark, and so is a time that is not plainly named.
    is_daily = len(layout.head_column(0)) >= _FEWEST_DAYS and not _repeats(layout, date.values())
    spelled = [k for k in others if layout.kinds[k] == "clock"]
    parts = clock_parts(layout, date)
    is_named_with_date = "day" in date and any(layout.words)
    if parts and (is_named_with_date or not is_daily) and not spelled:
        return parts
    if "year" in date and is_daily:
        return {}
    clock_words = known.TIME if is_daily else _CLOCK_WORDS
    packed = [k for k in others if layout.words[k] and layout.words[k] <= clock_words and _is_packed_clock(layout, k)]
    if not (spelled or packed):
        return {}
    clock = {"clock": min(spelled + packed)}
    has_seconds = any(len(cell.replace(":", "")) > 4 for cell in layout.cells(clock["clock"]))
    return clock | millisecond_part(layout, taken=date | clock) if has_seconds else clock


def _is_packed_clock(layout: TableLayout, k: int) -> bool:
    """Tell whether a column is named as a time, and holds digits such as 930, 93000 or 93000000."""
    cells = layout.cells(k)
    if not (cells and layout.words[k] & _CLOCK_NAMES):
        return False
    return all(re.fullmatch(_PACKED_CLOCK, cell) for cell in cells)


def join_stamps(columns: dict[str, Cells]) -> Cells:
    """Make one column of times from the cells of a table's ``TimeColumns``, or give None if there are none."""
    if len(columns) < 2:
        return columns.get("date")
    texts = {part: as_text(cells) for part, cells in columns.items()}
    date = texts["date"].str.replace(MIDNIGHT, "", regex=True) if "date" in texts else _date_of_parts(texts)
    if "clock" in texts:
        clock = _unpacked(texts["clock"])
    elif "hour" in texts:
        clock = _clock_of_parts(texts)
    else:
        return date
    if "millisecond" in texts:
        clock = clock.mask(clock.str.fullmatch(r"\d+:\d\d:\d\d"), clock + "." + _padded(texts["millisecond"], 3))
    return (date + " " + clock).str.strip()


def as_text(cells: Cells) -> pd.Series:
    """Write a column as text, with whole numbers as such."""
    return pd.Series(cells).astype(TEXT).fillna("").str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def text_rows(table: RawTable) -> list[list[str]]:
    """Give a small table's rows that are not empty as text, below its names if it states any."""
    width = max(map(len, [table.names or [], *table.head]))
    columns = [as_text(cells).tolist() for cells in table.load(0, width, list(range(width)))]
    rows = [list(map(str, table.names or ())), *map(list, zip(*columns, strict=True))]
    return [row for row in rows if any(row)]


def _padded(digits: pd.Series, width: int = 2) -> pd.Series:
    return digits.str.pad(width, fillchar="0")


def _date_of_parts(texts: dict[str, pd.Series]) -> pd.Series:
    """Write a year, a month and perhaps a day as an ISO date. A year of two digits lies from 1950 to 2049."""
    year = _padded(texts["year"]).str.replace(r"^([0-4]\d)$", r"20\1", regex=True)
    year = year.str.replace(r"^(\d\d)$", r"19\1", regex=True)
    day = _padded(texts["day"]) if "day" in texts else "01"
    return (year + "-" + _padded(texts["month"]) + "-" + day).where(texts["year"] != "", "")


def _clock_of_parts(texts: dict[str, pd.Series]) -> pd.Series:
    """Write an hour, and the minute and the second if there are any, as 09:30:00."""
    clock = _padded(texts["hour"]) + ":" + (_padded(texts["minute"]) if "minute" in texts else "00")
    if "second" in texts:
        clock = clock + ":" + _padded(texts["second"]).str.replace(r"^(\d[.,])", r"0\1", regex=True)
    return clock.where(texts["hour"] != "", "")


def _unpacked(clock: pd.Series) -> pd.Series:
    """Write times of day that are packed, as 930, 93000 or with milliseconds 93000000, as 09:30:00."""
    is_packed = clock.str.fullmatch(r"\d+")
    if not is_packed.any():
        return clock
    longest = clock[is_packed].str.len().max()
    width = 9 if longest > 6 else 6 if longest > 4 else 4
    digits = _padded(clock, width).str.pad(6, side="right", fillchar="0")
    unpacked = digits.str[:2] + ":" + digits.str[2:4] + ":" + digits.str[4:6]
    return clock.mask(is_packed, unpacked + "." + digits.str[6:] if width == 9 else unpacked)
