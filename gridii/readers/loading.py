"""A user's file → the rows of its column of prices or returns, with what stands beside them."""

import codecs
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._files import PathLike
from gridii._text import counted, printable
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.readers.adjustment import CRSP_CODES, adjusted_changes, is_crsp_price
from gridii.readers.cleaning import Rows, data_rows, drop_closed, put_in_order, time_text
from gridii.readers.companions import companion_columns
from gridii.readers.dates import ORDERS, Times, read_times
from gridii.readers.kinds import KINDS, kind_of
from gridii.readers.layout import find_columns
from gridii.readers.numbers import TEXT, Numbers, ambiguous_mark, read_numbers
from gridii.readers.source import encoding_of, opened
from gridii.readers.stamps import joined
from gridii.readers.table import RawTable
from gridii.readers.text_table import text_table
from gridii.readers.typed_tables import array_table, parquet_table, workbook_table
from gridii.readers.value_columns import asset_columns, own_dates, return_column, time_columns, value_column
from gridii.readers.vocabulary import words

Source = PathLike | IO[Any]
_CHOICES = {"kind": KINDS, "date_order": ORDERS, "decimal": (".", ","), "duplicates": ("first", "last")}


@dataclass(frozen=True)
class Options:
    column: str | int | None = None
    kind: str | None = None
    date_column: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    duplicates: str | None = None
    missing: str | Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    ticker: str | int | None = None
    drop_closed: bool = False

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            if (value := getattr(self, option)) is not None and value not in choices:
                raise ParameterError(f"{option} must be one of {choices}, not {value!r}.")

    @property
    def marks(self) -> tuple[str, ...]:
        return (self.missing,) if isinstance(self.missing, str) else tuple(map(str, self.missing))


class Companion(NamedTuple):
    name: str
    values: np.ndarray  # NaN where a cell is missing or cannot be read


class Loaded(NamedTuple):
    rows: Rows
    name: str
    kind: str
    origin: str  # the column and the file, for a note
    notes: list[str]
    companions: dict[str, Companion]

    def labels(self, count: int) -> pd.Index | None:
        """Of the last rows."""
        times = self.rows.times
        return (
            None
            if times is None
            else pd.Index(times[len(times) - count :], name="date" if times.dtype.kind == "M" else "time")
        )


def _label(path: Source) -> str:
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "read"):
        raise ParameterError(f"Expected a path or an open file, not {type(path).__name__}.")
    return "the stream" if hasattr(path, "read") else "standard input" if path == "-" else printable(path)


@contextmanager
def naming(path: Source) -> Iterator[None]:
    """The readers' errors are clauses. This makes each a sentence about the file."""
    label = _label(path)
    try:
        yield
    except DataError as error:
        raise DataError(f"Cannot read {label}: {error}.") from None
    except MemoryError:
        raise DataError(
            f"Cannot read {label}: it is too large for the memory. Keep only what you need of it."
        ) from None


