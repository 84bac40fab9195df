"""Simulation in float64, jump by jump."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, overload

import numpy as np

from gridii._checks import positive, whole
from gridii.errors import ParameterError
from gridii.model.base import VARIANCE, Model
from gridii.model.decay import Decay, exact_decay
from gridii.model.drivers import Driver, VarianceGamma
from gridii.model.noise import BLOCK, Events, noise_of
from gridii.model.registry import DEFAULT_MODEL, make_model
from gridii.numerics.jit import jit_in_place

# The first word of a noise stream's key. It keeps a cube's paths apart from samples drawn with the same seed.
SAMPLE_STREAM, CUBE_STREAM, STUDY_STREAM, MODEL_STREAM = range(4)


def _one_lane(model: Model) -> tuple[np.ndarray, np.ndarray, Decay]:
    state, constants, rates = (np.array(rows, float)[:, None] for rows in model.setup(noise_of(model.driver)))
    return state, constants, exact_decay(rates)


@cache
def _path_kernel(step: Any) -> Any:
    @jit_in_place
    def advance(lane: tuple, events: Events, first: int, returns: np.ndarray, variances: np.ndarray) -> None:
        state, constants, decay = lane
        for i in range(first, len(returns)):
            variances[i] = state[VARIANCE, 0]
            returns[i] = step(state, constants, decay, events, i)

    return advance


def sample_path(model: Model, n: int, seed: int, stream: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """n stationary returns at spacing 1, and σ² at the start of each interval."""
    noise, lane, start = noise_of(model.driver), _one_lane(model), -int(model.burn_in)
    returns, variances, discarded = np.empty(n), np.empty(n), np.empty(BLOCK)
    for index in range(start // BLOCK, math.ceil(n / BLOCK)):
        rows = slice(index * BLOCK, (index + 1) * BLOCK)
        outputs = (discarded, discarded) if index < 0 else (returns[rows], variances[rows])
        _path_kernel(type(model).step)(lane, noise.block(seed, stream, index), max(start - rows.start, 0), *outputs)
    if not math.isfinite(float(variances[-1]) * model.beta):
        raise ParameterError("The variance overflowed: the process is barely stationary. Raise eta or lower phi.")
    returns *= math.sqrt(model.beta)
    variances *= model.beta
    return returns, variances


@cache
def _ring_kernel(step: Any) -> Any:
    @jit_in_place
    def advance(lane: tuple, events: Events, first: int, states: np.ndarray, returns: np.ndarray) -> None:
        """Move path ``first`` and those after it, in a ring, through one interval of the block each."""
        state, constants, decay = lane
        for i in range(len(events.ends)):
            path = (first + i) % len(states)
            for row in range(len(state)):
                state[row, 0] = states[path, row]
            returns[path] = step(state, constants, decay, events, i)
            for row in range(len(state)):
                states[path, row] = state[row, 0]

    return advance


def onward_returns(model: Model, states: np.ndarray, seed: int, stream: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The returns of many paths, step by step, from states (path, row). The paths fill whole blocks.

    Path p takes intervals p, p + 1, … of one ring of noise. Every step then sees the same set of shocks, so what is
    measured on the returns is smooth in the horizon.
    """
    noise, lane, paths = noise_of(model.driver), _one_lane(model), len(states)
    blocks = [noise.block(seed, stream, index) for index in range(paths // BLOCK)]
    states, returns = states / model.beta, np.empty(paths)
    for ahead in range(paths):
        for index, events in enumerate(blocks):
            _ring_kernel(type(model).step)(lane, events, (index * BLOCK - ahead) % paths, states, returns)
        yield returns * math.sqrt(model.beta)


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

    ``model`` is "cogarch", or "gjr" with the further parameter ``gamma``. The default driver is
    ``VarianceGamma(1.0)``. With ``volatility=True`` the result is (returns, σ), where σ is the spot volatility at the
    start of each interval. With one seed, a shorter sample is the start of a longer one.
    """
    values = {"beta": beta, "eta": eta, "phi": phi, **parameters}
    process = make_model(model, values, VarianceGamma() if driver is None else driver)
    process.require_stationary()
    returns, variances = seeded_path(process.at_spacing(positive("delta", delta)), n, seed)
    return (returns, np.sqrt(variances / delta)) if volatility else returns
