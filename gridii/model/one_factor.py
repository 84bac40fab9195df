"""What the models with one volatility factor share. Between jumps dσ² = (β − ησ²) dt, and a jump x multiplies σ² by
1 + r·x², where the reaction r may depend on the sign of x."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from gridii.errors import ParameterError
from gridii.model import exponent
from gridii.model.base import VARIANCE, Axis, Model, Point, Setup
from gridii.model.decay import Decay, decayed_share, kept_share
from gridii.model.drivers import Driver
from gridii.model.noise import Events, Noise, jumps_of
from gridii.numerics.lanes import fill, in_lanes, load, sqrt, store

_FLOOR, REACTIONS = 0, 1  # rows of the constants: 1/η, then the reactions
_DECAY_TEXTS = (
    "rate at which the variance decays",
    "volatility may be more persistent than the cube covers",
    "volatility may revert faster than the cube covers",
)
DECAY_AXES = Axis("eta", *_DECAY_TEXTS), Axis("lambda", *_DECAY_TEXTS)
PHI_AXIS = Axis(
    "phi",
    "reaction of the variance to jumps",
    "clustering may be weaker than the cube covers",
    "volatility may react more strongly than the cube covers",
)
_ORDERS = [2 ** (-k / 2) for k in range(14)]  # of the moments that ``forgetting_rate`` tries, down to 0.011


def interval(
    state: np.ndarray, constants: np.ndarray, decay: Decay, events: Events, i: int, rise: Any, fall: Any
) -> Any:
    """A model's step, given its reactions to a rise and to a fall."""
    variance, floor = load(state, VARIANCE), load(constants, _FLOOR)
    total = decayed = 0.0
    for j in jumps_of(events, i):
        drop = (variance - floor) * decayed_share(decay, 0, events.gaps[j])
        variance, jump, decayed = variance - drop, events.jumps[j], decayed + drop
        total += sqrt(variance) * jump
        variance *= 1 + (rise if jump > 0 else fall) * (jump * jump)
    drop = (variance - floor) * decayed_share(decay, 0, events.rests[i])
    store(state, VARIANCE, variance - drop)
    return total + sqrt((1 + decayed + drop) * floor) * events.normals[i]  # η∫σ²dt = 1 + all that decayed


@in_lanes(interval)
def _interval_in_lanes(
    state: np.ndarray, constants: np.ndarray, decay: Decay, events: Events, i: int, rise: Any, fall: Any
) -> Any:
    """The same in terms of the excess of σ² over its floor, in fewer multiplications."""
    floor = load(constants, _FLOOR)
    excess, total, decayed = load(state, VARIANCE) - floor, fill(state, 0.0), fill(state, 1.0)
    for j in jumps_of(events, i):
        variance, jump = excess * kept_share(decay, 0, events.gaps[j]) + floor, events.jumps[j]
        total, decayed = total + sqrt(variance) * jump, decayed + ((excess + floor) - variance)
        excess = variance * (1.0 + (rise if jump > 0 else fall) * (jump * jump)) - floor
    kept = excess * kept_share(decay, 0, events.rests[i])
    store(state, VARIANCE, kept + floor)
    return total + sqrt((decayed + (excess - kept)) * floor) * events.normals[i]


_kept_growth = lru_cache(maxsize=8)(exponent.log_growth)  # one estimate asks for it several times


def _mean(terms: list[Any]) -> Any:
    return sum(terms) / len(terms)


