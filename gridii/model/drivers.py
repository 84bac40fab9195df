"""The Lévy processes that drive the model: symmetric, with Var L₁ = 1."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from gridii._checks import nearest, positive
from gridii.errors import ParameterError

DRIVERS: dict[str, type["Driver"]] = {}


@cache
def _relative_sizes(step: float) -> np.ndarray:
    """Of jumps, against a typical one. Those outside this range add under 1e-11 to any moment that is used."""
    return np.exp(np.arange(-30, 6.5, step))


@dataclass(frozen=True)
class Driver(ABC):
    """L = τB + √(1 − τ²) J, with B a Brownian motion, J a pure jump process of variance 1, and τ² = ``brownian``.

    A subclass adds one field, named by ``shape_name``, and gives J's Lévy density and its even moments.
    """

    name: ClassVar[str]
    shape_name: ClassVar[str]
    time_power: ClassVar[float] = 1.0  # L(Δt)/√Δ has the shape multiplied by Δ to this power

    brownian: float = dataclasses.field(default=0.0, kw_only=True)

    def __init_subclass__(cls) -> None:
        """A subclass with a name of its own can be named in specs and saved fits. None replaces one of this file."""
        if "name" not in vars(cls) and {"_density", "_moment"} & set(vars(cls)):
            cls.name = cls.__name__  # it has another law, which no cube or saved fit may take for its parent's
        if "name" in vars(cls) and (cls.name not in DRIVERS or DRIVERS[cls.name].__module__ != __name__):
            DRIVERS[cls.name] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, self.shape_name, positive(self.shape_name, self.shape))
        if not isinstance(self.brownian, Real) or not 0 <= float(self.brownian) < 1:
            raise ParameterError(f"brownian is a share of the variance, from 0 to below 1, not {self.brownian!r}.")
        object.__setattr__(self, "brownian", float(self.brownian))

    @abstractmethod
    def _density(self, x: np.ndarray) -> np.ndarray:
        """J's Lévy density at x > 0."""

    @abstractmethod
    def _moment(self, k: int) -> float:
        """∫x^(2k) over J's Lévy measure."""

    @property
    def shape(self) -> float:
        return getattr(self, self.shape_name)

    def with_shape(self, shape: float) -> Self:
        changes: dict[str, Any] = {self.shape_name: shape}
        return dataclasses.replace(self, **changes)

    def at_spacing(self, delta: float) -> Self:
        """The same process on a clock whose unit is ``delta``, scaled back to variance 1."""
        return self if delta == 1 else self.with_shape(self.shape * delta**self.time_power)

    def jump_moment(self, k: int) -> float:
        """∫x^(2k) ν(dx), for k ≥ 1."""
        return (1 - self.brownian) ** k * self._moment(k)

    def jump_measure(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Sizes |x| spaced ``step`` apart in log |x|, and the mass of ν, both signs together, that each stands for."""
        typical = math.sqrt(self._moment(2))
        x = typical * _relative_sizes(step)
        return x * math.sqrt(1 - self.brownian), 2 * step * x * self._density(x)

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """(x², w) with Σ w f(x²) ≈ ∫f(x²) ν(dx) where f(0) = 0: the trapezoid rule in log |x|, good to 1e-11."""
        x, mass = self.jump_measure(1 / 8)
        reached = np.count_nonzero(mass)  # the density underflows at the far end
        return x[:reached] ** 2, mass[:reached]

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, self.shape_name: self.shape, "brownian": self.brownian}


@dataclass(frozen=True)
class VarianceGamma(Driver):
    """ν(dx) = C/|x| · exp(−√(2C)|x|) dx. L₁ has excess kurtosis 3/C, and C = 1 makes it Laplace."""

    name = "variance-gamma"
    shape_name = "C"

    C: float = 1.0

    def _density(self, x: np.ndarray) -> np.ndarray:
        return self.C / x * np.exp(-math.sqrt(2 * self.C) * x)

    def _moment(self, k: int) -> float:
        return math.factorial(2 * k - 1) / (2 * self.C) ** (k - 1)


@dataclass(frozen=True)
class CompoundPoisson(Driver):
    """``rate`` jumps per unit of time, each normal with variance 1/rate. L₁ has excess kurtosis 3/rate."""

    name = "compound-poisson"
    shape_name = "rate"

    rate: float = 1.0

    def _density(self, x: np.ndarray) -> np.ndarray:
        return self.rate * math.sqrt(self.rate / (2 * math.pi)) * np.exp(-self.rate * x * x / 2)

    def _moment(self, k: int) -> float:
        return _odd_factorial(2 * k - 1) / self.rate ** (k - 1)


@dataclass(frozen=True)
class NormalInverseGaussian(Driver):
    """ν(dx) = α²/(π|x|) · K₁(α|x|) dx, the symmetric NIG process with δ = α. L₁ has excess kurtosis 3/α²."""

    name = "normal-inverse-gaussian"
    shape_name = "alpha"
    time_power = 0.5

    alpha: float = 1.0

    def _density(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import k1

        return self.alpha**2 / (math.pi * x) * k1(self.alpha * x)

    def _moment(self, k: int) -> float:
        return _odd_factorial(2 * k - 1) * _odd_factorial(2 * k - 3) / self.alpha ** (2 * k - 2)


def _odd_factorial(k: int) -> int:
    return math.prod(range(k, 0, -2))


def driver_from_dict(fields: dict[str, Any]) -> Driver:
    """The inverse of ``Driver.to_dict``."""
    arguments = dict(fields)
    name = arguments.pop("name", None)
    if name is None:
        raise ParameterError(f"The driver has no name. Set 'name' to one of: {', '.join(DRIVERS)}.")
    if not isinstance(name, str) or name not in DRIVERS:
        raise ParameterError(f"Unknown driver {name!r}. {nearest(name, DRIVERS)}")
    known = [DRIVERS[name].shape_name, "brownian"]
    for key in arguments:
        if key not in known:
            raise ParameterError(f"The {name} driver has no parameter {key!r}. {nearest(key, known)}")
    return DRIVERS[name](**arguments)


def checked_driver(driver: Any) -> Driver:
    if not isinstance(driver, Driver):
        raise ParameterError(f"driver must be a driver such as gridii.VarianceGamma(1.0), not {driver!r}.")
    return driver
