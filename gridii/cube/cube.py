"""An open cube as users see it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from gridii.cube.arrays import coordinates_of, data_of
from gridii.cube.contents import Contents

if TYPE_CHECKING:
    import xarray


class Cube:
    """The averaged statistics of simulated paths over a grid. Get one from ``open_cube`` or ``build_cube``."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def fingerprint(self) -> str:
        """A SHA-256 hash that stands for the whole cube. Every fit records it."""
        return self._contents.fingerprint

    @property
    def spec(self) -> dict[str, Any]:
        """The spec, as a dict that ``build_cube`` takes."""
        return self._contents.grid.spec.to_dict()

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The cube's arrays with their labels, in memory and read-only."""
        import xarray

        grid = self._contents.grid
        data = {
            name: (dims, values if grid.has_shape_axis else values[:, 0], {"long_name": text})
            for (name, (dims, _, text)), values in zip(data_of(grid).items(), self._contents.arrays, strict=True)
        }
        coordinates = {
            name: (dims, values.copy(), {"long_name": text})
            for name, (dims, values, text) in coordinates_of(grid).items()
        }
        return xarray.Dataset(data, coordinates, dict(self._contents.attributes))

    def __reduce__(self) -> tuple[Any, ...]:
        return Cube, (self._contents,)

    def __repr__(self) -> str:
        grid, spec = self._contents.grid, self._contents.grid.spec
        return (
            f"<Cube {self._contents.location}: {spec.statistic}, {int(grid.kept.sum()):,} nodes, {spec.paths:,} paths, "
            f"n {spec.n[0]:,} to {spec.n[-1]:,}>"
        )


def contents_of(cube: Cube) -> Contents:
    """The engine's way in, which is not public."""
    return cube._contents
