"""The result of a backtest: out-of-sample forecasts, and how they did."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple
from warnings import warn

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii._checks import whole
from gridii._progress import progress_bar
from gridii._text import counted, label_text, listed, printable
from gridii._times import as_dates
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.errors import (
    DataError,
    FailedWindowWarning,
    GridiiError,
    GridiiWarning,
    OutlierWarning,
    RangeWarning,
    SplitWarning,
)
from gridii.markets.clock.base import CALENDAR, Steps, exchange_of
from gridii.markets.clock.days import uncovered_warnings
from gridii.markets.fitting.fitter import Fitter
from gridii.markets.fitting.options import FitOptions
from gridii.markets.results.forecast import with_best_model
from gridii.markets.results.scores import BASEL_DAYS, BASEL_LEVEL, NO_LIGHT, breach_table, loss_table, own_losses
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.sample_filter import checked_horizon, checked_levels, level_text, risk_columns, risk_row
from gridii.markets.series.proxy import NEW_WEIGHT
from gridii.markets.series.sample import Sample, in_intervals
from gridii.markets.series.times import on_clock
from gridii.results.summary import WIDTH, Summary, fact_lines, number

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
    drifts = later.drifts()
    laws = later.filter.laws.over(later.steps)
    losses = [loss for tail in laws.tails(levels) for loss in tail.of_returns(drifts, volatility)]
    return np.column_stack([volatility**2, *losses, laws.shares_below((later.sample.values - drifts) / volatility)])


def _many_step_forecasts(later: FilteredSample, summed: Sample, outcomes: np.ndarray, settings: Settings) -> np.ndarray:
    """``summed`` holds the returns that the forecasts sum, whose times count as known beforehand."""
    known = in_intervals(summed.times.steps, later.estimate.delta) if summed.times else Steps.usual(len(summed.values))
    past_the_end = Steps.plain(np.full(settings.horizon, later.preparation.usual_length))
    steps = Steps._make(map(np.concatenate, zip(known, past_the_end, strict=True)))
    rows = []
    for row, outcome in enumerate(outcomes.tolist()):
        *_, total = later.forecast(steps.rows(slice(row, row + settings.horizon)), True, bool(settings.levels), row)
        rows.append([*risk_row(total, settings.levels), total.law.cdf(outcome - total.mean) if total.law else np.nan])
    return np.array(rows)


def _window(fitter: Fitter, sample: Sample, start: int, settings: Settings) -> Window:
    """Fit on the returns before the row ``start``, and forecast those from there to the next fit."""
    past = sample.rows(slice(0 if settings.expanding else start - settings.window, start))
    summed = sample.rows(slice(start, start + settings.refit + settings.horizon - 1))
    # A forecaster would have settled a recent ambiguous move. Here it counts as real.
    past = past.taken_as_real(past.recent_doubts())
    summed = summed.taken_as_real(summed.recent_doubts(len(summed.values)))
    labels = summed.result_labels[: settings.refit]
    outcomes = _outcomes(summed.values, settings.horizon, len(labels))
    forecasts = np.full((len(labels), len(risk_columns(settings.levels)) + 1), np.nan)
    usable = int(np.append(np.isfinite(summed.values[: len(labels)]), False).argmin())
    warnings: tuple[GridiiWarning, ...] = ()
    try:
        fitted = fitter(past)
        if (clock := fitted.preparation.clock) and not summed.times:
            summed = on_clock(summed, clock, past.labels)
        if usable:
            ahead = summed if usable == len(summed.values) else summed.rows(slice(usable))
            later = fitted.continued(ahead, fitted.run.last_state, fitted.labels)
            warnings = later.estimate.warnings
            if settings.horizon == 1:
                forecasts[:usable] = _one_step_forecasts(later, settings.levels)
            else:
                forecasts[:usable] = _many_step_forecasts(later, summed, outcomes[:usable], settings)
        if usable < len(labels):
            raise DataError(f"The return at {labels[usable]} is not finite. Drop that row, or mend its price.")
    except GridiiError as error:
        return Window(labels, outcomes, forecasts, len(past.values), warnings, error)
    return Window(labels, outcomes, forecasts, len(past.values), warnings, None)


def walk_forward(fitter: Fitter, sample: Sample, settings: Settings) -> Iterator[Window]:
    """Yield each window.

    Two factors' forecasts over one step of the length 1 come from the window's own filter, and hardly rest on the
    parameters. So frequent fits may then start from the last one.
    """
    counts_rows = fitter.options.times is None and fitter.options.clock != CALENDAR
    is_often = settings.refit <= _OFTEN * settings.window
    if is_often and fitter.estimator.kind is TwoFactor and settings.horizon == 1 and counts_rows:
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


_FEWEST_EXPECTED = 5  # breaches, below which the tests can hardly tell anything
_HEADINGS = {
    "forecasts": "Forecasts",
    "breaches": "Breaches",
    "rate": "Breach rate",
    "p_kupiec": "p of the rate (Kupiec)",
    "p_independence": "p of independence (Christoffersen)",
    "p_coverage": "p of both (Christoffersen)",
    "p_shortfall": "p of the shortfall (Du-Escanciano)",
    "traffic_light": f"Traffic light, last {BASEL_DAYS}",
    "exceptions": "Its breaches and missing forecasts",
}


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2g}"
    return f"{value:,}" if isinstance(value, int) else value


def _tests_text(tests: pd.DataFrame) -> str:
    if (tests["traffic_light"] == NO_LIGHT).all():
        tests = tests.drop(columns=["traffic_light", "exceptions"])
    cells = tests.assign(rate=tests["rate"].map("{:.2%}".format)).astype(object).map(_cell)
    return cells.rename(index=level_text, columns=_HEADINGS).rename_axis(None).T.to_string()


def _remarks(tests: pd.DataFrame, horizon: int) -> list[str]:
    remarks = [
        "The baseline is an exponentially weighted variance with normal shocks. Lower losses are better, and a "
        f"small p-value speaks against the forecasts. Basel's light is for one day and the level {BASEL_LEVEL:.0%}."
    ]
    if horizon > 1:
        remarks.append(f"The tests take one forecast in {horizon}, since the others overlap it.")
    if len(tests) and (tests["forecasts"] * tests.index).min() < _FEWEST_EXPECTED:
        remarks.append(f"Where fewer than {_FEWEST_EXPECTED} breaches are expected, the tests can hardly reject.")
    return remarks


if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _window_row(window: Window) -> tuple[str, int, str]:
    if window.failure:
        return "failed", window.n, str(window.failure)
    return "warning" if window.warnings else "ok", window.n, " ".join(map(str, window.warnings))


class Backtest:
    """Forecasts that were made in the past, with their losses and tests.

    Get one from ``backtest``.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        A row for each return after the first window, under its label: ``return``, ``variance``, ``VaR 1%``, ``ES 1%``
        and so on. Over a longer horizon a row describes the sum of that return and the following ones. NaN marks a
        failed window, or a sum that runs past the end.
    losses : pandas.DataFrame
        The mean ``QLIKE``, ``quantile loss 1%`` and so on, for ``gridii`` and for the ``baseline``, which is an
        exponentially weighted variance with normal shocks. Lower is better.
    tests : pandas.DataFrame
        A row for each level: ``forecasts``, ``breaches``, ``rate``, the p-values ``p_kupiec``, ``p_independence``,
        ``p_coverage`` and ``p_shortfall``, and Basel's ``traffic_light`` with its count of ``exceptions``. That is for
        the last 250 rows, counts a missing forecast as a breach, and is "none" unless each forecast is for one day.
    windows : pandas.DataFrame
        Each fit's ``status``, ``n`` and ``message``, under the label of its first forecast.
    model : str
        The model's name.
    warnings : list of str
        The doubts about the whole.
    notes : list of str
        What was read, and what was done to it.
    """

    def __init__(
        self, kind: type[Process], sample: Sample, settings: Settings, windows: list[Window], warnings: list
    ) -> None:
        self._title = kind.title
        self.model = kind.name
        self._plan = settings
        self._name = sample.name
        self.notes = list(sample.notes)
        self._is_money = sample.is_money
        self.warnings = [str(warning) for warning in warnings]

        table = joined_forecasts(windows, settings.levels)
        self.forecasts = table.drop(columns="share")
        labels = sample.result_labels[settings.window :]
        self.windows = pd.DataFrame(map(_window_row, windows), labels[:: settings.refit], ["status", "n", "message"])
        self._baseline = baseline(sample, settings)[settings.window :]

        scored = np.isfinite(table[["return", "variance"]].to_numpy()).all(axis=1)
        self.losses = loss_table(table[scored], self._baseline[scored], settings.levels)
        self.tests = breach_table(table, settings.levels, settings.horizon)

    @property
    def scores(self) -> pd.DataFrame:
        """Each forecast's own losses, whose means are in ``losses``, for tests such as Diebold and Mariano's."""
        return own_losses(self.forecasts, self._plan.levels)

    def summary(self) -> Summary:
        """Lay out the losses and the tests as text.

        Returns
        -------
        str
            Text that a terminal and a notebook both show as it is laid out.

        Examples
        --------
        >>> import gridii
        >>> returns = gridii.simulate(0.04, 0.053, 0.038, 1500, seed=1)
        >>> print(gridii.backtest(returns, 1000, model="cogarch", progress=False).summary())
        COGARCH(1,1) backtest
          Forecasts     500, 1000 to 1499
        ...
        """
        plan, labels = self._plan, self.forecasts.index
        of_name = f" of {printable(self._name)}" if self._name else ""
        before = "all" if plan.expanding else f"the {plan.window:,}"
        failed = int((self.windows["status"] == "failed").sum())
        facts = {
            "Forecasts": f"{len(labels):,}{of_name}, {label_text(labels[0])} to {label_text(labels[-1])}",
            "Horizon": counted(plan.horizon, "step"),
            "Fits": f"{len(self.windows):,}, one every {plan.refit:,} returns on {before} before; {failed:,} failed",
        }
        parts = ["\n".join([f"{self._title} backtest", *fact_lines(facts)]), self.losses.map(number).to_string()]
        parts += [_tests_text(self.tests)] if len(self.tests) else []
        remarks = _remarks(self.tests, plan.horizon) + [f"Warning: {printable(text)}" for text in self.warnings]
        return Summary.preformatted("\n\n".join([*parts, *(textwrap.fill(text, WIDTH) for text in remarks)]))

    def plot(self) -> "Figure":
        """Draw the returns against the value at risk, the count of breaches, and the gain in QLIKE on the baseline.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gridii
        >>> returns = gridii.simulate(0.04, 0.053, 0.038, 1500, seed=1)
        >>> gridii.backtest(returns, 1000, model="cogarch", progress=False).plot().savefig("backtest.png")
        """
        from gridii.markets.results.plots import plot_backtest

        baseline_variances, *_ = self._baseline.T
        return plot_backtest(self.forecasts, baseline_variances, self._plan.levels, self._plan.horizon, self._is_money)

    def __repr__(self) -> str:
        counts = f"{len(self.forecasts):,} forecasts, {len(self.windows):,} fits"
        return f"<Backtest {counts}; warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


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
    window, refit = whole("window", window), whole("refit", refit)
    settings = Settings(window, refit, checked_horizon(horizon), checked_levels(levels), expanding)
    request = FitOptions.from_keywords(options | {"model": model, "positions": positions})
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
