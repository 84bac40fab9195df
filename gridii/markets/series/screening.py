"""Warnings of the features of a sample that make a fit doubtful. They need no fit, so every estimator gets them."""

import math
from collections.abc import Iterator

import numpy as np

from gridii._arrays import share_true
from gridii._text import counted, label_text, listed, printable
from gridii._times import as_dates
from gridii.errors import (
    CorrelationWarning,
    DataError,
    DatesWarning,
    GridiiWarning,
    LeverageWarning,
    MeanWarning,
    NoClusteringWarning,
    OutlierWarning,
    ParameterError,
    ZeroReturnsWarning,
)
from gridii.markets.series.sample import Sample
from gridii.markets.series.scores import Diagnostics, diagnose

# Returns are in other units at this many times the expected size. A crisis makes them up to ten times larger, and
# percent a hundred.
OTHER_UNITS = 20
_FEWEST_TO_JUDGE = 30  # only new data for an existing fit can be shorter
_LEAST_ROUGHNESS = 0.4
_PRICES_REMEDY = "Pass returns, such as numpy.log(prices).diff().dropna(), or read the file with gridii.read_returns."
_MANY_ZEROS = 0.02  # this share of zeros is enough to move the estimate of C by a fifth
_CLUSTERING_SCORE = 2.6  # the larger of two one-sided scores passes this in under 1% of independent samples
_CLEAR_SCORE = 3.3  # two-sided, 0.1%
# A mean matters at _MEAN_SHARE of the mean square, and is real at _MEAN_ERRORS standard errors.
_MEAN_SHARE = 0.01
_MEAN_ERRORS = 4
STRONG_CORRELATION = 0.15  # a weaker correlation of consecutive returns is common in markets, and does little harm
_WILD = 40.0  # times the recent mean absolute return; a Laplace shock gets there once in 10¹⁷
_STALE_RUN = 8  # zeros in a row


def check_returns(sample: Sample, least: int) -> None:
    """Raise a ``DataError`` unless the sample can be returns, and has ``least`` of them or more."""
    values = sample.values
    if len(values) < least:
        raise DataError(f"The sample is too short: it has {len(values):,} returns, and {least:,} are needed. Add more.")
    lowest, highest = values.min(), values.max()
    if not np.isfinite(lowest) or not np.isfinite(highest):
        bad = np.flatnonzero(~np.isfinite(values))
        what = "NaN" if np.isnan(values[bad[0]]) else "infinite"
        raise DataError(
            f"The returns hold NaN or infinite values ({len(bad):,}); the first, at {sample.index[bad[0]]}, is {what}. "
            "Drop those rows, as returns.dropna() does for NaN, or mend the prices behind them."
        )
    if len(values) < _FEWEST_TO_JUDGE:
        return
    size = max(highest, -lowest)
    if highest - lowest <= 1e-12 * size:
        raise DataError("The returns are constant, so they have no volatility to estimate. Check the column.")
    if not 1e-30 < size < 1e30:
        raise DataError(f"The largest return is {size:.3g}, outside the range 1e-30 to 1e30. Rescale the returns.")
    if lowest >= 0:
        raise DataError(f"No value is negative, so these look like prices or gross returns. {_PRICES_REMEDY}")
    # The mean step over the mean distance from the mean is near 1.4 for returns, and near 0 for prices.
    if highest <= 0 or np.abs(np.diff(values)).sum() < _LEAST_ROUGHNESS * np.abs(values - values.mean()).sum():
        raise DataError(f"The values wander like prices or log prices, and not like returns. {_PRICES_REMEDY}")


def check_mean(mean: float, sample: Sample) -> None:
    """Refuse a given mean that is larger than the returns themselves, as a yearly one or one in percent would be."""
    size = float(np.abs(sample.values).mean())
    if len(sample.values) >= _FEWEST_TO_JUDGE and abs(mean - sample.values.mean()) > size:
        raise ParameterError(
            f"mean = {mean:g} is far from the returns, whose mean size is {size:.3g}. Give it per interval, and in "
            "their unit."
        )


