"""The model check: the least distance in all entries is χ², with a degree for each entry beyond the parameters."""

import numpy as np
from scipy.special import chdtrc

from gridii.errors import GridiiWarning, ModelCheckWarning
from gridii.estimators.weighted.descent import least_distance
from gridii.estimators.weighted.likelihood import Likelihood
from gridii.estimators.weighted.refinement import Cloud

_LEVEL = 0.05
_CANDIDATES = 64  # of the cloud's points, among which a descent starts


def check_p_value(whole: Likelihood, cloud: Cloud) -> float:
    """``whole`` scores all entries, and the cloud is that of the entries which give the estimate."""
    stride = len(cloud.weights) // _CANDIDATES + 1  # odd, so that the points stay even
    candidates = np.column_stack([cloud.points[:, ::stride], cloud.points[:, cloud.scores.distance.argmin()]])
    _, distance = least_distance(whole, candidates[:, [whole(candidates).distance.argmin()]])
    parameters = 1 + sum(len(axis) > 1 for axis in whole.table.axes)
    return float(chdtrc(len(whole.observed) - parameters, distance))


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
