"""Warnings of the features of a sample that make a fit doubtful. They need no fit, so every estimator gets them."""

import math
from collections.abc import Iterator

import numpy as np

from gridii.errors import (
    CorrelationWarning,
    DataError,
    GridiiWarning,
    LeverageWarning,
    MeanWarning,
    NoClusteringWarning,
    OutlierWarning,
    ParameterError,
    ZeroReturnsWarning,
)
from gridii.markets.series.labels import repeated_dates
from gridii.markets.series.sample import Sample
from gridii.markets.series.scores import Diagnostics, diagnose
from gridii.markets.series.splits import SUSPECT, likely_splits, split_warnings

# Returns are in other units at this many times the expected size. A crisis makes them up to ten times larger, and
# percent a hundred.
OTHER_UNITS = 20
_FEWEST_TO_JUDGE = 30  # only new data for an existing fit can be shorter
_LEAST_ROUGHNESS = 0.4
_PRICES_REMEDY = "Pass returns, such as numpy.log(prices).diff().dropna(), or read the file with gridii.read_returns."


def roughness(values: np.ndarray) -> float:
    """Measure the mean step over the mean distance from the mean: near 1.4 for returns, and near 0 for prices."""
    gaps = values - values.sum() / len(values)
    steps = values[1:] - values[:-1]
    spread = np.abs(gaps, out=gaps).sum()
    return float(np.abs(steps, out=steps).sum() / spread) if spread else 0.0


def check_returns(sample: Sample, least: int) -> None:
    """Raise a ``DataError`` unless the sample can be returns, and has ``least`` of them or more."""
    values = sample.values
    if len(values) < least:
        raise DataError(
            f"The sample is too short: it has {len(values):,} returns, and {least:,} are needed. Use a longer one."
        )
    lowest = values.min()
    highest = values.max()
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
    if highest <= 0 or roughness(values) < _LEAST_ROUGHNESS:
        raise DataError(f"The values wander like prices or log prices, and not like returns. {_PRICES_REMEDY}")


def check_mean(mean: float, sample: Sample) -> None:
    """Refuse a given mean that is larger than the returns themselves, as a yearly one or one in percent would be."""
    size = float(np.abs(sample.values).mean())
    if len(sample.values) >= _FEWEST_TO_JUDGE and abs(mean - sample.values.mean()) > size:
        raise ParameterError(
            f"mean = {mean:g} is far from the returns, whose mean size is {size:.3g}. Give it per interval, and in "
            "their unit."
        )


_MANY_ZEROS = 0.02  # this share of zeros is enough to move the estimate of C by a fifth
_STALE_RUN = 8  # zeros in a row
_CLUSTERING_SCORE = 2.6  # the larger of two one-sided scores passes this in under 1% of independent samples
_CLEAR_SCORE = 3.3  # two-sided, 0.1%
WILD = 40.0  # times the recent mean absolute return; a Laplace shock gets there once in 10¹⁷
# A mean matters at _MEAN_SHARE of the mean square, and is real at _MEAN_ERRORS standard errors.
_MEAN_SHARE = 0.01
_MEAN_ERRORS = 4
_STRONG_CORRELATION = 0.15  # a weaker correlation of consecutive returns is common in markets, and does little harm
_FEWEST_TO_SCREEN = 30
_MOST_NAMED = 8  # outliers in one warning


def screen(sample: Sample, levelled: np.ndarray, keeps_mean: bool, symmetric: bool) -> Iterator[GridiiWarning]:
    """Warn of each feature of the sample that makes a fit doubtful.

    ``levelled`` are its returns, brought to a like size whatever their intervals. ``keeps_mean`` is whether the
    estimator squares the returns without taking off their mean, and ``symmetric`` whether its model treats falls and
    rises alike.
    """
    diagnostics = diagnose(levelled)
    if not sample.portfolio:  # whose holdings are screened one by one
        yield from _zero_warnings(sample)
    yield from _score_warnings(diagnostics, len(sample.values), symmetric)
    if not sample.portfolio and diagnostics.surprises.max() > SUSPECT:
        yield from shock_warnings(sample, diagnostics.surprises, WILD)
    yield from repeated_dates(sample.labels, sample.history)
    if keeps_mean and _mean_matters(sample.values):
        yield MeanWarning(
            "The mean of the returns is not negligible, and this estimator does not remove it. Subtract it first."
        )


