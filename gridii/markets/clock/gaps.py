"""What lies between two intraday rows: a closure, a holiday, missing bars, or nothing."""

from typing import NamedTuple

import numpy as np

from gridii.markets.clock.days import TradingDays, are_missing
from gridii.markets.clock.hours import TradingHours
from gridii.markets.clock.weeks import weekday_of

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
