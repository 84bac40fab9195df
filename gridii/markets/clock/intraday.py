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
from gridii.markets.clock.base import LEVEL_ROWS, Clock, SquaredMoves, Steps, group_effects, relative
from gridii.markets.clock.daily import HOLIDAY_SHARE, ROUNDS
from gridii.markets.clock.dates import HOUR, at_seconds, duration_text, seconds_of
from gridii.markets.clock.days import TradingDays, are_missing, sessions_of, weekday_of
from gridii.markets.clock.hours import LONG_GAP, Places, TradingHours

CLOSURES = "break", "night", "weekend"
BREAK, NIGHT, WEEKEND = range(3)
OPEN = -1  # the kind of a step without a closure
QUARTERS = 4  # of a trading day
_PART_OF_A_BAR = 0.45  # a shorter gap is a finer bar
_ALIKE_NIGHTS = 3  # that show a rule
_LONG = 1.5  # bars
_SHORTEST = 0.01  # of a bar: the length of a trade at the time of the one before


class _Gaps(NamedTuple):
    """What lies in each step."""

    cells: np.ndarray  # in which it ends
    quarters: np.ndarray  # of the week, likewise
    kinds: np.ndarray  # of its closure, or OPEN
    lengths: np.ndarray
    holidays: np.ndarray  # in days, which may be parts of one
    long: np.ndarray  # the steps that span more than one bar. Only these have closures or holidays


