"""An open cube."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridii.storage.manifest import Manifest

if TYPE_CHECKING:
    import xarray


class Arrays(NamedTuple):
    """Each is (n, driver shape, η or λ, φ, ...), and read-only."""

    paths: np.ndarray
    mean: np.ndarray
    spread: np.ndarray


class Cube:
    """The averaged statistics of simulated paths over a grid. Get one from ``open_cube`` or ``build_cube``."""

    def __init__(self, manifest: Manifest, location: str, load: Callable[[], Arrays]) -> None:
        self._manifest, self._location, self._load = manifest, location, load
        self._grid = manifest.layout.grid
        self._derived: dict[Any, Any] = {}  # what the lookups work out from the arrays, kept between queries

    @property
    def fingerprint(self) -> str:
        """A SHA-256 hash that stands for the whole cube. Every fit records it."""
        return self._manifest.attributes["fingerprint"]

    @property
    def spec(self) -> dict[str, Any]:
        """The spec, as a dict that ``build_cube`` takes."""
        return self._grid.spec.to_dict()

    @cached_property
    def _arrays(self) -> Arrays:
        return self._load()

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The cube's arrays with their labels, in memory and read-only."""
        import xarray

        layout = self._manifest.layout
        data = {}
        for name, values in zip(layout.data_names, self._arrays, strict=True):
            variable = layout.variables[name]
            data[name] = variable.dims, values.reshape(variable.shape), {"long_name": variable.description}
        coordinates = {
            name: (dims, values.copy(), {"long_name": text})
            for name, (dims, values, text) in layout.coordinates.items()
        }
        return xarray.Dataset(data, coordinates, dict(self._manifest.attributes))

    def __getstate__(self) -> dict[str, Any]:
        """A pickled cube carries its arrays, so the receiver needs no access to the store."""
        return {
            "_manifest": self._manifest,
            "_location": self._location,
            "_grid": self._grid,
            "_arrays": self._arrays,
            "_derived": {},
        }

    def __repr__(self) -> str:
        spec = self._grid.spec
        return (
            f"<Cube {self._location}: {spec.statistic}, {int(self._grid.kept.sum()):,} nodes, {spec.paths:,} paths, "
            f"n {spec.n[0]:,} to {spec.n[-1]:,}>"
        )
