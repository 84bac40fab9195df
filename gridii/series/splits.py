"""Returns that look like splits.

A split moves the price by a simple ratio, far beyond the sample's other shocks, and leaves the market as calm as
before. A crash may meet the ratio, but seldom the rest.
"""

import math
from collections.abc import Iterator

import numpy as np

from gridii._text import label_text
from gridii.errors import SplitWarning
from gridii.series.sample import Sample

_RATIOS = [
    (4, 3),
    (3, 2),
    (5, 3),
    (5, 2),
    *((k, 1) for k in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)),
]
_LOGS = np.log([new / old for new, old in _RATIOS])
SUSPECT, _GLARING = 14.0, 22.0  # in recent sizes, which are mean absolute returns: 11 and 18 volatilities
_NEAR = 3.5  # recent sizes between a split's return and its ratio, for the day's own move
_BEYOND, _SURE = 1.4, 40.0  # times the largest other shock; or this many recent sizes, whatever the others are
# Returns after it, and their size over the recent one that shows a real shock. A glaring one needs the greater storm.
_AFTERMATH, _BREEZE, _STORM = 20, 1.6, 2.5
_LARGEST_SIMPLE = 25  # beyond it a simple return is more likely a price
_PERCENT = 0.15  # a typical return above it is in percent
_MOST_NAMED = 8


def _ratio(value: float, size: float, unit: float) -> tuple[int, int] | None:
    """As new shares for old. The return may be a log return or a simple one."""
    changes = [value / unit, *([math.log1p(value / unit)] if -1 < value / unit < _LARGEST_SIMPLE else [])]
    gap, k = min((abs(abs(change) - log), k) for change in changes for k, log in enumerate(_LOGS.tolist()))
    return None if gap > _NEAR * size / unit else _RATIOS[k] if value < 0 else _RATIOS[k][::-1]


def likely_splits(values: np.ndarray, surprises: np.ndarray) -> dict[int, tuple[int, int]]:
    """Row → ratio. ``surprises`` are the returns' sizes over the recent size."""
    suspects = np.flatnonzero(surprises > SUSPECT).tolist()
    sizes = {row: abs(float(values[row])) / surprises[row] for row in suspects}
    unit, found = 100 if suspects and np.median(list(sizes.values())) > _PERCENT else 1, {}
    for row, size in sizes.items():
        after = values[row + 1 : row + 1 + _AFTERMATH]
        undone = any(
            abs(values[row] + other) < abs(values[row]) / 4 for other in (*after[:1], *values[max(row - 1, 0) : row])
        )
        stormy = len(after) > 2 and np.mean(np.abs(after)) > size * (_STORM if surprises[row] > _GLARING else _BREEZE)
        if not (undone or stormy) and (ratio := _ratio(values[row], size, unit)):
            found[row] = ratio
    if not found:
        return {}
    limit = min(_BEYOND * np.delete(surprises, list(found)).max(initial=0), _SURE)
    return {row: ratio for row, ratio in found.items() if surprises[row] > limit}


def split_warnings(sample: Sample, splits: dict[int, tuple[int, int]]) -> Iterator[SplitWarning]:
    if splits:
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
