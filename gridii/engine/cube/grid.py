"""The nodes of a spec, and their division into chunks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gridii.engine.cube.spec import Spec
from gridii.engine.model import Axis, Model, Nodes

Box = tuple[slice, ...]  # the part of the grid that one chunk covers: a slice of each axis
T = TypeVar("T")
_ROUNDING = 1e-12  # a node on the region's border is left out however it rounds

_FEWEST_CHUNKS = 8  # where the grid is large enough, so that a few workers have tasks even with few paths
_CHUNK_BYTES = 2**24  # a chunk stays this small, unless it could not then fill one group of lanes
_ONE_GROUP = 32


@dataclass(frozen=True)
class Grid:
    """The nodes of a spec: every combination of a value on each of the model's axes.

    An array "over the grid" has one dimension for each axis.
    """

    spec: Spec

    @property
    def model(self) -> Model:
        return self.spec.model

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.model.axes

    @property
    def values(self) -> tuple[np.ndarray, ...]:
        """The values along each axis."""
        return self.spec.values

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

    @cached_property
    def _unstored(self) -> list[int]:
        """The axes that files and users do not see: those with their own noise and a single value."""
        return [k for k, axis in enumerate(self.axes) if axis.own_noise and self.shape[k] == 1]

    def stored(self, by_axis: Sequence[T]) -> tuple[T, ...]:
        """Of one item for each axis, keep those of the axes that files and users see."""
        return tuple(item for k, item in enumerate(by_axis) if k not in self._unstored)

    def as_stored(self, array: np.ndarray) -> np.ndarray:
        """View an array (n, all axes, ...) with the stored axes alone."""
        return array.squeeze(tuple(1 + k for k in self._unstored))

    def from_stored(self, array: np.ndarray) -> np.ndarray:
        """Undo ``as_stored``."""
        return np.expand_dims(array, tuple(1 + k for k in self._unstored))

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """The value of each axis, and then of each parameter that follows from them, over the grid."""
        mesh = np.meshgrid(*self.values, indexing="ij", copy=False)
        return dict(zip(self.names, mesh, strict=True)) | self.model.derived(self.values)

    @cached_property
    def tabulated(self) -> list[np.ndarray]:
        """Each of the model's tabulated terms, over the grid."""
        return self.model.tabulated(self.values)

    @cached_property
    def margin(self) -> np.ndarray:
        """How far each node lies inside the model's region. It is negative outside."""
        return self.model.margins(self.values)

    @cached_property
    def kept(self) -> np.ndarray:
        """A mask of the nodes inside the model's region, which alone are simulated."""
        return self.margin > _ROUNDING

    def nodes(self, indices: np.ndarray) -> Nodes:
        """The parameters at the nodes with these indices (node, axis)."""
        return {name: values[*indices.T] for name, values in self.parameters.items()}

    def chunk_shape(self, nodes: int | None = None) -> tuple[int, ...]:
        """The shape of a chunk: at most ``nodes`` nodes that share their noise, filled from the last axis."""
        if nodes is None:
            fewest, most = self.model.chunk_nodes
            for_enough_chunks = max(math.prod(self.shape) // _FEWEST_CHUNKS, fewest)
            for_small_files = max(_CHUNK_BYTES // self.spec.bytes_per_node, _ONE_GROUP)
            nodes = min(for_enough_chunks, for_small_files, most)
        steps: list[int] = []
        for axis, size in zip(self.axes[::-1], self.shape[::-1], strict=True):
            steps.insert(0, 1 if axis.own_noise else min(size, nodes // math.prod(steps)))
        return tuple(steps)

    def boxes(self, chunk: tuple[int, ...]) -> Iterator[Box]:
        """The box of each chunk of this shape, in the order in which chunks are numbered."""
        starts = (range(0, size, step) for size, step in zip(self.shape, chunk, strict=True))
        for corner in itertools.product(*starts):
            yield tuple(slice(start, start + step) for start, step in zip(corner, chunk, strict=True))
