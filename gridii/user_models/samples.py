"""What a simulator's samples look like, as a build records it, and the refusal of a sample that cannot be one of them.

Each rule rests on a few hundred paths, so it is generous. It is there for codes and mix-ups, and not for outliers.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._text import counted, listed
from gridii.errors import DataError
from gridii.user_models.spec import Column, Record

_MOST_CODES = 20
_RAREST_CODE = 20  # times that it must have occurred, or a further one may have gone unseen
_ROUNDING = 2e-3  # of a code, or of a design's spread: as in a file with three digits
_BELOW = 5.0  # times the range of the paths' minima, by which a sample's may lie lower
_BETWEEN = 0.25  # times the range of the nodes' minima, likewise, since a mean may turn between them
_BEYOND = 10.0  # times the farthest value of any path
_SAME_DESIGN = 0.2  # in units of sd/√n
_LIKE_DESIGN = 4.0  # the same, at a length that was not simulated
_UNORDERED = 4  # the first of a design's moments, which do not depend on the order of its rows


def _distances(values: np.ndarray) -> np.ndarray:
    """Each value's distance from the median, over the range from 10% to 90%. They are 0 if that range is."""
    rising = np.sort(values)
    low, median, high = rising[len(values) // 10], rising[len(values) // 2], rising[-1 - len(values) // 10]
    return np.abs(values - median) / (high - low) if high > low else np.zeros(len(values))


def design_moments(design: np.ndarray) -> np.ndarray:
    """Some moments (column, moment) of a design's columns, each in its column's units.

    They are the mean, the standard deviation and the mean absolute deviation. Then come the covariances with three
    standardised series: the sum of the other columns, the row's number, and the column's own last row.
    """

    def standard(rows: np.ndarray) -> np.ndarray:
        deviations = rows.std(axis=0)
        return (rows - rows.mean(axis=0)) / np.where(deviations > 1e-9 * np.abs(rows).max(axis=0), deviations, np.inf)

    own = standard(design)
    centred = design - design.mean(axis=0)
    others = own.sum(axis=1, keepdims=True) - own, standard(np.arange(len(own))[:, None]), np.roll(own, 1, axis=0)
    covariances = [np.mean(centred * other, axis=0) for other in others]
    return np.column_stack([design.mean(axis=0), design.std(axis=0), np.abs(centred).mean(axis=0), *covariances])


class _Path(NamedTuple):
    """What is kept of one column of one path."""

    lowest: float
    farthest: float
    codes: Counter[float]  # its first distinct values, with their counts

    @classmethod
    def of(cls, values: np.ndarray) -> "_Path":
        codes, counts = (part[: _MOST_CODES + 1].tolist() for part in np.unique(values, return_counts=True))
        return cls(codes[0], float(_distances(values).max()), Counter(dict(zip(codes, counts, strict=True))))


def _column(groups: list[list[_Path]], scaled: bool, located: bool) -> Column:
    """The rules for a column, from its paths at each node and length."""
    paths = [path for group in groups for path in group]
    totals: Counter[float] = Counter()
    for path in paths:
        totals.update(path.codes)
    everywhere = Counter(code for group in groups for code in {code for path in group for code in path.codes})
    is_coded = len(totals) <= _MOST_CODES and min(totals.values()) >= _RAREST_CODE
    if is_coded and 2 * min(everywhere.values()) > len(groups) and not (scaled or located):
        return Column(codes=sorted(totals))

    minima = [[path.lowest for path in group] for group in groups]
    floor = min(min(own) - _BELOW * np.ptp(own) for own in minima) - _BETWEEN * np.ptp(list(map(min, minima)))
    if all(code % 1 == 0 for code in totals):
        floor = max(floor, 0)
    has_floor = min(totals) >= 0 and not located and (floor >= 0 or not scaled)
    farthest = np.array([path.farthest for path in paths])
    heaviness = farthest.max() / np.median(farthest) if farthest.all() else None
    return Column(floor=floor if has_floor else None, farthest=heaviness and _BEYOND * heaviness * farthest.max())


def observed_columns(groups: Iterable[Iterable[np.ndarray]], scaled: bool, located: bool) -> list[Column]:
    """The rules for each column, from a group of finite samples (row, column) at each of some nodes and lengths."""
    seen = [[list(map(_Path.of, sample.T)) for sample in group] for group in groups]
    by_column = zip(*(zip(*group, strict=True) for group in seen if group), strict=True)
    return [_column(list(map(list, own)), scaled, located) for own in by_column]


def named_columns(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The frame's columns that have the simulator's names, whatever their case. Unnamed ones stay in their order."""
    header = [name.strip().casefold() if isinstance(name, str) else None for name in frame.columns]
    wanted = [name.strip().casefold() for name in names]
    if all(list(frame.columns).count(name) == 1 for name in names):
        return frame[list(names)]
    if all(header.count(name) == wanted.count(name) == 1 for name in wanted):
        return frame.iloc[:, list(map(header.index, wanted))]
    if any(header) and len(header) > 1:
        raise DataError(
            f"The model's columns are {listed(list(map(repr, names)))}, and the sample's are "
            f"{listed(list(map(repr, frame.columns[:12])))}. Rename them, or give them in the model's order: as an "
            "array, or with --column."
        )
    return frame


def _unlike_design(record: Record, values: np.ndarray, lengths: Sequence[int]) -> int | None:
    """The first column of the design that is not the simulator's. Between lengths it may lie between theirs."""
    assert record.design
    n = len(values)
    known = np.array(record.design.moments)
    late = min(int(np.searchsorted(lengths, n)), len(lengths) - 1)
    near = [known[late]]
    if n != lengths[late]:
        reach = (n - lengths[late]) / (lengths[late] - lengths[late - 1])
        near.append(known[late - 1] if reach < 0 else known[late] + reach * (known[late] - known[late - 1]))
    share = _ROUNDING + (_LIKE_DESIGN if near[1:] else _SAME_DESIGN) / math.sqrt(n)
    size = np.where(known[late, :, 1:2] > 1e-9 * np.abs(known[late, :, :1]), known[late, :, 1:2], known[late, :, :1])
    found = design_moments(values[:, record.design.columns])
    misses = np.abs(found - np.clip(found, np.min(near, axis=0), np.max(near, axis=0))) > share * np.abs(size)
    unlike = np.flatnonzero(misses[:, : None if record.design.is_ordered else _UNORDERED].any(axis=1))
    return record.design.columns[unlike[0]] if len(unlike) else None


def _strays(column: Column, values: np.ndarray, is_beyond: bool) -> tuple[np.ndarray, str]:
    """Which values the simulator never gives, and what it does give. A sample that ``is_beyond`` may fall further."""
    if column.codes:
        codes = np.array(column.codes)
        is_code = np.abs(values[:, None] - codes) <= _ROUNDING * np.abs(codes) * (codes % 1 != 0)
        return ~is_code.any(axis=1), f"gives only {listed([f'{code:g}' for code in codes])}"
    floor = -math.inf if column.floor is None else min(column.floor, 0) if is_beyond else column.floor
    if (is_low := (values < floor) & (values <= 0)).any():
        return is_low, f"gives nothing below {'0' if floor <= 0 else 'or at 0'}"
    return _distances(values) > (column.farthest or math.inf), "gives nothing near so far from the other values"


def check_values(record: Record, values: np.ndarray, index: Any, lengths: Sequence[int]) -> None:
    """Refuse a finite sample (row, column) with another design, or with values that the simulator never gives."""

    def label(k: int) -> str:
        return f"column {record.names[k]!r}" if record.names else f"column {k + 1} of {values.shape[1]}"

    if record.design and (k := _unlike_design(record, values, lengths)) is not None:
        order = ", or other rows first" if record.design.is_ordered else ""
        raise DataError(
            f"The simulator's {label(k)} is the same on every path, so the cube holds for that design alone. The "
            f"sample has other values there{order}. Build a cube with the sample's own, as in model.fixed."
        )
    for k, column in enumerate(record.rules or ()):
        if record.design and k in record.design.columns:
            continue
        is_stray, rule = _strays(column, values[:, k], len(values) > lengths[-1])
        for row in np.flatnonzero(is_stray)[:1]:
            raise DataError(
                f"The sample holds {values[row, k]:g} in the row at {index[row]}"
                f"{f' of {label(k)}' if values.shape[1] > 1 else ''}, and the simulator {rule} "
                f"({counted(int(is_stray.sum()), 'such row')}). Code the values as the simulator does, and drop rows "
                "that stand for missing data."
            )
