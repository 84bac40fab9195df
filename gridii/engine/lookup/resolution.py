"""How far interpolation between a cube's nodes and lengths is off, and the refusal of a fit where that matters.

The error between nodes comes from the nodes alone, in standard errors of an estimate.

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
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.cube_likelihood import QUINTIC, weights_at
from gridii.engine.lookup.rows import MORE_PATHS, RowLayout, layers_at, next_length, stored_rows, subdivided_axes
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
_AIM = 0.5  # of the tolerance, for the number of values that a message asks for
_FEW_REFUSED = 0.05  # of a cube's cells, above which the build warns
_MOST_JUDGED = 20_000  # nodes of a cube, among which that share is taken
_MANY_LOST = 0.1  # of the nodes
_LEAST_INFORMATION = 1.0  # over a whole axis. The error along a direction that the sample cannot see is no bias
_FARTHEST = 5  # times the longest length. Beyond that the lookup widens its law by this error
_MOST_BIAS = 0.3  # in standard deviations, that the way between two lengths may add to a mean
_NO_FADING = -1e-6  # the highest ρ, at which a pace in log n goes on unchanged
_MOST_EXCESS = 1.1  # times the root of the number of entries, that the way past the longest may add to Q


def unusable_grid(grid: Grid) -> str | None:
    """What to do if no lookup can interpolate in a grid. Only an axis with its own noise may have few values."""
    sizes = zip(grid.axes, grid.shape, strict=True)
    if short := [axis.name for axis, size in sizes if size < STENCIL and not axis.own_noise]:
        return f"Build it with four or more values on the {'axes' if short[1:] else 'axis'} {listed(short)}."
    return MORE_PATHS if grid.spec.paths < 2 * len(grid.model.statistic.labels) else None  # or it is all but singular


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


def _terms_along(cube: Contents, i: int, columns: np.ndarray, k: int, nodes: np.ndarray, cells: np.ndarray) -> tuple:
    """The ``_terms`` (place, term, column) of the i-th length along the k-th axis, through each of the ``nodes``.

    Also the Monte Carlo variance (place, term) of a term of one whitened entry if nodes share no noise, and how many
    usable nodes stand in a row there. Fewer than a cubic takes tell nothing, and then the rows that the lookup has
    filled in past the border count too.
    """
    axis = cube.grid.coordinates[k]
    index = np.arange(len(axis))
    is_gap = ~np.moveaxis(cube.usable, k, -1)[*np.delete(nodes, k, axis=1).T]
    first = np.where(is_gap & (index < nodes[:, k, None]), index + 1, 0).max(axis=1)
    last = np.where(is_gap & (index > nodes[:, k, None]), index - 1, len(axis) - 1).min(axis=1)
    is_short = last + 1 - first < STENCIL
    first[is_short], last[is_short] = 0, len(axis) - 1
    kinds, kind_of = np.unique(np.column_stack([first, last, cells[:, k]]), axis=0, return_inverse=True)
    weights = np.array([_terms(axis, k in subdivided_axes(cube), *kind) for kind in kinds.tolist()])
    terms = np.empty((len(nodes), weights.shape[1], len(columns)))
    for number, own in enumerate(weights):
        near = np.flatnonzero(own.any(axis=0))
        places = kind_of.ravel() == number
        line = nodes[places, None].repeat(len(near), axis=1)
        line[..., k] = near
        terms[places] = own[:, near] @ stored_rows(cube, i)[*line.transpose(2, 0, 1)][..., columns]
    return terms, np.sum(weights**2, axis=2)[kind_of.ravel()] / cube.grid.spec.paths, last + 1 - first


def _errors(cube: Contents, i: int, nodes: np.ndarray, cells: np.ndarray, with_margin: bool = False) -> np.ndarray:
    """The error (place, axis) at the i-th length, in the ``cells`` along each axis through the ``nodes`` (place, axis).

    The error of a log standard deviation counts too, since it moves the ends of an interval. ``with_margin`` it is
    without the nodes' Monte Carlo noise, and with all further terms.
    """
    grid = cube.grid
    layout = RowLayout(grid)
    used = layout.estimating
    whitening = layout.whitening(stored_rows(cube, i)[*nodes.T].T, used) * math.sqrt(grid.spec.n[i])
    columns = np.r_[layout.means[:used], layout.precisions[:used]]
    varying = [k for k, size in enumerate(grid.shape) if size > 1]
    along = [_terms_along(cube, i, columns, k, nodes, cells) for k in varying]
    terms, noise, counts = (np.stack(part, axis=1) for part in zip(*along, strict=True))
    misses = terms[..., :used] @ whitening.transpose(0, 2, 1)[:, None]  # (place, axis, term, entry)
    moves = np.concatenate([whitening[..., : layout.shifted].transpose(0, 2, 1), misses[:, :, 0]], axis=1)
    covariance = np.linalg.inv(moves @ moves.transpose(0, 2, 1) + _LEAST_INFORMATION * np.eye(moves.shape[1]))
    pulls = covariance @ moves / np.sqrt(np.einsum("pii->pi", covariance))[..., None]
    biases = np.max((misses @ pulls.transpose(0, 2, 1)[:, None]) ** 2, axis=-1)
    # Where a spread grows many times over within one cell, a pole is near, and the terms fall far short of the miss.
    across = np.array([np.diff(grid.coordinates[k])[cells[:, k]] / np.ptp(grid.coordinates[k]) for k in varying]).T
    steepness = np.maximum(_STEEP * np.abs(terms[:, :, 0, used:]).max(axis=-1) * across, 1)
    squares = biases + _ASIDE**2 * (np.vecdot(misses, misses) - biases)
    squares += _OF_A_SPREAD**2 * np.mean(terms[..., used:] ** 2, axis=-1) * steepness[..., None] ** 2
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
    return np.maximum(*np.split(_errors(cube, i, both, np.tile(cells, (2, 1)), with_margin=True), 2))


def _remedy(cube: Contents, errors: np.ndarray) -> str:
    """The values that each coarse axis needs, if the error falls with the spacing cubed, as it may near a pole."""
    grid = cube.grid
    if grid.spec.is_laid_out:
        return f"Build it with a narrower range of {grid.names[errors.argmax()]}."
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
    if not grid.model.statistic.is_weighted or unusable_grid(grid) or not cube.usable.any():
        return None
    nodes = np.random.default_rng(0).permutation(np.argwhere(cube.usable))[:_MOST_JUDGED]
    cells = np.maximum(np.minimum(nodes, np.subtract(grid.shape, 2)), 0)
    cautious = _cautious_errors(cube, len(grid.spec.n) - 1, nodes, cells)
    refused = 0.0 if has_shipped_grid(cube) else float(np.mean(np.linalg.norm(cautious, axis=1) > TOLERANCE))
    remedy = _remedy(cube, np.quantile(cautious, 1 - _FEW_REFUSED / 2, axis=0))
    return Resolution(np.median(_errors(cube, len(grid.spec.n) - 1, nodes, cells), axis=0), refused, remedy)


def grid_warnings(grid: Grid) -> tuple[GridiiWarning, ...]:
    """Warn of a grid whose cube would refuse every query."""
    remedy = grid.model.statistic.is_weighted and unusable_grid(grid)
    return (GridWarning(f"No lookup will be able to interpolate in this cube. {remedy}"),) if remedy else ()


def cube_warnings(cube: Contents) -> Iterator[GridiiWarning]:
    """Warn of a finished cube that is too coarse, or has lost many of its nodes."""
    kept = int(cube.grid.kept.sum())
    if cube.grid.model.statistic.is_weighted and (lost := kept - int(cube.usable.sum())) > _MANY_LOST * kept:
        cause = f"{lost:,} of {kept:,} nodes are left out, since their paths are invalid or an entry does not vary"
        yield GridWarning(f"{cause}. No fit can lie there. If that is not meant, check your functions at those nodes.")
    if (found := resolution_of(cube)) and found.is_coarse:
        bias = f"interpolation could bias an estimate by over half a standard error at n = {cube.grid.spec.n[-1]:,}"
        cause = f"The grid is too coarse: in {found.refused:.0%} of its cells, {bias}"
        yield GridWarning(f"{cause}, so a fit there is refused. {found.remedy}")


def _nearest_node(cube: Contents, point: np.ndarray) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The indices of the usable node nearest a point, and those of a cell at it, on a mirror's stored side."""
    node, cell = [], []
    for axis, values, x in zip(cube.grid.axes, cube.grid.coordinates, point.tolist(), strict=True):
        x = abs(x) if axis.mirrored else x
        lower = max(min(int(values.searchsorted(x)), len(values) - 1) - 1, 0)
        cell.append(lower)
        node.append(lower + int(len(values) > 1 and 2 * x > values[lower] + values[lower + 1]))
    if not cube.usable[tuple(node)]:
        usable = np.argwhere(cube.usable)
        nearest = usable[np.sum((usable - np.add(node, cell) / 2 - 0.25) ** 2, axis=1).argmin()]
        node, cell = nearest.tolist(), np.clip(cell, nearest - 1, nearest).tolist()
    return tuple(node), tuple(cell)


