"""Checking new returns against a fit, however few they are."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridii._lengths import are_unit
from gridii._text import label_text
from gridii._times import as_dates, as_times
from gridii.cogarch.statistics.timed_fit import levelled
from gridii.errors import DataError, DatesWarning, GridiiWarning
from gridii.markets.clock.dates import in_zone_of
from gridii.markets.portfolio.holdings import Holdings
from gridii.markets.readers.history import History
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.sample import Sample
from gridii.markets.series.screening import OTHER_UNITS, outlier_warnings, repeated_dates
from gridii.markets.series.times import in_terms_of

_FEWEST_STEPS = 3  # that show a spacing
_OTHER_SPACING = 1.8  # the ratio from which two spacings differ
# New data follow a gap if they start later than both of these after the old.
_LONGEST_CLOSURE = pd.Timedelta(days=12)
_MISSED_STEPS = 1.8
_OPENING = 80  # returns that are compared with the volatility at the start
_SMALL = 1 / 3  # volatilities, below which a return's chance is about its size
_UNLIKELY = 1e-3  # the chance of returns so small, below which they are doubted
_MEAN_SIZE = math.sqrt(2 / math.pi)  # a mean absolute return, in volatilities
_WILD_SIZES = 15.0  # which is twelve volatilities


def _spacing(labels: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The usual time between the labels, which is among the shorter gaps, since the longer ones are closures."""
    gaps = np.diff(labels[-1000:].to_numpy("datetime64[us]"))
    return pd.Timedelta(np.sort(gaps)[len(gaps) // 3]) if len(gaps) >= _FEWEST_STEPS else None


def _longest_wait(dates: pd.DatetimeIndex) -> pd.Timedelta:
    """The longest time from the last of a fit's dates to a new one that leaves no gap."""
    return max(_LONGEST_CLOSURE, _MISSED_STEPS * (_spacing(dates) or pd.Timedelta(days=31)))


def follows_on(old: FilteredSample, found: History | Holdings, times: Any) -> bool:
    """Whether new rows start among the fit's last or soon after, and go beyond them."""
    history = max(found.histories.values(), key=len, default=None) if isinstance(found, Holdings) else found
    before, after = as_dates(old.labels), history.dates if history else None
    if times is not None and old.sample.times and (ends := old.sample.times.ends) is not None:
        return bool(in_terms_of(ends, as_times(times))[0] >= ends[-1])
    if before is None or after is None:
        return False
    after = in_zone_of(before, after)
    return bool(before[-_OPENING:][0] <= after[0] <= before[-1] + _longest_wait(before) and before[-1] < after[-1])


def date_warnings(old: FilteredSample, new: Sample, follows: bool) -> list[GridiiWarning]:
    """Refuse new dates at another spacing, and doubt those that follow a gap."""
    warnings = list[GridiiWarning](repeated_dates(new))
    before, after = as_dates(old.labels), as_dates(new.labels)
    clock = old.preparation.clock
    counts_rows = clock.counts_rows if clock else not new.times or new.times.ends is None  # else any gap will do
    if before is None or after is None or not counts_rows:
        return warnings
    old_step, new_step = _spacing(before), _spacing(after)
    if old_step and new_step and max(old_step, new_step) > _OTHER_SPACING * min(old_step, new_step):
        raise DataError(f"The fit is for returns {old_step} apart, and these are {new_step} apart. Fit them anew.")
    if follows and (gap := in_zone_of(before, after)[0] - before[-1]) > _longest_wait(before):
        text = f"There is a gap of {gap.days:,} days after {label_text(before[-1])}, so the volatility is stale."
        warnings.append(DatesWarning(f"{text} Pass the returns in between too."))
    return warnings


def size_warnings(new: FilteredSample) -> Iterator[GridiiWarning]:
    """Refuse returns in other units than the fit's, and warn of outliers. Holdings are screened for those one by one.

    The first returns are compared with the volatility at the start, which they have not yet moved.
    """
    sample = new.sample
    volatilities = np.sqrt(new.run.variances / new.steps.lengths)
    sizes = np.abs(levelled(new.adjusted.values, new.steps.lengths))
    opening = np.abs(levelled(sample.values / new.steps.factors, new.steps.lengths))[:_OPENING] / volatilities[0]
    largest, typical = np.quantile(opening, [1, 0.75])
    long_enough = are_unit(new.steps.lengths) or new.steps.lengths.sum() > _OPENING  # else most returns may be tiny
    all_small = 0 < largest < _SMALL and largest ** np.count_nonzero(opening) < _UNLIKELY and len(opening) > 2
    are_prices = sample.portfolio.last_bars if sample.portfolio else sample.history and sample.history.are_prices
    too_large = typical > OTHER_UNITS * (1 if len(opening) > 2 else 2)
    if not are_prices and (too_large or (long_enough and all_small and typical < 1 / OTHER_UNITS)):
        raise DataError(
            f"The new returns are {typical:.3g} times the size of the fit's, so they seem to be in other units, such "
            "as percent. Convert them, or fit them anew. If they are prices, pass a frame with a column close."
        )
    return outlier_warnings(sample, sizes / volatilities / _MEAN_SIZE * (not sample.portfolio), _WILD_SIZES)
