"""A model's step, compiled into loops over float64 paths."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.models.base import VARIANCE, Setup
from gridii.cogarch.models.decay import Decay, exact_decay
from gridii.cogarch.models.noise import Events
from gridii.numerics.jit import jit_in_place

# The first word of a noise stream's key. It keeps a cube's paths apart from samples drawn with the same seed.
SAMPLE_STREAM, CUBE_STREAM, STUDY_STREAM, MODEL_STREAM, LOCAL_STREAM = range(5)


class Lane(NamedTuple):
    """What a model's step reads for one float64 path. The arrays have the shape (row, 1)."""

    state: np.ndarray
    constants: np.ndarray
    decay: Decay


def one_lane(setup: Setup) -> Lane:
    """Lay out the setup of one process as a single float64 lane."""
    state, constants, rates = (np.array(rows, float)[:, None] for rows in setup)
    return Lane(state, constants, exact_decay(rates))


@cache
def path_kernel(step: Any) -> Any:
    """Compile a loop that runs ``step`` along a path, from interval ``first`` of a block of events.

    The loop fills in each interval's return and the σ² at its start, and leaves the lane's state at the end.
    """

    @jit_in_place
    def advance(lane: Lane, events: Events, first: int, returns: np.ndarray, variances: np.ndarray) -> None:
        state, constants, decay = lane
        for i in range(first, len(returns)):
            variances[i] = state[VARIANCE, 0]
            returns[i] = step(state, constants, decay, events, i)

    return advance


@cache
def restart_kernel(step: Any) -> Any:
    """Compile a loop that runs ``step`` over each interval of a block afresh, from σ² = ``start``.

    The loop fills in each interval's return and the σ² at its end.
    """

    @jit_in_place
    def advance(lane: Lane, events: Events, start: float, returns: np.ndarray, ends: np.ndarray) -> None:
        state, constants, decay = lane
        for i in range(len(returns)):
            state[VARIANCE, 0] = start
            returns[i] = step(state, constants, decay, events, i)
            ends[i] = state[VARIANCE, 0]

    return advance
