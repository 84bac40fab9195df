"""The market's clock for intraday rows.

A bar's variance is that of its time of day, times that of its quarter of its weekday. A bar that spans a break, a night
or a weekend has the variance of that kind of closure, and a share of any holiday in it. Bars that are missing add to
the length. Ranges have variances of their own, since a night's range is little more than its return.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._times import DAY
from gridii.errors import DataError
from gridii.markets.clock.base import Clock, SquaredMoves, Steps
from gridii.markets.clock.daily import HOLIDAY_SHARE
from gridii.markets.clock.dates import HOUR, at_seconds, duration_text, seconds_of
from gridii.markets.clock.days import TradingDays, are_missing, sessions_of, weekday_of
from gridii.markets.clock.effects import group_effects, relative
from gridii.markets.clock.hours import TradingHours

CLOSURES = "break", "night", "weekend"
BREAK, NIGHT, WEEKEND = range(3)
OPEN = -1  # the kind of a step without a closure
QUARTERS = 4  # of a trading day
_PART_OF_A_BAR = 0.45  # a shorter gap is a finer bar
_ALIKE_NIGHTS = 3  # that show a rule
_LONG = 1.5  # bars
_SHORTEST = 0.01  # of a bar: the length of a trade at the time of the one before


class IntradayGaps(NamedTuple):
    """What lies in each step."""

    cells: np.ndarray  # in which it ends
    quarters: np.ndarray  # of the week, likewise
    kinds: np.ndarray  # of its closure, or OPEN
    lengths: np.ndarray
    holidays: np.ndarray  # in days, which may be parts of one
    long: np.ndarray  # the steps that span more than one bar. Only these have closures or holidays


def _skipped_cells(
    hours: TradingHours, trading_days: TradingDays, days: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Count the open cells strictly within each gap. Also give its end's position, in open cells since 1970."""
    is_open = hours.open_cells
    is_usual = trading_days.is_usual(days)
    starts, ends = (trading_days.count(days - 1) * int(is_open.sum()) + is_usual * is_open.cumsum()[cells]).T
    ends_in_open_cell = (is_usual & is_open[cells])[:, 1]
    return np.maximum(ends - starts - ends_in_open_cell, 0), ends


def _skipped_by_rule(skipped: np.ndarray, is_night: np.ndarray) -> np.ndarray:
    """The cells that a night skips just as the nights before it did, since the market then kept shorter hours."""
    nights = skipped[is_night]
    is_rule = np.zeros(len(nights), bool)
    if len(nights) > _ALIKE_NIGHTS:
        windows = np.lib.stride_tricks.sliding_window_view(nights, _ALIKE_NIGHTS + 1)
        is_rule[_ALIKE_NIGHTS:] = (windows == windows[:, :1]).all(axis=1)
    by_rule = np.zeros_like(skipped)
    by_rule[is_night] = np.maximum(nights, 0) * is_rule
    return by_rule


