"""How far interpolation between a cube's nodes is off, from the nodes alone, in standard errors of an estimate.

A cubic through x₀ … x₃ misses the mean at x by d₄·Π(x − xᵢ), where d₄ is a fourth divided difference, which five
neighbouring nodes give. With only four values on an axis, d₄ is taken to fall from d₃ as that does from d₂. The miss is
whitened by the statistic's covariance, and projected onto the directions in which the parameters move the mean. Its
length is then the largest bias of any combination of the parameters, in its standard errors.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridii._text import listed
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.rows import PATHS_PER_ENTRY, layout_of, stored_rows
from gridii.engine.storage.opening import SHIPPED
from gridii.errors import GridiiWarning, GridWarning
from gridii.numerics.lattice import STENCIL

# In standard errors: near one estimate, and at a cube's median node, whose worst parts are then off by twice that.
_TOLERABLE = 0.5
_TOLERABLE_IN_THE_MEDIAN = 0.3
_AT_AN_END = 2.0  # the factor on an end cell, where the differences look inwards and the function may steepen
_AIM = 0.1  # for the number of values that a message asks for
_MANY_LOST = 0.1  # of the nodes
_LEAST_INFORMATION = 1.0  # over a whole axis. The error along a direction that the sample cannot see is no bias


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


def _divided_differences(x: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """The differences of each order from 1, for x (node, k) and values (node, k, entry). Each is (node, k, entry)."""
    found = [values]
    for order in range(1, x.shape[1]):
        found.append(np.diff(found[-1], axis=1) / (x[:, order:] - x[:, :-order])[..., None])
    return found[1:]


def _reaches(axis: np.ndarray) -> np.ndarray:
    """|Π(x − xᵢ)| in the middle of each cell, and for each node the mean of that over the cells beside it."""
    middles = (axis[1:] + axis[:-1]) / 2
    firsts = np.clip(np.arange(len(middles)) - 1, 0, len(axis) - STENCIL)
    of_cells = np.abs(middles[:, None] - axis[firsts[:, None] + np.arange(STENCIL)]).prod(axis=1)
    of_cells[[0, -1]] *= _AT_AN_END
    padded = np.pad(of_cells, 1, "edge")
    return (padded[1:] + padded[:-1]) / 2


def errors_at(cube: Contents, n: int, nodes: np.ndarray) -> np.ndarray:
    """The error (node, axis) around each of the nodes (node, axis), for samples of length n.

    Beyond the longest length it is that of the longest, since the lookup then widens its law by this error.
    """
    grid = cube.grid
    lengths = grid.spec.n
    n = min(n, lengths[-1])
    rows = stored_rows(cube, next(i for i, length in enumerate(lengths) if length >= n))
    layout = layout_of(grid)
    used = len(layout.means) - grid.model.statistic.check_entries - bool(grid.model.location)
    whitening = layout.whitening(rows[*nodes.T].T, used) * math.sqrt(n)

    slopes = [whitening[..., 0]] if grid.model.level else []
    misses = np.zeros((len(nodes), used, len(grid.shape)))
    for a, axis in enumerate(grid.coordinates):
        if len(axis) == 1:
            continue
        count = min(len(axis), STENCIL + 1)
        first = np.clip(nodes[:, a] - count // 2, 0, len(axis) - count)
        line = nodes[:, None].repeat(count, axis=1)
        line[..., a] = first[:, None] + np.arange(count)
        means = rows[*line.T][..., layout.means[:used]].transpose(1, 0, 2) @ whitening.transpose(0, 2, 1)
        differences = _divided_differences(axis[line[..., a]], means)
        beside = np.minimum(nodes[:, a] - first, count - 2)
        slopes.append(differences[0][np.arange(len(nodes)), beside] * (axis[-1] - axis[0]))
        if count > STENCIL:
            misses[..., a] = differences[-1][:, 0] * _reaches(axis)[nodes[:, a], None]
        elif count == STENCIL:
            second, third = (np.linalg.norm(found, axis=2).mean(axis=1) for found in differences[1:])
            fall = np.minimum(third / (second + 1e-300), 1 / np.diff(axis).mean())
            misses[..., a] = differences[-1][:, 0] * (fall * _reaches(axis)[nodes[:, a]])[:, None]
    moves = np.stack(slopes, axis=-1)
    information = moves.transpose(0, 2, 1) @ moves + _LEAST_INFORMATION * np.eye(len(slopes))
    pulls = moves.transpose(0, 2, 1) @ misses
    return np.sqrt(np.maximum((pulls * np.linalg.solve(information, pulls)).sum(axis=1), 0))


class Resolution(NamedTuple):
    """The error of interpolation along each of a grid's axes, in standard errors."""

    grid: Grid
    errors: np.ndarray
    tolerable: float

    @property
    def is_coarse(self) -> bool:
        return bool(self.errors.max() > self.tolerable)

    @property
    def remedy(self) -> str:
        """The values that each coarse axis needs, given that a cubic's error falls with the spacing to the power 4."""
        needs = [
            f"{name} about {1 + math.ceil((size - 1) * (error / _AIM) ** 0.25)} values in place of {size}"
            for name, size, error in zip(self.grid.names, self.grid.shape, self.errors, strict=True)
            if error > self.tolerable / 2
        ]
        return f"Give {listed(needs)}, or a narrower range."


def resolution_of(cube: Contents) -> Resolution | None:
    """The median error of a cube's nodes, at its longest length. None if it cannot be interpolated."""
    spec = cube.grid.spec
    if not spec.model.statistic.is_weighted or grid_warnings(cube.grid) or not cube.usable.any():
        return None
    nodes = np.argwhere(cube.usable)
    return Resolution(cube.grid, np.median(errors_at(cube, spec.n[-1], nodes), axis=0), _TOLERABLE_IN_THE_MEDIAN)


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
            f"The grid is too coarse: at half of its nodes, interpolation may bias an estimate by "
            f"{found.errors.max():.1f} standard errors or more. {found.remedy}"
        )


def coarseness_near(cube: Contents, n: int, point: np.ndarray) -> tuple[GridiiWarning, ...]:
    """Warn if interpolation matters at the node nearest a point. The shipped cubes are measured once, in the docs."""
    if cube.location in SHIPPED:
        return ()
    grid = cube.grid
    on_stored_half = [abs(x) if axis.mirrored else x for axis, x in zip(grid.axes, point, strict=True)]
    node = [np.abs(axis - x).argmin() for axis, x in zip(grid.coordinates, on_stored_half, strict=True)]
    found = Resolution(grid, errors_at(cube, n, np.array([node]))[0], _TOLERABLE)
    if not found.is_coarse:
        return ()
    return (
        GridWarning(
            f"The cube's grid is too coarse near this estimate: interpolation may bias it by about "
            f"{found.errors.max():.1f} standard errors. {found.remedy}"
        ),
    )
