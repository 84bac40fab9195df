"""The table of methods, and what a user may ask of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gridii._checks import nearest, positive, whole
from gridii._files import PathLike
from gridii._text import listed
from gridii.cogarch.classical.estimators import by_exact_binding, by_moments, by_pseudo_likelihood
from gridii.cogarch.classical.prediction import by_prediction
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.drivers import DRIVERS, Driver, checked_driver
from gridii.engine.cube.cube import Cube
from gridii.errors import ParameterError

_DEFAULT_ORDER = 70  # the paper's
_HIGHEST_ORDER = 1000  # the most that a spec allows


class Method(NamedTuple):
    """One way from returns to an estimate: a lookup, a simulation, either, or else a classical formula."""

    title: str
    options: tuple[str, ...]  # that it takes, of those that not every method does
    looks_up: bool = False  # in a cube, where one serves
    simulates: bool = False  # near the answer
    classical: Callable[..., ProcessEstimate] | None = None  # takes returns, a driver, and its options in order
    rests_on_driver: bool = True  # whether its parameters would change much with another driver


_TIMING = "times", "clock"
METHODS = {
    "ii": Method("indirect inference", ("cube", "weight", "fixed", "prior", *_TIMING), looks_up=True, simulates=True),
    "local": Method("indirect inference, simulated near the answer", ("fixed", "prior", *_TIMING), simulates=True),
    "argmin": Method("indirect inference, plain argmin", ("cube", "weight"), looks_up=True),
    "ii-star": Method("indirect inference, exact binding function", ("order", "weight"), classical=by_exact_binding),
    "mm": Method("method of moments", ("order",), classical=by_moments, rests_on_driver=False),
    "opb": Method("optimal prediction-based estimating function", ("order",), classical=by_prediction),
    "pml": Method("pseudo-maximum likelihood", _TIMING, classical=by_pseudo_likelihood, rests_on_driver=False),
}


@dataclass
class Request:
    """What the user asks of an estimator, checked. The docstring of ``gridii.estimate`` describes each field."""

    cube: PathLike | Cube | None = None
    model: str | None = None
    method: str = "ii"
    driver: Driver | str | None = None
    delta: float | None = None
    order: int | None = None
    weight: Any = None
    speed_ratio: float | None = None
    fixed: Mapping[str, float | str] | None = None
    prior: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ParameterError(f"Unknown method {self.method!r}. {nearest(self.method, METHODS)}")
        self.check_taken("cube", "order", "weight", "fixed", "prior")
        if self.driver is not None:
            self._check_driver()
        if self.delta is not None:
            self.delta = positive("delta", self.delta)
        if self.order is not None:
            self.order = whole("order", self.order, least=2)
        if self.lags > _HIGHEST_ORDER:
            raise ParameterError(f"order must be at most {_HIGHEST_ORDER:,}, not {self.lags:,}.")

    def check_taken(self, *options: str) -> None:
        """Refuse any of these options that is given, unless the method takes it."""
        for option in options:
            if getattr(self, option) is not None and option not in METHODS[self.method].options:
                takers = listed([name for name, method in METHODS.items() if option in method.options])
                raise ParameterError(f"The method {self.method!r} takes no {option}, which is for {takers}. Drop it.")

    def _check_driver(self) -> None:
        if not isinstance(self.driver, str):
            checked_driver(self.driver)
        elif self.driver not in DRIVERS:
            raise ParameterError(f"Unknown driver {self.driver!r}. {nearest(self.driver, DRIVERS)}")
        elif METHODS[self.method].classical:
            remedy = f"Give a driver such as gridii.{DRIVERS[self.driver].__name__}(1.0), or leave method out."
            raise ParameterError(f"The method {self.method!r} cannot estimate the driver's shape. {remedy}")

    @property
    def has_times(self) -> bool:
        """Whether each sample brings its own spacing."""
        return False

    @property
    def fixed_driver(self) -> Driver | None:
        """The driver, unless its shape is left open."""
        return self.driver if isinstance(self.driver, Driver) else None

    @property
    def lags(self) -> int:
        return self.order or _DEFAULT_ORDER
