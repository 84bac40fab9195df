"""An open cube as the engine sees it."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.grid import Grid

# The limits on what is kept of the values derived from a cube.
_MOST_DERIVED = 40  # the default cube's seven lengths in four forms, and some of about 1 MB beyond them
_MOST_BYTES = 2**26
_MOST_BYTES_PER_BYTE = 2.5  # of the cube, if that is more: a large cube keeps each of its lengths

_LEAST_VALID = 0.95  # of a node's paths. Dropping more would select them
_LEAST_EIGENVALUE = 1e-6  # float32 holds a correlation to 1e-7
T = TypeVar("T")


class Contents:
    """A cube's grid and arrays, with a cache of what estimators derive from them.

    ``attributes`` are those of the store's root metadata. ``location`` names the cube in messages, and holds no
    credentials. ``arrays`` may be a function that reads them on first use.
    """

    def __init__(
        self, grid: Grid, attributes: dict[str, Any], location: str, arrays: Arrays | Callable[[], Arrays]
    ) -> None:
        self.grid = grid
        self.attributes = attributes
        self.location = location
        self._arrays = arrays
        self._derived: dict[Hashable, Any] = {}  # in the order of their last use

    @property
    def fingerprint(self) -> str:
        return self.attributes["fingerprint"]

    @property
    def arrays(self) -> Arrays:
        if not isinstance(self._arrays, Arrays):
            self._arrays = self._arrays()
        return self._arrays

    @cached_property
    def usable(self) -> np.ndarray:
        """A mask of the nodes at which nearly every path gave a valid statistic that varies, at every sample length."""
        has_enough_paths = self.arrays.paths >= _LEAST_VALID * self.grid.spec.paths
        has_finite_mean = np.isfinite(self.arrays.mean).all(axis=-1)
        usable = np.all(has_enough_paths & has_finite_mean, axis=0)
        if self.grid.model.statistic.may_degenerate:
            covariances = self.arrays.spread[:, usable]
            deviations = np.sqrt(np.einsum("...ii->...i", covariances).astype(float))
            with np.errstate(all="ignore"):
                correlations = covariances / (deviations[..., None] * deviations[..., None, :])
            eigenvalues = np.linalg.eigvalsh(np.nan_to_num(correlations, posinf=0, neginf=0))
            usable[usable] = np.all(eigenvalues[..., 0] > _LEAST_EIGENVALUE, axis=0)
        return usable

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return ``compute()``, which is kept under ``key``. Past the limits, the values used longest ago make room."""
        value = self._derived.pop(key, None)
        if value is None:
            value = compute()
            room = max(_MOST_BYTES, _MOST_BYTES_PER_BYTE * self.grid.spec.stored_bytes)
            for count, (other, kept) in enumerate(reversed(list(self._derived.items()))):
                room -= getattr(kept, "nbytes", 0)
                if count >= _MOST_DERIVED or room < 0:
                    self._derived.pop(other, None)
        self._derived[key] = value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arrays too, so that the receiver needs no access to the store, and nothing that is derived."""
        return Contents, (Grid(self.grid.spec), self.attributes, self.location, self.arrays)
