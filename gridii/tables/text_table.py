"""Delimited text as a raw table. A separator of None stands for a single column."""

import csv
import re
from functools import partial
from typing import IO

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.tables.layout import cell_kind
from gridii.tables.numbers import is_number
from gridii.tables.table import HEAD_CELLS, HEAD_ROWS, MOST_COLUMNS, MOST_ROWS, TEXT, RawTable, check_limit, is_counter
from gridii.tables.times import is_date, numeric_times

_LONGEST_LINE = 2**20
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces", "=": "="}
_NO_SEPARATOR = "\x1f"  # a control character that tables do not hold
_COMMENT_SIGN = re.compile(r"^(#+|%+|//) +")


def text_table(text: IO[str], has_names: bool = False, sample_columns: int = 0) -> RawTable:
    """Read a text's first lines and find their separator. The rest is only checked against the limits.

    ``has_names`` says that rows have names beside their numbers or dates, and are not split to make sense of those.
    ``sample_columns`` is as in ``ReadOptions``, and settles whether "900,910" is one number or two.
    """
    start = text.read(4096)
    if start.lstrip("\ufeff \t\n").lower().startswith(("<!doctype", "<html", "<?xml")):
        raise DataError("it holds HTML or XML, and not a table. Check the download, or export it as CSV")
    if len(re.findall("[\0-\b\x0e-\x19]", start)) > len(start) / 500:
        raise DataError("it is a binary file of an unknown kind. Give CSV, TSV, text, JSON, xlsx, xls, Parquet or .npy")
    text.seek(0)
    lines = _read_head(text)
    is_whole = not _check_rest(text, len(lines))
    separator = _find_separator(lines, has_names, sample_columns)

    def blank_lines() -> list[int]:
        text.seek(0)
        padding = " \t\xa0\n\x1a\ufeff".replace(separator or _NO_SEPARATOR, "")
        return [row for row, line in enumerate(text) if not line.strip(padding)]

    how = f"separated by {_SEPARATOR_NAMES[separator]}" if separator else "in one column"
    head = [_split(line, separator) for line in lines]
    load = partial(_read_columns, text, separator)
    return RawTable(f"text {how}", head, is_whole, load, separator=separator, blank_lines=blank_lines)


def _read_head(text: IO[str]) -> list[str]:
    """Read up to ``HEAD_ROWS`` lines: fewer if they are long, but at least 30."""
    lines: list[str] = []
    characters = 0
    while line := text.readline(_LONGEST_LINE):
        check_limit(max(map(line.count, ",;\t|")), MOST_COLUMNS, "columns")
        check_limit(len(line.split(None, 3 * MOST_COLUMNS)), 3 * MOST_COLUMNS, "words in a line")
        check_limit(len(line), 2**17, "characters in a line")
        lines.append(line.strip("\n\x1a\ufeff").replace("\0", "\ufffd"))
        characters += len(line)
        if len(lines) == HEAD_ROWS or (characters >= 8 * HEAD_CELLS and len(lines) >= 30):
            break
    return lines


def _check_rest(text: IO[str], rows: int) -> bool:
    """Check the text after the first ``rows`` against the limits, and tell whether there is any."""
    has_rest = False
    while piece := text.read(2**22):
        has_rest = True
        rows += piece.count("\n")
        check_limit(rows, MOST_ROWS, "rows")
        if "\n" not in piece:
            check_limit(len(piece), _LONGEST_LINE, "characters in a line")
        if "\0" in piece:
            raise DataError("it holds NUL bytes, as a file cut off by a crash does. Get a fresh copy")
    return has_rest


