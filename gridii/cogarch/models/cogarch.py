"""The COGARCH(1,1) (Klüppelberg, Lindner and Maller 2004) and its GJR form (Behme, Klüppelberg and Mayr 2014)."""

from dataclasses import dataclass
from typing import Any

from gridii._checks import WITHIN_ONE
from gridii.cogarch.models.base import BETA, ETA, PHI, ProcessParameter
from gridii.cogarch.models.one_factor import DECAY_AXES, PHI_AXIS, OneFactor
from gridii.engine.model import Axis
from gridii.numerics.scales import LINEAR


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

    @property
    def reactions(self) -> tuple[Any, ...]:
        return (self.phi,)


_GAMMA_AXIS = Axis(
    "gamma",
    "how much more the variance reacts to falls than to rises",
    "falls may count for less than the cube covers",
    "falls may count for more than the cube covers",
    WITHIN_ONE,
    LINEAR,
)


@dataclass(frozen=True)
class Gjr(OneFactor):
    """The COGARCH(1,1) in which a jump x multiplies σ² by 1 + φ(|x| − γx)². With γ > 0 falls count for more."""

    name = "gjr"
    title = "GJR-COGARCH"
    parameters = BETA, ETA, PHI, ProcessParameter("gamma", 0, WITHIN_ONE, scale=LINEAR)
    axes = DECAY_AXES, (PHI_AXIS,), (_GAMMA_AXIS,)
    limits = OneFactor.limits | {"gamma": (-0.999, 0.999)}
    statistics = ("gjr-garch",)
    symmetric = False

    gamma: Any

    @property
    def reactions(self) -> tuple[Any, ...]:
        return self.phi * (1 - self.gamma) ** 2, self.phi * (1 + self.gamma) ** 2
