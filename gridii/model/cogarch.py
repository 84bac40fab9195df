"""The COGARCH(1,1) of Klüppelberg, Lindner and Maller (2004)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.model.base import BETA, ETA, PHI
from gridii.model.decay import Decay
from gridii.model.noise import Events
from gridii.model.one_factor import DECAY_AXES, PHI_AXIS, REACTIONS, OneFactor, interval
from gridii.numerics.jit import inner
from gridii.numerics.lanes import load


@inner
def _step(state: np.ndarray, constants: np.ndarray, decay: Decay, events: Events, i: int) -> Any:
    phi = load(constants, REACTIONS)
    return interval(state, constants, decay, events, i, phi, phi)


@dataclass(frozen=True)
class Cogarch(OneFactor):
    """dG = σ dL and dσ² = (β − ησ²) dt + φσ² d[L]ᵈ, where [L]ᵈ sums the squared jumps of the driver L."""

    name = "cogarch"
    title = "COGARCH(1,1)"
    parameters = BETA, ETA, PHI
    axes = DECAY_AXES, (PHI_AXIS,)
    statistics = "garch", "yule-walker", "least-squares"
    symmetric = True
    step = staticmethod(_step)

    @property
    def reactions(self) -> tuple[Any, ...]:
        return (self.phi,)
