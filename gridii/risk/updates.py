"""A fit on new data, which it judges however few they are."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError, DatesWarning, GridiiWarning, UnitsWarning
from gridii.risk.filtered_sample import Track
from gridii.series.checks import OTHER_UNITS, check_returns
from gridii.series.conversion import as_sample
from gridii.series.labels import repeated_dates
from gridii.series.sample import Sample
from gridii.series.screening import WILD, diagnose, shock_warnings

_FEWEST_STEPS = 3  # that show a spacing
_OTHER_SPACING = 1.8
_LONGEST_CLOSURE = pd.Timedelta(days=12)  # a gap is longer than a week's holiday
_MISSED = 1.8  # and than this many steps
_OPENING = 80  # returns that are compared with the volatility at the start
_SMALL = 1 / 3  # volatilities, below which a return's chance is about its size
_FEWEST_TO_SCREEN = 30  # returns that give a recent size of their own
_SIZE = math.sqrt(2 / math.pi)  # a mean absolute return, in volatilities
_WILD = 15.0  # such sizes, which is twelve volatilities
_UNLIKELY = 1e-3  # the chance of returns so small, below which they are doubted


def _step(labels: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The shorter gaps are the spacing, and the longer ones closures."""
    gaps = np.diff(labels[-1000:].to_numpy("datetime64[us]"))
    return pd.Timedelta(np.sort(gaps)[len(gaps) // 3]) if len(gaps) >= _FEWEST_STEPS else None


def _matched(old: Track, new: Sample, follows: bool) -> tuple[Sample, list[GridiiWarning]]:
    """In the old time zone. The new returns must have the same spacing, and come later if they follow."""
    before, after, doubts = old.labels, new.labels, list[GridiiWarning](repeated_dates(new.labels))
    if isinstance(before, pd.PeriodIndex) and isinstance(after, pd.PeriodIndex):
        before, after = before.to_timestamp(), after.to_timestamp()
    if not (isinstance(before, pd.DatetimeIndex) and isinstance(after, pd.DatetimeIndex)):
        return new, doubts
    gap, step, own = pd.Timedelta(after[0].to_datetime64() - before[-1].to_datetime64()), _step(before), _step(after)
    if follows and gap <= pd.Timedelta(0):
        raise DataError(f"follows=True needs returns after {before[-1]}, and these start earlier.")
    if step and own and max(step, own) > _OTHER_SPACING * min(step, own):
        raise DataError(f"The fit is for returns {step} apart, and these are {own} apart. Fit them anew.")
    if follows and step and gap > max(_LONGEST_CLOSURE, _MISSED * step):
        doubts.append(
            DatesWarning(
                f"There is a gap of {gap.days:,} days after {before[-1]}, so the volatility that is carried over is "
                "stale. Pass the returns in between too."
            )
        )
    return dataclasses.replace(new, labels=after.tz_convert(before.tz)) if before.tz and after.tz else new, doubts


def _size_doubts(new: Track) -> Iterator[GridiiWarning]:
    """Against the fit's own volatility at the start, which the new returns have not yet moved."""
    variances = new.filtered.variances
    sizes = np.abs(new.sample.values / new.factors)
    first = sizes[:_OPENING] / math.sqrt(variances[0])
    largest, typical = float(first.max()), float(np.quantile(first, 0.75))
    too_small = 0 < largest < _SMALL and largest ** np.count_nonzero(first) < _UNLIKELY and typical < 1 / OTHER_UNITS
    if (typical > OTHER_UNITS and len(first) > 2) or too_small:
        looks = (
            " If they are prices, pass them as a frame with a column close."
            if new.sample.values.min() > 0 and not too_small
            else ""
        )
        yield UnitsWarning(
            f"The new returns are {typical:.3g} times the size of the fit's. Check that the units agree.{looks}"
        )
    elif new.first_state or len(sizes) < _FEWEST_TO_SCREEN:
        yield from shock_warnings(new.sample, sizes / np.sqrt(variances[:-1]) / _SIZE, _WILD)
    else:
        yield from shock_warnings(new.sample, diagnose(new.sample.values / new.factors).surprises, WILD)


def updated(old: Track, data: Any, follows: bool) -> Track:
    sample = as_sample(data, old.sample if follows else None)
    check_returns(sample, least=1)
    sample, doubts = _matched(old, sample, follows)
    if old.pattern:
        sample = old.pattern.without_closures(sample, old.sample.end if follows else None)
    if not len(sample.values):  # the one return spanned a closure, so only the clock and the last price move on
        bars = old.sample.bars and sample.bars and dataclasses.replace(old.sample.bars, last=sample.bars.last)
        moved = dataclasses.replace(old.sample, bars=bars, dropped_last=sample.dropped_last)
        return dataclasses.replace(old, estimate=old.estimate.doubted(*doubts), sample=moved, inherited=old.calibration)
    new = old.onto(sample, follows)
    if old.estimate.origin.equal_spacing:
        doubts += _size_doubts(new)
    return dataclasses.replace(new, estimate=new.estimate.doubted(*doubts)) if doubts else new
