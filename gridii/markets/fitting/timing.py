"""A sample's timing as an estimator needs it: its clock, its unit interval, and the lengths in that unit."""

from typing import Any, NamedTuple

import numpy as np

from gridii._arrays import share_true
from gridii._lengths import are_unit, without_outages
from gridii.markets.clock.base import CALENDAR, Clock
from gridii.markets.clock.calendar_clock import CalendarClock
from gridii.markets.clock.dates import as_dates
from gridii.markets.fitting.options import FitOptions
from gridii.markets.risk.preparation import Preparation
from gridii.markets.series.sample import Sample
from gridii.markets.series.times import learn_clock, on_clock, with_times

_FEW_UNUSUAL = 0.03  # a share of rows. So few gaps move no parameter by a third of its standard error


class Timing(NamedTuple):
    sample: Sample  # with its times, if it has any
    clock: Clock | None
    delta: float | None  # the unit interval, in the user's unit of time
    lengths: np.ndarray  # in that interval
    is_equal: bool  # whether so few lengths are not 1 that the estimator may take each return for one step

    @property
    def caveats(self) -> tuple[str, ...]:
        if not self.clock:
            return ()
        return *self.clock.caveats(), *map(str, self.clock.calendar_warnings(as_dates(self.sample.labels)))

    @property
    def usual_length(self) -> float:
        """The median length."""
        return 1.0 if self.is_equal else float(np.quantile(self.lengths, 0.5, method="lower"))

    def for_estimator(self, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The returns and their lengths as the estimator takes them. The few odd rows of a clock become usual ones."""
        if self.clock and self.is_equal:
            return returns / np.sqrt(self.lengths), np.ones(len(returns))
        return returns, self.lengths

    def preparation(self, **learnt: Any) -> Preparation:
        """This timing, with what else was ``learnt`` from the sample."""
        return Preparation(clock=self.clock, equal_spacing=self.is_equal, usual_length=self.usual_length, **learnt)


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
        return Timing(sample, None, options.delta, np.ones(len(sample.values)), True)
    if clock and clock.counts_rows and share_true(sample.times.lengths != clock.unit) < _FEW_UNUSUAL:
        return Timing(sample, clock, options.delta, sample.lengths_in(clock.unit), True)
    delta = float(without_outages(sample.times.lengths).mean())
    lengths = sample.lengths_in(delta)
    return Timing(sample, clock, delta, lengths, are_unit(lengths))
