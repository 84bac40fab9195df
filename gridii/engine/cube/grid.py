"""The nodes of a spec's grid or the points of its ranges, their division into chunks, and the arrays over them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridii.engine.cube.spec import Spec
from gridii.engine.model import Nodes

Box = tuple[slice, ...]  # the part of the grid that one chunk covers: a slice of each axis
T = TypeVar("T")
_ROUNDING = 1e-12  # a node on the region's border is left out however it rounds

_FEWEST_CHUNKS = 8  # where the grid is large enough, so that a few workers have tasks even with few paths
_CHUNK_BYTES = 2**24  # a chunk stays this small, unless it could not then fill one group of lanes
_ONE_GROUP = 32


@dataclass
class Grid:
    """The nodes of a spec: every combination of a value on each of the model's axes.

    An array "over the grid" has one dimension for each axis.
    """

    spec: Spec

    def __post_init__(self) -> None:
        self.model = self.spec.model
        self.axes = self.model.axes
        self.names = tuple(axis.name for axis in self.axes)
        self.values = self.spec.values  # along each axis
        self.shape = tuple(map(len, self.values))
        self.paths = self.spec.paths  # at each node
        # The same values on the scales on which the cube is interpolated.
        self.coordinates = tuple(axis.scale.forward(own) for axis, own in zip(self.axes, self.values, strict=True))
        # The axis of which the grid holds only the positive half, if there is one.
        self.mirror = next((k for k, axis in enumerate(self.axes) if axis.mirrored), None)
        # Files and users do not see an axis with its own noise and a single value.
        self._unstored = [k for k, axis in enumerate(self.axes) if axis.own_noise and self.shape[k] == 1]

    def stored(self, by_axis: Sequence[T]) -> tuple[T, ...]:
        """Of one item for each axis, keep those of the axes that files and users see."""
        return tuple(item for k, item in enumerate(by_axis) if k not in self._unstored)

    def as_stored(self, array: np.ndarray) -> np.ndarray:
        """View an array (n, all axes, ...) with the stored axes alone."""
        return array.squeeze(tuple(1 + k for k in self._unstored))

    def from_stored(self, array: np.ndarray) -> np.ndarray:
        """Undo ``as_stored``."""
        return np.expand_dims(array, tuple(1 + k for k in self._unstored))

    def region(self, box: Box) -> Box:
        """The part of each stored array that a box covers."""
        return slice(None), *self.stored(box)

    def labels(self) -> dict[str, "Coordinate"]:
        """The coordinates by name: the grid's axes, n, the statistic's entries, and each parameter that is no axis."""
        statistic = self.model.statistic
        labels = np.array(statistic.labels, object)
        axes = self.stored(list(zip(self.axes, self.values, strict=True)))
        coordinates = {axis.name: Coordinate((axis.name,), values, axis.description) for axis, values in axes}
        coordinates["n"] = Coordinate(("n",), np.array(self.spec.n, np.int64), "sample length")
        coordinates["statistic"] = Coordinate(("statistic",), labels, "entry of the auxiliary statistic")
        if statistic.keeps_covariance:
            coordinates["other_statistic"] = Coordinate(("other_statistic",), labels, "second entry of a covariance")
        for name, values in self.parameters.items():
            if name not in self.names:
                at_nodes = values.reshape(self.stored(self.shape))
                coordinates[name] = Coordinate(self.stored(self.names), at_nodes, f"{name} at each node")
        return coordinates

    def data(self) -> dict[str, "Data"]:
        """The data arrays by their stored names, in the order of ``Arrays``."""
        nodes = ("n", *self.stored(self.names))
        level = self.model.level
        across = "of the statistic across paths" + (f", at {level.name} = 1" if level else "")
        further = ["other_statistic"] * self.model.statistic.keeps_covariance
        spread = "covariance" if further else "variance"
        return {
            "count": Data(nodes, "int32", "valid paths: 0 where the node is left out, -1 where it is not built"),
            "mean": Data((*nodes, "statistic"), "float32", f"mean {across}"),
            spread: Data((*nodes, "statistic", *further), "float32", f"{spread} {across}"),
        }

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
        """How far each node lies inside the model's region, which is negative outside.

        It broadcasts to the grid: along an axis on which it is constant it has a length of 1, and takes no memory.
        """
        return np.array(self.model.margins(self.values), ndmin=len(self.shape))

    @cached_property
    def _kept(self) -> np.ndarray:
        return self.margin > _ROUNDING

    @cached_property
    def kept(self) -> np.ndarray:
        """A mask of the nodes inside the model's region, which alone are simulated."""
        return np.broadcast_to(self._kept, self.shape)

    def nearest_kept(self, shares: Sequence[float]) -> tuple[int, ...]:
        """The indices of the kept node nearest a place, which is given as a share of each axis."""
        gaps = [np.abs(np.linspace(0, 1, size) - share) for size, share in zip(self.shape, shares, strict=True)]
        varies = [size > 1 for size in self._kept.shape]
        distances = sum(np.ix_(*(gap if own else [0.0] for gap, own in zip(gaps, varies, strict=True))))
        found = np.unravel_index(np.where(self._kept, distances, np.inf).argmin(), self._kept.shape)
        return tuple(int(k if own else gap.argmin()) for k, gap, own in zip(found, gaps, varies, strict=True))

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

    def _corners(self, chunk: tuple[int, ...]) -> list[range]:
        """The indices along each axis at which chunks of this shape start."""
        return [range(0, size, step) for size, step in zip(self.shape, chunk, strict=True)]

    def boxes(self, chunk: tuple[int, ...]) -> Iterator[Box]:
        """The box of each chunk of this shape, in the order in which chunks are numbered."""
        for corner in itertools.product(*self._corners(chunk)):
            yield tuple(slice(start, start + step) for start, step in zip(corner, chunk, strict=True))

    def box(self, chunk: tuple[int, ...], number: int) -> Box:
        """The box of the chunk with this number."""
        place = map(int, np.unravel_index(number, list(map(len, self._corners(chunk)))))
        return tuple(slice(k * step, (k + 1) * step) for k, step in zip(place, chunk, strict=True))

    def kept_counts(self, chunk: tuple[int, ...], groups: Iterable[range]) -> Iterator[np.ndarray]:
        """For each range of chunks' numbers, how many nodes each of those chunks keeps."""
        corners = self._corners(chunk)
        counts = list(map(len, corners))
        sums = self._kept
        widths = []  # of the chunks, along an axis that the sums do not cover
        for k, starts in enumerate(corners):
            if sums.shape[k] > 1:
                sums = np.add.reduceat(sums, starts, axis=k, dtype=int)
                widths.append(np.ones(len(starts), int))
            else:
                widths.append(np.diff([*starts, self.shape[k]]))
        for numbers in groups:
            places = np.unravel_index(np.arange(numbers.start, numbers.stop), counts)
            yield np.broadcast_to(sums, counts)[places] * math.prod(map(np.take, widths, places))


