"""A group whose members' parameters, on their scales, are normal around a centre m with independent spreads τ.

Each member's likelihood is stood in for by a normal one, its site, with the mean y and the covariance S. Then
y ~ N(m, S + diag τ²), the centre and the members integrate out, and a cloud is laid over log τ alone. A shared
parameter has τ = 0. By expectation propagation each site is mended, until it gives the mean and the covariance that the
member's own likelihood gives within the group.

All is in units of each parameter's spread over the single fits and their errors, from their mean. In those the centre's
prior is N(0, 5²), and that of τ is half of Cauchy's with the scale 2.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from gridii.engine.estimate import Draws, Estimate
from gridii.engine.lookup.refinement import Cloud, cloud_of, weighted_spread
from gridii.errors import EstimationError
from gridii.numerics.points import even_normals

_CENTRE_VARIANCE, _SPREAD_SCALE = 25.0, 2.0
_POINTS = 512  # for a member with up to four parameters
_SPREADS = 64  # that stand for the cloud of τ
_CENTRES = 4096  # draws
_WIDER = 0.15  # of a single fit's covariance, added where a site is fitted, since a shared parameter has too little
_LEAST_PRECISION = 1e-3
_FAR = 1e-4  # the p-value of a member's pooled fit by its single one
_MOST_ROUNDS = 12
_SETTLED = 0.2  # standard errors, by which a round may move the centre


class Pooled(NamedTuple):
    """The group's posterior. Its arrays are over the free parameters."""

    members: list[Draws | None]  # or None for one that the group places where nothing was simulated
    covered: np.ndarray  # the share of each member's normal law that the cube covers
    centres: Draws
    spreads: Draws  # on the parameters' scales
    agreement: np.ndarray  # the p-value of a shared parameter's having one value


def _sweep(matrices: np.ndarray) -> np.ndarray:
    """Sweep matrices [[V, y], [yᵀ, c]] (row, column, point) in place, and give log det V.

    They become [[−V⁻¹, V⁻¹y], [yᵀV⁻¹, c − yᵀV⁻¹y]].
    """
    determinants = np.ones(matrices.shape[2])
    for k in range(len(matrices) - 1):
        pivot, row = matrices[k, k].copy(), matrices[k] / matrices[k, k]
        matrices -= matrices[:, k, None] * row
        matrices[k], matrices[:, k], matrices[k, k] = row, row, -1 / pivot
        determinants *= pivot
    return np.log(determinants)


class _Sites(NamedTuple):
    means: np.ndarray  # (member, parameter)
    covariances: np.ndarray

    def distances(self, points: np.ndarray) -> np.ndarray:
        """The squared ones of points (member, parameter, point), each from its member's site."""
        gaps = points - self.means[..., None]
        return np.sum(gaps * (np.linalg.inv(self.covariances) @ gaps), axis=1)

    def log_marginal(self, variances: np.ndarray) -> np.ndarray:
        """The log density of the sites' means, at each of some τ² (parameter, point)."""
        count = len(variances)
        diagonal = np.diag_indices(count)
        total, log_determinants = np.zeros((count + 1, count + 1, variances.shape[1])), 0.0
        total[diagonal] = 1 / _CENTRE_VARIANCE
        for mean, covariance in zip(*self, strict=True):
            matrices = np.zeros_like(total)
            matrices[:-1, :-1] = covariance[..., None]
            matrices[-1, :-1] = matrices[:-1, -1] = mean[:, None]
            matrices[diagonal] += variances
            log_determinants += _sweep(matrices)
            total -= matrices
        return -(log_determinants + _sweep(total) + total[-1, -1]) / 2

    def given(self, variances: np.ndarray) -> tuple[np.ndarray, ...]:
        """The centre's mean and covariance at each of some τ² (point, parameter), and each member's over them all."""
        between = variances[:, None, :, None] * (identity := np.eye(variances.shape[1]))
        precisions = np.linalg.inv(self.covariances + between)  # (point, member, parameter, parameter)
        doubts = np.linalg.inv(precisions.sum(axis=1) + identity / _CENTRE_VARIANCE)
        centres = np.einsum("sij,smjk,mk->si", doubts, precisions, self.means, optimize=True)
        shrinking = self.covariances @ precisions
        means = self.means + np.einsum("smij,smj->smi", shrinking, centres[:, None] - self.means)
        within = shrinking @ (between + doubts[:, None] @ shrinking.mT)
        offsets = means - means.mean(axis=0)
        return centres, doubts, means.mean(axis=0), np.mean(within + offsets[..., None] * offsets[..., None, :], axis=0)


