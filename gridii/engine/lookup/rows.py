"""What the weighted lookup interpolates: a row for each node, at one sample length.

A row is the node's margin, its log prior and the model's tabulated terms. Then, for each entry of the statistic, come
its mean, its log precision, and its regression on the entries before it, with the signs changed. A precision here is
1/(√n·sd), with sd the entry's standard deviation given those. Any mixture of such rows is a valid normal law, however
fast the spread changes from node to node. The first entries' law needs none of the later columns.

A layer is the rows of all nodes at one length. A stencil is the ``STENCIL`` nodes of an axis that a cubic runs through.
A lost node is one that the grid keeps, but that is not ``Contents.usable``.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.likelihood import jeffreys
from gridii.errors import CubeError
from gridii.numerics.lanes import LINE
from gridii.numerics.lattice import STENCIL, stencil
from gridii.numerics.layers import aligned
from gridii.numerics.linear import lower_inverses

LONGEST_SAMPLE = 10_000_000
_LEAST_LEVER = 1.5  # two lengths any closer give a slope that is mostly noise


MARGIN, PRIOR, TABULATED = range(3)  # columns of a row; the margin is positive inside the region that the cube covers
_MOST_CUBIC_AXES = 4  # with five axes, a cubic reads 1,024 nodes for a point, and a linear rule 32
_WIDE_MARGIN = 30.0  # stands for infinity, which cannot be interpolated
_MOST_NODES = 2**14  # of a subdivided grid. More would slow a query at a new length
_LARGEST_STRETCH = 1.25  # of a variance times n between the two longest lengths; more is noise, not a trend
# In the middle of a cell, a cubic errs by 3/128 of the fourth difference. Over the cell its root mean square is this.
_CUBIC_ERROR = 1 / 60
MORE_PATHS = "Build it with paths = 200 or more, which give the statistic's covariance."


def check_length(cube: Contents, n: int, extrapolates: bool = True, other_cube: str = "") -> None:
    """Refuse a sample of length n unless that is within the cube's lengths, or within its reach beyond them.

    A lookup that never ``extrapolates`` has no such reach. ``other_cube`` is one to suggest.
    """
    lengths = cube.grid.spec.n
    model = cube.grid.model
    has_lever = len(lengths) > 1 and lengths[-1] >= _LEAST_LEVER * lengths[-2]
    has_reach = extrapolates and has_lever and "ranges" not in cube.grid.spec.table
    longest = min(int(model.reach * lengths[-1]), LONGEST_SAMPLE) if has_reach else lengths[-1]
    if not lengths[0] <= n <= longest:
        observations = model.wording.observations
        cut = f"use the last {longest:,} {observations}" if model.is_stationary else ""
        fault, remedy = ("short", "use a longer sample") if n < lengths[0] else ("long", cut)
        remedies = ", or ".join(filter(None, ["Build a cube with this n", remedy, other_cube]))
        covered = f"the cube {cube.location} covers n from {lengths[0]:,} to {longest:,}"
        raise CubeError(f"The sample is too {fault}: it has {n:,} {observations}, and {covered}. {remedies}.")


def next_length(lengths: Sequence[int], n: int) -> int:
    """The index of the first of a cube's lengths that is n or more, or else that of its longest."""
    return min(bisect_left(lengths, n), len(lengths) - 1)


