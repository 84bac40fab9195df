"""The result of a backtest: out-of-sample forecasts, and how they did."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridii.cogarch.models.base import Process
from gridii.errors import GridiiWarning
from gridii.markets.backtests.scores import breach_table, loss_table, own_losses
from gridii.markets.backtests.walk_forward import Settings, Window, baseline, joined_forecasts
from gridii.markets.series.sample import Sample
from gridii.results.backtest_summary import backtest_facts, summarise_backtest
from gridii.results.summary import Summary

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
        self,
        kind: type[Process],
        sample: Sample,
        settings: Settings,
        windows: list[Window],
        warnings: list[GridiiWarning],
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
        facts = backtest_facts(self._name, self.forecasts.index, self.windows, self._plan)
        return summarise_backtest(self._title, facts, self.losses, self.tests, self._plan.horizon, self.warnings)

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
        from gridii.plots.backtest import plot_backtest

        baseline_variances, *_ = self._baseline.T
        return plot_backtest(self.forecasts, baseline_variances, self._plan.levels, self._plan.horizon, self._is_money)

    def __repr__(self) -> str:
        counts = f"{len(self.forecasts):,} forecasts, {len(self.windows):,} fits"
        return f"<Backtest {counts}; warnings: {len(self.warnings)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
