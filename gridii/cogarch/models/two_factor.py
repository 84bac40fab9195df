"""Two volatility factors, with a leverage effect on the fast one."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from gridii._checks import FINITE, NOT_NEGATIVE, SHARE, Range
from gridii.cogarch.models.base import BETA, ETA, PHI, VARIANCE, Point, Process, ProcessParameter, Setup
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.kernels import MODEL_STREAM, Decay, kept_share, one_lane, path_kernel
from gridii.cogarch.models.noise import BLOCK, KickedEvents, Noise, jumps_of, noise_of
from gridii.cogarch.models.one_factor import FASTER, MORE_PERSISTENT, WEAKER
from gridii.engine.model import Axis, BoundarySubmodels
from gridii.errors import ParameterError
from gridii.numerics.jit import inner
from gridii.numerics.lanes import fill, load, sqrt, store
from gridii.numerics.scales import LINEAR, LOGIT

_SLOW = 1  # the row of the state that holds the slow factor v
_FLOOR, _PHI_TOTAL, _PHI_SLOW, _KAPPA = range(4)  # rows of the constants: 1/η, φ + φ_slow, φ_slow and κ
_FAST_RATE, _SLOW_RATE = range(2)
_KICKS = 3  # Brownian kicks per interval. The kurtosis of a return then errs by about 0.001 where markets lie
_GENTLE_KICK = 0.1  # the variance of a kick to log σ² above which one process gets more kicks
_HARDEST_KICK = 0.9  # the most that a cube's nodes may have. At 1 a kick could turn σ² negative
_BORDER_ORDER = 0.25  # a grid's border has a tail index of about twice this, so that float32 holds each path
_ORDERS = (1, 0.7, 0.5, 0.35, 0.25, 0.125)  # of the moments that ``forgetting_rate`` tries
_QUADRATURE_STEP = 1 / 3  # in log |x|. With the cut-off below, it gives ``psi`` to five digits
_LEAST_MASS = 1e-12  # the share of the fourth moment below which a jump size is left out
_GROWTH_BLOCKS = 256  # for ``_simulated_growth``: half a million intervals, which take a quarter of a second
_STRIDE = 64  # intervals in which σ² can neither overflow nor vanish

PHI_SLOW = ProcessParameter("phi_slow", 1, NOT_NEGATIVE)
KAPPA = ProcessParameter("kappa", 0.5, FINITE, scale=LINEAR)
_SUBMODELS = BoundarySubmodels(
    "no slow factor",
    "next to no fast factor",
    "So eta, phi and phi_slow are not identified one by one: a single factor can be read as the fast or as the slow "
    "one. The intervals take in both readings and cover more often than they state, and the standard errors describe "
    "the estimate's reading alone. The persistence and the forecasts hardly depend on it. Quote those, or use a longer "
    "sample.",
    hides=("eta",),
)
_HALF = Range("from 0 to below 1, since the cube mirrors it", 0, 1, has_lowest=True)
_SLACK = "how far the persistence lies below the highest that a grid allows, as a share of that"
_SHARE = "share of the persistence that is due to the slow factor"
_RHO = "leverage, as a share of the most that keeps the variance positive"
_FURTHER = [f"{own} may raise the volatility more than the cube covers" for own in ("rises", "falls")]
_AXES = (
    Axis("eta", "rate at which the fast factor decays", "volatility may move more slowly than the cube covers", FASTER),
    Axis("slack", _SLACK, MORE_PERSISTENT, WEAKER, SHARE, LOGIT),
    Axis("slow_share", _SHARE, "there may be no slow factor", "there may be no fast factor", SHARE, LOGIT, _SUBMODELS),
    Axis("rho", _RHO, _FURTHER[0], _FURTHER[1], _HALF, LINEAR, mirrored=True),
)


@inner
def _decayed(variance: Any, slow: Any, floor: Any, decay: Decay, gap: float) -> tuple:
    """Give σ² and the slow factor after a gap without jumps, in which each factor decays at its own rate."""
    slow_drop = slow * (1.0 - kept_share(decay, _SLOW_RATE, gap))
    fast = variance - (floor + slow)
    return variance - slow_drop - fast * (1.0 - kept_share(decay, _FAST_RATE, gap)), slow - slow_drop


@inner
def _step(state: np.ndarray, constants: np.ndarray, decay: Decay, events: KickedEvents, i: int) -> Any:
    """Move the state over interval i, and give the interval's return.

    A Brownian kick w is a step of Milstein's scheme for dG = σ dW and dσ² = −κσ² dW. With I = ∫w dw,

        ΔG = σ(w − κI/2),    Δσ² = σ²(−κw + κ²I).

    A jump has I = 0, and is exact.
    """
    variance = load(state, VARIANCE)
    slow = load(state, _SLOW)
    total = fill(state, 0.0)
    floor = load(constants, _FLOOR)
    kappa = load(constants, _KAPPA)
    phi_total = load(constants, _PHI_TOTAL)
    phi_slow = load(constants, _PHI_SLOW)
    for j in jumps_of(events, i):
        variance, slow = _decayed(variance, slow, floor, decay, events.gaps[j])
        jump = events.jumps[j]
        square = events.squares[j]
        iterated = events.iterated_integrals[j]
        total += sqrt(variance) * (jump - (kappa * 0.5) * iterated)
        slow += variance * (phi_slow * square)
        variance *= 1 + phi_total * square - kappa * (jump - kappa * iterated)
    variance, slow = _decayed(variance, slow, floor, decay, events.rests[i])
    store(state, VARIANCE, variance)
    store(state, _SLOW, slow)
    return total


@dataclass(frozen=True)
class TwoFactor(Process):
    """A COGARCH whose variance is a floor plus a fast factor u, with leverage, and a slow factor v.

    dG = σ dL with σ² = β/η + u + v. With m = ``speed_ratio``, and [L]ᵈ the sum of the driver's squared jumps,

        du = −ηu dt + σ²(φ d[L]ᵈ − κ dL),    dv = −(η/m)v dt + φ_slow·σ² d[L]ᵈ.
    """

    name = "two-factor"
    title = "Two-factor COGARCH"
    parameters = BETA, ETA, PHI, PHI_SLOW, KAPPA
    settings: ClassVar = {"speed_ratio": Range("a finite number above 1", 1)}
    axes = tuple((axis,) for axis in _AXES)
    limits: ClassVar = {"eta": (1e-6, 4.0), "slack": (5e-4, 0.98), "slow_share": (0.002, 0.99), "rho": (-0.98, 0.98)}
    statistics = ("two-factor-garch",)
    symmetric = False
    takes_moment = False
    burn_in_memories = 3  # it starts in the middle of its law, and this leaves 0.25% of that law's variance missing
    longest_node_burn_in = 40_000  # twice the longest sample. A grid's slowest corner would ask for half a million
    near_edge = 1.5  # an edge so near moves a normal law's mean by half a deviation; at 2, most samples are warned
    step = staticmethod(_step)

    eta: Any
    phi: Any
    phi_slow: Any
    kappa: Any
    speed_ratio: float = field(default=10.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.along("rho")) >= 1:
            remedy = f"Its size must be below 2·√(phi + phi_slow) = {2 * math.sqrt(self.phi + self.phi_slow):.6g}."
            raise ParameterError(f"kappa = {self.kappa:g} lets a jump turn the variance negative. {remedy}")

    @property
    def persistence(self) -> Any:
        """The share of the long-run variance that comes from past jumps. That variance is finite if it is below 1."""
        return (1 - self.driver.brownian) * (self.phi + self.speed_ratio * self.phi_slow) / self.eta

    @property
    def slow_share(self) -> Any:
        """The share of the persistence that is due to the slow factor."""
        return self.speed_ratio * self.phi_slow / (self.phi + self.speed_ratio * self.phi_slow)

    @property
    def _memory(self) -> Any:
        """The mean time for which a jump stays in σ²."""
        return (1 + (self.speed_ratio - 1) * self.slow_share) / self.eta

    def psi(self, order: float) -> Any:
        """Approximate the Laplace exponent Ψ by that of one factor with the same persistence and mean memory.

        This is exact without a slow factor. The true Ψ has no closed form. Near a persistence of 1 both follow
        u + m·v, and the tests compare the two.
        """
        sizes, size_mass = self.driver.jump_measure(_QUADRATURE_STEP)
        matters = size_mass * (sizes * sizes) ** 2 > _LEAST_MASS * self.driver.jump_moment(2)
        x = np.concatenate([sizes[matters], -sizes[matters]])
        mass = np.concatenate([size_mass[matters] / 2] * 2)
        span = self.eta * self._memory
        phi = (self.phi + self.speed_ratio * self.phi_slow) / span
        kappa = self.kappa / span
        rise = np.multiply.outer(phi, x * x) - np.multiply.outer(kappa, x)
        nonlinear_jumps = (np.expm1(order * np.log1p(rise)) - order * rise) @ mass
        diffusion = 1 - mass @ (x * x)  # the Brownian share, and the jumps too small to matter otherwise
        drift = (self.persistence - 1) / self._memory
        return order * (drift + (order - 1) / 2 * kappa**2 * diffusion) + nonlinear_jumps

    @property
    def _safe_excess(self) -> Any:
        """How far above 1 the persistence can go while the process is sure to stay stationary.

        It is where Ψ(``_BORDER_ORDER``) would reach 0 if it rose with the persistence as its drift term does. Ψ rises
        no faster than that.
        """
        factor = 1 / self.persistence
        at_1 = self.replaced(phi=self.phi * factor, phi_slow=self.phi_slow * factor, kappa=self.kappa * factor**0.5)
        return -at_1.psi(_BORDER_ORDER) / _BORDER_ORDER * self._memory

    @property
    def forgetting_rate(self) -> np.ndarray:
        """The forgetting rate of the one-factor model in ``psi``, slowed by the slow factor's own decay."""
        rate = np.maximum(np.max([-self.psi(order) for order in _ORDERS], axis=0), 1e-300)
        return 1 / (1 / rate + self.speed_ratio / self.eta)

    @property
    def has_variance(self) -> bool:
        return bool(self.persistence < 1)

    def _simulated_growth(self) -> tuple[float, float]:
        """Simulate the rate at which log σ² grows when β = 0, and give it with its standard error.

        This is the top Lyapunov exponent. The process is strictly stationary if it is negative.
        """
        noise = self.noise
        state, constants, _ = lane = one_lane(self.setup(noise))
        constants[_FLOOR] = 0
        rates = np.zeros(_GROWTH_BLOCKS)
        returns, variances = np.empty((2, BLOCK))
        for index in range(_GROWTH_BLOCKS):
            events = noise.block(0, (MODEL_STREAM,), index)
            for first in range(0, BLOCK, _STRIDE):
                state /= state[VARIANCE, 0]
                path_kernel(_step)(lane, events, first, returns[: first + _STRIDE], variances)
                rates[index] += math.log(state[VARIANCE, 0]) / BLOCK
        return float(rates.mean()), float(rates.std(ddof=1)) / math.sqrt(_GROWTH_BLOCKS)

    def require_stationary(self) -> None:
        if self.has_variance or self.along("slack") > 0:
            return
        growth, error = self._simulated_growth()
        if growth + 2 * error >= 0:
            cause = "These parameters give no stationary process, or none that can be told from it: the persistence is"
            cause += f" {self.persistence:.4g}, and only up to {1 + self._safe_excess:.4g} is safe with this driver"
            hint = "If they come from a fit, give its driver too: the shipped cube's has brownian=0.3"
            raise ParameterError(f"{cause}. Raise eta, or lower phi or phi_slow. {hint}.")

    @property
    def _kick_variance(self) -> float:
        """The largest variance that the Brownian part gives log σ² in an interval."""
        return float(np.max(self.kappa**2) * noise_of(self.driver).diffusion)

    @property
    def kicks(self) -> int:
        return max(_KICKS, math.ceil(self._kick_variance / _GENTLE_KICK))

    @property
    def noise(self) -> Noise:
        """The sampler of the model's events, with Brownian kicks.

        One process gets more kicks if it needs them. The nodes of a cube share their noise, and cannot.
        """
        if not np.ndim(self.kappa):
            return noise_of(self.driver, self.kicks)
        if self._kick_variance / _KICKS > _HARDEST_KICK:
            why = "moves the variance too much between two steps of the simulation. Lower the highest eta or rho"
            raise ParameterError(f"kappa reaches {np.max(self.kappa):.3g} an interval, which {why}.")
        return noise_of(self.driver, _KICKS)

    def setup(self, noise: Noise) -> Setup:
        """Start σ² at about its harmonic mean, which is 1/λ with one factor."""
        order = min(_ORDERS)  # −Ψ(p)/p tends to λ as p falls to 0
        floor_share = np.maximum(-self.psi(order) / order * self._memory, 1e-3)
        variance = 1 / self.eta / np.minimum(floor_share, 1)
        slow = (variance - 1 / self.eta) * self.slow_share
        constants = [1 / self.eta, self.phi + self.phi_slow, self.phi_slow, self.kappa]
        return Setup([variance, slow], constants, rates=[self.eta, self.eta / self.speed_ratio])

    def drift(self) -> np.ndarray:
        jump_share = 1 - self.driver.brownian
        slow_rate = self.eta / self.speed_ratio
        variance_row = [jump_share * (self.phi + self.phi_slow) - self.eta, self.eta - slow_rate]
        slow_row = [jump_share * self.phi_slow, -slow_rate]
        return np.array([variance_row, slow_row])

    def quantities(self, delta: float, drivers: list[Driver]) -> dict[str, np.ndarray]:
        """Work out the persistence, the slow share, the two half-lives and the long-run volatility.

        A shock to the expected variance decays as the sum of two exponentials, at the eigenvalues of the drift. The
        slow rate is the drift's determinant, η²(1 − persistence)/m, over the fast rate.
        """
        (a, b), (c, d) = self.drift()
        fast = np.sqrt((a - d) ** 2 / 4 + b * c) - (a + d) / 2
        room = np.maximum(1 - self.persistence, 0)
        with np.errstate(divide="ignore"):
            return {
                "persistence": self.persistence,
                "slow_share": self.slow_share,
                "fast_half_life": math.log(2) * delta / fast,
                "slow_half_life": math.log(2) * delta * fast * self.speed_ratio / (self.eta**2 * room),
                "long_run_volatility": np.sqrt(self.beta / (self.eta * room * delta)),
            }

    @classmethod
    def _with_persistence(cls, point: Point, driver: Driver, persistence: Any) -> Self:
        """Make the processes with this persistence, and the point's η, slow share and ρ."""
        eta = point["eta"]
        share = point["slow_share"]
        ratio = point["speed_ratio"]
        total = persistence * eta / (1 - driver.brownian)
        phi = total * (1 - share)
        phi_slow = total * share / ratio
        kappa = 2 * point["rho"] * np.sqrt(phi + phi_slow)
        return cls.batch(beta=1.0, eta=eta, phi=phi, phi_slow=phi_slow, kappa=kappa, driver=driver, speed_ratio=ratio)

    @classmethod
    def tabulated(cls, point: Point, driver: Driver) -> tuple[np.ndarray, ...]:
        return (cls._with_persistence(point, driver, 1.0)._safe_excess,)

    @classmethod
    def on_axes(cls, point: Point, driver: Driver, tabulated: Any = ()) -> Self:
        (excess,) = tabulated if len(tabulated) else cls.tabulated(point, driver)
        return cls._with_persistence(point, driver, (1 - point["slack"]) * (1 + excess))

    def along(self, axis: str) -> np.ndarray:
        if axis == "slack":
            return 1 - self.persistence / (1 + self._safe_excess)
        if axis == "rho":
            return self.kappa / (2 * np.sqrt(self.phi + self.phi_slow))
        return getattr(self, axis)

    @classmethod
    def margin(cls, point: Point, driver: Driver, moment: float | None) -> np.ndarray:
        """Keep every node, since every point with some slack is stationary."""
        return np.array(np.inf)
