"""The result of every estimator."""

import dataclasses
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd

from gridii._checks import interval_level, nearest, whole
from gridii._docs import with_docs
from gridii._files import PathLike
from gridii._lengths import are_unit
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.simulation import given_lengths, seeded_path, seeded_timed_path
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.hypothesis import HypothesisTest
from gridii.errors import IntervalWarning, ParameterError
from gridii.markets.fitting.options import READING, FitOptions
from gridii.markets.fitting.updates import updated
from gridii.markets.results.quantities import quantity_table
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.forecast import checked_levels, forecast_table, period_sums, risk_row
from gridii.markets.risk.law import checked_level
from gridii.markets.risk.residual_tests import residual_tests
from gridii.results import saving
from gridii.results.hypotheses import tested
from gridii.results.summary import Summary, summarise, summarise_user

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORTFALL_LEVEL = 0.025  # the Basel Committee's
_with_a_fit = with_docs(
    fit=">>> import gridii\n>>> fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))"
)


@cache
def _index(*labels: str) -> pd.Index:
    """Make an index of strings once, since that costs pandas a tenth of a whole estimate."""
    return pd.Index(labels)


class NotInFit(ParameterError, AttributeError):
    """A fit lacks what is asked of it. As an ``AttributeError`` it lets ``hasattr`` and completion pass it over."""


