"""The scales on which quantities are interpolated and averaged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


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


@np.errstate(divide="ignore", invalid="ignore")
def _logit(share: Any) -> np.ndarray:
    return np.log(np.divide(share, np.subtract(1, share)))


@np.errstate(over="ignore")
def _expit(x: Any) -> np.ndarray:
    return 1 / (1 + np.exp(np.negative(x)))


LOG = Scale("log", np.log, np.exp, np.exp)
LINEAR = Scale("linear", np.asarray, np.asarray, lambda x: x * 0 + 1)
LOGIT = Scale("logit", _logit, _expit, lambda x: 0.5 / (1 + np.cosh(x)))
SCALES = {scale.name: scale for scale in (LOG, LINEAR, LOGIT)}
