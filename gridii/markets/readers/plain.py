"""A file's numbers as they are written, for a model that knows nothing of prices. No row is moved or mended."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridii._text import counted, listed
from gridii.errors import DataError
from gridii.markets.readers.dates import is_date
from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.loading import Source, layout_of
from gridii.markets.readers.numbers import ambiguous_mark, is_number, read_numbers
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.stamps import as_text
from gridii.markets.readers.table import Cells, RawTable, is_counter
from gridii.markets.readers.times import read_times


def _numbers_the_rows(layout: TableLayout, column: int) -> bool:
    """Tell whether a column only counts the rows, apart from a footer's words."""
    return layout.kinds[column] == "number" and is_counter([cell for cell in layout.cells(column) if is_number(cell)])


def _chosen(layout: TableLayout, wanted: str | int | None, count: int) -> list[int]:
    """The columns that the user names, or else all that hold numbers, without one that only numbers the rows."""
    if wanted is not None:
        names: Sequence[str | int] = str(wanted).split(",") if count > 1 else [wanted]
        return [layout.find(name) for name in names]
    numeric = [k for k, kind in enumerate(layout.kinds) if kind == "number"]
    if len(numeric) > 1 and _numbers_the_rows(layout, numeric[0]):
        numeric = numeric[1:]
    if len(numeric) != count:
        found = f": {listed([layout.label(k) for k in numeric[:12]])}" if numeric else ""
        raise DataError(
            f"the model has {counted(count, 'column')}, and the file has {len(numeric):,} with numbers{found}. "
            f"Choose with --column{', as in a,b' if count > 1 else ''}"
        )
    return numeric


def _numbers(table: RawTable, cells: Cells, options: ReadOptions) -> np.ndarray:
    numbers = read_numbers(cells, options.decimal or table.decimal)
    example = str(cells[np.isfinite(numbers.values)].iloc[0]) if numbers.scale_in_warning else ""
    if example and not (table.is_comma_separated and "," not in example):
        raise ambiguous_mark(example)
    return numbers.values


def _rows_of_data(layout: TableLayout, cells: dict[int, Cells], values: dict[int, np.ndarray]) -> np.ndarray:
    """Mark the rows with numbers. Empty rows and a footer are passed over, and any other gap is an error."""
    has_number = np.isfinite(list(values.values()))
    is_empty = np.all([as_text(column).eq("").to_numpy(bool) for column in cells.values()], axis=0)
    in_data = (np.arange(len(is_empty)) <= np.flatnonzero(has_number.any(axis=0)).max(initial=-1)) & ~is_empty
    for k, own in zip(values, has_number, strict=True):
        for row in np.flatnonzero(in_data & ~own)[:1]:
            raise DataError(
                f"row {layout.first_row + row + 1:,} of column {layout.label(k)} holds "
                f"{str(cells[k].take([row]).item())!r:.50}, which is no finite number. Mend the row, or delete it"
            )
    return in_data


def _without_footer(rows: np.ndarray, labels: Cells) -> np.ndarray:
    """Unmark the last rows whose label is no date and no number, such as "Total"."""
    rows = rows.copy()
    for row in np.flatnonzero(rows)[::-1]:
        label = str(labels.take([row]).item())
        if is_date(label) or is_number(label):
            break
        rows[row] = False
    return rows


def _dates(cells: Cells, order: str | None) -> pd.Index | None:
    """The rows' dates, if all can be read. They only label the rows, so nothing is lost without them."""
    try:
        times = read_times(cells, order)
    except DataError:
        return None
    return None if pd.isna(times.values).any() else pd.Index(times.values, name="date")


def read_plain(path: Source, count: int, options: ReadOptions) -> pd.DataFrame:
    """Read ``count`` columns of numbers, labelled by the file's dates if it has any."""
    with layout_of(path, options) as layout:
        table = layout.table
        chosen = _chosen(layout, options.column, count)
        dated = [k for k, kind in enumerate(layout.kinds) if kind == "date"][:1]
        labelling = dated or ([0] if _numbers_the_rows(layout, 0) else [])
        wanted = list(dict.fromkeys([*chosen, *labelling]))
        cells = dict(zip(wanted, table.load(layout.first_row, len(layout.names), wanted), strict=True))
        values = {k: _numbers(table, cells[k], options) for k in chosen}
        rows = _rows_of_data(layout, cells, values)
    for k in labelling:
        rows = _without_footer(rows, cells[k])
    labels = _dates(cells[dated[0]][rows], options.date_order) if dated else None
    frame = pd.DataFrame(np.column_stack([values[k][rows] for k in chosen]), labels)
    columns = listed([layout.label(k) for k in chosen])
    origin = f"column {columns} of {table.origin}"
    frame.attrs["notes"] = [f"Read {origin}, as {counted(len(frame), 'row')}, used as written."]
    return frame
