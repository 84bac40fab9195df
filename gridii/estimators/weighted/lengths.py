"""The law of the statistic at the usable nodes, at the cube's sample lengths and beyond the longest."""

from typing import NamedTuple

import numpy as np

from gridii.cube.contents import Contents

_LARGEST_STRETCH = 1.25  # of a variance times n between the two longest lengths; more is noise, not a trend
# In the middle of a cell, a cubic errs by 3/128 of the fourth difference. Over the cell its root mean square is this.
_CUBIC_ERROR = 1 / 60


class Law(NamedTuple):
    mean: np.ndarray  # (node, entry)
    covariance: np.ndarray  # times n


def stored_law(cube: Contents, i: int) -> Law:
    """At the i-th length."""
    _, mean, spread = cube.arrays
    return Law(mean[i][cube.usable].astype(float), spread[i][cube.usable].astype(float) * cube.grid.spec.n[i])


def _variances(covariance: np.ndarray) -> np.ndarray:
    """A writable view."""
    return np.einsum("kii->ki", covariance)


def _interpolation_variance(cube: Contents) -> np.ndarray:
    means = cube.arrays.mean[-1].astype(float)
    squares = np.zeros(means.shape)
    for axis in (a for a, size in enumerate(cube.grid.shape) if size > 4):
        fourth = np.nan_to_num(np.diff(means, 4, axis))
        squares += np.pad(fourth, [(2, 2) if a == axis else (0, 0) for a in range(means.ndim)], "edge") ** 2
    return squares[cube.usable] * _CUBIC_ERROR**2


def extrapolated_law(cube: Contents, n: int) -> Law:
    """Beyond the longest length, means and log variances (times n) go on linearly in 1/n.

    Three errors of the cube do not shrink with n, and are added to the covariance: its Monte Carlo error, the change
    that a term in 1/n² would make, and the error of cubic interpolation, which fourth differences measure.
    """
    (*shorter, early_n, late_n), paths = cube.grid.spec.n, cube.grid.spec.paths
    early, late = stored_law(cube, -2), stored_law(cube, -1)
    reach = (1 / n - 1 / late_n) / (1 / late_n - 1 / early_n)
    ratio = _variances(late.covariance) / _variances(early.covariance)
    stretch = np.clip(ratio, 1 / _LARGEST_STRETCH, _LARGEST_STRETCH) ** (reach / 2)
    covariance = late.covariance * stretch[:, :, None] * stretch[:, None, :]
    covariance += late.covariance * (n / late_n * (1 + reach**2 * (late_n / early_n - 1)) - 1) / paths
    if shorter:
        late_slope = (late.mean - early.mean) / (1 / late_n - 1 / early_n)
        early_slope = (early.mean - stored_law(cube, -3).mean) / (1 / early_n - 1 / shorter[-1])
        curvature = (late_slope - early_slope) / (1 / late_n - 1 / shorter[-1])
        bend = curvature * (1 / n - 1 / late_n) * (1 / n - 1 / early_n)
        covariance += n * bend[:, :, None] * bend[:, None, :]
    _variances(covariance)[:] += (n - late_n) * _interpolation_variance(cube)
    return Law(late.mean + reach * (late.mean - early.mean), covariance)
