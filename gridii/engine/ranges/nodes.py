"""Ranges for a model whose statistic is short and nearly normal already, as those that ship are.

No statistic is learnt. The network runs the other way, and gives each entry's mean and standard deviation at any point
and length. Polynomials add the correlations. A query lays that law out over a grid, and takes a grid's lookup.
"""

import math
from dataclasses import replace

import numpy as np

from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Arrays, Grid, Paths, Scatter
from gridii.engine.ranges.emulator import Emulator, candidates
from gridii.engine.ranges.learnt import flattened, restored
from gridii.engine.ranges.network import Network
from gridii.engine.storage.layout import fitting_its_spec
from gridii.numerics.linear import lower_inverses
from gridii.numerics.scales import LINEAR

_TERMS = 10  # of the polynomials, for each axis. More would follow the noise that paths share
_STEP, _FEWEST, _MOST_NODES = 0.08, 6, 20_000  # of the grid: its finest step, the values along an axis, and all nodes
_LINEAR = 3.0  # steps of a logarithm that a step of an asymmetry is worth
_WILD = 8.0  # standard deviations
_RATIO = 2.2  # the most from one length to the next
_WORTH = 1000, 60  # the simulations that are as good as one path at each node, and the fewest such paths


def law_of(scatter: Scatter, network: Network, known: Paths) -> dict[str, np.ndarray]:
    """The network, and the spread of what it leaves of some valid paths, which takes in its misfit."""
    places = scatter.path_places(known)
    means, deviations = network(places.T.astype("f4"))
    standard = (known.entries - means) / deviations
    left = Emulator.of(places, standard.T, candidates(places, _TERMS * len(places)))
    # That fit is robust, and a grid holds plain variances.
    whitened = np.einsum("pef,pf->pe", left(places)[1], standard).clip(-_WILD, _WILD)
    left.moments.coefficients[-whitened.shape[1] :, 0] += np.log(whitened.std(axis=0))
    return flattened("law", network) | flattened("left", left)


def _grid(scatter: Scatter) -> Grid:
    spec, step = scatter.spec, _STEP
    worths = [_LINEAR if axis.scale is LINEAR else 1 for axis in scatter.axes]
    extents = np.multiply([np.ptp(own) for own in scatter.coordinates], worths)
    while (counts := np.where(extents > 0, np.maximum(extents // step + 1, _FEWEST), 1)).prod() > _MOST_NODES:
        step *= 1.02
    rows = zip(scatter.axes, scatter.coordinates, counts.astype(int), strict=True)
    values = tuple(axis.scale.back(np.linspace(ends[0], ends[-1], count)) for axis, ends, count in rows)
    lengths = np.geomspace(spec.n[0], spec.n[-1], 1 + math.ceil(math.log(spec.n[-1] / spec.n[0], _RATIO)))
    n, paths = tuple(lengths.round().astype(int).tolist()), max(spec.paths // _WORTH[0], _WORTH[1])
    return Grid(replace(spec, values=values, n=n, paths=paths, is_laid_out=True))


def _laid_out(cube: Contents, scatter: Scatter) -> Contents:
    grid = _grid(scatter)
    network, left = restored("law", Network, cube.learnt), restored("left", Emulator, cube.learnt)
    places = scatter.places(np.array(np.meshgrid(*grid.coordinates, indexing="ij"))[:, grid.kept])
    shape, count = (len(grid.spec.n), *grid.shape), len(grid.model.statistic.labels)
    mean, covariance = (np.full((*shape, *own), np.nan, "f4") for own in ([count], [count, count]))
    for i, length in enumerate(scatter.length_places(np.array(grid.spec.n))):
        points = np.vstack([places, length[:, None].repeat(places.shape[1], axis=1)])
        (means, deviations), (_, whitening) = network(points.T.astype("f4")), left(points)
        roots = deviations[..., None] * lower_inverses(whitening)
        mean[i, grid.kept], covariance[i, grid.kept] = means, roots @ roots.transpose(0, 2, 1)
    arrays = Arrays(np.broadcast_to(grid.kept * grid.paths, shape), mean, covariance)
    return Contents(grid, cube.attributes, cube.location, arrays)


def with_nodes(cube: Contents) -> Contents:
    """A cube as a query sees it: over a grid, unless it has learnt its statistic."""
    if not isinstance(scatter := cube.grid, Scatter) or scatter.model.learns_statistic:
        return cube
    with fitting_its_spec(cube.location):
        return cube.derived("nodes", lambda: _laid_out(cube, scatter))
