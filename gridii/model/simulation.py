"""Simulation in float64, jump by jump."""

import math
from typing import Literal, overload

import numpy as np

from gridii._checks import positive, whole
from gridii.errors import ParameterError
from gridii.model.base import Model
from gridii.model.drivers import Driver, VarianceGamma
from gridii.model.kernels import SAMPLE_STREAM, one_lane, path_kernel, restart_kernel
from gridii.model.noise import BLOCK
from gridii.model.registry import DEFAULT_MODEL, make_model


def sample_path(model: Model, n: int, seed: int, stream: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """n stationary returns at spacing 1, and σ² at the start of each interval."""
    noise, start = model.noise, -int(model.burn_in)
    lane, advance = one_lane(model.setup(noise)), path_kernel(type(model).step)
    returns, variances, discarded = np.empty(n), np.empty(n), np.empty((2, BLOCK))
    for index in range(start // BLOCK, math.ceil(n / BLOCK)):
        part = slice(index * BLOCK, (index + 1) * BLOCK)
        outputs = discarded if index < 0 else (returns[part], variances[part])
        advance(lane, noise.block(seed, stream, index), max(start - part.start, 0), *outputs)
    if not math.isfinite(float(variances[-1]) * model.beta):
        raise ParameterError("The variance overflowed: the process is barely stationary. Raise eta or lower phi.")
    returns *= math.sqrt(model.beta)
    variances *= model.beta
    return returns, variances


def interval_outcomes(
    model: Model, starts: np.ndarray, n: int, seed: int, stream: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The return and the last σ² of each of n intervals, as (start, interval), from each of some σ² at its start.

    The intervals fill whole blocks, and σ² is all of the model's state.
    """
    noise, restart = model.noise, restart_kernel(type(model).step)
    lane, (returns, ends) = one_lane(model.setup(noise)), np.empty((2, len(starts), n))
    for index in range(n // BLOCK):
        events, part = noise.block(seed, stream, index), slice(index * BLOCK, (index + 1) * BLOCK)
        for k, start in enumerate(starts / model.beta):
            restart(lane, events, start, returns[k, part], ends[k, part])
    return returns * math.sqrt(model.beta), ends * model.beta


def seeded_path(model: Model, n: int, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
    """``sample_path`` for a user's n and seed."""
    n = whole("n", n)
    seed = int(np.random.default_rng().integers(2**63)) if seed is None else whole("seed", seed, least=0)
    try:
        return sample_path(model, n, seed, (SAMPLE_STREAM,))
    except MemoryError:
        raise ParameterError(f"{n:,} returns do not fit in memory. Ask for fewer.") from None


@overload
def simulate(
    beta: float, eta: float, phi: float, n: int, *, model: str = ..., driver: Driver | None = ..., delta: float = ...,
    seed: int | None = ..., volatility: Literal[False] = ..., **parameters: float,
) -> np.ndarray: ...  # fmt: skip


@overload
def simulate(
    beta: float, eta: float, phi: float, n: int, *, model: str = ..., driver: Driver | None = ..., delta: float = ...,
    seed: int | None = ..., volatility: bool, **parameters: float,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]: ...  # fmt: skip


def simulate(
    beta: float,
    eta: float,
    phi: float,
    n: int,
    *,
    model: str = DEFAULT_MODEL,
    driver: Driver | None = None,
    delta: float = 1.0,
    seed: int | None = None,
    volatility: bool = False,
    **parameters: float,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """n returns of a stationary process, each over a time ``delta``.

    ``model`` is "cogarch"; "gjr", with the further parameter ``gamma``; or "two-factor", with ``phi_slow``, ``kappa``
    and optionally ``speed_ratio``. The default driver is ``VarianceGamma(1.0)``.

    With ``volatility=True`` the result is (returns, σ), where σ is the spot volatility at the
    start of each interval. With one seed, a shorter sample is the start of a longer one.
    """
    values = {"beta": beta, "eta": eta, "phi": phi, **parameters}
    process = make_model(model, values, VarianceGamma() if driver is None else driver)
    process.require_stationary()
    returns, variances = seeded_path(process.at_spacing(positive("delta", delta)), n, seed)
    return (returns, np.sqrt(variances / delta)) if volatility else returns
