"""Noticing dates that are far from equally spaced, in a sample that is fitted as if they were."""

import numpy as np
import pandas as pd

from gridii.errors import SpacingWarning
from gridii.markets.clock.dates import TICKS

_PROBES = 200  # gaps that are looked at
_DAY = 86_400
_OFF = 0.45  # of the usual gap: a gap that differs by more is irregular. Months, and weeks with a holiday, do not
_MANY_IRREGULAR = 0.15
_MANY_IRREGULAR_INTRADAY = 0.3  # a short first bar and a lunch break are regular, and count here
_CLOSURE = 1800  # seconds. A gap within a day is a closure if it is longer than this and than ten usual ones
_MANY_MISSING = 0.15  # of the days from Monday to Thursday, on which every market trades. Holidays take up to 9%
_MONDAY = 4  # the first since the start of 1970, counted in days


def _irregular_share(gaps: np.ndarray) -> float:
    usual = np.sort(gaps)[len(gaps) // 2]
    return np.count_nonzero(np.abs(gaps - usual) > _OFF * usual) / len(gaps)


def _missing_share(dates: pd.DatetimeIndex) -> float:
    """The share of the days from Monday to Thursday that have no row."""
    days = (dates.tz_localize(None) if dates.tz else dates).asi8 // int(_DAY * TICKS[dates.unit]) - _MONDAY
    expected = (days[-1] - days[0] + 1) * 4 / 7
    if len(days) > expected * 7 / 4 * (5 / 7 - _MANY_MISSING / 2):  # nearly five rows a week, so none need be counted
        return 0.0
    return 1 - np.count_nonzero(days % 7 < 4) / expected


def _finding(dates: pd.DatetimeIndex) -> str | None:
    stride = len(dates) // _PROBES | 1
    ticks = dates.asi8
    gaps = (ticks[1::stride] - ticks[:-1:stride]) / TICKS[dates.unit]
    short = np.sort(gaps)[len(gaps) // 4]
    if short < 0.8 * _DAY:
        share = _irregular_share(gaps[gaps <= max(10 * short, _CLOSURE)])
        limit = _MANY_IRREGULAR_INTRADAY
    elif short < 1.5 * _DAY:
        share = _missing_share(dates)
        return f"About {share:.0%} of the weekdays have no row" if share > _MANY_MISSING else None
    else:
        share = _irregular_share(gaps)
        limit = _MANY_IRREGULAR
    return f"About {share:.0%} of the gaps between the dates are far from the usual one" if share > limit else None


def spacing_warning(labels: pd.Index | None) -> tuple[SpacingWarning, ...]:
    """Warn of unequal dates. Nights, weekends and holidays do not count."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    elif labels is not None and labels.dtype == object and labels.inferred_type == "date":
        labels = pd.DatetimeIndex(labels)
    if not isinstance(labels, pd.DatetimeIndex) or not (finding := _finding(labels)):
        return ()
    return (
        SpacingWarning(
            f"{finding}, and the fit takes each return for one equal step, which biases it. Use clock='market' "
            "(--clock market), or clock='calendar' if weekends count as time, or give times=."
        ),
    )
