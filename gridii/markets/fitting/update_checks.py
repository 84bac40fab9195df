"""Checking new returns against a fit, however few they are."""

import math

import numpy as np
import pandas as pd

from gridii._text import label_text
from gridii.cogarch.statistics.timed_fit import levelled
from gridii.errors import DataError, DatesWarning, GridiiWarning, UnitsWarning
from gridii.markets.clock.dates import as_dates, in_zone_of
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.labels import repeated_dates
from gridii.markets.series.sample import Sample
from gridii.markets.series.scores import diagnose
from gridii.markets.series.screening import OTHER_UNITS, WILD, shock_warnings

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


def _longest_wait(step: pd.Timedelta | None) -> pd.Timedelta:
    """The longest time from a fit's last row to a new one that leaves no gap."""
    return max(_LONGEST_CLOSURE, _MISSED_STEPS * step) if step else pd.Timedelta.max


def date_warnings(old: FilteredSample, new: Sample, follows: bool) -> list[GridiiWarning]:
    """Refuse new dates at another spacing. Doubt those that follow a gap, and those that follow without saying so."""
    warnings = list[GridiiWarning](repeated_dates(new.labels, new.history))
    before, after = as_dates(old.labels), as_dates(new.labels)
    if before is None or after is None:
        return warnings
    after = in_zone_of(before, after)
    clock = old.preparation.clock
    counts_rows = clock.counts_rows if clock else not new.times or new.times.ends is None  # else any gap will do
    old_step, new_step = _spacing(before), _spacing(after)
    is_other = old_step and new_step and max(old_step, new_step) > _OTHER_SPACING * min(old_step, new_step)
    if is_other and counts_rows:
        raise DataError(f"The fit is for returns {old_step} apart, and these are {new_step} apart. Fit them anew.")
    gap = after[0] - before[-1]
    end = label_text(before[-1])
    if follows and counts_rows and gap > _longest_wait(old_step):
        text = f"There is a gap of {gap.days:,} days after {end}, so the volatility that is carried over is stale."
        warnings.append(DatesWarning(f"{text} Pass the returns in between too."))
    starts_near_the_end = before[-_OPENING:][0] < after[0] and gap <= _longest_wait(old_step)
    if not follows and starts_near_the_end and after[-1] > before[-1]:
        text = f"These rows go on from the fit's last, at {end}, but the volatility starts afresh at a typical level."
        warnings.append(DatesWarning(f"{text} Pass follows=True to carry it on."))
    return warnings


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


def size_warnings(new: FilteredSample) -> list[GridiiWarning]:
    """Warn of other units, or else of outliers. A portfolio's holdings are screened for those one by one."""
    return _units_warnings(new) or ([] if new.sample.portfolio else _outlier_warnings(new))
