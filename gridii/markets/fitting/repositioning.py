"""Carrying a portfolio's fit over to other positions.

Over the rows that are kept, let x be the returns of the old positions and y those of the new. The model is closed under
scaling, so all that is a variance is multiplied by (Σ|y|/Σ|x|)², and a mean by the slope Σxy/Σx². The rest stays as it
was fitted, which holds while y goes closely with the returns of the fitted positions.
"""

import dataclasses

import numpy as np
import pandas as pd

from gridii.errors import DataError, ParameterError, StaleWarning
from gridii.markets.fitting.sequels import FEWEST_SHARED
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.sample import Sample

_LEAST_LIKENESS = 0.8


def _on_shared_rows(first: pd.Series, second: pd.Series) -> np.ndarray:
    return pd.concat([first, second], axis=1, join="inner").to_numpy().T


def repositioned(old: FilteredSample, saved: Sample, past: Sample) -> tuple[FilteredSample, float, Portfolio]:
    """Give the fit in the scale of the ``past`` returns, that scale as a factor of variances, and their portfolio."""
    assert old.sample.portfolio
    assert past.portfolio
    proxy = old.preparation.proxy
    if proxy and past.bars and proxy.kind not in past.bars.measures:
        raise ParameterError("A fit cannot go from one holding to several, or back. Fit the new positions anew.")
    before, now = (pd.Series(sample.values, sample.index) for sample in (saved, past))
    x, y = _on_shared_rows(before, now)
    if len(x) < min(FEWEST_SHARED, len(before)):
        raise DataError(
            f"The new positions share only {len(x)} returns with the fit's last, and {FEWEST_SHARED} are needed to "
            "compare them. Pass follows=True, or a longer history of each new holding."
        )
    variance = float(np.abs(y).sum() / np.abs(x).sum()) ** 2

    fitted = old.sample.portfolio.fitted_returns
    fitted = before if fitted is None or len(fitted.index.intersection(now.index)) < FEWEST_SHARED else fitted
    likeness = float(np.corrcoef(_on_shared_rows(fitted, now))[0, 1])
    portfolio = dataclasses.replace(past.portfolio, fitted_returns=fitted, likeness=likeness)
    return old.rescaled(variance, mean_factor=float(x @ y / (x @ x))), variance, portfolio


def drift_warnings(portfolio: Portfolio | None) -> list[StaleWarning]:
    if portfolio is None or portfolio.likeness >= _LEAST_LIKENESS:
        return []
    return [
        StaleWarning(
            "The positions have changed too much for the saved parameters: their returns have a correlation of "
            f"{portfolio.likeness:.2f} with those of the fitted positions. Fit them again, on the whole history."
        )
    ]
