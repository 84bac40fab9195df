"""The returns that are fitted, with their labels."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._lengths import are_equal, are_unit
from gridii.errors import GridiiWarning
from gridii.markets.clock.base import Steps
from gridii.markets.clock.events import EventList
from gridii.markets.readers.history import History
from gridii.markets.series.doubtful import RECENT
from gridii.markets.series.predictor import Predictor

if TYPE_CHECKING:
    from gridii.markets.portfolio.portfolio import Portfolio

MOST_LEVERAGE = 10  # positions whose sizes add up to no more are shares of a whole
_BY_ROW = "values", "holding_moves", "seen", "doubts", "own_labels"  # the arrays with an entry for each return


class Times(NamedTuple):
    """When a sample's returns were made, in the user's unit of time, which is a day for dates."""

    steps: Steps
    ends: pd.Index | None  # the time at which each ends, or None if only the lengths are known

    @property
    def lengths(self) -> np.ndarray:
        return self.steps.lengths


def in_intervals(steps: Steps, delta: float) -> Steps:
    """The steps, with lengths in units of ``delta``. If only rounding keeps them all from 1, they are just that."""
    lengths = steps.lengths / delta
    is_exact = are_unit(lengths) or not are_equal(np.append(lengths, 1.0))
    return steps._replace(lengths=lengths if is_exact else np.ones(len(lengths)))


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
    measures
        Measures of variance by their kind, such as "range". Each has a value for each return, or NaN.
    began
        The label of the price from which the first return runs, if that is known.
    times
        The returns' times, if the user gave any or a clock. Without them each return is one equal step.
    history
        The rows that the returns were made from, or at least the last, from which an update goes on.
    portfolio
        The portfolio as it stands after the last return, if the returns are a portfolio's.
    warnings
        Warnings about the bars, the holdings, the events and the predictors.
    holding_moves
        Those holdings' own returns and measures, shape (n, 2, holding), until the sample is fitted.
    events, predictors
        What the user knows in advance, for a fit to learn from.
    seen
        The returns as the model sees them, without ambiguous moves, and with late holdings' likely ones.
    doubts
        For each return, text that names an ambiguous move in it, or "".
    own_labels
        The user's labels, where dates have taken their place.
    last_seen
        The date of a later row that was dropped.
    """

    values: np.ndarray
    labels: pd.Index | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()
    measures: dict[str, np.ndarray] = field(default_factory=dict)
    began: pd.Index | None = None
    times: Times | None = None
    history: History | None = None
    portfolio: "Portfolio | None" = None
    warnings: tuple[GridiiWarning, ...] = ()
    holding_moves: np.ndarray | None = None
    events: EventList | None = None
    predictors: tuple[Predictor, ...] = ()
    seen: np.ndarray | None = None
    doubts: np.ndarray | None = None
    own_labels: pd.Index | None = None
    last_seen: pd.Timestamp | None = None

    @property
    def index(self) -> pd.Index:
        """The labels, or the positions from 0 if there are none."""
        return pd.RangeIndex(len(self.values)) if self.labels is None else self.labels

    @property
    def is_money(self) -> bool:
        """Whether the returns are a portfolio's profits and losses, and not shares of a whole."""
        return self.portfolio is not None and bool(np.abs(self.portfolio.positions).sum() > MOST_LEVERAGE)

    @property
    def as_seen(self) -> np.ndarray:
        """The returns that the model sees."""
        return self.values if self.seen is None else self.seen

    def rows(self, which: Any) -> "Sample":
        """Keep the rows that a slice or a mask selects, without what belongs to the whole."""
        cut = {name: own[which] for name in _BY_ROW if (own := getattr(self, name)) is not None}
        cut["measures"] = {kind: own[which] for kind, own in self.measures.items()}
        if self.times:
            steps, ends = self.times
            cut["times"] = Times(steps.rows(which), None if ends is None else ends[which])
        return replace(self, **cut, labels=self.index[which], began=None, history=None, warnings=(), last_seen=None)

    def lengths_in(self, delta: float) -> np.ndarray:
        """The returns' lengths in units of ``delta``. Without times each is 1."""
        return in_intervals(self.times.steps, delta).lengths if self.times else np.ones(len(self.values))

    def less(self, drift: float, lengths: np.ndarray) -> np.ndarray:
        """The returns less a drift per unit of time, over these lengths."""
        return self.values - drift * lengths

    @property
    def result_labels(self) -> pd.Index:
        return self.index if self.own_labels is None else self.own_labels

    def over_own_factors(self) -> "Sample":
        """What the model describes: the returns that it sees over their factors, and the measures over theirs."""
        if not self.times:
            return self if self.seen is None else replace(self, values=self.seen)
        _, factors, measure_factors, _ = self.times.steps
        measures = {kind: own / measure_factors**2 for kind, own in self.measures.items()}
        return replace(self, values=self.as_seen / factors, measures=measures)

    def noting(self, *notes: str) -> "Sample":
        """Add notes after those that the sample has."""
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def recent_doubts(self, count: int = RECENT) -> np.ndarray:
        """The positions of the ambiguous moves among the last ``count`` returns."""
        rows = np.flatnonzero(() if self.doubts is None else self.doubts)
        return rows[rows >= len(self.values) - count]

    def seeing(self, values: np.ndarray | float, where: np.ndarray) -> "Sample":
        """Let the model see these values in the marked rows, with their squares for a measure."""
        measures = {kind: np.where(where, np.nan, own) for kind, own in self.measures.items()}
        return replace(self, seen=np.where(where, values, self.as_seen), measures=measures)

    def taken_as_real(self, rows: np.ndarray) -> "Sample":
        """Let the model see these returns as they are."""
        return self.seeing(self.values, np.isin(np.arange(len(self.values)), rows)) if len(rows) else self
