"""Moving a fit on to new data, which are checked against the fit however few they are."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from gridii._times import as_times
from gridii.cogarch.statistics.timed_fit import levelled
from gridii.errors import DataError, DatesWarning, GridiiWarning, ParameterError, SpacingWarning, UnitsWarning
from gridii.markets.clock.base import Steps
from gridii.markets.clock.dates import as_dates, in_zone_of
from gridii.markets.portfolio.samples import later_sample
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.checks import OTHER_UNITS, check_returns
from gridii.markets.series.conversion import as_sample
from gridii.markets.series.labels import repeated_dates
from gridii.markets.series.sample import Sample, Times
from gridii.markets.series.scores import diagnose
from gridii.markets.series.screening import WILD, shock_warnings
from gridii.markets.series.times import in_terms_of, on_clock, with_times

_FEWEST_STEPS = 3  # that show a spacing
_OTHER_SPACING = 1.8  # the ratio from which two spacings differ
# New data follow a gap if they start later than both of these after the old.
_LONGEST_CLOSURE = pd.Timedelta(days=12)
_MISSED_STEPS = 1.8
_OPENING = 80  # returns that are compared with the volatility at the start
_SMALL = 1 / 3  # volatilities, below which a return's chance is about its size
_UNLIKELY = 1e-3  # the chance of returns so small, below which they are doubted
_FEWEST_TO_SCREEN = 30  # returns that give a recent size of their own
_MEAN_SIZE = math.sqrt(2 / math.pi)  # a mean absolute return, in volatilities
_WILD_SIZES = 15.0  # which is twelve volatilities


def _spacing(labels: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The usual time between the labels, which is among the shorter gaps, since the longer ones are closures."""
    gaps = np.diff(labels[-1000:].to_numpy("datetime64[us]"))
    return pd.Timedelta(np.sort(gaps)[len(gaps) // 3]) if len(gaps) >= _FEWEST_STEPS else None


def _check_dates(before: pd.DatetimeIndex, after: pd.DatetimeIndex, follows: bool) -> list[GridiiWarning]:
    """Refuse new dates at another spacing, or that start too early to follow. Doubt those that start late."""
    gap = pd.Timedelta(after[0].to_datetime64() - before[-1].to_datetime64())
    if follows and gap <= pd.Timedelta(0):
        raise DataError(f"follows=True needs returns after {before[-1]}, and these start earlier.")
    old_step = _spacing(before)
    new_step = _spacing(after)
    if old_step and new_step and max(old_step, new_step) > _OTHER_SPACING * min(old_step, new_step):
        raise DataError(f"The fit is for returns {old_step} apart, and these are {new_step} apart. Fit them anew.")
    if follows and old_step and gap > max(_LONGEST_CLOSURE, _MISSED_STEPS * old_step):
        return [
            DatesWarning(
                f"There is a gap of {gap.days:,} days after {before[-1]}, so the volatility that is carried over is "
                "stale. Pass the returns in between too."
            )
        ]
    return []


def _matched(old: FilteredSample, new: Sample, follows: bool) -> tuple[Sample, list[GridiiWarning]]:
    """Check the new sample's dates against the old one's, and put them in its time zone."""
    before = old.labels
    after = new.labels
    warnings = list[GridiiWarning](repeated_dates(after))
    if isinstance(before, pd.PeriodIndex) and isinstance(after, pd.PeriodIndex):
        before = before.to_timestamp()
        after = after.to_timestamp()
    if isinstance(before, pd.DatetimeIndex) and isinstance(after, pd.DatetimeIndex):
        if not (new.times and new.times.ends is not None):  # with times, any spacing will do
            warnings += _check_dates(before, after, follows)
        elif old.preparation.clock and old.preparation.clock.counts_rows:  # its factors are for rows of one frequency
            warnings += _check_dates(before, after, follows=False)
        if before.tz and after.tz:
            new = dataclasses.replace(new, labels=after.tz_convert(before.tz))
    return new, warnings


def _levelled(new: FilteredSample) -> np.ndarray:
    """The returns at a like size, whatever their time of day and their length."""
    return levelled(new.adjusted.values, new.steps.lengths)


def _levelled_variances(new: FilteredSample) -> np.ndarray:
    return new.run.variances / new.steps.lengths


def _units_warnings(new: FilteredSample) -> list[GridiiWarning]:
    """Compare the first new returns with the volatility at the start, which they have not yet moved."""
    opening = np.abs(_levelled(new))[:_OPENING] / math.sqrt(_levelled_variances(new)[0])
    largest = float(opening.max())
    typical = float(np.quantile(opening, 0.75))
    long_enough = new.has_unit_lengths or new.steps.lengths.sum() > _OPENING  # else most returns may be tiny
    all_small = 0 < largest < _SMALL and largest ** np.count_nonzero(opening) < _UNLIKELY
    too_large = typical > OTHER_UNITS and len(opening) > 2
    too_small = long_enough and all_small and typical < 1 / OTHER_UNITS
    if not (too_large or too_small):
        return []
    text = f"The new returns are {typical:.3g} times the size of the fit's. Check that the units agree."
    if too_large and new.sample.values.min() > 0:
        text += " If they are prices, pass them as a frame with a column close."
    return [UnitsWarning(text)]


def _outlier_warnings(new: FilteredSample) -> list[GridiiWarning]:
    """Judge each return by the fit's volatility, or a long sample that starts afresh by its own recent sizes."""
    adjusted = _levelled(new)
    if new.first_state or len(adjusted) < _FEWEST_TO_SCREEN:
        surprises = np.abs(adjusted) / np.sqrt(_levelled_variances(new)) / _MEAN_SIZE
        return list(shock_warnings(new.sample, surprises, _WILD_SIZES))
    return list(shock_warnings(new.sample, diagnose(adjusted).surprises, WILD))


def _past_a_closure(old: FilteredSample, emptied: Sample) -> FilteredSample:
    """Move only the clock and the last price on, since the one new return spanned a closure and was dropped."""
    bars = None
    if old.sample.bars and emptied.bars:
        bars = dataclasses.replace(old.sample.bars, last=emptied.bars.last)
    sample = dataclasses.replace(old.sample, bars=bars, dropped_last=emptied.dropped_last)
    return dataclasses.replace(old, sample=sample, inherited=old.calibration)


def _dated(new: Sample, times: Any) -> Sample:
    """Label new returns by the dates that the user gives as their times, for a fit with a clock."""
    ends = with_times(new, times, usual=1.0).times
    assert ends
    if not isinstance(ends.ends, pd.DatetimeIndex):
        raise ParameterError("The fit's times are dates, and these are numbers. Give them as dates.")
    began = as_times(times)[:1] if len(times) > len(new.values) else None
    return dataclasses.replace(new, labels=ends.ends, began=began)


def _timed(old: FilteredSample, new: Sample, times: Any, follows: bool) -> tuple[Sample, list[GridiiWarning]]:
    """Give the new returns their times, or their steps on the fit's clock, or else steps of the usual length."""
    preparation = old.preparation
    usual = preparation.usual_length * old.estimate.delta
    if times is not None and not np.ndim(times):
        times = [times]
    if preparation.clock and times is not None:
        new = _dated(new, times)
    if preparation.clock and (dates := as_dates(new.labels)) is not None:
        earlier = as_dates(old.labels) if follows else None
        if earlier is not None and in_zone_of(earlier, dates)[0] <= earlier[-1]:
            raise DataError(f"follows=True needs returns after {earlier[-1]}, and these start earlier.")
        return on_clock(new, preparation.clock, earlier), []
    if times is None and preparation.equal_spacing and not preparation.clock:
        return new, []
    if times is None:
        warning = SpacingWarning(
            f"The fit has {'a clock' if preparation.clock else 'unequal times'}, and the new returns have no times. "
            f"Each is taken for a usual step, of the length {usual:.4g}. Pass times=."
        )
        return dataclasses.replace(new, times=Times(Steps.plain(np.full(len(new.values), usual)), None)), [warning]
    times = as_times(times)
    if preparation.pattern:
        raise ParameterError("The fit has a time-of-day pattern, which needs equal spacing. Leave out times.")
    if old.sample.times and old.sample.times.ends is not None:
        times = in_terms_of(old.sample.times.ends, times)
    elif isinstance(times, pd.DatetimeIndex):
        raise ParameterError("The fit's unit of time need not be a day. Give times as numbers, in the unit of delta.")
    return with_times(new, times, old.sample if follows else None, usual), []


def updated(old: FilteredSample, data: Any, follows: bool, times: Any = None) -> FilteredSample:
    """Apply the old sample's estimate to the user's new returns or prices, with the doubts about them."""
    if old.sample.portfolio:
        sample = later_sample(old.sample.portfolio, data, follows)
    else:
        sample = as_sample(data, old.sample if follows else None, dated=old.preparation.clock is not None)
    check_returns(sample, least=1)
    sample, time_warnings = _timed(old, sample, times, follows)
    sample, warnings = _matched(old, sample, follows)
    warnings += [*time_warnings, *sample.warnings]
    if pattern := old.preparation.pattern:
        sample = pattern.without_closures(sample, old.sample.end if follows else None)
    if not len(sample.values):
        new = _past_a_closure(old, sample)
    else:
        new = old.applied_to(sample, follows)
        warnings += _units_warnings(new) or ([] if sample.portfolio else _outlier_warnings(new))
    return dataclasses.replace(new, estimate=new.estimate.with_warnings(*warnings)) if warnings else new
