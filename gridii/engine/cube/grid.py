"""The nodes of a spec, and their division into chunks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridii.cogarch.models.base import Axis, Point, Process
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.spec import Spec

Box = tuple[slice, ...]  # the part of the grid that one chunk covers: a slice of each axis
SHAPE = 0  # the axis of the driver's shape, of length 1 if that is fixed. The model's axes follow
_ROUNDING = 1e-12  # a node on the border, such as η = φ under Ψ(1) < 0, is left out however it rounds

# The size of a chunk. Its nodes share the drawing of the noise, which costs about as much as 100 of them.
_FEWEST_NODES = 256
_MOST_NODES = 2048
_FEWEST_CHUNKS = 8  # where the grid is large enough, so that a few workers have tasks even with few paths
_CHUNK_BYTES = 2**24  # a chunk stays this small, unless it could not then fill one group of lanes
_ONE_GROUP = 32


@dataclass(frozen=True)
class Grid:
    """The nodes of a spec: every combination of a driver's shape and a value on each of the model's axes.

    An array "over the grid" has one dimension for each axis, the shape's first. β is no axis: it only scales the
    returns, so every node is simulated at β = 1.
    """

    spec: Spec

    @property
    def kind(self) -> type[Process]:
        """The class of the spec's model."""
        return self.spec.model.kind

    @cached_property
    def drivers(self) -> list[Driver]:
        """The driver at each value of the shape's axis."""
        return self.spec.driver.drivers()

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """The axis of the driver's shape, and then the model's axes."""
        at_low_edge = "tails are heavier than the cube's drivers allow, which many zero returns can cause"
        at_high_edge = "the shocks are close to normal"
        shape = Axis(self.drivers[0].shape_name, "shape of the driver", at_low_edge, at_high_edge)
        return shape, *self.spec.model_axes

    @cached_property
    def values(self) -> tuple[np.ndarray, ...]:
        """The values along each axis."""
        return tuple(values.points() for values in self.spec.values)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The values along each axis, on the scale on which the cube is interpolated."""
        return tuple(axis.scale.forward(values) for axis, values in zip(self.axes, self.values, strict=True))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(map(len, self.values))

    @cached_property
    def mirror(self) -> int | None:
        """The index of the axis of which the grid holds only the positive half, if there is one."""
        return next((k for k, axis in enumerate(self.axes) if axis.mirrored), None)

    @property
    def has_shape_axis(self) -> bool:
        return self.shape[SHAPE] > 1

    @property
    def stored(self) -> slice:
        """A slice of the axes that files and users see: a fixed shape of the driver is no dimension."""
        return slice(0 if self.has_shape_axis else 1, None)

    def point(self, coordinates: Any) -> Point:
        """Turn coordinates, one or a row for each axis, into the model's axis values and settings by name."""
        places = zip(self.axes[1:], coordinates[1:], strict=True)
        return {axis.name: axis.scale.back(x) for axis, x in places} | self.spec.model.settings

    @cached_property
    def _mesh(self) -> Point:
        """The ``point`` of all nodes at once, as arrays that broadcast over the model's axes."""
        mesh = np.meshgrid(*self.values[1:], indexing="ij", sparse=True)
        return dict(zip(self.names[1:], mesh, strict=True)) | self.spec.model.settings

    def _stacked(self, by_driver: Sequence[Any]) -> np.ndarray:
        """Join one result for each driver into an array over the grid."""
        return np.array([np.broadcast_to(values, self.shape[1:]) for values in by_driver])

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """Each parameter but β, over the grid."""
        models = [self.kind.on_axes(self._mesh, driver) for driver in self.drivers]
        _beta, *names = models[0].values
        return {name: self._stacked([model.values[name] for model in models]) for name in names}

    @cached_property
    def tabulated(self) -> list[np.ndarray]:
        """Each of the model's tabulated terms, over the grid."""
        terms = [self.kind.tabulated(self._mesh, driver) for driver in self.drivers]
        return [self._stacked(term) for term in zip(*terms, strict=True)]

    @cached_property
    def margin(self) -> np.ndarray:
        """How far each node lies inside the spec's region: stationary, or with Ψ(moment) < 0. Negative outside."""
        return self._stacked([self.kind.margin(self._mesh, driver, self.spec.grid.moment) for driver in self.drivers])

    @cached_property
    def kept(self) -> np.ndarray:
        """A mask of the nodes inside the spec's region, which alone are simulated."""
        return self.margin > _ROUNDING

    def processes(self, indices: np.ndarray) -> Process:
        """The processes at β = 1 at some nodes, as one batch.

        ``indices`` is (node, axis), and all its nodes have the same driver.
        """
        values = {name: values[*indices.T] for name, values in self.parameters.items()}
        driver = self.drivers[indices[0, SHAPE]]
        return self.kind.batch(beta=1.0, **values, **self.spec.model.settings, driver=driver)

    def chunk_shape(self, nodes: int | None = None) -> tuple[int, ...]:
        """The shape of a chunk: at most ``nodes`` nodes with one driver, filled from the last axis."""
        if nodes is None:
            for_enough_chunks = max(math.prod(self.shape) // _FEWEST_CHUNKS, _FEWEST_NODES)
            for_small_files = max(_CHUNK_BYTES // self.spec.bytes_per_node, _ONE_GROUP)
            nodes = min(for_enough_chunks, for_small_files, _MOST_NODES)
        steps: list[int] = []
        for size in reversed(self.shape[1:]):
            steps.insert(0, min(size, nodes // math.prod(steps)))
        return 1, *steps

    def boxes(self, chunk: tuple[int, ...]) -> Iterator[Box]:
        """The box of each chunk of this shape, in the order in which chunks are numbered."""
        starts = (range(0, size, step) for size, step in zip(self.shape, chunk, strict=True))
        for corner in itertools.product(*starts):
            yield tuple(slice(start, start + step) for start, step in zip(corner, chunk, strict=True))
