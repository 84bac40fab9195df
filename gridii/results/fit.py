"""The result of every estimator."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridii._checks import probability, whole
from gridii._files import PathLike
from gridii.errors import GridiiWarning, ParameterError
from gridii.estimators.solution import Solution, Uncertainty
from gridii.model.drivers import Driver
from gridii.model.simulation import simulate
from gridii.results import quantities
from gridii.risk import forecast
from gridii.risk import residual_tests as residuals
from gridii.risk.filter import filter_of, tail_risk
from gridii.series.intraday import DailyPattern
from gridii.series.sample import Sample, as_sample, check_returns, matched_to

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gridii.results.summary import Summary


@dataclass(frozen=True)
class Origin:
    method: str
    n: int
    delta: float
    cube: str | None
    fingerprint: str | None
    equal_spacing: bool = True


@cache
def _index(*labels: str) -> pd.Index:
    """Making an index of strings costs pandas a tenth of a whole estimate."""
    return pd.Index(labels)


class Fit:
    """A fitted COGARCH(1,1) model with the returns that it describes. Get one from ``estimate`` or ``load_fit``."""

    def __init__(
        self,
        solution: Solution,
        origin: Origin,
        sample: Sample,
        pattern: DailyPattern | None = None,
        first_variance: float | None = None,
    ) -> None:
        self._solution, self._origin, self._sample = solution, origin, sample
        self._pattern, self._first_variance = pattern, first_variance
        model, delta, count = solution.model, origin.delta, 3 + solution.estimates_shape
        self._model = model
        self._names = ("beta", "eta", "phi", model.driver.shape_name)[:count]
        self._units = 1 / delta ** np.array([2, 1, 1, model.driver.time_power][:count])  # per interval → the user's
        self._values = np.array([model.beta, model.eta, model.phi, model.driver.shape][:count]) * self._units

    @property
    def n(self) -> int:
        """The number of returns that the parameters were estimated from."""
        return self._origin.n

    @property
    def method(self) -> str:
        return self._origin.method

    @property
    def delta(self) -> float:
        """The sampling interval in the parameters' unit of time."""
        return self._origin.delta

    @property
    def cube_fingerprint(self) -> str | None:
        return self._origin.fingerprint

    @property
    def driver(self) -> Driver:
        return self._model.driver.at_spacing(1 / self.delta)

    @property
    def mean(self) -> float:
        """The mean return per interval that the fit allows for."""
        return self._solution.mean

    @property
    def p_value(self) -> float | None:
        """Of the model check. A small one means that COGARCH(1,1) does not describe the data. Garch cubes give it."""
        return self._solution.p_value

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimate, with its remedy."""
        return list(self._solution.warnings)

    @property
    def notes(self) -> list[str]:
        """What was read from the file, and what was done to the returns."""
        return list(self._sample.notes)

    def _labelled(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, _index(*self._names).view())

    @property
    def params(self) -> pd.Series:
        """beta, eta and phi, and the driver's shape where it is estimated."""
        return self._labelled(self._values.copy())

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        try:
            return self._solution.uncertainty()
        except np.linalg.LinAlgError:
            return "the sample does not identify all three parameters"

    def _no_intervals(self, columns: int) -> np.ndarray:
        warnings.warn(f"This fit has no intervals: {self._uncertainty}.", GridiiWarning, stacklevel=4)
        return np.full((len(self._names), columns), np.nan)

    def _covariance(self) -> np.ndarray:
        if isinstance(self._uncertainty, str):
            return self._no_intervals(len(self._names))
        return self._uncertainty.covariance * np.outer(self._units, self._units)

    def _interval(self, level: float) -> np.ndarray:
        if isinstance(self._uncertainty, str):
            return self._no_intervals(2)
        return self._uncertainty.interval(level) * self._units[:, None]

    @property
    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance(), _index(*self._names).view(), _index(*self._names).view())

    @property
    def std_err(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self._covariance())))

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the parameters. If the estimator has none, they are NaN and a warning says why."""
        ends = self._interval(probability("level", level))
        return pd.DataFrame(ends, _index(*self._names).view(), _index("lower", "upper").view(), copy=False)

    def derived(self, level: float = 0.95) -> pd.DataFrame:
        """Half-lives, the long-run volatility and the tail index, with intervals. inf marks what is not finite.

        - ``half_life``: ln 2/|Ψ(1)|, the time in which a shock to the expected variance halves.
        - ``typical_half_life``: ln 2/λ, the same along a typical path. It is finite even where the variance is not.
        - ``long_run_volatility``: the standard deviation of a return over one unit of time.
        - ``tail_index``: returns have the moments below this order. It is capped at 100.
        """
        draws = None if isinstance(self._uncertainty, str) else self._uncertainty.draws
        return quantities.quantity_table(self._model, draws, self.delta, probability("level", level))

    def _series(self, values: np.ndarray, name: str | None) -> pd.Series:
        return pd.Series(values, self._sample.index, name=name)

    @property
    def returns(self) -> pd.Series:
        return self._series(self._sample.values.copy(), self._sample.name)

    @cached_property
    def _factors(self) -> np.ndarray | float:
        return self._pattern.at(self._sample.index) if self._pattern else 1.0

    @cached_property
    def _variances(self) -> np.ndarray:
        """Of each return and of the next, before the time-of-day factors."""
        if not self._origin.equal_spacing:
            raise ParameterError("Volatility and forecasts need equal spacing, and this fit has unequal times.")
        centred = self._sample.values / self._factors - self._solution.centre
        return filter_of(self._model).variances(centred, self._first_variance)

    @property
    def conditional_volatility(self) -> pd.Series:
        """The standard deviation of each return given the earlier ones, in the returns' own units."""
        return self._series(np.sqrt(self._variances[:-1]) * self._factors, "volatility")

    @property
    def residuals(self) -> pd.Series:
        """Standardised: each return less the mean, over its conditional volatility."""
        return self._series(
            (self._sample.values / self._factors - self.mean) / np.sqrt(self._variances[:-1]), "residual"
        )

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """Ljung-Box, ARCH-LM, sign bias, Kolmogorov-Smirnov against the model's own law, and Jarque-Bera."""
        values = self.residuals.to_numpy()
        return residuals.residual_tests(values, filter_of(self._model).residual_sizes, whole("lags", lags))

    def value_at_risk(self, level: float = 0.01) -> pd.Series:
        """The loss that each return exceeds with probability ``level``, given the earlier ones. For backtests."""
        volatility = np.sqrt(self._variances[:-1])
        quantile, _ = tail_risk(filter_of(self._model).residual_sizes, forecast.checked_level(level))
        return self._series((quantile * volatility - self.mean) * self._factors, "value_at_risk")

    def _forecast(self, horizon: int, levels: Sequence[float], cumulative: bool) -> pd.DataFrame:
        if whole("horizon", horizon) > forecast.LONGEST_HORIZON:
            raise ParameterError(f"horizon must be at most {forecast.LONGEST_HORIZON:,} steps, not {horizon:,}.")
        checked = list(dict.fromkeys(map(forecast.checked_level, np.atleast_1d(levels).tolist())))
        factors = self._pattern.after(self._sample.index, horizon) if self._pattern else np.ones(horizon)
        return forecast.forecast_table(self._model, self.mean, self._variances[-1], factors, checked, cumulative)

    def forecast(
        self, horizon: int = 10, levels: Sequence[float] = (0.01, 0.05), cumulative: bool = False
    ) -> pd.DataFrame:
        """A row for each step ahead: that step's variance, value at risk and expected shortfall. Losses are positive.

        With ``cumulative=True`` each row describes the sum of the returns up to that step.
        """
        table = self._forecast(horizon, levels, cumulative)
        for note in table.attrs["notes"]:
            warnings.warn(note, GridiiWarning, stacklevel=2)
        return table

    def apply(self, returns: Any, *, follows: bool = False) -> "Fit":
        """The same parameters on other returns, in the same units and at the same spacing. Nothing is refitted.

        With ``follows=True`` the returns come right after this fit's, and the volatility carries on from them.
        """
        sample, pattern = as_sample(returns), self._pattern
        check_returns(sample, least=1)
        sample, solution = matched_to(self._sample, sample, follows), self._solution
        if pattern:
            sample = pattern.without_closures(sample, self._sample.index if follows else None)
        if len(sample.values) >= 10:
            new, old = (np.quantile(np.abs(values), 0.75) for values in (sample.values, self._sample.values))
            if 0 < 20 * min(new, old) < max(new, old):
                text = f"The new returns are {new / old:.3g} times the size of the fit's. Check that the units agree."
                warnings.warn(text, GridiiWarning, stacklevel=2)
                solution = replace(solution, warnings=(*solution.warnings, text))
        return Fit(solution, self._origin, sample, pattern, float(self._variances[-1]) if follows else None)

    def simulate(self, n: int | None = None, *, seed: int | None = None) -> np.ndarray:
        """Stationary returns of the fitted model, with its mean and without any time-of-day pattern."""
        model, count = self._model, self.n if n is None else n
        return self.mean + simulate(model.beta, model.eta, model.phi, count, driver=model.driver, seed=seed)

    def summary(self, level: float = 0.95) -> "Summary":
        """Text for a terminal, which a notebook shows as tables."""
        from gridii.results.summary import summarise

        return summarise(self, probability("level", level))

    def plot(self, kind: str = "all", *, horizon: int = 20) -> "Figure":
        """A matplotlib figure: "volatility", "distance", "qq", "autocorrelation", "forecast", or "all" of them."""
        from gridii.plots.fit import plot_fit

        return plot_fit(self, kind, horizon)

    def save(self, path: PathLike) -> None:
        """Write the fit, with its returns, as versioned JSON that ``gridii.load_fit`` reads."""
        from gridii.results.saving import save_fit

        save_fit(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A solution holds functions that refer to its cube, so a fit is pickled in its saved form."""
        from gridii.results.saving import fit_from_document, fit_to_document

        return fit_from_document, (fit_to_document(self),)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in zip(self._names, self._values, strict=True))
        return f"<Fit {self.method}, n={self.n}: {values}; warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