def _misses_between(cube: Contents, n: int, node: tuple[int, ...]) -> np.ndarray:
    """How far each entry's mean may be off between two lengths, in its standard deviations.

    With u = log n, a sum goes as e^u and an average's bias as e^(−u). A line from u₁ to u₂ misses either by about its
    change times (u − u₁)(u₂ − u)/(2(u₂ − u₁)).
    """
    lengths = cube.grid.spec.n
    late = int(np.searchsorted(lengths, n))
    _, means, covariances = (array[:, *np.array(node)][late - 1 : late + 1] for array in cube.arrays)
    first, last, own = np.log([lengths[late - 1], lengths[late], n])
    share = (own - first) / (last - first)
    deviations = np.sqrt(covariances[0].diagonal() ** (1 - share) * covariances[1].diagonal() ** share)
    return np.abs(means[1] - means[0]) / deviations * share * (last - own) / 2


def _excess_beyond(cube: Contents, n: int, node: tuple[int, ...]) -> np.ndarray:
    """What each entry would add to Q past the longest length, if it did not settle as the lookup takes it to.

    The lookup goes on in 1/n, which suits an average. The means and the log variances of a sum, a minimum or a maximum
    keep their pace in u = log n. So the pace between the last two lengths is carried on, and it fades as e^(ρu) only if
    a third length shows that. ρ = −1 is the lookup's own way.
    """
    lengths = cube.grid.spec.n
    layout = RowLayout(cube.grid)
    count = len(layout.means)
    columns = np.r_[layout.means, layout.precisions]
    rows = np.array([stored_rows(cube, i)[node] for i in range(len(lengths))[-3:]], float)
    u = np.log(lengths[-3:])
    *earlier, pace = np.diff(rows[:, columns], axis=0) / np.diff(u)[:, None]
    rho = np.full(len(columns), _NO_FADING)
    if earlier:
        with np.errstate(all="ignore"):
            rho = np.clip(np.nan_to_num(np.log(pace / earlier[0]) * 2 / (u[2] - u[0]), nan=-1), -1, _NO_FADING)
    paced = rows[-1]
    paced[columns] += pace * (u[-1] - u[-2]) * np.expm1(rho * (math.log(n) - u[-1])) / -np.expm1(rho * (u[-2] - u[-1]))
    taken = layers_at(cube, n)[0][n][node]
    whitening, of_paced = layout.whitening(np.column_stack([taken, paced]), count)
    biases = whitening @ (paced - taken)[layout.means] * math.sqrt(n)
    return np.maximum(biases**2 + np.sum((whitening @ np.linalg.inv(of_paced)) ** 2, axis=1) - 1, 0)


