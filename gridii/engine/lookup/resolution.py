"""How far interpolation between a cube's nodes is off, from the nodes alone, in standard errors of an estimate.

Let T_j be what the j-th nearest node along an axis adds to the polynomial's value in the middle of a cell. A polynomial
through j nodes misses by about T_(j+1), or T_j where the axis has no further node. One term may vanish by chance, so
the miss is taken to be at least ρ times the term before it, where ρ is the rate at which the terms fall. All further
terms together are then 1/(1 − ρ) times as large.

A term of the means is whitened by the statistic's covariance, and regressed on the directions in which the parameters
move the mean. That gives each parameter's bias in its standard errors, and the largest counts.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridii._text import listed
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.lengths import next_length
from gridii.engine.lookup.rows import PATHS_PER_ENTRY, layout_of, stored_rows
from gridii.engine.lookup.subdivision import QUINTIC, subdivided_axes, weights_at
from gridii.engine.storage.opening import has_shipped_grid
from gridii.errors import CubeError, GridiiWarning, GridWarning
from gridii.numerics.lattice import STENCIL

TOLERANCE = 0.45  # the error above which a fit is refused
# The true miss is seldom over these factors times the estimated one, on logs, roots and logistic curves: in an end
# cell, in the next, and further in. Near an end the nodes look inwards, and the function may steepen.
_SAFETY = np.array([2.5, 1.5, 1.0])
_SLOWEST_FALL = 0.45  # of the further terms
_OF_A_SPREAD = 2.0  # an interval's end lies two standard errors out, and moves so much with their logarithm
_STEEP = 1.5  # per unit by which a log standard deviation changes across a cell
_ASIDE = 0.3  # the weight of the rest of a miss, which moves only Q, or a combination of the parameters
_NOISE = 2.5  # times a term's Monte Carlo variance, which is taken off: more nodes would not lessen it
_TERMS = 6
_AIM = 0.5  # of the tolerance, for the number of values that a message asks for
_FEW_REFUSED = 0.05  # of a cube's cells, above which the build warns
_MOST_JUDGED = 20_000  # nodes of a cube, among which that share is taken
_MANY_LOST = 0.1  # of the nodes
_LEAST_INFORMATION = 1.0  # over a whole axis. The error along a direction that the sample cannot see is no bias
_FARTHEST = 5  # times the longest length. Beyond that the lookup widens its law by this error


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


def _terms(axis: np.ndarray, is_subdivided: bool, first: int, last: int, cell: int) -> np.ndarray:
    """The weights (term, node) for the middle of a cell, where the nodes from ``first`` to ``last`` are usable.

    The terms are the slope over the whole axis, the last four from the last on, and a further miss: that of a cubic
    over a subdivided axis, or that of the lookup's cubic where it reaches past the usable nodes.
    """
    middle = axis[cell : cell + 2].mean()
    among = slice(first, last + 1)
    count = min(last + 1 - first, (QUINTIC if is_subdivided else STENCIL) + 1)
    values = [weights_at(axis, middle, max(count - back, 1), among) for back in range(5)]
    cubic = weights_at(axis, middle, STENCIL, among)
    further = weights_at(axis, middle, STENCIL) - cubic
    if is_subdivided:
        further = (weights_at(axis, middle, STENCIL + 1) - cubic) / 16
    slope = np.zeros(len(axis))
    slope[cell : cell + 2] = np.array([-1, 1]) * np.ptp(axis) / (axis[cell + 1] - axis[cell])
    return np.array([slope, *-np.diff(values, axis=0), further])


def _runs(cube: Contents, nodes: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last of the usable nodes in a row along an axis, through each of these.

    Fewer than a cubic takes tell nothing, and then the rows that the lookup has filled in past the border count too.
    """
    size = cube.grid.shape[axis]
    own = nodes[:, axis, None]
    is_gap = ~np.moveaxis(cube.usable, axis, -1)[*np.delete(nodes, axis, axis=1).T]
    index = np.arange(size)
    first = np.where(is_gap & (index < own), index + 1, 0).max(axis=1)
    last = np.where(is_gap & (index > own), index - 1, size - 1).min(axis=1)
    is_short = last + 1 - first < STENCIL
    return np.where(is_short, 0, first), np.where(is_short, size - 1, last)


