"""A sheet of an Excel workbook as a raw table."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import IO, Any, NamedTuple

import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers.numbers import TEXT, is_number
from gridii.markets.readers.quiet import ignoring
from gridii.markets.readers.source import MOST_COLUMNS, check_limit
from gridii.markets.readers.table import HEAD_ROWS, RawTable
from gridii.markets.readers.typed_tables import cell_text

_MOST_CELLS = 10_000_000

SheetRows = Callable[[], Iterable[Sequence[Any]]]


class _Sheet(NamedTuple):
    rows: SheetRows  # with any formulas as text
    stored_rows: SheetRows  # with the values that were stored for them
    is_hidden: bool
    counts_from_1904: bool


def _xlsx_sheets(stream: IO[bytes]) -> dict[str, _Sheet]:
    import openpyxl

    @cache
    def workbook(stored: bool) -> Any:
        return openpyxl.load_workbook(stream, read_only=True, data_only=stored)

    def rows(name: str, stored: bool) -> Iterator[Sequence[Any]]:
        page = workbook(stored)[name]
        page.reset_dimensions()  # some writers state them wrongly
        return page.iter_rows(values_only=True)

    from_1904 = workbook(False).epoch.year == 1904
    return {
        page.title: _Sheet(
            partial(rows, page.title, False), partial(rows, page.title, True), page.sheet_state != "visible", from_1904
        )
        for page in workbook(False).worksheets
    }


def _xls_sheets(stream: IO[bytes]) -> dict[str, _Sheet]:
    import xlrd

    stream.seek(0)
    try:
        workbook = xlrd.open_workbook(
            file_contents=stream.read(), logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
    except xlrd.XLRDError:
        raise DataError(
            "it is an encrypted workbook, or another Office file. Save it as a plain .xlsx or CSV"
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, workbook.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        return cell.value if cell.ctype == xlrd.XL_CELL_TEXT else None

    def sheet(name: str) -> _Sheet:
        page = workbook.sheet_by_name(name)

        def rows() -> Iterator[list[Any]]:
            return (list(map(value, row)) for row in page.get_rows())

        return _Sheet(rows, rows, bool(page.visibility), bool(workbook.datemode))

    return {name: sheet(name) for name in workbook.sheet_names()}


def workbook_table(stream: IO[bytes], wanted: str | None, file_format: str, fewest_rows: int) -> RawTable:
    """Read a sheet of an "xlsx" or "xls" workbook: the one that is named, or else the only visible one with data."""
    with ignoring(UserWarning, "openpyxl"):  # about styles, which do not matter here
        sheets = _xlsx_sheets(stream) if file_format == "xlsx" else _xls_sheets(stream)
        name = _choose_sheet(sheets, wanted, fewest_rows)
        typed_rows = _with_stored_values(sheets[name])
    rows = [list(map(cell_text, row)) for row in typed_rows]
    has_numbers_as_text = any(
        isinstance(value, str) and is_number(value.strip()) for row in typed_rows for value in row
    )

    def load(first_row: int, width: int, wanted: list[int]) -> list[pd.Series]:
        return [pd.Series([row[k] if k < len(row) else "" for row in rows[first_row:]], dtype=TEXT) for k in wanted]

    return RawTable(
        description=f"sheet {name!r} of a workbook",
        head=rows[:HEAD_ROWS],
        is_whole=len(rows) <= HEAD_ROWS,
        load=load,
        decimal=None if has_numbers_as_text else ".",
        counts_from_1904=sheets[name].counts_from_1904,
    )


def _choose_sheet(sheets: dict[str, _Sheet], wanted: str | None, fewest_rows: int) -> str:
    if wanted is not None and wanted not in sheets:
        raise DataError(f"it has no sheet {wanted!r}. Its sheets are {list(sheets)}")
    if wanted or len(sheets) == 1:
        return wanted or next(iter(sheets))
    counts = {name: _rows_with_numbers(sheet.stored_rows()) for name, sheet in sheets.items()}
    filled = [name for name, count in counts.items() if count >= min(fewest_rows, max(counts.values()))]
    filled = [name for name in filled if not sheets[name].is_hidden] or filled
    if len(filled) > 1 and counts[filled[0]]:
        raise DataError(f"several sheets hold data: {filled}. Choose one with sheet= (--sheet)")
    return filled[0]


def _rows_with_numbers(rows: Iterable[Sequence[Any]]) -> int:
    return sum(any(is_number(cell_text(value)) for value in _trimmed(row)[:MOST_COLUMNS]) for row in islice(rows, 100))


def _trimmed(row: Sequence[Any]) -> list[Any]:
    """A row without its empty end, which a formatted cell may stretch to the sheet's last column."""
    filled = len(row) - row.count(None)
    if not filled:
        return []
    trimmed = list(row[:filled] if row[filled:].count(None) == len(row) - filled else row)
    while trimmed and not cell_text(trimmed[-1]):
        trimmed.pop()
    return trimmed


def _filled_rows(rows: Iterable[Sequence[Any]]) -> list[list[Any]]:
    """The rows up to the last with a value, within the limits."""
    found: dict[int, list[Any]] = {}
    cell_count = 0
    for number, values in enumerate(rows):
        if values and (row := _trimmed(values)):
            found[number] = row
            cell_count += len(row)
            check_limit(len(row), MOST_COLUMNS, "columns")
            check_limit(cell_count + number, _MOST_CELLS, "a sheet's cells")
    return [found.get(number, []) for number in range(max(found, default=-1) + 1)]


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")


def _with_stored_values(sheet: _Sheet) -> list[list[Any]]:
    """Give formulas their stored values. In a column in which none has any they stay, for an error to name them."""
    rows = _filled_rows(sheet.rows())
    formulas = [(i, k) for i, row in enumerate(rows) for k, value in enumerate(row) if _is_formula(value)]
    if not formulas:
        return rows
    stored = _filled_rows(sheet.stored_rows())
    values = {
        (i, k): stored[i][k] for i, k in formulas if i < len(stored) and k < len(stored[i]) and stored[i][k] is not None
    }
    worked_out = {k for _, k in values}
    for i, k in formulas:
        if k in worked_out:
            rows[i][k] = values.get((i, k))
    return list(map(_trimmed, rows))
