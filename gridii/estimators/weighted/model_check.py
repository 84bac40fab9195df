"""The model check: the least distance in all entries is χ², with a degree for each entry beyond the parameters."""

import numpy as np
from scipy.special import chdtrc

from gridii.errors import GridiiWarning, ModelCheckWarning
from gridii.estimators.weighted.descent import least_distance
from gridii.estimators.weighted.likelihood import Likelihood
from gridii.estimators.weighted.refinement import Cloud

_LEVEL = 0.05
# A short sample's distance may have several minima. So the descents start again, from the best of some of the cloud's
# points, if the cloud's deviation is a large share of an axis or a false minimum could decide the test.
_CANDIDATES, _STARTS = 64, 6
_WIDE, _CLOSE_CALL = 0.15, 0.1


def check_p_value(whole: Likelihood, cloud: Cloud) -> float:
    """``whole`` scores all entries, and the cloud is that of the entries which give the estimate."""
    lowest, highest = whole.table.box
    degrees = len(whole.observed) - 1 - np.count_nonzero(highest > lowest)
    _, distance = least_distance(whole, cloud.points[:, cloud.scores.distance.argmin(), None])
    if chdtrc(degrees, distance) < _CLOSE_CALL or (cloud.variance > (_WIDE * (highest - lowest)) ** 2).any():
        candidates = cloud.points[:, :: len(cloud.weights) // _CANDIDATES + 1]  # an odd stride keeps them even
        distance = min(
            distance, least_distance(whole, candidates[:, whole(candidates).distance.argsort()[:_STARTS]])[1]
        )
    return float(chdtrc(degrees, distance))


def check_warnings(p_value: float, title: str, free_shape: bool) -> tuple[GridiiWarning, ...]:
    if p_value >= _LEVEL:
        return ()
    return (
        ModelCheckWarning(
            f"The model check rejects {title} with this driver (p = {p_value:.2g}). The estimate is the closest "
            "such model, and its intervals assume a model that the data contradict. Look for a break or long memory "
            f"with rolling fits, or {'try a shorter period' if free_shape else 'let the shape be estimated'}."
        ),
    )
