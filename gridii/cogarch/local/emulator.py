"""The likelihood of the sample's statistic between a region's nodes, from the paths that were simulated there.

The statistic is taken as normal. Its mean is a quadratic in the point. The Cholesky factor of its precision is linear,
with its diagonal in logarithms. All nodes share their noise, so both are smooth however few the paths are.
"""

from functools import cache

import numpy as np

from gridii.cogarch.local.region import TRUSTED, Region, free_axes, margins
from gridii.engine.lookup.likelihood import WALL, Evaluation, Laws, Likelihood, jeffreys

_RIDGE = 1e-6  # keeps a fit regular where the limits press the nodes into a plane


@cache
def _pairs(dimensions: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(dimensions)


def _linear_terms(z: np.ndarray) -> np.ndarray:
    """(point, term) for points z (dimension, point)."""
    return np.column_stack([np.ones(z.shape[1]), z.T])


def _quadratic_terms(z: np.ndarray) -> np.ndarray:
    first, second = _pairs(len(z))
    return np.column_stack([_linear_terms(z), (z[first] * z[second]).T])


def _coefficients(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Regress values (node, column) on terms (node, term)."""
    ridge = _RIDGE * np.diag(np.arange(terms.shape[1]) > 0)
    return np.linalg.solve(terms.T @ terms + ridge, terms.T @ values)


class Emulator(Likelihood):
    """The likelihood of the first entries of a statistic.

    ``simulated`` is (entry, path, node) at β = 1, and ``observed`` holds the entries to use, with the level first.
    """

    is_shifted = True
    has_one_minimum = True  # since the mean is a quadratic over a small region

    def __init__(self, region: Region, simulated: np.ndarray, observed: np.ndarray) -> None:
        self.region = region
        self.box = region.box
        self.observed = observed
        simulated = simulated[: len(observed)].transpose(2, 1, 0)
        simulated = simulated[:, np.isfinite(simulated).all(axis=(0, 2))]  # a path may overflow at the heaviest tails
        if simulated.shape[1] < 2 * len(observed):
            raise np.linalg.LinAlgError("too few paths for a covariance")
        nodes, paths, _ = simulated.shape
        self.paths = paths
        z = region.standardised(np.hstack(region.batches))
        terms = _quadratic_terms(z)

        means = simulated.mean(axis=1)
        self._means = _coefficients(terms, means)
        deviations = simulated - means[:, None]
        covariances = deviations.transpose(0, 2, 1) @ deviations * ((1 + 1 / paths) / (paths - 1))
        misses = means - terms @ self._means
        missed = misses.T @ misses / (nodes - terms.shape[1])  # the quadratic's own error widens the law
        self._pooled = np.linalg.inv(np.linalg.cholesky(covariances.mean(axis=0) + missed))
        self.roughness = float(np.trace(self._pooled @ missed @ self._pooled.T))  # its mean Q

        relative = np.linalg.inv(np.linalg.cholesky(self._pooled @ (covariances + missed) @ self._pooled.T))
        diagonal = np.diagonal(relative, axis1=1, axis2=2)
        self._log_diagonal = _coefficients(_linear_terms(z), np.log(diagonal))
        self._unit_factor = _coefficients(_linear_terms(z), (relative / diagonal[..., None]).reshape(nodes, -1))

        family = region.family
        smooth = [
            [margins(family, batch), *family.kind.tabulated(family.point(batch), family.driver_at(batch[:, 0]))]
            for batch in region.batches
        ]
        self._margin_and_tabulated = _coefficients(terms, np.hstack(smooth).T)

    def _whitening(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors W (point, entry, entry) with WᵀW as the precision, and their log determinants but a constant."""
        terms = _linear_terms(z)
        log_diagonal = terms @ self._log_diagonal
        unit_factors = (terms @ self._unit_factor).reshape(len(terms), *self._pooled.shape)
        return np.exp(log_diagonal)[..., None] * unit_factors @ self._pooled, log_diagonal.sum(axis=1)

    def _slopes(self, z: np.ndarray) -> np.ndarray:
        """The derivatives (point, entry, free axis) of the mean."""
        dimensions = len(z)
        curvature = np.zeros((dimensions, dimensions, len(self.observed)))
        curvature[_pairs(dimensions)] = self._means[1 + dimensions :]
        by_z = self._means[1 : 1 + dimensions] + np.tensordot(z.T, curvature + curvature.transpose(1, 0, 2), 1)
        return by_z.transpose(0, 2, 1) @ np.linalg.inv(self.region.root)

    def _log_prior(self, z: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        """Jeffreys's prior, over log β and the free axes."""
        return jeffreys(np.concatenate([whitening[..., :1], whitening @ self._slopes(z)], axis=2))

    def _at_best_beta(self, z: np.ndarray, whitening: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whitened residuals (point, entry) at each point's best log β, that log β, and its precision."""
        gaps = np.einsum("pef,pf->pe", whitening, self.observed - _quadratic_terms(z) @ self._means)
        shifts = whitening[..., 0]  # log β moves the first entry alone
        precision = np.vecdot(shifts, shifts)
        log_beta = np.vecdot(shifts, gaps) / precision
        return gaps - log_beta[:, None] * shifts, log_beta, precision

    def __call__(self, points: np.ndarray) -> Evaluation:
        z = self.region.standardised(points)
        whitening, log_determinant = self._whitening(z)
        residuals, log_beta, precision = self._at_best_beta(z, whitening)
        margin, *tabulated = (_quadratic_terms(z) @ self._margin_and_tabulated).T
        lowest, highest = self.box[:, free_axes(self.region.family), None]
        free = points[free_axes(self.region.family)]
        inside = (margin > 0) & (np.linalg.norm(z, axis=0) < TRUSTED) & np.all((lowest <= free) & (free <= highest), 0)
        distance = np.vecdot(residuals, residuals)
        log_density = log_determinant - np.log(precision) / 2 + self.student.log_kernel(distance)
        return Evaluation(
            distance=np.where(inside, distance, np.inf),
            log_density=np.where(inside, log_density, -np.inf),
            log_prior=self._log_prior(z, whitening),
            margin=margin,
            shift=log_beta,
            shift_variance=self.student.widening(distance) / precision,
            tabulated=np.array(tabulated),
        )

    def residuals(self, points: np.ndarray) -> np.ndarray:
        z = self.region.standardised(points)
        residuals, _, _ = self._at_best_beta(z, self._whitening(z)[0])
        beyond = np.minimum(1 - np.linalg.norm(z, axis=0) / TRUSTED, 0)
        return np.vstack([residuals.T, WALL * beyond])

    def laws(self, points: np.ndarray) -> Laws:
        z = self.region.standardised(points)
        terms = _quadratic_terms(z)
        whitening, _ = self._whitening(z)
        smooth = (terms @ self._margin_and_tabulated).T
        margin = np.minimum(smooth[0], 1 - np.linalg.norm(z, axis=0) / TRUSTED)
        return Laws(terms @ self._means, whitening, margin, self._log_prior(z, whitening), smooth[1:])