def _long_gaps(
    hours: TradingHours, trading_days: TradingDays, days: np.ndarray, cells: np.ndarray, seconds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each gap's kind of closure, its holidays and its missing bars.

    ``days`` and ``cells`` have a row for each gap, with its start and its end, and ``seconds`` are the gaps' durations.
    Here is one gap, from a row on Friday to one on Tuesday. An ``o`` is a cell in which the market is usually open:

        Friday    Saturday  Sunday    Monday    Tuesday
        ..oooo..  ........  ........  ..oooo..  ..oooo..
            ^ start                               ^ end

    It skips five open cells and one trading day. The dots between are shut cells, which make it a closure, and the days
    without trading make that a weekend. The skipped cells are a holiday of 1.25 days, unless too many were skipped
    lately: then they are missing bars.
    """
    is_open = hours.open_cells
    per_day = int(is_open.sum())
    skipped, positions = _skipped_cells(hours, trading_days, days, cells)
    skipped_days = trading_days.between(days.ravel())[0][::2]
    days_apart = days[:, 1] - days[:, 0]
    shut = days_apart * hours.cells_per_day + cells[:, 1] - cells[:, 0] - 1 - skipped

    skipped = skipped - _skipped_by_rule(skipped - skipped_days * per_day, days_apart > 0)

    # Is it a closure, and of which kind?
    is_long = seconds > hours.long_gap
    is_closure = ((shut > 0) & (is_long | (shut >= skipped))) | (is_long & (skipped_days > 0))
    is_closure &= not (trading_days.never_shut and is_open.all())
    kinds = np.where(days_apart - 1 > skipped_days, WEEKEND, np.where(days_apart > 0, NIGHT, BREAK))

    # How many of the skipped cells are holidays? An exchange's calendar knows the whole ones.
    on_holiday = is_closure & ~are_missing(skipped, positions, per_day)
    guess = np.repeat(on_holiday * skipped_days, 2)[:-1]
    whole_holidays = trading_days.holidays_between(days.ravel(), guess)[::2]
    holidays = whole_holidays + on_holiday * (skipped / per_day - skipped_days)  # such as half days

    # The others are missing.
    missing = (skipped - holidays * per_day).round() * (hours.cell / hours.step)
    return np.where(is_closure, kinds, OPEN), holidays, missing


def gaps_between(seconds: np.ndarray, hours: TradingHours, trading_days: TradingDays) -> IntradayGaps:
    """Describe the step from each of these times to the next."""
    days, cells, _ = hours.places(seconds, hours.zone_for(seconds))
    open_so_far = hours.open_cells.cumsum()
    quarter_of_cell = np.maximum(open_so_far - 1, 0) * QUARTERS // open_so_far[-1]
    quarters = weekday_of(days) * QUARTERS + quarter_of_cell[cells]

    durations = np.diff(seconds)
    bars = durations / hours.step
    lengths = np.maximum(bars, _SHORTEST)
    if hours.is_regular:  # a time may be repeated where local clocks are put back
        is_finer = (bars > 0) & (bars <= _PART_OF_A_BAR)
        lengths = np.where(is_finer, lengths, np.maximum(bars.round(), 1))

    long = np.flatnonzero(bars >= _LONG)
    gaps = IntradayGaps(cells[1:], quarters[1:], np.full(len(bars), OPEN), lengths, np.zeros(len(bars)), long)
    if len(long):
        ends = np.column_stack([long, long + 1])
        kinds, holidays, missing = _long_gaps(hours, trading_days, days[ends], cells[ends], durations[long])
        gaps.kinds[long] = kinds
        gaps.holidays[long] = holidays
        gaps.lengths[long] = np.where(kinds == OPEN, lengths[long], 1 + missing)
    return gaps


_WEEKDAYS = np.arange(7).repeat(QUARTERS)  # of each quarter of the week
_ROUNDS = 2
_MEMORY_DAYS = 3  # in the level, which must be too slow to follow the time of day
_LEAST_MEMORY = 20  # rows
_BIN_SECONDS = 3 * HOUR, HOUR, HOUR / 4  # each cell's variance is shrunk towards its bins', from the widest on
_PRIOR_CLOSURES = 2  # the weight of a guess at a closure's log variance, against the sample's own
_NIGHT_SHARE = 0.2  # of a day's variance, as the guess for a weekend or for a night of many hours
_FEWEST_NIGHTS = 5
_NEAR_BARS = 3  # so many missing bars count as being as busy as the one after them, and any more as usual ones


@dataclass(frozen=True)
class Variances:
    """The usual variance of each kind of stretch, in units of a mean bar's."""

    cells: tuple[float, ...]
    quarters: tuple[float, ...]  # for each quarter of each weekday, as a factor
    closures: tuple[float, ...]


def _total_variances(gaps: IntradayGaps, variances: Variances, is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's variance, and the part of it that is its last bar's or its closure's."""
    cells = np.array(variances.cells)
    closures = np.array(variances.closures)
    own = cells[gaps.cells] * np.array(variances.quarters)[gaps.quarters]
    kinds = gaps.kinds[gaps.long]
    own[gaps.long] = np.where(kinds == OPEN, own[gaps.long], closures[kinds])

    bars_per_day = np.count_nonzero(is_open)
    day = cells[is_open].sum() + (closures[NIGHT] if bars_per_day < len(cells) else 0)
    missing = np.maximum(gaps.lengths[gaps.long] - 1, 0)
    near = np.where(kinds == OPEN, np.minimum(missing, _NEAR_BARS), 0)
    totals = own * np.minimum(gaps.lengths, 1)
    totals[gaps.long] += near * own[gaps.long] + (missing - near) * (day / bars_per_day)
    totals[gaps.long] += HOLIDAY_SHARE * day * gaps.holidays[gaps.long]
    return totals, own


@dataclass(frozen=True)
class IntradayClock(Clock):
    kind = "intraday"

    hours: TradingHours
    days: TradingDays
    of_returns: Variances
    of_measures: Variances
    closure_counts: tuple[int, ...] = (0, 0, 0)  # in the sample

    @classmethod
    def of(cls, name: str, dates: pd.DatetimeIndex, exchange: str | None) -> Self:
        """Learn the hours and the days from the times alone."""
        seconds = seconds_of(dates)
        if exchange:
            zone = sessions_of(exchange, int(seconds[0] // DAY), int(seconds[-1] // DAY)).zone
            hours = TradingHours.of(seconds, (zone,) if dates.tz else (None, zone))
        else:
            hours = TradingHours.of_dates(dates)
        days = hours.places(seconds, hours.zones[0]).days
        flat = Variances((1.0,) * hours.cells_per_day, (1.0,) * 7 * QUARTERS, (1.0,) * len(CLOSURES))
        clock = cls(name, hours, TradingDays.of(days[np.diff(days, prepend=-1) > 0], exchange), flat, flat)
        if exchange and dates.tz:
            clock._check_hours(seconds, days)
        return clock

    def _check_hours(self, seconds: np.ndarray, days: np.ndarray) -> None:
        sessions = self.days.sessions(days)
        assert sessions
        opens, closes = sessions.hours[:, sessions.position(days)]
        if np.mean((opens - self.hours.step <= seconds) & (seconds <= closes)) < 0.2:
            raise DataError(
                f"Hardly any row falls within the hours of {self.name}. Check the time zone of the dates, name the "
                "sample's own exchange, or use clock='market'."
            )

    def _gaps(self, dates: pd.DatetimeIndex) -> IntradayGaps:
        return gaps_between(seconds_of(dates), self.hours, self.days)

    def _cell_bins(self) -> list[np.ndarray]:
        """Ever narrower bins of cells, counted from the open."""
        count = self.hours.cells_per_day
        from_open = (np.arange(count) - self.hours.open_cells.argmax()) % count
        widths = [round(seconds / self.hours.cell) for seconds in _BIN_SECONDS]
        return [from_open // width for width in widths if width > 1]

    def _closure_variances(self, found: np.ndarray, kinds: np.ndarray, cells: np.ndarray) -> tuple[float, ...]:
        """The mean for each kind of closure, pulled towards a guess. With few, it errs on the high side."""
        is_open = self.hours.open_cells
        day = cells[is_open].sum()
        guess = 2.0
        variances = []
        for kind in BREAK, NIGHT, WEEKEND:
            if kind == WEEKEND or (kind == NIGHT and np.mean(is_open) < 0.75):
                guess = max(guess, _NIGHT_SHARE * day)
            own = found[kinds == kind]
            if own.any():
                weight = len(own) / (len(own) + _PRIOR_CLOSURES)
                guess = float(own.mean() * (1 + 2 / len(own))) ** weight * guess ** (1 - weight)
            variances.append(guess)
        return tuple(variances)

    def _fitted_variances(self, gaps: IntradayGaps, squares: np.ndarray, like: Variances | None) -> Variances:
        """Learn the variances of squares or measures. Those of open bars are shrunk towards any ``like``."""
        is_open = self.hours.open_cells
        memory = max(_MEMORY_DAYS * is_open.sum() * self.hours.cell / self.hours.step, _LEAST_MEMORY)
        known = ~np.isnan(squares)
        plain = known & (gaps.kinds == OPEN) & (gaps.lengths < 1.5)
        shut = known & (gaps.kinds != OPEN) & (gaps.lengths < 1.5)
        if not squares[plain].any():
            return like or self.of_returns
        cells = gaps.cells[plain]
        quarters = gaps.quarters[plain]
        base = like or self.of_returns
        base_cells = np.array(base.cells)
        base_quarters = np.array(base.quarters)
        variances = base
        if not like and shut.any():  # so that the first round's cap spares the closures
            rough = np.sqrt(squares[shut]).mean() / np.sqrt(squares[plain]).mean()
            variances = replace(base, closures=(max(rough**2, 1.0),) * len(CLOSURES))
        for _ in range(1 if like else _ROUNDS):
            totals, own = _total_variances(gaps, variances, is_open)
            found = relative(squares, totals, memory) * own
            unit = found[plain].mean()
            values = found[plain] / (base_cells[cells] * base_quarters[quarters])
            by_cell = group_effects(values, cells, len(base_cells), self._cell_bins())
            values /= by_cell[cells]
            by_quarter = group_effects(values, quarters, len(_WEEKDAYS), [_WEEKDAYS]) * base_quarters
            by_cell *= base_cells
            by_cell /= np.mean(by_cell[cells] * by_quarter[quarters])
            closures = self._closure_variances(found[shut] / unit, gaps.kinds[shut], by_cell)
            variances = Variances(tuple(by_cell.tolist()), tuple(by_quarter.tolist()), closures)
        return variances

    def with_factors(self, dates: pd.DatetimeIndex, moves: SquaredMoves) -> tuple[Self, Steps]:
        """Ranges show the pattern better than returns do, so they go first."""
        gaps = self._gaps(dates)
        of_measures = None if moves.measures is None else self._fitted_variances(gaps, moves.measures, None)
        of_returns = self._fitted_variances(gaps, moves.squares, of_measures)
        counts = tuple(np.bincount(gaps.kinds + 1, minlength=4)[1:].tolist())
        clock = replace(self, of_returns=of_returns, of_measures=of_measures or of_returns, closure_counts=counts)
        return clock, clock._steps(gaps)

    @property
    def memory(self) -> int:
        """A week of rows, whose breaks tell the zone."""
        return max(7 * len(self.hours.usual_times), super().memory)

    @property
    def bar_length(self) -> float:
        return self.hours.step if self.hours.is_regular else 0.0

    def steps(self, dates: pd.DatetimeIndex) -> Steps:
        return self._steps(self._gaps(dates))

    def _steps(self, gaps: IntradayGaps) -> Steps:
        is_open = self.hours.open_cells
        factors, measure_factors = (
            np.sqrt(_total_variances(gaps, variances, is_open)[0] / gaps.lengths)
            for variances in (self.of_returns, self.of_measures)
        )
        return Steps(gaps.lengths, factors, measure_factors, gaps.kinds != OPEN)

    def _usual_times(self, days: np.ndarray) -> np.ndarray:
        """The times of these days' rows, as the seconds of ``TradingHours.places``. A half day loses some."""
        times = self.hours.usual_times
        kept = np.ones((len(days), len(times)), bool)
        if sessions := self.days.sessions(days):
            late, early = sessions.cuts[:, sessions.position(days), None] * sessions.covers(days)[:, None]
            kept = (times[0] + late <= times) & (times <= times[-1] - early)
        return (days[:, None] * DAY + times)[kept]

    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        seconds = seconds_of(dates[-self.memory :])
        zone = self.hours.zone_for(seconds)
        today, _, now = self.hours.places(seconds[-1:], zone)
        days = np.r_[today, self.days.after(today[0], 2 * (count // len(self.hours.usual_times)) + 3)]
        times = self._usual_times(days)
        if not self.hours.is_regular:  # keep to the last row's rhythm
            times -= (times - now).round(6) % self.hours.spacing
        return at_seconds(self.hours.moments(times[times > now + self.hours.step / 4][:count], zone), dates)

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        seconds = seconds_of(dates)
        zone = self.hours.zone_for(seconds)
        today, _, now = self.hours.places(seconds[:1], zone)
        days = today + np.arange(-7, 1)
        times = (days[self.days.is_usual(days), None] * DAY + self.hours.usual_times).ravel()
        return at_seconds(self.hours.moments(times[times < now - self.hours.step / 4][-1:], zone), dates)

    def trading_days(self, dates: pd.DatetimeIndex) -> np.ndarray:
        seconds = seconds_of(dates)
        return self.hours.places(seconds, self.hours.zone_for(seconds)).days

    def findings(self) -> list[str]:
        is_open = self.hours.open_cells
        factors = np.sqrt(self.of_returns.cells)[is_open]
        found = [
            f"a row every {duration_text(self.hours.step)}, {len(self.hours.usual_times):,} a day",
            f"factors from {factors.min():.2f} to {factors.max():.2f} by the time of day",
        ]
        closures = zip(CLOSURES, self.of_returns.closures, self.closure_counts, strict=True)
        found += [f"{variance**0.5:.2f} over a {name}" for name, variance, count in closures if count]
        if len(self.hours.zones) == 1 and self.hours.zones[0]:
            found.append(f"daylight saving as in {self.hours.zones[0]}")
        return found

    def caveats(self) -> tuple[str, ...]:
        if self.hours.open_cells.all() or sum(self.closure_counts[NIGHT:]) >= _FEWEST_NIGHTS:
            return self.days.caveats()
        return (f"The sample has under {_FEWEST_NIGHTS} nights, so a night's variance is mostly a guess.",)
