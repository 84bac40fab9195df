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
    """Lay out jump sizes ``step`` apart in their logarithm, as multiples of a typical jump.

    Sizes outside this range add under 1e-11 to any moment that is used.
    """
    return np.exp(np.arange(-30, 6.5, step))


@dataclass(frozen=True)
class Driver(ABC):
    """The base class of the symmetric Lévy processes that drive a model.

    A driver is L = τB + √(1 − τ²) J, where B is a Brownian motion and J is a pure jump process of variance 1, so that
    Var L₁ = 1. ν is the Lévy measure of L. Use `VarianceGamma`, `CompoundPoisson` or `NormalInverseGaussian`.

    Parameters
    ----------
    brownian : float, default 0.0
        τ², the Brownian share of the variance, from 0 to below 1. It is given by keyword.

    Attributes
    ----------
    name : str
        The driver's name in specs and saved fits.
    shape_name : str
        The name of its one shape parameter.
    time_power : float
        L(Δt)/√Δ has the shape multiplied by Δ to this power.

    Raises
    ------
    ParameterError
        If the shape is not a positive number, or ``brownian`` is outside its range.

    Notes
    -----
    A subclass is a frozen dataclass with one more field, named by ``shape_name``. It gives J's Lévy density as
    ``_density`` and the even moments of J's Lévy measure as ``_moment``.

    Examples
    --------
    >>> import gridii
    >>> driver = gridii.VarianceGamma(2.0, brownian=0.3)
    >>> isinstance(driver, gridii.Driver)
    True
    >>> round(driver.brownian + driver.jump_moment(1), 6)
    1.0
    """

    name: ClassVar[str]
    shape_name: ClassVar[str]
    time_power: ClassVar[float] = 1.0

    brownian: float = dataclasses.field(default=0.0, kw_only=True)

    def __init_subclass__(cls) -> None:
        """Register a subclass with a name of its own, so that specs and saved fits can name it.

        The drivers of this file are never replaced.
        """
        if "name" not in vars(cls) and {"_density", "_moment"} & set(vars(cls)):
            cls.name = cls.__name__  # it has another law, which no cube or saved fit may take for its parent's
        built_in = [name for name, kind in DRIVERS.items() if kind.__module__ == __name__]
        if "name" in vars(cls) and cls.name not in built_in:
            DRIVERS[cls.name] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, self.shape_name, positive(self.shape_name, self.shape))
        if not isinstance(self.brownian, Real) or not 0 <= float(self.brownian) < 1:
            raise ParameterError(f"brownian is a share of the variance, from 0 to below 1, not {self.brownian!r}.")
        object.__setattr__(self, "brownian", float(self.brownian))

    @abstractmethod
    def _density(self, x: np.ndarray) -> np.ndarray:
        """Evaluate J's Lévy density at x > 0."""

    @abstractmethod
    def _moment(self, k: int) -> float:
        """Integrate x^(2k) over J's Lévy measure."""

    @property
    def shape(self) -> float:
        """The value of the shape parameter: ``C``, ``rate`` or ``alpha``. A lower one gives heavier tails."""
        return getattr(self, self.shape_name)

    def with_shape(self, shape: float) -> Self:
        """Copy the driver with another shape and the same Brownian share.

        Parameters
        ----------
        shape : float
            The new value of the shape parameter.

        Returns
        -------
        Driver
            A driver of the same class.

        Raises
        ------
        ParameterError
            If ``shape`` is not a positive number.
        """
        changes: dict[str, Any] = {self.shape_name: shape}
        return dataclasses.replace(self, **changes)

    def at_spacing(self, delta: float) -> Self:
        """Give the driver L(Δt)/√Δ: the same process on a clock whose unit is Δ, scaled back to variance 1.

        Parameters
        ----------
        delta : float
            The spacing Δ, in the driver's present unit of time.

        Returns
        -------
        Driver
            A driver of the same class, whose shape is multiplied by ``delta**time_power``.

        Raises
        ------
        ParameterError
            If that shape is not a positive number.
        """
        return self if delta == 1 else self.with_shape(self.shape * delta**self.time_power)

    def jump_moment(self, k: int) -> float:
        """Give an even moment of the Lévy measure, ∫x^(2k) ν(dx).

        Parameters
        ----------
        k : int
            Half the order of the moment, at least 1.

        Returns
        -------
        float
            The moment. At k = 1 it is the jumps' share of the variance, and at k = 2 the excess kurtosis of L₁.
        """
        return (1 - self.brownian) ** k * self._moment(k)

    def jump_measure(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Discretise the Lévy measure ν on jump sizes that are evenly spaced in log |x|.

        Parameters
        ----------
        step : float
            The spacing in log |x|.

        Returns
        -------
        sizes : numpy.ndarray
            The sizes |x|, ascending.
        mass : numpy.ndarray
            The mass of ν that each size stands for, both signs together.
        """
        typical = math.sqrt(self._moment(2))
        x = typical * _relative_sizes(step)
        return x * math.sqrt(1 - self.brownian), 2 * step * x * self._density(x)

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature rule (x², w) for the Lévy measure, as two arrays.

        Σ w f(x²) ≈ ∫f(x²) ν(dx) where f(0) = 0. It is the trapezoid rule in log |x|, and is good to 1e-11.
        """
        x, mass = self.jump_measure(1 / 8)
        reached = np.count_nonzero(mass)  # the density underflows at the far end
        return x[:reached] ** 2, mass[:reached]

    def to_dict(self) -> dict[str, Any]:
        """Describe the driver as specs and saved fits do.

        Returns
        -------
        dict
            The driver's ``name``, its shape under the shape's own name, and ``brownian``.
        """
        return {"name": self.name, self.shape_name: self.shape, "brownian": self.brownian}


@dataclass(frozen=True)
class VarianceGamma(Driver):
    """The symmetric variance gamma driver, which is the default.

    Its jump part has the Lévy measure C/|x| · exp(−√(2C)|x|) dx: infinitely many jumps, with exponential tails.

    Parameters
    ----------
    C : float, default 1.0
        The shape, above 0. Without a Brownian part L₁ has excess kurtosis 3/C, and C = 1 makes it Laplace.
    brownian : float, default 0.0
        The Brownian share of the variance, from 0 to below 1. It is given by keyword.

    Raises
    ------
    ParameterError
        If a parameter is outside its range.

    Examples
    --------
    >>> import gridii
    >>> driver = gridii.VarianceGamma(2.0)
    >>> driver.jump_moment(2)  # the excess kurtosis
    1.5
    >>> driver.at_spacing(0.25)
    VarianceGamma(brownian=0.0, C=0.5)
    """

    name = "variance-gamma"
    shape_name = "C"

    C: float = 1.0

    def _density(self, x: np.ndarray) -> np.ndarray:
        return self.C / x * np.exp(-math.sqrt(2 * self.C) * x)

    def _moment(self, k: int) -> float:
        return math.factorial(2 * k - 1) / (2 * self.C) ** (k - 1)


@dataclass(frozen=True)
class CompoundPoisson(Driver):
    """The compound Poisson driver, with normal jumps.

    Its jump part makes ``rate`` jumps per unit of time on average, each with mean 0 and variance 1/rate.

    Parameters
    ----------
    rate : float, default 1.0
        The jump intensity, above 0. Without a Brownian part L₁ has excess kurtosis 3/rate.
    brownian : float, default 0.0
        The Brownian share of the variance, from 0 to below 1. It is given by keyword. Without one, the return of an
        interval with no jump is exactly 0.

    Raises
    ------
    ParameterError
        If a parameter is outside its range.

    Examples
    --------
    >>> import gridii
    >>> gridii.CompoundPoisson(4.0, brownian=0.5).to_dict()
    {'name': 'compound-poisson', 'rate': 4.0, 'brownian': 0.5}
    """

    name = "compound-poisson"
    shape_name = "rate"

    rate: float = 1.0

    def _density(self, x: np.ndarray) -> np.ndarray:
        return self.rate * math.sqrt(self.rate / (2 * math.pi)) * np.exp(-self.rate * x * x / 2)

    def _moment(self, k: int) -> float:
        return _double_factorial(2 * k - 1) / self.rate ** (k - 1)


@dataclass(frozen=True)
class NormalInverseGaussian(Driver):
    """The symmetric normal inverse Gaussian driver.

    Its jump part has the Lévy measure α²/(π|x|) · K₁(α|x|) dx, where K₁ is a modified Bessel function. That is the NIG
    process with δ = α, which gives it variance 1.

    Parameters
    ----------
    alpha : float, default 1.0
        The shape α, above 0. Without a Brownian part L₁ has excess kurtosis 3/α².
    brownian : float, default 0.0
        The Brownian share of the variance, from 0 to below 1. It is given by keyword.

    Raises
    ------
    ParameterError
        If a parameter is outside its range.

    Examples
    --------
    >>> import gridii
    >>> gridii.NormalInverseGaussian(2.0).jump_moment(2)  # the excess kurtosis
    0.75
    """

    name = "normal-inverse-gaussian"
    shape_name = "alpha"
    time_power = 0.5

    alpha: float = 1.0

    def _density(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import k1

        return self.alpha**2 / (math.pi * x) * k1(self.alpha * x)

    def _moment(self, k: int) -> float:
        return _double_factorial(2 * k - 1) * _double_factorial(2 * k - 3) / self.alpha ** (2 * k - 2)


def _double_factorial(k: int) -> int:
    return math.prod(range(k, 0, -2))


def driver_from_dict(fields: dict[str, Any]) -> Driver:
    """Make a driver from the fields that ``Driver.to_dict`` gives, or raise a ``ParameterError``."""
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
    """Return a user's driver, or raise a ``ParameterError`` if it is not one."""
    if not isinstance(driver, Driver):
        raise ParameterError(f"driver must be a driver such as gridii.VarianceGamma(1.0), not {driver!r}.")
    return driver
