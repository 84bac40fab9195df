"""How a walk's forecasts did: their mean losses, and the tests of their breaches."""

import numpy as np
import pandas as pd

from gridii.risk.breach_tests import BASEL_DAYS, breach_tests, shortfall_test, traffic_light
from gridii.risk.forecast import level_text


def _qlike(outcomes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # the baseline's variance is 0 after a long run of zeros
        return np.log(variances) + outcomes**2 / variances


def _quantile_loss(outcomes: np.ndarray, values_at_risk: np.ndarray, level: float) -> np.ndarray:
    breached = outcomes < -values_at_risk
    return (level - breached) * (outcomes + values_at_risk)


def _mean_losses(outcomes: np.ndarray, forecasts: np.ndarray, levels: list[float]) -> pd.Series:
    """``forecasts`` has a column of variances, and then one of values at risk for each level."""
    variances, *values_at_risk = forecasts.T
    losses = {"QLIKE": _qlike(outcomes, variances)}
    for level, own in zip(levels, values_at_risk, strict=True):
        losses[f"quantile loss {level_text(level)}"] = _quantile_loss(outcomes, own, level)
    return pd.DataFrame(losses).mean()


def loss_table(table: pd.DataFrame, baseline: np.ndarray, levels: list[float]) -> pd.DataFrame:
    """A row for each loss, with its mean over the table's forecasts and over the baseline's."""
    outcomes = table["return"].to_numpy()
    own = table[["variance", *(f"VaR {level_text(level)}" for level in levels)]].to_numpy()
    return pd.DataFrame(
        {"gridii": _mean_losses(outcomes, own, levels), "baseline": _mean_losses(outcomes, baseline, levels)}
    )


def breach_table(table: pd.DataFrame, levels: list[float]) -> pd.DataFrame:
    """A row for each level, with the count of breaches, the tests' p-values and the traffic light."""
    rows = {}
    for level in levels if len(table) else ():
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
