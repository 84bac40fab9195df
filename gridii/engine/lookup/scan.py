"""The first pass of a lookup: how much of the posterior lies in the cell around each node.

Where nodes lie many standard deviations apart, the density at a node says nothing of that: it is highest where the
spread is widest. So a node stands for its whole cell, over which the mean moves. Its covariance is widened to

    Σ + c·Σ_axes mean over both neighbours of ΔΔᵀ,

where Δ is the neighbour's mean less the node's. The cells that hold an answer then stand out at any spacing.
"""

import itertools
import math

import numpy as np

from gridii.engine.cube.cube import Contents
from gridii.engine.lookup.refinement import Ellipse, weighted_spread
from gridii.engine.lookup.rows import MARGIN, PRIOR, RowLayout, stored_rows, unfolded
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import LINE
from gridii.numerics.layers import aligned
from gridii.numerics.linear import lower_inverses

_CELL = 0.4  # √c, in spacings. An even law over a cell has 0.29, and a little more is safer
_ASKEW = 0.02  # of each entry's widening, added on its own, since the mean also bends across the axes
_SMALL_GRID = 1000  # nodes, below which a scan of them all costs next to nothing
_NEGLIGIBLE = 12.0  # in log weight below the best node
_FAINT = 50.0  # likewise, for a peak that still gets a descent
_APART = 4.0  # the power of the squared distance from the earlier starts, by which a further one's weight is multiplied


