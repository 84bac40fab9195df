"""The COGARCH(1,1) (Klüppelberg, Lindner and Maller 2004) and its GJR form (Behme, Klüppelberg and Mayr 2014).

They share their Laplace exponent Ψ, their step and their axes. η and φ may be arrays that broadcast.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from gridii._checks import WITHIN_ONE
from gridii.cogarch.models.base import BETA, ETA, PHI, VARIANCE, Point, Process, ProcessParameter, Setup
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.kernels import Decay, kept_share
from gridii.cogarch.models.noise import Events, Noise, jumps_of
from gridii.engine.model import Axis
from gridii.errors import ParameterError
from gridii.numerics.jit import inner
from gridii.numerics.lanes import fill, load, sqrt, store
from gridii.numerics.scales import LINEAR

_FLOOR, _RISE, _FALL = range(3)  # rows of the constants: 1/η, then the reactions
_ORDERS = [2 ** (-k / 2) for k in range(14)]  # of the moments that ``forgetting_rate`` tries, down to 0.011
LARGEST_TAIL_INDEX = 100.0
_MOST_NEWTON_STEPS = 50
_LARGEST_EXPONENT = 600  # its exponential, and sums of those, still fit a float64


def _integrate(function: Callable[[np.ndarray], np.ndarray], phi: ArrayLike, rule: tuple[np.ndarray, ...]) -> Any:
    """Work out ∫function(φx²) ν(dx) by a quadrature rule (x², mass), once for each distinct φ."""
    squares, mass = rule
    if np.ndim(phi) == 0:
        return function(np.multiply(phi, squares)) @ mass
    distinct, where = np.unique(np.asarray(phi, float), return_inverse=True)
    return (function(distinct[:, None] * squares) * mass).sum(axis=1)[where].reshape(np.shape(phi))


def psi(p: float, eta: ArrayLike, phi: ArrayLike, driver: Driver) -> np.ndarray:
    """Evaluate the Laplace exponent Ψ(p) = −pη + ∫((1 + φx²)^p − 1) ν(dx).

    Returns have a finite moment of order 2p when Ψ(p) < 0. For a whole p the binomial theorem gives it exactly.
    """
    eta = np.asarray(eta, float)
    phi = np.asarray(phi, float)
    if p == int(p):
        return -p * eta + sum(math.comb(int(p), k) * phi**k * driver.jump_moment(k) for k in range(1, int(p) + 1))
    return -p * eta + _integrate(lambda rise: np.expm1(p * np.log1p(rise)), phi, driver.quadrature)


def _log_growth(reaction: Any, driver: Driver) -> Any:
    return _integrate(np.log1p, reaction, driver.quadrature)


_cached_log_growth = lru_cache(maxsize=8)(_log_growth)  # one estimate asks for it several times


def jump_logs(phi: np.ndarray, drivers: list[Driver]) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate log(1 + φx²) on a quadrature rule for ν, for pairs of φ and driver.

    It gives those logarithms and the rule's weights, each as (pair, jump size).
    """
    x, mass = np.array([driver.jump_measure(1 / 5) for driver in drivers]).transpose(1, 0, 2)
    return np.log1p(phi[:, None] * x**2), mass


