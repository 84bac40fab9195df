"""A file's numbers as they are written, for a model that knows nothing of prices. No row is moved or mended."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridii._text import counted, folded, listed
from gridii.errors import DataError
from gridii.tables.layout import TableLayout, find_layout, is_comment
from gridii.tables.numbers import is_missing, is_number, read_numbers
from gridii.tables.options import ReadOptions
from gridii.tables.source import Source, table_of
from gridii.tables.table import Cells, RawTable, as_text, is_counter
from gridii.tables.times import is_date, read_times
from gridii.tables.vocabulary import word_set

_SUMMARIES = word_set("total totals sum mean average summe gesamt")
_TRUTH_VALUES = {"false": 0, "true": 1}
_TWO_WORDS = re.compile(r"[^\W\d]\S*\s+\S")


def _with_first_row_settled(layout: TableLayout) -> TableLayout:
    """Take a first row of numbers for data, unless it is the 0, 1, … that pandas writes above decimals."""
    head = layout.table.head
    if not head or layout.table.names is not None:
        return layout
    from_pandas = list(map(str, range(len(layout.names))))
    if head[0] == from_pandas and layout.first_row == 0:
        if not any(re.fullmatch(r"-?\d+", cell) for row in head[1:] for cell in row):
            return replace(layout, first_row=1, names=from_pandas)
    elif head[0] != from_pandas and layout.first_row > 0 and len(head[0]) == 1 == len(layout.names):
        return replace(layout, first_row=0, names=[""]) if is_number(head[0][0]) else layout
    return layout


def _numbers_the_rows(layout: TableLayout, column: int) -> bool:
    """Tell whether a column only counts the rows, apart from a footer's words."""
    return layout.kinds[column] == "number" and is_counter([cell for cell in layout.cells(column) if is_number(cell)])


def _chosen(layout: TableLayout, wanted: str | int | None, count: int, names: Sequence, keys: list[int]) -> list[int]:
    """The columns that the user names, or else the model, or else all that hold numbers but a count of the rows."""
    if wanted is not None:
        return [layout.find(name) for name in (str(wanted).split(",") if count > 1 else [wanted])]
    header = [name.strip().casefold() for name in layout.names]
    if names and all(name.strip() and name.strip().casefold() in header for name in names):
        return list(map(layout.find, names))
    numeric = [k for k in layout.of_kind("number") if k not in keys]
    if len(numeric) > 1 and _numbers_the_rows(layout, numeric[0]):
        numeric = numeric[1:]
    if len(numeric) != count:
        found = f": {listed([layout.label(k) for k in numeric[:12]])}" if numeric else ""
        cause = f"the model has {counted(count, 'column')}, and the file has {len(numeric):,} with numbers{found}"
        raise DataError(f"{cause}. Choose with --column{', as in a,b' if count > 1 else ''}")
    return numeric


def _numbers(table: RawTable, cells: Cells, options: ReadOptions) -> np.ndarray:
    if cells.dtype.kind not in "fiu" and (words := as_text(cells).str.lower()).isin(_TRUTH_VALUES).any():
        return words.map(_TRUTH_VALUES).to_numpy(float)
    numbers = read_numbers(cells, options.decimal or table.decimal)
    if error := numbers.scale_error(table.separator):
        raise error
    return numbers.values


def _no_number(layout: TableLayout, row: int, column: int, cell: str) -> DataError:
    """The error for a cell of the sample. ``row`` counts from the first row of data."""
    fault = f"holds {cell!r:.50}, which is no finite number" if cell else "is empty, and a sample may have no gap"
    place = f"row {layout.first_row + row + 1:,} of column {layout.label(column)}"
    return DataError(f"{place} {fault}. Mend the row, or delete it")


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_word(cell: str) -> bool:
    """Tell whether a cell is neither a value nor the mark of a missing one. A rule such as ---- is a word."""
    return cell.startswith("--") or not (_is_value(cell) or is_missing(cell))


def _is_spoilt_number(layout: TableLayout, column: int, cell: str) -> bool:
    """Tell whether a cell such as "inf", "<5" or "about 12" is more like the numbers below it than like their name."""
    if re.fullmatch(r"[+-]?inf(inity)?|\W*\d[\W\d]*", cell, re.IGNORECASE):
        return True
    below = pd.Series(layout.numbers(column))
    found = re.findall(r"(?<!\S)-?[0-9]+(?:\.[0-9]+)?(?!\S)", cell)
    return any(below.min() <= float(number) <= below.max() for number in found)


