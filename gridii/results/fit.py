"""The result of every estimator."""

import dataclasses
import warnings
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridii._checks import interval_level, whole
from gridii._files import PathLike
from gridii.errors import (
    IdentificationWarning,
    InfiniteVarianceWarning,
    IntervalWarning,
    ModelCheckWarning,
    ParameterError,
)
from gridii.estimators.estimate import Estimate
from gridii.model.drivers import Driver
from gridii.model.simulation import seeded_path
from gridii.results import saving
from gridii.results.quantities import quantity_table
from gridii.results.summary import Summary, summarise
from gridii.risk.filtered_sample import Track
from gridii.risk.forecast import checked_levels, forecast_table, infinite_variance_note
from gridii.risk.residual_tests import residual_tests
from gridii.risk.updates import updated
from gridii.series.calendar import next_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _index(*labels: str) -> pd.Index:
    """Making an index of strings costs pandas a tenth of a whole estimate."""
    return pd.Index(labels)


class Fit:
    """A fitted model with the returns that it describes. Get one from ``estimate`` or ``load_fit``."""

    def __init__(self, track: Track) -> None:
        self._track, self._estimate = track, track.estimate

    @property
    def model(self) -> str:
        """The model's name, as ``estimate`` and ``simulate`` take it."""
        return self._estimate.model.name

    @property
    def n(self) -> int:
        """The number of returns that the parameters were estimated from."""
        return self._estimate.origin.n

    @property
    def method(self) -> str:
        return self._estimate.origin.method

    @property
    def delta(self) -> float:
        """The sampling interval in the parameters' unit of time."""
        return self._estimate.origin.delta

    @property
    def cube_fingerprint(self) -> str | None:
        return self._estimate.origin.fingerprint

    @property
    def driver(self) -> Driver:
        return self._estimate.model.driver.at_spacing(1 / self.delta)

    @property
    def mean(self) -> float:
        """The mean return per interval that the fit allows for."""
        return self._estimate.solution.mean

    @property
    def p_value(self) -> float | None:
        """Of the model check. A small one means that the model does not describe the data. Some methods have none."""
        return self._estimate.solution.p_value

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimate, with its remedy."""
        return self._estimate.warnings

    @property
    def notes(self) -> list[str]:
        """What was read from the file, and what was done to the returns."""
        return list(self._track.sample.notes)

    def _names(self) -> pd.Index:
        return _index(*self._estimate.names).view()

    @property
    def params(self) -> pd.Series:
        """The model's parameters, and the driver's shape where it is estimated."""
        return pd.Series(self._estimate.values.copy(), self._names())

    def _warn_without_intervals(self) -> None:
        if reason := self._estimate.no_intervals:
            warnings.warn(f"This fit has no intervals: {reason}.", IntervalWarning, stacklevel=3)

    @property
    def covariance(self) -> pd.DataFrame:
        self._warn_without_intervals()
        return pd.DataFrame(self._estimate.covariance(), self._names(), self._names())

    @property
    def std_err(self) -> pd.Series:
        self._warn_without_intervals()
        return pd.Series(self._estimate.std_err(), self._names())

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the parameters. If the estimator has none, they are NaN and a warning says why."""
        ends = self._estimate.interval(interval_level(level))
        self._warn_without_intervals()
        return pd.DataFrame(ends, self._names(), _index("lower", "upper").view(), copy=False)

    def derived(self, level: float = 0.95) -> pd.DataFrame:
        """Half-lives, the long-run volatility and more, with intervals. inf marks what is not finite.

        - ``long_run_volatility``: the standard deviation of a return over one unit of time.

        With one factor:

        - ``half_life``: ln 2/|Ψ(1)|, the time in which a shock to the expected variance halves.
        - ``typical_half_life``: ln 2/λ, the same along a typical path. It is finite even where the variance is not.
        - ``tail_index``: returns have the moments below this order. It is capped at 100.

        With two:

        - ``persistence``: the variance is finite if it is below 1.
        - ``slow_share``: the part of the persistence that is due to the slow factor.
        - ``fast_half_life``, ``slow_half_life``: a shock to the expected variance has a part that halves in each.
        """
        return quantity_table(self._estimate, interval_level(level))

    def _series(self, values: np.ndarray, name: str | None) -> pd.Series:
        return pd.Series(values, self._track.sample.index, name=name)

    @property
    def returns(self) -> pd.Series:
        return self._series(self._track.sample.values.copy(), self._track.sample.name)

    @property
    def conditional_volatility(self) -> pd.Series:
        """The standard deviation of each return given the earlier ones, in the returns' own units."""
        return self._series(self._track.volatility(), "volatility")

    @property
    def residuals(self) -> pd.Series:
        """Standardised: each return less the mean, over its conditional volatility."""
        return self._series(self._track.residuals(), "residual")

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """Ljung-Box, ARCH-LM, sign bias, Kolmogorov-Smirnov against the model's own law, and Jarque-Bera."""
        return residual_tests(self._track.residuals(), self._track.model_law, whole("lags", lags))

    def value_at_risk(self, level: float = 0.01) -> pd.Series:
        """The loss that each return exceeds with probability ``level``, given the earlier ones. For backtests."""
        return self._series(self._track.value_at_risk(level), "value_at_risk")

    def forecast(
        self, horizon: int = 10, levels: Sequence[float] = (0.01, 0.05), cumulative: bool = False
    ) -> pd.DataFrame:
        """A row for each step ahead: that step's variance, value at risk and expected shortfall. Losses are positive.

        With ``cumulative=True`` each row describes the sum of the returns up to that step. A last column
        ``date`` follows the sample's trading days, if it has dates.
        """
        levels = checked_levels(levels)
        table = forecast_table(self._track.steps(horizon, cumulative, with_laws=bool(levels)), levels)
        if (dates := next_labels(self._track.labels, horizon)) is not None:
            table["date"] = dates
        table.attrs["notes"] = infinite_variance_note(self._estimate.model)
        for note in table.attrs["notes"]:
            warnings.warn(note, InfiniteVarianceWarning, stacklevel=2)
        return table

    def apply(self, returns: Any, *, follows: bool = False) -> "Fit":
        """The same parameters on other returns or prices, in the same units and at the same spacing.

        Nothing is refitted. With ``follows=True`` they come right after this fit's, and the volatility carries on.
        Prices may then start with the fit's last row or with the one after it.
        """
        track = updated(self._track, returns, follows)
        for doubt in track.estimate.solution.warnings[len(self.warnings) :]:
            warnings.warn(doubt, stacklevel=2)
        return Fit(track)

    def simulate_paths(self, horizon: int = 10, paths: int = 1000, *, seed: int | None = None) -> np.ndarray:
        """The next returns from today's state, as an array (paths, horizon). They have the law of ``forecast``."""
        seed = None if seed is None else whole("seed", seed, least=0)
        try:
            return self._track.paths(horizon, whole("paths", paths), seed)
        except MemoryError:
            raise ParameterError(f"{paths:,} paths of {horizon:,} steps do not fit in memory. Ask for fewer.") from None

    def simulate(self, n: int | None = None, *, seed: int | None = None) -> np.ndarray:
        """Stationary returns of the fitted model, with its mean and without any time-of-day pattern."""
        model = self._estimate.model
        model.require_stationary()
        return self.mean + seeded_path(model, self.n if n is None else n, seed)[0]

    def summary(self, level: float = 0.95) -> Summary:
        """Text for a terminal, which a notebook shows as tables."""
        return summarise(self._estimate, self._track.sample, interval_level(level))

    def plot(self, kind: str = "all", *, horizon: int = 20) -> "Figure":
        """A matplotlib figure: "volatility", "distance", "qq", "autocorrelation", "forecast", or "all" of them."""
        from gridii.plots.fit import plot_fit

        return plot_fit(self._track, kind, horizon)

    def save(self, path: PathLike) -> None:
        """Write the fit, with its returns, as versioned JSON that ``gridii.load_fit`` reads."""
        saving.write(self._track, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A solution holds functions that refer to its cube, so a fit is pickled in its saved form."""
        track = self._track
        labels = track.sample.labels, track.sample.dropped_last, track.earlier_labels
        return fit_from_document, (saving.to_document(track), labels, track.estimate.solution.warnings)

    def __copy__(self) -> "Fit":
        return Fit(self._track)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<Fit {self.method}, n={self.n}: {values}; warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load_fit(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote."""
    return Fit(saving.read(path))


def fit_from_document(document: dict[str, Any], labels: tuple = (), doubts: tuple = ()) -> Fit:
    """Pickles name this function, so it keeps its name and its place. They keep what JSON would hold as text."""
    track = saving.from_document(document)
    if not labels:
        return Fit(track)
    sample = dataclasses.replace(track.sample, labels=labels[0], dropped_last=labels[1])
    estimate = Estimate(dataclasses.replace(track.estimate.solution, warnings=doubts), track.estimate.origin)
    return Fit(dataclasses.replace(track, estimate=estimate, sample=sample, earlier_labels=labels[2]))


def track_of(fit: Fit) -> Track:
    """The engine's way in, which is not public."""
    return fit._track


def forecast_doubts(fit: Fit) -> list[str]:
    """The warnings that bear on a forecast. A filter that is calibrated on the sample hardly needs the parameters."""
    track = track_of(fit)
    if not track.calibration:
        return fit.warnings
    doubts, of_parameters = (
        track.estimate.solution.warnings,
        (IdentificationWarning, IntervalWarning, ModelCheckWarning),
    )
    texts = [str(doubt) for doubt in doubts if not isinstance(doubt, of_parameters)]
    if any(isinstance(doubt, ModelCheckWarning) for doubt in doubts):
        texts.append(
            f"The model check rejects the model (p = {fit.p_value:.2g}), as it does for most long series. These "
            "forecasts are calibrated on the sample: `gridii backtest` shows how they have done."
        )
    return texts