@dataclass(frozen=True)
class OneFactor(Model):
    richer = "two-factor"

    eta: Any
    phi: Any

    @property
    @abstractmethod
    def reactions(self) -> tuple[Any, ...]:
        """The values of r, which are equally likely."""

    def psi(self, p: float) -> Any:
        """Ψ(p). Returns have a finite moment of order 2p when it is negative."""
        return _mean([exponent.psi(p, self.eta, reaction, self.driver) for reaction in self.reactions])

    @property
    def growth(self) -> Any:
        """∫log(1 + r·x²) ν(dx)."""
        kept = _kept_growth if all(isinstance(reaction, float) for reaction in self.reactions) else exponent.log_growth
        return _mean([kept(reaction, self.driver) for reaction in self.reactions])

    @property
    def lam(self) -> Any:
        """λ, the rate at which a high σ² falls along a typical path. The process is stationary when it is positive."""
        return self.eta - self.growth

    @property
    def forgetting_rate(self) -> np.ndarray:
        """The largest −Ψ(p) over p ≤ 1, since two paths on the same noise differ by D with E|D|^p ∝ exp(tΨ(p)).

        It is |Ψ(1)| where tails are light, and far below λ where they are heavy.
        """
        return np.max([-self.psi(p) for p in _ORDERS], axis=0)

    @property
    def has_variance(self) -> bool:
        return bool(self.psi(1) < 0)

    def require_stationary(self) -> None:
        if self.lam <= 0:
            *first, last = (f"{name} = {value:g}" for name, value in self.values.items() if name != "beta")
            raise ParameterError(
                f"{', '.join(first)} and {last} give no stationary process with this driver: "
                f"eta must exceed {self.growth:.6g}. Raise eta or lower phi."
            )

    def setup(self, noise: Noise) -> Setup:
        """σ² starts at its harmonic mean 1/λ. The jumps that are not drawn slow its decay."""
        rate = self.eta - _mean([noise.small_growth(reaction) for reaction in self.reactions])
        return Setup([1 / self.lam], [1 / rate, *self.reactions], [rate])

    def drift(self) -> np.ndarray:
        return np.array([[self.psi(1)]])

    def quantities(self, delta: float, drivers: list[Driver]) -> dict[str, np.ndarray]:
        sides = [exponent.jump_logs(reaction, drivers) for reaction in self.reactions]
        logs, mass = (np.hstack(parts) for parts in zip(*sides, strict=True))
        mass = mass / len(sides)
        decay, lam = np.maximum(-self.psi(1), 0), np.maximum(self.eta - np.vecdot(logs, mass), 0)
        with np.errstate(divide="ignore"):
            return {
                "half_life": math.log(2) * delta / decay,
                "typical_half_life": math.log(2) * delta / lam,
                "long_run_volatility": np.sqrt(self.beta / decay / delta),
                "tail_index": exponent.tail_index(self.eta, logs, mass),
            }

    @classmethod
    def _without_decay(cls, point: Point, driver: Driver) -> Self:
        others = {name: values for name, values in point.items() if name != "lambda"}
        return cls.batch(**others | {"beta": 1.0, "eta": 0.0, "driver": driver})

    @classmethod
    def tabulated(cls, point: Point, driver: Driver) -> tuple[np.ndarray, ...]:
        return (np.log(cls._without_decay(point, driver).growth),) if "lambda" in point else ()

    @classmethod
    def on_axes(cls, point: Point, driver: Driver, tabulated: Any = ()) -> Self:
        still = cls._without_decay(point, driver)
        if "lambda" not in point:
            return still.replaced(eta=point["eta"])
        return still.replaced(eta=point["lambda"] + (np.exp(tabulated[0]) if len(tabulated) else still.growth))

    def along(self, axis: str) -> np.ndarray:
        return self.lam if axis == "lambda" else self.values[axis]

    @classmethod
    def margin(cls, point: Point, driver: Driver, moment: float | None) -> np.ndarray:
        """The log of η or λ over its least value: that at which Ψ(moment) = 0, or else λ = 0."""
        still = cls._without_decay(point, driver)
        least = still.growth if moment is None else still.psi(moment) / moment
        if "lambda" not in point:
            return np.log(point["eta"] / least)
        with np.errstate(divide="ignore"):
            return np.log(point["lambda"] / np.maximum(least - still.growth, 0))
