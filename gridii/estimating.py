"""Returns → fit."""

from collections.abc import Callable, Mapping
from typing import Any
from warnings import warn

from gridii._files import PathLike
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.registry import DEFAULT_MODEL
from gridii.engine.cube.cube import Cube
from gridii.markets.fitting.fitter import given
from gridii.markets.fitting.options import FitOptions
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.results.fit import Fit, fit_of
from gridii.results.fitters import fitter_for


def _fit_with_warnings(fitted: Any) -> Fit:
    if isinstance(fitted, FilteredSample):
        fitted.refuse_ambiguous_moves()
    for warning in fitted.estimate.warnings:
        warn(warning, stacklevel=3)
    return fit_of(fitted)


def estimate(
    returns: Any,
    cube: PathLike | Cube | None = None,
    *,
    model: str | None = None,
    method: str = "ii",
    driver: Driver | str | None = None,
    delta: float | None = None,
    order: int | None = None,
    weight: Any = None,
    times: Any = None,
    clock: str | None = None,
    positions: Any = None,
    mean: float | None = None,
    speed_ratio: float | None = None,
    statistic: Callable[..., Any] | str | None = None,
    fixed: Mapping[str, float] | None = None,
    events: Any = None,
    predictors: Any = None,
    ranges: bool = True,
    progress: bool = True,
    **reading: Any,
) -> Fit:
    """Fit a continuous-time GARCH model to returns or prices, or the model of your own cube to a sample.

    A cube answers in milliseconds. Where none serves, as at unequal times or for another model or driver, the model is
    simulated near the answer, which takes about a second. ``fit.method`` is then "local".

    Parameters
    ----------
    returns : array-like, pandas.DataFrame or path
        Returns, oldest first, as a list, an array, or a pandas, polars or xarray column. Results keep its index. Labels
        that are dates must rise, also as text, as numbers such as 20240131 or in one level of a ``MultiIndex``.

        A frame of prices with a column ``close`` or ``Adj Close``, in any letter case, stands for its decimal log
        returns. Its ``high`` and ``low``, or its ``realized_variance``, then sharpen the volatility filter. A file is
        read as ``read_prices`` or ``read_returns`` would read it.

        For the cube of a model of your own it is a sample as the simulator gives one, and is taken as it is. Of the
        options, ``method``, ``statistic`` and ``fixed`` then apply.
    cube : str, path or Cube, optional
        "default", "two-factor", "paper", a folder, a zip, a URL or an open cube. It is read once in a process. Write
        "./paper" for a folder of that name. Without it the model's shipped cube answers, if it can. A cube that is
        given is never replaced by a simulation.
    model : {"cogarch", "two-factor", "gjr"}, optional
        A cube names its own. Without either it is "cogarch".
    method : {"ii", "local", "argmin", "ii-star", "mm", "opb", "pml"}, default "ii"
        "ii" is indirect inference. "local" makes it simulate even where a cube would serve, as for an answer past the
        cube's edge. "argmin" is the cube's nearest point with no averaging. The classical methods fit the
        COGARCH(1,1) alone: indirect inference with the exact binding function, the method of moments, optimal
        prediction-based estimating functions, and pseudo-maximum likelihood.
    driver : Driver or str, optional
        Fixes the Lévy driver, such as ``VarianceGamma(1.0)``. With a name alone, "variance-gamma", "compound-poisson"
        or "normal-inverse-gaussian", its shape is estimated. Without it the driver is the cube's, with its shape
        estimated if the cube has an axis of shapes. The classical methods then assume ``VarianceGamma(1.0)`` per
        interval, and warn.
    delta : float, optional
        The sampling interval in your unit of time, such as 1/252. The parameters and ``driver`` are then in that unit,
        and otherwise per interval. A shape depends on the unit: C = 3 a day is C = 756 a year. So a cube with one
        fixed shape refuses a ``delta`` other than its own, unless ``driver`` states the matching shape.
    order : int, default 70
        The lags of "ii-star", "mm" and "opb".
    weight : {"identity", "optimal"} or array, optional
        The weight matrix Ω of an autoregressive cube and of "ii-star". The default has no units.
    times : array-like, optional
        For unequal spacing: the n + 1 times of the prices, or the n times at which the returns end, in which case the
        first gets the median length. The parameters and ``driver`` are in their unit. Dates count in days.
    clock : str, optional
        How the sample's dates count. "market" is the default wherever the method takes a clock. It learns how long and
        how busy each return's interval is: missing rows, holidays, weekdays, the time of day, nights and weekends. Its
        unit is one usual row, or ``delta``. An exchange's code, such as "XNYS", does the same with that exchange's
        calendar. With "calendar" all days count alike, and with "none" each row is one step.
    positions : dict, sequence, float or path, optional
        Fit a portfolio: the sum of position × simple return, with positions held constant. They are shares of a whole
        or sums of money, negative if short, by name or in the holdings' order. ``returns`` is then a dict of each
        holding's data, a frame with a column for each or with a column ``ticker``, or yfinance's frame. One number is
        the position in a single asset. A file or a frame of positions, such as a broker's export, is read too.
    mean : float, optional
        The mean return per interval, for the risk measures. Without it they assume no drift.
    speed_ratio : float, optional
        For "two-factor": how many times faster the fast factor decays than the slow one. The shipped cube has 10.
    statistic : function or str, optional
        For a cube that was built with a statistic of your own: that function, or its name as "file.py:function". A cube
        holds no code, and refuses a function that gives other values.
    fixed : dict, optional
        Hold some parameters at given values, such as ``{"kappa": 0}``, and estimate the others. The model check then
        tests those values too. It is for the methods "ii" and "local", and no autoregressive cube takes it.
    events : dates, table or path, optional
        Past and coming events, such as earnings: a list of dates or times, or a table with ``date`` and any of
        ``kind``, ``ticker`` and ``timing``. A date names the day whose return holds the event, or with the timing "amc"
        the next one. Each kind gets its own factor.
    predictors : pandas.Series, pandas.DataFrame or path, optional
        Series such as the VIX, each value under the date on whose close it was known. They sharpen the volatility and
        the forecasts, and leave the parameters alone.
    ranges : bool, default True
        Use any sound highs, lows and realised variances.
    progress : bool, default True
        Show a progress bar if a simulation takes more than a few seconds.
    **reading
        The options of ``read_prices`` and ``read_returns``, such as ``ticker="AAPL"``.

    Returns
    -------
    Fit
        Each doubt about it is in ``fit.warnings``, and is also issued as a subclass of ``GridiiWarning``.

    Raises
    ------
    DataError
        If the returns cannot be used: they are too few, not finite, newest first, prices, or several assets. Or if
        their times do not rise, a few gaps take nearly all the time, or a recent move may be a split.
    ParameterError
        If an option is unknown, out of range, or not for this method.
    CubeError
        If the cube cannot be read, or does not cover the sample's length, or is given and does not cover the request.
    EstimationError
        If a simulation or a classical method has no valid answer for this sample.

    Examples
    --------
    >>> import gridii
    >>> returns = gridii.simulate(beta=0.04, eta=0.053, phi=0.038, n=10_000, seed=1)
    >>> fit = gridii.estimate(returns)
    >>> fit.params.round(2).to_dict()
    {'beta': 0.03, 'eta': 0.04, 'phi': 0.03, 'C': 1.04}

    The same process, seen on half of the days:

    >>> import numpy as np
    >>> days = np.flatnonzero(np.random.default_rng(1).random(10_000) < 0.5)
    >>> fit = gridii.estimate(np.diff(returns.cumsum()[days]), times=days)
    >>> lower, upper = fit.conf_int().loc["phi"]
    >>> fit.method, bool(lower < 0.038 < upper)
    ('local', True)
    """
    keywords = dict(locals())
    for name in "returns", "statistic", "progress", "reading":
        del keywords[name]
    fitter: Any = fitter_for(FitOptions.from_keywords(keywords | reading), statistic, progress)
    return _fit_with_warnings(fitter(fitter.sample_of(returns)))


