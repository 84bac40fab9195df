"""The model check: whether any point of the cube comes close to the sample in all entries of the statistic."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gridii.cogarch.family import Space
from gridii.cogarch.statistics.filtered import FilterStatistic
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.cube_likelihood import Likelihood
from gridii.engine.lookup.descent import least_distance
from gridii.engine.lookup.refinement import Cloud
from gridii.engine.lookup.rejection import rejection_warnings, rejects
from gridii.engine.lookup.submodels import submodel_starts
from gridii.errors import GridiiWarning

# A short sample's distance may have several minima. So the descents start again, from the best of some of the cloud's
# points, if the cloud's deviation is a large share of an axis or a false minimum could decide the test.
_CANDIDATES = 64
_STARTS = 6
_WIDE = 0.15  # of an axis's extent
_CLOSE_CALL = 0.1  # a p-value


class Check(NamedTuple):
    """The outcome of the model check."""

    p_value: float
    point: np.ndarray  # where the distance in all entries is least


def model_check(grid: Grid, whole: Likelihood, estimating: Likelihood, cloud: Cloud) -> Check:
    """Test the over-identifying entries: the least Q is χ², with a degree for each entry beyond β and the free axes.

    ``whole`` is the likelihood of all entries, and ``estimating`` of those that give the estimate and its cloud.
    """
    lowest, highest = whole.table.box
    degrees = len(whole.observed) - 1 - np.count_nonzero(highest > lowest)
    point, distance = least_distance(whole, cloud.points[:, cloud.evaluation.distance.argmin(), None])
    close_call = chdtrc(degrees, distance) < _CLOSE_CALL
    if close_call or (cloud.variance > (_WIDE * (highest - lowest)) ** 2).any():
        candidates = cloud.points[:, :: len(cloud.weights) // _CANDIDATES + 1]  # an odd stride keeps them even
        starts = candidates[:, whole(candidates).distance.argsort()[:_STARTS]]
        if close_call:
            starts = np.column_stack([starts, *submodel_starts(grid, estimating)])
        other_point, other_distance = least_distance(whole, starts)
        if other_distance < distance:
            point = other_point
            distance = other_distance
    return Check(float(chdtrc(degrees, distance)), point)


def check_warnings(
    space: Space, statistic: FilterStatistic, whole: Likelihood, check: Check, mirrored: bool
) -> tuple[GridiiWarning, ...]:
    """The warning that the model check rejects, or none.

    ``mirrored`` is whether the likelihood saw the returns with their signs changed.
    """
    if not rejects(check.p_value):
        return ()
    residuals = whole.residuals(check.point[:, None])[: len(whole.observed), 0]
    if mirrored:
        residuals = residuals * statistic.signs
    by_entry = dict(zip(statistic.labels, residuals, strict=True))
    return rejection_warnings(space, check.p_value, by_entry, statistic.misfits)
