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


def _logit(share: Any) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.divide(share, np.subtract(1, share)))


def _expit(x: Any) -> np.ndarray:
    return 1 / (1 + np.exp(np.minimum(np.negative(x), 700)))


LOG = Scale("log", np.log, np.exp, np.exp)
LINEAR = Scale("linear", np.asarray, np.asarray, np.ones_like)
LOGIT = Scale("logit", _logit, _expit, lambda x: _expit(x) * _expit(-x))
SCALES = {scale.name: scale for scale in (LOG, LINEAR, LOGIT)}
