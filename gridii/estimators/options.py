"""The options of ``estimate``, which the batch calls, the backtest and the commands pass on."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from gridii._checks import nearest, positive, whole
from gridii._files import PathLike
from gridii.cube.cube import Cube
from gridii.errors import ParameterError
from gridii.model.drivers import Driver, checked_driver

# The options that only some methods take.
METHODS = {
    "ii": ("cube", "weight"),
    "argmin": ("cube", "weight"),
    "ii-star": ("order", "weight"),
    "mm": ("order",),
    "opb": ("order",),
    "pml": ("times",),
}
_RESTRICTED = ("cube", "order", "weight", "times")
_DEFAULT_ORDER = 70  # the paper's
_HIGHEST_ORDER = 1000  # the most that a spec allows


@dataclass
class Options:
    """What the user asks of an estimator, checked. The docstring of ``gridii.estimate`` describes each field."""

    cube: PathLike | Cube | None = None
    model: str | None = None
    method: str = "ii"
    driver: Driver | None = None
    delta: float | None = None
    order: int | None = None
    weight: Any = None
    times: Any = None
    deseasonalize: bool = False

    def __post_init__(self) -> None:
        self._check_method()
        if self.times is not None and (self.delta is not None or self.deseasonalize):
            raise ParameterError("times sets the spacing, so leave out delta and deseasonalize.")
        if self.driver is not None:
            self.driver = checked_driver(self.driver)
        if self.delta is not None:
            self.delta = positive("delta", self.delta)
        if self.order is not None:
            self.order = whole("order", self.order, least=2)
        if self.lags > _HIGHEST_ORDER:
            raise ParameterError(f"order must be at most {_HIGHEST_ORDER:,}, not {self.lags:,}.")

    def _check_method(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ParameterError(f"Unknown method {self.method!r}. {nearest(self.method, METHODS)}")
        for option in _RESTRICTED:
            if getattr(self, option) is not None and not self.takes(option):
                takers = " and ".join(method for method, options in METHODS.items() if option in options)
                raise ParameterError(
                    f"The method {self.method!r} takes no {option}, which is for {takers}. Leave it out."
                )

    def takes(self, option: str) -> bool:
        """Whether the method takes one of the options that not all do."""
        return option in METHODS[self.method]

    @property
    def lags(self) -> int:
        return self.order or _DEFAULT_ORDER

    @classmethod
    def for_many_samples(cls, given: dict[str, Any]) -> "Options":
        """Check the ``**options`` of a call that fits many samples, which one array of times cannot serve."""
        known = [field.name for field in dataclasses.fields(cls) if field.name != "times"]
        for name in given:
            if name not in known:
                raise ParameterError(f"Unknown option {name!r}. {nearest(name, known)}")
        return cls(**given)
