"""A user's file → returns."""

import codecs
import os
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import pandas as pd

from gridii._files import PathLike
from gridii._text import counted, printable
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.readers import vocabulary as known
from gridii.readers.choosing import asset_columns, own_dates, time_columns, value_column
from gridii.readers.cleaning import Rows, data_rows, put_in_order, time_text
from gridii.readers.columns import find_columns
from gridii.readers.dates import ORDERS, read_times
from gridii.readers.numbers import TEXT, ambiguous_mark, read_numbers
from gridii.readers.source import encoding_of, opened
from gridii.readers.table import Table
from gridii.readers.text_table import text_table
from gridii.readers.typed_tables import array_table, parquet_table, workbook_table

KINDS = ("prices", "returns", "differences")
_CHOICES = {"kind": KINDS, "date_order": ORDERS, "decimal": (".", ","), "duplicates": ("first", "last")}


def read_returns(
    path: PathLike | IO[Any],
    column: str | int | None = None,
    *,
    kind: str | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    missing: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """The returns in a file of prices or returns, oldest first. ``attrs["notes"]`` says what was read.

    The file is CSV, TSV, text, xlsx, Parquet or .npy, plain or in gzip or zip; "-" is standard input. Prices give log
    returns. The options are needed only where a file is ambiguous, and the error then names the one to set:

    - ``column``, ``date_column``: a name, or a position from 0. ``date_column="none"`` keeps the file's order.
    - ``kind``: "prices", "returns", or "differences" for the changes of prices that can be zero or less.
    - ``date_order``: "dmy", "mdy" or "ymd". ``decimal``: "." or ",".
    - ``duplicates``: "first" or "last" of the values of one date. ``missing``: further marks of missing values.
    """
    for option, value in {"kind": kind, "date_order": date_order, "decimal": decimal, "duplicates": duplicates}.items():
        if value is not None and value not in _CHOICES[option]:
            raise ParameterError(f"{option} must be one of {_CHOICES[option]}, not {value!r}.")
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "read"):
        raise ParameterError(f"read_returns takes a path or an open file, not {type(path).__name__}.")
    label = "the stream" if hasattr(path, "read") else "standard input" if path == "-" else printable(path)
    marks = (missing,) if isinstance(missing, str) else tuple(map(str, missing))
    try:
        with opened(path) as (stream, form):
            table = _table(stream, form, sheet, encoding)
            columns = find_columns(table)
            timing = time_columns(columns, date_column)
            chosen, why = value_column(columns, column, timing)
            timing = own_dates(columns, chosen, timing) if date_column is None else timing
            wanted = [*timing, chosen, *asset_columns(columns, chosen)]
            loaded = table.load(columns.first, len(columns.names), wanted)
        name, stamps, cells = columns.names[chosen], _joined(loaded[: len(timing)]), loaded[len(timing)]
        times = None if stamps is None else read_times(stamps, date_order)
        numbers = read_numbers(cells, decimal or table.decimal, marks)
        rows = data_rows(cells, numbers, stamps, times, columns.first, name)
        for assets in loaded[len(timing) + 1 :]:
            _require_one_asset(assets.iloc[rows.numbers - columns.first - 1])
        put_in_order(rows, times is None or times.certain, duplicates)
        kind = kind or _kind_of(rows.values, name)
        if numbers.scale_in_doubt and kind != "prices" and "commas" not in table.description:
            raise ambiguous_mark(cells.iloc[rows.numbers[0] - columns.first - 1])
        returns = _returns(rows, kind)
    except DataError as error:
        raise DataError(f"Cannot read {label}: {error}.") from None
    except MemoryError:
        raise DataError(
            f"Cannot read {label}: it is too large for the memory. Keep only what you need of it."
        ) from None
    made = {"prices": "prices, giving {} log returns", "returns": "{} returns, used as written"}.get(
        kind, "prices, giving {} differences"
    )
    notes = [
        f"Read column {columns.label(chosen)}{why} of {label}, {table.description}, as "
        f"{made.format(f'{len(returns):,}')}."
    ]
    index = None
    if times is None or rows.times is None:
        notes.append("No dates were read, so the rows are taken as oldest first.")
    else:
        where = " and ".join(map(columns.label, timing))
        notes.append(
            f"Column {where} holds {times.spelling}, from {time_text(rows.times[0])} to {time_text(rows.times[-1])}."
        )
        index = pd.Index(
            rows.times[len(rows.times) - len(returns) :], name="date" if rows.times.dtype.kind == "M" else "time"
        )
    if columns.first > 1:
        notes.append(f"Skipped {counted(columns.first, 'row')} of titles and headers.")
    series = pd.Series(returns, index, name=name or None, copy=False)
    series.attrs["notes"] = [*notes, *rows.notes]
    return series


