"""The columns that a reader has found → an asset's history."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii._times import plain_labels
from gridii.errors import DataError
from gridii.markets.readers.adjustment import adjusted_changes
from gridii.markets.readers.cleaning import Rows
from gridii.markets.readers.column_reader import ColumnReader
from gridii.markets.readers.history import PREVIOUS_CLOSE, RETURN, VARIANCE, History
from gridii.markets.readers.longer_bars import longer_bars
from gridii.markets.readers.value_columns import UNADJUSTED_CLOSE, is_volatility
from gridii.tables.options import ReadOptions


def history_of(reader: ColumnReader) -> History:
    """Read the columns that have a role. If returns stand beside a price that is not adjusted, they adjust it."""
    layout, roles, options = reader.layout, reader.roles, reader.options
    column, reason, marks = roles.values, roles.reason, options.missing_marks
    is_crsp = roles.returns is not None and "prc" in layout.words[column]  # which writes 0 for a missing price
    rows, kind = reader.clean_rows(column, (*marks, *"0" * is_crsp), "prices" if is_crsp else options.kind)
    beside = {role: reader.values_beside(rows, k, marks) for role, k in roles.companions.items()}
    if roles.returns is not None and kind == "prices":
        return_marks = (*marks, *"ABCDE")  # CRSP's codes for a missing return
        changes = adjusted_changes(rows.values, reader.values_beside(rows, roles.returns, return_marks), is_crsp)
        if changes is not None and options.wants != "returns":
            beside[UNADJUSTED_CLOSE] = np.abs(rows.values)  # CRSP's is negative for the middle of two quotes
            rows.values = abs(rows.values[-1]) * np.exp(np.r_[0, changes.cumsum()] - changes.sum())
            reason = f" (adjusted by the returns in {layout.label(roles.returns)})"
        elif changes is not None:
            reason = f" (since the prices in {layout.label(column)} are not adjusted for splits)"
            column = roles.returns
            rows, kind = reader.clean_rows(column, return_marks, kind=None)
    _check(rows, kind, options)
    columns, column_notes = _columns(rows.values, kind, beside, reader)
    in_percent = kind == "returns" and reader.first_cell(rows, column).endswith("%")
    history = _labelled(History(columns, name=layout.names[column] or None, in_percent=in_percent), rows, reader)
    if kind == "differences":
        history = history.rows(slice(1, None))
    if rows.last_time is not None and history.dates is not None and rows.last_time > rows.times[-1]:  # type: ignore[index]
        history = replace(history, last_seen=history.dates[-1] + (rows.last_time - rows.times[-1]))  # type: ignore[index]
    if (frame := layout.table.frame) is None:
        made = f"{len(history):,} returns, used as written" if kind == "returns" else counted(len(rows.values), "price")
        origin = f"Read column {layout.label(column)}{reason} of {layout.table.origin}, as {made}."
        notes = [origin, *column_notes, *_time_notes(reader, history)]
    else:
        notes = list(map(str, frame.attrs.get("notes", ())))
    history = replace(history, notes=(*notes, *rows.notes))
    return (
        longer_bars(history.mended().dated(), options.every, options.exchange) if options.every is not None else history
    )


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
        dates = reader.dates(rows)
        return replace(history, labels=labels) if dates is None else history.at_wall_clock(dates)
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


def _check(rows: Rows, kind: str, options: ReadOptions) -> None:
    if options.wants == "prices" and rows.scale_error:
        raise rows.scale_error
    if kind != "prices" and (options.wants == "prices" or options.every):
        raise DataError("it holds returns and not prices. Read it with read_returns")
    if kind != "returns" and len(rows.values) < 2 and (options.wants == "returns" or kind == "differences"):
        raise DataError("it is too short to give a return. Check the download or the export")
    if kind == "prices" and (lowest := rows.values.min()) <= 0:
        row = int(np.argmax(rows.values < 0 if lowest else rows.values == 0))
        price = f"{rows.values[row]:.10g}"
        raise DataError(
            f"the price {price} in {rows.place(row)} is {'negative' if lowest else 'zero'}, so it has no log return. "
            f"If it marks a missing price, say so with missing='{price}' (--missing), or in a frame set it to NaN. If "
            "prices can go that low, use price differences with kind='differences' (--kind differences)"
        )


def _time_notes(reader: ColumnReader, history: History) -> list[str]:
    """Say where the dates came from, and which rows were skipped."""
    layout = reader.layout
    skipped = [f"Skipped {layout.first_row:,} rows of titles and headers."] * (layout.first_row > 1)
    if reader.times is None:
        return ["No dates were read, so the rows are taken as oldest first.", *skipped]
    columns = " and ".join(map(layout.label, reader.roles.times.values()))
    first, last = map(label_text, history.index[[0, -1]])
    return [f"Column {columns} holds {reader.times.spelling}, from {first} to {last}.", *skipped]
