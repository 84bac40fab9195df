"""The fit of a continuous-time GARCH model, which adds volatility and risk to what every fit has."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd

from gridii._checks import interval_level, whole
from gridii._files import PathLike
from gridii._lengths import are_unit
from gridii.cogarch.family import family_of
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.registry import DEFAULT_MODEL
from gridii.cogarch.models.simulation import given_lengths, seeded_path, seeded_timed_path
from gridii.engine.cube.cube import Contents
from gridii.engine.model import Model
from gridii.errors import ParameterError
from gridii.markets.fitting.fitter import given
from gridii.markets.fitting.options import FitOptions, checked_reading
from gridii.markets.fitting.updates import updated
from gridii.markets.results.summary import market_summary, quantity_table, residual_tests
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.law import checked_level, checked_levels, risk_columns
from gridii.results.fit import Fit, fit_from, warned
from gridii.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORTFALL_LEVEL = 0.025  # the Basel Committee's


@lru_cache(maxsize=16)
def _column_index(*names: str) -> pd.Index:
    """pandas takes longer to make an index of text than to make the rest of a table."""
    return pd.Index(names)


def risk_table(rows: Sequence[list[float]], levels: list[float], ends: pd.Index | None) -> pd.DataFrame:
    """A row for each step, with the ``risk_columns``, and the date or the time at which it ends if those are known."""
    columns = dict(zip(risk_columns(levels), np.array(rows).T, strict=True))
    if ends is not None:
        columns["time" if ends.dtype.kind == "f" else "date"] = ends.array.copy()
    table = pd.DataFrame(dict(enumerate(columns.values())), pd.RangeIndex(1, len(rows) + 1, name="step"), copy=False)
    table.columns = _column_index(*columns).copy(deep=True)
    return table


class MarketFit(Fit):
    """A ``Fit`` of a continuous-time GARCH model, with the returns that it describes.

    Get one from ``estimate``, ``fix`` or ``load_fit``. ``derived`` has what follows from the parameters.
    ``conditional_volatility`` and ``value_at_risk`` describe the sample, ``forecast`` looks ahead, and ``apply`` moves
    on to new data.
    """

    def __init__(self, filtered: FilteredSample) -> None:
        super().__init__(filtered.estimate, filtered.estimate.model.name, "", filtered.sample.notes)
        self._filtered = filtered

    @property
    def delta(self) -> float:
        """The sampling interval in the parameters' unit of time, or at unequal times the mean without outages."""
        return self._filtered.estimate.delta

    @property
    def driver(self) -> Driver:
        """The Lévy driver, with its given or estimated shape, in the parameters' unit of time."""
        return self._filtered.estimate.model.driver.at_spacing(1 / self.delta)

    @property
    def mean(self) -> float:
        """The mean return over an interval of the length ``delta``. Risk measures count on it only if it was given."""
        return self._filtered.preparation.mean

    def derived(self, level: float = 0.95) -> pd.DataFrame:
        """Give the half-lives, the long-run volatility and more, with intervals.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            The columns ``estimate``, ``std_err``, ``lower`` and ``upper``, in which inf marks what is not finite.
            ``long_run_volatility`` is the standard deviation of a return over one unit of time, at the level to which
            the forecasts return. That is the sample's own, unless the parameters were given. The other rows are the
            model's. With one factor they are:

            - ``half_life``: ln 2/|Ψ(1)|, the time in which a shock to the expected variance halves.
            - ``typical_half_life``: ln 2/λ, the same along a typical path. It is finite even where the variance is not.
            - ``tail_index``: returns have the moments below this order. It is capped at 100.

            With two they are:

            - ``persistence``: the variance is finite if it is below 1.
            - ``slow_share``: the part of the persistence that is due to the slow factor.
            - ``fast_half_life``, ``slow_half_life``: a shock to the expected variance has a part that halves in each.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.derived().index.tolist()
        ['half_life', 'typical_half_life', 'long_run_volatility', 'tail_index']
        """
        return quantity_table(self._filtered, interval_level(level))

    def _series(self, values: np.ndarray, name: str | None) -> pd.Series:
        return pd.Series(values, self._filtered.sample.result_labels, name=name)

    @property
    def returns(self) -> pd.Series:
        """The returns that the fit describes, without any that were dropped."""
        sample = self._filtered.sample
        return self._series(sample.values.copy(), sample.name)

    @property
    def clock(self) -> pd.DataFrame:
        """Each return's ``length``, in the parameters' unit of time, and its ``factor``.

        The factor is the usual size of a return over such a stretch, such as a night, a Monday or an event, against
        others as long. Without times or a clock each length is ``delta``, and without a clock each factor is 1.
        """
        sample = self._filtered.sample
        lengths = sample.times.lengths if sample.times else self.delta
        return pd.DataFrame({"length": lengths, "factor": self._filtered.steps.factors}, sample.result_labels)

    @property
    def conditional_volatility(self) -> pd.Series:
        """The standard deviation of each return given the earlier ones, in the returns' own units."""
        return self._series(self._filtered.volatility(), "volatility")

    @property
    def residuals(self) -> pd.Series:
        """The standardised residuals: each return less the mean, over its conditional volatility."""
        return self._series(self._filtered.residuals(), "residual")

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """Run the usual tests on the standardised residuals.

        Parameters
        ----------
        lags : int, default 10
            The lags of the Ljung-Box and ARCH-LM tests.

        Returns
        -------
        pandas.DataFrame
            The ``statistic`` and ``p_value`` of Ljung-Box on the residuals and their squares, ARCH-LM,
            Kolmogorov-Smirnov against the model's own law, Jarque-Bera, and Engle and Ng's three t ratios from one
            regression with their joint test. "Sign bias" is gridii's own robust score of a leverage effect, which is
            negative if falls raise the volatility more. The p-values take the parameters as known. Jarque-Bera tests
            normality, which the model does not claim.

        Raises
        ------
        DataError
            If there are too few residuals for these lags.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> bool(fit.residual_tests().loc["ARCH-LM", "p_value"] > 0.01)
        True
        """
        filtered = self._filtered
        centred = filtered.sample.values - filtered.means()
        return residual_tests(filtered.residuals(), centred, filtered.model_law, whole("lags", lags))

    def value_at_risk(self, level: float = 0.01) -> pd.Series:
        """Give the value at risk of each return in the sample, given the earlier ones.

        Parameters
        ----------
        level : float, default 0.01
            The probability of a larger loss, from 0.0005 to below 0.5.

        Returns
        -------
        pandas.Series
            Positive losses, in the returns' units.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> breaches = fit.returns < -fit.value_at_risk(0.05)
        >>> f"{breaches.mean():.0%}"
        '5%'
        """
        return self._series(self._filtered.losses([checked_level(level)])[0], "value_at_risk")

    def forecast(
        self,
        horizon: int | None = None,
        levels: Sequence[float] = (0.01, 0.05),
        cumulative: bool = False,
        *,
        times: Any = None,
        until: Any = None,
    ) -> pd.DataFrame:
        """Forecast the variance, value at risk and expected shortfall of the next returns.

        Parameters
        ----------
        horizon : int, default 10
            The number of steps ahead, up to 2,000. With a ``clock`` they run to its next rows, and at other unequal
            times each has the sample's median length.
        levels : sequence of float, default (0.01, 0.05)
            The tail probabilities, from 0.0005 to below 0.5.
        cumulative : bool, default False
            Describe the sum of the returns up to each step, not that step's return.
        times : array-like, optional
            In place of ``horizon``, for a fit with times: the time at which each step ends.
        until : str or datetime, optional
            In place of ``horizon``, for a fit with dates: take the steps that are dated up to this time, or through
            this trading day, or with "close" up to the next close.
            A time without a zone is in that of the sample.

        Returns
        -------
        pandas.DataFrame
            A row for each step, with ``variance``, ``VaR 1%``, ``ES 1%`` and so on. Losses are positive. If the sample
            has dates, a last column ``date`` follows its trading days. Steps to ``times`` that are numbers have a
            column ``time``.

        Raises
        ------
        ParameterError
            If the horizon or a level is out of range, or the fit has no times for these to follow.
        DataError
            If ``times`` do not rise from the fit's last one.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.forecast(5, levels=[0.01]).columns.tolist()
        ['variance', 'VaR 1%', 'ES 1%']
        """
        levels = checked_levels(levels)
        ahead = self._filtered.future.asked(horizon, times, until)
        ends, labels = ahead.ends, self._filtered.sample.result_labels
        shown = ends.to_period(labels.freq) if isinstance(labels, pd.PeriodIndex) and ends is not None else ends
        pairs = self._filtered.forecast(ahead, with_laws=bool(levels))
        table = risk_table([(summed if cumulative else own).risk(levels) for own, summed in pairs], levels, shown)
        warnings = list(self._filtered.warnings_ahead(ends))
        table.attrs["notes"] = list(map(str, warnings))
        for warning in warnings:
            warn(warning, stacklevel=2)
        return table

    def contributions(self, level: float = _SHORTFALL_LEVEL) -> pd.DataFrame:
        """Split the next step's volatility and expected shortfall among a portfolio's holdings.

        A holding's share is its position times its covariance with the portfolio, over the portfolio's variance, on
        today's volatilities and correlations. So the parts add up to the ``forecast``, and a hedge's is negative.
        What a holding's own event adds to the variance is that holding's.

        Parameters
        ----------
        level : float, default 0.025
            The tail probability of the expected shortfall.

        Returns
        -------
        pandas.DataFrame
            A row for each holding, with its ``position``, ``volatility`` and ``ES``.

        Raises
        ------
        ParameterError
            If the fit was made without ``positions``.

        Examples
        --------
        >>> import gridii
        >>> market, own = (gridii.simulate(0.04, 0.053, 0.038, 3000, seed=seed) / 100 for seed in (1, 2))
        >>> fit = gridii.estimate({"share": market + own / 2, "index": market}, positions={"share": 100, "index": -40})
        >>> (fit.contributions()["ES"] < 0).to_dict()
        {'share': False, 'index': True}
        """
        portfolio = self._filtered.sample.portfolio
        if portfolio is None:
            raise ParameterError("Only a portfolio has contributions. Fit its holdings with positions=.")
        ahead = self._filtered.future.usual(1)
        step, _ = next(self._filtered.forecast(ahead))
        variance, _, shortfall = step.risk([checked_level(level)])
        shares = self._filtered.risk_shares(portfolio, ahead)
        columns = {"position": portfolio.positions, "volatility": shares * variance**0.5, "ES": shares * shortfall}
        return pd.DataFrame(columns, pd.Index(portfolio.names, name="holding", tupleize_cols=False))

    def apply(
        self,
        returns: Any,
        *,
        follows: bool | None = None,
        times: Any = None,
        positions: Any = None,
        events: Any = None,
        predictors: Any = None,
        **reading: Any,
    ) -> "MarketFit":
        """Run the same parameters and filter over other data, with nothing fitted again.

        Parameters
        ----------
        returns : array-like, pandas.DataFrame or path
            Returns or prices, in the fit's units, and at its spacing unless they have times. Even a single value is
            checked against the fit. For a portfolio they are its holdings', as for ``estimate``.
        follows : bool, optional
            Whether they come right after this fit's returns, so that the volatility carries on. They may overlap the
            fit's last rows, and replace those where they differ. With no new row, the fit stays as it is. By default
            they follow if their dates or times start among the fit's last or soon after, and go beyond them.
        times : array-like, optional
            Their times, as for ``estimate``. If they follow, the time of each return's end is enough. A fit with a
            ``clock`` takes them from the dates.
        positions : dict or sequence, optional
            A portfolio's new positions. β and the filter are brought to their size, and a warning says if they are too
            unlike the fitted ones. A new holding needs over 60 earlier rows.
        events : dates, table or path, optional
            As for ``estimate``. If the data follow, they join the fit's own, and replace its coming ones of each kind.
        predictors : pandas object or path, optional
            Further values of the fit's predictors.
        **reading
            The options of ``read_prices`` and ``read_returns``.

        Returns
        -------
        MarketFit
            A fit of the new returns.

        Raises
        ------
        DataError
            If the data cannot be used, have dates at another spacing, or are in other units.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> after_a_fall = fit.apply([-6.0], follows=True)
        >>> bool(after_a_fall.forecast(1).loc[1, "variance"] > fit.forecast(1).loc[1, "variance"])
        True
        """
        reading = checked_reading(reading)
        options = FitOptions(times=times, events=events, predictors=predictors, positions=positions, reading=reading)
        filtered = updated(self._filtered, returns, options, follows)
        for warning in filtered.estimate.warnings:
            if str(warning) not in self.warnings:
                warn(warning, stacklevel=2)
        return MarketFit(filtered)

    def simulate_paths(
        self,
        horizon: int | None = None,
        paths: int = 1000,
        *,
        seed: int | None = None,
        times: Any = None,
        until: Any = None,
    ) -> np.ndarray:
        """Draw the next returns from today's state, with the law that ``forecast`` describes.

        Parameters
        ----------
        horizon : int, default 10
            The number of steps ahead, up to 2,000.
        paths : int, default 1000
            The number of paths.
        seed : int, optional
            Makes the draws repeatable.
        times : array-like, optional
            In place of ``horizon``, as for ``forecast``.
        until : str or datetime, optional
            Likewise.

        Returns
        -------
        numpy.ndarray
            The returns, with the shape (paths, horizon).

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.simulate_paths(horizon=5, paths=200, seed=1).shape
        (200, 5)
        """
        seed = None if seed is None else whole("seed", seed, least=0)
        ahead = self._filtered.future.asked(horizon, times, until)
        try:
            return self._filtered.paths(ahead, whole("paths", paths), seed)
        except MemoryError:
            count = len(ahead.steps.lengths)
            raise ParameterError(f"{paths:,} paths of {count:,} steps do not fit in memory. Ask for fewer.") from None

    def simulate(self, n: int | None = None, *, seed: int | None = None, times: Any = None) -> np.ndarray:
        """Simulate a new stationary sample of the fitted model, with its mean and without any factors.

        Parameters
        ----------
        n : int, optional
            The number of returns, each over the length ``delta``. By default they are as many as the fit's, or at
            unequal times over the lengths of its own.
        seed : int, optional
            Makes the sample repeatable.
        times : array-like, optional
            In place of ``n``: the times of the prices, which are one more than the returns.

        Returns
        -------
        numpy.ndarray
            The returns.

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.simulate(seed=2).shape
        (5000,)
        """
        model = self._filtered.estimate.model
        model.require_stationary()
        lengths = self._filtered.steps.lengths if times is None else given_lengths(n, times) / self.delta
        if times is None and (n is not None or are_unit(lengths)):
            return self.mean + seeded_path(model, self.n if n is None else n, seed)[0]
        return self.mean * lengths + seeded_timed_path(model, lengths, seed)[0]

    def plot(self, kind: str = "all", *, horizon: int = 20) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        kind : str, default "all"
            "volatility" draws the returns with theirs, "distance" the confidence region of (η, φ), "forecast" a fan,
            "qq" the residuals against the model's law, and "autocorrelation" the clustering before and after the
            filter. "all" draws these five. "clock" draws a clock's lengths and factors, and "contributions" those of a
            portfolio's holdings.
        horizon : int, default 20
            The number of steps in the fan.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gridii
        >>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
        >>> fit.plot("volatility").savefig("volatility.png")
        """
        from gridii.markets.results.plots import plot_contributions, plot_fit

        if kind == "contributions":
            return plot_contributions(self.contributions(), _SHORTFALL_LEVEL, self._filtered.sample.is_money)
        return plot_fit(self._filtered, kind, horizon)

    def summary(self, level: float = 0.95) -> Summary:
        return market_summary(self._filtered, interval_level(level))

    def save(self, path: PathLike) -> None:
        from gridii.markets.results import saving

        saving.write(self._filtered, path)

    def __reduce__(self) -> tuple[Any, ...]:
        from gridii.markets.results.saving import to_document

        return market_fit_from, (to_document(self._filtered, "python"),)

    def _model_in(self, cube: Contents) -> Model:
        """The cube's model with the driver's shape, if the fit took that as known."""
        estimate, family = self._filtered.estimate, family_of(cube)
        shape = estimate.model.driver.at_spacing(1 / family.delta).shape
        return family if estimate.estimates_shape else family.with_shape(shape)


def market_fit_from(document: dict[str, Any]) -> Fit:
    from gridii.markets.results.saving import from_document

    return fit_from(document) if "simulator" in document else MarketFit(from_document(document))


def market_fit_of(filtered: FilteredSample) -> MarketFit:
    """The fit of a whole sample, unless its risk rests on a move that may not be real."""
    filtered.refuse_ambiguous_moves()
    return MarketFit(filtered)


def filtered_sample_of(fit: Fit) -> FilteredSample:
    """What lies behind a fit. It is not public."""
    if not isinstance(fit, MarketFit):
        raise ParameterError(f"A fit of {fit.model} cannot go on to other data. Estimate those with its cube.")
    return fit._filtered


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
) -> "MarketFit":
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
    MarketFit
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
    return warned(market_fit_of(given(options.sample_of(returns), model, values, driver, options)))
