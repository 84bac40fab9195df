"""The returns that are fitted, with their labels."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii.series.bars import Bars


@dataclass(frozen=True)
class Sample:
    """A series of returns, with its labels and with what its prices tell beside it.

    Attributes
    ----------
    values
        The returns, shape (n,): a float64 copy that the user cannot change.
    labels
        Their dates or other labels, or None for a plain array.
    name
        The name of the user's column.
    notes
        What was read, and what was done to it.
    bars
        Ranges and realised variances, if the returns were made from prices.
    dropped_last
        The label of the data's last row, if that spanned a market closure and was dropped.
    """

    values: np.ndarray
    labels: pd.Index | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()
    bars: Bars | None = None
    dropped_last: pd.Index | None = None

    @property
    def index(self) -> pd.Index:
        """The labels, or the positions from 0 if there are none."""
        return pd.RangeIndex(len(self.values)) if self.labels is None else self.labels

    @property
    def end(self) -> pd.Index:
        """The label of the last row that was seen, as an index of length one."""
        return self.index[-1:] if self.dropped_last is None else self.dropped_last

    def rows(self, which: Any) -> "Sample":
        """Keep the rows that a slice or a mask selects."""
        bars = self.bars.rows(which) if self.bars else None
        return Sample(self.values[which], self.index[which], self.name, self.notes, bars)

    def over(self, factors: np.ndarray | float) -> "Sample":
        """Divide the returns by these factors, and the measures of variance by their squares."""
        bars = self.bars.over(factors) if self.bars else None
        return dataclasses.replace(self, values=self.values / factors, bars=bars)

    def noting(self, *notes: str) -> "Sample":
        """Add notes after those that the sample has."""
        return dataclasses.replace(self, notes=(*self.notes, *notes)) if notes else self
