"""The rows that are kept of a file's column, with a note for each change."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridii._text import counted, printable
from gridii.errors import DataError


class NoRowsError(DataError):
    """A column holds no values, as that of a holding does on its holiday."""


@contextmanager
def naming(name: Hashable) -> Iterator[None]:
    """Say in each error of the data which holding it is about."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"Holding {printable(name)!r}: {error}") from None


@dataclass
class Rows:
    """A column's values and their times, which cleaning changes in place. The arrays have the shape (n,).

    Attributes
    ----------
    values
        The prices or returns.
    times
        Their dates, or floats for a plain axis of time, or None if the file has neither.
    row_numbers
        Where each stands in the file, from 1.
    notes
        What was dropped or moved.
    scale_error
        If all values may be a thousand times larger or smaller, the error for a caller to whom that matters.
    """

    values: np.ndarray
    times: np.ndarray | None
    row_numbers: np.ndarray
    notes: list[str] = field(default_factory=list)
    scale_error: DataError | None = None

    def keep(self, which: np.ndarray | slice) -> None:
        """Keep the rows that a mask, a slice or an array of positions selects, without a note."""
        self.values = self.values[which]
        self.row_numbers = self.row_numbers[which]
        self.times = None if self.times is None else self.times[which]

    def drop(self, unwanted: np.ndarray, why: str) -> None:
        """Drop the marked rows, and note it. ``why`` follows the word "rows"."""
        if unwanted.any():
            first = self.row_numbers[unwanted].min()
            self.notes.append(f"Dropped {counted(int(unwanted.sum()), 'row')} {why}, first at row {first:,}.")
            self.keep(~unwanted)

    def place(self, i: int) -> str:
        """Say where value i stands, as in "row 7 (2024-01-31)"."""
        time = "" if self.times is None else f" ({time_text(self.times[i])})"
        return f"row {self.row_numbers[i]}{time}"


def time_text(time: np.generic) -> str:
    """Write a date without its midnight, or a time that is a plain number."""
    return str(pd.Timestamp(time)).removesuffix(" 00:00:00") if time.dtype.kind == "M" else f"{time:g}"
