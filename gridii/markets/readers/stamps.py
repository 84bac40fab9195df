"""Cells as text, and joining the times that a table spreads over several columns."""

import pandas as pd

from gridii.markets.readers.dates import MIDNIGHT
from gridii.markets.readers.numbers import TEXT
from gridii.markets.readers.table import Cells, RawTable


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
