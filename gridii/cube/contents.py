"""An open cube as the engine sees it."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gridii.cube.arrays import Arrays
from gridii.cube.grid import Grid

_MOST_DERIVED = 24  # the default cube's seven lengths, and a dozen tables of about 1 MB
_MOST_BYTES, _MOST_BYTES_PER_BYTE = 2**26, 2.5  # a large cube keeps each of its lengths, and a few tables
_LEAST_VALID = 0.95  # of a node's paths. Dropping more would select them
T = TypeVar("T")


class Contents:
    def __init__(
        self, grid: Grid, attributes: dict[str, Any], location: str, arrays: Arrays | Callable[[], Arrays]
    ) -> None:
        """``arrays`` may be a function that reads them on first use. ``location`` holds no credentials."""
        self.grid, self.attributes, self.location, self._arrays = grid, attributes, location, arrays
        self._derived: dict[Hashable, Any] = {}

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
        """The nodes at which nearly every path gave a valid statistic."""
        paths, mean, _ = self.arrays
        return np.all((paths >= _LEAST_VALID * self.grid.spec.paths) & np.isfinite(mean).all(axis=-1), axis=0)

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """``compute()``, kept between queries. The entries used longest ago make room."""
        value = self._derived.pop(key, None)
        if value is None:
            value = compute()
            room = max(_MOST_BYTES, _MOST_BYTES_PER_BYTE * self.grid.spec.stored_bytes)
            for count, (old, kept) in enumerate(reversed(list(self._derived.items()))):
                room -= getattr(kept, "nbytes", 0)
                if count >= _MOST_DERIVED or room < 0:
                    self._derived.pop(old, None)
        self._derived[key] = value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled cube carries its arrays, so the receiver needs no access to the store."""
        return Contents, (Grid(self.grid.spec), self.attributes, self.location, self.arrays)