def _refuse_first_gap(layout: TableLayout, chosen: list[int]) -> None:
    """Refuse a first row of data that lacks its number, and so has passed for a part of the header."""
    above = [(i, row) for i, row in enumerate(layout.table.head[: layout.first_row]) if any(row)]
    if not above or is_comment(above[-1][1]):
        return
    i, row = above[-1]
    cells = row + [""] * len(layout.names)
    valued = [cells[k] for k in layout.of_kind("number", "date")]
    if len(row) < len(layout.names) and not any(cell and is_missing(cell) for cell in valued):  # a title
        return
    is_data = any(map(_is_value, valued)) or not any(map(_is_word, valued))
    for k in chosen:
        if not is_number(cells[k]) and (is_data or _is_spoilt_number(layout, k, cells[k])):
            raise _no_number(replace(layout, names=[""] * len(layout.names)), i - layout.first_row, k, cells[k])


def _starts_a_footer(layout: TableLayout, row: list[str], chosen: list[int], stands_apart: bool) -> bool:
    """Tell whether a row below the last number is prose, and not a row of data that lacks its number."""
    valued = layout.of_kind("number", "date")
    if is_comment(row) or (0 in valued and _is_word(row[0]) and (0 not in chosen or _TWO_WORDS.search(" ".join(row)))):
        return True
    if any(_is_value(row[k]) for k in valued) or any(row[k] and not _is_word(row[k]) for k in chosen):
        return False
    return stands_apart or ":" in row[0] or any(_TWO_WORDS.search(row[k]) for k in chosen)


def _layout_rows(layout: TableLayout, is_empty: np.ndarray, has_number: np.ndarray, count: int) -> np.ndarray:
    """Mark those of the empty rows that are layout. Any other is a row of the sample whose values are all missing."""
    table = layout.table
    if table.names is not None:  # a format of records has no layout
        return np.zeros_like(is_empty)
    filled = len(layout.kinds) - layout.kinds.count("missing")
    if filled > count:  # a row of data would have its other cells
        return is_empty
    rows = np.arange(len(is_empty))
    numbered = rows[has_number]
    is_blank = np.isin(rows + layout.first_row, table.blank_lines()) if table.blank_lines else is_empty
    is_below = rows > numbered.max(initial=-1)
    if filled > 1:
        return is_empty & (is_below | (is_blank & bool(table.blank_lines)))
    steps = np.diff(numbered)
    spacing = steps.min() if len(steps) > 1 else 1  # above 1 if blank lines stand between all rows
    return is_empty & ((is_below & (is_blank | bool(table.separator))) | (is_blank & (rows % spacing > 0)))


def _refuse_gap_below_header(layout: TableLayout, rows: np.ndarray) -> None:
    """Refuse an empty cell between a lone column's name and its first number, unless all rows are spaced so."""
    head = layout.table.head[: layout.first_row]
    last = max((i for i, row in enumerate(head) if any(row)), default=None)
    if len(layout.names) > 1 or not head:
        return
    blank_lines = layout.table.blank_lines
    if not any(head[-1]) and blank_lines and len(head) - 1 not in blank_lines():  # the "" that pandas writes
        raise _no_number(layout, -1, 0, "")
    if last is None or is_comment(head[last]):
        return
    spacing = int(np.diff(np.flatnonzero(rows)[:2]).max(initial=1))
    if layout.first_row - last > spacing:
        raise _no_number(layout, last + spacing - layout.first_row, 0, "")


def _rows_of_data(layout: TableLayout, chosen: list[int], is_finite: np.ndarray) -> np.ndarray:
    """Mark the rows with numbers. Empty rows that are layout and a footer are passed over, and any gap is an error.

    ``is_finite`` marks the numbers, in the shape (chosen columns, rows).
    """
    has_number = np.asarray(is_finite.any(axis=0))
    if is_finite.all():
        return has_number
    by_column = {k: as_text(own) for k, own in layout.load([*chosen, *range(len(layout.names))]).items()}
    is_empty = np.all([own.eq("").to_numpy(bool) for own in by_column.values()], axis=0)
    in_data = ~_layout_rows(layout, is_empty, has_number, len(chosen))
    end = np.flatnonzero(has_number).max(initial=-1) + 1
    for row in end + np.flatnonzero(in_data[end:])[:1]:
        texts = [by_column[k].iloc[row] for k in sorted(by_column)]
        if layout.table.names is None and any(texts) and _starts_a_footer(layout, texts, chosen, row > end):
            in_data[row:] = False
    for row in np.flatnonzero(in_data & ~is_finite.all(axis=0))[:1]:
        k = chosen[is_finite[:, row].argmin()]
        raise _no_number(layout, row, k, by_column[k].iloc[row])
    return in_data


