"""The steps that a forecast covers: how long each is, how busy, and when it ends."""

import datetime
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._times import as_dates, as_times
from gridii.errors import ParameterError
from gridii.markets.clock.base import CALENDAR, Clock, Steps
from gridii.markets.clock.choosing import CalendarClock
from gridii.markets.clock.dates import day_numbers, in_zone_of
from gridii.markets.risk.prediction import Prediction
from gridii.markets.risk.sample_filter import LONGEST_HORIZON, checked_horizon
from gridii.markets.series.proxy import VarianceProxy
from gridii.markets.series.sample import Sample, in_intervals
from gridii.markets.series.times import in_terms_of, lengths_after, steps_after

_DEFAULT_HORIZON = 10


@dataclass(frozen=True)
class Preparation:
    """What a fit learns from its sample beside the parameters. Each number is per interval of the estimate."""

    mean: float = 0.0  # the sample's, or the user's
    mean_is_given: bool = False
    centre: float = 0.0  # the robust mean, around which the filter squares the returns
    proxy: VarianceProxy | None = None
    clock: Clock | None = None
    equal_spacing: bool = True  # whether the estimator took each return for one step
    usual_length: float = 1.0  # the median
    prediction: Prediction | None = None

    @property
    def drift(self) -> float:
        """The mean that risk measures count on. A sample's own is mostly chance."""
        return self.mean if self.mean_is_given else 0.0


class Ahead(NamedTuple):
    """Some steps ahead, whose lengths count the estimate's intervals."""

    steps: Steps
    ends: pd.Index | None = None  # their times or dates, if those are known
    lasts: np.ndarray | None = None  # the steps that end a period, if one may have several. ``ends`` are then theirs


def _moment(until: Any) -> tuple[pd.DatetimeIndex, bool]:
    """Read ``until``, and tell whether it names a whole day."""
    try:
        moment = pd.Timestamp(until) if isinstance(until, str | datetime.date | np.datetime64) else pd.NaT
    except ValueError:
        moment = pd.NaT
    if moment is pd.NaT:
        raise ParameterError(f"until must be a date, a time such as '2026-01-05 16:00', or 'close', not {until!r}.")
    names_a_time = moment != moment.normalize() or (isinstance(until, str) and ":" in until)
    return pd.DatetimeIndex([moment]), not names_a_time


class Future(NamedTuple):
    """What is known of the time after a sample's last return."""

    preparation: Preparation
    delta: float  # the estimate's interval, in the user's unit of time
    sample: Sample
    labels: pd.Index | None  # up to today

    @property
    def _dates(self) -> pd.DatetimeIndex | None:
        """The dates up to today, if a clock goes on from them."""
        knows_the_time = self.sample.times is not None and self.sample.times.ends is not None
        return as_dates(self.labels) if self.preparation.clock and knows_the_time else None

    def _to(self, ends: pd.Index) -> Ahead:
        if self.preparation.clock and (dates := self._dates) is not None:
            steps = steps_after(self.preparation.clock, dates, ends)
        else:
            steps = Steps.plain(lengths_after(self.sample.times, ends))
        return Ahead(in_intervals(steps, self.delta), ends)

    def at_times(self, times: Any) -> Ahead:
        """The steps to each of the times."""
        ends = as_times(times if np.ndim(times) else [times])
        lengths_after(self.sample.times, ends)  # refuses times that do not follow
        checked_horizon(len(ends))
        if not self.preparation.clock or (dates := self._dates) is None:
            return self._to(ends)
        ends = in_terms_of(dates, ends)
        return self._by_usual_steps(self.preparation.clock, dates, ends) or self._to(ends)

    def _by_usual_steps(self, clock: Clock, dates: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> Ahead | None:
        """Cut long steps at the clock's usual rows, which it would otherwise take for holidays or for missing ones."""
        for horizon in 100, LONGEST_HORIZON:
            usual = clock.next_dates(dates, horizon) if clock.counts_rows else None
            if usual is not None and usual[-1] >= ends[-1]:
                reached = usual.searchsorted(ends, "right")
                passed = np.diff(reached, prepend=0)  # usual rows in each period
                is_within = np.isin(np.arange(reached[-1]), reached[passed == 1] - 1, invert=True)
                rows = usual[: reached[-1]][is_within].append(ends[passed <= 1]).sort_values()
                lasts = np.maximum(passed, 1).cumsum() - 1
                return Ahead(self._to(rows).steps, ends, lasts) if passed.max() > 1 else None
        return None

    def periods(self) -> dict[str, Ahead]:
        """For intraday rows, the steps whose last period is that to the next close, the night, or tomorrow's close."""
        clock = self.preparation.clock
        dates = self._dates
        if not clock or clock.kind != "intraday" or dates is None:
            return {}
        steps, ends, _ = self.usual(LONGEST_HORIZON + 1)
        assert ends is not None
        today, *days = self.trading_days(dates[-1:].append(ends)).tolist()
        tonight = days.count(today)
        tomorrow = tonight + days.count(days[min(tonight, LONGEST_HORIZON)])
        counts = {
            "next_close": [tonight or tomorrow],
            "overnight": [tonight, tonight + 1],
            "tomorrows_close": [tomorrow],
        }
        if tonight >= LONGEST_HORIZON or not steps.closures[tonight]:
            del counts["overnight"]
        lasts = {name: np.trim_zeros(np.array(own)) - 1 for name, own in counts.items() if own[-1] <= LONGEST_HORIZON}
        return {name: Ahead(steps.rows(slice(own[-1] + 1)), ends[own], own) for name, own in lasts.items()}

    def usual(self, horizon: int) -> Ahead:
        """The next steps: to a clock's next rows, or else each of the usual length. Any dates then only label them."""
        clock = self.preparation.clock
        if clock and (dates := self._dates) is not None and (ends := clock.next_dates(dates, horizon)) is not None:
            return self._to(ends)
        dates = as_dates(self.labels) if self.preparation.equal_spacing else None
        ends = None if dates is None else CalendarClock(CALENDAR).next_dates(dates, horizon)
        return Ahead(Steps.plain(np.full(horizon, self.preparation.usual_length)), ends)

    def trading_days(self, ends: pd.DatetimeIndex) -> np.ndarray:
        """The day, counted from 1970, to whose trading each of these later dates belongs."""
        if self.preparation.clock and (dates := self._dates) is not None:
            return self.preparation.clock.trading_days(dates.append(ends))[-len(ends) :]
        return day_numbers(ends)

    def until(self, until: Any) -> Ahead:
        """The next steps whose dates are no later than a time, or belong to the trading days up to a date."""
        if isinstance(until, str) and until.lower() == "close" and (first := as_dates(self.usual(1).ends)) is not None:
            until = np.datetime64(int(self.trading_days(first)[0]), "D")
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

    def asked(self, horizon: int | None = None, times: Any = None, until: Any = None) -> Ahead:
        """The steps that the user asks for, in one of three ways."""
        ways = [name for name, way in {"until": until, "times": times, "horizon": horizon}.items() if way is not None]
        if len(ways) > 1:
            raise ParameterError(f"{ways[0]} sets the number of steps, so leave out {ways[1]}.")
        if times is not None:
            return self.at_times(times)
        if until is not None:
            return self.until(until)
        return self.usual(checked_horizon(_DEFAULT_HORIZON if horizon is None else horizon))
