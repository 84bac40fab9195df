"""Whether a model is strictly stationary, where no formula says so."""

import math

import numpy as np

from gridii.cogarch.models.base import VARIANCE, Process, Setup
from gridii.cogarch.models.kernels import MODEL_STREAM, one_lane, path_kernel
from gridii.cogarch.models.noise import BLOCK

_BLOCKS = 256  # half a million intervals, which take a quarter of a second
_STRIDE = 64  # intervals in which σ² can neither overflow nor vanish


def simulated_growth(model: Process, without_floor: Setup) -> tuple[float, float]:
    """Simulate the rate at which log σ² grows when β = 0, and give it with its standard error.

    This is the top Lyapunov exponent. The model is strictly stationary if it is negative.
    """
    lane = one_lane(without_floor)
    noise = model.noise
    advance = path_kernel(type(model).step)
    state = lane.state
    rates = np.zeros(_BLOCKS)
    returns, variances = np.empty((2, BLOCK))
    for index in range(_BLOCKS):
        events = noise.block(0, (MODEL_STREAM,), index)
        for first in range(0, BLOCK, _STRIDE):
            state /= state[VARIANCE, 0]
            advance(lane, events, first, returns[: first + _STRIDE], variances)
            rates[index] += math.log(state[VARIANCE, 0]) / BLOCK
    return float(rates.mean()), float(rates.std(ddof=1)) / math.sqrt(_BLOCKS)
