"""The sample lengths that a cube covers, and the statistic's moments at its usable nodes, also beyond the longest."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.lookup.subdivision import subdivided_axes
from gridii.errors import CubeError

LONGEST_SAMPLE = 10_000_000
_LEAST_LEVER = 1.5  # two lengths any closer give a slope that is mostly noise
_LARGEST_STRETCH = 1.25  # of a variance times n between the two longest lengths; more is noise, not a trend
# In the middle of a cell, a cubic errs by 3/128 of the fourth difference. Over the cell its root mean square is this.
_CUBIC_ERROR = 1 / 60


def check_length(cube: Contents, n: int, extrapolates: bool = True, other_cube: str = "") -> None:
    """Refuse a sample of length n unless that is within the cube's lengths, or within its reach beyond them.

    A lookup that never ``extrapolates`` has no such reach. ``other_cube`` is one to suggest.
    """
    lengths = cube.grid.spec.n
    has_reach = extrapolates and len(lengths) > 1 and lengths[-1] >= _LEAST_LEVER * lengths[-2]
    model = cube.grid.model
    longest = min(int(model.reach * lengths[-1]), LONGEST_SAMPLE) if has_reach else lengths[-1]
    if lengths[0] <= n <= longest:
        return
    observations = model.wording.observations
    cut = f"use the last {longest:,} {observations}" if model.is_stationary else ""
    remedies = ", or ".join(filter(None, ["use a longer sample" if n < lengths[0] else cut, other_cube]))
    raise CubeError(
        f"The sample is too {'short' if n < lengths[0] else 'long'}: it has {n:,} {observations}, and the cube "
        f"{cube.location} covers n from {lengths[0]:,} to {longest:,}. Build a cube with this n"
        f"{remedies and ', or ' + remedies}."
    )


def next_length(lengths: Sequence[int], n: int) -> int:
    """The index of the first of a cube's lengths that is n or more, or else that of its longest."""
    return min(bisect_left(lengths, n), len(lengths) - 1)


class Moments(NamedTuple):
    """The statistic's first two moments at each usable node, for one sample length n."""

    mean: np.ndarray  # (node, entry)
    covariance: np.ndarray  # (node, entry, entry), times n


def stored_moments(cube: Contents, i: int) -> Moments:
    """The moments that the cube holds for its i-th sample length."""
    _, mean, covariance = cube.arrays
    n = cube.grid.spec.n[i]
    return Moments(mean[i][cube.usable].astype(float), covariance[i][cube.usable].astype(float) * n)


def _variances(covariance: np.ndarray) -> np.ndarray:
    """A writable view of each node's diagonal."""
    return np.einsum("kii->ki", covariance)


def _interpolation_variance(cube: Contents) -> np.ndarray:
    """The squared error (node, entry) of cubic interpolation of the means, from fourth differences along each axis.

    That along a subdivided axis is far smaller, and a fit checks it.
    """
    means = cube.arrays.mean[-1].astype(float)
    squares = np.zeros(means.shape)
    for axis, size in enumerate(cube.grid.shape):
        if size > 4 and axis not in subdivided_axes(cube):
            fourth = np.nan_to_num(np.diff(means, 4, axis))
            padding = [(2, 2) if other == axis else (0, 0) for other in range(means.ndim)]
            squares += np.pad(fourth, padding, "edge") ** 2
    return squares[cube.usable] * _CUBIC_ERROR**2


def extrapolated_moments(cube: Contents, n: int) -> Moments:
    """The moments for an n beyond the cube's longest length: means and log variances (times n) go on linearly in 1/n.

    Three errors of the cube do not shrink with n, and are added to the covariance: its Monte Carlo error, the change
    that a term in 1/n² would make, and the error of cubic interpolation, which fourth differences measure.
    """
    *shorter, early_n, late_n = cube.grid.spec.n
    early = stored_moments(cube, -2)
    late = stored_moments(cube, -1)
    reach = (1 / n - 1 / late_n) / (1 / late_n - 1 / early_n)  # in units of the last step in 1/n
    mean = late.mean + reach * (late.mean - early.mean)

    ratio = _variances(late.covariance) / _variances(early.covariance)
    stretch = np.clip(ratio, 1 / _LARGEST_STRETCH, _LARGEST_STRETCH) ** (reach / 2)
    covariance = late.covariance * stretch[:, :, None] * stretch[:, None, :]

    # ``rows`` adds the Monte Carlo error of a stored mean, so only the excess over that is added here.
    excess = n / late_n * (1 + reach**2 * (late_n / early_n - 1)) - 1
    covariance += late.covariance * excess / cube.grid.spec.paths
    if shorter:
        late_slope = (late.mean - early.mean) / (1 / late_n - 1 / early_n)
        early_slope = (early.mean - stored_moments(cube, -3).mean) / (1 / early_n - 1 / shorter[-1])
        curvature = (late_slope - early_slope) / (1 / late_n - 1 / shorter[-1])
        bend = curvature * (1 / n - 1 / late_n) * (1 / n - 1 / early_n)
        covariance += n * bend[:, :, None] * bend[:, None, :]
    _variances(covariance)[:] += (n - late_n) * _interpolation_variance(cube)
    return Moments(mean, covariance)
