"""The intervals of the paper's lookup: draws from the nodes, weighted by a likelihood of the sample's coefficients."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from gridii.cogarch.family import SHAPE, family_of
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.statistics.autoregression import autocovariances
from gridii.engine.cube.contents import Contents
from gridii.engine.uncertainty import Draws, Uncertainty
from gridii.numerics.points import even_points
from gridii.numerics.scales import LOG

_DIRECTIONS = 4  # two for η and φ, and two for the curvature of the means
_DRAWS = 2048
_FEWEST_VALUES = 1.5  # 1/Σw² over an axis's values. With fewer, one holds 80% and the cell sets the interval


@dataclass(frozen=True)
class NodeLaws:
    """The law of the statistic at each node, as far as the intervals need it."""

    indices: np.ndarray  # (node, axis)
    means: np.ndarray  # of the coefficients: (order, node)
    variances: np.ndarray  # likewise, with the error of the cube's own mean
    directions: np.ndarray  # the leading singular vectors of the means: (order, direction)
    level_spread: np.ndarray  # the standard deviation of log μ̂, taken as normal

    @classmethod
    def of(cls, indices: np.ndarray, mean: np.ndarray, variance: np.ndarray, paths: int) -> Self:
        """Take them from a cube's means and variances (node, entry) over so many paths."""
        means = np.ascontiguousarray(mean[:, 1:-1].T)
        variances = np.ascontiguousarray(variance[:, 1:-1].T) * (1 + 1 / paths)
        directions = np.linalg.eigh(means @ means.T)[1][:, -_DIRECTIONS:]
        return cls(indices, means, variances, directions, np.sqrt(np.log1p(variance[:, 0] / mean[:, 0] ** 2)))

    @property
    def nbytes(self) -> int:
        return self.means.nbytes + self.variances.nbytes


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
    deviance = np.zeros(len(laws.indices))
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


def node_draws(
    returns: np.ndarray, observed: np.ndarray, cube: Contents, laws: NodeLaws, model: Cogarch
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
        indices = laws.indices[:, axis]
        if 1 / np.sum(np.bincount(indices, weights) ** 2) < _FEWEST_VALUES:
            return (
                f"only one of the grid's values of {grid.names[axis]} fits the sample, so the grid is too coarse or "
                "too narrow for it. Build a finer or wider cube, or use the default one"
            )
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
