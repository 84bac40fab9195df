"""What the weighted lookup interpolates: a row for each node, at one sample length.

A row is the node's margin, its log prior and the model's tabulated terms. Then, for each entry of the statistic, come
its mean, minus the log of its standard deviation given the entries before it, and its regression on those. Any mixture
of such rows is a valid normal law, however fast the spread changes from node to node. The first entries' law needs none
of the later columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.lengths import Moments, extrapolated_moments, stored_moments
from gridii.engine.lookup.likelihood import jeffreys
from gridii.errors import CubeError
from gridii.numerics.lanes import LINE
from gridii.numerics.lattice import stencil
from gridii.numerics.layers import aligned
from gridii.numerics.linear import lower_inverses

MARGIN, PRIOR, TABULATED = range(3)  # columns of a row; the margin is positive inside the region that the cube covers
_MOST_CUBIC_AXES = 4  # over five, a cubic reads 1,024 nodes for a point, and a linear rule 32
_WIDE_MARGIN = 30.0  # stands for infinity, which cannot be interpolated
PATHS_PER_ENTRY = 2  # with fewer, a covariance is singular or all but


class RowLayout(NamedTuple):
    """Which columns of a row hold each entry of the statistic.

    Over many axes only the means are cubic, and stand first. The covariance changes slowly, and is linear.
    """

    terms: int  # the number of tabulated terms
    means: np.ndarray  # the column of each entry's mean
    precisions: np.ndarray  # the column of each entry's log precision, which its regression follows
    cubic: int  # the number of cubic columns, or 0 if all are
    shifted: int  # the number of first entries that the model's level shifts: 1, or 0 if it has none
    estimating: int  # the number of first entries that move the estimate

    def width(self, entries: int) -> int:
        """The number of columns that the first entries need, in whole rows of lanes."""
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


def _whole_lines(columns: int) -> int:
    return -(-columns // LINE) * LINE


def layout_of(grid: Grid) -> RowLayout:
    """The layout of a grid's rows: entry by entry over few axes, and with all the means first over many."""
    terms = len(grid.tabulated)
    entries = np.arange(len(grid.model.statistic.labels))
    shifted = 1 if grid.model.level else 0
    estimating = len(entries) - grid.model.statistic.check_entries - bool(grid.model.location)
    first = TABULATED + terms
    before = entries * (entries + 1) // 2  # the columns that earlier entries' precisions and regressions take
    if len(grid.shape) <= _MOST_CUBIC_AXES:
        means = first + before + entries
        return RowLayout(terms, means, precisions=means + 1, cubic=0, shifted=shifted, estimating=estimating)
    cubic = _whole_lines(first + len(entries))
    return RowLayout(
        terms, means=first + entries, precisions=cubic + before, cubic=cubic, shifted=shifted, estimating=estimating
    )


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


def _log_prior(cube: Contents, means: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Jeffreys's prior at the usable nodes, over any level and the grid's coordinates."""
    slopes = [np.gradient(means, axis, axis=a) for a, axis in enumerate(cube.grid.coordinates) if len(axis) > 1]
    if cube.grid.model.level:
        slopes.insert(0, np.broadcast_to(np.eye(means.shape[-1])[0], means.shape))
    return jeffreys(whitening @ np.stack(slopes, axis=-1)[cube.usable])


def _whitening(cube: Contents, moments: Moments) -> np.ndarray:
    """L⁻¹ at each usable node, where LLᵀ is the covariance plus that of the cube's mean, 1/paths as large."""
    paths = cube.grid.spec.paths
    try:
        if paths < PATHS_PER_ENTRY * moments.mean.shape[-1]:
            raise np.linalg.LinAlgError
        return lower_inverses(np.linalg.cholesky(moments.covariance * (1 + 1 / paths)))
    except np.linalg.LinAlgError:
        raise CubeError(
            f"The cube {cube.location} has too few valid paths to give the statistic's covariance. Build it with "
            "paths = 200 or more."
        ) from None


def _margins(cube: Contents) -> np.ndarray:
    """The model's margin or, if less, the distance in cells from a border half way to the nodes that were lost."""
    margins = np.minimum(cube.grid.margin, _WIDE_MARGIN)
    lost = cube.grid.kept & ~cube.usable
    if not lost.any():
        return margins
    from scipy.ndimage import distance_transform_edt as distances

    return np.minimum(margins, np.where(lost, 0.5 - distances(lost), distances(~lost) - 0.5))


def _rows(cube: Contents, n: int, moments: Moments) -> np.ndarray:
    """The row of every node for these moments at length n, as (the grid's axes, column)."""
    grid = cube.grid
    layout = layout_of(grid)
    whitening = _whitening(cube, moments)

    known = layout.filled(moments.mean, whitening)
    rows = _over_grid(cube, known, sloped=np.isin(np.arange(known.shape[1]), layout.means))

    used = layout.estimating  # by the estimate, and so by its prior
    prior = _log_prior(cube, rows[..., layout.means[:used]], whitening[:, :used, :used] * np.sqrt(n))
    rows[..., MARGIN] = _margins(cube)
    rows[..., PRIOR] = _over_grid(cube, prior[:, None])[..., 0]
    for column, term in enumerate(grid.tabulated, TABULATED):
        rows[..., column] = term
    return aligned(rows)


def stored_rows(cube: Contents, i: int) -> np.ndarray:
    """The row of every node at the cube's i-th length."""
    return cube.derived(("rows", i), lambda: _rows(cube, cube.grid.spec.n[i], stored_moments(cube, i)))


def layers_at(cube: Contents, n: int) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Layers of rows by their lengths, and weights, whose sum is the row of every node for samples of length n.

    Between the cube's lengths the rows are cubic in log n. They are for covariances times n, which change slowly.
    """
    lengths = cube.grid.spec.n
    if n > lengths[-1]:
        return {n: cube.derived(("rows beyond", n), lambda: _rows(cube, n, extrapolated_moments(cube, n)))}, np.ones(1)
    if n in lengths:
        return {n: stored_rows(cube, lengths.index(n))}, np.ones(1)
    near, weights = stencil(np.log(lengths), float(np.log(n)))
    return {lengths[i]: stored_rows(cube, i) for i in range(len(lengths))[near]}, weights


def unfolded(grid: Grid, coordinates: Sequence[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The axes with the other half of any mirrored one, and over those the number of each node's row.

    A negative number ~k stands for row k times the ``mirror_signs``.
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


def mirror_signs(grid: Grid) -> np.ndarray:
    """The factor on each column when the sample changes its sign."""
    entry_signs = grid.model.statistic.signs
    layout = layout_of(grid)
    signs = np.ones(layout.width(len(entry_signs)), np.float32)
    signs[layout.means] = entry_signs
    for e, at in enumerate(layout.precisions):
        signs[at + 1 : at + 1 + e] = entry_signs[e] * entry_signs[:e]
    return signs
