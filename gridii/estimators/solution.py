"""What every estimator returns. All of it is per sampling interval; an ``Estimate`` is in the user's unit of time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridii.auxiliary.filtered import Fitted
from gridii.errors import GridiiWarning
from gridii.estimators.uncertainty import Uncertainty
from gridii.model.base import Model


class Surface(NamedTuple):
    """The distance from the sample over a mesh of the two parameters after β, at the best β and shape.

    NaN marks points left out. A model with further parameters has no surface.
    """

    across: np.ndarray
    up: np.ndarray
    distance: np.ndarray


@dataclass(frozen=True)
class Solution:
    model: Model
    uncertainty: Callable[[], Uncertainty]  # worked out on demand
    warnings: tuple[GridiiWarning, ...] = ()
    mean: float = 0.0  # of the returns; 0 where the estimator assumes none
    estimates_shape: bool = False
    p_value: float | None = None  # of the model check
    surface: Callable[[], Surface] | None = None
    centre: float = 0.0  # the parameters describe the returns' distances from this, so the filter uses it too
    fitted: Fitted | None = None  # the filter of the model's statistic, on the sample
