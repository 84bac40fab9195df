"""A cube at one sample length, in the form that the weighted lookup interpolates.

A node's row is its margin, its log prior and the model's tabulated terms. Then, for each entry e of the statistic, come
its mean, the inverse of its standard deviation given the entries before it, and its regression on those. Any mixture of
such rows is a valid normal law, and the first entries' law needs none of the later columns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridii.auxiliary.filtered import FilterStatistic
from gridii.cube.contents import Contents
from gridii.cube.grid import SHAPE, Grid
from gridii.errors import CubeError
from gridii.estimators.weighted.lengths import Law, extrapolated_law, stored_law
from gridii.numerics.interpolation import Lattice, lattice_of, stencil
from gridii.numerics.lanes import WIDTH, empty_lanes

MARGIN, PRIOR, TABULATED = range(3)  # columns of a row; the margin is positive inside the region that the cube covers
MEAN, PRECISION, REGRESSION = range(3)  # and of one entry's part of it
_WIDE_MARGIN = 30.0  # stands for infinity, which cannot be interpolated
_LEAST_INFORMATION = 0.1  # that of a standard deviation of 3 in a logarithm, about the grid's own extent
_SMALL_GRID = 1000  # nodes, below which a scan of them all costs next to nothing
_PATHS_PER_ENTRY = 2  # with fewer, a covariance is singular or all but


class Scan(NamedTuple):
    """The nodes that the first pass scores."""

    indices: np.ndarray
    points: np.ndarray  # (axis, node)
    log_volumes: np.ndarray  # of their cells


@dataclass(frozen=True)
class Table:
    axes: tuple[np.ndarray, ...]  # the grid's coordinates, with one value for a shape that is given
    rows: np.ndarray  # float32 lanes; each node takes the same whole number of rows
    first_entry: int  # the column at which the statistic starts
    box: np.ndarray  # (2, axis): the lowest and the highest coordinates
    lattice: Lattice
    scan: Scan


def columns_of(entries: int) -> int:
    """That this many entries take."""
    return entries * (entries + 3) // 2


def statistic_of(grid: Grid) -> FilterStatistic:
    statistic = grid.spec.auxiliary
    assert isinstance(statistic, FilterStatistic)
    return statistic


def _scan(axes: tuple[np.ndarray, ...], kept: np.ndarray) -> Scan:
    widths = [np.log(np.gradient(axis)) if len(axis) > 1 else np.zeros(1) for axis in axes]
    volumes = np.sum(np.meshgrid(*widths, indexing="ij"), axis=0).ravel()
    # The first pass only places the cloud, so on a large grid the black squares of a chessboard will do.
    indices = np.flatnonzero(kept & ((np.indices(kept.shape).sum(axis=0) % 2 == 0) | (kept.sum() < _SMALL_GRID)))
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    return Scan(indices, points.take(indices, axis=1), volumes[indices])


def _geometry(axes: tuple[np.ndarray, ...], kept: np.ndarray) -> tuple[np.ndarray, Lattice, Scan]:
    return np.array([[axis[end] for axis in axes] for end in (0, -1)]), lattice_of(axes), _scan(axes, kept)


def _over_grid(known: np.ndarray, usable: np.ndarray, sloped: np.ndarray | bool = False) -> np.ndarray:
    """Spread the usable nodes' rows over the whole grid, so that a stencil may reach past the border.

    The ``sloped`` columns go on in a straight line. The others are held: at the border they are too noisy to continue.
    """
    values = np.full((*usable.shape, known.shape[-1]), np.nan)
    values[usable] = known
    for axis in *range(1, usable.ndim), SHAPE:
        for line in np.moveaxis(values, axis, 0), np.moveaxis(values, axis, 0)[::-1]:
            for i in range(1, len(line)):
                empty = np.isnan(line[i, ..., -1]) & ~np.isnan(line[i - 1, ..., -1])
                if empty.any():
                    last = line[i - 1][empty]
                    line[i][empty] = last + sloped * np.nan_to_num(last - line[max(i - 2, 0)][empty])
    return values


def _log_prior(cube: Contents, means: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Jeffreys's prior at the usable nodes: ½ log det of the information on log β and the grid's coordinates.

    It gives a region weight by how many distinguishable models it holds. A flat prior would pile weight on the
    corners where the statistic hardly moves, and its intervals for β cover too often.
    """
    by_beta = np.broadcast_to(np.eye(means.shape[-1])[0], means.shape)
    slopes = [np.gradient(means, axis, axis=a) for a, axis in enumerate(cube.grid.coordinates) if len(axis) > 1]
    whitened = whitening @ np.stack([by_beta, *slopes], axis=-1)[cube.usable]
    information = whitened.transpose(0, 2, 1) @ whitened + _LEAST_INFORMATION * np.eye(1 + len(slopes))
    return np.linalg.slogdet(information)[1] / 2