class Arrays(NamedTuple):
    """A cube's numbers, in read-only arrays whose leading dimensions are (n, the grid's axes).

    ``paths`` counts the valid paths, and is stored as "count". ``mean`` is the statistic's mean over them, with one
    more dimension for its entries. ``spread`` is its variance, or its covariance with two more dimensions.
    """

    paths: np.ndarray
    mean: np.ndarray
    spread: np.ndarray


class Coordinate(NamedTuple):
    """The labels along a dimension, or a parameter's value at each node, as xarray shows them."""

    dims: tuple[str, ...]
    values: np.ndarray
    description: str


class Data(NamedTuple):
    """How one of the ``Arrays`` is stored and described."""

    dims: tuple[str, ...]
    dtype: str
    description: str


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
        parameter = Coordinate(("parameter",), names, "parameter with a range")
        statistic = Coordinate(("statistic",), entries, "entry of the auxiliary statistic")
        return {"parameter": parameter, "statistic": statistic}

    def data(self) -> dict[str, Data]:
        return {
            "n": Data(("path",), "int32", "sample length"),
            "point": Data(("path", "parameter"), "float64", "the parameters of each path"),
            "entries": Data(("path", "statistic"), "float32", "the entries of each path, or NaN if it is invalid"),
        }


def grid_of(spec: Spec) -> Grid:
    return Scatter(spec) if spec.has_ranges else Grid(spec)
