"""Forecasts: variances in closed form, and risk measures from the filter's paths."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii._checks import whole
from gridii.cogarch.models.base import Process
from gridii.errors import MeanWarning, ParameterError
from gridii.markets.clock.base import Steps
from gridii.markets.risk.filter import Filter, State
from gridii.markets.risk.law import Law, checked_level
from gridii.markets.risk.step_laws import SHOCKS, even_shares

LONGEST_HORIZON = 2000  # eight years of daily returns
_LARGE_MEAN = 0.3  # volatilities, which is an eighth of the 1% value at risk
_INFINITE = (
    "The fitted model's long-run variance is infinite. Variance forecasts are finite at each horizon but grow without "
    "bound, and rare paths dominate them and the expected shortfall. The value at risk holds: rely on it."
)


def checked_horizon(horizon: int) -> int:
    if whole("horizon", horizon) > LONGEST_HORIZON:
        raise ParameterError(f"horizon must be at most {LONGEST_HORIZON:,} steps, not {horizon:,}.")
    return int(horizon)


def infinite_variance_note(model: Process) -> list[str]:
    return [] if model.has_variance else [_INFINITE]


def mean_warning(total_mean: float, total_variance: float) -> tuple[MeanWarning, ...]:
    """Warn if an estimated mean, summed over a forecast's steps, is large against their volatility."""
    if abs(total_mean) < _LARGE_MEAN * total_variance**0.5:
        return ()
    return (
        MeanWarning(
            f"Over these steps the sample's mean return adds up to {total_mean:.3g}, or "
            f"{abs(total_mean) / total_variance**0.5:.1f} volatilities, and the risk measures count on it. A mean is "
            "hard to estimate, and may be chance. Fit with mean=0 (--mean 0), or with a mean that you trust."
        ),
    )


class StepForecast(NamedTuple):
    """The forecast of one return, or of the sum of returns up to it."""

    mean: float
    variance: float
    law: Law | None  # around the mean


def _laws(
    source: Filter, state: State, steps: Steps, first_variance: float, cumulative: bool, lasts: np.ndarray
) -> Iterator[Law]:
    """Yield each period's law. A first one of one step needs no paths, so none are run unless the next is asked for."""
    first = source.first_law(steps)
    if lasts[0] == 0:
        yield first.scaled(first_variance**0.5)
    ends_a_period = set(lasts.tolist())
    total = None
    paths = source.paths(state, steps, source.even_draws())
    for step, (factor, returns) in enumerate(zip(steps.factors, paths, strict=False)):
        returns = returns if factor == 1 else factor * returns
        total = returns if total is None else total + returns
        if step in ends_a_period:
            if step:
                yield Law(total, first.symmetric)
            total = total if cumulative else None


def period_sums(values: np.ndarray, lasts: np.ndarray | None, axis: int = 0) -> np.ndarray:
    """Sum the steps' values over periods that end with the steps ``lasts``. Without those each step is a period."""
    return values if lasts is None else np.add.reduceat(values, np.r_[0, lasts[:-1] + 1], axis)


def forecast_steps(
    source: Filter,
    state: State,
    steps: Steps,
    mean: float,
    cumulative: bool,
    with_laws: bool = True,
    lasts: np.ndarray | None = None,
) -> Iterator[StepForecast]:
    """Forecast each period of the steps, or with ``cumulative`` the sum up to it. ``mean`` is a usual step's."""
    count = len(steps.lengths)
    means = period_sums(steps.means(mean), lasts)
    variances = period_sums(steps.factors**2 * np.fromiter(source.variances(state, steps), float, count), lasts)
    if cumulative:
        means = means.cumsum()
        variances = variances.cumsum()
    lasts = np.arange(count) if lasts is None else lasts
    laws = _laws(source, state, steps, variances[0], cumulative, lasts) if with_laws else repeat(None)
    return map(StepForecast, means.tolist(), variances.tolist(), laws)


def with_mean_error(steps: Iterable[StepForecast], errors: np.ndarray) -> Iterator[StepForecast]:
    """Widen each step's law by a normal error of its mean, with these standard deviations."""
    for step, error in zip(steps, errors, strict=True):
        assert step.law
        normals = np.resize(_shuffled_normals(), len(step.law.values))
        yield step._replace(law=Law(step.law.values + error * normals, step.law.symmetric))


@cache
def _shuffled_normals() -> np.ndarray:
    return ndtri(even_shares(SHOCKS))[np.random.Generator(np.random.PCG64(1)).random(SHOCKS).argsort()]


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
