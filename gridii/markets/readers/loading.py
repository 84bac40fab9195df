"""The one path from a file or a frame to an asset's history."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from gridii._files import PathLike, refuse_address
from gridii._text import counted, printable
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.markets.clock.dates import plain_labels
from gridii.markets.readers.adjustment import CRSP_CODES, adjusted_changes, adjusted_prices, is_crsp_price
from gridii.markets.readers.cleaning import NoRowsError, Rows, time_text
from gridii.markets.readers.column_reader import ColumnReader, assign_roles
from gridii.markets.readers.encoding import encoding_of
from gridii.markets.readers.history import PREVIOUS_CLOSE, RETURN, VARIANCE, History
from gridii.markets.readers.json_file import is_json, json_table
from gridii.markets.readers.kinds import require_positive
from gridii.markets.readers.layout import TableLayout, find_layout
from gridii.markets.readers.longer_bars import longer_bars
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.source import opened
from gridii.markets.readers.table import RawTable
from gridii.markets.readers.text_table import text_table
from gridii.markets.readers.typed_tables import array_table, frame_table
from gridii.markets.readers.value_columns import UNADJUSTED_CLOSE, is_volatility
from gridii.markets.readers.workbooks import workbook_table

Source: TypeAlias = PathLike | IO[Any] | pd.DataFrame


def source_label(source: Source) -> str:
    if isinstance(source, pd.DataFrame):
        return "the frame"
    if hasattr(source, "read"):
        return "the stream"
    if not isinstance(source, str | os.PathLike):
        raise ParameterError(f"Expected a path or an open file, not {type(source).__name__}.")
    refuse_address(source)
    return "standard input" if source == "-" else printable(source)


@contextmanager
def table_of(source: Source, options: ReadOptions) -> Iterator[RawTable]:
    """Open a file or a frame as a table. Meanwhile the readers' errors become sentences about it."""
    label = source_label(source)
    try:
        if isinstance(source, pd.DataFrame) and not len(source):
            raise NoRowsError("it has no rows. Pass at least one")
        if isinstance(source, pd.DataFrame):
            yield frame_table(source)
            return
        with opened(source) as (stream, file_format):
            table = _raw_table(stream, file_format, options)
            yield replace(table, origin=f"{label}, {table.description}")
    except DataError as error:
        raise type(error)(f"Cannot read {label}: {error}.") from None
    except MemoryError:
        raise DataError(
            f"Cannot read {label}: it is too large for the memory. Keep only what you need of it."
        ) from None


@contextmanager
def layout_of(source: Source, options: ReadOptions) -> Iterator[TableLayout]:
    with table_of(source, options) as table:
        yield find_layout(table)


def _raw_table(stream: IO[bytes], file_format: str, options: ReadOptions) -> RawTable:
    is_list = options.wants in ("positions", "events")  # which may be short, and have names in their rows
    if file_format == "text":
        encoding = options.encoding
        try:
            codec = codecs.lookup(encoding).name if encoding else encoding_of(stream)
            if is_json(stream, codec):
                return json_table(stream, codec, options.sheet, may_be_small=is_list or options.after is not None)
            return text_table(stream, codec, is_list, options.sample_columns)
        except (LookupError, UnicodeError):
            raise DataError(
                f"it cannot be decoded as {encoding!r}. Give an encoding such as 'utf-8' or 'cp1252'"
            ) from None
    try:
        if file_format == "parquet":
            from gridii.markets.readers.parquet import parquet_table  # slow to import

            return parquet_table(stream)
        if file_format == "npy":
            return array_table(stream)
        return workbook_table(stream, options.sheet, file_format, fewest_rows=1 if is_list else 3)
    except (GridiiError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"it is a damaged {file_format} file ({type(error).__name__}). Get a fresh copy, or export CSV"
        ) from None


def load(source: Source, options: ReadOptions) -> History:
    """Read the one asset of a file or a frame, or the one that the options name."""
    with layout_of(source, options) as layout:
        return only_asset(layout, options)


def only_asset(layout: TableLayout, options: ReadOptions) -> History:
    reader = ColumnReader(layout, assign_roles(layout, options), options)
    return history_of(reader if options.ticker is None else reader.of_ticker(options.ticker))


def history_of(reader: ColumnReader) -> History:
    """Read the columns that have a role. If returns stand beside a price that is not adjusted, they adjust it."""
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
    beside = {role: reader.values_beside(rows, k, marks) for role, k in roles.companions.items()}

    if roles.returns is not None and kind == "prices":
        return_marks = (*marks, *CRSP_CODES)
        changes = adjusted_changes(rows.values, reader.values_beside(rows, roles.returns, return_marks), is_crsp)
        if changes is not None and options.wants != "returns":
            beside[UNADJUSTED_CLOSE] = np.abs(rows.values)
            rows.values = adjusted_prices(changes, last_price=abs(rows.values[-1]))
            reason = f" (adjusted by the returns in {layout.label(roles.returns)})"
        elif changes is not None:
            reason = f" (since the prices in {layout.label(column)} are not adjusted for splits)"
            column = roles.returns
            rows, kind = reader.clean_rows(column, return_marks, kind=None)

    origin = f"column {layout.label(column)}{reason} of {layout.table.origin}"
    _check(rows, kind, origin, options)
    columns, column_notes = _columns(rows.values, kind, beside, reader)
    history = _labelled(History(columns, name=layout.names[column] or None), rows, reader)
    if kind == "differences":
        history = history.rows(slice(1, None))
    if (frame := layout.table.frame) is None:
        notes = [
            f"Read {origin}, as {_how_made(len(history), kind, options)}.",
            *column_notes,
            *_time_notes(reader, rows),
        ]
    else:
        notes = list(map(str, frame.attrs.get("notes", ())))
    history = replace(history, notes=(*notes, *rows.notes))
    return longer_bars(history.mended().dated(), options.every, options.exchange) if options.every else history