class RowLayout:
    """Which columns of a row hold each entry of the statistic.

    Over few axes all columns are interpolated by cubics, and stand entry by entry. Over many the means stand first, and
    the cubics end with them: the covariance changes slowly, and is linear.
    """

    def __init__(self, grid: Grid) -> None:
        self._statistic = statistic = grid.model.statistic
        entries = np.arange(len(statistic.labels))
        self.terms = len(grid.tabulated)
        self.shifted = int(bool(grid.model.level))  # the number of first entries that a level shifts
        self.estimating = len(entries) - statistic.check_entries - bool(grid.model.location)  # and that move a fit
        first = TABULATED + self.terms
        before = entries * (entries + 1) // 2  # the columns that earlier entries' precisions and regressions take
        if len(grid.shape) <= _MOST_CUBIC_AXES:
            self.means = first + before + entries  # the column of each entry's mean
            self.precisions = self.means + 1  # and of its log precision, which its regression follows
            self.cubic = self.width(len(entries))  # the number of cubic columns
        else:
            self.means = first + entries
            self.cubic = _whole_lines(first + len(entries))
            self.precisions = self.cubic + before

    def width(self, entries: int) -> int:
        """The number of columns that the first entries need, rounded up to a multiple of ``LINE``."""
        return _whole_lines(self.precisions[entries - 1] + entries)

    def whitening(self, columns: np.ndarray, entries: int) -> np.ndarray:
        """The lower triangular whitening (point, entry, entry) of the first entries, from rows (column, point)."""
        found = np.zeros((columns.shape[1], entries, entries))
        for e, at in enumerate(self.precisions[:entries]):
            found[:, e, e] = 1
            found[:, e, :e] = columns[at + 1 : at + 1 + e].T
        return found * np.exp(columns[self.precisions[:entries]].T)[..., None]

    def filled(self, means: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        """Rows (node, column) with these laws of the first entries, and 0 in the other columns."""
        entries = means.shape[1]
        rows = np.zeros((len(means), self.width(entries)))
        rows[:, self.means[:entries]] = means
        for e, at in enumerate(self.precisions[:entries]):
            rows[:, at] = np.log(whitening[:, e, e])
            rows[:, at + 1 : at + 1 + e] = whitening[:, e, :e] / whitening[:, e, e : e + 1]
        return rows

    @cached_property
    def signs(self) -> np.ndarray:
        """The factor on each column when the sample changes its sign."""
        signs = self._statistic.signs
        return np.where(self.filled(signs[None], np.outer(signs, signs)[None])[0] < 0, -1, 1).astype(np.float32)


def _whole_lines(columns: int) -> int:
    return -(-columns // LINE) * LINE


def _over_grid(cube: Contents, known: np.ndarray, sloped: np.ndarray | bool = False) -> np.ndarray:
    """Spread the usable nodes' rows over the whole grid, so that a stencil may reach past the border.

    The ``sloped`` columns go on in a straight line. The others are held: at the border they are too noisy to continue.
    An axis with its own noise comes last, since neighbours along the others are more alike.
    """
    usable = cube.usable
    if usable.all():
        return known.reshape(*usable.shape, -1)
    values = np.full((*usable.shape, known.shape[-1]), np.nan)
    values[usable] = known
    for axis in sorted(range(usable.ndim), key=lambda k: cube.grid.axes[k].own_noise):
        forwards = np.moveaxis(values, axis, 0)
        for line in forwards, forwards[::-1]:
            for i in range(1, len(line)):
                empty = np.isnan(line[i, ..., -1]) & ~np.isnan(line[i - 1, ..., -1])
                if empty.any():
                    last = line[i - 1][empty]
                    line[i][empty] = last + sloped * np.nan_to_num(last - line[max(i - 2, 0)][empty])
    return values


def subdivided_axes(cube: Contents) -> list[int]:
    """The axes that get a further node in the middle of each cell, from a quintic through the six nearest.

    A lookup's cubics then err by a sixteenth, so it is as accurate as a quintic at the cost of a cubic. They are all
    axes with more values than a cubic takes, if the grid stays small. Across a border a quintic is no better.
    """
    shape = cube.grid.shape
    axes = [k for k, size in enumerate(shape) if size > STENCIL]
    nodes = math.prod(2 * size - 1 if k in axes else size for k, size in enumerate(shape))
    return axes if nodes <= _MOST_NODES and cube.usable.all() else []


def differences(values: np.ndarray, order: int, axis: int) -> np.ndarray:
    """The central differences of an even order along an axis. Those near its ends repeat, and any with a NaN is 0."""
    nearest = np.clip(np.arange(values.shape[axis]) - order // 2, 0, values.shape[axis] - order - 1)
    return np.nan_to_num(np.diff(values, order, axis)).take(nearest, axis)


def _stored_moments(cube: Contents, i: int) -> tuple[np.ndarray, np.ndarray]:
    """At the i-th length n and each usable node: the mean (node, entry), and n times the covariance."""
    _, means, covariances = cube.arrays
    return means[i][cube.usable].astype(float), covariances[i][cube.usable].astype(float) * cube.grid.spec.n[i]


def _extrapolated_moments(cube: Contents, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for an n beyond the cube's longest length: means and log variances (times n) go on linearly in 1/n.

    Three errors of the cube do not shrink with n, and are added to the covariance: its Monte Carlo error, the change
    that a term in 1/n² would make, and the error of cubic interpolation, which fourth differences measure. That along a
    subdivided axis is far smaller, and a fit checks it.
    """
    *shorter, early_n, late_n = cube.grid.spec.n
    early_mean, early = _stored_moments(cube, -2)
    late_mean, late = _stored_moments(cube, -1)
    reach = (1 / n - 1 / late_n) / (1 / late_n - 1 / early_n)  # in units of the last step in 1/n
    ratio = np.einsum("kii->ki", late) / np.einsum("kii->ki", early)
    stretch = np.clip(ratio, 1 / _LARGEST_STRETCH, _LARGEST_STRETCH) ** (reach / 2)
    # ``_rows`` adds the Monte Carlo error of a stored mean, so only the excess over that is added here.
    excess = n / late_n * (1 + reach**2 * (late_n / early_n - 1)) - 1
    covariance = late * stretch[:, :, None] * stretch[:, None, :] + late * excess / cube.grid.spec.paths
    if shorter:
        late_slope = (late_mean - early_mean) / (1 / late_n - 1 / early_n)
        early_slope = (early_mean - _stored_moments(cube, -3)[0]) / (1 / early_n - 1 / shorter[-1])
        curvature = (late_slope - early_slope) / (1 / late_n - 1 / shorter[-1])
        bend = curvature * (1 / n - 1 / late_n) * (1 / n - 1 / early_n)
        covariance += n * bend[:, :, None] * bend[:, None, :]
    for axis, size in enumerate(cube.grid.shape):
        if size > STENCIL and axis not in subdivided_axes(cube):
            errors = _CUBIC_ERROR * differences(cube.arrays.mean[-1].astype(float), 4, axis)[cube.usable]
            np.einsum("kii->ki", covariance)[:] += (n - late_n) * errors**2
    return late_mean + reach * (late_mean - early_mean), covariance


def _rows(cube: Contents, n: int, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The row of every node for these moments at length n, as (the grid's axes, column).

    The covariance gains that of the cube's mean, which is 1/paths as large. The prior is over any level and the grid's
    coordinates. The margin is the model's or, if less, the distance in cells from a border half way to the lost nodes.
    """
    grid = cube.grid
    layout = RowLayout(grid)
    try:
        whitening = lower_inverses(np.linalg.cholesky(covariance * (1 + 1 / grid.spec.paths)))
    except np.linalg.LinAlgError:
        raise CubeError(f"The cube {cube.location} has too few valid paths. {MORE_PATHS}") from None
    known = layout.filled(mean, whitening)
    rows = _over_grid(cube, known, sloped=np.isin(np.arange(known.shape[1]), layout.means))
    used = layout.estimating  # by the estimate, and so by its prior
    means = rows[..., layout.means[:used]]
    slopes = [np.broadcast_to(np.eye(used)[0], means.shape)] * layout.shifted
    slopes += [np.gradient(means, axis, axis=k) for k, axis in enumerate(grid.coordinates) if len(axis) > 1]
    prior = jeffreys(whitening[:, :used, :used] * np.sqrt(n) @ np.stack(slopes, axis=-1)[cube.usable])
    rows[..., PRIOR] = _over_grid(cube, prior[:, None])[..., 0]
    rows[..., MARGIN] = np.minimum(grid.margin, _WIDE_MARGIN)
    if (lost := grid.kept & ~cube.usable).any():
        from scipy.ndimage import distance_transform_edt as cells

        rows[..., MARGIN] = np.minimum(rows[..., MARGIN], np.where(lost, 0.5 - cells(lost), cells(~lost) - 0.5))
    for column, term in enumerate(grid.tabulated, TABULATED):
        rows[..., column] = term
    return aligned(rows)


def stored_rows(cube: Contents, i: int) -> np.ndarray:
    """The row of every node at the cube's i-th length."""
    return cube.derived(("rows", i), lambda: _rows(cube, cube.grid.spec.n[i], *_stored_moments(cube, i)))


def layers_at(cube: Contents, n: int) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Layers of rows by their lengths, and weights, whose sum is the row of every node for samples of length n.

    Between the cube's lengths the rows are cubic in log n. They are for covariances times n, which change slowly.
    """
    lengths = cube.grid.spec.n
    if n > lengths[-1]:
        return {n: cube.derived(("beyond", n), lambda: _rows(cube, n, *_extrapolated_moments(cube, n)))}, np.ones(1)
    if n in lengths:
        return {n: stored_rows(cube, lengths.index(n))}, np.ones(1)
    near, weights = stencil(np.log(lengths), float(np.log(n)))
    return {lengths[i]: stored_rows(cube, i) for i in range(len(lengths))[near]}, weights


def unfolded(grid: Grid, coordinates: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The axes with the other half of any mirrored one, and over those the number of each node's row.

    A negative number ~k stands for row k times the layout's ``signs``.
    """
    axes = list(coordinates)
    shape = [len(axis) for axis in axes]
    sources = np.arange(np.prod(shape)).reshape(shape)
    if grid.mirror is not None:
        half = axes[grid.mirror]
        backwards = np.flatnonzero(half > 0)[::-1]
        axes[grid.mirror] = np.r_[-half[backwards], half]
        sources = np.concatenate([~sources.take(backwards, grid.mirror), sources], grid.mirror)
    return axes, sources