def _terms_at(
    cube: Contents, rows: np.ndarray, columns: np.ndarray, varying: list[int], nodes: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``_terms`` (place, axis, term, column) of some columns of the rows, along each of the ``varying`` axes.

    Also their Monte Carlo variances (place, axis, term), and the nodes (place, axis) in each of the ``_runs``.
    """
    grid = cube.grid
    found = np.zeros((len(nodes), len(varying), _TERMS, len(columns)))
    noise = np.zeros(found.shape[:-1])  # the variance of a term of one whitened entry, if nodes share no noise
    counts = np.zeros(found.shape[:2], int)
    for k, a in enumerate(varying):
        first, last = _runs(cube, nodes, a)
        counts[:, k] = last + 1 - first
        kinds, kind_of = np.unique(np.column_stack([first, last, cells[:, a]]), axis=0, return_inverse=True)
        for number, kind in enumerate(kinds.tolist()):
            weights = _terms(grid.coordinates[a], a in subdivided_axes(cube), *kind)
            near = np.flatnonzero(weights.any(axis=0))
            places = kind_of.ravel() == number
            line = nodes[places, None].repeat(len(near), axis=1)
            line[..., a] = near
            found[places, k] = weights[:, near] @ rows[*line.transpose(2, 0, 1)][..., columns]
            noise[places, k] = np.sum(weights**2, axis=1) / grid.spec.paths
    return found, noise, counts


def errors_at(cube: Contents, i: int, nodes: np.ndarray, cells: np.ndarray, with_margin: bool = False) -> np.ndarray:
    """The error (place, axis) at the i-th length, in the ``cells`` along each axis through the ``nodes`` (place, axis).

    The error of a log standard deviation counts too, since it moves the ends of an interval. ``with_margin`` it is
    without the nodes' Monte Carlo noise, and with all further terms.
    """
    grid = cube.grid
    rows = stored_rows(cube, i)
    layout = layout_of(grid)
    used = layout.estimating
    columns = np.r_[layout.means[:used], layout.precisions[:used]]
    whitening = layout.whitening(rows[*nodes.T].T, used) * math.sqrt(grid.spec.n[i])

    varying = [a for a, size in enumerate(grid.shape) if size > 1]
    found, noise, counts = _terms_at(cube, rows, columns, varying, nodes, cells)

    # Where a spread grows many times over within one cell, a pole is near, and the terms fall far short of the miss.
    across = np.array([np.diff(grid.coordinates[a])[cells[:, a]] / np.ptp(grid.coordinates[a]) for a in varying]).T
    steepness = np.maximum(_STEEP * np.abs(found[:, :, 0, used:]).max(axis=-1) * across, 1)
    misses = found[..., :used] @ whitening.transpose(0, 2, 1)[:, None]  # (place, axis, term, entry)

    moves = misses[:, :, 0]
    if grid.model.level:
        moves = np.concatenate([whitening[:, None, :, 0], moves], axis=1)
    information = moves @ moves.transpose(0, 2, 1) + _LEAST_INFORMATION * np.eye(moves.shape[1])
    covariance = np.linalg.inv(information)
    pulls = covariance @ moves / np.sqrt(np.einsum("pii->pi", covariance))[..., None]
    biases = np.max((misses @ pulls.transpose(0, 2, 1)[:, None]) ** 2, axis=-1)
    squares = biases + _ASIDE**2 * (np.vecdot(misses, misses) - biases)
    squares += _OF_A_SPREAD**2 * np.mean(found[..., used:] ** 2, axis=-1) * steepness[..., None] ** 2
    squares -= noise * (moves.shape[1] + _ASIDE**2 * used + _OF_A_SPREAD**2 / 2) * _NOISE * with_margin
    _, latest, before, earlier, earliest, further = np.sqrt(np.maximum(squares, 0)).transpose(2, 0, 1)

    # The rate is also taken over pairs of terms, since every other one vanishes where a function is odd or even.
    by_pairs = np.sqrt(np.hypot(latest, before) / (np.hypot(earlier, earliest) + 1e-300))
    rate = np.minimum(np.where(counts > STENCIL, by_pairs, 1), before / (earlier + 1e-300)).clip(0, 1)
    miss = np.maximum(latest, before * rate)
    if with_margin and not grid.model.ends_are_limits:
        from_the_end = np.minimum(cells, np.subtract(grid.shape, 2) - cells)[:, varying]
        miss *= _SAFETY[from_the_end.clip(0, 2)] / (1 - np.minimum(rate, _SLOWEST_FALL))
    errors = np.zeros(nodes.shape)
    errors[:, varying] = (miss + further) * (counts >= STENCIL)  # fewer tell nothing
    return errors


def _cautious_errors(cube: Contents, i: int, nodes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The errors with a margin. The spread may change fast across a cell, so its opposite corner counts too."""
    opposite = np.minimum(2 * cells + 1 - nodes, np.subtract(cube.grid.shape, 1))
    is_judged = cube.usable[*opposite.T] & (not cube.grid.model.ends_are_limits)
    both = np.concatenate([nodes, np.where(is_judged[:, None], opposite, nodes)])
    return np.maximum(*np.split(errors_at(cube, i, both, np.tile(cells, (2, 1)), with_margin=True), 2))


def _remedy(cube: Contents, errors: np.ndarray) -> str:
    """The values that each coarse axis needs, if the error falls with the spacing cubed, as it may near a pole."""
    grid = cube.grid
    aim = _AIM * TOLERANCE
    needs = [
        f"{name} about {1 + math.ceil((size - 1) * max(error / aim, 2) ** (1 / 3))} values in place of {size}"
        for name, size, error in zip(grid.names, grid.shape, errors, strict=True)
        if error > aim or error == errors.max()
    ]
    has_lost = bool((grid.kept & ~cube.usable).any())
    box = " Near nodes without a model that may not do: take parameters whose valid values fill a box." * has_lost
    return f"Give {listed(needs)}, or a narrower range, or a scale on which the statistic bends less.{box}"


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
    cautious = _cautious_errors(cube, len(grid.spec.n) - 1, nodes, cells)
    refused = 0.0 if has_shipped_grid(cube) else float(np.mean(np.linalg.norm(cautious, axis=1) > TOLERANCE))
    return Resolution(
        np.median(errors, axis=0), refused, _remedy(cube, np.quantile(cautious, 1 - _FEW_REFUSED / 2, axis=0))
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


def nearest_node(cube: Contents, point: np.ndarray) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The indices of the usable node nearest a point, and those of a cell at it, on a mirror's stored side."""
    grid = cube.grid
    node, cell = [], []
    for axis, values, x in zip(grid.axes, grid.coordinates, point.tolist(), strict=True):
        x = abs(x) if axis.mirrored else x
        lower = max(min(int(values.searchsorted(x)), len(values) - 1) - 1, 0)
        cell.append(lower)
        node.append(lower + int(len(values) > 1 and 2 * x > values[lower] + values[lower + 1]))
    if not cube.usable[tuple(node)]:
        usable = np.argwhere(cube.usable)
        nearest = usable[np.sum((usable - np.add(node, cell) / 2 - 0.25) ** 2, axis=1).argmin()]
        node, cell = nearest.tolist(), np.clip(cell, nearest - 1, nearest).tolist()
    return tuple(node), tuple(cell)


def check_resolution(cube: Contents, n: int, node: tuple[int, ...], cell: tuple[int, ...]) -> None:
    """Refuse an answer in a cell, near one of its nodes, where interpolation could bias it."""
    grid = cube.grid
    lengths = grid.spec.n
    i = next_length(lengths, n)
    known = cube.derived(("errors", i), dict)
    if (node, cell) not in known:
        known[node, cell] = _cautious_errors(cube, i, np.array([node]), np.array([cell]))[0]
    errors = known[node, cell] * math.sqrt(min(n / lengths[i], _FARTHEST))
    if (error := math.hypot(*errors)) > TOLERANCE:
        raise CubeError(
            f"The grid of the cube {cube.location} is too coarse near this sample's answer: at n = {n:,}, "
            f"interpolation could bias it by {error:.2g} standard errors. {_remedy(cube, errors)}"
        )
