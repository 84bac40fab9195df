"""Returns → backtest."""

import math
from collections.abc import Sequence
from typing import Any
from warnings import warn

import numpy as np

from gridii._checks import whole
from gridii._progress import progress_bar
from gridii._text import counted, listed
from gridii.errors import DataError, FailedWindowWarning, GridiiWarning, OutlierWarning, RangeWarning, SplitWarning
from gridii.markets.backtests.walk_forward import Settings, Window, walk_forward
from gridii.markets.clock.base import exchange_of
from gridii.markets.clock.dates import as_dates
from gridii.markets.clock.exchange import uncovered_warnings
from gridii.markets.fitting.fitter import Fitter
from gridii.markets.fitting.options import FitOptions
from gridii.markets.risk.forecast import checked_horizon, checked_levels
from gridii.markets.series.sample import Sample
from gridii.results.backtest import Backtest
from gridii.results.cubes import remembered
from gridii.results.forecasting import with_best_model


def _warnings(sample: Sample, windows: list[Window]) -> list[GridiiWarning]:
    """What is wrong with the data, once for each kind. The rest is in the table of windows."""
    warnings = list(sample.warnings)
    if sample.doubts is not None and (moves := list(filter(None, sample.doubts))):
        text = f"The move {listed(moves[-8:])} may be a split or another unit, and the backtest takes it as real."
        warnings.append(SplitWarning(f"{text} If it is not, adjust the prices before it."))
    for kind in RangeWarning, OutlierWarning:
        if found := [warning for window in windows for warning in window.warnings if isinstance(warning, kind)]:
            warnings.append(kind(f"In some windows, such as this: {found[-1]}"))
    if failures := [window.failure for window in windows if window.failure]:
        text = f"{counted(len(failures), 'window')} of {len(windows):,} failed, which leaves gaps in the forecasts."
        warnings.append(FailedWindowWarning(f"{text} The first: {failures[0]}"))
    return warnings


def backtest(
    returns: Any,
    window: int = 2500,
    *,
    refit: int = 500,
    horizon: int = 1,
    levels: Sequence[float] = (0.01, 0.05),
    model: str | None = None,
    expanding: bool = False,
    progress: bool = True,
    positions: Any = None,
    **options: Any,
) -> Backtest:
    """Forecast each return after the first window from the returns before it, and score the forecasts.

    It has the defaults of ``forecast``. No return looks ahead, but faulty rows are screened once for the whole sample.

    Parameters
    ----------
    returns : array-like, pandas.DataFrame or path
        Returns, or a frame or a file of prices, as for ``estimate``.
    window : int, default 2500
        The number of returns in each fit.
    refit : int, default 500
        The number of returns between fits. In between, the last fit's filter runs on.
    horizon : int, default 1
        The number of returns that each forecast sums.
    levels : sequence of float, default (0.01, 0.05)
        The tail probabilities of the value at risk and the expected shortfall.
    model : str, optional
        As for ``estimate``. Without it the model is that of the ``cube``, or else as for ``forecast``.
    expanding : bool, default False
        Fit on all earlier returns, not on the last ``window``.
    progress : bool, default True
        Show a progress bar.
    positions : dict, sequence or float, optional
        As for ``estimate``.
    **options
        The other options of ``estimate``, such as ``events`` and ``predictors``. With ``times`` or a ``clock``, each
        length counts as known beforehand, as does each event.

    Returns
    -------
    Backtest
        A window that fails leaves a gap in its forecasts, and a warning says so.

    Raises
    ------
    DataError
        If the returns cannot be used, or leave nothing to forecast after the first window.
    ParameterError
        If an argument is unknown or out of range.
    GridiiError
        The first window's error, if every window fails.

    Examples
    --------
    >>> import gridii
    >>> returns = gridii.simulate(0.04, 0.053, 0.038, 3000, seed=1)
    >>> result = gridii.backtest(returns, window=2000, model="cogarch", progress=False)
    >>> result.tests["forecasts"].tolist()
    [1000, 1000]
    """
    settings = Settings(
        whole("window", window), whole("refit", refit), checked_horizon(horizon), checked_levels(levels), expanding
    )
    cube = None if options.get("cube") is None else remembered(options["cube"])
    request = FitOptions.from_keywords(options | {"model": model, "cube": cube, "positions": positions})
    sample = with_best_model(request, request.sample_of(returns), settings.window)
    fitter = Fitter(request)
    to_forecast = len(sample.values) - settings.window
    if to_forecast < settings.horizon:
        raise DataError(
            f"The sample has {len(sample.values):,} returns, which leaves nothing to forecast after a window of "
            f"{settings.window:,}. Take a shorter window, or a longer sample."
        )
    fitter.check_length(settings.window)
    fits = math.ceil(to_forecast / settings.refit)
    for warning in fitter.slowness_warning(fits):
        warn(warning, stacklevel=2)

    windows = []
    with progress_bar("Backtesting", fits, progress) as bar:
        for found in walk_forward(fitter, sample, settings):
            windows.append(found)
            bar.update()
    first_failure = windows[0].failure
    if first_failure and all(np.isnan(found.forecasts).all() for found in windows):
        raise type(first_failure)(f"Every window failed. The first: {first_failure}")

    warnings = _warnings(sample, windows)
    if exchange := exchange_of(fitter.options.clock):
        warnings += uncovered_warnings(exchange, as_dates(sample.labels))
    for warning in warnings:
        warn(warning, stacklevel=2)
    return Backtest(fitter.estimator.kind, sample, settings, windows, warnings)
