"""What a continuous-time GARCH model declares. Names in specs, results, saved fits and flags follow from that."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gridii._checks import POSITIVE, Range
from gridii.cogarch.models.drivers import Driver, checked_driver
from gridii.cogarch.models.noise import Noise, noise_of
from gridii.engine.model import Axis, Parameter

VARIANCE = 0  # the row of every model's state that holds σ²
LONGEST_BURN_IN = 2_000_000

Point = Mapping[str, Any]  # the name of an axis or a setting → a number, or arrays that broadcast


@dataclass(frozen=True)
class ProcessParameter(Parameter):
    """An estimated parameter of a model, with its range and its unit of time."""

    time_power: float  # at spacing Δ the parameter is multiplied by Δ to this power
    range: Range = POSITIVE


BETA = ProcessParameter("beta", 2)
ETA = ProcessParameter("eta", 1)
PHI = ProcessParameter("phi", 1)


class Setup(NamedTuple):
    """The numbers that a model's step reads, at β = 1. Each entry is a float, or an array over nodes."""

    state: Sequence[Any]  # where a burn-in starts
    constants: Sequence[Any]
    rates: Sequence[Any]  # for ``kept_share``; none is above η


@dataclass(frozen=True)
class Process(ABC):
    """A continuous-time GARCH process, or with ``batch`` an array of them.

    A subclass is a frozen dataclass with a field for each parameter after β. Its returns must be √β times those at
    β = 1, path by path, which is why a cube needs no axis for β.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    parameters: ClassVar[tuple[ProcessParameter, ...]]  # β first
    settings: ClassVar[dict[str, Range]] = {}  # numbers without a unit that are chosen. Their fields have defaults
    axes: ClassVar[tuple[tuple[Axis, ...], ...]]  # a grid takes one axis from each of these choices
    limits: ClassVar[dict[str, tuple[float, float]]]  # axis → how far a local simulation goes, per interval
    statistics: ClassVar[tuple[str, ...]]  # those that identify it; the first also gives its volatility filter
    richer: ClassVar[str | None] = None  # the model to try where the data reject this one
    takes_moment: ClassVar[bool] = True  # whether a spec may bound its grid by a moment
    burn_in_memories: ClassVar[float] = 5  # a burn-in, in units of 1/forgetting_rate; 5 leave under 1% of the start
    longest_node_burn_in: ClassVar[int] = LONGEST_BURN_IN  # in a cube
    near_edge: ClassVar[float] = 2.0  # the standard deviations within which an estimate is at an edge
    symmetric: ClassVar[bool]  # whether changing the sign of all returns leaves their law as it is
    # step(state, constants, decay, events, i) gives the return over interval i, and moves ``state`` to its end. It is
    # written with ``numerics.lanes``, so it serves both one float64 path and the builder's float32 lanes.
    step: ClassVar[Callable[..., Any]]

    beta: Any
    driver: Driver = dataclasses.field(kw_only=True)

    def __post_init__(self) -> None:
        ranges = {parameter.name: parameter.range for parameter in self.parameters} | self.settings
        for name, allowed in ranges.items():
            object.__setattr__(self, name, allowed.checked(name, getattr(self, name)))
        checked_driver(self.driver)

    @classmethod
    def batch(cls, **fields: Any) -> Self:
        """Make processes with one driver, whose parameters are arrays that broadcast. They are not checked."""
        models = object.__new__(cls)
        vars(models).update(fields)
        return models

    @property
    def values(self) -> dict[str, Any]:
        """The parameters by name, β first."""
        return {parameter.name: getattr(self, parameter.name) for parameter in self.parameters}

    @property
    def setting_values(self) -> dict[str, float]:
        """The settings by name."""
        return {name: getattr(self, name) for name in self.settings}

    @property
    def kicks(self) -> int:
        """The Brownian kicks that an interval needs at the most demanding node. There are none unless σ² feels them."""
        return 0

    @property
    def noise(self) -> Noise:
        """The sampler of the events that the model's step reads."""
        return noise_of(self.driver)

    def replaced(self, **fields: Any) -> Self:
        """Copy the process with some fields changed. They may be arrays, and are not checked."""
        return self.batch(**vars(self) | fields)

    def take(self, which: Any) -> Self:
        """Select from an array of processes by a NumPy index."""
        arrays = np.broadcast_arrays(*self.values.values())
        return self.replaced(**{name: array[which] for name, array in zip(self.values, arrays, strict=True)})

    def at_spacing(self, delta: float) -> Self:
        """The process whose returns at spacing 1 have the law of this one's at spacing ``delta``."""
        if delta == 1:
            return self
        scaled = {part.name: getattr(self, part.name) * delta**part.time_power for part in self.parameters}
        return self.replaced(**scaled, driver=self.driver.at_spacing(delta))

    @property
    def burn_in(self) -> np.ndarray:
        """The number of intervals to discard before a path counts as stationary."""
        memories = self.burn_in_memories
        rate = self.forgetting_rate
        longest = self.longest_node_burn_in if np.ndim(rate) else LONGEST_BURN_IN
        return np.ceil(memories / np.maximum(rate, memories / longest)).astype(np.int64)

    @property
    @abstractmethod
    def forgetting_rate(self) -> np.ndarray:
        """The rate at which σ² forgets its start, per unit of time."""

    @property
    @abstractmethod
    def has_variance(self) -> bool:
        """Whether the long-run variance of returns is finite."""

    @abstractmethod
    def require_stationary(self) -> None:
        """Raise a ``ParameterError`` unless the process is strictly stationary."""

    @abstractmethod
    def setup(self, noise: Noise) -> Setup:
        """Give the first state, the constants and the decay rates with which ``step`` runs on this noise."""

    @abstractmethod
    def drift(self) -> np.ndarray:
        """The matrix A with which the expected state moves at the rate A·state, plus β in its first row."""

    @abstractmethod
    def quantities(self, delta: float, drivers: list[Driver]) -> dict[str, np.ndarray]:
        """Work out what users quote about a row of processes, such as half-lives.

        They are in a unit of time in which the spacing is ``delta``. ``drivers`` holds one driver for all processes, or
        one for each. inf marks what is not finite.
        """

    @classmethod
    def tabulated(cls, point: Point, driver: Driver) -> tuple[np.ndarray, ...]:
        """Work out the slow, smooth terms of ``on_axes``, which a lookup interpolates between the nodes."""
        return ()

    @classmethod
    @abstractmethod
    def on_axes(cls, point: Point, driver: Driver, tabulated: Any = ()) -> Self:
        """The processes with β = 1 at these points of a grid. Without ``tabulated`` they are exact."""

    @abstractmethod
    def along(self, axis: str) -> np.ndarray:
        """Give the coordinate of the processes on one axis of a grid. This is the inverse of ``on_axes``."""

    @classmethod
    @abstractmethod
    def margin(cls, point: Point, driver: Driver, moment: float | None) -> np.ndarray:
        """A smooth function that is positive where a cube keeps its nodes, given the spec's ``moment``."""


def estimated(kind: type[Process], free_driver: Driver | None) -> tuple[ProcessParameter, ...]:
    """List what a fit reports: a model's parameters, and then the shape of its driver if that is estimated."""
    if free_driver is None:
        return kind.parameters
    name = free_driver.shape_name
    return (*kind.parameters, ProcessParameter(name, free_driver.time_power))
