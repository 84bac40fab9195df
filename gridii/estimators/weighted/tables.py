"""A cube at one sample length, in the form that the weighted lookup interpolates.

A node's row is (margin, log(η − λ), log prior), then for each entry e of the statistic: its mean, the inverse of its
standard deviation given the entries before it, and its regression on those. Any mixture of such rows is a valid normal
law, and the first entries' law needs none of the later columns.
"""

from dataclasses import dataclass

import numpy as np

from gridii.cube.cube import Cube
from gridii.errors import CubeError
from gridii.estimators.cube_limits import derived, usable_nodes
from gridii.numerics.lanes import WIDTH, empty_lanes

MARGIN, GROWTH, PRIOR, FIRST_ENTRY = range(4)  # the margin is positive inside the region that the cube covers
_WIDE_MARGIN = 30.0
_LEAST_INFORMATION = 0.1  # that of a standard deviation of 3 in a logarithm, about the grid's own extent


def columns_of(entries: int) -> int:
    return FIRST_ENTRY + entries * (entries + 3) // 2


def stencil(axis: np.ndarray, x: float) -> tuple[slice, np.ndarray]:
    """The four nodes around x, or all if there are fewer, and their Lagrange weights."""
    first = int(np.clip(np.searchsorted(axis, x) - 2, 0, max(len(axis) - 4, 0)))
    nodes = axis[first : first + 4].tolist()
    weights = [np.prod([(x - other) / (node - other) for other in nodes if other != node]) for node in nodes]
    return slice(first, first + 4), np.array(weights, float)


@dataclass(frozen=True)
class Table:
    axes: tuple[np.ndarray, ...]  # logarithms of the shape, of η or λ, and of φ
    rows: np.ndarray  # float32 lanes; each node takes the same whole number of rows
    inverse_gaps: np.ndarray  # (axis, first node, k): 1/Π(x_k − x_other) over a stencil
    scanned: np.ndarray  # the nodes that the first pass scores
    nodes: np.ndarray  # (3, node) their coordinates
    log_volumes: np.ndarray  # of their cells


def _geometry(axes: tuple[np.ndarray, ...], kept: np.ndarray) -> tuple[np.ndarray, ...]:
    inverse_gaps = np.zeros((3, max(map(len, axes)), 4))
    for a, axis in enumerate(axes):
        windows = np.lib.stride_tricks.sliding_window_view(axis, min(len(axis), 4))
        gaps = windows[:, :, None] - windows[:, None, :] + np.eye(windows.shape[1])
        inverse_gaps[a, : len(windows), : windows.shape[1]] = 1 / gaps.prod(axis=2)
    widths = [np.log(np.gradient(axis)) if len(axis) > 1 else np.zeros(1) for axis in axes]
    volumes = np.sum(np.meshgrid(*widths, indexing="ij"), axis=0).ravel()
    # The first pass only places the cloud, so on a large grid the black squares of a chessboard will do.
    scanned = np.flatnonzero(kept & ((np.indices(kept.shape).sum(axis=0) % 2 == 0) | (kept.sum() < 1000)))
    nodes = np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1)
    return inverse_gaps, scanned, nodes.take(scanned, axis=1), volumes[scanned]


def _over_grid(known: np.ndarray, usable: np.ndarray, sloped: np.ndarray | bool = False) -> np.ndarray:
    """Spread the usable nodes' rows over the whole grid, so that a stencil may reach past the border.

    The ``sloped`` columns go on in a straight line. The others are held: at the border they are too noisy to continue.
    """
    values = np.full((*usable.shape, known.shape[-1]), np.nan)
    values[usable] = known
    for axis in 1, 2, 0:
        for line in np.moveaxis(values, axis, 0), np.moveaxis(values, axis, 0)[::-1]:
            for i in range(1, len(line)):
                empty = np.isnan(line[i, ..., -1]) & ~np.isnan(line[i - 1, ..., -1])
                if empty.any():
                    last = line[i - 1][empty]
                    line[i][empty] = last + sloped * np.nan_to_num(last - line[max(i - 2, 0)][empty])
    return values


