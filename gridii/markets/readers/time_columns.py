"""Choosing the columns of a table that hold its times."""

import re
from collections.abc import Collection

import pandas as pd

from gridii._text import folded
from gridii.errors import DataError
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout
from gridii.tables.numbers import read_numbers
from gridii.tables.table import Cells, as_text
from gridii.tables.times import MIDNIGHT, TimeColumn, numeric_times, with_century
from gridii.tables.vocabulary import month_of, word_set

# The positions of the columns that hold a table's times, by what each holds: a "date", a "clock", or one of the parts.
TimeColumns = dict[str, int]


_PARTS = {
    "year": (word_set("year yyyy yr yy y jahr année ano anno год 年 년"), r"(1[2-9]|2[01])?\d\d|\d"),
    "month": (word_set("month mm mon mo mth m monat mois mes mese месяц 月 월"), r"0?[1-9]|1[0-2]"),
    "day": (word_set("day dd dy d dom date tag jour dia giorno день 日 일"), r"0?[1-9]|[12]\d|3[01]"),
    "hour": (word_set("hour hours hh hr h stunde heure hora ora час 時 时 시"), r"[01]?\d|2[0-4]"),
    "minute": (word_set("minute minutes min mins mi mm mn m minuto минута 分 분"), r"[0-5]?\d"),
    "second": (word_set("second seconds sec secs ss s sekunde seconde segundo 秒 초"), r"[0-5]?\d([.,]\d+)?|60"),
    "millisecond": (word_set("millisecond milliseconds millis msec ms"), r"\d{1,3}"),
}
_CLOCK_PARTS = "hour", "minute", "second", "millisecond"
_PREFIXES = frozenset({"trade", "trading", "bar", "of"})  # these leave a part's name what it is
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!00?:00(?::00)?(?![\d:]))\d\d?:\d\d")  # other than midnight
_PACKED_CLOCK = r"(\d{1,6}|([012]?\d)?[0-5]?\d[0-5]\d{4})(\.0)?"
_CLOCK_NAMES = known.TIME | {"hour", "hhmm", "hhmmss"}
_CLOCK_WORDS = _CLOCK_NAMES | {"trade", "bar", "update", "local", "utc", "gmt"}
_ANY_CLOCK = _CLOCK_WORDS.union(*(names for names, _ in _PARTS.values()))
_NO_TIMES = known.NOT_PRICE | known.FIELDS


def _part_columns(layout: TableLayout, wanted: tuple[str, ...], taken: TimeColumns) -> TimeColumns:
    """Find the wanted parts in their order, up to the first that is lacking.

    A part counts if its name and its values fit. In a table without names, the parts follow the columns ``taken``.
    """
    found: TimeColumns = {}
    for part in wanted:
        names, pattern = _PARTS[part]
        used = {*taken.values(), *found.values()}
        named = [k for k, name in enumerate(layout.words) if name - _PREFIXES and name - _PREFIXES <= names]
        following = range(max(used, default=-1) + 1, len(layout.names) - 1)[:1]  # the last is left for the values
        for k in sorted(set(named if any(layout.words) else following) - used):
            cells = [str((part == "month" and month_of(folded(cell))) or cell) for cell in layout.cells(k)]
            # The others may belong to a footer.
            if sum(bool(re.fullmatch(rf"({pattern})(\.0)?", cell)) for cell in cells) > 0.9 * len(cells):
                found[part] = k
                break
        else:
            break
    return found


def time_columns(layout: TableLayout, wanted: str | int | None) -> TimeColumns:
    """Find the times: a date in one column or in parts, with a time of day in one column or in parts, or neither.

    ``wanted`` is the user's choice of the date's column, or "none". A frame's ``DatetimeIndex`` is never passed over,
    and a frame whose dates cannot be read has none.
    """
    if wanted is not None:
        date = {} if wanted == "none" else {"date": layout.find(wanted)}
    elif isinstance(getattr(layout.table.frame, "index", None), pd.DatetimeIndex):
        date = {"date": 0}
    else:
        date = _date_columns(layout)
    return date | _clock_columns(layout, date) if date else {}


def own_time_columns(layout: TableLayout, chosen: int, times: TimeColumns) -> TimeColumns:
    """Find the chosen column's own times if series stand side by side, each after its dates. Else keep ``times``."""
    dated = _dated_columns(layout)
    dated = [k for k in dated if len(dated) > 1 and len(set(layout.cells(k))) > 2]
    if len(dated) < 2 or dated[0] > chosen or "number" not in layout.kinds[dated[0] : dated[-1]]:
        return times
    return time_columns(layout, max(k for k in dated if k < chosen))


def _dated_columns(layout: TableLayout) -> list[int]:
    """List the columns that are spelled as dates. The times of the high and the low count only if no other varies."""
    dated = layout.of_kind("date")
    plain = [k for k in dated if not layout.words[k] & (known.HIGH | known.LOW)]
    return plain if plain == dated or any(_distinct(layout, [k]) > 1 for k in plain) else dated