def fix(
    returns: Any,
    beta: float,
    eta: float,
    phi: float,
    *,
    model: str = DEFAULT_MODEL,
    driver: Driver | None = None,
    delta: float = 1.0,
    times: Any = None,
    clock: str | None = None,
    positions: Any = None,
    mean: float | None = None,
    **parameters: float,
) -> Fit:
    """Make a fit with given parameters, to filter and forecast with them.

    Parameters
    ----------
    returns : array-like, pandas.DataFrame or path
        Returns or prices, as for ``estimate``. From 250 returns on they also give the mean.
    beta, eta, phi : float
        The parameters that all models have.
    model : {"cogarch", "two-factor", "gjr"}, default "cogarch"
        The model.
    driver : Driver, optional
        The Lévy driver, ``VarianceGamma(1.0)`` by default.
    delta : float, default 1.0
        The sampling interval in the unit of time of the parameters and the driver.
    times : array-like, optional
        In place of ``delta``, as for ``estimate``.
    clock : str, optional
        As for ``estimate``.
    positions : dict, sequence or float, optional
        As for ``estimate``.
    mean : float, optional
        As for ``estimate``.
    **parameters : float
        The model's further parameters, as for ``simulate``. The driver's shape may stand among them, so that
        ``fix(returns, model=fit.model, driver=fit.driver, **fit.params)`` works.

    Returns
    -------
    Fit
        It has no intervals and no model check.

    Raises
    ------
    ParameterError
        If a parameter is missing, unknown or out of range, or the model is not stationary.
    DataError
        If the returns cannot be used.

    Examples
    --------
    >>> import gridii
    >>> returns = gridii.simulate(0.04, 0.053, 0.038, 1000, seed=1)
    >>> gridii.fix(returns, 0.04, 0.053, 0.038)
    <Fit fixed, n=1000: beta=0.04, eta=0.053, phi=0.038; warnings: 0>
    """
    values = {"beta": beta, "eta": eta, "phi": phi, **parameters}
    options = FitOptions(delta=None if delta == 1 else delta, times=times, clock=clock, mean=mean, positions=positions)
    return _fit_with_warnings(given(options.sample_of(returns), model, values, driver, options))
