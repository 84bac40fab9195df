"""The first pass of a lookup: how much of the posterior lies in the cell around each node.

Where nodes lie many standard deviations apart, the density at a node says nothing of that: it is highest where the
spread is widest. So a node stands for its whole cell, over which the mean moves. Its covariance is widened to

    Σ + c·Σ_axes mean over both neighbours of ΔΔᵀ,

where Δ is the neighbour's mean less the node's. The cells that hold an answer then stand out at any spacing.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.lookup.rows import MARGIN, PRIOR, layout_of, mirror_signs, stored_rows, unfolded
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import LINE
from gridii.numerics.layers import aligned
from gridii.numerics.linear import lower_inverses

_CELL = 0.4  # √c, in spacings. An even law over a cell has 0.29, and a little more is safer
_ASKEW = 0.02  # of each entry's widening, added on its own, since the mean also bends across the axes
_SMALL_GRID = 1000  # nodes, below which a scan of them all costs next to nothing
_NEGLIGIBLE = 12.0  # in log weight below the best node
_FAINT = 50.0  # likewise, for a peak that still gets a descent
_APART = 4.0  # the power of the squared distance from the earlier starts, by which a further one's weight is multiplied
_FREE = -1  # for a layer: the axis is not held
_HEAVY, _PEAK = 1, 2  # kinds of node. Any other is 0


class Survey(NamedTuple):
    """What the scan finds within a box."""

    starts: np.ndarray  # (axis, start) for descents
    centre: np.ndarray  # of the cells' weights
    spread: np.ndarray  # their covariance


@inner
def _is_peak(heights: np.ndarray, node: int, cell: int, numbers: np.ndarray, offsets: np.ndarray) -> bool:
    for offset in offsets:
        neighbour = numbers[cell + offset]
        if neighbour >= 0 and heights[neighbour] > heights[node]:
            return False
    return True


@jit_in_place
def _sum_up(scan: tuple, layer: np.ndarray, heights: np.ndarray, moments: np.ndarray, kinds: np.ndarray) -> None:
    """Turn the nodes' log weights into ``heights`` below the best within a ``layer``, and mark their ``kinds``.

    ``moments`` gets the weighted sum of (x, 1)(x, 1)ᵀ over the nodes x.
    """
    places, points, cells, numbers, offsets = scan
    axes = len(places)
    for axis in range(axes):
        if layer[axis] != _FREE:
            for node in range(len(heights)):
                heights[node] = heights[node] if places[axis, node] == layer[axis] else -np.inf
    best = -np.inf
    for height in heights:
        best = max(best, height)
    for node in range(len(heights)):
        heights[node] -= best
    for node in range(len(heights)):
        if heights[node] > -_FAINT and _is_peak(heights, node, cells[node], numbers, offsets):
            kinds[node] = _PEAK
        if heights[node] > -_NEGLIGIBLE:
            kinds[node] = max(kinds[node], _HEAVY)
            weight = math.exp(heights[node])
            moments[axes, axes] += weight
            for axis in range(axes):
                moments[axes, axis] += weight * points[axis, node]
                for other in range(axes):
                    moments[axis, other] += weight * points[axis, node] * points[other, node]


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


class Scan(NamedTuple):
    """Some of a cube's nodes, with their widened laws at one of its lengths."""

    n: int
    blocks: np.ndarray  # (block, column, LINE), flat: their rows, as interpolation would give them
    axes: list[np.ndarray]
    places: np.ndarray  # (axis, node): their indices along the axes
    points: np.ndarray  # (axis, node)
    log_volumes: np.ndarray  # of their cells
    blur: np.ndarray  # the covariance of one cell
    cells: np.ndarray  # their places in a flat copy of the grid, which has a node to spare at both ends of each axis
    numbers: np.ndarray  # over that copy: each node's number in the scan, or −1
    offsets: np.ndarray  # from a place there to the neighbours along one axis or two

    @property
    def nbytes(self) -> int:
        return self.blocks.nbytes + self.places.nbytes + self.points.nbytes

    def survey(self, log_weights: np.ndarray, box: np.ndarray, peaks: int, further: int) -> Survey | None:
        """Sum up the nodes' weights within a box. Where that holds an axis at one value, the nearest layer counts.

        The starts are at most so many of the highest ``peaks``, and so many ``further`` nodes.
        """
        ends = zip(self.axes, *box.tolist(), strict=True)
        layer = np.array([np.abs(axis - low).argmin() if low == high else _FREE for axis, low, high in ends])
        heights = log_weights + self.log_volumes
        moments = np.zeros((len(layer) + 1, len(layer) + 1))
        kinds = np.zeros(len(heights), np.int8)
        _sum_up((self.places, self.points, self.cells, self.numbers, self.offsets), layer, heights, moments, kinds)
        if not moments[-1, -1] > 0:
            return None
        (heavy,) = kinds.nonzero()
        highest = heavy[kinds[heavy] == _PEAK]
        starts = np.array([*highest[heights[highest].argsort()[::-1][:peaks]].tolist(), *[-1] * further])
        _add_starts(self.places, heights, heavy, np.full(len(heavy), np.inf), starts)

        moments /= moments[-1, -1]
        centre = moments[-1, :-1]
        spread = moments[:-1, :-1] - centre[:, None] * centre + self.blur
        return Survey(np.minimum(np.maximum(self.points[:, starts], box[0, :, None]), box[1, :, None]), centre, spread)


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


