"""The model check: whether any point of the cube comes close to the sample in all entries of the statistic."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gridii.auxiliary.filtered import FilterStatistic
from gridii.cube.grid import SHAPE, Grid
from gridii.errors import GridiiWarning, ModelCheckWarning
from gridii.estimators.weighted.descent import least_distance
from gridii.estimators.weighted.likelihood import Likelihood
from gridii.estimators.weighted.refinement import Cloud
from gridii.estimators.weighted.rows import statistic_of
from gridii.estimators.weighted.submodels import submodel_starts

_LEVEL = 0.05
_MOST_NAMED = 3  # residuals that a rejection names
_CLEAR = 2.0  # standard errors: a rejection names its largest residual, and the next ones if they are this large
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


def _misfits(statistic: FilterStatistic, residuals: np.ndarray) -> str:
    """Say in words which entries the model misses most.

    Each residual is what its entry adds to those before it, in standard errors. The first entry is the level, which β
    always meets.
    """
    largest = 1 + np.argsort(-np.abs(residuals[1 : len(statistic.labels)]))[:_MOST_NAMED]
    clauses = []
    for entry in largest:
        size = abs(residuals[entry])
        if entry == largest[0] or size > _CLEAR:
            too_low, too_high = statistic.misfits[statistic.labels[entry]]
            clauses.append(f"{too_high if residuals[entry] > 0 else too_low} ({size:.1f} standard errors)")
    return "; ".join(clauses)


def check_warnings(grid: Grid, whole: Likelihood, check: Check, mirrored: bool) -> tuple[GridiiWarning, ...]:
    """The warning that the model check rejects, or none.

    ``mirrored`` is whether the likelihood saw the returns with their signs changed.
    """
    if check.p_value >= _LEVEL:
        return ()
    statistic = statistic_of(grid)
    residuals = whole.residuals(check.point[:, None])[: len(whole.observed), 0]
    found = _misfits(statistic, residuals * statistic.signs if mirrored else residuals)
    remedy = "try a shorter period" if len(whole.table.axes[SHAPE]) > 1 else "let the shape be estimated"
    richer = f"Try model={grid.kind.richer!r}. Or look" if grid.kind.richer else "Look"
    return (
        ModelCheckWarning(
            f"The model check rejects {grid.kind.title} with this driver (p = {check.p_value:.2g}). In the data, "
            f"against the closest such model, {found}. The intervals assume a model that the data contradict. "
            f"{richer} for a break or long memory with rolling fits, or {remedy}."
        ),
    )
