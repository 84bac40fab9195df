"""Simulation of one path, jump by jump in float64."""

import math
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from gridii._checks import positive, whole
from gridii.errors import ParameterError
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import Driver, VarianceGamma
from gridii.model.exponent import forgetting_rate
from gridii.model.noise import BLOCK, Events, noise_of
from gridii.numerics.jit import inner, jit

# The first word of a noise stream's key. It keeps a cube's paths apart from samples drawn with the same seed.
SAMPLE_STREAM, CUBE_STREAM, STUDY_STREAM, MODEL_STREAM = range(4)
LONGEST_BURN_IN = 2_000_000


def burn_in(eta: ArrayLike, phi: ArrayLike, driver: Driver) -> np.ndarray:
    """Intervals to discard: five times the memory of σ², from a start at its harmonic mean β/λ."""
    return np.ceil(5 / np.maximum(forgetting_rate(eta, phi, driver), 5 / LONGEST_BURN_IN)).astype(np.int64)


@inner
def one_interval(variance: float, eta: float, phi: float, events: Events, i: int) -> tuple[float, float]:
    """The return over interval i at β = 1, and σ² at its end."""
    floor, total, decayed = 1 / eta, 0.0, 0.0
    for j in range(events.ends[i - 1] if i else 0, events.ends[i]):
        drop = (floor - variance) * math.expm1(-eta * events.gaps[j])
        variance, decayed = variance - drop, decayed + drop
        total += math.sqrt(variance) * events.jumps[j]
        variance *= 1 + phi * events.jumps[j] ** 2
    drop = (floor - variance) * math.expm1(-eta * events.rests[i])
    # η∫σ²dt = 1 + all that decayed
    return total + math.sqrt((1 + decayed + drop) * floor) * events.normals[i], variance - drop


@jit
def _advance(
    variance: float, eta: float, phi: float, events: Events, first: int, returns: np.ndarray, variances: np.ndarray
) -> float:
    for i in range(first, len(returns)):
        variances[i] = variance
        returns[i], variance = one_interval(variance, eta, phi, events, i)
    return variance


def sample_path(model: Cogarch, n: int, seed: int, stream: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """n stationary returns at spacing 1, and σ² at the start of each interval."""
    noise = noise_of(model.driver)
    eta = float(noise.net_eta(np.array([model.eta]), np.array([model.phi]))[0])
    start = -int(burn_in(model.eta, model.phi, model.driver))
    variance = 1 / model.lam
    returns, variances, discarded = np.empty(n), np.empty(n), np.empty(BLOCK)
    for index in range(start // BLOCK, math.ceil(n / BLOCK)):
        rows = slice(index * BLOCK, (index + 1) * BLOCK)
        outputs = (discarded, discarded) if index < 0 else (returns[rows], variances[rows])
        events = noise.block(seed, stream, index)
        variance = _advance(variance, eta, model.phi, events, max(start - rows.start, 0), *outputs)
    if not math.isfinite(variance * model.beta):
        raise ParameterError(f"The variance overflowed: λ = {model.lam:.3g} is too near 0. Raise eta or lower phi.")
    returns *= math.sqrt(model.beta)
    variances *= model.beta
    return returns, variances


@overload
def simulate(
    beta: float, eta: float, phi: float, n: int, *, driver: Driver | None = ..., delta: float = ...,
    seed: int | None = ..., volatility: Literal[False] = ...,
) -> np.ndarray: ...  # fmt: skip


@overload
def simulate(
    beta: float, eta: float, phi: float, n: int, *, driver: Driver | None = ..., delta: float = ...,
    seed: int | None = ..., volatility: bool,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]: ...  # fmt: skip


def simulate(
    beta: float,
    eta: float,
    phi: float,
    n: int,
    *,
    driver: Driver | None = None,
    delta: float = 1.0,
    seed: int | None = None,
    volatility: bool = False,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """n returns of a stationary COGARCH(1,1) process, each over a time ``delta``.

    The default driver is ``VarianceGamma(1.0)``. With ``volatility=True`` the result is (returns, σ), where σ is the
    spot volatility at the start of each interval. With one seed, a shorter sample is the start of a longer one.
    """
    model = Cogarch(beta, eta, phi, VarianceGamma() if driver is None else driver)
    model.require_stationary()
    n, delta = whole("n", n), positive("delta", delta)
    seed = int(np.random.default_rng().integers(2**63)) if seed is None else whole("seed", seed, least=0)
    try:
        returns, variances = sample_path(model.at_spacing(delta), n, seed, (SAMPLE_STREAM,))
    except MemoryError:
        raise ParameterError(f"{n:,} returns do not fit in memory. Ask for fewer.") from None
    return (returns, np.sqrt(variances / delta)) if volatility else returns
