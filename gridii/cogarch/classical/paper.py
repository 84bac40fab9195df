"""The paper's lookup: the node of an autoregressive cube that is nearest to the sample.

The distance from the sample's statistic π̂ to a node's π is (π̂ − π)ᵀΩ(π̂ − π), at the best β. The intervals come from
draws of the nodes, weighted by a likelihood of the sample's coefficients.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gridii.cogarch.classical.asymptotics import moment_warning, optimal_weight
from gridii.cogarch.estimate import ProcessEstimate, Surface
from gridii.cogarch.family import SHAPE, ProcessFamily, family_of
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.statistics.autoregression import autocovariances
from gridii.engine.cube.cube import Contents
from gridii.engine.estimate import Draws, Uncertainty
from gridii.engine.lookup.cube_lookup import no_usable_node
from gridii.errors import DataError, EdgeWarning, GridiiWarning, ParameterError
from gridii.numerics.jit import jit
from gridii.numerics.points import even_points
from gridii.numerics.scales import LOG


class Candidates(NamedTuple):
    """The statistics of many models at β = 1. At any β, π is (β·mean, coefficients, β²·mean²·kurtosis)."""

    mean: np.ndarray
    coefficients: np.ndarray  # (order, candidate)
    kurtosis: np.ndarray  # γ(0)/μ²


@jit
def _weighted_gaps(coefficients: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each candidate's weighted sum of squared gaps between its coefficients and the observed ones."""
    total = np.zeros(coefficients.shape[1])
    for j in range(len(observed)):
        value = observed[j]
        weight = weights[j]
        for k in range(len(total)):
            total[k] += weight * (value - coefficients[j, k]) ** 2
    return total


@jit
def _descend(x: np.ndarray, k: np.ndarray, b: np.ndarray, c: np.ndarray, w: tuple) -> np.ndarray:
    """Move each candidate's x to a minimum of the part f of the distance that β changes, and return f there.

    u = 1 − x and v = 1 − kx² are the relative gaps in μ and γ(0), and f = 2bu + 2cv + w_uu u² + 2 w_uv uv + w_vv v².
    f′ is a cubic in x, on which Newton's method converges monotonically from outside its roots.
    """
    w_uu, w_uv, w_vv = w
    for _ in range(100):
        moving = 0
        for i in range(len(x)):
            u = 1 - x[i]
            v = 1 - k[i] * x[i] * x[i]
            slope = 2 * k[i] * x[i]  # −dv/dx
            pull = c[i] + w_uv * u + w_vv * v  # ½ ∂f/∂v
            downhill = b[i] + w_uu * u + w_uv * v + slope * pull  # −½ f′
            curvature = w_uu + 2 * w_uv * slope + w_vv * slope * slope - 2 * k[i] * pull  # ½ f″
            step = downhill / curvature
            x[i] += step
            moving += abs(step) > 1e-9 * abs(x[i])
        if not moving:
            break
    f = np.empty(len(x))
    for i in range(len(x)):
        u = 1 - x[i]
        v = 1 - k[i] * x[i] * x[i]
        f[i] = u * (2 * b[i] + w_uu * u + 2 * w_uv * v) + v * (2 * c[i] + w_vv * v) if x[i] > 0 else np.inf
    return f


