"""An open cube as the engine sees it."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import SpecReader, parse_spec

# The limits on what is kept of the values derived from a cube.
_MOST_DERIVED = 24  # the default cube's seven lengths in two forms, and some of about 1 MB beyond them
_MOST_BYTES = 2**26
_MOST_BYTES_PER_BYTE = 2.5  # of the cube, if that is more: a large cube keeps each of its lengths

_LEAST_VALID = 0.95  # of a node's paths. Dropping more would select them
_LEAST_EIGENVALUE = 1e-6  # float32 holds a correlation to 1e-7
T = TypeVar("T")


def _has_full_rank(covariances: np.ndarray) -> np.ndarray:
    """Whether the correlations of each covariance (..., entry, entry) have no eigenvalue as small as rounding."""
    deviations = np.sqrt(np.einsum("...ii->...i", covariances).astype(float))
    with np.errstate(all="ignore"):
        correlations = covariances / (deviations[..., None] * deviations[..., None, :])
    return np.linalg.eigvalsh(np.nan_to_num(correlations, posinf=0, neginf=0))[..., 0] > _LEAST_EIGENVALUE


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
        self._latest: dict[str, tuple[Hashable, Any]] = {}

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
            usable[usable] = _has_full_rank(self.arrays.spread[:, usable]).all(axis=0)
        return usable

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return ``compute()``, which is kept under ``key`` for later queries."""
        value = self._derived.pop(key, None)
        if value is None:
            value = compute()
            self._make_room()
        self._derived[key] = value
        return value

    def latest(self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        """As ``derived``, but keep one value of this kind alone. The next reuses its memory, which saves time."""
        kept = self._latest.get(kind)
        if kept and kept[0] == key:
            return kept[1]
        del kept
        self._latest.pop(kind, None)
        value = compute()
        self._latest[kind] = key, value
        return value

    def _make_room(self) -> None:
        """Drop the derived values that were used longest ago, until the rest are within the limits."""
        room = max(_MOST_BYTES, _MOST_BYTES_PER_BYTE * self.grid.spec.stored_bytes)
        newest_first = reversed(list(self._derived.items()))
        for count, (key, value) in enumerate(newest_first):
            room -= getattr(value, "nbytes", 0)
            if count >= _MOST_DERIVED or room < 0:
                self._derived.pop(key, None)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arrays too, so that the receiver needs no access to the store."""
        spec = self.grid.spec
        return restored, (spec.model.read_spec, spec.table, self.attributes, self.location, tuple(self.arrays))


def restored(
    read_spec: SpecReader, table: dict[str, Any], attributes: dict[str, Any], location: str, arrays: tuple
) -> Contents:
    """Unpickle a cube's contents. The spec is read again, so that a pickle names none of its classes."""
    return Contents(Grid(parse_spec(table, read_spec)), attributes, location, Arrays(*arrays))
