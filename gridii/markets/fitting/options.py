"""The options of ``estimate``, which the batch calls, the backtest and the commands pass on."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from gridii._checks import FINITE, nearest, positive, whole
from gridii._files import PathLike
from gridii._text import listed
from gridii.cogarch.models.drivers import DRIVERS, Driver, checked_driver
from gridii.engine.cube.cube import Cube
from gridii.errors import ParameterError
from gridii.markets.clock.choosing import CALENDAR, check_clock_name

# The options that only some methods take.
METHODS = {
    "ii": ("cube", "weight", "times", "clock"),
    "local": ("times", "clock"),
    "argmin": ("cube", "weight"),
    "ii-star": ("order", "weight"),
    "mm": ("order",),
    "opb": ("order",),
    "pml": ("times", "clock"),
}
CLASSICAL = ("ii-star", "mm", "opb", "pml")
_RESTRICTED = ("cube", "order", "weight", "times", "clock")
_DEFAULT_ORDER = 70  # the paper's
_HIGHEST_ORDER = 1000  # the most that a spec allows


@dataclass
class FitOptions:
    """What the user asks of an estimator, checked. The docstring of ``gridii.estimate`` describes each field."""

    cube: PathLike | Cube | None = None
    model: str | None = None
    method: str = "ii"
    driver: Driver | str | None = None
    delta: float | None = None
    order: int | None = None
    weight: Any = None
    times: Any = None
    deseasonalize: bool = False
    clock: str | None = None
    speed_ratio: float | None = None
    mean: float | None = None

    def __post_init__(self) -> None:
        self._check_method()
        self._check_timing()
        self._check_driver()
        if self.delta is not None:
            self.delta = positive("delta", self.delta)
        if self.mean is not None:
            self.mean = FINITE.checked("mean", self.mean)
        if self.order is not None:
            self.order = whole("order", self.order, least=2)
        if self.lags > _HIGHEST_ORDER:
            raise ParameterError(f"order must be at most {_HIGHEST_ORDER:,}, not {self.lags:,}.")

    def _check_method(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ParameterError(f"Unknown method {self.method!r}. {nearest(self.method, METHODS)}")
        for option in _RESTRICTED:
            if getattr(self, option) is not None and not self.takes(option):
                takers = listed([method for method, options in METHODS.items() if option in options])
                raise ParameterError(
                    f"The method {self.method!r} takes no {option}, which is for {takers}. Leave it out."
                )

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

    def _check_driver(self) -> None:
        if not isinstance(self.driver, str):
            if self.driver is not None:
                checked_driver(self.driver)
        elif self.driver not in DRIVERS:
            raise ParameterError(f"Unknown driver {self.driver!r}. {nearest(self.driver, DRIVERS)}")
        elif self.method in CLASSICAL:
            raise ParameterError(
                f"The method {self.method!r} cannot estimate the driver's shape. Give a driver such as "
                f"gridii.{DRIVERS[self.driver].__name__}(1.0), or leave method out."
            )

    def takes(self, option: str) -> bool:
        """Whether the method takes one of the options that not all do."""
        return option in METHODS[self.method]

    @property
    def has_times(self) -> bool:
        return self.times is not None or self.clock is not None

    @property
    def fixed_driver(self) -> Driver | None:
        """The driver, unless its shape is left open."""
        return self.driver if isinstance(self.driver, Driver) else None

    @property
    def lags(self) -> int:
        return self.order or _DEFAULT_ORDER

    @classmethod
    def from_keywords(cls, given: dict[str, Any]) -> "FitOptions":
        """Check the ``**options`` of a call that passes them on."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in known:
                raise ParameterError(f"Unknown option {name!r}. {nearest(name, known)}")
        return cls(**given)
