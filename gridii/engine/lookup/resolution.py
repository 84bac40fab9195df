"""How far interpolation between a cube's nodes is off, from the nodes alone, in standard errors of an estimate.

Let T_j be what the j-th nearest node along an axis adds to the polynomial's value in the middle of a cell. A polynomial
through j nodes misses by about T_(j+1), or T_j where the axis has no further node. One term may vanish by chance, so
the miss is taken to be at least the term before it, shrunk as that one shrank. A term of the means is whitened by the
statistic's covariance, and projected onto the directions in which the parameters move the mean. Its length is then the
largest bias of any combination of the parameters, in its standard errors.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridii._text import listed
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.rows import PATHS_PER_ENTRY, layout_of, stored_rows
from gridii.engine.lookup.subdivision import QUINTIC, middle_weights, subdivided_axes
from gridii.engine.storage.opening import has_shipped_grid
from gridii.errors import CubeError, GridiiWarning, GridWarning
from gridii.numerics.lattice import STENCIL

# The true miss is seldom over these factors times the estimated one, on logs, roots and logistic curves. In an end
# cell the nodes look inwards, and the function may steepen, unless the model says that it levels off.
_SAFETY = 1.5
_SAFETY_AT_AN_END = 4.0
_OF_A_SPREAD = 2.0  # an interval's end lies two standard errors out, and moves so much with their logarithm
_ASIDE = 0.3  # the weight of a miss that no parameter takes up, and which only adds to Q
_AIM = 0.5  # of the tolerance, for the number of values that a message asks for
_FEW_REFUSED = 0.05  # of a cube's cells, above which the build warns
_MOST_JUDGED = 20_000  # nodes of a cube, among which that share is taken
_MANY_LOST = 0.1  # of the nodes
_LEAST_INFORMATION = 1.0  # over a whole axis. The error along a direction that the sample cannot see is no bias
_FARTHEST = 5  # times the longest length. Beyond that the lookup widens its law by this error


def tolerance(grid: Grid) -> float:
    """The error above which a fit is refused: half a standard error at 400 paths. Fewer make the terms noisy."""
    return 0.4 + 2 / math.sqrt(grid.spec.paths)


def unusable_grid(grid: Grid) -> str | None:
    """What to do if no lookup can interpolate in a grid. Only an axis with its own noise may have few values."""
    short = [
        axis.name for axis, size in zip(grid.axes, grid.shape, strict=True) if size < STENCIL and not axis.own_noise
    ]
    return (
        f"Build it with four or more values on the {'axes' if short[1:] else 'axis'} {listed(short)}."
        if short
        else None
    )


class _Terms(NamedTuple):
    """For each cell of one axis, the weights on some neighbouring nodes that give its slope and its terms."""

    nodes: np.ndarray  # (cell, neighbour)
    weights: np.ndarray  # (cell, term, neighbour)


_SLOPE, _LAST, _BEFORE, _EARLIER, _CUBIC = range(5)  # the last is the miss of a cubic over a subdivided axis


def _terms(axis: np.ndarray, is_subdivided: bool) -> _Terms:
    count = min(len(axis), (QUINTIC if is_subdivided else STENCIL) + 1)
    values = {j: middle_weights(axis, max(j, 1)) for j in (*range(count - 3, count + 1), STENCIL, STENCIL + 1)}
    slope = np.diff(np.eye(len(axis)), axis=0) * (np.ptp(axis) / np.diff(axis))[:, None]
    terms = [values[j] - values[j - 1] for j in range(count, count - 3, -1)]
    cubic = (values[STENCIL + 1] - values[STENCIL]) * is_subdivided / 16
    nodes = (values[count] != 0).argmax(axis=1)[:, None] + np.arange(count)
    return _Terms(nodes, np.take_along_axis(np.stack([slope, *terms, cubic], axis=1), nodes[:, None], axis=2))


def errors_at(cube: Contents, i: int, nodes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The error (place, axis) at the i-th length, in the ``cells`` along each axis through the ``nodes`` (place, axis).

    The error of a log standard deviation counts too, since it moves the ends of an interval.
    """
    grid = cube.grid
    rows = stored_rows(cube, i)
    layout = layout_of(grid)
    used = layout.estimating
    columns = np.r_[layout.means[:used], layout.precisions[:used]]
    whitening = layout.whitening(rows[*nodes.T].T, used) * math.sqrt(grid.spec.n[i])

    varying = [a for a, size in enumerate(grid.shape) if size > 1]
    found = np.zeros((len(nodes), len(varying), _CUBIC + 1, len(columns)))
    for k, a in enumerate(varying):
        terms = _terms(grid.coordinates[a], a in subdivided_axes(grid))
        line = nodes[:, None].repeat(terms.nodes.shape[1], axis=1)
        line[..., a] = terms.nodes[cells[:, a]]
        found[:, k] = terms.weights[cells[:, a]] @ rows[*line.transpose(2, 0, 1)][..., columns]
    misses = found[..., :used] @ whitening.transpose(0, 2, 1)[:, None]  # (place, axis, term, entry)

    moves = misses[:, :, _SLOPE]
    if grid.model.level:
        moves = np.concatenate([whitening[:, None, :, 0], moves], axis=1)
    information = moves @ moves.transpose(0, 2, 1) + _LEAST_INFORMATION * np.eye(moves.shape[1])
    projection = moves.transpose(0, 2, 1) @ np.linalg.solve(information, moves)
    biases = np.vecdot(misses @ projection[:, None], misses)
    squares = biases + _ASIDE**2 * (np.vecdot(misses, misses) - biases)
    squares += _OF_A_SPREAD**2 * np.mean(found[..., used:] ** 2, axis=-1)
    _, last, before, earlier, cubic = np.sqrt(np.maximum(squares, 0)).transpose(2, 0, 1)

    errors = np.zeros(nodes.shape)
    errors[:, varying] = np.maximum(last, before * np.minimum(before / (earlier + 1e-300), 1)) + cubic
    errors[:, np.less(grid.shape, STENCIL)] = 0  # such an axis tells nothing of its error
    return errors