def _split(line: str, separator: str | None) -> list[str]:
    if separator == " ":
        line = _COMMENT_SIGN.sub("#", line.replace("\t", " ").strip())  # which is no cell of its own
    cells = next(csv.reader([line], delimiter=separator or _NO_SEPARATOR, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _find_separator(lines: list[str], has_names: bool, sample_columns: int) -> str | None:
    """Find what separates the cells. Commas and spaces also stand within cells, so they must make sense of more."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    body = with_digits[len(with_digits) // 3 :][:60]  # past any titles
    if not body:
        return None
    for separator in "\t;|":
        if sum(len(_split(line, separator)) > 1 for line in body) > (0.45 if has_names else 0.6) * len(body):
            return separator
    if has_names:
        return _separator_beside_names(body)
    scores = {separator: _share_understood(body, separator) for separator in (None, ",", " ")}
    if sample_columns > 1 or (sample_columns and _has_header_with_commas(lines)):
        splitting = [mark for mark in ", " if sum(len(_split(line, mark)) > 1 for line in body) > 0.6 * len(body)]
        return max(splitting, key=scores.__getitem__, default=None)
    if best := max(scores, key=scores.__getitem__):
        return best
    tied = [separator for separator in ", " if scores[separator] == scores[None]]
    return next((separator for separator in tied if _shows_two_columns(lines[0], body, separator)), None)


def _has_header_with_commas(lines: list[str]) -> bool:
    """Tell whether the line above the first number is like "week,cases". In "Weight, kg" the comma is prose."""
    filled = [line for line in lines if line.strip()]
    first = next((i for i, line in enumerate(filled) if any(map(is_number, _split(line, ",")))), 0)
    return first > 0 and len(_split(filled[first - 1], ",")) > 1 and ", " not in filled[first - 1]


def _separator_beside_names(lines: list[str]) -> str | None:
    """Find what sets a number or a date apart in the most lines, or give None if they are dates alone."""

    def merit(separator: str) -> int:
        rows = (_split(line, separator) for line in lines)
        return sum(len(row) > 1 and any(is_number(cell) or is_date(cell) for cell in row) for row in rows)

    def is_one_date(line: str) -> bool:
        parts = _split(line, ",")  # of which "Jan 31" is too short to be a whole date
        return is_date(line) and not (len(parts) > 1 and any(is_date(part) and len(part) > 7 for part in parts))

    return None if 2 * sum(map(is_one_date, lines)) > len(lines) else max(",= ", key=merit)


def _share_understood(lines: list[str], separator: str | None) -> float:
    """Score a separator, in tenths from 0 to 1, by the share of cells that it leaves as numbers, times or missing."""
    rows = [_split(line, separator)[:12] for line in lines]
    understood = [[cell_kind(cell) != "text" for cell in row] for row in rows]
    share_of_cells = np.median([float(np.mean(row)) for row in understood if any(row)] or [0])
    share_of_rows = np.mean([any(row) for row in understood])
    return round(float(share_of_cells * share_of_rows), 1)


def _shows_two_columns(first_line: str, body: list[str], separator: str) -> bool:
    """Tell whether lines such as "17,250" are two cells, as a header shows, or a count of rows or days in front."""
    first_cells = [row[0] for line in body if len(row := _split(line, separator)) > 1]
    if len(first_cells) <= 0.9 * len(body):
        return False
    header = _split(first_line, separator)
    fits = len(header) in (2, len(_split(body[0], separator)))
    has_names = separator == "," and fits and not any(map(is_number, header)) and " " not in first_line
    are_dates = all(map(str.isdigit, first_cells)) and numeric_times(np.array(first_cells, float), named=False)
    return bool(has_names or are_dates or is_counter(first_cells[:-2]))


def _read_columns(text: IO[str], separator: str | None, first_row: int, width: int, wanted: list) -> list[pd.Series]:
    """Read the wanted columns from ``first_row`` on, and refuse a row with too many cells.

    To save memory, only one byte is kept of a cell that is not wanted.
    """
    text.seek(0)
    for _ in range(first_row):
        text.readline()
    first_line = text.tell()
    widest = max(width, len(_split(text.readline(), separator)))  # pandas would make an index of any further cells
    text.seek(first_line)
    # The spare ones show up a row with too many cells.
    types = {k: object if k in wanted else "S1" for k in range(widest + 8)}
    sep = {" ": r"\s+", None: _NO_SEPARATOR}.get(separator, separator)
    as_written = {"na_filter": False, "skipinitialspace": True, "skip_blank_lines": False}
    chunk_rows = 2_000_000 // len(types)
    parts = []
    overfull: dict[int, str] = {}  # the first wanted cell of each such row
    try:
        for chunk in pd.read_csv(text, sep=sep, names=list(types), dtype=types, chunksize=chunk_rows, **as_written):
            is_overfull = (chunk.iloc[:, width:].to_numpy().astype("S1") != b"").any(axis=1)
            overfull |= {row: chunk.at[row, wanted[0]].strip() for row in chunk.index[is_overfull][:1000]}
            parts.append([chunk[k].astype(TEXT).str.strip(" \t\xa0\x1a\ufeff") for k in wanted])
    except pd.errors.ParserError as error:
        line = re.search(r"(line|row) (\d+)", str(error))  # pandas counts lines from 1, and rows from 0
        where = f"row {first_row + int(line[2]) + (line[1] == 'row')}" if line else "a row"
        raise DataError(f"{where} has an unclosed quote or too many cells. Mend or delete that row") from None
    columns = [pd.concat(own, ignore_index=True) for own in zip(*parts, strict=True)]
    for row, cell in overfull.items():
        if is_number(cell) or is_date(cell):  # a footer in prose may have any number of commas
            follows_a_header = row - 1 in overfull and not any(is_number(column[row - 1]) for column in columns)
            if follows_a_header and row > 3:  # a wider table starts, which counts as a footer
                return [column.mask(column.index >= row - 1, "another table") for column in columns]
            cause = "perhaps from a decimal or thousands mark that is also the separator. Mend it, or add quotes"
            raise DataError(f"row {first_row + row + 1} has more cells than the {width} of the others, {cause}")
    return columns
