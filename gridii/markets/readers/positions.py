"""Reading a portfolio's positions from a list such as AAPL=6e5,TLT=-4e5, or from a file."""

import csv
import re
from pathlib import Path
from typing import Any

from gridii.errors import ParameterError


def _number(name: str, text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ParameterError(f"The position in {name!r} must be a number, not {text!r}.") from None


def _is_number(text: str) -> bool:
    """Whether a cell is meant as a number, however it is written."""
    return re.match(r"[-+−(]?\.?\d|(nan|inf)$", text, re.IGNORECASE) is not None


def _file_rows(path: str) -> list[list[str]]:
    """The names and positions of a file with those two columns in either order, below any header."""
    try:
        lines = Path(path).expanduser().read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeError):
        raise ParameterError(
            f"--positions takes a list such as AAPL=6e5,TLT=-4e5, one number, or a CSV file of names and positions. "
            f"{path!r} is none of these."
        ) from None
    delimiter = next((mark for mark in "\t;," if lines and mark in lines[0]), "=")
    cells = ([cell.strip() for cell in row if cell.strip()] for row in csv.reader(lines, delimiter=delimiter))
    rows = [row for row in cells if row]
    if rows and not any(map(_is_number, rows[0])):
        rows = rows[1:]
    names_come_last = all(_is_number(row[0]) and not _is_number(row[-1]) for row in rows)
    return [row[::-1] for row in rows] if names_come_last else rows


def chosen_positions(given: Any) -> float | dict[str, float]:
    """Read one number, a list of names and numbers, or the path of a file with those."""
    text = str(given)
    try:
        return float(text)
    except ValueError:
        pass
    is_list = "=" in text and not Path(text[:255]).is_file()
    rows = [[cell.strip() for cell in part.rsplit("=", 1)] for part in text.split(",")] if is_list else _file_rows(text)
    positions = {}
    for row in rows:
        if len(row) != 2:
            raise ParameterError(f"Each position needs a name and a number, and {' '.join(row)!r:.60} is not that.")
        name, size = row
        if name in positions:
            raise ParameterError(f"The holding {name!r} has two positions. Add them up.")
        positions[name] = _number(name, size)
    return positions
