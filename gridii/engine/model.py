"""The seam between the engine and a model.

To build a cube the engine asks a model one thing: the statistics of these paths at these nodes. To look a sample up it
needs only what the model declares: its axes, its statistic's entries, and any parameter that needs no axis. A model may
add to that: a region inside its grid (``margins``), parameters that follow from the axes (``derived``), a mirror
(``Axis.mirrored``), or ``BoundarySubmodels``.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from gridii._checks import POSITIVE, Range
from gridii.numerics.scales import LINEAR, LOG, Scale

if TYPE_CHECKING:
    from gridii.engine.cube.spec import Spec

Nodes = Mapping[str, np.ndarray]  # the name of an axis, or of a derived parameter → its value at each node
Misfits = Mapping[str, tuple[str, str]]  # an entry → what it means that it is too low, and too high


@dataclass(frozen=True)
class Parameter:
    """A quantity that a fit reports."""

    name: str
    scale: Scale = field(default=LOG, kw_only=True)  # on which its estimates are about normal


class Level(NamedTuple):
    """A positive parameter that needs no axis, since it only adds power·log(value) to the statistic's first entry.

    A cube is simulated where it is 1, and a lookup solves for it in closed form.
    """

    name: str
    power: float = 1.0


class BoundarySubmodels(NamedTuple):
    """The smaller models that remain past each end of an axis, where a part of the model vanishes.

    The rest is then not identified: it can be read in more than one way. A fit that may lie there is not at an edge,
    and its intervals take in each submodel.
    """

    lowest: str  # what is missing past the lowest value
    highest: str  # what is missing past the highest
    consequence: str  # what that means for a fit, in the words of its warning
    hides: tuple[str, ...]  # the other axes whose edges then mean little


@dataclass(frozen=True)
class Axis:
    """A quantity that a grid may run along."""

    name: str
    description: str
    below: str = "the truth may lie lower"  # what an estimate at the lowest value suggests
    above: str = "the truth may lie higher"
    range: Range = POSITIVE
    scale: Scale = LOG  # on which the cube is interpolated
    submodels: BoundarySubmodels | None = None
    mirrored: bool = False  # changing its sign changes that of the sample, so a cube needs the positive half alone
    # Whether the law of the noise depends on it. Nodes then share their noise only within one of its values, so a chunk
    # holds just one. If it has no other, it is a setting of the cube, and no dimension.
    own_noise: bool = False


class Statistic(ABC):
    """An auxiliary statistic: a map from a sample to a short vector."""

    check_entries: int = 0  # so many last entries, before any centre, test the model and do not move the estimate
    odd_entries: ClassVar[tuple[str, ...]] = ()  # they change sign with the sample; the first follows a mirrored axis
    misfits: ClassVar[Misfits] = MappingProxyType({})
    may_degenerate: ClassVar[bool] = False  # whether at some nodes its entries may be constant, or follow from others
    is_iterated: ClassVar[bool] = False  # whether it is a search, which rounding may send to another optimum
    failure: ClassVar[str] = "The sample's statistic is not finite. Check the data."

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]:
        """The names of the entries, as cubes store them."""

    @abstractmethod
    def of_sample(self, sample: np.ndarray) -> np.ndarray:
        """Work out the entries for one sample, given as a writable and contiguous float64 array."""

    @property
    def shortest_sample(self) -> int:
        """The fewest observations on which it can be worked out."""
        return 1

    @property
    def is_weighted(self) -> bool:
        """Whether the engine's lookup serves its cubes. If not, the model brings a lookup of its own."""
        return True

    @property
    def keeps_covariance(self) -> bool:
        """Whether a cube holds the full covariance across paths, which the lookup needs, or the variances alone."""
        return True

    @cached_property
    def signs(self) -> np.ndarray:
        """The factor on each entry when the sample changes its sign."""
        return np.array([-1.0 if name in self.odd_entries else 1.0 for name in self.labels])


class Wording(NamedTuple):
    """The model's own words, for the engine's messages."""

    title: str = "the model"
    observations: str = "observations"
    at_border: str = "it reaches the border of the region that the cube covers"
    edge_remedy: str = "Use a longer sample or a wider cube."
    rejection_remedy: str = "Try another model."


