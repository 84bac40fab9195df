"""The options of ``estimate``, which the batch calls, the backtest and the commands pass on."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gridii._arrays import share_true
from gridii._checks import FINITE, nearest
from gridii._lengths import are_unit, without_outages
from gridii._times import as_dates
from gridii.cogarch.methods import METHODS, Request
from gridii.errors import ParameterError
from gridii.markets.clock.base import CALENDAR, MARKET, NO_CLOCK, Clock, exchange_of
from gridii.markets.clock.choosing import CalendarClock, check_clock_name
from gridii.markets.clock.events import EventList
from gridii.markets.portfolio.holdings import Holdings, file_name, read_holdings
from gridii.markets.portfolio.samples import portfolio_sample
from gridii.markets.readers.history import History
from gridii.markets.series.conversion import are_files, as_history, read_history, sample_of
from gridii.markets.series.doubtful import screened
from gridii.markets.series.sample import Sample
from gridii.markets.series.times import learn_clock, on_clock, with_times
from gridii.tables.options import CALLERS_OWN, ReadOptions

READING = tuple(own.name for own in dataclasses.fields(ReadOptions) if own.name not in CALLERS_OWN)
_FEW_UNUSUAL = 0.03  # a share of rows. So few gaps move no parameter by a third of its standard error


def checked_reading(given: dict[str, Any], others: Sequence[str] = ()) -> dict[str, Any]:
    """The options of the readers among those given. Any that is not among the ``others`` is refused."""
    for name in given.keys() - {*others, *READING}:
        raise ParameterError(f"Unknown option {name!r}. {nearest(name, [*others, *READING])}")
    return {name: value for name, value in given.items() if name in READING}


@dataclass
class FitOptions(Request):
    """A request, with how the data are read and prepared. ``gridii.estimate`` describes each field."""

    times: Any = None
    clock: str | None = None
    mean: float | None = None
    events: Any = None
    predictors: Any = None
    positions: Any = None
    ranges: bool = True
    reading: dict[str, Any] | None = None  # the options of the readers

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.events is not None or self.predictors is not None:
            if self.times is not None or self.clock in (CALENDAR, NO_CLOCK):
                raise ParameterError("Events and predictors need the market's clock. Leave out times and clock.")
            from gridii.markets.readers.events import read_events, read_predictors

            self.clock = self.clock or MARKET
            date_order = (self.reading or {}).get("date_order")
            self.events = None if self.events is None else read_events(self.events, date_order)
            self.predictors = None if self.predictors is None else read_predictors(self.predictors, date_order)
        if self.clock is not None:
            check_clock_name(self.clock)
        self.check_taken("times", *["clock"] * (self.clock != NO_CLOCK))
        if self.clock not in (None, NO_CLOCK) and self.times is not None:
            raise ParameterError("clock takes the times from the sample's dates, so leave out times or clock.")
        if self.delta is not None and (self.times is not None or self.clock == CALENDAR):
            given = "clock" if self.times is None else "times"
            raise ParameterError(f"{given} sets the unit of time, so leave out delta.")
        if self.mean is not None:
            self.mean = FINITE.checked("mean", self.mean)

    @classmethod
    def from_keywords(cls, given: dict[str, Any]) -> Self:
        """Check the keywords of a call, among which may be those of the readers."""
        known = [field.name for field in dataclasses.fields(cls) if field.name != "reading"]
        own = {name: given[name] for name in known if name in given}
        return cls(**own, reading=checked_reading(given, known) or None)

    @property
    def has_times(self) -> bool:
        return self.times is not None or self.clock not in (None, NO_CLOCK)

    @property
    def clock_for_dates(self) -> str | None:
        """The clock that a sample with dates takes: the user's, or else the market's if the method allows."""
        is_allowed = self.times is None and self.clock != NO_CLOCK and "clock" in METHODS[self.method].options
        return self.clock or MARKET if is_allowed else None

    def read(self, data: Any, saved: Sample | None = None, as_table: bool = False) -> History | Holdings:
        """Read one asset or a portfolio's holdings, which may go on from a ``saved`` sample's.

        A column or an array is returns, unless it is read ``as_table``.
        """
        needs_dates = as_table or self.clock not in (None, NO_CLOCK)
        after, book = (saved.history, saved.portfolio) if saved else (None, None)
        exchange = exchange_of(self.clock)
        options = ReadOptions(**self.reading or {}, needs_dates=needs_dates, after=after, exchange=exchange)
        if self.positions is not None or book:
            found = read_holdings(data, self.positions, options, book)
            histories = {name: own if self.ranges else own.closes_alone() for name, own in found.histories.items()}
            return found._replace(histories=histories)
        if are_files(data) and len(data) > 1 and os.path.exists(data[0]):
            raise ParameterError("Several files make a portfolio. Give its positions: --positions AAPL=6e5,TLT=-4e5.")
        data = data[0] if are_files(data) and len(data) == 1 else data
        history = (read_history if as_table else as_history)(data, options)
        own_name = file_name(data) if isinstance(data, str | os.PathLike) else getattr(data, "name", None)
        name = options.ticker or options.column or (own_name if isinstance(own_name, str) else history.name)
        history = history if self.ranges else history.closes_alone()
        return dataclasses.replace(history, ticker=str(name), as_written=history.as_written or self.times is not None)

    def events_of(self, found: History | Holdings) -> EventList | None:
        """One asset's ticker or file picks its events among those of others."""
        if self.events is None or isinstance(found, Holdings):
            return self.events
        from gridii.markets.readers.events import of_one_asset

        return of_one_asset(self.events, found.ticker)

    def sample_of(self, data: Any, as_table: bool = False) -> Sample:
        """The sample of the user's returns or prices, with the times that need no learning. A window keeps its own."""
        found = self.read(data, as_table=as_table)
        events = self.events_of(found)
        if isinstance(found, Holdings):
            sample = portfolio_sample(found, events)
        else:
            sample = sample_of(screened(found, events), dated=self.clock_for_dates is not None)
        if events is not None or self.predictors:
            from gridii.markets.series.foreknown import with_events_and_predictors

            return with_events_and_predictors(sample, str(self.clock), events, self.predictors or ())
        if self.clock == CALENDAR and len(sample.values):
            return on_clock(sample, CalendarClock(CALENDAR))
        return sample if self.times is None or not len(sample.values) else with_times(sample, self.times)