def _neighbours(places: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Find nodes in a flat copy of the grid, which has a node to spare at both ends of each axis.

    Give the cell of each of the ``places`` there, the number of each cell's node or −1, and the offsets from a cell to
    its neighbours along one axis or two.
    """
    padded = [size + 2 for size in shape]
    strides = [math.prod(padded[axis + 1 :]) for axis in range(len(shape))]
    diagonals = [a + sign * b for a, b in itertools.combinations(strides, 2) for sign in (1, -1)]
    cells = strides @ (places + 1)
    numbers = np.full(math.prod(padded), -1, np.int32)
    numbers[cells] = np.arange(len(cells))
    return cells, numbers, np.outer(diagonals + strides, [1, -1]).ravel()


@jit_in_place
def _mark_peaks(heights: np.ndarray, neighbours: tuple, out: np.ndarray) -> None:
    """Mark the nodes that are not faint, and have no higher one among their ``_neighbours``."""
    cells, numbers, offsets = neighbours
    for node in range(len(heights)):
        if heights[node] > -_FAINT:
            for offset in offsets:
                neighbour = numbers[cells[node] + offset]
                if neighbour >= 0 and heights[neighbour] > heights[node]:
                    break
            else:
                out[node] = True


@jit_in_place
def _add_starts(
    places: np.ndarray, heights: np.ndarray, heavy: np.ndarray, room: np.ndarray, starts: np.ndarray
) -> None:
    """Replace each −1 among the ``starts`` by the ``heavy`` node whose weight times its distance from them is highest.

    Such starts follow a ridge, and find a second answer within one cell. ``room`` holds those squared distances.
    """
    for count in range(len(starts)):
        if starts[count] < 0:
            highest = -np.inf
            starts[count] = starts[0]
            for k in range(len(heavy)):
                score = heights[heavy[k]] + _APART * math.log(room[k])
                if score > highest:
                    starts[count], highest = heavy[k], score
        for k in range(len(heavy)):
            squares = 0.0
            for axis in range(len(places)):
                gap = places[axis, heavy[k]] - places[axis, starts[count]]
                squares += gap * gap
            room[k] = min(room[k], squares)


def _movement(means: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The widening (node, entry, entry) at the ``places`` (axis, node), from the means over the whole grid."""
    steps = []
    for axis, size in enumerate(means.shape[:-1]):
        for side in (-1, 1) if size > 1 else ():
            beside = places.copy()
            is_last = places[axis] == (0 if side < 0 else size - 1)
            beside[axis] += np.where(is_last, -side, side)
            steps.append(means[*beside] - means[*places])
    moves = np.stack(steps, axis=-1)
    widening = moves @ moves.transpose(0, 2, 1) * (_CELL**2 / 2)
    np.einsum("kii->ki", widening)[:] *= 1 + _ASKEW
    return widening


class Scan:
    """Some of a cube's nodes, with their widened laws at its i-th length.

    On a large grid the black squares of a chessboard will do. A sample is mirrored to the positive side of a mirrored
    axis, so one layer of the other side will do too.
    """

    def __init__(self, cube: Contents, i: int) -> None:
        grid = cube.grid
        layout = RowLayout(grid)
        used = layout.estimating
        self.n = grid.spec.n[i]
        self.axes, sources = unfolded(grid, grid.coordinates)
        stored = stored_rows(cube, i).reshape(-1, len(layout.signs))
        numbers = np.maximum(sources, ~sources)
        places = np.array(np.nonzero(stored[numbers, MARGIN] > 0))
        if places.shape[1] >= _SMALL_GRID:
            places = places[:, places.sum(axis=0) % 2 == 0]
        if grid.mirror is not None:
            places = places[:, places[grid.mirror] >= np.count_nonzero(self.axes[grid.mirror] < 0) - 1]
        self._places = np.ascontiguousarray(places)  # (axis, node): the nodes' indices along the axes
        self._neighbours = _neighbours(places, sources.shape)
        along = list(zip(self.axes, places, strict=True))
        self.points = np.array([axis[own] for axis, own in along])
        self._log_volumes = sum(np.log(np.gradient(axis))[own] for axis, own in along if len(axis) > 1)
        self._one_cell = np.diag([(_CELL * np.ptp(axis) / max(len(axis) - 1, 1)) ** 2 for axis in self.axes])

        rows = stored[numbers[*places]]
        rows[sources[*places] < 0] *= layout.signs
        means = stored[:, layout.means[:used]][numbers].astype(float)
        means[sources < 0] *= layout.signs[layout.means[:used]]
        roots = lower_inverses(layout.whitening(rows.T, used))
        covariances = roots @ roots.transpose(0, 2, 1) + self.n * _movement(means, places)
        widened = layout.filled(means[*places], lower_inverses(np.linalg.cholesky(covariances)))
        widened[:, [MARGIN, PRIOR]] = rows[:, [MARGIN, PRIOR]]
        blocks = np.resize(widened, (-(-len(widened) // LINE), LINE, widened.shape[1])).swapaxes(1, 2)
        self.blocks = aligned(blocks).ravel()  # (block, column, LINE): the rows, as interpolation would give them
        self.nbytes = self.blocks.nbytes + places.nbytes + self.points.nbytes

    def survey(self, log_weights: np.ndarray, box: np.ndarray, peaks: int, further: int) -> tuple | None:
        """Starts (axis, start) for descents within a box, and the ellipse of the cells' weights, if they have any.

        The starts are at most so many of the highest ``peaks``, and so many ``further`` nodes. Where the box holds an
        axis at one value, the nearest layer of nodes counts.
        """
        heights = log_weights + self._log_volumes
        for axis, places, lowest, highest in zip(self.axes, self._places, *box.tolist(), strict=True):
            if lowest == highest:
                heights[places != np.abs(axis - lowest).argmin()] = -np.inf
        if not (best := heights.max(initial=-np.inf)) > -np.inf:
            return None
        heights -= best
        is_peak = np.zeros(len(heights), bool)
        _mark_peaks(heights, self._neighbours, is_peak)
        is_heavy = heights > -_NEGLIGIBLE
        (tops,) = is_peak.nonzero()
        starts = np.array([*tops[heights[tops].argsort()[::-1][:peaks]].tolist(), *[-1] * further])
        (candidates,) = (is_heavy | is_peak).nonzero()
        _add_starts(self._places, heights, candidates, np.full(len(candidates), np.inf), starts)
        points = self.points.take(candidates, axis=1)
        weights = np.exp(heights[candidates]) * is_heavy[candidates]
        weights /= weights.sum()
        centre = points @ weights
        wide = Ellipse(centre, weighted_spread(points, weights, centre) + self._one_cell)
        return np.minimum(np.maximum(self.points[:, starts], box[0, :, None]), box[1, :, None]), wide


def scan_of(cube: Contents, n: int) -> Scan:
    """The scan at the cube's length that is nearest to n. It only says where to look, so that is near enough."""
    lengths = cube.grid.spec.n
    i = min(range(len(lengths)), key=lambda i: max(lengths[i] / n, n / lengths[i]))
    return cube.derived(("scan", i), lambda: Scan(cube, i))
