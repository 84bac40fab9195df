"""The steps that a forecast covers: how long each is, how busy, and when it ends."""

import datetime
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._times import as_times
from gridii.engine.estimate import Estimate
from gridii.errors import ParameterError
from gridii.markets.clock.base import Steps
from gridii.markets.clock.dates import as_dates, day_numbers, in_zone_of
from gridii.markets.clock.next_dates import next_labels
from gridii.markets.risk.forecast import LONGEST_HORIZON, checked_horizon
from gridii.markets.series.sample import Sample, relative_lengths
from gridii.markets.series.times import in_terms_of, lengths_after, steps_after

_DEFAULT_HORIZON = 10


class Ahead(NamedTuple):
    factors: np.ndarray
    lengths: np.ndarray | None = None  # in the estimate's intervals, or None if all are 1
    closures: np.ndarray | None = None  # whether the market is shut in each, or None if it is in none
    ends: pd.Index | None = None  # their times or dates, if those are known

    @classmethod
    def of(cls, steps: Steps, delta: float, ends: pd.Index | None = None) -> Self:
        """Take steps in the user's unit of time, in which the estimate's interval is ``delta``."""
        closures = steps.closures if steps.closures.any() else None
        return cls(steps.factors, relative_lengths(steps.lengths, delta), closures, ends)

    def means(self, mean: float) -> np.ndarray:
        """Each step's mean return, given that per interval."""
        return mean * self.factors * (1.0 if self.lengths is None else self.lengths)


def _moment(until: Any) -> tuple[pd.DatetimeIndex, bool]:
    """Read ``until``, and tell whether it names a whole day."""
    try:
        moment = pd.Timestamp(until) if isinstance(until, str | datetime.date | np.datetime64) else pd.NaT
    except ValueError:
        moment = pd.NaT
    if moment is pd.NaT:
        raise ParameterError(
            f"until must be a date or a time, such as '2026-01-05' or '2026-01-05 16:00', not {until!r}."
        )
    names_a_time = moment != moment.normalize() or (isinstance(until, str) and ":" in until)
    return pd.DatetimeIndex([moment]), not names_a_time


class Future(NamedTuple):
    """What is known of the time after a sample's last return."""

    estimate: Estimate
    sample: Sample
    labels: pd.Index | None  # up to today

    @property
    def _dates(self) -> pd.DatetimeIndex | None:
        """The dates up to today, if a clock goes on from them."""
        knows_the_time = self.sample.times is not None and self.sample.times.ends is not None
        return as_dates(self.labels) if self.estimate.clock and knows_the_time else None

    def _to(self, ends: pd.Index) -> Ahead:
        dates = self._dates
        if self.estimate.clock and dates is not None:
            return Ahead.of(steps_after(self.estimate.clock, dates, ends), self.estimate.delta, ends)
        return Ahead.of(Steps.plain(lengths_after(self.sample.times, ends)), self.estimate.delta, ends)

    def at_times(self, times: Any) -> Ahead:
        """The steps to each of the times."""
        ends = as_times(times if np.ndim(times) else [times])
        lengths_after(self.sample.times, ends)  # refuses times that do not follow
        checked_horizon(len(ends))
        dates = self._dates
        return self._to(ends if dates is None else in_terms_of(dates, ends))

    def usual(self, horizon: int) -> Ahead:
        """The next steps: to a clock's next rows, or else each of the usual length."""
        estimate = self.estimate
        dates = self._dates
        if estimate.clock and dates is not None and (ends := estimate.clock.next_dates(dates, horizon)) is not None:
            return self._to(ends)
        if not estimate.equal_spacing:
            return Ahead(np.ones(horizon), np.full(horizon, estimate.usual_length))
        factors = estimate.pattern.after(self.labels, horizon) if estimate.pattern else np.ones(horizon)
        return Ahead(factors, ends=next_labels(self.labels, horizon))

    def trading_days(self, ends: pd.DatetimeIndex) -> np.ndarray:
        """The day, counted from 1970, to whose trading each of these later dates belongs."""
        dates = self._dates
        if self.estimate.clock and dates is not None:
            return self.estimate.clock.trading_days(dates.append(ends))[-len(ends) :]
        return day_numbers(ends)

    def until(self, until: Any) -> Ahead:
        """The next steps whose dates are no later than a time, or belong to the trading days up to a date."""
        moment, is_day = _moment(until)
        for horizon in 100, LONGEST_HORIZON + 1:
            ends = as_dates(self.usual(horizon).ends)
            if ends is None:
                raise ParameterError("until needs a fit whose returns have dates. Give horizon or times instead.")
            if is_day:
                count = np.count_nonzero(self.trading_days(ends) <= day_numbers(moment))
            else:
                count = np.count_nonzero(ends <= in_zone_of(ends, moment)[0])
            if not count:
                raise ParameterError(f"until must not lie before the next step, which is dated {ends[0]}.")
            if count < horizon:
                return self.usual(int(count))
        raise ParameterError(f"until lies over {LONGEST_HORIZON:,} steps ahead. Take an earlier date, or longer bars.")

    def steps(self, horizon: int | None = None, times: Any = None, until: Any = None) -> Ahead:
        """The steps that the user asks for, in one of three ways."""
        ways = [name for name, way in {"until": until, "times": times, "horizon": horizon}.items() if way is not None]
        if len(ways) > 1:
            raise ParameterError(f"{ways[0]} sets the number of steps, so leave out {ways[1]}.")
        if times is not None:
            return self.at_times(times)
        if until is not None:
            return self.until(until)
        return self.usual(checked_horizon(_DEFAULT_HORIZON if horizon is None else horizon))
