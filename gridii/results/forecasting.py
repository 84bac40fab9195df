"""Prices → risk, with the settings that forecast best. The commands ``forecast`` and ``backtest`` take this way too."""

from collections.abc import Sequence
from typing import Any
from warnings import warn

from gridii._checks import nearest
from gridii._files import PathLike
from gridii.cogarch.lookups import nearest_cube
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.errors import ParameterError
from gridii.markets.fitting.fitter import Fitter
from gridii.markets.fitting.options import READING, FitOptions
from gridii.markets.fitting.updates import updated
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.sample import Sample
from gridii.results.fit import Fit, filtered_sample_of, load_fit
from gridii.results.forecast import Forecast, warnings_of


def _check_agreement(saved: FilteredSample, **asked: Any) -> None:
    """Refuse a setting that a saved fit does not have. One that it has may be repeated each morning."""
    preparation = saved.preparation
    own = {
        "model": saved.estimate.model.name,
        "clock": preparation.clock.name if preparation.clock else "none",
        "mean": preparation.mean if preparation.mean_is_given else None,
    }
    for name, value in asked.items():
        if value is not None and value != own[name]:
            raise ParameterError(
                f"The saved fit's {name} is {own[name]!r}, not {value!r}. Leave out {name}, or fit anew."
            )


def with_best_model(options: FitOptions, sample: Sample, n: int) -> Sample:
    """Choose the model for fits to n returns, unless the options or their cube name one, and note a lesser choice."""
    if options.model is not None or options.cube is not None:
        return sample
    fewest = nearest_cube(TwoFactor.name).grid.spec.n[0]
    options.model = TwoFactor.name if n >= fewest else Cogarch.name
    return sample.noting(
        *[f"The two-factor model needs {fewest} returns, so the COGARCH(1,1) stands in."] * (n < fewest)
    )


def quiet_forecast(
    prices: Any, horizon: int | None, until: Any, levels: Sequence[float], fit: Fit | PathLike | None, **keywords: Any
) -> Forecast:
    """``forecast``, without issuing the result's warnings."""
    options = FitOptions.from_keywords(keywords)
    if fit is None:
        sample = options.sample_of(prices, as_table=True)
        sample = with_best_model(options, sample, len(sample.values))
        filtered = Fitter(options)(sample)
        filtered.refuse_ambiguous_moves()
    else:
        saved = filtered_sample_of(fit if isinstance(fit, Fit) else load_fit(fit))
        _check_agreement(saved, **{name: keywords[name] for name in ("model", "clock", "mean")})
        filtered = updated(saved, prices, options, follows=True, as_table=True)
    return Forecast(filtered, filtered.future.asked(horizon, None, until), levels)


def forecast(
    prices: Any,
    horizon: int | None = None,
    *,
    until: Any = None,
    levels: Sequence[float] = (0.01, 0.05),
    positions: Any = None,
    fit: Fit | PathLike | None = None,
    model: str | None = None,
    clock: str | None = None,
    ranges: bool = True,
    mean: float | None = None,
    events: Any = None,
    predictors: Any = None,
    **reading: Any,
) -> Forecast:
    """Forecast the risk of an asset or a portfolio, as the command ``gridii forecast`` does.

    It takes the settings that forecast best, which may change between releases: the two-factor model, the market's
    clock where there are dates, and any sound highs, lows or realised variance.

    Parameters
    ----------
    prices : path, open file, pandas object, array or dict
        Prices or returns. For a portfolio they are one wide or long table, a dict by the holdings' names, or a list of
        files that are named after them.
    horizon : int, default 10
        The number of steps ahead, up to 2,000.
    until : str or datetime, optional
        In place of ``horizon``: a date, a time, or "close" for the next close.
    levels : sequence of float, default (0.01, 0.05)
        The tail probabilities of the value at risk and the expected shortfall.
    positions : dict, sequence, float or path, optional
        As for ``estimate``. With ``fit`` they replace the saved ones.
    fit : Fit or path, optional
        A fit to go on from, with nothing estimated again. ``prices`` then need only the latest rows, which may
        overlap it.
    model : {"two-factor", "cogarch", "gjr"}, optional
        By default the two-factor model, or the COGARCH(1,1) below 500 returns.
    clock : str, optional
        As for ``estimate``.
    ranges : bool, default True
        Use highs, lows and realised variances.
    mean : float, optional
        The mean return of a row. Without it the risk assumes no drift.
    events : dates, table or path, optional
        Past and coming events, as for ``estimate``. With ``fit`` they join the saved ones.
    predictors : pandas object or path, optional
        Dated series such as the VIX, as for ``estimate``. With ``fit`` their latest values are enough.
    **reading
        The options of ``read_prices`` and ``read_returns``, such as ``every="1D"``. They hold for frames too.

    Returns
    -------
    Forecast
        Its warnings are also issued as Python warnings.

    Raises
    ------
    DataError
        If the prices or the saved fit cannot be used, or a recent move may be a split and the risk depends on that.
    ParameterError
        If an argument is unknown or out of range, or contradicts the saved fit.

    Examples
    --------
    >>> import gridii
    >>> returns = gridii.simulate(0.04, 0.053, 0.038, 3000, seed=1)
    >>> today = gridii.forecast(returns[:-1], horizon=5)
    >>> today.cumulative.columns.tolist()
    ['variance', 'VaR 1%', 'ES 1%', 'VaR 5%', 'ES 5%']
    >>> today.fit.save("state.json")
    >>> tomorrow = gridii.forecast(returns[-1:], fit="state.json")
    """
    for name in reading.keys() - READING:
        raise ParameterError(f"Unknown option {name!r}. {nearest(name, READING)}")
    settings = {
        "model": model,
        "clock": clock,
        "ranges": ranges,
        "mean": mean,
        "events": events,
        "predictors": predictors,
    }
    result = quiet_forecast(prices, horizon, until, levels, fit, positions=positions, **settings, **reading)
    for warning in warnings_of(result):
        warn(warning, stacklevel=2)
    return result