def screen_data(sample: Sample, earlier: np.ndarray) -> Iterator[GridiiWarning]:
    """Warn of the faults of the data themselves. Shocks are judged against any ``earlier`` returns too."""
    n = len(sample.values)
    values = np.r_[earlier, sample.values]
    if n >= _FEWEST_TO_SCREEN:
        yield from _zero_warnings(sample)
    if len(values) >= _FEWEST_TO_SCREEN:
        yield from shock_warnings(sample, diagnose(values).surprises[-n:], WILD)


def shock_warnings(sample: Sample, surprises: np.ndarray, wild: float) -> Iterator[GridiiWarning]:
    """Warn of splits, and of returns that are more than ``wild`` times the recent size.

    ``surprises`` are the returns' sizes over the recent size, shape (n,).
    """
    yield from split_warnings(sample, likely_splits(sample.values, surprises))
    outliers = np.flatnonzero(surprises > wild).tolist()
    if not outliers:
        return
    largest, *others = sorted(outliers, key=lambda row: -surprises[row])
    text = f"The return at {sample.index[largest]} is an outlier, {surprises[largest]:,.0f} times the recent size"
    if named := ", ".join(str(sample.index[row]) for row in sorted(others[: _MOST_NAMED - 1])):
        text += f", and there are others at {named}"
    if len(outliers) > _MOST_NAMED:
        text += f" and {len(outliers) - _MOST_NAMED:,} more"
    yield OutlierWarning(f"{text}. Check for a bad price, or a change of units.")


def _zero_warnings(sample: Sample) -> Iterator[GridiiWarning]:
    values = sample.values
    zeros = np.count_nonzero(values == 0)
    zero_share = zeros / len(values)
    if zero_share > _MANY_ZEROS:
        yield ZeroReturnsWarning(
            f"{zero_share:.0%} of the returns are exactly zero, which the fit mistakes for heavy tails. Drop the days "
            "without trading, as drop_closed=True (--drop-closed) does in a file. Or sample less often, so that "
            "prices move by more than a tick."
        )
    elif zeros >= _STALE_RUN:
        start, length = _longest_run(np.flatnonzero(values == 0))
        if length >= _STALE_RUN:
            yield ZeroReturnsWarning(
                f"{length:,} returns in a row from {sample.index[start]} are exactly zero, which the fit mistakes for "
                "a collapse in volatility. Drop the stale prices."
            )


def _longest_run(rows: np.ndarray) -> tuple[int, int]:
    """Find the start and the length of the longest run of consecutive row numbers."""
    run_ids = rows - np.arange(len(rows))  # constant along a run
    lengths = np.bincount(run_ids)
    longest = lengths.argmax()
    return int(rows[run_ids.searchsorted(longest)]), int(lengths[longest])


def _score_warnings(scores: Diagnostics, n: int, symmetric: bool) -> Iterator[GridiiWarning]:
    if not scores.clustering > _CLUSTERING_SCORE:  # a score of NaN shows none either
        yield NoClusteringWarning(
            "The returns show no clear volatility clustering, so eta and phi are hardly identified, and their "
            "estimates mostly reflect the range searched. Use a longer sample, or a model with constant volatility."
        )
    if symmetric and abs(scores.leverage) > _CLEAR_SCORE:
        more, less = ("falls", "rises") if scores.leverage < 0 else ("rises", "falls")
        yield LeverageWarning(
            f"There is a clear leverage effect (p = {_two_sided_p(scores.leverage):.1g}): volatility "
            f"grows more after {more} than after {less}, and this symmetric model treats them alike. It understates "
            f"risk after {more}; model='two-factor' allows for it."
        )
    if abs(scores.autocorrelation) > max(_CLEAR_SCORE, _STRONG_CORRELATION * math.sqrt(n)):
        yield CorrelationWarning(
            "Consecutive returns are strongly correlated, which the model rules out. Overlapping returns, stale prices "
            "and bid-ask bounce cause that: sample less often, as every= (--every) does in a file, or fit the "
            "residuals of an autoregression."
        )


def _two_sided_p(score: float) -> float:
    return math.erfc(abs(score) / math.sqrt(2))


def _mean_matters(values: np.ndarray) -> bool:
    n = len(values)
    least_share = max(_MEAN_SHARE, _MEAN_ERRORS**2 / n)
    return values.mean() ** 2 * n > least_share * (values @ values)
