"""Joining the times that a file spreads over several columns."""

import pandas as pd

from gridii.readers.layout import TableLayout
from gridii.readers.numbers import TEXT


def join_stamps(parts: list[pd.Series], layout: TableLayout, columns: list[int]) -> pd.Series | None:
    """Make one column of the cells of the time ``columns``: a date and a time of day, or the parts of a date."""
    if len(parts) < 2:
        return parts[0] if parts else None
    texts = [_as_text(part) for part in parts]
    starts_with_year = len(parts) > 2 or all(len(cell) <= 4 for cell in layout.cells(columns[0]))
    return _join_date_parts(*texts) if starts_with_year else _join_date_and_clock(*texts)


def _as_text(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind == "f":
        cells = cells.astype("Int64")
    return cells.astype(TEXT).fillna("")


def _join_date_parts(
    year: pd.Series,
    month: pd.Series,
    day: pd.Series | None = None,
    hour: pd.Series | None = None,
    minute: pd.Series | None = None,
) -> pd.Series:
    """Write the parts as ISO dates. A year of two digits lies from 1950 to 2049."""

    def two_digits(part: pd.Series | None, default: str = "00") -> pd.Series | str:
        return default if part is None else part.str.pad(2, fillchar="0")

    year = year.str.replace(r"^([0-4]\d)$", r"20\1", regex=True).str.replace(r"^(\d\d)$", r"19\1", regex=True)
    stamps = year + "-" + two_digits(month) + "-" + two_digits(day, "01")
    if hour is not None:
        stamps = stamps + " " + two_digits(hour) + ":" + two_digits(minute)
    return stamps.where(year != "", "")


def _join_date_and_clock(date: pd.Series, clock: pd.Series) -> pd.Series:
    """Put each time of day after its date. One that is packed, as 930 or 93000, becomes 09:30:00."""
    is_packed = clock.str.fullmatch(r"\d+")
    has_seconds = (clock[is_packed].str.len() > 4).any()
    hhmmss = clock.str.pad(6 if has_seconds else 4, fillchar="0").str.pad(6, side="right", fillchar="0")
    clock = clock.mask(is_packed, hhmmss.str[:2] + ":" + hhmmss.str[2:4] + ":" + hhmmss.str[4:])
    return (date.str.replace(" 00:00:00", "") + " " + clock).str.strip()
