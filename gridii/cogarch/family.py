"""The coordinates in which the cube's lookup and the local simulation search."""

import math
from dataclasses import dataclass
from typing import Any, Self

from gridii.cogarch.models.base import Axis, Point, Process
from gridii.cogarch.models.drivers import Driver
from gridii.engine.cube.grid import SHAPE, Grid


@dataclass(frozen=True)
class Space:
    """A model's processes at β = 1, as points with one coordinate for each axis, on that axis's scale."""

    kind: type[Process]
    axes: tuple[Axis, ...]  # that of the driver's shape first
    driver: Driver  # its shape counts only if it is fixed
    free_shape: bool
    settings: dict[str, float]
    delta: float = 1.0  # the sampling interval in the coordinates' unit of time

    @classmethod
    def of_grid(cls, grid: Grid, shape: float | None) -> Self:
        """The space of a cube, with this shape fixed, or with None free."""
        driver = grid.drivers[0] if shape is None else grid.drivers[0].with_shape(shape)
        return cls(grid.kind, grid.axes, driver, shape is None, grid.spec.model.settings, grid.spec.delta)

    def point(self, coordinates: Any) -> Point:
        """What the model is told of a place, which is given as a coordinate or a row of them for each axis."""
        places = zip(self.axes[1:], coordinates[1:], strict=True)
        return {axis.name: axis.scale.back(x) for axis, x in places} | self.settings

    def driver_at(self, coordinates: Any) -> Driver:
        return self.driver.with_shape(math.exp(coordinates[SHAPE])) if self.free_shape else self.driver
