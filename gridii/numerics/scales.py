"""The scales on which quantities are interpolated and averaged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit


@dataclass(frozen=True)
class Scale:
    """A rising map from a quantity's range to the real line, with its inverse."""

    name: str
    forward: Callable[[Any], np.ndarray]
    back: Callable[[Any], np.ndarray]
    slope: Callable[[Any], np.ndarray]  # the derivative of ``back``

    def __reduce__(self) -> str:
        """Pickle the constant's name, so that ``is`` holds in another process too."""
        return self.name.upper()


LOG = Scale("log", np.log, np.exp, np.exp)
LINEAR = Scale("linear", np.asarray, np.asarray, np.ones_like)
LOGIT = Scale("logit", logit, expit, lambda x: expit(x) * expit(-x))
SCALES = {scale.name: scale for scale in (LOG, LINEAR, LOGIT)}
