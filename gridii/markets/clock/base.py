"""What a clock does, and the two tools with which one learns how busy each kind of stretch usually is.

``relative`` takes the recent volatility out of squared moves. ``group_effects`` then gives their means by group, shrunk
by their standard errors.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import label_text
from gridii._times import DAY
from gridii.errors import DatesWarning, GridiiWarning
from gridii.markets.clock.dates import day_numbers, seconds_of
from gridii.markets.clock.days import uncovered_warnings
from gridii.numerics.jit import jit

if TYPE_CHECKING:
    from gridii.markets.clock.events import EventEffects, Topic

CALENDAR = "calendar"
MARKET = "market"
NO_CLOCK = "none"
_FRESH_ROWS = 6  # the last, on which a forecast rests
_LONGEST_CLOSURE = 14  # days
_MOSTLY_EVENTS = 2.0  # the multiplier from which a step's variance is mostly its events'


def exchange_of(clock: str | None) -> str | None:
    """The exchange's code, if a clock's name is one."""
    return None if clock in (CALENDAR, MARKET, NO_CLOCK) else clock


class Steps(NamedTuple):
    """The intervals between some dates. A return's variance is proportional to length·factor²."""

    lengths: np.ndarray  # the time that passed, in the clock's unit
    factors: np.ndarray  # the usual size of a return over such a stretch
    measure_factors: np.ndarray  # the same for the root of a range or a realised variance
    closures: np.ndarray  # whether it holds a closure or a large event, which gives a return tails of its own

    @classmethod
    def plain(cls, lengths: np.ndarray) -> Self:
        """Steps with these lengths, all equally busy."""
        ones = np.ones(len(lengths))
        return cls(lengths, ones, ones, np.zeros(len(lengths), bool))

    @classmethod
    def usual(cls, count: int) -> Self:
        """So many steps of the length 1."""
        return cls.plain(np.ones(count))

    def means(self, mean: float) -> np.ndarray:
        """Each step's mean return, given that over a usual one."""
        return mean * self.factors * self.lengths

    def scaled(self, factors: np.ndarray) -> Self:
        """The same steps, with returns that are so many times as large."""
        return self._replace(factors=self.factors * factors)

    def with_events(self, multipliers: np.ndarray) -> Self:
        """The same steps, with the ``EventEffects.multipliers``."""
        factors, measure_factors = np.sqrt(multipliers) * [self.factors, self.measure_factors]
        return type(self)(self.lengths, factors, measure_factors, self.closures | (multipliers[0] > _MOSTLY_EVENTS))

    def rows(self, which: slice | np.ndarray) -> Self:
        return type(self)(*(values[which] for values in self))


class SquaredMoves(NamedTuple):
    """What a clock learns its factors from: a value for each return."""

    squares: np.ndarray  # of the centred returns. A clock passes over NaN
    measures: np.ndarray | None  # squared ranges or realised variances, with NaN where there is none


