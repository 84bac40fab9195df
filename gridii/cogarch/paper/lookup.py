"""The paper's lookup: the node of an autoregressive cube that is nearest to the sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.cogarch.estimate import ProcessEstimate, Surface
from gridii.cogarch.family import SHAPE, ProcessFamily, family_of
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.paper.asymptotics import moment_warning, optimal_weight
from gridii.cogarch.paper.distance import Candidates, distances, is_optimal, weight_matrix
from gridii.cogarch.paper.intervals import NodeLaws, node_draws
from gridii.engine.cube.contents import Contents
from gridii.engine.lookup.cube_lookup import no_usable_node
from gridii.engine.uncertainty import Uncertainty
from gridii.errors import DataError, EdgeWarning, GridiiWarning


@dataclass(frozen=True)
class _Nodes:
    """The nodes that a search may choose."""

    usable: np.ndarray  # over the grid
    indices: np.ndarray  # (candidate, axis)
    candidates: Candidates


def _at_length(cube: Contents, array: np.ndarray, usable: np.ndarray, n: int) -> np.ndarray:
    """A cube's means or variances (node, entry) at length n. Both are about linear in 1/n, and so is this."""
    lengths = np.array(cube.grid.spec.n)
    upper = int(np.searchsorted(lengths, n))
    values = array[upper][usable].astype(float)
    if lengths[upper] != n:
        share = (1 / n - 1 / lengths[upper]) / (1 / lengths[upper - 1] - 1 / lengths[upper])
        values += share * (array[upper - 1][usable] - values)
    return values


def _nodes(cube: Contents, n: int, shape: int | None) -> _Nodes:
    """The usable nodes with their means at length n."""
    usable = cube.usable.copy()
    if shape is not None:
        usable[np.arange(len(usable)) != shape] = False
    if not usable.any():
        raise no_usable_node(cube)
    mean = _at_length(cube, cube.arrays.mean, usable, n)
    coefficients = np.ascontiguousarray(mean[:, 1:-1].T, np.float32)
    mu = mean[:, 0].copy()
    return _Nodes(usable, np.argwhere(usable), Candidates(mu, coefficients, kurtosis=mean[:, -1] / mu**2))


def _laws(cube: Contents, nodes: _Nodes, n: int) -> NodeLaws:
    """The law of the statistic at these nodes, at length n."""
    spread = cube.arrays.spread
    variances = np.einsum("...ii->...i", spread) if cube.grid.model.statistic.keeps_covariance else spread
    mean, variance = (_at_length(cube, array, nodes.usable, n) for array in (cube.arrays.mean, variances))
    return NodeLaws.of(nodes.indices, mean, variance, cube.grid.spec.paths)


def _edge_warning(
    cube: Contents, usable: np.ndarray, index: tuple[int, ...], free_shape: bool
) -> tuple[GridiiWarning, ...]:
    """The warning that the node at ``index`` lacks a usable neighbour along a searched axis, or none."""
    grid = cube.grid
    found = []
    for axis in range(0 if free_shape else 1, len(index)):
        for step, end in (-1, "lowest"), (1, "highest"):
            beside = tuple(at + step * (k == axis) for k, at in enumerate(index))
            if not 0 <= beside[axis] < grid.shape[axis]:
                found.append(f"{grid.names[axis]} is at its {end} value")
            elif not usable[beside]:
                moment = family_of(cube).moment
                found.append(f"it borders on Ψ({moment:g}) = 0" if moment else "it borders on non-stationary nodes")
    if not found:
        return ()
    return (
        EdgeWarning(
            f"The estimate is on the edge of the grid ({', and '.join(dict.fromkeys(found))}), so the best fit "
            "probably lies outside it and the intervals do not hold. Use the default cube, which covers real "
            "markets, or build a wider one."
        ),
    )


def solve(returns: np.ndarray, cube: Contents, family: ProcessFamily, weight: Any, method: str) -> ProcessEstimate:
    """Estimate a COGARCH(1,1) by the nearest node, at its best β. ``family`` may fix one of the cube's shapes."""
    grid = cube.grid
    n = len(returns)
    free_shape = family.free_shape
    shape = None if free_shape else int(np.searchsorted(grid.values[SHAPE], family.driver.shape))
    nodes = cube.derived(("nodes", n, shape), lambda: _nodes(cube, n, shape))
    observed = family.statistic.of_sample(returns)
    if not np.all(np.isfinite(observed)):
        raise DataError(
            "The squared returns repeat a fixed pattern, so their autoregression is singular. Check the data."
        )

    etas = grid.parameters["eta"]
    phis = grid.parameters["phi"]

    def nearest(omega: np.ndarray) -> tuple[Cogarch, tuple[int, ...]]:
        distance, beta = distances(nodes.candidates, observed, omega)
        best = int(np.argmin(distance))
        index = tuple(nodes.indices[best])
        driver = family.driver.with_shape(grid.values[SHAPE][index[SHAPE]])
        model = Cogarch(beta[best], etas[index], phis[index], driver=driver)
        return model.at_spacing(family.delta), index

    omega = weight_matrix(weight, observed)
    model, index = nearest(omega)
    if is_optimal(weight):
        omega = optimal_weight(model, len(observed) - 2)
        model, index = nearest(omega)

    def uncertainty() -> Uncertainty:
        if free_shape:
            return "the paper's theory takes the driver as known. Pass driver= to fix its shape"
        laws = cube.derived(("node laws", n, shape), lambda: _laws(cube, nodes, n))
        return node_draws(returns, observed, cube, laws, model)

    def surface() -> Surface:
        distance = np.full(grid.shape, np.nan)
        distance[nodes.usable], _ = distances(nodes.candidates, observed, omega)
        eta, phi = (values[index[SHAPE]] * family.delta for values in (etas, phis))
        return Surface(eta, phi, distance[index[SHAPE]])

    return ProcessEstimate.of(
        model,
        method,
        n,
        uncertainty,
        warnings=_edge_warning(cube, nodes.usable, index, free_shape) + moment_warning(model),
        estimates_shape=free_shape,
        surface=surface,
        cube=cube.location,
        fingerprint=cube.fingerprint,
    )
