"""Returns that look like splits.

A split moves the price by a simple ratio, far beyond the sample's other shocks, and leaves the market as calm as
before. A crash may meet the ratio, but seldom the rest.
"""

import math
from collections.abc import Iterator

import numpy as np

from gridii._text import label_text
from gridii.errors import SplitWarning
from gridii.markets.series.sample import Sample

_WHOLE_RATIOS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)
_RATIOS = [(4, 3), (3, 2), (5, 3), (5, 2), *((new, 1) for new in _WHOLE_RATIOS)]  # new shares for old
_LOG_RATIOS = np.log([new / old for new, old in _RATIOS]).tolist()

# These are in recent sizes, which are mean absolute returns.
SUSPECT = 14.0  # 11 volatilities. A smaller return is never taken for a split
_GLARING = 22.0  # 18 volatilities
_SURE = 40.0  # so large a return need not stand out from the other shocks
_OWN_MOVE = 3.5  # the day's own move may put a split's return this far from its ratio
# The next _AFTERMATH returns show a real shock if their mean size is _STORM. A glaring return needs the greater storm.
_AFTERMATH = 20
_STORM = 1.6
_GREAT_STORM = 2.5

_STANDS_OUT = 1.4  # a split is this many times the largest other shock
_LARGEST_SIMPLE = 25  # beyond it a simple return is more likely a price
_PERCENT = 0.15  # a typical return above it is in percent
_MOST_NAMED = 8  # splits in one warning


def likely_splits(values: np.ndarray, surprises: np.ndarray) -> dict[int, tuple[int, int]]:
    """Find the rows that look like splits, each with its ratio as (new shares, old shares).

    ``values`` are the returns, and ``surprises`` their sizes over the recent size. Both have the shape (n,).
    """
    suspects = np.flatnonzero(surprises > SUSPECT).tolist()
    if not suspects:
        return {}
    recent_sizes = {row: abs(float(values[row])) / surprises[row] for row in suspects}
    unit = 100 if np.median(list(recent_sizes.values())) > _PERCENT else 1
    candidates = {}
    for row, recent_size in recent_sizes.items():
        if _is_undone(values, row) or _starts_a_storm(values, row, recent_size, surprises[row]):
            continue
        if ratio := _nearest_ratio(values[row] / unit, tolerance=_OWN_MOVE * recent_size / unit):
            candidates[row] = ratio
    if not candidates:
        return {}
    largest_other = np.delete(surprises, list(candidates)).max(initial=0)
    limit = min(_STANDS_OUT * largest_other, _SURE)
    return {row: ratio for row, ratio in candidates.items() if surprises[row] > limit}


def _is_undone(values: np.ndarray, row: int) -> bool:
    """Tell whether a neighbouring return cancels this one, as around a bad print."""
    neighbours = (values[other] for other in (row - 1, row + 1) if 0 <= other < len(values))
    return any(abs(values[row] + neighbour) < abs(values[row]) / 4 for neighbour in neighbours)


def _starts_a_storm(values: np.ndarray, row: int, recent_size: float, surprise: float) -> bool:
    aftermath = values[row + 1 : row + 1 + _AFTERMATH]
    storm = _GREAT_STORM if surprise > _GLARING else _STORM
    return len(aftermath) > 2 and np.mean(np.abs(aftermath)) > recent_size * storm


def _nearest_ratio(change: float, tolerance: float) -> tuple[int, int] | None:
    """Find the ratio of new shares for old that explains a return, which may be a log return or a simple one."""
    log_changes = [change]
    if -1 < change < _LARGEST_SIMPLE:
        log_changes.append(math.log1p(change))
    gap, nearest = min(
        (abs(abs(log_change) - log_ratio), k) for log_change in log_changes for k, log_ratio in enumerate(_LOG_RATIOS)
    )
    if gap > tolerance:
        return None
    more, fewer = _RATIOS[nearest]
    return (more, fewer) if change < 0 else (fewer, more)


def split_warnings(sample: Sample, splits: dict[int, tuple[int, int]]) -> Iterator[SplitWarning]:
    """Name the latest of the splits that ``likely_splits`` found in one warning, if there are any."""
    if not splits:
        return
    named = [
        f"{new}-for-{old} {'split' if new > old else 'reverse split'} at {label_text(sample.index[row])}"
        for row, (new, old) in list(splits.items())[-_MOST_NAMED:]
    ]
    earlier = f", and {len(splits) - _MOST_NAMED} earlier ones" if len(splits) > _MOST_NAMED else ""
    yield SplitWarning(
        f"The prices may not be adjusted: there seems to be a {', and a '.join(named)}{earlier}. A split is taken "
        "for a crash, and makes the risk far too high for weeks. Use adjusted prices, or divide all prices before "
        "each by its ratio."
    )