class Model(ABC):
    """A family of processes, with a statistic that tells them apart.

    A subclass sets ``axes`` and ``statistic``, and gives the two abstract methods. All else has a default, under which
    the axes are the parameters. A model is pickled into each task of a build.

    The hooks that take ``values`` are given those along each axis, and answer with arrays over the whole grid. Those
    that take ``coordinates`` are given a number or a row for each axis, on that axis's scale.
    """

    axes: tuple[Axis, ...]
    statistic: Statistic
    level: Level | None = None
    # The name of a parameter that needs no axis, since it is added to the sample. The statistic's last entry is then
    # the sample's centre, over its size if there is a level, and no other entry depends on it. A cube is simulated
    # where it is 0.
    location: str | None = None
    rounded: tuple[str, ...] = ()  # the parameters that it takes for whole numbers, as ``check_assumptions`` finds
    chunk_nodes: ClassVar[tuple[int, int]] = 256, 2048  # the fewest and the most in a chunk, if they share noise
    learns_statistic: ClassVar[bool] = True  # with ranges: whether a network cuts its entries to one for each parameter
    together: ClassVar[int] = 1  # and so many paths share their noise, their length and any ``own_noise`` axis
    reach: ClassVar[float] = 500.0  # a sample may be so many times a cube's longest length. The cube's error grows
    # Whether any stretch of a sample is known to be a sample too, and the statistic to settle as an average does.
    is_stationary: ClassVar[bool] = False
    # Whether the process hardly changes past the grid's ends, so that a sample which points far past them still has
    # its closest model there.
    ends_are_limits: ClassVar[bool] = False
    derives_parameters: ClassVar[bool] = False  # whether ``values_at`` gives others than the axes

    @classmethod
    @abstractmethod
    def read_spec(cls, table: Any) -> "Spec":
        """Check the keys of a spec file or of a cube's metadata, or raise a ``ValueError`` whose text is a clause."""

    @abstractmethod
    def statistics(self, nodes: Nodes, lengths: Sequence[int], seed: int, paths: range) -> Iterator[np.ndarray]:
        """Yield the statistic of each path as an array (length, entry, node), which may be reused for the next.

        A path's noise follows from the seed and its number alone, so that the means are smooth from node to node. An
        entry that is not finite marks the path as invalid at that node and length.
        """

    def scattered_statistics(self, points: Nodes, lengths: Sequence[int], seed: int, paths: range) -> np.ndarray:
        """The statistic (path, entry) of paths that each have a point, a length and noise of their own. For ranges."""
        raise NotImplementedError

    def fresh_sample(self, values: Mapping[str, float], n: int, seed: int, index: int) -> np.ndarray | None:
        """A sample at these parameters whose noise is no cube's, or None if it is invalid. ``check_cube`` needs it."""
        raise NotImplementedError

    def check_nodes(self, parameters: Nodes, kept: np.ndarray) -> None:  # noqa: B027
        """Raise a ``SpecError`` if the ``kept`` nodes cannot be simulated. All arrays are over the grid."""

    def check_assumptions(self, spec: "Spec") -> None:  # noqa: B027
        """Raise a ``SpecError`` if a few simulations show that a lookup in this model's spec would go wrong."""

    def changes_from(self, earlier: "Model") -> list[str]:
        """What has changed since an earlier build from a spec with the same keys, such as a function that it names."""
        return []

    def margins(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """A smooth function that is positive in the region whose nodes are simulated. It may broadcast to the grid."""
        return np.array(np.inf)

    def derived(self, values: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """The parameters that follow from the axes."""
        return {}

    def tabulated(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The slow, smooth terms of ``values_at``, which a lookup interpolates between the nodes."""
        return []

    @property
    def fixed(self) -> Mapping[str, float]:
        """The axes that a lookup holds at one value."""
        return {}

    @property
    def shape_entries(self) -> slice:
        """The statistic's entries that depend on neither the level nor the location."""
        return slice(bool(self.level), -1 if self.location else None)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What a fit reports."""
        location = [Parameter(self.location, scale=LINEAR)] if self.location else []
        level = [Parameter(self.level.name)] if self.level else []
        free = (Parameter(axis.name, scale=axis.scale) for axis in self.axes if axis.name not in self.fixed)
        return (*location, *level, *free)

    def values_at(self, coordinates: Any, tabulated: np.ndarray | None = None) -> dict[str, Any]:
        """The parameters at one point, or at many with their ``tabulated`` terms, where a cube's level is."""
        values = {axis.name: axis.scale.back(x) for axis, x in zip(self.axes, coordinates, strict=True)}
        return values | {self.level.name: 1.0} if self.level else values

    @property
    def near_edge(self) -> float:
        """The standard deviations within which an estimate is at an edge. A density that is flat up to it has 1.7."""
        return 2.0

    @property
    def wording(self) -> Wording:
        return Wording()

    @property
    def region(self) -> str:
        """Which nodes a cube keeps, in a few words."""
        return "all"

    def facts(self, spec: "Spec") -> dict[str, str]:
        """What describes a cube beside its axes, its lengths and its paths."""
        return {}
