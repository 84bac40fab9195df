"""Forecasts made in the past: fit on a window, forecast each of the next returns from all before it, and move on."""

import dataclasses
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
    means = later.means()
    laws = later.laws
    losses = [loss for tail in laws.tails(levels) for loss in tail.of_returns(means, volatility)]
    return np.column_stack([volatility**2, *losses, laws.shares_below(later.residuals())])


def _many_step_forecasts(
    later: FilteredSample, earlier_labels: pd.Index, summed: Sample, settings: Settings
) -> np.ndarray:
    """``summed`` holds the returns that the forecasts sum, whose times count as known beforehand."""
    delta = later.estimate.delta
    pattern = later.preparation.pattern
    outcomes = _outcomes(summed.values, settings.horizon, len(later.sample.values))
    steps = Steps.plain(np.full(settings.horizon, later.preparation.usual_length * delta))
    if summed.times:  # usual steps stand for those past the end
        steps = Steps._make(map(np.concatenate, zip(summed.times.steps, steps, strict=True)))
    label_before = earlier_labels[-1:].append(later.sample.index)
    ahead = Steps.usual(settings.horizon)
    rows = []
    for row, outcome in enumerate(outcomes.tolist()):
        if pattern:
            ahead = Steps.of_factors(pattern.after(label_before[row : row + 1], settings.horizon))
        elif summed.times:
            ahead = in_intervals(steps.rows(slice(row, row + settings.horizon)), delta)
        *_, total = later.forecast(ahead, cumulative=True, with_laws=bool(settings.levels), row=row)
        share = total.law.share_below(outcome - total.mean) if total.law else np.nan
        rows.append([*risk_row(total, settings.levels), share])
    return np.array(rows)


def _leading_finite(values: np.ndarray) -> int:
    """How many values come before the first that is not finite."""
    return int(np.append(np.isfinite(values), False).argmin())


def _window(fitter: Fitter, sample: Sample, start: int, settings: Settings) -> Window:
    """Fit on the returns before the row ``start``, and forecast those from there to the next fit."""
    stop = start + settings.refit
    past = sample.rows(slice(0 if settings.expanding else start - settings.window, start))
    ahead = sample.rows(slice(start, stop))
    summed = ahead
    if settings.horizon > 1:  # twice as far, since closures may be dropped
        summed = sample.rows(slice(start, stop + 2 * settings.horizon))
    forecasts = np.empty((0, len(risk_columns(settings.levels)) + 1))
    warnings: tuple[GridiiWarning, ...] = ()
    failure = None
    try:
        fitted = fitter(past)
        if pattern := fitted.preparation.pattern:
            ahead = pattern.without_closures(ahead, past.end)
            summed = pattern.without_closures(summed, past.end)
        if (clock := fitted.preparation.clock) and not summed.times:
            summed = on_clock(summed, clock, past.labels)
            ahead = summed.rows(slice(len(ahead.values)))
        usable = _leading_finite(ahead.values)
        if usable:
            finite = ahead if usable == len(ahead.values) else ahead.rows(slice(usable))
            later = fitted.applied_to(finite, follows=True)
            if settings.horizon == 1:
                forecasts = _one_step_forecasts(later, settings.levels)
            else:
                forecasts = _many_step_forecasts(later, past.index, summed, settings)
            warnings = later.estimate.warnings
        if usable < len(ahead.values):
            raise DataError(f"The return at {ahead.index[usable]} is not finite. Drop that row, or mend its price.")
    except GridiiError as error:
        failure = error
    missing = np.full((len(ahead.values) - len(forecasts), forecasts.shape[1]), np.nan)
    outcomes = _outcomes(summed.values, settings.horizon, len(ahead.values))
    return Window(ahead.index, outcomes, np.concatenate([forecasts, missing]), len(past.values), warnings, failure)


def _hardly_rests_on_parameters(fitter: Fitter, settings: Settings) -> bool:
    """Whether the forecasts come from each window's own filter, as two factors' do over one step of the length 1.

    On the market's clock that is every step but those over missing rows.
    """
    counts_rows = fitter.options.times is None and fitter.options.clock != CALENDAR
    return fitter.estimator.kind is TwoFactor and settings.horizon == 1 and counts_rows


def walk_forward(fitter: Fitter, sample: Sample, settings: Settings) -> Iterator[Window]:
    """Yield each window. Doubts about the sample's bars are left to the caller, so that no window repeats them."""
    if sample.bars:
        sample = dataclasses.replace(sample, bars=dataclasses.replace(sample.bars, warnings=()))
    if settings.refit <= _OFTEN * settings.window and _hardly_rests_on_parameters(fitter, settings):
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
