"""What the engine needs from a model. Names in specs, results, saved fits and flags follow from its declarations."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gridii._checks import POSITIVE, Range
from gridii.model.drivers import Driver, checked_driver
from gridii.model.noise import Noise, noise_of
from gridii.numerics.scales import LOG, Scale

VARIANCE = 0  # the row of every model's state that holds σ²
LONGEST_BURN_IN = 2_000_000

Point = Mapping[str, Any]  # the name of an axis or a setting → a number, or arrays that broadcast


@dataclass(frozen=True)
class Parameter:
    name: str
    symbol: str
    time_power: float  # at spacing Δ the parameter is multiplied by Δ to this power
    range: Range = POSITIVE
    scale: Scale = LOG  # on which its estimates are about normal


@dataclass(frozen=True)
class Setting:
    """A number that is chosen, and not estimated. Its field has a default, and it has no unit."""

    name: str
    range: Range


class BoundarySubmodels(NamedTuple):
    """Past each end of an axis a part of the model vanishes, and the rest can be read in more than one way.

    A fit that may lie there is not at an edge. Its intervals take in each reading.
    """

    lowest: str  # what is missing there
    highest: str
    consequence: str
    hides: tuple[str, ...]  # the other axes whose edges then mean little


@dataclass(frozen=True)
class Axis:
    """A quantity that a grid may run along."""

    name: str
    description: str
    below: str  # what an estimate at the lowest value suggests
    above: str
    range: Range = POSITIVE
    scale: Scale = LOG  # on which the cube is interpolated
    mirrored: bool = False  # changing its sign changes that of the returns, so a cube needs the positive half alone
    submodels: BoundarySubmodels | None = None


BETA, ETA, PHI = Parameter("beta", "β", 2), Parameter("eta", "η", 1), Parameter("phi", "φ", 1)


class Setup(NamedTuple):
    """The rows that a model's step reads, at β = 1."""

    state: Sequence[Any]  # where a burn-in starts
    constants: Sequence[Any]
    rates: Sequence[Any]  # for ``decayed_share``


