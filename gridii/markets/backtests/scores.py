"""How a walk's forecasts did: their mean losses, and the tests of their breaches."""

from typing import Any

import numpy as np
import pandas as pd

from gridii.markets.backtests.breach_tests import BASEL_DAYS, breach_tests, shortfall_test, traffic_light
from gridii.markets.clock.dates import DAY, as_dates, seconds_of
from gridii.markets.clock.hours import LONGEST_BAR
from gridii.markets.risk.forecast import level_text

NO_LIGHT = "none"
_LONGEST_DAY = 3.5 * DAY  # a weekend


def _qlike(outcomes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # the baseline's variance is 0 after a long run of zeros
        return np.log(variances) + outcomes**2 / variances


def _quantile_loss(outcomes: np.ndarray, values_at_risk: np.ndarray, level: float) -> np.ndarray:
    breached = outcomes < -values_at_risk
    return (level - breached) * (outcomes + values_at_risk)


def _losses(outcomes: np.ndarray, forecasts: np.ndarray, levels: list[float]) -> pd.DataFrame:
    """``forecasts`` has a column of variances, and then one of values at risk for each level."""
    variances, *values_at_risk = forecasts.T
    losses = {"QLIKE": _qlike(outcomes, variances)}
    for level, own in zip(levels, values_at_risk, strict=True):
        losses[f"quantile loss {level_text(level)}"] = _quantile_loss(outcomes, own, level)
    return pd.DataFrame(losses)


def own_losses(table: pd.DataFrame, levels: list[float]) -> pd.DataFrame:
    """A row of losses for each of the table's forecasts."""
    forecasts = table[["variance", *(f"VaR {level_text(level)}" for level in levels)]].to_numpy()
    return _losses(table["return"].to_numpy(), forecasts, levels).set_axis(table.index)


def loss_table(table: pd.DataFrame, baseline: np.ndarray, levels: list[float]) -> pd.DataFrame:
    """A row for each loss, with its mean over the table's forecasts and over the baseline's."""
    of_baseline = _losses(table["return"].to_numpy(), baseline, levels)
    return pd.DataFrame({"gridii": own_losses(table, levels).mean(), "baseline": of_baseline.mean()})


def _are_days(labels: pd.Index) -> bool:
    """Whether rows are days. Those without dates are taken to be."""
    dates = as_dates(labels)
    if dates is None or len(dates) < 2:
        return True
    return bool(LONGEST_BAR < np.median(np.diff(seconds_of(dates))) < _LONGEST_DAY)


def _light(table: pd.DataFrame, level: float, horizon: int) -> dict[str, Any]:
    """Basel's light on the last rows, in which one without a forecast or an outcome counts as an exception."""
    last = table[-BASEL_DAYS:]
    exceptions = ~(last["return"].to_numpy() >= -last[f"VaR {level_text(level)}"].to_numpy())
    if horizon > 1 or not _are_days(last.index):
        return {"traffic_light": NO_LIGHT, "exceptions": np.nan}
    return {"traffic_light": traffic_light(exceptions, level), "exceptions": int(exceptions.sum())}


def breach_table(table: pd.DataFrame, levels: list[float], horizon: int) -> pd.DataFrame:
    """A row for each level, with the count of breaches, the tests' p-values and the traffic light."""
    apart = table[::horizon]  # forecasts that overlap would bunch their breaches
    tested = apart[np.isfinite(apart[["return", "variance"]].to_numpy()).all(axis=1)]
    rows = {}
    for level in levels if len(tested) else ():
        breaches = tested["return"].to_numpy() < -tested[f"VaR {level_text(level)}"].to_numpy()
        tests = breach_tests(breaches, level) | {"shortfall": shortfall_test(tested["share"].to_numpy(), level)}
        rows[level] = {
            "forecasts": len(breaches),
            "breaches": int(breaches.sum()),
            "rate": breaches.mean(),
            **{f"p_{name}": test.p_value for name, test in tests.items()},
            **_light(table, level, horizon),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")