def _log_prior(cube: Cube, means: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Jeffreys's prior at the usable nodes: ½ log det of the information on log β and the grid's log coordinates.

    It gives a region weight by how many distinguishable models it holds. A flat prior would pile weight on the
    corners where the statistic hardly moves, and its intervals for β cover too often.
    """
    grid, usable = cube._grid, usable_nodes(cube)
    shifts = np.broadcast_to(grid.spec.auxiliary.beta_shifts[: means.shape[-1]], means.shape)
    slopes = [np.gradient(means, np.log(axis), axis=a) for a, axis in enumerate(grid.axes) if len(axis) > 1]
    whitened = whitening @ np.stack([shifts, *slopes], axis=-1)[usable]
    information = whitened.transpose(0, 2, 1) @ whitened + _LEAST_INFORMATION * np.eye(1 + len(slopes))
    return np.linalg.slogdet(information)[1] / 2


def _rows(cube: Cube, n: int, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(shape, η or λ, φ, column) from the usable nodes' means, and their covariances times n."""
    grid, usable, entries = cube._grid, usable_nodes(cube), mean.shape[-1]
    try:
        if grid.spec.paths < 2 * entries:
            raise np.linalg.LinAlgError
        whitening = np.linalg.inv(np.linalg.cholesky(covariance * (1 + 1 / grid.spec.paths)))
    except np.linalg.LinAlgError:
        raise CubeError(
            f"The cube {cube._location} has too few valid paths to give the statistic's covariance. Build it with "
            "paths = 200 or more."
        ) from None
    parts = []
    for e in range(entries):
        precision = whitening[:, e, e : e + 1]
        parts += [mean[:, e : e + 1], precision, whitening[:, e, :e] / precision]
    values = np.zeros((*grid.shape, -(-columns_of(entries) // WIDTH) * WIDTH))
    starts, fitted = np.array([columns_of(e) for e in range(entries)]), entries - grid.spec.auxiliary.check_entries
    is_mean = np.isin(np.arange(FIRST_ENTRY, columns_of(entries)), starts)
    values[..., FIRST_ENTRY : columns_of(entries)] = _over_grid(np.hstack(parts), usable, is_mean)
    prior = _log_prior(cube, values[..., starts[:fitted]], whitening[:, :fitted, :fitted] * np.sqrt(n))
    values[..., PRIOR] = _over_grid(prior[:, None], usable)[..., 0]
    with np.errstate(divide="ignore"):
        offset = grid.growth if grid.by_lambda else 0
        margin = np.minimum(np.log(grid.axes[1][:, None] / (grid.least_eta - offset)), _WIDE_MARGIN)
    values[..., MARGIN] = np.where(grid.kept & ~usable, -1, margin)
    values[..., GROWTH] = np.log(grid.growth)
    return values.astype(np.float32)


def _moments(cube: Cube, i: int) -> tuple[np.ndarray, np.ndarray]:
    """The usable nodes' means at the i-th length, and their covariances times that length."""
    usable, arrays = usable_nodes(cube), cube._arrays
    return arrays.mean[i][usable].astype(float), arrays.spread[i][usable].astype(float) * cube._grid.spec.n[i]


def _extrapolated(cube: Cube, n: int) -> np.ndarray:
    """Beyond the longest length, means and log variances (times n) go on linearly in 1/n.

    Three errors of the cube do not shrink with n, and are added to the covariance: its Monte Carlo error, the change
    that a term in 1/n² would make, and the error of cubic interpolation, which fourth differences measure.
    """
    lengths, paths, usable = cube._grid.spec.n, cube._grid.spec.paths, usable_nodes(cube)
    (early_mean, early), (late_mean, late) = _moments(cube, -2), _moments(cube, -1)
    x = 1 / np.array([*lengths[-3:], n])
    reach = (x[-1] - x[-2]) / (x[-2] - x[-3])
    mean = late_mean + reach * (late_mean - early_mean)
    stretch = np.clip(np.einsum("kii->ki", late) / np.einsum("kii->ki", early), 0.8, 1.25) ** (reach / 2)
    covariance = late * stretch[:, :, None] * stretch[:, None, :]
    covariance += late * (n / lengths[-1] * (1 + reach**2 * (lengths[-1] / lengths[-2] - 1)) - 1) / paths
    if len(lengths) > 2:
        slopes = (late_mean - early_mean) / (x[2] - x[1]), (early_mean - _moments(cube, -3)[0]) / (x[1] - x[0])
        bend = (slopes[0] - slopes[1]) / (x[2] - x[0]) * (x[3] - x[2]) * (x[3] - x[1])
        covariance += n * bend[:, :, None] * bend[:, None, :]
    roughness = np.zeros(cube._arrays.mean.shape[1:])
    for axis in (a for a in range(3) if usable.shape[a] > 4):
        fourth = np.nan_to_num(np.diff(cube._arrays.mean[-1].astype(float), 4, axis))
        roughness += np.pad(fourth, [(2, 2) if a == axis else (0, 0) for a in range(4)], "edge") ** 2
    diagonal = np.einsum("kii->ki", covariance)
    diagonal += (n - lengths[-1]) * roughness[usable] / 60**2
    return _rows(cube, n, mean, covariance)


def _stored_rows(cube: Cube, i: int) -> np.ndarray:
    return derived(cube, ("rows", i), lambda: _rows(cube, cube._grid.spec.n[i], *_moments(cube, i)))


def _at_length(cube: Cube, n: int) -> np.ndarray:
    """Rows for covariances times n, which change slowly with n. Between lengths they are cubic in log n."""
    lengths = cube._grid.spec.n
    if n > lengths[-1]:
        return _extrapolated(cube, n)
    near, weights = stencil(np.log(lengths), float(np.log(n)))
    total = np.zeros(1, np.float32)
    for i, weight in enumerate(weights, near.start):
        if abs(weight) > 1e-12:
            total = total + np.float32(weight) * _stored_rows(cube, i)
    return total


def table_of(cube: Cube, n: int, shape: float | None) -> Table:
    """The table for samples of length n, cut down to one driver shape if that is given."""

    def compute() -> Table:
        axes, values = tuple(np.log(axis) for axis in cube._grid.axes), _at_length(cube, n)
        if shape is not None:
            near, weights = stencil(axes[0], float(np.log(shape)))
            axes, values = (np.log([shape]), *axes[1:]), np.tensordot(weights, values[near], 1)
        rows = empty_lanes(values.size // WIDTH)
        rows[:] = values.reshape(-1, WIDTH)
        return Table(axes, rows, *derived(cube, ("geometry", shape), lambda: _geometry(axes, values[..., MARGIN] > 0)))

    return derived(cube, ("table", n, shape), compute)
