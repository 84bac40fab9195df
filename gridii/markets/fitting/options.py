"""The options of ``estimate``, which the batch calls, the backtest and the commands pass on."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

from gridii._checks import FINITE, nearest
from gridii.cogarch.methods import Request
from gridii.errors import ParameterError
from gridii.markets.clock.base import CALENDAR, MARKET
from gridii.markets.clock.choosing import check_clock_name
from gridii.markets.portfolio.samples import portfolio_sample
from gridii.markets.series.conversion import as_sample
from gridii.markets.series.sample import Sample


@dataclass
class FitOptions(Request):
    """A request, with what is to be done to the returns first. ``gridii.estimate`` describes each field."""

    times: Any = None
    deseasonalize: bool = False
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
        if self.times is not None or self.deseasonalize or self.clock == CALENDAR:
            raise ParameterError(
                "Events and predictors need the market's clock or an exchange's. Leave out times, deseasonalize and "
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
        if self.has_times and self.deseasonalize:
            raise ParameterError(f"{name} sets the spacing, so leave out deseasonalize.")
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
