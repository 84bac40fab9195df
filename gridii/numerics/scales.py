"""The scales on which quantities are interpolated and averaged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit


@dataclass(frozen=True)
class Scale:
    """A rising map from a quantity's range to the real line, with its inverse."""

    forward: Callable[[Any], np.ndarray]
    back: Callable[[Any], np.ndarray]
    slope: Callable[[Any], np.ndarray]  # the derivative of ``back``


LOG = Scale(np.log, np.exp, np.exp)
LINEAR = Scale(np.asarray, np.asarray, np.ones_like)
LOGIT = Scale(logit, expit, lambda x: expit(x) * expit(-x))
