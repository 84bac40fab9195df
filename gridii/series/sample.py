"""The returns that are fitted, with their labels."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii.series.bars import Bars


@dataclass(frozen=True)
class Sample:
    values: np.ndarray  # float64, our own copy
    labels: pd.Index | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()  # what was read, and what was done to it
    bars: Bars | None = None  # if the returns were made from prices
    dropped_last: pd.Index | None = None  # the label of the last row, if that spanned a closure

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self.values)) if self.labels is None else self.labels

    @property
    def end(self) -> pd.Index:
        """The label of the last row that was seen."""
        return self.index[-1:] if self.dropped_last is None else self.dropped_last

    def rows(self, which: Any) -> "Sample":
        return Sample(self.values[which], self.index[which], self.name, self.notes, self.bars and self.bars.rows(which))

    def over(self, factors: np.ndarray | float) -> "Sample":
        return dataclasses.replace(self, values=self.values / factors, bars=self.bars and self.bars.over(factors))

    def noting(self, *notes: str) -> "Sample":
        return dataclasses.replace(self, notes=(*self.notes, *notes)) if notes else self
