"""Forecasts: variances in closed form, and risk measures from the filter's paths."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._checks import whole
from gridii.errors import ParameterError
from gridii.markets.clock.base import Steps
from gridii.markets.risk.law import Law, checked_level
from gridii.markets.risk.sample_filter import Filter, State, even_draws

LONGEST_HORIZON = 2000  # eight years of daily returns


def checked_horizon(horizon: int) -> int:
    if whole("horizon", horizon) > LONGEST_HORIZON:
        raise ParameterError(f"horizon must be at most {LONGEST_HORIZON:,} steps, not {horizon:,}.")
    return int(horizon)


class StepForecast(NamedTuple):
    """The forecast of one return, or of the sum of returns up to it."""

    mean: float
    variance: float
    law: Law | None  # around the mean


def _laws(
    source: Filter, state: State, steps: Steps, first_variance: float, cumulative: bool, lasts: np.ndarray
) -> Iterator[Law]:
    """Yield each period's law. A first one of one step needs no paths, so none are run unless the next is asked for."""
    if lasts[0] == 0:
        yield Law(source.laws.at(steps.lengths[0], steps.closures[0]).values * first_variance**0.5, rising=True)
    ends_a_period = set(lasts.tolist())
    total: Any = 0.0
    for step, returns in enumerate(source.paths(state, steps, even_draws())):
        total = total + returns
        if step and step in ends_a_period:
            yield Law(total)
        if step in ends_a_period and not cumulative:
            total = 0.0


def period_sums(values: np.ndarray, lasts: np.ndarray | None, axis: int = 0) -> np.ndarray:
    """Sum the steps' values over periods that end with the steps ``lasts``. Without those each step is a period."""
    return values if lasts is None else np.add.reduceat(values, np.r_[0, lasts[:-1] + 1], axis)


def forecast_steps(
    source: Filter, state: State, steps: Steps, mean: float, cumulative: bool, with_laws: bool, lasts: np.ndarray | None
) -> Iterator[StepForecast]:
    """Forecast each period of the steps, or with ``cumulative`` the sum up to it. ``mean`` is a usual step's.

    Within a sum, a step adds its variance v, and 2ρ·√(v·v′) for the autocorrelation ρ with the step before.
    """
    lasts = np.arange(len(steps.lengths)) if lasts is None else lasts
    variances = steps.factors**2 * source.variances(state, steps)
    links = 2 * source.calibration.autocorrelation * np.sqrt(variances[1:] * variances[:-1])
    links[lasts[:-1]] *= cumulative
    sums = period_sums(np.array([steps.means(mean), variances + np.r_[0, links]]), lasts, axis=1)
    means, variances = (sums.cumsum(axis=1) if cumulative else sums).tolist()
    laws = _laws(source, state, steps, variances[0], cumulative, lasts) if with_laws else repeat(None)
    return map(StepForecast, means, variances, laws)


def checked_levels(levels: Sequence[float]) -> list[float]:
    return list(dict.fromkeys(map(checked_level, np.atleast_1d(levels).tolist())))


def level_text(level: float) -> str:
    return f"{100 * level:g}%"


def risk_columns(levels: list[float]) -> list[str]:
    return ["variance", *(f"{name} {level_text(level)}" for level in levels for name in ("VaR", "ES"))]


def risk_row(step: StepForecast, levels: list[float]) -> list[float]:
    """The step's values for the ``risk_columns``."""
    tails = step.law.tails(levels) if step.law else []
    return [step.variance, *(loss for tail in tails for loss in tail.of_returns(step.mean))]


@lru_cache(maxsize=16)
def _column_index(*names: str) -> pd.Index:
    """pandas takes longer to make an index of text than to make the rest of a table."""
    return pd.Index(names)


def forecast_table(steps: Iterable[StepForecast], levels: list[float], ends: pd.Index | None = None) -> pd.DataFrame:
    """A row for each step, with the ``risk_columns``, and the date or the time at which it ends if those are known."""
    rows = np.array([risk_row(step, levels) for step in steps])
    columns = dict(zip(risk_columns(levels), rows.T, strict=True))
    if ends is not None:
        columns["time" if ends.dtype.kind == "f" else "date"] = ends.array.copy()
    table = pd.DataFrame(dict(enumerate(columns.values())), pd.RangeIndex(1, len(rows) + 1, name="step"), copy=False)
    table.columns = _column_index(*columns).copy(deep=True)
    return table
