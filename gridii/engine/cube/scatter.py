"""The points of a spec with ranges. Each has one path, of a length of its own."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridii.engine.cube.grid import Box, Coordinate, Data, Grid
from gridii.engine.cube.spec import Spec

_CHUNK = 50, 2000  # the fewest and the most paths
_CHUNKS = 128  # where those limits allow
_EMULATED, _MOST_EMULATED = 0.28, 100_000
_HAIR = 1e-9  # the half width of the range of an axis with one value, on which nothing then depends
BLOCK = 2**23  # entries that are in memory at a time, of each part of the paths


class Paths(NamedTuple):
    """Some paths: their lengths, their parameters (path, axis), and their entries (path, entry), or NaN."""

    lengths: np.ndarray
    points: np.ndarray
    entries: np.ndarray

    def rows(self, which: Any) -> "Paths":
        return Paths(*(array[which] for array in self))

    @property
    def are_valid(self) -> np.ndarray:
        return np.isfinite(self.entries).all(axis=1)


class Scatter(Grid):
    """Points drawn evenly over the ranges, on their scales, and over the log of the length.

    The lengths crowd towards both ends, where polynomials are least sure and many samples lie.

    The paths that a model runs ``together`` share their length, and their value on any axis with its own noise.

    To the builder and the store it is a grid with one axis, the path's number, and one path at each node. A place is a
    coordinate as a number from −1 to 1.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.names, self.shape, self.paths = ("path",), (self.spec.paths,), 1
        ends = [own if len(own) > 1 else own + np.array([-_HAIR, _HAIR]) for own in self.coordinates]
        self.limits = np.array(ends).T  # (2, axis)
        self.middles, self.halves = self.limits.mean(axis=0)[:, None], np.ptp(self.limits, axis=0)[:, None] / 2
        # The number of paths to which the statistic's law is fitted.
        share = _EMULATED if self.model.learns_statistic else 0.9
        self.emulated = min(int(share * self.spec.paths), BLOCK // len(self.model.statistic.labels), _MOST_EMULATED)

    @cached_property
    def margin(self) -> np.ndarray:
        return np.ones(1)

    def chunk_shape(self, nodes: int | None = None) -> tuple[int, ...]:
        usual = int(np.clip(self.spec.paths // _CHUNKS, *_CHUNK))
        return (min(nodes or usual - usual % self.model.together, self.spec.paths),)

    def drawn(self, numbers: range) -> tuple[np.ndarray, np.ndarray]:
        """The lengths and the parameters (path, axis) of some paths, which follow from the seed and their numbers."""
        bits = np.random.PCG64(np.random.SeedSequence(self.spec.seed, spawn_key=(2,)))
        count, together = len(self.axes) + 1, self.model.together
        first = numbers.start - numbers.start % together
        drawn = np.random.Generator(bits.advance(first * count)).random((numbers.stop - first, count))
        is_shared = [*(axis.own_noise for axis in self.axes), True]
        drawn = np.where(is_shared, drawn[::together].repeat(together, axis=0)[: len(drawn)], drawn)
        *shares, share_of_n = drawn[numbers.start - first :].T
        shortest, longest = self.spec.n[0] - 0.49, self.spec.n[-1] + 0.49
        rows = zip(self.axes, shares, *self.limits, strict=True)
        points = [axis.scale.back(lowest + own * (highest - lowest)) for axis, own, lowest, highest in rows]
        lengths = shortest * (longest / shortest) ** np.sin(np.pi / 2 * share_of_n) ** 2
        return np.rint(lengths).astype(int), np.transpose(points)

    def coordinates_at(self, paths: Paths) -> np.ndarray:
        """The coordinates (path, axis) of some paths."""
        return np.transpose([axis.scale.forward(own) for axis, own in zip(self.axes, paths.points.T, strict=True)])

    def places(self, coordinates: np.ndarray) -> np.ndarray:
        """Those of coordinates (axis, count)."""
        return (coordinates - self.middles) / self.halves

    def length_places(self, n: Any) -> np.ndarray:
        """Those of lengths, as (count, 1), or as (count, 0) if the cube has one length."""
        shortest, *longest = map(math.log, self.spec.n)
        return (np.log(n)[:, None] - shortest) * (2 / (longest[0] - shortest)) - 1 if longest else np.empty((len(n), 0))

    def path_places(self, paths: Paths) -> np.ndarray:
        """Those of some paths' parameters and lengths, as (axis, path)."""
        return np.vstack([self.places(self.coordinates_at(paths).T), self.length_places(paths.lengths).T]).copy()

    def as_stored(self, array: np.ndarray) -> np.ndarray:
        return array

    from_stored = as_stored

    def region(self, box: Box) -> Box:
        return box

    def labels(self) -> dict[str, Coordinate]:
        names, entries = np.array([own.name for own in self.axes], "O"), np.array(self.model.statistic.labels, "O")
        return {
            "parameter": Coordinate(("parameter",), names, "parameter with a range"),
            "statistic": Coordinate(("statistic",), entries, "entry of the auxiliary statistic"),
        }

    def data(self) -> dict[str, Data]:
        return {
            "n": Data(("path",), "int32", "sample length"),
            "point": Data(("path", "parameter"), "float64", "the parameters of each path"),
            "entries": Data(("path", "statistic"), "float32", "the entries of each path, or NaN if it is invalid"),
        }


def grid_of(spec: Spec) -> Grid:
    return Scatter(spec) if spec.has_ranges else Grid(spec)