def _table(stream: IO[bytes], form: str, sheet: str | None, encoding: str | None) -> Table:
    if form == "text":
        try:
            return text_table(stream, codecs.lookup(encoding).name if encoding else encoding_of(stream))
        except (LookupError, UnicodeError):
            raise DataError(
                f"it cannot be decoded as {encoding!r}. Give an encoding such as 'utf-8' or 'cp1252'"
            ) from None
    try:
        return (
            workbook_table(stream, sheet)
            if form == "xlsx"
            else parquet_table(stream)
            if form == "parquet"
            else array_table(stream)
        )
    except (GridiiError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"it is a damaged {form} file ({type(error).__name__}). Get a fresh copy, or export CSV"
        ) from None


def _joined(parts: list[pd.Series]) -> pd.Series | None:
    """A date and a time of day, or a year, a month and a day, as one column."""
    if len(parts) < 2:
        return parts[0] if parts else None
    texts = [(part.astype("Int64") if part.dtype.kind == "f" else part).astype(TEXT).fillna("") for part in parts]
    if len(parts) == 3:
        return texts[0] + "-" + texts[1] + "-" + texts[2]
    digits = texts[1].str.fullmatch(r"\d+")
    width = 6 if (texts[1][digits].str.len() > 4).any() else 4
    padded = texts[1].str.pad(width, fillchar="0").str.pad(6, side="right", fillchar="0")
    clock = texts[1].mask(digits, padded.str[:2] + ":" + padded.str[2:4] + ":" + padded.str[4:])
    return (texts[0].str.replace(" 00:00:00", "") + " " + clock).str.strip()


def _require_one_asset(labels: pd.Series) -> None:
    if len(found := [str(label) for label in labels.dropna().unique() if str(label)]) > 1:
        raise DataError(
            f"its rows belong to {len(found):,} assets, such as {found[0]!r:.30} and {found[1]!r:.30}. Keep the rows "
            "of one, or delete that column if the asset was only renamed"
        )


def _kind_of(values: np.ndarray, name: str) -> str:
    """Prices wander and returns change sign. Medians keep one bad value from deciding."""
    called = known.words(name)
    spread = np.median(np.abs(values - np.median(values)))
    wanders = len(values) > 1 and np.median(np.abs(np.diff(values))) < (0.5 if len(values) >= 100 else 1.0) * spread
    negative = np.mean(values < 0)
    if called & {"log", "ln"} and not called & known.RETURN and negative in (0, 1):
        raise DataError(
            f"column {name!r} seems to hold log prices. Take their changes with kind='differences' (--kind)"
        )
    if called & known.RETURN and (negative > 0 or len(values) < 30):
        return "returns"
    if (
        not called & known.RETURN
        and called & (known.CLOSE | known.PRICE | known.ADJUSTED)
        and (negative < 0.2 or len(values) < 30)
    ):
        return "prices"
    if negative >= 0.1 and (not wanders or len(values) < 30):
        return "returns"
    if wanders or len(values) < 30 or spread == 0 or np.median(values) > max(20 * spread, 2):
        return "prices"
    raise DataError(
        "the values neither wander like prices nor change sign like returns; gross returns and volatilities look so. "
        "Choose another column, or say what they are with kind='prices' or 'returns' (--kind)"
    )


def _returns(rows: Rows, kind: str) -> np.ndarray:
    if len(rows.values) < (1 if kind == "returns" else 2):
        raise DataError("it is too short to give a return. Check the download or the export")
    if kind == "returns":
        return np.ascontiguousarray(rows.values)
    if kind == "differences":
        return np.diff(rows.values)
    if len(bad := np.flatnonzero(rows.values <= 0)):
        raise DataError(
            f"the price {rows.values[bad[0]]:.10g} in {rows.place(bad[0])} is zero or negative, so it has no log "
            "return. If prices can go that low, use price differences with kind='differences' (--kind "
            "differences). Otherwise mend the row"
        )
    return np.diff(np.log(rows.values))