def _unmark_totals(layout: TableLayout, rows: np.ndarray, column: int, labels: Cells) -> None:
    """Unmark the last rows with a word such as "Total" for their label. Among dates or numbers any word is such."""
    for row in np.flatnonzero(rows)[::-1]:
        label = as_text(labels.take([row])).item()
        is_text = layout.kinds[column] == "text"
        if not (label or is_text):
            cause = f"row {layout.first_row + row + 1:,} has nothing in column {layout.label(column)}"
            raise DataError(f"{cause}, so it may be a total. Fill that cell in, or delete the row")
        if not (folded(label).strip(" :") in _SUMMARIES if is_text else _is_word(label)):
            break
        rows[row] = False


def _dates(cells: Cells, order: str | None) -> pd.Index | None:
    """The rows' dates, if all can be read. They only label the rows, so nothing is lost without them."""
    try:
        times = read_times(cells, order)
    except DataError:
        return None
    return None if pd.isna(times.values).any() else pd.Index(times.values, name="date")


def read_plain(path: Source, count: int, options: ReadOptions, names: Sequence = (), by: Any = None) -> pd.DataFrame:
    """Read ``count`` columns of numbers, labelled by the file's header and its dates if it has any.

    Unless the options choose the columns, a header that has all the model's ``names`` does. The column ``by``
    labels the rows in place of any dates, with its text as it is written.
    """
    position = int(options.column or 0) if str(options.column).isdecimal() else 0
    with table_of(path, replace(options, sample_columns=max(count + bool(by), min(position + 1, 2)))) as table:
        layout = _with_first_row_settled(find_layout(table))
        keys = [] if by is None else [layout.find(by)]
        chosen = _chosen(layout, options.column, count, names, keys)
        _refuse_first_gap(layout, chosen)
        dated = layout.of_kind("date")[:1]
        labelling = dated or ([0] if layout.kinds[0] == "text" or _numbers_the_rows(layout, 0) else [])
        last = layout.of_kind("number", "date")[-1:] if table.separator == " " else []
        cells = layout.load([*chosen, *labelling, *last, *keys])
        values = {k: _numbers(table, cells[k], options) for k in chosen}
        is_finite = np.isfinite(list(values.values()))
        for k in last:  # which a row that lacks a cell leaves empty
            for row in np.flatnonzero(as_text(cells[k]).eq("").to_numpy(bool) & is_finite.all(axis=0)):
                raise DataError(f"row {layout.first_row + row + 1:,} lacks a cell, and spaces hide which. Write NA")
        for k in keys:  # a gap is then its member's alone
            texts = as_text(cells[k])
            is_finite |= (texts.isin(texts[is_finite.all(axis=0)]) & texts.ne("")).to_numpy(bool)
        rows = _rows_of_data(layout, list(values), is_finite)
        _refuse_gap_below_header(layout, rows)
        for k in labelling:
            _unmark_totals(layout, rows, k, cells[k])
        labels = _dates(cells[dated[0]][rows], options.date_order) if dated else None
        for k in keys:
            texts = as_text(cells[k]).to_numpy(object)
            for row in np.flatnonzero(rows & (texts == ""))[:1]:
                number = layout.first_row + row + 1
                raise DataError(f"row {number:,} has nothing in column {layout.label(k)}. Fill that in")
            labels = pd.Index(texts[rows], name=layout.names[k] or "member")
    header = [layout.names[k] or place for place, k in enumerate(chosen)]
    frame = pd.DataFrame(np.column_stack([values[k][rows] for k in chosen]), labels, header)
    origin = f"column{'s' * (len(chosen) > 1)} {listed(list(map(layout.label, chosen)))} of {table.origin}"
    frame.attrs["notes"] = [f"Read {origin}, as {counted(len(frame), 'row')}, used as written."]
    return frame