def _scanned_places(inside: np.ndarray, axes: list[np.ndarray], mirror: int | None) -> np.ndarray:
    """The indices (axis, node) of the nodes to scan, among those ``inside`` the model's region.

    On a large grid the black squares of a chessboard will do. A sample is mirrored to the positive side of a mirrored
    axis, so one layer of the other side will do too.
    """
    places = np.array(np.nonzero(inside))
    if places.shape[1] >= _SMALL_GRID:
        places = places[:, places.sum(axis=0) % 2 == 0]
    if mirror is not None:
        places = places[:, places[mirror] >= np.count_nonzero(axes[mirror] < 0) - 1]
    return np.ascontiguousarray(places)


def _padded_cells(places: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """A scan's ``cells``, ``numbers`` and ``offsets``."""
    padded = [size + 2 for size in shape]
    strides = [math.prod(padded[axis + 1 :]) for axis in range(len(shape))]
    diagonals = [a + sign * b for a, b in itertools.combinations(strides, 2) for sign in (1, -1)]
    offsets = [sign * offset for offset in diagonals + strides for sign in (1, -1)]
    cells = strides @ (places + 1)
    numbers = np.full(math.prod(padded), -1, np.int32)
    numbers[cells] = np.arange(len(cells))
    return cells, numbers, np.array(offsets)


def _new_scan(cube: Contents, i: int) -> Scan:
    grid = cube.grid
    n = grid.spec.n[i]
    layout = layout_of(grid)
    used = layout.estimating
    axes, sources = unfolded(grid, grid.coordinates)
    stored = stored_rows(cube, i).reshape(-1, len(signs := mirror_signs(grid)))
    numbers = np.maximum(sources, ~sources)
    places = _scanned_places(stored[numbers, MARGIN] > 0, axes, grid.mirror)

    rows = stored[numbers[*places]]
    rows[sources[*places] < 0] *= signs
    means = stored[:, layout.means[:used]][numbers].astype(float)
    means[sources < 0] *= signs[layout.means[:used]]
    roots = lower_inverses(layout.whitening(rows.T, used))
    covariances = roots @ roots.transpose(0, 2, 1) + n * _movement(means, places)
    widened = layout.filled(means[*places], lower_inverses(np.linalg.cholesky(covariances)))
    widened[:, [MARGIN, PRIOR]] = rows[:, [MARGIN, PRIOR]]
    blocks = np.resize(widened, (-(-len(widened) // LINE), LINE, widened.shape[1])).swapaxes(1, 2)

    points = np.array([axis[own] for axis, own in zip(axes, places, strict=True)])
    log_volumes = sum(np.log(np.gradient(axis))[own] for axis, own in zip(axes, places, strict=True) if len(axis) > 1)
    blur = np.diag([(_CELL * np.ptp(axis) / max(len(axis) - 1, 1)) ** 2 for axis in axes])
    neighbours = _padded_cells(places, sources.shape)
    return Scan(n, aligned(blocks).ravel(), axes, places, points, np.asarray(log_volumes), blur, *neighbours)


def scan_of(cube: Contents, n: int) -> Scan:
    """The scan at the cube's length that is nearest to n. It only says where to look, so that is near enough."""
    lengths = cube.grid.spec.n
    i = min(range(len(lengths)), key=lambda i: max(lengths[i] / n, n / lengths[i]))
    return cube.derived(("scan", i), lambda: _new_scan(cube, i))
