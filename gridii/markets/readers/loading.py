"""The steps from a user's file to the clean rows of its prices or returns, with what stands beside them."""

import codecs
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._files import PathLike
from gridii._text import counted, printable
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.markets.readers.adjustment import CRSP_CODES, adjusted_changes, adjusted_prices, is_crsp_price
from gridii.markets.readers.column_reader import ColumnReader, Roles
from gridii.markets.readers.companions import UNADJUSTED_CLOSE, companion_columns
from gridii.markets.readers.encoding import encoding_of
from gridii.markets.readers.json_file import is_json, json_table
from gridii.markets.readers.layout import TableLayout, find_layout
from gridii.markets.readers.mending import PREVIOUS_CLOSE, mended
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.rows import Rows, time_text
from gridii.markets.readers.source import opened
from gridii.markets.readers.table import RawTable
from gridii.markets.readers.text_table import text_table
from gridii.markets.readers.time_columns import own_time_columns, time_columns
from gridii.markets.readers.typed_tables import array_table, parquet_table, workbook_table
from gridii.markets.readers.value_columns import (
    asset_column,
    column_of_asset,
    previous_close_column,
    return_column,
    value_column,
)

Source = PathLike | IO[Any]


class Companion(NamedTuple):
    """A column that was read beside the close, such as the high."""

    name: str
    values: np.ndarray  # one for each close; NaN where a cell is missing or cannot be read


class Loaded(NamedTuple):
    """A file's column of prices or returns, cleaned and in order."""

    rows: Rows
    name: str
    kind: str  # one of KINDS
    origin: str  # the column and the file, for a note
    notes: list[str]
    companions: dict[str, Companion]  # by role, such as "high"

    def last_labels(self, count: int) -> pd.Index | None:
        """Give the times of the last rows as an index, or None if the file has none."""
        times = self.rows.times
        if times is None:
            return None
        return pd.Index(times[len(times) - count :], name="date" if times.dtype.kind == "M" else "time")


@contextmanager
def naming(path: Source) -> Iterator[None]:
    """Make each of the readers' errors, which are clauses, a sentence about this file."""
    label = source_label(path)
    try:
        yield
    except DataError as error:
        raise DataError(f"Cannot read {label}: {error}.") from None
    except MemoryError:
        raise DataError(
            f"Cannot read {label}: it is too large for the memory. Keep only what you need of it."
        ) from None


def load(path: Source, options: ReadOptions, with_companions: bool) -> Loaded:
    """Load a file's column of prices or returns, and ``with_companions`` also the columns that belong with a close.

    If returns stand beside a price that is not adjusted, they are read in its place, or with companions adjust it.
    """
    with opened(path) as (stream, file_format):
        table = raw_table(stream, file_format, options)
        layout = find_layout(table)
        roles = _assign_roles(layout, options, with_companions)
        reader = ColumnReader(table, layout, roles, options)
    return _cleaned(reader, path, with_companions)


def load_several(path: Source, names: Sequence[str], options: ReadOptions) -> dict[str, Loaded]:
    """Load the named assets with their companions, from a file with columns for each or with rows for each."""
    with opened(path) as (stream, file_format):
        table = raw_table(stream, file_format, options)
        layout = find_layout(table)
        if asset_column(layout, chosen=-1) is None:
            choices = [replace(options, column=column_of_asset(layout, name)) for name in names]
        else:
            choices = [replace(options, ticker=name) for name in names]
        all_roles = [_assign_roles(layout, choice, with_companions=True) for choice in choices]
        further = [k for roles in all_roles for k in roles.columns]
        shared = ColumnReader(table, layout, all_roles[0], options, further)
    readers = map(shared.for_roles, all_roles, choices)
    return {name: _cleaned(reader, path, True) for name, reader in zip(names, readers, strict=True)}


