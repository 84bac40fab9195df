"""A model's step, compiled into loops over float64 paths."""

from functools import cache
from typing import Any

import numpy as np

from gridii.model.base import VARIANCE, Setup
from gridii.model.decay import Decay, exact_decay
from gridii.model.noise import Events
from gridii.numerics.jit import jit_in_place

# The first word of a noise stream's key. It keeps a cube's paths apart from samples drawn with the same seed.
SAMPLE_STREAM, CUBE_STREAM, STUDY_STREAM, MODEL_STREAM = range(4)


def one_lane(setup: Setup) -> tuple[np.ndarray, np.ndarray, Decay]:
    state, constants, rates = (np.array(rows, float)[:, None] for rows in setup)
    return state, constants, exact_decay(rates)


@cache
def path_kernel(step: Any) -> Any:
    @jit_in_place
    def advance(lane: tuple, events: Events, first: int, returns: np.ndarray, variances: np.ndarray) -> None:
        state, constants, decay = lane
        for i in range(first, len(returns)):
            variances[i] = state[VARIANCE, 0]
            returns[i] = step(state, constants, decay, events, i)

    return advance


@cache
def restart_kernel(step: Any) -> Any:
    @jit_in_place
    def advance(lane: tuple, events: Events, start: float, returns: np.ndarray, ends: np.ndarray) -> None:
        state, constants, decay = lane
        for i in range(len(returns)):
            state[VARIANCE, 0] = start
            returns[i] = step(state, constants, decay, events, i)
            ends[i] = state[VARIANCE, 0]

    return advance