def _feared(cube: Contents, i: int, nodes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The errors with a margin. The spread may change fast across a cell, so its opposite corner counts too."""
    grid = cube.grid
    errors = errors_at(cube, i, nodes, cells)
    if grid.model.ends_are_limits:
        return errors
    opposite = np.minimum(2 * cells + 1 - nodes, np.subtract(grid.shape, 1))
    errors = np.maximum(errors, errors_at(cube, i, opposite, cells))
    return errors * np.where((cells == 0) | (cells == np.subtract(grid.shape, 2)), _SAFETY_AT_AN_END, _SAFETY)


def _remedy(grid: Grid, errors: np.ndarray) -> str:
    """The values that each coarse axis needs, given that the error falls at least with the spacing to the power 4."""
    aim = _AIM * tolerance(grid)
    needs = [
        f"{name} about {1 + math.ceil((size - 1) * max(error / aim, 2) ** 0.25)} values in place of {size}"
        for name, size, error in zip(grid.names, grid.shape, errors, strict=True)
        if error > aim or error == errors.max()
    ]
    return f"Give {listed(needs)}, or a narrower range, or a scale on which the statistic bends less."


class Resolution(NamedTuple):
    """The error of interpolation along each of a grid's axes, in standard errors, at its longest length."""

    errors: np.ndarray  # in the median cell
    refused: float  # the share of the cells in which a fit is refused
    remedy: str

    @property
    def is_coarse(self) -> bool:
        return self.refused > _FEW_REFUSED


def resolution_of(cube: Contents) -> Resolution | None:
    """How fine a cube's grid is, or None if it cannot be interpolated."""
    grid = cube.grid
    if not grid.model.statistic.is_weighted or grid_warnings(grid) or not cube.usable.any():
        return None
    nodes = np.argwhere(cube.usable)
    nodes = np.random.default_rng(0).permutation(nodes)[:_MOST_JUDGED]
    cells = np.maximum(np.minimum(nodes, np.subtract(grid.shape, 2)), 0)
    errors = errors_at(cube, len(grid.spec.n) - 1, nodes, cells)
    feared = _feared(cube, len(grid.spec.n) - 1, nodes, cells)
    refused = 0.0 if has_shipped_grid(cube) else float(np.mean(np.linalg.norm(feared, axis=1) > tolerance(grid)))
    return Resolution(
        np.median(errors, axis=0), refused, _remedy(grid, np.quantile(feared, 1 - _FEW_REFUSED / 2, axis=0))
    )


def grid_warnings(grid: Grid) -> tuple[GridiiWarning, ...]:
    """Warn of a grid whose cube would refuse every query."""
    statistic = grid.model.statistic
    remedy = unusable_grid(grid)
    if grid.spec.paths < PATHS_PER_ENTRY * len(statistic.labels):
        remedy = remedy or "Build it with paths = 200 or more, which give the statistic's covariance."
    if not remedy or not statistic.is_weighted:
        return ()
    return (GridWarning(f"No lookup will be able to interpolate in this cube. {remedy}"),)


def cube_warnings(cube: Contents) -> Iterator[GridiiWarning]:
    """Warn of a finished cube that is too coarse, or has lost many of its nodes."""
    if not cube.grid.model.statistic.is_weighted:
        return
    kept = int(cube.grid.kept.sum())
    if (lost := kept - int(cube.usable.sum())) > _MANY_LOST * kept:
        yield GridWarning(
            f"{lost:,} of {kept:,} nodes are left out, since their paths are invalid or an entry does not vary there. "
            "No fit can lie among them. If that is not meant, check the simulator and the statistic at the grid's ends."
        )
    if (found := resolution_of(cube)) and found.is_coarse:
        yield GridWarning(
            f"The grid is too coarse: in {found.refused:.0%} of its cells, interpolation could bias an estimate by "
            f"over half a standard error at n = {cube.grid.spec.n[-1]:,}, so a fit there is refused. {found.remedy}"
        )


def nearest_node(grid: Grid, point: np.ndarray) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The indices of the node nearest a point, and those of the cell that holds it, on a mirror's stored side."""
    node, cell = [], []
    for axis, values, x in zip(grid.axes, grid.coordinates, point.tolist(), strict=True):
        x = abs(x) if axis.mirrored else x
        lower = max(min(int(values.searchsorted(x)), len(values) - 1) - 1, 0)
        cell.append(lower)
        node.append(lower + int(len(values) > 1 and 2 * x > values[lower] + values[lower + 1]))
    return tuple(node), tuple(cell)


def check_resolution(cube: Contents, n: int, point: np.ndarray) -> None:
    """Refuse an answer at a point where interpolation could bias it. The shipped cubes are measured in the docs."""
    if has_shipped_grid(cube):
        return
    grid = cube.grid
    lengths = grid.spec.n
    i = next((i for i, length in enumerate(lengths) if length >= n), len(lengths) - 1)
    node, cell = nearest_node(grid, point)
    known = cube.derived(("errors", i), dict)
    if (node, cell) not in known:
        known[node, cell] = _feared(cube, i, np.array([node]), np.array([cell]))[0]
    errors = known[node, cell] * math.sqrt(min(n / lengths[i], _FARTHEST))
    if (error := math.hypot(*errors)) > tolerance(grid):
        raise CubeError(
            f"The grid of the cube {cube.location} is too coarse near this sample's answer: at n = {n:,}, "
            f"interpolation could bias it by {error:.2g} standard errors. {_remedy(grid, errors)}"
        )
