"""Refusing values that cannot be returns."""

import numpy as np

from gridii.errors import DataError, ParameterError
from gridii.markets.series.sample import Sample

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
