"""Forecasts: variances in closed form, and risk measures from the filter's paths."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii._checks import whole
from gridii.errors import ParameterError
from gridii.model.base import Model
from gridii.risk.filter import Filter, State
from gridii.risk.law import Law, checked_level

_LONGEST_HORIZON = 2000  # eight years of daily returns, which take half a minute
_INFINITE = (
    "The fitted model's long-run variance is infinite. Variance forecasts are finite at each horizon but grow without "
    "bound, and rare paths dominate them and the expected shortfall. The value at risk holds: rely on it."
)


def checked_horizon(horizon: int) -> int:
    if whole("horizon", horizon) > _LONGEST_HORIZON:
        raise ParameterError(f"horizon must be at most {_LONGEST_HORIZON:,} steps, not {horizon:,}.")
    return int(horizon)


def infinite_variance_note(model: Model) -> list[str]:
    return [] if model.has_variance else [_INFINITE]


class Step(NamedTuple):
    mean: float
    variance: float
    law: Law  # around the mean


def forecast_steps(source: Filter, state: State, mean: float, factors: np.ndarray, cumulative: bool) -> Iterator[Step]:
    """``factors`` scale each step for the time of day."""
    carried, total_mean, total_variance, total = float(cumulative), 0.0, 0.0, np.zeros(1)
    for factor, ahead in zip(factors.tolist(), source.ahead(state), strict=False):
        total_mean = carried * total_mean + factor * mean
        total_variance = carried * total_variance + factor**2 * ahead.variance
        total = carried * total + factor * ahead.returns
        yield Step(total_mean, total_variance, Law(total, source.law.symmetric))


def forecast_table(steps: Iterable[Step], levels: Sequence[float]) -> pd.DataFrame:
    levels = list(dict.fromkeys(map(checked_level, np.atleast_1d(levels).tolist())))
    rows = [[variance, *(loss - mean for level in levels for loss in law.tail(level))] for mean, variance, law in steps]
    columns = ["variance", *(f"{name} {100 * level:g}%" for level in levels for name in ("VaR", "ES"))]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), columns)
