"""Forecasts made in the past: fit on a window, forecast each of the next returns from all before it, and move on."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii.cogarch.models.two_factor import TwoFactor
from gridii.errors import DataError, GridiiError, GridiiWarning
from gridii.markets.clock.base import CALENDAR, Steps
from gridii.markets.fitting.fitter import Fitter
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.forecast import risk_columns, risk_row
from gridii.markets.series.proxy import NEW_WEIGHT
from gridii.markets.series.sample import Sample, in_intervals
from gridii.markets.series.times import on_clock

_OPENING = 30  # returns that start the baseline's average
_OFTEN = 0.01  # of the window. Fits so near each other have much the same posterior


@dataclass(frozen=True)
class Settings:
    """The arguments of ``gridii.backtest`` that shape the walk."""

    window: int
    refit: int
    horizon: int
    levels: list[float]
    expanding: bool


class Window(NamedTuple):
    """One fit and its forecasts, for each return up to the next fit."""

    labels: pd.Index
    outcomes: np.ndarray  # what came
    forecasts: np.ndarray  # the risk measures, and the share of the law that lies below what came; NaN without one
    n: int  # returns in the fit
    warnings: tuple[GridiiWarning, ...]
    failure: GridiiError | None


def _outcomes(returns: np.ndarray, horizon: int, count: int) -> np.ndarray:
    """The sum of ``horizon`` returns from each of the first ``count`` rows, or NaN where the returns run out."""
    if horizon == 1:
        return returns[:count]
    padded = np.r_[returns, np.full(horizon, np.nan)]
    return np.lib.stride_tricks.sliding_window_view(padded, horizon)[:count].sum(axis=1)


def _one_step_forecasts(later: FilteredSample, levels: list[float]) -> np.ndarray:
    volatility = later.volatility()
    drifts = later.drifts()
    laws = later.filter.laws.over(later.steps)
    losses = [loss for tail in laws.tails(levels) for loss in tail.of_returns(drifts, volatility)]
    return np.column_stack([volatility**2, *losses, laws.shares_below((later.sample.values - drifts) / volatility)])


def _many_step_forecasts(later: FilteredSample, summed: Sample, outcomes: np.ndarray, settings: Settings) -> np.ndarray:
    """``summed`` holds the returns that the forecasts sum, whose times count as known beforehand."""
    known = in_intervals(summed.times.steps, later.estimate.delta) if summed.times else Steps.usual(len(summed.values))
    past_the_end = Steps.plain(np.full(settings.horizon, later.preparation.usual_length))
    steps = Steps._make(map(np.concatenate, zip(known, past_the_end, strict=True)))
    rows = []
    for row, outcome in enumerate(outcomes.tolist()):
        *_, total = later.forecast(steps.rows(slice(row, row + settings.horizon)), True, bool(settings.levels), row)
        rows.append([*risk_row(total, settings.levels), total.law.cdf(outcome - total.mean) if total.law else np.nan])
    return np.array(rows)


def _window(fitter: Fitter, sample: Sample, start: int, settings: Settings) -> Window:
    """Fit on the returns before the row ``start``, and forecast those from there to the next fit."""
    past = sample.rows(slice(0 if settings.expanding else start - settings.window, start))
    summed = sample.rows(slice(start, start + settings.refit + settings.horizon - 1))
    # A forecaster would have settled a recent ambiguous move. Here it counts as real.
    past = past.taken_as_real(past.recent_doubts())
    summed = summed.taken_as_real(summed.recent_doubts(len(summed.values)))
    labels = summed.result_labels[: settings.refit]
    outcomes = _outcomes(summed.values, settings.horizon, len(labels))
    forecasts = np.full((len(labels), len(risk_columns(settings.levels)) + 1), np.nan)
    usable = int(np.append(np.isfinite(summed.values[: len(labels)]), False).argmin())
    warnings: tuple[GridiiWarning, ...] = ()
    try:
        fitted = fitter(past)
        if (clock := fitted.preparation.clock) and not summed.times:
            summed = on_clock(summed, clock, past.labels)
        if usable:
            ahead = summed if usable == len(summed.values) else summed.rows(slice(usable))
            later = fitted.continued(ahead, fitted.run.last_state, fitted.labels)
            warnings = later.estimate.warnings
            if settings.horizon == 1:
                forecasts[:usable] = _one_step_forecasts(later, settings.levels)
            else:
                forecasts[:usable] = _many_step_forecasts(later, summed, outcomes[:usable], settings)
        if usable < len(labels):
            raise DataError(f"The return at {labels[usable]} is not finite. Drop that row, or mend its price.")
    except GridiiError as error:
        return Window(labels, outcomes, forecasts, len(past.values), warnings, error)
    return Window(labels, outcomes, forecasts, len(past.values), warnings, None)


def walk_forward(fitter: Fitter, sample: Sample, settings: Settings) -> Iterator[Window]:
    """Yield each window.

    Two factors' forecasts over one step of the length 1 come from the window's own filter, and hardly rest on the
    parameters. So frequent fits may then start from the last one.
    """
    counts_rows = fitter.options.times is None and fitter.options.clock != CALENDAR
    is_often = settings.refit <= _OFTEN * settings.window
    if is_often and fitter.estimator.kind is TwoFactor and settings.horizon == 1 and counts_rows:
        fitter.estimator.roll()
    for start in range(settings.window, len(sample.values), settings.refit):
        yield _window(fitter, sample, start, settings)


def joined_forecasts(windows: list[Window], levels: list[float]) -> pd.DataFrame:
    """The windows' rows in one table, with the columns ``return``, the ``risk_columns`` and ``share``."""
    first, *later = (window.labels for window in windows)
    outcomes = np.concatenate([window.outcomes for window in windows])
    forecasts = np.concatenate([window.forecasts for window in windows])
    columns = ["return", *risk_columns(levels), "share"]
    return pd.DataFrame(np.column_stack([outcomes, forecasts]), first.append(later), columns)


def baseline(sample: Sample, settings: Settings) -> np.ndarray:
    """RiskMetrics' forecast for each return: the variance over the horizon, then the normal VaR at each level.

    Its average is of squared returns per unit of time.
    """
    lengths = sample.times.lengths if sample.times else np.ones(len(sample.values))
    squares = sample.values**2 / lengths
    earlier_squares = np.r_[np.nanmean(squares[:_OPENING]), squares[:-1]]
    average = pd.Series(earlier_squares).replace(np.inf, np.nan).ewm(alpha=NEW_WEIGHT, adjust=False, ignore_na=True)
    horizons = _outcomes(np.r_[lengths, np.full(settings.horizon, lengths[-1])], settings.horizon, len(lengths))
    variances = horizons * average.mean().to_numpy()
    values_at_risk = [-ndtri(level) * np.sqrt(variances) for level in settings.levels]
    return np.column_stack([variances, *values_at_risk])
