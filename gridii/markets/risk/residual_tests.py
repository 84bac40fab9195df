"""The usual tests on standardised residuals."""

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kolmogorov, ndtr, stdtr

from gridii.errors import DataError
from gridii.markets.risk.law import Law
from gridii.markets.series.screening import diagnose


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """The autocorrelations at the lags from 1 to ``lags``."""
    centred = values - values.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (centred @ centred)


def _ljung_box(values: np.ndarray, lags: int) -> float:
    n = len(values)
    return float(n * (n + 2) * np.sum(autocorrelations(values, lags) ** 2 / (n - np.arange(1, lags + 1))))


def _arch_lm(residuals: np.ndarray, lags: int) -> float:
    """Engle's n·R² from the regression of the squares on their lags."""
    rows = np.lib.stride_tricks.sliding_window_view(residuals**2, lags + 1)
    covariance = np.cov(rows.T)
    coefficients, *_ = np.linalg.lstsq(covariance[:-1, :-1], covariance[-1, :-1])
    return float(len(rows) * covariance[-1, :-1] @ coefficients / covariance[-1, -1])


def _engle_ng(residuals: np.ndarray, centred: np.ndarray) -> dict[str, tuple[float, float]]:
    """Regress the squared residuals on the last return's sign, and on its size after a fall and after a rise.

    It gives Engle and Ng's (1993) three t ratios, and their joint test n·R².
    """
    last = centred[:-1] / centred.std()
    terms = np.column_stack([np.ones(len(last)), last < 0, np.minimum(last, 0), np.maximum(last, 0)])
    squares = residuals[1:] ** 2
    inverse = np.linalg.pinv(terms.T @ terms)
    coefficients = inverse @ (squares @ terms)
    errors = squares - terms @ coefficients
    degrees = len(squares) - terms.shape[1]
    with np.errstate(all="ignore"):
        _, *ratios = coefficients / np.sqrt(inverse.diagonal() * (errors @ errors) / degrees)
    names = "Engle-Ng, sign", "Engle-Ng, negative size", "Engle-Ng, positive size"
    rows = {name: (ratio, 2 * stdtr(degrees, -abs(ratio))) for name, ratio in zip(names, ratios, strict=True)}
    joint = len(squares) * (1 - errors.var() / squares.var())
    return rows | {"Engle-Ng, joint": (joint, chdtrc(len(names), joint))}


def residual_tests(residuals: np.ndarray, centred: np.ndarray, law: Law, lags: int) -> pd.DataFrame:
    """A row for each test, with its statistic and p-value.

    ``centred`` are the returns less their mean, and ``law`` is that of a residual under the fitted model.
    """
    from scipy import stats  # slow to import

    n = len(residuals)
    if n < max(30, 3 * lags):
        raise DataError(f"{n} residuals are too few for tests at {lags} lags. Use more data or fewer lags.")
    gap = stats.ks_1samp(residuals, law.cdf, method="asymp").statistic  # its p-value would take the law as exact
    leverage = diagnose(residuals).leverage
    chi_squared = {
        "Ljung-Box": _ljung_box(residuals, lags),
        "Ljung-Box, squares": _ljung_box(residuals**2, lags),
        "ARCH-LM": _arch_lm(residuals, lags),
    }
    rows = {name: (value, chdtrc(lags, value)) for name, value in chi_squared.items()} | {
        "Sign bias": (leverage, 2 * ndtr(-abs(leverage))),
        "Kolmogorov-Smirnov": (gap, kolmogorov(gap / math.sqrt(1 / n + 1 / len(law.values)))),
        "Jarque-Bera": tuple(stats.jarque_bera(residuals)),
        **_engle_ng(residuals, centred),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p_value"])
