"""Delimited text as a table."""

import csv
import io
import re
from typing import IO, Any

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.readers.dates import is_clock, is_date, numeric_times
from gridii.readers.numbers import TEXT, is_missing, is_number
from gridii.readers.quiet import ignoring
from gridii.readers.source import MOST_COLUMNS, MOST_ROWS, check_limit
from gridii.readers.table import HEAD_CELLS, HEAD_ROWS, RawTable, is_counter

_LONGEST_LINE = 2**20
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def _split(line: str, separator: str | None) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator or "\x1f", skipinitialspace=True), [])]


def _separator(lines: list[str]) -> str | None:
    """None stands for a single column."""
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 3 :][:60]
    for separator in "\t;|":
        if sum(len(_split(line, separator)) > 1 for line in body) > 0.6 * len(body):
            return separator

    def understood(separator: str | None) -> float:
        rows = [_split(line, separator)[:12] for line in body]
        known = [[is_number(c) or is_date(c) or is_clock(c) or is_missing(c) for c in row] for row in rows]
        return round(
            float(
                np.median([float(np.mean(row)) for row in known if any(row)] or [0])
                * np.mean([any(row) for row in known])
            ),
            1,
        )

    if not body:
        return None
    scores = {separator: understood(separator) for separator in (None, ",", " ")}
    best = max(scores, key=lambda separator: scores[separator])
    for separator in ",", " ":
        # "17,250" is one number, unless a header or a count of rows or days in front shows two columns.
        firsts = [row[0] for line in body if len(row := _split(line, separator)) > 1]
        if best is None and scores[separator] >= scores[None] and len(firsts) > 0.9 * len(body):
            header = _split(lines[0], separator)
            titled = separator == "," and len(header) == 2 and not any(map(is_number, header)) and " " not in lines[0]
            dated = all(map(str.isdigit, firsts)) and numeric_times(np.array(firsts, float), named=False)
            if titled or dated or is_counter(firsts[:-2]):
                return separator
    return best


def text_table(stream: IO[bytes], encoding: str) -> RawTable:
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    lines: list[str] = []
    size = 0
    while (
        len(lines) < HEAD_ROWS and (size < 8 * HEAD_CELLS or len(lines) < 30) and (line := text.readline(_LONGEST_LINE))
    ):
        check_limit(max(map(line.count, ",;\t|")), MOST_COLUMNS, "columns")
        check_limit(len(line.split(None, 3 * MOST_COLUMNS)), 3 * MOST_COLUMNS, "words in a line")
        check_limit(len(line), 2**17, "characters in a line")
        lines.append(line.strip("\n\x1a\ufeff").replace("\0", "\ufffd"))
        size += len(line)
    count, is_whole = len(lines), True
    while piece := text.read(2**22):
        count, is_whole = count + piece.count("\n"), False
        check_limit(count, MOST_ROWS, "rows")
        if "\n" not in piece:
            check_limit(len(piece), _LONGEST_LINE, "characters in a line")
        if "\0" in piece:
            raise DataError("it holds NUL bytes, as a file cut off by a crash does. Get a fresh copy")
    if lines and lines[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise DataError("it holds HTML, XML or JSON, and not a table. Check the download, or export it as CSV")
    separator = _separator(lines)

    def load(first: int, width: int, wanted: list[int]) -> list[pd.Series]:
        text.seek(0)
        for _ in range(first):
            text.readline()
        return _read_columns(text, separator, first, width, wanted)

    how = f"separated by {_SEPARATOR_NAMES[separator]}" if separator else "in one column"
    return RawTable(
        f"{encoding.removesuffix('-sig')} text {how}", [_split(line, separator) for line in lines], is_whole, load
    )


def _read_columns(text: IO[str], separator: str | None, first: int, width: int, wanted: list[int]) -> list[pd.Series]:
    """Other columns are read as one byte each. Spare ones at the end show up a row that has too many cells."""
    spare = range(width, width + 8)
    parts: list[list[pd.Series]] = [[] for _ in wanted]
    overfull: dict[int, Any] = {}
    try:
        with (
            ignoring(pd.errors.ParserWarning, "gridii"),
            pd.read_csv(
                text,
                sep={" ": r"\s+", None: "\x1f"}.get(separator, separator),
                header=None,
                names=range(spare.stop),
                index_col=False,
                dtype={k: object if k in wanted else "S1" for k in range(spare.stop)},
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=max(2_000_000 // spare.stop, 1000),
            ) as chunks,
        ):
            for chunk in chunks:
                filled = np.any([chunk[k].to_numpy().astype("S1") != b"" for k in spare], axis=0)
                overfull |= {row: chunk.at[row, wanted[0]].strip() for row in chunk.index[filled][:1000]}
                for part, k in zip(parts, wanted, strict=True):
                    part.append(chunk[k].astype(TEXT).str.strip(" \t\xa0\x1a\ufeff"))
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        where = f"row {first + int(found[2]) + (found[1] == 'row')}" if found else "a row"
        raise DataError(f"{where} has an unclosed quote or too many cells. Mend or delete that row") from None
    for row, cell in overfull.items():
        if is_number(cell) or is_date(cell):  # a footer in prose may have any number of commas
            raise DataError(
                f"row {first + row + 1} has more cells than the {width} of the others, perhaps from a decimal or "
                "thousands mark that is also the separator. Mend the row, or export the file with quotes"
            )
    return [pd.concat(part, ignore_index=True) for part in parts]