def _check(rows: Rows, kind: str, origin: str, options: ReadOptions) -> None:
    if options.wants == "prices" and rows.scale_error:
        raise rows.scale_error
    if kind != "prices" and (options.wants == "prices" or options.every):
        raise DataError(f"{origin}, holds returns and not prices. Read it with read_returns")
    if kind != "returns" and len(rows.values) < 2 and (options.wants == "returns" or kind == "differences"):
        raise DataError("it is too short to give a return. Check the download or the export")
    if kind == "prices":
        require_positive(rows)


def _columns(
    values: np.ndarray, kind: str, beside: dict[str, np.ndarray], reader: ColumnReader
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Gather the values and the columns ``beside`` them, and say what those are."""
    if kind != "prices":
        beside = {role: own for role, own in beside.items() if role == VARIANCE}
    names = {role: reader.layout.names[reader.roles.companions.get(role, reader.roles.values)] for role in beside}
    unadjusted = beside.pop(UNADJUSTED_CLOSE, None)
    shown = {role: names[role] for role in beside if role != PREVIOUS_CLOSE}
    named = [f"{name!r} as {role}" if name else role for role, name in shown.items()]
    notes = [f"Beside it, read {', '.join(named)}."] if named else []
    for role, name in shown.items():
        if lacking := int(np.count_nonzero(~np.isfinite(beside[role]))):
            notes.append(f"Column {name!r} has no number in {counted(lacking, 'row')}.")
    if unadjusted is not None and "high" in beside:
        with np.errstate(all="ignore"):
            factors = values / unadjusted
            beside |= {side: beside[side] * factors for side in ("open", "high", "low") if side in beside}
        notes.append(f"Adjusted the bars as the close is, against {names[UNADJUSTED_CLOSE]!r}.")
    if VARIANCE in beside and is_volatility(names[VARIANCE]):
        beside[VARIANCE] = beside[VARIANCE] ** 2
        notes.append("Squared the realised volatility.")
    if kind == "differences":
        values = np.diff(values, prepend=np.nan)
    return {"close" if kind == "prices" else RETURN: np.ascontiguousarray(values), **beside}, notes


def _labelled(history: History, rows: Rows, reader: ColumnReader) -> History:
    """Give the rows their dates. A file's are labelled by those, and a frame's by its own labels where they serve."""
    frame = reader.layout.table.frame
    positions = reader.positions(rows)
    if frame is None:
        labels = None if rows.times is None else pd.Index(rows.times, name="time")
        return (
            replace(history, labels=labels) if (dates := reader.dates(rows)) is None else history.at_wall_clock(dates)
        )
    own = _own_labels(frame)
    is_in_order = bool(np.all(positions[1:] > positions[:-1]))
    own = own if is_in_order and len(own) == len(positions) else own[positions]
    is_split = len(reader.roles.times) > 1 and not isinstance(own, pd.MultiIndex)
    if isinstance(own, pd.DatetimeIndex) and (own.is_unique or not is_split):
        dates = own
    elif (dates := reader.dates(rows)) is not None and (is_split or not is_in_order):
        return history.at_wall_clock(dates)
    lacks_night = dates is not None and "starts_at_open" in frame.attrs and frame.attrs["starts_at_open"] == str(own[0])
    return replace(history, labels=own, dates=dates, lacks_first_night=lacks_night).in_zone(frame.attrs.get("zone"))


def _own_labels(frame: pd.DataFrame) -> pd.Index:
    """A frame's one column of dates, as after ``reset_index``, or else its index."""
    if frame.index.dtype.kind not in "iu":
        return plain_labels(frame.index)
    typed = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    named = [k for k, label in enumerate(frame.columns) if str(label).lower() in ("date", "datetime", "time")]
    candidates = typed or named
    return plain_labels(pd.Index(frame.iloc[:, candidates[0]])) if len(candidates) == 1 else frame.index


def _how_made(count: int, kind: str, options: ReadOptions) -> str:
    if kind == "prices":
        return f"prices, giving {count - 1:,} log returns" if options.wants == "returns" else counted(count, "price")
    return f"{count:,} returns, used as written" if kind == "returns" else f"prices, giving {count:,} differences"


def _time_notes(reader: ColumnReader, rows: Rows) -> list[str]:
    """Say where the dates came from, and which rows were skipped."""
    layout = reader.layout
    if reader.times is None or rows.times is None:
        notes = ["No dates were read, so the rows are taken as oldest first."]
    else:
        columns = " and ".join(map(layout.label, reader.roles.times.values()))
        span = f"{time_text(rows.times[0])} to {time_text(rows.times[-1])}"
        notes = [f"Column {columns} holds {reader.times.spelling}, from {span}."]
    if layout.first_row > 1:
        notes.append(f"Skipped {counted(layout.first_row, 'row')} of titles and headers.")
    return notes