def load(path: Source, options: Options, with_companions: bool) -> Loaded:
    """A return beside a price that is not adjusted is read in its place, or with companions adjusts it."""
    with opened(path) as (stream, form):
        table = _table(stream, form, options.sheet, options.encoding)
        columns = find_columns(table)
        timing = time_columns(columns, options.date_column)
        chosen, why = value_column(columns, options.column, timing)
        timing = own_dates(columns, chosen, timing) if options.date_column is None else timing
        assets, beside = asset_columns(columns, chosen), companion_columns(columns, chosen) if with_companions else {}
        stated = return_column(columns, chosen) if options.column is None and options.kind is None else None
        wanted = list(dict.fromkeys([*timing, chosen, *assets, *beside.values(), chosen if stated is None else stated]))
        cells = dict(zip(wanted, table.load(columns.first, len(columns.names), wanted), strict=True))
    own = _rows_of_ticker([cells[k] for k in assets], options.ticker)
    stamps, decimal = joined([cells[k] for k in timing], columns, timing), options.decimal or table.decimal
    times = None if stamps is None else read_times(stamps, options.date_order)

    def read(k: int, marks: tuple[str, ...]) -> tuple[Rows, str]:
        numbers, name = _numbers(cells[k], times, decimal, marks), columns.names[k]
        rows = data_rows(cells[k], numbers, stamps, times, columns.first, name, options.date_order is not None, own)
        for asset in assets:
            _require_one_asset(cells[asset].iloc[rows.numbers - columns.first - 1])
        put_in_order(rows, times is None or times.certain, options.duplicates)
        kind = options.kind or (
            "prices" if stated is not None and k != stated and is_crsp else kind_of(rows.values, name)
        )
        example, by_commas = str(cells[k].iloc[rows.numbers[0] - columns.first - 1]), "commas" in table.description
        if numbers.scale_in_doubt and (not by_commas or "," in example):
            rows.in_doubt = ambiguous_mark(example)
            if kind != "prices" and not by_commas:  # log returns do not depend on the scale
                raise rows.in_doubt
        if options.drop_closed:
            drop_closed(rows, are_prices=kind != "returns")
        return rows, kind

    def beside_rows(k: int, marks: tuple[str, ...]) -> Companion:
        kept = cells[k].iloc[rows.numbers - columns.first - 1]
        return Companion(columns.names[k], read_numbers(kept, decimal, marks).values)

    is_crsp, codes = is_crsp_price(words(columns.names[chosen])), (*options.marks, *CRSP_CODES)
    rows, kind = read(chosen, (*options.marks, "0") if is_crsp and stated is not None else options.marks)
    companions = {role: beside_rows(k, options.marks) for role, k in beside.items()}
    if stated is not None and kind == "prices":
        changes = adjusted_changes(rows.values, beside_rows(stated, codes).values, always=is_crsp)
        if changes is not None and with_companions:
            companions["unadjusted close"] = Companion(columns.names[chosen], np.abs(rows.values))
            rows.values = abs(rows.values[-1]) * np.exp(np.r_[0, changes.cumsum()] - changes.sum())
            why = f" (adjusted by the returns in {columns.label(stated)})"
        elif changes is not None:
            why = f" (since the prices in {columns.label(chosen)} are not adjusted for splits)"
            chosen, (rows, kind) = stated, read(stated, codes)
    name = columns.names[chosen]
    if times is None or rows.times is None:
        notes = ["No dates were read, so the rows are taken as oldest first."]
    else:
        where, span = (
            " and ".join(map(columns.label, timing)),
            f"{time_text(rows.times[0])} to {time_text(rows.times[-1])}",
        )
        notes = [f"Column {where} holds {times.spelling}, from {span}."]
    if columns.first > 1:
        notes.append(f"Skipped {counted(columns.first, 'row')} of titles and headers.")
    origin = f"column {columns.label(chosen)}{why} of {_label(path)}, {table.description}"
    return Loaded(rows, name, kind, origin, [*notes, *rows.notes], companions)


def _table(stream: IO[bytes], form: str, sheet: str | None, encoding: str | None) -> RawTable:
    if form == "text":
        try:
            return text_table(stream, codecs.lookup(encoding).name if encoding else encoding_of(stream))
        except (LookupError, UnicodeError):
            raise DataError(
                f"it cannot be decoded as {encoding!r}. Give an encoding such as 'utf-8' or 'cp1252'"
            ) from None
    try:
        return (
            workbook_table(stream, sheet, form)
            if form in ("xlsx", "xls")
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


def _numbers(cells: pd.Series, times: Times | None, decimal: str | None, marks: tuple[str, ...]) -> Numbers:
    """A number in a footer has no say in the decimal mark."""
    found, untimed = read_numbers(cells, decimal, marks), None if times is None else pd.isna(times.values)
    if untimed is None or cells.dtype.kind in "fiu" or not np.isfinite(found.values[untimed]).any():
        return found
    values, unreadable, in_doubt = read_numbers(cells.mask(untimed, ""), decimal, marks)
    return Numbers(np.where(untimed, found.values, values), np.where(untimed, found.unreadable, unreadable), in_doubt)


def _rows_of_ticker(assets: list[pd.Series], ticker: str | int | None) -> np.ndarray | None:
    if ticker is None:
        return None
    if not assets:
        raise DataError("it has no column that names each row's asset. Leave out ticker, and choose with column=")
    labels = assets[0].astype(TEXT).fillna("").str.removesuffix(".0")
    for same in labels == str(ticker), labels.str.lower() == str(ticker).lower():
        if same.any():
            return same.to_numpy(bool)
    raise DataError(
        f"it has no rows of {ticker!r}. {printable(nearest(ticker, list(labels.unique()[:60]))).rstrip('.')}"
    )


def _require_one_asset(labels: pd.Series) -> None:
    if len(found := [str(label) for label in labels.dropna().unique() if str(label)]) > 1:
        raise DataError(
            f"its rows belong to {len(found):,} assets, such as {found[0]!r:.30} and {found[1]!r:.30}. Choose one "
            "with ticker= (--ticker), or delete that column if the asset was only renamed"
        )
