"""Making longer bars, with a realised variance, from shorter bars or from trades."""

from contextlib import suppress

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii._times import DAY
from gridii.errors import DataError, ParameterError
from gridii.markets.clock.dates import at_seconds, day_numbers, duration_text, in_zone_of, seconds_of
from gridii.markets.clock.days import sessions_of
from gridii.markets.clock.hours import LONGEST_BAR, TradingHours
from gridii.markets.readers.history import VARIANCE, History

_MONDAY = 4  # the first since the start of 1970, counted in days
_PARKINSON = 1 / (4 * np.log(2))  # a Brownian bar's variance over its mean squared range
NIGHT_WEIGHT = 0.5  # of a closure's squared return, which is one noisy observation
_NEARLY = 0.75  # the share of a span that counts as all of it


def _checked_span(every: object) -> float:
    """The seconds that ``every`` names."""
    has_unit = not (isinstance(every, int | float) or str(every).strip().isdigit())
    with suppress(ValueError, TypeError):
        if has_unit and (1 <= (span := pd.Timedelta(every).total_seconds()) <= DAY or span == 7 * DAY):
            return span
    raise ParameterError(f"every must be a span from '1s' to '1D', such as '5min' or '1h', or '1W', not {every!r}.")


def _row_variances(logs: pd.DataFrame, days: np.ndarray, is_sampled: np.ndarray) -> np.ndarray:
    """What each row adds to the realised variance.

    That is Parkinson's variance for a bar with a range, and else the squared return since the last sampled row. The
    gap from one day's close to the next one's open counts for less.
    """
    close = logs["close"].to_numpy()
    opens = logs.get("open", logs["close"]).fillna(logs["close"]).to_numpy()
    is_first = np.r_[False, np.diff(days) > 0]
    if "open" not in logs and is_first[1:].all():  # daily closes, whose whole return lies in the gap
        is_first[:] = False
    gaps = np.where(is_first, opens - np.roll(close, 1), 0)
    within = close - np.r_[opens[0], close[:-1]] - gaps
    variances = np.zeros(len(close))
    variances[is_sampled] = np.diff(within.cumsum()[is_sampled], prepend=0) ** 2
    if "high" in logs and "low" in logs:
        ranges = (logs["high"] - logs["low"]).to_numpy()
        if np.mean(ranges > 0) > 0.5:
            variances = np.where(np.isfinite(ranges), _PARKINSON * ranges**2, within**2)
    return variances + NIGHT_WEIGHT * gaps**2


def _are_last(*keys: np.ndarray) -> np.ndarray:
    """Mark the last row of each run over which the keys stay the same."""
    return np.append(np.diff(keys).any(axis=0), True)


def _places(dates: pd.DatetimeIndex, step: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's trading day, its seconds since that day's usual open, and the seconds in a session."""
    if step >= LONGEST_BAR:
        return day_numbers(dates), np.zeros(len(dates)), DAY
    hours = TradingHours.of_dates(dates)
    days, _, local = hours.places(seconds_of(dates), hours.zones[0])
    opening, session = hours.session
    return days, (local - days * DAY - opening).round(6), session


def _merged(prices: pd.DataFrame, span: float, exchange: str | None) -> tuple[dict, pd.DatetimeIndex, bool]:
    """The longer bars' columns and labels, and whether the last is whole."""
    seconds = seconds_of(prices.index)
    step = float(np.median(np.diff(seconds)))
    if step >= _NEARLY * span or (span == DAY and step >= LONGEST_BAR):
        raise DataError(f"its rows are {duration_text(step)} apart already. Make every longer, or leave it out")
    days, since_open, session = _places(prices.index, step)
    is_last = _are_last((days - _MONDAY) // 7) if span > DAY else _are_last(days, since_open // span * (span < DAY))
    starts, ends = np.flatnonzero(np.roll(is_last, 1)), np.flatnonzero(is_last)
    # Prices under five minutes apart bounce between bid and ask. A short bar is cut into five pieces even so.
    is_sampled = is_last | _are_last(days, since_open // min(300, span / 5))
    with np.errstate(all="ignore"):
        variances = prices[VARIANCE] if VARIANCE in prices else _row_variances(np.log(prices), days, is_sampled)
    close = prices["close"]
    opens, highs, lows = (prices.get(side, close).fillna(close).to_numpy() for side in ("open", "high", "low"))
    extremes = {"high": np.maximum.reduceat(highs, starts), "low": np.minimum.reduceat(lows, starts)}
    columns = {"close": close.to_numpy()[ends], "open": opens[starts], **extremes}
    columns[VARIANCE] = np.add.reduceat(np.asarray(variances), starts)
    if span < DAY:
        into_bar = since_open % span
        whole = min(span, session - (since_open - into_bar)[-1])
        return columns, at_seconds((seconds - into_bar)[starts], prices.index), into_bar[-1] + step >= _NEARLY * whole
    covered = seconds[ends] - seconds[starts] + step
    whole = np.median(covered)
    if exchange and (sessions := sessions_of(exchange, days[0], days[-1])).covers(days[-1:]):
        whole -= sessions.cuts[:, sessions.position(days[-1:])].sum()
    labels = pd.DatetimeIndex(days[ends].view("M8[D]")).as_unit(prices.index.unit)
    return columns, labels, covered[-1] >= _NEARLY * whole


def longer_bars(history: History, every: object, exchange: str | None) -> History:
    """Merge the rows of each span of time, and leave out a last bar that is unfinished.

    A bar within the day is labelled by its start, counted from the day's usual open. A day or a week is labelled by the
    date of its last trading day.
    """
    span = _checked_span(every)
    if history.dates is None or len(history) < 3:
        raise DataError("every needs rows with their dates and times. Name their column with date_column")
    columns, labels, last_is_whole = _merged(pd.DataFrame(history.columns, history.labels), span, exchange)
    labels = labels.rename(history.index.name)
    dates = in_zone_of(history.dates, labels).rename(labels.name) if span < DAY else labels
    notes = [f"Merged them into {counted(len(labels), 'bar')} of {duration_text(span)}, with a realised variance."]
    if not last_is_whole:
        move = columns["close"][-1] / columns["close"][max(len(labels) - 2, 0)] - 1
        half_day = " If it is a half day, name the exchange with --clock." * (span == DAY and not exchange)
        last = label_text(labels[-1])
        notes.append(f"Left out the last, at {last}, which is unfinished. It moved by {move:+.1%}.{half_day}")
    bars = History(columns, labels, dates, history.name, (*history.notes, *notes), VARIANCE not in history.columns)
    return bars if last_is_whole else bars.rows(slice(-1))
