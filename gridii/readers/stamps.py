"""Times that are spread over several columns."""

import pandas as pd

from gridii.readers.layout import TableLayout
from gridii.readers.numbers import TEXT


def joined(parts: list[pd.Series], columns: TableLayout, timing: list[int]) -> pd.Series | None:
    """A date and a time of day, or the parts of a date from the year on, as one column."""
    if len(parts) < 2:
        return parts[0] if parts else None
    texts = [(part.astype("Int64") if part.dtype.kind == "f" else part).astype(TEXT).fillna("") for part in parts]
    if len(parts) > 2 or all(len(cell) <= 4 for cell in columns.cells(timing[0])):
        year, month, day, hour, minute = texts + [
            pd.Series(text, parts[0].index, TEXT) for text in "100"[len(texts) - 2 :]
        ]
        year = year.str.replace(r"^([0-4]\d)$", r"20\1", regex=True).str.replace(r"^(\d\d)$", r"19\1", regex=True)
        date = year + "-" + month.str.pad(2, fillchar="0") + "-" + day.str.pad(2, fillchar="0")
        clock = " " + hour.str.pad(2, fillchar="0") + ":" + minute.str.pad(2, fillchar="0")
        return (date + clock if len(parts) > 3 else date).where(year != "", "")
    digits = texts[1].str.fullmatch(r"\d+")
    width = 6 if (texts[1][digits].str.len() > 4).any() else 4
    padded = texts[1].str.pad(width, fillchar="0").str.pad(6, side="right", fillchar="0")
    clock = texts[1].mask(digits, padded.str[:2] + ":" + padded.str[2:4] + ":" + padded.str[4:])
    return (texts[0].str.replace(" 00:00:00", "") + " " + clock).str.strip()
