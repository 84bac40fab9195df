"""The paper's lookup: the node of an autoregressive cube that is nearest to the sample. Its theory is
that of the COGARCH(1,1) alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.cube.contents import Contents
from gridii.cube.grid import SHAPE
from gridii.errors import DataError, EdgeWarning, GridiiWarning
from gridii.estimators.cube_limits import no_usable_node
from gridii.estimators.estimate import Estimate, Surface
from gridii.estimators.paper.asymptotics import moment_warning, optimal_weight, sandwich
from gridii.estimators.paper.distance import Candidates, distances, weight_matrix
from gridii.model.cogarch import Cogarch


@dataclass(frozen=True)
class _Nodes:
    usable: np.ndarray  # over the grid
    indices: np.ndarray  # (candidate, axis)
    candidates: Candidates


def _nodes(cube: Contents, n: int, shape: int | None) -> _Nodes:
    """The means at length n. Their bias is about linear in 1/n, and so is the interpolation."""
    lengths, usable = np.array(cube.grid.spec.n), cube.usable.copy()
    if shape is not None:
        usable[np.arange(len(usable)) != shape] = False
    if not usable.any():
        raise no_usable_node(cube)
    upper = int(np.searchsorted(lengths, n))
    mean = cube.arrays.mean[upper][usable].astype(float)
    if lengths[upper] != n:
        share = (1 / n - 1 / lengths[upper]) / (1 / lengths[upper - 1] - 1 / lengths[upper])
        mean += share * (cube.arrays.mean[upper - 1][usable] - mean)
    coefficients = np.ascontiguousarray(mean[:, 1:-1].T, np.float32)
    return _Nodes(
        usable, np.argwhere(usable), Candidates(mean[:, 0].copy(), coefficients, mean[:, -1] / mean[:, 0] ** 2)
    )


def _edge_warning(
    cube: Contents, usable: np.ndarray, index: tuple[int, ...], free_shape: bool
) -> tuple[GridiiWarning, ...]:
    grid, found = cube.grid, []
    for axis in range(0 if free_shape else 1, len(index)):
        for step, end in (-1, "lowest"), (1, "highest"):
            beside = tuple(at + step * (k == axis) for k, at in enumerate(index))
            if not 0 <= beside[axis] < grid.shape[axis]:
                found.append(f"{grid.names[axis]} is at its {end} value")
            elif not usable[beside]:
                moment = grid.spec.grid.moment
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


def solve(returns: np.ndarray, cube: Contents, shape: int | None, weight: Any, method: str) -> Estimate:
    """``shape`` picks one position on the axis of driver shapes; None searches them all."""
    grid, spec, n = cube.grid, cube.grid.spec, len(returns)
    nodes = cube.derived(("nodes", n, shape), lambda: _nodes(cube, n, shape))
    observed = spec.auxiliary.of_sample(returns)
    if not np.all(np.isfinite(observed)):
        raise DataError(
            "The squared returns repeat a fixed pattern, so their autoregression is singular. Check the data."
        )

    def nearest(omega: np.ndarray) -> tuple[Cogarch, tuple[int, ...]]:
        values, beta = distances(nodes.candidates, observed, omega)
        best = int(np.argmin(values))
        index = tuple(nodes.indices[best])
        node = {name: values[index] for name, values in grid.parameters.items()}
        model = Cogarch(beta[best], **node, driver=grid.drivers[index[SHAPE]])
        return model.at_spacing(spec.delta), index

    order, omega = len(observed) - 2, weight_matrix(weight, observed)
    model, index = nearest(omega)
    if isinstance(weight, str) and weight == "optimal":
        omega = optimal_weight(model, order)
        model, index = nearest(omega)
    free_shape = shape is None and grid.has_shape_axis

    def uncertainty() -> Any:
        if free_shape:
            return "the paper's theory takes the driver as known. Pass driver= to fix its shape"
        return sandwich(returns, model, order, omega, spec.paths)

    def surface() -> Surface:
        spread = np.full(grid.shape, np.nan)
        spread[nodes.usable] = distances(nodes.candidates, observed, omega)[0]
        across, up = (values[index[SHAPE]] * spec.delta for values in grid.parameters.values())
        return Surface(across, up, spread[index[SHAPE]])

    warnings = _edge_warning(cube, nodes.usable, index, free_shape) + moment_warning(model)
    return Estimate(
        model,
        method,
        n,
        uncertainty,
        warnings,
        estimates_shape=free_shape,
        surface=surface,
        cube=cube.location,
        fingerprint=cube.fingerprint,
    )
