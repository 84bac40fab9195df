"""Choosing the columns of a table that hold its times."""

import re
from collections.abc import Collection

import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.dates import MIDNIGHT
from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.time_parts import PART_WORDS, TimeColumns, clock_parts, date_parts, millisecond_part
from gridii.markets.readers.times import TimeColumn, numeric_times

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