def screen(sample: Sample, levelled: np.ndarray, keeps_mean: bool, symmetric: bool) -> Iterator[GridiiWarning]:
    """Warn of each feature of the sample that makes a fit doubtful.

    ``levelled`` are its returns, brought to a like size whatever their intervals. ``keeps_mean`` is whether the
    estimator squares the returns without taking off their mean, and ``symmetric`` whether its model treats falls and
    rises alike.
    """
    values = sample.values
    diagnostics = diagnose(levelled)
    if (zeros := share_true(values == 0)) > _MANY_ZEROS or bytes(_STALE_RUN) in (values != 0).tobytes():
        yield ZeroReturnsWarning(
            f"{zeros:.1%} of the returns are exactly zero, some perhaps in a row, which the parameters take for heavy "
            "tails. If a vendor has filled in days without trading, drop those with drop_closed=True (--drop-closed)."
        )
    yield from _score_warnings(diagnostics, len(values), symmetric)
    yield from outlier_warnings(sample, diagnostics.surprises)
    yield from repeated_dates(sample)
    if keeps_mean and values.mean() ** 2 > max(_MEAN_SHARE, _MEAN_ERRORS**2 / len(values)) * np.mean(values**2):
        yield MeanWarning("The mean of the returns is not negligible, and this estimator keeps it. Subtract it first.")


def outlier_warnings(sample: Sample, surprises: np.ndarray, wild: float = _WILD) -> Iterator[GridiiWarning]:
    """Warn of the returns whose ``surprises``, which are their sizes over the recent size, are more than ``wild``."""
    if len(rows := np.flatnonzero(surprises > wild)):
        places = listed([label_text(label) for label in sample.index[rows[-8:]]])
        yield OutlierWarning(
            f"The return at {places} is an outlier, up to {surprises.max():,.0f} times the recent size. The filter "
            "caps it at about eight volatilities. Check for a bad price."
        )


def repeated_dates(sample: Sample) -> Iterator[DatesWarning]:
    """Warn if the labels are dates, as such or in their history, and some stand more than once."""
    labels = sample.index
    is_dated = as_dates(labels) is not None or (sample.history is not None and sample.history.dates is not None)
    if is_dated and not labels.is_unique:
        repeats = labels[labels.duplicated()]
        yield DatesWarning(
            f"The date of {counted(len(repeats), 'row')} is that of an earlier one, first at {printable(repeats[0])}. "
            "Keep one price for each date, and take returns again. In a file of trades, every= (--every) does so."
        )


def _score_warnings(scores: Diagnostics, n: int, symmetric: bool) -> Iterator[GridiiWarning]:
    if not scores.clustering > _CLUSTERING_SCORE:  # a score of NaN shows none either
        yield NoClusteringWarning(
            "The returns show no clear volatility clustering, so eta and phi are hardly identified, and their "
            "estimates mostly reflect the range searched. Use a longer sample, or a model with constant volatility."
        )
    if symmetric and abs(scores.leverage) > _CLEAR_SCORE:
        more, less = ("falls", "rises") if scores.leverage < 0 else ("rises", "falls")
        yield LeverageWarning(
            f"There is a clear leverage effect (p = {math.erfc(abs(scores.leverage) / math.sqrt(2)):.1g}): volatility "
            f"grows more after {more} than after {less}, and this symmetric model treats them alike. It understates "
            f"risk after {more}; model='two-factor' allows for it."
        )
    if abs(scores.autocorrelation) > max(_CLEAR_SCORE, STRONG_CORRELATION * math.sqrt(n)):
        yield CorrelationWarning(
            "Consecutive returns are strongly correlated, which the model rules out. Forecasts of sums allow for that, "
            "and the parameters do not. Overlapping returns, stale prices, closes at different hours and bid-ask "
            "bounce cause it."
        )
