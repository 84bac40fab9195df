"""Reading a portfolio's positions and its holdings' files, for ``gridii forecast`` and ``gridii backtest``."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gridii.cli.output import note
from gridii.errors import DataError, ParameterError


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


def chosen_positions(text: str) -> float | dict[str, float]:
    """Read the value of --positions."""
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


def _file_for(name: str, files: Sequence[str]) -> str:
    """The file whose name, without its endings and in any letter case, is the holding's."""
    matches = [file for file in files if f"{Path(file).name}.".lower().startswith(f"{name}.".lower())]
    matches = [file for file in matches if Path(file).stem.lower() == name.lower()] or matches
    if len(matches) != 1:
        raise DataError(
            f"{'Several files are' if matches else 'No file is'} named after the position {name!r}. Name each file "
            f"after its holding, as in {name}.csv."
        )
    return matches[0]


def read_holdings(files: Sequence[str], names: Sequence[str], given: dict[str, Any]) -> dict[str, Any]:
    """Read each named holding from a file of its own, or all from one wide or long file."""
    from gridii.markets.readers.options import ReadOptions
    from gridii.markets.readers.reading import read_best, read_several

    options = ReadOptions.among(given)
    if len(files) == 1 and (len(names) > 1 or Path(files[0]).stem.lower() != names[0].lower()):
        holdings = read_several(files[0], names, options)
    else:
        holdings = {name: read_best(_file_for(name, files), options) for name in names}
    for name, data in holdings.items():
        note(f"{name}: {' '.join(data.attrs['notes'])}")
    return holdings
