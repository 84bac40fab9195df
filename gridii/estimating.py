"""A sample → its fit, for any model. The markets are loaded only for a model that needs them."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from gridii._files import PathLike, refuse_address
from gridii._text import listed
from gridii.engine.cube.cube import Cube, contents_of
from gridii.errors import ParameterError
from gridii.results import saving
from gridii.results.cubes import has_simulator, remembered
from gridii.results.fit import Fit, fit_from, warned

if TYPE_CHECKING:
    from gridii.cogarch.models.drivers import Driver
_OF_A_SPEC = "spec", "given", "client", "fixed", "prior"
_DEFAULTS = {"ranges": True}  # of the options for which that is not None


def fitter_for(options: dict[str, Any], progress: bool = False) -> Any:
    """What fits a call's samples: a ``UserFitter`` for the cube of a user's model, and else the markets' ``Fitter``.

    Both have ``parameters``, ``cube``, ``sample_of(data)`` and ``check_length(n)``, and are called with a sample.
    """
    given = {name: value for name, value in options.items() if value is not _DEFAULTS.get(name)}
    refuse_address(statistic := given.pop("statistic", None), ParameterError)
    if "spec" in given:
        from gridii.results.specs import SpecFitter

        if given.get("method") in ("ii", "local"):
            del given["method"]
        if unused := [name for name in given if name not in _OF_A_SPEC] + ["statistic"] * (statistic is not None):
            raise ParameterError(f"A spec stands in for a cube, and names its statistic. Leave out {listed(unused)}.")
        return SpecFitter(progress=progress, **given)
    if isinstance(named := given.get("cube"), dict) or (not isinstance(named, Cube) and str(named).endswith(".toml")):
        raise ParameterError("That is a spec, and no cube. Pass it as spec= (--spec), or build its cube first.")
    if unused := [name for name in ("given", "client") if name in given]:
        raise ParameterError(f"Only a fit from a spec takes {listed(unused)}: a cube holds one design. Give spec=.")
    if "cube" in given and has_simulator((cube := contents_of(remembered(given["cube"]))).grid.spec.table):
        from gridii.user_models.fitting import UserFitter

        method, fixed, prior = given.get("method", "ii"), given.get("fixed"), given.get("prior")
        unused = [name for name in given if name not in ("cube", "method", "fixed", "prior")]
        is_taken = method == "ii" or (method == "argmin" and fixed is None and prior is None)
        if unused := unused + ["method"] * (not is_taken):
            title = f"The cube {cube.location} is for {cube.grid.model.wording.title}"
            raise ParameterError(f"{title}, which takes the sample as it is. Leave out {listed(unused)}.")
        return UserFitter(cube, statistic, method, fixed, prior)
    if statistic is not None:
        raise ParameterError("statistic is for a cube that was built with a function of your own. Leave it out.")
    from gridii.markets.fitting.fitter import Fitter
    from gridii.markets.fitting.options import FitOptions

    return Fitter(FitOptions.from_keywords(given), progress)


def estimate(
    returns: Any,
    cube: PathLike | Cube | None = None,
    *,
    spec: PathLike | Mapping[str, Any] | None = None,
    given: Mapping[str, Any] | None = None,
    client: Any = None,
    model: str | None = None,
    method: str = "ii",
    driver: "Driver | str | None" = None,
    delta: float | None = None,
    order: int | None = None,
    weight: Any = None,
    times: Any = None,
    clock: str | None = None,
    positions: Any = None,
    mean: float | None = None,
    speed_ratio: float | None = None,
    statistic: Callable[..., Any] | str | None = None,
    fixed: Mapping[str, float | str] | None = None,
    prior: Any = None,
    events: Any = None,
    predictors: Any = None,
    ranges: bool = True,
    progress: bool = True,
    **reading: Any,
) -> Fit:
    """Fit your own model to a sample, from a cube or a spec, or a continuous-time GARCH model to returns or prices.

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
        options, ``statistic``, ``fixed`` and ``prior`` then apply, and on a grid ``method``.
    cube : str, path or Cube, optional
        "default", "two-factor", "paper", a folder, a zip, a URL or an open cube. It is read once in a process. Write
        "./paper" for a folder of that name. Without it the model's shipped cube answers, if it can. A cube that is
        given is never replaced by a simulation.
    spec : path or dict, optional
        In place of a cube: a spec with a simulator and ``ranges``, as for ``build_cube``. The fit then spends its
        ``simulations``, by default 10,000, in rounds that close in on this sample's answer. Its ``n`` is passed over.
        The sample may be any array that the statistic takes. ``fixed`` and ``prior`` apply.
    given : dict, optional
        For a spec: covariates by name, each with a value or a row for each of the sample's. They go to the simulator
        and to the statistic, as far as those name them.
    client : dask.distributed.Client or str, optional
        For a spec with a slow simulator: a dask cluster, or its scheduler's address. It changes none of the numbers.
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
        Hold some parameters at given values, such as ``{"kappa": 0}``, and estimate the others. A name in place of
        a value, as in ``{"easy": "hard"}``, makes two equal. The model check then tests these too. It is for the
        methods "ii" and "local", and no autoregressive cube takes it.
    prior : dict or function, optional
        SciPy distributions for some parameters, such as ``{"drift": scipy.stats.norm(0, 1)}``. Or a function that takes
        arrays of some parameters by name, or of all as ``**values``, and gives their joint log density. Any other
        parameter is even on its scale. It goes wherever ``fixed`` does. Tests and the model check do not use it.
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
        For the continuous-time GARCH models it is a ``MarketFit``. Each doubt about it is in ``fit.warnings``, and is
        also issued as a subclass of ``GridiiWarning``.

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
    options = {name: value for name, value in locals().items() if name not in ("returns", "progress", "reading")}
    fitter = fitter_for(options | reading, progress)
    found = fitter(fitter.sample_of(returns))
    if hasattr(found, "simulator"):
        return warned(Fit(found.estimate, found.simulator, found.statistic, found.notes))
    from gridii.markets.results.fit import market_fit_of

    return warned(market_fit_of(found))


def load_fit(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
        The file. The cube that made the fit is not needed.

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved fit, or from a later release.

    Examples
    --------
    >>> import gridii
    >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
    >>> fit.save("fit.json")
    >>> gridii.load_fit("fit.json").params.equals(fit.params)
    True
    """

    def opened(document: dict[str, Any]) -> Fit:
        if "simulator" in document:
            return fit_from(document)
        from gridii.markets.results.fit import market_fit_from

        return market_fit_from(document)

    return saving.read(path, opened)
