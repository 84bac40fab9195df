"""Forecasts: variances in closed form, and risk measures by simulating the fitted model onward."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from gridii._checks import probability
from gridii.errors import ParameterError
from gridii.model.cogarch import Cogarch
from gridii.model.noise import BLOCK, Events, noise_of
from gridii.model.simulation import one_interval
from gridii.numerics.jit import jit
from gridii.risk.filter import PATH_LENGTH, SEED, STREAM, drift_of, filter_of, filtered_state, tail_risk

LONGEST_HORIZON = 2000
_INFINITE = (
    "The fitted model's long-run variance is infinite. Variance forecasts are finite at each horizon but grow without "
    "bound, and rare paths dominate them and the expected shortfall. The value at risk holds: rely on it."
)


def checked_level(level: float) -> float:
    if not 0.0005 <= probability("level", level) < 0.5:
        raise ParameterError(
            f"A risk level is a tail probability from 0.0005 to below 0.5, such as 0.01, not {level!r}."
        )
    return float(level)


def infinite_variance_note(model: Cogarch) -> list[str]:
    return [_INFINITE] if model.psi(1) >= 0 else []


@jit
def _step(states: np.ndarray, first: int, eta: float, phi: float, events: Events, returns: np.ndarray) -> None:
    """Move path ``first`` and those after it, in a ring, through one interval of the block each."""
    for i in range(len(events.ends)):
        path = (first + i) % len(states)
        returns[path], states[path] = one_interval(states[path], eta, phi, events, i)


def _future_returns(model: Cogarch, state: float) -> Iterator[np.ndarray]:
    """The returns of many paths, step by step.

    Path p takes intervals p, p + 1, … of one ring of noise. Every step then sees the same set of shocks, so the risk
    measures are smooth in the horizon. The ring is the filter's own, so step 1 agrees with ``value_at_risk``.
    """
    noise = noise_of(model.driver)
    eta = float(noise.net_eta(np.array([model.eta]), np.array([model.phi]))[0])
    blocks = [noise.block(SEED, STREAM, index) for index in range(PATH_LENGTH // BLOCK)]
    states, returns = filter_of(model).state_errors * (state / model.beta), np.empty(PATH_LENGTH)
    for step in range(LONGEST_HORIZON):
        for index, events in enumerate(blocks):
            _step(states, (index * BLOCK - step) % PATH_LENGTH, eta, model.phi, events, returns)
        yield returns * math.sqrt(model.beta)


def forecast_table(
    model: Cogarch, mean: float, variance: float, factors: np.ndarray, levels: Sequence[float], cumulative: bool
) -> pd.DataFrame:
    """``variance`` is that of the next return, and ``factors`` scale each step for the time of day."""
    drift, state = drift_of(model), float(filtered_state(model, np.array(variance)))
    rows, total, total_variance, total_mean = [], np.zeros(PATH_LENGTH), 0.0, 0.0
    carried = float(cumulative)
    for factor, returns in zip(factors.tolist(), _future_returns(model, state), strict=False):
        total = carried * total + factor * returns
        total_variance = carried * total_variance + factor**2 * (drift.inflow + drift.weight * state)
        total_mean = carried * total_mean + factor * mean
        state = model.beta * drift.weight + drift.kept * state
        sizes = np.abs(total)
        rows.append([total_variance, *(risk - total_mean for level in levels for risk in tail_risk(sizes, level))])
    columns = ["variance", *(f"{name} {100 * level:g}%" for level in levels for name in ("VaR", "ES"))]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), columns)
    table.attrs["notes"] = infinite_variance_note(model)
    return table
