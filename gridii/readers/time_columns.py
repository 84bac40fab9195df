"""Choosing the columns of a table that hold its times."""

import re

import numpy as np

from gridii.errors import DataError
from gridii.readers import vocabulary as known
from gridii.readers.layout import TableLayout
from gridii.readers.times import numeric_times

_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!00?:00(?::00)?(?![\d:]))\d\d?:\d\d")  # other than midnight
_PART_NAMES = (
    {"year", "yyyy", "yr", "yy", "y", "jahr", "annee", "ano", "anno", "年"},
    {"month", "mm", "mon", "mo", "mth", "m", "monat", "mois", "mes", "mese", "月"},
    {"day", "dd", "dy", "d", "dom", "tag", "jour", "dia", "giorno", "日"},
    {"hour", "hh", "hr", "stunde"},
    {"minute", "min", "mi"},
)
_PART_RANGES = (1700, 2200), (1, 12), (1, 31)  # of a year, a month and a day


def time_columns(layout: TableLayout, wanted: str | int | None) -> list[int]:
    """Find the times: in no column, in one, in a date and a time of day, or in the parts of a date from the year on.

    ``wanted`` is the user's choice of the date's column, or "none".
    """
    if wanted == "none":
        return []
    if wanted is None and "date" not in layout.kinds and (parts := _date_part_columns(layout)):
        return parts
    date = _date_column(layout) if wanted is None else layout.find(wanted)
    if date is None:
        return []
    clock = _clock_column(layout, date)
    return [date] if clock is None else [date, clock]


def own_time_columns(layout: TableLayout, chosen: int, times: list[int]) -> list[int]:
    """Find the chosen column's own times if series stand side by side, each after its dates. Else keep ``times``."""
    dated = [k for k in _dated_columns(layout) if len(set(layout.cells(k))) > 2]
    if len(dated) < 2 or dated[0] > chosen or "number" not in layout.kinds[dated[0] : dated[-1]]:
        return times
    nearest_date = max(k for k in dated if k < chosen)
    return times if nearest_date == times[0] else time_columns(layout, nearest_date)


def _date_part_columns(layout: TableLayout) -> list[int]:
    """Find a year and a month, and as many of day, hour and minute as follow. Without names, try the first three."""
    named = []
    for part_names in _PART_NAMES:
        column = next((k for k, name in enumerate(layout.words) if name and name <= part_names), None)
        if column is None:
            break
        named.append(column)
    if len(named) > 1:
        return named
    if any(layout.words) or len(layout.names) < 4 or set(layout.kinds[:3]) != {"number"}:
        return []
    for k, (lowest, highest) in enumerate(_PART_RANGES):
        numbers = layout.numbers(k)
        if not np.all((numbers % 1 == 0) & (numbers >= lowest) & (numbers <= highest)):
            return []
    return [0, 1, 2]


def _dated_columns(layout: TableLayout) -> list[int]:
    """List the columns that are spelled as dates. The times of the day's high and low count only if they are all."""
    dated = [k for k, kind in enumerate(layout.kinds) if kind == "date"]
    return [k for k in dated if not layout.words[k] & (known.HIGH | known.LOW)] or dated


def _date_column(layout: TableLayout) -> int | None:
    """Find the column of dates, whether they are spelled as such or written as numbers."""
    if dated := _dated_columns(layout):
        # The one that changes most often: another may be an expiry, or the date of the export.
        return max(dated, key=lambda k: len(set(layout.cells(k))))
    kinds = layout.kinds
    named = [k for k, name in enumerate(layout.words) if _names_dates(name) and kinds[k] != "missing"]
    numeric = [k for k, kind in enumerate(kinds) if kind == "number"]
    leading = [k for k in numeric[:-1][:2] if not layout.words[k] & known.NOT_PRICE]  # the last is left for the values
    for k in named + leading:
        if kinds[k] == "number" and len(kinds) > 1 and numeric_times(layout.numbers(k), named=k in named):
            return k
    _refuse_unreadable_dates(layout, named)
    return None


def _names_dates(name: set[str]) -> bool:
    """Tell whether a name speaks of dates, as "Close Time" does, and "Day Close" and "Day Return" do not."""
    is_close = name & known.CLOSE and not name & known.TIME
    return bool(name & known.DATE) and not (is_close or name & (known.RETURN | known.PRICE))


def _refuse_unreadable_dates(layout: TableLayout, named: list[int]) -> None:
    """Refuse a column of text that is named as dates, or that comes first and looks like them."""
    for k, kind in enumerate(layout.kinds):
        if kind not in ("text", "clock"):
            continue
        cells = layout.cells(k)
        if k in named or (k == 0 and _vary_and_have_digits(cells)):
            raise DataError(
                f"column {layout.label(k)} holds values such as {cells[len(cells) // 2]!r:.50}, which cannot be read "
                "as dates. Write them as 2024-01-31, or keep the file's order with "
                "date_column='none' (--date-column none)"
            )


def _vary_and_have_digits(cells: list[str]) -> bool:
    with_digits = sum(bool(re.search(r"\d", cell)) for cell in cells)
    return min(len(set(cells)), with_digits) > len(cells) / 2


def _clock_column(layout: TableLayout, date: int) -> int | None:
    """Find the time of day, as 09:30 or as 930 under a name such as Time, unless the dates have their own."""
    if any(map(_TIME_OF_DAY.search, layout.cells(date))):
        return None
    for k, name in enumerate(layout.words):
        is_packed = name and name <= known.TIME and all(re.fullmatch(r"\d{1,6}", cell) for cell in layout.cells(k))
        if k != date and (layout.kinds[k] == "clock" or is_packed):
            return k
    return None
