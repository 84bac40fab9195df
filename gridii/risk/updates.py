"""Moving a fit on to new data, which are checked against the fit however few they are."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError, DatesWarning, GridiiWarning, UnitsWarning
from gridii.risk.filtered_sample import FilteredSample
from gridii.series.checks import OTHER_UNITS, check_returns
from gridii.series.conversion import as_sample
from gridii.series.labels import repeated_dates
from gridii.series.sample import Sample
from gridii.series.scores import diagnose
from gridii.series.screening import WILD, shock_warnings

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
    doubts = list[GridiiWarning](repeated_dates(after))
    if isinstance(before, pd.PeriodIndex) and isinstance(after, pd.PeriodIndex):
        before = before.to_timestamp()
        after = after.to_timestamp()
    if isinstance(before, pd.DatetimeIndex) and isinstance(after, pd.DatetimeIndex):
        doubts += _check_dates(before, after, follows)
        if before.tz and after.tz:
            new = dataclasses.replace(new, labels=after.tz_convert(before.tz))
    return new, doubts


def _units_doubts(new: FilteredSample) -> list[GridiiWarning]:
    """Compare the first new returns with the volatility at the start, which they have not yet moved."""
    opening = np.abs(new.sample.values / new.factors)[:_OPENING] / math.sqrt(new.run.variances[0])
    largest = float(opening.max())
    typical = float(np.quantile(opening, 0.75))
    too_large = typical > OTHER_UNITS and len(opening) > 2
    too_small = 0 < largest < _SMALL and largest ** np.count_nonzero(opening) < _UNLIKELY and typical < 1 / OTHER_UNITS
    if not (too_large or too_small):
        return []
    text = f"The new returns are {typical:.3g} times the size of the fit's. Check that the units agree."
    if too_large and new.sample.values.min() > 0:
        text += " If they are prices, pass them as a frame with a column close."
    return [UnitsWarning(text)]


def _outlier_doubts(new: FilteredSample) -> list[GridiiWarning]:
    """Judge each return by the fit's volatility, or a long sample that starts afresh by its own recent sizes."""
    adjusted = new.sample.values / new.factors
    if new.first_state or len(adjusted) < _FEWEST_TO_SCREEN:
        surprises = np.abs(adjusted) / np.sqrt(new.run.variances[:-1]) / _MEAN_SIZE
        return list(shock_warnings(new.sample, surprises, _WILD_SIZES))
    return list(shock_warnings(new.sample, diagnose(adjusted).surprises, WILD))


def _past_a_closure(old: FilteredSample, emptied: Sample) -> FilteredSample:
    """Move only the clock and the last price on, since the one new return spanned a closure and was dropped."""
    bars = None
    if old.sample.bars and emptied.bars:
        bars = dataclasses.replace(old.sample.bars, last=emptied.bars.last)
    sample = dataclasses.replace(old.sample, bars=bars, dropped_last=emptied.dropped_last)
    return dataclasses.replace(old, sample=sample, inherited=old.calibration)


def updated(old: FilteredSample, data: Any, follows: bool) -> FilteredSample:
    """Apply the old sample's estimate to the user's new returns or prices, with the doubts about them."""
    sample = as_sample(data, old.sample if follows else None)
    check_returns(sample, least=1)
    sample, doubts = _matched(old, sample, follows)
    if pattern := old.estimate.pattern:
        sample = pattern.without_closures(sample, old.sample.end if follows else None)
    if not len(sample.values):
        new = _past_a_closure(old, sample)
    else:
        new = old.applied_to(sample, follows)
        if old.estimate.equal_spacing:
            doubts += _units_doubts(new) or _outlier_doubts(new)
    return dataclasses.replace(new, estimate=new.estimate.with_doubts(*doubts)) if doubts else new
