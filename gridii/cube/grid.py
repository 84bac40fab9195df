"""The nodes of a spec, and their division into chunks."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridii.cube.spec import Spec
from gridii.model.drivers import Driver
from gridii.model.exponent import log_growth, psi

Box = tuple[slice, slice, slice]


@dataclass(frozen=True)
class Grid:
    """Arrays over the grid have three axes: the driver's shape (of length 1 if it is fixed), η or λ, and φ."""

    spec: Spec

    @cached_property
    def axes(self) -> tuple[np.ndarray, ...]:
        return tuple(axis.points() for axis in self.spec.axes)

    @cached_property
    def drivers(self) -> list[Driver]:
        return self.spec.driver.drivers()

    @property
    def names(self) -> tuple[str, str, str]:
        return self.drivers[0].shape_name, "lambda" if self.by_lambda else "eta", "phi"

    @property
    def by_lambda(self) -> bool:
        return self.spec.grid.lam is not None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def has_shape_axis(self) -> bool:
        return self.shape[0] > 1

    @cached_property
    def growth(self) -> np.ndarray:
        """η − λ, as (shape, 1, φ)."""
        return np.array([log_growth(self.axes[2], driver) for driver in self.drivers])[:, None]

    @cached_property
    def least_eta(self) -> np.ndarray:
        """The η above which a node is kept, as (shape, 1, φ): stationary, and with Ψ(moment) < 0 if that is asked."""
        p = self.spec.grid.moment
        if p is None:
            return self.growth
        return np.array([psi(p, 0.0, self.axes[2], driver) / p for driver in self.drivers])[:, None]

    @cached_property
    def eta(self) -> np.ndarray:
        return np.broadcast_to(self.axes[1][:, None] + (self.growth if self.by_lambda else 0.0), self.shape)

    @cached_property
    def phi(self) -> np.ndarray:
        return np.broadcast_to(self.axes[2], self.shape)

    @cached_property
    def kept(self) -> np.ndarray:
        return self.eta > self.least_eta * (1 + 1e-12)

    def chunk_shape(self, nodes: int | None = None) -> tuple[int, int, int]:
        """A box of at most ``nodes`` grid points with one driver shape.

        A chunk's nodes share the cost of drawing the noise, which is about that of 100 nodes.
        """
        if nodes is None:
            nodes = min(max(math.prod(self.shape) // 8, 256), 2048, max(2**24 // self.spec.bytes_per_node, 32))
        columns = min(self.shape[2], nodes)
        return 1, min(self.shape[1], nodes // columns), columns

    def boxes(self, chunk: tuple[int, ...]) -> Iterator[Box]:
        starts = (range(0, size, step) for size, step in zip(self.shape, chunk, strict=True))
        for i, j, k in itertools.product(*starts):
            yield slice(i, i + 1), slice(j, j + chunk[1]), slice(k, k + chunk[2])