@dataclass(frozen=True)
class Clock(ABC):
    """A rule that is learnt from one sample, and then gives the steps between any dates.

    Its fields are plain JSON, but for the ``events``.
    """

    kind: ClassVar[str]  # its name in a saved fit
    counts_rows: ClassVar[bool] = True  # whether its unit is a usual row, and not a day

    name: str  # as the user gave it
    unit: float = field(default=1.0, kw_only=True)  # the length 1, in the user's unit of time
    events: "EventEffects | None" = field(default=None, kw_only=True)

    def with_factors(self, dates: pd.DatetimeIndex, moves: SquaredMoves) -> tuple[Self, Steps]:
        """Learn the factors from the returns between the dates, and give those returns' steps too."""
        return self, self.steps(dates)

    @property
    def memory(self) -> int:
        """The number of earlier dates on which a step depends."""
        return 300

    @property
    def bar_length(self) -> float:
        """The seconds in an intraday bar, or 0 for any other row."""
        return 0.0

    @abstractmethod
    def steps(self, dates: pd.DatetimeIndex) -> Steps:
        """The step from each date to the next, without any events. A step may depend on the dates before it."""

    def event_steps(self, known: "EventEffects", dates: pd.DatetimeIndex) -> dict["Topic", np.ndarray]:
        """The steps that hold each topic's events."""
        return known.placed.steps_among(dates, self.trading_days(dates), known.lead)

    @abstractmethod
    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex | None:
        """The dates of the next rows, or None if these do not show them."""

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """A likely date for the row before these, as an index of length one."""
        return dates[:1] - ((dates[1:] - dates[:-1]).median() if len(dates) > 1 else pd.Timedelta(days=1))

    def trading_days(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """The day, counted from 1970, to whose trading each of the dates belongs."""
        return day_numbers(dates)

    def last_day(self, dates: pd.DatetimeIndex) -> int:
        """The trading day of the last of the dates."""
        return int(self.trading_days(dates[-self.memory :])[-1])

    def warnings(self, dates: pd.DatetimeIndex) -> tuple[GridiiWarning, ...]:
        """Warn of rows that do not suit the clock, such as a quote long after the others."""
        gaps = np.diff(seconds_of(dates, slice(-_FRESH_ROWS, None))) / DAY
        if not self.counts_rows or gaps.max(initial=0) <= _LONGEST_CLOSURE:
            return ()
        late = dates[gaps.argmax() - len(gaps)]
        text = f"The row at {label_text(late)} comes {gaps.max():,.0f} days after the one before."
        return (DatesWarning(f"{text} The forecast rests on it. Drop it if it is a stray, or add the rows between."),)

    def calendar_warnings(self, dates: pd.DatetimeIndex | None) -> tuple[GridiiWarning, ...]:
        """Warn if the dates reach beyond the exchange's calendar."""
        exchange = exchange_of(self.name)
        return uncovered_warnings(exchange, dates) if exchange and self.kind != "coarse" else ()

    @abstractmethod
    def findings(self) -> list[str]:
        """What was learnt, in a few phrases for a summary."""

    def caveats(self) -> tuple[str, ...]:
        """What the clock cannot know, as notes."""
        return ()


CAP = 25.0  # the most levels that one square adds to the level
FLOOR = 1e-4  # of the typical level, so that stale prices do not take the level to zero
_SHORT_MEMORY = 5.0  # rows
LEVEL_ROWS = 20  # the least long memory
_CLEAR = 9.0  # squared standard errors, beyond which an effect is taken to be larger than the usual ones
_LARGE_GROUP = 20
_LEAST_EFFECT = 0.02
_LEAST_VARIANCE = 0.3  # of values over their mean: that of a Brownian bar's squared range is 0.4


@jit
def moving_levels(values: np.ndarray, level: float, weight: float, cap: float, floor: float) -> np.ndarray:
    """Run an exponential average from ``level``, and give it before each value and after the last.

    A value has this ``weight``, and counts for at most ``cap`` levels, plus the ``floor``. NaN is passed over.
    """
    levels = np.empty(len(values) + 1)
    levels[0] = level
    highest = 1 - weight + weight * cap
    for t, value in enumerate(values):
        if value >= 0:
            # The least of two sums is twice as fast as a sum of the least, since fewer steps wait for the level.
            level = min((1 - weight) * level + weight * (value + floor), highest * level + weight * floor)
        levels[t + 1] = level
    return levels


def relative(squares: np.ndarray, variances: np.ndarray, memory: float = LEVEL_ROWS) -> np.ndarray:
    """Divide squares by their ``variances`` and by the recent level of those ratios, and cap them. NaN stays NaN.

    Like a forecast, the level looks back only: half over the last few rows, and half over about ``memory`` of them.
    """
    adjusted = squares / variances
    first = adjusted[adjusted > 0][: int(4 * memory)]
    typical = float(np.sqrt(first).mean() ** 2) if len(first) else 1.0
    short, long = (moving_levels(adjusted, typical, 1 / rows, CAP, FLOOR * typical) for rows in (_SHORT_MEMORY, memory))
    return 2 * np.minimum(adjusted / (short + long)[:-1], CAP)


def _shrunk(counts: np.ndarray, totals: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Each group's mean relative to the mean of all, from its count, its sum and its sum of squares.

    Each logarithm is shrunk towards 0 by empirical Bayes, so groups that differ by chance alone get about 1, as do
    empty ones. Group g has n_g values with the mean m_g. All N values have the mean m, and a value over its group's
    mean has the variance v. Then:

        e_g = v/n_g                                   the squared error of log m_g
        l_g = log(m_g/m) + min(e_g, 1)/2              without the bias of a mean's logarithm
        τ² = max(Σ n_g(l_g² − e_g)/N, 0)              the variance of the true logarithms
        τ_g² = max(τ², l_g² − 9e_g)                   so an effect that stands far out keeps more of itself
        effect_g = exp(l_g·τ_g²/(τ_g² + e_g))
    """
    effects = np.ones(len(counts))
    seen = counts.nonzero()[0]
    counts, totals, squares = (own[seen].tolist() for own in (counts, totals, squares))  # too few for NumPy to pay
    n, total = sum(counts), sum(totals)
    if len(seen) < 2 or total == 0:
        return effects
    means = [max(own / count, _LEAST_EFFECT * total / n) for own, count in zip(totals, counts, strict=True)]
    # A value over its own group's mean is below the group's count, so small groups understate the variance.
    within = sum((q - t * t / c) / (m * m) for c, t, q, m in zip(counts, totals, squares, means, strict=True))
    in_all = sum(squares) * n / total**2 - 1
    weight = min(n / len(seen) / _LARGE_GROUP, 1.0)
    variance = max(weight * within / max(n - len(seen), 1) + (1 - weight) * in_all, _LEAST_VARIANCE)
    pairs = zip(means, counts, strict=True)
    logs = [math.log(mean * n / total) + min(variance / count, 1) / 2 for mean, count in pairs]
    shared = max(sum(count * log**2 - variance for count, log in zip(counts, logs, strict=True)) / n, 0)
    for group, count, log in zip(seen.tolist(), counts, logs, strict=True):
        spread = max(shared, log**2 - _CLEAR * variance / count)
        effects[group] = math.exp(log * spread / (spread + variance / count))
    return effects


def group_effects(values: np.ndarray, groups: np.ndarray, count: int, bins: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Estimate each of ``count`` groups' mean of the values, relative to the mean of all.

    Each of the ``bins`` gives a wider group to each group, the widest first. An effect is shrunk towards its bins'.
    """
    counts, totals, squares = (np.bincount(groups, weights, count) for weights in (None, values, values * values))
    effects = np.ones(count)
    for wider in *bins, np.arange(count):
        sums = (np.bincount(wider, own) for own in (counts, totals / effects, squares / effects**2))
        effects *= _shrunk(*sums)[wider]
    return effects