_WEEKDAYS = np.arange(7).repeat(QUARTERS)  # of each quarter of the week
_MEMORY_DAYS = 3  # in the level, which must be too slow to follow the time of day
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
            sessions = sessions_of(exchange, int(seconds[0] // DAY), int(seconds[-1] // DAY))
            hours = TradingHours.of(seconds, (sessions.zone,) if dates.tz else (None, sessions.zone))
        else:
            hours = TradingHours.of_dates(dates)
        days = hours.places(seconds, hours.zones[0]).days
        trading_days = TradingDays.of(days[np.diff(days, prepend=-1) > 0], exchange)
        if exchange and dates.tz:
            opens, closes = sessions.hours[:, sessions.position(days)]
            if np.mean((opens - hours.step <= seconds) & (seconds <= closes)) < 0.2:
                remedy = "Check the time zone of the dates, name the sample's own exchange, or use clock='market'."
                raise DataError(f"Hardly any row falls within the hours of {name}. {remedy}")
        flat = Variances((1.0,) * hours.cells_per_day, (1.0,) * 7 * QUARTERS, (1.0,) * len(CLOSURES))
        return cls(name, hours, trading_days, flat, flat)

    def _places(self, dates: pd.DatetimeIndex) -> tuple[Places, str | None]:
        """Where the dates lie on the market's clock, and the zone that puts them there."""
        seconds = seconds_of(dates)
        zone = self.hours.zone_for(seconds)
        return self.hours.places(seconds, zone), zone

    def _gaps(self, dates: pd.DatetimeIndex) -> _Gaps:
        (days, cells, _), _ = self._places(dates)
        open_so_far = self.hours.open_cells.cumsum()
        quarter_of_cell = np.maximum(open_so_far - 1, 0) * QUARTERS // open_so_far[-1]
        quarters = weekday_of(days) * QUARTERS + quarter_of_cell[cells]
        durations = np.diff(seconds_of(dates))
        bars = durations / self.hours.step
        lengths = np.maximum(bars, _SHORTEST)
        if self.hours.is_regular:  # a time may be repeated where local clocks are put back
            lengths = np.where((bars > 0) & (bars <= _PART_OF_A_BAR), lengths, np.maximum(bars.round(), 1))
        kinds, holidays = np.full(len(bars), OPEN), np.zeros(len(bars))
        if len(long := np.flatnonzero(bars >= _LONG)):
            ends = np.column_stack([long, long + 1])
            kinds[long], holidays[long], missing = self._long_gaps(days[ends], cells[ends], durations[long])
            lengths[long] = np.where(kinds[long] == OPEN, lengths[long], 1 + missing)
        return _Gaps(cells[1:], quarters[1:], kinds, lengths, holidays, long)

    def _long_gaps(self, days: np.ndarray, cells: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give each gap's kind of closure, its holidays and its missing bars.

        ``days`` and ``cells`` have a row for each gap, with its start and its end, and ``seconds`` are its duration.
        Here is one gap, from a row on Friday to one on Tuesday. The market is usually open in a cell ``o``:

            Friday    Saturday  Sunday    Monday    Tuesday
            ..oooo..  ........  ........  ..oooo..  ..oooo..
                ^ start                               ^ end

        It skips five open cells and one trading day. The dots between are shut cells, which make it a closure, and the
        days without trading make that a weekend. The skipped cells are a holiday of 1.25 days, unless too many were
        skipped lately: then they are missing bars.
        """
        is_open, is_usual = self.hours.open_cells, self.days.is_usual(days)
        per_day = int(is_open.sum())
        starts, ends = (self.days.count(days - 1) * per_day + is_usual * is_open.cumsum()[cells]).T  # in open cells
        skipped = np.maximum(ends - starts - (is_usual & is_open[cells])[:, 1], 0)
        skipped_days = self.days.between(days.ravel())[0][::2]
        days_apart = days[:, 1] - days[:, 0]
        shut = days_apart * len(is_open) + cells[:, 1] - cells[:, 0] - 1 - skipped

        # Cells do not count if a night skips them just as the nights before it did: the hours were shorter then.
        nights = np.flatnonzero(days_apart > 0)
        extra = (skipped - skipped_days * per_day)[nights]
        changes = (np.diff(extra, prepend=0) != 0).cumsum()
        is_rule = changes[_ALIKE_NIGHTS:] == changes[:-_ALIKE_NIGHTS]
        skipped[nights[_ALIKE_NIGHTS:]] -= np.maximum(extra[_ALIKE_NIGHTS:], 0) * is_rule

        # Is it a closure, and of which kind?
        is_long = seconds > max(3 * self.hours.cell, LONG_GAP)
        is_closure = ((shut > 0) & (is_long | (shut >= skipped))) | (is_long & (skipped_days > 0))
        is_closure &= not (all(self.days.weekdays) and is_open.all())
        kinds = np.where(days_apart - 1 > skipped_days, WEEKEND, np.where(days_apart > 0, NIGHT, BREAK))

        # How many of the skipped cells are holidays? An exchange's calendar knows the whole ones.
        on_holiday = is_closure & ~are_missing(skipped, ends, per_day)
        holidays = self.days.holidays_between(days.ravel(), np.repeat(on_holiday * skipped_days, 2)[:-1])[::2]
        holidays = holidays + on_holiday * (skipped / per_day - skipped_days)  # such as half days

        # The others are missing.
        missing = (skipped - holidays * per_day).round() * (self.hours.cell / self.hours.step)
        return np.where(is_closure, kinds, OPEN), holidays, missing

    def _total_variances(self, gaps: _Gaps, variances: Variances) -> tuple[np.ndarray, np.ndarray]:
        """Each step's variance, and the part of it that is its last bar's or its closure's."""
        is_open, cells, closures = self.hours.open_cells, np.array(variances.cells), np.array(variances.closures)
        own = cells[gaps.cells] * np.array(variances.quarters)[gaps.quarters]
        kinds = gaps.kinds[gaps.long]
        own[gaps.long] = np.where(kinds == OPEN, own[gaps.long], closures[kinds])
        day = cells[is_open].sum() + (0 if is_open.all() else closures[NIGHT])
        missing = np.maximum(gaps.lengths[gaps.long] - 1, 0)
        near = np.where(kinds == OPEN, np.minimum(missing, _NEAR_BARS), 0)
        totals = own * np.minimum(gaps.lengths, 1)
        totals[gaps.long] += near * own[gaps.long] + (missing - near) * (day / is_open.sum())
        totals[gaps.long] += HOLIDAY_SHARE * day * gaps.holidays[gaps.long]
        return totals, own

    def _closure_variances(self, found: np.ndarray, kinds: np.ndarray, cells: np.ndarray) -> tuple[float, ...]:
        """The mean for each kind of closure, pulled towards a guess. With few, it errs on the high side."""
        is_open = self.hours.open_cells
        guess = 2.0
        variances = []
        for kind in BREAK, NIGHT, WEEKEND:
            if kind == WEEKEND or (kind == NIGHT and np.mean(is_open) < 0.75):
                guess = max(guess, _NIGHT_SHARE * cells[is_open].sum())
            if (own := found[kinds == kind]).any():
                weight = len(own) / (len(own) + _PRIOR_CLOSURES)
                guess = float(own.mean() * (1 + 2 / len(own))) ** weight * guess ** (1 - weight)
            variances.append(guess)
        return tuple(variances)

    def _fitted_variances(self, gaps: _Gaps, squares: np.ndarray, like: Variances | None) -> Variances:
        """Learn the variances of squares or measures. Those of open bars are shrunk towards any ``like``."""
        is_open, cell = self.hours.open_cells, self.hours.cell
        memory = max(_MEMORY_DAYS * is_open.sum() * cell / self.hours.step, LEVEL_ROWS)
        from_open = (np.arange(len(is_open)) - is_open.argmax()) % len(is_open)
        bins = [from_open // width for seconds in _BIN_SECONDS if (width := round(seconds / cell)) > 1]
        is_whole = ~np.isnan(squares) & (gaps.lengths < _LONG)
        plain, shut = is_whole & (gaps.kinds == OPEN), is_whole & (gaps.kinds != OPEN)
        variances = like or self.of_returns
        if not squares[plain].any():
            return variances
        cells, quarters = gaps.cells[plain], gaps.quarters[plain]
        base_cells, base_quarters = np.array(variances.cells), np.array(variances.quarters)
        if not like and shut.any():  # so that the first round's cap spares the closures
            rough = np.sqrt(squares[shut]).mean() / np.sqrt(squares[plain]).mean()
            variances = replace(variances, closures=(max(rough**2, 1.0),) * len(CLOSURES))
        for _ in range(1 if like else ROUNDS):
            totals, own = self._total_variances(gaps, variances)
            found = relative(squares, totals, memory) * own
            values = found[plain] / (base_cells[cells] * base_quarters[quarters])
            by_cell = group_effects(values, cells, len(base_cells), bins)
            by_quarter = group_effects(values / by_cell[cells], quarters, len(_WEEKDAYS), [_WEEKDAYS]) * base_quarters
            by_cell *= base_cells
            by_cell /= np.mean(by_cell[cells] * by_quarter[quarters])
            closures = self._closure_variances(found[shut] / found[plain].mean(), gaps.kinds[shut], by_cell)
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

    def _steps(self, gaps: _Gaps) -> Steps:
        totals = [self._total_variances(gaps, own)[0] for own in (self.of_returns, self.of_measures)]
        factors, measure_factors = np.sqrt(totals / gaps.lengths)
        return Steps(gaps.lengths, factors, measure_factors, gaps.kinds != OPEN)

    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        (days, _, seconds), zone = self._places(dates[-self.memory :])
        usual, now = self.hours.usual_times, seconds[-1]
        days = np.r_[days[-1], self.days.after(days[-1], 2 * (count // len(usual)) + 3)]
        times = days[:, None] * DAY + usual
        if sessions := self.days.sessions(days):  # a half day loses some rows
            late, early = sessions.cuts[:, sessions.position(days), None] * sessions.covers(days)[:, None]
            times = times[(usual[0] + late <= usual) & (usual <= usual[-1] - early)]
        if not self.hours.is_regular:  # keep to the last row's rhythm
            times -= (times - now).round(6) % self.hours.spacing
        return at_seconds(self.hours.moments(times[times > now + self.hours.step / 4][:count], zone), dates)

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        (days, _, seconds), zone = self._places(dates)
        week = days[0] + np.arange(-7, 1)
        times = week[self.days.is_usual(week), None] * DAY + self.hours.usual_times
        return at_seconds(self.hours.moments(times[times < seconds[0] - self.hours.step / 4][-1:], zone), dates)

    def trading_days(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return self._places(dates)[0].days

    def findings(self) -> list[str]:
        factors = np.sqrt(self.of_returns.cells)[self.hours.open_cells]
        found = [f"a row every {duration_text(self.hours.step)}, {len(self.hours.usual_times):,} a day"]
        found.append(f"factors from {factors.min():.2f} to {factors.max():.2f} by the time of day")
        closures = zip(CLOSURES, self.of_returns.closures, self.closure_counts, strict=True)
        found += [f"{variance**0.5:.2f} over a {name}" for name, variance, count in closures if count]
        if len(self.hours.zones) == 1 and self.hours.zones[0]:
            found.append(f"daylight saving as in {self.hours.zones[0]}")
        return found

    def caveats(self) -> tuple[str, ...]:
        if self.hours.open_cells.all() or sum(self.closure_counts[NIGHT:]) >= _FEWEST_NIGHTS:
            return self.days.caveats()
        return (f"The sample has under {_FEWEST_NIGHTS} nights, so a night's variance is mostly a guess.",)
