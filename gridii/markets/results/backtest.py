"""Forecasts made in the past: fit on a window, forecast each of the next returns from all before it, and move on."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from warnings import warn

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii import errors
from gridii._checks import whole
from gridii._progress import progress_bar
from gridii._text import counted, label_text, listed, printable
from gridii._times import as_dates
from gridii.cogarch.models.base import Process
from gridii.markets.clock.base import Steps, exchange_of
from gridii.markets.clock.days import uncovered_warnings
from gridii.markets.fitting.fitter import Fitter, with_best_model
from gridii.markets.fitting.options import FitOptions
from gridii.markets.results.scores import BASEL_DAYS, NO_LIGHT, breach_table, losses_of
from gridii.markets.risk.ahead import Ahead, checked_horizon
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.law import checked_levels, level_text, risk_columns
from gridii.markets.series.proxy import NEW_WEIGHT
from gridii.markets.series.sample import Sample, in_intervals
from gridii.markets.series.times import on_clock
from gridii.results.summary import WIDTH, Summarised, Summary, fact_lines, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPENING = 30  # returns that start the baseline's average


class Settings(NamedTuple):
    """The arguments of ``gridii.backtest`` that shape the walk."""

    window: int
    refit: int
    horizon: int
    levels: list[float]
    expanding: bool


class Window(NamedTuple):
    """One fit and its forecasts, for each return up to the next fit."""

    forecasts: np.ndarray  # the risk measures, and the share of the law that lies below what came; NaN without one
    n: int  # returns in the fit
    warnings: tuple[errors.GridiiWarning, ...] = ()
    failure: errors.GridiiError | None = None

    def status(self) -> tuple[str, int, str]:
        if self.failure:
            return "failed", self.n, str(self.failure)
        return "warning" if self.warnings else "ok", self.n, " ".join(map(str, self.warnings))


def _sums(values: np.ndarray, horizon: int, padding: float = np.nan) -> np.ndarray:
    """The sum of ``horizon`` values from each row on. Where they run out, the ``padding`` stands in."""
    return np.lib.stride_tricks.sliding_window_view(np.r_[values, np.full(horizon - 1, padding)], horizon).sum(axis=1)


def _forecasts(later: FilteredSample, summed: Sample, horizon: int, levels: list[float]) -> np.ndarray:
    """The ``Window.forecasts`` of the later returns. ``summed`` has all that they sum, whose times count as known."""
    if horizon == 1:
        volatility = later.volatility()
        shocks = (later.sample.values - later.drifts()) / volatility
        shares = sum(law.cdf(shocks) * weights for law, weights in later.filter.laws.over(later.steps))
        return np.column_stack([volatility**2, *later.losses(levels), shares])
    known = in_intervals(summed.times.steps, later.estimate.delta) if summed.times else Steps.usual(len(summed.values))
    past_the_end = Steps.plain(np.full(horizon, later.preparation.usual_length))
    steps = Steps._make(map(np.concatenate, zip(known, past_the_end, strict=True)))
    rows = []
    for row, outcome in enumerate(_sums(summed.values, horizon)[: len(later.sample.values)]):
        period = Ahead(steps.rows(slice(row, row + horizon)), np.array([horizon - 1]))
        total, _ = next(later.forecast(period, bool(levels), row))
        rows.append([*total.risk(levels), total.law.cdf(outcome - total.mean) if total.law else np.nan])
    return np.array(rows)


def _window(fitter: Fitter, sample: Sample, start: int, settings: Settings) -> Window:
    """Fit on the returns before the row ``start``, and forecast those from there to the next fit."""
    window, refit, horizon, levels, expanding = settings
    past = sample.rows(slice(0 if expanding else start - window, start))
    summed = sample.rows(slice(start, start + refit + horizon - 1))
    # A forecaster would have settled a recent ambiguous move. Here it counts as real.
    past = past.taken_as_real(past.recent_doubts())
    summed = summed.taken_as_real(summed.recent_doubts(len(summed.values)))
    labels = summed.result_labels[:refit]
    found = Window(np.full((len(labels), len(risk_columns(levels)) + 1), np.nan), len(past.values))
    usable = int(np.append(np.isfinite(summed.values[:refit]), False).argmin())
    try:
        fitted = fitter(past)
        if (clock := fitted.preparation.clock) and not summed.times:
            summed = on_clock(summed, clock, past.labels)
        if usable:
            ahead = summed if usable == len(summed.values) else summed.rows(slice(usable))
            later = fitted.continued(ahead, fitted.run.state(), fitted.labels)
            found = found._replace(warnings=later.estimate.warnings)
            found.forecasts[:usable] = _forecasts(later, summed, horizon, levels)
        if usable < len(labels):
            raise errors.DataError(f"The return at {labels[usable]} is not finite. Drop that row, or mend its price.")
    except errors.GridiiError as error:
        return found._replace(failure=error)
    return found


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


def _baseline(sample: Sample, horizon: int, levels: list[float]) -> pd.DataFrame:
    """Each row's sum of returns, and RiskMetrics' forecast of it. That averages squared returns per unit of time."""
    lengths = sample.times.lengths if sample.times else np.ones(len(sample.values))
    squares = sample.values**2 / lengths
    earlier_squares = np.r_[np.nanmean(squares[:_OPENING]), squares[:-1]]
    average = pd.Series(earlier_squares).replace(np.inf, np.nan).ewm(alpha=NEW_WEIGHT, adjust=False, ignore_na=True)
    variances = _sums(lengths, horizon, lengths[-1]) * average.mean().to_numpy()
    risks = {f"VaR {level_text(level)}": -ndtri(level) * np.sqrt(variances) for level in levels}
    return pd.DataFrame({"return": _sums(sample.values, horizon), "variance": variances, **risks}, sample.result_labels)


def _tests_text(tests: pd.DataFrame) -> str:
    if (tests["traffic_light"] == NO_LIGHT).all():
        tests = tests.drop(columns=["traffic_light", "exceptions"])
    formats = {"i": "{:,}", "f": "{:.2g}"}
    cells = tests.apply(lambda column: column.map(formats.get(column.dtype.kind, "{}").format))
    cells["rate"] = tests["rate"].map("{:.2%}".format)
    return cells.rename(index=level_text, columns=_HEADINGS).rename_axis(None).T.to_string()


class Backtest(Summarised):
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
    scores : pandas.DataFrame
        Each forecast's own losses, whose means are in ``losses``, for tests such as Diebold and Mariano's.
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

    def __init__(self, kind: type[Process], sample: Sample, plan: Settings, windows: list, warnings: list) -> None:
        self._kind, self._plan = kind, plan
        self._name, self._is_money = sample.name, sample.is_money
        self.model = kind.name
        self.notes = list(sample.notes)
        self.warnings = list(map(str, warnings))
        baseline = _baseline(sample, plan.horizon, plan.levels).iloc[plan.window :]
        rows = np.column_stack([baseline["return"], np.concatenate([window.forecasts for window in windows])])
        table = pd.DataFrame(rows, baseline.index, ["return", *risk_columns(plan.levels), "share"])
        self.forecasts = table.drop(columns="share")
        self.windows = pd.DataFrame(map(Window.status, windows), table.index[:: plan.refit], ["status", "n", "message"])
        self.scores, self._baseline = losses_of(table, plan.levels), losses_of(baseline, plan.levels)
        scored = np.isfinite(table[["return", "variance"]].to_numpy()).all(axis=1)
        self.losses = pd.DataFrame({"gridii": self.scores[scored].mean(), "baseline": self._baseline[scored].mean()})
        self.tests = breach_table(table, plan.levels, plan.horizon)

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
        parts = ["\n".join([f"{self._kind.title} backtest", *fact_lines(facts)]), self.losses.map(number).to_string()]
        parts += [_tests_text(self.tests)] if len(self.tests) else []
        remarks = [
            "The baseline is an exponentially weighted variance with normal shocks. Lower losses are better, and a "
            "small p-value speaks against the forecasts. Basel's light is for one day and the level 1%."
        ]
        if plan.horizon > 1:
            remarks.append(f"The tests take one forecast in {plan.horizon}, since the others overlap it.")
        if len(self.tests) and (self.tests["forecasts"] * self.tests.index).min() < _FEWEST_EXPECTED:
            remarks.append(f"Where fewer than {_FEWEST_EXPECTED} breaches are expected, the tests can hardly reject.")
        remarks += [f"Warning: {printable(text)}" for text in self.warnings]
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

        gains = self._baseline["QLIKE"].to_numpy() - self.scores["QLIKE"].to_numpy()
        return plot_backtest(self.forecasts, gains, self._plan.levels, self._plan.horizon, self._is_money)

    def __repr__(self) -> str:
        counts = f"{len(self.forecasts):,} forecasts, {len(self.windows):,} fits"
        return f"<Backtest {counts}; warnings: {len(self.warnings)}>"


def _warnings(sample: Sample, windows: list[Window]) -> list[errors.GridiiWarning]:
    """What is wrong with the data, once for each kind. The rest is in the table of windows."""
    warnings = list(sample.warnings)
    if sample.doubts is not None and (moves := list(filter(None, sample.doubts))):
        text = f"The move {listed(moves[-8:])} may be a split or another unit, and the backtest takes it as real."
        warnings.append(errors.SplitWarning(f"{text} If it is not, adjust the prices before it."))
    for kind in errors.RangeWarning, errors.OutlierWarning:
        if found := [warning for window in windows for warning in window.warnings if isinstance(warning, kind)]:
            warnings.append(kind(f"In some windows, such as this: {found[-1]}"))
    if failures := [window.failure for window in windows if window.failure]:
        text = f"{counted(len(failures), 'window')} of {len(windows):,} failed, which leaves gaps in the forecasts."
        warnings.append(errors.FailedWindowWarning(f"{text} The first: {failures[0]}"))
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
    window, refit, horizon = whole("window", window), whole("refit", refit), checked_horizon(horizon)
    settings = Settings(window, refit, horizon, checked_levels(levels), expanding)
    request = FitOptions.from_keywords(options | {"model": model, "positions": positions})
    sample = with_best_model(request, request.sample_of(returns), window)
    fitter = Fitter(request)
    if len(sample.values) < window + horizon:
        text = f"The sample has {len(sample.values):,} returns, which leaves nothing to forecast"
        raise errors.DataError(f"{text} after a window of {window:,}. Take a shorter window, or a longer sample.")
    fitter.check_length(window)
    starts = range(window, len(sample.values), refit)
    for warning in fitter.slowness_warning(len(starts)):
        warn(warning, stacklevel=2)
    windows = []
    with progress_bar("Backtesting", len(starts), progress) as bar:
        for start in starts:
            windows.append(_window(fitter, sample, start, settings))
            bar.update()
    first_failure = windows[0].failure
    if first_failure and all(np.isnan(found.forecasts).all() for found in windows):
        raise type(first_failure)(f"Every window failed. The first: {first_failure}")

    warnings = _warnings(sample, windows)
    if exchange := exchange_of(request.clock):
        warnings += uncovered_warnings(exchange, as_dates(sample.labels))
    for warning in warnings:
        warn(warning, stacklevel=2)
    return Backtest(fitter.estimator.kind, sample, settings, windows, warnings)