class Fit:
    """A fitted model with the returns that it describes.

    Get one from ``estimate``, ``fix`` or ``load_fit``. A fit does not change, and can be pickled and copied.

    The estimate is in ``params``, ``conf_int``, ``derived`` and ``summary``, and the doubts about it in ``warnings``
    and ``p_value``. ``conditional_volatility`` and ``value_at_risk`` describe the sample, ``forecast`` looks ahead, and
    ``apply`` moves on to new data.

    A fit of a model of your own has the parameters with their uncertainty, the model check, ``statistics``,
    ``draws``, ``test``, ``summary``, ``plot`` and ``save``. All that is about returns raises a ``ParameterError``.
    """

    def __init__(self, filtered: FilteredSample) -> None:
        self._fitted: Any = filtered
        self._estimate: Estimate = filtered.estimate

    @property
    def _filtered(self) -> FilteredSample:
        return self._fitted

    @property
    def model(self) -> str:
        """The model's name, as ``estimate`` and ``simulate`` take it, or that of your own simulator."""
        return self._filtered.estimate.model.name

    @property
    def n(self) -> int:
        """The number of returns that the parameters were estimated from."""
        return self._estimate.n

    @property
    def method(self) -> str:
        """The estimator's name, as ``estimate`` takes it: "local" if it simulated, or "fixed" for given parameters."""
        return self._estimate.method

    @property
    def delta(self) -> float:
        """The sampling interval in the parameters' unit of time, or at unequal times the mean without outages."""
        return self._filtered.estimate.delta

    @property
    def cube_fingerprint(self) -> str | None:
        """The fingerprint of the cube that answered, or None if none did."""
        return self._estimate.fingerprint

    @property
    def driver(self) -> Driver:
        """The Lévy driver, with its given or estimated shape, in the parameters' unit of time."""
        return self._filtered.estimate.model.driver.at_spacing(1 / self.delta)

    @property
    def mean(self) -> float:
        """The mean return over an interval of the length ``delta``. Risk measures count on it only if it was given."""
        return self._filtered.preparation.mean

    @property
    def p_value(self) -> float | None:
        """The p-value of the model check, which is small if the model does not describe the data.

        The paper's and the classical estimators have no check, and give None.
        """
        return self._estimate.p_value

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimate, with its remedy."""
        return self._estimate.warning_texts

    @property
    def notes(self) -> list[str]:
        """What was read from the file, and what was done to the returns."""
        return list(self._filtered.sample.notes)

    def _names(self) -> pd.Index:
        return _index(*self._estimate.names).view()

    @property
    def params(self) -> pd.Series:
        """The model's parameters, and the driver's shape where it is estimated."""
        return pd.Series(self._estimate.values, self._names())

    def _warn_without_intervals(self) -> None:
        if reason := self._estimate.no_intervals:
            warn(f"This fit has no intervals: {reason}.", IntervalWarning, stacklevel=3)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of ``params``, or NaN with a warning if the estimator has none."""
        self._warn_without_intervals()
        return pd.DataFrame(self._estimate.covariance(), self._names(), self._names())

    @property
    def std_err(self) -> pd.Series:
        """The standard errors of ``params``, or NaN with a warning if the estimator has none."""
        self._warn_without_intervals()
        return pd.Series(self._estimate.std_err(), self._names())

    @_with_a_fit
    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Give an interval for each parameter.

        Parameters
        ----------
        level : float, default 0.95
            The share of samples in which the interval should hold the truth.

        Returns
        -------
        pandas.DataFrame
            The columns ``lower`` and ``upper``. If the estimator has no intervals they are NaN, and a warning says why.

        Examples
        --------
        $fit
        >>> lower, upper = fit.conf_int().loc["phi"]
        >>> lower < 0.038 < upper
        True
        """
        ends = self._estimate.interval(interval_level(level))
        self._warn_without_intervals()
        return pd.DataFrame(ends, self._names(), _index("lower", "upper").view(), copy=False)

    @_with_a_fit
    def draws(self, count: int = 4000, *, seed: int | None = None) -> pd.DataFrame:
        """Draw the parameters from their uncertainty, to carry that into any function of them.

        Their quantiles are the intervals. Where a fit warns of other readings, each reading gives an equal share of
        the draws, and the intervals, which take in every reading's own, are somewhat wider. On an autoregressive cube
        an interval also reaches the estimate.

        Parameters
        ----------
        count : int, default 4000
            The number of draws. They come from about a thousand weighted points, so some repeat.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        pandas.DataFrame
            A column for each parameter. If the estimator has no intervals they are NaN, and a warning says why.

        Examples
        --------
        $fit
        >>> draws = fit.draws(4000, seed=1)
        >>> lower, upper = (draws["phi"] / draws["eta"]).quantile([0.025, 0.975])
        >>> lower < 0.038 / 0.053 < upper
        True
        """
        count = whole("count", count)
        generator = np.random.default_rng(None if seed is None else whole("seed", seed, least=0))
        uncertainty = self._estimate.uncertainty
        if isinstance(uncertainty, str):
            self._warn_without_intervals()
            return pd.DataFrame(np.nan, pd.RangeIndex(count), self._names())
        return pd.DataFrame(uncertainty.draws.resampled(count, generator).T * self._estimate.units, None, self._names())

    @_with_a_fit
    def test(self, /, **values: float) -> HypothesisTest:
        """Test that some parameters have given values, by how far those raise the distance from the sample.

        The p-value allows for a value at the end of a cube's axis, where the usual χ² law does not hold.

        Parameters
        ----------
        **values : float
            The value of each parameter under the hypothesis, such as ``kappa=0``.

        Returns
        -------
        HypothesisTest
            Its ``p_value`` and its ``statistic``.

        Raises
        ------
        ParameterError
            If a name is unknown or a value lies outside the cube; for the paper's and the classical estimators; and
            for a saved fit whose cube is gone.

        Examples
        --------
        $fit
        >>> fit.test(phi=0.038).p_value > 0.05, fit.test(phi=0.1).p_value > 0.05
        (True, False)
        """
        return tested(self._estimate, values)

    @property
    def statistics(self) -> pd.DataFrame:
        """Each entry of the auxiliary statistic: ``observed``, and its mean ``fitted`` and its ``std`` at the estimate.

        Where the model check rejects, the entries that lie many ``std`` from ``fitted`` show what the model misses.
        The paper's and the classical estimators have none, and raise a ``ParameterError``.
        """
        if self._estimate.compare is None:
            raise NotInFit(
                "This fit holds no statistics: its method matches none by their law, or an earlier release saved it. "
                "Estimate it with the default method."
            )
        labels, *columns = self._estimate.compare()
        return pd.DataFrame(np.column_stack(columns), pd.Index(labels, name="entry"), ["observed", "fitted", "std"])

    @_with_a_fit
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
        $fit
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

    @_with_a_fit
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
        $fit
        >>> bool(fit.residual_tests().loc["ARCH-LM", "p_value"] > 0.01)
        True
        """
        filtered = self._filtered
        centred = filtered.sample.values - filtered.means()
        return residual_tests(filtered.residuals(), centred, filtered.model_law, whole("lags", lags))

    @_with_a_fit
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
        $fit
        >>> breaches = fit.returns < -fit.value_at_risk(0.05)
        >>> f"{breaches.mean():.0%}"
        '5%'
        """
        return self._series(self._filtered.value_at_risk(level), "value_at_risk")

    @_with_a_fit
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
        $fit
        >>> fit.forecast(5, levels=[0.01]).columns.tolist()
        ['variance', 'VaR 1%', 'ES 1%']
        """
        levels = checked_levels(levels)
        steps, ends, lasts = self._filtered.future.asked(horizon, times, until)
        labels = self._filtered.sample.result_labels
        shown = ends.to_period(labels.freq) if isinstance(labels, pd.PeriodIndex) and ends is not None else ends
        table = forecast_table(self._filtered.forecast(steps, cumulative, bool(levels), lasts=lasts), levels, shown)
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
        levels = [checked_level(level)]
        ahead = self._filtered.future.usual(1)
        (step,) = self._filtered.forecast(ahead.steps, cumulative=False)
        variance, _, shortfall = risk_row(step, levels)
        shares = self._filtered.risk_shares(ahead)
        columns = {"position": portfolio.positions, "volatility": shares * variance**0.5, "ES": shares * shortfall}
        return pd.DataFrame(columns, pd.Index(portfolio.names, name="holding", tupleize_cols=False))

    @_with_a_fit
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
    ) -> "Fit":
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
        Fit
            A fit of the new returns.

        Raises
        ------
        DataError
            If the data cannot be used, have dates at another spacing, or are in other units.

        Examples
        --------
        $fit
        >>> after_a_fall = fit.apply([-6.0], follows=True)
        >>> bool(after_a_fall.forecast(1).loc[1, "variance"] > fit.forecast(1).loc[1, "variance"])
        True
        """
        for name in reading.keys() - READING:
            raise ParameterError(f"Unknown option {name!r}. {nearest(name, READING)}")
        options = FitOptions(times=times, events=events, predictors=predictors, positions=positions, reading=reading)
        filtered = updated(self._filtered, returns, options, follows)
        for warning in filtered.estimate.warnings:
            if str(warning) not in self.warnings:
                warn(warning, stacklevel=2)
        return Fit(filtered)

    @_with_a_fit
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
        $fit
        >>> fit.simulate_paths(horizon=5, paths=200, seed=1).shape
        (200, 5)
        """
        seed = None if seed is None else whole("seed", seed, least=0)
        steps, _, lasts = self._filtered.future.asked(horizon, times, until)
        try:
            return period_sums(self._filtered.paths(steps, whole("paths", paths), seed), lasts, axis=1)
        except MemoryError:
            count = len(steps.lengths)
            raise ParameterError(f"{paths:,} paths of {count:,} steps do not fit in memory. Ask for fewer.") from None

    @_with_a_fit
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
        $fit
        >>> fit.simulate(seed=2).shape
        (5000,)
        """
        model = self._filtered.estimate.model
        model.require_stationary()
        if times is not None:
            lengths = given_lengths(n, times) / self.delta
        elif n is None and not are_unit(self._filtered.steps.lengths):
            lengths = self._filtered.steps.lengths
        else:
            returns, _ = seeded_path(model, self.n if n is None else n, seed)
            return self.mean + returns
        returns, _ = seeded_timed_path(model, lengths, seed)
        return self.mean * lengths + returns

    @_with_a_fit
    def summary(self, level: float = 0.95) -> Summary:
        """Lay out the estimate, its intervals, what follows from it and the doubts about it.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals.

        Returns
        -------
        str
            Text for a terminal, which a notebook shows as tables.

        Examples
        --------
        $fit
        >>> print(fit.summary())
        COGARCH(1,1) fit
          Data          5,000 returns
          Method        indirect inference
        ...
        """
        return summarise(self._filtered, interval_level(level))

    @_with_a_fit
    def plot(self, kind: str = "all", *, horizon: int = 20) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        kind : str, default "all"
            "volatility" draws the returns with theirs, "distance" the confidence region of (η, φ), "forecast" a fan,
            "qq" the residuals against the model's law, and "autocorrelation" the clustering before and after the
            filter. "all" draws these five. "clock" draws a clock's lengths and factors, and "contributions" those of a
            portfolio's holdings. For a model of your own, "parameters" draws their uncertainty, "statistics" the
            entries against the model's, and "all" both.
        horizon : int, default 20
            The number of steps in the fan.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        $fit
        >>> fit.plot("volatility").savefig("volatility.png")
        """
        from gridii.markets.results.fit_plots import plot_fit
        from gridii.markets.results.other_plots import plot_contributions

        if kind == "contributions":
            return plot_contributions(
                self.contributions(_SHORTFALL_LEVEL), _SHORTFALL_LEVEL, self._filtered.sample.is_money
            )
        return plot_fit(self._filtered, kind, horizon)

    @_with_a_fit
    def save(self, path: PathLike) -> None:
        """Write the fit, with its returns, as versioned JSON that ``gridii.load_fit`` reads.

        Parameters
        ----------
        path : str or path
            The file, which is replaced whole or not at all.

        Raises
        ------
        GridiiError
            If the file holds something other than a saved fit, or one whose dates end later.

        Examples
        --------
        $fit
        >>> fit.save("fit.json")
        """
        saving.write(self._fitted, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the saved form, since an estimate holds functions that refer to its cube."""
        filtered = self._filtered
        labels = filtered.sample.labels, filtered.sample.own_labels, filtered.earlier_labels
        return fit_from_document, (saving.to_document(filtered), labels, self._estimate.warnings)

    def __copy__(self) -> "Fit":
        return type(self)(self._fitted)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<Fit {self.method}, n={self.n}: {values}; warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


class UserFit(Fit):
    """A ``Fit`` that knows its parameters and its statistic, and nothing of returns."""

    @property
    def _filtered(self) -> FilteredSample:
        raise NotInFit(
            f"This is for the continuous-time GARCH models. A fit of {self.model} has params, conf_int, std_err, "
            "covariance, p_value, statistics, draws, test, summary, plot and save."
        )

    @property
    def model(self) -> str:
        return self._fitted.simulator

    @property
    def notes(self) -> list[str]:
        return list(self._fitted.notes)

    def summary(self, level: float = 0.95) -> Summary:
        return summarise_user(self._fitted, interval_level(level))

    def plot(self, kind: str = "all", *, horizon: int = 20) -> "Figure":
        from gridii.plots.estimate import plot_estimate

        return plot_estimate(self._estimate, kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return fit_from_document, (saving.to_document(self._fitted), (), self._estimate.warnings)


def fit_of(fitted: Any) -> Fit:
    """The fit that shows what a fitter gave, or what was saved."""
    return Fit(fitted) if isinstance(fitted, FilteredSample) else UserFit(fitted)


@_with_a_fit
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
    $fit
    >>> fit.save("fit.json")
    >>> gridii.load_fit("fit.json").params.equals(fit.params)
    True
    """
    return fit_of(saving.read(path))


def fit_from_document(document: dict[str, Any], labels: tuple = (), warnings: tuple = ()) -> Fit:
    """Unpickle a fit from its saved form, and from the labels and doubts that JSON would hold as text.

    Pickles name this function, so it keeps its name and its place.
    """
    filtered = saving.from_document(document)
    if warnings:
        filtered = dataclasses.replace(filtered, estimate=dataclasses.replace(filtered.estimate, warnings=warnings))
    if not labels:
        return fit_of(filtered)
    dates, own_labels, earlier_labels = labels
    sample = dataclasses.replace(filtered.sample, labels=dates, own_labels=own_labels)
    return Fit(dataclasses.replace(filtered, sample=sample, earlier_labels=earlier_labels))


def filtered_sample_of(fit: Fit) -> FilteredSample:
    """What lies behind a fit, for the commands. It is not public."""
    return fit._filtered


def estimate_of(fit: Fit) -> Estimate:
    """Likewise, for a fit of any model."""
    return fit._estimate
