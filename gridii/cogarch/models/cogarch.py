"""The COGARCH(1,1) of Klüppelberg, Lindner and Maller (2004)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.cogarch.models.base import BETA, ETA, PHI
from gridii.cogarch.models.decay import Decay
from gridii.cogarch.models.noise import Events
from gridii.cogarch.models.one_factor import DECAY_AXES, PHI_AXIS, OneFactor
from gridii.cogarch.models.one_factor_step import RISE, step_with_reactions
from gridii.numerics.jit import inner
from gridii.numerics.lanes import load


@inner
def _step(state: np.ndarray, constants: np.ndarray, decay: Decay, events: Events, i: int) -> Any:
    """Take the shared step with one reaction for both signs, so that the compiler drops its test of the sign."""
    phi = load(constants, RISE)
    return step_with_reactions(state, constants, decay, events, i, phi, phi)


@dataclass(frozen=True)
class Cogarch(OneFactor):
    """The COGARCH(1,1), whose variance reacts alike to rises and to falls.

    dG = σ dL and dσ² = (β − ησ²) dt + φσ² d[L]ᵈ, where [L]ᵈ sums the squared jumps of the driver L.
    """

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