@dataclass(frozen=True)
class Model(ABC):
    """One process, or with ``batch`` an array of them. Returns must be √β times those at β = 1, path by path.

    A subclass is a frozen dataclass with a field for each further parameter.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]  # β first
    settings: ClassVar[tuple[Setting, ...]] = ()
    axes: ClassVar[tuple[tuple[Axis, ...], ...]]  # a grid takes one axis from each of these choices
    statistics: ClassVar[tuple[str, ...]]  # those that identify it; the first also gives its volatility filter
    richer: ClassVar[str | None] = None  # the model to try where the data reject this one
    fastest_rate: ClassVar[str] = "eta"  # the parameter that bounds the rates in its setup
    takes_moment: ClassVar[bool] = True  # whether a spec may bound its grid by a moment
    burn_in_memories: ClassVar[float] = 5  # they leave under 1% of the start
    longest_node_burn_in: ClassVar[int] = LONGEST_BURN_IN  # in a cube
    # An estimate is at an edge within this many standard deviations. A density that is flat up to it is 1.7 away.
    near_edge: ClassVar[float] = 2.0
    symmetric: ClassVar[bool]  # whether changing the sign of all returns leaves their law as it is
    # step(state, constants, decay, events, i) gives the return over interval i, and moves ``state`` to its end. It is
    # written with ``numerics.lanes``, so it serves both one float64 path and the builder's float32 lanes.
    step: ClassVar[Callable[..., Any]]

    beta: Any
    driver: Driver = dataclasses.field(kw_only=True)

    def __post_init__(self) -> None:
        declared: tuple[Parameter | Setting, ...] = *self.parameters, *self.settings
        for part in declared:
            object.__setattr__(self, part.name, part.range.checked(part.name, getattr(self, part.name)))
        checked_driver(self.driver)

    @classmethod
    def batch(cls, **fields: Any) -> Self:
        """Processes with one driver, whose parameters are arrays that broadcast. They are not checked."""
        models = object.__new__(cls)
        vars(models).update(fields)
        return models

    @property
    def values(self) -> dict[str, Any]:
        return {parameter.name: getattr(self, parameter.name) for parameter in self.parameters}

    @property
    def setting_values(self) -> dict[str, float]:
        return {setting.name: getattr(self, setting.name) for setting in self.settings}

    @property
    def noise(self) -> Noise:
        """What its step takes its events from."""
        return noise_of(self.driver)

    def estimated(self, with_shape: bool) -> tuple[Parameter, ...]:
        """What a fit reports: the parameters, and then the driver's shape if that is estimated."""
        name = self.driver.shape_name
        return (*self.parameters, Parameter(name, name, self.driver.time_power)) if with_shape else self.parameters

    def replaced(self, **fields: Any) -> Self:
        """With these fields, as arrays or unchecked numbers."""
        return self.batch(**vars(self) | fields)

    def take(self, which: Any) -> Self:
        """Some of an array of processes."""
        arrays = np.broadcast_arrays(*self.values.values())
        return self.replaced(**{name: array[which] for name, array in zip(self.values, arrays, strict=True)})

    def single(self, **fields: Any) -> Self:
        """One process, with these fields."""
        numbers: dict[str, Any] = {name: float(value) for name, value in self.values.items()}
        return type(self)(**vars(self) | numbers | fields)

    def at_spacing(self, delta: float) -> Self:
        """The process whose returns at spacing 1 have the law of this one's at spacing ``delta``."""
        if delta == 1:
            return self
        scaled = {part.name: getattr(self, part.name) * delta**part.time_power for part in self.parameters}
        return self.replaced(**scaled, driver=self.driver.at_spacing(delta))

    @property
    def burn_in(self) -> np.ndarray:
        """The intervals to discard before a path counts as stationary."""
        memories, rate = self.burn_in_memories, self.forgetting_rate
        longest = self.longest_node_burn_in if np.ndim(rate) else LONGEST_BURN_IN
        return np.ceil(memories / np.maximum(rate, memories / longest)).astype(np.int64)

    @property
    @abstractmethod
    def forgetting_rate(self) -> np.ndarray:
        """How fast σ² forgets its start."""

    @property
    @abstractmethod
    def has_variance(self) -> bool:
        """Whether the long-run variance of returns is finite."""

    @abstractmethod
    def require_stationary(self) -> None:
        """Raise a ``ParameterError`` unless the process is strictly stationary."""

    @abstractmethod
    def setup(self, noise: Noise) -> Setup: ...

    @abstractmethod
    def drift(self) -> np.ndarray:
        """The matrix A with which the expected state moves at the rate A·state, plus β in its first row."""

    @abstractmethod
    def quantities(self, delta: float, drivers: list[Driver]) -> dict[str, np.ndarray]:
        """What users quote about a row of processes, in a unit of time in which the spacing is ``delta``.

        ``drivers`` holds one driver for all, or one for each. inf marks what is not finite.
        """

    @classmethod
    def tabulated(cls, point: Point, driver: Driver) -> tuple[np.ndarray, ...]:
        """Smooth terms of ``on_axes`` that are slow to work out. A lookup interpolates them between the nodes."""
        return ()

    @classmethod
    @abstractmethod
    def on_axes(cls, point: Point, driver: Driver, tabulated: Any = ()) -> Self:
        """The processes with β = 1 at these points of a grid. Without ``tabulated`` they are exact."""

    @abstractmethod
    def along(self, axis: str) -> np.ndarray:
        """The inverse of ``on_axes``, for one axis."""

    @classmethod
    @abstractmethod
    def margin(cls, point: Point, driver: Driver, moment: float | None) -> np.ndarray:
        """A smooth function that is positive where a cube keeps its nodes, given the spec's ``moment``."""
