"""What the models with one volatility factor share: their moments, their stationarity and their axes."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from gridii.cogarch.models import exponent
from gridii.cogarch.models.base import Point, Process, Setup
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.noise import Noise
from gridii.engine.model import Axis
from gridii.errors import ParameterError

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


_cached_log_growth = lru_cache(maxsize=8)(exponent.log_growth)  # one estimate asks for it several times


def _mean(terms: list[Any]) -> Any:
    return sum(terms) / len(terms)


@dataclass(frozen=True)
class OneFactor(Process):
    """A model whose whole state is σ².

    Between jumps dσ² = (β − ησ²) dt. A jump x multiplies σ² by 1 + r·x², where the reaction r may depend on x's sign.
    """

    richer = "two-factor"
    limits: ClassVar = {"eta": (1e-6, 4.0), "lambda": (1e-6, 3.0), "phi": (1e-6, 8.0)}

    eta: Any
    phi: Any

    @property
    @abstractmethod
    def reactions(self) -> tuple[Any, ...]:
        """The values of r, which are equally likely: one for all jumps, or one for a rise and one for a fall."""

    def psi(self, p: float) -> Any:
        """Evaluate the Laplace exponent Ψ(p). Returns have a finite moment of order 2p when it is negative."""
        return _mean([exponent.psi(p, self.eta, reaction, self.driver) for reaction in self.reactions])

    @property
    def growth(self) -> Any:
        """The rate at which jumps raise log σ², ∫log(1 + r·x²) ν(dx)."""
        is_single = all(isinstance(reaction, float) for reaction in self.reactions)
        log_growth = _cached_log_growth if is_single else exponent.log_growth
        return _mean([log_growth(reaction, self.driver) for reaction in self.reactions])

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
        """Start σ² at its harmonic mean 1/λ, and slow its decay by the push of the jumps that are not drawn."""
        rate = self.eta - _mean([noise.small_growth(reaction) for reaction in self.reactions])
        return Setup(state=[1 / self.lam], constants=[1 / rate, *self.reactions], rates=[rate])

    def drift(self) -> np.ndarray:
        return np.array([[self.psi(1)]])

    def quantities(self, delta: float, drivers: list[Driver]) -> dict[str, np.ndarray]:
        sides = [exponent.jump_logs(reaction, drivers) for reaction in self.reactions]
        logs, mass = (np.hstack(parts) for parts in zip(*sides, strict=True))
        mass = mass / len(sides)
        decay = np.maximum(-self.psi(1), 0)
        lam = np.maximum(self.eta - np.vecdot(logs, mass), 0)
        with np.errstate(divide="ignore"):
            return {
                "half_life": math.log(2) * delta / decay,
                "typical_half_life": math.log(2) * delta / lam,
                "long_run_volatility": np.sqrt(self.beta / decay / delta),
                "tail_index": exponent.tail_index(self.eta, logs, mass),
            }

    @classmethod
    def _without_decay(cls, point: Point, driver: Driver) -> Self:
        """Make the processes at these points with η = 0, whose Ψ is the jumps' part alone."""
        others = {name: values for name, values in point.items() if name != "lambda"}
        return cls.batch(**others | {"beta": 1.0, "eta": 0.0, "driver": driver})

    @classmethod
    def tabulated(cls, point: Point, driver: Driver) -> tuple[np.ndarray, ...]:
        """Give the log of the growth η − λ, on a grid that runs along λ."""
        if "lambda" not in point:
            return ()
        return (np.log(cls._without_decay(point, driver).growth),)

    @classmethod
    def on_axes(cls, point: Point, driver: Driver, tabulated: Any = ()) -> Self:
        without_decay = cls._without_decay(point, driver)
        if "lambda" not in point:
            return without_decay.replaced(eta=point["eta"])
        growth = np.exp(tabulated[0]) if len(tabulated) else without_decay.growth
        return without_decay.replaced(eta=point["lambda"] + growth)

    def along(self, axis: str) -> np.ndarray:
        return self.lam if axis == "lambda" else self.values[axis]

    @classmethod
    def margin(cls, point: Point, driver: Driver, moment: float | None) -> np.ndarray:
        """The log of η or λ over its least value: that at which Ψ(moment) = 0, or else λ = 0."""
        without_decay = cls._without_decay(point, driver)
        least = without_decay.growth if moment is None else without_decay.psi(moment) / moment
        if "lambda" not in point:
            return np.log(point["eta"] / least)
        with np.errstate(divide="ignore"):
            return np.log(point["lambda"] / np.maximum(least - without_decay.growth, 0))