def tail_index(eta: np.ndarray, logs: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Solve Ψ(κ) = 0 for the tail index 2κ, from ``jump_logs``. Returns have the moments below this order alone.

    It is capped at ``LARGEST_TAIL_INDEX``, and is 0 where the process is not stationary.
    """
    # log ∫(e^(p·logs) − 1)/p dν is convex and rises in p, so Newton's method from above descends to the root.
    p = np.full(eta.shape, LARGEST_TAIL_INDEX / 2)
    for _ in range(_MOST_NEWTON_STEPS):
        grown = np.expm1(np.minimum(p[:, None] * logs, _LARGEST_EXPONENT))
        total = np.vecdot(grown, mass)
        slope = np.vecdot((grown + 1) * logs, mass) / total - 1 / p
        step = np.log(total / (p * eta)) / np.maximum(slope, 1e-300)
        previous = p
        p = np.clip(p - step, p / 4, LARGEST_TAIL_INDEX / 2)
        if np.all(np.abs(p - previous) < 1e-7):
            break
    return np.where(eta > np.vecdot(logs, mass), 2 * p, 0.0)


@inner
def _step(state: np.ndarray, constants: np.ndarray, decay: Decay, events: Events, i: int) -> Any:
    """Move σ² exactly over interval i at β = 1, and give the interval's return.

    Between jumps σ² decays at the rate η towards its floor 1/η. A jump x adds σx to the return, and multiplies σ² by
    1 + r·x², where r is the reaction to a rise or to a fall. The Brownian part adds a normal of variance ∫σ²dt, and
    η∫σ²dt is the interval's length plus all that σ² has lost by decay.
    """
    floor = load(constants, _FLOOR)
    excess = load(state, VARIANCE) - floor
    total = fill(state, 0.0)
    decayed = fill(state, events.lengths[i])
    for j in jumps_of(events, i):
        variance = excess * kept_share(decay, 0, events.gaps[j]) + floor
        jump = events.jumps[j]
        total += sqrt(variance) * jump
        decayed += (excess + floor) - variance
        reaction = load(constants, _RISE + (jump < 0))
        excess = variance * (1.0 + reaction * (jump * jump)) - floor
    kept = excess * kept_share(decay, 0, events.rests[i])
    store(state, VARIANCE, kept + floor)
    integrated_variance = (decayed + (excess - kept)) * floor
    return total + sqrt(integrated_variance) * events.normals[i]


# What an estimate at the end of an axis suggests.
MORE_PERSISTENT = "volatility may be more persistent than the cube covers"
FASTER = "volatility may revert faster than the cube covers"
WEAKER = "clustering may be weaker than the cube covers"
_LESS, _MORE = (f"falls may count for {own} than the cube covers" for own in ("less", "more"))
DECAY_AXES = tuple(Axis(own, "rate at which the variance decays", MORE_PERSISTENT, FASTER) for own in ("eta", "lambda"))
PHI_AXIS = Axis("phi", "reaction of the variance to jumps", WEAKER, "volatility may react more than the cube covers")
_GAMMA = "how much more the variance reacts to falls than to rises"
_GAMMA_AXIS = Axis("gamma", _GAMMA, _LESS, _MORE, WITHIN_ONE, LINEAR)


def _mean(terms: list[Any]) -> Any:
    return sum(terms) / len(terms)


@dataclass(frozen=True)
class OneFactor(Process):
    """A model whose whole state is σ².

    Between jumps dσ² = (β − ησ²) dt. A jump x multiplies σ² by 1 + r·x², where the reaction r may depend on x's sign.
    """

    richer = "two-factor"
    step = staticmethod(_step)
    limits: ClassVar = {"eta": (1e-6, 4.0), "lambda": (1e-6, 3.0), "phi": (1e-6, 8.0)}

    eta: Any
    phi: Any

    @property
    @abstractmethod
    def reactions(self) -> tuple[Any, ...]:
        """The values of r, which are equally likely: one for all jumps, or one for a rise and one for a fall."""

    def psi(self, p: float) -> Any:
        """Evaluate the Laplace exponent Ψ(p). Returns have a finite moment of order 2p when it is negative."""
        return _mean([psi(p, self.eta, reaction, self.driver) for reaction in self.reactions])

    @property
    def growth(self) -> Any:
        """The rate at which jumps raise log σ², ∫log(1 + r·x²) ν(dx)."""
        log_growth = _cached_log_growth if isinstance(self.reactions[0], float) else _log_growth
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
            cause = f"{', '.join(first)} and {last} give no stationary process with this driver"
            raise ParameterError(f"{cause}: eta must exceed {self.growth:.6g}. Raise eta or lower phi.")

    def setup(self, noise: Noise) -> Setup:
        """Start σ² at its harmonic mean 1/λ, and slow its decay by the push of the jumps that are not drawn."""
        rate = self.eta - _mean([_integrate(np.log1p, reaction, noise.small_jumps) for reaction in self.reactions])
        return Setup(state=[1 / self.lam], constants=[1 / rate, self.reactions[0], self.reactions[-1]], rates=[rate])

    def drift(self) -> np.ndarray:
        return np.array([[self.psi(1)]])

    def quantities(self, delta: float, drivers: list[Driver]) -> dict[str, np.ndarray]:
        sides = [jump_logs(reaction, drivers) for reaction in self.reactions]
        logs, mass = (np.hstack(parts) for parts in zip(*sides, strict=True))
        mass = mass / len(sides)
        decay = np.maximum(-self.psi(1), 0)
        lam = np.maximum(self.eta - np.vecdot(logs, mass), 0)
        with np.errstate(divide="ignore"):
            return {
                "half_life": math.log(2) * delta / decay,
                "typical_half_life": math.log(2) * delta / lam,
                "long_run_volatility": np.sqrt(self.beta / decay / delta),
                "tail_index": tail_index(self.eta, logs, mass),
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
