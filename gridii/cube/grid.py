"""The nodes of a spec, and their division into chunks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridii.cube.spec import Spec
from gridii.model.base import Axis, Model, Point
from gridii.model.drivers import Driver

Box = tuple[slice, ...]
SHAPE = 0  # the axis of the driver's shape, of length 1 if that is fixed. The model's axes follow
_ROUNDING = 1e-12  # a node on the border, such as η = φ under Ψ(1) < 0, is left out however it rounds
# A chunk's nodes share the drawing of the noise, which costs about as much as 100 of them.
_FEWEST_NODES, _MOST_NODES = 256, 2048
_FEWEST_CHUNKS = 8  # where the grid is large enough, so that a few workers have tasks even with few paths
_CHUNK_BYTES, _ONE_GROUP = 2**24, 32  # a chunk stays this small, unless it could not then fill the lanes


@dataclass(frozen=True)
class Grid:
    spec: Spec

    @property
    def kind(self) -> type[Model]:
        return self.spec.model.kind

    @cached_property
    def drivers(self) -> list[Driver]:
        return self.spec.driver.drivers()

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        heavy = "tails are heavier than the cube's drivers allow, which many zero returns can cause"
        shape = Axis(self.drivers[0].shape_name, "shape of the driver", heavy, "the shocks are close to normal")
        return shape, *self.spec.model_axes

    @cached_property
    def values(self) -> tuple[np.ndarray, ...]:
        """Along each axis."""
        return tuple(values.points() for values in self.spec.values)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The same, on the scales on which the cube is interpolated."""
        return tuple(axis.scale.forward(values) for axis, values in zip(self.axes, self.values, strict=True))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values))

    @cached_property
    def mirror(self) -> int | None:
        """The axis of which the grid holds the positive half alone."""
        return next((k for k, axis in enumerate(self.axes) if axis.mirrored), None)

    @property
    def has_shape_axis(self) -> bool:
        return self.shape[SHAPE] > 1

    @property
    def stored(self) -> slice:
        """The axes that users see: a fixed shape is no dimension."""
        return slice(0 if self.has_shape_axis else 1, None)

    def point(self, coordinates: Any) -> Point:
        """What the model is told of a place on the grid, given as a coordinate or a row of them for each axis."""
        places = zip(self.axes[1:], coordinates[1:], strict=True)
        return {axis.name: axis.scale.back(x) for axis, x in places} | self.spec.model.settings

    @cached_property
    def _mesh(self) -> Point:
        mesh = np.meshgrid(*self.values[1:], indexing="ij", sparse=True)
        return dict(zip(self.names[1:], mesh, strict=True)) | self.spec.model.settings

    def _stacked(self, by_driver: Sequence[Any]) -> np.ndarray:
        return np.array([np.broadcast_to(values, self.shape[1:]) for values in by_driver])

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """Each parameter but β, over the grid."""
        models = [self.kind.on_axes(self._mesh, driver) for driver in self.drivers]
        return {name: self._stacked([model.values[name] for model in models]) for name in list(models[0].values)[1:]}

    @cached_property
    def tabulated(self) -> list[np.ndarray]:
        """Each of the model's tabulated terms, over the grid."""
        terms = [self.kind.tabulated(self._mesh, driver) for driver in self.drivers]
        return [self._stacked(term) for term in zip(*terms, strict=True)]

    @cached_property
    def margin(self) -> np.ndarray:
        return self._stacked([self.kind.margin(self._mesh, driver, self.spec.grid.moment) for driver in self.drivers])

    @cached_property
    def kept(self) -> np.ndarray:
        return self.margin > _ROUNDING

    def processes(self, indices: np.ndarray) -> Model:
        """Those at β = 1 at some nodes (node, axis) of one shape."""
        values = {name: values[*indices.T] for name, values in self.parameters.items()}
        return self.kind.batch(beta=1.0, **values, **self.spec.model.settings, driver=self.drivers[indices[0, SHAPE]])

    def chunk_shape(self, nodes: int | None = None) -> tuple[int, ...]:
        """A box of at most ``nodes`` grid points with one driver shape, which is filled from the last axis."""
        if nodes is None:
            share = max(math.prod(self.shape) // _FEWEST_CHUNKS, _FEWEST_NODES)
            nodes = min(share, _MOST_NODES, max(_CHUNK_BYTES // self.spec.bytes_per_node, _ONE_GROUP))
        steps: list[int] = []
        for size in reversed(self.shape[1:]):
            steps.insert(0, min(size, nodes // math.prod(steps)))
        return 1, *steps

    def boxes(self, chunk: tuple[int, ...]) -> Iterator[Box]:
        starts = (range(0, size, step) for size, step in zip(self.shape, chunk, strict=True))
        for corner in itertools.product(*starts):
            yield tuple(slice(start, start + step) for start, step in zip(corner, chunk, strict=True))
