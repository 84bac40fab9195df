"""The steps that a forecast covers: how long each is, how busy, and when it ends."""

import datetime
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._checks import whole
from gridii._times import as_dates, as_times
from gridii.errors import ParameterError
from gridii.markets.clock.base import CALENDAR, Clock, Steps
from gridii.markets.clock.choosing import CalendarClock
from gridii.markets.clock.dates import day_numbers, in_zone_of
from gridii.markets.risk.prediction import Prediction
from gridii.markets.series.proxy import VarianceProxy
from gridii.markets.series.sample import Times, in_intervals
from gridii.markets.series.times import in_terms_of, lengths_after, steps_after

_DEFAULT_HORIZON = 10
LONGEST_HORIZON = 2000  # eight years of daily returns


def checked_horizon(horizon: int) -> int:
    if whole("horizon", horizon) > LONGEST_HORIZON:
        raise ParameterError(f"horizon must be at most {LONGEST_HORIZON:,} steps, not {horizon:,}.")
    return int(horizon)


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
    """Some steps ahead, whose lengths count the estimate's intervals. They make up periods, mostly of one step each."""

    steps: Steps
    lasts: np.ndarray  # the steps that end a period
    ends: pd.Index | None = None  # the periods' times or dates, if those are known


class Future:
    """What is known of the time after a sample's last return.

    ``delta`` is the estimate's interval in the user's unit of time, and the ``labels`` run up to today.
    """

    def __init__(self, preparation: Preparation, delta: float, times: Times | None, labels: pd.Index | None) -> None:
        self._preparation, self._delta, self._times = preparation, delta, times
        self._dates: Any = as_dates(labels)
        knows_the_time = times is not None and times.ends is not None and self._dates is not None
        self._clock = preparation.clock if knows_the_time else None

    def _to(self, ends: pd.Index) -> Ahead:
        clock = self._clock
        steps = steps_after(clock, self._dates, ends) if clock else Steps.plain(lengths_after(self._times, ends))
        return Ahead(in_intervals(steps, self._delta), np.arange(len(ends)), ends)

    def usual(self, horizon: int) -> Ahead:
        """The next steps: to a clock's next rows, or else each of the usual length. Any dates then only label them."""
        if self._clock and (ends := self._clock.next_dates(self._dates, horizon)) is not None:
            return self._to(ends)
        has_dates = self._dates is not None and self._preparation.equal_spacing
        ends = CalendarClock(CALENDAR).next_dates(self._dates, horizon) if has_dates else None
        return Ahead(Steps.plain(np.full(horizon, self._preparation.usual_length)), np.arange(horizon), ends)

    def trading_days(self, ends: pd.DatetimeIndex) -> np.ndarray:
        """The day, counted from 1970, to whose trading each of these later dates belongs."""
        return self._clock.trading_days(self._dates.append(ends))[-len(ends) :] if self._clock else day_numbers(ends)

    def _at_times(self, ends: pd.Index) -> Ahead:
        """The periods to these times. A long one is cut at the clock's usual rows, lest they pass for missing ones."""
        lengths_after(self._times, ends)  # refuses times that do not follow
        checked_horizon(len(ends))
        ends = in_terms_of(self._dates, ends) if self._clock else ends
        for horizon in 100, LONGEST_HORIZON:
            usual = self._clock.next_dates(self._dates, horizon) if self._clock and self._clock.counts_rows else None
            if usual is not None and usual[-1] >= ends[-1]:
                reached = usual.searchsorted(ends, "right")
                passed = np.diff(reached, prepend=0)  # usual rows in each period
                is_within = np.isin(np.arange(reached[-1]), reached[passed == 1] - 1, invert=True)
                rows = usual[: reached[-1]][is_within].append(ends[passed <= 1]).sort_values()
                return Ahead(self._to(rows).steps, np.maximum(passed, 1).cumsum() - 1, ends)
        return self._to(ends)

    def _until(self, until: Any) -> Ahead:
        """The next steps whose dates are no later than a time, or belong to the trading days up to a date."""
        if isinstance(until, str) and until.lower() == "close" and (first := as_dates(self.usual(1).ends)) is not None:
            until = np.datetime64(int(self.trading_days(first)[0]), "D")
        is_readable = isinstance(until, str | datetime.date | np.datetime64)
        if not is_readable or (moment := pd.to_datetime([until], errors="coerce", format="mixed")).hasnans:
            raise ParameterError(f"until must be a date, a time such as '2026-01-05 16:00', or 'close', not {until!r}.")
        is_day = moment.is_normalized and not (isinstance(until, str) and ":" in until)
        for horizon in 100, LONGEST_HORIZON + 1:
            if (ends := as_dates(self.usual(horizon).ends)) is None:
                raise ParameterError("until needs a fit whose returns have dates. Give horizon or times instead.")
            reached = self.trading_days(ends) <= day_numbers(moment) if is_day else ends <= in_zone_of(ends, moment)[0]
            if not reached.any():
                raise ParameterError(f"until must not lie before the next step, which is dated {ends[0]}.")
            if not reached.all():
                return self.usual(int(reached.sum()))
        raise ParameterError(f"until lies over {LONGEST_HORIZON:,} steps ahead. Take an earlier date, or longer bars.")

    def asked(self, horizon: int | None = None, times: Any = None, until: Any = None) -> Ahead:
        """The steps that the user asks for, in one of three ways."""
        ways = [name for name, way in {"until": until, "times": times, "horizon": horizon}.items() if way is not None]
        if len(ways) > 1:
            raise ParameterError(f"{ways[0]} sets the number of steps, so leave out {ways[1]}.")
        if times is not None:
            return self._at_times(as_times(times if np.ndim(times) else [times]))
        if until is not None:
            return self._until(until)
        return self.usual(checked_horizon(_DEFAULT_HORIZON if horizon is None else horizon))

    def periods(self) -> dict[str, Ahead]:
        """For intraday rows, the steps whose last period is that to the next close, the night, or tomorrow's close."""
        if not self._clock or self._clock.kind != "intraday":
            return {}
        steps, _, ends = self.usual(LONGEST_HORIZON + 1)
        assert ends is not None
        today, *days = self.trading_days(self._dates[-1:].append(ends)).tolist()
        tonight = days.count(today)
        tomorrow = tonight + days.count(days[min(tonight, LONGEST_HORIZON)])
        night = {"overnight": [tonight, tonight + 1]} if tonight < LONGEST_HORIZON and steps.closures[tonight] else {}
        counts = {"next_close": [tonight or tomorrow], **night, "tomorrows_close": [tomorrow]}
        lasts = {name: np.trim_zeros(np.array(own)) - 1 for name, own in counts.items() if own[-1] <= LONGEST_HORIZON}
        return {name: Ahead(steps.rows(slice(own[-1] + 1)), own, ends[own]) for name, own in lasts.items()}
