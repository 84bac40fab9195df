"""A sample's timing as an estimator needs it: its clock, its unit interval, and the lengths in that unit."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gridii.engine.estimate import Estimate
from gridii.markets.clock.base import Clock
from gridii.markets.clock.calendar_clock import CalendarClock
from gridii.markets.clock.choosing import CALENDAR
from gridii.markets.fitting.options import FitOptions
from gridii.markets.series.sample import Sample
from gridii.markets.series.times import learn_clock, on_clock, with_times

_FEW_UNUSUAL = 0.03  # a share of rows. So few gaps move no parameter by a third of its standard error


class Timing(NamedTuple):
    sample: Sample  # with its times, if it has any
    clock: Clock | None
    delta: float | None  # the unit interval, in the user's unit of time
    lengths: np.ndarray | None  # in that interval, or None if all are 1
    is_equal: bool  # whether so few lengths are not 1 that the estimator may take each return for one step

    @property
    def caveats(self) -> tuple[str, ...]:
        return self.clock.caveats() if self.clock else ()

    def stamped(self, estimate: Estimate) -> Estimate:
        """Give an estimate the facts of this timing."""
        usual = 1.0 if self.lengths is None else float(np.quantile(self.lengths, 0.5, method="lower"))
        return dataclasses.replace(
            estimate, delta=self.delta or 1.0, usual_length=usual, equal_spacing=self.is_equal, clock=self.clock
        )


def with_known_times(sample: Sample, options: FitOptions) -> Sample:
    """Give a sample the times that need no learning, unless it has some, as a window of a longer one does."""
    if sample.times or not len(sample.values):
        return sample
    if options.clock == CALENDAR:
        return on_clock(sample, CalendarClock(CALENDAR))
    return sample if options.times is None else with_times(sample, options.times)


def timing_of(sample: Sample, options: FitOptions) -> Timing:
    sample = with_known_times(sample, options)
    clock = None
    if options.clock:
        clock, sample = learn_clock(sample, options.clock, options.delta or 1.0)
    if not sample.times:
        return Timing(sample, None, options.delta, None, True)
    if clock and clock.counts_rows and np.mean(sample.times.lengths != clock.unit) < _FEW_UNUSUAL:
        return Timing(sample, clock, options.delta, sample.lengths_in(clock.unit), True)
    delta = float(sample.times.lengths.mean())
    lengths = sample.lengths_in(delta)
    return Timing(sample, clock, delta, lengths, lengths is None)
