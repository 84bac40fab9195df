"""The options of ``estimate``, which the batch calls, the backtest and the commands pass on."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gridii._arrays import share_true
from gridii._checks import FINITE, nearest
from gridii._lengths import are_unit, without_outages
from gridii.cogarch.methods import Request
from gridii.errors import ParameterError
from gridii.markets.clock.base import CALENDAR, MARKET, Clock
from gridii.markets.clock.choosing import check_clock_name
from gridii.markets.clock.coarse import CalendarClock
from gridii.markets.portfolio.samples import portfolio_sample
from gridii.markets.series.conversion import as_sample
from gridii.markets.series.sample import Sample
from gridii.markets.series.times import learn_clock, on_clock, with_times


@dataclass
class FitOptions(Request):
    """A request, with what is to be done to the returns first. ``gridii.estimate`` describes each field."""

    times: Any = None
    clock: str | None = None
    mean: float | None = None
    events: Any = None
    predictors: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._read_foreknown()
        self.check_taken("times", "clock")
        self._check_timing()
        if self.mean is not None:
            self.mean = FINITE.checked("mean", self.mean)

    def _read_foreknown(self) -> None:
        """Read any events and predictors, which imply the market's clock."""
        if self.events is None and self.predictors is None:
            return
        if self.times is not None or self.clock == CALENDAR:
            raise ParameterError(
                "Events and predictors need the market's clock or an exchange's. Leave out times and "
                "any other clock, and give the rows their dates."
            )
        from gridii.markets.readers.events import read_events
        from gridii.markets.readers.predictors import read_predictors

        self.clock = self.clock or MARKET
        self.events = None if self.events is None else read_events(self.events)
        self.predictors = None if self.predictors is None else read_predictors(self.predictors)

    def _check_timing(self) -> None:
        if self.clock is not None:
            check_clock_name(self.clock)
        if self.clock is not None and self.times is not None:
            raise ParameterError("clock takes the times from the sample's dates, so leave out times or clock.")
        name = "clock" if self.clock else "times"
        if self.delta is not None and (self.times is not None or self.clock == CALENDAR):
            raise ParameterError(f"{name} sets the unit of time, so leave out delta.")

    @property
    def has_times(self) -> bool:
        return self.times is not None or self.clock is not None

    def sample_of(self, data: Any, positions: Any = None) -> Sample:
        """The sample of the user's returns or prices, or with ``positions`` that of their portfolio."""
        sample = as_sample(data, self.clock is not None) if positions is None else portfolio_sample(data, positions)
        if self.events is None and self.predictors is None:
            return sample
        from gridii.markets.series.foreknown import foreknowing

        return foreknowing(sample, str(self.clock), self.events, self.predictors or ())

    @classmethod
    def from_keywords(cls, given: dict[str, Any]) -> Self:
        """Check the ``**options`` of a call that passes them on."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in known:
                raise ParameterError(f"Unknown option {name!r}. {nearest(name, known)}")
        return cls(**given)


_FEW_UNUSUAL = 0.03  # a share of rows. So few gaps move no parameter by a third of its standard error


class Timing(NamedTuple):
    sample: Sample  # with its times, if it has any
    clock: Clock | None
    delta: float | None  # the unit interval, in the user's unit of time
    lengths: np.ndarray  # in that interval
    is_equal: bool  # whether so few lengths are not 1 that the estimator may take each return for one step

    def for_estimator(self, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The returns and their lengths as the estimator takes them. The few odd rows of a clock become usual ones."""
        if self.clock and self.is_equal:
            return returns / np.sqrt(self.lengths), np.ones(len(returns))
        return returns, self.lengths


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
