"""The exact step over one interval that the models with one volatility factor share, at β = 1.

Between jumps σ² decays at the rate η towards its floor 1/η. A jump x adds σx to the return, and multiplies σ² by
1 + r·x², where r is the reaction to a rise or to a fall. The Brownian part adds a normal of variance ∫σ²dt, and
η∫σ²dt is the interval's length plus all that σ² has lost by decay.
"""

from typing import Any

import numpy as np

from gridii.cogarch.models.base import VARIANCE
from gridii.cogarch.models.decay import Decay, decayed_share, kept_share
from gridii.cogarch.models.noise import Events, jumps_of
from gridii.numerics.lanes import fill, in_lanes, load, sqrt, store

FLOOR, RISE, FALL = range(3)  # rows of the constants: 1/η, then the reactions. A symmetric model has no row for falls
_RATE = 0  # the number of the only decay rate


def step_with_reactions(
    state: np.ndarray, constants: np.ndarray, decay: Decay, events: Events, i: int, rise: Any, fall: Any
) -> Any:
    """Move σ² over interval i and give the interval's return, for these reactions to a rise and to a fall."""
    variance = load(state, VARIANCE)
    floor = load(constants, FLOOR)
    total = decayed = 0.0
    for j in jumps_of(events, i):
        drop = (variance - floor) * decayed_share(decay, _RATE, events.gaps[j])
        variance -= drop
        jump = events.jumps[j]
        decayed += drop
        total += sqrt(variance) * jump
        reaction = rise if jump > 0 else fall
        variance *= 1 + reaction * (jump * jump)
    drop = (variance - floor) * decayed_share(decay, _RATE, events.rests[i])
    store(state, VARIANCE, variance - drop)
    integrated_variance = (events.lengths[i] + decayed + drop) * floor
    return total + sqrt(integrated_variance) * events.normals[i]


@in_lanes(step_with_reactions)
def _step_in_lanes(
    state: np.ndarray, constants: np.ndarray, decay: Decay, events: Events, i: int, rise: Any, fall: Any
) -> Any:
    """Take the same step in terms of the excess of σ² over its floor, which needs fewer multiplications."""
    floor = load(constants, FLOOR)
    excess = load(state, VARIANCE) - floor
    total = fill(state, 0.0)
    decayed = fill(state, events.lengths[i])
    for j in jumps_of(events, i):
        variance = excess * kept_share(decay, _RATE, events.gaps[j]) + floor
        jump = events.jumps[j]
        total += sqrt(variance) * jump
        decayed += (excess + floor) - variance
        reaction = rise if jump > 0 else fall
        excess = variance * (1.0 + reaction * (jump * jump)) - floor
    kept = excess * kept_share(decay, _RATE, events.rests[i])
    store(state, VARIANCE, kept + floor)
    integrated_variance = (decayed + (excess - kept)) * floor
    return total + sqrt(integrated_variance) * events.normals[i]
