"""Putting a sample on a clock: learning one from it, and giving its returns their steps."""

import dataclasses

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.clock.base import Clock, SquaredMoves, Steps
from gridii.markets.clock.dates import as_dates, joined
from gridii.markets.clock.learning import clock_for
from gridii.markets.series.proxy import KINDS
from gridii.markets.series.sample import Sample, Times

_LEAST_KNOWN = 0.5  # the share of rows that must have a measure, for it to show the factors


def _dates(sample: Sample, name: str) -> pd.DatetimeIndex:
    dates = as_dates(sample.labels)
    if dates is None:
        raise DataError(
            f"clock={name!r} needs returns or prices with dates as their index. Give them dates, or pass times=."
        )
    return dates


def _in_users_time(steps: Steps, clock: Clock) -> Steps:
    return steps._replace(lengths=steps.lengths * clock.unit)


def steps_after(clock: Clock, earlier: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Steps:
    """The step up to each of the dates, from the last of the earlier ones on, in the user's unit of time."""
    steps = clock.steps(joined(earlier[-clock.memory :], dates))
    return _in_users_time(steps.rows(slice(-len(dates), None)), clock)


def _start(sample: Sample, clock: Clock, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The date of the sample's first price, or else a likely one."""
    began = as_dates(sample.began)
    return clock.date_before(dates) if began is None else began


def on_clock(sample: Sample, clock: Clock, earlier_labels: pd.Index | None = None) -> Sample:
    """Give each return its step. ``earlier_labels`` are those of the data that the sample follows, if it does."""
    dates = _dates(sample, clock.name)
    earlier = as_dates(earlier_labels)
    steps = steps_after(clock, _start(sample, clock, dates) if earlier is None else earlier, dates)
    return dataclasses.replace(sample, times=Times(steps, dates))


def _squared_moves(sample: Sample) -> SquaredMoves:
    measures = sample.bars.measures if sample.bars else {}
    usable = (measures[kind] for kind in KINDS if kind in measures and np.mean(measures[kind] > 0) > _LEAST_KNOWN)
    return SquaredMoves((sample.values - sample.values.mean()) ** 2, next(usable, None))


def learn_clock(sample: Sample, name: str, unit: float) -> tuple[Clock, Sample]:
    """Learn the named clock from a sample, and put the sample on it. A usual row has the length ``unit``."""
    dates = _dates(sample, name)
    began = as_dates(sample.began)
    clock = dataclasses.replace(clock_for(name, dates if began is None else joined(began, dates)), unit=unit)
    clock, steps = clock.with_factors(joined(_start(sample, clock, dates), dates), _squared_moves(sample))
    return clock, sample if sample.times else dataclasses.replace(
        sample, times=Times(_in_users_time(steps, clock), dates)
    )