def _rows(cube: Contents, n: int, law: Law) -> np.ndarray:
    """(the grid's axes, column)."""
    grid, usable, entries = cube.grid, cube.usable, law.mean.shape[-1]
    try:
        if grid.spec.paths < _PATHS_PER_ENTRY * entries:
            raise np.linalg.LinAlgError
        whitening = np.linalg.inv(np.linalg.cholesky(law.covariance * (1 + 1 / grid.spec.paths)))
    except np.linalg.LinAlgError:
        raise CubeError(
            f"The cube {cube.location} has too few valid paths to give the statistic's covariance. Build it with "
            "paths = 200 or more."
        ) from None
    parts = []
    for e in range(entries):
        precision = whitening[:, e, e : e + 1]
        parts += [law.mean[:, e : e + 1], precision, whitening[:, e, :e] / precision]
    means, fitted = [columns_of(e) + MEAN for e in range(entries)], entries - statistic_of(grid).check_entries
    laws = _over_grid(np.hstack(parts), usable, np.isin(np.arange(columns_of(entries)), means))
    prior = _log_prior(cube, laws[..., means[:fitted]], whitening[:, :fitted, :fitted] * np.sqrt(n))
    margin = np.where(grid.kept & ~usable, -1, np.minimum(grid.margin, _WIDE_MARGIN))
    leading = np.stack([margin, _over_grid(prior[:, None], usable)[..., 0], *grid.tabulated], axis=-1)
    spare = np.zeros((*grid.shape, -(leading.shape[-1] + laws.shape[-1]) % WIDTH))
    return np.concatenate([leading, laws, spare], axis=-1, dtype=np.float32)


def _stored_rows(cube: Contents, i: int) -> np.ndarray:
    return cube.derived(("rows", i), lambda: _rows(cube, cube.grid.spec.n[i], stored_law(cube, i)))


def _at_length(cube: Contents, n: int) -> np.ndarray:
    """Rows for covariances times n, which change slowly with n. Between lengths they are cubic in log n."""
    lengths = cube.grid.spec.n
    if n > lengths[-1]:
        return _rows(cube, n, extrapolated_law(cube, n))
    if n in lengths:
        return _stored_rows(cube, lengths.index(n))
    near, weights = stencil(np.log(lengths), float(np.log(n)))
    return np.asarray(sum(np.float32(weight) * _stored_rows(cube, i) for i, weight in enumerate(weights, near.start)))


def table_of(cube: Contents, n: int, shape: float | None) -> Table:
    """The table for samples of length n, cut down to one driver shape if that is given."""

    def compute() -> Table:
        axes, values = cube.grid.coordinates, _at_length(cube, n)
        if shape is not None:
            near, weights = stencil(axes[SHAPE], float(np.log(shape)))
            axes, values = (np.log([shape]), *axes[1:]), np.tensordot(weights, values[near], 1)[None]
        rows = empty_lanes(values.size // WIDTH)
        rows[:] = values.reshape(-1, WIDTH)
        geometry = cube.derived(("geometry", shape), lambda: _geometry(axes, values[..., MARGIN] > 0))
        return Table(axes, rows, TABULATED + len(cube.grid.tabulated), *geometry)

    return cube.derived(("table", n, shape), compute)