def distances(candidates: Candidates, observed: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's squared distance and its best β. ``omega`` is a matrix, or the diagonal of one."""
    mu = float(observed[0])
    coefficients = observed[1:-1]
    gamma = float(observed[-1])
    k = candidates.kurtosis * (mu * mu / gamma)  # the fitted μ is x·μ̂, and the fitted γ(0) is kx²·γ̂(0)
    x = np.maximum(1 / np.sqrt(k), 1)  # the best x lies between the one that fits μ̂ and the one that fits γ̂(0)
    if omega.ndim == 1:
        zeros = np.zeros(len(k))
        w = (omega[0] * mu * mu, 0.0, omega[-1] * gamma * gamma)
        total = _weighted_gaps(candidates.coefficients, coefficients, omega[1:-1]) + _descend(x, k, zeros, zeros, w)
        return total, x * mu / candidates.mean
    gaps = coefficients[:, None] - candidates.coefficients
    pulls = omega[:, 1:-1] @ gaps
    w = (omega[0, 0] * mu * mu, omega[0, -1] * mu * gamma, omega[-1, -1] * gamma * gamma)
    # With cross terms the quartic can have two positive minima, so it is descended from both sides.
    high = x * 100
    low = x * 0
    f_high, f_low = (_descend(start, k, pulls[0] * mu, pulls[-1] * gamma, w) for start in (high, low))
    x = np.where(f_low < f_high, low, high)
    return np.einsum("jk,jk->k", gaps, pulls[1:-1]) + np.minimum(f_high, f_low), x * mu / candidates.mean


def weight_matrix(weight: Any, observed: np.ndarray, estimate_by: Callable[[np.ndarray], Cogarch]) -> np.ndarray:
    """The Ω that ``weight`` stands for, or its diagonal. "optimal" is the efficient Ω at the estimate by the default.

    The default compares μ and γ(0) in relative terms, so the answer has no units. Its three weights are about the
    inverse variances of log μ̂, of each â and of log γ̂(0), relative to one another, in the paper's setting.
    """
    order = len(observed) - 2
    default = np.array([0.1 / observed[0] ** 2, *[1.0] * order, 0.01 / observed[-1] ** 2])
    match weight:
        case None:
            return default
        case str("optimal"):
            return optimal_weight(estimate_by(default), order)
        case str("identity"):
            return np.ones(len(observed))
    return _checked_matrix(weight, len(observed))


def _checked_matrix(weight: Any, size: int) -> np.ndarray:
    """A user's Ω, or its diagonal if it has nothing else."""
    wanted = f"weight must be 'identity', 'optimal' or a symmetric, positive definite {size} × {size} matrix"
    try:
        omega = np.array(weight, float)
    except (TypeError, ValueError):
        raise ParameterError(f"{wanted}, not {weight!r:.60}.") from None
    if omega.shape != (size, size):
        raise ParameterError(f"{wanted}, but its shape is {omega.shape}.")
    if not np.all(np.isfinite(omega)) or not np.all(np.diag(omega) > 0):
        raise ParameterError(f"{wanted}, but it is not finite or its diagonal is not positive.")
    roots = np.sqrt(np.diag(omega))
    scaled = omega / np.outer(roots, roots)
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise ParameterError(f"{wanted}, but it is not symmetric.")
    if np.linalg.eigvalsh(scaled)[0] <= 0:
        raise ParameterError(f"{wanted}, but it is not positive definite.")
    return np.diag(omega).copy() if np.count_nonzero(omega) == size else (omega + omega.T) / 2


_DIRECTIONS = 4  # two for η and φ, and two for the curvature of the means
_DRAWS = 2048
_FEWEST_VALUES = 1.5  # 1/Σw² over an axis's values. With fewer, one holds 80% and the cell sets the interval


class NodeLaws:
    """The law of the statistic at each node, from a cube's means and variances (node, entry) over so many paths."""

    def __init__(self, mean: np.ndarray, variance: np.ndarray, paths: int) -> None:
        self.means = np.ascontiguousarray(mean[:, 1:-1].T)  # of the coefficients: (order, node)
        self.variances = np.ascontiguousarray(variance[:, 1:-1].T) * (1 + 1 / paths)  # with the cube's own error
        self.directions = np.linalg.eigh(self.means @ self.means.T)[1][:, -_DIRECTIONS:]  # in which the means vary most
        self.level_spread = np.sqrt(np.log1p(variance[:, 0] / mean[:, 0] ** 2))  # of log μ̂, taken as normal
        self.nbytes = self.means.nbytes + self.variances.nbytes


def node_weights(laws: NodeLaws, coefficients: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """Each node's share of the likelihood of a sample's coefficients â, given its autocovariances at lags 0 to r − 1.

    An autoregression's coefficients have the correlations (LLᵀ)⁻¹ of Γ⁻¹, where Γ is the Toeplitz matrix of ``gamma``.
    So at a node with the means ā and the variances v, Lᵀ(â − ā) has about the covariance diag(v). Its entries have
    heavy tails, and most directions hold noise alone. The few in which ā varies are sums over many lags, and are about
    normal. With B an orthonormal basis of Lᵀ·directions, the weight is the density

        N(BᵀLᵀ(â − ā); 0, Bᵀ diag(v) B).
    """
    lags = np.arange(len(gamma))
    toeplitz = gamma[np.abs(lags[:, None] - lags)] / gamma[0]
    deviations = np.sqrt(np.diag(np.linalg.inv(toeplitz)))
    root = np.linalg.cholesky(toeplitz * np.outer(deviations, deviations))
    basis = np.linalg.qr(root.T @ laws.directions)[0].T
    projection = basis @ root.T
    gaps = (projection @ coefficients)[:, None] - projection @ laws.means
    covariances = np.tensordot(basis[:, None] * basis, laws.variances, 1)  # (direction, direction, node)
    deviance = np.zeros(gaps.shape[1])
    while len(gaps):  # one direction at a time, conditioning the others on it
        variance = covariances[0, 0]
        deviance += gaps[0] ** 2 / variance + np.log(variance)
        slopes = covariances[1:, 0] / variance
        gaps = gaps[1:] - slopes * gaps[0]
        covariances = covariances[1:, 1:] - slopes[:, None] * covariances[0, 1:]
    weights = np.exp((deviance.min() - deviance) / 2)
    return weights / weights.sum()


def _in_cells(coordinates: np.ndarray, indices: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Points on an axis, each at its share of a node's cell. A cell reaches halfway to each neighbour."""
    extended = np.pad(coordinates, 1, "reflect", reflect_type="odd")
    return np.interp(indices + shares - 0.5, np.arange(-1, len(coordinates) + 1), extended)


def _node_draws(
    returns: np.ndarray, observed: np.ndarray, cube: Contents, nodes: np.ndarray, laws: NodeLaws, model: Cogarch
) -> Uncertainty:
    """Draws of (β, η, φ) per interval, for a sample with the statistic ``observed`` and the estimate ``model``.

    They follow the posterior under a prior that gives each node the same weight. A draw takes a node by
    ``node_weights``, and (η, φ) evenly from its cell. Since E μ̂ = β/|Ψ(1)|, it then takes

        β = μ̂·|Ψ(1)|·exp(s²/2 + sZ),   Z ~ N(0, 1),   s² = log(1 + Var μ̂/(E μ̂)²) at the node.

    The estimate minimises another distance, and can lie in their tail. It is added as a reading without weight, which
    every interval takes in and no draw comes from.
    """
    if model.psi(2) >= 0:
        return "the fourth moment of returns does not exist at the estimate, so the statistic has no limit"
    grid = cube.grid
    family = family_of(cube)
    coefficients = observed[1:-1]
    weights = node_weights(laws, coefficients, autocovariances(returns, len(coefficients) - 1)[1])
    ranks, normal_shares, *cell_shares = even_points(_DRAWS, 4)
    chosen = np.searchsorted(weights.cumsum(), ranks)
    point = []
    for axis, shares in enumerate(cell_shares, SHAPE + 1):
        indices = nodes[:, axis]
        if 1 / np.sum(np.bincount(indices, weights) ** 2) < _FEWEST_VALUES:
            remedy = "the grid is too coarse or too narrow for it. Build a finer or wider cube, or use the default one"
            return f"only one of the grid's values of {grid.names[axis]} fits the sample, so {remedy}"
        point.append(_in_cells(grid.coordinates[axis], indices[chosen], shares))
    driver = model.driver.at_spacing(1 / family.delta)
    drawn = Cogarch.on_axes(family.point([None, *point]), driver).at_spacing(family.delta)
    spread = laws.level_spread[chosen]
    beta = observed[0] * -drawn.psi(1) * np.exp(spread**2 / 2 + spread * ndtri(normal_shares))
    values = np.array([beta, drawn.eta, drawn.phi])[:, beta > 0]  # a cell may reach past Ψ(1) = 0
    count = values.shape[1]
    if count < _DRAWS / 2:
        return "returns have no variance at most of the nodes that fit the sample, so their mean square does not give β"
    scales = (LOG,) * len(values)
    estimate = Draws(np.array(list(model.values.values()))[:, None], np.zeros(1), scales)
    return Draws(values, np.full(count, 1 / count), scales, others=(estimate,))


def _at_length(cube: Contents, array: np.ndarray, usable: np.ndarray, n: int) -> np.ndarray:
    """A cube's means or variances (node, entry) at length n. Both are about linear in 1/n, and so is this."""
    lengths = np.array(cube.grid.spec.n)
    upper = int(np.searchsorted(lengths, n))
    values = array[upper][usable].astype(float)
    if lengths[upper] != n:
        share = (1 / n - 1 / lengths[upper]) / (1 / lengths[upper - 1] - 1 / lengths[upper])
        values += share * (array[upper - 1][usable] - values)
    return values


def _nodes(cube: Contents, n: int, shape: int | None) -> tuple[np.ndarray, np.ndarray, Candidates]:
    """The nodes that a search may choose: as a mask over the grid, as indices (node, axis), and their means at n."""
    usable = cube.usable.copy()
    if shape is not None:
        usable[np.arange(len(usable)) != shape] = False
    if not usable.any():
        raise no_usable_node(cube)
    mean = _at_length(cube, cube.arrays.mean, usable, n)
    coefficients = np.ascontiguousarray(mean[:, 1:-1].T, np.float32)
    mu = mean[:, 0].copy()
    return usable, np.argwhere(usable), Candidates(mu, coefficients, kurtosis=mean[:, -1] / mu**2)


def _laws(cube: Contents, usable: np.ndarray, n: int) -> NodeLaws:
    spread = cube.arrays.spread
    variances = np.einsum("...ii->...i", spread) if cube.grid.model.statistic.keeps_covariance else spread
    mean, variance = (_at_length(cube, array, usable, n) for array in (cube.arrays.mean, variances))
    return NodeLaws(mean, variance, cube.grid.spec.paths)


def _edge_warning(cube: Contents, usable: np.ndarray, index: tuple, free_shape: bool) -> tuple[GridiiWarning, ...]:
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
    cause = f"The estimate is on the edge of the grid ({', and '.join(dict.fromkeys(found))})"
    remedy = "Use the default cube, which covers real markets, or build a wider one"
    text = f"{cause}, so the best fit probably lies outside it and the intervals do not hold. {remedy}."
    return (EdgeWarning(text),) if found else ()


def by_nearest_node(returns: Any, cube: Contents, family: ProcessFamily, weight: Any, method: str) -> ProcessEstimate:
    """Estimate a COGARCH(1,1) by the nearest node, at its best β. ``family`` may fix one of the cube's shapes."""
    grid = cube.grid
    n = len(returns)
    free_shape = family.free_shape
    shape = None if free_shape else int(np.searchsorted(grid.values[SHAPE], family.driver.shape))
    usable, indices, candidates = cube.derived(("nodes", n, shape), lambda: _nodes(cube, n, shape))
    observed = family.statistic.of_sample(returns)
    if not np.all(np.isfinite(observed)):
        raise DataError("The squared returns repeat a pattern, so their autoregression is singular. Check the data.")

    etas = grid.parameters["eta"]
    phis = grid.parameters["phi"]

    def nearest(omega: np.ndarray) -> tuple[Cogarch, tuple[int, ...]]:
        distance, beta = distances(candidates, observed, omega)
        best = int(np.argmin(distance))
        index = tuple(indices[best])
        driver = family.driver.with_shape(grid.values[SHAPE][index[SHAPE]])
        model = Cogarch(beta[best], etas[index], phis[index], driver=driver)
        return model.at_spacing(family.delta), index

    omega = weight_matrix(weight, observed, lambda first: nearest(first)[0])
    model, index = nearest(omega)

    def uncertainty() -> Uncertainty:
        if free_shape:
            return "the paper's theory takes the driver as known. Pass driver= to fix its shape"
        laws = cube.derived(("node laws", n, shape), lambda: _laws(cube, usable, n))
        return _node_draws(returns, observed, cube, indices, laws, model)

    def surface() -> Surface:
        distance = np.full(grid.shape, np.nan)
        distance[usable], _ = distances(candidates, observed, omega)
        eta, phi = (values[index[SHAPE]] * family.delta for values in (etas, phis))
        return Surface(eta, phi, distance[index[SHAPE]])

    warnings = _edge_warning(cube, usable, index, free_shape) + moment_warning(model)
    source: dict[str, Any] = {"cube": cube.location, "fingerprint": cube.fingerprint, "surface": surface}
    return ProcessEstimate.of(model, method, n, uncertainty, warnings, estimates_shape=free_shape, **source)