def _date_columns(layout: TableLayout) -> TimeColumns:
    """Find the dates: spelled as such, or in parts, or as numbers. A year and a month may only repeat whole dates."""
    if dated := _dated_columns(layout):
        # The one that changes most often: another may be an expiry, or the date of the export.
        return {"date": max(dated, key=lambda k: len(dated) > 1 and len(set(layout.cells(k))))}
    parts = _part_columns(layout, ("year", "month", "day"), {})
    has_parts = len(parts) > 1 if any(layout.words) else len(parts) == 3 and layout.numbers(0).min() >= 1700
    for k, times in _numeric_time_columns(layout):
        is_finer = times.values.dtype.kind == "M" and _distinct(layout, [k]) > _distinct(layout, parts.values())
        if is_finer or not has_parts:
            return {"date": k}
    if has_parts:
        return parts
    # A file is refused for text that is named as dates, or that comes first, varies and has digits.
    for k in layout.of_kind("text", "clock") if layout.table.frame is None else ():
        cells = layout.cells(k)
        with_digits = {cell for cell in cells if re.search(r"\d", cell)}
        if _names_dates(layout.words[k]) or (k == 0 and len(with_digits) > len(cells) / 2):
            cause = f"column {layout.label(k)} holds values such as {cells[len(cells) // 2]!r:.50}"
            remedy = "Write 2024-01-31, or keep the file's order with date_column='none' (--date-column none)"
            raise DataError(f"{cause}, which cannot be read as dates. {remedy}")
    return {}


def _distinct(layout: TableLayout, columns: Collection[int]) -> int:
    """Count the distinct rows of these columns in the table's head."""
    return len(set(zip(*map(layout.head_column, columns), strict=True)))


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
    if times is None or times.utc is None:
        return None
    years = pd.DatetimeIndex(times.values).year
    return times if 1990 <= years.min() < years.max() + 1 <= 2100 and len(set(layout.cells(k))) > 2 else None


def _names_dates(name: frozenset[str]) -> bool:
    """Tell whether a name speaks of dates, as "Close Time" does, and "Day Close" and "Day Return" do not."""
    is_close = name & known.CLOSE and not name & known.TIME
    return bool(name & known.DATE) and not (is_close or name & (known.RETURN | known.PRICE))


def _repeats(layout: TableLayout, columns: Collection[int]) -> bool:
    return _distinct(layout, columns) < len(layout.head_column(0))


def _clock_columns(layout: TableLayout, date: TimeColumns) -> TimeColumns:
    """Find the time of day, unless the dates have their own: as 09:30, in parts, or as 930 under a name like Time."""
    others = [k for k in range(len(layout.names)) if k not in date.values()]
    if all(layout.kinds[k] != "clock" and layout.words[k] and not layout.words[k] & _ANY_CLOCK for k in others):
        return {}
    if "date" in date and any(_TIME_OF_DAY.search(re.sub(MIDNIGHT, "", cell)) for cell in layout.cells(date["date"])):
        return {}
    # Beside one row a day, an hour is a remark, and so is a time that is not plainly named.
    is_daily = len(layout.head_column(0)) >= 4 and not _repeats(layout, date.values())
    has_names = any(layout.words)
    clocks = [k for k in others if layout.kinds[k] == "clock"]
    parts = _part_columns(layout, _CLOCK_PARTS if has_names else _CLOCK_PARTS[:3], date)
    if len(parts) > (not has_names) and not clocks and (("day" in date and has_names) or not is_daily):
        return parts
    for k in others:
        is_named = layout.words[k] & _CLOCK_NAMES and layout.words[k] <= (known.TIME if is_daily else _CLOCK_WORDS)
        if is_named and layout.cells(k) and all(re.fullmatch(_PACKED_CLOCK, cell) for cell in layout.cells(k)):
            clocks.append(k)
    if not clocks or ("year" in date and is_daily):
        return {}
    clock = {"clock": min(clocks)}
    has_seconds = has_names and any(len(cell.replace(":", "")) > 4 for cell in layout.cells(clock["clock"]))
    return clock | _part_columns(layout, ("millisecond",), date | clock) if has_seconds else clock


def join_stamps(columns: dict[str, Cells]) -> Cells:
    """Make one column of times from the cells of a table's ``TimeColumns``, or give None if there are none."""
    if len(columns) < 2:
        return columns.get("date")
    texts = {part: as_text(cells) for part, cells in columns.items()}
    if "year" in texts:
        years = as_text(with_century(read_numbers(columns["year"]).values))
        texts["date"] = (years + "-" + texts["month"] + "-" + texts.get("day", "1")).where(years != "", texts["year"])
    if "hour" in texts:
        minutes, seconds = (_padded(texts[part]) if part in texts else "00" for part in ("minute", "second"))
        texts["clock"] = (texts["hour"] + ":" + minutes + ":" + seconds).where(texts["hour"] != "", "")
    if "clock" not in texts:
        return texts["date"]
    clock = _unpacked(texts["clock"].str.replace(r":(\d[.,])", r":0\1", regex=True))
    if "millisecond" in texts:
        clock = clock.mask(clock.str.fullmatch(r"\d+:\d\d:\d\d"), clock + "." + _padded(texts["millisecond"], 3))
    return (texts["date"].str.replace(MIDNIGHT, "", regex=True) + " " + clock).str.strip()


def _padded(digits: pd.Series, width: int = 2) -> pd.Series:
    return digits.str.pad(width, fillchar="0")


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
