"""The steps that a forecast covers: how long each is, how busy, and when it ends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._times import as_times
from gridii.clock.next_dates import next_labels
from gridii.errors import ParameterError
from gridii.estimators.estimate import Estimate
from gridii.risk.forecast import checked_horizon
from gridii.series.sample import Sample, relative_lengths
from gridii.series.times import lengths_after

_DEFAULT_HORIZON = 10


class Ahead(NamedTuple):
    factors: np.ndarray  # for the time of day
    lengths: np.ndarray | None = None  # in the estimate's intervals, or None if all are 1
    ends: pd.Index | None = None  # their times or dates, if those are known

    def means(self, mean: float) -> np.ndarray:
        """Each step's mean return, given that per interval."""
        return mean * self.factors * (1.0 if self.lengths is None else self.lengths)


def steps_to(estimate: Estimate, sample: Sample, times: Any, horizon: int | None = None) -> Ahead:
    """The steps from the sample's last return to each of the times."""
    ends = as_times(times if np.ndim(times) else [times])
    if horizon is not None and horizon != len(ends):
        raise ParameterError("times sets the number of steps, so leave out horizon.")
    lengths = lengths_after(sample.times, ends)
    checked_horizon(len(ends))
    return Ahead(np.ones(len(ends)), relative_lengths(lengths, estimate.delta), ends)


def usual_steps(estimate: Estimate, sample: Sample, labels: pd.Index | None, horizon: int | None) -> Ahead:
    """The next steps, where the user names no times. ``labels`` are those up to today.

    On the calendar's clock they run to the next trading days. Otherwise each has the usual length.
    """
    horizon = checked_horizon(_DEFAULT_HORIZON if horizon is None else horizon)
    if estimate.equal_spacing:
        factors = estimate.pattern.after(labels, horizon) if estimate.pattern else np.ones(horizon)
        return Ahead(factors, ends=next_labels(labels, horizon))
    knows_the_time = sample.times is not None and sample.times.ends is not None
    if estimate.clock and knows_the_time and (dates := next_labels(labels, horizon)) is not None:
        return steps_to(estimate, sample, dates)
    return Ahead(np.ones(horizon), np.full(horizon, estimate.usual_length))