def _normals(count: int) -> np.ndarray:
    """Even normal points with their mirror images, whose covariance is exactly I."""
    half = even_normals(_POINTS // 2 * -(-count // 4), count + 1)[1:]
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([half, -half])


class _Members:
    """The members' sites, at first those of their single fits."""

    def __init__(self, estimates: Sequence[Estimate], is_shared: np.ndarray) -> None:
        self.estimates, self.varies = estimates, ~is_shared
        singles = [(own.scaled(own.draws.values), own.draws.weights) for own in estimates]
        means = np.array([points @ weights for points, weights in singles])
        covariances = np.array([weighted_spread(*own, mean) for own, mean in zip(singles, means, strict=True)])
        self.origin = means.mean(axis=0)
        self.unit = np.sqrt(means.var(axis=0) + covariances.mean(axis=0).diagonal())
        sites = _Sites((means - self.origin) / self.unit, covariances / np.outer(self.unit, self.unit))
        self.sites = self.singles = sites
        self.is_far = np.zeros(len(means), bool)
        self.normals = _normals(len(is_shared))

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.estimates[0].unscaled(self.origin[:, None] + self.unit[:, None] * points)

    def spreads(self, earlier: Cloud | None) -> tuple[Cloud | None, Draws]:
        """The cloud of log τ, if any parameter varies, and its draws of τ."""

        def full(logs: np.ndarray) -> np.ndarray:
            return np.eye(len(self.varies))[:, self.varies] @ np.exp(logs.clip(-30, 30))

        def log_density(logs: np.ndarray) -> np.ndarray:
            log_prior = np.sum(logs - np.logaddexp(0, 2 * (logs - np.log(_SPREAD_SCALE))), axis=0)
            return self.sites.log_marginal(full(logs) ** 2) + log_prior

        if not (count := int(self.varies.sum())):
            return None, Draws(np.zeros((len(self.varies), 1)), np.ones(1), ())
        centre = earlier.mean if earlier else np.full(count, -0.5)
        cloud = cloud_of(log_density, centre, np.diag(earlier.variance if earlier else np.full(count, 0.3)))
        assert cloud
        return cloud, Draws(full(cloud.points), cloud.weights, ())

    def weighed(self, means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, ...]:
        """Points (member, parameter, point) of these laws, and the log of each one's likelihood over its site's.

        Far out, a cube's heavy tails would let the group swallow a member. So there its single fit's normal law counts.
        """
        points = means[..., None] + np.linalg.cholesky(covariances) @ self.normals
        pairs = zip(self.estimates, points, strict=True)
        found = np.array([estimate.posterior.log_likelihood(self.values(own)) for estimate, own in pairs])
        self.is_far |= self.singles.distances(means[..., None])[:, 0] > chdtri(len(self.unit), _FAR)
        found = np.where(self.is_far[:, None] & (found > -np.inf), -self.singles.distances(points) / 2, found)
        found += self.sites.distances(points) / 2
        return points, found - np.nan_to_num(found.max(axis=1, keepdims=True), neginf=0)

    def mend(self, means: np.ndarray, covariances: np.ndarray) -> None:
        """Give each site what its likelihood adds to the member's moments. Beyond the cube a site stands as it is."""
        covariances = covariances + _WIDER * self.singles.covariances
        points, log_ratios = self.weighed(means, covariances)
        is_covered = log_ratios > -np.inf
        for _ in range(10):  # uneven weights are tempered, which shortens the step
            ratios = np.exp(log_ratios)
            usual = (ratios.sum(axis=1) + 1e-9) / (is_covered.sum(axis=1) + 1e-9)
            weights = np.where(is_covered, ratios, usual[:, None])
            weights /= weights.sum(axis=1, keepdims=True)
            if not (is_uneven := np.vecdot(weights, weights) * weights.shape[1] > 3).any():
                break
            log_ratios[is_uneven] /= 2
        moved = np.vecdot(points, weights[:, None])
        offsets = points - moved[..., None]
        tilted = np.linalg.inv(offsets * weights[:, None] @ offsets.mT)
        old = np.linalg.inv(self.sites.covariances)
        slopes = old @ (self.sites.means - means)[..., None] + tilted @ (moved - means)[..., None]
        precisions, directions = np.linalg.eigh(old + tilted - np.linalg.inv(covariances))
        new = directions / np.maximum(precisions, _LEAST_PRECISION)[:, None] @ directions.mT
        self.sites = _Sites(means + (new @ slopes)[..., 0], new)

    def agreement(self, centre: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """For each shared parameter, the p-value of the members' scores at the centre, whose squares sum to a χ²."""
        own, single = (np.linalg.inv(sites.covariances + np.diag(variances)) for sites in (self.sites, self.singles))
        scores = np.vecdot(own, (self.sites.means - centre)[:, None])
        return chdtrc(len(scores) - 1, np.sum(scores**2 / np.diagonal(np.maximum(own, single), 0, 1, 2), axis=0))

    def centres(self, means: np.ndarray, doubts: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Draws (parameter, draw) of the centre. They allow for the cube's own error, which all members share.

        Their correlations are those of the members' pulls on it, so that a contrast is a paired one.
        """
        precisions = np.linalg.inv(self.sites.covariances + np.diag(variances))
        pulls = np.vecdot(precisions, (self.sites.means - means.mean(axis=0))[:, None]) @ doubts.mean(axis=0)
        pulls /= np.linalg.norm(pulls, axis=0) + 1e-300
        deviations = np.sqrt(np.diagonal(doubts, 0, 1, 2))
        kept = (3 / len(pulls)) ** 2  # few members tell no correlation
        doubts = kept * doubts + (1 - kept) * deviations[..., None] * (pulls.T @ pulls) * deviations[:, None]
        share = self.estimates[0].posterior.likelihood().own_error
        roots = np.linalg.cholesky(doubts + share * self.singles.covariances.mean(axis=0))
        order = np.random.default_rng(0).permutation(_CENTRES)  # so that no τ meets one stretch of a row alone
        normals = even_normals(_CENTRES, len(self.unit))[:, order].reshape(len(self.unit), -1, len(means))
        return (np.einsum("sij,jds->ids", roots, normals) + means.T[:, None]).reshape(len(self.unit), -1)


def pool(estimates: Sequence[Estimate], is_shared: np.ndarray, advance: Callable[[], object]) -> Pooled:
    """Pool the single fits of a group's members. ``is_shared`` marks some of their free parameters."""
    group, cloud, last = _Members(estimates, is_shared), None, np.inf
    for _ in range(_MOST_ROUNDS):
        cloud, spreads = group.spreads(cloud)
        some = spreads.resampled(_SPREADS, np.random.default_rng(0)).T
        centres, doubts, means, covariances = group.sites.given(some**2)
        step, last = centres.mean(axis=0) - last, centres.mean(axis=0)
        if np.all(step**2 < _SETTLED**2 * (doubts.mean(axis=0).diagonal() + centres.var(axis=0))):
            break
        group.mend(means, covariances)
        advance()
    else:
        cause = "The members do not settle into one group: they may be of several kinds, or differ in what is shared"
        raise EstimationError(f"{cause}. Look at their single fits, from estimate_many, and pool each kind apart.")
    scales = tuple(parameter.scale for parameter in estimates[0].parameters)
    points, log_ratios = group.weighed(means, covariances)
    members = [
        Draws(group.values(own), weights / weights.sum(), scales).kept() if weights.any() else None
        for own, weights in zip(points, np.exp(log_ratios), strict=True)
    ]
    agreement = group.agreement(last, variances := np.mean(some**2, axis=0))
    drawn = Draws(group.values(group.centres(centres, doubts, variances)), np.full(_CENTRES, 1 / _CENTRES), scales)
    return Pooled(members, np.mean(log_ratios > -np.inf, axis=1), drawn, spreads.times(group.unit), agreement)
