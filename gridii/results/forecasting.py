"""Prices → risk, with the settings that forecast best. The commands ``forecast`` and ``backtest`` take this way too."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any
from warnings import warn

from gridii._checks import nearest
from gridii._files import PathLike
from gridii.cogarch.lookups import nearest_cube
from gridii.errors import ParameterError
from gridii.markets.clock.base import exchange_of
from gridii.markets.clock.choosing import check_clock_name
from gridii.markets.fitting.fitter import Fitter
from gridii.markets.fitting.options import FitOptions
from gridii.markets.fitting.updates import updated
from gridii.markets.portfolio.holdings import Holdings, read_holdings
from gridii.markets.readers.history import History
from gridii.markets.readers.options import CALLERS_OWN, ReadOptions
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.conversion import is_file, read_history
from gridii.results.fit import Fit, filtered_sample_of, load_fit
from gridii.results.forecast import Forecast, warnings_of

READING = tuple(field.name for field in fields(ReadOptions) if field.name not in CALLERS_OWN)


def read_input(
    prices: Any,
    positions: Any,
    ranges: bool,
    reading: dict[str, Any],
    saved: FilteredSample | None = None,
    clock: str | None = None,
) -> History | Holdings:
    """Read one asset or a portfolio's holdings, which may go on from a ``saved`` fit's."""
    for name in reading.keys() - READING:
        raise ParameterError(f"Unknown option {name!r}. {nearest(name, READING)}")
    if exchange := exchange_of(None if clock == "none" else clock):
        check_clock_name(exchange)
    options = ReadOptions(**reading, needs_dates=True, after=saved.sample.history if saved else None, exchange=exchange)
    book = saved.sample.portfolio if saved else None
    if book or positions is not None:
        found = read_holdings(prices, positions, options, book)
    else:
        if isinstance(prices, list | tuple) and prices and all(map(is_file, prices)):
            if len(prices) > 1:
                raise ParameterError(
                    "Several files make a portfolio. Give its positions, as in --positions AAPL=6e5,TLT=-4e5."
                )
            (prices,) = prices
        history = read_history(prices, options)
        return history if ranges else history.closes_alone()
    if ranges:
        return found
    return found._replace(histories={name: own.closes_alone() for name, own in found.histories.items()})


def _asset_name(prices: Any, reading: dict[str, Any]) -> Any:
    """The ticker or the column that the user chose, or else the name of the file or the Series."""
    source = prices[0] if isinstance(prices, list | tuple) and len(prices) == 1 else prices
    own = Path(source).name.partition(".")[0] if isinstance(source, str | Path) else getattr(source, "name", None)
    return reading.get("ticker") or reading.get("column") or own


def read_foreknown(
    events: Any, predictors: Any, prices: Any, is_book: bool, reading: dict[str, Any], clock: str | None = None
) -> dict[str, Any]:
    """Read those of the two that are given, as options. One asset's ticker or file picks its events among others'."""
    if clock == "none" and not (events is None and predictors is None):
        raise ParameterError("Events and predictors need the market's clock or an exchange's. Leave out clock.")
    found: dict[str, Any] = {}
    if events is not None:
        from gridii.markets.readers.events import of_one_asset, read_events

        found["events"] = read_events(events, reading.get("date_order"))
        if not is_book:
            found["events"] = of_one_asset(found["events"], _asset_name(prices, reading))
    if predictors is not None:
        from gridii.markets.readers.predictors import read_predictors

        found["predictors"] = read_predictors(predictors, reading.get("date_order"))
    return found


def best_settings(
    found: History | Holdings, model: str | None, clock: str | None, window: int | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The options of ``estimate`` for fits to all the returns or to a ``window``, and notes on the choice."""
    if isinstance(found, Holdings):
        found.require(list(found.positions))
    shortest = min(found.histories.values(), key=len) if isinstance(found, Holdings) else found
    n = window or len(shortest) - shortest.are_prices
    notes = []
    if model is None and n < (fewest := nearest_cube("two-factor").grid.spec.n[0]):
        notes.append(f"The two-factor model needs {fewest} returns, so the COGARCH(1,1) stands in.")
        model = "cogarch"
    clock = clock or ("none" if shortest.dates is None else "market")
    timing = {} if clock == "none" else {"clock": clock}
    return {"model": model or "two-factor", **timing}, notes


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


def quiet_forecast(
    prices: Any,
    horizon: int | None,
    until: Any,
    levels: Sequence[float],
    positions: Any,
    fit: Fit | PathLike | None,
    model: str | None,
    clock: str | None,
    ranges: bool,
    mean: float | None,
    events: Any,
    predictors: Any,
    reading: dict[str, Any],
) -> Forecast:
    """``forecast``, without issuing the result's warnings."""
    if fit is None:
        found = read_input(prices, positions, ranges, reading, clock=clock)
        settings, notes = best_settings(found, model, clock)
        settings |= read_foreknown(events, predictors, prices, isinstance(found, Holdings), reading, clock)
        fitter = Fitter(FitOptions(**settings, mean=mean), getattr(found, "positions", None))
        filtered = fitter(fitter.sample_of(found))
    else:
        saved = filtered_sample_of(fit if isinstance(fit, Fit) else load_fit(fit))
        _check_agreement(saved, model=model, clock=clock, mean=mean)
        clock = saved.preparation.clock.name if saved.preparation.clock else None
        found = read_input(prices, positions, ranges, reading, saved, clock)
        foreknown = read_foreknown(events, predictors, prices, isinstance(found, Holdings), reading)
        filtered = updated(saved, found, follows=True, positions=positions, **foreknown)
        notes = []
    return Forecast(filtered, filtered.future.asked(horizon, None, until), levels, notes)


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
        As for ``estimate``, or "none" to take each row for one step.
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
        If the prices or the saved fit cannot be used.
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
    result = quiet_forecast(
        prices, horizon, until, levels, positions, fit, model, clock, ranges, mean, events, predictors, reading
    )
    for warning in warnings_of(result):
        warn(warning, stacklevel=2)
    return result
