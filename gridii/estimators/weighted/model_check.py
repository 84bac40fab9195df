"""The model check: the least distance in all entries is χ², with a degree for each entry beyond the parameters."""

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
from gridii.estimators.weighted.submodels import nodes_of_each_reading

_LEVEL = 0.05
_MOST_NAMED, _CLEAR = 3, 2.0  # a rejection names its largest residual, and the next ones if they are this large
# A short sample's distance may have several minima. So the descents start again, from the best of some of the cloud's
# points, if the cloud's deviation is a large share of an axis or a false minimum could decide the test.
_CANDIDATES, _STARTS = 64, 6
_WIDE, _CLOSE_CALL = 0.15, 0.1


class Check(NamedTuple):
    p_value: float
    point: np.ndarray  # the nearest


def model_check(grid: Grid, whole: Likelihood, moving: Likelihood, cloud: Cloud) -> Check:
    """``whole`` scores all entries, and ``moving`` those that give the estimate and its cloud."""
    lowest, highest = whole.table.box
    degrees = len(whole.observed) - 1 - np.count_nonzero(highest > lowest)
    point, distance = least_distance(whole, cloud.points[:, cloud.scores.distance.argmin(), None])
    if chdtrc(degrees, distance) < _CLOSE_CALL or (cloud.variance > (_WIDE * (highest - lowest)) ** 2).any():
        candidates = cloud.points[:, :: len(cloud.weights) // _CANDIDATES + 1]  # an odd stride keeps them even
        starts = candidates[:, whole(candidates).distance.argsort()[:_STARTS]]
        if chdtrc(degrees, distance) < _CLOSE_CALL:
            starts = np.column_stack([starts, *nodes_of_each_reading(grid, moving)])
        other, again = least_distance(whole, starts)
        point, distance = (other, again) if again < distance else (point, distance)
    return Check(float(chdtrc(degrees, distance)), point)


def _misfits(statistic: FilterStatistic, residuals: np.ndarray) -> str:
    """Each residual is what its entry adds to those before it, in standard errors. The level is always met."""
    order = 1 + np.argsort(-np.abs(residuals[1 : len(statistic.labels)]))[:_MOST_NAMED]
    return "; ".join(
        f"{statistic.misfits[statistic.labels[e]][int(residuals[e] > 0)]} ({abs(residuals[e]):.1f} standard errors)"
        for e in order
        if e == order[0] or abs(residuals[e]) > _CLEAR
    )


def check_warnings(grid: Grid, whole: Likelihood, check: Check, turned: bool) -> tuple[GridiiWarning, ...]:
    """``turned`` is whether the likelihood saw the returns with their signs changed."""
    if check.p_value >= _LEVEL:
        return ()
    statistic, residuals = statistic_of(grid), whole.residuals(check.point[:, None])[:-1, 0]
    found = _misfits(statistic, residuals * statistic.signs if turned else residuals)
    remedy = "try a shorter period" if len(whole.table.axes[SHAPE]) > 1 else "let the shape be estimated"
    richer = f"Try model={grid.kind.richer!r}. Or look" if grid.kind.richer else "Look"
    return (
        ModelCheckWarning(
            f"The model check rejects {grid.kind.title} with this driver (p = {check.p_value:.2g}). In the data, "
            f"against the closest such model, {found}. The intervals assume a model that the data contradict. "
            f"{richer} for a break or long memory with rolling fits, or {remedy}."
        ),
    )
