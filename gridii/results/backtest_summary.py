"""A backtest as text."""

import textwrap
from typing import Any

import pandas as pd

from gridii._text import counted, label_text, printable
from gridii.markets.backtests.scores import BASEL_DAYS, BASEL_LEVEL, NO_LIGHT
from gridii.markets.backtests.walk_forward import Settings
from gridii.markets.risk.forecast import level_text
from gridii.results.summary import WIDTH, Summary, fact_lines, number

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


def backtest_facts(name: str | None, labels: pd.Index, windows: pd.DataFrame, settings: Settings) -> dict[str, str]:
    """What was forecast, and how. ``name`` and ``labels`` are those of the returns."""
    of_name = f" of {printable(name)}" if name else ""
    before = "all" if settings.expanding else f"the {settings.window:,}"
    failed = int((windows["status"] == "failed").sum())
    return {
        "Forecasts": f"{len(labels):,}{of_name}, {label_text(labels[0])} to {label_text(labels[-1])}",
        "Horizon": counted(settings.horizon, "step"),
        "Fits": f"{len(windows):,}, one every {settings.refit:,} returns on {before} before; {failed:,} failed",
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


def summarise_backtest(
    title: str, facts: dict[str, str], losses: pd.DataFrame, tests: pd.DataFrame, horizon: int, warnings: list[str]
) -> Summary:
    parts = ["\n".join([f"{title} backtest", *fact_lines(facts)]), losses.map(number).to_string()]
    if len(tests):
        parts.append(_tests_text(tests))
    remarks = _remarks(tests, horizon) + [f"Warning: {printable(text)}" for text in warnings]
    parts += [textwrap.fill(text, WIDTH) for text in remarks]
    return Summary.preformatted("\n\n".join(parts))