class Timing(NamedTuple):
    sample: Sample  # with its times, if it has any
    adjusted: Sample  # the same over its factors
    clock: Clock | None
    delta: float | None  # the unit interval, in the user's unit of time
    lengths: np.ndarray  # in that interval
    is_equal: bool  # whether so few lengths are not 1 that the estimator may take each return for one step


def timing_of(sample: Sample, options: FitOptions) -> Timing:
    """A cube that the user gives answers whatever rows are missing, unless a clock was asked for too."""
    clock = None
    if (name := options.clock_for_dates) and (options.clock or as_dates(sample.labels) is not None):
        clock, sample = learn_clock(sample, name, options.delta or 1.0)
    adjusted = sample.over_own_factors()
    if not sample.times:
        return Timing(sample, adjusted, None, options.delta, np.ones(len(sample.values)), True)
    most_unusual = 1.0 if options.cube is not None and not options.clock else _FEW_UNUSUAL
    if clock and clock.counts_rows and share_true(sample.times.lengths != clock.unit) <= most_unusual:
        return Timing(sample, adjusted, clock, options.delta, sample.lengths_in(clock.unit), True)
    delta = float(without_outages(sample.times.lengths).mean())
    lengths = sample.lengths_in(delta)
    return Timing(sample, adjusted, clock, delta, lengths, are_unit(lengths))
