"""Out-of-sample forecasts, and how they did."""

import textwrap
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridii._checks import whole
from gridii._progress import progress_bar
from gridii._text import counted, label_text, printable
from gridii.errors import DataError, FailedWindowWarning, GridiiWarning, OutlierWarning, RangeWarning, SplitWarning
from gridii.estimators.cube_limits import check_length
from gridii.model.two_factor import TwoFactor
from gridii.results.batch import batch_estimator
from gridii.results.summary import WIDTH, Summary, number
from gridii.risk.breach_tests import BASEL_DAYS, BASEL_LEVEL, breach_tests, shortfall_test, traffic_light
from gridii.risk.forecast import checked_horizon, checked_levels, level_text
from gridii.risk.walk_forward import Block, Plan, baseline, replay
from gridii.series.conversion import as_sample
from gridii.series.sample import Sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_EXPECTED = 5  # breaches, below which the tests can hardly tell anything


class Backtest:
    """Get one from ``backtest``.

    - ``forecasts``: a row for each return after the first window. Over a longer horizon a row describes the sum of
      that return and the following ones.
    - ``losses``: QLIKE and the quantile losses, beside those of an exponentially weighted average. Lower is better.
    - ``tests``: for each level, the breaches, the tests' p-values and the traffic light.
    - ``windows``: each fit's ``status`` and ``message``, under the label of its first forecast.
    - ``warnings``: the doubts about the whole.
    """

    def __init__(
        self, title: str, sample: Sample, plan: Plan, blocks: list[Block], doubts: list[GridiiWarning]
    ) -> None:
        self._title, self._plan, self._name = title, plan, sample.name
        whole_table, places = pd.concat([block.table for block in blocks]), slice(plan.window, None)
        self.forecasts, self.warnings = whole_table.drop(columns="share"), list(map(str, doubts))
        self.windows = pd.DataFrame(
            {
                "status": ["failed" if b.failure else "warning" if b.doubts else "ok" for b in blocks],
                "n": [block.n for block in blocks],
                "message": [str(b.failure) if b.failure else " ".join(map(str, b.doubts)) for b in blocks],
            },
            sample.index[plan.window :: plan.refit],
        )
        plain = baseline(sample.values, plan)[places]
        self._baseline = (
            plain if len(plain) == len(whole_table) else plain[sample.index[places].isin(whole_table.index)]
        )
        scored = np.isfinite(whole_table[["return", "variance"]].to_numpy()).all(axis=1)
        self.losses = self._losses(whole_table[scored], self._baseline[scored])
        apart = np.arange(len(scored)) % plan.horizon == 0  # forecasts that overlap would bunch their breaches
        self.tests = self._tests(whole_table[scored & apart])

    def _losses(self, table: pd.DataFrame, plain: np.ndarray) -> pd.DataFrame:
        levels, outcomes = self._plan.levels, table["return"].to_numpy()
        ours, found = table[["variance", *(f"VaR {level_text(level)}" for level in levels)]].to_numpy(), {}
        for name, (variances, *risks) in ("gridii", ours.T), ("baseline", plain.T):
            with np.errstate(all="ignore"):  # the baseline's variance is 0 after a long run of zeros
                rows = [np.log(variances) + outcomes**2 / variances]
            rows += [
                (level - (outcomes < -risk)) * (outcomes + risk) for level, risk in zip(levels, risks, strict=True)
            ]
            found[name] = pd.DataFrame(np.transpose(rows)).mean().to_numpy()
        return pd.DataFrame(found, ["QLIKE", *(f"quantile loss {level_text(level)}" for level in levels)])

    def _tests(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = {}
        for level in self._plan.levels if len(table) else ():
            breaches = (table["return"] < -table[f"VaR {level_text(level)}"]).to_numpy()
            tests = breach_tests(breaches, level) | {"shortfall": shortfall_test(table["share"].to_numpy(), level)}
            rows[level] = {
                "forecasts": len(breaches),
                "breaches": int(breaches.sum()),
                "rate": breaches.mean(),
                **{f"p_{name}": test.p_value for name, test in tests.items()},
                "traffic_light": traffic_light(breaches[-BASEL_DAYS:], level),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")

    def summary(self) -> Summary:
        plan, index = self._plan, self.forecasts.index
        failed = int((self.windows["status"] == "failed").sum())
        span = " to ".join(label_text(index[end]) for end in (0, -1))
        before = "all" if plan.expanding else f"the {plan.window:,}"
        facts = {
            "Forecasts": f"{len(index):,}{f' of {printable(self._name)}' if self._name else ''}, {span}",
            "Horizon": counted(plan.horizon, "step"),
            "Fits": f"{len(self.windows):,}, one every {plan.refit:,} returns on {before} before; {failed:,} failed",
        }
        tests = self.tests.rename(index=level_text, columns=_HEADINGS).rename_axis(None)
        tests = tests.assign(**{"Breach rate": tests["Breach rate"].map("{:.2%}".format)}) if len(tests) else tests
        tables = [self.losses.map(number), tests.astype(object).map(_cell).T][: 1 + bool(len(tests))]
        remarks = [
            "The baseline is an exponentially weighted variance with normal shocks. Lower losses are better, and a "
            f"small p-value speaks against the forecasts. Basel's light is for the level {BASEL_LEVEL:.0%}."
        ]
        if plan.horizon > 1:
            remarks.append(f"The tests take one forecast in {plan.horizon}, since the others overlap it.")
        if len(tests) and (self.tests["forecasts"] * self.tests.index).min() < _FEWEST_EXPECTED:
            remarks.append(f"Where fewer than {_FEWEST_EXPECTED} breaches are expected, the tests can hardly reject.")
        remarks += [f"Warning: {printable(text)}" for text in self.warnings]
        heading = "\n".join([f"{self._title} backtest", *(f"  {name:<14}{text}" for name, text in facts.items())])
        parts = [heading, *(table.to_string() for table in tables), *(textwrap.fill(text, WIDTH) for text in remarks)]
        return Summary.preformatted("\n\n".join(parts))

    def plot(self) -> "Figure":
        """A matplotlib figure: returns against the value at risk, the count of breaches, and the gain in QLIKE."""
        from gridii.plots.backtest import plot_backtest

        return plot_backtest(self.forecasts, self._baseline[:, 0], self._plan.levels, self._plan.horizon)

    def __repr__(self) -> str:
        return (
            f"<Backtest {len(self.forecasts):,} forecasts, {len(self.windows):,} fits; warnings: {len(self.warnings)}>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


_HEADINGS = {
    "forecasts": "Forecasts",
    "breaches": "Breaches",
    "rate": "Breach rate",
    "p_kupiec": "p of the rate (Kupiec)",
    "p_independence": "p of independence (Christoffersen)",
    "p_coverage": "p of both (Christoffersen)",
    "p_shortfall": "p of the shortfall (Du-Escanciano)",
    "traffic_light": f"Traffic light, last {BASEL_DAYS}",
}


def _cell(value: Any) -> str:
    return f"{value:.2g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value


def _doubts(sample: Sample, blocks: list[Block]) -> list[GridiiWarning]:
    """What is wrong with the data, once for each kind. The rest is in the table of windows."""
    doubts = list(sample.bars.doubts if sample.bars else ())
    for kind in RangeWarning, SplitWarning, OutlierWarning:
        if found := [doubt for block in blocks for doubt in block.doubts if isinstance(doubt, kind)]:
            doubts.append(kind(f"In some windows, such as this: {found[-1]}"))
    if failed := [block for block in blocks if block.failure]:
        text = f"{counted(len(failed), 'window')} of {len(blocks):,} failed, which leaves gaps in the forecasts."
        doubts.append(FailedWindowWarning(f"{text} The first: {failed[0].failure}"))
    return doubts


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
    **options: Any,
) -> Backtest:
    """Forecast each return after the first ``window`` from the past alone, and score the forecasts.

    ``returns`` may be a frame of prices, and ``options`` are those of ``estimate``. The model is "two-factor", unless
    ``model`` or a cube names another. It is fitted again every ``refit`` returns, on the last ``window`` of them or
    with ``expanding=True`` on all.
    """
    model = TwoFactor.name if model is None and options.get("cube") is None else model
    estimator, sample = batch_estimator(options | {"model": model}), as_sample(returns)
    plan = Plan(
        whole("window", window), whole("refit", refit), checked_horizon(horizon), checked_levels(levels), expanding
    )
    if (left := len(sample.values) - plan.window) < plan.horizon:
        raise DataError(
            f"The sample has {len(sample.values):,} returns, which leaves nothing to forecast after a window of "
            f"{plan.window:,}. Take a shorter window, or a longer sample."
        )
    if estimator.cube:
        check_length(estimator.cube, plan.window)
    blocks = []
    with progress_bar("Backtesting", -(-left // plan.refit), progress) as bar:
        for block in replay(estimator, sample, plan):
            blocks.append(block)
            bar.update()
    if blocks[0].failure and all(block.table["variance"].isna().all() for block in blocks):
        raise type(blocks[0].failure)(f"Every window failed. The first: {blocks[0].failure}")
    doubts = _doubts(sample, blocks)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return Backtest(estimator.kind.title, sample, plan, blocks, doubts)