def _cleaned(reader: ColumnReader, path: Source, with_companions: bool) -> Loaded:
    layout = reader.layout
    roles = reader.roles
    options = reader.options
    column = roles.values
    reason = roles.reason
    marks = options.missing_marks
    is_crsp = roles.returns is not None and is_crsp_price(layout.names[column])
    if is_crsp:  # it writes 0 for a missing price
        rows, kind = reader.clean_rows(column, (*marks, "0"), kind="prices")
    else:
        rows, kind = reader.clean_rows(column, marks, options.kind)
    companions = {
        role: Companion(layout.names[k], reader.values_beside(rows, k, marks)) for role, k in roles.companions.items()
    }

    if roles.returns is not None and kind == "prices":
        return_marks = (*marks, *CRSP_CODES)
        returns = reader.values_beside(rows, roles.returns, return_marks)
        changes = adjusted_changes(rows.values, returns, always=is_crsp)
        if changes is not None and with_companions:
            companions[UNADJUSTED_CLOSE] = Companion(layout.names[column], np.abs(rows.values))
            rows.values = adjusted_prices(changes, last_price=abs(rows.values[-1]))
            reason = f" (adjusted by the returns in {layout.label(roles.returns)})"
        elif changes is not None:
            reason = f" (since the prices in {layout.label(column)} are not adjusted for splits)"
            column = roles.returns
            rows, kind = reader.clean_rows(column, return_marks, kind=None)

    if kind == "prices" and len(rows.values) > 1 and rows.values.min() > 0:
        previous = None if roles.previous_close is None else reader.values_beside(rows, roles.previous_close, marks)
        companions = _mend(rows, companions, previous)

    origin = f"column {layout.label(column)}{reason} of {source_label(path)}, {reader.table.description}"
    return Loaded(rows, layout.names[column], kind, origin, _notes(reader, rows), companions)


def _mend(rows: Rows, companions: dict[str, Companion], previous_closes: np.ndarray | None) -> dict[str, Companion]:
    """Mend the closes in place, and give the companions that go with them."""
    # Bars beside an unadjusted close will follow the mended one by their ratio to that.
    sides = () if UNADJUSTED_CLOSE in companions else ("open", "high", "low")
    prices = {"close": rows.values} | {side: companions[side].values for side in sides if side in companions}
    if previous_closes is not None:
        prices[PREVIOUS_CLOSE] = previous_closes
    prices, notes = mended(prices, rows.times, rows.place)
    rows.values = prices["close"]
    rows.notes += notes
    return {role: Companion(name, prices.get(role, values)) for role, (name, values) in companions.items()}


def source_label(path: Source) -> str:
    if hasattr(path, "read"):
        return "the stream"
    if not isinstance(path, str | os.PathLike):
        raise ParameterError(f"Expected a path or an open file, not {type(path).__name__}.")
    return "standard input" if path == "-" else printable(path)


def raw_table(stream: IO[bytes], file_format: str, options: ReadOptions) -> RawTable:
    if file_format == "text":
        encoding = options.encoding
        try:
            codec = codecs.lookup(encoding).name if encoding else encoding_of(stream)
            return json_table(stream, codec, options.sheet) if is_json(stream, codec) else text_table(stream, codec)
        except (LookupError, UnicodeError):
            raise DataError(
                f"it cannot be decoded as {encoding!r}. Give an encoding such as 'utf-8' or 'cp1252'"
            ) from None
    try:
        if file_format == "parquet":
            return parquet_table(stream)
        if file_format == "npy":
            return array_table(stream)
        return workbook_table(stream, options.sheet, file_format)
    except (GridiiError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"it is a damaged {file_format} file ({type(error).__name__}). Get a fresh copy, or export CSV"
        ) from None


def _assign_roles(layout: TableLayout, options: ReadOptions, with_companions: bool) -> Roles:
    times = time_columns(layout, options.date_column)
    values, reason = value_column(layout, options.column, list(times.values()))
    if options.date_column is None:
        times = own_time_columns(layout, values, times)
    is_users_choice = options.column is not None or options.kind is not None
    return Roles(
        times=times,
        values=values,
        reason=reason,
        asset=asset_column(layout, values),
        companions=companion_columns(layout, values) if with_companions else {},
        returns=None if is_users_choice else return_column(layout, values),
        previous_close=None if is_users_choice else previous_close_column(layout, values),
    )


def _notes(reader: ColumnReader, rows: Rows) -> list[str]:
    """Say where the dates came from, and which rows were skipped or dropped."""
    layout = reader.layout
    if reader.times is None or rows.times is None:
        notes = ["No dates were read, so the rows are taken as oldest first."]
    else:
        columns = " and ".join(map(layout.label, reader.roles.times.values()))
        span = f"{time_text(rows.times[0])} to {time_text(rows.times[-1])}"
        notes = [f"Column {columns} holds {reader.times.spelling}, from {span}."]
    if layout.first_row > 1:
        notes.append(f"Skipped {counted(layout.first_row, 'row')} of titles and headers.")
    return [*notes, *rows.notes]