def check_interpolation(cube: Contents, n: int, point: np.ndarray) -> None:
    """Refuse an answer at a point, if the way to the length n or between the nodes could bias it."""
    if has_shipped_grid(cube):  # whose errors are measured in the manual
        return
    model, lengths = cube.grid.model, cube.grid.spec.n
    node, cell = _nearest_node(cube, point)
    if not model.is_stationary and n not in lengths:
        is_between = n < lengths[-1]
        misses = _misses_between(cube, n, node) if is_between else _excess_beyond(cube, n, node)
        if not (misses.max() < _MOST_BIAS if is_between else misses.sum() < _MOST_EXCESS * math.sqrt(len(misses))):
            cause = f"The cube {cube.location} has no length n = {n:,}, and cannot stand in for it"
            why = f"the law of the entry {model.statistic.labels[misses.argmax()]!r} still changes with the length"
            raise CubeError(f"{cause}: {why}. Build with this n, or take averages in place of sums and extremes.")
    i = next_length(lengths, n)
    known = cube.derived(("errors", i), dict)
    if (node, cell) not in known:
        known[node, cell] = _cautious_errors(cube, i, np.array([node]), np.array([cell]))[0]
    errors = known[node, cell] * math.sqrt(min(n / lengths[i], _FARTHEST))
    if (error := math.hypot(*errors)) > TOLERANCE:
        cause = f"at n = {n:,}, interpolation could bias it by {error:.2g} standard errors. {_remedy(cube, errors)}"
        raise CubeError(f"The grid of the cube {cube.location} is too coarse near this sample's answer: {cause}")
